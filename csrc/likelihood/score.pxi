# The moments of outcome probabilities over a cloud, from which candidate settings are scored.

cdef enum:
    SCORE_CHUNK = 512


cdef void score_chunk(
    const Chain* born, const Py_ssize_t* reads, Arena arena, const double* x, const double* weights,
    Py_ssize_t n, Py_ssize_t begin, double* sums,
) noexcept nogil:
    cdef int outcomes = born.n_outputs, k
    cdef vec* read = take(&arena, born.n_inputs)
    cdef vec* traces = take(&arena, outcomes)
    cdef vec* spare = take(&arena, 2 * born.widest)
    cdef vec* moments = take(&arena, 3 * outcomes)
    cdef vec w, p
    cdef Py_ssize_t block, first
    memset(moments, 0, 3 * outcomes * sizeof(vec))
    for block in range(pieces(min(begin + SCORE_CHUNK, n) - begin, LANES)):
        first = begin + block * LANES
        load_reads(read, born, reads, x, n, first)
        apply_chain(born, read, traces, spare)
        w = first_lanes(load(weights + first, n - first), n - first)
        for k in range(outcomes):
            p = vmax(traces[k], splat(1e-100))
            moments[k] += w * p
            moments[outcomes + k] += w * p * p
            moments[2 * outcomes + k] += w * p * vlog(p)
    for k in range(3 * outcomes):
        sums[k] = lane_sum(moments[k])


def outcome_moments(
    born, const Py_ssize_t[::1] reads, const double[:, ::1] x, const double[::1] weights, int threads
):
    """The weighted means of p, p² and p log p for each output p of the Born map, (3, K)."""
    cdef Chain chain = read_chain(born)
    cdef Scratch scratch = Scratch(threads, chain.n_inputs + 4 * chain.n_outputs + 2 * chain.widest)
    cdef Py_ssize_t n = x.shape[1], chunk
    result = np.empty((pieces(n, SCORE_CHUNK), 3, chain.n_outputs))
    cdef double[:, :, ::1] sums = result
    for chunk in prange(sums.shape[0], nogil=True, num_threads=threads, schedule="dynamic"):
        score_chunk(
            &chain, &reads[0], scratch.arena(threadid()), &x[0, 0], &weights[0], n, chunk * SCORE_CHUNK,
            &sums[chunk, 0, 0],
        )
    return result.sum(axis=0)
