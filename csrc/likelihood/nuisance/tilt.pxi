# Rotate the Bloch vectors in the sites' tables (see fasttomo/_model/nuisance/tilts.py).
#
# A row of `indices` has where a vector v lies, and the first of its two latents. Six numbers give its tangents e₁
# and e₂, as long as v. With the errors a and b, it becomes (v + a·e₁ + b·e₂) / √(1 + a² + b²).

cdef vec tilt_forward(const Step* step, const vec* z, vec* tables) noexcept nogil:
    cdef vec std = std_of(step, z), a, b, shrink
    cdef const real* tangents
    cdef vec* v
    cdef Py_ssize_t i, k
    for i in range(step.n_parts):
        v, tangents = tables + step.indices[2 * i], step.numbers + 2 + 6 * i
        a, b = z[step.indices[2 * i + 1]] * std, z[step.indices[2 * i + 1] + 1] * std
        shrink = splat(1.0) / vsqrt(a * a + b * b + 1.0)
        for k in range(3):
            v[k] = (v[k] + a * tangents[k] + b * tangents[3 + k]) * shrink
    return splat(0)


cdef void tilt_backward(const Step* step, const vec* z, const vec* tables, vec* bar, vec* z_bar) noexcept nogil:
    cdef vec std = std_of(step, z), a, b, shrink, along, first, second
    cdef const real* tangents
    cdef Py_ssize_t i, k, at, latent
    for i in range(step.n_parts):
        at, latent, tangents = step.indices[2 * i], step.indices[2 * i + 1], step.numbers + 2 + 6 * i
        a, b = z[latent] * std, z[latent + 1] * std
        shrink = splat(1.0) / vsqrt(a * a + b * b + 1.0)
        along = first = second = splat(0)
        for k in range(3):
            bar[at + k] *= shrink
            along += bar[at + k] * tables[at + k]
            first += bar[at + k] * tangents[k]
            second += bar[at + k] * tangents[3 + k]
        along = (along + a * first + b * second) * shrink * shrink
        add_error_slope(step, z, std, latent, first - a * along, z_bar)
        add_error_slope(step, z, std, latent + 1, second - b * along, z_bar)
