"""The loop behind fits, updates and tracking: apply a likelihood in stages, and resample and move as needed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from fasttomo._checks import Floats
from fasttomo._inference.smc.cloud import Cloud
from fasttomo._inference.smc.tempering import IMPOSSIBLE, OVERSHOOT, temper
from fasttomo._messages import option
from fasttomo._model.model import Model
from fasttomo.kernels._backend import Backend
from fasttomo.kernels._machine import single_blas_thread


class Stage(NamedTuple):
    """A stage of tempering: the cloud represents the earlier posterior × the new counts' likelihood^exponent."""

    model: Model  # of the new counts
    exponent: float
    log_likelihood: Floats | None = None  # each particle's, of the new counts and without the exponent, if it is known
    with_past: Callable[[float], Model] | None = None  # the model of earlier and new counts, for an exponent


class Moved(NamedTuple):
    """The cloud after a move."""

    cloud: Cloud
    log_likelihood: Floats | None = None  # as in `Stage`


class Move(Protocol):
    """Spreads the copies in a freshly resampled cloud out again."""

    def __call__(self, cloud: Cloud, stage: Stage) -> Moved:
        """Move the particles. It may write to their arrays."""


HALF = 0.5  # the usual share of the particles below which the ESS calls for resampling, and the goal of each stage
_MOST_STAGES = 20_000  # a normal run takes under a thousand, even with 1e15 counts

Progress = Callable[[float], object]


def ignore(fraction: float) -> None:
    """A `Progress` that does nothing."""


@dataclass(frozen=True)
class Loop:
    """Bayes's rule on particles (the paper's Appendix B), never leaving their ESS below resample_below·N."""

    move: Move
    kernels: Backend
    rng: np.random.Generator
    resample_below: float = HALF
    on_stage: Progress = ignore  # is called with each exponent, before its move

    def absorb(self, cloud: Cloud, model: Model, with_past: Callable[[float], Model] | None = None) -> Cloud:
        """Multiply the cloud by the model's likelihood. `with_past` is passed on in each `Stage`."""
        log_weights = np.empty(cloud.size)
        if model.scatter is None:
            sums = self.kernels.observe(model.likelihood, cloud.x, cloud.blocks, cloud.log_weights, log_weights)
        else:
            sums = self.kernels.reweight(cloud.log_weights, self._log_likelihood(cloud, model), 1.0, log_weights)
        whole = cloud.reweighted(log_weights, *sums)
        if whole.ess == 0:
            raise ValueError(IMPOSSIBLE)
        if not self._is_depleted(whole):
            return whole
        goal = min(self.resample_below, HALF) * cloud.size
        with single_blas_thread():
            if whole.ess >= OVERSHOOT * goal:
                self.on_stage(1.0)
                cloud, _ = whole.resampled(self.kernels, self.rng)
                return self.move(cloud, Stage(model, 1.0, None, with_past)).cloud
            del whole, log_weights
            exponent = 0.0
            log_likelihood = None
            for _ in range(_MOST_STAGES):
                if log_likelihood is None:
                    log_likelihood = self._log_likelihood(cloud, model)
                cloud, step = temper(cloud, log_likelihood, 1 - exponent, goal, self.kernels)
                exponent = 1.0 if step == 1 - exponent else exponent + step
                if exponent < 1 or self._is_depleted(cloud):
                    self.on_stage(exponent)
                    cloud, ancestors = cloud.resampled(self.kernels, self.rng)
                    stage = Stage(model, exponent, log_likelihood[ancestors], with_past)
                    cloud, log_likelihood = self.move(cloud, stage)
                if exponent == 1:
                    return cloud
        raise ValueError(
            f"the counts are so far from every particle that {_MOST_STAGES:,} stages of tempering did not reach them; "
            "check that the prior allows them, use " + option("method", "exact") + ", or raise " + option("n_particles")
        )

    def _log_likelihood(self, cloud: Cloud, model: Model) -> Floats:
        return model.tempered(self.kernels.log_likelihood(model.likelihood, cloud.x, cloud.blocks), cloud.blocks)

    def _is_depleted(self, cloud: Cloud) -> bool:
        return cloud.ess < self.resample_below * cloud.size * (1 - 1e-9)  # equal weights must pass, despite rounding
