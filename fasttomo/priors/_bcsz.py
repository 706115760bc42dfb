"""The random channels of Bruzda, Cappellini, Sommers and Życzkowski: the paper's Eq. (15) and Algorithm 5."""

from fasttomo.kernels._factor import FactorMap
from fasttomo.priors._prior import Prior, space_of


class BCSZ(Prior):
    """Choi matrices (Y^−½ ⊗ 1) A A† (Y^−½ ⊗ 1), with A complex Ginibre, dim² × rank, and Y = Tr_out A A†.

    `rank` is the number of Kraus operators, dim² by default.
    """

    def __init__(self, dim: int, rank: int | None = None) -> None:
        space = space_of(dim, rank, channel=True)
        super().__init__(space, FactorMap(space), dim=dim, rank=rank)


class HaarUnitary(Prior):
    """Uniformly random unitary channels."""

    def __init__(self, dim: int) -> None:
        space = space_of(dim, 1, channel=True)
        super().__init__(space, FactorMap(space), dim=dim)
