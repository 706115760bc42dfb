"""Each column's role: as the user states it, or else by its name, or else by its values."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from fasttomo._io.tables.cells import is_number
from fasttomo._io.tables.headers import folded
from fasttomo._io.tables.inference import in_order, one_a_qubit, settle_result, settle_setting
from fasttomo._io.tables.names import AMOUNTS, ANGLES, LABELS, PER_QUBIT, ROLES, SETTINGS
from fasttomo._io.tables.refusals import refusal
from fasttomo._io.tables.spellings import is_axes, is_outcome, is_state
from fasttomo._io.tables.table import Column, Table

_ALTERNATIVES = (AMOUNTS, ("shots", "error"))  # a stated one keeps the others from being found
_OPTIONAL = (*ANGLES, "rate", "probability", "singles", "window", "error")


def find_roles(table: Table, stated: Mapping[str, Sequence[str]]) -> None:
    """Fill in `table.roles`, or refuse the table. A wide table has its columns of outcomes under "wide"."""
    for role, headers in stated.items():
        table.assign(role, [_stated_column(table, header) for header in headers])
        table.stated.add(role)
    for role in ROLES:
        if role not in table and not any(role in kind and table.stated & set(kind) for kind in _ALTERNATIVES):
            table.assign(role, _named(table, role))
    settle_setting(table)
    settle_result(table)
    if not table.has(*SETTINGS, "wide"):
        raise refusal(table, "what was measured (projector, basis, observable, polarizer, or qwp and hwp)", "projector")
    if "basis" in table and not table.has("outcome", "wide"):
        raise refusal(table, "the outcome", "outcome")


def _stated_column(table: Table, header: str) -> Column:
    """The column with this header, or else with it in another case or with a unit."""
    found = [column for column in table.spare if column.header == header] or [
        column
        for column in table.spare
        if folded(header) in (folded(column.header), folded(re.sub(r"\s*[(\[].*", "", column.header)))
    ]
    if len(found) == 1:
        return found[0]
    if not found and header in table.headers:
        raise ValueError(f"the column {header!r:.60} is given two roles; expected one")
    raise ValueError(
        f"{'several columns are' if found else 'no column is'} named {header!r:.60}; "
        f"the columns are {', '.join(map(repr, table.headers))!s:.1000}"
    )


def _named(table: Table, role: str) -> list[Column]:
    """The columns with the best name for a role. Unless that leaves no doubt, the values must bear it out."""
    test = _is_any_label if role in LABELS else str if role == "timestamp" else is_number
    named = [column for column in table.spare if column.name.role == role]
    named = [column for column in named if _leaves_no_doubt(column) or column.mostly(test)]
    if role == "prep" and all(column.name.rank and len(column.values) == 1 for column in named):
        return []  # one input makes a state
    best = [column for column in named if column.name.rank == min(each.name.rank for each in named)]
    if (sure := next(filter(_leaves_no_doubt, best), None)) and role in LABELS:  # a further qubit's are of its kind
        best = [column for column in best if _kind(column) == _kind(sure)]
    if role in PER_QUBIT:
        return one_a_qubit(best) if role in LABELS else in_order(best)
    if len(best) > 1 and _leaves_no_doubt(best[0]):
        raise ValueError(
            f"the header has {len(best)} columns named {role}; keep one, or give them different headers and "
            "name one with the option columns"
        )
    if role == "count":
        best = [column for column in best if re.search("(?i)oin[cz]|cc", column.header)] or best
    return best if len(best) == 1 else []


def _leaves_no_doubt(column: Column) -> bool:
    return column.name.rank == 0 and column.name.qubit is None and column.name.role not in _OPTIONAL


def _kind(column: Column) -> tuple[bool, bool]:
    return column.mostly(is_axes), column.mostly(is_number)


def _is_any_label(cell: Any) -> bool:
    return is_axes(cell) or is_state(cell) or is_outcome(cell)
