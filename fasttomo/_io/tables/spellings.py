"""What kind of label a cell holds, with the damage that spreadsheets do to labels undone."""

import re
from typing import Any

from fasttomo._data.labels import axis_letters, is_indexed, letters, state_letters
from fasttomo._data.pulses import is_pulse
from fasttomo._io.numerals import plain_text

ALPHABETS = ("[01]+", "[+-]+", "([+-]?1)+", "[GE]+", "[TR]+", "[UD↓]+", "[HVDARLPM+-]+", "0X[0-9A-F]+")  # of outcomes
_OUTCOME = re.compile("|".join(ALPHABETS))
_MOST_LETTERS = 64


def undamaged(cell: Any) -> str:
    """The text of a label, which a spreadsheet may have made a number such as 10.0 or 1.0E+01."""
    given = plain_text(str(cell))
    text = given.replace(" ", "").upper()
    if re.fullmatch(r"\d+[.,]\d{3}", text):  # 1,000 may be 1 or 1000, so it is left for the parser to refuse
        return text.replace(",", ".")
    if number := re.fullmatch(r"(\d+)(?:[.,](\d+))?(?:E\+?0?(\d))?", text):
        whole = number[1]
        fraction = number[2] or ""
        shift = int(number[3] or 0)
        if len(fraction) >= shift and not fraction[shift:].strip("0"):  # otherwise digits were rounded away
            return whole + fraction[:shift]
    return re.sub(r"^([+-]1)[.,]0$", r"\1", given)


def _short(cell: Any) -> str:
    return letters(undamaged(cell)) if len(str(cell)) <= _MOST_LETTERS else ""


def _is_pulse(cell: Any) -> bool:
    return isinstance(cell, str) and len(cell) <= 4 * _MOST_LETTERS and is_pulse(cell)


def is_axes(cell: Any) -> bool:
    """Whether the cell names Pauli operators, or pulses."""
    return bool(axis_letters(_short(cell)) or is_indexed(_short(cell))) or _is_pulse(cell)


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
    if not isinstance(cell, str) or (re.fullmatch(r"[+-]?\d+", _short(cell)) and not cell.startswith("|")):
        return False
    return bool(axis_letters(_short(cell))) or is_state(cell) or _is_pulse(cell)


def qubits_in(cell: Any) -> int:
    """How many qubits a label names."""
    label = _short(cell)
    if _is_pulse(cell):
        return len(re.findall("[XYZ]|(?<!P)I(?!TY)", label))
    return 1 if label in ("+1", "-1") else len(axis_letters(label) or state_letters(label))
