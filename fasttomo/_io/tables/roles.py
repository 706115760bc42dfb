"""Each column's role: as the user states it, or else by its name, or else by its values."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fasttomo._io.numerals import to_number
from fasttomo._io.tables.cells import is_number
from fasttomo._io.tables.headers import folded
from fasttomo._io.tables.names import AMOUNTS, PER_QUBIT, ROLES, SETTINGS, name_of
from fasttomo._io.tables.spellings import is_axes, is_label, is_outcome, is_state, letters, state_letters, undamaged
from fasttomo._io.tables.table import Column, Table, combined
from fasttomo._io.tables.wide import outcome_columns

ANGLES = ("polarizer", "qwp", "hwp")
_LABELS = ("prep", "basis", "outcome", "projector", "observable")


def find_roles(table: Table, stated: Mapping[str, Sequence[str]]) -> None:
    """Fill in `table.roles`, or refuse the table. A wide table has its columns of outcomes under "wide"."""
    for role, headers in stated.items():
        table.assign(role, [_stated_column(table, header) for header in headers])
        table.stated.add(role)
    for role in ROLES:
        is_displaced = any(role in kind and table.stated & set(kind) for kind in (AMOUNTS, ("shots", "error")))
        if role not in table and not is_displaced:
            table.assign(role, _named(table, role))
    _settle_setting(table)
    _settle_amount(table)
    if not _has(table, SETTINGS) and "wide" not in table:
        raise refusal(table, "what was measured (projector, basis, observable, polarizer, or qwp and hwp)", "projector")
    if "basis" in table and not _has(table, ("outcome", "wide")):
        raise refusal(table, "the outcome", "outcome")


def refusal(table: Table, missing: str, *roles: str) -> ValueError:
    """The error for a table that lacks a role. It shows how to state `roles`, with the likeliest spare columns."""
    found = "; ".join(f"{role} in {', '.join(repr(c.header) for c in each)}" for role, each in table.roles.items())
    if not _has(table, (*AMOUNTS, "wide")) and "count" not in roles:
        missing, roles = f"{missing}, nor the count", (*roles, "count")
    spare, example = list(table.spare), {}
    for role in roles:
        fitting = [column for column in spare if column.mostly(is_number) != (role in _LABELS)]
        if role == "projector" and not fitting and len(spare) > ("count" in roles):
            example["polarizer"] = [column.header for column in spare[: len(spare) - ("count" in roles)][:2]]
            continue
        best = max(fitting, key=_spread if role == "count" else lambda column: 0, default=None)
        example[role] = ["NAME" if best is None else best.header]
        spare = [column for column in spare if column is not best]
    return ValueError(
        f"found no column for {missing}. The columns are {', '.join(map(repr, table.headers))!s:.600}"
        + (f" ({found:.300})" if found else "")
        + f". Add what is missing, or say which column has it, as in {columns_option(example)}"
    )


def columns_option(roles: Mapping[str, Sequence[str]]) -> str:
    """The option that states these roles, as it is typed."""
    quoted = {role: ", ".join(f'"{header:.80}"' for header in headers) for role, headers in roles.items()}
    pairs = (f'"{role}": ' + (text if len(roles[role]) == 1 else f"[{text}]") for role, text in quoted.items())
    return f"columns={{{', '.join(pairs)}}}"


def _spread(column: Column) -> float:
    values = np.nan_to_num([to_number(value, ".") for value in column.values[:200]]).clip(-1e100, 1e100)
    return float(values.std() / (np.abs(values).mean() + 1e-300))


def _has(table: Table, roles: Sequence[str]) -> bool:
    return any(role in table for role in roles)


def _stated_column(table: Table, header: str) -> Column:
    found = [column for column in table.spare if column.header == header] or [
        column
        for column in table.spare
        if folded(header) in (folded(column.header), folded(re.sub(r"\s*[(\[].*", "", column.header)))
    ]
    if len(found) == 1:
        return found[0]
    fault = (
        "several columns are"
        if found
        else "two roles are given to the column"
        if header in table.headers
        else "no column is"
    )
    raise ValueError(f"{fault} named {header!r:.60}; the columns are {', '.join(map(repr, table.headers))!s:.600}")


def _named(table: Table, role: str) -> list[Column]:
    """The columns with the best name for a role. Any name but the role's own must be borne out by the values."""
    test = _is_any_label if role in _LABELS else bool if role == "timestamp" else is_number
    named = [column for column in table.spare if column.name.role == role]
    is_own = role not in (*ANGLES, "singles", "window", "error")
    named = [c for c in named if (is_own and c.name.rank == 0 and c.name.qubit is None) or c.mostly(test)]
    if role == "prep" and all(column.name.rank and len(column.values) == 1 for column in named):
        return []  # one input makes a state
    best = [column for column in named if column.name.rank == min(each.name.rank for each in named)]
    if role in PER_QUBIT:
        return _one_a_qubit(best) if role in _LABELS else _in_order(best)
    if len(best) > 1 and best[0].name.rank == 0 and role not in ("rate", "probability", "error", "window"):
        raise ValueError(
            f"the header has {len(best)} columns named {role}; keep one, or name it as in "
            + columns_option({role: [best[0].header]})
        )
    if role == "count":
        best = [column for column in best if re.search("(?i)coinc|cc", column.header)] or best
    return best if len(best) == 1 else []


