"""Tables of values with errors, whose noise is normal.

A probability in a basis is one value of its outcome's projector. A signal of a projector E, such as a power,
is an unknown gain times Tr(Eρ).
"""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fasttomo._checks import Complexes, Floats, Indices
from fasttomo._data.effects import Effects, qubit_table
from fasttomo._data.observables import linear_fit
from fasttomo._data.outcomes import LEAKED
from fasttomo._data.pauli import PauliSetting
from fasttomo._data.record import Layout, Origin, Record
from fasttomo._data.signals import GAIN, LEAST_ERROR, normal_counts, pair_layout, require_in_range
from fasttomo._io.options import Options
from fasttomo._io.tables.labels import NumberedOutcomes, state_labels
from fasttomo._io.tables.names import HERTZ
from fasttomo._io.tables.number_columns import Numbers, last_digit
from fasttomo._io.tables.projectors import projectors_of
from fasttomo._io.tables.table import Column, Table, combined, first_rows, occurrences
from fasttomo._io.tables.tally import Tally, distinct_indices, group_sums
from fasttomo._operators.basis import basis_for
from fasttomo._operators.labels import PROJECTORS, STATE_LETTERS

Limits = tuple[float, float]
"""The least and the greatest eigenvalue of what was measured."""

_RANGE = (0.0, 1.0)
_LARGEST_SHARE = 0.99  # the most of a setting's variance that one outcome may have, so that errors stay finite
_NORMALISED = "probabilities that sum to 1 are not independent, so"
_ONE_OF_TWO = ("errors", f"{_NORMALISED} only one of the two outcomes is used")
_WIDENED = ("errors", f"{_NORMALISED} their errors are widened")
_UNIT_AT_END = re.compile(r"[ _/]([pnuμµmk]?[WVA]|dBm?)$")


def with_zero_errors_raised(table: Table, is_extreme: NDArray[np.bool_], errors: Floats, limits: Limits) -> Floats:
    """Replace an error of 0, which a sample has if all its shots agree.

    In units of half the range, N shots give other values an error of at most 1/√N, and these about 2/N.
    So N is estimated from the largest error.
    """
    is_unanimous = (errors == 0) & is_extreme
    if not is_unanimous.any() or not errors.any():
        return errors
    half = (limits[1] - limits[0]) / 2
    error = half * max(2 * (errors.max() / half) ** 2, LEAST_ERROR)
    what = "probabilities are 0 or 1" if "probability" in table else "expectations are ±1"
    table.notes.append(
        f"Some {what} with an error of 0, as in row {table.row_numbers[is_unanimous.argmax()]}. "
        f"They were given the error {error:.2g}, for the number of shots that the largest error implies. "
        "If you know the shots, give them in place of the errors."
    )
    return np.where(is_unanimous, error, errors)


def require_positive(table: Table, errors: Floats) -> None:
    """Refuse an error of 0."""
    if not errors.all():
        raise table.error(int(errors.argmin()), "the error must be positive, got 0")


def require_valid(table: Table, values: Floats, errors: Floats, limits: Limits, name: str) -> None:
    """Refuse the first row whose value or error does not suit the limits. That row is found by bisection."""
    require_positive(table, errors)

    def problem_in(start: int, end: int) -> ValueError | None:
        ranges = np.tile(limits, (end - start, 1))
        try:
            require_in_range(values[start:end], errors[start:end], ranges, name)
            normal_counts(values[start:end], errors[start:end], ranges)
        except ValueError as error:
            return error
        return None

    start = 0
    end = len(values)
    problem = problem_in(start, end)
    if problem is None:
        return
    while end - start > 1:
        middle = (start + end) // 2
        if problem_in(start, middle):
            end = middle
        else:
            start = middle
    raise table.error(start, problem_in(start, end) or problem)


def pooled_counts(places: Indices, values: Floats, errors: Floats, limits: Limits) -> Floats:
    """The pseudo-counts that represent the weighted mean of the values with each index in `places`."""
    pairs = normal_counts(values, errors, np.tile(limits, (len(values), 1))).reshape(-1, 2)
    return np.ravel([group_sums(places, each) for each in pairs.T], order="F")


