"""The CONDENSATION filter of the paper's Section V: particles move, are weighted, and are resampled by Liu-West."""

import math
from dataclasses import replace

import numpy as np

from fasttomo._inference.assess import FEWEST_DRAWS, has_mixed, sample_of
from fasttomo._inference.checks import best_method
from fasttomo._inference.online import absorbed
from fasttomo._inference.run import Run
from fasttomo._inference.smc.cloud import Cloud, Lineage, Tuning
from fasttomo._inference.smc.liu_west import LiuWest
from fasttomo._inference.smc.loop import Loop
from fasttomo._messages import counted
from fasttomo._model.blocks import COORDINATES
from fasttomo._model.likelihood import likelihood_of
from fasttomo._model.model import Model
from fasttomo._posterior.problems import Described, Problem
from fasttomo._posterior.sample import Sample
from fasttomo._tracking.filter import Filter, UpdateResult
from fasttomo._tracking.observation import Observation
from fasttomo._tracking.state import TrackerState, Window

MOST_FREE_FOR_LIU_WEST = 3  # coordinates, as a qubit has. With more, Liu-West is inaccurate from the prior
_PROBED = 64  # particles that measure the cloud's variance
_PROBE_EVERY = 4  # updates between two such measurements


class Condensation(Filter):
    """Each particle has its own value of any learned rate or drift.

    Of the state's `Window` it uses only `lag`, for the time since `forgotten_variance` was last computed.
    """

    name = "condensation"
    check_every = 5  # a qubit's update is so quick that checking each one would slow it down

    def update_from_prior(
        self, state: TrackerState, prior: Cloud, observation: Observation, rng: np.random.Generator
    ) -> UpdateResult:
        before = prior.lineage.evidence_variance(np.full(prior.size, 1 / prior.size))
        if len(self.prior_map.space.free) <= MOST_FREE_FOR_LIU_WEST or best_method(self.prior_map) != "exact":
            cloud = self._absorbed(prior._replace(lineage=Lineage(earlier_variance=before)), observation, rng)
            return UpdateResult(cloud, forgotten_variance=before)
        fit = Run(observation.record, self.prior_map, "exact", prior.size, self.kernels).with_evidence(rng)
        variance = before + fit.known_evidence.error**2
        lineage = Lineage(fit.weighting.families)
        lineage = lineage._replace(earlier_variance=variance - lineage.evidence_variance(fit.weighting.weights))
        cloud = Cloud.uniform(prior.blocks | {COORDINATES: fit.x})._replace(
            earlier_log_evidence=prior.log_evidence + fit.known_evidence.value,
            lineage=lineage,
            tuning=Tuning(mixed=has_mixed(fit)),
        )
        return UpdateResult(cloud, forgotten_variance=variance)

    def update(
        self, state: TrackerState, observation: Observation, elapsed: float, rng: np.random.Generator
    ) -> UpdateResult:
        forecast = self._moved(state.cloud, elapsed, rng)
        try:
            cloud = self._absorbed(forecast, observation, rng)
        except ValueError:  # no particle can explain the counts. If the prior cannot either, the reset will say so
            return UpdateResult(forecast, -math.inf, forecast)
        log_evidence = cloud.log_evidence - forecast.log_evidence
        if observation.record.accidentals is not None:  # the likelihood then has another normalisation
            log_evidence = self._log_evidence_given_total(forecast, observation)
        if state.updates % _PROBE_EVERY:
            window = Window(lag=state.window.lag + elapsed)
            return UpdateResult(cloud, log_evidence, forecast, state.forgotten_variance, window)
        return UpdateResult(cloud, log_evidence, forecast, self._forgotten_variance(state, elapsed))

    def _log_evidence_given_total(self, forecast: Cloud, observation: Observation) -> float:
        """The log evidence as `Observation` defines it, from a copy of the cloud that the ensemble kernel moves."""
        weights = self.kernels.normalize(forecast.log_weights)[0]
        x = self.kernels.copies(forecast.x, self.kernels.systematic(weights, 0.5, forecast.size))
        relative_log_evidence, _ = self.kernels.assimilate(x, observation.factors(), 1.0)
        return observation.saturated_log_likelihood + relative_log_evidence

    def _moved(self, cloud: Cloud, elapsed: float, rng: np.random.Generator) -> Cloud:
        return cloud.with_blocks(self.motion.advance(cloud.blocks, elapsed, rng))

    def _absorbed(self, cloud: Cloud, observation: Observation, rng: np.random.Generator) -> Cloud:
        model = Model(self.prior_map, likelihood_of(observation.record))
        loop = Loop(LiuWest(self.kernels, rng, self.motion.limits), self.kernels, rng)
        return absorbed(cloud, observation.record, model, loop)

    def _forgotten_variance(self, state: TrackerState, elapsed: float) -> float:
        """`State.forgotten_variance` at a later time.

        Diffusion restores the diversity that resampling has cost, in proportion to its share of the cloud's variance.
        """
        cloud = state.cloud
        elapsed = state.window.lag + elapsed
        if not elapsed:
            return state.forgotten_variance
        probed = cloud.subsample(_PROBED)
        rates = self.motion.rates("diffusion", cloud.blocks, probed)
        x = cloud.x[:, probed]
        differences = x - x[:, :1]  # the squared distance between two particles is twice the variance
        added = float(rates @ rates) * elapsed * len(self.prior_map.space.free)
        existing = np.vdot(differences, differences) / 2
        evidence_variance = cloud.lineage.evidence_variance(self.kernels.normalize(cloud.log_weights)[0])
        remembered = evidence_variance - state.forgotten_variance
        return float(state.forgotten_variance + remembered * added / (added + existing + 1e-300))

    def predict(self, state: TrackerState, elapsed: float, rng: np.random.Generator) -> TrackerState:
        cloud = self._moved(state.cloud, elapsed, rng)
        return replace(state, cloud=cloud, forgotten_variance=self._forgotten_variance(state, elapsed))

    def particles(self, state: TrackerState) -> Sample:
        sample = sample_of(state.cloud, self.prior_map.space, "tracker", self.kernels, state.forgotten_variance)
        remembered = sample.known_evidence.error**2 - state.forgotten_variance
        if sample.problems or remembered < 0.25 / FEWEST_DRAWS:  # that variance is about 1 / the effective draws
            return sample
        effective = min(sample.weighting.effective_sizes(sample.x))
        if effective >= FEWEST_DRAWS:
            return sample
        return replace(sample, problems=(_too_few_draws(effective),))


def _too_few_draws(effective: float) -> Problem:
    return Described(
        f"The particles have collapsed to only {counted(effective, 'independent draw')}, too few for error bars, "
        "because the source moves too little to spread them out again after resampling. "
        "Use method='ensemble', which does not resample, or use more particles."
    )
