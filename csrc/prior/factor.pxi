# A prior as a map from a normal vector z to coordinates x, and that map's gradient (see fasttomo/kernels/_factor.py).
# A name that ends in `_bar` is the gradient of the log-likelihood by that quantity.

ctypedef struct FactorMap:
    int size
    int rank
    int inputs
    int n_latents
    int n_slots
    const Py_ssize_t* slots  # where each latent goes in A, or null if they fill it
    int unitary_at  # the first latent of each optional part, or 0 if it is absent
    int tail_at
    int damping_at
    int rates_at
    int oscillator_at
    PowerLaw law
    Decoherence decoherence
    Oscillator oscillator
    bint decoheres_last  # after any damping
    real beta
    const real* fixed_point
    Basis basis


cdef FactorMap read_factor_map(source, list copies=None) except *:
    cdef FactorMap m
    cdef const Py_ssize_t[::1] slots = source.slots
    cdef const double[::1] log_index = source.log_index, fixed_point
    basis = source.space.basis
    m.size, m.rank, m.inputs = basis.size, source.space.rank, basis.inputs
    m.unitary_at, m.tail_at, m.damping_at, m.rates_at, m.oscillator_at, m.n_latents = source.positions
    m.n_slots = slots.shape[0]
    m.slots = &slots[0] if m.n_slots < 2 * m.size * m.rank else NULL
    m.law.tau_mean, m.law.tau_std, m.law.gamma_mean, m.law.gamma_std, m.law.floor = source.LAW
    m.law.rank, m.law.log_index = m.rank, reals(log_index, copies)
    m.beta, m.fixed_point = 0, NULL
    if m.damping_at:
        m.beta, fixed_point = source.damping
        m.fixed_point = reals(fixed_point, copies)
    memset(&m.decoherence, 0, sizeof(Decoherence))
    m.decoheres_last = False
    if m.rates_at:
        m.decoherence = read_decoherence(source.decoherence, m.size * m.size)
        m.decoheres_last = source.decoherence.is_last
    memset(&m.oscillator, 0, sizeof(Oscillator))
    if m.oscillator_at:
        m.oscillator = read_oscillator(source, copies)
    m.basis = read_basis(basis, copies)
    return m


# What the forward pass leaves for the backward pass. Where a part is absent, its output aliases its input.
ctypedef struct Factor:
    cvec* a
    cvec* b  # A √w, or (1 + U) A
    cvec* q  # B, whitened if it is a channel's
    cvec* own_a
    cvec* own_b
    cvec* own_q
    cvec* square  # free between the passes, when the likelihood borrows it: that keeps more in the cache
    cvec* unitary
    vec* fiducial  # the coordinates before damping
    vec* spare  # for the basis
    vec inverse_trace
    vec kept  # 1 − ε
    Tail tail
    Noises noises
    Mode mode
    Whitening haar
    bint keeps_unitary  # from the last pass, with the gradient by its latents, since those are fixed
    Whitening channel