def _is_any_label(cell: Any) -> bool:
    return is_axes(cell) or is_state(cell) or is_outcome(cell)


def _in_order(columns: list[Column]) -> list[Column]:
    qubits = {column.name.qubit for column in columns}
    is_marked = None not in qubits and len(qubits) == len(columns)
    return sorted(columns, key=lambda column: column.name.qubit or 0) if is_marked else columns


def _one_a_qubit(columns: list[Column]) -> list[Column]:
    """The columns that make up one label: the only one that names several qubits, or else all of them."""
    whole = [column for column in columns if not column.mostly(_is_one_qubit)]
    if len(whole) == 1 or len(columns) == 1:
        return whole or columns
    return _in_order(columns) if not whole or all(column.name.qubit is not None for column in columns) else []


def _is_one_qubit(cell: Any) -> bool:
    return bool(re.fullmatch(r".|[+-]1", state_letters(letters(undamaged(cell)))))


def _settle_setting(table: Table) -> None:
    """Leave one answer to what was measured: labels before angles, and what is stated before what is named."""
    kinds = [("basis",), ("projector",), ("observable",), ANGLES]
    if "basis" in table and "projector" in table and "outcome" in table and not table.stated & set(SETTINGS):
        if all(table.roles[role][0].name.rank == 0 for role in ("basis", "projector", "outcome")):
            raise ValueError("the header has the columns of two tables, basis and projector; keep one set")
    elif "outcome" not in table:
        kinds.append(kinds.pop(0))
    if "expectation" in table and "count" not in table:
        kinds.sort(key=lambda kind: kind != ("observable",))
    present = [kind for kind in kinds if table.stated & set(kind)] or [kind for kind in kinds if _has(table, kind)]
    if present:
        table.release(*(set(SETTINGS) - set(present[0])), reason=f"the table is one of {present[0][0]} settings")
    else:
        axes = [column for column in table.spare if column.mostly(is_axes)]
        states = [column for column in table.spare if column.mostly(is_state) and column.where(is_label).any()]
        if not axes and "outcome" in table and not states and table.roles["outcome"][0].mostly(is_label):
            table.roles["projector"] = table.roles.pop("outcome")
        table.assign("basis" if axes or "outcome" in table else "projector", _one_a_qubit(axes or states))
    if "observable" in table and "expectation" not in table and ("outcome" in table or outcome_columns(table)):
        table.roles["basis"] = table.roles.pop("observable")


