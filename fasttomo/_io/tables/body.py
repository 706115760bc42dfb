"""From rows of cells, with titles, comments, units and gaps among them, to a `Table`."""

import itertools
import re
from array import array
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from fasttomo._io.tables.cells import (
    COMMENT_MARKS,
    Row,
    filled,
    holds_numbers,
    is_comment,
    is_error,
    is_number,
    shown,
    split_quantity,
)
from fasttomo._io.tables.headers import HEADER_SEARCH, Start, find_start, folded, header_strength, is_units
from fasttomo._io.tables.names import UNITS, name_of
from fasttomo._io.tables.spellings import is_label, is_outcome
from fasttomo._io.tables.table import GAP, HEADER, Column, Table

MAX_ROWS = 4_000_000
_CHUNK = 512  # rows that are turned into columns at a time
_NEGATIVE = re.compile(r"-\d+\.\d+(e[+-]?\d+)?", re.ASCII)  # a quick test for the commonest numbers with a sign


def no_table(head: Sequence[Row]) -> ValueError:
    """The error for first rows in which `find_start` finds nothing."""
    where = f" in the first {HEADER_SEARCH:,} rows, which is the limit for the header" * (len(head) >= HEADER_SEARCH)
    first = next(((number, cells) for number, cells in head if filled(cells)), None)
    return ValueError(
        f"found no header and no rows of counts{where}; expected a table such as basis, outcome, count"
        + (f", but row {first[0]} has {shown(first[1])}" if first else "")
    )


def doubtful_comment(number: int, cell: Any) -> ValueError:
    """The error for a row that is full of data, but for a comment mark in a column that is not used."""
    return ValueError(
        f"row {number}: {cell!r:.40} may start a comment or be a value of the first column; remove the row or the mark"
    )


def table_in(rows: Iterable[Row], stated: Collection[str]) -> Table:
    """The table among these rows. `stated` has the headers that the user named."""
    remaining = iter(rows)
    head = list(itertools.islice(remaining, HEADER_SEARCH))
    start = find_start(head, stated)
    if start is None:
        raise no_table(head)
    return table_from(head, start, itertools.chain(head[start.place :], remaining))


def table_from(head: Sequence[Row], start: Start, rows: Iterator[Row]) -> Table:
    """The table of the rows from `start` on. `head` is searched for data that stand above it."""
    names = next(rows)[1] if start.has_header else []
    table = table_under(names, rows)
    for number, cells in head[: start.place]:
        if filled(cells):
            table.skip(number, "above the table", holds_numbers(cells) and not is_comment(cells))
    return table


def table_under(names: Sequence[Any], rows: Iterator[Row]) -> Table:
    """The table with this header, which may be empty. A column without a name is called by its place."""
    sample = list(itertools.islice(rows, 50))
    units: Sequence[Any] = []
    body = _Body(names, [cells for _, cells in sample])
    if names and sample and is_units(sample[0][1]):
        number, units = sample.pop(0)
        body.skipped.append((number, "units", False))
    indexes, codes_of, numbers = _encoded(body.rows(itertools.chain(sample, rows)), len(names))
    if not len(numbers):
        if body.marked_row:
            raise doubtful_comment(*body.marked_row)
        raise ValueError(f"there are no rows under the header {shown(names)}")
    found = []
    for place, (index, codes) in enumerate(zip(indexes, codes_of, strict=True)):
        header, unit = (each[place] if place < len(each) else "" for each in (names, units))
        if list(index) != [""] or header != "":
            found.append(_column(header, str(unit), place, list(index), np.array(codes, np.intp)))
    breaks = np.zeros(len(numbers) + 1, np.int8)
    breaks[list(body.breaks)] = list(body.breaks.values())
    table = Table(found, np.array(numbers, np.intp), breaks[:-1], marked_row=body.marked_row)
    for each in body.skipped:
        table.skip(*each)
    return table


def _encoded(rows: Iterator[Row], width: int) -> tuple[list[defaultdict[Any, int]], list["array[int]"], "array[int]"]:
    """For each column the code of each distinct cell and of each row, and then the rows' numbers."""
    indexes: list[defaultdict[Any, int]] = []
    codes: list[array[int]] = []
    numbers = array("i")
    while chunk := list(itertools.islice(rows, _CHUNK)):
        places, cells = zip(*chunk, strict=True)
        columns = list(itertools.zip_longest(*cells, fillvalue=""))
        while len(indexes) < max(len(columns), width):
            indexes.append(defaultdict(itertools.count().__next__))
            codes.append(array("i", [indexes[-1][""]] * len(numbers) if numbers else []))
        columns += [("",) * len(chunk)] * (len(indexes) - len(columns))
        for index, known, column in zip(indexes, codes, columns, strict=True):
            known.fromlist(list(map(index.__getitem__, column)))
        numbers.fromlist(list(places))
    return indexes, codes, numbers


