"""What the user is told about a table: the role of each column, what was guessed or not used, and what is missing."""

from collections.abc import Mapping, Sequence

from fasttomo._data.record import Fact
from fasttomo._io.numerals import to_number
from fasttomo._io.tables.cells import is_label, is_number, quoted_list, shown
from fasttomo._io.tables.names import (
    AMOUNTS,
    CONSTANTS,
    DISPLACED,
    HOMODYNE,
    LABELS,
    name_of,
    outcome_named,
    unknown_words,
)
from fasttomo._io.tables.table import Column, Table
from fasttomo._messages import joined, message_of, option

_MAX_LISTED_ROWS = 12  # how many row numbers a message lists
_SAME_MEANING = {  # for each role, the other roles whose headers also suit it
    "basis": ("observable", "pulse"),
    "observable": ("basis", "pulse"),
    "projector": ("basis",),
    "prep": ("prep_pulse",),
    "shots": ("count",),  # the header N may mean either
}
_NOT_DATA = {"ignore": "ignored", "by": "identifies the experiment", "row": "row number"}
_LAYOUTS = {
    "parity": "one row for each displaced parity",
    "quadrature": "one row for each homodyne sample",
    "observable": "one row for each expectation value",
    "outcome": "one row for each outcome",
    "projector": "one row for each projector",
}
_TRANSPOSE = "transpose the table, so that each setting has a row"
_MISSING = {
    "setting": "what was measured (projector, basis, pulse, observable, polarizer, or qwp and hwp; "
    "for an oscillator re and im, or phase)",
    "re": "the displacement's real part (re)",
    "im": "the displacement's imaginary part (im)",
    "count": "the count (or a rate with its exposure, or a probability with its shots)",
    "timestamp": "the time, such as a column named timestamp",
}


def _uses(table: Table) -> list[tuple[Column, str]]:
    """Each column or constant that has a role, with that role."""
    uses = [(column, role) for role, columns in table.roles.items() for column in columns if column.header]
    amount = next((role for role in AMOUNTS if role in table), "")
    return uses + [(column, f"{amount} of {outcome}") for outcome, column in table.outcome_columns.items()]


def facts_of(table: Table) -> list[Fact]:
    """The layout, each column's role and the skipped rows, for `Data.summary`."""
    facts = [("layout", _layout(table))]
    facts += [("columns", text) for text in _column_roles(table)]
    facts += [("skipped rows", f"{_row_list(rows)} ({kind})") for kind, rows in table.skipped.items()]
    return facts


def _layout(table: Table) -> str:
    if table.outcome_columns:
        return "a grid of projectors" if table.is_grid else "one column for each outcome"
    if table.are_shots and not table.is_oscillator:
        return "one row for each shot"
    return next((text for role, text in _LAYOUTS.items() if role in table), _LAYOUTS["projector"])


def _column_roles(table: Table) -> list[str]:
    """The constants and then the columns, each with its role in words."""
    unused = [(column, "not used") for column in table.unassigned]
    texts = []
    for column, role in sorted(_uses(table) + unused, key=lambda use: use[0].place):
        role = _NOT_DATA.get(role, role)
        if role in table.pulses:
            role = "prep_pulse" if role == "prep" else "pulse"
        is_constant = column.place < 0
        texts.append(f"{role} = {column.header}" if is_constant else f"{column.header!r}: {role}")
    return texts


def caveats_of(table: Table) -> list[str]:
    """Sentences about guessed roles, and about words and rows that were not used. All parts of a table share them."""
    guessed: dict[str, list[str]] = {}
    caveats = []
    for column, role in _uses(table):
        if role in _NOT_DATA:
            continue
        if _is_guess(table, column, role):
            guessed.setdefault(role, []).append(column.header)
        elif role in ("value", "error") and table.has("value", "rate"):
            continue  # a signal and its error may have any unit, if it is the same
        elif column.place not in table.stated_roles:
            words = unknown_words(column.name, role)
            if words:
                caveats.append(f"In the header {column.header!r:.60}, {words!r:.40} was not understood.")
    caveats += [f"{_columns_were(headers)} taken as the {role}, which is a guess." for role, headers in guessed.items()]
    if caveats and not table.is_calibration:
        caveats.append("To confirm or change a role, use the option " + option("columns") + ".")
    rows = sorted(table.unused_rows)
    if len(rows) == 1:
        caveats.append(f"Row {rows[0]} holds numbers, but was not used; delete it if it does not matter.")
    elif rows:
        caveats.append(f"Rows {_numbers(rows)} hold numbers, but were not used; delete them if they do not matter.")
    return caveats + table.caveats


def _columns_were(headers: Sequence[str]) -> str:
    names = ", ".join(f"{header!r:.80}" for header in headers)
    return f"The column {names} was" if len(headers) == 1 else f"The columns {names} were"


def _is_guess(table: Table, column: Column, role: str) -> bool:
    if column.place < 0 or column.name.is_blank or column in table.outcome_columns.values():
        return False
    if role == "value" and column.name.is_signal:
        return False
    if role in LABELS and column.name.is_generic and column.place not in table.stated_roles:
        n_columns = sum(each.place >= 0 for each in table.roles[role])
        return column.name.qubit is None and n_columns > 1
    named_role = table.stated_roles.get(column.place, column.name.role)
    return named_role != role and named_role not in _SAME_MEANING.get(role, ())


