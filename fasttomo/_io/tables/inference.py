"""The roles that names leave open or give twice, settled by the values: what was measured, and what came of it."""

import re
from typing import Any

import numpy as np

from fasttomo._io.numerals import to_number
from fasttomo._io.tables.cells import is_number
from fasttomo._io.tables.headers import folded
from fasttomo._io.tables.names import AMOUNTS, ANGLES, SETTINGS
from fasttomo._io.tables.refusals import refusal
from fasttomo._io.tables.spellings import is_axes, is_label, is_outcome, is_state, letters, state_letters, undamaged
from fasttomo._io.tables.table import Column, Table, combined
from fasttomo._io.tables.wide import outcome_columns


def settle_setting(table: Table) -> None:
    """Leave one kind of setting. What is stated comes before what is named, and labels come before angles."""
    roles = ("basis", "projector", "outcome")
    if not table.stated & set(SETTINGS) and all(
        role in table and table.roles[role][0].name.rank == 0 for role in roles
    ):
        raise ValueError("the header has the columns of two tables, basis and projector; keep one set")
    axes = one_a_qubit([column for column in table.spare if column.mostly(is_axes)])
    states = [each for each in table.spare if each.mostly(is_state) and each.where(is_label).any()]
    states = one_a_qubit([column for column in states if column.name.role != "prep"])
    kinds = [("basis",), ("projector",)] if "outcome" in table else [("projector",), ("basis",)]
    kinds.insert(0 if "expectation" in table and "count" not in table else 2, ("observable",))
    present = [kind for kind in (*kinds, ANGLES) if table.stated & set(kind)]
    present = present or [kind for kind in kinds if table.has(*kind)]
    if not present and table.has(*ANGLES) and not _name_the_angles(table, states):
        present = [ANGLES]
    table.release(
        *(role for role in SETTINGS if not present or role not in present[0]), reason="a table has one kind of setting"
    )
    if present:
        return
    if not axes and not states and "outcome" in table and table.roles["outcome"][0].mostly(is_label):
        table.rename("outcome", "projector")
    else:
        table.assign("basis" if axes or "outcome" in table else "projector", axes or states)


def _name_the_angles(table: Table, states: list[Column]) -> bool:
    """Whether the labels go one to one with the angles. They then count, since a mount may have any zero."""
    if not states:
        return False
    labels = combined(*(column.codes for column in states))
    angles = combined(*(column.codes for role in ANGLES for column in table.roles.get(role, [])))
    return bool(labels.max() == angles.max() == combined(labels, angles).max())


def settle_result(table: Table) -> None:
    """Leave one kind of result: a column for each outcome, expectations, or one count, rate or probability a row."""
    is_pauli = any(column.mostly(is_axes) for role in ("basis", "observable") for column in table.roles.get(role, []))
    if _find_wide(table, is_pauli):
        _take_n_for_shots(table)
    elif is_pauli and "expectation" in table and ("observable" in table or not table.has("outcome", "count")):
        table.rename("basis", "observable")
        table.release("count", "rate", "probability", reason="a table of observables holds expectations")
        _take_n_for_shots(table)
        return
    elif "observable" in table and "outcome" not in table:
        if "expectation" in table:
            return  # its labels are at fault, which their reader will say
        raise refusal(table, "the expectation", "expectation")
    else:
        _find_outcome(table, is_pauli)
        _find_amount(table)
    table.rename("observable", "basis")
    table.release("expectation", "error", reason="the table has no observables")


def _find_wide(table: Table, is_pauli: bool) -> bool:
    stated = [column for role in AMOUNTS if role in table.stated for column in table.roles[role]]
    if len(stated) > 1:
        table.assign("wide", stated)
    elif not stated and not table.has("outcome", "expectation") and (is_pauli or "count" not in table):
        table.assign("wide", outcome_columns(table))
        table.release(*AMOUNTS * ("wide" in table))
    return "wide" in table


