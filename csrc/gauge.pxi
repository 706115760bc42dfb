# Updates of PowerLaw's latents that hold the state fixed, and so need no likelihood.
#
# Many latents give the same state: B = A √w may be multiplied by a unitary on the right, rescaled on its input
# factor, or explained by other weights w. Hamiltonian steps are as short as the data demand, and would take
# thousands of moves to cross these directions. Here each is sampled from the prior, given the state.

cdef enum:
    WIDEST_GAP = 2  # columns further apart differ so much in weight that they hardly mix


cdef inline void shuffle_pair(cvec* b, int rows, int rank, int j, int k, vec contrast, Stream* stream) noexcept nogil:
    """Gibbs-sample the unitary that mixes columns j and k. `contrast` is 1/wₖ − 1/wⱼ.

    The Bloch vector of the columns' Gram matrix has a von Mises-Fisher distribution about the z axis.
    """
    cdef vec first = splat(0), second = splat(0), u, kappa, width, near, cosine
    cdef cvec overlap = complex_zero(), sine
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
        rotate(&b[i * rank + j], &b[i * rank + k], upright.cosine, upright.sine)
        rotate(&b[i * rank + j], &b[i * rank + k], cosine, sine)


cdef inline vec tail_density(const FactorMap* m, Tail* tail, const vec* z, const vec* norms) noexcept nogil:
    """The log density of the two latents at `z`, given B's squared column norms up to a common scale."""
    cdef vec log_det = splat(0), energy = splat(0)
    cdef int k
    tail_forward(&m.law, tail, z)
    for k in range(m.rank):
        log_det += tail.log_w[k]
        energy += norms[k] / (tail.root[k] * tail.root[k])
    return -(log_det + vlog(energy) * <double>m.rank) * <double>m.size - dot(z, z, 2) * 0.5


cdef inline void resample_tail(const FactorMap* m, Tail* tail, vec* z, const vec* norms, Stream* stream) noexcept nogil:
    """Metropolis steps on τ and on γ, each about twice its conditional deviation."""
    cdef vec density = tail_density(m, tail, z, norms), proposed, threshold, former
    cdef vec steps[2]
    cdef int i
    fill_normal(stream, steps, 2)
    steps[0] *= 1.0 / sqrt(m.size)
    steps[1] *= 2.5 / m.size
    for i in range(2):
        former = z[i]
        z[i] += steps[i]
        proposed = tail_density(m, tail, z, norms)
        threshold = density + vlog(uniform(stream))
        z[i] = if_less(threshold, proposed, z[i], former)
        density = if_less(threshold, proposed, proposed, density)


cdef inline void swap_leader(
    const FactorMap* m, Tail* tail, vec* z, vec* norms, cvec* b, Stream* stream
) noexcept nogil:
    """A Metropolis jump that swaps the first two columns and the ratio of their weights, with γ from its prior.

    Either column can carry a nearly pure state, and no small step leads from the one mode to the other.
    """
    cdef vec density = tail_density(m, tail, z, norms) + z[1] * z[1] * 0.5, ratio = tail.log_w[1], proposed, threshold
    cdef vec jumped[2]
    cdef int i
    fill_normal(stream, jumped, 2)
    tail_forward(&m.law, tail, jumped)
    jumped[0] -= (ratio + tail.log_w[1]) * (1.0 / m.law.tau_spread)
    norms[0], norms[1] = norms[1], norms[0]
    proposed = tail_density(m, tail, jumped, norms) + jumped[1] * jumped[1] * 0.5
    threshold = density + vlog(uniform(stream))
    for i in range(2):
        z[i] = if_less(threshold, proposed, jumped[i], z[i])
    cdef vec swapped = if_less(threshold, proposed, splat(1), splat(0))
    for i in range(m.size):  # a quarter turn swaps them, up to a sign that does not matter
        rotate(&b[i * m.rank], &b[i * m.rank + 1], 1.0 - swapped, cvec(swapped, splat(0)))


cdef inline void resample_scale(const FactorMap* m, Factor* f, cvec* a, Stream* stream) noexcept nogil:
    """Gibbs-sample Y = Tr_out B B†, which is Wishart. For a state, that is B's norm."""
    cdef Whitening* w = &f.channel
    cdef int n = w.size, depth = w.depth, i
    cdef vec factor
    if n == 1:
        fill_normal(stream, <vec*>f.own_b, 2 * depth)
        factor = vsqrt(dot(<vec*>f.own_b, <vec*>f.own_b, 2 * depth) / dot(<vec*>a, <vec*>a, 2 * depth))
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


cdef void resample_gauge(const FactorMap* m, Factor* f, vec* z, Stream* stream) noexcept nogil:
    cdef cvec* a = <cvec*>z
    cdef cvec* b = f.own_b
    cdef vec* column = f.packed  # one number for each column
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
    resample_tail(m, &f.tail, z + m.tail_at, column, stream)
    swap_leader(m, &f.tail, z + m.tail_at, column, b, stream)
    tail_forward(&m.law, &f.tail, z + m.tail_at)
    for k in range(m.rank):
        column[k] = splat(1.0) / f.tail.root[k]
    scale_columns(a, b, column, m.size, m.rank)
    resample_scale(m, f, a, stream)
