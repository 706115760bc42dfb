"""From rows of cells, with titles, comments and gaps among them, to named columns."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, time, timedelta
from typing import Any

import numpy as np

from fasttomo._io.tables.headers import EXPECTED, Header, column_name, kinds_of
from fasttomo._io.unused import MOST_VALUES, column_warning

MAX_ROWS = 4_000_000
HEADER_SEARCH = 1000  # the header must be among this many first rows

Row = tuple[Any, Sequence[Any]]
"""The number by which a person finds a row, and its cells. An empty cell is "", and text is stripped."""

_COMMENT_MARKS = ("#", "//", "%")
_SPREADSHEET_ERRORS = ("#N/A", "#NAME?", "#REF!", "#VALUE!", "#DIV/0!", "#NUM!", "#NULL!", "#ERROR!")


@dataclass(frozen=True)
class Table:
    """The columns that fasttomo uses. No cell is empty."""

    kind: str
    columns: dict[str, list[Any]]
    row_numbers: list[Any]
    notes: tuple[str, ...]
    comma_separated: bool

    def error(self, index: int, message: object) -> ValueError:
        """An error about the row with this index."""
        return ValueError(f"row {self.row_numbers[index]}: {message}")


def tidy(value: Any) -> Any:
    """A value as the cell of a `Row`. What is neither a number nor a time becomes text."""
    if isinstance(value, np.integer | np.floating):
        return value.item()
    if isinstance(value, int | float | date | time | timedelta) and not isinstance(value, bool):
        return value
    return "" if value is None else str(value).strip()


def is_comment(cells: Sequence[Any]) -> bool:
    """Whether the row begins with a comment mark."""
    first = cells[0] if cells else ""
    return isinstance(first, str) and first.startswith(_COMMENT_MARKS) and first not in _SPREADSHEET_ERRORS


def find_header(rows: Sequence[Row]) -> int | None:
    """The index of the header. One behind a comment mark, as `numpy.savetxt` writes it, is the second choice."""
    commented = None
    for index, (_, cells) in enumerate(rows):
        if kinds_of(cells):
            if not is_comment(cells) or cells[0] == "#":  # a lone # heads a column of row numbers
                return index
            commented = index
    return commented


def no_header(rows: Iterable[Row]) -> ValueError:
    """The error for rows without a header, which shows the likeliest attempt at one."""
    filled = [row for row in rows if any(cell != "" for cell in row[1])]
    message = f"found no header; a table needs the columns {EXPECTED}"
    if not filled:
        return ValueError(message)
    number, cells = max(filled, key=lambda row: len(set(map(column_name, row[1])) - {None}))
    return ValueError(f"{message}, but row {number} has {', '.join(map(str, cells))!r:.100}")


def table_of(rows: Iterable[Row], *, comma_separated: bool = False) -> Table:
    """Collect the columns under the first header."""
    remaining = iter(rows)
    head = list(itertools.islice(remaining, HEADER_SEARCH))
    start = find_header(head)
    if start is None:
        raise no_header(head)
    number, names = head[start]
    header = Header.parse(names, f"row {number}")
    columns: dict[str, list[Any]] = {name: [] for name in header.places}
    unused: dict[int, set[str]] = {place: set() for place in range(len(names)) if place not in header.places.values()}
    row_numbers = []
    for number, cells in _body(itertools.chain(head[start + 1 :], remaining), header):
        row_numbers.append(number)
        for name, place in header.places.items():
            if place >= len(cells) or cells[place] == "":
                raise ValueError(f"row {number}: the {name} is missing in {', '.join(map(str, cells))!r:.80}")
            columns[name].append(cells[place])
        for place, cell in enumerate(cells):
            if place in unused and len(unused[place]) < MOST_VALUES:
                unused[place].add(str(cell))
    if not row_numbers:
        raise ValueError(f"there are no rows under the header in row {number}")
    notes = (column_warning(str(names[place]), seen, header.kind, columns) for place, seen in unused.items())
    return Table(header.kind, columns, row_numbers, tuple(filter(None, notes)), comma_separated)


def _body(rows: Iterable[Row], header: Header) -> Iterator[Row]:
    """The rows that hold data: no comments, gaps or repeats of the header."""
    places = list(header.places.values())
    for count, (number, cells) in enumerate(rows):
        if count >= MAX_ROWS:
            raise ValueError(f"the table has more than the limit of {MAX_ROWS:,} rows")
        filled = [cells[place] for place in places if place < len(cells) and cells[place] != ""]
        if not filled:
            continue
        if is_comment(cells):
            if 0 not in places and len(filled) == len(places) and not kinds_of(cells):
                raise ValueError(
                    f"row {number}: {cells[0]!r:.40} may start a comment or be a value of the first column; "
                    "remove the row or the mark"
                )
        elif _is_words(filled) and kinds_of(cells):
            if Header.parse(cells, f"row {number}").places != header.places:
                raise ValueError(f"row {number}: a second header with other columns; expected one table")
        else:
            yield number, cells


def _is_words(cells: Sequence[Any]) -> bool:
    """A quick test that spares nearly every row of data the search for a header."""
    return all(isinstance(cell, str) and not cell[-1].isdigit() for cell in cells)
