# The ensemble filter's update. Each factor of the likelihood depends on one probability y. The particles' values of
# y are mapped affinely onto their weighted mean and variance, and every row follows by linear regression on y.
#
# fasttomo/kernels/_tracking.py describes the factors. Sums run over whole rows, and threads take whole rows.

cdef enum:
    MAX_TRIALS = 2000  # at the stages of one factor; a count that needs more is out of the cloud's reach


ctypedef struct Probabilities:  # y = mean + scale·offsets
    Py_ssize_t n
    vec* offsets
    vec* log_likelihood
    double variance  # of the offsets
    double mean
    double scale


ctypedef struct Evidence:
    double log
    double variance


ctypedef struct Moving:  # the particles are rows + slopes ⊗ moves, so that each factor takes one pass over them
    double* rows
    Py_ssize_t count
    Py_ssize_t n
    double* slopes
    vec* moves


cdef inline void combine_rows(
    vec* out, const Moving* x, const Py_ssize_t* columns, const double* values, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t block, j, n = x.n
    cdef const double* row
    cdef double value = 0
    for j in range(count):
        value += values[j] * x.slopes[columns[j]]
    for block in range(pieces(n, LANES)):
        out[block] = x.moves[block] * value
    for j in range(count):
        row, value = x.rows + columns[j] * n, values[j]
        for block in range(pieces(n, LANES)):
            out[block] += load(row + block * LANES, n - block * LANES) * value


cdef inline void centre_probabilities(Probabilities* y) noexcept nogil:
    """Take the mean out of `offsets`, and zero the lanes beyond the last particle."""
    cdef Py_ssize_t block, blocks = pieces(y.n, LANES)
    cdef vec total = splat(0), squares = splat(0)
    for block in range(blocks):
        total += first_lanes(y.offsets[block], y.n - block * LANES)
    y.mean = lane_sum(total) / y.n
    for block in range(blocks):
        y.offsets[block] = first_lanes(y.offsets[block] - y.mean, y.n - block * LANES)
        squares += y.offsets[block] * y.offsets[block]
    y.variance = lane_sum(squares) / y.n
    y.scale = 1


cdef inline double score_factor(Probabilities* y, double count, double shots, double frequency) noexcept nogil:
    """Set count·log(y/frequency) − shots·(y − frequency) for each particle, and return the largest."""
    cdef Py_ssize_t block
    cdef vec probability, value, top = splat(-INFINITY)
    for block in range(pieces(y.n, LANES)):
        probability = vmin(vmax(y.offsets[block] * y.scale + y.mean, splat(1e-30)), splat(1))
        value = (probability - frequency) * -shots
        if count > 0:
            value += vlog(probability * (1 / frequency)) * count
        if y.n - block * LANES < LANES:
            value = if_less(splat(0), first_lanes(splat(1), y.n - block * LANES), value, splat(-1e300))
        y.log_likelihood[block] = value
        top = vmax(value, top)
    return lane_max(top)


cdef inline bint try_stage(Probabilities* y, double step, double top, Evidence* evidence) noexcept nogil:
    """Raise the factor's exponent by `step`, unless that would more than halve the ESS."""
    cdef vec w, total = splat(0), squares = splat(0), first = splat(0), second = splat(0)
    cdef Py_ssize_t block
    for block in range(pieces(y.n, LANES)):
        w = first_lanes(vexp((y.log_likelihood[block] - top) * step), y.n - block * LANES)
        total += w
        squares += w * w
        w = w * y.offsets[block]
        first += w
        second += w * y.offsets[block]
    cdef double weight = lane_sum(total), unevenness = y.n * lane_sum(squares) / (weight * weight)
    if not unevenness <= 2:
        return False
    cdef double shift = lane_sum(first) / weight
    y.mean += y.scale * shift
    if y.variance > 0:
        y.scale *= sqrt(max(lane_sum(second) / weight - shift * shift, 0.0) / y.variance)
    evidence.log += step * top + log(weight / y.n)
    evidence.variance += (unevenness - 1) / y.n
    return True


cdef bint temper_factor(
    Probabilities* y, double count, double shots, double frequency, Evidence* evidence
) noexcept nogil:
    """Apply a whole factor. Returns whether that succeeded."""
    cdef double left = 1, step = 1, top = score_factor(y, count, shots, frequency)
    cdef int _trial
    for _trial in range(MAX_TRIALS):
        if not try_stage(y, step, top, evidence):
            step *= 0.25
        elif step == left:
            return True
        else:
            left -= step
            step = min(2 * step, left)
            top = score_factor(y, count, shots, frequency)
    return False


cdef inline double regress_row(double* row, double slope, const vec* moves, const Probabilities* y) noexcept nogil:
    """Add slope·moves, which the last factor left to do, and in the same pass find the row's slope on y.

    Measuring the row from its first entry leaves a constant one exactly as it is.
    """
    cdef Py_ssize_t n = y.n, whole = n // LANES, block
    cdef const vec* offsets = y.offsets
    cdef vec first, second, origin = splat(row[0]), even = splat(0), odd = splat(0)
    for block in range(0, whole - 1, 2):
        first = load(row + block * LANES, LANES) + moves[block] * slope
        second = load(row + (block + 1) * LANES, LANES) + moves[block + 1] * slope
        store(row + block * LANES, first, LANES)
        store(row + (block + 1) * LANES, second, LANES)
        even += (first - origin) * offsets[block]
        odd += (second - origin) * offsets[block + 1]
    for block in range(whole - whole % 2, pieces(n, LANES)):
        first = load(row + block * LANES, n - block * LANES) + moves[block] * slope
        store(row + block * LANES, first, n - block * LANES)
        even += (first - origin) * offsets[block]
    return lane_sum(even + odd) / (n * y.variance)


cdef inline void regress(Moving* x, const Probabilities* y, int threads) noexcept nogil:
    cdef Py_ssize_t row
    if threads == 1:
        for row in range(x.count):
            x.slopes[row] = regress_row(x.rows + row * x.n, x.slopes[row], x.moves, y)
    else:
        for row in prange(x.count, num_threads=threads, schedule="static"):
            x.slopes[row] = regress_row(x.rows + row * x.n, x.slopes[row], x.moves, y)


def assimilate(double[:, ::1] rows, factors, double exponent, int threads):
    """Update `x` by the factors, in place. Returns their log evidence, which is −∞ on failure, and its variance."""
    cdef const Py_ssize_t[::1] starts = factors.starts, columns = factors.columns
    cdef const Py_ssize_t[::1] effects = factors.effects, totals = factors.totals
    cdef const double[::1] values = factors.values, counts = factors.counts, shots = factors.shots
    cdef const double[::1] frequencies = factors.frequencies
    cdef Py_ssize_t n = rows.shape[1], count = rows.shape[0], blocks = pieces(n, LANES), k, at, block
    cdef Scratch scratch = Scratch(1, 3 * blocks + pieces(count, LANES))
    cdef Probabilities y = Probabilities(n, scratch.base, scratch.base + blocks, 0, 0, 1)
    cdef Moving x = Moving(&rows[0, 0], count, n, <double*> (scratch.base + 3 * blocks), scratch.base + 2 * blocks)
    cdef Evidence evidence = Evidence(0, 0)
    cdef double before
    with nogil:
        for block in range(blocks + pieces(count, LANES)):  # the slopes too
            x.moves[block] = splat(0)
        for k in range(effects.shape[0]):
            at = starts[effects[k]]
            combine_rows(y.offsets, &x, &columns[at], &values[at], starts[effects[k] + 1] - at)
            if totals[k] >= 0:
                at = starts[totals[k]]
                combine_rows(y.log_likelihood, &x, &columns[at], &values[at], starts[totals[k] + 1] - at)
                for block in range(blocks):
                    y.offsets[block] = y.offsets[block] / vmax(y.log_likelihood[block], splat(1e-30))
                    y.offsets[block] = vmin(vmax(y.offsets[block], splat(-1)), splat(2))
            centre_probabilities(&y)
            before = y.mean
            if not temper_factor(&y, exponent * counts[k], exponent * shots[k], frequencies[k], &evidence):
                evidence.log = -INFINITY
                break
            if y.variance < 1e-28:  # rounding error
                continue
            regress(&x, &y, threads)
            for block in range(blocks):
                x.moves[block] = y.offsets[block] * (y.scale - 1) + (y.mean - before)
        if effects.shape[0]:
            regress(&x, &y, threads)  # for the last moves
    return evidence.log, evidence.variance
