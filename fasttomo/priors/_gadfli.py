"""The paper's insightful prior: a fiducial one, damped towards a fixed point so that it has a given mean."""

from dataclasses import replace

import numpy as np

from fasttomo._checks import Complexes, Floats, read_only
from fasttomo._operators.matrices import TOLERANCE, as_point
from fasttomo._types import TargetLike
from fasttomo.kernels._backend import Backend
from fasttomo.kernels._factor import Damping
from fasttomo.priors._prior import Prior, nested, prior_map_of


class GADFLI(Prior):
    """ρ = (1 − ε) ρ_f + ε·fixed_point, with ρ_f from `fiducial` and ε ~ Beta(alpha, beta): Eq. (17) of the paper.

    Of all such mixtures with this mean it has the least mean ε, and it keeps the fiducial prior's
    support, so the data can overrule a wrong guess.

    Args:
        fiducial: A prior whose mean is maximally mixed, as every built-in one is.
        mean: The expected state or channel. It must have full rank.

    Attributes:
        alpha: The first parameter of the beta distribution, which is always 1.
        beta: D λ / (1 − D λ), for the mean's least eigenvalue λ (Eq. 21). It is infinite for a maximally mixed
            mean, which gives the fiducial prior back.
        fixed_point: The state, or Choi state, that samples are damped towards (Eq. 19).
        mean: The mean, as a density matrix or Choi state.

    >>> from fasttomo.priors import Ginibre
    >>> round(GADFLI(Ginibre(2), np.diag([0.9, 0.1])).beta, 12)
    0.25
    """

    def __init__(self, fiducial: Prior, mean: TargetLike) -> None:
        self.fiducial = prior_map_of(fiducial).prior
        if any(isinstance(each, GADFLI) for each in nested(fiducial)):
            raise ValueError("fiducial must have a maximally mixed mean, got another GADFLI; use its .fiducial")
        if fiducial._map is not None and fiducial._map.is_oscillator:
            raise ValueError(f"fiducial must have a maximally mixed mean, but {fiducial} favours the lowest levels")
        space = fiducial._space
        size = space.basis.size
        self.mean: Complexes = read_only(as_point(mean, space.basis, "mean", "the prior is"))
        x = space.basis.coordinates(self.mean)
        must_be_zero = np.flatnonzero(~space.is_free)[1:]
        if np.abs(x[must_be_zero]).max(initial=0) > TOLERANCE:
            keep = "real part" if space.entries == "real" else "diagonal"
            raise ValueError(f"mean must be {space.entries}, as the states of {fiducial} are; keep only its {keep}")
        shift = np.where(space.is_free, x, 0)  # from the maximally mixed state to the mean
        mean_epsilon = -size * np.linalg.eigvalsh(space.basis.matrices(shift))[0]
        if mean_epsilon > 1 - 1e-9:
            raise ValueError(
                "mean has a zero eigenvalue, so the data could never change this prior; mix in some noise, "
                f"as in 0.95 * mean + 0.05 * np.eye({size}) / {size}, with mean as a density matrix or Choi state"
            )
        self.alpha = 1.0
        is_damped = mean_epsilon > 1e-12
        self.beta = float((1 - mean_epsilon) / mean_epsilon) if is_damped else np.inf
        point = shift / mean_epsilon if is_damped else np.zeros_like(shift)
        point[0] = size**-0.5
        self.fixed_point: Complexes = read_only(space.basis.matrices(point))
        self._damping = Damping(self.beta, point) if is_damped else None
        super().__init__(
            replace(space, rank=size) if is_damped else space,
            fiducial._map and replace(fiducial._map, damping=self._damping),
            fiducial=fiducial,
            mean=self.mean,
        )

    def _draw(self, n: int, kernels: Backend, rng: np.random.Generator) -> Floats:
        if self._map is not None:
            return super()._draw(n, kernels, rng)
        x = self.fiducial._draw(n, kernels, rng)
        if n >= 100 and not _has_maximally_mixed_mean(x):
            raise ValueError("fiducial must have a maximally mixed mean, but its samples do not")
        if self._damping is None:
            return x
        point = self._damping.fixed_point[:, None]
        kept = rng.random(n) ** (1 / self.beta)  # 1 − ε
        return (x - point) * kept + point

    def __repr__(self) -> str:
        return f"GADFLI({self.fiducial}, beta={self.beta:.3g})"


def _has_maximally_mixed_mean(x: Floats) -> bool:
    """Whether the mean of every traceless coordinate is within six standard errors of zero."""
    traceless = x[1:]
    limits = 6 * traceless.std(axis=1) / np.sqrt(x.shape[1]) + 1e-9
    return not (np.abs(traceless.mean(axis=1)) > limits).any()
