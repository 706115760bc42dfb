"""What the layouts with a column of errors share. `limits` are the least and the greatest eigenvalue."""

import numpy as np
from numpy.typing import NDArray

from fasttomo._checks import Floats, Indices
from fasttomo._data.signals import LEAST_ERROR, normal_counts, require_in_range
from fasttomo._io.tables.table import Table
from fasttomo._io.tables.tally import sums

Limits = tuple[float, float]


def with_zero_errors_raised(table: Table, is_extreme: NDArray[np.bool_], errors: Floats, limits: Limits) -> Floats:
    """A sample in which all shots agree has an error of 0.

    In units of half the range, N shots leave about 2/N there, and give other values 1/√N at most.
    """
    is_unanimous = (errors == 0) & is_extreme
    if not is_unanimous.any() or not errors.any():
        return errors
    half = (limits[1] - limits[0]) / 2
    error = half * max(2 * (errors.max() / half) ** 2, LEAST_ERROR)
    what = "probabilities are 0 or 1" if "probability" in table else "expectations are ±1"
    table.notes.append(
        f"Some {what} with an error of 0, as in row {table.row_numbers[is_unanimous.argmax()]}. "
        f"They were given the error {error:.2g}, for as many shots as the largest error implies. "
        "Give the shots in place of the errors, if they are known."
    )
    return np.where(is_unanimous, error, errors)


def require_positive(table: Table, errors: Floats) -> None:
    """Refuse an error of 0."""
    if not errors.all():
        raise table.error(int(errors.argmin()), "the error must be positive, got 0")


def require_valid(table: Table, values: Floats, errors: Floats, limits: Limits, name: str) -> None:
    """Refuse the first row whose value or error does not suit the limits."""
    require_positive(table, errors)

    def fault(start: int, end: int) -> ValueError | None:
        ranges = np.tile(limits, (end - start, 1))
        try:
            require_in_range(values[start:end], errors[start:end], ranges, name)
            normal_counts(values[start:end], errors[start:end], ranges)
        except ValueError as error:
            return error
        return None

    start = 0
    end = len(values)
    if fault(start, end) is None:
        return
    while end - start > 1:
        middle = (start + end) // 2
        start, end = (start, middle) if fault(start, middle) else (middle, end)
    raise table.error(start, fault(start, end))


def pooled_counts(places: Indices, values: Floats, errors: Floats, limits: Limits) -> Floats:
    """The counts that stand for the weighted mean of the values at each place."""
    pairs = normal_counts(values, errors, np.tile(limits, (len(values), 1))).reshape(-1, 2)
    return np.ravel([sums(places, each) for each in pairs.T], order="F")
