# log L = Σₖ cₖ log pₖ (see fasttomo/kernels/_likelihood.py).

cdef enum:
    TILE = 4
    AHEAD = 1024  # bytes to prefetch

cdef double LEAST_TRACE = 1e-50  # in a gradient, so that a product of six does not underflow


ctypedef struct Likelihood:
    Chain born
    Chain transposed  # set only where the gradient is needed
    const Py_ssize_t* reads
    const double* counts
    Step steps[MOST_STEPS]
    int n_steps
    int n_latents  # of all the steps


cdef Likelihood read_likelihood(likelihood, blocks, bint with_gradient) except *:
    cdef Likelihood model
    cdef const Py_ssize_t[::1] reads = likelihood.reads
    cdef const double[::1] counts = likelihood.counts
    model.born = read_chain(likelihood.born)
    model.transposed = read_chain(likelihood.born.transposed) if with_gradient else model.born
    model.reads = &reads[0]
    model.counts = &counts[0]
    model.n_steps = model.n_latents = 0
    for step in likelihood.steps[:MOST_STEPS]:
        model.steps[model.n_steps] = read_step(step, blocks, model.counts, model.n_latents)
        model.n_latents += step.n_latents
        model.n_steps += 1
    return model


cdef inline void load_nuisances(const Likelihood* model, vec* z, Py_ssize_t n, Py_ssize_t first) noexcept nogil:
    cdef int i
    for i in range(model.n_steps):
        load_rows(z + model.steps[i].first, model.steps[i].block, model.steps[i].n_latents, n, first)


ctypedef struct Traces:
    vec* x  # the coordinates that the Born map reads
    vec* p
    vec* spare


cdef inline Traces new_traces(Arena* arena, const Chain* born, int widest) noexcept nogil:
    return Traces(take(arena, TILE * born.n_inputs), take(arena, born.n_outputs), take(arena, 2 * widest))


cdef inline void load_traces(
    Traces* t, const Chain* born, const Py_ssize_t* reads, const double* x, Py_ssize_t n, Py_ssize_t first
) noexcept nogil:
    """The traces of the block that starts at particle `first`, reading only the rows that it needs."""
    cdef int i
    for i in range(born.n_inputs):
        t.x[i] = load(x + reads[i] * n + first, n - first)
    apply_chain(born, t.x, t.p, t.spare)


cdef inline vec impossible_if_nan(vec total) noexcept nogil:
    """A photon count's normaliser has a negative count, so a trace of zero can give NaN or +inf."""
    return if_less(total, splat(INFINITY), total, splat(-INFINITY))


cdef inline vec log_likelihood_of(const Likelihood* model, const vec* p, vec total) noexcept nogil:
    """`total` plus Σ c log p."""
    cdef int k
    for k in range(model.born.n_outputs):
        if model.counts[k] != 0:
            total += vlog(p[k]) * model.counts[k]
    return impossible_if_nan(total)


cdef inline void divide_counts(const double* counts, vec* p, int length) noexcept nogil:
    """p becomes counts / p. Division is slow, so four values share one."""
    cdef vec floor = splat(LEAST_TRACE), a, b, c, d, inverse, first, second
    cdef int k
    for k in range(0, length - 3, 4):
        a = vmax(p[k], floor)
        b = vmax(p[k + 1], floor)
        c = vmax(p[k + 2], floor)
        d = vmax(p[k + 3], floor)
        inverse = splat(1.0) / ((a * b) * (c * d))
        first = inverse * (c * d)
        second = inverse * (a * b)
        p[k] = first * b * counts[k]
        p[k + 1] = first * a * counts[k + 1]
        p[k + 2] = second * d * counts[k + 2]
        p[k + 3] = second * c * counts[k + 3]
    for k in range(length - length % 4, length):
        p[k] = splat(counts[k]) / vmax(p[k], floor)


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
    cdef Traces t = new_traces(&arena, &model.born, model.born.widest)
    cdef vec* z = take(&arena, model.n_latents)
    cdef vec value
    cdef Py_ssize_t block, first
    cdef int kept = 0
    cdef bint is_tiled = model.born.n_stages == 1 and model.n_steps == 0
    if model.born.shapes[4] == DENSE and model.born.n_outputs >= 16:
        is_tiled = False
    while is_tiled and begin + TILE * LANES <= end:
        likelihood_tile(model, t.x, kept, x + begin, n, base + begin if base != NULL else base, out + begin)
        begin += TILE * LANES
        kept = base != NULL and model.reads[0] == 0  # coordinate 0 is the trace, and need not be read again
    for block in range(pieces(end - begin, LANES)):
        first = begin + block * LANES
        load_traces(&t, &model.born, model.reads, x, n, first)
        load_nuisances(model, z, n, first)
        value = log_likelihood_of(model, t.p, steps_forward(model.steps, model.n_steps, z, t.p, 0, NULL))
        if base != NULL:
            value += load(base + first, n - first)
        store(out + first, value, n - first)


cdef Scratch traces_scratch(const Chain* born, Py_ssize_t extra, int threads):
    cdef Arena measure = Arena(NULL, extra)
    new_traces(&measure, born, born.widest)
    return Scratch(threads, measure.used)


def log_likelihood(likelihood, const double[:, ::1] x, blocks, int threads):
    """log L of each column of `x`."""
    cdef Likelihood model = read_likelihood(likelihood, blocks, False)
    cdef Scratch scratch = traces_scratch(&model.born, model.n_latents, threads)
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
    cdef Likelihood model = read_likelihood(likelihood, blocks, False)
    cdef Scratch scratch = traces_scratch(&model.born, model.n_latents, threads)
    cdef Py_ssize_t n = x.shape[1], chunk, first, end
    cdef double[:, ::1] sums = np.empty((pieces(n, CHUNK), 3))
    for chunk in prange(sums.shape[0], nogil=True, num_threads=threads, schedule="guided"):
        first = chunk * CHUNK
        end = min(first + CHUNK, n)
        likelihood_chunk(&model, scratch.arena(threadid()), &x[0, 0], n, first, end, &log_weights[0], &out[0])
        chunk_sums(&out[first], end - first, &sums[chunk, 0])
    return log_total_and_ess(sums)
