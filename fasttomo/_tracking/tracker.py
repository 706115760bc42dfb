"""`Tracker`, for a state or channel that changes while it is measured: the paper's Section V."""

import math
import warnings
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fasttomo._archive.migrations import Tree
from fasttomo._checks import Seed, TomographyWarning, credible_level, one_of, real_number, whole_number
from fasttomo._data.data import Data
from fasttomo._data.record import Record
from fasttomo._data.settings import fingerprint
from fasttomo._data.signals import as_shots
from fasttomo._inference.checks import best_method, bytes_per_particle
from fasttomo._inference.history import MOST_SETTINGS, History
from fasttomo._inference.online import OnlineRun
from fasttomo._inference.run import Run
from fasttomo._inference.smc.cloud import Cloud
from fasttomo._memory import require_memory
from fasttomo._model.blocks import RATE_ERROR
from fasttomo._model.model import draw_states
from fasttomo._posterior.comparison import BayesFactor
from fasttomo._posterior.estimate import Estimate
from fasttomo._posterior.misfit import pooled_conflict
from fasttomo._posterior.posterior import Posterior, result_of
from fasttomo._posterior.provenance import Provenance
from fasttomo._tracking.condensation import MOST_FREE_FOR_LIU_WEST, Condensation
from fasttomo._tracking.ensemble import Ensemble
from fasttomo._tracking.filter import Filter
from fasttomo._tracking.motion import Motion, by_axis, checked_rates
from fasttomo._tracking.observation import Observation
from fasttomo._tracking.rate_grid import RateGrid
from fasttomo._tracking.rates import RatePrior
from fasttomo._tracking.results import AS_SHOTS, PooledCounts
from fasttomo._tracking.rotation import Rotations
from fasttomo._tracking.state import TrackerState
from fasttomo._types import Counts, Distribution, OperatorLike, Readout, Setting
from fasttomo.priors._prior import Prior

_FILTERS: dict[str, type[Filter]] = {kind.name: kind for kind in (Ensemble, Condensation)}


