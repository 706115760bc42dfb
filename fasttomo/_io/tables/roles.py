"""Each column's role: from the option `columns`, from a known header, or from being the only candidate."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fasttomo._io.numerals import to_number
from fasttomo._io.tables.cells import (
    is_axes,
    is_label,
    is_number,
    is_outcome,
    is_quantity,
    is_state,
    qubits_in,
    quoted_list,
)
from fasttomo._io.tables.headers import normalised_header
from fasttomo._io.tables.messages import missing_column, refuse_transposed
from fasttomo._io.tables.names import AMOUNTS, ANGLES, CONSTANTS, LABELS, PER_QUBIT, PULSES, ROLES, SETTINGS, Name
from fasttomo._io.tables.oscillators import find_oscillator_roles, oscillator_roles
from fasttomo._io.tables.table import Column, Table, combined, in_order
from fasttomo._io.tables.wide import outcome_columns, read_corner
from fasttomo._messages import option

# If the user states one role of a group, the others are not detected.
_ALTERNATIVES = (AMOUNTS, ("shots", "error"), ("prep", "prep_pulse"))
# The names of these roles have other meanings too, so the values must confirm them.
_AMBIGUOUS = (*ANGLES, *PULSES, "rate", "probability", "singles", "window", "error")


def find_roles(table: Table, stated: Mapping[str, Sequence[str | float]]) -> None:
    """Fill in `table.roles`, or refuse the table. A wide table has its columns of outcomes under "wide"."""
    if not stated:
        refuse_transposed(table)
    read_corner(table)
    for role, headers in stated.items():
        columns = [_stated_column(table, role, header) for header in headers]
        table.assign(role, columns)
        table.stated.add(role)
        table.stated_roles |= {column.place: role for column in columns}
    of_oscillator = oscillator_roles(table)
    for role in ROLES:
        has_stated_alternative = any(role in group and table.stated & set(group) for group in _ALTERNATIVES)
        if role not in table and not has_stated_alternative:
            table.assign(role, _named(table, role))
    if of_oscillator:
        find_oscillator_roles(table, of_oscillator)
        return
    _choose_setting(table)
    _convert_pulses(table)
    _choose_result(table)
    if not table.has(*SETTINGS, "wide"):
        raise missing_column(table, "setting")
    if "basis" in table and not table.has("outcome", "wide"):
        raise missing_column(table, "outcome")


def _stated_column(table: Table, role: str, header: str | float) -> Column:
    """The column with this header. Failing an exact match, case and units are ignored. A number is a constant."""
    if not isinstance(header, str) and role in CONSTANTS and not _is_header(table, str(header)):
        return Column(f"{header:g}", Name(role), [header], np.zeros(len(table), np.intp))
    header = str(header)
    found = [column for column in table.unassigned if column.header == header]
    if not found:
        found = [column for column in table.unassigned if _matches_loosely(header, column.header)]
    if len(found) == 1:
        return found[0]
    if not found and header in table.headers:
        raise ValueError(f"the column {header!r:.60} is given two roles; expected one")
    subject = "several columns are" if found else "no column is"
    raise ValueError(f"{subject} named {header!r:.60}; the columns are {quoted_list(table.headers)}")


def _matches_loosely(given: str, header: str) -> bool:
    without_unit = re.sub(r"\s*[(\[].*", "", header)
    return normalised_header(given) in (normalised_header(header), normalised_header(without_unit))


def _is_header(table: Table, number: str) -> bool:
    """Whether a number is one of a DataFrame's headers. One such as 1 or 100 is an outcome, unless all are numbers."""
    return number in table.headers and (not is_outcome(number) or all(map(is_number, table.headers)))


def _named(table: Table, role: str) -> list[Column]:
    """The columns with the role's own name, or else with a synonym if their values suit the role."""
    named = [column for column in table.unassigned if column.name.role == role]
    named = [column for column in named if _is_unambiguous(column) or _suits(column, role)]
    if role == "prep" and all(column.name.rank and len(column.values) == 1 for column in named):
        return []  # with only one input, the table describes a state and not a process
    best_rank = min((column.name.rank for column in named), default=0)
    best = [column for column in named if column.name.rank == best_rank]
    sure = next(filter(_is_unambiguous, best), None)
    if sure and role in LABELS:  # the other qubits' labels must be of the same kind
        best = [column for column in best if _kind(column) == _kind(sure)]
    if role in PER_QUBIT:
        return _label_columns(best) if role in LABELS else in_order(best)
    if len(best) > 1 and _is_unambiguous(best[0]):
        raise ValueError(
            f"the header has {len(best)} columns named {role}; keep one, or give them different headers and "
            "name one with the option " + option("columns")
        )
    if role == "count":
        best = [column for column in best if column.name.is_coincidences] or best
    return best if len(best) == 1 else []


