"""From the labels of outcomes to the detector's bits. A label's meaning depends on its basis and the other labels."""

import re
from collections.abc import Collection
from functools import cache, partial

import numpy as np

from fasttomo._checks import Indices
from fasttomo._data.labels import BASIS_STATES, IDLE, Order, Parser, state_letters
from fasttomo._messages import counted, option


@cache
def outcome_labels(qubits: int) -> tuple[str, ...]:
    """The bit strings in order: 00, 01, 10, 11."""
    return tuple(format(index, f"0{qubits}b") for index in range(2**qubits))


def outcome_bits(qubits: int) -> Indices:
    """The bits of each outcome, (2ⁿ, n), from qubit 0."""
    outcomes = np.arange(2**qubits)[:, None]
    shifts = np.arange(qubits)[::-1]
    return np.asarray((outcomes >> shifts) & 1)


LEAKED = -1
"""The number of an outcome that shows leakage to a third level, or loss."""

_BITS = {"0": 0, "1": 1, "+": 0, "-": 1, "P": 0, "M": 1, "G": 0, "E": 1, "U": 0, "↓": 1, "T": 0}
_KETS = "HVDARL"
_LEAKAGE = re.compile(r"3|[012]*2[012]*|[GEF]*F[GEF]*|.*(LEAK|LOSS|LOST|NONE|NOCLICK|VAC|ERAS|FAIL).*")
_INTEGER = re.compile(r"0X[\dA-F]+|0|[1-9]\d{0,8}")


def is_leakage(label: str) -> bool:
    """Whether the result of `letters` names a third level, or a shot that was lost."""
    return bool(_LEAKAGE.fullmatch(label))


def leakage_note(labels: Collection[str], leaked: float, total: float) -> str:
    """The warning that the counts of leaked or lost shots were left out."""
    shown = ", ".join(map(repr, labels))
    return (
        f"Outcomes that show leakage or loss ({shown:.100}) were left out. They hold {100 * leaked / total:.3g}% of "
        "the counts. The result is conditional on no leakage or loss, so its fidelities are higher than for all shots."
    )


def outcome_speller(labels: Collection[str], has_idle_qubits: bool) -> Parser:
    """A parser from the result of `letters` to one letter for each qubit. Integers and leakage are unchanged."""
    labels = [label for label in labels if not is_leakage(label)]
    alphabet = set("".join(labels))
    for pair in ("TR", "UD"):  # transmitted and reflected, or up and down: here R and D are not kets
        matching = [label for label in labels if set(label) <= set(pair)]
        if pair[0] in alphabet and 2 * len(matching) > len(labels):
            return partial(_translated, pair)
    if "0" not in alphabet and any("-1" in label or "+1" in label for label in labels):
        return lambda label: re.sub(r"\+?1", "+", label.replace("-1", "-"))
    return partial(_with_kets, has_idle_qubits)


def _translated(pair: str, label: str) -> str:
    return label if is_leakage(label) else label.translate(str.maketrans(pair, "01"))


def _with_kets(has_idle_qubits: bool, label: str) -> str:
    """If some qubits are idle, the I of +I is an idle qubit. Otherwise it is part of the ket |+i⟩."""
    if not has_idle_qubits and re.fullmatch("([+-][XYZI])+", label):
        return state_letters(label).translate(str.maketrans("+-01", "DAHV"))
    return {"EVEN": "+", "ODD": "-"}.get(label, label)


def are_integers(labels: Collection[str], qubits: int) -> bool:
    """Whether these number the outcomes from 0 to 2ⁿ − 1, and cannot be bit strings."""
    labels = [label for label in labels if label[:1].isdigit() or not is_leakage(label)]
    if not all(map(_INTEGER.fullmatch, labels)):
        return False
    if any(label.startswith("0X") for label in labels):
        return True
    could_be_bits = set("".join(labels)) <= set("01")
    return not could_be_bits and max(map(int, labels)) < 2**qubits


