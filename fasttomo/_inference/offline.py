"""One run from the prior to the posterior of a whole data set.

The exact sampler tempers a small cloud, since the way there costs far more than the arrival. Its particles then
run on as Markov chains, whose draws make up the full cloud.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fasttomo._checks import Floats
from fasttomo._data.record import Record
from fasttomo._inference.cloud import Cloud
from fasttomo._inference.hamiltonian import CAREFUL, STAGE, Effort, Hamiltonian
from fasttomo._inference.liu_west import liu_west
from fasttomo._inference.smc import absorb
from fasttomo._inference.start import bytes_per_particle, prior_cloud, require_possible
from fasttomo._inference.verdict import FEWEST_DRAWS, NOT_MIXED, sample_of, too_few
from fasttomo._posterior.sample import Sample, Weighting
from fasttomo.kernels._backend import Backend
from fasttomo.kernels._machine import single_blas_thread
from fasttomo.priors._prior import Prior

Progress = Callable[[float], object]

_TEMPERING_SHARE = 0.8  # of the progress bar
_ENOUGH_DRAWS = 400  # the Monte Carlo error is then a twentieth of the posterior deviation
_ATTEMPTS = 4
_CAREFUL_FROM = 2000  # particles: who asks for so many may want the evidence


@dataclass(frozen=True)
class Run:
    """Everything that one run needs but its seed. It can be sent to another process."""

    record: Record
    prior: Prior
    method: str
    n_particles: int | None
    kernels: Backend

    @property
    def sizes(self) -> tuple[int, int]:
        """The particles that are tempered, and those of the result."""
        size, asked = self.record.basis.size, self.n_particles
        if self.method == "liu-west":
            return (asked or 20_000,) * 2
        if asked is None:
            is_cheap = self.record.basis.dim <= 3 and size <= 4  # a qubit, a qutrit or a qubit's channel
            return (4000, 4000) if is_cheap else (400 if size == 4 else 256, 2000)
        return max(min(asked, 2000), asked // 8, 128), asked

    @property
    def memory(self) -> int:
        """The peak, in bytes."""
        tempered, drawn = self.sizes
        return tempered * bytes_per_particle(self.prior, self.method) + drawn * 8 * (self.record.basis.size**2 + 6)

    def __call__(self, rng: np.random.Generator, progress: Progress = lambda fraction: None) -> Sample:
        prior, kernels, likelihood = self.prior, self.kernels, self.record.likelihood()
        effort = CAREFUL if (self.n_particles or 0) >= _CAREFUL_FROM and self.record.basis.size > 4 else STAGE
        powers: list[float] = []

        def move(cloud: Cloud, power: float, gains: Floats | None) -> tuple[Cloud, Floats | None]:
            powers.append(power)  # it grows about geometrically
            progress(_TEMPERING_SHARE * (1 - math.log(power) / math.log(powers[0]) if power < 1 else 1))
            if cloud.z is None or prior._map is None:
                return liu_west(cloud, prior._space, kernels, rng), None
            known = None if gains is None else power * gains
            sampler = Hamiltonian(prior._map, likelihood.power(power), cloud, kernels, rng, known)
            sampler.mix(effort)
            return cloud._replace(tuning=sampler.tuning), sampler.log_likelihood / power

        with single_blas_thread():
            with_signal = likelihood.background is not None
            cloud = prior_cloud(prior, self.sizes[0], self.method, kernels, rng, with_signal=with_signal)
            require_possible(self.record, prior, cloud)
            cloud = absorb(cloud, likelihood, move, 0.5, kernels, rng)
            sample = sample_of(cloud, prior._space, self.method, kernels)
            if cloud.z is not None and prior._map is not None:
                cloud = cloud.resampled(kernels, rng)[0]
                sample = self._grow(sample, Hamiltonian(prior._map, likelihood, cloud, kernels, rng), progress)
        progress(1.0)
        return sample

    def _grow(self, tempered: Sample, chains: Hamiltonian, progress: Progress) -> Sample:
        """Draw the full cloud from the chains. If it is worth too little, draw it again with more moves between."""
        count, width = self.sizes[1], chains.cloud.size
        thinning = math.ceil(chains.mix(Effort(0.25)) / 2)
        x, log_likelihood = np.empty((len(tempered.x), count)), np.empty(count)
        weighting = Weighting(
            np.full(count, 1 / count), np.resize(chains.cloud.weighting(self.kernels).families, count)
        )
        wanted = min(_ENOUGH_DRAWS, count / 5 if chains.tuning.mixed else count)
        for attempt in range(_ATTEMPTS):
            for start in range(0, count, width):
                for _ in range(thinning << attempt):
                    chains.move(adapt=False)
                x[:, start : start + width] = chains.cloud.x[: len(x), : count - start]
                log_likelihood[start : start + width] = chains.log_likelihood[: count - start]
                progress(1 - (1 - _TEMPERING_SHARE) * (2 - start / count) / 2 ** (attempt + 1))
            effective = weighting.least_effective_size(x, log_likelihood) if count >= FEWEST_DRAWS else count
            if effective >= 2 * wanted:  # the margin covers the noise of this estimate
                break
        trouble = (too_few(count),) if count < FEWEST_DRAWS else (NOT_MIXED,) if effective < wanted else ()
        return replace(tempered, x=x, weighting=weighting, trouble=trouble)
