"""Clean the rows of a spreadsheet: drop totals and remarks, and fill down labels that are written only once."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fasttomo._io.numerals import to_number
from fasttomo._io.tables.body import ambiguous_comment_error
from fasttomo._io.tables.cells import UNCOMPUTED, filled, holds_numbers, is_error, is_total, shown
from fasttomo._io.tables.names import AMOUNTS, SETTINGS
from fasttomo._io.tables.table import Column, Table

_KEYS = (*SETTINGS, "prep", "outcome", "re", "im", "phase")
_NEVER_FILLED = (*AMOUNTS, "wide", "outcome", "quadrature", "accidentals", "singles")


def drop_totals(table: Table) -> None:
    """Drop the rows of totals, and check their sums. They are marked in the first column or in a column of labels."""
    first = table.columns[0]
    keys = [column for role in _KEYS for column in table.roles.get(role, []) if column.place >= 0]
    is_sum = np.zeros(len(table), bool)
    for column in keys:
        is_sum |= column.where(is_total)
    if keys and first not in keys:
        has_no_labels = np.all([column.where(_is_empty) for column in keys], axis=0)
        if has_no_labels.any():
            is_sum |= has_no_labels & first.where(is_total)
    amounts = [column for role in ("count", "wide") for column in table.roles.get(role, [])]
    if keys and amounts and all(column[-1] == "" for column in keys) and len(table) > 2:
        # A last row without labels is a total too, if it is the sum of the others.
        with_last = is_sum.copy()
        with_last[-1] = True
        is_sum[-1] |= all(_adds_up(column, with_last) for column in amounts)
    if is_sum.all():
        raise table.error(0, "expected counts, but there are only totals")
    if is_sum.any():
        is_wrong = not all(_adds_up(column, is_sum) for column in amounts)
        if is_wrong:
            table.notes.append(
                f"A row of totals (the first is row {table.row_numbers[is_sum.argmax()]}) is not the sum of the "
                "rows above it. It was not used; check that no row is missing."
            )
        _skip(table, is_sum, "total", is_checked=bool(amounts))


def _skip(table: Table, is_skipped: NDArray[np.bool_], kind: str, is_checked: bool) -> None:
    columns = [column for column in table.columns if column not in table.roles.get("ignore", [])]
    for row in np.flatnonzero(is_skipped).tolist():
        cells = [column[row] for column in columns if not column.numbers_the_rows]
        table.skip(int(table.row_numbers[row]), kind, not is_checked and holds_numbers(cells))
    table.keep(np.flatnonzero(~is_skipped))


def _adds_up(column: Column, is_sum: Any) -> bool:
    """Whether each total is the sum since the last one, or the sum of all."""
    for mark in ".,":
        values = np.nan_to_num([to_number(value, mark) for value in column.values])[column.codes].clip(-1e100, 1e100)
        terms = values * ~is_sum
        running_sums = np.cumsum(terms)[is_sum]
        totals = values[is_sum]
        choices = running_sums, np.diff(running_sums, prepend=0), terms.sum(), 0
        if np.any([np.isclose(totals, choice, rtol=1e-9) for choice in choices], axis=0).all():
            return True
    return False


def fill_in(table: Table) -> None:
    """Drop the rows that hold no data, fill down, and refuse any cell that is still missing."""
    used = [(role, column) for role, each in table.roles.items() for column in each if role != "ignore"]
    if table.ambiguous_comment and table.headers[0] not in [column.header for role, column in used if role != "by"]:
        raise ambiguous_comment_error(*table.ambiguous_comment)
    essential = [
        column for role, column in used if role in (*_KEYS, *AMOUNTS, "wide", "quadrature") and column.place >= 0
    ]
    is_remark = np.all([column.where(_is_empty) for column in essential], axis=0)
    if is_remark.all():
        raise ValueError("there are no rows under the header")
    if is_remark.any():
        _skip(table, is_remark, "remark", is_checked=False)

    def fill(role: str | None, column: Column) -> Column:
        if role in _NEVER_FILLED or _is_only_key(table, column):
            return column
        return _filled_down(column)

    table.change(fill)
    optional = ["ignore", "timestamp"]
    if "wide" in table:
        optional.append("error")  # whether it is used is known only after `to_long_form`
    for role, columns in table.roles.items():
        if role in optional:
            continue
        for column in columns:
            require_cells(table, "count" if role == "wide" else role, column, may_be_empty=role == "wide")


def require_cells(table: Table, role: str, column: Column, may_be_empty: bool = False) -> None:
    """Refuse an empty cell, a spreadsheet's error, and a formula that was never computed."""
    for code, cell in enumerate(column.values):
        is_missing = cell == "" and not may_be_empty
        if is_missing or (isinstance(cell, str) and cell[:1] in "#=" and is_error(cell)):
            row = column.first_row(code)
            what = f"value of {column.header!r:.40}" if role == "by" else role
            if cell == "":
                cells = shown([each[row] for each in table.columns])
                raise table.error(row, f"the {what} is missing, under {column.header!r:.40} in {cells}")
            if cell == UNCOMPUTED:
                raise table.error(
                    row,
                    f"the {what} is missing: it is a formula that was never computed; "
                    "open the workbook in a spreadsheet program, recalculate it and save it",
                )
            raise table.error(row, f"the {what} {cell!r} is a spreadsheet's error in place of a value")


def _is_empty(cell: Any) -> bool:
    return bool(cell == "")


def _is_only_key(table: Table, column: Column) -> bool:
    """Whether nothing else says what a row measured, so that an empty cell is a label that was forgotten."""
    return [each for role in _KEYS for each in table.roles.get(role, [])] == [column]


def _filled_down(column: Column) -> Column:
    """The column with each value repeated down to the next, if that is how it is written throughout."""
    if len(filled(column.values)) == len(column.values):
        return column
    is_empty = column.where(_is_empty)
    is_repeated = (column.codes[1:] == column.codes[:-1]) & ~is_empty[1:]
    if is_empty[0] or is_repeated.any() or is_empty.mean() < 0.25:
        return column
    last_filled_row = np.maximum.accumulate(np.where(is_empty, 0, np.arange(len(is_empty))))
    return column.take(last_filled_row)
