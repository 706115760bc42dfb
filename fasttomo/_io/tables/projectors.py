"""Tables of photon counts, which are Poisson at an unknown rate."""

from functools import cache

import numpy as np

from fasttomo._checks import Complexes, Floats, Indices
from fasttomo._data.effects import Effects
from fasttomo._data.photons import photon_record
from fasttomo._data.record import Layout, Record, checked_record
from fasttomo._io.options import Options
from fasttomo._io.tables.amounts import counts_of, seconds_of
from fasttomo._io.tables.angles import ket_letter
from fasttomo._io.tables.labels import outcome_labels, state_labels
from fasttomo._io.tables.number_columns import Numbers, unit_size
from fasttomo._io.tables.outcomes import numbered_outcomes
from fasttomo._io.tables.refusals import columns_option, refusal
from fasttomo._io.tables.table import Column, Table, combined, first_rows
from fasttomo._io.tables.tally import Tally, sums, used
from fasttomo._operators.basis import basis_for
from fasttomo._operators.labels import PROJECTORS, STATE_LETTERS


def projector_tally(table: Table, numbers: Numbers, options: Options, kets: list[Column]) -> Tally:
    """The tally of a table of projectors, which are given by their labels or else by `kets`."""
    labels, operators = projectors_of(table, kets, options)
    counts = counts_of(table, numbers)
    ones = np.ones(len(table))
    exposures = np.prod([ones, *_durations(table, numbers), *numbers.get("efficiency", [])], axis=0)
    if not (is_valid := (exposures > 1e-200) & (exposures < 1e200)).all():
        raise table.error(int(is_valid.argmin()), "the exposure must be a positive number")
    accidentals = _accidentals(table, numbers, operators.shape[1])
    # Rows of one projector add up without loss if their backgrounds are in proportion to their exposures.
    order = np.argsort(np.argsort(np.array(labels.values)))
    kind_of = combined(order[labels.codes], np.unique(accidentals / exposures, return_inverse=True)[1])
    projector_of = labels.codes[first_rows(kind_of)]

    @cache
    def layout(kinds: tuple[int, ...], exposure: tuple[float, ...]) -> Layout:
        chosen = projector_of[list(kinds)]
        nothing = np.zeros(len(kinds))
        effects = Effects.from_qubit_operators(operators[chosen])
        names = [labels.values[at] for at in chosen]
        return photon_record(effects, nothing, np.array(exposure), nothing, names).layout

    def add(rows: Indices) -> Record:
        kinds, places = used(kind_of[rows])
        count, exposure, background = (sums(places, each[rows]) for each in (counts, exposures, accidentals))
        return checked_record(layout(kinds, tuple(exposure)), count, background if background.any() else None)

    rows = np.arange(len(table))
    return Tally(rows, 0 * rows, labels.codes, counts, add, labels.__getitem__, exposures)


def projectors_of(table: Table, kets: list[Column], options: Options) -> tuple[Column, Complexes]:
    """Each row's label, and for each distinct label the 2×2 factors of its projector."""
    options.allow("a table of projectors", "sheet", "decimal", "dayfirst", "qubit_order", "columns", "waveplates")
    return _of_kets(table, kets, options) if kets else _of_labels(table, options)


def _durations(table: Table, numbers: Numbers) -> list[Floats]:
    """The factors of how long each row was counted for: its exposure, or else its shots."""
    if "exposure" not in numbers:
        return numbers.get("shots", [])
    if "shots" in numbers and np.ptp(shots := numbers["shots"][0]):
        ratios = shots / np.prod(numbers["exposure"], axis=0)
        if not np.allclose(ratios, ratios[0], rtol=1e-3, atol=0):
            ignore = columns_option({"ignore": [column.header for column in table.roles["exposure"]]})
            raise ValueError(f"the shots vary, but not as the exposure does; to go by the shots alone, set {ignore}")
    return numbers["exposure"]


def _of_labels(table: Table, options: Options) -> tuple[Column, Complexes]:
    labels = state_labels(table, "projector", options)
    return labels, PROJECTORS[np.array([[STATE_LETTERS[letter] for letter in label] for label in labels.values])]


def _of_kets(table: Table, kets: list[Column], options: Options) -> tuple[Column, Complexes]:
    """A label for each distinct projector, and its factors. Outcome 1 of a photon is the orthogonal ket."""
    basis_for(2 ** min(len(kets), 62))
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

    def counted(role: str) -> list[Floats]:
        """The role's values as counts, where the header says that they are rates."""
        result = []
        for column, values in zip(table.roles[role], numbers[role], strict=True):
            result.append(values * unit_size(column, role) * seconds() if column.name.is_rate else values)
        return result

    def seconds() -> Floats:
        if "exposure" not in numbers:
            raise refusal(table, "exposure", ", which the accidentals need")
        return seconds_of(table, numbers)

    if "accidentals" in numbers:
        return counted("accidentals")[0]
    if "singles" not in numbers:
        return np.zeros(len(table))
    if len(numbers["singles"]) != photons or photons == 1:
        raise ValueError(
            f"accidentals need the singles of each of several photons, got {len(numbers['singles'])} column(s) for "
            f'{photons} photon(s); list them in the option columns, or leave the window out with "ignore"'
        )
    window = numbers["window"][0] * unit_size(table.roles["window"][0], "window")
    with np.errstate(over="ignore", invalid="ignore"):
        accidentals = np.prod(counted("singles"), axis=0) * (window / seconds()) ** (photons - 1)
    if not (accidentals < 1e15).all():
        raise table.error(int((accidentals < 1e15).argmin()), "the singles and the window give over 1e15 accidentals")
    return np.asarray(accidentals)
