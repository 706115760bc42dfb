"""The CONDENSATION filter of the paper's Section V, for a state or channel that changes while it is measured."""

import math
import warnings
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np

from fasttomo._archive.migrations import Tree
from fasttomo._checks import Seed, TomographyWarning, credible_level, real_number, whole_number
from fasttomo._data.data import Data
from fasttomo._data.record import Record
from fasttomo._inference.history import MOST_SETTINGS, History
from fasttomo._inference.moves.liu_west import LiuWest
from fasttomo._inference.offline import Run
from fasttomo._inference.online import OnlineRun, State
from fasttomo._inference.smc.cloud import Cloud, Tuning
from fasttomo._inference.smc.lineage import Lineage
from fasttomo._inference.smc.loop import Loop
from fasttomo._inference.start import best_method, bytes_per_particle
from fasttomo._inference.tracking.motion import Motion
from fasttomo._inference.verdict import sample_of
from fasttomo._memory import require_memory
from fasttomo._model.blocks import COORDINATES
from fasttomo._model.model import Model, draw_states
from fasttomo._posterior.comparison import BayesFactor
from fasttomo._posterior.estimate import Estimate
from fasttomo._posterior.misfit import pooled_conflict
from fasttomo._posterior.posterior import Posterior, result_of
from fasttomo._posterior.result import Result
from fasttomo._types import Counts, Distribution, OperatorLike, Readout, Setting
from fasttomo.priors._prior import Prior