def _settle_amount(table: Table) -> None:
    """Leave one answer to what came of it: counts, rates, probabilities, expectations, or one row a shot."""
    is_axes_ = "basis" in table and table.roles["basis"][0].mostly(is_axes)
    if len(listed := next((table.roles[role] for role in AMOUNTS if role in table.stated), [])) > 1:
        table.roles["wide"] = listed
    elif "outcome" not in table and not table.stated & set(AMOUNTS) and (is_axes_ or "count" not in table):
        table.assign("wide", outcome_columns(table))
    if "wide" in table:
        if not listed:
            table.release(*AMOUNTS, reason="the table has a column for each outcome")
        _take_n_for_shots(table)
        return
    if "outcome" not in table and "basis" in table:
        if is_axes_ and "expectation" in table and "count" not in table:
            table.roles["observable"] = table.roles.pop("basis")
        elif outcomes := _outcomes_by_value(table, is_axes_):
            table.assign("outcome", outcomes)
        elif not is_axes_ and table.roles["basis"][0].mostly(is_state):
            table.roles["projector"] = table.roles.pop("basis")
    if "observable" in table:
        table.release("count", "rate", "probability", reason="a table of observables holds expectations")
        _take_n_for_shots(table)
        if "expectation" not in table:
            raise refusal(table, "the expectation", "expectation")
        return
    table.release("expectation", "error", reason="the table has no observables")
    if "count" in table and "probability" in table and folded(table.roles["count"][0].header) == "n":
        if len(table.roles["count"][0].values) < len(table.roles["probability"][0].values):
            table.release("count", reason="")
            _take_n_for_shots(table)
    present = [role for role in AMOUNTS if role in table]
    table.release(*present[1:], reason=f"the table has the {''.join(present[:1])} too")
    if not present and _has(table, SETTINGS) and not _is_row_per_shot(table):
        table.release(*{"shots"} - table.stated, reason="")
        candidates = [column for column in table.spare if may_be_counts(column)]
        if len(candidates) != 1 or any(
            column.mostly(is_number) and not is_index(column)
            for column in table.spare
            if column is not candidates[0] and len(column.values) > len(candidates[0].values) / 2
        ):
            raise refusal(table, "the count (or a rate with its exposure, or a probability with its shots)", "count")
        table.assign("count", candidates)


def _take_n_for_shots(table: Table) -> None:
    if "shots" not in table and "error" not in table.stated:
        table.assign("shots", [column for column in table.spare if folded(column.header) == "n"][:1])


def _outcomes_by_value(table: Table, may_be_bits: bool) -> list[Column]:
    found = [column for column in table.spare if len(column.values) > 1 and column.mostly(is_outcome)]
    if not may_be_bits:  # beside kets, other letters are those of a further photon, and digits may be anything
        found = [column for column in found if column.mostly(lambda cell: set(str(cell).upper()) <= set("TR"))]
    return _one_a_qubit(found)


def is_index(column: Column) -> bool:
    """Whether the column numbers the rows."""
    values = np.array([to_number(value, ".") for value in column.values[:200]])
    return len(values) > 2 and values[0] in (0, 1) and bool((np.diff(values[np.isfinite(values)]) == 1).all())


def may_be_counts(column: Column) -> bool:
    """Whether the column holds whole numbers that vary, with no unit and no other role's name."""
    is_named = column.name.unit or name_of(column.header).role not in (None, "count", "shots", "expectation")
    is_whole = column.mostly(lambda cell: any(to_number(cell, mark) % 1 == 0 for mark in ".,"))
    return is_whole and not is_named and not is_index(column) and (len(column.values) > 1 or len(column.codes) == 1)


def _is_row_per_shot(table: Table) -> bool:
    """Whether rows repeat as shots do: often, and unless there is nothing else to count, by chance."""
    if "outcome" not in table:
        return False
    labels = [column for role in (*SETTINGS, "prep", "outcome") for column in table.roles.get(role, [])]
    repeats = np.bincount(combined(*(column.codes for column in labels)))
    others = [column for column in table.spare + table.roles.get("shots", []) if column.mostly(is_number)]
    is_by_chance = repeats.mean() >= 3 and repeats.max() > np.median(repeats)
    return bool(is_by_chance or (repeats.max() > 1 and all(map(is_index, others))))
