"""`track`: follows a source through a recorded series, and learns its rates."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fasttomo._checks import Floats, Seed, read_only, real_number
from fasttomo._data.data import Data, record_of
from fasttomo._data.record import Layout
from fasttomo._memory import require_memory
from fasttomo._messages import counted, message_of
from fasttomo._model.systematics import LEARN
from fasttomo._operators.basis import Basis
from fasttomo._posterior.estimate import Estimate
from fasttomo._posterior.posterior import Posterior
from fasttomo._posterior.sample import Weighting
from fasttomo._tracking.axes import AxisRates, WalkRecorder, learn_axis_rates
from fasttomo._tracking.ensemble import PARTICLES_PER_PARAMETER, Ensemble
from fasttomo._tracking.motion import Motion
from fasttomo._tracking.rates import RatePrior
from fasttomo._tracking.replay import Replay, TimeStep, filtered, segment_length
from fasttomo._tracking.results import PooledCounts
from fasttomo._tracking.state import TrackerState
from fasttomo._tracking.tracker import Tracker
from fasttomo._types import Distribution
from fasttomo.kernels._machine import single_blas_thread
from fasttomo.priors._decohered import default_prior
from fasttomo.priors._prior import Prior, prior_map_of

Rate = float | Distribution | Literal["learn"]
_FEWEST_PARTICLES = 1000
_FINISHED_PART = "_fasttomo_finished_part"  # the attribute of a KeyboardInterrupt that holds it
_CERTAIN = 0.9  # an axis is said to rotate if that is more probable than this
_POSSIBLE = 0.2  # and said perhaps to rotate, if more probable than this
# The largest random step between two typical times that the priors allow: of a coordinate, and in radians.
_LARGEST_STEP = {"diffusion": 0.3, "rotation": 0.6}


@dataclass(frozen=True, eq=False)
class Track:
    """What `track` returns.

    Attributes:
        times: The times of the series.
        posteriors: The posterior at each time. For a long series they are computed when they are asked for, which is
            fastest in the order of time.
        diffusion: The diffusion rate, per √time.
        rotation: The rotation rate if it is the same about every axis, in radians per √time.
        jumps: The times at which the source jumped.
        tracker: A `Tracker` at the last time, to forecast with, to save, or to give further counts.
        rotations: The rotation rate about each axis, in the shape (qubits, 3). A qudit has one row.
    """

    times: Floats
    posteriors: Sequence[Posterior]
    diffusion: Estimate
    rotation: Estimate
    jumps: list[float]
    tracker: Tracker
    rotations: Estimate = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if self.rotations is None:  # every axis then has the one rate, or its known share of it
            axes = self.tracker._filter.motion.rotations
            samples = np.outer(self.rotation.samples, axes.relative_rates).reshape(-1, *axes.shape)
            object.__setattr__(self, "rotations", _equally_weighted(samples))

    def __repr__(self) -> str:
        rates = f"diffusion {self.diffusion}, rotation {self.rotation}"
        return f"<Track: {counted(len(self.times), 'time')}, {rates}, {counted(len(self.jumps), 'jump')}>"


def track(
    series: Iterable[tuple[float, Data]],
    prior: Prior | None = None,
    *,
    diffusion: Rate = "learn",
    rotation: Rate | ArrayLike = "learn",
    smooth: bool | Literal["always"] = True,
    n_particles: int | None = None,
    backend: str = "auto",
    threads: int | None = None,
    rng: Seed = None,
    progress: Callable[[float], object] | None = None,
) -> Track:
    """Follow a state or channel through a recorded series, and learn its rates of diffusion and rotation.

    A first pass over the series learns the rates. A second pass follows the source at those rates.

    Args:
        series: Pairs (time, Data) in the order of time, as from `read_series`.
        prior: The prior at the first time, and after each jump. The default is the same as for `fit`.
        diffusion: "learn", or as for `Tracker` a known rate or a distribution.
        rotation: The same choices. "learn" finds a rate for each axis of each qubit, or 0 if the states are diagonal.
        smooth: Whether each time's posterior uses the later counts too. A channel on two qubits or more is smoothed
            only with "always", since its intervals then contain the truth at only about half of the times.
        n_particles: The number of particles. The default is 1,000, or 12 for each parameter if that is more.
        progress: A function that is called with the fraction of the work that is done.

    `backend`, `threads` and `rng` are as for `fit`.

    >>> series = [(time, Data.from_counts({"Z": [90, 10] if time < 5 else [20, 80]})) for time in range(10)]
    >>> track(series, rng=0).jumps
    [5.0]
    """
    times, datas = _checked_series(series)
    is_forced = isinstance(smooth, str) and smooth == "always"
    if not is_forced and not isinstance(smooth, bool | np.bool_):
        raise ValueError(f"smooth must be True, False or 'always', got {smooth!r:.60}")
    if progress is not None and not callable(progress):
        raise ValueError(f"progress must be a function of the fraction done, got {progress!r:.60}")
    prior_map = prior_map_of(default_prior(record_of(datas[0]).basis) if prior is None else prior)
    space = prior_map.space
    if n_particles is None:
        n_particles = max(_FEWEST_PARTICLES, PARTICLES_PER_PARAMETER * len(space.free))
    shots = sum(record_of(data).counts.sum() for data in datas)
    diffusion_prior = _rate_prior(diffusion, "diffusion", times, shots)
    rotation_prior = _rate_prior(rotation, "rotation", times, shots)
    learns_rotation = isinstance(rotation, str)
    if learns_rotation and space.entries == "diagonal":
        rotation_prior = 0.0
    tracker = Tracker(
        prior_map.prior,
        n_particles,
        diffusion=diffusion_prior,
        rotation=rotation_prior,
        method="ensemble",
        backend=backend,
        threads=threads,
        rng=rng,
    )
    cloud_bytes = tracker._state.cloud.x.nbytes
    length = segment_length(len(times), cloud_bytes)
    require_memory(cloud_bytes * (2 * length + 3 * len(times) // length), f"{len(times):,} times")
    is_by_axis = learns_rotation and bool(space.basis.qubits) and len(tracker._filter.motion.rotations.axes) > 1
    is_smoothed = is_forced or (bool(smooth) and smooths_well(space.basis))
    passes = _Passes(tracker, _time_steps(times, datas, tracker), progress)
    try:
        passes.learn_rates(is_by_axis)
        return passes.follow(is_smoothed)
    except KeyboardInterrupt as interrupt:
        # Not a subclass, since Python passes Ctrl-C on to the shell only for KeyboardInterrupt itself.
        setattr(interrupt, _FINISHED_PART, passes.finished_part())
        raise


def finished_part(interrupt: KeyboardInterrupt) -> Track | None:
    """The result of an interrupted `track` for the times that were done, or None if there are none.

    It is not smoothed, and its posteriors are computed again when one is first asked for. Unless the second pass had
    reached the last time, it comes from the first, which learns the rates as it goes and has one rate for all axes.
    """
    return getattr(interrupt, _FINISHED_PART, None)


class _Passes:
    """The passes of `track` over one series. They bring a new tracker to its last time."""

    def __init__(self, tracker: Tracker, steps: list[TimeStep], progress: Callable[[float], object] | None) -> None:
        assert isinstance(tracker._filter, Ensemble)
        self._tracker = tracker
        self._steps = steps
        self._progress = progress
        self._start = tracker._state
        self._ensemble = replace(tracker._filter, fits={})
        self._seed = int(tracker._rng.integers(2**63))
        self._learned = self._start  # the latest state of the first pass
        self._axis_rates: AxisRates | None = None
        self._second_pass: Replay | None = None
        self._n_passes = 1 if self._start.rate_grid is None else 2
        self._steps_done = 0

    def _on_step(self) -> None:
        self._steps_done += 1
        if self._progress is not None:
            self._progress(self._steps_done / (self._n_passes * len(self._steps)))

    def learn_rates(self, is_by_axis: bool) -> None:
        """The first pass, which is skipped if both rates are known."""
        if self._start.rate_grid is None:
            return
        rotations = self._ensemble.motion.rotations
        recorder = WalkRecorder(rotations.n_axes)
        for state in filtered(self._ensemble, self._start, self._steps, self._seed):
            self._learned = state
            grid = state.rate_grid
            assert grid is not None
            if is_by_axis:
                with single_blas_thread():
                    recorder.record(grid)
            self._on_step()
        assert grid is not None
        walk = recorder.walk(grid.rates.diffusion)
        if walk is None:
            return
        rng = np.random.default_rng([self._seed, len(self._steps)])
        with single_blas_thread():
            self._axis_rates = learn_axis_rates(
                walk, grid.rotation, rotations.relative_rates, grid.rates.rotation, self._ensemble.kernels, rng
            )

    def follow(self, smooth: bool) -> Track:
        """The second pass, at the known or learned rates."""
        grid = self._learned.rate_grid
        motion = self._motion()
        ensemble = replace(self._ensemble, motion=motion if grid is None else motion.at(grid.rates))
        start = replace(self._start, rate_grid=None)
        replay = Replay(ensemble, start, self._steps, self._pooled(self._steps), self._seed, smooth, self._on_step)
        self._second_pass = replay
        replay.run()
        return self._second_pass_result(replay, replay.latest)

    def finished_part(self) -> Track | None:
        """The unsmoothed result of the pass that has got furthest. If both have reached the end, that is the second."""
        second = self._second_pass
        if second is not None and second.latest.updates >= max(self._learned.updates, 1):
            replay = self._unsmoothed(second._ensemble, second._starts[0], second.latest.updates)
            return self._second_pass_result(replay, second.latest)
        if self._learned.updates == 0:
            return None
        return self._result(self._unsmoothed(self._ensemble, self._start, self._learned.updates), self._learned)

    def _unsmoothed(self, ensemble: Ensemble, start: TrackerState, count: int) -> Replay:
        """The posteriors of the first `count` times of a pass, to be computed when they are asked for."""
        steps = self._steps[:count]
        return Replay(ensemble, start, steps, self._pooled(steps), self._seed, False, lambda: None)

    def _motion(self) -> Motion:
        """The tracker's motion, with each axis's share of the rotation if that was learned."""
        motion = self._ensemble.motion
        grid = self._learned.rate_grid
        if grid is None or self._axis_rates is None:
            return motion
        shares = self._axis_rates.estimate / grid.rates.rotation
        return replace(motion, rotations=replace(motion.rotations, shares=shares))

    def _pooled(self, steps: list[TimeStep]) -> PooledCounts:
        records = ((step.key, step.record) for step in steps)
        return PooledCounts.of(records, self._ensemble.prior_map, self._tracker._seed)

    def _second_pass_result(self, replay: Replay, final: TrackerState) -> Track:
        """The second pass took the rates as known. So its result gets their posterior, and their Occam factor."""
        grid = self._learned.rate_grid
        if grid is None:
            return self._result(replay, final)
        log_occam_factor = min(grid.log_occam_factor(grid.rates), 0)
        rotations = None
        if self._axis_rates is not None:
            motion = self._motion()
            self._tracker._filter = replace(self._tracker._filter, motion=motion)
            log_occam_factor = min(log_occam_factor, self._axis_rates.log_occam_factor)
            rotations = _equally_weighted(self._axis_rates.samples.reshape(-1, *motion.rotations.shape))
        cloud = final.cloud._replace(earlier_log_evidence=final.cloud.log_evidence + log_occam_factor)
        replay.problems = grid.problems
        return self._result(replay, replace(final, cloud=cloud, rate_grid=grid), rotations)

    def _result(self, replay: Replay, final: TrackerState, rotations: Any = None) -> Track:
        tracker = self._tracker
        tracker._state = final
        tracker._series = (len(replay), replay._pooled)
        tracker._ess_history.clear()  # in case an earlier call was interrupted
        tracker._ess_history.extend([final.cloud.ess] * len(replay))
        times = read_only(np.array([step.time for step in replay._steps]))
        return Track(times, replay, tracker.diffusion, tracker.rotation, tracker.jumps, tracker, rotations)


def smooths_well(basis: Basis) -> bool:
    """Whether smoothed intervals can be trusted for this system.

    Most of a large channel's diffusion is missed, and a smoother then carries the loss of purity back in time.
    """
    return not basis.is_channel or basis.dim < 4


def _equally_weighted(samples: Floats) -> Estimate:
    return Estimate(samples, Weighting(np.full(len(samples), 1 / len(samples)), np.arange(len(samples))))


def drifting_axes(run: Track) -> str:
    """Which axes the source rotates about, in words."""
    samples = run.rotations.samples
    # A rate far below the fastest axis's does not count, and neither does one that the counts cannot show.
    fastest = np.median(samples.max(axis=(1, 2)))
    probabilities = (samples > fastest / 4).mean(axis=0)
    is_certain = probabilities > _CERTAIN
    is_possible = (probabilities > _POSSIBLE) & ~is_certain
    if is_certain.all():
        is_assumed = (samples == samples[:, :1, :1]).all()
        return "every axis, as the model assumes" if is_assumed else "every axis"
    probability_of_any = (samples > 0).any(axis=(1, 2)).mean()
    if probability_of_any <= _CERTAIN:
        return "none is evident"
    certain = ", ".join(_axis_names(is_certain))
    possible = " or ".join(_axis_names(is_possible))
    if not certain:
        return f"{possible or 'some axis'} (the counts do not say which)"
    return f"{certain}, and perhaps {possible}" if possible else certain


def _axis_names(is_named: NDArray[np.bool_]) -> list[str]:
    """The names of the axes in a mask, whose shape is that of `Track.rotations`."""
    if is_named.shape[1] != 3:
        return [f"λ{axis + 1}" for axis in np.flatnonzero(is_named)]
    return [f"{'XYZ'[axis]} of qubit {qubit}" for qubit, axis in np.argwhere(is_named)]


def _checked_series(series: Any) -> tuple[Floats, list[Data]]:
    pairs = list(series) if isinstance(series, Iterable) and not isinstance(series, str) else []
    for pair in pairs or [series]:
        if not isinstance(pair, tuple | list) or len(pair) != 2 or not isinstance(pair[1], Data):
            raise ValueError(f"series must be a list of pairs (time, Data), as from read_series, got {pair!r:.60}")
    times = np.array([real_number(time, "each time of the series") for time, _ in pairs])
    for earlier, later in itertools.pairwise(times.tolist()):
        if later < earlier:
            raise ValueError(f"time must not run backwards, but in the series {later!r} follows {earlier!r}")
    if times[0] == times[-1]:
        raise ValueError("the series has only one time, so there is nothing to track; use fit instead")
    return times, [data for _, data in pairs]


def _rate_prior(rate: Any, name: str, times: Floats, shots: float) -> Any:
    """The prior for a rate that is to be learned. Any other rate is returned as it is.

    At its lowest rate, all the shots together could not show the motion over the whole series. At its highest, the
    source moves far between any two times.
    """
    if not isinstance(rate, str):
        return rate
    if rate != LEARN:
        raise ValueError(f"{name} must be 'learn', a rate or a distribution, got {rate!r:.60}")
    intervals = np.diff(np.unique(times))
    low = 0.3 / math.sqrt((shots + 100) * intervals.sum())
    high = _LARGEST_STEP[name] / math.sqrt(np.median(intervals))
    return RatePrior.vague(low, high)


def _time_steps(times: Floats, datas: list[Data], tracker: Tracker) -> list[TimeStep]:
    """The series as records. Equal layouts share one object, so that what is derived from them is computed once."""
    layouts = dict[str, Layout]()
    steps = []
    for time, data in zip(times.tolist(), datas, strict=True):
        try:
            key, record = tracker._record_of(data, None)
        except ValueError as error:
            raise ValueError(f"at time {time:.15g}: " + message_of(error)) from None
        layout = layouts.setdefault(key, record.layout)
        steps.append(TimeStep(time, key, replace(record, layout=layout)))
    return steps
