# Limit the probabilities of counted outcomes to 1. Otherwise a large contrast or offset could raise the likelihood.

cdef vec ceiling_forward(const Step* step, const vec* z, vec* p) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(step.n_parts):
        p[step.indices[i]] = vmin(p[step.indices[i]], splat(1))
    return splat(0)


cdef void ceiling_backward(const Step* step, const vec* z, const vec* p, vec* bar, vec* z_bar) noexcept nogil:
    cdef Py_ssize_t i, at
    for i in range(step.n_parts):
        at = step.indices[i]
        bar[at] = if_less(p[at], splat(1), bar[at], splat(0))
