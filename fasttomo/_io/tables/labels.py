"""Columns of labels, with the damage that spreadsheets do to them undone."""

import re
from collections.abc import Callable, Collection

from fasttomo._io.options import Options
from fasttomo._io.tables.spellings import letters, state_letters, undamaged
from fasttomo._io.tables.table import Column, Table
from fasttomo._operators.basis import basis_for
from fasttomo._operators.labels import STATE_LETTERS, parse_letters


def spelled(table: Table, role: str) -> list[Column]:
    """The role's columns, as `letters` gives their cells."""
    return [_spelled(column) for column in table.roles[role]]


def _spelled(column: Column) -> Column:
    has_commas = any(re.fullmatch("[01], ?1", str(cell)) for cell in column.values)  # then 1,0 is no number
    labels = column.map(lambda cell: letters(str(cell) if has_commas else undamaged(cell)))
    has_hyphens = all(re.fullmatch("[A-Z](-[A-Z])+", label) and "I" not in label for label in labels.values)
    return labels.map(lambda label: label[::2]) if has_hyphens else labels


def joined(columns: list[Column], options: Options) -> Column:
    """One label from a column of them or from a column for each qubit, with qubit 0 first."""
    is_reversed = options.reverse and not (len(columns) > 1 and all(column.name.is_numbered for column in columns))
    return Column.zipped(columns).map(lambda parts: "".join(parts)[:: -1 if is_reversed else 1])


def checked(table: Table, role: str, labels: Column, known: dict[str, int]) -> Column:
    """The labels, if they are of one length and have only known letters."""
    qubits = len(labels[0])

    def check(label: str) -> str:
        parse_letters(label, known, f"the {role}")
        if len(label) != qubits:
            raise _wrong_length(role, label, qubits)
        basis_for(2 ** min(qubits, 62), "prep" in table)
        return label

    return table.parsed(labels, check)


def state_labels(table: Table, role: str, options: Options, qubits: int = 0) -> Column:
    """The labels of states. `qubits` is the number measured, for preparations."""
    columns = [column.map(_as_state) for column in spelled(table, role)]
    if len(columns) == 1:
        if qubits > 1 and set(columns[0].values) == {"0", "1"}:
            table.notes.append(
                f"Every preparation has one digit, but {qubits} qubits are measured, so leading zeros were put back. "
                "fasttomo cannot estimate a channel between systems of unequal sizes."
            )
        columns = [table.parsed(columns[0], _padding(role, columns[0].values, qubits))]
    labels = checked(table, role, joined(columns, options), STATE_LETTERS)
    if qubits and len(labels[0]) != qubits:
        raise ValueError(
            f"the preparations name {len(labels[0])} qubit(s) and the measurements {qubits}: this is a channel between "
            "systems of unequal sizes, which fasttomo cannot estimate. For the state that each input "
            f'gives, use read_many with by="{labels.header:.80}"'
        )
    return labels


def _as_state(label: str) -> str:
    """The label in known letters, or as it is, for the error to show."""
    return state_letters(label) if set(state_letters(label)) <= set(STATE_LETTERS) else label


def _padding(role: str, labels: Collection[str], qubits: int) -> Callable[[str], str]:
    """The function that puts back the zeros which a spreadsheet drops from a bit string."""
    lettered = [label for label in labels if not re.fullmatch("[01]*", label)]
    longest = max(map(len, labels))
    width = len(lettered[0]) if lettered else max(longest, qubits)
    # A spreadsheet turns 01 into 1, but +1 too. A label such as +1 that survived shows that it did not.
    has_signs = any("+" in label or "-" in label for label in lettered)
    may_have_lost_signs = has_signs and not any(re.fullmatch(r"\+[01]+", label) for label in lettered)

    def pad(label: str) -> str:
        if label in lettered or len(label) >= width or not label:
            return label
        if may_have_lost_signs:
            hint = "; a spreadsheet may have dropped a 0, + or - before it, so format the column as text"
            raise ValueError(f"{_wrong_length(role, label, width)}{hint}")
        return label.zfill(width)

    return pad


def _wrong_length(role: str, label: str, qubits: int) -> ValueError:
    return ValueError(f"labels must all have the same length, {qubits}, but the {role} is {label!r:.40}")
