# Noise on qubits, of unknown strength (see Decoherence in fasttomo/kernels/_factor.py).
#
# Its latents are one for all rates, one for each kind of rate, and one for all pairs. Each qubit then has one for each
# kind, and one for the polarisation that it relaxes to. Last, each pair has one, or one for each of its flips.

cdef enum:
    KINDS = 4  # flips by X, Y and Z, and relaxation
    ALL_PAIRS = 1 + KINDS
    FIRST_QUBIT = 2 + KINDS
    PER_QUBIT = KINDS + 1


ctypedef struct Decoherence:
    int qubits  # the last ones
    int n_coordinates
    real log_median
    real shared_std  # of the log rates
    real kind_std
    real own_std
    real steepness  # of the polarisation
    real pair_log_median
    real pair_std
    int n_pairs
    int per_pair  # latents
    int pairs_at  # their first latent


cdef Decoherence read_decoherence(source, int n_coordinates) except *:
    cdef Decoherence d
    if source.qubits > MOST_QUBITS:
        raise OverflowError("too many qubits")
    d.qubits, d.n_coordinates = source.qubits, n_coordinates
    d.log_median, d.shared_std, d.kind_std, d.own_std, d.steepness, d.pair_std = source.LAW
    d.pair_log_median, d.n_pairs = source.pair_log_median, len(source.pairs)
    d.per_pair = source.per_pair
    d.pairs_at = FIRST_QUBIT + PER_QUBIT * d.qubits
    return d


# One qubit's channel: X and Y shrink, and Z becomes keep_z·Z + shift·I.
ctypedef struct QubitNoise:
    vec rates[KINDS]
    vec polarisation
    vec keep_z
    vec shift


# What the forward pass leaves for the backward pass.
ctypedef struct Noises:
    QubitNoise* qubits
    Pair* pairs
    vec* factors  # of the Pauli products
    vec* between  # the coordinates after the factors, and before the shifts


