# Every kernel, in one translation unit so that the lane arithmetic is inlined.
#
# Each file has three layers: arithmetic on one block of LANES particles, a parallel loop over blocks without
# the GIL, and a Python function that allocates. Arrays hold one particle a column. These functions trust their
# arguments: fasttomo/kernels checks whatever comes from a user.

cimport cython
from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY, NAN, ceil, exp, log, sqrt
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy, memmove, memset

import numpy as np

include "lanes.pxi"
include "machine.pxi"
include "linear.pxi"
include "matrix.pxi"
include "basis.pxi"
include "eigen.pxi"
include "weights.pxi"
include "resample.pxi"
include "likelihood.pxi"
include "pauli.pxi"
include "score.pxi"
include "truncate.pxi"
include "diffuse.pxi"
include "power_law.pxi"
include "factor.pxi"
include "gauge.pxi"
include "move.pxi"
include "mixing.pxi"
