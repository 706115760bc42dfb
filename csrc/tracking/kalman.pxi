# The evidence of a small linear model, for many sets of variances at once (see fasttomo/kernels/_tracking.py).

ctypedef struct Walk:
    Py_ssize_t steps
    int size
    int axes
    const double* kept
    const double* shifts
    const double* noises
    const double* tangents
    const double* slopes
    const double* residuals
    const double* weights


cdef inline void walk_on(const Walk* w, Py_ssize_t step, const vec* variances, vec* mean, vec* spread) noexcept nogil:
    """The forecast. Only the lower triangle of the covariance is kept."""
    cdef const double* tangent
    cdef int n = w.size, axis, i, j
    cdef vec scaled
    for i in range(n):
        mean[i] = mean[i] * w.kept[step] + w.shifts[step * n + i]
        for j in range(i + 1):
            spread[i * n + j] = spread[i * n + j] * w.kept[step] + w.noises[(step * n + i) * n + j]
    for axis in range(w.axes):
        tangent = w.tangents + (step * w.axes + axis) * n
        for i in range(n):
            scaled = variances[axis] * tangent[i]
            for j in range(i + 1):
                spread[i * n + j] += scaled * tangent[j]


cdef inline vec take_in(int n, const double* slope, double residual, vec* mean, vec* spread, vec* gain) noexcept nogil:
    """Correct by one observation, and return its deviance."""
    cdef vec variance = splat(0), surprise = splat(residual), inverse, scaled
    cdef int i, j
    for i in range(n):
        gain[i] = spread[i * n + i] * slope[i]
        for j in range(i):
            gain[i] += spread[i * n + j] * slope[j]
            gain[j] += spread[i * n + j] * slope[i]
    for i in range(n):
        variance += gain[i] * slope[i]
        surprise -= mean[i] * slope[i]
    variance = vmax(variance, splat(0)) + 1.0
    inverse = splat(1.0) / variance
    for i in range(n):
        scaled = gain[i] * inverse
        mean[i] += scaled * surprise
        for j in range(i + 1):
            spread[i * n + j] -= scaled * gain[j]
    return surprise * surprise * inverse + vlog(variance)


cdef void walk_block(
    const Walk* w, Arena arena, const double* source, double* out, Py_ssize_t count, Py_ssize_t first
) noexcept nogil:
    cdef int n = w.size
    cdef vec* variances = take(&arena, w.axes)
    cdef vec* gain = take(&arena, n)
    cdef vec* mean = take(&arena, n + n * n)
    cdef vec total = splat(0)
    cdef Py_ssize_t step, row
    load_rows(variances, source, w.axes, count, first)
    memset(mean, 0, (n + n * n) * sizeof(vec))
    for step in range(w.steps):
        walk_on(w, step, variances, mean, mean + n)
        for row in range(step * n, (step + 1) * n):
            if w.weights[row] == 0:
                break
            total += take_in(n, w.slopes + row * n, w.residuals[row], mean, mean + n, gain) * w.weights[row]
    store(out + first, total, count - first)


def walk_deviances(walk, const double[:, ::1] variances, int threads):
    """−2 log evidence, for each column of variances."""
    cdef const double[::1] kept = walk.kept
    cdef const double[:, ::1] shifts = walk.shifts, residuals = walk.residuals, weights = walk.weights
    cdef const double[:, :, ::1] noises = walk.noises, tangents = walk.tangents, slopes = walk.slopes
    cdef Walk w = Walk(
        kept.shape[0], shifts.shape[1], variances.shape[0], &kept[0], &shifts[0, 0], &noises[0, 0, 0],
        &tangents[0, 0, 0], &slopes[0, 0, 0], &residuals[0, 0], &weights[0, 0],
    )
    cdef Scratch scratch = Scratch(threads, w.axes + w.size * (w.size + 2))
    cdef Py_ssize_t n = variances.shape[1], first
    result = np.empty(n)
    cdef double[::1] out = result
    for first in prange(0, n, LANES, nogil=True, num_threads=threads, schedule="static"):
        walk_block(&w, scratch.arena(threadid()), &variances[0, 0], &out[0], n, first)
    return result
