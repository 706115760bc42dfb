"""Tables of probabilities with errors. Each is one value of its outcome's projector, with normal noise."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import sparse

from fasttomo._checks import Floats, Indices
from fasttomo._data.outcomes import LEAKED
from fasttomo._data.pauli import PauliSetting
from fasttomo._data.record import Layout, Origin, Record
from fasttomo._data.signals import pair_layout
from fasttomo._io.tables.amounts import last_digit
from fasttomo._io.tables.noise import pooled_counts, require_valid, with_zero_errors_raised
from fasttomo._io.tables.number_columns import Numbers
from fasttomo._io.tables.outcomes import Numbered
from fasttomo._io.tables.table import Column, Table, combined, first_rows, occurrences
from fasttomo._io.tables.tally import Tally, sums, used

_RANGE = (0.0, 1.0)
_LARGEST_SHARE = 0.99  # of a setting's variance, so that every error stays finite
_NORMALISED = "probabilities that sum to 1 are not independent, so"
_ONE_OF_TWO = ("errors", f"{_NORMALISED} one of two outcomes is used")
_WIDENED = ("errors", f"{_NORMALISED} their errors are widened")


def probability_tally(
    table: Table, numbers: Numbers, settings: Column, numbered: Numbered, build: Callable[[list[PauliSetting]], Layout]
) -> Tally:
    """The tally of a table with bases, outcomes, probabilities and errors. `build` gives the layout of whole bases."""
    values = numbers["probability"][0]
    outcomes = numbered.numbers
    if (is_leaked := outcomes == LEAKED).any():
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
    def layout(listed: tuple[int, ...]) -> Layout:
        count = len(whole.outcomes)
        chosen = np.array(listed)
        each = sparse.csr_array(sparse.identity(count))
        totals = sparse.csr_array((np.ones(count), np.arange(count), whole.starts))
        ranges = np.tile(_RANGE, (len(chosen), 1))
        names = list(map(name, listed))
        pairs = pair_layout(whole.effects, each[chosen], totals[whole.setting_of[chosen]], names, ranges, True)
        return replace(pairs, declared=whole.declared)

    def add(rows: Indices) -> Record:
        runs = combined(settings.codes[rows], occurrences(combined(cells[rows])))
        sizes = np.bincount(runs)
        slack = sizes * rounding + 0.1 * np.sqrt(sums(runs, errors[rows] ** 2))
        is_normalised = ((sizes > 1) & (np.abs(sums(runs, values[rows]) - 1) <= slack))[runs]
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
        listed, places = used(cells[rows])
        return Record(layout(listed), pooled_counts(places, values[rows], own, _RANGE), origin=Origin(tuple(facts)))

    rows = np.arange(len(table))
    return Tally(rows, cells, cells, values, add, lambda row: name(cells[row]), outcomes=numbered, errors=errors)


def _require_clear_unit(table: Table, errors: Floats) -> None:
    """Beside percentages, an error without a unit may be a percentage or a fraction."""
    error = table.roles["error"][0]
    if table.roles["probability"][0].name.unit != "%" or error.name.unit == "%":
        return
    if error.place >= 0:
        raise ValueError(
            f"the probabilities are percentages, but the error {error.header!r:.40} has no such unit; "
            "give both in %, or both as fractions"
        )
    table.doubts.append(f"The probabilities are percentages, but the error was taken as a fraction: {errors[0]:.2%}.")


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
        is_short = sums(runs, shares) < 1 - 1e-9
        low = np.where(is_short, middle, low)
        high = np.where(is_short, high, middle)
    return np.asarray(errors / np.sqrt(1 - shares))
