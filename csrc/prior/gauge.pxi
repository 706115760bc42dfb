# Updates of the latents that hold the state fixed, and so need no likelihood.
#
# Many latents give the same state. PowerLaw's B = A √w may be multiplied by a unitary on the right, rescaled on its
# input factor, or explained by other weights w, and whitening removes how a matrix was stretched. Hamiltonian steps
# are as short as the data demand, and would take thousands of moves to cross these directions. Here each is sampled
# from the prior, given the state.

cdef enum:
    WIDEST_GAP = 2  # columns further apart differ so much in weight that they hardly mix


cdef inline void shuffle_pair(cvec* b, int rows, int rank, int j, int k, vec contrast, Stream* stream) noexcept nogil:
    """Gibbs-sample the unitary that mixes columns j and k. `contrast` is 1/wₖ − 1/wⱼ.

    The Bloch vector of the columns' Gram matrix has a von Mises-Fisher distribution about the z axis.
    """
    cdef vec first = splat(0), second = splat(0), u, kappa, width, near, cosine
    cdef cvec overlap = complex_zero(), sine, x, y
    cdef int i
    for i in range(rows):
        first += abs2(b[i * rank + j])
        second += abs2(b[i * rank + k])
        add_product(&overlap, b[i * rank + j], conjugate(b[i * rank + k]))
    cdef Rotation upright = diagonalising(first, second, overlap)
    kappa = (first - second - upright.shift * 2.0) * contrast * 0.5
    width = vmax(vabs(kappa), splat(1e-6))
    u = uniform(stream)
    near = vmin(vabs(vlog(u + (1.0 - u) * vexp(-width))) / width, splat(1))  # sin² of half the angle to the pole
    cosine = vsqrt(if_less(kappa, splat(0), near, 1.0 - near))
    random_phase(stream, &sine.re, &sine.im)
    sine = scaled(sine, vsqrt(if_less(kappa, splat(0), 1.0 - near, near)))
    for i in range(rows):
        x, y = b[i * rank + j], b[i * rank + k]
        rotate(&x, &y, upright.cosine, upright.sine)
        rotate(&x, &y, cosine, sine)
        b[i * rank + j], b[i * rank + k] = x, y


# All that the density of the tail's two latents needs of γ, for weights uₖ = (k − 1)^−γ before τ scales them.
ctypedef struct TailSums:
    vec log_total  # log Σ uₖ
    vec log_product  # Σ log uₖ
    vec energy  # Σ normₖ / uₖ, past the first two columns


cdef inline TailSums tail_sums(const PowerLaw* law, vec z_gamma, const vec* norms) noexcept nogil:
    cdef vec gamma = vexp(z_gamma * law.gamma_std + law.gamma_mean), total = splat(1), log_u, u
    cdef TailSums sums
    cdef int k
    sums.log_product = sums.energy = splat(0)
    for k in range(2, law.rank):
        log_u = vmax(-gamma * law.log_index[k - 1], splat(law.floor))
        u = vexp(log_u)
        total += u
        sums.log_product += log_u
        sums.energy += norms[k] / u
    sums.log_total = vlog(total)
    return sums


cdef inline vec log_second_weight(const PowerLaw* law, const TailSums* sums, vec z_tau) noexcept nogil:
    return z_tau * law.tau_std + law.tau_mean - sums.log_total


cdef inline vec tail_density(const FactorMap* m, const TailSums* sums, vec z_tau, vec first, vec second) noexcept nogil:
    """The log density of τ and γ, without γ's prior, given B's squared column norms up to a common scale."""
    cdef vec log_w = log_second_weight(&m.law, sums, z_tau), log_det = sums.log_product + log_w * (m.rank - 1.0)
    cdef vec energy = first + (second + sums.energy) * vexp(-log_w)
    return -(log_det + vlog(energy) * <double>m.rank) * <double>m.size - z_tau * z_tau * 0.5


cdef inline void resample_tail(const FactorMap* m, vec* z, const vec* norms, cvec* b, Stream* stream) noexcept nogil:
    """Metropolis steps on τ and on γ, each about twice its conditional standard deviation, and then a jump.

    The jump swaps the first two columns and the ratio of their weights, with γ from its prior. Either column can
    carry a nearly pure state, and no small step leads from the one mode to the other.
    """
    cdef vec draws[4]
    cdef vec thresholds[3]
    cdef int i
    fill_normal(stream, draws, 4)
    for i in range(3):
        thresholds[i] = vlog(uniform(stream))
    cdef vec tau = z[0] + draws[0] * (1.0 / sqrt(m.size)), gamma = z[1] + draws[1] * (2.5 / m.size)
    cdef TailSums sums = tail_sums(&m.law, z[1], norms), stepped = tail_sums(&m.law, gamma, norms)
    cdef TailSums jumped = tail_sums(&m.law, draws[2], norms)

    cdef vec density = tail_density(m, &sums, z[0], norms[0], norms[1])
    cdef vec proposed = tail_density(m, &sums, tau, norms[0], norms[1]), log_ratio = proposed - density
    z[0] = if_less(thresholds[0], log_ratio, tau, z[0])
    density = if_less(thresholds[0], log_ratio, proposed, density)

    proposed = tail_density(m, &stepped, z[0], norms[0], norms[1])
    log_ratio = proposed - density + (z[1] * z[1] - gamma * gamma) * 0.5
    z[1] = if_less(thresholds[1], log_ratio, gamma, z[1])
    density = if_less(thresholds[1], log_ratio, proposed, density)
    sums.log_total = if_less(thresholds[1], log_ratio, stepped.log_total, sums.log_total)

    tau = (jumped.log_total - m.law.tau_mean - log_second_weight(&m.law, &sums, z[0])) * (1.0 / m.law.tau_std)
    log_ratio = tail_density(m, &jumped, tau, norms[1], norms[0]) - density
    z[0] = if_less(thresholds[2], log_ratio, tau, z[0])
    z[1] = if_less(thresholds[2], log_ratio, draws[2], z[1])
    cdef vec swapped = if_less(thresholds[2], log_ratio, splat(1), splat(0))
    for i in range(m.size):  # a quarter turn swaps them, up to a sign that does not matter
        rotate(&b[i * m.rank], &b[i * m.rank + 1], 1.0 - swapped, cvec(swapped, splat(0)))


