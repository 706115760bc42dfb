"""The labels of outcomes, as the detector's own bits. They only make sense beside their bases, and each other."""

import re
from collections.abc import Collection
from functools import partial

from fasttomo._data.labels import BASIS_STATES, IDLE, Order, Parser, state_letters

LEAKED = -1
"""The number of an outcome that is beyond the qubits."""

_BITS = {"0": 0, "1": 1, "+": 0, "-": 1, "P": 0, "M": 1, "G": 0, "E": 1, "U": 0, "↓": 1, "T": 0}
_KETS = "HVDARL"
_LEAKAGE = re.compile(r"3|[012]*2[012]*|[GEF]*F[GEF]*|.*(LEAK|LOSS|LOST|NONE|NOCLICK|VAC|ERAS|FAIL).*")
_INTEGER = re.compile(r"0X[\dA-F]+|0|[1-9]\d{0,8}")


def is_leakage(label: str) -> bool:
    """Whether the result of `letters` names a third level, or a shot that was lost."""
    return bool(_LEAKAGE.fullmatch(label))


def leakage_note(labels: Collection[str], leaked: float, total: float) -> str:
    """The warning about the counts of such outcomes."""
    shown = ", ".join(map(repr, labels))
    return (
        f"Outcomes beyond the qubit ({shown:.100}) were left out. They hold {100 * leaked / total:.3g}% of the counts. "
        "The result is conditional on no leakage or loss, so its fidelities are higher than those of all shots."
    )


def outcome_speller(labels: Collection[str], has_idle_qubits: bool) -> Parser:
    """From the result of `letters` to one letter a qubit. Integers and leakage stay as they are."""
    labels = [label for label in labels if not is_leakage(label)]
    alphabet = set("".join(labels))
    for pair in ("TR", "UD"):  # here R and D are no kets
        if pair[0] in alphabet and 2 * sum(set(label) <= set(pair) for label in labels) > len(labels):
            return partial(_translated, pair)
    if "0" not in alphabet and any("-1" in label or "+1" in label for label in labels):
        return lambda label: re.sub(r"\+?1", "+", label.replace("-1", "-"))
    return partial(_with_kets, has_idle_qubits)


def _translated(pair: str, label: str) -> str:
    return label if is_leakage(label) else label.translate(str.maketrans(pair, "01"))


def _with_kets(has_idle_qubits: bool, label: str) -> str:
    """Beside idle qubits, the I of +I is one of them, and no part of the ket |+i⟩."""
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
    return bool(set("".join(labels)) - set("01")) and max(map(int, labels)) < 2**qubits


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
        self._are_ports = alphabet <= set("HV") and not set("".join(bases)) <= set("ZHVI")

    def includes_idle_qubits(self, pairs: Collection[tuple[str, str]]) -> bool:
        """Whether the outcomes of these (basis, outcome) have a bit for a qubit that is not read, too."""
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
        return int("".join(map(str, bits)) or "0", 2) if axes else 0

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
            raise ValueError(f"the outcome {shown} has the ket {letter}, which is not one of the basis {axis}")
        return int(ket != first)


def integer_bits(number: int, qubits: int, order: Order, shown: str) -> str:
    """The bit string of an outcome that is given by its number, in the user's order of qubits."""
    if not 0 <= number < 2**qubits:
        raise ValueError(f"the outcome {shown} must be a number from 0 to {2**qubits - 1}, for {qubits} qubit(s)")
    if qubits > 1 and not order.is_stated:
        raise ValueError(
            f"outcomes that are numbers, such as {shown}, do not show the order of the qubits; read the counts with "
            'qubit_order="fasttomo" if qubit 0 is the highest bit, as in Cirq, or qubit_order="qiskit" if the lowest'
        )
    return format(number, f"0{qubits}b")


def _wrong_length(shown: str, length: int, qubits: int, is_table: bool) -> ValueError:
    remedy = ""
    if length > qubits and is_table:
        remedy = ". If further ports are a herald's, list only the wanted columns in the option columns"
    elif length > qubits:
        remedy = ". To drop further bits, use the option select"
    return ValueError(f"the outcome {shown} names {length} qubit(s), but its basis reads {qubits}{remedy}")
