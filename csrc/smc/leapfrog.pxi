# The gradient of prior × L^exponent by a model's latents, and the trajectories that follow it.

ctypedef struct Target:
    FactorMap prior
    Likelihood model
    double exponent
    const double* exponents  # one for each particle in its place, or null
    int n_latents  # the prior's, then the likelihood's
    int n_coordinates
    bint is_all_pauli
    real tilts[6 * MOST_QUBITS]
    bint has_guide
    Chain guide


cdef int read_target(Target* t, source, blocks, bint with_gradient, list copies) except -1:
    cdef const double[::1] exponents
    t.prior = read_factor_map(source.factor_map, copies)
    t.has_guide = source.guide is not None
    t.model = read_likelihood(source.likelihood, blocks, copies)
    t.n_latents = t.prior.n_latents + t.model.n_latents
    t.n_coordinates = t.prior.size * t.prior.size
    t.is_all_pauli = t.model.n_steps == 0 and not t.model.has_mix and t.model.born.n_inputs == t.n_coordinates
    t.is_all_pauli &= is_all_pauli(&t.model.born)
    if t.is_all_pauli:
        read_tilts(&t.model.born, t.tilts)
    if with_gradient and t.has_guide:
        t.guide = read_chain(source.guide, copies)
    elif with_gradient and not t.is_all_pauli:
        read_transposes(&t.model, source.likelihood, copies)
    t.exponent, t.exponents = 1, NULL
    if isinstance(source.exponent, np.ndarray):
        exponents = source.exponent
        t.exponents = &exponents[0]
    else:
        t.exponent = source.exponent
    return 0


cdef inline vec exponent_of(const Target* t, Py_ssize_t n, Py_ssize_t first) noexcept nogil:
    return splat(t.exponent) if t.exponents == NULL else load(t.exponents + first, n - first)


# A block of particles, and the memory to evaluate it.
ctypedef struct Walker:
    Factor factor
    vec* z
    vec* z_bar
    vec* x
    vec* x_bar
    vec* read  # the coordinates that the Born map reads, then the gradient by them
    Pass forward
    cvec* bar
    Total total


cdef inline Walker new_walker(Arena* arena, const Target* t) noexcept nogil:
    cdef Walker w
    cdef int widest = 0 if t.is_all_pauli else max(t.model.born.widest, t.model.born_transposed.widest)
    memset(&w, 0, sizeof(w))
    w.factor = new_factor(arena, &t.prior, widest)
    w.z = take(arena, t.n_latents)
    w.z_bar = take(arena, t.n_latents)
    w.x = take(arena, t.n_coordinates)
    w.x_bar = take(arena, t.n_coordinates)
    w.bar = take_complex(arena, t.prior.size * t.prior.rank)
    w.total.slopes = take(arena, t.prior.n_latents - t.prior.rates_at if t.prior.rates_at else 0)
    if not t.is_all_pauli:
        w.read = take(arena, t.model.born.n_inputs)
        w.forward = new_pass(arena, &t.model, True)
    return w


cdef Py_ssize_t walker_size(const Target* t) noexcept:
    cdef Arena measure = Arena(NULL, 0)
    new_walker(&measure, t)
    return measure.used


cdef vec predict(const Target* t, Walker* w) noexcept nogil:
    """From x to w.forward.p. Returns what the likelihood's steps add to log L."""
    cdef int reads = t.model.born.n_inputs, i
    cdef const vec* read = w.x
    if reads < t.n_coordinates:
        read = w.read
        for i in range(reads):
            w.read[i] = w.x[t.model.reads[i]]
    return pass_forward(&t.model, &w.forward, read, w.z + t.prior.n_latents, <vec*>w.factor.square)


cdef void likelihood_gradient(const Target* t, Walker* w) noexcept nogil:
    """Set x_bar, and the nuisances' part of z_bar."""
    cdef const Likelihood* model = &t.model
    cdef int reads = model.born.n_inputs, at = t.prior.n_latents, i
    cdef vec* spare = <vec*>w.factor.square
    cdef vec* read_bar = w.read if reads < t.n_coordinates else w.x_bar
    if t.has_guide:
        apply_chain(&t.guide, w.x, w.x_bar, spare)
    elif t.is_all_pauli:
        pauli_gradient(t.tilts, model.born.n_stages, model.counts, w.x, w.x_bar, spare)
    else:
        predict(t, w)
        divide_counts(model.counts, w.forward.p, model.lengths[<int>OUTCOMES])
        pass_backward(model, &w.forward, w.x, w.z + at, read_bar, w.z_bar + at, spare)
        if reads < t.n_coordinates:
            memset(w.x_bar, 0, t.n_coordinates * sizeof(vec))
            for i in range(reads):
                w.x_bar[model.reads[i]] = w.read[i]


cdef void pull_back(const Target* t, Walker* w) noexcept nogil:
    """After `factor_forward`, set z_bar to the gradient of log L."""
    likelihood_gradient(t, w)
    factor_backward(&t.prior, &w.factor, w.z, w.x, w.x_bar, w.z_bar, w.bar)


cdef inline void differentiate(const Target* t, Walker* w) noexcept nogil:
    factor_forward(&t.prior, &w.factor, w.z, w.x)
    pull_back(t, w)


cdef inline void set_force(const Target* t, Walker* w, vec exponent, int first) noexcept nogil:
    """From this latent on, z_bar becomes the gradient of the log target by the coordinates of a trajectory."""
    cdef int i
    for i in range(first, t.n_latents):
        w.z_bar[i] = w.z_bar[i] * exponent - w.z[i]
    if t.prior.rates_at:
        pull_to_total(&t.prior, &w.total, w.z_bar)


