"""The labels of bases, observables and states, as people write them, reduced to one letter for each qubit.

The meaning of a label can depend on the other labels. Together with X, the label I is a qubit that is not read.
Together with X90, it means no pulse. So each parser is made from all the labels of an experiment.
"""

import re
from collections.abc import Callable, Collection
from functools import lru_cache, partial
from typing import Any, NamedTuple

from fasttomo._checks import one_of
from fasttomo._data.pulses import is_pulse, measured_by, prepared_by, without_hyphens
from fasttomo._messages import option
from fasttomo._operators.labels import STATE_LETTERS

IDLE = 6
"""The axis of a qubit that is not read. It follows the six rows of `KETS`."""

_KET_LETTERS = {letter: state for letter, state in STATE_LETTERS.items() if letter not in "01"}
BASIS_STATES = {"X": 0, "Y": 2, "Z": 4, "I": IDLE, "P": 0, "M": 1} | _KET_LETTERS
"""For each letter of a basis, the row of `KETS` that gives outcome 0. It is odd if the axis is negative."""

Parser = Callable[[str], str]

_WORDS = {
    "HORIZONTAL": "H",
    "VERTICAL": "V",
    "ANTI-?DIAGONAL": "A",
    "DIAGONAL": "D",
    "RIGHT|RCP|RHC": "R",
    "LEFT|LCP|LHC": "L",
    "PLUS": "+",
    "MINUS|−": "-",
    "UP|↑": "U",
    "DOWN|DN|↓": "↓",
    "TRANSMITTED": "T",
    "REFLECTED": "R",
    "GROUND": "G",
    "EXCITED": "E",
    "SIGMA|Σ|^0B": "",
}
_DECORATION = re.compile(r"""[|<>⟨⟩〈〉()\[\]{}'",;:_/\\⊗*\s]""")
_EIGENSTATES = {"X+": "+", "X-": "-", "Y+": "R", "Y-": "L", "Z+": "0", "Z-": "1"}
_NEGATIVE_AXES = {"X": "A", "Y": "L", "Z": "V"}
_AS_STATES = str.maketrans("PMGEU↓", "+-0101")
_SIGN_FIRST = re.compile("([+-]?[XYZ]|I)+")
_SIGN_LAST = re.compile("([XYZ][-+PM]|I)+")
_INDEXED = re.compile(r"([XYZI])(\d{1,2})")


class _Unstated(str):
    """The type of a default value, which distinguishes it from the same text given by a user."""


DEFAULT_ORDER: str = _Unstated("fasttomo")


class Order(NamedTuple):
    """The option qubit_order."""

    reverse: bool = False  # whether labels name qubit 0 last
    is_stated: bool = False  # whether the user gave the option

    @classmethod
    def of(cls, qubit_order: object) -> "Order":
        """Check the option."""
        name = one_of(qubit_order, option("qubit_order"), ("fasttomo", "qiskit"))
        return cls(name == "qiskit", not isinstance(name, _Unstated))

    def applied(self, label: str) -> str:
        """Convert a label with one letter for each qubit from the user's order to qubit 0 first, or back."""
        return label[::-1] if self.reverse else label


QUBIT_0_FIRST = Order()


def label_text(label: Any) -> str:
    """A label as text. A tuple has an entry for each qubit."""
    if isinstance(label, tuple | list):
        return ",".join(map(label_text, label))
    if hasattr(label, "tolist") and not isinstance(label, str):
        return label_text(label.tolist())
    is_whole = isinstance(label, int) or (isinstance(label, float) and label.is_integer())
    return str(int(label)) if is_whole else str(label)


@lru_cache(maxsize=4096)
def letters(text: str) -> str:
    """A label in capitals, without brackets and separators, and with a letter for each word.

    >>> letters("|h, v>"), letters("up down"), letters("|D><D|")
    ('HV', 'U↓', 'D')
    """
    text = re.sub(r"([>⟩])\s*[<⟨].*", r"\1", text.upper())
    for word, letter in _WORDS.items():
        text = re.sub(word, letter, text)
    return _DECORATION.sub("", text)


def speller(labels: Collection[str]) -> Parser:
    """A function like `letters`. It also drops hyphens if they separate all the letters of every label, as in H-V."""
    spelled = list(map(letters, labels))
    if all(re.fullmatch("[A-Z](-[A-Z])+", label) and "I" not in label for label in spelled):
        return lambda label: letters(label)[::2]
    return letters


