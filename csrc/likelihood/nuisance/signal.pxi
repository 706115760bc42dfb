# Traces become mean counts: a share of an unknown signal, plus accidentals (see fasttomo/_model/nuisance/signal.py).

ctypedef struct Round:
    Py_ssize_t latent
    Py_ssize_t begin  # its outcomes are begin:end
    Py_ssize_t end
    Py_ssize_t total  # the trace of their summed effect


cdef inline vec signal_of(const Step* step, const Round* r, const vec* z) noexcept nogil:
    return vexp(z[r.latent] * step.numbers[0]) * step.numbers[1 + r.total]


cdef vec signal_forward(const Step* step, const vec* z, vec* p) noexcept nogil:
    cdef const Round* rounds = <const Round*>step.indices
    cdef const Round* r
    cdef vec term = splat(0), signal, factor
    cdef Py_ssize_t i, k
    for i in range(step.n_parts):
        r = rounds + i
        signal = signal_of(step, r, z)
        factor = signal / p[r.total]
        for k in range(r.begin, r.end):
            p[k] = p[k] * factor + step.numbers[1 + k]
        p[r.total] = splat(1)
        term += (signal - 1.0) * step.counts[r.total]
    return term


cdef void signal_backward(const Step* step, const vec* z, const vec* p, vec* bar, vec* z_bar) noexcept nogil:
    cdef const Round* rounds = <const Round*>step.indices
    cdef const Round* r
    cdef vec signal, factor, explained
    cdef Py_ssize_t i, k
    for i in range(step.n_parts):
        r = rounds + i
        signal = signal_of(step, r, z)
        factor = signal / p[r.total]
        explained = splat(0)
        for k in range(r.begin, r.end):
            bar[k] *= factor
            explained += bar[k] * p[k]
        bar[r.total] = -explained / p[r.total]
        z_bar[r.latent] += (explained + signal * step.counts[r.total]) * step.numbers[0]
