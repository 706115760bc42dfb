"""The posteriors of a long series, which are computed again from checkpoints rather than kept."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, overload

import numpy as np

from fasttomo._checks import Blocks
from fasttomo._data.record import Record
from fasttomo._posterior.posterior import Posterior
from fasttomo._posterior.problems import Problem
from fasttomo._tracking.ensemble import Ensemble
from fasttomo._tracking.observation import Observation
from fasttomo._tracking.results import PooledCounts
from fasttomo._tracking.smoother import smoothed
from fasttomo._tracking.state import TrackerState
from fasttomo._tracking.unmeasured import UnmeasuredDirections
from fasttomo.kernels._machine import single_blas_thread

_KEPT_BYTES = 420e6  # if the clouds of T times take more, the series is cut into about √T segments of √T times


class TimeStep(NamedTuple):
    """One time of a series."""

    time: float
    key: str  # equal for records of the same settings
    record: Record


class _Later(NamedTuple):
    """What the smoother needs from the next time."""

    forecast: Blocks | None  # None if there is no next time, or if the source jumped before it
    smoothed: Blocks
    unmeasured: UnmeasuredDirections  # at the last time before the next jump


def segment_length(count: int, state_bytes: int) -> int:
    """How many times of a series of `count` are held in memory at once."""
    return count if 2 * count * state_bytes <= _KEPT_BYTES else min(math.isqrt(count) + 1, count)


def _state_bytes(ensemble: Ensemble, start: TrackerState) -> int:
    """The memory of one state: its cloud, and the covariances of any `RateGrid`."""
    n_filters = 0 if start.rate_grid is None else len(start.rate_grid.deviances)
    return start.cloud.x.nbytes + 8 * n_filters * len(ensemble.prior_map.space.free) ** 2


def filtered(ensemble: Ensemble, state: TrackerState, steps: Sequence[TimeStep], seed: int) -> Iterator[TrackerState]:
    """The state after each step. Every update has a generator of its own, so any segment can be run again."""
    for time, key, record in steps:
        state = ensemble.advance(state, Observation(key, record), time, np.random.default_rng([seed, state.updates]))
        yield state


class Replay(Sequence[Posterior]):
    """Holds one segment of the series in memory. Of each other segment, it keeps only the two ends.

    Nothing is computed until `run` is called, or a posterior is asked for.

    Attributes:
        latest: The latest state that `run` has reached, unsmoothed.
        problems: Those that concern every time.
    """

    def __init__(
        self,
        ensemble: Ensemble,
        start: TrackerState,
        steps: Sequence[TimeStep],
        pooled: PooledCounts,
        seed: int,
        smooth: bool,
        on_step: Callable[[], object],
    ) -> None:
        self._ensemble = ensemble
        self._steps = steps
        self._seed = seed
        self._smooth = smooth
        self._pooled = pooled
        self._on_step = on_step
        self.latest = start
        self.problems: tuple[Problem, ...] = ()
        self._length = segment_length(len(steps), _state_bytes(ensemble, start))
        self._starts = [start]  # the state before each segment
        self._ends: dict[int, _Later] = {}  # what follows each segment but the last
        self._held: dict[int, list[TrackerState]] = {}  # the states of one segment, by its number
        self._has_run = False

    def run(self) -> None:
        """Filter the whole series, with a call of `on_step` after each time, and then smooth it."""
        last = (len(self._steps) - 1) // self._length
        del self._starts[1:]  # an earlier call may have been interrupted
        states = []
        for state in filtered(self._ensemble, self._starts[0], self._steps, self._seed):
            if state.updates > last * self._length:
                states.append(state)
            elif state.updates % self._length == 0:
                self._starts.append(replace(state, forecast=None))
            self.latest = state
            self._on_step()
        self._hold(last, states)
        del states  # so that its memory is freed when another segment is held
        if self._smooth:
            for number in range(last - 1, 0, -1):  # the first segment can wait until it is asked for
                self._segment(number)
        self._has_run = True

    def _segment(self, number: int) -> list[TrackerState]:
        """The states of one segment, which are computed again unless they are held."""
        if number not in self._held:
            self._held = {}  # free the old segment before the new one is made
            steps = self._steps[number * self._length : (number + 1) * self._length]
            self._hold(number, list(filtered(self._ensemble, self._starts[number], steps, self._seed)))
        return self._held[number]

    def _hold(self, number: int, states: list[TrackerState]) -> None:
        """Keep a segment's filtered states, after smoothing them in place if that is wanted."""
        if self._smooth:
            later = self._ends.get(number)
            with single_blas_thread():
                for index in reversed(range(len(states))):
                    state = states[index]
                    later = self._smoothed(state, later)
                    states[index] = replace(state, cloud=state.cloud.with_blocks(later.smoothed))
            if number and later is not None:
                self._ends[number - 1] = later
        self._held = {number: states}

    def _smoothed(self, state: TrackerState, later: _Later | None) -> _Later:
        """One step of the smoother, back from the next time to this state's."""
        if later is None or later.forecast is None:
            return _Later(state.forecast, state.cloud.blocks, state.window.unmeasured)
        elapsed = self._steps[state.updates].time - self._steps[state.updates - 1].time
        blocks = smoothed(self._ensemble, state, elapsed, later.forecast, later.smoothed, later.unmeasured)
        return _Later(state.forecast, blocks, later.unmeasured)

    def __len__(self) -> int:
        return len(self._steps)

    @overload
    def __getitem__(self, index: int) -> Posterior: ...

    @overload
    def __getitem__(self, index: slice) -> list[Posterior]: ...

    def __getitem__(self, index: int | slice) -> Posterior | list[Posterior]:
        if isinstance(index, slice):
            return [self[position] for position in range(len(self))[index]]
        position = range(len(self))[index]  # this counts a negative index from the end, and checks the range
        if not self._has_run:
            self.run()
        number, offset = divmod(position, self._length)
        sample = self._ensemble.sample(self._segment(number)[offset])
        distinct_problems = tuple(dict.fromkeys(sample.problems + self.problems))
        return self._pooled.posterior(replace(sample, problems=distinct_problems))

    def __repr__(self) -> str:
        return f"<{len(self):,} {'smoothed' if self._smooth else 'filtered'} posteriors>"