def state_letters(label: str) -> str:
    """The result of `letters` as a state, in the letters that fasttomo knows.

    >>> state_letters("PM"), state_letters("+X-Z"), state_letters("YPZM"), state_letters("0-I")
    ('+-', '+1', 'R1', '0L')
    """
    label = label.translate(_AS_STATES)
    if re.fullmatch("([+-][XYZ])+", label):
        return "".join(_EIGENSTATES[axis + sign] for sign, axis in re.findall("(.)(.)", label))
    if re.fullmatch("([XYZ][+-])+", label):
        return "".join(_EIGENSTATES[pair] for pair in re.findall("..", label))
    return label.replace("+I", "R").replace("-I", "L")


def axis_letters(label: str) -> str | None:
    """The result of `letters` as Pauli axes, if it names some. A negative axis becomes the ket of its outcome 0.

    >>> axis_letters("X-Y"), axis_letters("XMZP"), axis_letters("HV")
    ('XL', 'AZ', None)
    """
    if _SIGN_FIRST.fullmatch(label):
        pairs = [(axis, sign) for sign, axis in re.findall("([+-]?)([XYZI])", label)]
    elif _SIGN_LAST.fullmatch(label):
        pairs = re.findall("([XYZI])([-+PM]?)", label)
    else:
        return None
    return "".join(_NEGATIVE_AXES[axis] if sign in ("-", "M") else axis for axis, sign in pairs)


def is_indexed(label: str) -> bool:
    """Whether the result of `letters` numbers its qubits, as X0Y1 does."""
    return bool(label) and not _INDEXED.sub("", label)


def basis_parser(labels: Collection[str], order: Order, what: str = "basis") -> Parser:
    """A parser that gives letters of `BASIS_STATES`, in the user's order. `what` is basis, observable or pulse."""
    if what == "pulse" or (what == "basis" and any(map(is_pulse, labels))):
        tidy = without_hyphens(labels)
        return lambda label: measured_by(tidy(label))
    spell = speller(labels)
    indexed = [label for label in map(spell, labels) if is_indexed(label)]
    if indexed:
        qubits = 1 + max(int(index) for label in indexed for _, index in _INDEXED.findall(label))
        return lambda label: order.applied(_spelled_out(spell(label), qubits, what))
    return partial(_basis, spell, what)


def _basis(spell: Parser, what: str, label: str) -> str:
    spelled = spell(label)
    return _known_letters(axis_letters(spelled) or spelled, BASIS_STATES, what)


def _spelled_out(label: str, qubits: int, what: str) -> str:
    """A label with a letter for every qubit, from one that numbers its qubits: XIY for X0Y2."""
    if not label.strip("I"):
        return "I" * qubits
    factors = [(int(index), axis) for axis, index in _INDEXED.findall(label)]
    by_qubit = dict(factors)
    if not is_indexed(label) or len(by_qubit) < len(factors):
        raise ValueError(f"the {what} {label!r:.40} must number each of its qubits once, as in X0Y1, since others do")
    return "".join(by_qubit.get(qubit, "I") for qubit in range(qubits))


def state_parser(labels: Collection[str], what: str) -> Parser:
    """A parser that gives letters of `STATE_LETTERS`, in the user's order. `what` is prep, prep_pulse or projector."""
    if what == "prep_pulse" or (what == "prep" and any(map(_is_preparing_pulse, labels))):
        tidy = without_hyphens(labels)
        return lambda label: prepared_by(tidy(label))
    return partial(_state, speller(labels), what)


def _is_preparing_pulse(label: str) -> bool:
    return is_pulse(label) or set(letters(label)) == {"I"}


def _state(spell: Parser, what: str, label: str) -> str:
    spelled = spell(label)
    state = state_letters(spelled)
    if not set(state) <= set(STATE_LETTERS):
        state = spelled  # so that an error quotes the user's own letters
    return _known_letters(state, STATE_LETTERS, what)


def _known_letters(label: str, known: Collection[str], what: str) -> str:
    """Return the label, after checking that it has only these letters."""
    if not label:
        raise ValueError(f"the {what} is empty; expected one of {' '.join(known)} for each qubit")
    unknown = [letter for letter in label if letter not in known]
    if unknown:
        raise ValueError(f"the {what} {label!r:.40} has the unknown letter {unknown[0]!r}; expected {' '.join(known)}")
    return label
