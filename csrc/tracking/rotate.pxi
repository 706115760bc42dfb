# Apply exp(−i θ·σ/2) to each qubit, which rotates its three Pauli coordinates about θ.

cdef enum:
    MAX_HALVINGS = 64  # of an angle; the limit only stops a NaN


cdef inline void half_angle(vec square, vec* cosine, vec* sinc) noexcept nogil:
    """cos a and sin(a)/a from a², by their series at a small fraction of a, which is then doubled."""
    cdef int halvings = 0, k
    cdef vec c = splat(1), s = splat(1), doubled
    while halvings < MAX_HALVINGS and not all_less(square, splat(0.1)):
        square = square * 0.25
        halvings += 1
    for k in range(6, 0, -1):
        c = splat(1) - c * square * (1.0 / (2 * k * (2 * k - 1)))
        s = splat(1) - s * square * (1.0 / (2 * k * (2 * k + 1)))
    for k in range(halvings):
        doubled = c * c - square * s * s
        s = s * c
        c = doubled
        square = square * 4.0
    cosine[0] = c
    sinc[0] = s


cdef inline void rotation_matrix(vec* matrix, const vec* angles) noexcept nogil:
    """The 3×3 matrix, from the quaternion (w, v). Dividing by its norm keeps it orthogonal at any angle."""
    cdef vec w, sinc, scale
    cdef vec v[3]
    cdef int i, j, k
    half_angle(dot(angles, angles, 3) * 0.25, &w, &sinc)
    for i in range(3):
        v[i] = angles[i] * sinc * 0.5
    scale = splat(2.0) / (w * w + dot(v, v, 3))
    for i in range(3):
        j, k = (i + 1) % 3, (i + 2) % 3
        matrix[4 * i] = splat(1) - scale * (v[j] * v[j] + v[k] * v[k])
        matrix[3 * i + j] = scale * (v[i] * v[j] - w * v[k])
        matrix[3 * j + i] = scale * (v[i] * v[j] + w * v[k])


cdef void rotate_block(
    vec* x, const double* source, double* target, int rows, const double* angles, int qubits, Py_ssize_t n,
    Py_ssize_t first,
) noexcept nogil:
    cdef vec theta[3]
    cdef vec m[9]
    cdef vec a, b, c
    cdef vec* at
    cdef int qubit, stride, group, i
    load_rows(x, source, rows, n, first)
    for qubit in range(qubits):
        load_rows(theta, angles + 3 * qubit * n, 3, n, first)
        rotation_matrix(m, theta)
        stride = 1 << 2 * (qubits - 1 - qubit)
        for group in range(rows // (4 * stride)):
            for i in range(stride):
                at = x + 4 * stride * group + i
                a, b, c = at[stride], at[2 * stride], at[3 * stride]
                at[stride] = m[0] * a + m[1] * b + m[2] * c
                at[2 * stride] = m[3] * a + m[4] * b + m[5] * c
                at[3 * stride] = m[6] * a + m[7] * b + m[8] * c
    store_rows(target, x, rows, n, first)


def rotate_qubits(const double[:, ::1] x, const double[:, ::1] angles, int threads):
    """The coordinates after the last qubits have rotated, each by three rows of `angles`."""
    cdef Py_ssize_t n = x.shape[1], first
    cdef int rows = x.shape[0], qubits = angles.shape[0] // 3
    result = aligned_rows(rows, n)
    cdef double[:, ::1] out = result
    cdef Scratch scratch = Scratch(threads, rows)
    for first in prange(0, n, LANES, nogil=True, num_threads=threads, schedule="static"):
        rotate_block(scratch.arena(threadid()).base, &x[0, 0], &out[0, 0], rows, &angles[0, 0], qubits, n, first)
    return result
