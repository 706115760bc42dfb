"""The CONDENSATION filter of the paper's Section V: particles move, are weighted, and are resampled by Liu-West."""

import math
from dataclasses import replace

import numpy as np

from fasttomo._inference.assess import FEWEST_DRAWS, has_mixed, sample_of
from fasttomo._inference.checks import best_method, require_possible
from fasttomo._inference.run import Run
from fasttomo._inference.smc.cloud import Cloud, Tuning
from fasttomo._inference.smc.lineage import Lineage
from fasttomo._inference.smc.liu_west import LiuWest
from fasttomo._inference.smc.loop import Loop
from fasttomo._model.blocks import COORDINATES, without
from fasttomo._model.likelihood import likelihood_of
from fasttomo._model.model import Model
from fasttomo._model.nuisance.signal import SIGNAL
from fasttomo._posterior.problems import Described
from fasttomo._posterior.sample import Sample
from fasttomo._tracking.filter import Filter, Step
from fasttomo._tracking.observation import Observation
from fasttomo._tracking.state import TrackerState, Window

MOST_FREE_FOR_LIU_WEST = 3  # coordinates, those of a qubit. With more, Liu-West loses its way from the prior
# particles that measure the cloud's variance, and updates between two measurements
_PROBED = 64
_PROBE_EVERY = 4
_THINNED = (
    "The cloud has collapsed to {:.0f} independent draw(s), since the source moves too little to renew it. "
    "Use method='ensemble', which does not resample, or more particles."
)


class Condensation(Filter):
    """Each particle has its own value of any learned rate or drift.

    Of the state's `Window` it uses only `lag`, for the time that `forgotten_variance` is behind.
    """

    name = "condensation"
    check_every = 5  # a qubit's update is so quick that the checks would show

    def opened(self, state: TrackerState, prior: Cloud, seen: Observation, rng: np.random.Generator) -> Step:
        before = prior.lineage.evidence_variance(np.full(prior.size, 1 / prior.size))
        if len(self.prior_map.space.free) <= MOST_FREE_FOR_LIU_WEST or best_method(self.prior_map) != "exact":
            cloud = self._absorbed(prior._replace(lineage=Lineage(earlier_variance=before)), seen, rng)
            return Step(cloud, forgotten_variance=before)
        first = Run(seen.record, self.prior_map, "exact", prior.size, self.kernels).with_evidence(rng)
        families = Lineage(first.weighting.families)
        variance = before + first.known_evidence.error**2
        cloud = Cloud.uniform(prior.blocks | {COORDINATES: first.x})._replace(
            earlier_log_evidence=prior.log_evidence + first.known_evidence.value,
            lineage=families._replace(earlier_variance=variance - families.evidence_variance(first.weighting.weights)),
            tuning=Tuning(mixed=has_mixed(first)),
        )
        return Step(cloud, forgotten_variance=variance)

    def corrected(self, state: TrackerState, seen: Observation, elapsed: float, rng: np.random.Generator) -> Step:
        forecast = self._moved(state.cloud, elapsed, rng)
        try:
            cloud = self._absorbed(forecast, seen, rng)
        except ValueError:  # out of this cloud's reach. If the prior rules them out too, reopening says so
            return Step(forecast, -math.inf, forecast)
        log_evidence = cloud.log_evidence - forecast.log_evidence
        if seen.record.accidentals is not None:  # the likelihood then has another normalisation
            log_evidence = self._given_the_total(forecast, seen)
        if state.updates % _PROBE_EVERY:
            return Step(cloud, log_evidence, forecast, state.forgotten_variance, Window(lag=state.window.lag + elapsed))
        return Step(cloud, log_evidence, forecast, self._forgotten_variance(state, elapsed))

    def _given_the_total(self, forecast: Cloud, seen: Observation) -> float:
        """The log evidence as `Observation` defines it, from a copy of the cloud that the ensemble kernel moves."""
        weights = self.kernels.normalize(forecast.log_weights)[0]
        x = self.kernels.copies(forecast.x, self.kernels.systematic(weights, 0.5, forecast.size))
        return seen.saturated + self.kernels.assimilate(x, seen.factors(), 1.0)[0]

    def _moved(self, cloud: Cloud, elapsed: float, rng: np.random.Generator) -> Cloud:
        return Cloud(self.motion.advance(cloud.blocks, elapsed, rng), *cloud[1:])

    def _absorbed(self, cloud: Cloud, seen: Observation, rng: np.random.Generator) -> Cloud:
        require_possible(seen.record, self.prior_map, cloud)
        model = Model(self.prior_map, likelihood_of(seen.record))
        kernels = self.kernels
        loop = Loop(LiuWest(kernels, rng, self.motion.limits), kernels, rng)
        if not model.likelihood.steps:
            return loop.absorb(cloud, model)
        cloud = loop.absorb(cloud._replace(blocks=model.with_nuisances(cloud.blocks, kernels, rng)), model)
        return cloud._replace(blocks=without(cloud.blocks, SIGNAL))

    def _forgotten_variance(self, state: TrackerState, elapsed: float) -> float:
        """That of `State`, at a later time. Diffusion refills a thinned cloud by its share of the cloud's variance."""
        cloud = state.cloud
        elapsed = state.window.lag + elapsed
        if not elapsed:
            return state.forgotten_variance
        some = cloud.some(_PROBED)
        rates = self.motion.rates("diffusion", cloud.blocks, some)
        x = cloud.x[:, some]
        differences = x - x[:, :1]  # the squared distance between two particles is twice the variance
        diffused = float(rates @ rates) * elapsed * len(self.prior_map.space.free)
        earlier = np.vdot(differences, differences)
        evidence_variance = cloud.lineage.evidence_variance(self.kernels.normalize(cloud.log_weights)[0])
        remembered = evidence_variance - state.forgotten_variance
        return float(state.forgotten_variance + remembered * diffused / (diffused + earlier / 2 + 1e-300))

    def predicted(self, state: TrackerState, elapsed: float, rng: np.random.Generator) -> TrackerState:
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
        return replace(sample, problems=(Described(_THINNED.format(effective)),))
