"""Columns of bases and of outcomes, which only make sense together: + and R mean one thing in each basis."""

import re
from collections.abc import Callable

from fasttomo._io.options import Options
from fasttomo._io.tables.labels import checked, joined, spelled
from fasttomo._io.tables.spellings import state_letters
from fasttomo._io.tables.table import Column, Table
from fasttomo._operators.labels import STATE_LETTERS

_KETS = {letter: state for letter, state in STATE_LETTERS.items() if letter not in "01"} | {"P": 0, "M": 1}
BASIS_STATES = {"X": 0, "Y": 2, "Z": 4, "I": 6} | _KETS
"""2·axis, plus 1 if outcome 0 is the −1 eigenstate, as it is when the analyser passes V."""

_BITS = {"0": 0, "1": 1, "+": 0, "-": 1, "P": 0, "M": 1, "G": 0, "E": 1, "U": 0, "↓": 1, "T": 0}
_BOTH_KETS = re.compile(r"(HV|VH|DA|AD|RL|LR|PM|\+-)+")
_LOST = re.compile("LOSS|LOST|NONE|NOCLICK|VAC|LEAK|ERAS|FAIL")


def outcome_letters(table: Table, options: Options) -> Column:
    """The outcomes with one letter a qubit, from qubit 0. Bit strings may still lack their leading zeros."""
    columns = spelled(table, "outcome")
    if not any("I" in str(cell).upper() for column in table.roles.get("basis", []) for cell in column.values):
        columns = [column.map(_eigenstates_as_kets) for column in columns]  # beside I, the I of +I is an idle qubit
    labels = [label for column in columns for label in column.values]
    if any("-1" in label or "+1" in label for label in labels) and not any("0" in label for label in labels):
        columns = [column.map(lambda label: re.sub(r"\+?1", "+", label.replace("-1", "-"))) for column in columns]
    alphabet = set("".join(labels))
    for zero, one in ("TR", "UD"):  # here R and D are no kets
        if zero in alphabet and alphabet <= {zero, one}:
            columns = [column.map(_translator(zero + one)) for column in columns]
    return joined(
        [column.map(lambda label: {"EVEN": "+", "ODD": "-"}.get(label, label)) for column in columns], options
    )


def _eigenstates_as_kets(label: str) -> str:
    return (
        state_letters(label).translate(str.maketrans("+-01", "DAHV")) if re.fullmatch("([+-][XYZI])+", label) else label
    )


def _translator(pair: str) -> Callable[[str], str]:
    return lambda label: label.translate(str.maketrans(pair, "01"))


def basis_letters(table: Table, outcomes: Column, options: Options) -> Column:
    """The bases, with one letter of `BASIS_STATES` a qubit. HV is one basis, unless the outcomes name two qubits."""
    columns = spelled(table, "basis")
    are_pairs = all(_BOTH_KETS.fullmatch(label) for column in columns for label in column.values)
    if are_pairs and max(map(len, outcomes.values)) < sum(len(column[0]) for column in columns):
        columns = [column.map(lambda label: label[::2]) for column in columns]
    return checked(table, "basis", joined(columns, options), BASIS_STATES)


def are_parities(bases: Column, outcomes: Column) -> bool:
    """Whether every outcome is one sign, for a basis of several qubits."""
    return set(outcomes.values) <= {"+", "-"} and any(len(basis.replace("I", "")) > 1 for basis in bases.values)


def outcome_indices(table: Table, bases: Column, outcomes: Column, options: Options) -> Column:
    """The number of each row's outcome among those of the qubits that its basis measures."""
    is_by_port = set("".join(outcomes.values)) <= set("HV") and not set("".join(bases.values)) <= set("ZHVI")
    has_all_qubits = max(map(len, outcomes.values)) >= len(bases[0]) and any(
        "I" in basis and len(label) > len(basis.replace("I", ""))
        for basis, label in Column.zipped([bases, outcomes]).values
    )

    def index(pair: tuple[str, str]) -> int:
        basis, label = pair
        shown = label[::-1] if options.reverse else label
        basis = basis if has_all_qubits else basis.replace("I", "")
        if _LOST.search(shown):
            raise ValueError(
                f"the outcome {shown!r:.40} counts what was lost, but fasttomo estimates no lossy process or state; "
                "without such rows, the result is conditional on detection"
            )
        if re.fullmatch("[01]+", label):
            label = label.ljust(len(basis), "0") if options.reverse else label.zfill(len(basis))
        bits = [
            _bit(letter, axis, shown, is_by_port)
            for letter, axis in zip(label, basis.ljust(len(label), "?"), strict=False)
            if axis != "I"
        ]
        if len(label) != len(basis) and basis:
            raise ValueError(f"labels must all have the same length, {len(basis)}, but the outcome is {shown!r:.40}")
        return int("".join(map(str, bits)) or "0", 2) if basis else 0

    return table.parsed(Column.zipped([bases, outcomes]), index)


def _bit(letter: str, axis: str, label: str, is_by_port: bool) -> int:
    state = BASIS_STATES.get(axis)
    if letter in _BITS or is_by_port:
        return _BITS.get(letter, int(letter == "V")) ^ (state or 0) % 2
    if letter not in _KETS:
        raise ValueError(
            f"the outcome {label!r:.40} has the unknown letter {letter!r}; expected for each qubit 0 or 1, + or -, "
            "g or e, up or down, T or R, or the ket that was measured"
        )
    if state is not None and _KETS[letter] // 2 != state // 2:
        raise ValueError(f"the outcome {label!r:.40} has the ket {letter}, which is not one of the basis {axis}")
    return _KETS[letter] % 2
