# The Hamiltonian move on a model's latents, with a Metropolis test. Its target is prior × L^exponent.

ctypedef struct Target:
    FactorMap prior
    Likelihood model
    double exponent
    const double* exponents  # one for each particle in its place, or null
    int n_latents  # the prior's, then the likelihood's
    int n_coordinates
    bint is_all_pauli
    bint has_guide
    Chain guide


cdef Target read_target(source, blocks) except *:
    cdef FactorMap prior = read_factor_map(source.factor_map)
    cdef bint has_guide = source.guide is not None
    cdef Likelihood model = read_likelihood(source.likelihood, blocks, not has_guide)
    cdef Chain guide = read_chain(source.guide) if has_guide else model.born
    cdef int square = prior.size * prior.size, n_latents = prior.n_latents + model.n_latents
    cdef bint is_plain = model.n_steps == 0 and not model.has_mix and not has_guide
    cdef bint all_pauli = is_plain and model.born.n_inputs == square and is_all_pauli(&model.born)
    cdef Target target = Target(prior, model, 1, NULL, n_latents, square, all_pauli, has_guide, guide)
    cdef const double[::1] exponents
    if isinstance(source.exponent, np.ndarray):
        exponents = source.exponent
        target.exponents = &exponents[0]
    else:
        target.exponent = source.exponent
    return target


ctypedef struct Walker:
    Factor factor
    vec* z
    vec* z_bar
    vec* momentum
    vec* x
    vec* x_bar
    vec* read  # the coordinates that the Born map reads, then the gradient by them
    Pass forward
    vec exponent
    vec* steps
    cvec* bar
    vec* former_z
    vec* former_x


cdef inline Walker new_walker(Arena* arena, const Target* t) noexcept nogil:
    cdef Walker w
    cdef int widest = 0 if t.is_all_pauli else max(t.model.born.widest, t.model.born_transposed.widest)
    w.factor = new_factor(arena, &t.prior, widest)
    w.z = take(arena, t.n_latents)
    w.z_bar = take(arena, t.n_latents)
    w.momentum = take(arena, t.n_latents)
    w.x = take(arena, t.n_coordinates)
    w.x_bar = take(arena, t.n_coordinates)
    w.read = take(arena, t.model.born.n_inputs)
    w.forward = new_pass(arena, &t.model, True)
    w.exponent = splat(t.exponent)
    w.steps = take(arena, t.n_latents)
    w.bar = take_complex(arena, t.prior.size * t.prior.rank)
    w.former_z = take(arena, t.n_latents)
    w.former_x = take(arena, t.n_coordinates)
    return w


cdef Scratch walker_scratch(const Target* t, int threads):
    cdef Arena measure = Arena(NULL, 0)
    new_walker(&measure, t)
    return Scratch(threads, measure.used)


cdef vec evaluate(const Target* t, Walker* w, bint with_value) noexcept nogil:
    """Set x, and z_bar to the gradient of log L. Returns log L if asked, since logarithms are dear."""
    cdef const Likelihood* model = &t.model
    cdef int square = t.n_coordinates, reads = model.born.n_inputs, i
    cdef vec value = splat(0)
    cdef vec* spare = <vec*>w.factor.square
    cdef vec* nuisances = w.z + t.prior.n_latents
    cdef vec* nuisances_bar = w.z_bar + t.prior.n_latents
    factor_forward(&t.prior, &w.factor, w.z, w.x)
    if t.is_all_pauli:
        pauli_gradient(
            model.born.values, model.born.n_stages, model.counts, w.x, w.x_bar, w.forward.p, with_value, spare
        )
        if with_value:
            value = log_likelihood_of(model, w.forward.p, value)
    elif with_value or not t.has_guide:
        if reads < square:
            for i in range(reads):
                w.read[i] = w.x[model.reads[i]]
        value = pass_forward(model, &w.forward, w.read if reads < square else w.x, nuisances, spare)
        if with_value:
            value = log_likelihood_of(model, w.forward.p, value)
    if t.has_guide:
        apply_chain(&t.guide, w.x, w.x_bar, spare)
    elif not t.is_all_pauli:
        divide_counts(model.counts, w.forward.p, model.lengths[<int>OUTCOMES])
        pass_backward(model, &w.forward, w.x, nuisances, w.read if reads < square else w.x_bar, nuisances_bar, spare)
        if reads < square:
            memset(w.x_bar, 0, square * sizeof(vec))
            for i in range(reads):
                w.x_bar[model.reads[i]] = w.read[i]
    factor_backward(&t.prior, &w.factor, w.z, w.x, w.x_bar, w.z_bar, w.bar)
    return value


