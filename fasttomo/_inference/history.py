"""The counts of an online run, merged by setting."""

from dataclasses import dataclass, field

import numpy as np

from fasttomo._archive import codecs
from fasttomo._archive.migrations import Tree
from fasttomo._checks import Floats
from fasttomo._data.record import Layout, Record
from fasttomo._operators.basis import Basis

MOST_SETTINGS = 1024
"""A run that does not need its counts to move gives them up beyond this, so that its memory stays flat."""


@dataclass(frozen=True)
class History:
    """Adding to a history makes a new one."""

    records: dict[str, Record] = field(default_factory=dict)
    complete: bool = True
    _stacked: list[Layout] = field(default_factory=list)  # a cache, shared while no new setting comes

    def with_record(self, key: str, record: Record, *, bounded: bool) -> "History":
        """The history after these counts. Those with accidentals do not add up, so each needs a key of its own."""
        earlier = self.records.get(key)
        if not self.complete or (bounded and record.accidentals is not None):
            return History(complete=False)
        if earlier is None:
            if bounded and len(self.records) >= MOST_SETTINGS:
                return History(complete=False)
            return History({**self.records, key: record})
        notes = earlier.notes if not record.notes else earlier.noting(*record.notes).notes
        merged = Record(earlier.layout, earlier.counts + record.counts, None, notes)
        return History({**self.records, key: merged}, True, self._stacked)

    def merged(self) -> Record | None:
        """All the counts as one record. None if there are none, or they were given up."""
        records = self.records.values()
        if not records:
            return None
        if not self._stacked:
            layout = Layout.stack([record.layout for record in records])
            self._stacked.append(layout.numbered())
        notes, accidentals = tuple(dict.fromkeys(note for record in records for note in record.notes)), None
        if any(record.accidentals is not None for record in records):
            accidentals = np.concatenate(
                [0 * each.counts if each.accidentals is None else each.accidentals for each in records]
            )
        return Record(self._stacked[0], self.counts({}), accidentals, notes)

    def counts(self, replacing: dict[str, Floats]) -> Floats:
        """That record's counts, with some replaced."""
        return np.concatenate(list(({key: record.counts for key, record in self.records.items()} | replacing).values()))

    def tree(self) -> Tree:
        """For a checkpoint."""
        counts = codecs.records_tree(list(self.records.values()))
        return {"counts": counts, "keys": list(self.records), "counts_complete": self.complete}

    @classmethod
    def from_tree(cls, tree: Tree, basis: Basis) -> "History":
        """The inverse of `tree`."""
        records = dict(zip(tree["keys"], codecs.records_from(tree["counts"], basis), strict=True))
        return cls(records, bool(tree["counts_complete"]))