class Tracker(OnlineRun):
    """Follows a state or channel that diffuses, rotates, drifts and jumps.

    The prior applies at the time of the first update. In a time Δt each free coordinate moves by
    N(drift·Δt, diffusion²·Δt), and the state is truncated. Then each qubit rotates by exp(−i θ·σ/2), with
    θ ~ N(0, rotation²·Δt) on each axis. If counts are too improbable under that forecast, the source is taken to have
    jumped, and the tracker resets to the prior.

    Args:
        prior: A prior from `fasttomo.priors`. The particles stay in its space.
        n_particles: The number of particles.
        diffusion: The diffusion rate if it is known. To learn it, give its prior as a frozen `scipy.stats`
            distribution.
        rotation: The rotation rate, in the same way, or known rates by axis in the shape (qubits, 3). A qudit has one
            row, with the Gell-Mann matrices for σ. For a channel, the rotation acts on its output.
        drift: A traceless Hermitian (D, D) matrix if the drift is known. To learn it, give a distribution, which is
            the prior of each coordinate's drift.
        method: "condensation" is the paper's filter. "ensemble" never resamples, and so cannot collapse. "auto" chooses
            "condensation" for a qubit that does not rotate, and for a prior that is known only by its samples.
            Otherwise it chooses "ensemble".

    `readout`, `backend`, `threads` and `rng` are as for `Updater`.
    """

    _state: TrackerState
    _series: tuple[int, PooledCounts] | None = None  # the number of updates that `track` made, and their counts

    def __init__(
        self,
        prior: Prior,
        n_particles: int,
        *,
        diffusion: float | Distribution,
        rotation: float | ArrayLike | Distribution = 0.0,
        drift: OperatorLike | Distribution | None = None,
        method: str = "auto",
        readout: Readout | None = None,
        backend: str = "auto",
        threads: int | None = None,
        rng: Seed = None,
    ) -> None:
        super().__init__(prior, readout, backend, threads, rng)
        self._seed = Provenance.now(rng=rng).seed
        count = whole_number(n_particles, "n_particles")
        prior_map = self._prior_map
        n_free = len(prior_map.space.free)
        rotation, rotations = by_axis(rotation, Rotations(prior_map.space, self._kernels))
        rates = checked_rates(diffusion, rotation, rotations)
        rotates = rates[1] != 0
        if one_of(method, "method", ("auto", *_FILTERS)) == "auto":
            is_simple = n_free <= MOST_FREE_FOR_LIU_WEST and not rotates
            method = Condensation.name if is_simple or best_method(prior_map) != "exact" else Ensemble.name
        copies = 2  # of the cloud, at the peak of an update
        if drift is not None:
            copies += 1
        if rotates:
            copies += 3
        require_memory(count * copies * bytes_per_particle(prior_map, with_latents=False), f"{count:,} particles")
        grid = None
        if method == Ensemble.name and not all(isinstance(rate, float) for rate in rates):
            grid = RateGrid.empty(*map(RatePrior.of, rates))
            rates = (0.0, 0.0)  # the grid gives them at each update
            require_memory(32 * len(grid.deviances) * n_free**2, "learning the rates of so large a system")
        motion, learned = Motion.start(rotations, rates, drift, count, self._rng)
        if grid is not None and grid.diffusion.is_learned:
            learned[RATE_ERROR] = self._kernels.normal(1, count, self._rng)
        self._filter = _FILTERS[method](prior_map, motion, self._kernels)
        states = draw_states(prior_map, count, self._kernels, self._rng, with_latents=False)
        self._state = TrackerState(Cloud.uniform(states | learned), History(), rate_grid=grid)

    def update(self, setting: Setting | Data, counts: Counts | None = None, *, time: float) -> None:
        """Let the state move until `time`, and add the counts as `Updater.update` does. Times may repeat."""
        observation = Observation(*self._record_of(setting, counts))
        time = self._checked_time(time)
        self._commit(lambda _: self._filter.advance(self._state, observation, time, self._rng))

    def _record_of(self, setting: Setting | Data, counts: Counts | None) -> tuple[str, Record]:
        """The filters take only counts, so values with normal noise are converted to counts."""
        key, record = super()._record_of(setting, counts)
        if record.layout.normal is None:
            return key, record
        record = as_shots(record).noting(AS_SHOTS)
        return fingerprint(record.layout), record

    def _checked_time(self, time: float) -> float:
        time = real_number(time, "time")
        last = self._state.time
        if last is not None and time < last:
            raise ValueError(f"time must not run backwards: the last update was at {last!r}, got {time!r}")
        return time

    def _posterior_of(self, state: Any) -> Posterior:
        return self._pooled(state).posterior(self._filter.sample(state))

    def _pooled(self, state: TrackerState) -> PooledCounts:
        if self._series is not None and self._series[0] == state.updates:
            return self._series[1]
        return PooledCounts(state.history, state.updates, self._prior_map, self._seed)

    def _tree(self) -> Tree:
        return {
            **super()._tree(),
            "kind": "tracker",
            "filter": self._filter.name,
            **self._filter.motion.tree(),
            **self._state.tree(),
            "seed": self._seed,
        }

    def _resume(self, tree: Tree) -> None:
        super()._resume(tree)
        self._seed = None if tree.get("seed") is None else int(tree["seed"])
        rotations = Rotations(self._prior_map.space, self._kernels)
        self._filter = _FILTERS[tree["filter"]](self._prior_map, Motion.from_tree(tree, rotations), self._kernels)
        self._state = TrackerState.from_tree(self._state, tree, rotations)

    def _spare_generator(self) -> np.random.Generator:
        """A generator for a forecast or a comparison, which must not change the tracker's own random numbers."""
        bits: Any = self._rng.bit_generator
        return np.random.Generator(bits.jumped())

    @property
    def time(self) -> float | None:
        """The time of the last update, or None before the first."""
        return self._state.time

    @property
    def jumps(self) -> list[float]:
        """The times at which the source was found to have jumped."""
        return list(self._state.jumps)

    @property
    def diffusion(self) -> Estimate:
        """The posterior of the diffusion rate, per √time."""
        return self._rate("diffusion")

    @property
    def rotation(self) -> Estimate:
        """The posterior of the rotation rate, in radians per √time."""
        return self._rate("rotation")

    def _rate(self, name: str) -> Estimate:
        cloud = self._state.cloud
        grid = self._state.rate_grid
        rates = self._filter.motion.rates(name, cloud.blocks) if grid is None else grid.quantiles(name, cloud.size)
        return Estimate(rates, cloud.weighting(self._kernels))

    @property
    def drift(self) -> Estimate:
        """The posterior of the drift of each of the D² coordinates in `posterior.basis`."""
        cloud = self._state.cloud
        space = self._prior_map.space
        samples = np.zeros((cloud.size, space.basis.size**2))
        samples[:, space.free] = self._filter.motion.velocities(cloud.blocks).T
        return result_of(self.posterior).estimate(samples)

    def forecast(self, time: float) -> Posterior:
        """The posterior at a later time, with no further counts and no jump. The tracker is left as it is."""
        state = self._state
        time = self._checked_time(time)
        elapsed = 0 if state.time is None else time - state.time
        return self._pooled(state).posterior(self._filter.forecast(state, elapsed, self._spare_generator()))

    def versus_static(self) -> BayesFactor:
        """Is the source drifting? The log Bayes factor of this model against a fixed state: positive means yes.

        It fits all the counts so far under the same prior, which takes as long as a `fit`. It warns if they
        do not fit a prior of real or diagonal matrices.
        """
        record = self._state.history.merged()
        if record is None:
            raise ValueError(
                "the comparison with a fixed source needs all the counts so far, but the tracker has none; it keeps "
                f"counts only if they have no accidentals and at most {MOST_SETTINGS:,} distinct settings"
            )
        run = Run(record, self._prior_map, best_method(self._prior_map), None, self._kernels)
        static = run.with_evidence(self._spare_generator())
        conflict = pooled_conflict(static, self._prior_map.space, record)
        for sentence in filter(None, (*result_of(self.posterior).sample.warnings, *static.warnings, conflict)):
            warnings.warn(sentence, TomographyWarning, stacklevel=2)
        error = math.hypot(self.posterior.log_evidence_error, static.known_evidence.error)
        return BayesFactor(self.log_evidence - static.known_evidence.value, error)

    def __repr__(self) -> str:
        return f"<Tracker: {self._prior_map.prior}, {self._state.cloud.size:,} particles, {self.n_updates:,} updates>"


