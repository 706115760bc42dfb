"""A column for each outcome, or a grid of one photon's states against the other's: made into one count a row."""

import re
from collections import defaultdict

import numpy as np

from fasttomo._io.tables.cells import is_number
from fasttomo._io.tables.names import AMOUNTS, HERTZ, Name, name_of, outcome_named, split_unit
from fasttomo._io.tables.spellings import is_label, is_state
from fasttomo._io.tables.table import Column, Table


def outcome_columns(table: Table) -> list[Column]:
    """The spare columns of numbers that are named for outcomes. Counts are preferred to probabilities."""
    families = defaultdict(list)
    for column in table.spare + table.roles.get("singles", []):
        if (named := outcome_named(column.header)) and (column.mostly(is_number) or column.values == [""]):
            families[named[0]].append(column)
    whole = {quantity: each for quantity, each in families.items() if len(each) > 1}
    if not whole and "shots" in table:  # the other outcome has the rest of the shots
        whole = {quantity: each for quantity, each in families.items() if quantity}
    return max(whole.items(), key=lambda item: (len(item[1]), item[0][:1] != "p"), default=("", []))[1]


def lengthen(table: Table) -> None:
    """Give each cell of the columns under "wide" a row of its own."""
    columns = table.roles.pop("wide")
    stated = next((role for role in AMOUNTS if role in table.stated), None)
    table.roles.pop(stated or "", None)
    table.roles["singles"] = [column for column in table.roles.get("singles", []) if column not in columns]
    if not table.roles["singles"]:
        del table.roles["singles"]
    quantity, outcomes = _outcomes(columns)
    unit = split_unit(columns[0].header)[1]
    role = stated or (
        "probability" if quantity[:1] == "p" else "rate" if quantity == "rate" or unit in HERTZ else "count"
    )
    offsets = np.cumsum([0, *(len(column.values) for column in columns)])
    codes = np.stack([column.codes + offset for column, offset in zip(columns, offsets, strict=False)], axis=1).ravel()
    name = Name(
        unit=unit if unit in HERTZ or unit == "%" else columns[0].name.unit * (columns[0].name.unit in (*HERTZ, "%"))
    )
    amounts = Column.of(columns[0].header, [value for column in columns for value in column.values], codes, name)
    kept = np.flatnonzero(amounts.where(lambda cell: cell not in ("", "-", "–")))
    if not len(kept):
        raise ValueError("the columns of outcomes are empty")
    rows, places = np.divmod(kept, len(columns))
    is_grid = _is_grid(table, outcomes)
    if not is_grid and not all(map(is_label, outcomes)):
        _note_zeros(table, outcomes, len(kept) < len(codes))
    table.keep(rows)
    table.roles[role] = [amounts.take(kept)]
    labels = Column.of("the header", outcomes, places).take(np.arange(len(places)))
    if not is_grid:
        if "projector" in table:
            table.roles["basis"] = table.roles.pop("projector")
        table.roles["outcome"] = [labels]
        return
    table.release(*{"shots"} - table.stated if role != "probability" else (), reason="")
    table.spare = [column for column in table.spare if column.name.role != "shots"]  # the totals of a grid's rows
    first = table.roles.pop("basis", []) + table.roles.get("projector", [])
    table.roles["projector"] = [labels, *first] if first and _is_transposed(first[0].header) else [*first, labels]


def _outcomes(columns: list[Column]) -> tuple[str, list[str]]:
    """The quantity and the outcome of each column. Those that a user lists under other names are in order."""
    named = [found for column in columns if (found := outcome_named(column.header))]
    if len(named) == len(columns):
        outcomes = [outcome for _, outcome in named]
        if len(set(outcomes)) < len(outcomes):
            raise ValueError(f"two columns are named for one outcome, among {', '.join(outcomes)!s:.200}")
        return named[0][0], outcomes
    qubits = len(columns).bit_length() - 1
    if len(columns) != 2**qubits:
        raise ValueError(f"a list of columns of counts must have one for each of 2ⁿ outcomes, got {len(columns)}")
    return "", [format(index, f"0{qubits}b") for index in range(len(columns))]


def _is_grid(table: Table, outcomes: list[str]) -> bool:
    """Whether the headers are states that were projected on, and not the ports of an analyser."""
    alphabet = set("".join(outcomes))
    if not all(map(is_state, outcomes)) or any(role in table for role in ("polarizer", "qwp", "hwp")):
        return False
    if "basis" in table:
        return table.roles["basis"][0].mostly(is_state) and not alphabet <= set("HV01+-")
    return "projector" not in table or not (alphabet <= set("01+-") or (alphabet <= set("HV") and len(outcomes) > 2))


def _is_transposed(corner: str) -> bool:
    r"""Whether a corner such as Bob\Alice gives the rows to the later qubit."""
    qubits = [name_of(f"basis {part}").qubit for part in re.split(r"[\\/]", corner)]
    return len(qubits) == 2 and None not in qubits and (qubits[0] or 0) > (qubits[1] or 0)


def _note_zeros(table: Table, outcomes: list[str], has_gaps: bool) -> None:
    if has_gaps:
        table.notes.append("Some cells under the outcomes are empty. They were taken as zero counts.")
    others = [column.header for column in table.spare if column.mostly(is_number) and len(column.values) > 1]
    if others and 1 < len(outcomes) < 2 ** max(
        len(outcome.replace("+1", "0").replace("-1", "1")) for outcome in outcomes
    ):
        table.notes.append(
            f"Only the outcomes {', '.join(outcomes)!s:.100} have a column, and the others were taken as zero. "
            f"The column {others[-1]!r:.40} was not used: if it holds an outcome's counts, name it so."
        )
