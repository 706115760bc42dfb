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
    is_label,
    is_number,
    is_outcome,
    shown,
    split_quantity,
)
from fasttomo._io.tables.headers import HEADER_SEARCH, Start, find_start, header_strength, is_units, normalised_header
from fasttomo._io.tables.names import UNITS, name_of
from fasttomo._io.tables.table import GAP, HEADER, Column, Table

MAX_ROWS = 4_000_000
_CHUNK = 512  # rows that are turned into columns at a time
_NEGATIVE = re.compile(r"-\d+\.\d+(e[+-]?\d+)?", re.ASCII)  # a quick test for the commonest numbers with a sign


def no_table_error(head: Sequence[Row]) -> ValueError:
    """The error for first rows in which `find_start` finds nothing."""
    message = "found no header and no rows of counts"
    if len(head) >= HEADER_SEARCH:
        message += f" in the first {HEADER_SEARCH:,} rows, which is the limit for the header"
    message += "; expected a table such as basis, outcome, count"
    for number, cells in head:
        if filled(cells):
            return ValueError(f"{message}, but row {number} has {shown(cells)}")
    return ValueError(message)


def ambiguous_comment_error(number: int, cell: Any) -> ValueError:
    """The error for a full row of data that starts with a comment mark, in a column that is not used."""
    return ValueError(
        f"row {number}: {cell!r:.40} may start a comment or be a value of the first column; remove the row or the mark"
    )


def table_in(rows: Iterable[Row], stated: Collection[str]) -> Table:
    """The table among these rows. `stated` has the headers that the user named."""
    remaining = iter(rows)
    head = list(itertools.islice(remaining, HEADER_SEARCH))
    start = find_start(head, stated)
    if start is None:
        raise no_table_error(head)
    return table_from(head, start, itertools.chain(head[start.place :], remaining))


def table_from(head: Sequence[Row], start: Start, rows: Iterator[Row]) -> Table:
    """The table of the rows from `start` on. The rows of `head` above it are recorded as skipped."""
    names = next(rows)[1] if start.has_header else []
    table = table_under(names, rows)
    for number, cells in head[: start.place]:
        if filled(cells):
            table.skip(number, "above the table", holds_numbers(cells) and not is_comment(cells))
    return table


def table_under(names: Sequence[Any], rows: Iterator[Row]) -> Table:
    """The table with this header, which may be empty. A column without a name is named by its position."""
    sample = list(itertools.islice(rows, 50))
    units: Sequence[Any] = []
    body = _Body(names, [cells for _, cells in sample])
    if names and sample and is_units(sample[0][1]):
        number, units = sample.pop(0)
        body.skipped.append((number, "units", False))
    indexes, codes_of, numbers = _encoded(body.rows(itertools.chain(sample, rows)), len(names))
    if not len(numbers):
        if body.ambiguous_comment:
            raise ambiguous_comment_error(*body.ambiguous_comment)
        raise ValueError(f"there are no rows under the header {shown(names)}")
    found = []
    for place, (index, codes) in enumerate(zip(indexes, codes_of, strict=True)):
        header = names[place] if place < len(names) else ""
        unit = units[place] if place < len(units) else ""
        if list(index) != [""] or header != "":
            found.append(_column(header, str(unit), place, list(index), np.array(codes, np.intp)))
    breaks = np.zeros(len(numbers) + 1, np.int8)
    breaks[list(body.breaks)] = list(body.breaks.values())
    table = Table(found, np.array(numbers, np.intp), breaks[:-1], ambiguous_comment=body.ambiguous_comment)
    for each in body.skipped:
        table.skip(*each)
    return table


def _encoded(rows: Iterator[Row], width: int) -> tuple[list[defaultdict[Any, int]], list["array[int]"], "array[int]"]:
    """Encode the rows column by column.

    Returns each column's map from a distinct cell to its code, each column's codes, and the numbers of the rows.
    """
    indexes: list[defaultdict[Any, int]] = []
    codes: list[array[int]] = []
    numbers = array("i")
    while chunk := list(itertools.islice(rows, _CHUNK)):
        places, cells = zip(*chunk, strict=True)
        columns = list(itertools.zip_longest(*cells, fillvalue=""))
        while len(indexes) < max(len(columns), width):
            indexes.append(defaultdict(itertools.count().__next__))
            earlier_rows = [indexes[-1][""]] * len(numbers) if numbers else []  # they have no cell in a new column
            codes.append(array("i", earlier_rows))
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
    if not (unit or name.unit):
        unit, values = _without_shared_unit(values)
    if unit and not name.unit:
        name = name_of(f"{text} ({unit})") if text else name._replace(unit=unit)
    return Column(text or f"column {place + 1}", name, values, codes, place)


def _without_shared_unit(values: list[Any]) -> tuple[str, list[Any]]:
    """If every value ends in the same unit, that unit and the bare numbers. Otherwise "" and the values."""
    sample_units = (unit for _, unit in map(split_quantity, filled(values[:200])))
    units = set(itertools.takewhile(bool, sample_units))
    if len(units) != 1 or not units <= UNITS:
        return "", values
    pairs = [split_quantity(value) if isinstance(value, str) and ":" not in value else (value, "") for value in values]
    if not all(unit in units for number, unit in pairs if number != ""):
        return "", values
    return units.pop(), [number for number, _ in pairs]


def _is_plain(cell: Any) -> bool:
    """Whether the cell is a number or a label, as in a row of data."""
    if not isinstance(cell, str) or cell[:1].isdigit() or _NEGATIVE.fullmatch(cell):
        return True
    return is_number(cell) or is_label(cell) or is_outcome(cell)


class _Body:
    """Separates the rows of data from the gaps, comments, titles and repeated headers between them."""

    def __init__(self, names: Sequence[Any], sample: Sequence[Sequence[Any]]) -> None:
        self.names = list(names)
        self.breaks: dict[int, int] = {}
        self.ambiguous_comment: tuple[int, Any] | None = None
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
            # This runs for every row, so the usual one is passed with as little work as possible.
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
        self.skipped += [(number, "title", holds_numbers(cells)) for number, cells in titles]
        titles.clear()

    def _break(self, row: Row) -> int:
        """GAP for an empty row or a comment, HEADER for a repeated header, and otherwise 0."""
        number, cells = row
        if not filled(cells):
            return GAP
        if self.names and list(map(_meaning, filled(cells))) == list(map(_meaning, filled(self.names))):
            self.skipped.append((number, "repeated header", False))
            return HEADER
        if is_comment(cells):
            self.skipped.append((number, "comment", holds_numbers(cells)))
            is_full = len(filled(cells)) >= max(len(filled(self.names)), 3) and len(cells) <= len(self.names) + 1
            if is_full and any(map(is_number, cells)) and any(map(is_label, cells[1:])):
                self.ambiguous_comment = self.ambiguous_comment or (number, cells[0])
            return GAP
        if header_strength(cells):
            raise ValueError(f"row {number}: this is a second header with different columns; expected one table")
        return 0


def _meaning(header: Any) -> Any:
    """A value that is equal for two spellings of the same header."""
    name = name_of(header)
    return name._replace(words=()) if name.role else normalised_header(header)


def _is_title(cells: Sequence[Any]) -> bool:
    """Whether the row is one cell of words, and not a row of data with the wrong delimiter."""
    first, *others = filled(cells)
    if others or not isinstance(first, str) or is_error(first):
        return False
    word = re.split(r"[\s,;|]", first)[0]
    return not (is_label(word) or is_number(word))
