"""Tables in text: CSV, TSV and their relatives."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator

from fasttomo._io.tables.headers import column_name, kinds_of
from fasttomo._io.tables.table import HEADER_SEARCH, Row, Table, find_header, is_comment, no_header, table_of

_DELIMITERS = ("\t", ";", ",", "|", " ")


def find_delimiter(text: str) -> str | None:
    """The delimiter with which the text has a header, if there is one. A header in a comment counts last."""
    commented = None
    for delimiter in _DELIMITERS:
        head = _head(text, delimiter)
        start = find_header(head)
        if start is not None and not is_comment(head[start][1]):
            return delimiter
        if start is not None:
            commented = commented or delimiter
    return commented


def headless(text: str) -> ValueError:
    """The error for text in which `find_delimiter` finds nothing."""
    return no_header(_head(text, max(_DELIMITERS[:-1], key=text[:10_000].count)))


def text_table(text: str, delimiter: str) -> Table:
    """The table in the text."""
    head = _head(text, delimiter)
    header_line = head[find_header(head) or 0][0]
    rows = _aligned(_rows(text, delimiter, header_line), delimiter)
    return table_of(rows, comma_separated=delimiter == ",")


def _split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (re.sub("^# ", "#", " ".join(line.split())) for line in lines)
    for cells in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
        yield [cell.strip() for cell in cells]


def _head(text: str, delimiter: str) -> list[Row]:
    """The first lines, each split alone, so that a stray quote in a title does no harm."""
    lines = text[: 1 << 20].split("\n", HEADER_SEARCH)[:HEADER_SEARCH]
    rows: list[Row] = []
    for number, line in enumerate(lines, 1):
        cells = next(_split([line[:20_000]], delimiter), [])
        if delimiter == " " and re.search(r"[,;|]", line):
            cells = [line]  # prose, however many column names it mentions
        rows.append((number, cells))
        if kinds_of(cells) and not is_comment(cells):
            break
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
    """Whether a quoted cell of several lines looks like swallowed data rather than a note."""
    mark = re.escape(delimiter)
    return bool(re.search(rf"(?m){mark} *\d[\d.]* *({mark}|$)|^\d[\d.]* *{mark}", cell))


def _aligned(rows: Iterator[Row], delimiter: str) -> Iterator[Row]:
    """Refuse rows that reach past the header: a delimiter inside a number has shifted their cells."""
    number, names = next(rows)
    yield number, names
    width = len(names)
    ends_unused = column_name(names[-1]) is None  # then a shifted row may end in an empty cell
    for number, cells in rows:
        if len(cells) > width and not is_comment(cells) and not is_comment(cells[width:]):
            spilt = delimiter == "," and ends_unused and cells[width - 1].isdigit()
            if spilt or any(cells[width:]):
                raise ValueError(
                    f"row {number}: expected {width} cells as in the header, got {len(cells)} in "
                    f"{delimiter.join(cells)!r:.80}; put a value that holds {delimiter!r} in quotation marks"
                )
        yield number, cells
