# Mix cells by an uncertain matrix of readout errors (see fasttomo/_model/nuisance/readout.py).
#
# Each row of `indices` names the cells that it mixes. Entry (i, j) has the latent i·size + j, whose spline gives the
# logarithm of a weight, and each column of weights is scaled to sum to 1. `numbers` has the knots' count, the first
# knot and their spacing, and then for each latent and knot the spline's value and its slope per spacing.

cdef enum:
    LARGEST_CONFUSION = 8


cdef inline vec spline(const real* numbers, Py_ssize_t latent, vec z, vec* slope) noexcept nogil:
    """A cubic Hermite spline, which goes on straight beyond its ends."""
    cdef Py_ssize_t knots = <Py_ssize_t>numbers[0], lane, k
    cdef int64_t ceilings[LANES]
    cdef double gathered[5][LANES]
    cdef const real* knot
    cdef vec place = (z - numbers[1]) * splat(1 / numbers[2])
    cdef vec inside = vmin(vmax(place, splat(1e-9)), splat(knots - 1))
    store_ceiling(ceilings, inside)
    for lane in range(LANES):
        knot = numbers + 3 + 2 * (latent * knots + ceilings[lane] - 1)
        gathered[4][lane] = ceilings[lane] - 1
        for k in range(4):
            gathered[k][lane] = knot[k]
    cdef vec start = load(gathered[0], LANES), first = load(gathered[1], LANES), last = load(gathered[3], LANES)
    cdef vec rise = load(gathered[2], LANES) - start, t = inside - load(gathered[4], LANES)
    cdef vec square = rise * 3.0 - first * 2.0 - last, cube = first + last - rise * 2.0
    cdef vec per_spacing = first + t * (square * 2.0 + t * cube * 3.0)
    slope[0] = per_spacing * splat(1 / numbers[2])
    return start + t * (first + t * (square + t * cube)) + (place - inside) * per_spacing


cdef inline void confusion_matrix(const Step* step, const vec* z, vec* matrix, vec* slopes) noexcept nogil:
    cdef Py_ssize_t size = step.width, i, j
    cdef vec total
    for j in range(size):
        total = splat(0)
        for i in range(size):
            matrix[i * size + j] = vexp(spline(step.numbers, i * size + j, z[i * size + j], slopes + i * size + j))
            total += matrix[i * size + j]
        total = splat(1.0) / total
        for i in range(size):
            matrix[i * size + j] *= total


cdef always_inline_void confuse(const Step* step, int size, const vec* matrix, vec* cells) noexcept nogil:
    cdef vec before[LARGEST_CONFUSION]
    cdef vec total
    cdef const Py_ssize_t* at
    cdef Py_ssize_t part, i, j
    for part in range(step.n_parts):
        at = step.indices + part * size
        for j in range(size):
            before[j] = cells[at[j]]
        for i in range(size):
            total = matrix[i * size] * before[0]
            for j in range(1, size):
                total += matrix[i * size + j] * before[j]
            cells[at[i]] = total


cdef always_inline_void confuse_backward(
    const Step* step, int size, const vec* matrix, const vec* cells, vec* bar, vec* matrix_bar
) noexcept nogil:
    cdef vec after[LARGEST_CONFUSION]
    cdef vec total, before
    cdef const Py_ssize_t* at
    cdef Py_ssize_t part, i, j
    for i in range(size * size):
        matrix_bar[i] = splat(0)
    for part in range(step.n_parts):
        at = step.indices + part * size
        for i in range(size):
            after[i] = bar[at[i]]
        for j in range(size):
            total, before = splat(0), cells[at[j]]
            for i in range(size):
                total += matrix[i * size + j] * after[i]
                matrix_bar[i * size + j] += after[i] * before
            bar[at[j]] = total


cdef vec confusion_forward(const Step* step, const vec* z, vec* cells) noexcept nogil:
    cdef vec matrix[LARGEST_CONFUSION * LARGEST_CONFUSION]
    cdef vec slopes[LARGEST_CONFUSION * LARGEST_CONFUSION]
    confusion_matrix(step, z, matrix, slopes)
    if step.width == 2:  # the constant unrolls the loops
        confuse(step, 2, matrix, cells)
    else:
        confuse(step, step.width, matrix, cells)
    return splat(0)


cdef void confusion_backward(const Step* step, const vec* z, const vec* cells, vec* bar, vec* z_bar) noexcept nogil:
    cdef vec matrix[LARGEST_CONFUSION * LARGEST_CONFUSION]
    cdef vec slopes[LARGEST_CONFUSION * LARGEST_CONFUSION]
    cdef vec matrix_bar[LARGEST_CONFUSION * LARGEST_CONFUSION]
    cdef Py_ssize_t size = step.width, i, j
    cdef vec mean
    confusion_matrix(step, z, matrix, slopes)
    if size == 2:
        confuse_backward(step, 2, matrix, cells, bar, matrix_bar)
    else:
        confuse_backward(step, size, matrix, cells, bar, matrix_bar)
    for j in range(size):
        mean = splat(0)
        for i in range(size):
            mean += matrix_bar[i * size + j] * matrix[i * size + j]
        for i in range(size):
            z_bar[i * size + j] += (matrix_bar[i * size + j] - mean) * matrix[i * size + j] * slopes[i * size + j]
