# The gradient of log L when every qubit is measured in all three Pauli bases.
#
# It goes depth first: fix one qubit's outcome, find the gradient for the remaining qubits, and add it in. So the
# 6ⁿ traces need never be stored, and most of the work stays in registers.
#
# Scaling an outcome only adds a constant to log L. So each is taken as the identity plus a multiple of its axis, and
# `tilts` has those six multiples for each qubit.

cdef inline bint is_all_pauli(const Chain* born) noexcept nogil:
    cdef int stage
    for stage in range(born.n_stages):
        if born.shapes[5 * stage + 4] != PAULI:
            return False
    return born.n_stages <= MOST_QUBITS and born.n_inputs == 1 << 2 * born.n_stages


cdef inline void read_tilts(const Chain* born, real* tilts) noexcept nogil:
    cdef int k
    for k in range(6 * born.n_stages):
        tilts[k] = born.values[2 * k + 1] / born.values[2 * k]


cdef always_inline_void split(const real* tilts, Py_ssize_t n, const vec* x, vec* parts) noexcept nogil:
    """From 4·n coordinates to the n that each of the first qubit's six outcomes leaves."""
    cdef vec v[6]
    cdef vec y[4]
    cdef Py_ssize_t i, k
    for k in range(6):
        v[k] = splat(tilts[k])
    for i in range(n):
        for k in range(4):
            y[k] = x[k * n + i]
        for k in range(6):
            parts[k * n + i] = y[0] + y[1 + k // 2] * v[k]


cdef always_inline_void merge(const real* tilts, Py_ssize_t n, const vec* parts, vec* x) noexcept nogil:
    """The transpose of `split`."""
    cdef vec v[6]
    cdef vec y[6]
    cdef Py_ssize_t i, k
    for k in range(6):
        v[k] = splat(tilts[k])
    for i in range(n):
        for k in range(6):
            y[k] = parts[k * n + i]
        x[i] = (y[0] + y[1]) + (y[2] + y[3]) + (y[4] + y[5])
        for k in range(3):
            x[(1 + k) * n + i] = y[2 * k] * v[2 * k] + y[2 * k + 1] * v[2 * k + 1]


cdef always_inline_void last_qubit(const real* tilts, const real* counts, const vec* x, vec* x_bar) noexcept nogil:
    cdef vec p[6]
    cdef int axis
    split(tilts, 1, x, p)
    for axis in range(3):
        divide_pair(counts + 2 * axis, p + 2 * axis)
    merge(tilts, 1, p, x_bar)


cdef void pauli_gradient(
    const real* tilts, int qubits, const real* counts, const vec* x, vec* x_bar, vec* spare
) noexcept nogil:
    """Set x_bar, which may be `x`. `spare` holds 2·4ⁿ vectors."""
    cdef Py_ssize_t n = 1 << 2 * (qubits - 1), outcomes = 1, k
    if qubits == 1:
        last_qubit(tilts, counts, x, x_bar)
    elif qubits == 2:
        split(tilts, 4, x, spare)
        for k in range(6):
            last_qubit(tilts + 6, counts + 6 * k, spare + 4 * k, spare + 4 * k)
        merge(tilts, 4, spare, x_bar)
    else:
        for k in range(qubits - 1):
            outcomes *= 6
        split(tilts, n, x, spare)
        for k in range(6):
            pauli_gradient(tilts + 6, qubits - 1, counts + k * outcomes, spare + k * n, spare + k * n, spare + 6 * n)
        merge(tilts, n, spare, x_bar)
