"""Priors that learn from the data how fast the eigenvalues decrease."""

from fasttomo.kernels._factor import FactorMap
from fasttomo.priors._prior import Prior, space_of


class PowerLaw(Prior):
    """ρ ∝ A diag(w) A†, with A a square complex Ginibre matrix, w₁ = 1 and wₖ = τ (k − 1)^−γ / Σⱼ j^−γ.

    log τ ~ N(−1.5, 2.5²) and log γ ~ N(log 2, 0.8²). It is unitarily invariant and has full support,
    but also gives a substantial probability to the nearly pure states that are common in experiments.
    """

    def __init__(self, dim: int) -> None:
        space = space_of(dim)
        super().__init__(space, FactorMap(space, "power-law"), dim=dim)


class PowerLawChannel(Prior):
    """`PowerLaw`'s matrix, of size dim², made trace preserving as in `BCSZ`. It suits nearly unitary gates."""

    def __init__(self, dim: int) -> None:
        space = space_of(dim, channel=True)
        super().__init__(space, FactorMap(space, "power-law"), dim=dim)