def with_column_roles(table: Table, error: ValueError) -> ValueError:
    """Add the role of each column to an error, if a wrong or missing role may be its cause."""
    are_roles_clear = not table.unassigned and all(
        len(each) == 1 and each[0].name.role for each in table.roles.values()
    )
    if are_roles_clear or isinstance(error, ColumnError):
        return error
    roles = ", ".join(_column_roles(table))
    return ValueError(message_of(error) + f". The columns were taken as {roles:.1000}")


def may_matter(table: Table, column: Column) -> bool:
    """Whether to warn about an unused column. A constant one matters only as a background, a scale or an outcome."""
    if len(column.values) > 1 or (table.is_oscillator and column.name.is_calibration):
        return True
    is_wide = bool(table.outcome_columns)
    is_additive = column.name.is_background or (is_wide and outcome_named(column.header) is not None)
    return is_additive and any(to_number(column.values[0], mark) > 0 for mark in ".,")


def unused_sentences(table: Table, unused: Sequence[Column]) -> list[str]:
    """The sentences of the warning about unused columns that may matter."""
    headers = [column.header for column in sorted(unused, key=lambda column: column.place)]
    if not headers:
        return []
    sentences = [f"{_columns_were(headers)} not used."]
    for role in AMOUNTS:
        if role in table and table.roles[role][0].name.rank and role not in table.stated:
            sentences.append(f"The {role} is from {table.roles[role][0].header!r:.40}.")
    if table.are_shots:
        sentences.append("Each row was taken as one shot.")
    if table.has("basis", "observable") and any(column.name.is_background for column in unused):
        sentences.append("Accidentals are modelled only if the settings are given as projectors or as angles.")
    if table.is_calibration:
        return [*sentences, "Remove any column that does not matter from the file."]
    ignore = columns_option({"ignore": headers})
    advice = (
        "If a column matters, say what it holds with the option "
        + option("columns")
        + "; if none does, set "
        + ignore
        + "."
    )
    return [*sentences, advice]


def _numbers(rows: Sequence[int]) -> str:
    more = f" and {len(rows) - _MAX_LISTED_ROWS:,} more" if len(rows) > _MAX_LISTED_ROWS else ""
    return ", ".join(map(str, rows[:_MAX_LISTED_ROWS])) + more


def _row_list(rows: Sequence[int]) -> str:
    return f"row {rows[0]}" if len(rows) == 1 else f"rows {_numbers(rows)}"


class ColumnError(ValueError):
    """An error that already describes the table's columns, so that their roles need not be added to it."""


def missing_column(table: Table, role: str, reason: str = "") -> ColumnError:
    """The error for a table that lacks a role. It suggests no column, since a sole candidate would have been used."""
    missing = _MISSING.get(role, f"the {role}") + reason
    if role not in ("count", *DISPLACED, *HOMODYNE) and not table.has(*AMOUNTS, "wide", "outcome"):
        missing += ", nor for the count"
    columns = f"The columns are {quoted_list(table.headers)}"
    found = "; ".join(
        f"{name} in {quoted_list(column.header for column in each)}"
        for name, each in table.roles.items()
        if each[0].header
    )
    if found:
        columns += f" ({found:.300})"
    sentences = [f"found no column for {missing}", columns]
    if all(column.name.is_blank for column in table.columns):
        first = shown([column[0] for column in table.columns])
        sentences.append(f"No header was recognised above row {table.row_numbers[0]}, which has {first}")
        sentences.append("For an array without labels, use Data.from_array")
    if 2 * sum(map(is_label, table.headers)) > len(table.headers):
        sentences.append(f"If the settings run across the top, {_TRANSPOSE}")
    example = columns_option({"projector" if role == "setting" else role: ["NAME"]})
    sentences.append("Add what is missing, or say which column has it, as in " + example)
    if role == "setting" and len(table.headers) == 2 and all(column.mostly(is_number) for column in table.columns):
        sentences.append("For homodyne samples, use " + columns_option({"phase": ["NAME"], "quadrature": ["NAME"]}))
    if role in CONSTANTS:
        sentences.append("If it is the same in every row, give the number in place of NAME")
    return ColumnError(joined(". ", sentences))


def refuse_transposed(table: Table) -> None:
    """Refuse a table whose first column holds what should be its header."""
    first = table.columns[0]
    names = [cell for cell in first.values[:10] if name_of(cell).role in AMOUNTS and not name_of(cell).rank]
    if names and len(table) <= 10 and len(table.headers) > len(table):
        raise ColumnError(f"the first column has {names[0]!r} in it, which is a header; {_TRANSPOSE}")


def columns_option(roles: Mapping[str, Sequence[str]]) -> str:
    """How a message names the option `columns` with these roles."""
    value = {role: headers[0] if len(headers) == 1 else list(headers) for role, headers in roles.items()}
    return option("columns", value)
