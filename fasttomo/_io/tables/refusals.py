"""What to say when a table lacks a role: its columns, what is missing, and an option that would read it."""

from collections.abc import Mapping, Sequence

import numpy as np

from fasttomo._checks import Floats
from fasttomo._io.numerals import to_number
from fasttomo._io.tables.cells import is_number
from fasttomo._io.tables.names import AMOUNTS, LABELS
from fasttomo._io.tables.table import Column, Table


def refusal(table: Table, missing: str, *roles: str) -> ValueError:
    """The error for a table that lacks a role. It shows how to state `roles`, with the likeliest spare columns."""
    if not table.has(*AMOUNTS, "wide") and not set(roles) & set(AMOUNTS):
        missing, roles = f"{missing}, nor for the count", (*roles, "count")
    found = "; ".join(f"{role} in {_listed(each)}" for role, each in table.roles.items())
    return ValueError(
        f"found no column for {missing}. The columns are {', '.join(map(repr, table.headers))!s:.1000}"
        + (f" ({found:.300})" if found else "")
        + f". Add what is missing, or say which column has it, as in {columns_option(_example(table, roles))}"
    )


def columns_option(roles: Mapping[str, Sequence[str]]) -> str:
    """The option that states these roles, as it is typed."""
    quoted = {role: ", ".join(f'"{header:.80}"' for header in headers) for role, headers in roles.items()}
    pairs = (f'"{role}": ' + (text if len(roles[role]) == 1 else f"[{text}]") for role, text in quoted.items())
    return f"columns={{{', '.join(pairs)}}}"


def _listed(columns: Sequence[Column]) -> str:
    return ", ".join(repr(column.header) for column in columns)


def _example(table: Table, roles: Sequence[str]) -> dict[str, list[str]]:
    numbers = [column for column in table.spare if column.mostly(is_number)]
    words = [column for column in table.spare if column not in numbers]
    example = {}
    if "count" in roles:
        # Of the numbers that are no setting, the counts of a tomography vary the most.
        best = max(numbers, key=lambda column: (2 * len(column.values) > len(table), _spread(column)), default=None)
        numbers = [column for column in numbers if column is not best]
        is_whole = best is None or not (_sample(best) % 1).any()
        example["count" if is_whole else "rate"] = [best.header if best else "NAME"]
        roles = [role for role in roles if role != "count"] + ["exposure"] * (not is_whole and "exposure" not in table)
    for role in roles:
        if role == "projector" and numbers and not words:
            example["polarizer"] = [column.header for column in numbers[:2]]
        else:
            fitting = words if role in LABELS else numbers * (role not in ("exposure", "shots"))
            example[role] = [fitting[0].header if fitting else "NAME"]
    return example


def _sample(column: Column) -> Floats:
    return np.nan_to_num([to_number(value, ".") for value in column.values[:200]]).clip(-1e100, 1e100)


def _spread(column: Column) -> float:
    values = _sample(column)
    return float(values.std() / (np.abs(values).mean() + 1e-300))