def probability_tally(
    table: Table,
    numbers: Numbers,
    settings: Column,
    numbered: NumberedOutcomes,
    build: Callable[[list[PauliSetting]], Layout],
) -> Tally:
    """The tally of a table with bases, outcomes, probabilities and errors. `build` gives the layout of whole bases."""
    values = numbers["probability"][0]
    outcomes = numbered.numbers
    is_leaked = outcomes == LEAKED
    if is_leaked.any():
        row = int(is_leaked.argmax())
        raise table.error(
            row,
            f"the outcome {numbered.given[row]!r:.40} is leakage, which needs shots in place of errors; "
            "or leave it out, and divide the other probabilities and their errors by the probability of no leakage",
        )
    _require_clear_unit(table, numbers["error"][0])
    errors = with_zero_errors_raised(table, np.isin(values, _RANGE), numbers["error"][0], _RANGE)
    require_valid(table, values, errors, _RANGE, "probability")
    whole = build(settings.values)
    cells = whole.starts[settings.codes] + outcomes
    is_pair = np.diff(whole.starts)[settings.codes] == 2
    rounding = last_digit(values) / 2

    def name(cell: int) -> str:
        return f"{whole.settings[whole.setting_of[cell]]}:{whole.outcomes[cell]}"

    @cache
    def layout(present: tuple[int, ...]) -> Layout:
        count = len(whole.outcomes)
        chosen = np.array(present)
        identity = sparse.csr_array(sparse.identity(count))
        totals = sparse.csr_array((np.ones(count), np.arange(count), whole.starts))
        ranges = np.tile(_RANGE, (len(chosen), 1))
        names = list(map(name, present))
        pairs = pair_layout(whole.effects, identity[chosen], totals[whole.setting_of[chosen]], names, ranges, True)
        return replace(pairs, declared=whole.declared)

    def add(rows: Indices) -> Record:
        runs = combined(settings.codes[rows], occurrences(combined(cells[rows])))
        sizes = np.bincount(runs)
        tolerance = sizes * rounding + 0.1 * np.sqrt(group_sums(runs, errors[rows] ** 2))
        sums_to_one = np.abs(group_sums(runs, values[rows]) - 1) <= tolerance
        is_normalised = ((sizes > 1) & sums_to_one)[runs]
        is_widened = is_normalised & ~is_pair[rows]
        is_redundant = is_normalised & is_pair[rows] & (outcomes[rows] == 0)
        own = errors[rows]
        facts = []
        if is_widened.any():
            own[is_widened] = _before_normalising(own[is_widened], combined(runs[is_widened]))
            facts.append(_WIDENED)
        if is_redundant.any():
            rows = rows[~is_redundant]
            own = own[~is_redundant]
            facts.append(_ONE_OF_TWO)
        present, places = distinct_indices(cells[rows])
        shared = layout(present)
        counts = pooled_counts(places, values[rows], own, _RANGE)
        return Record(shared, counts, origin=Origin(tuple(facts)))

    rows = np.arange(len(table))
    return Tally(rows, cells, cells, values, add, lambda row: name(cells[row]), outcomes=numbered, errors=errors)


def _require_clear_unit(table: Table, errors: Floats) -> None:
    """If the probabilities are percentages, an error without a unit is ambiguous."""
    error = table.roles["error"][0]
    if table.roles["probability"][0].name.unit != "%" or error.name.unit == "%":
        return
    if error.place >= 0:
        raise ValueError(
            f"the probabilities are percentages, but the error {error.header!r:.40} has no such unit; "
            "give both in %, or both as fractions"
        )
    table.caveats.append(f"The probabilities are percentages, but the error was taken as a fraction: {errors[0]:.2%}.")


def _before_normalising(errors: Floats, runs: Indices) -> Floats:
    """The errors sₖ of independent values that have these errors σₖ once the sum of each run is fixed.

    With the shares wₖ = sₖ²/Σs², σₖ² = sₖ²(1 − wₖ). For N shots, σₖ² = pₖ(1 − pₖ)/N gives Pearson's sₖ² = pₖ/N.
    The largest share w fixes the others, since wₖ(1 − wₖ) ∝ σₖ². Bisection finds the w for which they sum to 1.
    """
    order = np.argsort(-errors, kind="stable")
    largest = order[first_rows(runs[order])]
    ratios = (errors / errors[largest][runs]) ** 2
    low = np.zeros(len(largest))
    high = np.full(len(largest), _LARGEST_SHARE)
    for _ in range(40):
        middle = (low + high) / 2
        shares = (1 - np.sqrt(np.maximum(1 - 4 * ratios * (middle * (1 - middle))[runs], 0))) / 2
        shares[largest] = middle
        is_short = group_sums(runs, shares) < 1 - 1e-9
        low = np.where(is_short, middle, low)
        high = np.where(is_short, high, middle)
    return np.asarray(errors / np.sqrt(1 - shares))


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
    alphabetical_ranks = np.argsort(np.argsort(np.array(names.values)))
    settings = combined(alphabetical_ranks[names.codes])
    firsts = first_rows(settings)
    sites = operators[labels.codes[firsts]]
    if "prep" in table:
        states = np.array([[STATE_LETTERS[letter] for letter in inputs[row]] for row in firsts])
        sites = np.concatenate([2 * PROJECTORS[states].conj(), sites], axis=1)

    @cache
    def layout(present: tuple[int, ...]) -> Layout:
        return _unit_layout(sites[list(present)], qubits, [names[firsts[each]] for each in present])

    def add(rows: Indices) -> Record:
        present, places = distinct_indices(settings[rows])
        unit = layout(present)
        gain = _gain(unit, places, values[rows], errors[rows])
        # How far each value is below zero, beyond what its noise or a small offset explains.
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
    """An error without a unit has the unit of the values. The exception is %, which both headers must have."""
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
    is_channel = len(both) > qubits
    effects = Effects.from_grid(basis_for(2**qubits, is_channel), [each for each, _ in distinct], choices)
    weights = sparse.identity(2 * count, format="csr")
    return pair_layout(effects, weights[:count], weights[count:], names, np.tile([0.0, 1.0], (count, 1)), True)


def _gain(layout: Layout, places: Indices, values: Floats, errors: Floats) -> float:
    """Estimate the gain as the trace of the least-squares matrix.

    With few projectors that trace is not determined, so the largest signal is used as a lower bound.
    """
    weights = (errors.min() / errors) ** 2
    totals = np.bincount(places, weights)
    means = np.bincount(places, weights * values) / totals
    coordinates, _ = linear_fit(layout, means, np.asarray(totals**-0.5, float))
    trace = float(coordinates[0]) * math.sqrt(layout.effects.basis.size)
    return max(trace, float((values - 3 * errors).max()))
