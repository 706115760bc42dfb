# Complex matrices in lanes, stored by rows. Products work on tiles, whose sums stay in registers.

cdef enum:
    PANEL = 32  # the rows of B that a large product takes at a time. WIDE columns of them fit the first cache
    BLOCK = 64  # and the rows of A, which fit the second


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
            sums[i][j] = complex_zero()
            if add:
                prefetch(out + i * stride + j, 0)
                prefetch(out + i * stride + j, sizeof(vec))
    for k in range(depth):
        for j in range(width):
            entry = b.at[k * b.down + j * b.across]
            for i in range(height):
                add_product(&sums[i][j], a.at[i * a.down + k], conjugate(entry) if conjugated else entry)
    for i in range(height):
        for j in range(width):
            if add:
                sums[i][j].re += out[i * stride + j].re
                sums[i][j].im += out[i * stride + j].im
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


cdef void multiply_large(
    cvec* out, const cvec* a, View b, int rows, int depth, int columns, bint conjugated, bint upper
) noexcept nogil:
    """As many columns of A B as WIDE divides. Rows a power of two apart evict each other, so B's panels are copied."""
    cdef cvec panel[PANEL * WIDE]
    cdef cvec entry
    cdef Py_ssize_t block, part, strip, top, first, left, height, count, k, j
    for block in range(pieces(rows, BLOCK)):
        top = block * BLOCK
        for part in range(pieces(depth, PANEL)):
            first = part * PANEL
            count = min(depth - first, PANEL)
            for strip in range(top // WIDE if upper else 0, columns // WIDE):
                left = strip * WIDE
                height = min((left + WIDE if upper else rows) - top, BLOCK)
                for k in range(count):
                    for j in range(WIDE):
                        entry = b.at[(first + k) * b.down + (left + j) * b.across]
                        panel[k * WIDE + j] = conjugate(entry) if conjugated else entry
                multiply_strip(
                    out + top * columns + left, columns, view(a + top * depth + first, depth, 1),
                    view(&panel[0], WIDE, 1), height, count, WIDE, False, part > 0,
                )


cdef void multiply(cvec* out, const cvec* a, const cvec* b, int rows, int depth, int columns) noexcept nogil:
    """out = A B, for A (rows, depth) and B (depth, columns)."""
    cdef View left = view(a, depth, 1)
    cdef Py_ssize_t j = 0
    if depth > 8 and rows > 8:
        multiply_large(out, a, view(b, columns, 1), rows, depth, columns, False, False)
        j = columns - columns % WIDE
    while j + WIDE <= columns:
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
    cdef Py_ssize_t j = 0, rows
    if depth > 16 and size > 16:
        multiply_large(out, a, view(b, 1, depth), size, depth, size, True, upper)
        j = size - size % WIDE
    while j + 2 <= size:
        rows = j + 2 if upper else size
        multiply_strip(out + j, size, left, view(b + j * depth, 1, depth), rows, depth, 2, True, False)
        j += 2
    if j < size:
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
