"""How a tracked state moves between updates. What is learned rides below the coordinates, as further rows of x."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fasttomo._checks import Floats, complex_array, real_array, real_number
from fasttomo._operators.foreign import unwrap
from fasttomo._operators.matrices import TOLERANCE, hermitian
from fasttomo._operators.space import Space
from fasttomo.kernels._backend import Backend

# Resampling wears a parameter's spread down, and Liu-West noise is in proportion to that spread. So that it
# cannot freeze, the noise is never less than this share of the spread under the prior.
_LEAST_JITTER = 0.01


def _is_distribution(value: Any) -> bool:
    return hasattr(value, "rvs") and hasattr(value, "support")


def _draws(distribution: Any, name: str, shape: tuple[int, int], rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Samples of a SciPy distribution, and the ends of its support."""
    if not hasattr(distribution, "dist") or np.ndim(distribution.support()[0]):
        raise ValueError(
            f"{name} must be a frozen distribution of one number, such as scipy.stats.lognorm(1, scale=0.01)"
        )
    return real_array(distribution.rvs(size=shape, random_state=rng), name), np.array(distribution.support(), float)


def known_drift(drift: Any, space: Space) -> Floats:
    """The free coordinates of a drift that is given as a matrix."""
    matrix, size = complex_array(unwrap(drift, "operator", "drift"), "drift"), space.basis.size
    if matrix.shape != (size, size):
        raise ValueError(f"drift must be a {size}×{size} matrix or a distribution, got shape {matrix.shape}")
    x = space.basis.coordinates(hermitian(matrix, "drift"))
    if np.abs(x[~space.is_free]).max() > TOLERANCE * np.abs(x).max():
        demand = "keep the channel trace preserving" if space.basis.is_channel else "be traceless"
        raise ValueError(f"drift must {demand}" + ("" if space.entries == "complex" else f" and {space.entries}"))
    return x[space.free]


@dataclass(frozen=True)
class Motion:
    """In a time Δt each free coordinate moves by N(drift·Δt, diffusion²·Δt), and the state is then truncated."""

    space: Space
    diffusion: float | None  # None: the first further row holds its logarithm
    drift: Floats | None  # None: the last further rows hold it
    limits: Floats  # for each further row: its least value, its greatest, and its least jitter

    @classmethod
    def start(
        cls, space: Space, diffusion: Any, drift: Any, count: int, rng: np.random.Generator
    ) -> tuple["Motion", Floats]:
        """Check a user's arguments, and draw the further rows for `count` particles."""
        rows, ends, rate, velocity = [np.empty((0, count))], [], None, None
        if _is_distribution(diffusion):
            rates, support = _draws(diffusion, "diffusion", (1, count), rng)
            if support[0] < 0:
                raise ValueError(f"diffusion must be a distribution of positive rates, but it starts at {support[0]}")
            rows.append(np.log(rates.clip(1e-150)))
            ends.append(np.log(support.clip(1e-150, 1e150)))
        else:
            rate = real_number(diffusion, "diffusion", 0)
        if _is_distribution(drift):
            velocities, support = _draws(drift, "drift", (len(space.free), count), rng)
            rows.append(velocities)
            ends += [support.clip(-1e300, 1e300)] * len(space.free)
        else:
            velocity = np.zeros(len(space.free)) if drift is None else known_drift(drift, space)
        further = np.vstack(rows)
        low, high = np.percentile(further, [16, 84], axis=1) if len(further) else np.empty((2, 0))
        limits = np.column_stack([np.reshape(ends, (-1, 2)), _LEAST_JITTER * (high - low) / 2])
        return cls(space, rate, velocity, limits), further

    @property
    def _first(self) -> int:
        return self.space.basis.size**2

    def rates(self, x: Floats) -> Floats:
        """Each particle's diffusion rate."""
        return np.exp(x[self._first]) if self.diffusion is None else np.full(x.shape[1], self.diffusion)

    def velocities(self, x: Floats) -> Floats:
        """The drift of the free coordinates: a column for each particle, or one for all."""
        return x[-len(self.space.free) :] if self.drift is None else self.drift[:, None]

    def advance(self, x: Floats, elapsed: float, kernels: Backend, rng: np.random.Generator) -> Floats:
        """The particles after this much time, in a new array."""
        drifts = self.drift is None or self.drift.any()
        if elapsed == 0 or (self.diffusion == 0 and not drifts):
            return x
        deviations, x = self.rates(x) * math.sqrt(elapsed), x.copy()
        if drifts:
            x[self.space.free] += np.clip(self.velocities(x) * elapsed, -1e6, 1e6)
        kernels.diffuse(x, self.space.free, np.minimum(deviations, 1e6), rng)  # any more changes nothing
        kernels.project(self.space, x)
        return x

    def jitter(self, x: Floats, kernels: Backend, rng: np.random.Generator) -> None:
        """After a Liu-West move, keep the further rows spread out and within their priors' support."""
        if len(self.limits):
            further = x[self._first : self._first + len(self.limits)]
            low, high, least = self.limits.T[..., None]
            further += least * kernels.normal(len(further), x.shape[1], rng)
            np.clip(further, low, high, out=further)
