"""A table's columns of numbers: their ranges, decimal mark and units, and the counts that they give."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from fasttomo._checks import Floats
from fasttomo._data.record import MAX_COUNT, MAX_FREQUENCY, RAW_COUNTS_ADVICE
from fasttomo._io.numerals import to_number
from fasttomo._io.tables.cells import split_quantity
from fasttomo._io.tables.messages import missing_column
from fasttomo._io.tables.names import PERCENT, UNITS_OF
from fasttomo._io.tables.table import Column, Table
from fasttomo._messages import option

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
    """The values of every role that holds numbers, except the timestamp."""
    ranges = dict(_RANGES)
    if "error" in table:
        ranges |= dict.fromkeys(("expectation", "probability", "rate"), _ANY)
    if table.has("value", "rate"):
        ranges["error"] = (0.0, 1e100, "a number that is not negative")
    if "shots" not in table:
        ranges["parity"] = _ANY
    wanted = [(role, column) for role in ranges for column in table.roles.get(role, [])]
    result: Numbers = {}
    for (role, _), values in zip(wanted, _parsed_columns(table, wanted, ranges, decimal), strict=True):
        result.setdefault(role, []).append(values)
    return result


def any_numbers(table: Table, role: str, column: Column, decimal: str | None) -> Floats:
    """The values of one column, which may be any numbers."""
    return _parsed_columns(table, [(role, column)], {role: _ANY}, decimal)[0]


def unit_size(column: Column, role: str) -> float:
    """The size of the column's unit: in seconds, hertz or degrees."""
    units, default = UNITS_OF[role]
    unit = column.name.unit or default
    if unit not in units:
        raise ValueError(
            f"the {role} {column.header!r:.40} has the unknown unit {unit!r:.20}; expected one such as {default}"
        )
    return units[unit]


def _parsed_columns(
    table: Table, wanted: list[tuple[str, Column]], ranges: Mapping[str, tuple[float, float, str]], decimal: str | None
) -> list[Floats]:
    """The values of each wanted column.

    A cell such as 1,234 has two interpretations. The rest of its column decides between them, then the other columns.
    """
    candidates = [_interpretations(table, role, column, ranges[role], decimal or ".,") for role, column in wanted]
    certain_marks = {mark for by_mark in candidates if len(by_mark) == 1 for mark in by_mark}
    result = []
    for (role, column), by_mark in zip(wanted, candidates, strict=True):
        first, *others = by_mark.values()
        second = others[0] if others else first
        differing = np.flatnonzero(first != second).tolist()
        if not differing:
            values = first
        elif len(certain_marks) == 1:
            values = by_mark[min(certain_marks)]
        elif table.comma_separated and "," not in column.values[differing[0]]:
            values = by_mark["."]
        else:
            code = differing[0]
            raise table.error(
                column.first_row(code),
                f"the {role} {column.values[code]!r} may mean {first[code]:.15g} or {second[code]:.15g}; "
                "set the option " + option("decimal") + " to '.' or ','",
            )
        result.append(values[column.codes])
    return result


def _interpretations(
    table: Table, role: str, column: Column, limits: tuple[float, float, str], marks: str
) -> dict[str, Floats]:
    """The column's distinct values, for each decimal mark with which all of them are valid."""
    least, most, expected = limits
    plain = _plain_decimals(column) if "." in marks else None
    if plain is not None and least <= plain.min() and plain.max() <= most:
        return {".": plain}
    by_mark = {}
    valid = {}
    for mark in marks:
        values = np.array([to_number(cell, mark) for cell in column.values]) * PERCENT.get(column.name.unit, 1)
        for code in np.flatnonzero(np.isnan(values)).tolist():
            values[code] = _with_own_unit(column.values[code], mark, column, role)
        valid[mark] = (values >= least) & (values <= most)
        if valid[mark].all():
            by_mark[mark] = values
    if by_mark:
        return by_mark
    likeliest = max(marks, key=lambda mark: valid[mark][column.codes].sum())
    row = int(valid[likeliest][column.codes].argmin())
    found = [to_number(column[row], mark) * PERCENT.get(column.name.unit, 1) for mark in ".,"]
    remedy = RAW_COUNTS_ADVICE if role in ("count", "rate", "probability") and any(value < 0 for value in found) else ""
    if any(least <= value <= most for value in found):
        expected += f" with {likeliest!r} as the decimal mark (see the option " + option("decimal") + ")"
    elif role in ("expectation", "parity"):
        expected += " (it may exceed 1 only with a column of errors in place of shots)"
    raise table.error(row, f"the {role} must be " + expected + f", got {column[row]!r:.40}{_under(column)}" + remedy)


def _plain_decimals(column: Column) -> Floats | None:
    """A fast path for long columns: the distinct values, if all are plain and "." is clearly the decimal mark."""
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
    """The value of a cell such as 1 min or 80%, in the unit of its column. A percentage becomes a fraction."""
    number, unit = split_quantity(cell)
    units, default = UNITS_OF.get(role, ({}, ""))
    if unit not in units or (role in ("accidentals", "singles") and not column.name.is_rate):
        return math.nan
    column_unit = 1 if units is PERCENT else units.get(column.name.unit or default, math.nan)
    return to_number(number, mark) * units[unit] / column_unit


def counts_of(table: Table, numbers: Numbers) -> Floats:
    """The count of each row: as given, or rate × exposure, or probability × shots, or 1 if each row is one shot."""
    if "rate" in numbers:
        if "exposure" not in numbers:
            raise missing_column(table, "exposure", ", without which a rate has no error bar")
        per_second = unit_size(table.roles["rate"][0], "rate")
        return _product(table, numbers["rate"][0], per_second * seconds_of(table, numbers))
    if "probability" in numbers:
        if "shots" not in numbers:
            raise missing_column(table, "shots", " or the error, without which a probability has no error bar")
        return _product(table, numbers["probability"][0], numbers["shots"][0])
    counts = numbers["count"][0] if "count" in numbers else np.ones(len(table))
    fractional = np.flatnonzero(counts % 1)
    if len(fractional) and counts.max() <= MAX_FREQUENCY:  # check now, since pooling the rows would hide it
        if "shots" in numbers:
            return _product(table, counts, numbers["shots"][0])
        raise table.error(
            fractional[0],
            f"the counts look like frequencies ({counts[fractional[0]]:g}, and none is much above 1); "
            "the error bars need the counts themselves, so multiply by the number of shots, or add a column of shots",
        )
    return counts


def seconds_of(table: Table, numbers: Numbers) -> Floats:
    """The exposure of each row in seconds: the product of its columns."""
    scales = [unit_size(column, "exposure") for column in table.roles["exposure"]]
    return np.asarray(np.prod(numbers["exposure"], axis=0) * np.prod(scales))


def _product(table: Table, values: Floats, factors: Floats) -> Floats:
    """values × factors, as whole numbers if the digits to which the values were printed allow that."""
    counts = values * factors
    if counts.max() > MAX_COUNT:
        raise table.error(int(counts.argmax()), f"the count must be at most 1e15, got {counts.max():g}")
    rounding_error = 0.51 * last_digit(values) * factors + 1e-6
    is_whole = np.abs(counts - np.rint(counts)) <= rounding_error
    return np.rint(counts) if is_whole.all() else counts


def last_digit(values: Floats) -> float:
    """The size of the last digit to which the values were printed."""
    for decimals in range(8):
        if np.allclose(values, values.round(decimals), rtol=1e-12, atol=0):
            return 10.0**-decimals
    return 10.0**-8
