# An oscillator's envelope and its noise (see OscillatorHyperparameters in fasttomo/kernels/_factor.py).
#
# The latents are those of log ν and log κ, and then those of the rates of loss, heating and dephasing.

cdef enum:
    LOSS, HEATING, DEPHASING, RATES
    FIRST_RATE = 2


ctypedef struct Oscillator:
    int levels
    real width_mean  # log ν and log κ are normal
    real width_std
    real shape_mean
    real shape_std
    real ceiling  # of the envelope's exponent
    real log_medians[RATES]
    real rate_std
    const real* log_levels  # log(n + ½)
    const real* root_factorials
    const real* roots  # √n


cdef Oscillator read_oscillator(source, list copies) except *:
    cdef Oscillator o
    cdef const double[:, ::1] tables = source.level_tables
    law = source.OSCILLATOR
    o.levels = tables.shape[1]
    o.width_mean, o.width_std, o.shape_mean, o.shape_std, o.ceiling = law[:5]
    o.log_medians[<int>LOSS], o.log_medians[<int>HEATING], o.log_medians[<int>DEPHASING] = law.log_medians
    o.rate_std = law.rate_std
    o.ceiling = min(o.ceiling, by_precision(INFINITY, 60))
    o.log_levels = reals(tables[0], copies)
    o.root_factorials = reals(tables[1], copies)
    o.roots = reals(tables[2], copies)
    return o


# What the forward pass leaves for the backward pass.
ctypedef struct Mode:
    vec* envelope
    vec* by_width  # the slope of each level's log envelope, by the first latent
    vec* by_shape
    vec rates[RATES]
    vec* series  # scratch, one for each level
    vec* scales
    cvec* diagonal
    cvec* after_loss
    cvec* after_heating


cdef inline Mode new_mode(Arena* arena, int levels) noexcept nogil:
    cdef Mode mode
    memset(&mode, 0, sizeof(Mode))
    mode.envelope = take(arena, levels)
    mode.by_width = take(arena, levels)
    mode.by_shape = take(arena, levels)
    mode.series = take(arena, levels)
    mode.scales = take(arena, levels)
    mode.diagonal = take_complex(arena, levels)
    mode.after_loss = take_complex(arena, levels * levels)
    mode.after_heating = take_complex(arena, levels * levels)
    return mode


cdef void envelope_forward(const Oscillator* o, Mode* mode, const vec* z, cvec* b) noexcept nogil:
    """Multiply row n of the square factor by exp(−(uₙ − u₀)/2), with uₙ = ((n + ½)/ν)^κ."""
    cdef vec log_width = z[0] * o.width_std + o.width_mean, shape = vexp(z[1] * o.shape_std + o.shape_mean)
    cdef vec log_u, u, excess, half, first_log = shape * (o.log_levels[0] - log_width), first = vexp(first_log)
    cdef int n, k
    for n in range(o.levels):
        log_u = vmin(shape * (o.log_levels[n] - log_width), splat(by_precision(500, 60)))
        u = vexp(log_u)
        excess = u - first
        half = if_less(excess, splat(o.ceiling), splat(0.5), splat(0))
        mode.envelope[n] = vexp(vmin(excess, splat(o.ceiling)) * splat(-0.5))
        mode.by_width[n] = half * excess * shape * o.width_std
        mode.by_shape[n] = half * (first * first_log - u * log_u) * o.shape_std
        for k in range(o.levels):
            b[n * o.levels + k] = scaled(b[n * o.levels + k], mode.envelope[n])


cdef void envelope_backward(const Oscillator* o, const Mode* mode, cvec* bar, cvec* b, vec* z_bar) noexcept nogil:
    """`bar` turns into the gradient by the factor without its envelope, and `b` into that factor."""
    cdef vec by_log, inverse
    cdef int n, k, at
    z_bar[0] = z_bar[1] = splat(0)
    for n in range(o.levels):
        at = n * o.levels
        by_log = dot(<vec*>(bar + at), <vec*>(b + at), 2 * o.levels)
        z_bar[0] += by_log * mode.by_width[n]
        z_bar[1] += by_log * mode.by_shape[n]
        inverse = splat(1.0) / mode.envelope[n]
        for k in range(at, at + o.levels):
            bar[k] = scaled(bar[k], mode.envelope[n])
            b[k] = scaled(b[k], inverse)


cdef inline void set_loss(const Oscillator* o, Mode* mode, vec rate) noexcept nogil:
    """With η = exp(−rate): series[j] = (1 − η)ʲ/j!, and scales[n] = √(ηⁿ/n!)."""
    cdef vec root = vexp(rate * splat(-0.5)), lost = 1.0 - root * root, power = splat(1)
    cdef int n
    mode.series[0] = splat(1)
    for n in range(o.levels):
        mode.scales[n] = power * splat(1.0 / o.root_factorials[n])
        power *= root
        if n:
            mode.series[n] = mode.series[n - 1] * lost * splat(1.0 / n)


