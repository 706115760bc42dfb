"""Columns of labels, with the damage that spreadsheets do to them undone."""

import re
from collections.abc import Collection
from typing import Any

from fasttomo._io.numerals import plain_text
from fasttomo._io.options import Options
from fasttomo._io.tables.table import Table
from fasttomo._operators.basis import basis_for
from fasttomo._operators.labels import parse_letters


def label_column(table: Table, name: str, letters: dict[str, int], options: Options, qubits: int = 0) -> list[str]:
    """A column of labels of one length, in capitals, with qubit 0 first and with dropped zeros put back."""
    cells = table.columns[name]
    texts = {cell: _text(cell) for cell in dict.fromkeys(cells)}
    digits = {text for text in texts.values() if re.fullmatch("[01]+", text)}
    lettered = [text for text in texts.values() if text not in digits]
    qubits = qubits or (len(lettered[0]) if lettered else max(map(len, digits)))
    paddable = set() if "+" in letters and _may_have_lost_signs(lettered) else digits
    labels = {}
    for cell, text in texts.items():
        label = text.zfill(qubits) if text in paddable else text
        try:
            parse_letters(label, letters, f"the {name}")
            if len(label) != qubits:
                lost = text in digits and len(text) < qubits
                raise ValueError(
                    f"labels must all have the same length, {qubits}, but the {name} is {text!r:.40}"
                    + ("; a spreadsheet may have dropped a 0, + or - before it, so format the column as text" * lost)
                )
            basis_for(2 ** min(qubits, 62), "prep" in table.columns)
        except ValueError as error:
            raise table.error(cells.index(cell), error) from None
        labels[cell] = label[::-1] if options.reverse else label
    return [labels[cell] for cell in cells]


def _may_have_lost_signs(labels: Collection[str]) -> bool:
    """A spreadsheet turns 01 into 1, but +1 too. A label such as +1 that survived shows that it did not."""
    uses_signs = any("+" in label or "-" in label for label in labels)
    return uses_signs and not any(re.fullmatch(r"\+[01]+", label) for label in labels)


def _text(cell: Any) -> str:
    """The label in a cell, which may have become a number such as 10.0 or 1.0E+01."""
    text = plain_text(str(cell)).replace(" ", "").upper()
    number = re.fullmatch(r"(\d+)(?:[.,](\d+))?(?:E\+?0?(\d))?", text)
    if number and not re.fullmatch(r"\d+[.,]\d{3}", text):  # 1,000 may be 1 or 1000
        whole, fraction, shift = number[1], number[2] or "", int(number[3] or 0)
        if len(fraction) >= shift and not fraction[shift:].strip("0"):  # otherwise digits were rounded away
            return whole + fraction[:shift]
    return text
