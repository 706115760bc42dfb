# The contrast, offset and scale of mean values (see fasttomo/_model/nuisance/response.py).
#
# The cells begin as [x₀, 0, 0, x₁, …, xₖ], a power series in the log scale ε, and their first part becomes
# [contrast·Σ εʲ xⱼ, offset, 1]. The numbers are the prior standard deviations of the three.

cdef enum:
    CONTRAST, OFFSET, SCALE


ctypedef struct Response:
    Py_ssize_t length  # of each xⱼ
    Py_ssize_t order
    Py_ssize_t latents[3]  # negative for one that is absent


cdef inline vec response_error(const Step* step, const Py_ssize_t* latents, const vec* z, int which) noexcept nogil:
    return z[latents[which]] * splat(step.numbers[which]) if latents[which] >= 0 else splat(0)


cdef inline void add_response_slope(
    const Step* step, const Py_ssize_t* latents, int which, vec slope, vec* z_bar
) noexcept nogil:
    if latents[which] >= 0:
        z_bar[latents[which]] += slope * step.numbers[which]


cdef vec response_forward(const Step* step, const vec* z, vec* cells) noexcept nogil:
    cdef const Response* r = <const Response*>step.indices
    cdef vec contrast = vexp(response_error(step, r.latents, z, CONTRAST))
    cdef vec scale = response_error(step, r.latents, z, SCALE), higher
    cdef Py_ssize_t i, j
    for i in range(r.length):
        higher = splat(0)
        for j in range(r.order, 0, -1):
            higher = (higher + cells[j * r.length + 2 + i]) * scale
        cells[i] = (cells[i] + higher) * contrast
    cells[r.length] = response_error(step, r.latents, z, OFFSET)
    cells[r.length + 1] = splat(1)
    return splat(0)


cdef void response_backward(const Step* step, const vec* z, const vec* cells, vec* bar, vec* z_bar) noexcept nogil:
    cdef const Response* r = <const Response*>step.indices
    cdef vec contrast = vexp(response_error(step, r.latents, z, CONTRAST))
    cdef vec scale = response_error(step, r.latents, z, SCALE), power = splat(1), moment
    cdef vec by_contrast, by_scale = splat(0)
    cdef Py_ssize_t i, j, first
    for i in range(r.length):
        bar[i] *= contrast
    by_contrast = dot(bar, cells, r.length)
    for j in range(1, r.order + 1):
        first = j * r.length + 2
        moment = dot(bar, cells + first, r.length)
        by_scale += moment * power * splat(j)
        power *= scale
        by_contrast += moment * power
        for i in range(r.length):
            bar[first + i] = bar[i] * power
    add_response_slope(step, r.latents, CONTRAST, by_contrast, z_bar)
    add_response_slope(step, r.latents, OFFSET, bar[r.length], z_bar)
    add_response_slope(step, r.latents, SCALE, by_scale, z_bar)
    bar[r.length] = bar[r.length + 1] = splat(0)
