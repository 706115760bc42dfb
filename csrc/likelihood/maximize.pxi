# The latents of greatest likelihood, by L-BFGS (Nocedal and Wright, Numerical Optimization, Algorithms 7.4 and 7.5).
#
# There is one point, so every lane holds the same numbers, and the search itself works on plain doubles.

cdef enum:
    PAIRS = 6  # of steps and changes of the gradient, from which the curvature is estimated
    MOST_RETREATS = 30  # backtracks of one step, after which any gain is lost in rounding

# The most that a latent changes in one step. A longer step can go to where a rate or a weight is nearly zero,
# and has no gradient.
cdef double MOST_CHANGE = 0.25


ctypedef struct Curvature:
    Py_ssize_t length  # of each vector
    double* steps  # (PAIRS, length)
    double* changes  # (PAIRS, length): how far the gradient fell over each step
    double products[PAIRS]  # of each step with its change
    double scale  # the inverse curvature along the latest step
    int count  # of all pairs so far


cdef inline double inner(const double* a, const double* b, Py_ssize_t n) noexcept nogil:
    cdef vec total = splat(0)
    cdef Py_ssize_t block, i
    for block in range(pieces(n, LANES)):
        i = block * LANES
        total += first_lanes(load(a + i, n - i) * load(b + i, n - i), n - i)
    return lane_sum(total)


cdef inline void add_multiple(double* total, const double* term, double factor, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        total[i] += factor * term[i]


cdef void newton_step(const Curvature* c, const double* slope, double* step) noexcept nogil:
    """The gradient times the estimated inverse curvature."""
    cdef double weights[PAIRS]
    cdef Py_ssize_t n = c.length, i, k
    cdef int oldest = max(c.count - PAIRS, 0), pair
    memcpy(step, slope, n * sizeof(double))
    for pair in range(c.count - 1, oldest - 1, -1):
        k = pair % PAIRS
        weights[k] = inner(c.steps + k * n, step, n) / c.products[k]
        add_multiple(step, c.changes + k * n, -weights[k], n)
    for i in range(n):
        step[i] *= c.scale
    for pair in range(oldest, c.count):
        k = pair % PAIRS
        add_multiple(step, c.steps + k * n, weights[k] - inner(c.changes + k * n, step, n) / c.products[k], n)


cdef void remember(Curvature* c, const double* step, const double* change) noexcept nogil:
    cdef Py_ssize_t n = c.length, k = c.count % PAIRS
    cdef double product = inner(step, change, n)
    if not product > 0:  # the likelihood curves upwards here, so a longer step will gain more
        c.scale *= 2
        return
    memcpy(c.steps + k * n, step, n * sizeof(double))
    memcpy(c.changes + k * n, change, n * sizeof(double))
    c.products[k] = product
    c.scale = product / inner(change, change, n)
    c.count += 1


cdef double step_uphill(const Target* t, Walker* w, const double* z, double* step, double value) noexcept nogil:
    """Shorten the step until it gains. Returns log L at its end, or `value` if no length gains."""
    cdef double reached, largest = MOST_CHANGE
    cdef Py_ssize_t _retreat, i
    for i in range(t.n_latents):
        largest = max(largest, step[i], -step[i])
    for i in range(t.n_latents):
        step[i] *= MOST_CHANGE / largest
    for _retreat in range(MOST_RETREATS):
        for i in range(t.n_latents):
            w.z[i] = splat(z[i] + step[i])
        factor_forward(&t.prior, &w.factor, w.z, w.x)
        reached = lane_max(value_at(t, w))
        if reached > value:
            pull_back(t, w)
            return reached
        for i in range(t.n_latents):
            step[i] *= 0.25
    return value


def maximize(
    source, double[::1] z, const double[::1] is_free, double tolerance, int window, int most_steps, double goal,
    unsigned char[::1] stop, int threads,
):
    """Move `z` uphill in place, to `goal` or to the maximum. Returns log L, and whether the steps were enough."""
    cdef Target target
    read_target(&target, source, None, True, None)
    cdef Scratch scratch = Scratch(1, walker_size(&target))
    cdef Arena arena = scratch.arena(0)
    cdef Walker w = new_walker(&arena, &target)
    cdef Py_ssize_t n = z.shape[0], i
    cdef double[:, ::1] memory = np.empty((2 * PAIRS + 3, n))
    cdef double[::1] values = np.empty(most_steps + 1)
    cdef double* slope = &memory[0, 0]
    cdef double* step = &memory[1, 0]
    cdef double* change = &memory[2, 0]
    cdef volatile unsigned char* is_stopped = &stop[0]
    cdef Curvature curvature
    cdef int taken = 0
    curvature.length, curvature.count = n, 0
    curvature.steps, curvature.changes = &memory[3, 0], &memory[3 + PAIRS, 0]
    with nogil:
        for i in range(n):
            w.z[i] = splat(z[i])
        differentiate(&target, &w)
        values[0] = lane_max(value_at(&target, &w))
        for i in range(n):
            slope[i] = lane_max(w.z_bar[i]) * is_free[i]
        curvature.scale = 0.5 * sqrt(inner(&z[0], &z[0], n) / (inner(slope, slope, n) + 1e-6))
        while taken < most_steps and values[taken] < goal and not is_stopped[0]:
            newton_step(&curvature, slope, step)
            values[taken + 1] = step_uphill(&target, &w, &z[0], step, values[taken])
            if values[taken + 1] == values[taken]:
                break
            for i in range(n):
                z[i] += step[i]
                change[i] = slope[i]
                slope[i] = lane_max(w.z_bar[i]) * is_free[i]
                change[i] -= slope[i]
            remember(&curvature, step, change)
            taken += 1
            if taken >= window and values[taken] - values[taken - window] < tolerance:
                break
    return values[taken], taken < most_steps
