# Joint flips of each pair of qubits (see Decoherence in fasttomo/kernels/_factor.py).
# They multiply each Pauli coordinate by a factor, which is a product over the pairs.

cdef enum:
    PER_PAIR = 9  # XX, XY, …, ZZ
    MOST_QUBITS = 12


ctypedef struct Pair:
    vec odds[PER_PAIR]  # of each flip against none
    vec inverse_total  # 1 / (1 + Σ odds)
    vec factors[16]  # for II, IX, …, ZZ
    vec by_log_factors[16]


cdef always_inline_void signed_sums(vec* out, int out_stride, const vec* v, int stride) noexcept nogil:
    """For I, X, Y and Z, the sum of the values of X, Y and Z, each with a minus sign if the two anticommute."""
    cdef vec total = v[0] + v[stride] + v[2 * stride]
    cdef int letter
    out[0] = total
    for letter in range(3):
        out[(1 + letter) * out_stride] = v[letter * stride] * 2.0 - total


cdef always_inline_void signed_sums_transposed(vec* out, int out_stride, const vec* v, int stride) noexcept nogil:
    cdef vec common = v[0] - v[stride] - v[2 * stride] - v[3 * stride]
    cdef int letter
    for letter in range(3):
        out[letter * out_stride] = v[(1 + letter) * stride] * 2.0 + common


cdef inline void set_pair(Pair* pair, vec log_median, real std, const vec* z, int n_latents) noexcept nogil:
    """Set a pair's odds and factors, from a latent for each flip or from one for all."""
    cdef vec half[12]
    cdef int i
    for i in range(PER_PAIR):
        pair.odds[i] = vexp(z[i] * std + log_median) if i < n_latents else pair.odds[0]
    for i in range(3):
        signed_sums(half + 4 * i, 1, pair.odds + 3 * i, 1)
    for i in range(4):
        signed_sums(pair.factors + i, 4, half + i, 4)
    pair.inverse_total = splat(1.0) / (pair.factors[0] + 1.0)
    for i in range(16):
        pair.factors[i] = (pair.factors[i] + 1.0) * pair.inverse_total
        pair.by_log_factors[i] = splat(0)


cdef inline void pair_slopes(const Pair* pair, vec* by_log_odds, int n_latents) noexcept nogil:
    cdef vec by_factors[16]
    cdef vec by_odds[PER_PAIR]
    cdef vec half[12]
    cdef vec total = splat(0)
    cdef int i
    for i in range(16):
        by_factors[i] = pair.by_log_factors[i] / pair.factors[i]
        total += pair.by_log_factors[i]
    for i in range(4):
        signed_sums_transposed(half + i, 4, by_factors + i, 4)
    for i in range(3):
        signed_sums_transposed(by_odds + 3 * i, 1, half + 4 * i, 1)
    memset(by_log_odds, 0, n_latents * sizeof(vec))
    for i in range(PER_PAIR):
        by_log_odds[i if i < n_latents else 0] += (by_odds[i] - total) * pair.odds[i] * pair.inverse_total


cdef void expand_factors(const Pair* pairs, int qubits, const vec* singles, vec* factors) noexcept nogil:
    """The factor of each of the 4ⁿ Pauli products: that of each qubit's letter in `singles`, times each pair's.

    The pairs come in the order (0, 1), (0, 2), …, (1, 2), … Once the first qubit's letter is fixed, its pairs are
    factors of single qubits. That leaves the same problem, with one qubit fewer.
    """
    cdef vec rest[4 * MOST_QUBITS]
    cdef Py_ssize_t letter, other, k
    if qubits == 1:
        memcpy(factors, singles, 4 * sizeof(vec))
        return
    if qubits == 2:
        for k in range(16):
            factors[k] = singles[k // 4] * singles[4 + k % 4] * pairs.factors[k]
        return
    for letter in range(4):
        for other in range(qubits - 1):
            for k in range(4):
                rest[4 * other + k] = singles[4 + 4 * other + k] * pairs[other].factors[4 * letter + k]
        for k in range(4):
            rest[k] *= singles[letter]
        expand_factors(pairs + qubits - 1, qubits - 1, rest, factors + (letter << 2 * (qubits - 1)))


cdef void gather_slopes(Pair* pairs, int qubits, const vec* by_log_factors, vec* singles) noexcept nogil:
    """The backward pass, in logarithms. It sets the gradient by `singles`, and adds to each pair's."""
    cdef vec rest[4 * MOST_QUBITS]
    cdef const vec* by = by_log_factors
    cdef Py_ssize_t letter, other, k
    if qubits == 1:
        memcpy(singles, by, 4 * sizeof(vec))
        return
    if qubits == 2:
        for k in range(4):
            singles[k] = (by[4 * k] + by[4 * k + 1]) + (by[4 * k + 2] + by[4 * k + 3])
            singles[4 + k] = (by[k] + by[4 + k]) + (by[8 + k] + by[12 + k])
        for k in range(16):
            pairs.by_log_factors[k] += by[k]
        return
    for letter in range(4):
        gather_slopes(pairs + qubits - 1, qubits - 1, by + (letter << 2 * (qubits - 1)), rest)
        singles[letter] = (rest[0] + rest[1]) + (rest[2] + rest[3])
        for other in range(qubits - 1):
            for k in range(4):
                pairs[other].by_log_factors[4 * letter + k] += rest[4 * other + k]
        for k in range(4 * (qubits - 1)):
            singles[4 + k] = singles[4 + k] + rest[k] if letter else rest[k]
