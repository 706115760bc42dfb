# Step sizes that follow the heavier of PowerLaw's first two columns.
#
# Either column can carry a nearly pure state, and the one that does needs far shorter steps. Steps are given for a
# heavier first column. Each particle swaps them at random, with odds that grow as a power of the second column's
# weight. The Metropolis test counts the probability of that choice at both ends, which keeps the move exact.

cdef inline vec order_steps(const FactorMap* m, const Tail* tail, vec* steps, Stream* stream) noexcept nogil:
    """Swap the steps or keep them. Returns the power of √w₂ that gives the odds against that choice."""
    cdef vec power = vlog((steps[2] + 1e-300) / (steps[0] + 1e-300)) * 4.0, u = uniform(stream)
    cdef vec swapped = if_less(vlog(u / (1.0 - u)), power * vlog(tail.root[1]), splat(1), splat(0)), change
    cdef int row, at
    for row in range(m.size):
        for at in range(2 * row * m.rank, 2 * row * m.rank + 2):
            change = (steps[at + 2] - steps[at]) * swapped
            steps[at] += change
            steps[at + 2] -= change
    # With the columns swapped, γ sets the weight of the tail, as τ otherwise does.
    cdef vec least = vmin(steps[m.tail_at], steps[m.tail_at + 1])
    if m.rates_at:  # and τ is no longer noise, so both coordinates of total.pxi change the rates
        least = vmin(least, steps[m.rates_at])
    for at in range(m.tail_at, m.tail_at + 2):
        steps[at] += (least - steps[at]) * swapped
    return power * (1.0 - swapped * 2.0)


cdef inline vec log_order_probability(const Tail* tail, vec power) noexcept nogil:
    return -softplus(power * vlog(tail.root[1]))
