"""What a single cell holds: a number, a quantity with a unit, a label, a total or a spreadsheet's error.

An empty cell is "", and text is stripped.
"""

import math
import re
from collections.abc import Iterable, Sequence
from datetime import date, datetime, time, timedelta, timezone
from typing import Any

import numpy as np

from fasttomo._data.labels import axis_letters, is_indexed, letters, state_letters
from fasttomo._data.pulses import is_pulse
from fasttomo._io.numerals import plain_text, to_number

Row = tuple[int, Sequence[Any]]
"""A row's number, as the user sees it, and its cells."""

COMMENT_MARKS = ("#", "//", "%")
UNCOMPUTED = "=(a formula that was never computed)"
_UNIT_AFTER_NUMBER = re.compile(r"([-+−]?[\d.,]+(?:[eE][-+]?\d+)?)\s?([^\d\s.,]+)")
_DURATION = re.compile(r"(\d{1,3}):([0-5]\d):([0-5]\d(?:\.\d+)?)", re.ASCII)
_TOTAL = re.compile(r"(?i)(grand |sub-?)?(totals?|sums?|summe|somme|gesamt|Σ|∑)\b[^,;]{0,20}")
_ERROR = re.compile(r"#[¡¿]?[^\Wa-z][^\sa-z]*[!?]|#N/?[ADV]|#GETTING_DATA|###+")  # in any language
# The ways in which outcomes are written.
ALPHABETS = ("[01]+", "[+-]+", "([+-]?1)+", "[GE]+", "[TR]+", "[UD↓]+", "[HVDARLPM+-]+", "0X[0-9A-F]+")
_OUTCOME = re.compile("|".join(ALPHABETS))
_MAX_LETTERS = 64  # a longer cell is not a label


def as_cell(value: Any) -> Any:
    """A value as a cell. What is neither a number nor a time becomes text."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, np.integer | np.floating):
        value = value.item()
    if isinstance(value, datetime) and value.utcoffset() is not None:
        return value.astimezone(timezone.utc)  # in local time, an hour repeats when summer time ends
    if isinstance(value, int | float | date | time | timedelta) and not isinstance(value, bool):
        return value if value == value else ""  # NaN and NaT differ from themselves
    return "" if value is None else str(value).strip()


def is_number(cell: Any) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return not (math.isnan(to_number(cell, ".")) and math.isnan(to_number(cell, ",")))


def split_quantity(cell: Any) -> tuple[Any, str]:
    """A cell's number, and its unit in lower case. A time such as 0:01:30 is in seconds."""
    if isinstance(cell, timedelta):
        return cell.total_seconds(), "s"
    if isinstance(cell, time | str) and (clock := _DURATION.fullmatch(str(cell))):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3]), "s"
    if isinstance(cell, str) and (match := _UNIT_AFTER_NUMBER.fullmatch(cell)):
        return match[1], match[2].casefold()
    return cell, ""


def is_quantity(cell: Any) -> bool:
    """Whether the cell is a number, with or without a unit."""
    return is_number(split_quantity(cell)[0])


def holds_numbers(cells: Sequence[Any]) -> bool:
    """Whether a skipped row has a cell that is a number, or a cell with several numbers in it."""
    words = [re.split(r"[\s,;|]+", str(cell).lstrip("#%/ ")) for cell in cells]
    return any(is_number(each[0]) if len(each) == 1 else sum(map(is_number, each)) > 1 for each in words)


def is_error(cell: Any) -> bool:
    """Whether the cell is a spreadsheet's error, such as #REF!, or a formula that was never computed."""
    return isinstance(cell, str) and (cell == UNCOMPUTED or bool(_ERROR.fullmatch(cell)))


def is_total(cell: Any) -> bool:
    """Whether the cell is a word such as Total or Sum."""
    return isinstance(cell, str) and bool(_TOTAL.fullmatch(cell))


def filled(cells: Sequence[Any]) -> list[Any]:
    """The cells that are not empty."""
    return [cell for cell in cells if cell != ""]


def is_comment(cells: Sequence[Any]) -> bool:
    """Whether the row begins with a comment mark. An error such as #SPILL! beside other cells is not a comment."""
    first = cells[0] if cells else ""
    if not isinstance(first, str) or not first.startswith(COMMENT_MARKS):
        return False
    if not is_error(first) or len(filled(cells)) <= 1:
        return True
    return not first.strip("#") and not any(map(is_number, cells))  # ### beside numbers is a column that was too narrow


def shown(cells: Sequence[Any]) -> str:
    """A row, for a message."""
    text = ", ".join(map(str, cells))
    return f"{text!r:.100}"


def quoted_list(names: Iterable[Any], limit: int = 1000) -> str:
    """Names in quotation marks, for a message. The text is cut after `limit` characters."""
    return ", ".join(map(repr, names))[:limit]


def restored_label(cell: Any) -> str:
    """The original text of a label that a spreadsheet may have turned into a number, such as 10.0 or 1.0E+01."""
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


def _label_letters(cell: Any) -> str:
    """The letters of a label, or "" if the cell is too long to be one."""
    return letters(restored_label(cell)) if len(str(cell)) <= _MAX_LETTERS else ""


def _is_pulse(cell: Any) -> bool:
    return isinstance(cell, str) and len(cell) <= 4 * _MAX_LETTERS and is_pulse(cell)


def is_axes(cell: Any) -> bool:
    """Whether the cell names Pauli operators, or pulses."""
    return bool(axis_letters(_label_letters(cell)) or is_indexed(_label_letters(cell))) or _is_pulse(cell)


def is_state(cell: Any) -> bool:
    """Whether the cell names a product state, which may be a bit string."""
    label = _label_letters(cell)
    is_mixed = bool(set(label) & set("GEU↓")) and not re.fullmatch("[GE]+|[U↓]+", label)  # a word, such as "read"
    return not is_mixed and bool(re.fullmatch("[HVDARL01+-]+", state_letters(label)))


def is_outcome(cell: Any) -> bool:
    """Whether the cell names an outcome, in one alphabet."""
    return bool(_OUTCOME.fullmatch(_label_letters(cell)))


def is_label(cell: Any) -> bool:
    """Whether the cell names a basis or a state, and could not be a number."""
    if not isinstance(cell, str) or (re.fullmatch(r"[+-]?\d+", _label_letters(cell)) and not cell.startswith("|")):
        return False
    return bool(axis_letters(_label_letters(cell))) or is_state(cell) or _is_pulse(cell)


def qubits_in(cell: Any) -> int:
    """How many qubits a label names."""
    label = _label_letters(cell)
    if _is_pulse(cell):
        return len(re.findall("[XYZ]|(?<!P)I(?!TY)", label))
    return 1 if label in ("+1", "-1") else len(axis_letters(label) or state_letters(label))