cdef inline vec twice_energy(const Walker* w, int count) noexcept nogil:
    return dot(w.z, w.z, count) + dot(w.momentum, w.momentum, count)


ctypedef struct Move:
    const double* steps
    int length
    double step_jitter
    uint64_t key
    volatile unsigned char* stop  # another thread sets it, once the result is no longer wanted
    Py_ssize_t n
    double* z
    double* x
    double* log_likelihood
    double* acceptance
    double* halfway  # the coordinates in the middle of the trajectory, of the first few particles
    Py_ssize_t n_halfway


cdef inline vec leapfrog(const Target* t, const Move* m, Walker* w, Py_ssize_t first) noexcept nogil:
    """Follow the trajectory from an evaluated point, and return log L at its end."""
    cdef vec value = splat(0), kick = splat(0.5), exponent = w.exponent
    cdef int leap, i
    for leap in range(m.length):
        if m.stop[0]:
            break
        for i in range(t.n_latents):
            w.momentum[i] += w.steps[i] * kick * (w.z_bar[i] * exponent - w.z[i])
            w.z[i] += w.steps[i] * w.momentum[i]
        kick = splat(1)
        value = evaluate(t, w, leap == m.length - 1)
        if leap + 1 == m.length // 2 and first < m.n_halfway:
            store_rows(m.halfway, w.x, t.n_coordinates, m.n_halfway, first)
    for i in range(t.n_latents):
        w.momentum[i] += w.steps[i] * 0.5 * (w.z_bar[i] * exponent - w.z[i])
    return value


cdef inline void load_steps(const Target* t, const Move* m, Walker* w, vec jitter, Py_ssize_t first) noexcept nogil:
    cdef int i
    for i in range(t.n_latents):
        w.steps[i] = splat(m.steps[i]) if t.exponents == NULL else load(m.steps + i * m.n + first, m.n - first)
        w.steps[i] *= jitter


