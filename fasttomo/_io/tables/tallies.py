"""What the rows of a table mean: records of the whole table, or of any of its rows."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from fasttomo._checks import Floats, Indices
from fasttomo._data.pauli import OBSERVABLE_LETTERS, PauliSetting, expectation_record, pauli_layout, sign_counts
from fasttomo._data.photons import projector_record
from fasttomo._data.record import MAX_FREQUENCY, Layout, Record, checked_record
from fasttomo._io.options import Options
from fasttomo._io.tables.labels import label_column
from fasttomo._io.tables.number_columns import number_columns
from fasttomo._io.tables.table import Table
from fasttomo._operators.labels import BASIS_LETTERS, STATE_LETTERS

MAX_OUTCOMES = 1 << 22

Tally = Callable[[Indices], Record]
"""Adds up the rows with these indices. Records with the same settings share one layout."""


def tally_of(table: Table, options: Options) -> Tally:
    """Check every row of the table, and return the function that adds them up."""
    tally = {"basis": _bases, "observable": _observables, "projector": _projectors}[table.kind](table, options)
    return (lambda rows: tally(rows).noting(*table.notes)) if table.notes else tally


def _bases(table: Table, options: Options) -> Tally:
    keys: list[Any] = label_column(table, "basis", BASIS_LETTERS, options)
    qubits = len(keys[0])
    if "prep" in table.columns:
        keys = list(zip(label_column(table, "prep", STATE_LETTERS, options, qubits), keys, strict=True))
    outcomes = np.array([int(bits, 2) for bits in label_column(table, "outcome", {"0": 0, "1": 1}, options, qubits)])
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
    labels = label_column(table, "observable", OBSERVABLE_LETTERS, options)
    columns = number_columns(table, ["expectation", "shots"], options.decimal)
    counts = np.empty((len(labels), 2))
    for index, row in enumerate(zip(labels, columns["expectation"].tolist(), columns["shots"].tolist(), strict=True)):
        try:
            counts[index] = sign_counts(*row)
        except ValueError as error:
            raise table.error(index, error) from None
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
        outcomes = np.add.outer(2 * position[places], [0, 1])
        return Record(shared, _sums(outcomes.ravel(), counts[rows].ravel(), 2 * len(used)))

    return tally


def _projectors(table: Table, options: Options) -> Tally:
    replace(options, sheet=None, decimal=None, dayfirst=None).allow("a table of projectors", "qubit_order")
    labels = label_column(table, "projector", STATE_LETTERS, options)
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
    if len(fractional) and counts.max() <= MAX_FREQUENCY:
        raise table.error(
            fractional[0],
            f"the counts look like frequencies ({counts[fractional[0]]:g}, and none is much above 1); "
            "the error bars need the counts themselves, so multiply by the number of shots",
        )
    return counts