cdef inline void resample_scale(const FactorMap* m, Factor* f, cvec* a, Stream* stream) noexcept nogil:
    """Gibbs-sample Y = Tr_out B B†, which is Wishart. For a state, that is B's norm."""
    cdef Whitening* w = &f.channel
    cdef int n = w.size, depth = w.depth, i
    cdef vec factor
    if n == 1:
        factor = vsqrt(random_gamma(stream, depth) * 2.0 / dot(<vec*>a, <vec*>a, 2 * depth))
        for i in range(depth):
            a[i] = scaled(a[i], factor)
        return
    find_inverse_root(w, f.own_b)
    multiply(f.own_q, w.inverse_root, a, n, n, depth)  # A, as it would be if Y were 1
    find_inverse_root(w, f.own_q)
    fill_normal(stream, <vec*>f.own_a, 2 * n * depth)
    multiply(f.own_b, w.inverse_root, f.own_a, n, n, depth)  # its Gram matrix is the new Y
    whiten(w, f.own_a, f.own_b)
    multiply_adjoint(f.square, f.own_a, f.own_b, n, depth, False)  # √Y
    multiply(a, f.square, f.own_q, n, n, depth)


cdef void resample_power_law(const FactorMap* m, Factor* f, vec* z, Stream* stream) noexcept nogil:
    cdef cvec* a = <cvec*>z
    cdef cvec* b = f.own_b
    cdef vec* column = <vec*>f.square  # one number for each column
    cdef int i, k, gap
    tail_forward(&m.law, &f.tail, z + m.tail_at)
    scale_columns(b, a, f.tail.root, m.size, m.rank)
    for k in range(m.rank):
        column[k] = splat(1.0) / (f.tail.root[k] * f.tail.root[k])
    for gap in range(1, min(m.rank, WIDEST_GAP + 1)):
        for k in range(gap, m.rank):
            shuffle_pair(b, m.size, m.rank, k - gap, k, column[k] - column[k - gap], stream)
    for k in range(m.rank):
        column[k] = splat(0)
        for i in range(m.size):
            column[k] += abs2(b[i * m.rank + k])
    resample_tail(m, z + m.tail_at, column, b, stream)
    tail_forward(&m.law, &f.tail, z + m.tail_at)
    for k in range(m.rank):
        column[k] = splat(1.0) / f.tail.root[k]
    scale_columns(a, b, column, m.size, m.rank)
    resample_scale(m, f, a, stream)


cdef void resample_stretch(Whitening* w, Factor* f, cvec* a, Stream* stream) noexcept nogil:
    """Gibbs-sample the part of a normal matrix that whitening removes. Where it is nearly singular, no step fits."""
    whiten(w, f.own_q, a)
    fill_normal(stream, <vec*>f.own_b, 2 * w.size * w.depth)
    whiten(w, f.own_a, f.own_b)
    multiply_adjoint(f.square, f.own_a, f.own_b, w.size, w.depth, False)  # the root of a fresh Gram matrix
    multiply(a, f.square, f.own_q, w.size, w.size, w.depth)


cdef inline void resample_common(
    vec* common, double common_std, vec* parts, double part_std, int count, int stride, vec draw
) noexcept nogil:
    """Gibbs-sample a latent that `count` others are added to, with each of those sums held fixed."""
    cdef double length = sqrt(part_std * part_std + count * common_std * common_std)
    cdef vec along = common[0] * part_std
    cdef int i
    for i in range(count):
        along -= parts[i * stride] * common_std
    cdef vec change = (draw - along * (1 / length)) * (1 / length)
    common[0] += change * part_std
    for i in range(count):
        parts[i * stride] -= change * common_std


cdef void resample_rates(const Decoherence* d, vec* z, Stream* stream) noexcept nogil:
    """Redraw the shared latents, given the rates. Where counts fix a rate, no short step can change them."""
    cdef vec draws[KINDS + 2]
    cdef int kind
    fill_normal(stream, draws, KINDS + 2)
    for kind in range(KINDS):
        resample_common(z + 1 + kind, d.kind_std, z + FIRST_QUBIT + kind, d.own_std, d.qubits, PER_QUBIT, draws[kind])
    resample_common(z + ALL_PAIRS, d.kind_std, z + d.pairs_at, d.pair_std, d.per_pair * d.n_pairs, 1, draws[KINDS])
    resample_common(z, d.shared_std, z + 1, d.kind_std, KINDS + 1, 1, draws[KINDS + 1])


cdef inline void resample_gauge(const FactorMap* m, Factor* f, vec* z, Stream* stream) noexcept nogil:
    if m.tail_at:
        resample_power_law(m, f, z, stream)
    elif m.unitary_at:
        resample_stretch(&f.haar, f, <cvec*>(z + m.unitary_at), stream)
    elif m.inputs > 1:
        resample_stretch(&f.channel, f, <cvec*>z, stream)
    if m.rates_at:
        resample_rates(&m.decoherence, z + m.rates_at, stream)
