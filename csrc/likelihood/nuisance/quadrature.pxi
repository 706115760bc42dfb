# The bins of quadratures with an unknown offset and scale (see fasttomo/_model/nuisance/response.py).
#
# The cells begin with the Hermite series of each phase's density. The probability of each phase's bins follows them.
# The numbers are those of response.pxi, the first bin's centre, the bins' width, and √(j/2) for each j.

cdef enum:
    FIRST_CENTRE = 3
    BIN_WIDTH = 4
    FIRST_ROOT = 5
    MOST_TERMS = 132  # of a series, for 64 levels

cdef real ROOT_TWO = 1.4142135623730951
cdef real HERMITE_NORM = 0.7511255444649425  # π^(−1/4)


ctypedef struct Bins:
    Py_ssize_t phases
    Py_ssize_t terms
    Py_ssize_t bins
    Py_ssize_t latents[3]


cdef inline void hermite_functions(const real* roots, vec u, vec* out, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t j
    cdef real inverse
    cdef vec exponent = u * u * splat(-0.5)
    out[0] = if_less(exponent, splat(-600), splat(0), vexp(vmax(exponent, splat(-600))) * HERMITE_NORM)
    out[1] = out[0] * u * ROOT_TWO
    for j in range(2, count):
        inverse = 1 / roots[j]
        out[j] = u * inverse * out[j - 1] - out[j - 2] * (roots[j - 1] * inverse)


cdef inline vec bin_place(const Step* step, Py_ssize_t bin, vec offset, vec scale) noexcept nogil:
    return (splat(step.numbers[<int>FIRST_CENTRE] + bin * step.numbers[<int>BIN_WIDTH]) - offset) * scale * ROOT_TWO


cdef vec quadrature_forward(const Step* step, const vec* z, vec* cells) noexcept nogil:
    cdef const Bins* b = <const Bins*>step.indices
    cdef vec offset = response_error(step, b.latents, z, OFFSET)
    cdef vec scale = vexp(response_error(step, b.latents, z, SCALE))
    cdef vec* out = cells + b.phases * b.terms
    cdef vec functions[MOST_TERMS]
    cdef Py_ssize_t bin, phase
    for bin in range(b.bins):
        hermite_functions(step.numbers + <int>FIRST_ROOT, bin_place(step, bin, offset, scale), functions, b.terms)
        for phase in range(b.phases):
            out[phase * b.bins + bin] = dot(cells + phase * b.terms, functions, b.terms) * scale
    return splat(0)


cdef void quadrature_backward(const Step* step, const vec* z, const vec* cells, vec* bar, vec* z_bar) noexcept nogil:
    cdef const Bins* b = <const Bins*>step.indices
    cdef const real* roots = step.numbers + <int>FIRST_ROOT
    cdef vec offset = response_error(step, b.latents, z, OFFSET)
    cdef vec scale = vexp(response_error(step, b.latents, z, SCALE))
    cdef vec by_offset = splat(0), by_scale = splat(0), u, weight, by_u
    cdef vec* out_bar = bar + b.phases * b.terms
    cdef vec functions[MOST_TERMS]
    cdef vec slopes[MOST_TERMS]
    cdef Py_ssize_t bin, phase, j, first
    memset(bar, 0, b.phases * b.terms * sizeof(vec))
    for bin in range(b.bins):
        u = bin_place(step, bin, offset, scale)
        hermite_functions(roots, u, functions, b.terms)
        slopes[0] = -u * functions[0]
        for j in range(1, b.terms):
            slopes[j] = functions[j - 1] * splat(2 * roots[j]) - u * functions[j]
        by_u = splat(0)
        for phase in range(b.phases):
            if step.counts[b.phases * b.terms + phase * b.bins + bin] == 0:
                continue
            first = phase * b.terms
            weight = out_bar[phase * b.bins + bin] * scale
            by_u += dot(cells + first, slopes, b.terms) * weight
            for j in range(b.terms):
                bar[first + j] += functions[j] * weight
        by_offset -= by_u
        by_scale += by_u * u
    by_scale += dot(bar, cells, b.phases * b.terms)
    memset(out_bar, 0, b.phases * b.bins * sizeof(vec))
    add_response_slope(step, b.latents, OFFSET, by_offset * scale * ROOT_TWO, z_bar)
    add_response_slope(step, b.latents, SCALE, by_scale, z_bar)
