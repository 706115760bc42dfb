# The Born rule for products of one-qubit operators, whose tables differ from particle to particle.
#
# Each site turns four coordinates into one number for each row of its table. As in linear.pxi, the new index goes
# last, which brings the next site's first.

cdef inline Py_ssize_t partials_length(const Chain* born) noexcept nogil:
    """The total length of the results of all sites but the last."""
    cdef Py_ssize_t total = 0, site
    for site in range(born.n_stages - 1):
        total += born.shapes[5 * site] * born.shapes[5 * site + 2]
    return total


cdef void sites_forward(const Chain* born, const vec* tables, const vec* x, vec* partials, vec* cells) noexcept nogil:
    """`born` gives the shapes. The partial results are kept, for the backward pass."""
    cdef Py_ssize_t site, rows, n, row, i
    cdef vec t0, t1, t2, t3
    cdef vec* y
    for site in range(born.n_stages):
        rows, n = born.shapes[5 * site], born.shapes[5 * site + 2]
        y = cells if site == born.n_stages - 1 else partials
        for row in range(rows):
            t0, t1, t2, t3 = tables[4 * row], tables[4 * row + 1], tables[4 * row + 2], tables[4 * row + 3]
            for i in range(n):
                y[i * rows + row] = (t0 * x[i] + t1 * x[n + i]) + (t2 * x[2 * n + i] + t3 * x[3 * n + i])
        x = y
        partials += rows * n
        tables += 4 * rows


cdef inline void site_backward(
    Py_ssize_t rows, Py_ssize_t n, const vec* table, const vec* x, const vec* y_bar, vec* table_bar, vec* x_bar
) noexcept nogil:
    """x_bar may be x."""
    cdef vec sums[4]
    cdef Py_ssize_t row, i, k
    for row in range(rows):
        for k in range(4):
            sums[k] = splat(0)
        for i in range(n):
            for k in range(4):
                sums[k] += y_bar[i * rows + row] * x[k * n + i]
        for k in range(4):
            table_bar[4 * row + k] = sums[k]
    for i in range(n):
        for k in range(4):
            sums[k] = splat(0)
        for row in range(rows):
            for k in range(4):
                sums[k] += y_bar[i * rows + row] * table[4 * row + k]
        for k in range(4):
            x_bar[k * n + i] = sums[k]


cdef void sites_backward(
    const Chain* born, Py_ssize_t entries, const vec* tables, const vec* x, vec* partials, const vec* cells_bar,
    vec* tables_bar, vec* x_bar,
) noexcept nogil:
    """Set the gradients by the tables, which have so many entries, and by x. The partial results are overwritten."""
    cdef Py_ssize_t site, rows, n
    partials += partials_length(born)
    for site in range(born.n_stages - 1, -1, -1):
        rows, n = born.shapes[5 * site], born.shapes[5 * site + 2]
        entries -= 4 * rows
        if site:
            partials -= 4 * n
            site_backward(rows, n, tables + entries, partials, cells_bar, tables_bar + entries, partials)
        else:
            site_backward(rows, n, tables, x, cells_bar, tables_bar, x_bar)
        cells_bar = partials
