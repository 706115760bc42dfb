# Systematic resampling in linear time. A particle owns the points up to its edge, ⌈cumulative·scale − offset⌉.

cdef enum:
    RUN = 4  # every particle writes this many copies, whatever its share, so that few take a branch


cdef inline double chunk_total(const double* weights, Py_ssize_t count) noexcept nogil:
    """The sum of the weights, or NaN if one is negative."""
    cdef vec total = splat(0), w
    cdef Py_ssize_t block, i
    for block in range(pieces(count, LANES)):
        i = block * LANES
        w = first_lanes(load(weights + i, count - i), count - i)
        total += if_less(w, splat(0), splat(NAN), w)
    return lane_sum(total)


cdef inline void running_sums(const double* weights, Py_ssize_t count, double* sums) noexcept nogil:
    """Four at a time, since each addition must wait for the last."""
    cdef double total = 0, part
    cdef Py_ssize_t i, j
    for i in range(0, count - 3, 4):
        part = 0
        for j in range(4):
            part += weights[i + j]
            sums[i + j] = total + part
        total += part
    for i in range(count - count % 4, count):
        total += weights[i]
        sums[i] = total


cdef inline void resample_chunk(
    const double* weights, Py_ssize_t first, Py_ssize_t count, double cumulative, double scale, double offset,
    Py_ssize_t* ancestors, Py_ssize_t begin, Py_ssize_t end,
) noexcept nogil:
    """Fill ancestors[begin:end] from `count` particles, with `cumulative` weight before the first."""
    cdef double sums[CHUNK]
    cdef int64_t edges[CHUNK]
    cdef Py_ssize_t block, i, j, reached = begin, last = first + count - 1
    if begin == end:
        return
    while weights[first] == 0:  # whatever the rounding, the chunk's first and last points go to particles with weight
        first += 1
    while weights[last] == 0:
        last -= 1
    count = last + 1 - first
    running_sums(weights + first, count, sums)
    for block in range(pieces(count, LANES)):
        i = block * LANES
        prefetch(ancestors + begin, 8 * i)
        prefetch(weights + first + i, 8 * CHUNK)
        store_ceiling(edges + i, vmin((load(sums + i, count - i) + cumulative) * scale - offset, splat(end)))
    for i in range(count):
        if edges[i] <= reached + RUN <= end:
            for j in range(RUN):  # later particles overwrite the surplus
                ancestors[reached + j] = first + i
        else:
            for j in range(reached, edges[i]):
                ancestors[j] = first + i
        reached = max(reached, edges[i])
    for j in range(reached, end):
        ancestors[j] = last


def systematic(const double[::1] weights, double offset, Py_ssize_t count, int threads):
    """The ancestors of `count` evenly spaced points, or None if the weights have no finite, positive sum."""
    cdef Py_ssize_t n = weights.shape[0], chunks = pieces(n, CHUNK), chunk
    cdef double[::1] before = np.zeros(chunks + 1)
    cdef Py_ssize_t[::1] edges = np.zeros(chunks + 1, np.intp)
    for chunk in prange(chunks, nogil=True, num_threads=threads, schedule="static"):
        before[chunk + 1] = chunk_total(&weights[chunk * CHUNK], min(n - chunk * CHUNK, CHUNK))
    for chunk in range(chunks):
        before[chunk + 1] += before[chunk]
    cdef double total = before[chunks], scale = count / total
    if not (0 < total < INFINITY and scale < INFINITY):
        return None
    for chunk in range(1, chunks + 1):
        edges[chunk] = count if before[chunk] == total else min(<Py_ssize_t>ceil(before[chunk] * scale - offset), count)
    result = np.empty(count, np.intp)
    cdef Py_ssize_t[::1] ancestors = result
    for chunk in prange(chunks, nogil=True, num_threads=threads, schedule="static"):
        resample_chunk(
            &weights[0], chunk * CHUNK, min(n - chunk * CHUNK, CHUNK), before[chunk], scale, offset,
            &ancestors[0], edges[chunk], edges[chunk + 1],
        )
    return result


cdef inline void copy_piece(
    const double* x, Py_ssize_t n, const Py_ssize_t* ancestors, Py_ssize_t count, double* out, Py_ssize_t stride,
    Py_ssize_t rows,
) noexcept nogil:
    cdef Py_ssize_t row, i
    for row in range(rows):
        for i in range(count):
            out[row * stride + i] = x[row * n + ancestors[i]]


def copies(const double[:, ::1] x, const Py_ssize_t[::1] ancestors, int threads):
    """The columns of `x` that `ancestors` names. Each thread takes those that it moved last, and will move next."""
    cdef Py_ssize_t rows = x.shape[0]
    result = aligned_rows(rows, ancestors.shape[0])
    cdef double[:, ::1] out = result
    cdef Py_ssize_t count = ancestors.shape[0], length = min(pieces(count, 8 * threads) * 8, 4 * CHUNK), piece, first
    for piece in prange(pieces(count, length), nogil=True, num_threads=threads, schedule="static"):
        first = piece * length
        copy_piece(&x[0, 0], x.shape[1], &ancestors[first], min(count - first, length), &out[0, first], count, rows)
    return result
