"""One number, as people and programs write it."""

import math
import re
from typing import Any

_TYPOGRAPHY = str.maketrans("−–\u00a0\u202f\u2009'’", "--     ") | {code + 0xFEE0: code for code in range(0x21, 0x7F)}
"""Translates minus signs, thousands separators and full-width characters to ASCII."""


def _grammar(mark: str, group: str) -> re.Pattern[str]:
    """The pattern of a number with the decimal mark `mark`, and with `group` or a space between thousands."""
    whole = rf"\d+|[1-9]\d{{0,2}}(?:(?:[{group}]\d{{3}})+|(?: \d{{3}})+)(?!.*[eE])"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def plain_text(text: str) -> str:
    """Text with ASCII digits, signs and spaces, and without the ="…" or ' that protects it in a spreadsheet."""
    text = text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")
    return text.translate(_TYPOGRAPHY)


def to_number(cell: Any, mark: str) -> float:
    """The value of a cell when `mark` is the decimal mark, or NaN."""
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, int | float) and abs(cell) < 1e300 else math.nan
    if cell.isdigit() and cell.isascii():
        return float(cell)
    text = plain_text(cell)
    if not _GRAMMARS[mark].fullmatch(text):
        return math.nan
    thousands_separator = "," if mark == "." else "."
    digits = text.replace(" ", "").replace(thousands_separator, "")
    return float(digits.replace(",", "."))


def to_complex(text: str) -> complex | None:
    """The value of a number as Python, MATLAB or Julia prints it.

    >>> to_complex("0.5 − 2i"), to_complex("(1+2im)"), to_complex("1 2")
    ((0.5-2j), (1+2j), None)
    """
    text = re.sub(r"\s*([+-])\s*", r"\1", text.translate(_TYPOGRAPHY).strip().lower())
    try:
        return complex(re.sub(r"im?(?=\)?$)", "j", text))
    except ValueError:
        return None