cdef inline void leap(
    const Target* t, Walker* w, vec* momentum, const vec* steps, vec exponent, vec kick, bint drifts
) noexcept nogil:
    """Kick the momentum, and let the latents drift. The factor's are many, so one pass does all that to them."""
    cdef vec* z = w.z
    cdef const vec* z_bar = w.z_bar
    cdef int entries = t.prior.n_slots, i
    for i in range(entries):
        momentum[i] += steps[i] * kick * (z_bar[i] * exponent - z[i])
        if drifts:
            z[i] += steps[i] * momentum[i]
    set_force(t, w, exponent, entries)
    for i in range(entries, t.n_latents):
        momentum[i] += steps[i] * kick * z_bar[i]
        if drifts:
            z[i] += steps[i] * momentum[i]
    if drifts and t.prior.rates_at:
        drift_total(&t.prior, &w.total, z, steps, momentum)


# The trajectories of the LANES particles from `first` on. It holds only doubles, so both precisions agree on it.
ctypedef struct Path:
    double* z  # (P, LANES), as are the next two
    double* momentum
    double* steps
    double* kicks  # (LANES,): the factor on the force
    int length
    volatile unsigned char* stop  # another thread sets it, once the result is no longer wanted
    double* halfway  # the coordinates in the middle of the trajectory, of the first few particles
    Py_ssize_t n_halfway
    Py_ssize_t n
    Py_ssize_t first


cdef void follow(const void* target, void* scratch, const Path* path) noexcept nogil:
    """Take the leapfrog steps, which change the path's `z` and `momentum`."""
    cdef const Target* t = <const Target*>target
    cdef Arena arena = Arena(<vec*>scratch, 0)
    cdef int count = t.n_latents, taken, i
    cdef vec* momentum = take(&arena, count)
    cdef vec* steps = take(&arena, count)
    cdef Walker w = new_walker(&arena, t)
    cdef vec exponent = exponent_of(t, path.n, path.first), kick = load(path.kicks, LANES)
    cdef unsigned mode = flush_to_zero()
    load_rows(w.z, path.z, count, LANES, 0)
    load_rows(momentum, path.momentum, count, LANES, 0)
    load_rows(steps, path.steps, count, LANES, 0)
    if t.prior.rates_at:
        find_total(&t.prior, &w.total, w.z)
    differentiate(t, &w)
    w.factor.keeps_unitary = path.steps[t.prior.unitary_at * LANES] == 0
    for taken in range(1, path.length + 1):
        if path.stop[0]:
            break
        leap(t, &w, momentum, steps, exponent, kick * 0.5 if taken == 1 else kick, True)
        differentiate(t, &w)
        if taken == path.length // 2 and path.first < path.n_halfway:
            store_rows(path.halfway, w.x, t.n_coordinates, path.n_halfway, path.first)
    leap(t, &w, momentum, steps, exponent, kick * 0.5, False)
    for i in range(count):
        if not all_less(steps[i], splat(by_precision(1e-300, 1e-37))):  # what does not move keeps all its digits
            store(path.z + i * LANES, w.z[i], LANES)
    store_rows(path.momentum, momentum, count, LANES, 0)
    restore_mode(mode)


ctypedef struct Integrator:
    void (*follow)(const void* target, void* scratch, const Path* path) noexcept nogil
    const void* target
    int lanes
    Py_ssize_t scratch  # in vectors, which have the same size in both precisions


@cython.final
cdef class Leapfrog:
    """This module's `follow` for one target, in a form that the module of the other precision can call."""

    cdef Target target
    cdef Integrator integrator
    cdef list kept
    cdef readonly size_t address

    def __init__(self, source):
        self.kept = [source]
        read_target(&self.target, source, None, True, self.kept)
        self.integrator = Integrator(follow, &self.target, LANES, 2 * self.target.n_latents + walker_size(&self.target))
        self.address = <size_t>&self.integrator


cdef void gradient_block(
    const Target* t, Arena arena, const double* z, Py_ssize_t down, Py_ssize_t across, double* out, Py_ssize_t n,
    Py_ssize_t first,
) noexcept nogil:
    cdef Walker w = new_walker(&arena, t)
    cdef vec exponent = exponent_of(t, n, first)
    cdef unsigned mode = flush_to_zero()
    cdef int i
    for i in range(t.n_latents):
        w.z[i] = load_strided(z + i * down + first * across, across, n - first)
    differentiate(t, &w)
    for i in range(t.n_latents):
        store(out + i * n + first, w.z_bar[i] * exponent, n - first)
    restore_mode(mode)


def gradient(source, const double[:, :] z, int threads):
    """The gradient of exponent·log L by each column of latents: the prior's, then each step's."""
    cdef Leapfrog leapfrog = Leapfrog(source)
    cdef const Target* target = &leapfrog.target
    cdef Scratch scratch = Scratch(threads, walker_size(target))
    cdef Py_ssize_t n = z.shape[1], down = z.strides[0] // 8, across = z.strides[1] // 8, first
    result = np.empty((z.shape[0], n))
    cdef double[:, ::1] out = result
    for first in prange(0, n, LANES, nogil=True, num_threads=threads, schedule="guided"):
        gradient_block(target, scratch.arena(threadid()), &z[0, 0], down, across, &out[0, 0], n, first)
    return result