class Outcomes:
    """Numbers the outcomes of one experiment.

    Args:
        labels: Every outcome, as `outcome_speller` gives it, in the user's order of qubits.
        bases: Every basis, as letters of `BASIS_STATES` from qubit 0.
        order: The user's order of qubits.
        may_lack_zeros: Whether bit strings may have lost their leading zeros, as they do in a spreadsheet.
    """

    def __init__(self, labels: Collection[str], bases: Collection[str], order: Order, may_lack_zeros: bool) -> None:
        self._order = order
        self._may_lack_zeros = may_lack_zeros
        self._qubits = max(map(len, bases))
        self.are_integers = are_integers(labels, self._qubits)
        kept = [label for label in labels if not is_leakage(label)]
        alphabet = set("".join(kept))
        most_read = max(len(basis.replace("I", "")) for basis in bases)
        self.are_parities = bool(kept) and set(kept) <= {"+", "-"} and most_read > 1
        # In bases other than Z, the outcomes H and V name the ports of a polarising beam splitter, and not kets.
        self._are_ports = alphabet <= set("HV") and not set("".join(bases)) <= set("ZHVI")

    def includes_idle_qubits(self, pairs: Collection[tuple[str, str]]) -> bool:
        """Whether the outcomes in these pairs (basis, outcome) also have bits for the qubits that are not read."""
        if self.are_integers:
            return True
        lengths = [(len(basis.replace("I", "")), len(label)) for basis, label in pairs if not is_leakage(label)]
        has_whole = any(length >= self._qubits for _, length in lengths)
        return has_whole and any(read < min(length, self._qubits) for read, length in lengths)

    def number(self, basis: str, label: str, includes_idle: bool = True, given: object = None) -> int:
        """The outcome's place among those of the qubits that the basis reads, or `LEAKED`. Errors quote `given`."""
        shown = f"{label if given is None else given!r:.40}"
        if self.are_integers and label[:1].isdigit():
            label = integer_bits(int(label, 0), self._qubits, self._order, shown)
        if is_leakage(label):
            return LEAKED
        if self.are_parities:
            return _BITS[label]
        axes = basis if includes_idle else basis.replace("I", "")
        if self._may_lack_zeros and re.fullmatch("[01]+", label):
            label = label.zfill(len(axes))
        pairs = zip(self._order.applied(label), axes.ljust(len(label), "?"), strict=False)
        bits = [self._bit(letter, axis, shown) for letter, axis in pairs if axis != "I"]
        if axes and len(label) != len(axes):
            raise _wrong_length(shown, len(label), len(axes), self._may_lack_zeros)
        if not axes or not bits:
            return 0
        return int("".join(map(str, bits)), 2)

    def _bit(self, letter: str, axis: str, shown: str) -> int:
        if letter in _BITS:
            return _BITS[letter]
        if self._are_ports:
            return "HV".index(letter)
        if letter not in _KETS:
            raise ValueError(
                f"the outcome {shown} has the unknown letter {letter!r}; expected for each qubit 0 or 1, + or -, "
                "g or e, up or down, T or R, or the ket that was measured"
            )
        ket = BASIS_STATES[letter]
        first = BASIS_STATES.get(axis, IDLE)
        if first != IDLE and ket // 2 != first // 2:
            raise ValueError(f"the outcome {shown} has the ket {letter}, which does not belong to the basis {axis}")
        return int(ket != first)


def integer_bits(number: int, qubits: int, order: Order, shown: str) -> str:
    """The bit string of an outcome that is given by its number, in the user's order of qubits."""
    if not 0 <= number < 2**qubits:
        size = counted(qubits, "qubit")
        raise ValueError(f"the outcome {shown} must be a number from 0 to {2**qubits - 1}, for {size}")
    if qubits > 1 and not order.is_stated:
        highest = option("qubit_order", "fasttomo") + " if qubit 0 is the highest bit, as in Cirq"
        lowest = option("qubit_order", "qiskit") + " if it is the lowest"
        raise ValueError(
            f"outcomes that are numbers, such as {shown}, do not show the order of the qubits; read the counts with "
            + highest
            + ", or with "
            + lowest
        )
    return format(number, f"0{qubits}b")


def _wrong_length(shown: str, length: int, qubits: int, is_table: bool) -> ValueError:
    remedy = ""
    if length > qubits and is_table:
        remedy = ". If the extra ports belong to a herald, list only the wanted ones in the option " + option("columns")
    elif length > qubits:
        remedy = ". To drop the extra bits, use the option " + option("select")
    return ValueError(f"the outcome {shown} names {counted(length, 'qubit')}, but its basis reads {qubits}" + remedy)
