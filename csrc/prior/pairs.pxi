# Joint flips of each pair of qubits (see Decoherence in fasttomo/kernels/_factor.py).
# They multiply each Pauli coordinate by a factor, which is a product over the pairs.

cdef enum:
    PER_PAIR = 9  # XX, XY, …, ZZ


ctypedef struct Pair:
    vec odds[PER_PAIR]  # of each flip against none
    vec inverse_total  # 1 / (1 + Σ odds)
    vec factors[16]  # for II, IX, …, ZZ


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


cdef inline void set_pair(Pair* pair, vec log_median, double std, const vec* z, int n_latents) noexcept nogil:
    """From a latent for each flip, or from one for all."""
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


cdef inline void pair_slopes(
    const Pair* pair, const vec* by_log_factors, vec* by_log_odds, int n_latents
) noexcept nogil:
    cdef vec by_factors[16]
    cdef vec by_odds[PER_PAIR]
    cdef vec half[12]
    cdef vec total = splat(0)
    cdef int i
    for i in range(16):
        by_factors[i] = by_log_factors[i] / pair.factors[i]
        total += by_log_factors[i]
    for i in range(4):
        signed_sums_transposed(half + i, 4, by_factors + i, 4)
    for i in range(3):
        signed_sums_transposed(by_odds + 3 * i, 1, half + 4 * i, 1)
    memset(by_log_odds, 0, n_latents * sizeof(vec))
    for i in range(PER_PAIR):
        by_log_odds[i if i < n_latents else 0] += (by_odds[i] - total) * pair.odds[i] * pair.inverse_total


cdef inline int letters_of(Py_ssize_t run, int apart) noexcept nogil:
    """The pair's two letters in a run of Pauli products, which differ only on the qubits after it."""
    return 4 * (run >> 2 * apart & 3) + (run & 3)


cdef void multiply_pairs(const Pair* pair, int qubits, vec* factors) noexcept nogil:
    """The factor of each of the 4ⁿ Pauli products. The pairs come in the order (0, 1), (0, 2), …, (1, 2), …"""
    cdef Py_ssize_t length, run, i
    cdef vec factor
    cdef int first, second
    for i in range(1 << 2 * qubits):
        factors[i] = splat(1)
    for first in range(qubits):
        for second in range(first + 1, qubits):
            length = 1 << 2 * (qubits - 1 - second)
            for run in range(4 << 2 * second):
                factor = pair.factors[letters_of(run, second - first)]
                for i in range(run * length, (run + 1) * length):
                    factors[i] *= factor
            pair += 1


cdef void multiply_pairs_backward(
    const Pair* pair, int qubits, const vec* by_log_factors, vec* by_log_odds, int n_latents
) noexcept nogil:
    cdef vec sums[16]
    cdef vec total
    cdef Py_ssize_t length, run, i
    cdef int first, second
    for first in range(qubits):
        for second in range(first + 1, qubits):
            memset(sums, 0, sizeof(sums))
            length = 1 << 2 * (qubits - 1 - second)
            for run in range(4 << 2 * second):
                total = splat(0)
                for i in range(run * length, (run + 1) * length):
                    total += by_log_factors[i]
                sums[letters_of(run, second - first)] += total
            pair_slopes(pair, sums, by_log_odds, n_latents)
            pair += 1
            by_log_odds += n_latents