cdef void move_block(const Target* t, const Move* m, Arena arena, Py_ssize_t first) noexcept nogil:
    cdef Walker w = new_walker(&arena, t)
    cdef Stream stream
    cdef vec before, after, log_ratio, threshold, order = splat(0)
    cdef const Step* step
    cdef int i
    if m.stop[0]:
        return
    open_stream(&stream, m.key, first)
    if t.exponents != NULL:
        w.exponent = load(t.exponents + first, m.n - first)
    load_rows(w.z, m.z, t.prior.n_latents, m.n, first)
    load_nuisances(&t.model, w.z + t.prior.n_latents, m.n, first)
    resample_gauge(&t.prior, &w.factor, w.z, &stream)
    fill_normal(&stream, w.momentum, t.n_latents)
    load_steps(t, m, &w, vexp(vlog(uniform(&stream)) * m.step_jitter), first)
    before = load(m.log_likelihood + first, m.n - first)
    evaluate(t, &w, False)
    w.factor.keeps_unitary = m.steps[t.prior.unitary_at * (1 if t.exponents == NULL else m.n)] == 0
    memcpy(w.former_z, w.z, t.n_latents * sizeof(vec))
    memcpy(w.former_x, w.x, t.n_coordinates * sizeof(vec))
    log_ratio = twice_energy(&w, t.n_latents) * 0.5
    if t.prior.tail_at:
        order = order_steps(&t.prior, &w.factor.tail, w.steps, &stream)
        log_ratio -= log_order_probability(&w.factor.tail, order)
    for i in range(t.n_coordinates):  # rows are far apart, so the processor cannot guess what comes next
        prefetch(m.x + i * m.n + first, sizeof(vec) - 8)
    for i in range(t.prior.n_latents):
        prefetch(m.z + i * m.n + first, 2 * sizeof(vec) - 8)
    after = leapfrog(t, m, &w, first)
    if t.prior.tail_at:
        log_ratio += log_order_probability(&w.factor.tail, order)
    log_ratio += (after - before) * w.exponent - twice_energy(&w, t.n_latents) * 0.5
    threshold = vlog(uniform(&stream))  # a NaN log_ratio compares false, so a diverged trajectory is refused
    for i in range(t.n_latents):
        w.z[i] = if_less(threshold, log_ratio, w.z[i], w.former_z[i])
    store_rows(m.z, w.z, t.prior.n_latents, m.n, first)
    for i in range(t.model.n_steps):
        step = &t.model.steps[i]
        store_rows(step.block, w.z + t.prior.n_latents + step.first, step.n_latents, m.n, first)
    for i in range(t.n_coordinates):
        store(m.x + i * m.n + first, if_less(threshold, log_ratio, w.x[i], w.former_x[i]), m.n - first)
    store(m.log_likelihood + first, if_less(threshold, log_ratio, after, before), m.n - first)
    store(m.acceptance + first, vmin(vexp(log_ratio), splat(1)), m.n - first)


def move(
    source, double[:, ::1] z, double[:, ::1] x, blocks, double[::1] log_likelihood, const double[::1] steps,
    int length, double step_jitter, double[:, ::1] halfway, uint64_t key, unsigned char[::1] stop, int threads,
):
    """Move `z` and the nuisance blocks, and update log L and `x`, in place. Returns the mean chance of acceptance."""
    cdef Target target = read_target(source, blocks)
    cdef Scratch scratch = walker_scratch(&target, threads)
    cdef Py_ssize_t n = z.shape[1], first
    cdef double[::1] acceptance = np.empty(n)
    cdef Move m = Move(
        &steps[0], length, step_jitter, key, &stop[0], n, &z[0, 0], &x[0, 0], &log_likelihood[0], &acceptance[0],
        &halfway[0, 0], halfway.shape[1],
    )
    for first in prange(0, n, LANES, nogil=True, num_threads=threads, schedule="guided"):
        move_block(&target, &m, scratch.arena(threadid()), first)
    return chunk_total(m.acceptance, n) / n


cdef void gradient_block(
    const Target* t, Arena arena, const double* z, Py_ssize_t down, Py_ssize_t across, double* out, Py_ssize_t n,
    Py_ssize_t first,
) noexcept nogil:
    cdef Walker w = new_walker(&arena, t)
    cdef int i
    for i in range(t.n_latents):
        w.z[i] = load_strided(z + i * down + first * across, across, n - first)
    if t.exponents != NULL:
        w.exponent = load(t.exponents + first, n - first)
    evaluate(t, &w, False)
    for i in range(t.n_latents):
        store(out + i * n + first, w.z_bar[i] * w.exponent, n - first)


def gradient(source, const double[:, :] z, int threads):
    """The gradient of exponent·log L by each column of latents: the prior's, then each step's."""
    cdef Target target = read_target(source, None)
    cdef Scratch scratch = walker_scratch(&target, threads)
    cdef Py_ssize_t n = z.shape[1], down = z.strides[0] // 8, across = z.strides[1] // 8, first
    result = np.empty((z.shape[0], n))
    cdef double[:, ::1] out = result
    for first in prange(0, n, LANES, nogil=True, num_threads=threads, schedule="guided"):
        gradient_block(&target, scratch.arena(threadid()), &z[0, 0], down, across, &out[0, 0], n, first)
    return result
