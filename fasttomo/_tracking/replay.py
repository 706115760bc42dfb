"""The posteriors of a long series, which are computed again from checkpoints rather than kept."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import overload

import numpy as np

from fasttomo._checks import Blocks
from fasttomo._data.record import Record
from fasttomo._posterior.posterior import Posterior
from fasttomo._posterior.problems import Problem
from fasttomo._tracking.ensemble import Ensemble
from fasttomo._tracking.observation import Observation
from fasttomo._tracking.results import Pooled
from fasttomo._tracking.state import TrackerState
from fasttomo._tracking.unseen import Unseen
from fasttomo.kernels._machine import single_blas_thread

Steps = Sequence[tuple[float, str, Record]]  # each time, with its counts and their key
_KEPT_BYTES = 420e6  # a series whose clouds take more is cut into stretches, as many as each is long


def stretch_length(count: int, cloud_bytes: int) -> int:
    """How many of so many times are held at once."""
    return count if 2 * count * cloud_bytes <= _KEPT_BYTES else min(math.isqrt(count) + 1, count)


def filtered(ensemble: Ensemble, state: TrackerState, steps: Steps, seed: int) -> Iterator[TrackerState]:
    """The state after each step. Every update has a generator of its own, so any stretch can be run again."""
    for time, key, record in steps:
        state = ensemble.advance(state, Observation(key, record), time, np.random.default_rng([seed, state.updates]))
        yield state


class Replay(Sequence[Posterior]):
    """One stretch of times is held at once. Of each other, only the states at its two ends are."""

    def __init__(
        self,
        ensemble: Ensemble,
        start: TrackerState,
        steps: Steps,
        pooled: Pooled,
        seed: int,
        smooth: bool,
        tick: Callable[[], object],
    ) -> None:
        self._ensemble = ensemble
        self._steps = steps
        self._seed = seed
        self._smooth = smooth
        self._pooled = pooled
        self.problems: tuple[Problem, ...] = ()  # that concern every time
        self._unseen: Unseen | None = None  # by the end of the window that the held stretch begins in
        self._length = stretch_length(len(steps), start.cloud.x.nbytes)
        self._starts = [start]
        self._ends = dict[int, tuple[Blocks | None, Blocks, Unseen | None]]()
        last = (len(steps) - 1) // self._length
        for state in filtered(ensemble, start, steps[: last * self._length], seed):
            if state.updates % self._length == 0:
                self._starts.append(replace(state, forecast=None))
            tick()
        self._held = last, self._stretch(last, tick)
        self.final = self._held[1][-1]
        for number in reversed(range(last if smooth else 0)):
            first = self._held[1][0]
            self._ends[number] = first.forecast, first.cloud.blocks, self._unseen
            if number:  # the first stretch can wait until it is asked for
                self._hold(number)

    def _stretch(self, number: int, tick: Callable[[], object] = lambda: None) -> list[TrackerState]:
        steps = self._steps[number * self._length :][: self._length]
        states = []
        for state in filtered(self._ensemble, self._starts[number], steps, self._seed):
            states.append(state)
            tick()
        forecast, later, unseen = self._ends.get(number, (None, states[-1].cloud.blocks, None))
        with single_blas_thread():
            for at in reversed(range(len(states) if self._smooth else 0)):
                state = states[at]
                if forecast is None:  # there is no later time, or a jump lies before it
                    later = state.cloud.blocks
                    unseen = state.window.left_out
                else:
                    elapsed = self._steps[state.updates][0] - self._steps[state.updates - 1][0]
                    assert unseen is not None
                    later = self._ensemble.smoothed(state, elapsed, forecast, later, unseen)
                states[at] = replace(state, cloud=state.cloud._replace(blocks=later))
                forecast = state.forecast
                self._unseen = unseen
        return states

    def _hold(self, number: int) -> list[TrackerState]:
        held, states = self._held
        if held != number:
            del states
            self._held = -1, []  # let the old stretch go before the new one is made
            self._held = number, (states := self._stretch(number))
        return states

    def __len__(self) -> int:
        return len(self._steps)

    @overload
    def __getitem__(self, index: int) -> Posterior: ...

    @overload
    def __getitem__(self, index: slice) -> list[Posterior]: ...

    def __getitem__(self, index: int | slice) -> Posterior | list[Posterior]:
        if isinstance(index, slice):
            return [self[at] for at in range(len(self))[index]]
        number, at = divmod(range(len(self))[index], self._length)
        sample = self._ensemble.sample(self._hold(number)[at])
        return self._pooled.posterior(replace(sample, problems=tuple(dict.fromkeys(sample.problems + self.problems))))

    def __repr__(self) -> str:
        return f"<{len(self):,} {'smoothed' if self._smooth else 'filtered'} posteriors>"
