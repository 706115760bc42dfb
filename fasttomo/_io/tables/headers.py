"""Where a table begins among titles and comments: by the names in its header, or else by its shape."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from fasttomo._io.tables.cells import Row, filled, is_comment, is_label, is_number
from fasttomo._io.tables.names import (
    AMOUNTS,
    DISPLACED,
    HOMODYNE,
    SETTINGS,
    UNITS,
    name_of,
    oscillator_name,
    outcome_named,
)

HEADER_SEARCH = 1000  # the header must be among this many first rows
_SETTINGS_AND_INPUTS = {*SETTINGS, "prep", "prep_pulse"}
_OTHER_UNITS = re.compile(r"[(\[]\D*[)\]]|[(\[]1/s[)\]]|counts?|cts|a\.u\.|#|-+")


class Start(NamedTuple):
    """The beginning of a table."""

    place: int  # of the header, or of the first row of data if there is none
    has_header: bool
    strength: int = 0  # as `header_strength` gives it


def normalised_header(header: Any) -> str:
    """A header as it is compared with the name that a user gives."""
    return " ".join(str(header).lstrip("#% ").casefold().split()) or str(header)


def header_strength(cells: Sequence[Any], stated: Collection[str] = ()) -> int:
    """A score for the row as a header, which grows with the number of roles that it names.

    It is 0 unless the row names both a setting and a result, or a column that the user named in `stated`.
    """
    roles = {name_of(cell).role for cell in cells} - {None}
    given = set(map(normalised_header, stated)) & set(map(normalised_header, cells)) if stated else set()
    has_setting = bool(roles & _SETTINGS_AND_INPUTS)
    has_result = roles & {*AMOUNTS, "outcome"} or (has_setting and _names_outcomes(cells))
    has_signal = "error" in roles and any(name_of(cell).is_signal for cell in cells)
    is_whole = has_setting and (has_result or has_signal)
    if is_whole or (given and len(roles) + len(given) > 1):
        return len(roles) + len(given) + 1
    return _oscillator_strength(cells)


def _oscillator_strength(cells: Sequence[Any]) -> int:
    """The score of an oscillator's header: below any header for qubits, and lowest if most cells are other words."""
    roles = {oscillator_name(cell).role for cell in cells if isinstance(cell, str)} - {None}
    if not (roles >= set(DISPLACED) or roles >= set(HOMODYNE)):
        return 0
    return 2 if 2 * len(roles) > len(filled(cells)) else 1


def _names_outcomes(cells: Sequence[Any]) -> bool:
    """Whether the row is the header of a wide table, which may consist of numbers such as 00 and 01."""
    outcomes = [cell for cell in filled(cells) if outcome_named(cell)]
    others = [cell for cell in filled(cells) if not outcome_named(cell)]
    numbers = [str(cell) for cell in cells if is_number(cell)]
    are_consecutive = numbers == list(map(str, range(len(numbers))))
    are_levels = set("".join(numbers)) <= set("012")
    if len(numbers) < len(cells) and (are_consecutive or are_levels):
        others = [cell for cell in others if not is_number(cell)]  # outcomes that are numbered, or have a third level
    if len(set(outcomes)) < max(len(outcomes), 2) or any(is_number(cell) or is_label(cell) for cell in others):
        return False
    names = [name_of(cell) for cell in others]
    is_named = any(name.role in _SETTINGS_AND_INPUTS or name.is_generic for name in names)
    return is_named or len(set(map(is_label, outcomes))) == 1  # H, 0, 1 is a row of data


def is_uncommented(header: Sequence[Any]) -> bool:
    """Whether a header is not inside a comment. A single # is the name of a column of row numbers."""
    return not is_comment(header) or header[0] == "#"


def named_start(rows: Sequence[Row], stated: Collection[str] = ()) -> Start | None:
    """The strongest header above the data. One in a comment, as `numpy.savetxt` writes it, is the second choice."""
    best = None
    best_is_plain = False
    best_strength = 0
    for index, (_, cells) in enumerate(rows):
        is_plain = is_uncommented(cells)
        strength = header_strength(cells, stated)
        is_stronger = is_plain and strength > best_strength
        if strength and (is_stronger or not best_is_plain):  # among headers in comments, the last one wins
            best = Start(index, True, strength)
            best_is_plain = is_plain
            best_strength = strength
        elif best_is_plain and not strength and is_plain and any(map(is_label, cells)):
            break  # the data have begun
    return best


def shaped_start(rows: Sequence[Row]) -> Start | None:
    """Where the rows of the usual width begin. A row of words just above them is taken as their header."""
    data = {index: cells for index, (_, cells) in enumerate(rows) if _may_be_data(cells)}
    # Lines such as "power, 5" stand above many tables, so rows with a label or with several numbers come first.
    data = {index: cells for index, cells in data.items() if sum(map(_is_value, cells)) > 1} or data
    if not data:
        return None
    [(width, _)] = Counter(map(_width, reversed(data.values()))).most_common(1)
    first = next(index for index, cells in data.items() if _width(cells) == width or any(map(is_label, cells)))
    if _names_outcomes(rows[first][1]):
        return Start(first, True)
    above = [index for index in range(first) if filled(rows[index][1]) and not is_units(rows[index][1])][-2:]
    for index in above[::-1]:
        cells = rows[index][1]
        if _names_outcomes(cells) or (_width(cells) >= width and not any(map(is_number, cells))):
            return Start(index, True)
    return Start(first, False)


def is_units(cells: Sequence[Any]) -> bool:
    """Whether the row holds only units, as the one under a header may."""
    texts = [str(cell).casefold() for cell in filled(cells)]
    are_units = all(text in UNITS or _OTHER_UNITS.fullmatch(text) for text in texts)
    return are_units and (set("".join(texts)) == {"-"} or not all(map(is_label, texts)))


def find_start(rows: Sequence[Row], stated: Collection[str] = ()) -> Start | None:
    """Where the table begins, if these first rows hold one."""
    return named_start(rows, stated) or shaped_start(rows)


def regularity(rows: Sequence[Row]) -> int:
    """How many of the rows look like data of one width."""
    return max(Counter(len(cells) for _, cells in rows if _may_be_data(cells)).values(), default=0)


def _may_be_data(cells: Sequence[Any]) -> bool:
    has_labels = sum(map(is_label, cells)) > 1 and not any(_names_a_role(cell) for cell in cells if not is_label(cell))
    is_data = has_labels or any(map(is_number, cells))
    return is_data and len(filled(cells)) > 1 and not is_comment(cells)


def _names_a_role(cell: Any) -> bool:
    return bool(name_of(cell).role) or oscillator_name(cell).role in ("parity", "wigner")


def _is_value(cell: Any) -> bool:
    return is_number(cell) or is_label(cell)


def _width(cells: Sequence[Any]) -> int:
    return max((place + 1 for place, cell in enumerate(cells) if cell != ""), default=0)
