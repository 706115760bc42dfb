"""Wide tables have one column for each outcome, or a grid of one photon's states against the other's.

They are converted to the long form, which has one count in each row.
"""

import itertools
import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from fasttomo._data.labels import state_letters
from fasttomo._data.outcomes import is_leakage, outcome_labels
from fasttomo._data.record import MAX_FREQUENCY
from fasttomo._io.numerals import to_number
from fasttomo._io.tables.cells import ALPHABETS, is_number, is_outcome, is_state, qubits_in, quoted_list
from fasttomo._io.tables.messages import missing_column
from fasttomo._io.tables.names import (
    AMOUNTS,
    ANGLES,
    HERTZ,
    SETTINGS,
    Name,
    label_in,
    name_of,
    outcome_named,
    split_unit,
)
from fasttomo._io.tables.table import Column, Table, in_order
from fasttomo._messages import listed, option

_BITS = ("01", "GE", "TR", "+-", "U↓", "HV")  # the names of a detector's outcomes 0 and 1
_QUBIT_STATES = "([01RL+-]|[+-]I)+"


def read_corner(table: Table) -> None:
    r"""Split a first header such as Bob\Alice or in/out into the names of what runs down and across."""
    first = table.unassigned[0]
    parts = [part.strip() for part in re.split(r"[\\/]", first.header)]
    has_outcomes = sum(outcome_named(header) is not None for header in table.headers[1:]) > 1
    if len(parts) == 2 and all(parts) and has_outcomes and not first.mostly(is_number):
        table.unassigned[0] = replace(first, name=name_of(parts[0]))
        table.across = parts[1]


def outcome_columns(table: Table, is_pauli: bool) -> list[Column]:
    """The largest set of columns of numbers that are named for the outcomes of one quantity, in one alphabet."""
    detected = [column for role in set(table.roles) - table.stated for column in table.roles[role]]
    weakly_named = [column for column in detected if column.name.rank]
    columns = sorted(table.unassigned + weakly_named, key=lambda column: column.place)
    columns = [column for column in columns if column.mostly(is_number) or column.values == [""]]
    families = defaultdict(list)
    for column, alphabet in itertools.product(columns, ALPHABETS if is_pauli else (*ALPHABETS, _QUBIT_STATES)):
        quantity, label = label_in(column.header)
        if re.fullmatch(alphabet, label):
            has_digits = alphabet != _QUBIT_STATES and re.search(r"\d", label)
            length = 0 if has_digits else len(state_letters(label))  # a spreadsheet drops leading zeros
            families[quantity, alphabet, length].append(column)
    found = [(each, key[0]) for key, each in families.items() if _is_family(table, each)]
    if not found and "basis" in table and all(column.name.is_blank for column in table.columns):
        qubits = sum(qubits_in(column[0]) for column in table.roles["basis"])
        return columns if len(columns) == 2**qubits and not columns[0].mostly(is_outcome) else []
    # The largest set wins. In a tie, counts are preferred to probabilities.
    family, quantity = max(found, key=lambda each: (len(each[0]), each[1][:1] != "p"), default=([], ""))
    if len(family) < 2 or table.has(*ANGLES):
        return family
    are_levels = set(label_in(family[0].header)[1]) <= set("01GE")
    if not (are_levels or is_pauli):
        return family
    return [column for column in columns if column in family or _completes(column, quantity, are_levels, columns)]


def _is_family(table: Table, columns: list[Column]) -> bool:
    """Whether these can be the columns of outcomes. One, such as P1, is enough if the table has shots or errors."""
    if len(columns) > 1:
        return len({label_in(column.header) for column in columns}) > 1
    has_error = "error" in table and not table.has(*AMOUNTS, *ANGLES) and _are_probabilities(columns)
    return ("shots" in table or has_error) and len(columns[0].header) > 1 and not is_number(columns[0].header)


def _are_probabilities(columns: list[Column]) -> bool:
    """Whether the headers name probabilities, or else name no quantity and the values are fractions of 1."""
    quantity = label_in(columns[0].header)[0]
    unit = _unit(columns)
    if quantity[:1] == "p" or unit == "%":
        return True
    cells = [cell for column in columns for cell in column.values if is_number(cell)]
    values = np.array([np.fmin(to_number(cell, "."), to_number(cell, ",")) for cell in cells])
    is_unnamed = quantity[:4] in ("", "freq") and not unit
    return bool(is_unnamed and (values % 1).any() and values.max() <= MAX_FREQUENCY)


