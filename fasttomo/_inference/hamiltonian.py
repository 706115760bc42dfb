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
_LEAP = 3  # the factor of a bold change in the length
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


def _among_accepted(correlation: float, rate: float) -> float:
    """The correlation that one move leaves, without the particles that stayed put."""
    return 1 - (1 - correlation) / max(rate, 0.1)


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
        self._set_length(self.tuning.length, effort)
        start, rate = self._watched(), self.move()
        correlations = self.kernels.correlations(*start, *self._watched())
        memory = _among_accepted(correlations[2], rate)
        self._set_length(self.tuning.length * math.exp(min(max(memory - _TRAJECTORY_MEMORY, -0.25), 0.5)), effort)
        moves, generous = 1, _LEAP * self.tuning.length
        while max(correlations) >= effort.memory and moves < _MAX_MOVES:
            if moves == 1 and self.tuning.length >= _LEAP * effort.shortest:
                self._try_shorter(memory, effort)
            else:
                self.move()
            moves += 1
            correlations = self.kernels.correlations(*start, *self._watched())
            is_length_to_blame = correlations[2] >= effort.memory / 2 or self.tuning.length < generous
            if moves >= 6 and max(correlations) >= effort.memory and is_length_to_blame:
                self._set_length(1.25 * self.tuning.length, effort)
        self.tuning = self.tuning._replace(mixed=max(correlations) < effort.memory)
        return moves

    def _try_shorter(self, memory: float, effort: Effort) -> None:
        """Make one move by a far shorter trajectory, and keep that length if it leaves little more than `memory`.

        A state is quadratic in its latents, so trajectories that swing round and round leave a correlation of up to
        a half. That looks as if they were too short, and small changes of the length never find the way back.
        """
        length, start = self.tuning.length, self._watched()
        self._set_length(length / _LEAP, effort)
        rate = self.move()
        left = _among_accepted(self.kernels.correlations(*start, *self._watched())[2], rate)
        if left > min(max(memory, _TRAJECTORY_MEMORY), 0.5) + 0.15:
            self._set_length(length, effort)

    def _watched(self) -> tuple[Floats, Floats]:
        """Copies of some particles' coordinates and log-likelihood."""
        some = self.cloud.some(_WATCHED)
        return self.cloud.x[: self.factor_map.space.basis.size**2, some].copy(), self.log_likelihood[some].copy()

    def _set_length(self, length: float, effort: Effort) -> None:
        self.tuning = Tuning(self.tuning.scale, min(max(length, effort.shortest), _LONGEST), self.tuning.mixed)
