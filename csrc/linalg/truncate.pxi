# Set the negative eigenvalues of Hermitian matrices to 0, and restore the trace: Eq. (22) of the paper.

ctypedef struct Truncation:
    int size
    int rank
    cvec* h  # the matrix, in its upper triangle
    cvec* vectors
    cvec* factor
    vec* kept


cdef inline Truncation new_truncation(Arena* arena, int size, int rank) noexcept nogil:
    cdef int entries = size * size
    return Truncation(
        size, rank, take_complex(arena, entries), take_complex(arena, entries), take_complex(arena, entries),
        take(arena, size),
    )


cdef inline bint is_positive(Truncation* t) noexcept nogil:
    """Whether a Cholesky factorisation succeeds in every lane."""
    cdef int n = t.size, i, j, k
    cdef cvec* u = t.factor
    cdef cvec total
    for i in range(n):
        for j in range(i, n):
            total = t.h[i * n + j]
            for k in range(i):
                add_product(&total, u[i * n + k], u[k * n + j])
            u[i * n + j] = total
        if not all_less(splat(0), u[i * n + i].re):
            return False
        t.kept[i] = splat(-1.0) / u[i * n + i].re
        for j in range(i + 1, n):  # the multipliers go below the diagonal
            u[j * n + i] = scaled(conjugate(u[i * n + j]), t.kept[i])
    return True


cdef inline void factorise(Truncation* t) noexcept nogil:
    """Set `factor` to B, where B B† keeps the `rank` largest eigenvalues of `h` if they are positive."""
    cdef int n = t.size, i, k
    cdef vec value, above
    diagonalise(t.h, t.vectors, n)
    for k in range(n):
        value = t.h[k * n + k].re
        if t.rank < n:
            above = splat(0)
            for i in range(k):  # of equal eigenvalues, the first wins
                above += if_less(t.h[i * n + i].re, value, splat(0), splat(1))
            for i in range(k + 1, n):
                above += if_less(value, t.h[i * n + i].re, splat(1), splat(0))
            value = if_less(above, splat(t.rank), value, splat(0))
        value = vsqrt(vmax(value, splat(0)))
        for i in range(n):
            t.factor[i * n + k] = scaled(conjugate(t.vectors[k * n + i]), value)


cdef inline bint load_hermitian(Truncation* t, const double* source, Py_ssize_t count, double tolerance) noexcept nogil:
    """Load matrices, scaled to entries of at most 1. Returns whether they are finite, Hermitian and not zero."""
    cdef int n = t.size, i, j
    cdef vec* flat = <vec*>t.h
    cdef vec top = splat(0), error = splat(0), factor
    cdef cvec upper, lower
    for i in range(2 * n * n):
        flat[i] = load_strided(source + i, 2 * n * n, count)
        top = vmax(vabs(flat[i]), top)
    factor = splat(0.5) / top
    for i in range(n):
        for j in range(i, n):
            upper = scaled(t.h[i * n + j], factor)
            lower = scaled(t.h[j * n + i], factor)
            error += abs2(cvec(upper.re - lower.re, upper.im + lower.im))
            t.h[i * n + j] = cvec(upper.re + lower.re, upper.im - lower.im)
    return all_less(error, splat(tolerance * tolerance))


cdef int truncate_block(
    Arena arena, int n, const double* source, double* target, Py_ssize_t count, double tolerance
) noexcept nogil:
    """Returns 1 if some matrix cannot be truncated."""
    cdef Truncation t = new_truncation(&arena, n, n)
    cdef vec* flat = <vec*>t.h
    cdef vec total, factor
    cdef int i, j
    if not load_hermitian(&t, source, count, tolerance):
        return 1
    if not is_positive(&t):
        factorise(&t)
        multiply_adjoint(t.h, t.factor, t.factor, n, n, True)
    total = trace(t.h, n)
    factor = splat(1.0) / total
    for i in range(n):
        t.h[i * n + i] = cvec(t.h[i * n + i].re * factor, splat(0))
        for j in range(i + 1, n):
            t.h[i * n + j] = scaled(t.h[i * n + j], factor)
            t.h[j * n + i] = conjugate(t.h[i * n + j])
    for i in range(2 * n * n):
        store_strided(target + i, 2 * n * n, flat[i], count)
    return not all_less(splat(1e-13), total)


def truncate(states, double tolerance, int threads):
    """Truncate matrices (N, D, D). None if one is not finite and Hermitian, or has no positive eigenvalue."""
    result = np.empty_like(states)
    cdef const double[:, :, ::1] source = states.view(float)
    cdef double[:, :, ::1] target = result.view(float)
    cdef Py_ssize_t n = source.shape[0], first
    cdef int size = source.shape[1], failed = 0
    cdef Arena measure = Arena(NULL, 0)
    new_truncation(&measure, size, size)
    cdef Scratch scratch = Scratch(threads, measure.used)
    for first in prange(0, n, LANES, nogil=True, num_threads=threads, schedule="guided"):
        failed |= truncate_block(
            scratch.arena(threadid()), size, &source[first, 0, 0], &target[first, 0, 0], n - first, tolerance
        )
    return None if failed else result


ctypedef struct Projection:
    Truncation truncation
    Whitening whitening
    vec* x
    vec* spare


cdef inline Projection new_projection(Arena* arena, const Basis* basis, int rank, int inputs) noexcept nogil:
    cdef int size = basis.size
    return Projection(
        new_truncation(arena, size, rank), new_whitening(arena, inputs, size * size // inputs),
        take(arena, size * size), basis_scratch(arena, basis),
    )


cdef void project_block(Projection p, const Basis* basis, double* x, Py_ssize_t n, Py_ssize_t first) noexcept nogil:
    cdef Truncation* t = &p.truncation
    cdef int size = t.size
    cdef cvec* factor = t.factor
    load_rows(p.x, x, size * size, n, first)
    to_matrix(basis, t.h, p.x, splat(1), p.spare)
    if t.rank == size and is_positive(t):
        return
    factorise(t)
    if p.whitening.size > 1:
        whiten(&p.whitening, t.vectors, t.factor)
        factor = t.vectors
    multiply_adjoint(t.h, factor, factor, size, size, True)
    to_coordinates(basis, p.x, t.h, splat(1.0) / trace(t.h, size), p.spare)
    store_rows(x, p.x, size * size, n, first)


def project(space, double[:, ::1] x, int threads):
    """Truncate coordinates in place, to the rank of `space`, and keep a channel trace preserving."""
    cdef Basis basis = read_basis(space.basis)
    cdef int rank = space.rank, inputs = space.basis.inputs
    cdef Py_ssize_t n = x.shape[1], first
    cdef Arena measure = Arena(NULL, 0)
    new_projection(&measure, &basis, rank, inputs)
    cdef Scratch scratch = Scratch(threads, measure.used)
    cdef Arena arena
    for first in prange(0, n, LANES, nogil=True, num_threads=threads, schedule="guided"):
        arena = scratch.arena(threadid())
        project_block(new_projection(&arena, &basis, rank, inputs), &basis, &x[0, 0], n, first)
