# Every kernel, in one translation unit so that the lane arithmetic is inlined.
#
# Each file has three layers: arithmetic on one block of LANES particles, a parallel loop over blocks without
# the GIL, and a Python function that allocates. Arrays hold one particle a column. These functions trust their
# arguments: fasttomo/kernels checks whatever comes from a user.

include "gradients.pxi"
include "simd/machine.pxi"
include "simd/streams.pxi"
include "linalg/truncate.pxi"
include "prior/coordinates.pxi"
include "prior/gauge.pxi"
include "prior/order.pxi"
include "smc/weights.pxi"
include "smc/resample.pxi"
include "smc/diffuse.pxi"
include "likelihood/likelihood.pxi"
include "likelihood/score.pxi"
include "smc/move.pxi"
include "smc/tuning.pxi"
include "likelihood/maximize.pxi"
include "tracking/rotate.pxi"
include "tracking/assimilate.pxi"
include "tracking/kalman.pxi"
