# A chain of Kronecker products, applied one sparse factor at a time (see fasttomo/_operators/linear.py).

# The patterns of entries that have a loop of their own, which keeps a factor in registers.
cdef enum:
    GENERAL, PAULI, PAULI_TRANSPOSED, DENSE


ctypedef struct Chain:
    int n_stages
    int n_inputs
    int n_outputs
    int widest  # the longest vector between two stages
    const int* shapes
    const int* starts
    const int* columns
    const real* values


cdef Chain read_chain(linear_map, list copies=None) except *:
    """Point into the arrays that `linear_map` keeps, so it must outlive the result. So must `copies`: see `reals`."""
    cdef const int[:, ::1] shapes
    cdef const int[::1] starts, columns
    cdef const double[::1] values
    cdef int stage, widest = 0
    shapes, starts, columns, values = linear_map.stages
    for stage in range(shapes.shape[0] - 1):
        widest = max(widest, shapes[stage, 0] * shapes[stage, 2])
    return Chain(
        shapes.shape[0], linear_map.n_inputs, linear_map.n_outputs, widest,
        &shapes[0, 0], &starts[0], &columns[0], reals(values, copies),
    )


cdef inline void multiply_sparse(const Chain* chain, const int* starts, int rows, const vec* x, vec* y) noexcept nogil:
    cdef const int* columns = chain.columns
    cdef const real* values = chain.values
    cdef vec even, odd
    cdef int row, j = starts[0], end
    for row in range(rows):
        end = starts[row + 1]
        even = x[columns[j]] * values[j]
        odd = x[columns[j + 1]] * values[j + 1]
        j += 2
        while j < end:
            even += x[columns[j]] * values[j]
            odd += x[columns[j + 1]] * values[j + 1]
            j += 2
        y[row] = even + odd


cdef void multiply_dense(const real* values, int rows, int columns, const vec* x, vec* y) noexcept nogil:
    """Four rows at a time, which share their loads of x. Each row of `values` is padded to an even length."""
    cdef const real* row[4]
    cdef vec even[4]
    cdef vec odd[4]
    cdef Py_ssize_t first, j, r
    for first in range(0, rows, 4):
        for r in range(4):
            row[r] = values + min(first + r, rows - 1) * (columns + columns % 2)  # the last may be done again
            even[r] = x[columns - 1] * splat(row[r][columns - 1] * (columns % 2))
            odd[r] = splat(0)
        for j in range(0, columns - 1, 2):
            for r in range(4):
                even[r] += x[j] * row[r][j]
                odd[r] += x[j + 1] * row[r][j + 1]
        for r in range(4):
            y[min(first + r, rows - 1)] = even[r] + odd[r]


cdef inline void multiply_factor(
    const Chain* chain, const int* starts, int rows, Py_ssize_t repeats, const vec* x, vec* y
) noexcept nogil:
    """y[i, row] = Σ factor[row, column]·x[column, i]. The new index goes last, which brings the next one first."""
    cdef const vec* first
    cdef const vec* second
    cdef vec a, b
    cdef int row, j
    cdef Py_ssize_t i
    for row in range(rows):
        for j in range(starts[row], starts[row + 1], 2):
            first = x + chain.columns[j] * repeats
            second = x + chain.columns[j + 1] * repeats
            a = splat(chain.values[j])
            b = splat(chain.values[j + 1])
            if j == starts[row]:
                for i in range(repeats):
                    y[i * rows + row] = a * first[i] + b * second[i]
            else:
                for i in range(repeats):
                    y[i * rows + row] = y[i * rows + row] + a * first[i] + b * second[i]


cdef inline void pauli(const real* values, Py_ssize_t n, const vec* x, vec* y) noexcept nogil:
    """From a qubit's coordinates to the two outcomes of X, of Y and of Z."""
    cdef vec v[12]
    cdef vec identity, along
    cdef Py_ssize_t i, axis
    for i in range(12):
        v[i] = splat(values[i])
    for i in range(n):
        identity = x[i]
        for axis in range(3):
            along = x[(axis + 1) * n + i]
            y[6 * i + 2 * axis] = v[4 * axis] * identity + v[4 * axis + 1] * along
            y[6 * i + 2 * axis + 1] = v[4 * axis + 2] * identity + v[4 * axis + 3] * along


cdef inline void pauli_transposed(const real* values, Py_ssize_t n, const vec* x, vec* y) noexcept nogil:
    cdef vec v[12]
    cdef vec identity, up, down
    cdef Py_ssize_t i, axis
    for i in range(12):
        v[i] = splat(values[i])
    for i in range(n):
        identity = splat(0)
        for axis in range(3):
            up, down = x[2 * axis * n + i], x[(2 * axis + 1) * n + i]
            identity += v[2 * axis] * up + v[2 * axis + 1] * down
            y[4 * i + 1 + axis] = v[6 + 2 * axis] * up + v[7 + 2 * axis] * down
        y[4 * i] = identity


cdef void apply_chain(const Chain* chain, const vec* x, vec* y, vec* spare) noexcept nogil:
    """y = chain(x). `spare` holds 2·widest vectors."""
    cdef const int* shape
    cdef const int* starts
    cdef vec* out
    cdef int stage
    for stage in range(chain.n_stages):
        shape = chain.shapes + 5 * stage  # rows, columns, repeats, first row, pattern
        starts = chain.starts + shape[3]
        out = y if stage == chain.n_stages - 1 else spare + (stage % 2) * chain.widest
        if shape[4] == PAULI:
            pauli(chain.values + starts[0], shape[2], x, out)
        elif shape[4] == PAULI_TRANSPOSED:
            pauli_transposed(chain.values + starts[0], shape[2], x, out)
        elif shape[4] == DENSE:
            multiply_dense(chain.values + starts[0], shape[0], shape[1], x, out)
        elif shape[2] == 1:
            multiply_sparse(chain, starts, shape[0], x, out)
        else:
            multiply_factor(chain, starts, shape[0], shape[2], x, out)
        x = out
