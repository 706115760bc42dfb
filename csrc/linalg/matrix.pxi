# Complex matrices in lanes, stored by rows. Products work on tiles, whose sums stay in registers.

cdef enum:
    PANEL = 32  # the rows of B that a long product takes at a time


cdef inline void add_product(cvec* total, cvec a, cvec b) noexcept nogil:
    total.re = total.re + a.re * b.re - a.im * b.im
    total.im = total.im + a.re * b.im + a.im * b.re


cdef inline cvec conjugate(cvec a) noexcept nogil:
    return cvec(a.re, -a.im)


cdef inline cvec scaled(cvec a, vec factor) noexcept nogil:
    return cvec(a.re * factor, a.im * factor)


cdef inline vec abs2(cvec a) noexcept nogil:
    return a.re * a.re + a.im * a.im


cdef inline cvec complex_zero() noexcept nogil:
    return cvec(splat(0), splat(0))


# A matrix as part of a larger one: its entry (i, j) is at[i·down + j·across].
ctypedef struct View:
    const cvec* at
    Py_ssize_t down
    Py_ssize_t across


cdef inline View view(const cvec* at, Py_ssize_t down, Py_ssize_t across) noexcept nogil:
    cdef View result
    result.at = at
    result.down = down
    result.across = across
    return result


cdef always_inline_void multiply_tile(
    cvec* out, Py_ssize_t stride, View a, View b, int height, int depth, int width, bint conjugated, bint add
) noexcept nogil:
    """out = A B, or += with `add`. The callers' constants unroll all but the loop over the depth."""
    cdef cvec sums[2][WIDE]
    cdef cvec entry
    cdef Py_ssize_t i, j, k
    for i in range(height):
        for j in range(width):
            sums[i][j] = out[i * stride + j] if add else complex_zero()
    for k in range(depth):
        for j in range(width):
            entry = b.at[k * b.down + j * b.across]
            for i in range(height):
                add_product(&sums[i][j], a.at[i * a.down + k], conjugate(entry) if conjugated else entry)
    for i in range(height):
        for j in range(width):
            out[i * stride + j] = sums[i][j]


cdef always_inline_void multiply_strip(
    cvec* out, Py_ssize_t stride, View a, View b, int rows, int depth, int width, bint conjugated, bint add
) noexcept nogil:
    """`multiply_tile` for any number of rows."""
    cdef Py_ssize_t i
    for i in range(0, rows - 1, 2):
        multiply_tile(out + i * stride, stride, view(a.at + i * a.down, a.down, 1), b, 2, depth, width, conjugated, add)
    if rows % 2:
        i = rows - 1
        multiply_tile(out + i * stride, stride, view(a.at + i * a.down, a.down, 1), b, 1, depth, width, conjugated, add)


cdef void multiply_long(cvec* out, const cvec* a, const cvec* b, int rows, int depth, int columns) noexcept nogil:
    """WIDE columns of A B. Rows of B that lie a power of two apart evict each other from the cache, so copy them."""
    cdef cvec panel[PANEL * WIDE]
    cdef View left
    cdef Py_ssize_t part, first, count, k
    for part in range(pieces(depth, PANEL)):
        first = part * PANEL
        count = min(depth - first, PANEL)
        for k in range(count):
            memcpy(panel + k * WIDE, b + (first + k) * columns, WIDE * sizeof(cvec))
        left = view(a + first, depth, 1)
        multiply_strip(out, columns, left, view(&panel[0], WIDE, 1), rows, count, WIDE, False, part > 0)


cdef void multiply(cvec* out, const cvec* a, const cvec* b, int rows, int depth, int columns) noexcept nogil:
    """out = A B, for A (rows, depth) and B (depth, columns)."""
    cdef View left = view(a, depth, 1)
    cdef Py_ssize_t j = 0
    while j + WIDE <= columns:
        if depth > 8 and rows > 8:
            multiply_long(out + j, a, b + j, rows, depth, columns)
        else:
            multiply_strip(out + j, columns, left, view(b + j, columns, 1), rows, depth, WIDE, False, False)
        j += WIDE
    if j + 2 <= columns:
        multiply_strip(out + j, columns, left, view(b + j, columns, 1), rows, depth, 2, False, False)
        j += 2
    if j < columns:
        multiply_strip(out + j, columns, left, view(b + j, columns, 1), rows, depth, 1, False, False)


cdef void multiply_adjoint(cvec* out, const cvec* a, const cvec* b, int size, int depth, bint upper) noexcept nogil:
    """out = A B†, for A and B (size, depth). With `upper`, entries below the diagonal may be left unset."""
    cdef View left = view(a, depth, 1)
    cdef Py_ssize_t j, rows
    for j in range(0, size - 1, 2):
        rows = j + 2 if upper else size
        multiply_strip(out + j, size, left, view(b + j * depth, 1, depth), rows, depth, 2, True, False)
    if size % 2:
        j = size - 1
        multiply_strip(out + j, size, left, view(b + j * depth, 1, depth), size, depth, 1, True, False)


cdef inline void adjoint(cvec* out, const cvec* a, int size) noexcept nogil:
    cdef int i, j
    for i in range(size):
        for j in range(size):
            out[i * size + j] = conjugate(a[j * size + i])


cdef inline vec trace(const cvec* a, int size) noexcept nogil:
    cdef vec total = splat(0)
    cdef int i
    for i in range(size):
        total += a[i * size + i].re
    return total
