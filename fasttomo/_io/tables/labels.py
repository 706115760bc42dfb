"""Columns of bases, states and outcomes, as labels with one letter for each qubit. Outcomes are also numbered."""

import re
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from fasttomo._checks import Indices
from fasttomo._data.labels import basis_parser, letters, state_parser
from fasttomo._data.outcomes import Outcomes, outcome_speller
from fasttomo._data.pauli import idle_notes
from fasttomo._io.options import Options, read_many_by
from fasttomo._io.tables.cells import restored_label
from fasttomo._io.tables.table import Column, Table
from fasttomo._messages import counted
from fasttomo._operators.basis import basis_for

_BOTH_KETS = re.compile(r"(HV|VH|DA|AD|RL|LR|PM|\+-)+")


def _texts(column: Column) -> Column:
    has_commas = any(re.fullmatch("[01], ?1", str(cell)) for cell in column.values)  # then 1,0 is not a number
    return column.map(str if has_commas else restored_label)


def _joined(columns: list[Column], options: Options) -> Column:
    """One label from a column for each qubit, in the order of `qubit_order`. Numbered columns are from qubit 0."""
    if options.reverse and len(columns) > 1 and all(column.name.is_numbered for column in columns):
        columns = columns[::-1]
    return Column.zipped(columns).map("".join)


def _from_qubit_0(table: Table, role: str, columns: list[Column], options: Options) -> Column:
    """The joined labels with qubit 0 first, if they are of one length."""
    labels = _joined(columns, options)
    qubits = len(labels[0])

    def check(label: str) -> str:
        if len(label) != qubits:
            raise _wrong_length(role, label, qubits)
        basis_for(2 ** min(qubits, 62), "prep" in table)  # refuses a system that is too large
        return options.order.applied(label)

    return table.parsed(labels, check)


def basis_labels(table: Table, role: str, options: Options, outcome_letters: int | None = None) -> Column:
    """The labels of bases or observables. HV is one basis, unless the outcomes have letters for two qubits."""
    columns = [_texts(column) for column in table.roles[role]]
    are_pairs = all(_BOTH_KETS.fullmatch(letters(text)) for column in columns for text in column.values)
    if are_pairs and outcome_letters and outcome_letters < sum(len(letters(column[0])) for column in columns):
        columns = [column.map(lambda text: letters(text)[::2]) for column in columns]
    what = "pulse" if role in table.pulses else role
    parse = basis_parser({text for column in columns for text in column.values}, options.order, what)
    return _from_qubit_0(table, role, [table.parsed(column, parse) for column in columns], options)


def outcome_labels(table: Table, options: Options) -> Column:
    """The outcomes in the user's order of qubits. Bit strings may still lack their leading zeros."""
    columns = [_texts(column).map(letters) for column in table.roles["outcome"]]
    has_idle_qubits = "basis" not in table.pulses and any(
        "I" in str(cell).upper() for column in table.roles.get("basis", []) for cell in column.values
    )
    spell = outcome_speller([label for column in columns for label in column.values], has_idle_qubits)
    return _joined([column.map(spell) for column in columns], options)


def state_labels(table: Table, role: str, options: Options, qubits: int = 0) -> Column:
    """The labels of states. `qubits` is the number measured, for preparations."""
    columns = [_texts(column) for column in table.roles[role]]
    what = "prep_pulse" if role in table.pulses else role
    parse = state_parser({text for column in columns for text in column.values}, what)
    are_digits = len(columns) == 1 and set(columns[0].values) == {"0", "1"}
    columns = [table.parsed(column, parse) for column in columns]
    if qubits > 1 and are_digits:
        table.notes.append(
            f"Every preparation in {columns[0].header!r:.40} has one digit, but {qubits} qubits are measured, so "
            "leading zeros were put back. If only one qubit was prepared, the result is wrong: "
            "fasttomo cannot estimate a channel between systems of unequal sizes."
        )
    if len(columns) == 1 and role not in table.pulses:
        columns = [table.parsed(columns[0], _padding(role, columns[0].values, qubits))]
    labels = _from_qubit_0(table, role, columns, options)
    if qubits and len(labels[0]) != qubits:
        raise ValueError(
            f"the preparations name {counted(len(labels[0]), 'qubit')} and the measurements {qubits}: this is a "
            "channel between systems of unequal sizes, which fasttomo cannot estimate. "
            "For the output state of each input, use " + read_many_by(labels.header)
        )
    return labels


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


class NumberedOutcomes(NamedTuple):
    """The outcomes of a table's rows."""

    numbers: Indices  # as `Outcomes.number` gives them
    are_parities: bool
    given: Column  # the user's own labels


def numbered_outcomes(table: Table, bases: Column, labels: Column, options: Options) -> NumberedOutcomes:
    """Number each row's outcome within its basis. `bases` is from `basis_labels`, `labels` from `outcome_labels`."""
    outcomes = Outcomes(labels.values, bases.values, options.order, may_lack_zeros=True)
    given = Column.zipped(table.roles["outcome"]).map(lambda cells: " ".join(map(str, cells)))
    if table.outcome_columns and not table.is_grid:
        given = given.map(lambda outcome: table.outcome_columns[outcome].header)
    triples = Column.zipped([bases, labels, given])
    includes_idle = outcomes.includes_idle_qubits([(basis, label) for basis, label, _ in triples.values])
    table.notes += idle_notes(bases.values, includes_idle)

    def number(triple: tuple[str, str, str]) -> int:
        basis, label, as_given = triple
        return outcomes.number(basis, label, includes_idle, as_given)

    numbers = table.parsed(triples, number)
    most_read = max(len(basis.replace("I", "")) for basis in bases.values)
    if set(labels.values) <= {"0", "1"} and most_read > 1 and len(table) > 1:
        where = f" in {given.header!r:.40}" if given.header else ""
        table.notes.append(
            f"Every outcome{where} has one digit, but the bases name {len(bases[0])} qubits, so leading zeros were "
            "put back. If the outcomes are parities, write them as +1 and -1."
        )
    return NumberedOutcomes(np.array(numbers.values, np.intp)[numbers.codes], outcomes.are_parities, given)
