"""The counts of an online run, merged by setting."""

from dataclasses import dataclass, field

import numpy as np

from fasttomo._archive import codecs
from fasttomo._archive.migrations import Tree
from fasttomo._checks import Floats
from fasttomo._data.record import Layout, Record
from fasttomo._operators.basis import Basis

MOST_SETTINGS = 1024
"""A run whose moves do not need the earlier counts discards them beyond this, so that its memory does not grow."""


@dataclass(frozen=True)
class History:
    """A history is immutable: adding counts makes a new one."""

    records: dict[str, Record] = field(default_factory=dict)
    complete: bool = True  # False once the counts have been discarded
    # A cache, shared while no new setting comes: how many of the first records are stacked, and their layout.
    _stacked: list[tuple[int, Layout]] = field(default_factory=list)

    def with_record(self, key: str, record: Record, *, bounded: bool) -> "History":
        """The history after these counts. If it is `bounded`, it discards all counts rather than grow without limit.

        Counts with accidentals cannot be summed, so each such record needs a key of its own.
        """
        earlier = self.records.get(key)
        if not self.complete or (bounded and record.accidentals is not None):
            return History(complete=False)
        if earlier is None:
            if bounded and len(self.records) >= MOST_SETTINGS:
                return History(complete=False)
            return History({**self.records, key: record}, True, self._stacked.copy())
        notes = earlier.notes if not record.notes else earlier.noting(*record.notes).notes
        merged = Record(earlier.layout, earlier.counts + record.counts, None, notes)
        return History({**self.records, key: merged}, True, self._stacked)

    def merged(self) -> Record | None:
        """All the counts as one record. None if there are none, or if they were discarded."""
        records = self.records.values()
        if not records:
            return None
        n_stacked = self._stacked[0][0] if self._stacked else 0
        if n_stacked < len(records):
            layouts = [layout for _, layout in self._stacked]
            layouts += [record.layout for record in list(records)[n_stacked:]]
            self._stacked[:] = [(len(records), Layout.stack(layouts).numbered())]
        notes = tuple(dict.fromkeys(note for record in records for note in record.notes))
        accidentals = None
        if any(record.accidentals is not None for record in records):
            accidentals = np.concatenate(
                [np.zeros(len(each.counts)) if each.accidentals is None else each.accidentals for each in records]
            )
        return Record(self._stacked[0][1], self.counts({}), accidentals, notes)

    def counts(self, replacing: dict[str, Floats]) -> Floats:
        """The counts of the merged record, with those of some keys replaced."""
        return np.concatenate([replacing.get(key, record.counts) for key, record in self.records.items()])

    def tree(self) -> Tree:
        """What a checkpoint holds of the history."""
        counts = codecs.records_tree(list(self.records.values()))
        return {"counts": counts, "keys": list(self.records), "counts_complete": self.complete}

    @classmethod
    def from_tree(cls, tree: Tree, basis: Basis) -> "History":
        """The inverse of `tree`."""
        records = dict(zip(tree["keys"], codecs.records_from(tree["counts"], basis), strict=True))
        return cls(records, bool(tree["counts_complete"]))
