# What the processor and the build offer.

cdef extern from "simd/machine.h" nogil:
    bint HAS_OPENMP
    int omp_get_max_threads()
    bint cpu_has_avx2()
    bint cpu_has_avx512()

has_openmp = HAS_OPENMP


def openmp_threads():
    """OpenMP's own default, which follows OMP_NUM_THREADS and threadpoolctl."""
    return omp_get_max_threads()


def cpu_supports():
    """Which instruction sets this processor runs, widest first."""
    return {"avx512": cpu_has_avx512(), "avx2": cpu_has_avx2(), "baseline": True}
