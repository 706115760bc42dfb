# Complex matrices in lanes, stored by rows. Products work on 2×2 tiles, whose eight sums fit in registers.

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


cdef void multiply(cvec* out, const cvec* a, const cvec* b, int rows, int depth, int columns) noexcept nogil:
    """out = A B, for A (rows, depth) and B (depth, columns)."""
    cdef cvec s00, s01, s10, s11, zero = complex_zero()
    cdef Py_ssize_t i, j, k, i1, j1
    for i in range(0, rows, 2):
        i1 = min(i + 1, rows - 1)  # an odd last row is done twice
        for j in range(0, columns, 2):
            j1 = min(j + 1, columns - 1)
            s00, s01, s10, s11 = zero, zero, zero, zero
            for k in range(depth):
                add_product(&s00, a[i * depth + k], b[k * columns + j])
                add_product(&s01, a[i * depth + k], b[k * columns + j1])
                add_product(&s10, a[i1 * depth + k], b[k * columns + j])
                add_product(&s11, a[i1 * depth + k], b[k * columns + j1])
            out[i * columns + j] = s00
            out[i * columns + j1] = s01
            out[i1 * columns + j] = s10
            out[i1 * columns + j1] = s11


cdef void multiply_adjoint(cvec* out, const cvec* a, const cvec* b, int size, int depth, bint upper) noexcept nogil:
    """out = A B†, for A and B (size, depth). With `upper`, entries below the diagonal may be left unset."""
    cdef cvec s00, s01, s10, s11, zero = complex_zero()
    cdef Py_ssize_t i, j, k, i1, j1
    for i in range(0, size, 2):
        i1 = min(i + 1, size - 1)
        for j in range(i if upper else 0, size, 2):
            j1 = min(j + 1, size - 1)
            s00, s01, s10, s11 = zero, zero, zero, zero
            for k in range(depth):
                add_product(&s00, a[i * depth + k], conjugate(b[j * depth + k]))
                add_product(&s01, a[i * depth + k], conjugate(b[j1 * depth + k]))
                add_product(&s10, a[i1 * depth + k], conjugate(b[j * depth + k]))
                add_product(&s11, a[i1 * depth + k], conjugate(b[j1 * depth + k]))
            out[i * size + j] = s00
            out[i * size + j1] = s01
            out[i1 * size + j] = s10
            out[i1 * size + j1] = s11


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


cdef inline void pack(vec* packed, const cvec* upper, int size, vec factor) noexcept nogil:
    """packed = factor·(Re + Im) of the Hermitian matrix with this upper triangle."""
    cdef int i, j
    for i in range(size):
        packed[i * size + i] = upper[i * size + i].re * factor
        for j in range(i + 1, size):
            packed[i * size + j] = (upper[i * size + j].re + upper[i * size + j].im) * factor
            packed[j * size + i] = (upper[i * size + j].re - upper[i * size + j].im) * factor


cdef inline void unpack(cvec* out, const vec* packed, int size, vec factor) noexcept nogil:
    """out = factor·H, for the Hermitian matrix H whose Re + Im is `packed`."""
    cdef vec half = factor * 0.5
    cdef int i, j
    for i in range(size):
        for j in range(size):
            out[i * size + j].re = (packed[i * size + j] + packed[j * size + i]) * half
            out[i * size + j].im = (packed[i * size + j] - packed[j * size + i]) * half
