# What every nuisance kernel is: a step that changes a vector in place, according to the latents of one block
# (see Step in fasttomo/kernels/_likelihood.py).

cdef enum:
    MOST_STEPS = 16


cdef struct Step:
    # Returns a term to add to log L.
    vec (*forward)(const Step* step, const vec* z, vec* values) noexcept nogil
    # `bar` turns from the gradient by the step's output into that by its input, `values`. z_bar is added to.
    void (*backward)(const Step* step, const vec* z, const vec* values, vec* bar, vec* z_bar) noexcept nogil
    const real* numbers
    const Py_ssize_t* indices
    const real* counts  # the likelihood's
    int n_parts  # the rows of `indices`
    int width  # its columns
    int n_latents
    int first  # where they begin among the latents of all steps
    double* block  # (n_latents, N), or null if the latents come from elsewhere


cdef inline vec steps_forward(
    const Step* steps, int count, const vec* z, vec* values, Py_ssize_t length, vec* tape
) noexcept nogil:
    """Apply the steps in order. A tape, unless it is null, keeps the input of each for `steps_backward`."""
    cdef vec total = splat(0)
    cdef int i
    for i in range(count):
        if tape != NULL:
            memcpy(tape + i * length, values, length * sizeof(vec))
        total += steps[i].forward(steps + i, z + steps[i].first, values)
    return total


cdef inline void steps_backward(
    const Step* steps, int count, const vec* z, const vec* tape, Py_ssize_t length, vec* bar, vec* z_bar
) noexcept nogil:
    cdef int i
    for i in range(count - 1, -1, -1):
        steps[i].backward(steps + i, z + steps[i].first, tape + i * length, bar, z_bar + steps[i].first)


# A block of errors has one standard deviation σ = numbers[0]·exp(numbers[1]·z[0]). If declared, numbers[1] is 0.

cdef inline vec std_of(const Step* step, const vec* z) noexcept nogil:
    return vexp(z[0] * step.numbers[1]) * step.numbers[0]


cdef inline void add_error_slope(
    const Step* step, const vec* z, vec std, Py_ssize_t latent, vec slope, vec* z_bar
) noexcept nogil:
    """Pass on the gradient by the error σ·z[latent]."""
    z_bar[latent] += slope * std
    z_bar[0] += slope * std * z[latent] * step.numbers[1]
