"""Values rounded to their error bars, as plain text and as HTML."""

import html
import itertools
import math
import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from fasttomo._checks import Complexes, Floats
from fasttomo._data.record import Record
from fasttomo._data.summary import is_photonic
from fasttomo._messages import facts_text, headed, wrapped
from fasttomo._operators.basis import Basis

Rows = Sequence[Sequence[str]]

_SPEC = re.compile(r"(?P<align>.?[<>^])?(?P<sign>[-+ ]?)(?P<width>[1-9]\d*)?(?P<kind>[fFgGeE%s]?)", re.DOTALL)


def decimals_for(error: float) -> int:
    """The decimal places that show two digits of an error bar."""
    if not 1e-13 < error < math.inf:
        return 6
    return min(max(1 - math.floor(math.log10(error)), 0), 12)


def with_decimals(value: float, places: int) -> str:
    """A value with so many decimal places. One that rounds to zero has no sign."""
    return f"{round(value, places) + 0.0:.{places}f}"


def with_error(value: float, error: float) -> str:
    """A value rounded to its error bar.

    >>> with_error(0.960358, 0.002861)
    '0.9604 ± 0.0029'
    """
    places = decimals_for(error)
    return f"{with_decimals(value, places)} ± {error:.{places}f}"


def formatted(value: float, error: float, spec: str) -> str:
    """`with_error` under a format specification. One with a precision, or the like, applies to both numbers as it is.

    >>> [formatted(0.960358, 0.002861, spec) for spec in (">17", "%", "e", ".2f")]
    ['  0.9604 ± 0.0029', '96.04% ± 0.29%', '(9.604 ± 0.029)e-01', '0.96 ± 0.00']
    """
    parts = _SPEC.fullmatch(spec)
    if parts is None:
        return f"{value:{spec}} ± {error:{spec}}"
    kind = parts["kind"]
    largest = max(abs(value), error)
    exponent = 0
    if kind == "%":
        exponent = -2
    elif kind in ("e", "E") and largest:
        exponent = math.floor(math.log10(largest))
    text = with_error(value / 10.0**exponent, error / 10.0**exponent)
    if not text.startswith("-"):
        text = parts["sign"].strip("-") + text
    if kind == "%":
        text = text.replace(" ±", "% ±") + "%"
    elif kind in ("e", "E"):
        text = f"({text}){kind}{exponent:+03d}"
    return format(text, (parts["align"] or ">") + (parts["width"] or ""))


def ket_labels(basis: Basis, record: Record | None = None) -> list[str]:
    """A name for each row of a density matrix: 00, 01, 10, 11 for two qubits, or HH, HV, VH, VV for photons."""
    if is_photonic(record):
        return ["".join(letters) for letters in itertools.product("HV", repeat=len(basis.sites))]
    separator = "" if max(basis.sites) <= 10 else ","
    return [separator.join(map(str, levels)) for levels in itertools.product(*map(range, basis.sites))]


def matrix_rows(matrix: Complexes | Floats, error: float, labels: Sequence[str]) -> Rows:
    """A square matrix rounded to one error bar, with labels above and to the left. Imaginary zeros are left out."""
    places = decimals_for(error)
    rounded = np.round(matrix, places) + 0j
    is_complex = rounded.imag.any()

    def cell(entry: complex) -> str:
        return f"{entry.real:.{places}f}{entry.imag:+.{places}f}i" if is_complex else f"{entry.real:.{places}f}"

    rows = [[label, *map(cell, row)] for label, row in zip(labels, rounded, strict=True)]
    return [["", *labels], *rows]


def text_table(rows: Rows) -> str:
    """Rows in columns that are aligned to the right.

    >>> print(text_table(matrix_rows(np.array([[0.75, -0.1j], [0.1j, 0.25]]), 0.1, "01")))
                0           1
    0  0.75+0.00i  0.00-0.10i
    1  0.00+0.10i  0.25+0.00i
    """
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)


def html_table(rows: Iterable[Iterable[Any]]) -> str:
    """Rows as a table. Every cell stays text."""
    cells = ("".join(f"<td>{html.escape(str(cell))}</td>" for cell in row) for row in rows)
    return "<table>" + "".join(f"<tr>{row}</tr>" for row in cells) + "</table>"


def text_report(title: str, facts: Rows, matrix: Rows, warnings: Sequence[str]) -> str:
    """A title, then named values, a matrix (which may be empty) and warnings."""
    lines = [facts_text(title, facts)]
    if matrix:
        lines.append(textwrap.indent(text_table(matrix), "    "))
    return "\n".join([*lines, *(wrapped(headed(warning)) for warning in warnings)])


def html_report(title: str, facts: Rows, matrix: Rows, warnings: Sequence[str]) -> str:
    """`text_report` for a notebook."""
    tables = "".join(html_table(rows) for rows in (facts, matrix) if rows)
    notes = "".join(f"<p>{html.escape(headed(warning))}</p>" for warning in warnings)
    return f"<div><b>{html.escape(title)}</b>{tables}{notes}</div>"
