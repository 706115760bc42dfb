"""Rows that are added up: whether a column tells them apart, and whether they agree to within shot noise."""

import numpy as np

from fasttomo._checks import Floats, Indices
from fasttomo._io.tables.entries import Entries
from fasttomo._io.tables.table import combined, first_rows, occurrences
from fasttomo._io.tables.tally import sums

_SIGNIFICANCE = 1e-4


def pooling_advice(entries: Entries) -> list[str]:
    """What to add about unused columns whose values repeat, and differ between pooled rows."""
    columns = [column for column in entries.spare if 2 * len(column.values) <= len(column.codes)]
    columns = [column for column in columns if entries.splits(column.codes)]
    if not columns:
        return []
    if any(column.name.role == "timestamp" and column.name.rank < 2 for column in columns):
        return ["Rows of different times were pooled; to follow the state, use fasttomo track or read_series."]
    header = columns[0].header if len(columns) == 1 else "NAME"
    which = f"{header!r:.40}" if len(columns) == 1 else "them"
    return [
        f'Rows that differ in {which} were pooled; for a result for each value, use read_many with by="{header:.80}".'
    ]


def pooling_notes(entries: Entries, blocks: Indices) -> list[str]:
    """The warning about pooled rows that no column tells apart. `blocks` has the block of each entry."""
    if entries.repeats.max() == 1:
        return []
    if entries.splits(blocks):
        return ["Several blocks of rows have the same settings, and were pooled; read_many gives each alone."]
    is_meant = any(entries.splits(column.codes[entries.rows]) for column in entries.table.roles.get("ignore", []))
    if is_meant or entries.table.are_shots or pooling_advice(entries) or not _repeats_disagree(entries):
        return []
    noise = "shot noise" if entries.tally.errors is None else "their errors"
    return [
        f"Rows that repeat a setting disagree by more than {noise}, and were pooled. "
        "If they are separate experiments, number them in a column for read_many."
    ]


def _is_significant(chi_squared: float, dof: float) -> bool:
    """Whether shot noise would hardly give this χ². In a long table, a few per cent above the mean do not count."""
    from scipy.special import chdtrc

    return bool(dof > 0 and chi_squared > 1.25 * dof and chdtrc(dof, chi_squared) < _SIGNIFICANCE)


def _disagree(settings: Indices, cells: Indices, groups: Indices, counts: Floats, exposures: Floats | None) -> bool:
    """Pearson's test that the groups have the same probabilities in each setting. Their brightness may differ."""
    rounds = combined(settings, groups)
    pairs = combined(rounds, cells)
    rows = first_rows(pairs)
    counts = sums(pairs, counts)
    settings = combined(settings[rows])
    cells = combined(cells[rows])
    rounds = rounds[rows]
    by_cell = sums(cells, counts)
    by_round = sums(rounds, counts)
    if exposures is None:  # an outcome that is not listed has no counts
        expected = by_cell[cells] * by_round[rounds] / np.maximum(sums(settings, counts)[settings], 1e-300)
        sizes = [
            sums(settings[first_rows(each)], (total > 0).astype(float))
            for each, total in ((cells, by_cell), (rounds, by_round))
        ]
        dof = (np.maximum(sizes[0] - 1, 0) * np.maximum(sizes[1] - 1, 0)).sum()
    else:
        expected = sums(pairs, exposures / exposures.max())
        dof = (by_cell[cells] > 0).sum() - (by_cell > 0).sum()
        # Only rounds that have every projector can differ in brightness and do no harm.
        is_free = len(rows) == len(by_cell) * len(by_round) or len(set(np.bincount(cells).tolist())) == 1
        for each, total in [(cells, by_cell), (rounds, by_round)] * 10 * is_free + [(cells, by_cell)]:
            expected *= (total / np.maximum(sums(each, expected), 1e-300))[each]
        dof -= is_free * (len(by_round) - settings.max() - 1)
    return _is_significant(float((counts**2 / np.maximum(expected, 1e-300)).sum() - counts.sum()), float(dof))


def _values_disagree(cells: Indices, values: Floats, errors: Floats) -> bool:
    """The χ² test that the values of each cell have one mean."""
    is_known = np.isfinite(errors)
    if not is_known.any():
        return False
    cells = combined(cells[is_known])
    values = values[is_known]
    weights = errors[is_known] ** -2.0
    means = sums(cells, weights * values) / sums(cells, weights)
    return _is_significant(float(weights @ (values - means[cells]) ** 2), len(cells) - len(means))


def _repeats_disagree(entries: Entries) -> bool:
    """The same test when nothing marks the rounds: the k-th count of each cell is taken to be of round k."""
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
