# Between Hermitian matrices and their coordinates (see fasttomo/_operators/basis.py).
# The matrix is packed as Re + Im. For qubits, each site's transform is then four sums and differences, in place.

ctypedef struct Basis:
    int size
    int qubits  # 0 if the sites are not qubits, and the chains do the work
    const Py_ssize_t* places
    const real* signs
    Chain from_packed
    Chain to_packed


cdef Basis read_basis(source, list copies=None) except *:
    cdef Basis basis
    cdef const Py_ssize_t[::1] places
    cdef const double[::1] signs
    memset(&basis, 0, sizeof(basis))
    basis.size = source.size
    if source.sites[0] == 2:
        places, signs = source.site_order
        basis.qubits, basis.places, basis.signs = len(source.sites), &places[0], reals(signs, copies)
    else:
        basis.from_packed = read_chain(source.from_packed, copies)
        basis.to_packed = read_chain(source.from_packed.transposed, copies)
    return basis


cdef inline vec* basis_scratch(Arena* arena, const Basis* basis) noexcept nogil:
    return take(arena, 0 if basis.qubits else 3 * basis.size * basis.size)


cdef always_inline_void butterfly(vec* x, Py_ssize_t n, bint forward) noexcept nogil:
    """Between a qubit's four matrix entries and its Pauli coordinates, times √2. They lie `n` apart."""
    cdef vec a = x[0], b = x[n], c = x[2 * n], d = x[3 * n]
    x[0] = a + d
    x[n] = b + c if forward else b - c
    x[2 * n] = c - b if forward else b + c
    x[3 * n] = a - d


cdef always_inline_void last_two_qubits(vec* x, const real* signs, bint forward) noexcept nogil:
    """The `butterfly` of each of the last two qubits, in registers, with the signs."""
    cdef vec v[16]
    cdef int i
    for i in range(16):
        v[i] = x[i] if forward else x[i] * splat(signs[i])
    for i in range(4):
        butterfly(v + i, 4, forward)
    for i in range(4):
        butterfly(v + 4 * i, 1, forward)
    for i in range(16):
        x[i] = v[i] * splat(signs[i]) if forward else v[i]


cdef void to_paulis(vec* x, int qubits, const real* signs) noexcept nogil:
    cdef Py_ssize_t n = 1 << 2 * (qubits - 1), i
    if qubits == 2:
        last_two_qubits(x, signs, True)
        return
    for i in range(n):
        butterfly(x + i, n, True)
    for i in range(4 if qubits > 2 else 0):
        to_paulis(x + i * n, qubits - 1, signs + i * n)


cdef void from_paulis(vec* x, int qubits, const real* signs) noexcept nogil:
    cdef Py_ssize_t n = 1 << 2 * (qubits - 1), i
    if qubits == 2:
        last_two_qubits(x, signs, False)
        return
    for i in range(4 if qubits > 2 else 0):
        from_paulis(x + i * n, qubits - 1, signs + i * n)
    for i in range(n):
        butterfly(x + i, n, False)


cdef always_inline_void pack(
    vec* packed, const Py_ssize_t* places, const cvec* upper, int size, vec factor
) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef cvec entry
    for i in range(size):
        packed[place(places, i * size + i)] = upper[i * size + i].re * factor
        for j in range(i + 1, size):
            entry = scaled(upper[i * size + j], factor)
            packed[place(places, i * size + j)] = entry.re + entry.im
            packed[place(places, j * size + i)] = entry.re - entry.im


cdef always_inline_void unpack(
    cvec* out, const vec* packed, const Py_ssize_t* places, int size, vec factor
) noexcept nogil:
    cdef vec half = factor * 0.5, above, below
    cdef Py_ssize_t i, j
    for i in range(size):
        out[i * size + i].re = packed[place(places, i * size + i)] * factor
        out[i * size + i].im = splat(0)
        for j in range(i + 1, size):
            above = packed[place(places, i * size + j)] * half
            below = packed[place(places, j * size + i)] * half
            out[i * size + j].re = out[j * size + i].re = above + below
            out[i * size + j].im = above - below
            out[j * size + i].im = below - above


cdef inline Py_ssize_t place(const Py_ssize_t* places, Py_ssize_t entry) noexcept nogil:
    return entry if places == NULL else places[entry]


cdef void to_coordinates(const Basis* basis, vec* x, const cvec* upper, vec factor, vec* spare) noexcept nogil:
    """x = the coordinates of factor·H, for the Hermitian matrix H with this upper triangle."""
    if basis.places != NULL:
        pack(x, basis.places, upper, basis.size, factor * splat(1 / sqrt(basis.size)))
        to_paulis(x, basis.qubits, basis.signs)
    else:
        pack(spare, NULL, upper, basis.size, factor)
        apply_chain(&basis.from_packed, spare, x, spare + basis.size * basis.size)


cdef void to_matrix(const Basis* basis, cvec* out, vec* x, vec factor, vec* spare) noexcept nogil:
    """out = factor·H, for the Hermitian matrix H with the coordinates `x`, which are overwritten."""
    if basis.places != NULL:
        from_paulis(x, basis.qubits, basis.signs)
        unpack(out, x, basis.places, basis.size, factor * splat(1 / sqrt(basis.size)))
    else:
        apply_chain(&basis.to_packed, x, spare, spare + basis.size * basis.size)
        unpack(out, spare, NULL, basis.size, factor)
