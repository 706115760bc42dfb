# The Hamiltonian move on a model's latents, with a Metropolis test. Its target is prior × L^exponent.
#
# All but the leapfrog steps is in double precision. If those are in single precision, one path holds two blocks.

ctypedef struct Move:
    const Integrator* integrator
    int parts  # the blocks in a path
    const double* steps
    double scale
    double step_jitter
    uint64_t key
    double* z
    double* x
    double* log_likelihood
    double* acceptance


# What the Metropolis test needs of a trajectory's start.
ctypedef struct Departure:
    Stream stream
    vec* z
    vec log_ratio
    vec order


cdef vec value_at(const Target* t, Walker* w) noexcept nogil:
    """log L, once x is set."""
    cdef const Likelihood* model = &t.model
    cdef vec* spare = <vec*>w.factor.square
    if t.is_all_pauli:
        return impossible_if_nan(pauli_log_likelihood(model.born.values, model.born.n_stages, model.counts, w.x, spare))
    return log_likelihood_of(model, w.forward.p, predict(t, w))


cdef inline void load_steps(const Target* t, const Move* m, const Path* path, vec* steps, vec jitter) noexcept nogil:
    cdef int i
    for i in range(t.n_latents):
        if t.exponents == NULL:
            steps[i] = jitter * m.steps[i]
        else:
            steps[i] = jitter * load(m.steps + i * path.n + path.first, path.n - path.first)


cdef inline vec kick_factor(vec step) noexcept nogil:
    """With the force times this, a step of so many standard deviations conserves a normal variable's energy exactly.

    Most latents are nearly normal. Without it their errors add up, and the steps must shrink as their number grows.
    """
    return splat(2.0) / (vsqrt(1.0 - vmin(step * step, splat(0.5))) + 1.0)


cdef void depart(const Target* t, const Move* m, Walker* w, Departure* d, const Path* path) noexcept nogil:
    """Draw one block's momenta and steps, and write them to its lanes of the path."""
    cdef int count = t.n_latents, width = m.integrator.lanes, i
    cdef vec* momentum = w.z
    cdef vec* steps = w.z_bar
    open_stream(&d.stream, m.key, path.first)
    load_rows(d.z, m.z, t.prior.n_latents, path.n, path.first)
    load_nuisances(&t.model, d.z + t.prior.n_latents, path.n, path.first)
    resample_gauge(&t.prior, &w.factor, d.z, &d.stream)
    fill_normal(&d.stream, momentum, count)
    cdef vec jitter = vexp(vlog(uniform(&d.stream)) * m.step_jitter)
    load_steps(t, m, path, steps, jitter)
    store(path.kicks, kick_factor(jitter * m.scale), LANES)
    d.log_ratio = (dot(d.z, d.z, count) + dot(momentum, momentum, count)) * 0.5
    if t.prior.tail_at:
        d.order = order_steps(&t.prior, &w.factor.tail, steps, &d.stream)
        d.log_ratio -= log_order_probability(&w.factor.tail, d.order)
    for i in range(count):
        store(path.z + i * width, d.z[i], LANES)
        store(path.momentum + i * width, momentum[i], LANES)
        store(path.steps + i * width, steps[i], LANES)


cdef void arrive(const Target* t, const Move* m, Walker* w, Departure* d, const Path* path) noexcept nogil:
    """The Metropolis test of one block. A NaN compares false, so a diverged trajectory is rejected."""
    cdef int count = t.n_latents, width = m.integrator.lanes, i
    cdef Py_ssize_t n = path.n, first = path.first
    cdef vec* momentum = w.z_bar
    cdef const Step* step
    cdef double* x
    for i in range(count):
        w.z[i] = load(path.z + i * width, LANES)
        momentum[i] = load(path.momentum + i * width, LANES)
    factor_forward(&t.prior, &w.factor, w.z, w.x)
    cdef vec before = load(m.log_likelihood + first, n - first), after = value_at(t, w)
    cdef vec log_ratio = d.log_ratio - (dot(w.z, w.z, count) + dot(momentum, momentum, count)) * 0.5
    cdef vec threshold = vlog(uniform(&d.stream))
    log_ratio += (after - before) * exponent_of(t, n, first)
    if t.prior.tail_at:
        log_ratio += log_order_probability(&w.factor.tail, d.order)
    for i in range(count):
        w.z[i] = if_less(threshold, log_ratio, w.z[i], d.z[i])
    store_rows(m.z, w.z, t.prior.n_latents, n, first)
    for i in range(t.model.n_steps):
        step = &t.model.steps[i]
        store_rows(step.block, w.z + t.prior.n_latents + step.first, step.n_latents, n, first)
    for i in range(t.n_coordinates):
        x = m.x + i * n + first
        store(x, if_less(threshold, log_ratio, w.x[i], load(x, n - first)), n - first)
    store(m.log_likelihood + first, if_less(threshold, log_ratio, after, before), n - first)
    store(m.acceptance + first, vmin(vexp(log_ratio), splat(1)), n - first)


