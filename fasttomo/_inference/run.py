"""The steps to the posterior of a whole data set: plan, initialise, warm up, draw, assess."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fasttomo._data.record import Record
from fasttomo._inference.adapt import CAREFUL, STAGE, Effort, Tuner, shortest_for_draws
from fasttomo._inference.assess import assess_draws, sample_of
from fasttomo._inference.checks import bytes_per_particle, require_possible
from fasttomo._inference.draws import draw, extend
from fasttomo._inference.hmc.chains import Chains
from fasttomo._inference.initial import near_maximum
from fasttomo._inference.plan import FEWEST_ROUNDS, MANY_PARTICLES, Plan, Start, plan_for
from fasttomo._inference.smc.cloud import Cloud
from fasttomo._inference.smc.hamiltonian import Hamiltonian
from fasttomo._inference.smc.liu_west import LiuWest
from fasttomo._inference.smc.loop import Loop, Move, Progress, ignore
from fasttomo._model.model import Model, draw_states, evidence_offset
from fasttomo._model.systematics import SHOT_NOISE, ErrorModel
from fasttomo._posterior.provenance import Sampling
from fasttomo._posterior.sample import LogEvidence, Sample
from fasttomo.kernels._backend import Backend
from fasttomo.kernels._machine import single_blas_thread
from fasttomo.priors._prior import PriorMap

_TEMPERING_SHARE = 0.8  # of the progress bar
_WARM_UP_MOVES = 10  # the moves that the progress bar assumes are left, at any time in the warm-up
_LARGEST_TRUSTED = 16  # the size of a matrix up to which one tempered run can estimate the error of its evidence


@dataclass(frozen=True)
class Run:
    """Everything that one run needs but its seed. It can be sent to another process."""

    record: Record
    prior_map: PriorMap
    method: str
    n_particles: int | None
    kernels: Backend
    errors: ErrorModel = SHOT_NOISE
    is_enough: Callable[[Sample], bool] | None = None  # whether to accept a first sample despite a small ESS

    @cached_property
    def plan(self) -> Plan:
        """The start, and the numbers of chains and draws."""
        return plan_for(self.record, self.prior_map, self.errors, self.method, self.n_particles)

    @property
    def peak_bytes(self) -> int:
        """The most memory that the run takes."""
        moving = self.plan.tempered if self.plan.start is Start.PRIOR else self.plan.chains
        each = bytes_per_particle(self.prior_map, with_latents=self.method == "exact")
        return moving * each + self.plan.draws * 8 * (self.record.basis.size**2 + 6)

    def __call__(self, rng: np.random.Generator, progress: Progress = ignore) -> Sample:
        """The sample. It has an evidence only if that needs no extra work."""
        progress(0.0)
        with single_blas_thread():
            model = Model.of(self.prior_map, self.record, self.errors)
            if self.method == "liu-west":
                sample = self._liu_west(model, rng, progress)
            elif self.plan.start is Start.MAXIMUM:
                sample = self._from_maximum(model, rng, progress)
            else:
                sample = self._from_prior(model, rng, progress)
        progress(1.0)
        return sample

    def with_evidence(self, rng: np.random.Generator) -> Sample:
        """The sample, with the evidence from one more tempered run if it has none."""
        sample = self(rng)
        if sample.evidence is not None:
            return sample
        return replace(sample, evidence=self.tempered_evidence(self.plan.tempered, self._effort, rng))

    def tempered_evidence(self, count: int, effort: Effort, rng: np.random.Generator) -> LogEvidence:
        """The log evidence from one tempered run with this many particles."""
        with single_blas_thread():
            model = Model.of(self.prior_map, self.record, self.errors)
            cloud = self._temper(model, count, Hamiltonian(self.kernels, rng, effort), rng)
        return cloud.evidence(cloud.weighting(self.kernels).weights)

    @property
    def _effort(self) -> Effort:
        return CAREFUL if (self.n_particles or 0) >= MANY_PARTICLES and self.record.basis.size > 4 else STAGE

    def _temper(
        self, model: Model, count: int, move: Move, rng: np.random.Generator, progress: Progress = ignore
    ) -> Cloud:
        """A cloud of the posterior, tempered from the prior."""
        states = draw_states(self.prior_map, count, self.kernels, rng, with_latents=self.method == "exact")
        cloud = Cloud.uniform(model.with_nuisances(states, self.kernels, rng))
        cloud = cloud._replace(earlier_log_evidence=evidence_offset(self.record, self.errors))
        require_possible(self.record, self.prior_map, cloud)
        return Loop(move, self.kernels, rng, on_stage=_tempering_progress(progress)).absorb(cloud, model)

    def _liu_west(self, model: Model, rng: np.random.Generator, progress: Progress) -> Sample:
        cloud = self._temper(model, self.plan.tempered, LiuWest(self.kernels, rng), rng, progress)
        sample = sample_of(cloud, self.prior_map.space, self.method, self.kernels)
        return replace(sample, sampling=Sampling(tempered=cloud.size))

    def _from_maximum(self, model: Model, rng: np.random.Generator, progress: Progress) -> Sample:
        cloud = Cloud.uniform(near_maximum(self.record, model, self.plan.chains, self.kernels, rng))
        chains = Chains(cloud, model, 1.0, self.kernels, rng, is_spread_out=False)
        return replace(self._sample_from(chains, progress), sampling=Sampling(warm_chains=cloud.size))

    def _from_prior(self, model: Model, rng: np.random.Generator, progress: Progress) -> Sample:
        plan = self.plan
        move = Hamiltonian(self.kernels, rng, self._effort.limited())
        cloud = self._temper(model, plan.tempered, move, rng, progress)
        evidence = None
        if not move.gave_up and self.record.basis.size <= _LARGEST_TRUSTED:
            evidence = cloud.evidence(cloud.weighting(self.kernels).weights)
        if move.gave_up:
            cloud = cloud.thinned(plan.chains, self.kernels, rng)
        else:
            cloud, _ = cloud.resampled(self.kernels, rng)
        chains = Chains(cloud, model, 1.0, self.kernels, rng, is_spread_out=not move.gave_up)

        def after_tempering(fraction: float) -> None:
            progress(1 - (1 - _TEMPERING_SHARE) * (1 - fraction))

        sampling = Sampling(tempered=plan.tempered, tempered_chains=cloud.size)
        return replace(self._sample_from(chains, after_tempering), evidence=evidence, sampling=sampling)

    def _sample_from(self, chains: Chains, progress: Progress) -> Sample:
        """Warm up, draw and assess. While the ESS is too small, extend the run, or else begin again."""
        kept = self.plan.draws
        report = _by_moves(progress)
        count = kept if chains.is_spread_out else max(kept, FEWEST_ROUNDS * chains.cloud.size)
        tuner = Tuner(chains, shortest_for_draws(self.record.basis))
        start = chains.snapshot()
        verdict = None
        draws = None
        while True:
            if draws is None:
                is_warmed_up = tuner.warm_up(lambda: report(_WARM_UP_MOVES + count / chains.cloud.size))
                draws = draw(chains, tuner.tuning, tuner.spacing, count, report)
            start_correlation = 0.0 if chains.is_spread_out else chains.autocorrelations(start).coordinates
            is_first = verdict is None
            verdict = assess_draws(draws, kept, is_warmed_up, start_correlation, verdict)
            sample = Sample(*draws.last(kept), None, "exact", verdict.problems)
            if verdict.is_final or (is_first and self.is_enough is not None and self.is_enough(sample)):
                return sample
            growth = tuner.extension(verdict.share) if verdict.is_extendable else None
            if growth is not None:
                extend(draws, growth, chains, tuner.tuning, tuner.spacing, report)
            elif tuner.work_harder(verdict.share, verdict.is_ridge):
                draws = None
                del sample  # for eight qubits, the draws take half a gigabyte
            else:
                return sample


def _by_moves(progress: Progress) -> Callable[[float], object]:
    """A function to call after each move, with the number that are thought to be left."""
    moves = itertools.count(1)
    return lambda left: progress(1 - (left + 1) / (next(moves) + left + 1))


def _tempering_progress(progress: Progress) -> Progress:
    """A function of each stage's exponent. That grows about geometrically, so its logarithm measures progress."""
    exponents: list[float] = []

    def on_stage(exponent: float) -> None:
        exponents.append(exponent)
        left = math.log(exponent) / math.log(exponents[0]) if exponent < 1 else 0
        progress(_TEMPERING_SHARE * (1 - left))

    return on_stage
