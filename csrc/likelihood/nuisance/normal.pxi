# Mean values with normal noise, which add −χ²/2 to log L (see fasttomo/_model/normal.py).

cdef enum:
    NOISE_STD, N_VALUES, LEFTOVER, FIRST_READING


ctypedef struct Reading:
    Py_ssize_t plus  # the value is (p₊ − p₋)/(p₊ + p₋), or p₊ itself if `minus` is negative
    Py_ssize_t minus


cdef inline vec reading_of(const Reading* r, const vec* p) noexcept nogil:
    return p[r.plus] if r.minus < 0 else (p[r.plus] - p[r.minus]) / (p[r.plus] + p[r.minus])


cdef inline vec log_noise(const Step* step, const vec* z) noexcept nogil:
    return z[0] * splat(step.numbers[<int>NOISE_STD]) if step.n_latents else splat(0)


cdef vec normal_forward(const Step* step, const vec* z, vec* p) noexcept nogil:
    cdef const Reading* readings = <const Reading*>step.indices
    cdef const real* numbers = step.numbers + <int>FIRST_READING  # each one's weight and value
    cdef vec squares = splat(step.numbers[<int>LEFTOVER]), residual, noise = log_noise(step, z)
    cdef Py_ssize_t i
    for i in range(step.n_parts):
        residual = reading_of(readings + i, p) - numbers[2 * i + 1]
        squares += residual * residual * numbers[2 * i]
    return squares * vexp(noise * splat(-2.0)) * splat(-0.5) - noise * step.numbers[<int>N_VALUES]


cdef void normal_backward(const Step* step, const vec* z, const vec* p, vec* bar, vec* z_bar) noexcept nogil:
    cdef const Reading* readings = <const Reading*>step.indices
    cdef const Reading* r
    cdef const real* numbers = step.numbers + <int>FIRST_READING
    cdef vec squares = splat(step.numbers[<int>LEFTOVER]), precision = vexp(log_noise(step, z) * splat(-2.0))
    cdef vec value, residual, slope
    cdef Py_ssize_t i
    for i in range(step.n_parts):
        r = readings + i
        value = reading_of(r, p)
        residual = value - numbers[2 * i + 1]
        squares += residual * residual * numbers[2 * i]
        slope = residual * precision * -numbers[2 * i]
        if r.minus < 0:
            bar[r.plus] += slope
        else:
            slope /= p[r.plus] + p[r.minus]
            bar[r.plus] += slope * (1.0 - value)
            bar[r.minus] -= slope * (1.0 + value)
    if step.n_latents:
        z_bar[0] += (squares * precision - step.numbers[<int>N_VALUES]) * step.numbers[<int>NOISE_STD]
