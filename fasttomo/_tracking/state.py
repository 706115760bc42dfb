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
from fasttomo._tracking.agreement import Agreement
from fasttomo._tracking.bank import Bank
from fasttomo._tracking.jumps import Recent
from fasttomo._tracking.observation import Observation
from fasttomo._tracking.pull import Pull
from fasttomo._tracking.rotation import Rotations
from fasttomo._tracking.unseen import Unseen


class Window(NamedTuple):
    """The counts since the start or the last jump, as a fit of a fixed state would pool them."""

    history: History = History()
    first: int = 0  # the number of their first update
    log_evidence: float = 0.0  # of the counts before them
    evidence_variance: float = 0.0
    updates: int = 0
    shots: float = 0.0
    lag: float = 0.0  # the time in which a random walk gets as far as it now is from its average over the shots
    unseen: Unseen | None = None  # only the ensemble has it
    is_widening: bool = True  # whether the last update measured a new direction, as in a first round

    @property
    def left_out(self) -> Unseen:
        """The directions that the settings seem never to measure."""
        assert self.unseen is not None
        return Unseen(self.unseen.directions[:, :0]) if self.is_widening else self.unseen

    def with_counts(self, seen: Observation, elapsed: float) -> "Window":
        """The window after a further update."""
        shots = self.shots + seen.total
        lag = (self.lag + elapsed) * (self.shots / shots) ** 2 if shots else 0.0
        history = self.history.with_record(seen.key, seen.record, bounded=True)
        unseen = self.unseen and self.unseen.after(seen)
        totals = self.updates + 1, shots, lag
        return Window(
            history, self.first, self.log_evidence, self.evidence_variance, *totals, unseen, unseen is not self.unseen
        )


@dataclass(frozen=True)
class TrackerState(State):
    """`bank` and `forecast` are the ensemble filter's."""

    jumps: tuple[float, ...] = ()
    alarms: tuple[int, ...] = ()  # the numbers of the last few updates that were jumps
    seen: Observation | None = None  # in the last update
    agreement: Agreement = Agreement()  # of the updates before it  # noqa: RUF009
    recent: tuple[Recent, ...] = ()
    window: Window = field(default_factory=Window)
    bank: Bank | None = None  # if a rate is learned
    pull: Pull = field(default_factory=Pull)
    forecast: Blocks | None = None  # the particles before the last update, unless it reopened. They are not saved

    def tree(self) -> Tree:
        """What a checkpoint holds of this, beside the part that `State` has."""
        distinct = {update.key: update.record for update in self.recent}
        places = {key: place for place, key in enumerate(distinct)}
        recent = {
            "settings": History(distinct).tree(),
            "places": [places[update.key] for update in self.recent],
            "counts": np.concatenate([np.empty(0), *(update.record.counts for update in self.recent)]),
            "log_evidences": [update.log_evidence for update in self.recent],
        }
        unseen = self.window.unseen and self.window.unseen.directions
        window = self.window._asdict() | {"history": self.window.history.tree(), "unseen": unseen}
        latest = History({} if self.seen is None else {self.seen.key: self.seen.record})
        bank = None if self.bank is None else self.bank.tree()
        checks = {"jumps": self.jumps, "alarms": self.alarms, "recent": recent, "pull": tuple(self.pull)}
        return checks | {"latest": latest.tree(), "agreement": tuple(self.agreement), "window": window, "bank": bank}

    @classmethod
    def from_tree(cls, state: State, tree: Tree, rotations: Rotations) -> "TrackerState":
        """The inverse of `tree`."""
        basis = rotations.space.basis
        window = tree["window"]
        bank = tree["bank"] and Bank.from_tree(tree["bank"], rotations, has_started=state.time is not None)
        if bank and bank.diffusion.is_learned:
            codecs.floats(state.cloud.blocks[RATE_ERROR], 1, None)
        latest = History.from_tree(tree["latest"], basis).records if "latest" in tree else {}
        return cls(
            *(state.cloud, state.history, state.updates, state.time, state.forgotten_variance, state.errors),
            jumps=tuple(map(float, tree["jumps"])),
            alarms=tuple(map(int, tree["alarms"])),
            seen=next((Observation(*item) for item in latest.items()), None),
            agreement=Agreement(*map(float, tree.get("agreement", ()))),
            recent=() if tree["recent"] is None else _recent_from(tree["recent"], rotations),
            window=Window() if window is None else _window_from(window, rotations),
            bank=bank,
            pull=Pull(*map(float, tree.get("pull", ()))),
        )


def _window_from(tree: Tree, rotations: Rotations) -> Window:
    """Older files lack the unmeasured directions. They follow from the counts, or are none if those were given up."""
    space = rotations.space
    history = History.from_tree(tree["history"], space.basis)
    unseen = Unseen.everything(space)
    if tree.get("unseen") is not None:
        rows = space.basis.size**2
        unseen = Unseen(codecs.floats(tree["unseen"], rows, np.size(tree["unseen"]) // rows))
    elif not history.complete:
        unseen = Unseen(unseen.directions[:, :0])
    else:
        for key, record in history.records.items():
            unseen = unseen.after(Observation(key, record))
    return Window(**tree)._replace(history=history, unseen=unseen)


def _recent_from(tree: Tree, rotations: Rotations) -> tuple[Recent, ...]:
    distinct = list(History.from_tree(tree["settings"], rotations.space.basis).records.items())
    recent = []
    first = 0
    for place, log_evidence in zip(tree["places"], tree["log_evidences"], strict=True):
        key, record = distinct[place]
        counts = codecs.floats(tree["counts"][first : first + len(record.counts)], len(record.counts))
        recent.append(Recent(key, replace(record, counts=counts), float(log_evidence)))
        first += len(counts)
    return tuple(recent)
