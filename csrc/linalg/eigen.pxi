# Hermitian eigenproblems by Jacobi rotations, which take the same steps in every lane, and what builds on them.

cdef enum:
    MAX_SWEEPS = 60  # convergence is quadratic, and takes under ten; the limit only stops a NaN


ctypedef struct Rotation:
    vec cosine
    cvec sine
    vec shift  # the first diagonal entry falls by this, and the second rises


cdef inline Rotation diagonalising(vec first, vec second, cvec off) noexcept nogil:
    """The smaller rotation that diagonalises [[first, off], [off*, second]]."""
    cdef vec gap = (second - first) * 0.5
    cdef vec sign = if_less(gap, splat(0), splat(-1), splat(1))
    cdef vec radius = vsqrt(gap * gap + abs2(off) + by_precision(1e-300, 1e-36))
    cdef vec side = vabs(gap) + radius
    cdef vec norm = splat(1.0) / vsqrt(side * side + abs2(off))
    cdef Rotation r
    r.cosine = side * norm
    r.sine = scaled(off, sign * norm)
    r.shift = sign * radius - gap
    return r


cdef inline void rotate(cvec* x, cvec* y, vec cosine, cvec sine) noexcept nogil:
    """(x, y) becomes (cos·x − sin·y, sin*·x + cos·y)."""
    cdef cvec a = x[0], b = y[0]
    x.re = cosine * a.re - sine.re * b.re + sine.im * b.im
    x.im = cosine * a.im - sine.re * b.im - sine.im * b.re
    y.re = cosine * b.re + sine.re * a.re + sine.im * a.im
    y.im = cosine * b.im + sine.re * a.im - sine.im * a.re


cdef inline bint is_diagonal(const cvec* h, int size) noexcept nogil:
    cdef vec on = splat(0), off = splat(0)
    cdef int i, j
    for i in range(size):
        on += h[i * size + i].re * h[i * size + i].re
        for j in range(i + 1, size):
            off += abs2(h[i * size + j])
    return all_less(off, on * by_precision(1e-29, 1e-13) + by_precision(1e-300, 1e-36))


cdef inline void eliminate(cvec* h, cvec* vectors, int size, int p, int q) noexcept nogil:
    """Rotate the entry (p, q) away, touching only the upper triangle."""
    cdef Rotation r = diagonalising(h[p * size + p].re, h[q * size + q].re, h[p * size + q])
    cdef cvec mirrored
    cdef int k
    h[p * size + p].re -= r.shift
    h[q * size + q].re += r.shift
    h[p * size + q] = complex_zero()
    for k in range(p):
        rotate(&h[k * size + p], &h[k * size + q], r.cosine, conjugate(r.sine))
    for k in range(p + 1, q):
        mirrored = conjugate(h[k * size + q])
        rotate(&h[p * size + k], &mirrored, r.cosine, r.sine)
        h[k * size + q] = conjugate(mirrored)
    for k in range(q + 1, size):
        rotate(&h[p * size + k], &h[q * size + k], r.cosine, r.sine)
    for k in range(size):
        rotate(&vectors[p * size + k], &vectors[q * size + k], r.cosine, r.sine)


cdef void diagonalise(cvec* h, cvec* vectors, int size) noexcept nogil:
    """Find W, `vectors`, with H = W† Λ W. Reads the upper triangle of `h`, and leaves Λ on its diagonal."""
    cdef int _sweep, p, q
    for p in range(size * size):
        vectors[p] = complex_zero()
    for p in range(size):
        vectors[p * size + p].re = splat(1)
    for _sweep in range(MAX_SWEEPS):
        if is_diagonal(h, size):
            break
        for p in range(size):
            for q in range(p + 1, size):
                eliminate(h, vectors, size, p, q)


# Whitening takes B (size, depth) to Y^(−1/2) B, with Y = B B†, whose rows are orthonormal.
# It makes a channel preserve the trace, and turns a Ginibre matrix into a Haar unitary.
ctypedef struct Whitening:
    int size
    int depth
    vec* roots  # the eigenvalues of Y^(1/2)
    cvec* vectors
    cvec* inverse_root
    cvec* square[2]
    cvec* wide


cdef inline Whitening new_whitening(Arena* arena, int size, int depth) noexcept nogil:
    cdef Whitening w
    w.size = size
    w.depth = depth
    w.roots = take(arena, size)
    w.vectors = take_complex(arena, size * size)
    w.inverse_root = take_complex(arena, size * size)
    w.square[0] = take_complex(arena, size * size)
    w.square[1] = take_complex(arena, size * size)
    w.wide = take_complex(arena, size * depth)
    return w


cdef void find_inverse_root(Whitening* w, const cvec* b) noexcept nogil:
    cdef int n = w.size, i, k
    cdef vec factor
    multiply_adjoint(w.square[0], b, b, n, w.depth, True)
    diagonalise(w.square[0], w.vectors, n)
    for k in range(n):
        w.roots[k] = vsqrt(vmax(w.square[0][k * n + k].re, splat(by_precision(1e-150, 1e-20))))
        factor = splat(1.0) / w.roots[k]
        for i in range(n):
            w.square[1][i * n + k] = scaled(conjugate(w.vectors[k * n + i]), factor)
    multiply(w.inverse_root, w.square[1], w.vectors, n, n, n)


cdef inline void whiten(Whitening* w, cvec* out, const cvec* b) noexcept nogil:
    find_inverse_root(w, b)
    multiply(out, w.inverse_root, b, w.size, w.size, w.depth)


cdef void whiten_backward(Whitening* w, cvec* b_bar, const cvec* out_bar, const cvec* b) noexcept nogil:
    """Backpropagate a gradient through the last `whiten`, by the divided differences of λ^(−1/2)."""
    cdef int n = w.size, i, j
    cdef cvec* s = w.square[0]
    cdef cvec* t = w.square[1]
    cdef vec slope
    multiply_adjoint(s, out_bar, b, n, w.depth, False)
    multiply(t, w.vectors, s, n, n, n)
    multiply_adjoint(s, t, w.vectors, n, n, False)
    for i in range(n):
        for j in range(i, n):
            slope = splat(-1.0) / (w.roots[i] * w.roots[j] * (w.roots[i] + w.roots[j]))
            t[i * n + j].re = (s[i * n + j].re + s[j * n + i].re) * slope
            t[i * n + j].im = (s[i * n + j].im - s[j * n + i].im) * slope
            t[j * n + i] = conjugate(t[i * n + j])
    multiply(s, t, w.vectors, n, n, n)
    adjoint(t, s, n)
    multiply(s, t, w.vectors, n, n, n)
    multiply(w.wide, s, b, n, n, w.depth)
    multiply(b_bar, w.inverse_root, out_bar, n, n, w.depth)
    for i in range(n * w.depth):
        b_bar[i].re += w.wide[i].re
        b_bar[i].im += w.wide[i].im
