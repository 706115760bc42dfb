"""What a tracker carries from one update to the next."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from fasttomo._archive import codecs
from fasttomo._archive.migrations import Tree
from fasttomo._checks import Blocks
from fasttomo._inference.history import History
from fasttomo._inference.online import State
from fasttomo._model.blocks import RATE_ERROR
from fasttomo._operators.basis import Basis
from fasttomo._operators.space import Space
from fasttomo._tracking.diagnostics import GoodnessOfFit, PurityBias
from fasttomo._tracking.jumps import SmallUpdate
from fasttomo._tracking.observation import Observation
from fasttomo._tracking.rate_grid import RateGrid
from fasttomo._tracking.rotation import Rotations
from fasttomo._tracking.unmeasured import UnmeasuredDirections

# The fields of a Window that a checkpoint holds under other keys.
_SAVED_KEYS = {"not_yet_measured": "unseen", "has_new_direction": "is_widening"}


class Window(NamedTuple):
    """The counts since the start or the last jump, pooled as for a fit of a fixed state."""

    history: History = History()
    first: int = 0  # the number of their first update
    log_evidence: float = 0.0  # of the counts before them
    evidence_variance: float = 0.0  # of that log evidence
    updates: int = 0
    shots: float = 0.0
    lag: float = 0.0  # the time in which a random walk gets as far as it now is from its average over the shots
    not_yet_measured: UnmeasuredDirections | None = None  # None unless the filter is the ensemble
    has_new_direction: bool = True  # whether the last update measured one, as in the first round of settings

    @property
    def unmeasured(self) -> UnmeasuredDirections:
        """The directions that the settings seem never to measure. There are none while new ones are being measured."""
        assert self.not_yet_measured is not None
        return self.not_yet_measured.emptied() if self.has_new_direction else self.not_yet_measured

    def with_counts(self, observation: Observation, elapsed: float) -> "Window":
        """The window after one more update."""
        shots = self.shots + observation.total
        remaining = self.not_yet_measured and self.not_yet_measured.after(observation)
        return self._replace(
            history=self.history.with_record(observation.key, observation.record, bounded=True),
            updates=self.updates + 1,
            shots=shots,
            lag=(self.lag + elapsed) * (self.shots / shots) ** 2 if shots else 0.0,
            not_yet_measured=remaining,
            has_new_direction=remaining is not self.not_yet_measured,
        )

    def tree(self) -> Tree:
        """What a checkpoint holds of the window."""
        tree = {_SAVED_KEYS.get(name, name): value for name, value in self._asdict().items()}
        vectors = None if self.not_yet_measured is None else self.not_yet_measured.vectors
        return tree | {"history": self.history.tree(), "unseen": vectors}

    @classmethod
    def from_tree(cls, tree: Tree, space: Space) -> "Window":
        """The inverse of `tree`. Older files lack the unmeasured directions, which then follow from the counts."""
        history = History.from_tree(tree["history"], space.basis)
        remaining = UnmeasuredDirections.all_of(space)
        if tree.get("unseen") is not None:
            rows = space.basis.size**2
            remaining = UnmeasuredDirections(codecs.floats(tree["unseen"], rows, np.size(tree["unseen"]) // rows))
        elif not history.complete:
            remaining = remaining.emptied()
        else:
            for key, record in history.records.items():
                remaining = remaining.after(Observation(key, record))
        field_names = {key: name for name, key in _SAVED_KEYS.items()}
        window = cls(**{field_names.get(key, key): value for key, value in tree.items()})
        return window._replace(history=history, not_yet_measured=remaining)


@dataclass(frozen=True)
class TrackerState(State):
    """Only the ensemble filter uses `rate_grid` and `forecast`."""

    jumps: tuple[float, ...] = ()  # their times
    jump_updates: tuple[int, ...] = ()  # the numbers of the last few updates that were jumps
    latest: Observation | None = None  # the counts of the last update
    earlier_fit: GoodnessOfFit = field(default_factory=GoodnessOfFit)  # over the updates before that one
    recent: tuple[SmallUpdate, ...] = ()
    window: Window = field(default_factory=Window)
    rate_grid: RateGrid | None = None  # None unless a rate is learned
    purity_bias: PurityBias = field(default_factory=PurityBias)
    forecast: Blocks | None = None  # the particles before the last correction, or None after a reset. It is not saved

    def tree(self) -> Tree:
        """What a checkpoint holds of this, apart from the fields of `State`."""
        latest = {} if self.latest is None else {self.latest.key: self.latest.record}
        return {
            "jumps": self.jumps,
            "alarms": self.jump_updates,
            "recent": _recent_tree(self.recent),
            "pull": tuple(self.purity_bias),
            "latest": History(latest).tree(),
            "agreement": tuple(self.earlier_fit),
            "window": self.window.tree(),
            "bank": None if self.rate_grid is None else self.rate_grid.tree(),
        }

    @classmethod
    def from_tree(cls, state: State, tree: Tree, rotations: Rotations) -> "TrackerState":
        """The inverse of `tree`."""
        space = rotations.space
        grid = tree["bank"] and RateGrid.from_tree(tree["bank"], rotations, has_started=state.time is not None)
        if grid and grid.diffusion.is_learned:
            codecs.floats(state.cloud.blocks[RATE_ERROR], 1, None)  # only to check its shape
        latest = History.from_tree(tree["latest"], space.basis).records if "latest" in tree else {}
        return cls(
            state.cloud,
            state.history,
            state.updates,
            state.time,
            state.forgotten_variance,
            state.errors,
            jumps=tuple(map(float, tree["jumps"])),
            jump_updates=tuple(map(int, tree["alarms"])),
            latest=next((Observation(key, record) for key, record in latest.items()), None),
            earlier_fit=GoodnessOfFit(*map(float, tree.get("agreement", ()))),
            recent=() if tree["recent"] is None else _recent_from(tree["recent"], space.basis),
            window=Window() if tree["window"] is None else Window.from_tree(tree["window"], space),
            rate_grid=grid,
            purity_bias=PurityBias(*map(float, tree.get("pull", ()))),
        )


def _recent_tree(recent: tuple[SmallUpdate, ...]) -> Tree:
    """Each distinct setting is saved once, and each update has its index among them."""
    distinct = {update.key: update.record for update in recent}
    indices = {key: index for index, key in enumerate(distinct)}
    return {
        "settings": History(distinct).tree(),
        "places": [indices[update.key] for update in recent],
        "counts": np.concatenate([np.empty(0), *(update.record.counts for update in recent)]),
        "log_evidences": [update.log_evidence for update in recent],
    }


def _recent_from(tree: Tree, basis: Basis) -> tuple[SmallUpdate, ...]:
    distinct = list(History.from_tree(tree["settings"], basis).records.items())
    recent = []
    first = 0
    for index, log_evidence in zip(tree["places"], tree["log_evidences"], strict=True):
        key, record = distinct[index]
        counts = codecs.floats(tree["counts"][first : first + len(record.counts)], len(record.counts))
        recent.append(SmallUpdate(key, replace(record, counts=counts), float(log_evidence)))
        first += len(counts)
    return tuple(recent)
