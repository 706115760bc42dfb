"""Turn a table into records: one for all rows, one for each part, or one for each time."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from fasttomo._checks import Indices
from fasttomo._data.outcomes import LEAKED, leakage_note
from fasttomo._data.record import Fact, Origin, Record, order_fact
from fasttomo._io.options import Options, read_many_by
from fasttomo._io.tables.cells import is_number
from fasttomo._io.tables.layouts import tally_of, unassign_unused
from fasttomo._io.tables.messages import (
    caveats_of,
    facts_of,
    may_matter,
    missing_column,
    unused_sentences,
    with_column_roles,
)
from fasttomo._io.tables.names import SETTINGS
from fasttomo._io.tables.number_columns import any_numbers
from fasttomo._io.tables.pooling import Entries, pooling_advice, pooling_notes
from fasttomo._io.tables.roles import find_roles
from fasttomo._io.tables.rows import drop_totals, fill_in, require_cells
from fasttomo._io.tables.table import HEADER, Column, Table, combined, first_rows, groups
from fasttomo._io.tables.times import timestamps
from fasttomo._io.tables.wide import to_long_form
from fasttomo._messages import joined


class Reading:
    """A table whose rows have all been checked. The columns `by` take no other role."""

    def __init__(self, table: Table, options: Options, by: Sequence[str] = (), is_series: bool = False) -> None:
        self.table = table
        self.options = options
        try:
            self._read(by, is_series)
        except ValueError as error:
            raise (with_column_roles(table, error) if table.roles else error) from None

    def _read(self, by: Sequence[str], is_series: bool) -> None:
        table = self.table
        options = self.options
        numbering = {column.place for column in table.unassigned if column.numbers_the_rows}
        find_roles(table, {**options.roles, **({"by": by} if by else {})})
        drop_totals(table)
        is_wide = "wide" in table
        if not is_wide:
            unassign_unused(table)
        fill_in(table)
        numbering |= {column.place for column in table.columns if column.numbers_the_rows}
        if is_wide:
            to_long_form(table)
            unassign_unused(table)
        if not is_series:
            table.unassigned += table.roles.pop("timestamp", [])
        table.assign("row", [column for column in table.unassigned if column.place in numbering])
        self._facts = facts_of(table)
        if not table.is_oscillator:
            self._facts.append(order_fact(options.reverse))
        self._caveats = caveats_of(table)
        self._labels = [column for role in ("prep", *SETTINGS) for column in table.roles.get(role, [])]
        if "prep" in table and not table.has("outcome", "observable", "error"):
            self._labels = []  # a process's projectors are grouped into bases
        self.tally = tally_of(table, options)
        self.blocks = self._blocks()

    def whole(self) -> Record:
        """The record of all rows."""
        return self._record(np.arange(len(self.tally.rows)))

    def parts(self) -> dict[Any, Record]:
        """One record for each combination of values in the columns `by`, or else for each block, in order."""
        if "by" in self.table:
            keys = Column.zipped([self._keys(column) for column in self.table.roles["by"]])
        else:
            keys = Column.of("", range(self.blocks.max() + 1), self.blocks)
        codes = keys.codes[self.tally.rows]
        parts = sorted(groups(codes), key=lambda entries: entries[0])
        return {keys.values[codes[entries[0]]]: self._record(entries) for entries in parts}

    def series(self) -> list[tuple[float, Record]]:
        """The record of each distinct time, in order."""
        table = self.table
        tally = self.tally
        if table.is_oscillator or ("error" in table and not table.has("basis", "observable")):
            what = "an oscillator" if table.is_oscillator else "projectors with errors, whose gain is unknown,"
            raise ValueError(
                f"a table of {what} cannot be tracked; for a fit at each time, use "
                + read_many_by("NAME")
                + ", where NAME is the column of the times"
            )
        if "timestamp" not in table:
            raise missing_column(table, "timestamp")
        require_cells(table, "timestamp", table.roles["timestamp"][0])
        times, codes = np.unique(timestamps(table, self.options)[tally.rows], return_inverse=True)
        if tally.exposures is not None and len(times) == len(codes):
            raise ValueError(
                "every projector has a timestamp of its own, but a single count at an unknown rate has no information; "
                "give the projectors of each round the same timestamp"
            )
        everything = np.arange(len(codes))
        notes = self._notes(everything, codes)
        origin = self._origin(everything)
        records = [replace(tally.record(entries), origin=origin).noting(*notes) for entries in groups(codes)]
        return list(zip(times.tolist(), records, strict=True))

    def _record(self, entries: Indices) -> Record:
        record = self.tally.record(entries)
        origin = self._origin(entries)
        record = replace(record, origin=origin._replace(facts=origin.facts + record.origin.facts))
        return record.noting(*self._notes(entries, np.zeros_like(entries)))

    def _notes(self, chosen: Indices, apart: Indices) -> list[str]:
        """The warnings about the chosen entries. Entries that differ in `apart` are not pooled."""
        table = self.table
        entries = Entries(table, self.tally, chosen, apart)
        unused = [column for column in entries.unassigned if may_matter(table, column)]
        sentences = [*pooling_advice(entries), *unused_sentences(table, unused), *self._caveats]
        about_reading = [joined(" ", sentences)] if sentences else []
        return [
            *about_reading,
            *table.notes,
            *self._leakage(entries),
            *pooling_notes(entries, self.blocks[entries.rows]),
        ]

    def _leakage(self, entries: Entries) -> list[str]:
        outcomes = self.tally.outcomes
        if outcomes is None:
            return []
        is_leaked = outcomes.numbers[entries.rows] == LEAKED
        if not entries.counts[is_leaked].any():
            return []
        labels = outcomes.given.take(entries.rows[is_leaked]).values
        return [leakage_note(labels, entries.counts[is_leaked].sum(), entries.counts.sum())]

    def _origin(self, entries: Indices) -> Origin:
        tally = self.tally
        kinds = tally.settings if tally.exposures is None else tally.cells
        firsts = entries[first_rows(combined(kinds[entries]))].tolist() if self._labels else []
        labels = {}
        for entry in firsts:
            row = tally.rows[entry]
            labels[tally.name(entry)] = " ".join(str(column[row]) for column in self._labels)
        if "error" in self.table and "basis" in self.table:  # each outcome is a setting of its own
            labels = {name: f"{given}:{name.rpartition(':')[2]}" for name, given in labels.items()}
        return Origin((*self._facts, *self._outcome_facts), labels)

    @cached_property
    def _outcome_facts(self) -> list[Fact]:
        """What the first few outcomes were taken as, if they are not written as bits."""
        outcomes = self.tally.outcomes
        if outcomes is None or outcomes.are_parities or self.table.outcome_columns:
            return []
        rows = first_rows(outcomes.given.codes)[:8].tolist()
        qubits = max(int(outcomes.numbers.max()).bit_length(), 1)
        meanings = {outcomes.given[row]: outcomes.numbers[row] for row in rows}
        texts = {given: "leakage" if each == LEAKED else f"{each:0{qubits}b}" for given, each in meanings.items()}
        pairs = [f"{given} means {text}" for given, text in texts.items() if given != text]
        return [("outcomes", ", ".join(pairs))] if pairs else []

    def _keys(self, column: Column) -> Column:
        """The column's values, as numbers if all are. A label such as 01 stays as it is."""
        if not all(is_number(cell) and not re.match(r"0\d", str(cell)) for cell in column.values):
            return column
        values = any_numbers(self.table, column.header, column, self.options.decimal)[first_rows(column.codes)]
        is_whole = not (values % 1).any()
        keys = [int(value) if is_whole else value for value in values.tolist()]
        return Column.of(column.header, keys, column.codes) if np.abs(values).max() < 2**53 else column

    def _blocks(self) -> Indices:
        """The block of each row. A block begins under a header, or after a gap if it mostly repeats the last one."""
        breaks = self.table.breaks
        starts = np.zeros(len(self.table), np.intp)
        if not breaks[1:].any():
            return starts
        seen: set[int] = set()
        for entries in groups(combined(np.cumsum(breaks > 0, dtype=np.intp)[self.tally.rows])):
            row = self.tally.rows[entries[0]]
            cells = set(self.tally.cells[entries].tolist())
            if seen and (breaks[row] == HEADER or 2 * len(cells & seen) > len(cells)):
                starts[row] = 1
                seen = set()
            seen |= cells
        return np.cumsum(starts)
