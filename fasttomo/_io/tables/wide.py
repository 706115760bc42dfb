"""A column for each outcome, or a grid of one photon's states against the other's: made into one count a row."""

import itertools
import re
from collections import defaultdict

import numpy as np

from fasttomo._io.tables.cells import is_number
from fasttomo._io.tables.names import AMOUNTS, ANGLES, HERTZ, SETTINGS, Name, name_of, outcome_named, split_unit
from fasttomo._io.tables.refusals import refusal
from fasttomo._io.tables.spellings import ALPHABETS, is_label, is_outcome, is_state
from fasttomo._io.tables.table import Column, Table


def outcome_columns(table: Table) -> list[Column]:
    """The largest set of columns of numbers that are named for the outcomes of one quantity, in one alphabet."""
    doubtful = [each for role in set(table.roles) - table.stated for each in table.roles[role] if each.name.rank]
    columns = sorted(table.spare + doubtful, key=lambda column: table.headers.index(column.header))
    columns = [column for column in columns if column.mostly(is_number) or column.values == [""]]
    families = defaultdict(list)
    for column, alphabet in itertools.product(columns, ALPHABETS):
        if (named := outcome_named(column.header)) and re.fullmatch(alphabet, named[1]):
            length = 0 if "1" in alphabet else len(named[1])  # a spreadsheet drops the zeros of bit strings
            families[named[0], alphabet, length].append(column)
    # A lone column such as P1 will do if the other outcome has the rest of the shots.
    found = [(each, key[0]) for key, each in families.items() if len(each) > 1 or (key[0] and "shots" in table)]
    if not found and "basis" in table and all(header.startswith("column ") for header in table.headers):
        qubits = sum(len(str(column[0])) for column in table.roles["basis"])
        return columns if len(columns) == 2**qubits and not columns[0].mostly(is_outcome) else []
    return max(found, key=lambda each: (len(each[0]), each[1][:1] != "p"), default=([], ""))[0]


def lengthen(table: Table) -> None:
    """Give each cell of the columns under "wide" a row of its own."""
    columns = table.roles.pop("wide")
    quantity, outcomes = _outcomes(columns)
    unit = _unit(columns)
    role = "probability" if quantity[:1] == "p" or unit == "%" else "rate" if quantity == "rate" or unit else "count"
    role = next((each for each in AMOUNTS if each in table.stated), role)
    offsets = np.cumsum([0, *(len(column.values) for column in columns)])
    codes = np.stack([column.codes + offset for column, offset in zip(columns, offsets, strict=False)], axis=1).ravel()
    amounts = Column.of(
        columns[0].header, [value for column in columns for value in column.values], codes, Name(unit=unit)
    )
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
        if not table.has(*SETTINGS):
            raise refusal(table, "the basis", "basis")
        table.rename("projector", "basis")
        table.roles["outcome"] = [labels]
        return
    if role != "probability" and "shots" not in table.stated:
        table.roles.pop("shots", None)  # the totals of a grid's rows
    _place_grid(table, labels)


def _unit(columns: list[Column]) -> str:
    """The unit of a rate or a share that any of the columns has, or ""."""
    units = {each for column in columns for each in (split_unit(column.header)[1], column.name.unit)} & {*HERTZ, "%"}
    if len({HERTZ.get(unit) for unit in units}) > 1:
        raise ValueError(f"the columns of outcomes must have one unit, got {' and '.join(sorted(units))}")
    return min(units, default="")


def _place_grid(table: Table, across: Column) -> None:
    r"""Give roles to the states down and across. A corner such as Bob\Alice or in\out says which is which."""
    down = table.roles.pop("basis", []) + table.roles.pop("projector", [])
    corner = re.split(r"[\\/]", down[0].header) if len(down) == 1 else []
    if len(corner) == 2:
        inputs = [name_of(part.strip()).role == "prep" for part in corner]
        first, second = (name_of(f"basis {part}").qubit for part in corner)
        if any(inputs) and "prep" not in table:
            table.roles["prep"], table.roles["projector"] = (down, [across]) if inputs[0] else ([across], down)
            return
        if first is not None and second is not None and first > second:
            table.roles["projector"] = [across, *down]
            return
    table.roles["projector"] = [*down, across]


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
    if not all(map(is_state, outcomes)) or table.has(*ANGLES):
        return False
    if "basis" in table:
        return table.roles["basis"][0].mostly(is_state) and not alphabet <= set("HV01+-")
    are_ports = alphabet <= set("01+-") or ("projector" in table and alphabet <= set("HV") and len(outcomes) > 2)
    return not are_ports


def _note_zeros(table: Table, outcomes: list[str], has_gaps: bool) -> None:
    if has_gaps:
        table.notes.append("Some cells under the outcomes are empty. They were taken as zero counts.")
    others = [column.header for column in table.spare if column.mostly(is_number) and len(column.values) > 1]
    qubits = max(len(re.sub("[+-]1", "0", outcome)) for outcome in outcomes)
    if others and 1 < len(outcomes) < 2**qubits:
        table.notes.append(
            f"Only the outcomes {', '.join(outcomes)!s:.100} have a column, and the others were taken as zero. "
            f"The column {others[-1]!r:.40} was not used: if it holds an outcome's counts, name it so."
        )
