"""Rows that are added up: whether a column tells them apart, and whether they agree to within shot noise."""

import numpy as np

from fasttomo._checks import Floats, Indices
from fasttomo._io.options import EACH_PART, read_many_by
from fasttomo._io.tables.table import Table, combined, first_rows, occurrences
from fasttomo._io.tables.tally import Tally, group_sums
from fasttomo._messages import option

_SIGNIFICANCE = 1e-4  # the p-value below which pooled rows are said to disagree


class Entries:
    """The entries of a tally that make up one record, together with the table's unused columns.

    Every array and column has one value for each index in `chosen`. Entries that differ in `apart` are not pooled.
    """

    def __init__(self, table: Table, tally: Tally, chosen: Indices, apart: Indices) -> None:
        self.table = table
        self.tally = tally
        self.chosen = chosen
        self.rows = tally.rows[chosen]
        self.counts = tally.counts[chosen]
        self.exposures = None if tally.exposures is None else tally.exposures[chosen]
        self.settings = combined(apart, tally.settings[chosen])
        self.cells = combined(apart, tally.cells[chosen])
        self.repeats = np.bincount(self.cells)
        is_whole = len(chosen) == len(tally.rows) == len(table)
        self.unassigned = [column if is_whole else column.take(self.rows) for column in table.unassigned]
        self._first = first_rows(self.cells)[self.cells]

    def splits(self, codes: Indices) -> bool:
        """Whether any pooled entries differ in these codes."""
        return bool((codes != codes[self._first]).any())


def pooling_advice(entries: Entries) -> list[str]:
    """Advice about unused columns that may identify separate experiments: they repeat, and differ in pooled rows."""
    columns = [column for column in entries.unassigned if 2 * len(column.values) <= len(column.codes)]
    columns = [column for column in columns if entries.splits(column.codes)]
    if not columns:
        return []
    if any(column.name.role == "timestamp" and column.name.rank < 2 for column in columns):
        return [
            "Rows of different times were pooled; to follow the state over time, use "
            + option("track", text="read_series or the command fasttomo track")
            + "."
        ]
    header = columns[0].header if len(columns) == 1 else "NAME"
    which = f"{header!r:.40}" if len(columns) == 1 else "these columns"
    return [
        f"Rows that differ in {which} were pooled; for one result for each value, use " + read_many_by(header) + "."
    ]


def pooling_notes(entries: Entries, blocks: Indices) -> list[str]:
    """The warning about pooled rows that no column tells apart. `blocks` has the block of each entry."""
    if entries.repeats.max() == 1:
        return []
    if entries.splits(blocks):
        return ["Several blocks of rows have the same settings, and were pooled; " + EACH_PART + " gives each alone."]
    is_meant = any(entries.splits(column.codes[entries.rows]) for column in entries.table.roles.get("ignore", []))
    if is_meant or entries.table.are_shots or pooling_advice(entries) or not _repeats_disagree(entries):
        return []
    noise = "shot noise" if entries.tally.errors is None else "their errors"
    return [
        f"Rows that repeat a setting disagree by more than {noise}, and were pooled. "
        "If they are separate experiments, number them in a column, and use " + read_many_by("NAME") + "."
    ]


def _is_significant(chi_squared: float, dof: float) -> bool:
    """Whether this χ² is too large for shot noise. In a long table, a small relative excess is ignored."""
    from scipy.special import chdtrc

    return bool(dof > 0 and chi_squared > 1.25 * dof and chdtrc(dof, chi_squared) < _SIGNIFICANCE)


def _disagree(settings: Indices, cells: Indices, groups: Indices, counts: Floats, exposures: Floats | None) -> bool:
    """Pearson's test that the groups have the same probabilities in each setting. Their brightness may differ."""
    rounds = combined(settings, groups)
    pairs = combined(rounds, cells)
    rows = first_rows(pairs)
    counts = group_sums(pairs, counts)
    settings = combined(settings[rows])
    cells = combined(cells[rows])
    rounds = rounds[rows]
    by_cell = group_sums(cells, counts)
    by_round = group_sums(rounds, counts)
    if exposures is None:  # an outcome that is not listed has no counts
        expected = by_cell[cells] * by_round[rounds] / np.maximum(group_sums(settings, counts)[settings], 1e-300)
        n_cells = group_sums(settings[first_rows(cells)], (by_cell > 0).astype(float))
        n_rounds = group_sums(settings[first_rows(rounds)], (by_round > 0).astype(float))
        dof = (np.maximum(n_cells - 1, 0) * np.maximum(n_rounds - 1, 0)).sum()
    else:
        expected = group_sums(pairs, exposures / exposures.max())
        dof = (by_cell[cells] > 0).sum() - (by_cell > 0).sum()
        # A change of brightness is harmless only between rounds that have every projector.
        may_differ_in_brightness = (
            len(rows) == len(by_cell) * len(by_round) or len(set(np.bincount(cells).tolist())) == 1
        )
        if may_differ_in_brightness:
            for _ in range(10):  # iterative proportional fitting
                _rescale(expected, cells, by_cell)
                _rescale(expected, rounds, by_round)
            dof -= len(by_round) - settings.max() - 1
        _rescale(expected, cells, by_cell)
    chi_squared = (counts**2 / np.maximum(expected, 1e-300)).sum() - counts.sum()
    return _is_significant(float(chi_squared), float(dof))


def _rescale(expected: Floats, groups: Indices, totals: Floats) -> None:
    """Scale the expected counts in place, so that each group adds up to its total."""
    expected *= (totals / np.maximum(group_sums(groups, expected), 1e-300))[groups]


def _values_disagree(cells: Indices, values: Floats, errors: Floats) -> bool:
    """The χ² test that the values of each cell have one mean."""
    is_known = np.isfinite(errors)
    if not is_known.any():
        return False
    cells = combined(cells[is_known])
    values = values[is_known]
    weights = errors[is_known] ** -2.0
    means = group_sums(cells, weights * values) / group_sums(cells, weights)
    return _is_significant(float(weights @ (values - means[cells]) ** 2), len(cells) - len(means))


def _repeats_disagree(entries: Entries) -> bool:
    """Whether repeated rows disagree. Nothing marks the rounds, so the k-th count of each cell is put in round k."""
    settings = entries.settings
    cells = entries.cells
    counts = entries.counts
    repeats = entries.repeats
    if entries.tally.errors is not None:
        return _values_disagree(cells, counts, entries.tally.errors[entries.chosen])
    rounds = occurrences(cells)
    if entries.exposures is not None:
        return _disagree(settings, cells, rounds, counts, entries.exposures)
    most = np.zeros(settings.max() + 1, np.intp)
    np.maximum.at(most, settings[first_rows(cells)], repeats)
    aligned = repeats[cells] == most[settings]  # the rounds of an outcome that is not always listed are unknown
    return _disagree(settings[aligned], cells[aligned], rounds[aligned], counts[aligned], None)