def _completes(column: Column, quantity: str, are_levels: bool, columns: list[Column]) -> bool:
    """Whether the column counts leakage, or is one of the outcomes 0, 1, 2, … of several qubits."""
    own, label = label_in(column.header)
    if is_leakage(label):
        is_word = bool(set(label) - set("0123GEF"))
        return own in (quantity, "") if is_word else are_levels and own == quantity
    parsed = [label_in(other.header) for other in columns]
    numbers = [each for named, each in parsed if named == quantity and each.isdecimal()]
    are_all = len(numbers) > 3 and set(numbers) == set(map(str, range(len(numbers))))
    return own == quantity and label in numbers and are_all


def to_long_form(table: Table) -> None:
    """Give each cell of the columns under "wide" a row of its own."""
    columns = table.roles.pop("wide")
    quantity, outcomes = _named_outcomes(columns, is_stated=bool(table.stated & set(AMOUNTS)))
    unit = _unit(columns)
    has_errors = "error" in table and "shots" not in table
    role = _role_of_cells(table, columns, quantity, has_errors)
    across = name_of(table.across or quantity)
    is_grid = _is_grid(table, outcomes, across)
    table.is_grid = is_grid
    given = [column.header for column in columns]
    if not is_grid and role in table.stated:
        outcomes = _in_stated_order(table, outcomes, given)
    offsets = np.cumsum([0, *(len(column.values) for column in columns)])
    codes = np.stack([column.codes + offset for column, offset in zip(columns, offsets, strict=False)], axis=1).ravel()
    amounts = Column.of("", [value for column in columns for value in column.values], codes, Name(unit=unit))
    is_filled = amounts.where(lambda cell: cell not in ("", "-", "–"))
    if not is_filled.any():
        raise ValueError("the columns of outcomes are empty")
    if not is_filled.all():
        row, place = divmod(int(is_filled.argmin()), len(columns))
        meaning = "not measured" if is_grid or (has_errors and role == "probability") else "zero counts"
        table.caveats.append(
            f"Empty cells were taken as {meaning}; the first is in row {table.row_numbers[row]}, "
            f"under {given[place]!r:.40}."
        )
    rows, places = np.divmod(np.flatnonzero(is_filled), len(columns))
    table.keep(rows)
    table.roles[role] = [amounts.take(np.flatnonzero(is_filled))]
    with_units = [replace(column, name=_with_unit(column)) for column in columns]
    table.outcome_columns = dict(zip(outcomes, with_units, strict=True))
    labels = Column.of("", outcomes, places, across._replace(is_numbered=False)).take(np.arange(len(places)))
    if is_grid:
        _place_grid(table, labels, role)
    elif table.has(*SETTINGS):
        table.rename("projector", "basis")
        table.roles["outcome"] = [labels]
    else:
        raise missing_column(table, "basis")
    is_known = across.is_generic or across.role in (*AMOUNTS, "outcome", "projector") or (is_grid and across.role)
    if table.across and not is_known:
        table.caveats.append(f"In the corner of the table, {table.across!r:.40} was not understood.")


def _role_of_cells(table: Table, columns: list[Column], quantity: str, has_errors: bool) -> str:
    """What the columns of outcomes hold: what the user stated, or else probabilities, rates or counts."""
    for role in AMOUNTS:
        if role in table.stated:
            return role
    unit = _unit(columns)
    if quantity[:1] == "p" or unit == "%" or (has_errors and _are_probabilities(columns)):
        return "probability"
    return "rate" if quantity == "rate" or unit else "count"


def _with_unit(column: Column) -> Name:
    """Only the unit of a header such as N00 (Hz): the brackets of P(00) hold its outcome."""
    unit = column.name.unit or split_unit(column.header)[1]
    return Name(unit="" if unit.upper() == label_in(column.header)[1] or is_outcome(unit) else unit)


