"""The Bures measure: the paper's Eq. (14) and Algorithm 4."""

from fasttomo.kernels._factor import FactorMap
from fasttomo.priors._prior import Prior, space_of


class Bures(Prior):
    """ρ ∝ (1 + U) A A† (1 + U†), with A a square complex Ginibre matrix and U a Haar-random unitary."""

    def __init__(self, dim: int) -> None:
        space = space_of(dim)
        super().__init__(space, FactorMap(space, "bures"), dim=dim)
