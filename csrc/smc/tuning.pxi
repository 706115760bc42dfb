# What the Hamiltonian move is tuned on: how wide a cloud is, and how strongly it correlates with where it began.

cdef double trimmed_mean(double* values, Py_ssize_t n) noexcept nogil:
    """The mean without the largest tenth. Overwrites `values`, which must not be negative."""
    cdef Py_ssize_t _dropped, i, largest
    for _dropped in range(n // 10):
        largest = 0
        for i in range(n):
            largest = i if values[i] > values[largest] else largest
        values[largest] = 0
    return chunk_total(values, n) / (n - n // 10)


def widths(const double[:, ::1] forces, const Py_ssize_t[::1] groups):
    """For each latent, the inverse root mean square of the forces over its group, without the largest tenth."""
    cdef Py_ssize_t latents = forces.shape[0], n = forces.shape[1], count = 0, row, i
    for row in range(latents):
        count = max(count, groups[row] + 1)
    cdef double[:, ::1] sums = np.zeros((count, n + 1))  # the last column counts a group's members
    cdef double square
    for row in range(latents):
        sums[groups[row], n] += 1
        for i in range(n):
            square = forces[row, i] * forces[row, i]
            sums[groups[row], i] += square if square < 1e290 else 1e290
    for i in range(count):
        sums[i, n] = 1 / sqrt(max(trimmed_mean(&sums[i, 0], n) / sums[i, n], 1))
    result = np.empty(latents)
    cdef double[::1] out = result
    for row in range(latents):
        out[row] = sums[groups[row], n]
    return result


cdef inline void add_comoments(const double* a, const double* b, Py_ssize_t n, double* sums) noexcept nogil:
    """Add Σab, Σa² and Σb² to `sums`, with a and b taken about their means."""
    cdef vec mean_a = splat(0), mean_b = splat(0), ab = splat(0), aa = splat(0), bb = splat(0), u, v
    cdef Py_ssize_t block, i
    for block in range(pieces(n, LANES)):
        i = block * LANES
        mean_a += first_lanes(load(a + i, n - i), n - i)
        mean_b += first_lanes(load(b + i, n - i), n - i)
    mean_a = splat(lane_sum(mean_a) / n)
    mean_b = splat(lane_sum(mean_b) / n)
    for block in range(pieces(n, LANES)):
        i = block * LANES
        u = first_lanes(load(a + i, n - i) - mean_a, n - i)
        v = first_lanes(load(b + i, n - i) - mean_b, n - i)
        ab += u * v
        aa += u * u
        bb += v * v
    sums[0] += lane_sum(ab)
    sums[1] += lane_sum(aa)
    sums[2] += lane_sum(bb)


def autocorrelations(
    const double[:, ::1] x0, const double[::1] log_l0, const double[:, ::1] x, const double[::1] log_l
):
    """The correlations between two times of the log-likelihood, of the purity, and of the coordinates together."""
    cdef Py_ssize_t n = x.shape[1], row, i
    cdef double[:, ::1] purities = np.zeros((2, n))
    cdef double sums[3][3]
    memset(sums, 0, sizeof(sums))
    for row in range(x.shape[0]):
        add_comoments(&x0[row, 0], &x[row, 0], n, sums[2])
        for i in range(n):
            purities[0, i] += x0[row, i] * x0[row, i]
            purities[1, i] += x[row, i] * x[row, i]
    add_comoments(&log_l0[0], &log_l[0], n, sums[0])
    add_comoments(&purities[0, 0], &purities[1, 0], n, sums[1])
    return [sums[i][0] / (sqrt(sums[i][1] * sums[i][2]) + 1e-24 * n) for i in range(3)]
