"""The likelihood, in the form that the kernels evaluate."""

from enum import IntEnum
from typing import NamedTuple

from fasttomo._checks import Floats, Indices
from fasttomo._operators.linear import LinearMap
from fasttomo.kernels._factor import FactorMap


class Vector(IntEnum):
    """The vectors that a step may change, in the order in which they are made."""

    TABLES = 0  # of the one-qubit operators whose products are measured, end to end
    CELLS = 1  # what the Born rule gives
    OUTCOMES = 2  # what the counts are compared with


class Step(NamedTuple):
    """What a block of nuisance parameters does: one kernel changes a vector, according to the block's latents.

    The kernel is csrc/likelihood/nuisance/<kernel>.pxi, and its twin _numpy/nuisance/<kernel>.py. The meaning of
    `numbers` and `indices` depends on the kernel. The block's own file in fasttomo/_model/nuisance/ fills them.
    """

    kernel: str
    stage: Vector
    block: str
    n_latents: int  # with none, there is no block
    numbers: Floats
    indices: Indices  # a row for each part of the work


class Likelihood(NamedTuple):
    """log L = Σₖ countsₖ log pₖ, the logarithm of the paper's Eq. (1b).

    The Born rule gives the cells born(x[reads]), for the coordinates x, and p = mix(cells). Steps may change each of
    those vectors on the way, and add to log L.
    """

    born: LinearMap
    reads: Indices
    counts: Floats
    steps: tuple[Step, ...] = ()  # in the order of their stages
    mix: LinearMap | None = None  # of one matrix; None leaves the cells as they are
    tables: Floats | None = None  # the factors of `born` end to end, if a step changes them. Each has four columns


class Target(NamedTuple):
    """The distribution prior × likelihood^exponent, which a Hamiltonian move leaves invariant.

    Trajectories may follow a `guide`, a linear map from the coordinates to an approximate gradient of log L. The
    Metropolis test still uses L itself, so a poor guide only costs rejections. A likelihood with steps cannot have one.
    Gradients in single precision also cost only rejections. `is_single` asks for them, if the backend has them.
    """

    factor_map: FactorMap
    likelihood: Likelihood
    exponent: float | Floats = 1.0  # one for all particles, or one each
    guide: LinearMap | None = None
    is_single: bool = False
