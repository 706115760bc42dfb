"""A table's columns of numbers: their ranges, and their decimal mark."""

from collections.abc import Sequence

import numpy as np

from fasttomo._checks import Floats
from fasttomo._data.record import MAX_COUNT
from fasttomo._io.numerals import to_number
from fasttomo._io.tables.table import Table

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