def _is_unambiguous(column: Column) -> bool:
    return column.name.rank == 0 and column.name.qubit is None and column.name.role not in _AMBIGUOUS


def _suits(column: Column, role: str) -> bool:
    if role in PULSES:  # under a word such as rotation, X and Y alone may as well be the measured axes
        has_angles = column.where(lambda cell: is_axes(cell) and re.search(r"\d|(?i:pi)|π", cell)).any()
        return column.mostly(is_axes) and bool(has_angles or column.name.rank == 0)
    if role in LABELS:
        return column.mostly(lambda cell: is_axes(cell) or is_state(cell) or is_outcome(cell) or _is_digit(cell))
    return role == "timestamp" or column.mostly(is_quantity)


def _is_digit(cell: Any) -> bool:
    return str(cell) in ("2", "3", "f")


def _kind(column: Column) -> tuple[bool, bool]:
    return column.mostly(is_axes), column.mostly(is_number)


def _choose_setting(table: Table) -> None:
    """Keep one kind of setting. The user's choice is preferred to the headers, and labels are preferred to angles."""
    roles = ("basis", "projector", "outcome")
    are_all_named = all(role in table and table.roles[role][0].name.rank == 0 for role in roles)
    if are_all_named and not table.stated & set(SETTINGS):
        raise ValueError("the header has the columns of two tables, basis and projector; keep one set")
    labels = [column for column in table.unassigned if column.name.role not in ("prep", "prep_pulse")]
    states = [column for column in labels if column.mostly(is_state) and column.where(is_label).any()]
    axes = _label_columns([column for column in labels if column.mostly(is_axes) and column not in states])
    states = _label_columns(states)
    kinds = [("basis",), ("projector",)] if "outcome" in table else [("projector",), ("basis",)]
    if "expectation" in table and "count" not in table:
        kinds.insert(0, ("observable",))
    else:
        kinds.append(("observable",))
    kinds.append(("pulse",))
    present = [kind for kind in (*kinds, ANGLES) if table.stated & set(kind)]
    present = present or [kind for kind in kinds if table.has(*kind)]
    if not present and table.has(*ANGLES) and not _labels_match_angles(table, states):
        present = [ANGLES]
    others = [role for role in SETTINGS if not present or role not in present[0]]
    table.unassign(*others, reason="a table has one kind of setting")
    if present:
        return
    if not axes and not states and "outcome" in table and table.roles["outcome"][0].mostly(is_label):
        table.rename("outcome", "projector")
    else:
        table.assign("basis" if axes or "outcome" in table else "projector", axes or states)


def _convert_pulses(table: Table) -> None:
    """Treat columns of pulses as the bases or preparations that they produce."""
    if "prep" in table:
        table.unassign("prep_pulse", reason="the table has the prepared states too")
    for role, meaning in PULSES.items():
        if role in table:
            table.rename(role, meaning)
            table.pulses.add(meaning)


def _labels_match_angles(table: Table, states: list[Column]) -> bool:
    """Whether the labels map one to one onto the angles. Then the labels are used, since a mount's zero may be off."""
    if not states:
        return False
    rows = np.flatnonzero(states[0].where(lambda cell: cell != ""))
    labels = combined(*(column.codes[rows] for column in states))
    angles = combined(*(column.codes[rows] for role in ANGLES for column in table.roles.get(role, [])))
    return bool(labels.max() == angles.max() == combined(labels, angles).max())


def _choose_result(table: Table) -> None:
    """Keep one kind of result: a column for each outcome, expectations, or one column of counts or the like."""
    settings = [column for role in ("basis", "observable") for column in table.roles.get(role, [])]
    is_pauli = any(column.mostly(is_axes) for column in settings)
    if _find_wide(table, is_pauli):
        _take_n_for_shots(table)
    elif is_pauli and "expectation" in table and ("observable" in table or not table.has("outcome", "count")):
        table.rename("basis", "observable")
        table.unassign("count", "rate", "probability", reason="a table of observables holds expectations")
        _take_n_for_shots(table)
        return
    elif "observable" in table and "outcome" not in table:
        if "expectation" in table:
            return  # the labels are invalid, which is reported when they are parsed
        raise missing_column(table, "expectation")
    else:
        _find_outcome(table, is_pauli)
        _find_amount(table)
    table.rename("observable", "basis")
    table.unassign("expectation", reason="the table has no observables")


def _find_wide(table: Table, is_pauli: bool) -> bool:
    stated = [column for role in AMOUNTS if role in table.stated for column in table.roles[role]]
    if len(stated) > 1:
        table.assign("wide", stated)
    elif not stated and not table.has("outcome", "expectation") and (is_pauli or "count" not in table):
        table.assign("wide", outcome_columns(table, is_pauli))
        if "wide" in table:
            table.unassign(*AMOUNTS)
    return "wide" in table


