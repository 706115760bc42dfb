"""`track`: a recorded series, followed with no tuning."""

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
from fasttomo._model.systematics import LEARN
from fasttomo._operators.basis import Basis
from fasttomo._posterior.estimate import Estimate
from fasttomo._posterior.posterior import Posterior
from fasttomo._posterior.sample import Weighting
from fasttomo._tracking.axes import AxisRates, learn_axis_rates
from fasttomo._tracking.bank import Bank
from fasttomo._tracking.ensemble import PARTICLES_A_PARAMETER, Ensemble
from fasttomo._tracking.rates import RatePrior
from fasttomo._tracking.replay import Replay, Steps, filtered, stretch_length
from fasttomo._tracking.results import Pooled
from fasttomo._tracking.state import TrackerState
from fasttomo._tracking.tracker import Tracker
from fasttomo._tracking.walk import WalkRecorder
from fasttomo._types import Distribution
from fasttomo.kernels._machine import single_blas_thread
from fasttomo.priors._decohered import default_prior
from fasttomo.priors._prior import Prior, prior_map_of

Rate = float | Distribution | Literal["learn"]
_FEWEST_PARTICLES = 1000
# probabilities that an axis turns
_CERTAIN = 0.9
_POSSIBLE = 0.2
_FASTEST = {"diffusion": 0.3, "rotation": 0.6}  # in a typical step: a coordinate's move, and radians


