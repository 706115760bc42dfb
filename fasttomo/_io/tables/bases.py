"""Tables of outcomes in Pauli bases, which are multinomial in each setting.

A process that was measured one projector at a time is grouped into such bases first.
"""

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
from fasttomo._io.options import Options, read_many_by
from fasttomo._io.tables.labels import basis_labels, numbered_outcomes, outcome_labels, state_labels
from fasttomo._io.tables.number_columns import Numbers, counts_of
from fasttomo._io.tables.table import Column, Table, combined, first_rows
from fasttomo._io.tables.tally import Tally, distinct_indices, group_sums
from fasttomo._io.tables.with_errors import probability_tally
from fasttomo._operators.labels import STATE_LETTERS

_LOSS = 0.1  # if the inputs' count rates differ by more than this fraction, the process may be lossy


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
        qubits_read = np.array([sum(axis != IDLE for axis in setting.axes) for setting in settings.values])
        has_two_outcomes = (qubits_read == 1) | numbered.are_parities
        rest = _check_shots(table, counts, numbers["shots"][0], settings, outcomes, has_two_outcomes)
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
        indices, places = distinct_indices(setting_of[entries])
        shared = layout(indices)
        is_kept = outcomes[entries] != LEAKED
        cells = shared.starts[places] + outcomes[entries]
        return record(shared, group_sums(cells[is_kept], counts[entries][is_kept], shared.starts[-1]))

    def name(entry: int) -> str:
        return str(settings.values[setting_of[entry]])

    return Tally(rows, setting_of, combined(setting_of, outcomes - LEAKED), counts, add, name)


def _check_exposures(table: Table, numbers: Numbers, settings: Indices) -> None:
    """Require that all the outcomes of a setting have the same total exposure."""
    if "exposure" not in numbers:
        return
    cells = combined(settings, *(column.codes for column in table.roles["outcome"]))
    exposures = np.prod(numbers["exposure"], axis=0)
    is_varied = len(set(exposures.tolist())) > 1
    if is_varied and not _are_equal_in_each_setting(group_sums(cells, exposures), settings[first_rows(cells)]):
        raise ValueError(
            f"the exposure {table.roles['exposure'][0].header!r:.40} differs between the outcomes of a setting; "
            "only a table of projectors allows that"
        )


def _are_equal_in_each_setting(exposures: Floats, setting_of: Indices) -> bool:
    first_in_setting = exposures[first_rows(setting_of)][setting_of]
    return bool(np.allclose(exposures, first_in_setting, rtol=1e-3, atol=0))


def _check_shots(
    table: Table, counts: Floats, shots: Floats, settings: Column, outcomes: Indices, has_two: NDArray[np.bool_]
) -> Indices:
    """Warn if the counts do not add up to the shots.

    `has_two` says which settings have two outcomes. If only one of them is listed, the other gets the remaining shots.
    Returns the rows for which that is so.
    """
    cells = combined(settings.codes, outcomes - LEAKED)
    n_listed = np.bincount(settings.codes[first_rows(cells)])
    is_one_of_two = ((n_listed == 1) & has_two)[settings.codes] & (counts <= shots) & (outcomes != LEAKED)
    runs = combined(settings.codes, table.roles["shots"][0].codes)  # a different number of shots means another run
    with np.errstate(all="ignore"):
        rounds = group_sums(runs, np.where(is_one_of_two, 1, counts / shots))
    are_exact = "count" in table and not table.roles["count"][0].where(lambda cell: "." in str(cell)).any()
    tolerance = 1e-9 if are_exact else 0.02
    is_off = np.abs(rounds - np.maximum(np.rint(rounds), 1)) > tolerance * np.maximum(rounds, 1)
    if is_off.any():
        setting = settings[first_rows(runs)[is_off.argmax()]]
        table.notes.append(
            f"The counts of {setting} do not add up to the shots in {table.roles['shots'][0].header!r:.40}, "
            "which must be the total over its outcomes. Outcomes that are not listed were taken as zero. "
            "If the other shots were lost, the result is conditional on detection: "
            "fasttomo cannot estimate a lossy process or state."
        )
    return np.flatnonzero(is_one_of_two & (counts < shots))


def group_into_bases(table: Table, numbers: Numbers, options: Options) -> None:
    """Replace the projectors of a process by bases and outcomes."""
    labels = state_labels(table, "projector", options)
    inputs = state_labels(table, "prep", options, len(labels[0]))
    step = -1 if options.reverse else 1
    bases = labels.map(lambda label: "".join("XYZ"[STATE_LETTERS[letter] // 2] for letter in label)[::step])
    outcomes = labels.map(lambda label: "".join(str(STATE_LETTERS[letter] % 2) for letter in label)[::step])
    settings = combined(inputs.codes, bases.codes)
    cells = combined(settings, outcomes.codes)
    exposures = np.prod([np.ones(len(table)), *numbers.get("exposure", [])], axis=0)
    setting_of = settings[first_rows(cells)]
    are_complete = (np.bincount(setting_of) == 2 ** len(labels[0])).all()
    if not are_complete or not _are_equal_in_each_setting(group_sums(cells, exposures), setting_of):
        raise ValueError(
            "a process needs the columns prep, basis, outcome, count, or all projectors of each basis with equal "
            "exposures; single projectors would also describe a lossy process, which fasttomo cannot estimate. "
            "For the output state of each input, use " + read_many_by(table.roles["prep"][0].header)
        )
    counts = group_sums(inputs.codes, counts_of(table, numbers))
    input_exposures = group_sums(inputs.codes, exposures)
    expected = input_exposures * counts.sum() / input_exposures.sum()
    if (np.abs(counts - expected) > _LOSS * expected + 5 * np.sqrt(expected)).any():
        table.notes.append(
            "The count rate depends on the input. If the source was steady, this is a lossy process, which "
            "fasttomo cannot estimate. Each basis was normalised, and the channel is assumed to preserve the trace."
        )
    del table.roles["projector"]
    table.roles |= {"basis": [bases], "outcome": [outcomes]}
