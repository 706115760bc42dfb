"""Tables of outcomes in Pauli bases, which are multinomial in each setting."""

from collections.abc import Callable
from functools import cache

import numpy as np

from fasttomo._checks import Floats, Indices
from fasttomo._data.pauli import PauliSetting, marginal_layout, parity_layout
from fasttomo._data.record import Layout, Record, checked_record
from fasttomo._io.options import Options
from fasttomo._io.tables.amounts import counts_of
from fasttomo._io.tables.labels import state_labels
from fasttomo._io.tables.number_columns import Numbers
from fasttomo._io.tables.outcomes import BASIS_STATES, are_parities, basis_letters, outcome_indices, outcome_letters
from fasttomo._io.tables.table import Column, Table, combined, first_rows
from fasttomo._io.tables.tally import Tally, sums, used
from fasttomo._operators.labels import STATE_LETTERS


def basis_tally(table: Table, numbers: Numbers, options: Options) -> Tally:
    """The tally of a table with bases and outcomes."""
    letters = outcome_letters(table, options)
    bases = basis_letters(table, letters, options)
    settings, qubits = pauli_settings(table, bases, options), len(bases[0])
    if is_parity := are_parities(bases, letters):
        flips = bases.where(lambda basis: sum(BASIS_STATES[letter] for letter in basis) % 2)
        outcomes, sizes = (letters.where("-".__eq__) ^ flips).astype(np.intp), [2] * len(settings.values)
    else:
        indices = outcome_indices(table, bases, letters, options)
        outcomes = np.array(indices.values, np.intp)[indices.codes]
        sizes = [2 ** sum(axis < 3 for axis in setting.axes) for setting in settings.values]
        if max(map(len, letters.values)) == 1 and max(sizes) > 2 and len(table) > 1:
            table.notes.append(
                f"Every outcome has one digit, but the bases name {qubits} qubits, so leading zeros were put back. "
                "If the outcomes are parities, write them as +1 and -1."
            )
    rows, counts = np.arange(len(table)), counts_of(table, numbers)
    _check_exposures(table, numbers, settings.codes)
    if "shots" in numbers:
        rest = _check_shots(table, counts, numbers["shots"][0], settings, outcomes, np.array(sizes))
        rows, outcomes = np.r_[rows, rest], np.r_[outcomes, 1 - outcomes[rest]]
        counts = np.r_[counts, numbers["shots"][0][rest] - counts[rest]]
    build = parity_layout if is_parity else marginal_layout
    return multinomial_tally(
        settings,
        rows,
        outcomes,
        counts,
        lambda some: build(some, options.readout, options.readout_matrix),
        checked_record,
    )


def pauli_settings(table: Table, bases: Column, options: Options) -> Column:
    """The `PauliSetting` of each row, with codes in the order of the settings."""
    axes = bases.map(lambda basis: tuple(BASIS_STATES[letter] // 2 for letter in basis))
    preparations = bases.map(lambda _: "")
    if "prep" in table:
        preparations = state_labels(table, "prep", options, len(bases[0]))
    states = preparations.map(lambda label: tuple(STATE_LETTERS[letter] for letter in label))
    settings = Column.zipped([states, axes]).map(lambda pair: PauliSetting(*pair))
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
        return record(shared, sums(shared.starts[places] + outcomes[entries], counts[entries], shared.starts[-1]))

    def labels(entry: int) -> tuple[str, ...]:
        setting = settings.values[setting_of[entry]]
        bits = format(outcomes[entry], f"0{len(setting.axes)}b")
        kets = "".join("+-RL01??"[2 * axis + int(bit)] for axis, bit in zip(setting.axes, bits, strict=True))
        return str(setting), kets, bits, bits.translate(str.maketrans("01", "+-"))

    return Tally(rows, setting_of, combined(setting_of, outcomes), counts, add, labels)


def _check_exposures(table: Table, numbers: Numbers, settings: Indices) -> None:
    """The outcomes of a setting must have been counted for equally long, in sum."""
    if "exposure" not in numbers:
        return
    cells = combined(settings, *(column.codes for column in table.roles["outcome"]))
    exposures, setting_of = sums(cells, np.prod(numbers["exposure"], axis=0)), settings[first_rows(cells)]
    is_varied = len(set(np.prod(numbers["exposure"], axis=0).tolist())) > 1
    if is_varied and not np.allclose(exposures, exposures[first_rows(setting_of)][setting_of], rtol=1e-3, atol=0):
        fault = f"the exposure {table.roles['exposure'][0].header!r:.40} differs between the outcomes of a setting"
        if "rate" in table or "exposure" in table.stated:
            raise ValueError(f"{fault}; only a table of projectors allows that")
        table.notes.append(f"T{fault[1:]}, but was not used. Only a table of projectors takes the exposure.")


def _check_shots(
    table: Table, counts: Floats, shots: Floats, settings: Column, outcomes: Indices, sizes: Indices
) -> Indices:
    """Warn if the counts do not add up to the shots. Returns the rows whose other outcome has the rest of them."""
    listed = np.bincount(settings.codes[first_rows(combined(settings.codes, outcomes))])
    is_half = ((listed == 1) & (sizes == 2))[settings.codes] & (counts <= shots)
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
