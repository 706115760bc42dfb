# Trajectories that keep the total noise steady.
#
# Counts fix the sum of the rates of noise and the tail's weight τ far better than any of its terms. In the latents that
# sum is a thin, curved ridge. So two latents are exchanged for others, by a map that keeps volumes: the one that scales
# all rates for the logarithm of the sum, and τ's for the log odds of τ against the rates. The rest then change only
# the shares. Each new coordinate is divided by its latent's standard deviation.
# Without a tail, the sum is that of the rates.

ctypedef struct Total:
    vec log_sum
    vec log_odds
    vec tail_share
    vec* slopes  # of the logarithm of the rates' sum, by each of their latents but the first


cdef vec log_sum_of_rates(const Decoherence* d, const vec* z, vec* slopes) noexcept nogil:
    """The log of the rates' sum, were their first latent 0."""
    cdef vec common, rate, total = splat(0), inverse
    cdef int end = d.pairs_at + d.per_pair * d.n_pairs, kind, qubit, i
    for kind in range(KINDS):
        common = z[1 + kind] * d.kind_std + d.log_median
        slopes[1 + kind] = splat(0)
        for qubit in range(d.qubits):
            i = FIRST_QUBIT + PER_QUBIT * qubit + kind
            rate = vexp(z[i] * d.own_std + common)
            slopes[i] = rate * d.own_std
            slopes[1 + kind] += rate
    for qubit in range(d.qubits):
        slopes[FIRST_QUBIT + PER_QUBIT * qubit + KINDS] = splat(0)
    common = z[ALL_PAIRS] * d.kind_std + d.pair_log_median
    slopes[ALL_PAIRS] = splat(0)
    for i in range(d.pairs_at, end):
        rate = vexp(z[i] * d.pair_std + common) * splat(PER_PAIR // d.per_pair)
        slopes[i] = rate * d.pair_std
        slopes[ALL_PAIRS] += rate
    for i in range(1, FIRST_QUBIT):
        total += slopes[i]
        slopes[i] *= d.kind_std
    inverse = splat(1.0) / total
    for i in range(1, end):
        slopes[i] *= inverse
    return vlog(total)


cdef inline vec softplus(vec x) noexcept nogil:
    return vmax(x, splat(0)) + vlog(vexp(-vabs(x)) + 1.0)


cdef void find_total(const FactorMap* m, Total* total, const vec* z) noexcept nogil:
    """Set the new coordinates from the latents."""
    cdef const Decoherence* d = &m.decoherence
    total.log_sum = z[m.rates_at] * d.shared_std + log_sum_of_rates(d, z + m.rates_at, total.slopes)
    total.log_odds = total.tail_share = splat(0)
    if m.tail_at:
        total.log_odds = z[m.tail_at] * m.law.tau_std + m.law.tau_mean - total.log_sum
        total.tail_share = vexp(-softplus(-total.log_odds))
        total.log_sum += softplus(total.log_odds)


cdef void drift_total(const FactorMap* m, Total* total, vec* z, const vec* steps, const vec* momentum) noexcept nogil:
    """Move the new coordinates, and set their two latents. The other latents must have moved already."""
    cdef const Decoherence* d = &m.decoherence
    total.log_sum += steps[m.rates_at] * momentum[m.rates_at] * d.shared_std
    cdef vec log_rates = total.log_sum
    if m.tail_at:
        total.log_odds += steps[m.tail_at] * momentum[m.tail_at] * m.law.tau_std
        log_rates -= softplus(total.log_odds)
        total.tail_share = vexp(log_rates + total.log_odds - total.log_sum)
        z[m.tail_at] = (log_rates + total.log_odds - m.law.tau_mean) / splat(m.law.tau_std)
    z[m.rates_at] = (log_rates - log_sum_of_rates(d, z + m.rates_at, total.slopes)) / splat(d.shared_std)


cdef void pull_to_total(const FactorMap* m, const Total* total, vec* force) noexcept nogil:
    """Convert the force on the latents to that on the new coordinates, in place."""
    cdef const Decoherence* d = &m.decoherence
    cdef vec on_rates = force[m.rates_at] / splat(d.shared_std), on_tail
    cdef int i
    for i in range(1, d.pairs_at + d.per_pair * d.n_pairs):
        force[m.rates_at + i] -= on_rates * total.slopes[i]
    if m.tail_at:
        on_tail = force[m.tail_at] / splat(m.law.tau_std)
        force[m.rates_at] = (on_rates + on_tail) * d.shared_std
        force[m.tail_at] = (on_tail - (on_rates + on_tail) * total.tail_share) * m.law.tau_std
