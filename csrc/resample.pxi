# Systematic resampling in linear time, without a branch on the weights.
#
# Particle i owns the points from edge(i − 1) up to edge(i). Each particle with offspring marks its first
# point, and a running maximum fills in the rest.

cdef inline Py_ssize_t edge(double cumulative, double scale, double offset, Py_ssize_t last) noexcept nogil:
    return min(<Py_ssize_t>ceil(cumulative * scale - offset), last)


cdef inline double chunk_total(const double* weights, Py_ssize_t count) noexcept nogil:
    """The sum of the weights, or NaN if one is negative."""
    cdef vec total = splat(0), w
    cdef Py_ssize_t block, i
    for block in range(pieces(count, LANES)):
        i = block * LANES
        w = first_lanes(load(weights + i, count - i), count - i)
        total += if_less(w, splat(0), splat(NAN), w)
    return lane_sum(total)


cdef inline void resample_chunk(
    const double* weights, Py_ssize_t first, Py_ssize_t count, double cumulative, double scale, double offset,
    Py_ssize_t* ancestors, Py_ssize_t begin, Py_ssize_t end,
) noexcept nogil:
    """Fill ancestors[begin:end] from `count` particles, with `cumulative` weight before the first."""
    cdef Py_ssize_t starts[CHUNK + 1]
    cdef Py_ssize_t owners[CHUNK + 1]
    cdef Py_ssize_t i, reached = begin, following, parents = 0, owner = first
    cdef double running = 0
    if begin == end:
        return
    for i in range(first, first + count):
        running += weights[i]
        following = edge(cumulative + running, scale, offset, end)
        starts[parents] = reached
        owners[parents] = i
        parents += following > reached
        reached = max(following, reached)
    memset(ancestors + begin, 0, (end - begin) * sizeof(Py_ssize_t))
    for i in range(parents):
        ancestors[starts[i]] = owners[i]
    while weights[owner] == 0:  # rounding may leave the chunk a point that no particle has marked
        owner += 1
    for i in range(begin, end):
        owner = max(owner, ancestors[i])
        ancestors[i] = owner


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
        edges[chunk] = count if before[chunk] == total else edge(before[chunk], scale, offset, count)
    result = np.empty(count, np.intp)
    cdef Py_ssize_t[::1] ancestors = result
    for chunk in prange(chunks, nogil=True, num_threads=threads, schedule="static"):
        resample_chunk(
            &weights[0], chunk * CHUNK, min(n - chunk * CHUNK, CHUNK), before[chunk], scale, offset,
            &ancestors[0], edges[chunk], edges[chunk + 1],
        )
    return result


def copies(const double[:, ::1] x, const Py_ssize_t[::1] ancestors, int threads):
    """The columns of `x` that `ancestors` names."""
    result = np.empty((x.shape[0], ancestors.shape[0]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t row, i
    for row in prange(x.shape[0], nogil=True, num_threads=threads, schedule="static"):
        for i in range(ancestors.shape[0]):
            out[row, i] = x[row, ancestors[i]]
    return result
