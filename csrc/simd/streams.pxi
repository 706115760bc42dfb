# Random numbers, in double precision only.

cdef extern from "simd/streams.h" nogil:
    ctypedef struct Stream:
        pass
    void open_stream(Stream* stream, uint64_t key, Py_ssize_t first_particle)
    vec uniform(Stream* stream)
    void random_phase(Stream* stream, vec* cosine, vec* sine)
    void fill_normal(Stream* stream, vec* out, int count)
    vec random_gamma(Stream* stream, int shape)