def rates_of(tracker: Tracker) -> dict[str, float | Estimate]:
    """A tracker's "diffusion" and "rotation": each is a number if it is known, and an estimate if it is learned."""
    grid = tracker._state.rate_grid
    rates = dict[str, float | Estimate]()
    for name in ("diffusion", "rotation"):
        known = getattr(tracker._filter.motion, name)
        if grid is not None:
            prior = getattr(grid, name)
            known = None if prior.is_learned else prior.low
        rates[name] = getattr(tracker, name) if known is None else known
    return rates


def trackable_bandwidth(interval: float, precision: float, level: float = 0.95) -> float:
    """The highest frequency that can be tracked, with one shot every `interval`: the paper's Appendix E.

    Knowing a probability to ± `precision` at this level takes N = Z²/(4·precision²) shots, where Z is the level's
    normal quantile. They make one sample of the signal, so the limit is 1 / (2·N·interval).

    >>> round(trackable_bandwidth(interval=1.0, precision=0.05), 5)
    0.0013
    """
    interval = real_number(interval, "interval", 1e-300)
    precision = real_number(precision, "precision", 1e-100, 1)
    quantile = NormalDist().inv_cdf((1 + credible_level(level)) / 2)
    shots = (quantile / (2 * precision)) ** 2
    return 1 / (2 * max(shots, 1) * interval)
