"""One run from the prior to the posterior of a whole data set.

The exact sampler tempers a small cloud, since the way there costs far more than the arrival. Its particles then
run on as Markov chains, whose draws make up the full cloud.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fasttomo._data.record import Record
from fasttomo._inference.moves.chains import Chains
from fasttomo._inference.moves.hamiltonian import Hamiltonian
from fasttomo._inference.moves.liu_west import LiuWest
from fasttomo._inference.moves.tuner import CAREFUL, STAGE, Effort, mix
from fasttomo._inference.smc.cloud import Cloud
from fasttomo._inference.smc.loop import Loop
from fasttomo._inference.smc.move import Move
from fasttomo._inference.start import bytes_per_particle, require_possible
from fasttomo._inference.verdict import FEWEST_DRAWS, NOT_MIXED, sample_of, too_few
from fasttomo._model.blocks import COORDINATES
from fasttomo._model.model import Model, draw_states, evidence_offset
from fasttomo._model.systematics import SHOT_NOISE, ErrorModel
from fasttomo._posterior.sample import Sample, Weighting
from fasttomo.kernels._backend import Backend
from fasttomo.kernels._machine import single_blas_thread
from fasttomo.priors._prior import Law

Progress = Callable[[float], object]

_TEMPERING_SHARE = 0.8  # of the progress bar
_ENOUGH_DRAWS = 400  # the Monte Carlo error is then a twentieth of the posterior deviation
_ATTEMPTS = 4  # at drawing that many, each with twice the moves of the last
_BURN_IN = Effort(0.25)  # half of its moves then go between one draw and the next
_CAREFUL_FROM = 2000  # particles: who asks for so many may want the evidence


class Sizes(NamedTuple):
    """The particles that are tempered, and those of the result."""

    tempered: int
    drawn: int


# The defaults: the least that keep the Monte Carlo error of the benchmarks' fits under a twentieth of the deviation.
_LIU_WEST = Sizes(20_000, 20_000)
_SMALL_SYSTEM = Sizes(4000, 4000)  # a qubit, a qutrit or a qubit's channel
_TWO_QUBITS = Sizes(400, 2000)
_LARGE_SYSTEM = Sizes(256, 2000)
_FEWEST_TEMPERED = 128  # fewer cannot measure the autocorrelations that the move is tuned on
_MOST_DRAWS_A_CHAIN = 8  # in a large cloud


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

    @property
    def sizes(self) -> Sizes:
        """As asked for, or by default."""
        basis, asked = self.record.basis, self.n_particles
        if self.method == "liu-west":
            return _LIU_WEST if asked is None else Sizes(asked, asked)
        if asked is not None:
            return Sizes(max(min(asked, _CAREFUL_FROM), asked // _MOST_DRAWS_A_CHAIN, _FEWEST_TEMPERED), asked)
        if basis.dim <= 3 and basis.size <= 4:
            return _SMALL_SYSTEM
        return _TWO_QUBITS if basis.size == 4 else _LARGE_SYSTEM

    @property
    def peak_bytes(self) -> int:
        """The most memory that the run takes."""
        tempering = self.sizes.tempered * bytes_per_particle(self.law, with_latents=self.method == "exact")
        return tempering + self.sizes.drawn * 8 * (self.record.basis.size**2 + 6)

    def __call__(self, rng: np.random.Generator, progress: Progress = lambda fraction: None) -> Finished:
        model, kernels, count = Model.of(self.law, self.record, self.errors), self.kernels, self.sizes.tempered
        is_exact = self.method == "exact"
        is_careful = (self.n_particles or 0) >= _CAREFUL_FROM and self.record.basis.size > 4
        move: Move = Hamiltonian(kernels, rng, CAREFUL if is_careful else STAGE) if is_exact else LiuWest(kernels, rng)
        with single_blas_thread():
            states = draw_states(self.law, count, kernels, rng, with_latents=is_exact)
            cloud = Cloud.uniform(model.with_nuisances(states, kernels, rng))
            cloud = cloud._replace(earlier_log_evidence=evidence_offset(model, self.record, self.errors))
            del states
            require_possible(self.record, self.law, cloud)
            cloud = Loop(move, kernels, rng, on_stage=_tempering_progress(progress)).absorb(cloud, model)
            finished = Finished(sample_of(cloud, self.law.space, self.method, kernels), True)
            if is_exact:
                cloud = cloud.resampled(kernels, rng)[0]
                finished = self._grow(finished.sample, Chains(cloud, model, 1.0, kernels, rng), model.learned, progress)
        progress(1.0)
        return finished

    def _grow(self, tempered: Sample, chains: Chains, learned: list[str], progress: Progress) -> Finished:
        """Draw the full cloud from the chains. If it is worth too little, draw it again with more moves between."""
        count, width = self.sizes.drawn, chains.cloud.size
        tuning, moves = mix(chains, _BURN_IN)
        thinning = math.ceil(moves / 2)
        blocks = {name: np.empty((len(block), count)) for name, block in tempered.blocks.items()}
        log_likelihood = np.empty(count)
        weighting = Weighting(
            np.full(count, 1 / count), np.resize(chains.cloud.weighting(self.kernels).families, count)
        )
        wanted = min(_ENOUGH_DRAWS, count / 5 if tuning.mixed else count)
        effective: float = count
        for attempt in range(_ATTEMPTS):
            for start in range(0, count, width):
                for _ in range(thinning << attempt):
                    chains.advance(tuning)
                for name, block in blocks.items():
                    block[:, start : start + width] = chains.cloud.blocks[name][:, : count - start]
                log_likelihood[start : start + width] = chains.log_likelihood[: count - start]
                progress(1 - (1 - _TEMPERING_SHARE) * (2 - start / count) / 2 ** (attempt + 1))
            if count >= FEWEST_DRAWS:
                sizes = (blocks[name][0] for name in learned)
                effective = weighting.least_effective_size(blocks[COORDINATES], log_likelihood, *sizes)
            if effective >= 2 * wanted:  # the margin covers the noise of this estimate
                break
        trouble = (too_few(count),) if count < FEWEST_DRAWS else (NOT_MIXED,) if effective < wanted else ()
        return Finished(replace(tempered, blocks=blocks, weighting=weighting, trouble=trouble), effective >= wanted)


def _tempering_progress(progress: Progress) -> Progress:
    """A function of each stage's exponent. That grows about geometrically, so its logarithm measures the way."""
    exponents: list[float] = []

    def on_stage(exponent: float) -> None:
        exponents.append(exponent)
        progress(_TEMPERING_SHARE * (1 - math.log(exponent) / math.log(exponents[0]) if exponent < 1 else 1))

    return on_stage
