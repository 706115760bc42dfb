# The gradient of log L when every qubit is measured in all three Pauli bases.
#
# It goes depth first: fix one qubit's outcome, find the gradient for the remaining qubits, and add it in. So the
# 6ⁿ traces need never be stored, and most of the work stays in registers. `values` has 12 entries for each qubit:
# for each outcome, the weights of the identity and of its axis.

cdef inline bint is_all_pauli(const Chain* born) noexcept nogil:
    cdef int stage
    for stage in range(born.n_stages):
        if born.shapes[5 * stage + 4] != PAULI:
            return False
    return born.n_inputs == 1 << 2 * born.n_stages


cdef always_inline_void split(const double* values, Py_ssize_t n, const vec* x, vec* parts) noexcept nogil:
    """From 4·n coordinates to the n that each of the first qubit's six outcomes leaves."""
    cdef vec v[12]
    cdef vec y[4]
    cdef Py_ssize_t i, k
    for k in range(12):
        v[k] = splat(values[k])
    for i in range(n):
        for k in range(4):
            y[k] = x[k * n + i]
        for k in range(6):
            parts[k * n + i] = y[0] * v[2 * k] + y[1 + k // 2] * v[2 * k + 1]


cdef always_inline_void merge(const double* values, Py_ssize_t n, const vec* parts, vec* x) noexcept nogil:
    """The transpose of `split`."""
    cdef vec v[12]
    cdef vec y[6]
    cdef Py_ssize_t i, k
    for k in range(12):
        v[k] = splat(values[k])
    for i in range(n):
        for k in range(6):
            y[k] = parts[k * n + i]
        x[i] = (y[0] * v[0] + y[1] * v[2] + y[2] * v[4]) + (y[3] * v[6] + y[4] * v[8] + y[5] * v[10])
        for k in range(3):
            x[(1 + k) * n + i] = y[2 * k] * v[4 * k + 1] + y[2 * k + 1] * v[4 * k + 3]


cdef always_inline_void last_qubit(
    const double* values, const double* counts, int groups, vec* x, vec* p
) noexcept nogil:
    """Each group of four coordinates becomes the gradient by them, and leaves its six traces in `p`.

    Division is slow, so a group shares one, and all groups start theirs before any waits for it.
    """
    cdef vec inverses[6]
    cdef vec t[6]
    cdef vec slopes[6]
    cdef vec pairs[3]
    cdef vec shares[3]
    cdef Py_ssize_t group, k
    for group in range(groups):
        split(values, 1, x + 4 * group, t)
        for k in range(6):
            p[6 * group + k] = t[k]
            t[k] = vmax(t[k], splat(LEAST_TRACE))
        inverses[group] = splat(1.0) / ((t[0] * t[1]) * (t[2] * t[3]) * (t[4] * t[5]))
    for group in range(groups):
        for k in range(6):
            t[k] = vmax(p[6 * group + k], splat(LEAST_TRACE))
        for k in range(3):
            pairs[k] = t[2 * k] * t[2 * k + 1]
        shares[0] = inverses[group] * pairs[2] * pairs[1]
        shares[1] = inverses[group] * pairs[2] * pairs[0]
        shares[2] = inverses[group] * (pairs[0] * pairs[1])
        for k in range(6):
            slopes[k] = t[k ^ 1] * counts[6 * group + k] * shares[k // 2]
        merge(values, 1, slopes, x + 4 * group)


cdef void pauli_gradient(
    const double* values, int qubits, const double* counts, const vec* x, vec* x_bar, vec* p, bint keep, vec* spare
) noexcept nogil:
    """Set x_bar, which may be `x`. With `keep`, leave all the traces in `p`. `spare` holds 2·4ⁿ vectors."""
    cdef Py_ssize_t n = 1 << 2 * (qubits - 1), outcomes = 1, k
    if qubits == 1:
        memmove(x_bar, x, 4 * sizeof(vec))
        last_qubit(values, counts, 1, x_bar, p)
    elif qubits == 2:
        split(values, 4, x, spare)
        last_qubit(values + 12, counts, 6, spare, p)
        merge(values, 4, spare, x_bar)
    else:
        for k in range(qubits - 1):
            outcomes *= 6
        split(values, n, x, spare)
        for k in range(6):
            pauli_gradient(
                values + 12, qubits - 1, counts + k * outcomes, spare + k * n, spare + k * n,
                p + keep * k * outcomes, keep, spare + 6 * n,
            )
        merge(values, n, spare, x_bar)