cdef inline Factor new_factor(Arena* arena, const FactorMap* m, int widest) noexcept nogil:
    cdef Factor f
    cdef int entries = m.size * m.rank, square = m.size * m.size, haar = m.size if m.unitary_at else 0
    f.a = f.own_a = take_complex(arena, entries)
    f.b = f.own_b = take_complex(arena, entries)
    f.q = f.own_q = take_complex(arena, entries)
    f.unitary = take_complex(arena, haar * haar)
    f.fiducial = take(arena, square if m.damping_at else 0)
    f.spare = basis_scratch(arena, &m.basis)
    f.square = take_complex(arena, max(widest, square))
    f.inverse_trace = f.kept = splat(1)
    f.keeps_unitary = False
    f.tail = new_tail(arena, m.rank)
    f.noises = new_noises(arena, &m.decoherence)
    f.mode = new_mode(arena, m.oscillator.levels)
    f.haar = new_whitening(arena, haar, haar)
    f.channel = new_whitening(arena, m.inputs, entries // m.inputs)
    return f


cdef inline void add_to(cvec* total, const cvec* term, int count) noexcept nogil:
    cdef int i
    for i in range(count):
        total[i].re += term[i].re
        total[i].im += term[i].im


cdef void factor_forward(const FactorMap* m, Factor* f, vec* z, vec* x) noexcept nogil:
    cdef int entries = m.size * m.rank, i
    f.a = <cvec*>z
    if m.slots != NULL:
        f.a = f.own_a
        memset(f.a, 0, entries * sizeof(cvec))
        for i in range(m.n_slots):
            (<vec*>f.a)[m.slots[i]] = z[i]
    f.b = f.own_b if m.tail_at or m.unitary_at else f.a
    if m.tail_at:
        tail_forward(&m.law, &f.tail, z + m.tail_at)
        scale_columns(f.b, f.a, f.tail.root, m.size, m.rank)
    elif m.unitary_at:
        if not f.keeps_unitary:
            whiten(&f.haar, f.unitary, <cvec*>(z + m.unitary_at))
        multiply(f.b, f.unitary, f.a, m.size, m.size, m.rank)
        add_to(f.b, f.a, entries)
    if m.oscillator_at:
        envelope_forward(&m.oscillator, &f.mode, z + m.oscillator_at, f.b)
    f.q = f.own_q if m.inputs > 1 else f.b
    if m.inputs > 1:
        whiten(&f.channel, f.q, f.b)
    multiply_adjoint(f.square, f.q, f.q, m.size, m.rank, True)
    if m.oscillator_at:
        noise_forward(&m.oscillator, &f.mode, z + m.oscillator_at, f.square)
    f.inverse_trace = splat(1.0) / trace(f.square, m.size)
    cdef vec* undamped = f.fiducial if m.damping_at else x
    to_coordinates(&m.basis, undamped, f.square, f.inverse_trace, f.spare)
    if m.rates_at and not m.decoheres_last:
        decohere(&m.decoherence, &f.noises, z + m.rates_at, undamped)
    if m.damping_at:
        f.kept = vexp(dot(z + m.damping_at, z + m.damping_at, 2) * splat(-0.5 / m.beta))
        for i in range(m.size * m.size):
            x[i] = (f.fiducial[i] - m.fixed_point[i]) * f.kept + m.fixed_point[i]
    if m.decoheres_last:
        decohere(&m.decoherence, &f.noises, z + m.rates_at, x)


cdef void factor_backward(
    const FactorMap* m, Factor* f, const vec* z, vec* x, vec* x_bar, vec* z_bar, cvec* bar
) noexcept nogil:
    """Set z_bar after `factor_forward`. `bar` is scratch for one factor, and `x_bar` is overwritten."""
    cdef int entries = m.size * m.rank, square = m.size * m.size, i
    cdef const vec* undamped = f.fiducial if m.damping_at else x
    if m.decoheres_last:
        decohere_backward(&m.decoherence, &f.noises, x_bar, splat(1), z_bar + m.rates_at)
    cdef vec mean = dot(x_bar, undamped, square), by_kept = mean  # the noise is linear, so this is Tr Gρ below too
    cdef cvec* out = <cvec*>z_bar if m.slots == NULL else f.own_q
    if m.damping_at:
        for i in range(square):
            by_kept -= x_bar[i] * m.fixed_point[i]
        for i in range(m.damping_at, m.damping_at + 2):
            z_bar[i] = by_kept * f.kept * z[i] * splat(-1.0 / m.beta)
    if m.rates_at and not m.decoheres_last:
        decohere_backward(&m.decoherence, &f.noises, x_bar, f.kept, z_bar + m.rates_at)
    # With ρ = Q Q† / trace and G the gradient by ρ, the gradient by Q is 2 (G − Tr Gρ) Q / trace.
    x_bar[0] -= mean * splat(sqrt(m.size))
    to_matrix(&m.basis, f.square, x_bar, f.inverse_trace * f.kept * 2.0, f.spare)
    if m.oscillator_at:
        noise_backward(&m.oscillator, &f.mode, f.square, z_bar + m.oscillator_at)
    if m.inputs > 1:
        multiply(bar, f.square, f.q, m.size, m.size, m.rank)
        whiten_backward(&f.channel, out, bar, f.b)
    else:
        multiply(out, f.square, f.q, m.size, m.size, m.rank)
    if m.oscillator_at:
        envelope_backward(&m.oscillator, &f.mode, out, f.b, z_bar + m.oscillator_at)
    if m.tail_at:
        tail_backward(&m.law, &f.tail, out, f.b, m.size, z_bar + m.tail_at)
    elif m.unitary_at:
        if not f.keeps_unitary:
            multiply_adjoint(f.square, out, f.a, m.size, m.rank, False)
            whiten_backward(&f.haar, <cvec*>(z_bar + m.unitary_at), f.square, <const cvec*>(z + m.unitary_at))
        adjoint(f.square, f.unitary, m.size)
        multiply(bar, f.square, out, m.size, m.size, m.rank)
        add_to(out, bar, entries)
    if m.slots != NULL:
        for i in range(m.n_slots):
            z_bar[i] = (<vec*>out)[m.slots[i]]
