"""Where a table begins among titles and comments: by the names in its header, or else by its shape."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from fasttomo._io.tables.cells import Row, filled, is_comment, is_number
from fasttomo._io.tables.names import AMOUNTS, SETTINGS, name_of, outcome_named
from fasttomo._io.tables.spellings import is_label

HEADER_SEARCH = 1000  # the header must be among this many first rows


class Start(NamedTuple):
    """The beginning of a table."""

    index: int  # of the header, or of the first row of data if there is none
    has_header: bool
    strength: int = 0  # as `header_strength` gives it


def folded(header: Any) -> str:
    """A header as it is compared with the name that a user gives."""
    return " ".join(str(header).lstrip("#% ").casefold().split()) or str(header)


def header_strength(cells: Sequence[Any], stated: Collection[str] = ()) -> int:
    """How many roles the row names, if they say what was measured and what came of it. Otherwise 0."""
    roles = {name_of(cell).role for cell in cells} - {None}
    given = set(map(folded, stated)) & set(map(folded, cells)) if stated else set()
    has_result = roles & {*AMOUNTS, "outcome"} or (roles & {*SETTINGS, "prep"} and _names_outcomes(cells))
    is_whole = bool(roles & {*SETTINGS, "prep"} and has_result)
    return len(roles) + len(given) + 1 if is_whole or (given and len(roles) + len(given) > 1) else 0


def _names_outcomes(cells: Sequence[Any]) -> bool:
    """Whether the row is the header of a wide table, which may consist of numbers such as 00 and 01."""
    outcomes = [cell for cell in filled(cells) if outcome_named(cell)]
    others = [cell for cell in filled(cells) if not outcome_named(cell)]
    if len(set(outcomes)) < max(len(outcomes), 2) or any(is_number(cell) or is_label(cell) for cell in others):
        return False
    return len(set(map(is_label, outcomes))) == 1


def named_start(rows: Sequence[Row], stated: Collection[str] = ()) -> Start | None:
    """The strongest header above the data. One in a comment, as `numpy.savetxt` writes it, is the second choice."""
    best, best_score = None, (False, 0)
    for index, (_, cells) in enumerate(rows):
        is_plain = not is_comment(cells) or cells[0] == "#"  # a lone # heads a column of row numbers
        strength = header_strength(cells, stated)
        if strength and ((is_plain, strength) > best_score or not (is_plain or best_score[0])):
            best, best_score = Start(index, True, strength), (is_plain, strength)
        elif best_score[0] and not strength and is_plain and any(map(is_label, cells)):
            break
    return best


def shaped_start(rows: Sequence[Row]) -> Start | None:
    """The first of the rows of data, which are those of the usual width, or a row of words just above it."""
    data = [(index, _width(cells)) for index, (_, cells) in enumerate(rows) if _may_be_data(cells)]
    if not data:
        return None
    [(width, _)] = Counter(width for _, width in data[::-1]).most_common(1)
    first = next(index for index, found in data if found == width or any(map(is_label, rows[index][1])))
    if _names_outcomes(rows[first][1]):
        return Start(first, True)
    above = [index for index in range(first) if filled(rows[index][1])][-2:]
    for index in above if len(above) == 2 and _width(rows[above[0]][1]) == width > 2 else above[::-1]:
        cells = rows[index][1]
        if _names_outcomes(cells) or (_width(cells) >= width and not any(map(is_number, cells))):
            return Start(index, True)
    return Start(first, False)


def find_start(rows: Sequence[Row], stated: Collection[str] = ()) -> Start | None:
    """Where the table begins, if these first rows hold one."""
    return named_start(rows, stated) or shaped_start(rows)


def regularity(rows: Sequence[Row]) -> int:
    """How many of the rows look like data of one width."""
    return max(Counter(len(cells) for _, cells in rows if _may_be_data(cells)).values(), default=0)


def _may_be_data(cells: Sequence[Any]) -> bool:
    values = filled(cells)
    plain = sum(is_number(cell) or is_label(cell) for cell in values)
    return len(values) > 1 and not is_comment(cells) and (plain > 1 or any(map(is_number, values)))


def _width(cells: Sequence[Any]) -> int:
    return max((place + 1 for place, cell in enumerate(cells) if cell != ""), default=0)
