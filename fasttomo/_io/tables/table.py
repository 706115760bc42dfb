"""A table in memory: columns that hold each distinct cell once, and the roles that they have been given."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasttomo._checks import Indices
from fasttomo._io.numerals import to_number
from fasttomo._io.tables.cells import is_error, is_total
from fasttomo._io.tables.names import AMOUNTS, DISPLACED, HOMODYNE, Name
from fasttomo._messages import message_of, option

# What may stand above a row of data.
GAP = 1  # an empty row, a comment or a title
HEADER = 2  # the header, repeated

_SAMPLE = 200  # how many rows are examined to find out what a column holds


@dataclass(frozen=True, eq=False)
class Column:
    """A column that stores each distinct cell once: row i holds values[codes[i]]."""

    header: str
    name: Name
    values: list[Any]
    codes: Indices
    place: int = -1  # its position in the table, from 0, or -1 for a constant

    @classmethod
    def of(cls, header: str, values: Iterable[Any], codes: Indices, name: Name | None = None) -> "Column":
        """A column from values that may repeat."""
        places: dict[Any, int] = {}
        merged = np.array([places.setdefault(value, len(places)) for value in values], np.intp)
        return cls(header, name or Name(), list(places), merged[codes])

    @classmethod
    def zipped(cls, columns: Sequence["Column"]) -> "Column":
        """The column of the tuples of these columns' cells."""
        codes = combined(*(column.codes for column in columns))
        rows = first_rows(codes)
        cells = [[column.values[code] for code in column.codes[rows].tolist()] for column in columns]
        values = zip(*cells, strict=True)
        return cls(", ".join(column.header for column in columns), Name(), list(values), codes)

    def __getitem__(self, row: int) -> Any:
        return self.values[self.codes[row]]

    def first_row(self, code: int) -> int:
        """The first row that holds values[code]."""
        return int((self.codes == code).argmax())

    def map(self, function: Callable[[Any], Any]) -> "Column":
        """The column of the function's results."""
        return replace(Column.of(self.header, map(function, self.values), self.codes, self.name), place=self.place)

    @property
    def varies(self) -> bool:
        """Whether its cells differ, or it has only one row."""
        return len(self.values) > 1 or len(self.codes) == 1

    @cached_property
    def counts_up(self) -> bool:
        """Whether its distinct values are 0, 1, 2, … or 1, 2, 3, …"""
        first = to_number(self.values[0], ".")
        if len(self.values) < 3 or first not in (0, 1):
            return False
        numbers = itertools.count(int(first))
        return all(
            cell == str(at) or to_number(cell, ".") == at for cell, at in zip(self.values, numbers, strict=False)
        )

    @property
    def numbers_the_rows(self) -> bool:
        """Whether it counts up from row to row."""
        return len(self.values) == len(self.codes) and self.counts_up

    def where(self, test: Callable[[Any], Any]) -> NDArray[np.bool_]:
        """For each row, whether its cell passes the test."""
        return np.array([bool(test(value)) for value in self.values], bool)[self.codes]

    def mostly(self, test: Callable[[Any], Any]) -> bool:
        """Whether most filled cells pass. The others may be damaged, and are reported when the column is parsed."""
        step = len(self.codes) // _SAMPLE + 1
        sample = self.codes[:_SAMPLE].tolist() + self.codes[_SAMPLE::step].tolist()
        passes = {code: bool(test(self.values[code])) for code in set(sample) if _has_value(self.values[code])}
        votes = [passes[code] for code in sample if code in passes]
        return sum(votes) > 0.6 * len(votes)

    def take(self, rows: Indices) -> "Column":
        """The column of these rows."""
        codes = combined(self.codes[rows])
        kept = self.codes[rows[first_rows(codes)]]
        return replace(self, values=[self.values[code] for code in kept.tolist()], codes=codes)


