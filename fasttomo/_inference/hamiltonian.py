"""The exact sampler's move: Hamiltonian Monte Carlo on the prior's latents, which tunes itself."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fasttomo._checks import Floats, Indices
from fasttomo._inference.cloud import Cloud, Tuning
from fasttomo.kernels._backend import Backend
from fasttomo.kernels._factor import FactorMap
from fasttomo.kernels._likelihood import Likelihood

_ACCEPTANCE = 0.75
_LONGEST = 400.0  # leapfrog steps in a move
_MAX_MOVES = 24
_TRAJECTORY_MEMORY = 0.2  # the correlation of the coordinates that one accepted trajectory should leave
_PROBE = 64  # particles that measure the curvature
_WATCHED = 512  # particles that measure the mixing


class Effort(NamedTuple):
    """How thoroughly to mix."""

    memory: float  # the most that any correlation with the start may be afterwards
    shortest: float = 4.0  # leapfrog steps in a move


STAGE = Effort(0.3)  # any more memory after a resampling, and the evidence reads low
# The small eigenvalues' directions are soft, and mix slowly in short trajectories. That hardly shows in a mean,
# but beyond two qubits it does in the evidence.
CAREFUL = Effort(0.15, 14.0)


@lru_cache(maxsize=8)
def _groups(factor_map: FactorMap, latents: int) -> Indices:
    """Each latent's group. The signal's latent has one of its own."""
    return np.append(factor_map.groups, factor_map.groups.max() + 1)[:latents]


class Hamiltonian:
    """Moves particles under prior × likelihood, writing to their arrays. `known` is their log-likelihood."""

    def __init__(
        self,
        factor_map: FactorMap,
        likelihood: Likelihood,
        cloud: Cloud,
        kernels: Backend,
        rng: np.random.Generator,
        known: Floats | None = None,
    ) -> None:
        assert cloud.z is not None
        self.factor_map, self.likelihood, self.cloud, self._z = factor_map, likelihood, cloud, cloud.z
        self.kernels, self.rng = kernels, rng
        self.tuning = cloud.tuning._replace(scale=cloud.tuning.scale or len(cloud.z) ** -0.25)
        self.log_likelihood = kernels.log_likelihood(likelihood, cloud.x) if known is None else known
        self._widths = self._measure_widths()
        # Under GADFLI the curvature differs by decades between particles, so their steps must too.
        self._spread = 0.25 if self.factor_map.mixing is None else 0.6

    def _measure_widths(self) -> Floats:
        """1/√curvature along each latent. The mean curvature of a log density is the mean square of its gradient."""
        probe = self._z[:, self.cloud.some(_PROBE)]
        slopes = self.kernels.gradient(self.factor_map, self.likelihood, probe)
        return self.kernels.widths(probe, slopes, _groups(self.factor_map, len(probe)))

    def move(self, *, adapt: bool = True) -> float:
        """Move every particle once, and return the mean chance of acceptance."""
        scale, length, mixed = self.tuning
        rate = self.kernels.move(
            self.factor_map,
            self.likelihood,
            self._z,
            self.cloud.x,
            self.log_likelihood,
            steps=scale * self._widths,
            length=round(length),
            spread=self._spread,
            rng=self.rng,
        )
        if adapt:
            self.tuning = Tuning(min(max(scale * math.exp(rate - _ACCEPTANCE), 1e-6), 1.5), length, mixed)
        return rate

    def mix(self, effort: Effort = STAGE) -> int:
        """Move until every correlation with the start is below the effort's memory. Returns the number of moves.

        Three are watched. The log-likelihood governs the evidence, and the purity follows the spectrum. The
        coordinates, taken together, are ruled by the widest directions, which short steps cross last.

        Long trajectories cross a wide direction in less work than many short ones, but a fresh momentum is
        the only way to a new energy. So the length is tuned on the coordinates alone.
        """
        watched = self.cloud.some(_WATCHED)
        views = self.cloud.x[: self.factor_map.space.basis.size**2, watched], self.log_likelihood[watched]
        start = [view.copy() for view in views]
        self._lengthen(1.0, effort)
        for moves in range(1, _MAX_MOVES + 1):
            rate = self.move()
            correlations = self.kernels.correlations(*start, *map(np.ascontiguousarray, views))
            mixed = max(correlations) < effort.memory
            growth = 1.0
            if moves == 1:
                among_accepted = 1 - (1 - correlations[2]) / max(rate, 0.1)
                growth = math.exp(min(max(among_accepted - _TRAJECTORY_MEMORY, -0.25), 0.5))
            elif moves >= 6 and not mixed:
                growth = 1.25
            self._lengthen(growth, effort, mixed=mixed)
            if mixed:
                break
        return moves

    def _lengthen(self, growth: float, effort: Effort, *, mixed: bool = False) -> None:
        length = min(max(self.tuning.length * growth, effort.shortest), _LONGEST)
        self.tuning = Tuning(self.tuning.scale, length, mixed)
