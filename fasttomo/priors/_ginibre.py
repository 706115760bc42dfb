"""States ρ ∝ A A†, for a matrix A of independent normal entries: the paper's Algorithms 1 and 3."""

from fasttomo.kernels._factor import FactorMap
from fasttomo.priors._prior import Prior, space_of


class Ginibre(Prior):
    """ρ ∝ A A† with A complex, dim × rank. At full rank, the default, this is the Hilbert-Schmidt measure.

    At full rank it pushes eigenvalues away from zero, and so understates the fidelity of nearly pure states.
    """

    def __init__(self, dim: int, rank: int | None = None) -> None:
        space = space_of(dim, rank)
        super().__init__(space, FactorMap(space), dim=dim, rank=rank)


class Haar(Prior):
    """Uniformly random pure states."""

    def __init__(self, dim: int) -> None:
        space = space_of(dim, 1)
        super().__init__(space, FactorMap(space), dim=dim)


class RealGinibre(Prior):
    """ρ ∝ A Aᵀ with A real, dim × rank: states with real entries, such as rebits."""

    def __init__(self, dim: int, rank: int | None = None) -> None:
        space = space_of(dim, rank, entries="real")
        super().__init__(space, FactorMap(space), dim=dim, rank=rank)


class Coin(Prior):
    """A classical bit, ρ = diag(p, 1 − p), with p uniform (the paper's Appendix D)."""

    def __init__(self) -> None:
        space = space_of(2, entries="diagonal")
        super().__init__(space, FactorMap(space))
