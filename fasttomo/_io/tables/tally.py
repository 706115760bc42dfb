"""The form into which every layout is converted: counts that can be added up over any set of rows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fasttomo._checks import Floats, Indices
from fasttomo._data.record import Record
from fasttomo._io.tables.labels import NumberedOutcomes


@dataclass(frozen=True)
class Tally:
    """The counts of a table, as a list of entries. An entry is one count, and those with the same cell are pooled."""

    rows: Indices  # the row of the table that each entry comes from
    settings: Indices
    cells: Indices  # the setting and the outcome, as one code
    counts: Floats
    record: Callable[[Indices], Record]  # adds up these entries; records with the same settings share a layout
    name: Callable[[int], str]  # the record's label for an entry's setting, or for its projector
    exposures: Floats | None = None  # only for photon counts, which are Poisson
    outcomes: NumberedOutcomes | None = None  # the outcome of each row of the table
    errors: Floats | None = None  # if the counts are values with normal noise. Infinite where that is not known


def distinct_indices(indices: Indices) -> tuple[tuple[int, ...], Indices]:
    """The distinct indices in order, and the position of each index among them."""
    is_used = np.bincount(indices) > 0
    return tuple(np.flatnonzero(is_used).tolist()), (np.cumsum(is_used) - 1)[indices]


def group_sums(places: Indices, values: Floats, length: int = 0) -> Floats:
    """The sum of the values that have each index in `places`."""
    return np.asarray(np.bincount(places, values, length), float)
