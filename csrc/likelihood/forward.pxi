# From coordinates and nuisances to what each count is compared with, and back (see fasttomo/kernels/_likelihood.py).

cdef enum:
    TABLES, CELLS, OUTCOMES, STAGES


ctypedef struct Likelihood:
    Chain born
    Chain born_transposed  # the transposes are set only where the gradient is needed
    Chain mix
    Chain mix_transposed
    bint has_mix
    const Py_ssize_t* reads
    const real* counts
    const double* tables
    Py_ssize_t lengths[STAGES]  # of the vector that each stage's steps change
    Step steps[MOST_STEPS]
    int first_steps[STAGES + 1]  # of each stage
    int n_steps
    int n_latents  # of all the steps


cdef Likelihood read_likelihood(likelihood, blocks, list copies=None) except *:
    cdef Likelihood model
    cdef const Py_ssize_t[::1] reads = likelihood.reads
    cdef const double[::1] counts = likelihood.counts, tables
    cdef int stage
    memset(&model, 0, sizeof(model))
    model.born = read_chain(likelihood.born, copies)
    model.born_transposed = model.born
    model.has_mix = likelihood.mix is not None
    if model.has_mix:
        model.mix = read_chain(likelihood.mix, copies)
    if likelihood.tables is not None:
        tables = likelihood.tables
        model.tables, model.lengths[<int>TABLES] = &tables[0], tables.shape[0]
    model.reads, model.counts = &reads[0], reals(counts, copies)
    model.lengths[<int>CELLS], model.lengths[<int>OUTCOMES] = model.born.n_outputs, counts.shape[0]
    if len(likelihood.steps) > MOST_STEPS:
        raise OverflowError("too many steps")
    for step in likelihood.steps:
        model.steps[model.n_steps] = read_step(step, blocks, model.counts, model.n_latents, copies)
        model.n_latents += step.n_latents
        model.n_steps += 1
        for stage in range(step.stage + 1, STAGES + 1):
            model.first_steps[stage] = model.n_steps
    return model


cdef int read_transposes(Likelihood* model, likelihood, list copies) except -1:
    model.born_transposed = read_chain(likelihood.born.transposed, copies)
    if model.has_mix:
        model.mix_transposed = read_chain(likelihood.mix.transposed, copies)
    return 0


cdef inline void load_nuisances(const Likelihood* model, vec* z, Py_ssize_t n, Py_ssize_t first) noexcept nogil:
    cdef int i
    for i in range(model.n_steps):
        load_rows(z + model.steps[i].first, model.steps[i].block, model.steps[i].n_latents, n, first)


# What the forward pass leaves for the backward pass.
ctypedef struct Pass:
    vec* values[STAGES]  # without a mix, the last two are one
    vec* tapes[STAGES]  # null if there will be no backward pass
    vec* partials
    vec* tables_bar
    vec* p


cdef inline int count_steps(const Likelihood* model, int stage) noexcept nogil:
    return model.first_steps[stage + 1] - model.first_steps[stage]


cdef inline Pass new_pass(Arena* arena, const Likelihood* model, bint with_gradient) noexcept nogil:
    cdef Pass w
    cdef int stage
    for stage in range(STAGES):
        w.values[stage] = take(arena, model.lengths[stage]) if stage != OUTCOMES or model.has_mix else w.values[1]
        w.tapes[stage] = take(arena, count_steps(model, stage) * model.lengths[stage]) if with_gradient else NULL
    w.partials = take(arena, partials_length(&model.born) if model.tables != NULL else 0)
    w.tables_bar = take(arena, model.lengths[<int>TABLES])
    w.p = w.values[<int>OUTCOMES]
    return w


cdef inline vec stage_forward(const Likelihood* model, Pass* w, int stage, const vec* z) noexcept nogil:
    cdef const Step* steps = model.steps + model.first_steps[stage]
    return steps_forward(steps, count_steps(model, stage), z, w.values[stage], model.lengths[stage], w.tapes[stage])


cdef inline void stage_backward(
    const Likelihood* model, Pass* w, int stage, const vec* z, vec* bar, vec* z_bar
) noexcept nogil:
    cdef const Step* steps = model.steps + model.first_steps[stage]
    steps_backward(steps, count_steps(model, stage), z, w.tapes[stage], model.lengths[stage], bar, z_bar)


cdef inline vec pass_forward(const Likelihood* model, Pass* w, const vec* x, const vec* z, vec* spare) noexcept nogil:
    """Set w.p from the coordinates that are read, and the nuisances. Returns what the steps add to log L."""
    cdef vec* tables = w.values[<int>TABLES]
    cdef vec* cells = w.values[<int>CELLS]
    cdef vec term = splat(0)
    cdef Py_ssize_t i
    if model.tables == NULL:
        apply_chain(&model.born, x, cells, spare)
    else:
        for i in range(model.lengths[<int>TABLES]):
            tables[i] = splat(model.tables[i])
        term += stage_forward(model, w, TABLES, z)
        sites_forward(&model.born, tables, x, w.partials, cells)
    term += stage_forward(model, w, CELLS, z)
    if model.has_mix:
        apply_chain(&model.mix, cells, w.p, NULL)
    return term + stage_forward(model, w, OUTCOMES, z)


cdef always_inline_void divide_pair(const real* counts, vec* p) noexcept nogil:
    """Two values of p become counts / p. Division is slow, so they share one."""
    cdef vec floor = splat(by_precision(1e-100, 1e-18)), first = vmax(p[0], floor), second = vmax(p[1], floor)
    cdef vec inverse = splat(1.0) / (first * second)
    p[0] = second * counts[0] * inverse
    p[1] = first * counts[1] * inverse


cdef inline void divide_counts(const real* counts, vec* p, int length) noexcept nogil:
    cdef int k
    for k in range(0, length - 1, 2):
        divide_pair(counts + k, p + k)
    if length % 2:
        p[length - 1] = splat(counts[length - 1]) / vmax(p[length - 1], splat(by_precision(1e-100, 1e-18)))


cdef inline void pass_backward(
    const Likelihood* model, Pass* w, const vec* x, const vec* z, vec* x_bar, vec* z_bar, vec* spare
) noexcept nogil:
    """Set x_bar, which may be x, and z_bar, once w.p holds the gradient by it."""
    cdef vec* cells_bar = w.values[<int>CELLS]
    memset(z_bar, 0, model.n_latents * sizeof(vec))
    stage_backward(model, w, OUTCOMES, z, w.p, z_bar)
    if model.has_mix:
        apply_chain(&model.mix_transposed, w.p, cells_bar, NULL)
    stage_backward(model, w, CELLS, z, cells_bar, z_bar)
    if model.tables == NULL:
        apply_chain(&model.born_transposed, cells_bar, x_bar, spare)
    else:
        sites_backward(
            &model.born, model.lengths[<int>TABLES], w.values[<int>TABLES], x, w.partials, cells_bar, w.tables_bar,
            x_bar,
        )
        stage_backward(model, w, TABLES, z, w.tables_bar, z_bar)
