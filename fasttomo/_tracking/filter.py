"""What both filters share: an update is a forecast, a correction, and a reset to the prior if the source has jumped."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from fasttomo._checks import Blocks, Floats
from fasttomo._inference.smc.cloud import Cloud
from fasttomo._model.blocks import COORDINATES
from fasttomo._model.model import draw_states
from fasttomo._posterior.problems import Problem
from fasttomo._posterior.sample import Sample
from fasttomo._tracking import jumps
from fasttomo._tracking.diagnostics import FREQUENT_JUMPS, GoodnessOfFit, PurityBias, fit_problems, jump_problems
from fasttomo._tracking.motion import Motion
from fasttomo._tracking.observation import Observation
from fasttomo._tracking.rate_grid import RateGrid
from fasttomo._tracking.state import TrackerState, Window
from fasttomo.kernels._backend import Backend
from fasttomo.priors._prior import PriorMap


class UpdateResult(NamedTuple):
    """The cloud after new counts, with what the tests for a jump and the next `TrackerState` need."""

    cloud: Cloud
    log_evidence: float = 0.0  # of the new counts under the forecast; −∞ if the cloud could not reach them
    forecast: Cloud | None = None  # None if the update began from the prior
    forgotten_variance: float = 0.0
    window: Window = Window()
    rate_grid: RateGrid | None = None


@dataclass(frozen=True)
class Filter:
    """A filter keeps nothing between updates: each one maps a `TrackerState` to the next."""

    name: ClassVar[str]
    check_every: ClassVar[int] = 1  # updates between two checks of the goodness of fit and of the purity
    prior_map: PriorMap
    motion: Motion
    kernels: Backend

    def advance(
        self, state: TrackerState, observation: Observation, time: float, rng: np.random.Generator
    ) -> TrackerState:
        """The state after new counts. Their time must not be earlier than the state's."""
        recent: tuple[jumps.SmallUpdate, ...] = ()
        has_jumped = False
        purity_bias = state.purity_bias
        is_checked = state.updates % self.check_every == 0
        if state.time is None:
            result = self.update_from_prior(state, state.cloud, observation, rng)
        else:
            result = self.update(state, observation, time - state.time, rng)
            recent = jumps.recent_after(state.recent, observation, result.log_evidence)
            is_certain = result.log_evidence == -math.inf or jumps.are_improbable_together(recent)
            if is_certain or jumps.is_improbable(observation, result.log_evidence, lambda: self._mean(result.forecast)):
                result, has_jumped = self._after_improbable_counts(state, result, observation, is_certain, rng)
                recent = ()
            space = self.prior_map.space
            if result.forecast is None:
                purity_bias = PurityBias()
            elif is_checked and space.rank == space.basis.size:
                purity_bias = purity_bias.after(result.forecast, result.cloud, self.kernels)
            result = self.finish_update(result, rng)

        jump_times = state.jumps
        jump_updates = state.jump_updates
        if has_jumped:
            jump_updates = (*jump_updates, state.updates)[-FREQUENT_JUMPS:]
            if time not in jump_times[-1:]:
                jump_times = (*jump_times, time)
        earlier_fit = state.earlier_fit
        if is_checked and state.latest is not None:
            earlier_fit = earlier_fit.followed_by(GoodnessOfFit.of(state.latest, self._mean(state.cloud)))
        return TrackerState(
            result.cloud,
            state.history.with_record(observation.key, observation.record, bounded=True),
            state.updates + 1,
            time,
            result.forgotten_variance,
            jumps=jump_times,
            jump_updates=jump_updates,
            latest=observation,
            earlier_fit=earlier_fit,
            recent=recent,
            purity_bias=purity_bias,
            window=result.window,
            rate_grid=result.rate_grid,
            forecast=self.forecast_for_smoother(result),
        )

    def _after_improbable_counts(
        self,
        state: TrackerState,
        result: UpdateResult,
        observation: Observation,
        is_certain: bool,
        rng: np.random.Generator,
    ) -> tuple[UpdateResult, bool]:
        """The result to keep, and whether the source has jumped. The filter or the counts may be at fault instead."""
        refitted = self.refit_without_jump(result, rng)
        if refitted is not None:
            return refitted, False
        prior = self.reset_to_prior(state.cloud, -jumps.LOG_ODDS, rng)
        reset = self.update_from_prior(state, prior, observation, rng)
        n_free = len(self.prior_map.space.free)
        if is_certain or jumps.is_explained_by(observation, result.log_evidence, self._mean(reset.cloud), n_free):
            return reset, True
        return result, False

    def _mean(self, cloud: Cloud | None) -> Floats:
        assert cloud is not None
        return np.asarray(np.einsum("in,n->i", cloud.x, self.kernels.normalize(cloud.log_weights)[0]))

    def reset_to_prior(self, cloud: Cloud, log_odds: float, rng: np.random.Generator) -> Cloud:
        """The cloud with new states from the prior. Its learned rates stay, and its log evidence gains `log_odds`."""
        if cloud.ess < cloud.size:
            cloud = cloud.resampled(self.kernels, rng)[0]
        if self.prior_map.factor_map is not None:
            x = draw_states(self.prior_map, cloud.size, self.kernels, rng, with_latents=False)[COORDINATES]
        else:  # a checkpoint cannot hold a user's sampler, so the old states are scattered over the whole space
            x = cloud.x.copy()
            self.kernels.diffuse(x, self.prior_map.space.free, np.full(cloud.size, 1 / math.sqrt(len(x))), rng)
            self.kernels.project(self.prior_map.space, x)
        return cloud._replace(
            blocks=cloud.blocks | {COORDINATES: x}, earlier_log_evidence=cloud.earlier_log_evidence + log_odds
        )

    def sample(self, state: TrackerState) -> Sample:
        """The posterior's particles, with any reasons not to trust them."""
        sample = self.particles(state)
        return replace(sample, problems=sample.problems + self._problems_with_counts(state, sample))

    def _problems_with_counts(self, state: TrackerState, sample: Sample) -> tuple[Problem, ...]:
        latest_fit = GoodnessOfFit()
        if state.latest is not None:
            latest_fit = GoodnessOfFit.of(state.latest, np.einsum("in,n->i", sample.x, sample.weighting.weights))
        with_jumps = jump_problems(state.jump_updates, state.updates, len(state.history.records))
        with_motion = with_jumps or state.purity_bias.problems
        return with_motion + fit_problems(state.earlier_fit, latest_fit)

    def forecast(self, state: TrackerState, elapsed: float, rng: np.random.Generator) -> Sample:
        """The sample after this much time without counts. It keeps the problems that the counts so far have shown."""
        later = self.particles(self.predict(state, elapsed, rng))
        return replace(later, problems=later.problems + self._problems_with_counts(state, self.particles(state)))

    def update_from_prior(
        self, state: TrackerState, prior: Cloud, observation: Observation, rng: np.random.Generator
    ) -> UpdateResult:
        """Update a cloud that was drawn from the prior, at the first time or after a jump."""
        raise NotImplementedError

    def update(
        self, state: TrackerState, observation: Observation, elapsed: float, rng: np.random.Generator
    ) -> UpdateResult:
        """Move the cloud to the time of the counts, and correct it by them."""
        raise NotImplementedError

    def refit_without_jump(self, result: UpdateResult, rng: np.random.Generator) -> UpdateResult | None:
        """A better result, if the counts seemed improbable only because of the filter's own error."""
        return None

    def finish_update(self, result: UpdateResult, rng: np.random.Generator) -> UpdateResult:
        """Any work that must wait for the tests for a jump."""
        return result

    def forecast_for_smoother(self, result: UpdateResult) -> Blocks | None:
        """The forecast's particles, if this filter has a smoother."""
        return None

    def predict(self, state: TrackerState, elapsed: float, rng: np.random.Generator) -> TrackerState:
        """The state after this much time without counts."""
        raise NotImplementedError

    def particles(self, state: TrackerState) -> Sample:
        """As `sample`, but with only the filter's own problems."""
        raise NotImplementedError
