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
    double log_median
    double shared_std  # of the log rates
    double kind_std
    double own_std
    double steepness  # of the polarisation
    double pair_log_median
    double pair_std
    int n_pairs
    int per_pair  # latents
    int pairs_at  # their first latent


cdef Decoherence read_decoherence(source, int n_coordinates) except *:
    cdef Decoherence d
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
    vec keep_x
    vec keep_y
    vec keep_z
    vec shift


# What the forward pass leaves for the backward pass.
ctypedef struct Noises:
    QubitNoise* qubits
    Pair* pairs
    vec* factors  # of the Pauli products, from all pairs
    vec* by_log_factors
    vec* between  # the coordinates after the pairs' noise, and before the qubits'


cdef inline Noises new_noises(Arena* arena, const Decoherence* d) noexcept nogil:
    cdef Py_ssize_t products = 1 << 2 * d.qubits if d.n_pairs else 0
    cdef Noises noises
    noises.qubits = <QubitNoise*>take(arena, d.qubits * sizeof(QubitNoise) // sizeof(vec))
    noises.pairs = <Pair*>take(arena, d.n_pairs * sizeof(Pair) // sizeof(vec))
    noises.factors = take(arena, products)
    noises.by_log_factors = take(arena, products)
    noises.between = take(arena, d.n_coordinates if d.n_pairs else 0)
    return noises


cdef inline void set_qubit_noise(const Decoherence* d, QubitNoise* noise, const vec* z, int qubit) noexcept nogil:
    cdef const vec* own = z + FIRST_QUBIT + PER_QUBIT * qubit
    cdef vec* rates = noise.rates
    cdef int kind
    for kind in range(KINDS):
        rates[kind] = vexp(z[0] * d.shared_std + z[1 + kind] * d.kind_std + own[kind] * d.own_std + d.log_median)
    cdef vec longitudinal = rates[0] + rates[1] + rates[3]
    noise.polarisation = splat(2.0) / (vexp(own[KINDS] * (-2 * d.steepness)) + 1.0) - 1.0
    noise.keep_x = vexp((rates[1] + rates[2]) * -2.0 - rates[3])
    noise.keep_y = vexp((rates[0] + rates[2]) * -2.0 - rates[3])
    noise.keep_z = vexp(longitudinal * -2.0)
    noise.shift = (1.0 - noise.keep_z) * noise.polarisation * rates[3] / longitudinal


cdef void flip_pairs(const Decoherence* d, Noises* noises, const vec* z, vec* x) noexcept nogil:
    cdef vec log_median = z[0] * d.shared_std + z[ALL_PAIRS] * d.kind_std + d.pair_log_median
    cdef Py_ssize_t last = (1 << 2 * d.qubits) - 1, i
    for i in range(d.n_pairs):
        set_pair(noises.pairs + i, log_median, d.pair_std, z + d.pairs_at + d.per_pair * i, d.per_pair)
    multiply_pairs(noises.pairs, d.qubits, noises.factors)
    for i in range(d.n_coordinates):
        x[i] *= noises.factors[i & last]
        noises.between[i] = x[i]


cdef void flip_pairs_backward(const Decoherence* d, Noises* noises, vec* x_bar, vec factor, vec* z_bar) noexcept nogil:
    cdef Py_ssize_t last = (1 << 2 * d.qubits) - 1, i
    cdef vec* by_log_factors = noises.by_log_factors
    cdef vec* own = z_bar + d.pairs_at
    cdef vec total = splat(0)
    memset(by_log_factors, 0, (last + 1) * sizeof(vec))
    for i in range(d.n_coordinates):
        by_log_factors[i & last] += x_bar[i] * noises.between[i]
        x_bar[i] *= noises.factors[i & last]
    multiply_pairs_backward(noises.pairs, d.qubits, by_log_factors, own, d.per_pair)
    for i in range(d.per_pair * d.n_pairs):
        total += own[i]
        own[i] *= factor * d.pair_std
    z_bar[0] += total * factor * d.shared_std
    z_bar[ALL_PAIRS] = total * factor * d.kind_std


cdef void decohere(const Decoherence* d, Noises* noises, const vec* z, vec* x) noexcept nogil:
    """Apply the noise of the latents at `z` to the coordinates, in place."""
    cdef QubitNoise noise
    cdef Py_ssize_t n, group, i
    cdef vec* y
    cdef int qubit
    if d.n_pairs:
        flip_pairs(d, noises, z, x)
    for qubit in range(d.qubits):
        set_qubit_noise(d, noises.qubits + qubit, z, qubit)
        noise = noises.qubits[qubit]
        n = 1 << 2 * (d.qubits - 1 - qubit)
        for group in range(d.n_coordinates // (4 * n)):
            y = x + 4 * n * group
            for i in range(n):
                y[n + i] *= noise.keep_x
                y[2 * n + i] *= noise.keep_y
                y[3 * n + i] = y[3 * n + i] * noise.keep_z + y[i] * noise.shift


cdef inline void qubit_slopes(
    const Decoherence* d, const QubitNoise* noise, int qubit, const vec* x, const vec* x_bar, vec* slopes
) noexcept nogil:
    """The gradient by a qubit's log rates, and by its polarisation.

    The qubits' channels commute, so each can be taken for the last. Only the final coordinates are then needed.
    """
    cdef Py_ssize_t n = 1 << 2 * (d.qubits - 1 - qubit), group, i
    cdef vec by_log_x = splat(0), by_log_y = splat(0), by_log_z = splat(0), by_shift = splat(0)
    cdef const vec* rates = &noise.rates[0]
    for group in range(d.n_coordinates // (4 * n)):
        for i in range(4 * n * group, 4 * n * group + n):
            by_log_x += x_bar[n + i] * x[n + i]
            by_log_y += x_bar[2 * n + i] * x[2 * n + i]
            by_log_z += x_bar[3 * n + i] * x[3 * n + i]
            by_shift += x_bar[3 * n + i] * x[i]
    by_log_z -= by_shift * noise.shift
    cdef vec inverse = splat(1.0) / (rates[0] + rates[1] + rates[3])
    cdef vec relaxed = (1.0 - noise.keep_z) * inverse
    cdef vec shift_slope = (noise.keep_z * noise.polarisation * rates[3] * 2.0 - noise.shift) * inverse
    cdef vec by_longitudinal = by_shift * shift_slope - by_log_z * 2.0
    slopes[0] = rates[0] * (by_longitudinal - by_log_y * 2.0)
    slopes[1] = rates[1] * (by_longitudinal - by_log_x * 2.0)
    slopes[2] = rates[2] * (by_log_x + by_log_y) * -2.0
    slopes[3] = rates[3] * (by_longitudinal - by_log_x - by_log_y + by_shift * relaxed * noise.polarisation)
    slopes[KINDS] = by_shift * relaxed * rates[3]


cdef void decohere_backward(
    const Decoherence* d, Noises* noises, const vec* x, vec* x_bar, vec factor, vec* z_bar
) noexcept nogil:
    """`x_bar` turns from the gradient by the output `x` into that by the input. z_bar gets `factor` times its own."""
    cdef QubitNoise noise
    cdef Py_ssize_t n, group, i
    cdef vec* own
    cdef vec* y
    cdef int qubit, kind
    memset(z_bar, 0, FIRST_QUBIT * sizeof(vec))
    for qubit in range(d.qubits):
        own = z_bar + FIRST_QUBIT + PER_QUBIT * qubit
        noise = noises.qubits[qubit]
        qubit_slopes(d, &noise, qubit, x, x_bar, own)
        for kind in range(KINDS):
            z_bar[0] += own[kind] * factor * d.shared_std
            z_bar[1 + kind] += own[kind] * factor * d.kind_std
            own[kind] *= factor * d.own_std
        own[KINDS] *= factor * (1.0 - noise.polarisation * noise.polarisation) * d.steepness
    for qubit in range(d.qubits):
        noise = noises.qubits[qubit]
        n = 1 << 2 * (d.qubits - 1 - qubit)
        for group in range(d.n_coordinates // (4 * n)):
            y = x_bar + 4 * n * group
            for i in range(n):
                y[i] += y[3 * n + i] * noise.shift
                y[n + i] *= noise.keep_x
                y[2 * n + i] *= noise.keep_y
                y[3 * n + i] *= noise.keep_z
    if d.n_pairs:
        flip_pairs_backward(d, noises, x_bar, factor, z_bar)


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
    """Draw the shared latents anew, given the rates. Where counts fix a rate, no short step can change them."""
    cdef vec draws[KINDS + 2]
    cdef int kind
    fill_normal(stream, draws, KINDS + 2)
    for kind in range(KINDS):
        resample_common(z + 1 + kind, d.kind_std, z + FIRST_QUBIT + kind, d.own_std, d.qubits, PER_QUBIT, draws[kind])
    resample_common(z + ALL_PAIRS, d.kind_std, z + d.pairs_at, d.pair_std, d.per_pair * d.n_pairs, 1, draws[KINDS])
    resample_common(z, d.shared_std, z + 1, d.kind_std, KINDS + 1, 1, draws[KINDS + 1])
