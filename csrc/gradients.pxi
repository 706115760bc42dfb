# What a leapfrog step needs. This part of the kernels is also compiled in single precision.

cimport cython
from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY, NAN, ceil, exp, log, sqrt
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy, memmove, memset

import numpy as np

include "simd/lanes.pxi"
include "linalg/linear.pxi"
include "linalg/matrix.pxi"
include "linalg/basis.pxi"
include "linalg/eigen.pxi"
include "prior/power_law.pxi"
include "prior/pairs.pxi"
include "prior/decoherence.pxi"
include "prior/oscillator.pxi"
include "prior/factor.pxi"
include "prior/total.pxi"
include "likelihood/nuisance/step.pxi"
include "likelihood/nuisance/signal.pxi"
include "likelihood/nuisance/tilt.pxi"
include "likelihood/nuisance/efficiency.pxi"
include "likelihood/nuisance/confusion.pxi"
include "likelihood/nuisance/normal.pxi"
include "likelihood/nuisance/response.pxi"
include "likelihood/nuisance/ceiling.pxi"
include "likelihood/nuisance/quadrature.pxi"
include "likelihood/nuisance/registry.pxi"
include "likelihood/sites.pxi"
include "likelihood/forward.pxi"
include "likelihood/pauli.pxi"
include "smc/leapfrog.pxi"