cdef void lose(const Oscillator* o, Mode* mode, cvec* out, const cvec* rho, vec rate) noexcept nogil:
    """Photon loss on an upper triangle. Along a diagonal of √(m! n!) ρₘₙ it is a convolution. `out` may be `rho`."""
    cdef int size = o.levels, k, m, j
    cdef cvec total
    set_loss(o, mode, rate)
    for k in range(size):
        for m in range(size - k):
            mode.diagonal[m] = scaled(rho[m * size + m + k], splat(o.root_factorials[m] * o.root_factorials[m + k]))
        for m in range(size - k):
            total = complex_zero()
            for j in range(size - k - m):
                total.re += mode.diagonal[m + j].re * mode.series[j]
                total.im += mode.diagonal[m + j].im * mode.series[j]
            out[m * size + m + k] = scaled(total, mode.scales[m] * mode.scales[m + k])


cdef void gain(const Oscillator* o, Mode* mode, cvec* out, const cvec* rho, vec rate) noexcept nogil:
    """The adjoint of `lose`. Up to a factor, it is a quantum-limited amplifier of gain exp(rate)."""
    cdef int size = o.levels, k, m, j
    cdef cvec total
    set_loss(o, mode, rate)
    for k in range(size):
        for m in range(size - k):
            mode.diagonal[m] = scaled(rho[m * size + m + k], mode.scales[m] * mode.scales[m + k])
        for m in range(size - k):
            total = complex_zero()
            for j in range(m + 1):
                total.re += mode.diagonal[m - j].re * mode.series[j]
                total.im += mode.diagonal[m - j].im * mode.series[j]
            out[m * size + m + k] = scaled(total, splat(o.root_factorials[m] * o.root_factorials[m + k]))


cdef void dephase(const Oscillator* o, Mode* mode, cvec* rho, vec rate) noexcept nogil:
    cdef int size = o.levels, k, m
    cdef vec kept
    for k in range(1, size):
        kept = vexp(rate * splat(-0.5 * k * k))
        for m in range(size - k):
            rho[m * size + m + k] = scaled(rho[m * size + m + k], kept)


cdef inline vec overlap(cvec a, cvec b) noexcept nogil:
    return a.re * b.re + a.im * b.im


cdef vec loss_slope(const Oscillator* o, const cvec* g, const cvec* rho) noexcept nogil:
    """Tr G L(ρ) from two upper triangles, where L(ρ) = a ρ a† − {a†a, ρ}/2."""
    cdef int size = o.levels, m, n, at
    cdef vec total = splat(0), term
    for m in range(size):
        for n in range(m, size):
            at = m * size + n
            term = overlap(g[at], rho[at]) * splat(-0.5 * (m + n))
            if n + 1 < size:
                term += overlap(g[at], rho[at + size + 1]) * (o.roots[m + 1] * o.roots[n + 1])
            total += term * splat(1.0 if m == n else 2.0)
    return total


cdef void noise_forward(const Oscillator* o, Mode* mode, const vec* z, cvec* rho) noexcept nogil:
    """Dephasing, loss and heating, on an upper triangle in place. Heating is a loss, and a gain that undoes it."""
    cdef int i
    for i in range(RATES):
        mode.rates[i] = vexp(z[FIRST_RATE + i] * o.rate_std + o.log_medians[i])
    dephase(o, mode, rho, mode.rates[<int>DEPHASING])
    lose(o, mode, mode.after_loss, rho, mode.rates[<int>LOSS] + mode.rates[<int>HEATING])
    gain(o, mode, mode.after_heating, mode.after_loss, mode.rates[<int>HEATING])
    for i in range(o.levels):
        memcpy(rho + i * (o.levels + 1), mode.after_heating + i * (o.levels + 1), (o.levels - i) * sizeof(cvec))


cdef void noise_backward(const Oscillator* o, Mode* mode, cvec* g, vec* z_bar) noexcept nogil:
    """`g` is twice the gradient by the noisy matrix, and becomes twice that by the matrix before the noise."""
    cdef int size = o.levels, m, n
    cdef vec by_dephasing = splat(0), by_gain = loss_slope(o, mode.after_heating, g), by_loss
    for m in range(size):
        for n in range(m + 1, size):
            by_dephasing -= overlap(g[m * size + n], mode.after_heating[m * size + n]) * splat((n - m) * (n - m))
    lose(o, mode, g, g, mode.rates[<int>HEATING])
    by_loss = loss_slope(o, g, mode.after_loss)
    gain(o, mode, g, g, mode.rates[<int>LOSS] + mode.rates[<int>HEATING])
    dephase(o, mode, g, mode.rates[<int>DEPHASING])
    for m in range(size):
        for n in range(m + 1, size):
            g[n * size + m] = conjugate(g[m * size + n])
    z_bar[FIRST_RATE + <int>LOSS] = by_loss
    z_bar[FIRST_RATE + <int>HEATING] = by_loss + by_gain
    z_bar[FIRST_RATE + <int>DEPHASING] = by_dephasing
    for m in range(RATES):
        z_bar[FIRST_RATE + m] *= mode.rates[m] * splat(0.5 * o.rate_std)
