"""What the rows of a table mean: records of the whole table, or of any of its rows."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from fasttomo._checks import Floats, Indices
from fasttomo._data.pauli import PauliSetting, expectation_record, pauli_layout
from fasttomo._data.photons import projector_record
from fasttomo._data.record import Layout, Record, checked_record
from fasttomo._io.numerals import number_columns, unquoted
from fasttomo._io.options import Options
from fasttomo._io.table import Table
from fasttomo._operators.basis import basis_for
from fasttomo._operators.labels import BASIS_LETTERS, STATE_LETTERS, parse_letters

MAX_OUTCOMES = 1 << 22

Tally = Callable[[Indices], Record]
"""Adds up the rows with these indices. Records with the same settings share one layout."""

_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", " ": None, "\u00a0": None})


def tally_of(table: Table, options: Options) -> Tally:
    """Check every row of the table, and return the function that adds them up."""
    tally = {"basis": _bases, "observable": _observables, "projector": _projectors}[table.kind](table, options)
    return (lambda rows: tally(rows).noting(*table.notes)) if table.notes else tally


def _bases(table: Table, options: Options) -> Tally:
    keys: list[Any] = _labels(table, "basis", BASIS_LETTERS, options)
    qubits = len(keys[0])
    if "prep" in table.columns:
        keys = list(zip(_labels(table, "prep", STATE_LETTERS, options, qubits), keys, strict=True))
    outcomes = np.array([int(bits, 2) for bits in _labels(table, "outcome", {"0": 0, "1": 1}, options, qubits)])
    counts = _counts(table, number_columns(table, ["count"], options.decimal))
    parsed = {key: PauliSetting.parse(key) for key in set(keys)}
    settings, setting_of = _numbered([parsed[key] for key in keys])

    @cache
    def layout(used: tuple[int, ...]) -> Layout:
        return pauli_layout([settings[index] for index in used], options.readout, options.readout_matrix)

    def tally(rows: Indices) -> Record:
        used, places = _used(setting_of[rows])
        return checked_record(
            layout(used), _sums((places << qubits) + outcomes[rows], counts[rows], len(used) << qubits)
        )

    return tally


def _observables(table: Table, options: Options) -> Tally:
    labels = _labels(table, "observable", {"I": 3, **BASIS_LETTERS}, options)
    columns = number_columns(table, ["expectation", "shots"], options.decimal)
    values, shots = columns["expectation"], columns["shots"]
    for index in np.flatnonzero(values != 1):
        if set(labels[index]) == {"I"}:
            raise table.error(index, f"the expectation of the identity {labels[index]} must be 1, got {values[index]}")
    observables, observable_of = _numbered(labels)
    if len(observables) << len(labels[0]) > MAX_OUTCOMES:
        raise ValueError(f"the number of observables times the dimension is over the limit of {MAX_OUTCOMES:,}")

    @cache
    def layout(used: tuple[int, ...]) -> tuple[Layout, Indices]:
        """The layout, and the place in it of each observable."""
        unmeasured = {observables[index]: (1, 0) for index in used}
        result = expectation_record(unmeasured, options.readout, options.readout_matrix).layout
        return result, np.argsort(np.array(result.settings))

    def tally(rows: Indices) -> Record:
        used, places = _used(observable_of[rows])
        shared, position = layout(used)
        counts = shots[rows, None] * (1 + values[rows, None] * [1, -1]) / 2
        return Record(shared, _sums((2 * position[places, None] + [0, 1]).ravel(), counts.ravel(), 2 * len(used)))

    return tally


def _projectors(table: Table, options: Options) -> Tally:
    replace(options, sheet=None, decimal=None, dayfirst=None).allow("a table of projectors", "qubit_order")
    labels = _labels(table, "projector", STATE_LETTERS, options)
    columns = number_columns(table, ["count", "exposure", "efficiency", "accidentals"], options.decimal)
    counts, ones = _counts(table, columns), np.ones(len(labels))
    exposures = columns.get("exposure", ones) * columns.get("efficiency", ones)
    accidentals = columns.get("accidentals", 0 * ones)
    # Rows of one projector add up without loss if their backgrounds are in proportion to their exposures.
    kinds, kind_of = _numbered(list(zip(labels, (accidentals / exposures).tolist(), strict=True)))

    @cache
    def layout(used: tuple[int, ...], exposure: tuple[float, ...]) -> Layout:
        return projector_record([(kinds[index][0], 0) for index in used], exposure, None, None, None).layout

    def tally(rows: Indices) -> Record:
        used, places = _used(kind_of[rows])
        count, exposure, background = (
            _sums(places, each[rows], len(used)) for each in (counts, exposures, accidentals)
        )
        return checked_record(layout(used, tuple(exposure)), count, background if background.any() else None)

    return tally


def _numbered(keys: list[Any]) -> tuple[list[Any], Indices]:
    """The distinct keys in order, and the index among them of each key."""
    distinct = sorted(set(keys))
    index_of = {key: index for index, key in enumerate(distinct)}
    return distinct, np.array([index_of[key] for key in keys])


def _used(indices: Indices) -> tuple[tuple[int, ...], Indices]:
    used, places = np.unique(indices, return_inverse=True)
    return tuple(used.tolist()), places


def _sums(places: Indices, values: Floats, length: int) -> Floats:
    return np.asarray(np.bincount(places, values, length), float)


def _counts(table: Table, columns: dict[str, Floats]) -> Floats:
    """The counts, checked for frequencies, which would no longer show once repeated rows are added."""
    counts = columns["count"]
    fractional = np.flatnonzero(counts % 1)
    if len(fractional) and counts.max() <= 1:
        raise table.error(
            fractional[0],
            f"the counts look like frequencies ({counts[fractional[0]]:g}, and none is above 1); "
            "the error bars need the counts themselves, so multiply by the number of shots",
        )
    return counts


def _labels(table: Table, name: str, letters: dict[str, int], options: Options, qubits: int = 0) -> list[str]:
    """A column of labels of one length, in capitals, with qubit 0 first and with dropped zeros put back."""
    cells = table.columns[name]
    texts = {cell: _label_text(cell) for cell in dict.fromkeys(cells)}
    digits = {text for text in texts.values() if re.fullmatch("[01]+", text)}
    qubits = (
        qubits
        or next((len(text) for text in texts.values() if text not in digits), 0)
        or max(map(len, digits), default=0)
    )
    # A spreadsheet turns 01 into 1, but +1 too.
    has_signs = any("+" in text or "-" in text for text in texts.values()) and "+" in letters
    labels = {}
    for cell, text in texts.items():
        try:
            parse_letters(text, letters, f"the {name}")
            label = text.zfill(qubits) if text in digits and not has_signs else text
            if len(label) != qubits:
                lost = (
                    "; a spreadsheet may have dropped its leading 0, + or -"
                    if len(label) < qubits and text in digits
                    else ""
                )
                raise ValueError(
                    f"labels must all have the same length, {qubits}, but the {name} is {text!r:.40}{lost}"
                )
            basis_for(2 ** min(qubits, 62), "prep" in table.columns)
        except ValueError as error:
            raise table.error(cells.index(cell), error) from None
        labels[cell] = label[::-1] if options.reverse else label
    return [labels[cell] for cell in cells]


def _label_text(cell: Any) -> str:
    """The label in a cell, which a spreadsheet may have made a number such as 10.0."""
    return re.sub(r"^(\d+)[.,]0$", r"\1", unquoted(str(cell)).translate(_TYPOGRAPHY)).upper()
