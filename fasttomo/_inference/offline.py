"""One run to the posterior of a whole data set.

The exact sampler brings a few Markov chains to the posterior, and their draws make up the full cloud. The chains begin
at a point estimate if that is safe. Otherwise a small cloud is tempered from the prior, which also gives the evidence.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fasttomo._data.record import Record
from fasttomo._inference.draws import draw
from fasttomo._inference.moves.chains import Chains
from fasttomo._inference.moves.hamiltonian import Hamiltonian
from fasttomo._inference.moves.liu_west import LiuWest
from fasttomo._inference.moves.tuner import CAREFUL, STAGE, Effort, mix
from fasttomo._inference.smc.cloud import Cloud
from fasttomo._inference.smc.loop import Loop
from fasttomo._inference.smc.move import Move
from fasttomo._inference.start import bytes_per_particle, require_possible
from fasttomo._inference.verdict import FEWEST_DRAWS, NOT_MIXED, sample_of, too_few
from fasttomo._inference.warm.settling import settle
from fasttomo._inference.warm.start import warm_start
from fasttomo._model.model import Model, draw_states, evidence_offset
from fasttomo._model.systematics import SHOT_NOISE, ErrorModel
from fasttomo._posterior.sample import Sample
from fasttomo.kernels._backend import Backend
from fasttomo.kernels._machine import single_blas_thread
from fasttomo.priors._prior import Law

Progress = Callable[[float], object]

_TEMPERING_SHARE = 0.8  # of the progress bar
_SETTLING_MOVES = 18  # about what warm chains take, for the progress bar
_BURN_IN = Effort(0.25)  # half of its moves then go between one draw and the next
CAREFUL_FROM = 2000  # particles: who asks for so many may want the evidence


def ignore(fraction: float) -> None:
    """The `Progress` of a run that nobody watches."""


class Sizes(NamedTuple):
    """The particles that are tempered, and those of the result."""

    tempered: int
    drawn: int


# The defaults: the least that keep the Monte Carlo error of the benchmarks' fits under a twentieth of the deviation.
_LIU_WEST = Sizes(20_000, 20_000)
_SMALL_SYSTEM = Sizes(4000, 4000)  # a qubit, a qutrit or a qubit's channel
_TWO_QUBITS = Sizes(400, 2000)
_LARGE_SYSTEM = Sizes(256, 2000)
_HUGE_SYSTEM = Sizes(256, 1024)  # from seven qubits on, where memory counts
_FEWEST_TEMPERED = 128  # fewer cannot measure the autocorrelations that the move is tuned on
_MOST_DRAWS_A_CHAIN = 8  # in a large cloud
_WARM_CHAINS = 32, 4096  # the fewest give the Monte Carlo error to 13%; the most keep many cores busy
_WARM_DRAWS_A_CHAIN = 256


class Finished(NamedTuple):
    """A run's sample, and whether its chains mixed."""

    sample: Sample
    mixed: bool


