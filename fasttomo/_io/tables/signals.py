"""Tables of projectors with any signal and its error: an unknown gain times Tr(Eρ), with normal noise."""

import math
import re
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import sparse

from fasttomo._checks import Complexes, Floats, Indices
from fasttomo._data.effects import Effects, qubit_table
from fasttomo._data.observables import linear_fit
from fasttomo._data.record import Layout, Record
from fasttomo._data.signals import GAIN, pair_layout
from fasttomo._io.options import Options
from fasttomo._io.tables.labels import state_labels
from fasttomo._io.tables.names import HERTZ
from fasttomo._io.tables.noise import pooled_counts, require_positive
from fasttomo._io.tables.number_columns import Numbers
from fasttomo._io.tables.projectors import projectors_of
from fasttomo._io.tables.table import Column, Table, combined, first_rows
from fasttomo._io.tables.tally import Tally, used
from fasttomo._operators.basis import basis_for
from fasttomo._operators.labels import PROJECTORS, STATE_LETTERS

_UNIT_AT_END = re.compile(r"[ _/]([pnuμµmk]?[WVA]|dBm?)$")


def signal_tally(table: Table, numbers: Numbers, options: Options, kets: list[Column]) -> Tally:
    """The tally of a state's or a process's projectors, which are given by their labels or else by `kets`."""
    role = next(role for role in ("value", "rate", "probability") if role in table)
    values = numbers[role][0]
    errors = numbers["error"][0]
    _require_one_unit(table.roles[role][0], table.roles["error"][0])
    require_positive(table, errors)
    labels, operators = projectors_of(table, kets, options)
    names = labels
    qubits = operators.shape[1]
    if "prep" in table:
        inputs = state_labels(table, "prep", options, qubits)
        names = Column.zipped([inputs, labels]).map("→".join)
    settings = combined(np.argsort(np.argsort(np.array(names.values)))[names.codes])
    firsts = first_rows(settings)
    sites = operators[labels.codes[firsts]]
    if "prep" in table:
        states = np.array([[STATE_LETTERS[letter] for letter in inputs[row]] for row in firsts])
        sites = np.concatenate([2 * PROJECTORS[states].conj(), sites], axis=1)

    @cache
    def layout(listed: tuple[int, ...]) -> Layout:
        return _unit_layout(sites[list(listed)], qubits, [names[firsts[each]] for each in listed])

    def add(rows: Indices) -> Record:
        listed, places = used(settings[rows])
        unit = layout(listed)
        gain = _gain(unit, places, values[rows], errors[rows])
        excess = -values[rows] - 10 * errors[rows] - gain / 8
        if gain <= 0 or excess.max() > 0:
            row = rows[excess.argmax()]
            raise table.error(
                row,
                f"the {role} is {values[row]:g}, but a projector's signal must be in proportion to its probability; "
                "subtract any offset, and give a signal that is positive",
            )
        scaled = replace(unit, ranges=gain * unit.eigenvalue_ranges, unknown=(GAIN,))
        return Record(scaled, pooled_counts(places, values[rows], errors[rows], (0.0, gain)))

    return Tally(np.arange(len(table)), settings, settings, values, add, names.__getitem__, errors=errors)


def _unit(column: Column) -> str:
    at_end = _UNIT_AT_END.search(column.header)
    unit = column.name.unit or (at_end[1].casefold() if at_end else "")
    return unit.replace("μ", "u")


def _require_one_unit(value: Column, error: Column) -> None:
    """An error without a unit has that of the values. Percentages are scaled, so both must say so."""
    own = _unit(value)
    other = _unit(error)
    if own.startswith("db"):
        raise ValueError(f"the signal {value.header!r:.40} is in decibels; convert it and its error to a linear unit")
    is_same = HERTZ.get(own, own) == HERTZ.get(other, other) or (not own and HERTZ.get(other) == 1)
    if not is_same and (other or own == "%"):
        raise ValueError(
            f"the signal and its error must have the same unit, got {own or 'none'} and {other or 'none'} "
            f"(under {error.header!r:.40})"
        )


def _unit_layout(sites: Complexes, qubits: int, names: list[str]) -> Layout:
    """The layout for a gain of 1. `sites` has each setting's 2×2 factors: any input's, then the projector's."""
    count = len(sites)
    identities = sites.copy()
    identities[:, -qubits:] = np.eye(2)
    both = np.concatenate([sites, identities]).swapaxes(0, 1)
    distinct = [np.unique(qubit_table(site) + 0.0, axis=0, return_inverse=True) for site in both]
    choices = np.stack([choice.ravel() for _, choice in distinct], axis=1)
    effects = Effects.from_grid(basis_for(2**qubits, len(both) > qubits), [each for each, _ in distinct], choices)
    weights = sparse.identity(2 * count, format="csr")
    return pair_layout(effects, weights[:count], weights[count:], names, np.tile([0.0, 1.0], (count, 1)), True)


def _gain(layout: Layout, places: Indices, values: Floats, errors: Floats) -> float:
    """The trace of the matrix that fits best. Few projectors leave that open, but no signal exceeds the gain."""
    weights = (errors.min() / errors) ** 2
    totals = np.bincount(places, weights)
    means = np.bincount(places, weights * values) / totals
    coordinates, _ = linear_fit(layout, means, np.asarray(totals**-0.5, float))
    trace = float(coordinates[0]) * math.sqrt(layout.effects.basis.size)
    return max(trace, float((values - 3 * errors).max()))
