# Scale the cells that have one row of one site by that row's efficiency (see fasttomo/_model/nuisance/efficiency.py).

# Those cells are `count` runs of `length`, from `first` on and `period` apart.
ctypedef struct Runs:
    Py_ssize_t latent
    Py_ssize_t first
    Py_ssize_t length
    Py_ssize_t period
    Py_ssize_t count


cdef inline void scale_runs(const Runs* r, vec* cells, vec factor) noexcept nogil:
    cdef Py_ssize_t run, i
    for run in range(r.count):
        for i in range(r.first + run * r.period, r.first + run * r.period + r.length):
            cells[i] *= factor


cdef vec efficiency_forward(const Step* step, const vec* z, vec* cells) noexcept nogil:
    cdef const Runs* runs = <const Runs*>step.indices
    cdef vec std = std_of(step, z)
    cdef Py_ssize_t part
    for part in range(step.n_parts):
        scale_runs(runs + part, cells, vexp(z[runs[part].latent] * std))
    return splat(0)


cdef void efficiency_backward(const Step* step, const vec* z, const vec* cells, vec* bar, vec* z_bar) noexcept nogil:
    cdef const Runs* r
    cdef vec std = std_of(step, z), slope
    cdef Py_ssize_t part, run, i
    efficiency_forward(step, z, bar)  # a scaling is its own transpose
    for part in range(step.n_parts):
        r = <const Runs*>step.indices + part
        slope = splat(0)
        for run in range(r.count):
            for i in range(r.first + run * r.period, r.first + run * r.period + r.length):
                slope += bar[i] * cells[i]
        add_error_slope(step, z, std, r.latent, slope, z_bar)
