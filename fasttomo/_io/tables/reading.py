"""A table from its columns to its records: one for all rows, one for each part, or one for each time."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from fasttomo._checks import Indices
from fasttomo._data.record import Record
from fasttomo._io.options import Options
from fasttomo._io.tables.accounting import account_for
from fasttomo._io.tables.cells import is_number
from fasttomo._io.tables.entries import Entries
from fasttomo._io.tables.layouts import release_unused, tally_of
from fasttomo._io.tables.number_columns import any_numbers
from fasttomo._io.tables.refusals import refusal
from fasttomo._io.tables.roles import find_roles
from fasttomo._io.tables.rows import drop_totals, fill_in, require_cells
from fasttomo._io.tables.table import HEADER, Column, Table, combined, first_rows, groups
from fasttomo._io.tables.times import timestamps
from fasttomo._io.tables.wide import lengthen


class Reading:
    """A table whose rows have all been checked. The columns `by` take no other role."""

    def __init__(self, table: Table, options: Options, by: Sequence[str] = ()) -> None:
        self.table, self.options = table, options
        find_roles(table, {**options.roles, **({"by": by} if by else {})})
        drop_totals(table)
        if "wide" in table:
            fill_in(table)
            lengthen(table)
            release_unused(table)
        else:
            release_unused(table)
            fill_in(table)
        self.tally = tally_of(table, options)
        self.blocks = self._blocks()

    def whole(self) -> Record:
        """The record of all rows."""
        return self._record(np.arange(len(self.tally.rows)))

    def parts(self) -> dict[Any, Record]:
        """The record of each tuple of values of the columns `by`, or else of each block, in the table's order."""
        if "by" in self.table:
            keys = Column.zipped([self._keys(column) for column in self.table.roles["by"]])
        else:
            keys = Column.of("", range(self.blocks.max() + 1), self.blocks)
        codes = keys.codes[self.tally.rows]
        parts = sorted(groups(codes), key=lambda entries: entries[0])
        return {keys.values[codes[entries[0]]]: self._record(entries) for entries in parts}

    def series(self) -> list[tuple[float, Record]]:
        """The record of each distinct time, in order."""
        table, tally = self.table, self.tally
        if "timestamp" not in table:
            raise refusal(table, "the time, such as a column named timestamp", "timestamp")
        require_cells(table, "timestamp", table.roles["timestamp"][0])
        times, codes = np.unique(timestamps(table, self.options)[tally.rows], return_inverse=True)
        if tally.exposures is not None and len(times) == len(codes):
            raise ValueError(
                "every projector has a timestamp of its own, but at an unknown rate one count says nothing; "
                "give the projectors of each round the same timestamp"
            )
        notes = *table.notes, *account_for(Entries(table, tally, np.arange(len(codes)), codes), self.blocks)
        records = (tally.record(entries) for entries in groups(codes))
        return [
            (time, each.noting(*notes) if notes else each) for time, each in zip(times.tolist(), records, strict=True)
        ]

    def _record(self, entries: Indices) -> Record:
        self.table.spare += self.table.roles.pop("timestamp", [])
        notes = account_for(Entries(self.table, self.tally, entries, 0 * entries), self.blocks)
        return self.tally.record(entries).noting(*self.table.notes, *notes)

    def _keys(self, column: Column) -> Column:
        """The column's values, as numbers if all are. A label such as 01 stays as it is."""
        if not all(is_number(cell) and not re.match(r"0\d", str(cell)) for cell in column.values):
            return column
        values = any_numbers(self.table, column.header, column, self.options.decimal)[first_rows(column.codes)]
        is_whole = not (values % 1).any()
        keys = [int(value) if is_whole else value for value in values.tolist()]
        return Column.of(column.header, keys, column.codes) if np.abs(values).max() < 2**53 else column

    def _blocks(self) -> Indices:
        """The block of each row. One begins under the header, or after a gap if it repeats what the last one has."""
        breaks, starts = self.table.breaks, np.zeros(len(self.table), np.intp)
        if not breaks[1:].any():
            return starts
        seen: set[int] = set()
        for entries in groups(combined(np.cumsum(breaks > 0, dtype=np.intp)[self.tally.rows])):
            row, cells = self.tally.rows[entries[0]], set(self.tally.cells[entries].tolist())
            if seen and (breaks[row] == HEADER or 2 * len(cells & seen) > len(cells)):
                starts[row], seen = 1, set()
            seen |= cells
        return np.cumsum(starts)