cdef inline Path part_of(Path path, int part) noexcept nogil:
    """One block's lanes. If no particles are left for them, they repeat the first block."""
    path.z += part * LANES
    path.momentum += part * LANES
    path.steps += part * LANES
    path.kicks += part * LANES
    if path.first + part * LANES < path.n:
        path.first += part * LANES
    return path


cdef void move_path(const Target* t, const Move* m, Arena arena, Path path, Py_ssize_t first) noexcept nogil:
    cdef Departure departures[2]
    cdef double kicks[2 * LANES]
    cdef Path lanes
    cdef int part, i
    if path.stop[0]:
        return
    path.first, path.kicks = first, kicks
    path.z = <double*>take(&arena, m.parts * t.n_latents)
    path.momentum = <double*>take(&arena, m.parts * t.n_latents)
    path.steps = <double*>take(&arena, m.parts * t.n_latents)
    for part in range(m.parts):
        departures[part].z = take(&arena, t.n_latents)
    cdef vec* shared = arena.base + arena.used  # the blocks use this memory in turn, which keeps more in the cache
    cdef Walker w = new_walker(&arena, t)
    for part in range(m.parts):
        lanes = part_of(path, part)
        depart(t, m, &w, departures + part, &lanes)
    for i in range(t.n_coordinates):  # rows are far apart, so the processor cannot guess what comes next
        prefetch(m.x + i * path.n + first, m.parts * sizeof(vec) - 8)
    for i in range(t.prior.n_latents):
        prefetch(m.z + i * path.n + first, 2 * m.parts * sizeof(vec) - 8)
    m.integrator.follow(m.integrator.target, shared, &path)
    for part in range(min(m.parts, pieces(path.n - first, LANES))):
        lanes = part_of(path, part)
        arrive(t, m, &w, departures + part, &lanes)


def move(
    source, gradients, double[:, ::1] z, double[:, ::1] x, blocks, double[::1] log_likelihood, const double[::1] steps,
    double scale, int length, double step_jitter, double[:, ::1] halfway, dict workspace, uint64_t key,
    unsigned char[::1] stop, int threads,
):
    """Move `z` and the nuisance blocks, and update log L and `x`, in place. Returns the mean acceptance rate.

    `gradients` is the module that takes the leapfrog steps: this one, or its twin in single precision.
    """
    leapfrog = gradients.Leapfrog(source)
    cdef Target target
    read_target(&target, source, blocks, False, None)
    cdef const Integrator* integrator = <const Integrator*><size_t>leapfrog.address
    cdef int width = integrator.lanes, parts = width // LANES
    cdef Py_ssize_t n = z.shape[1], index
    cdef Py_ssize_t size = 4 * parts * target.n_latents + max(walker_size(&target), integrator.scratch)
    cdef Scratch scratch = Scratch(threads, size, workspace)
    cdef double[::1] acceptance = np.empty(n)
    cdef Move m = Move(
        integrator, parts, &steps[0], scale, step_jitter, key, &z[0, 0], &x[0, 0], &log_likelihood[0], &acceptance[0]
    )
    cdef Path path = Path(NULL, NULL, NULL, NULL, length, &stop[0], &halfway[0, 0], halfway.shape[1], n, 0)
    for index in prange(pieces(n, width), nogil=True, num_threads=threads, schedule="guided"):
        move_path(&target, &m, scratch.arena(threadid()), path, index * width)
    return chunk_total(m.acceptance, n) / n
