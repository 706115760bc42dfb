# The column weights of the PowerLaw prior: w₁ = 1, and wₖ = τ (k − 1)^−γ / Σⱼ j^−γ (see fasttomo/kernels/_factor.py).

ctypedef struct PowerLaw:
    int rank
    double tau_mean  # log τ and log γ are normal
    double tau_spread
    double gamma_mean
    double gamma_spread
    double floor  # of log w
    const double* log_index  # log 1, log 2, …


ctypedef struct Tail:
    vec* log_w
    vec* root  # √w
    vec gamma
    vec mean_log_index  # under the weights j^−γ


cdef inline Tail new_tail(Arena* arena, int rank) noexcept nogil:
    return Tail(take(arena, rank), take(arena, rank), splat(0), splat(0))


cdef void tail_forward(const PowerLaw* law, Tail* tail, const vec* z) noexcept nogil:
    """The weights, from the two latents at `z`."""
    cdef vec total = splat(0), moment = splat(0), log_factor, factor
    cdef int k
    tail.gamma = vexp(z[1] * law.gamma_spread + law.gamma_mean)
    for k in range(1, law.rank):
        tail.log_w[k] = vmax(-tail.gamma * law.log_index[k - 1], splat(law.floor))
        tail.root[k] = vexp(tail.log_w[k] * 0.5)
        total += tail.root[k] * tail.root[k]
        moment += tail.root[k] * tail.root[k] * law.log_index[k - 1]
    tail.mean_log_index = moment / total
    log_factor = z[0] * law.tau_spread + law.tau_mean - vlog(total)
    factor = vexp(log_factor * 0.5)
    tail.log_w[0] = splat(0)
    tail.root[0] = splat(1)
    for k in range(1, law.rank):
        tail.log_w[k] += log_factor
        tail.root[k] *= factor


cdef inline void scale_columns(cvec* out, const cvec* a, const vec* factors, int rows, int columns) noexcept nogil:
    cdef int i, k
    for i in range(rows):
        for k in range(columns):
            out[i * columns + k] = scaled(a[i * columns + k], factors[k])


cdef inline void tail_backward(
    const PowerLaw* law, const Tail* tail, cvec* bar, const cvec* b, int rows, vec* z_bar
) noexcept nogil:
    """For B = A √w: `bar` turns from the gradient by B into that by A, and z_bar gets the two latents'."""
    cdef vec by_tau = splat(0), by_gamma = splat(0), column
    cdef int i, k, at
    for k in range(1, law.rank):
        column = splat(0)
        for i in range(rows):
            at = i * law.rank + k
            column += bar[at].re * b[at].re + bar[at].im * b[at].im
            bar[at] = scaled(bar[at], tail.root[k])
        by_tau += column
        by_gamma += column * (tail.mean_log_index - law.log_index[k - 1])
    z_bar[0] = by_tau * (0.5 * law.tau_spread)
    z_bar[1] = by_gamma * tail.gamma * (0.5 * law.gamma_spread)
