# log L = Σₖ cₖ log pₖ (see fasttomo/kernels/_likelihood.py).

cdef enum:
    TILE = 4
    AHEAD = 1024  # bytes to prefetch


cdef inline void load_reads(
    vec* out, const Chain* born, const Py_ssize_t* reads, const double* x, Py_ssize_t n, Py_ssize_t first
) noexcept nogil:
    """Load only the rows that the Born map needs, of the block that starts at particle `first`."""
    cdef int i
    for i in range(born.n_inputs):
        out[i] = load(x + reads[i] * n + first, n - first)


ctypedef struct Evaluation:
    vec* x
    vec* z
    vec* spare
    Pass forward


cdef inline Evaluation new_evaluation(Arena* arena, const Likelihood* model) noexcept nogil:
    return Evaluation(
        take(arena, TILE * model.born.n_inputs), take(arena, model.n_latents), take(arena, 2 * model.born.widest),
        new_pass(arena, model, False),
    )


cdef inline vec impossible_if_nan(vec total) noexcept nogil:
    """A photon count's normaliser has a negative count, so a trace of zero can give NaN or +inf."""
    return if_less(total, splat(INFINITY), total, splat(-INFINITY))


cdef inline vec log_likelihood_of(const Likelihood* model, const vec* p, vec total) noexcept nogil:
    """`total` plus Σ c log p."""
    cdef int k
    for k in range(model.lengths[<int>OUTCOMES]):
        if model.counts[k] != 0:
            total += vlog(p[k]) * model.counts[k]
    return impossible_if_nan(total)


cdef vec pauli_log_likelihood(
    const double* values, int qubits, const double* counts, const vec* x, vec* spare
) noexcept nogil:
    """Σ c log p, depth first as in pauli.pxi. `values` are the Born map's, and `spare` holds 4ⁿ vectors."""
    cdef Py_ssize_t n = 1 << 2 * (qubits - 1), outcomes = 1, k, i
    cdef vec total = splat(0), identity, along
    cdef vec p[36]
    if qubits <= 2:
        pauli(values, n, x, spare if qubits == 2 else p)
        if qubits == 2:
            pauli(values + 12, 6, spare, p)
        for k in range(36 if qubits == 2 else 6):
            total += if_less(splat(0), splat(abs(counts[k])), vlog(p[k]) * counts[k], splat(0))
        return total
    for k in range(qubits - 1):
        outcomes *= 6
    for k in range(6):
        identity, along = splat(values[2 * k]), splat(values[2 * k + 1])
        for i in range(n):
            spare[i] = x[i] * identity + x[(1 + k // 2) * n + i] * along
        total += pauli_log_likelihood(values + 12, qubits - 1, counts + k * outcomes, spare, spare + n)
    return total


cdef inline void likelihood_tile(
    const Likelihood* model, vec* tile, int kept, const double* x, Py_ssize_t n, const double* base, double* out
) noexcept nogil:
    """TILE whole blocks under a Born map of one matrix. They share its entries, and their logarithms overlap in time.

    The first `kept` rows of the tile stay as they are.
    """
    cdef const Chain* born = &model.born
    cdef vec total[TILE]
    cdef vec even[TILE]
    cdef vec odd[TILE]
    cdef Py_ssize_t i, k, b
    for i in range(kept, born.n_inputs):
        for b in range(TILE):
            prefetch(x + model.reads[i] * n + b * LANES, AHEAD)
            tile[i * TILE + b] = load(x + model.reads[i] * n + b * LANES, LANES)
    for b in range(TILE):
        total[b] = splat(0)
    for k in range(born.n_outputs):
        if model.counts[k] == 0:
            continue
        for b in range(TILE):
            even[b] = odd[b] = splat(0)
        for i in range(born.starts[k], born.starts[k + 1], 2):
            for b in range(TILE):
                even[b] += tile[born.columns[i] * TILE + b] * born.values[i]
                odd[b] += tile[born.columns[i + 1] * TILE + b] * born.values[i + 1]
        for b in range(TILE):
            total[b] += vlog(even[b] + odd[b]) * model.counts[k]
    for b in range(TILE):
        total[b] = impossible_if_nan(total[b])
        prefetch(out + b * LANES, AHEAD)
        if base != NULL:
            prefetch(base + b * LANES, AHEAD)
            total[b] += load(base + b * LANES, LANES)
        store(out + b * LANES, total[b], LANES)


cdef void likelihood_chunk(
    const Likelihood* model, Arena arena, const double* x, Py_ssize_t n,
    Py_ssize_t begin, Py_ssize_t end, const double* base, double* out,
) noexcept nogil:
    """out[begin:end] = log L, plus `base` if it is not null. Those are a cloud's weights, so all traces are 1."""
    cdef Evaluation t = new_evaluation(&arena, model)
    cdef vec value
    cdef Py_ssize_t block, first
    cdef int kept = 0
    cdef bint is_tiled = model.born.n_stages == 1 and model.n_steps == 0 and not model.has_mix
    if model.born.shapes[4] == DENSE and model.born.n_outputs >= 16:
        is_tiled = False
    while is_tiled and begin + TILE * LANES <= end:
        likelihood_tile(model, t.x, kept, x + begin, n, base + begin if base != NULL else base, out + begin)
        begin += TILE * LANES
        kept = base != NULL and model.reads[0] == 0  # coordinate 0 is the trace, and need not be read again
    for block in range(pieces(end - begin, LANES)):
        first = begin + block * LANES
        load_reads(t.x, &model.born, model.reads, x, n, first)
        load_nuisances(model, t.z, n, first)
        value = log_likelihood_of(model, t.forward.p, pass_forward(model, &t.forward, t.x, t.z, t.spare))
        if base != NULL:
            value += load(base + first, n - first)
        store(out + first, value, n - first)


cdef Scratch evaluation_scratch(const Likelihood* model, int threads):
    cdef Arena measure = Arena(NULL, 0)
    new_evaluation(&measure, model)
    return Scratch(threads, measure.used)


def log_likelihood(likelihood, const double[:, ::1] x, blocks, int threads):
    """log L of each column of `x`."""
    cdef Likelihood model = read_likelihood(likelihood, blocks)
    cdef Scratch scratch = evaluation_scratch(&model, threads)
    cdef Py_ssize_t n = x.shape[1], first, piece
    cdef Py_ssize_t length = pieces(n, threads * TILE * LANES) * TILE * LANES  # so the tiles are always the same
    result = np.empty(n)
    cdef double[::1] out = result
    for piece in prange(threads, nogil=True, num_threads=threads, schedule="static"):
        first = piece * length
        likelihood_chunk(&model, scratch.arena(threadid()), &x[0, 0], n, first, min(first + length, n), NULL, &out[0])
    return result


def observe(likelihood, const double[:, ::1] x, blocks, const double[::1] log_weights, double[::1] out, int threads):
    """`log_likelihood` and `reweight` in one pass over memory."""
    cdef Likelihood model = read_likelihood(likelihood, blocks)
    cdef Scratch scratch = evaluation_scratch(&model, threads)
    cdef Py_ssize_t n = x.shape[1], chunk, first, end
    cdef double[:, ::1] sums = np.empty((pieces(n, CHUNK), 3))
    for chunk in prange(sums.shape[0], nogil=True, num_threads=threads, schedule="guided"):
        first = chunk * CHUNK
        end = min(first + CHUNK, n)
        likelihood_chunk(&model, scratch.arena(threadid()), &x[0, 0], n, first, end, &log_weights[0], &out[0])
        chunk_sums(&out[first], end - first, &sums[chunk, 0])
    return log_total_and_ess(sums)
