# The coordinates of a whole cloud, from its latents.

cdef void coordinates_block(
    const FactorMap* m, Arena* arena, const double* z, double* x, Py_ssize_t n, Py_ssize_t first
) noexcept nogil:
    cdef Factor f = new_factor(arena, m, 0)
    cdef vec* latents = take(arena, m.n_latents)
    cdef vec* out = take(arena, m.size * m.size)
    if arena.base != NULL:
        load_rows(latents, z, m.n_latents, n, first)
        factor_forward(m, &f, latents, out)
        store_rows(x, out, m.size * m.size, n, first)


def coordinates(factor_map, const double[:, ::1] z, double[:, ::1] x, int threads):
    """Set `x` to the coordinates of the latents `z`."""
    cdef FactorMap m = read_factor_map(factor_map)
    cdef Py_ssize_t n = z.shape[1], first
    cdef Arena measure = Arena(NULL, 0), arena
    coordinates_block(&m, &measure, NULL, NULL, 0, 0)
    cdef Scratch scratch = Scratch(threads, measure.used)
    for first in prange(0, n, LANES, nogil=True, num_threads=threads, schedule="guided"):
        arena = scratch.arena(threadid())
        coordinates_block(&m, &arena, &z[0, 0], &x[0, 0], n, first)