@dataclass(frozen=True, eq=False)
class Track:
    """What `track` returns.

    Attributes:
        times: Those of the series.
        posteriors: One for each time. Those of a long series are computed when asked for, fastest in order.
        diffusion: The diffusion rate, per √time.
        rotation: The rotation rate if every axis turns alike, in radians per √time.
        jumps: The times at which the source jumped.
        tracker: A `Tracker` at the last time, to forecast with, to save, or to give further counts.
        rotations: The rate about each axis, in the shape (qubits, 3). A qudit has one row.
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
            samples = np.outer(self.rotation.samples, axes.factors).reshape(-1, *axes.shape)
            object.__setattr__(self, "rotations", _evenly(samples))

    def __repr__(self) -> str:
        rates = f"diffusion {self.diffusion}, rotation {self.rotation}"
        return f"<Track: {len(self.times):,} times, {rates}, {len(self.jumps):,} jump(s)>"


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
    """Follow a state or channel through a recorded series, and learn how fast it diffuses and turns, and about what.

    A first pass learns the rates. A second follows the source at those rates.

    Args:
        series: Pairs (time, Data) in the order of time, as from `read_series`.
        prior: It holds at the first time, and after each jump. By default, that of `fit`.
        diffusion: "learn", or as for `Tracker` a known rate or a distribution.
        rotation: The same. "learn" finds a rate for each axis of each qubit, and 0 for diagonal states.
        smooth: Whether each time's posterior uses the later counts too. A channel on two qubits or more is smoothed
            only with "always", since its intervals then hold the truth at only about half of the times.
        n_particles: By default 1,000, or 12 for each parameter if that is more.
        progress: Is called with the fraction done.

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
    free = len(prior_map.space.free)
    shots = sum(record_of(data).counts.sum() for data in datas)
    if n_particles is None:
        n_particles = max(_FEWEST_PARTICLES, PARTICLES_A_PARAMETER * free)
    rates = [_rate_prior(rate, name, times, shots) for rate, name in ((diffusion, "diffusion"), (rotation, "rotation"))]
    options: dict[str, Any] = {"method": "ensemble", "backend": backend, "threads": threads, "rng": rng}
    if prior_map.space.entries == "diagonal" and isinstance(rotation, str):
        rates[1] = 0.0
    tracker = Tracker(prior_map.prior, n_particles, diffusion=rates[0], rotation=rates[1], **options)
    start = tracker._state
    ensemble = tracker._filter
    seed = int(tracker._rng.integers(2**63))
    assert isinstance(ensemble, Ensemble)
    ensemble = replace(ensemble, fits={})
    cloud_bytes = start.cloud.x.nbytes
    length = stretch_length(len(times), cloud_bytes)
    require_memory(cloud_bytes * (2 * length + 3 * len(times) // length), f"{len(times):,} times")
    steps = _steps(times, datas, tracker)
    done = itertools.count(1)
    total = len(steps) * (1 + (start.bank is not None))

    def tick() -> None:
        if progress is not None:
            progress(next(done) / total)

    bank = start.bank
    axes = None
    motion = ensemble.motion
    if bank is not None:
        is_by_axis = isinstance(rotation, str) and bool(prior_map.space.basis.qubits) and len(motion.rotations.axes) > 1
        bank, axes = _learned(ensemble, start, steps, seed, is_by_axis, tick)
        if axes is not None:
            motion = replace(motion, rotations=replace(motion.rotations, shares=axes.typical / bank.rates.rotation))
            tracker._filter = replace(tracker._filter, motion=motion)
        ensemble = replace(ensemble, motion=motion.at(bank.rates))
    pooled = Pooled.of((step[1:] for step in steps), prior_map, tracker._seed)
    is_smoothed = is_forced or (bool(smooth) and smooths_well(prior_map.space.basis))
    replay = Replay(ensemble, replace(start, bank=None), steps, pooled, seed, is_smoothed, tick)
    final = replay.final
    if bank is not None:  # the second pass was told the rates, which the evidence must pay for
        doubt = min(bank.doubt(bank.rates), 0 if axes is None else axes.doubt, 0)
        cloud = final.cloud._replace(earlier_log_evidence=final.cloud.log_evidence + doubt)
        final = replace(final, cloud=cloud, bank=bank)
        replay.problems = bank.problems
    tracker._state, tracker._series = final, (len(steps), pooled)
    tracker._ess_history.extend([final.cloud.ess] * len(steps))
    rotations: Any = axes and _evenly(axes.samples.reshape(-1, *motion.rotations.shape))
    return Track(read_only(times), replay, tracker.diffusion, tracker.rotation, tracker.jumps, tracker, rotations)


def smooths_well(basis: Basis) -> bool:
    """A large channel's diffusion is mostly missed, and a smoother then carries its lost purity back in time."""
    return not basis.is_channel or basis.dim < 4


def _evenly(samples: Floats) -> Estimate:
    return Estimate(samples, Weighting(np.full(len(samples), 1 / len(samples)), np.arange(len(samples))))


def _learned(
    ensemble: Ensemble, start: TrackerState, steps: Steps, seed: int, is_by_axis: bool, tick: Callable[[], object]
) -> tuple[Bank, AxisRates | None]:
    """The first pass. It gives the bank at the last time, and the rates by axis if they are wanted and any shows."""
    rotations = ensemble.motion.rotations
    bank = start.bank
    recorder = WalkRecorder(rotations.n_axes)
    for state in filtered(ensemble, start, steps, seed):
        bank = state.bank
        if is_by_axis and bank is not None:
            with single_blas_thread():
                recorder.record(bank)
        tick()
    assert bank is not None
    if (walk := recorder.walk(bank.rates.diffusion)) is None:
        return bank, None
    rng = np.random.default_rng([seed, len(steps)])
    with single_blas_thread():
        return bank, learn_axis_rates(
            walk, bank.rotation, rotations.factors, bank.rates.rotation, ensemble.kernels, rng
        )


def drifting_axes(run: Track) -> str:
    """Which axes turn, in words."""
    samples = run.rotations.samples
    # A rate far below the fastest one's does not count, nor does one that the counts cannot see.
    fastest = np.median(samples.max(axis=(1, 2)))
    presence = (samples > fastest / 4).mean(axis=0)
    if (presence > _CERTAIN).all():
        is_assumed = (samples == samples[:, :1, :1]).all()
        return "every axis, as the model assumes" if is_assumed else "every axis"
    if (samples > 0).any(axis=(1, 2)).mean() <= _CERTAIN:
        return "none is evident"

    def named(is_named: NDArray[np.bool_], joint: str) -> str:
        if samples.shape[2] != 3:
            return joint.join(f"λ{axis + 1}" for axis in np.flatnonzero(is_named))
        return joint.join(f"{'XYZ'[axis]} of qubit {qubit}" for qubit, axis in np.argwhere(is_named))

    is_certain = presence > _CERTAIN
    is_possible = (presence > _POSSIBLE) & (presence <= _CERTAIN)
    if not is_certain.any():
        return f"{named(is_possible, ' or ') or 'some axis'} (the counts do not say which)"
    return named(is_certain, ", ") + (f", and perhaps {named(is_possible, ' or ')}" if is_possible.any() else "")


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
        raise ValueError("the series has only one time, so there is nothing to track; use fit")
    return times, [data for _, data in pairs]


def _rate_prior(rate: Any, name: str, times: Floats, shots: float) -> Any:
    """To learn a rate: from a move over the whole series that all its shots cannot show, to a wild one in each step."""
    if not isinstance(rate, str):
        return rate
    if rate != LEARN:
        raise ValueError(f"{name} must be 'learn', a rate or a distribution, got {rate!r:.60}")
    steps = np.diff(np.unique(times))
    return RatePrior.vague(0.3 / math.sqrt((shots + 100) * steps.sum()), _FASTEST[name] / math.sqrt(np.median(steps)))


def _steps(times: Floats, datas: list[Data], tracker: Tracker) -> Steps:
    """Equal layouts become one, so that what is derived from them is derived once."""
    layouts = dict[str, Layout]()
    steps = []
    for time, data in zip(times.tolist(), datas, strict=True):
        try:
            key, record = tracker._record_of(data, None)
        except ValueError as error:
            raise ValueError(f"at time {time:.15g}: {error}") from None
        steps.append((time, key, replace(record, layout=layouts.setdefault(key, record.layout))))
    return steps
