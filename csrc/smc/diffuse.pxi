# Gaussian steps, for tracking and for the Liu-West move.

cdef inline void diffuse_block(
    double* x, Py_ssize_t n, Py_ssize_t first, const Py_ssize_t* rows, int count, vec std, uint64_t key
) noexcept nogil:
    cdef Stream stream
    cdef vec noise[16]
    cdef double* place
    cdef int i
    open_stream(&stream, key, first)
    for i in range(count):
        if i % 16 == 0:
            fill_normal(&stream, noise, min(count - i, 16))
        place = x + rows[i] * n + first
        store(place, load(place, n - first) + std * noise[i % 16], n - first)


def diffuse(double[:, ::1] x, const Py_ssize_t[::1] rows, const double[::1] stds, uint64_t key, int threads):
    """Add Gaussian noise to these rows of `x`, with one standard deviation for each particle."""
    cdef Py_ssize_t n = x.shape[1], first
    for first in prange(0, n, LANES, nogil=True, num_threads=threads, schedule="static"):
        diffuse_block(&x[0, 0], n, first, &rows[0], rows.shape[0], load(&stds[first], n - first), key)


def uniforms(uint64_t key, int count, Py_ssize_t n):
    """The first draws of each particle's stream, (count, n), with which a NumPy twin can replay a kernel."""
    result = np.empty((count, n))
    cdef double[:, ::1] out = result
    cdef Stream stream
    cdef Py_ssize_t block, first, i
    for block in range(pieces(n, LANES)):
        first = block * LANES
        open_stream(&stream, key, first)
        for i in range(count):
            store(&out[i, first], uniform(&stream), n - first)
    return result