@dataclass(frozen=True)
class Run:
    """Everything that one run needs but its seed. It can be sent to another process."""

    record: Record
    law: Law
    method: str
    n_particles: int | None
    kernels: Backend
    errors: ErrorModel = SHOT_NOISE
    may_be_warm: bool = False  # the sample's evidence is then NaN, if it was

    @property
    def sizes(self) -> Sizes:
        """As asked for, or by default."""
        basis, asked = self.record.basis, self.n_particles
        if self.method == "liu-west":
            return _LIU_WEST if asked is None else Sizes(asked, asked)
        if asked is not None:
            return Sizes(max(min(asked, CAREFUL_FROM), asked // _MOST_DRAWS_A_CHAIN, _FEWEST_TEMPERED), asked)
        if basis.dim <= 3 and basis.size <= 4:
            return _SMALL_SYSTEM
        return _TWO_QUBITS if basis.size == 4 else _LARGE_SYSTEM if basis.size <= 64 else _HUGE_SYSTEM

    @property
    def peak_bytes(self) -> int:
        """The most memory that the run takes."""
        tempering = self.sizes.tempered * bytes_per_particle(self.law, with_latents=self.method == "exact")
        return tempering + self.sizes.drawn * 8 * (self.record.basis.size**2 + 6)

    @property
    def _warm_chains(self) -> int:
        fewest, most = _WARM_CHAINS
        return min(
            max(self.sizes.drawn // _WARM_DRAWS_A_CHAIN // fewest, 1 + (self.record.basis.size <= 8)) * fewest, most
        )

    def __call__(self, rng: np.random.Generator, progress: Progress = ignore) -> Finished:
        model = Model.of(self.law, self.record, self.errors)
        # For the smallest systems tempering takes no time to speak of, and its evidence comes free.
        is_cheap = self.record.basis.size <= 4 and self.sizes.drawn <= _SMALL_SYSTEM.drawn and not model.instrument
        with single_blas_thread():
            finished = self._warm(model, rng, progress) if self.may_be_warm and not is_cheap else None
            finished = finished or self._tempered(model, rng, progress)
        progress(1.0)
        return finished

    def _warm(self, model: Model, rng: np.random.Generator, progress: Progress) -> Finished | None:
        """None if the chains cannot be trusted."""
        width, count = self._warm_chains, self.sizes.drawn
        if self.method != "exact" or count < 4 * width:
            return None
        blocks = warm_start(model, self.record, width, self.kernels, rng)
        if blocks is None:
            return None
        chains, moves = Chains(Cloud.uniform(blocks), model, 1.0, self.kernels, rng), itertools.count(1)

        def report(left: float) -> None:
            done = next(moves)
            progress(done / (done + left + 1))

        tuning = settle(
            chains, bool(model.errors and model.learned), lambda: report(_SETTLING_MOVES / 2 + count / width)
        )
        if not tuning.mixed:
            return None
        drawn = draw(chains, tuning, np.arange(width), count, 1, report)
        return (
            Finished(Sample(drawn.blocks, drawn.weighting, math.nan, math.nan, "exact", ()), True)
            if drawn.mixed
            else None
        )

    def temper(
        self, model: Model, count: int, effort: Effort, rng: np.random.Generator, progress: Progress = ignore
    ) -> Cloud:
        """A cloud of the posterior, by way of the prior."""
        kernels, is_exact = self.kernels, self.method == "exact"
        move: Move = Hamiltonian(kernels, rng, effort) if is_exact else LiuWest(kernels, rng)
        cloud = Cloud.uniform(
            model.with_nuisances(draw_states(self.law, count, kernels, rng, with_latents=is_exact), kernels, rng)
        )
        cloud = cloud._replace(earlier_log_evidence=evidence_offset(self.record, self.errors))
        require_possible(self.record, self.law, cloud)
        return Loop(move, kernels, rng, on_stage=_tempering_progress(progress)).absorb(cloud, model)

    def _tempered(self, model: Model, rng: np.random.Generator, progress: Progress) -> Finished:
        (width, count), kernels = self.sizes, self.kernels
        is_careful = (self.n_particles or 0) >= CAREFUL_FROM and self.record.basis.size > 4
        cloud = self.temper(model, width, CAREFUL if is_careful else STAGE, rng, progress)
        sample = sample_of(cloud, self.law.space, self.method, kernels)
        if self.method != "exact":
            return Finished(sample, True)
        cloud = cloud.resampled(kernels, rng)[0]
        chains = Chains(cloud, model, 1.0, kernels, rng)
        tuning, moves = mix(chains, _BURN_IN)
        done = itertools.count(1)
        drawn = draw(
            chains,
            tuning,
            cloud.weighting(kernels).families,
            count,
            math.ceil(moves / 2),
            lambda left: progress(1 - (1 - _TEMPERING_SHARE) * (left + 1) / (next(done) + left + 1)),
        )
        trouble = (too_few(count),) if count < FEWEST_DRAWS else () if drawn.mixed else (NOT_MIXED,)
        return Finished(replace(sample, blocks=drawn.blocks, weighting=drawn.weighting, trouble=trouble), drawn.mixed)


def _tempering_progress(progress: Progress) -> Progress:
    """A function of each stage's exponent. That grows about geometrically, so its logarithm measures the way."""
    exponents: list[float] = []

    def on_stage(exponent: float) -> None:
        exponents.append(exponent)
        progress(_TEMPERING_SHARE * (1 - math.log(exponent) / math.log(exponents[0]) if exponent < 1 else 1))

    return on_stage
