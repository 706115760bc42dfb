"""The entries of a tally that make up one record, beside the columns that were not used."""

import numpy as np

from fasttomo._checks import Indices
from fasttomo._io.tables.table import Table, combined, first_rows
from fasttomo._io.tables.tally import Tally


class Entries:
    """Every array and column has one value for each of `chosen`. Entries that differ in `apart` are not pooled."""

    def __init__(self, table: Table, tally: Tally, chosen: Indices, apart: Indices) -> None:
        self.table = table
        self.tally = tally
        self.chosen = chosen
        self.rows = tally.rows[chosen]
        self.counts = tally.counts[chosen]
        self.exposures = None if tally.exposures is None else tally.exposures[chosen]
        self.settings = combined(apart, tally.settings[chosen])
        self.cells = combined(apart, tally.cells[chosen])
        self.repeats = np.bincount(self.cells)
        is_whole = len(chosen) == len(tally.rows) == len(table)
        self.spare = [column if is_whole else column.take(self.rows) for column in table.spare]
        self._first = first_rows(self.cells)[self.cells]

    def splits(self, codes: Indices) -> bool:
        """Whether any pooled entries differ in these codes."""
        return bool((codes != codes[self._first]).any())
