"""Tables of outcomes in Pauli bases, which are multinomial in each setting."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from fasttomo._checks import Floats, Indices
from fasttomo._data.labels import IDLE
from fasttomo._data.outcomes import LEAKED, is_leakage
from fasttomo._data.pauli import PauliSetting, marginal_layout, parity_layout
from fasttomo._data.record import Layout, Record, checked_record
from fasttomo._io.options import Options
from fasttomo._io.tables.amounts import counts_of
from fasttomo._io.tables.labels import basis_labels, outcome_labels, state_labels
from fasttomo._io.tables.number_columns import Numbers
from fasttomo._io.tables.outcomes import numbered_outcomes
from fasttomo._io.tables.probabilities import probability_tally
from fasttomo._io.tables.table import Column, Table, combined, first_rows
from fasttomo._io.tables.tally import Tally, sums, used


def basis_tally(table: Table, numbers: Numbers, options: Options) -> Tally:
    """The tally of a table with bases and outcomes."""
    labels = outcome_labels(table, options)
    bases = basis_labels(table, "basis", options, _most_letters(labels))
    settings = pauli_settings(table, bases, options)
    numbered = numbered_outcomes(table, bases, labels, options)
    build = partial(
        parity_layout if numbered.are_parities else marginal_layout,
        readout=options.readout,
        readout_matrix=options.readout_matrix,
    )
    if "error" in numbers:
        return probability_tally(table, numbers, settings, numbered, build)
    rows = np.arange(len(table))
    outcomes = numbered.numbers
    counts = counts_of(table, numbers)
    _check_exposures(table, numbers, settings.codes)
    if "shots" in numbers:
        read = np.array([sum(axis != IDLE for axis in setting.axes) for setting in settings.values])
        rest = _check_shots(table, counts, numbers["shots"][0], settings, outcomes, (read == 1) | numbered.are_parities)
        rows = np.r_[rows, rest]
        outcomes = np.r_[outcomes, 1 - outcomes[rest]]
        counts = np.r_[counts, numbers["shots"][0][rest] - counts[rest]]
    # Probabilities are printed to a few digits, so the fractional counts that they give are no cause for a warning.
    record = Record if "probability" in table else checked_record
    return replace(multinomial_tally(settings, rows, outcomes, counts, build, record), outcomes=numbered)


def _most_letters(outcomes: Column) -> int:
    return max((len(label) for label in outcomes.values if not is_leakage(label)), default=0)


def pauli_settings(table: Table, bases: Column, options: Options) -> Column:
    """The `PauliSetting` of each row, with codes in the order of the settings."""
    preparations = bases.map(lambda _: "")
    if "prep" in table:
        preparations = state_labels(table, "prep", options, len(bases[0]))
    settings = Column.zipped([preparations, bases]).map(lambda pair: PauliSetting.of(*pair))
    order = sorted(range(len(settings.values)), key=settings.values.__getitem__)
    return Column.of("", sorted(settings.values), np.argsort(order)[settings.codes])


def multinomial_tally(
    settings: Column,
    rows: Indices,
    outcomes: Indices,
    counts: Floats,
    build: Callable[[list[PauliSetting]], Layout],
    record: Callable[[Layout, Floats], Record],
) -> Tally:
    """The tally of entries that each have a row's setting, an outcome's number in it, and a count."""
    setting_of = settings.codes[rows]

    @cache
    def layout(indices: tuple[int, ...]) -> Layout:
        return build([settings.values[index] for index in indices])

    def add(entries: Indices) -> Record:
        indices, places = used(setting_of[entries])
        shared = layout(indices)
        is_kept = outcomes[entries] != LEAKED
        cells = shared.starts[places] + outcomes[entries]
        return record(shared, sums(cells[is_kept], counts[entries][is_kept], shared.starts[-1]))

    def name(entry: int) -> str:
        return str(settings.values[setting_of[entry]])

    return Tally(rows, setting_of, combined(setting_of, outcomes - LEAKED), counts, add, name)


def _check_exposures(table: Table, numbers: Numbers, settings: Indices) -> None:
    """The outcomes of a setting must have been counted for equally long, in sum."""
    if "exposure" not in numbers:
        return
    cells = combined(settings, *(column.codes for column in table.roles["outcome"]))
    exposures = sums(cells, np.prod(numbers["exposure"], axis=0))
    setting_of = settings[first_rows(cells)]
    is_varied = len(set(np.prod(numbers["exposure"], axis=0).tolist())) > 1
    if is_varied and not np.allclose(exposures, exposures[first_rows(setting_of)][setting_of], rtol=1e-3, atol=0):
        raise ValueError(
            f"the exposure {table.roles['exposure'][0].header!r:.40} differs between the outcomes of a setting; "
            "only a table of projectors allows that"
        )


def _check_shots(
    table: Table, counts: Floats, shots: Floats, settings: Column, outcomes: Indices, has_two: NDArray[np.bool_]
) -> Indices:
    """Warn if the counts do not add up to the shots. Returns the rows whose other outcome has the rest of them."""
    listed = np.bincount(settings.codes[first_rows(combined(settings.codes, outcomes - LEAKED))])
    is_half = ((listed == 1) & has_two)[settings.codes] & (counts <= shots) & (outcomes != LEAKED)
    runs = combined(settings.codes, table.roles["shots"][0].codes)  # outcomes with other shots are of another run
    with np.errstate(all="ignore"):
        rounds = sums(runs, np.where(is_half, 1, counts / shots))
    slack = (
        1e-9 if "count" in table and not (table.roles["count"][0].where(lambda cell: "." in str(cell))).any() else 0.02
    )
    is_off = np.abs(rounds - np.maximum(np.rint(rounds), 1)) > slack * np.maximum(rounds, 1)
    if is_off.any():
        table.notes.append(
            f"The counts of {settings[first_rows(runs)[is_off.argmax()]]} do not add up to the shots in "
            f"{table.roles['shots'][0].header!r:.40}, which its outcomes must share. Outcomes that are not listed "
            "were taken as zero. If the other shots were lost, the result is conditional on detection: fasttomo "
            "estimates no lossy process or state."
        )
    return np.flatnonzero(is_half & (counts < shots))
