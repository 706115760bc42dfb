# From a step's name to its two kernels.

cdef Step read_step(source, blocks, const real* counts, int first, list copies) except *:
    """Point into the arrays of `source` and `blocks`, which must outlive the result."""
    cdef Step step
    cdef const double[::1] numbers = source.numbers
    cdef const Py_ssize_t[:, ::1] indices = source.indices
    cdef const double[:, ::1] block
    if source.kernel == "signal":
        step.forward, step.backward = signal_forward, signal_backward
    elif source.kernel == "tilt":
        step.forward, step.backward = tilt_forward, tilt_backward
    elif source.kernel == "efficiency":
        step.forward, step.backward = efficiency_forward, efficiency_backward
    elif source.kernel == "confusion":
        step.forward, step.backward = confusion_forward, confusion_backward
    elif source.kernel == "normal":
        step.forward, step.backward = normal_forward, normal_backward
    elif source.kernel == "response":
        step.forward, step.backward = response_forward, response_backward
    elif source.kernel == "ceiling":
        step.forward, step.backward = ceiling_forward, ceiling_backward
    elif source.kernel == "quadrature":
        step.forward, step.backward = quadrature_forward, quadrature_backward
    else:
        raise KeyError(source.kernel)
    step.numbers, step.indices, step.counts = reals(numbers, copies), &indices[0, 0], counts
    step.n_parts, step.width, step.n_latents, step.first = indices.shape[0], indices.shape[1], source.n_latents, first
    step.block = NULL
    if blocks is not None and step.n_latents:
        block = blocks[source.block]
        step.block = <double*>&block[0, 0]
    return step