def _find_outcome(table: Table, is_pauli: bool) -> None:
    if "outcome" in table or "basis" not in table:
        return
    # If the bases are kets, only T and R are outcomes: other letters belong to another photon, and digits are unclear.
    test = is_outcome if is_pauli else _is_port
    found = [column for column in table.unassigned if column.mostly(test)]
    qubits = sum(qubits_in(column[0]) for column in table.roles["basis"])
    varied = [column for column in found if len(column.values) > 1]
    table.assign("outcome", _label_columns(found if varied and len(found) == qubits else varied))
    if "outcome" not in table and table.roles["basis"][0].mostly(is_state):
        table.rename("basis", "projector")


def _is_port(cell: Any) -> bool:
    return set(str(cell).upper()) <= set("TR")


def _find_amount(table: Table) -> None:
    """Keep one column of counts, rates, probabilities or values. If no header names one, take the only candidate."""
    if "count" in table and "probability" in table and "count" not in table.stated:
        count = table.roles["count"][0]
        probability = table.roles["probability"][0]
        if normalised_header(count.header) == "n" and len(count.values) < len(probability.values):
            table.unassign("count")
            _take_n_for_shots(table)
    present = [role for role in ("count", "rate", "probability", "value") if role in table]
    table.unassign(*present[1:], reason="a table takes only one of count, rate, probability and value")
    if present or not table.has(*SETTINGS) or _is_row_per_shot(table):
        return
    table.unassign(*{"shots", "expectation"} - table.stated)
    numbers = [column for column in table.unassigned if column.mostly(is_number) and not column.name.is_error]
    candidates = [column for column in numbers if not column.numbers_the_rows and column.varies]
    if not candidates and "singles" not in table.stated:  # with one detector, its singles are the counts
        candidates = [column for column in table.roles.get("singles", []) if column.name.rank > 1 and column.varies]
    are_counts = len(candidates) == 1 and _may_be_counts(candidates[0])
    if "error" in table and not table.has("basis", "observable"):
        signals = [column for column in numbers if column.name.is_signal]
        is_signal = are_counts and candidates[0] in signals and not _are_whole(table, candidates[0])
        if is_signal or not are_counts or "error" in table.stated:
            _take_signal(table, signals or candidates)
            return
    if not are_counts:
        raise missing_column(table, "count")
    table.assign("count", candidates)


def _take_signal(table: Table, candidates: list[Column]) -> None:
    if len(candidates) != 1:
        raise missing_column(table, "count", ", or for the value that the error belongs to")
    table.assign("value", candidates)


def _are_whole(table: Table, column: Column) -> bool:
    """Whether all the column's numbers could be counts."""
    cells = [cell for cell in column.values if is_number(cell)]
    marks = "." if table.comma_separated else ".,"
    candidates = (np.array([to_number(cell, mark) for cell in cells]) for mark in marks)
    return any(((values >= 0) & (values == np.floor(values))).all() for values in candidates)


def _may_be_counts(column: Column) -> bool:
    """Whether the column holds whole numbers, with no unit and no other role's name."""
    name = column.name
    is_named = name.unit or (name.role not in (None, "count", "shots", "expectation") and name.rank < 2)
    return not is_named and column.mostly(lambda cell: any(to_number(cell, mark) % 1 == 0 for mark in ".,"))


def _take_n_for_shots(table: Table) -> None:
    if "shots" not in table and "error" not in table.stated:
        table.assign("shots", [column for column in table.unassigned if normalised_header(column.header) == "n"][:1])


def _is_row_per_shot(table: Table) -> bool:
    """Whether each row is one shot: rows repeat often and unevenly, or they repeat and no column could be a count."""
    if "outcome" not in table:
        return False
    labels = [column for role in (*SETTINGS, "prep", "outcome") for column in table.roles.get(role, [])]
    repeats = np.bincount(combined(*(column.codes for column in labels)))
    others = [column for column in table.unassigned + table.roles.get("shots", []) if column.mostly(is_number)]
    is_random = repeats.mean() >= 3 and repeats.max() > np.median(repeats)
    return bool(is_random or (repeats.max() > 1 and all(column.counts_up for column in others)))


def _label_columns(columns: list[Column]) -> list[Column]:
    """The columns that make up one label: the only one that names several qubits, or else all of them."""
    whole = [column for column in columns if not column.mostly(lambda cell: qubits_in(cell) == 1)]
    if len(whole) == 1 or len(columns) == 1:
        return whole or columns
    return in_order(columns) if not whole or all(column.name.qubit is not None for column in columns) else []
