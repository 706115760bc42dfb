# A chain of Kronecker products, applied one sparse factor at a time (see fasttomo/_operators/linear.py).

ctypedef struct Chain:
    int n_stages
    int n_inputs
    int n_outputs
    int widest  # the longest vector between two stages
    const int* shapes
    const int* starts
    const int* columns
    const double* values


cdef Chain read_chain(linear_map) except *:
    """Point into the arrays that `linear_map` keeps, so it must outlive the result."""
    cdef const int[:, ::1] shapes
    cdef const int[::1] starts, columns
    cdef const double[::1] values
    cdef int stage, widest = 0
    shapes, starts, columns, values = linear_map.stages
    for stage in range(shapes.shape[0] - 1):
        widest = max(widest, shapes[stage, 0] * shapes[stage, 2])
    return Chain(
        shapes.shape[0], linear_map.n_inputs, linear_map.n_outputs, widest,
        &shapes[0, 0], &starts[0], &columns[0], &values[0],
    )


cdef inline void multiply_sparse(const Chain* chain, const int* starts, int rows, const vec* x, vec* y) noexcept nogil:
    cdef const int* columns = chain.columns
    cdef const double* values = chain.values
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


cdef inline void apply_chain(const Chain* chain, const vec* x, vec* y, vec* spare) noexcept nogil:
    """y = chain(x). `spare` holds 2·widest vectors."""
    cdef const int* shape
    cdef vec* out
    cdef int stage
    for stage in range(chain.n_stages):
        shape = chain.shapes + 4 * stage
        out = y if stage == chain.n_stages - 1 else spare + (stage % 2) * chain.widest
        if shape[2] == 1:
            multiply_sparse(chain, chain.starts + shape[3], shape[0], x, out)
        else:
            multiply_factor(chain, chain.starts + shape[3], shape[0], shape[2], x, out)
        x = out
