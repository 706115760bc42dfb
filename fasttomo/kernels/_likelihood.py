"""The likelihood, in the form that the kernels evaluate."""

from typing import NamedTuple

from fasttomo._checks import Floats, Indices
from fasttomo._operators.linear import LinearMap
from fasttomo.kernels._factor import FactorMap


class Step(NamedTuple):
    """What a block of nuisance parameters does: one kernel changes a vector, as the block's latents say.

    The kernel is csrc/likelihood/nuisance/<kernel>.pxi, and its twin _numpy/nuisance/<kernel>.py. What `numbers` and
    `indices` mean is agreed between them and the block's own file in fasttomo/_model/nuisance/.
    """

    kernel: str
    block: str
    n_latents: int
    numbers: Floats
    indices: Indices  # a row for each part of the work


class Likelihood(NamedTuple):
    """log L = Σₖ countsₖ log pₖ, the logarithm of the paper's Eq. (1b).

    The Born rule gives p = born(x[reads]), for the coordinates x. Any steps then change p, and may add to log L.
    """

    born: LinearMap
    reads: Indices
    counts: Floats
    steps: tuple[Step, ...] = ()


class Target(NamedTuple):
    """The distribution prior × likelihood^exponent, which a Hamiltonian move leaves invariant."""

    factor_map: FactorMap
    likelihood: Likelihood
    exponent: float = 1.0
