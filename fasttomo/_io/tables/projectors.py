"""Tables of photon counts, which are Poisson at an unknown rate.

A projector is given by its label, or by the angles of polarisers and waveplates.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from fasttomo._checks import Complexes, Floats, Indices
from fasttomo._data.declared import Declaration
from fasttomo._data.effects import Effects
from fasttomo._data.photons import photon_record
from fasttomo._data.record import Layout, Record, checked_record
from fasttomo._io.options import Options
from fasttomo._io.tables.labels import numbered_outcomes, outcome_labels, state_labels
from fasttomo._io.tables.messages import columns_option, missing_column
from fasttomo._io.tables.names import ANGLES, Name
from fasttomo._io.tables.number_columns import Numbers, counts_of, seconds_of, unit_size
from fasttomo._io.tables.table import Column, Table, combined, first_rows
from fasttomo._io.tables.tally import Tally, distinct_indices, group_sums
from fasttomo._messages import counted, option
from fasttomo._operators.basis import basis_for
from fasttomo._operators.labels import KETS, PROJECTORS, STATE_LETTERS


def projector_tally(table: Table, numbers: Numbers, options: Options, kets: list[Column]) -> Tally:
    """The tally of a table of projectors, which are given by their labels or else by `kets`."""
    labels, operators = projectors_of(table, kets, options)
    counts = counts_of(table, numbers)
    ones = np.ones(len(table))
    exposures = np.prod([ones, *_durations(table, numbers), *numbers.get("efficiency", [])], axis=0)
    is_valid = (exposures > 1e-200) & (exposures < 1e200)
    if not is_valid.all():
        raise table.error(int(is_valid.argmin()), "the exposure must be a positive number")
    accidentals = _accidentals(table, numbers, operators.shape[1])
    # Rows of one projector add up without loss if their backgrounds are in proportion to their exposures.
    order = np.argsort(np.argsort(np.array(labels.values)))
    _, background_codes = np.unique(accidentals / exposures, return_inverse=True)
    kind_of = combined(order[labels.codes], background_codes)
    projector_of = labels.codes[first_rows(kind_of)]

    @cache
    def layout(kinds: tuple[int, ...], exposure: tuple[float, ...]) -> Layout:
        chosen = projector_of[list(kinds)]
        nothing = np.zeros(len(kinds))
        effects = Effects.from_qubit_operators(operators[chosen])
        names = [labels.values[at] for at in chosen]
        found = photon_record(effects, nothing, np.array(exposure), nothing, names).layout
        is_from_repeats = found.declared and np.ptp(exposures) == 0
        return replace(found, declared=(Declaration("repeats"),)) if is_from_repeats else found

    def add(rows: Indices) -> Record:
        kinds, places = distinct_indices(kind_of[rows])
        count, exposure, background = (group_sums(places, each[rows]) for each in (counts, exposures, accidentals))
        return checked_record(layout(kinds, tuple(exposure)), count, background if background.any() else None)

    rows = np.arange(len(table))
    settings = np.zeros_like(rows)  # all projectors share one unknown rate, so they are one setting
    return Tally(rows, settings, labels.codes, counts, add, labels.__getitem__, exposures)


def projectors_of(table: Table, kets: list[Column], options: Options) -> tuple[Column, Complexes]:
    """Each row's label, and for each distinct label the 2×2 factors of its projector."""
    options.allow("a table of projectors", "sheet", "decimal", "dayfirst", "qubit_order", "columns", "waveplates")
    return _of_kets(table, kets, options) if kets else _of_labels(table, options)


def _durations(table: Table, numbers: Numbers) -> list[Floats]:
    """The factors of how long each row was counted for: its exposure, or else its shots."""
    if "exposure" not in numbers:
        return numbers.get("shots", [])
    if "shots" in numbers and np.ptp(numbers["shots"][0]):
        ratios = numbers["shots"][0] / np.prod(numbers["exposure"], axis=0)
        if not np.allclose(ratios, ratios[0], rtol=1e-3, atol=0):
            ignore = columns_option({"ignore": [column.header for column in table.roles["exposure"]]})
            raise ValueError(
                "the shots vary, but not in proportion to the exposure; to use only the shots, set " + ignore
            )
    return numbers["exposure"]


def _of_labels(table: Table, options: Options) -> tuple[Column, Complexes]:
    labels = state_labels(table, "projector", options)
    return labels, PROJECTORS[np.array([[STATE_LETTERS[letter] for letter in label] for label in labels.values])]


def _of_kets(table: Table, kets: list[Column], options: Options) -> tuple[Column, Complexes]:
    """A label for each distinct projector, and its factors. Outcome 1 of a photon is the orthogonal ket."""
    basis_for(2 ** min(len(kets), 62))  # refuses a system that is too large
    if options.reverse and not all(column.name.is_numbered for column in kets):
        kets = kets[::-1]
    if "outcome" in table:
        bases = kets[0].map(lambda _: "Z" * len(kets))
        ports, are_parities, given = numbered_outcomes(table, bases, outcome_labels(table, options), options)
        if are_parities or ports.min() < 0:
            row = int(ports.argmin())
            raise table.error(row, f"the outcome {given[row]!r:.40} must name a port of each photon's analyser")
        for photon, shift in enumerate(range(len(kets))[::-1]):
            bits = Column.of("", [0, 1], (ports >> shift) & 1)
            kets[photon] = Column.zipped([kets[photon], bits]).map(_at_port)
    settings = Column.zipped(kets)
    labels = settings.map(lambda row: "".join(ket_letter(ket) or _bloch_angles(ket) for ket in row))
    vectors = np.array(settings.values)[settings.codes[first_rows(labels.codes)]]
    return labels, np.einsum("kqi,kqj->kqij", vectors, vectors.conj())


