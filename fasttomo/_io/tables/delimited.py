"""Tables in text: CSV, TSV and their relatives."""

import csv
import io
import itertools
import re
from collections.abc import Collection, Iterable, Iterator, Sequence

from fasttomo._io.tables.body import no_table_error, table_from
from fasttomo._io.tables.cells import Row, is_comment, is_label
from fasttomo._io.tables.headers import (
    HEADER_SEARCH,
    Start,
    header_strength,
    is_uncommented,
    named_start,
    regularity,
    shaped_start,
)
from fasttomo._io.tables.names import name_of, outcome_named
from fasttomo._io.tables.table import Table

_DELIMITERS = ("\t", ";", ",", "|", " ")
_BEFORE_UNIT = re.compile(r"(?<=[A-Za-z]{4}) (?=[(\[][^\d\s,]+[)\]])")
_FIRST_LINES = 40  # nearly every header is within this many lines, so they are searched first


def named_table(text: str, stated: Collection[str]) -> Table | None:
    """The table under a header that names its columns, if there is one. A header in a comment is the last choice."""
    for n_lines in (_FIRST_LINES, HEADER_SEARCH):
        found = []
        for delimiter in _DELIMITERS:
            head = _head(text, delimiter, n_lines)
            if start := named_start(head, stated):
                score = (is_uncommented(head[start.place][1]), start.strength)
                found.append((score, head, start, delimiter))
        if found:
            (is_plain, _), head, start, delimiter = max(found, key=lambda each: each[0])
            if is_plain or n_lines == HEADER_SEARCH:
                return _table(text, head, start, delimiter)
    return None


def shaped_table(text: str) -> Table:
    """Find a table by the shape of its rows, with the delimiter that makes them most regular."""
    heads = {delimiter: _head(text, delimiter, HEADER_SEARCH) for delimiter in _DELIMITERS}
    scores = {delimiter: regularity(head) for delimiter, head in heads.items()}
    delimiter = next(each for each in _DELIMITERS if scores[each] >= 0.6 * max(scores.values()))
    start = shaped_start(heads[delimiter])
    if start is None:
        commonest = max(_DELIMITERS[:-1], key=text[:10_000].count)  # not counting spaces
        raise no_table_error(heads[commonest])
    if len(heads[delimiter]) == HEADER_SEARCH:
        _refuse_late_header(text)
    return _table(text, heads[delimiter], start, delimiter)


def _refuse_late_header(text: str) -> None:
    late = text.split("\n", HEADER_SEARCH)[-1]
    if match := re.search(r"(?mi)^.{0,200}\b(basis|projector|observable)\b.{0,200}$", late):
        for delimiter in _DELIMITERS:
            if header_strength(next(_split([match[0]], delimiter))):
                number = HEADER_SEARCH + 1 + late.count("\n", 0, match.start())
                raise ValueError(f"row {number}: the header is past the limit of the first {HEADER_SEARCH:,} rows")


def _table(text: str, head: list[Row], start: Start, delimiter: str) -> Table:
    rows = _rows(text, delimiter, head[start.place][0])
    table = table_from(head, start, _aligned(rows, delimiter, start.has_header))
    table.comma_separated = delimiter == ","
    return table


def _split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (_BEFORE_UNIT.sub("_", re.sub("^# ", "#", " ".join(line.split()))) for line in lines)
    for cells in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
        yield list(map(str.strip, cells))


def _head(text: str, delimiter: str, count: int) -> list[Row]:
    """The first lines, each split alone, so that a stray quote in a title does no harm."""
    lines = text[: 1 << 20].split("\n", count)[:count]
    rows: list[Row] = []
    for number, line in enumerate(lines, 1):
        cells = next(_split([line[:20_000]], delimiter), [])
        if delimiter == " " and re.search(r"[,;|]", re.sub(r"\d,\d|\|\S+[>⟩]", "", line)):
            cells = [line]  # prose, however many column names it mentions
        rows.append((number, cells))
    return rows


def _rows(text: str, delimiter: str, first: int) -> Iterator[Row]:
    """The rows from line `first` on, each with the number of the line where it starts."""
    read = first - 1

    def lines() -> Iterator[str]:
        nonlocal read
        for line in itertools.islice(io.StringIO(text), first - 1, None):
            read += 1
            yield line.replace('"', "") if line.startswith("#") and read > first else line

    number = first
    try:
        for cells in _split(lines(), delimiter):
            if read > number and (delimiter == " " or any(_holds_rows(cell, delimiter) for cell in cells)):
                raise ValueError(f'row {number}: a quotation mark (") is not closed, and hides the rows after it')
            yield number, cells
            number = read + 1
    except csv.Error as error:
        raise ValueError(f'row {number}: {error}; is a quotation mark (") left open?') from None


def _holds_rows(cell: str, delimiter: str) -> bool:
    """Whether a quoted cell of several lines looks like rows of data rather than a note."""
    mark = re.escape(delimiter)
    return bool(re.search(rf"(?m){mark} *\d[\d.]* *({mark}|$)|^\d[\d.]* *{mark}", cell))


def _aligned(rows: Iterator[Row], delimiter: str, has_header: bool) -> Iterator[Row]:
    """Refuse rows that reach past the header: a delimiter inside a number has shifted their cells."""
    number, names = next(rows)
    first = list(itertools.islice(rows, 1))
    if has_header and first and len(first[0][1]) == len(names) + 1 and all(map(outcome_named, names)):
        names = ["", *names]  # a grid with nothing in its corner
    yield number, names
    width = len(names)
    ends_unused = has_header and not (name_of(names[-1]).role or outcome_named(names[-1]))
    for number, cells in itertools.chain(first, rows):
        if len(cells) > width:
            if is_comment(cells[width:]):
                cells = cells[:width]
            elif _is_prose(cells, delimiter):
                cells = [" ".join(cells)]
            elif not is_comment(cells):
                # Digits after a comma may have moved into a last column that is otherwise empty.
                is_shifted = delimiter == "," and ends_unused and cells[width - 1].isdigit()
                if is_shifted or any(cells[width:]):
                    raise ValueError(
                        f"row {number}: expected {width} cells as in the first row, got {len(cells)} in "
                        f"{delimiter.join(cells)!r:.80}; put a value that contains {delimiter!r} in quotation marks"
                    )
        yield number, cells


def _is_prose(cells: Sequence[str], delimiter: str) -> bool:
    return delimiter == " " and not any(is_label(cell) for cell in cells[:2]) and cells[0].isalpha()
