# The column weights of the PowerLaw prior: w₁ = 1, and wₖ = τ (k − 1)^−γ / Σⱼ j^−γ (see fasttomo/kernels/_factor.py).

ctypedef struct PowerLaw:
    int rank
    real tau_mean  # log τ and log γ are normal
    real tau_std
    real gamma_mean
    real gamma_std
    real floor  # of log w
    const real* log_index  # log 1, log 2, …


ctypedef struct Tail:
    vec* root  # √w
    vec gamma
    vec mean_log_index  # under the weights j^−γ


cdef inline Tail new_tail(Arena* arena, int rank) noexcept nogil:
    return Tail(take(arena, rank), splat(0), splat(0))


cdef void tail_forward(const PowerLaw* law, Tail* tail, const vec* z) noexcept nogil:
    """The weights, from the two latents at `z`."""
    cdef vec total = splat(1), moment = splat(0), root, factor
    cdef int k
    tail.gamma = vexp(z[1] * law.gamma_std + law.gamma_mean)
    for k in range(2, law.rank):
        root = tail.root[k] = vexp(vmax(-tail.gamma * law.log_index[k - 1], splat(law.floor)) * 0.5)
        total += root * root
        moment += root * root * law.log_index[k - 1]
    tail.mean_log_index = moment / total
    factor = vexp((z[0] * law.tau_std + law.tau_mean) * 0.5) / vsqrt(total)
    tail.root[0] = splat(1)
    tail.root[1] = factor
    for k in range(2, law.rank):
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
    cdef vec by_tau = splat(0), by_log_index = splat(0), term
    cdef Py_ssize_t i, k, at
    for i in range(rows):
        for k in range(1, law.rank):
            at = i * law.rank + k
            term = bar[at].re * b[at].re + bar[at].im * b[at].im
            bar[at] = scaled(bar[at], tail.root[k])
            by_tau += term
            by_log_index += term * law.log_index[k - 1]
    z_bar[0] = by_tau * splat(0.5 * law.tau_std)
    z_bar[1] = (by_tau * tail.mean_log_index - by_log_index) * tail.gamma * splat(0.5 * law.gamma_std)