def _unit(columns: list[Column]) -> str:
    """The unit of a rate or a percentage that any of the columns has, or ""."""
    units = {_with_unit(column).unit for column in columns} & {*HERTZ, "%"}
    if len({HERTZ.get(unit) for unit in units}) > 1:
        raise ValueError(f"the columns of outcomes must have one unit, got {listed(sorted(units))}")
    return min(units, default="")


def _place_grid(table: Table, across: Column, role: str) -> None:
    """Give roles to the states down and across. Their names say which is the input, or which is photon 0."""
    if role != "probability" and "shots" not in table.stated:
        table.unassign("shots")
    down = table.roles.pop("basis", []) + table.roles.pop("projector", [])
    if "prep" not in table and across.name.role == "prep":
        table.roles["prep"] = [across]
        table.roles["projector"] = down
        return
    if "prep" not in table and len(down) == 1 and down[0].name.role == "prep":
        table.roles["prep"] = down
        down = []
    if across.name.qubit is None and len(down) == 1 and down[0].name.qubit:
        if down[0].name.is_numbered and down[0].name.qubit == 1:
            table.caveats.append(f"The states under {down[0].header!r:.40} were taken as those of the first qubit.")
        else:
            across = replace(across, name=Name(qubit=0))
    if across.name.qubit == 0 and all(column.name.qubit is None for column in down):
        table.roles["projector"] = [across, *down]
    else:
        table.roles["projector"] = in_order([*down, across])


def _named_outcomes(columns: list[Column], is_stated: bool) -> tuple[str, list[str]]:
    """The quantity and the outcome of each column. Columns without outcomes in their headers are taken in order."""
    quantity = label_in(columns[0].header)[0]
    labels = [label_in(column.header)[1] for column in columns]
    qubits = len(columns).bit_length() - 1
    is_complete = len(columns) == 2**qubits
    if is_complete and (is_stated or columns[0].name.is_blank) and not all(map(is_outcome, labels)):
        return "", list(outcome_labels(qubits))
    if is_stated and not all(is_state(label) or is_outcome(label) or is_leakage(label) for label in labels):
        raise ValueError(
            f"a list of columns of counts must have one column for each of the 2ⁿ outcomes, got {len(columns)}"
        )
    meanings = {
        label.lstrip("0") if label.isdigit() else label.translate(str.maketrans("PM", "DA")) for label in labels
    }
    if len(meanings) < len(labels):
        headers = quoted_list((column.header for column in columns), 200)
        raise ValueError(f"two columns are named for one outcome, among {headers}")
    return quantity, labels


def _in_stated_order(table: Table, outcomes: list[str], headers: list[str]) -> list[str]:
    """A list of columns for all the detector's outcomes is in the order 00, 01, 10, 11, whatever their headers say."""
    qubits = len(outcomes).bit_length() - 1
    read = sum(qubits_in(column[0]) for role in ("basis", "projector") for column in table.roles.get(role, []))
    if len(outcomes) == 2**read and qubits_in(outcomes[0]) > read:  # the headers name a herald's port too
        return list(outcome_labels(read))
    for names in _BITS:
        expected = list(map("".join, itertools.product(names, repeat=qubits)))
        if sorted(outcomes) == sorted(expected) and outcomes != expected:
            names_in_order = ", ".join(expected)
            table.notes.append(
                f"The columns {quoted_list(headers, 200)} were taken as the outcomes {names_in_order:.200}, "
                "because the option " + option("columns") + " lists them in that order. Their headers say otherwise."
            )
            return expected
    return outcomes


def _is_grid(table: Table, outcomes: list[str], across: Name) -> bool:
    """Whether the headers are states that were projected on, and not the ports of an analyser."""
    alphabet = set("".join(outcomes))
    if not all(map(is_state, outcomes)) or table.has(*ANGLES):
        return False
    if across.role == "prep":
        return True
    if "basis" in table:
        return table.roles["basis"][0].mostly(is_state) and not alphabet <= set("HV01+-")
    if across.role == "projector" or (across.is_generic and across.qubit is not None and len(outcomes[0]) == 1):
        return True
    are_ports = alphabet <= set("01+-") or ("projector" in table and alphabet <= set("HV") and len(outcomes) > 2)
    return not are_ports
