"""Rows that are added up: whether a column tells them apart, and whether they agree to within shot noise."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fasttomo._checks import Floats, Indices
from fasttomo._io.tables.entries import Entries
from fasttomo._io.tables.refusals import columns_option
from fasttomo._io.tables.table import Column, combined, first_rows
from fasttomo._io.tables.tally import sums

_SIGNIFICANCE = 1e-4


def pooling_notes(entries: Entries, blocks: Indices, named: set[Column]) -> Iterator[str]:
    """The warnings about pooled rows. `blocks` has the block of each entry, and `named` needs no second mention."""
    if entries.repeats.max() == 1:
        return
    if entries.splits(blocks):
        yield "Several blocks of rows have the same settings, and were pooled; read_many gives each alone."
        return
    differing = [column for column in entries.spare if entries.splits(column.codes)]
    telling = [column for column in differing if _tells_apart(entries, column)]
    for column in sorted(telling, key=_likeliness)[:3]:
        if column not in named:
            yield f"Rows that differ in the column {column.header!r:.40} were pooled. {_remedy(column)}"
    is_meant = any(entries.splits(column.codes[entries.rows]) for column in entries.table.roles.get("ignore", []))
    if not (telling or is_meant or entries.are_shots) and _repeats_disagree(entries):
        likeliest = min(differing, key=_likeliness, default=None)
        yield "Rows that repeat a setting disagree by more than shot noise, and were pooled. " + (
            f"They differ in the column {likeliest.header!r:.40}. {_remedy(likeliest)}"
            if likeliest
            else "If they are separate experiments, number them in a column for read_many."
        )


def _likeliness(column: Column) -> Any:
    return column.name.role != "timestamp", len(column.values)


def _remedy(column: Column) -> str:
    ignore = columns_option({"ignore": [column.header]})
    if column.name.role == "timestamp":
        return f"To follow the state over time, use fasttomo track or read_series; to pool, set {ignore}."
    return f'For a result for each value, use read_many with by="{column.header:.80}"; to pool, set {ignore}.'


def _tells_apart(entries: Entries, column: Column) -> bool:
    """Whether the column sorts the pooled rows into experiments, as a parameter does and a sensor's reading does not.

    It does if each of its values goes through the settings alike. Otherwise its groups have to disagree.
    """
    values, codes = len(column.values), column.codes
    if values > len(codes) / 2:
        return False
    if not entries.are_shots:
        sizes = np.bincount(combined(entries.cells, codes))
        is_complete = len(sizes) >= 0.75 * values * len(entries.repeats)
        if is_complete and np.bincount(sizes).max() >= 0.9 * len(sizes):
            return True
        rows = np.count_nonzero(np.diff(entries.table.row_numbers[entries.rows])) + 1
        if 2 * values > rows or np.count_nonzero(np.diff(codes)) >= values or _cuts_settings(entries, codes):
            return False
    return _disagree(entries.settings, entries.cells, codes, entries.counts, entries.exposures)


def _cuts_settings(entries: Entries, codes: Indices) -> bool:
    """Whether the codes change among the outcomes of one run of a setting, which would look like zero counts."""
    is_within = (np.diff(entries.settings) == 0) & (np.diff(entries.cells) > 0)
    return entries.exposures is None and bool((np.diff(codes)[is_within] != 0).any())


def is_significant(chi_squared: float, freedom: float) -> bool:
    """Whether shot noise would hardly give this χ². In a long table, a few per cent above the mean do not count."""
    from scipy.special import chdtrc

    return bool(freedom > 0 and chi_squared > 1.25 * freedom and chdtrc(freedom, chi_squared) < _SIGNIFICANCE)


def _disagree(settings: Indices, cells: Indices, groups: Indices, counts: Floats, exposures: Floats | None) -> bool:
    """Pearson's test that the groups have the same probabilities in each setting. Their brightness may differ."""
    rounds = combined(settings, groups)
    pairs = combined(rounds, cells)
    rows = first_rows(pairs)
    counts, settings, cells, rounds = sums(pairs, counts), combined(settings[rows]), combined(cells[rows]), rounds[rows]
    by_cell, by_round = sums(cells, counts), sums(rounds, counts)
    if exposures is None:  # an outcome that is not listed has no counts
        expected = by_cell[cells] * by_round[rounds] / np.maximum(sums(settings, counts)[settings], 1e-300)
        sizes = [
            sums(settings[first_rows(each)], (total > 0).astype(float))
            for each, total in ((cells, by_cell), (rounds, by_round))
        ]
        freedom = (np.maximum(sizes[0] - 1, 0) * np.maximum(sizes[1] - 1, 0)).sum()
    else:
        expected, freedom = sums(pairs, exposures / exposures.max()), (by_cell[cells] > 0).sum() - (by_cell > 0).sum()
        # Only rounds that have every projector can differ in brightness and do no harm.
        is_free = len(rows) == len(by_cell) * len(by_round) or len(set(np.bincount(cells).tolist())) == 1
        for each, total in [(cells, by_cell), (rounds, by_round)] * 10 * is_free + [(cells, by_cell)]:
            expected *= (total / np.maximum(sums(each, expected), 1e-300))[each]
        freedom -= is_free * (len(by_round) - settings.max() - 1)
    return is_significant(float((counts**2 / np.maximum(expected, 1e-300)).sum() - counts.sum()), float(freedom))


def _repeats_disagree(entries: Entries) -> bool:
    """The same test when nothing marks the rounds: the k-th count of each cell is taken to be of round k."""
    settings, cells, counts, repeats = entries.settings, entries.cells, entries.counts, entries.repeats
    order, rounds = np.argsort(cells, kind="stable"), np.empty(len(cells), np.intp)
    rounds[order] = np.arange(len(cells)) - np.repeat(np.cumsum(repeats) - repeats, repeats)
    if entries.exposures is not None:
        return _disagree(settings, cells, rounds, counts, entries.exposures)
    most = np.zeros(settings.max() + 1, np.intp)
    np.maximum.at(most, settings[first_rows(cells)], repeats)
    aligned = repeats[cells] == most[settings]  # the rounds of an outcome that is not always listed are unknown
    return _disagree(settings[aligned], cells[aligned], rounds[aligned], counts[aligned], None)
