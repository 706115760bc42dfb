"""A table's columns of numbers: their ranges, their decimal mark and their units."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from fasttomo._checks import Floats
from fasttomo._data.record import MAX_COUNT, RAW_COUNTS
from fasttomo._io.numerals import to_number
from fasttomo._io.tables.cells import split_quantity
from fasttomo._io.tables.names import PERCENT, UNITS_OF
from fasttomo._io.tables.table import Column, Table

_COUNT = (0.0, MAX_COUNT, "a number from 0 to 1e15")
_POSITIVE = (1e-100, 1e100, "a positive number")
_ANY = (-1e100, 1e100, "a number")
_RANGES = {
    **dict.fromkeys(("count", "rate", "shots", "accidentals", "singles", "window"), _COUNT),
    **dict.fromkeys(("exposure", "efficiency"), _POSITIVE),
    **dict.fromkeys(("polarizer", "qwp", "hwp", "value", "re", "im", "phase", "quadrature"), _ANY),
    "probability": (0.0, 1.0, "a number from 0 to 1"),
    **dict.fromkeys(("expectation", "parity"), (-1.0, 1.0, "a number from -1 to 1")),
    "error": (0.0, 1e3, "a number from 0 to 1000"),
}
_PLAIN = re.compile(r"[\d.eE+-]*", re.ASCII)

Numbers = dict[str, list[Floats]]
"""For each role, the values of each of its columns."""


def number_columns(table: Table, decimal: str | None) -> Numbers:
    """The values of every role that holds numbers, but for the timestamp."""
    ranges = dict(_RANGES)
    if "error" in table:
        ranges |= dict.fromkeys(("expectation", "probability", "rate"), _ANY)
    if table.has("value", "rate"):
        ranges["error"] = (0.0, 1e100, "a number that is not negative")
    if "shots" not in table:
        ranges["parity"] = _ANY
    wanted = [(role, column) for role in ranges for column in table.roles.get(role, [])]
    result: Numbers = {}
    for (role, _), values in zip(wanted, _settled(table, wanted, ranges, decimal), strict=True):
        result.setdefault(role, []).append(values)
    return result


def any_numbers(table: Table, role: str, column: Column, decimal: str | None) -> Floats:
    """The values of one column, which may be any numbers."""
    return _settled(table, [(role, column)], {role: _ANY}, decimal)[0]


def unit_size(column: Column, role: str) -> float:
    """The size of the column's unit: in seconds, hertz or degrees."""
    units, default = UNITS_OF[role]
    unit = column.name.unit or default
    if unit not in units:
        raise ValueError(
            f"the {role} {column.header!r:.40} has the unknown unit {unit!r:.20}; expected one such as {default}"
        )
    return units[unit]


def _settled(
    table: Table, wanted: list[tuple[str, Column]], ranges: Mapping[str, tuple[float, float, str]], decimal: str | None
) -> list[Floats]:
    """A value such as 1,234 has two readings. The rest of its column decides between them, then the other columns."""
    readings = [_readings(table, role, column, ranges[role], decimal or ".,") for role, column in wanted]
    evident = {mark for options in readings if len(options) == 1 for mark in options}
    result = []
    for (role, column), options in zip(wanted, readings, strict=True):
        first, *others = options.values()
        differing = np.flatnonzero(first != (others[0] if others else first)).tolist()
        if not differing:
            values = first
        elif len(evident) == 1:
            values = options[min(evident)]
        elif table.comma_separated and "," not in column.values[differing[0]]:
            values = options["."]
        else:
            code = differing[0]
            raise table.error(
                column.first_row(code),
                f"the {role} {column.values[code]!r} may mean {first[code]:.15g} or {others[0][code]:.15g}; "
                "set the option decimal to '.' or ','",
            )
        result.append(values[column.codes])
    return result


def _readings(
    table: Table, role: str, column: Column, limits: tuple[float, float, str], marks: str
) -> dict[str, Floats]:
    """The column's distinct values, for each decimal mark with which all of them are valid."""
    least, most, expected = limits
    plain = _plain_decimals(column) if "." in marks else None
    if plain is not None and least <= plain.min() and plain.max() <= most:
        return {".": plain}
    readings = {}
    valid = {}
    for mark in marks:
        values = np.array([to_number(cell, mark) for cell in column.values]) * PERCENT.get(column.name.unit, 1)
        for code in np.flatnonzero(np.isnan(values)).tolist():
            values[code] = _with_own_unit(column.values[code], mark, column, role)
        valid[mark] = (values >= least) & (values <= most)
        if valid[mark].all():
            readings[mark] = values
    if readings:
        return readings
    likeliest = max(marks, key=lambda mark: valid[mark][column.codes].sum())
    row = int(valid[likeliest][column.codes].argmin())
    found = [to_number(column[row], mark) * PERCENT.get(column.name.unit, 1) for mark in ".,"]
    remedy = RAW_COUNTS if role in ("count", "rate", "probability") and any(value < 0 for value in found) else ""
    if any(least <= value <= most for value in found):
        expected += f" with {likeliest!r} as the decimal mark (see the option decimal)"
    elif role in ("expectation", "parity"):
        expected += " (with a column for its error in place of shots, it may pass 1)"
    raise table.error(row, f"the {role} must be {expected}, got {column[row]!r:.40}{_under(column)}{remedy}")


def _plain_decimals(column: Column) -> Floats | None:
    """The distinct values at once, if all are plain and the point cannot group thousands. Long columns mostly are."""
    cells = column.values
    if not any(math.isnan(to_number(cell, ",")) for cell in cells[:100]):
        return None
    try:
        if not _PLAIN.fullmatch("".join(cells)):
            return None
        return np.fromiter(map(float, cells), float, len(cells)) * PERCENT.get(column.name.unit, 1)
    except (TypeError, ValueError):
        return None


def _under(column: Column) -> str:
    return f" under {column.header!r:.40}" if column.place >= 0 else ""


def _with_own_unit(cell: Any, mark: str, column: Column, role: str) -> float:
    """The value of a cell such as 1 min or 80%, in the unit of its column. A share is a fraction of 1."""
    number, unit = split_quantity(cell)
    units, default = UNITS_OF.get(role, ({}, ""))
    if unit not in units or (role in ("accidentals", "singles") and not column.name.is_rate):
        return math.nan
    return (
        to_number(number, mark)
        * units[unit]
        / (1 if units is PERCENT else units.get(column.name.unit or default, math.nan))
    )