def _at_port(pair: tuple[tuple[complex, complex], int]) -> tuple[complex, complex]:
    (alpha, beta), port = pair
    return (-beta.conjugate(), alpha.conjugate()) if port else (alpha, beta)


def _bloch_angles(ket: tuple[complex, complex]) -> str:
    polar = 2 * np.arctan2(abs(ket[1]), abs(ket[0]))
    azimuth = np.angle(ket[1] * ket[0].conjugate())
    return f"({round(np.degrees(polar), 6):.9g}°,{round(np.degrees(azimuth), 6) % 360:.9g}°)"


def _accidentals(table: Table, numbers: Numbers, photons: int) -> Floats:
    """The mean background of each row: as given, or the product of the singles × (window / exposure)ⁿ⁻¹."""

    def as_counts(role: str) -> list[Floats]:
        """The role's values as counts, where the header says that they are rates."""
        result = []
        for column, values in zip(table.roles[role], numbers[role], strict=True):
            result.append(values * unit_size(column, role) * seconds() if column.name.is_rate else values)
        return result

    def seconds() -> Floats:
        if "exposure" not in numbers:
            raise missing_column(table, "exposure", ", which the accidentals need")
        return seconds_of(table, numbers)

    if "accidentals" in numbers:
        return as_counts("accidentals")[0]
    if "singles" not in numbers:
        return np.zeros(len(table))
    if len(numbers["singles"]) != photons or photons == 1:
        raise ValueError(
            "accidentals need one column of singles for each photon, and at least two photons, "
            f"got {counted(len(numbers['singles']), 'column')} for {counted(photons, 'photon')}; "
            "list them in the option " + option("columns") + ', or give the window the role "ignore"'
        )
    window = numbers["window"][0] * unit_size(table.roles["window"][0], "window")
    with np.errstate(over="ignore", invalid="ignore"):
        accidentals = np.prod(as_counts("singles"), axis=0) * (window / seconds()) ** (photons - 1)
    is_valid = accidentals < 1e15
    if not is_valid.all():
        raise table.error(int(is_valid.argmin()), "the singles and the window give over 1e15 accidentals")
    return np.asarray(accidentals)


def analysed_kets(table: Table, numbers: Numbers, options: Options) -> list[Column]:
    """For each photon, a column of the ket (α, β) that its analyser passes."""
    present = [role for role in ANGLES if role in table]
    if len({len(table.roles[role]) for role in present}) > 1:
        found = " and ".join(f"{len(table.roles[role])} for the {role}" for role in present)
        raise ValueError(
            f"expected a column for each photon, got {found}; list them in the option " + option("columns")
        )
    plates = [role for role in (options.waveplates or "qwp-hwp").split("-") if role in table]
    result = []
    for photon, first in enumerate(table.roles[present[0]]):
        codes = combined(*(table.roles[role][photon].codes for role in present))
        rows = first_rows(codes)
        angles = {role: _radians(table, role, photon, numbers[role][photon][rows]) for role in present}
        passed = angles.get("polarizer", np.zeros(len(rows)))
        kets: Complexes = np.stack([np.cos(passed), np.sin(passed)], axis=1).astype(complex)
        for role in plates[::-1]:  # from the polariser back to the source
            kets = _through_waveplate(kets, angles[role], -1j if role == "qwp" else -1)
        name = Name(is_numbered=first.name.is_numbered)
        result.append(Column.of(first.header, map(tuple, kets.tolist()), codes, name))
    return result


def ket_letter(ket: tuple[complex, complex]) -> str | None:
    """The letter of the ket, if it has one."""
    overlaps = np.abs(KETS.conj() @ np.array(ket)) ** 2
    return "DARLHV"[overlaps.argmax()] if overlaps.max() > 1 - 1e-12 else None


def _radians(table: Table, role: str, photon: int, values: Floats) -> Floats:
    column = table.roles[role][photon]
    if not column.name.unit and 0.3 < np.abs(values).max() < 6.3 and (values % 0.5).any():
        raise ValueError(
            f"the angles in {column.header!r:.40} look like radians; "
            "add the unit, (rad) or (deg), to the end of the header"
        )
    return np.asarray(np.radians(values * unit_size(column, role)))


def _through_waveplate(kets: Complexes, angles: Floats, phase: complex) -> Complexes:
    """Apply the adjoint of a waveplate: it keeps the part along its axis, and gives the rest a phase."""
    axes = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    along = axes * (axes * kets).sum(axis=1, keepdims=True)
    return np.asarray(along + phase * (kets - along))
