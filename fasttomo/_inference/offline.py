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
from fasttomo._inference.smc.loop import Loop, Progress, ignore
from fasttomo._inference.smc.move import Move
from fasttomo._inference.start import bytes_per_particle, require_possible
from fasttomo._inference.verdict import sample_of
from fasttomo._inference.warm.settling import settle
from fasttomo._inference.warm.start import warm_start
from fasttomo._model.model import Model, draw_states, evidence_offset
from fasttomo._model.systematics import SHOT_NOISE, ErrorModel
from fasttomo._operators.basis import MAX_SIZE
from fasttomo._posterior.provenance import Sampling
from fasttomo._posterior.sample import Sample
from fasttomo.kernels._backend import Backend
from fasttomo.kernels._machine import single_blas_thread
from fasttomo.priors._prior import Law

_TEMPERING_SHARE = 0.8  # of the progress bar
_SETTLING_MOVES = 10  # about what is left at any time while chains settle, for the progress bar
_BURN_IN = Effort(0.25)  # half of its moves then go between one draw and the next
CAREFUL_FROM = 2000  # particles: who asks for so many may want the evidence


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
_FEW_CHAINS = 32, 4096  # the fewest give the Monte Carlo error to 13%; the most keep many cores busy
_DRAWS_A_FEW_CHAIN = 256  # in a large cloud
_ALLOWANCE = 25  # of the shortest moves in a stage. Beyond it lies a ridge, which a few chains cross for far less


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
    may_defer_evidence: bool = False  # it may then take short cuts, which leave the sample's evidence NaN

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
    def _few(self) -> int:
        """The number of chains, if they are not a tempered cloud."""
        fewest, most = _FEW_CHAINS
        return min(
            max(self.sizes.drawn // _DRAWS_A_FEW_CHAIN // fewest, 1 + (self.record.basis.size <= 8)) * fewest, most
        )

    @property
    def _is_largest(self) -> bool:
        """Eight qubits need two moves between draws, and tempering them takes hours."""
        return self.record.basis.size == MAX_SIZE

    @property
    def _may_use_few(self) -> bool:
        return self.may_defer_evidence and self.method == "exact" and self.sizes.drawn >= 4 * self._few

    def __call__(self, rng: np.random.Generator, progress: Progress = ignore) -> Finished:
        model = Model.of(self.law, self.record, self.errors)
        # For the smallest systems tempering takes no time to speak of, and its evidence comes free.
        is_cheap = (
            self.record.basis.size <= 4
            and self.sizes.drawn <= _SMALL_SYSTEM.drawn
            and not (model.instrument or model.scatter)
        )
        with single_blas_thread():
            start = (
                warm_start(model, self.record, self._few, self.kernels, rng)
                if self._may_use_few and not is_cheap
                else None
            )
            finished = start and self._from_few(Cloud.uniform(start), model, rng, progress)
            # Tempering finds modes, but it crosses the ridge between apparatus and state no faster than chains do.
            if not finished or not (finished.mixed or model.instrument or self._is_largest):
                finished = self._tempered(model, rng, progress)
        progress(1.0)
        return finished

    def _from_few(
        self, cloud: Cloud, model: Model, rng: np.random.Generator, progress: Progress, tempered: int = 0
    ) -> Finished:
        """Let a few chains settle, and draw from them. `tempered` is the size of the cloud that they came from."""
        count, chains = self.sizes.drawn, Chains(cloud, model, 1.0, self.kernels, rng, is_spread_out=False)
        report = _by_moves(progress)
        tuning = settle(
            chains, bool(model.errors and model.learned), lambda: report(_SETTLING_MOVES + count / cloud.size)
        )
        drawn = draw(chains, tuning, np.arange(cloud.size), count, 1 + self._is_largest, report)
        drawn = drawn._replace(mixed=drawn.mixed and tuning.mixed)
        sampling = (
            Sampling(tempered=tempered, tempered_chains=cloud.size) if tempered else Sampling(warm_chains=cloud.size)
        )
        sample = Sample(drawn.blocks, drawn.weighting, math.nan, math.nan, "exact", drawn.trouble, sampling)
        return Finished(sample, drawn.mixed)

    def temper(
        self, model: Model, count: int, move: Move, rng: np.random.Generator, progress: Progress = ignore
    ) -> Cloud:
        """A cloud of the posterior, by way of the prior."""
        kernels, is_exact = self.kernels, self.method == "exact"
        cloud = Cloud.uniform(
            model.with_nuisances(draw_states(self.law, count, kernels, rng, with_latents=is_exact), kernels, rng)
        )
        cloud = cloud._replace(earlier_log_evidence=evidence_offset(self.record, self.errors))
        require_possible(self.record, self.law, cloud)
        return Loop(move, kernels, rng, on_stage=_tempering_progress(progress)).absorb(cloud, model)

    def _tempered(self, model: Model, rng: np.random.Generator, progress: Progress) -> Finished:
        (width, count), kernels, space = self.sizes, self.kernels, self.law.space
        if self.method != "exact":
            cloud = self.temper(model, width, LiuWest(kernels, rng), rng, progress)
            return Finished(
                replace(sample_of(cloud, space, self.method, kernels), sampling=Sampling(tempered=width)), True
            )
        effort = CAREFUL if (self.n_particles or 0) >= CAREFUL_FROM and self.record.basis.size > 4 else STAGE
        move = Hamiltonian(
            kernels, rng, effort._replace(allowance=_ALLOWANCE * effort.shortest) if self._may_use_few else effort
        )
        cloud = self.temper(model, width, move, rng, progress)

        def later(fraction: float) -> None:
            progress(1 - (1 - _TEMPERING_SHARE) * (1 - fraction))

        if move.gave_up and self._may_use_few:
            return self._from_few(cloud.thinned(self._few, kernels, rng), model, rng, later, width)
        sample, cloud = sample_of(cloud, space, self.method, kernels), cloud.resampled(kernels, rng)[0]
        chains = Chains(cloud, model, 1.0, kernels, rng)
        tuning, moves = mix(chains, _BURN_IN)
        drawn = draw(chains, tuning, cloud.weighting(kernels).families, count, math.ceil(moves / 2), _by_moves(later))
        sample = replace(sample, sampling=Sampling(tempered=width, tempered_chains=width))
        return Finished(
            replace(sample, blocks=drawn.blocks, weighting=drawn.weighting, trouble=drawn.trouble), drawn.mixed
        )


def _by_moves(progress: Progress) -> Callable[[float], object]:
    """A function to call after each move, with the number that are thought to be left."""
    moves = itertools.count(1)
    return lambda left: progress(1 - (left + 1) / (next(moves) + left + 1))


def _tempering_progress(progress: Progress) -> Progress:
    """A function of each stage's exponent. That grows about geometrically, so its logarithm measures the way."""
    exponents: list[float] = []

    def on_stage(exponent: float) -> None:
        exponents.append(exponent)
        progress(_TEMPERING_SHARE * (1 - math.log(exponent) / math.log(exponents[0]) if exponent < 1 else 1))

    return on_stage
