# The lane types, and scratch memory for them.

cdef extern from "simd/lanes.h" nogil:
    # Cython takes a vec for a double, and the C compiler for a vector. A number becomes one by `splat`.
    # A number in arithmetic with a vec must be a real, or a constant that a float holds exactly.
    ctypedef double vec
    ctypedef double real
    enum: LANES, WIDE, IS_SINGLE
    real by_precision(double for_double, double for_single)
    ctypedef void always_inline_void
    vec splat(real x)
    vec load(const double* source, Py_ssize_t count)
    void store(double* target, vec v, Py_ssize_t count)
    void prefetch(const void* place, size_t ahead)
    vec load_strided(const double* source, Py_ssize_t stride, Py_ssize_t count)
    void store_strided(double* target, Py_ssize_t stride, vec v, Py_ssize_t count)
    void store_ceiling(int64_t* target, vec v)
    vec if_less(vec a, vec b, vec yes, vec no)
    bint all_less(vec a, vec b)
    vec first_lanes(vec v, Py_ssize_t count)
    double lane_sum(vec v)
    double lane_max(vec v)
    vec vmax(vec a, vec b)
    vec vmin(vec a, vec b)
    vec vabs(vec a)
    vec vsqrt(vec a)
    unsigned flush_to_zero()
    void restore_mode(unsigned mode)

cdef extern from "simd/log_exp.h" nogil:
    vec vlog(vec a)
    vec vexp(vec a)


ctypedef struct cvec:
    vec re
    vec im


# Hands out consecutive pieces of one thread's scratch. With a null base it only measures.
ctypedef struct Arena:
    vec* base
    Py_ssize_t used


cdef inline vec* take(Arena* arena, Py_ssize_t count) noexcept nogil:
    arena.used += count
    return arena.base + arena.used - count if arena.base != NULL else NULL


cdef inline cvec* take_complex(Arena* arena, Py_ssize_t count) noexcept nogil:
    return <cvec*>take(arena, 2 * count)


@cython.final
cdef class Scratch:
    """Aligned memory: `size` vectors for each thread, a page apart so that threads share no cache line.

    Fresh pages are slow to get. So a caller that repeats the work may pass a dict, in which the memory is kept.
    """

    cdef double[::1] memory
    cdef vec* base
    cdef Py_ssize_t stride

    def __init__(self, int threads, Py_ssize_t size, dict kept=None):
        self.stride = size + 4096 // sizeof(vec)
        kept = {} if kept is None else kept
        needed = (threads * self.stride + 1) * sizeof(vec) // sizeof(double)
        if len(kept.get("memory", ())) < needed:
            kept["memory"] = np.empty(needed)
        self.memory = kept["memory"]
        self.base = <vec*>((<size_t>&self.memory[0] + sizeof(vec) - 1) // sizeof(vec) * sizeof(vec))

    cdef inline Arena arena(self, int thread) noexcept nogil:
        return Arena(self.base + thread * self.stride, 0)


cdef object aligned_rows(Py_ssize_t rows, Py_ssize_t n):
    """An empty array that starts on a cache line, so that a block of particles does not straddle two."""
    memory = np.empty(rows * n + 8)
    cdef double[::1] view = memory
    cdef Py_ssize_t skip = -<size_t>&view[0] % 64 // sizeof(double)
    return memory[skip : skip + rows * n].reshape(rows, n)


cdef const real* reals(const double[::1] array, list copies) except NULL:
    """The numbers of an array. In single precision they are a copy, which lives in `copies`."""
    if not IS_SINGLE:
        return <const real*>&array[0]
    cdef float[::1] copy = np.empty(array.shape[0], np.float32)
    cdef Py_ssize_t i
    for i in range(array.shape[0]):
        copy[i] = array[i]
    copies.append(copy.base)
    return <const real*>&copy[0]


cdef inline Py_ssize_t pieces(Py_ssize_t count, Py_ssize_t length) noexcept nogil:
    return (count + length - 1) // length


cdef inline void load_rows(vec* out, const double* source, int rows, Py_ssize_t n, Py_ssize_t first) noexcept nogil:
    """Load the block that starts at particle `first` of an array (rows, n)."""
    cdef int i
    for i in range(rows):
        out[i] = load(source + i * n + first, n - first)


cdef inline void store_rows(double* target, const vec* v, int rows, Py_ssize_t n, Py_ssize_t first) noexcept nogil:
    cdef int i
    for i in range(rows):
        store(target + i * n + first, v[i], n - first)


cdef inline vec dot(const vec* a, const vec* b, int count) noexcept nogil:
    cdef vec even = splat(0), odd = splat(0)
    cdef int i
    for i in range(0, count - 1, 2):
        even += a[i] * b[i]
        odd += a[i + 1] * b[i + 1]
    if count % 2:
        even += a[count - 1] * b[count - 1]
    return even + odd