def _find_outcome(table: Table, is_pauli: bool) -> None:
    if "outcome" in table or "basis" not in table:
        return
    # Beside kets, other letters are those of a further photon, and digits may be anything.
    test = is_outcome if is_pauli else lambda cell: set(str(cell).upper()) <= set("TR")
    found = [column for column in table.spare if column.mostly(test)]
    qubits = sum(len(letters(str(column[0]))) for column in table.roles["basis"])
    varied = [column for column in found if len(column.values) > 1]
    table.assign("outcome", one_a_qubit(found if varied and len(found) == qubits else varied))
    if "outcome" not in table and table.roles["basis"][0].mostly(is_state):
        table.rename("basis", "projector")


def _find_amount(table: Table) -> None:
    if "count" in table and "probability" in table:
        count, probability = table.roles["count"][0], table.roles["probability"][0]
        if folded(count.header) == "n" and len(count.values) < len(probability.values):
            table.release("count")
            _take_n_for_shots(table)
    present = [role for role in ("count", "rate", "probability") if role in table]
    table.release(*present[1:], reason="one of count, rate and probability is enough")
    if present or not table.has(*SETTINGS) or _is_row_per_shot(table):
        return
    table.release(*{"shots", "expectation"} - table.stated)
    varied = [each for each in table.spare if each.mostly(is_number) and not is_index(each) and _varies(each)]
    if len(varied) != 1 or not may_be_counts(varied[0]):
        raise refusal(table, "the count (or a rate with its exposure, or a probability with its shots)", "count")
    table.assign("count", varied)


def _take_n_for_shots(table: Table) -> None:
    if "shots" not in table and "error" not in table.stated:
        table.assign("shots", [column for column in table.spare if folded(column.header) == "n"][:1])


def _is_row_per_shot(table: Table) -> bool:
    """Whether rows repeat as shots do: often and by chance, or at all if there is nothing else to count."""
    if "outcome" not in table:
        return False
    labels = [column for role in (*SETTINGS, "prep", "outcome") for column in table.roles.get(role, [])]
    repeats = np.bincount(combined(*(column.codes for column in labels)))
    others = [column for column in table.spare + table.roles.get("shots", []) if column.mostly(is_number)]
    is_by_chance = repeats.mean() >= 3 and repeats.max() > np.median(repeats)
    return bool(is_by_chance or (repeats.max() > 1 and all(map(is_index, others))))


def in_order(columns: list[Column]) -> list[Column]:
    """The columns in the order of the qubits that their headers name, if all do."""
    qubits = {column.name.qubit for column in columns}
    is_marked = None not in qubits and len(qubits) == len(columns)
    return sorted(columns, key=lambda column: column.name.qubit or 0) if is_marked else columns


def one_a_qubit(columns: list[Column]) -> list[Column]:
    """The columns that make up one label: the only one that names several qubits, or else all of them."""
    whole = [column for column in columns if not column.mostly(_is_one_qubit)]
    if len(whole) == 1 or len(columns) == 1:
        return whole or columns
    return in_order(columns) if not whole or all(column.name.qubit is not None for column in columns) else []


def _is_one_qubit(cell: Any) -> bool:
    return bool(re.fullmatch(r".|[+-]1", state_letters(letters(undamaged(cell)))))


def _varies(column: Column) -> bool:
    return len(column.values) > 1 or len(column.codes) == 1


def is_index(column: Column) -> bool:
    """Whether the column numbers the rows."""
    values = np.array([to_number(value, ".") for value in column.values[:200]])
    return len(values) > 2 and values[0] in (0, 1) and bool((np.diff(values[np.isfinite(values)]) == 1).all())


def may_be_counts(column: Column) -> bool:
    """Whether the column holds whole numbers that vary, with no unit and no other role's name."""
    is_named = column.name.unit or column.name.role not in (None, "count", "shots", "expectation")
    is_whole = column.mostly(lambda cell: any(to_number(cell, mark) % 1 == 0 for mark in ".,"))
    return is_whole and not is_named and not is_index(column) and _varies(column)