@dataclass
class Table:
    """The columns of a table, and what was found while reading it. Every column is in `roles` or in `unassigned`."""

    unassigned: list[Column]
    row_numbers: Indices
    breaks: NDArray[np.int8]  # for each row 0, GAP or HEADER
    comma_separated: bool = False
    ambiguous_comment: tuple[int, Any] | None = None  # the row number and first cell of a comment that may be data
    roles: dict[str, list[Column]] = field(default_factory=dict)
    stated: set[str] = field(default_factory=set)  # the roles that the user gave
    stated_roles: dict[int, str] = field(default_factory=dict)  # those roles, by the place of the column
    is_calibration: bool = False  # if so, the option `columns` does not apply to it
    pulses: set[str] = field(default_factory=set)  # the roles whose labels are pulses
    across: str = ""  # what the headers of a wide table stand for, such as Alice in the corner Bob\Alice
    is_grid: bool = False  # whether those headers are states that were projected on
    outcome_columns: dict[str, Column] = field(default_factory=dict)  # the columns of a wide table, by outcome
    skipped: dict[str, list[int]] = field(default_factory=dict)  # the numbers of the skipped rows, by their kind
    unused_rows: list[int] = field(default_factory=list)  # those of them that hold numbers
    caveats: list[str] = field(default_factory=list)  # sentences for the warning about what was guessed or not used
    notes: list[str] = field(default_factory=list)  # warnings about the counts themselves

    def __post_init__(self) -> None:
        self.headers = [column.header for column in self.unassigned]

    def __len__(self) -> int:
        return len(self.row_numbers)

    def __contains__(self, role: str) -> bool:
        return role in self.roles

    @property
    def columns(self) -> list[Column]:
        """The table's own columns, in order."""
        columns = [*self.unassigned, *(column for each in self.roles.values() for column in each)]
        return sorted((column for column in columns if column.place >= 0), key=lambda column: column.place)

    @property
    def are_shots(self) -> bool:
        """Whether each row is one shot."""
        return not self.has(*AMOUNTS)

    @property
    def is_oscillator(self) -> bool:
        """Whether it has the roles of an oscillator."""
        return self.has(*DISPLACED, *HOMODYNE)

    def skip(self, number: int, kind: str, holds_numbers: bool) -> None:
        """Record that a row was skipped, because it is not a row of data."""
        self.skipped.setdefault(kind, []).append(number)
        if holds_numbers:
            self.unused_rows.append(number)

    def has(self, *roles: str) -> bool:
        """Whether any of these roles has a column."""
        return any(role in self.roles for role in roles)

    def assign(self, role: str, columns: Sequence[Column]) -> None:
        """Give a role to these columns, if there are any, in place of the one that they had."""
        if columns:
            self.unassigned = [column for column in self.unassigned if column not in columns]
            others = {name: [column for column in each if column not in columns] for name, each in self.roles.items()}
            self.roles = {name: each for name, each in others.items() if each} | {role: list(columns)}

    def rename(self, role: str, other: str) -> None:
        """Move the columns of `role`, if it has any, to the role `other`."""
        self.assign(other, self.roles.get(role, []))

    def unassign(self, *roles: str, reason: str = "this kind of table does not use it") -> None:
        """Remove these roles from their columns. If the user stated one of them, raise an error with the reason."""
        for role in roles:
            if role in self.stated:
                raise ValueError("the option " + option("columns") + f" names the {role}, but {reason}")
            self.unassigned += self.roles.pop(role, [])

    def change(self, function: Callable[[str | None, Column], Column]) -> None:
        """Replace each column by a function of its role and itself."""
        self.unassigned = [function(None, column) for column in self.unassigned]
        self.roles = {role: [function(role, column) for column in columns] for role, columns in self.roles.items()}

    def keep(self, rows: Indices) -> None:
        """Keep these rows, which are in order and may repeat."""
        self.change(lambda _, column: column.take(rows))
        passed = {kind: np.cumsum(self.breaks == kind)[rows] for kind in (GAP, HEADER)}
        self.row_numbers = self.row_numbers[rows]
        self.breaks = np.zeros(len(rows), np.int8)
        for kind, count in passed.items():
            self.breaks[np.diff(count, prepend=0) > 0] = kind

    def error(self, row: int, problem: str | ValueError) -> ValueError:
        """An error about the row with this index."""
        message = problem if isinstance(problem, str) else message_of(problem)
        return ValueError(f"row {self.row_numbers[row]}: " + message)

    def parsed(self, column: Column, parse: Callable[[Any], Any]) -> Column:
        """As `Column.map`, but an error names the first row that has the cell."""
        results = []
        for code, value in enumerate(column.values):
            try:
                results.append(parse(value))
            except ValueError as error:
                raise self.error(column.first_row(code), error) from None
        return replace(Column.of(column.header, results, column.codes, column.name), place=column.place)


def in_order(columns: list[Column]) -> list[Column]:
    """The columns in the order of the qubits that their headers name, if all do."""
    qubits = {column.name.qubit for column in columns}
    is_marked = None not in qubits and len(qubits) == len(columns)
    return sorted(columns, key=lambda column: column.name.qubit or 0) if is_marked else columns


def _has_value(cell: Any) -> bool:
    return cell != "" and not is_total(cell) and not is_error(cell)


def combined(*codes: Indices) -> Indices:
    """One code, from 0 up, for each combination of these codes that occurs, in their order."""
    result = np.zeros(len(codes[0]), np.intp)
    for each in codes:
        result = result * (each.max() + 1) + each
        if result.max() < 4 * len(result) + 1000:
            result = (np.cumsum(np.bincount(result) > 0) - 1)[result]
        else:
            result = np.unique(result, return_inverse=True)[1]
    return result


def first_rows(codes: Indices) -> Indices:
    """For each code from 0 up, the first row that has it."""
    rows = np.zeros(codes.max() + 1, np.intp)
    rows[codes[::-1]] = np.arange(len(codes))[::-1]
    return rows


def occurrences(codes: Indices) -> Indices:
    """For each row, how many rows before it have its code."""
    repeats = np.bincount(codes)
    result = np.empty(len(codes), np.intp)
    group_starts = np.cumsum(repeats) - repeats
    result[np.argsort(codes, kind="stable")] = np.arange(len(codes)) - np.repeat(group_starts, repeats)
    return result


def groups(codes: Indices) -> list[Indices]:
    """The rows of each code that occurs, in the order of the codes."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