_MOST_FREE_FOR_LIU_WEST = 3  # coordinates, those of a qubit. With more, Liu-West loses its way from the prior
_PROBED = 64  # particles that measure the cloud's variance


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
        diffusion: float | Distribution,
        drift: OperatorLike | Distribution | None = None,
        readout: Readout | None = None,
        backend: str = "auto",
        threads: int | None = None,
        rng: Seed = None,
    ) -> None:
        super().__init__(prior, readout, backend, threads, rng)
        count = whole_number(n_particles, "n_particles")
        size = bytes_per_particle(self._law, with_latents=False) * (2 + (drift is not None))
        require_memory(count * size, f"{count:,} particles")
        motion, learned = Motion.start(self._law.space, diffusion, drift, count, self._rng)
        self._set_up(motion)
        states = draw_states(self._law, count, self._kernels, self._rng, with_latents=False)
        self._state = State(Cloud.uniform(states | learned), History())

    def _set_up(self, motion: Motion) -> None:
        self._motion = motion
        self._loop = Loop(LiuWest(self._kernels, self._rng, motion.limits), self._kernels, self._rng)

    def update(self, setting: Setting | Data, counts: Counts | None = None, *, time: float) -> None:
        """Let the state move until `time`, and take in counts as `Updater.update` does. Times may repeat."""
        key, record = self._record_of(setting, counts)
        time = real_number(time, "time")
        self._commit(lambda state: self._advance(state, key, record, time))

    def _moved(self, state: State, time: float, rng: np.random.Generator) -> Cloud:
        if state.time is not None and time < state.time:
            raise ValueError(f"time must not run backwards: the last update was at {state.time!r}, got {time!r}")
        elapsed = 0 if state.time is None else time - state.time
        return state.cloud._replace(blocks=self._motion.advance(state.cloud.blocks, elapsed, self._kernels, rng))

    def _advance(self, state: State, key: str, record: Record, time: float) -> State:
        is_large = len(self._law.space.free) > _MOST_FREE_FOR_LIU_WEST
        if state.time is None and is_large and best_method(self._law) == "exact":
            cloud = self._exact_start(state.cloud, record)
            forgotten = cloud.lineage.evidence_variance(np.full(cloud.size, 1 / cloud.size))
        else:
            cloud = self._absorb(self._moved(state, time, self._rng), record, Model.of(self._law, record), self._loop)
            forgotten = self._forgotten_variance(state, time)
        return State(cloud, state.history.with_record(key, record, bounded=True), state.updates + 1, time, forgotten)

    def _forgotten_variance(self, state: State, time: float) -> float:
        """That of `State`, at a later time. Diffusion refills a thinned cloud by its share of the cloud's variance."""
        if state.time is None or time == state.time:
            return state.forgotten_variance
        cloud = state.cloud
        diffused, earlier = self._variances(cloud, time - state.time)
        evidence_variance = cloud.lineage.evidence_variance(self._kernels.normalize(cloud.log_weights)[0])
        remembered = evidence_variance - state.forgotten_variance
        return state.forgotten_variance + remembered * diffused / (diffused + earlier + 1e-300)

    def _variances(self, cloud: Cloud, elapsed: float) -> tuple[float, float]:
        """The variance that diffusion adds in this time, and the cloud's own, summed over some particles."""
        some, free = cloud.some(_PROBED), self._law.space.free
        rates, x = self._motion.rates(cloud.blocks, some), cloud.x[free, some]
        differences = x - x[:, :1]  # the squared distance between two particles is twice the variance
        return float(rates @ rates) * elapsed * len(free), float(np.vdot(differences, differences)) / 2

    def _exact_start(self, cloud: Cloud, record: Record) -> Cloud:
        """Take the first counts in with the exact sampler."""
        first, mixed = Run(record, self._law, "exact", cloud.size, self._kernels)(self._rng)
        families = Lineage(first.weighting.families)
        unevenness = families.evidence_variance(first.weighting.weights)
        return Cloud.uniform(cloud.blocks | {COORDINATES: first.x})._replace(
            earlier_log_evidence=first.log_evidence,
            lineage=families._replace(earlier_variance=first.log_evidence_error**2 - unevenness),
            tuning=Tuning(mixed=mixed),
        )

    def _posterior_of(self, state: State) -> Posterior:
        sample = sample_of(state.cloud, self._law.space, "tracker", self._kernels, state.forgotten_variance)
        return Posterior(Result(sample, self._law, None))

    def _tree(self) -> Tree:
        return {"kind": "tracker", **super()._tree(), **self._motion.tree()}

    def _resume(self, tree: Tree) -> None:
        super()._resume(tree)
        self._set_up(Motion.from_tree(tree, self._law.space))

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
        return result_of(self.posterior).estimate(self._motion.rates(self._state.cloud.blocks))

    @property
    def drift(self) -> Estimate:
        """The drift of each of the D² coordinates in `posterior.basis`."""
        cloud, space = self._state.cloud, self._law.space
        samples = np.zeros((cloud.size, space.basis.size**2))
        samples[:, space.free] = self._motion.velocities(cloud.blocks).T
        return result_of(self.posterior).estimate(samples)

    def forecast(self, time: float) -> Posterior:
        """The posterior at a later time, with no further counts. The tracker is left as it is."""
        state, time = self._state, real_number(time, "time")
        cloud = self._moved(state, time, self._spare_generator())
        return self._posterior_of(replace(state, cloud=cloud, forgotten_variance=self._forgotten_variance(state, time)))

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
        static = Run(record, self._law, best_method(self._law), None, self._kernels)(self._spare_generator()).sample
        conflict = pooled_conflict(static, self._law.space, record)
        for sentence in filter(None, (*result_of(self.posterior).sample.trouble, *static.trouble, conflict)):
            warnings.warn(sentence, TomographyWarning, stacklevel=2)
        error = math.hypot(self.posterior.log_evidence_error, static.log_evidence_error)
        return BayesFactor(self.log_evidence - static.log_evidence, error)

    def __repr__(self) -> str:
        return f"<Tracker: {self._law.prior}, {self._state.cloud.size:,} particles, {self.n_updates:,} updates>"


def motion_of(tracker: Tracker) -> Motion:
    """How a tracker's particles move between updates."""
    return tracker._motion


def trackable_bandwidth(interval: float, precision: float, level: float = 0.95) -> float:
    """The highest frequency that can be tracked, with one shot every `interval`: the paper's Appendix E.

    Knowing a probability to ± `precision` at this level takes N = Z²/4·precision² shots, where Z is the level's
    normal quantile. They make one sample of the signal, so the limit is 1 / (2·N·interval).

    >>> round(trackable_bandwidth(interval=1.0, precision=0.05), 5)
    0.0013
    """
    interval, precision = real_number(interval, "interval", 1e-300), real_number(precision, "precision", 1e-100, 1)
    shots = (NormalDist().inv_cdf((1 + credible_level(level)) / 2) / (2 * precision)) ** 2
    return 1 / (2 * max(shots, 1) * interval)