def _column(header: Any, unit: str, place: int, values: list[Any], codes: Any) -> Column:
    """A column, whose unit may stand in its header, in a row of units, or after each of its numbers."""
    text = str(header).lstrip("#% ") or str(header)
    name = name_of(text)
    unit = unit.strip("()[]-. ").casefold()
    if unit and name.unit and unit != name.unit and {unit, name.unit} <= UNITS:
        raise ValueError(f"the column {text!r:.40} has the unit {unit!r} under its header; expected one unit")
    suffixes = {
        each[1] for each in itertools.takewhile(lambda each: each[1], map(split_quantity, filled(values[:200])))
    }
    if not (unit or name.unit) and len(suffixes) == 1 and suffixes <= UNITS:
        pairs = [
            split_quantity(value) if isinstance(value, str) and ":" not in value else (value, "") for value in values
        ]
        if all(suffix in suffixes for number, suffix in pairs if number != ""):
            unit = min(suffixes)
            values = [number for number, _ in pairs]
    if unit and not name.unit:
        name = name_of(f"{text} ({unit})") if text else name._replace(unit=unit)
    return Column(text or f"column {place + 1}", name, values, codes, place)


def _is_plain(cell: Any) -> bool:
    if not isinstance(cell, str) or cell[:1].isdigit() or _NEGATIVE.fullmatch(cell):
        return True
    return is_number(cell) or is_label(cell) or is_outcome(cell)


class _Body:
    """Tells the rows of data from what stands between them."""

    def __init__(self, names: Sequence[Any], sample: Sequence[Sequence[Any]]) -> None:
        self.names = list(names)
        self.breaks: dict[int, int] = {}
        self.marked_row: tuple[int, Any] | None = None
        self.skipped: list[tuple[int, str, bool]] = []  # the arguments of `Table.skip`
        columns = list(itertools.zip_longest(*sample, fillvalue=""))
        scores = [(sum(map(_is_plain, cells)), sum(map(is_number, cells)), at) for at, cells in enumerate(columns)]
        self._anchor = max(scores, default=[0])[-1]  # a row with a plain cell in this column needs no closer look

    def rows(self, rows: Iterable[Row]) -> Iterator[Row]:
        """The rows of data."""
        anchor = self._anchor
        names = self.names
        count = 0
        usual: set[Any] = set()  # plain cells that have been seen
        titles: list[Row] = []  # rows of words, which are titles if a gap or the header is next to them
        for read, row in enumerate(rows):
            if read >= MAX_ROWS:
                raise ValueError(f"the table has more than the limit of {MAX_ROWS:,} rows")
            cells = row[1]
            cell = cells[anchor] if len(cells) > anchor else ""
            if cell not in usual and _is_plain(cell):
                usual.add(cell)
            if (
                cell not in usual
                or cells == names
                or (isinstance(cells[0], str) and cells[0].startswith(COMMENT_MARKS))
            ):
                if kind := self._break(row):
                    self.breaks[count] = max(kind, self.breaks.get(count, 0))
                    if kind == HEADER:
                        self._skip_titles(titles)
                    continue
                if _is_title(cells):
                    titles.append(row)
                    if count in self.breaks:
                        self._skip_titles(titles)
                    continue
            if titles:
                count += len(titles)
                yield from titles
                titles = []
            count += 1
            yield row
        yield from titles

    def _skip_titles(self, titles: list[Row]) -> None:
        self.skipped += [(number, "titles", holds_numbers(cells)) for number, cells in titles]
        titles.clear()

    def _break(self, row: Row) -> int:
        number, cells = row
        if not filled(cells):
            return GAP
        if self.names and list(map(_meaning, filled(cells))) == list(map(_meaning, filled(self.names))):
            self.skipped.append((number, "the header again", False))
            return HEADER
        if is_comment(cells):
            self.skipped.append((number, "comments", holds_numbers(cells)))
            is_full = len(filled(cells)) >= max(len(filled(self.names)), 3) and len(cells) <= len(self.names) + 1
            if is_full and any(map(is_number, cells)) and any(map(is_label, cells[1:])):
                self.marked_row = self.marked_row or (number, cells[0])
            return GAP
        if header_strength(cells):
            raise ValueError(f"row {number}: a second header with other columns; expected one table")
        return 0


def _meaning(header: Any) -> Any:
    name = name_of(header)
    return name._replace(words=()) if name.role else folded(header)


def _is_title(cells: Sequence[Any]) -> bool:
    """Whether the row is one cell of words, and no row of data that has the wrong delimiter."""
    first, *others = filled(cells)
    if others or not isinstance(first, str) or is_error(first):
        return False
    word = re.split(r"[\s,;|]", first)[0]
    return not (is_label(word) or is_number(word))