cdef inline Noises new_noises(Arena* arena, const Decoherence* d) noexcept nogil:
    cdef Noises noises
    noises.qubits = <QubitNoise*>take(arena, d.qubits * sizeof(QubitNoise) // sizeof(vec))
    noises.pairs = <Pair*>take(arena, d.n_pairs * sizeof(Pair) // sizeof(vec))
    noises.factors = take(arena, 1 << 2 * d.qubits)
    noises.between = take(arena, d.n_coordinates)
    return noises


cdef inline void set_qubit_noise(
    const Decoherence* d, QubitNoise* noise, const vec* z, int qubit, vec* keeps
) noexcept nogil:
    """`keeps` is set to the factors of I, X, Y and Z."""
    cdef const vec* own = z + FIRST_QUBIT + PER_QUBIT * qubit
    cdef vec* rates = noise.rates
    cdef int kind
    for kind in range(KINDS):
        rates[kind] = vexp(z[0] * d.shared_std + z[1 + kind] * d.kind_std + own[kind] * d.own_std + d.log_median)
    cdef vec longitudinal = rates[0] + rates[1] + rates[3]
    noise.polarisation = splat(2.0) / (vexp(own[KINDS] * splat(-2 * d.steepness)) + 1.0) - 1.0
    keeps[0] = splat(1)
    keeps[1] = vexp((rates[1] + rates[2]) * splat(-2.0) - rates[3])
    keeps[2] = vexp((rates[0] + rates[2]) * splat(-2.0) - rates[3])
    keeps[3] = noise.keep_z = vexp(longitudinal * splat(-2.0))
    noise.shift = (1.0 - noise.keep_z) * noise.polarisation * rates[3] / longitudinal


cdef always_inline_void add_letter(
    const Decoherence* d, int qubit, vec* x, int target, int source, vec factor
) noexcept nogil:
    """Add a multiple of the coordinates with one letter on this qubit to those with another."""
    cdef Py_ssize_t n = 1 << 2 * (d.qubits - 1 - qubit), k, i
    for k in range(d.n_coordinates // 4):
        i = 4 * k - 3 * (k & n - 1)
        x[i + target * n] += x[i + source * n] * factor


cdef void decohere(const Decoherence* d, Noises* noises, const vec* z, vec* x) noexcept nogil:
    """Apply the noise of the latents at `z` to the coordinates, in place."""
    cdef vec keeps[4 * MOST_QUBITS]
    cdef vec log_median = z[0] * d.shared_std + z[ALL_PAIRS] * d.kind_std + d.pair_log_median
    cdef const vec* factors = noises.factors
    cdef vec* between = noises.between
    cdef Py_ssize_t last = (1 << 2 * d.qubits) - 1, i
    cdef int qubit
    for i in range(d.n_pairs):
        set_pair(noises.pairs + i, log_median, d.pair_std, z + d.pairs_at + d.per_pair * i, d.per_pair)
    for qubit in range(d.qubits):
        set_qubit_noise(d, noises.qubits + qubit, z, qubit, keeps + 4 * qubit)
    expand_factors(noises.pairs, d.qubits, keeps, noises.factors)
    for i in range(d.n_coordinates):
        x[i] = between[i] = x[i] * factors[i & last]
    for qubit in range(d.qubits):
        add_letter(d, qubit, x, 3, 0, noises.qubits[qubit].shift)


cdef inline vec shift_slope(const Decoherence* d, int qubit, const vec* x, const vec* x_bar) noexcept nogil:
    """The qubits' shifts commute, so each can be treated as if it came first."""
    cdef Py_ssize_t n = 1 << 2 * (d.qubits - 1 - qubit), k, i
    cdef vec total = splat(0)
    for k in range(d.n_coordinates // 4):
        i = 4 * k - 3 * (k & n - 1)
        total += x_bar[i + 3 * n] * x[i]
    return total


cdef inline void qubit_slopes(const QubitNoise* noise, const vec* by_log_keeps, vec by_shift, vec* out) noexcept nogil:
    """The gradient by a qubit's log rates, and by its polarisation."""
    cdef vec by_log_x = by_log_keeps[1], by_log_y = by_log_keeps[2], by_log_z = by_log_keeps[3]
    cdef const vec* rates = &noise.rates[0]
    cdef vec inverse = splat(1.0) / (rates[0] + rates[1] + rates[3])
    cdef vec relaxed = (1.0 - noise.keep_z) * inverse
    cdef vec shift_per_rate = (noise.keep_z * noise.polarisation * rates[3] * 2.0 - noise.shift) * inverse
    cdef vec by_longitudinal = by_shift * shift_per_rate - by_log_z * 2.0
    out[0] = rates[0] * (by_longitudinal - by_log_y * 2.0)
    out[1] = rates[1] * (by_longitudinal - by_log_x * 2.0)
    out[2] = rates[2] * (by_log_x + by_log_y) * splat(-2.0)
    out[3] = rates[3] * (by_longitudinal - by_log_x - by_log_y + by_shift * relaxed * noise.polarisation)
    out[KINDS] = by_shift * relaxed * rates[3]


cdef inline void factors_backward(const Decoherence* d, Noises* noises, vec* x_bar, vec* by_log_keeps) noexcept nogil:
    cdef const vec* factors = noises.factors
    cdef vec* by_log_factors = noises.between
    cdef Py_ssize_t products = 1 << 2 * d.qubits, i
    for i in range(d.n_coordinates):
        by_log_factors[i] *= x_bar[i]
        x_bar[i] *= factors[i & products - 1]
    for i in range(products, d.n_coordinates):  # a channel's inputs share them
        by_log_factors[i & products - 1] += by_log_factors[i]
    gather_slopes(noises.pairs, d.qubits, by_log_factors, by_log_keeps)


cdef void decohere_backward(const Decoherence* d, Noises* noises, vec* x_bar, vec factor, vec* z_bar) noexcept nogil:
    """`x_bar` turns from the gradient by the output into that by the input. z_bar gets `factor` times its own."""
    cdef vec by_shifts[MOST_QUBITS]
    cdef vec by_log_keeps[4 * MOST_QUBITS]
    cdef const QubitNoise* noise
    cdef vec total = splat(0)
    cdef vec* own = z_bar + d.pairs_at
    cdef int qubit, kind, i
    for qubit in range(d.qubits):
        add_letter(d, qubit, x_bar, 0, 3, noises.qubits[qubit].shift)
    for qubit in range(d.qubits):
        by_shifts[qubit] = shift_slope(d, qubit, noises.between, x_bar)
    factors_backward(d, noises, x_bar, by_log_keeps)
    for i in range(d.n_pairs):
        pair_slopes(noises.pairs + i, own + d.per_pair * i, d.per_pair)
    for i in range(d.per_pair * d.n_pairs):
        total += own[i]
        own[i] *= factor * d.pair_std
    memset(z_bar, 0, FIRST_QUBIT * sizeof(vec))
    z_bar[0] = total * factor * d.shared_std
    z_bar[ALL_PAIRS] = total * factor * d.kind_std
    for qubit in range(d.qubits):
        own, noise = z_bar + FIRST_QUBIT + PER_QUBIT * qubit, noises.qubits + qubit
        qubit_slopes(noise, by_log_keeps + 4 * qubit, by_shifts[qubit], own)
        for kind in range(KINDS):
            z_bar[0] += own[kind] * factor * d.shared_std
            z_bar[1 + kind] += own[kind] * factor * d.kind_std
            own[kind] *= factor * d.own_std
        own[KINDS] *= factor * (1.0 - noise.polarisation * noise.polarisation) * d.steepness
