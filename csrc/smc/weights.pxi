# Log weights: their sum and effective sample size.

cdef enum:
    CHUNK = 1024  # particles. Sums are taken by chunk and added in order, so the thread count cannot change them


cdef inline void chunk_sums(const double* log_weights, Py_ssize_t count, double* sums) noexcept nogil:
    """sums = (the largest log weight, Σw, Σw²), with w relative to the largest."""
    cdef vec top = splat(-INFINITY), total = splat(0), squares = splat(0), w
    cdef Py_ssize_t block, i
    for block in range(pieces(count, LANES)):
        i = block * LANES
        top = vmax(load(log_weights + i, count - i), top)
    top = splat(lane_max(top))
    for block in range(pieces(count, LANES)):
        i = block * LANES
        w = first_lanes(vexp(load(log_weights + i, count - i) - top), count - i)
        total += w
        squares += w * w
    sums[0] = lane_max(top)
    sums[1] = lane_sum(total)
    sums[2] = lane_sum(squares)


cdef tuple log_total_and_ess(const double[:, ::1] sums):
    cdef double top = -INFINITY, total = 0, squares = 0, factor
    cdef Py_ssize_t chunk
    for chunk in range(sums.shape[0]):
        top = max(top, sums[chunk, 0])
    if top == -INFINITY:
        return -INFINITY, 0.0
    for chunk in range(sums.shape[0]):
        factor = exp(sums[chunk, 0] - top)
        total += factor * sums[chunk, 1]
        squares += factor * factor * sums[chunk, 2]
    return top + log(total), total * total / squares


cdef inline void reweight_chunk(
    const double* log_weights, const double* log_likelihood, double exponent, double* out, Py_ssize_t count,
    double* sums,
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        out[i] = log_weights[i] + exponent * log_likelihood[i]
    chunk_sums(out, count, sums)


def reweight(
    const double[::1] log_weights, const double[::1] log_likelihood, double exponent, double[::1] out, int threads
):
    """Set out = log_weights + exponent·log L. Returns the logarithm of the new weights' sum, and their ESS."""
    cdef Py_ssize_t n = out.shape[0], chunk, i
    cdef double[:, ::1] sums = np.empty((pieces(n, CHUNK), 3))
    for chunk in prange(sums.shape[0], nogil=True, num_threads=threads, schedule="static"):
        i = chunk * CHUNK
        reweight_chunk(&log_weights[i], &log_likelihood[i], exponent, &out[i], min(n - i, CHUNK), &sums[chunk, 0])
    return log_total_and_ess(sums)


def normalize(const double[::1] log_weights, int threads):
    """Returns the weights scaled to sum to 1, the logarithm of their former sum, and their ESS."""
    cdef Py_ssize_t n = log_weights.shape[0], chunk, i
    cdef double[:, ::1] sums = np.empty((pieces(n, CHUNK), 3))
    for chunk in prange(sums.shape[0], nogil=True, num_threads=threads, schedule="static"):
        chunk_sums(&log_weights[chunk * CHUNK], min(n - chunk * CHUNK, CHUNK), &sums[chunk, 0])
    log_total, ess = log_total_and_ess(sums)
    # Subtracting log_total would lose digits if it is large, so shift by the largest weight and then divide.
    cdef double top = -INFINITY, total = 0
    for chunk in range(sums.shape[0]):
        top = max(top, sums[chunk, 0])
    for chunk in range(sums.shape[0]):
        total += exp(sums[chunk, 0] - top) * sums[chunk, 1]
    result = np.empty(n)
    cdef double[::1] weights = result
    cdef double factor = 1 / total
    for i in prange(0, n, LANES, nogil=True, num_threads=threads, schedule="static"):
        store(&weights[i], vexp(load(&log_weights[i], n - i) - top) * factor, n - i)
    return result, log_total, ess
