"""What both filters share: an update is a forecast, a correction, and a fresh start if the source has jumped."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from fasttomo._checks import Blocks, Floats
from fasttomo._inference.smc.cloud import Cloud
from fasttomo._model.blocks import COORDINATES
from fasttomo._model.model import draw_states
from fasttomo._posterior.problems import Described, Problem
from fasttomo._posterior.sample import Sample
from fasttomo._tracking import jumps
from fasttomo._tracking.agreement import Agreement, disagreement
from fasttomo._tracking.bank import Bank
from fasttomo._tracking.motion import Motion
from fasttomo._tracking.observation import Observation
from fasttomo._tracking.pull import Pull
from fasttomo._tracking.state import TrackerState, Window
from fasttomo.kernels._backend import Backend
from fasttomo.priors._prior import PriorMap

# A posterior just after a jump always agrees with its counts, though a setting that came earlier may be out of date.
# so many jumps within so many rounds, and updates, are too many
_MOST_ALARMS = 3
_ALARM_ROUNDS = 6
_ALARM_MEMORY = 50
_RESTLESS = (
    "The source keeps jumping, so the error bars may be too small. It moves more than its rates allow: raise them, or "
    "learn both diffusion and rotation."
)


class Step(NamedTuple):
    """The outcome of an update, and what the test for a jump needs."""

    cloud: Cloud
    log_evidence: float = 0.0  # of the new counts under the forecast; −∞ if the cloud could not reach them
    forecast: Cloud | None = None
    forgotten_variance: float = 0.0
    window: Window = Window()
    bank: Bank | None = None


@dataclass(frozen=True)
class Filter:
    """It keeps nothing between updates: each maps one `TrackerState` to the next."""

    name: ClassVar[str]
    check_every: ClassVar[int] = 1  # updates
    prior_map: PriorMap
    motion: Motion
    kernels: Backend

    def advance(self, state: TrackerState, seen: Observation, time: float, rng: np.random.Generator) -> TrackerState:
        """The state after counts at a time that is not earlier."""
        alarms = state.alarms
        jumped = state.jumps
        recent = state.recent[:0]
        pull = state.pull
        if state.time is None:
            step = self.opened(state, state.cloud, seen, rng)
        else:
            step = self.corrected(state, seen, time - state.time, rng)
            recent = jumps.remembered(state.recent, seen, step.log_evidence)
            is_certain = step.log_evidence == -math.inf or jumps.has_strayed(recent)
            is_alarm = is_certain or jumps.is_surprising(seen, step.log_evidence, lambda: self._mean(step.forecast))
            if is_alarm and (mended := self.mended(step, rng)):
                step = mended
                recent = ()
            elif is_alarm:
                recent = ()
                fresh = self.opened(state, self.from_the_prior(state.cloud, -jumps.ODDS, rng), seen, rng)
                n_free = len(self.prior_map.space.free)
                if is_certain or jumps.is_explained(seen, step.log_evidence, self._mean(fresh.cloud), n_free):
                    step = fresh
                    jumped = jumped if jumped[-1:] == (time,) else (*jumped, time)
                    alarms = (*alarms, state.updates)[-_MOST_ALARMS:]
            if step.forecast is None:
                pull = Pull()
            elif state.updates % self.check_every == 0 and self.prior_map.space.rank == self.prior_map.space.basis.size:
                pull = pull.after(step.forecast, step.cloud, self.kernels)
            step = self.settled(step, rng)
        agreement = state.agreement
        if state.seen is not None and state.updates % self.check_every == 0:
            agreement = agreement.followed_by(Agreement.of(state.seen, self._mean(state.cloud)))
        return TrackerState(
            step.cloud,
            state.history.with_record(seen.key, seen.record, bounded=True),
            state.updates + 1,
            time,
            step.forgotten_variance,
            jumps=jumped,
            alarms=alarms,
            seen=seen,
            agreement=agreement,
            recent=recent,
            pull=pull,
            window=step.window,
            bank=step.bank,
            forecast=self.kept_forecast(step),
        )

    def _mean(self, cloud: Cloud | None) -> Floats:
        assert cloud is not None
        return np.asarray(np.einsum("in,n->i", cloud.x, self.kernels.normalize(cloud.log_weights)[0]))

    def from_the_prior(self, cloud: Cloud, log_odds: float, rng: np.random.Generator) -> Cloud:
        """New states, beside what has been learned of the motion. The evidence pays the odds of starting over."""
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
        """The posterior's particles, with the reasons not to trust them."""
        sample = self.particles(state)
        return replace(sample, problems=sample.problems + self._problems_with_counts(state, sample))

    def _problems_with_counts(self, state: TrackerState, sample: Sample) -> tuple[Problem, ...]:
        now = Agreement()
        if state.seen is not None:
            now = Agreement.of(state.seen, np.einsum("in,n->i", sample.x, sample.weighting.weights))
        memory = min(_ALARM_ROUNDS * (len(state.history.records) or _ALARM_MEMORY), _ALARM_MEMORY)
        is_restless = len(state.alarms) == _MOST_ALARMS and state.updates - state.alarms[0] <= memory
        of_the_motion = (Described(_RESTLESS),) if is_restless else state.pull.problems
        return of_the_motion + disagreement(state.agreement, now)

    def forecast(self, state: TrackerState, elapsed: float, rng: np.random.Generator) -> Sample:
        """The sample after this much time without counts. What the counts so far showed to be wrong still stands."""
        later = self.particles(self.predicted(state, elapsed, rng))
        return replace(later, problems=later.problems + self._problems_with_counts(state, self.particles(state)))

    def opened(self, state: TrackerState, prior: Cloud, seen: Observation, rng: np.random.Generator) -> Step:
        """Take counts in under the prior, which these particles are drawn from."""
        raise NotImplementedError

    def corrected(self, state: TrackerState, seen: Observation, elapsed: float, rng: np.random.Generator) -> Step:
        """Move the cloud, and take counts in."""
        raise NotImplementedError

    def mended(self, step: Step, rng: np.random.Generator) -> Step | None:
        """A better step, if the counts surprised the filter only through its own fault."""
        return None

    def settled(self, step: Step, rng: np.random.Generator) -> Step:
        """Whatever must wait until a jump has been ruled out."""
        return step

    def kept_forecast(self, step: Step) -> Blocks | None:
        """What a smoother needs of the forecast."""
        return None

    def predicted(self, state: TrackerState, elapsed: float, rng: np.random.Generator) -> TrackerState:
        """The state after this much time without counts."""
        raise NotImplementedError

    def particles(self, state: TrackerState) -> Sample:
        """As `sample`, with the filter's own problems."""
        raise NotImplementedError
