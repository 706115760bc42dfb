"""Numbers as people write them, with either decimal mark."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from fasttomo._checks import Floats
from fasttomo._data.record import MAX_COUNT
from fasttomo._io.table import Table

_COUNT = (0.0, MAX_COUNT, "a number from 0 to 1e15")
_POSITIVE = (1e-100, 1e100, "a positive number")
_RANGES = {
    "count": _COUNT,
    "shots": _COUNT,
    "accidentals": _COUNT,
    "expectation": (-1.0, 1.0, "a number from -1 to 1"),
    "exposure": _POSITIVE,
    "efficiency": _POSITIVE,
    "timestamp": (-1e100, 1e100, "a number"),
}
_TYPOGRAPHY = str.maketrans("−–\u00a0\u202f\u2009'’", "--     ") | {code + 0xFEE0: code for code in range(0x21, 0x7F)}
"""Minus signs, what groups thousands, and the full-width forms of ASCII."""


def _grammar(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:(?:[{group}]\d{{3}})+|(?: \d{{3}})+)(?!.*[eE])"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def plain_text(text: str) -> str:
    """Text with ASCII digits, signs and spaces, and without the ="…" or ' that protects it in a spreadsheet."""
    text = text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")
    return text.translate(_TYPOGRAPHY)


def to_number(cell: Any, mark: str) -> float:
    """The value of a cell when `mark` is the decimal mark, or NaN."""
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, int | float) and abs(cell) < 1e300 else math.nan
    text = plain_text(cell)
    if not _GRAMMARS[mark].fullmatch(text):
        return math.nan
    return float(text.replace(" ", "").replace("," if mark == "." else ".", "").replace(",", "."))


def to_complex(text: str) -> complex | None:
    """The value of a number as Python, MATLAB or Julia prints it.

    >>> to_complex("0.5 − 2i"), to_complex("(1+2im)"), to_complex("1 2")
    ((0.5-2j), (1+2j), None)
    """
    text = re.sub(r"\s*([+-])\s*", r"\1", text.translate(_TYPOGRAPHY).strip().lower())
    try:
        return complex(re.sub(r"im?(?=\)?$)", "j", text))
    except ValueError:
        return None


def number_columns(table: Table, names: Sequence[str], decimal: str | None) -> dict[str, Floats]:
    """Those of the named columns that the table has, as numbers.

    A value such as 1,234 has two readings. The rest of its column decides between them, then the other columns.
    """
    marks = decimal or ".,"
    readings = {name: _readings(table, name, marks) for name in names if name in table.columns}
    evident = {mark for options in readings.values() if len(options) == 1 for mark in options}
    columns = {}
    for name, options in readings.items():
        first, *others = options.values()
        differing = np.flatnonzero(first != (others[0] if others else first)).tolist()
        if not differing:
            columns[name] = first
        elif len(evident) == 1:
            columns[name] = options[min(evident)]
        elif table.comma_separated and "," not in table.columns[name][differing[0]]:
            columns[name] = options["."]
        else:
            index = differing[0]
            raise table.error(
                index,
                f"the {name} {table.columns[name][index]!r} may mean {first[index]:.15g} or {others[0][index]:.15g}; "
                "set the option decimal to '.' or ','",
            )
    return columns


def _readings(table: Table, name: str, marks: str) -> dict[str, Floats]:
    """The column's values, for each decimal mark with which all of them are valid."""
    cells = table.columns[name]
    least, most, expected = _RANGES[name]
    readings, valid = {}, {}
    for mark in marks:
        known = {cell: to_number(cell, mark) for cell in set(cells)}
        values = np.array([known[cell] for cell in cells])
        valid[mark] = (values >= least) & (values <= most)
        if valid[mark].all():
            readings[mark] = values
    if readings:
        return readings
    likeliest = max(marks, key=lambda mark: valid[mark].sum())
    index = int(valid[likeliest].argmin())
    if any(least <= to_number(cells[index], mark) <= most for mark in ".,"):
        expected += f" with {likeliest!r} as the decimal mark (see the option decimal)"
    raise table.error(index, f"the {name} must be {expected}, got {cells[index]!r:.40}")
