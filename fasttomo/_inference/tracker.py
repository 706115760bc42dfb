"""The paper's CONDENSATION filter, for a state or channel that changes while it is measured."""

import math
import warnings
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np

from fasttomo._checks import Floats, Seed, TomographyWarning, credible_level, real_number, whole_number
from fasttomo._data.record import Record
from fasttomo._inference.cloud import Cloud, Lineage, Tuning
from fasttomo._inference.history import MOST_SETTINGS, History
from fasttomo._inference.liu_west import liu_west
from fasttomo._inference.motion import Motion
from fasttomo._inference.offline import Run
from fasttomo._inference.online import OnlineRun, State
from fasttomo._inference.start import bytes_per_particle
from fasttomo._inference.verdict import NOT_MIXED, sample_of
from fasttomo._memory import require_memory
from fasttomo._posterior.comparison import BayesFactor
from fasttomo._posterior.estimate import Estimate
from fasttomo._posterior.misfit import pooled_conflict
from fasttomo._posterior.posterior import Posterior
from fasttomo.priors._prior import Prior


class Tracker(OnlineRun):
    """Follows a state or channel that drifts and diffuses. The prior holds at the first update's time.

    In a time Δt each free coordinate moves by N(drift·Δt, diffusion²·Δt), and the state is then truncated.

    Args:
        prior: From `fasttomo.priors`. The particles stay in its space.
        n_particles: The size of the cloud.
        diffusion: The rate if it is known, or a frozen `scipy.stats` distribution to learn it.
        drift: A traceless Hermitian (D, D) matrix if it is known, or a distribution to learn every coordinate's.

    `readout`, `backend`, `threads` and `rng` are as for `Updater`.
    """

    def __init__(
        self,
        prior: Prior,
        n_particles: int,
        *,
        diffusion: Any,
        drift: Any = None,
        readout: Any = None,
        backend: str = "native",
        threads: int | None = None,
        rng: Seed = None,
    ) -> None:
        super().__init__(prior, readout, backend, threads, rng)
        count = whole_number(n_particles, "n_particles")
        require_memory(
            count * bytes_per_particle(prior, "liu-west") * (2 + (drift is not None)), f"{count:,} particles"
        )
        self._motion, further = Motion.start(prior._space, diffusion, drift, count, self._rng)
        x = np.vstack([prior._draw(count, self._kernels, self._rng), further])
        self._state = State(Cloud.uniform(x, None), History())

    def update(self, setting: Any, counts: Any = None, *, time: float) -> None:
        """Let the state move until `time`, and take in counts as `Updater.update` does. Times may repeat."""
        key, record = self._record_of(setting, counts)
        time = real_number(time, "time")
        self._commit(lambda state: self._advance(state, key, record, time))

    def _moved(self, state: State, time: float, rng: np.random.Generator) -> Cloud:
        if state.time is not None and time < state.time:
            raise ValueError(f"time must not run backwards: the last update was at {state.time!r}, got {time!r}")
        elapsed = 0 if state.time is None else time - state.time
        return state.cloud._replace(x=self._motion.advance(state.cloud.x, elapsed, self._kernels, rng))

    def _advance(self, state: State, key: str, record: Record, time: float) -> State:
        def move(cloud: Cloud, power: float, gains: Floats | None) -> tuple[Cloud, None]:
            liu_west(cloud, self._prior._space, self._kernels, self._rng)
            self._motion.jitter(cloud.x, self._kernels, self._rng)
            return cloud, None

        if state.time is None and self._prior._map is not None and len(self._prior._space.free) > 3:
            cloud = self._exact_start(state.cloud, record)
            healed = cloud.lineage.evidence_variance(np.full(cloud.size, 1 / cloud.size))
        else:
            cloud = self._absorb(self._moved(state, time, self._rng), record, move, 0.5)
            healed = self._healed(state, time)
        return State(cloud, state.history.with_record(key, record, bounded=True), state.updates + 1, time, healed)

    def _healed(self, state: State, time: float) -> float:
        """Diffusion refills a thinned cloud, in proportion to its share of the cloud's variance."""
        if state.time is None or time == state.time:
            return state.healed
        cloud, free = state.cloud, self._prior._space.free
        few = cloud.x[:, cloud.some(64)]
        rates, spread = self._motion.rates(few), few[free] - few[free, :1]
        fresh = float(rates @ rates) * (time - state.time) * len(free)
        present = float(np.vdot(spread, spread)) / 2  # the squared distance between two particles is twice the variance
        variance = cloud.lineage.evidence_variance(self._kernels.normalize(cloud.log_weights)[0])
        return state.healed + (variance - state.healed) * fresh / (fresh + present + 1e-300)

    def _exact_start(self, cloud: Cloud, record: Record) -> Cloud:
        """Take the first counts in with the exact sampler. Beyond a qubit, Liu-West loses its way from the prior."""
        first = Run(record, self._prior, "exact", cloud.size, self._kernels)(self._rng)
        families = Lineage(first.weighting.families)
        unevenness = families.evidence_variance(first.weighting.weights)
        lineage = families._replace(banked_variance=first.log_evidence_error**2 - unevenness)
        x, tuning = np.vstack([first.x, cloud.x[len(first.x) :]]), Tuning(mixed=NOT_MIXED not in first.trouble)
        return Cloud.uniform(x, None)._replace(banked_evidence=first.log_evidence, lineage=lineage, tuning=tuning)

    def _posterior_of(self, state: State) -> Posterior:
        sample = sample_of(state.cloud, self._prior._space, "tracker", self._kernels, state.healed)
        return Posterior(sample, self._prior, None)

    def _spare_generator(self) -> np.random.Generator:
        """Randomness for a question, which must not change the run."""
        bits: Any = self._rng.bit_generator
        return np.random.Generator(bits.jumped())

    @property
    def time(self) -> float | None:
        """The time of the last update, or None before the first."""
        return self._state.time

    @property
    def diffusion(self) -> Estimate:
        """The diffusion rate."""
        return self.posterior._estimate(self._motion.rates(self._state.cloud.x))

    @property
    def drift(self) -> Estimate:
        """The drift of each of the D² coordinates in `posterior.basis`."""
        cloud, space = self._state.cloud, self._prior._space
        samples = np.zeros((cloud.size, space.basis.size**2))
        samples[:, space.free] = self._motion.velocities(cloud.x).T
        return self.posterior._estimate(samples)

    def forecast(self, time: float) -> Posterior:
        """The posterior at a later time, with no further counts. The tracker is left as it is."""
        state, time = self._state, real_number(time, "time")
        cloud = self._moved(state, time, self._spare_generator())
        return self._posterior_of(replace(state, cloud=cloud, healed=self._healed(state, time)))

    def versus_static(self) -> BayesFactor:
        """Is the source drifting? The log Bayes factor of this model against a fixed state: positive means yes.

        It fits all the counts so far under the same prior, which takes as long as a `fit`. It warns if they
        do not fit a prior of real or diagonal matrices.
        """
        record = self._state.history.merged()
        if record is None:
            raise ValueError(
                "the comparison needs the counts so far, and a tracker keeps them only if there are some, "
                f"on at most {MOST_SETTINGS:,} distinct settings and without accidentals"
            )
        method = "liu-west" if self._prior._map is None else "exact"
        static = Run(record, self._prior, method, None, self._kernels)(self._spare_generator())
        conflict = pooled_conflict(static, self._prior._space, record)
        for sentence in filter(None, (*self.posterior._sample.trouble, *static.trouble, conflict)):
            warnings.warn(sentence, TomographyWarning, stacklevel=2)
        error = math.hypot(self.posterior.log_evidence_error, static.log_evidence_error)
        return BayesFactor(self.log_evidence - static.log_evidence, error)

    def __repr__(self) -> str:
        return f"<Tracker: {self._prior}, {self._state.cloud.size:,} particles, {self.n_updates:,} updates>"


def trackable_bandwidth(interval: float, precision: float, level: float = 0.95) -> float:
    """The paper's estimate of the highest frequency that can be tracked, with one shot every `interval`.

    Knowing a probability to ± `precision` at this level takes N = Z²/4·precision² shots, where Z is the level's
    normal quantile. They make one sample of the signal, so the limit is 1 / (2·N·interval).

    >>> round(trackable_bandwidth(interval=1.0, precision=0.05), 5)
    0.0013
    """
    interval, precision = real_number(interval, "interval", 1e-300), real_number(precision, "precision", 1e-100, 1)
    shots = (NormalDist().inv_cdf((1 + credible_level(level)) / 2) / (2 * precision)) ** 2
    return 1 / (2 * max(shots, 1) * interval)
