"""The ways in which people write states, bases and outcomes, reduced to one letter a qubit."""

import re
from functools import lru_cache
from typing import Any

from fasttomo._io.numerals import plain_text

_WORDS = {
    "HORIZONTAL": "H",
    "VERTICAL": "V",
    "ANTI-?DIAGONAL": "A",
    "DIAGONAL": "D",
    "RIGHT|RCP|RHC": "R",
    "LEFT|LCP|LHC": "L",
    "PLUS": "+",
    "MINUS": "-",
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
_AS_STATES = str.maketrans("PMGEU↓", "+-0101")
ALPHABETS = ("[01]+", "[+-]+", "([+-]?1)+", "[GE]+", "[TR]+", "[UD↓]+", "[HVDARLPM+-]+")  # of outcomes
_OUTCOME = re.compile("|".join(ALPHABETS))
_MOST_LETTERS = 64


def undamaged(cell: Any) -> str:
    """The text of a label, which a spreadsheet may have made a number such as 10.0 or 1.0E+01."""
    text = plain_text(str(cell)).replace(" ", "").upper()
    number = re.fullmatch(r"(\d+)(?:[.,](\d+))?(?:E\+?0?(\d))?", text)
    if number and not re.fullmatch(r"\d+[.,]\d{3}", text):  # 1,000 may be 1 or 1000
        whole, fraction, shift = number[1], number[2] or "", int(number[3] or 0)
        if len(fraction) >= shift and not fraction[shift:].strip("0"):  # otherwise digits were rounded away
            return whole + fraction[:shift]
    return re.sub(r"^([+-]1)[.,]0$", r"\1", text)


@lru_cache(maxsize=4096)
def letters(text: str) -> str:
    """A label in capitals, without brackets and separators, and with a letter for each word.

    >>> letters("|h, v>"), letters("up down"), letters("|D><D|")
    ('HV', 'U↓', 'D')
    """
    text = re.sub(r"([>⟩])\s*[<⟨].*", r"\1", plain_text(text).upper())
    if re.fullmatch(r"\d+,\d{3}", text):
        return text
    for word, letter in _WORDS.items():
        text = re.sub(word, letter, text)
    return _DECORATION.sub("", text)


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


def _short(cell: Any) -> str:
    return letters(undamaged(cell)) if len(str(cell)) <= _MOST_LETTERS else ""


def is_axes(cell: Any) -> bool:
    """Whether the cell names Pauli operators."""
    return bool(re.fullmatch("[XYZI]+", _short(cell)))


def is_state(cell: Any) -> bool:
    """Whether the cell names a product state, which may be a bit string."""
    label = _short(cell)
    is_mixed = bool(set(label) & set("GEU↓")) and not re.fullmatch("[GE]+|[U↓]+", label)  # a word, such as "read"
    return not is_mixed and bool(re.fullmatch("[HVDARL01+-]+", state_letters(label)))


def is_outcome(cell: Any) -> bool:
    """Whether the cell names an outcome, in one alphabet."""
    return bool(_OUTCOME.fullmatch(_short(cell)))


def is_label(cell: Any) -> bool:
    """Whether the cell names a basis or a state, and could not be a number."""
    return isinstance(cell, str) and not re.fullmatch(r"[+-]?\d+", _short(cell)) and (is_axes(cell) or is_state(cell))
