"""Tables of expectation values: binomial with their shots, or normal with their errors."""

from dataclasses import replace

import numpy as np

from fasttomo._checks import Floats
from fasttomo._data.observables import sign_counts
from fasttomo._data.pauli import parity_layout
from fasttomo._data.record import Record
from fasttomo._data.signals import normal_counts, require_in_range
from fasttomo._io.options import Options
from fasttomo._io.tables.bases import multinomial_tally, pauli_settings
from fasttomo._io.tables.labels import basis_labels
from fasttomo._io.tables.messages import missing_column
from fasttomo._io.tables.number_columns import Numbers
from fasttomo._io.tables.table import Column, Table, combined, first_rows
from fasttomo._io.tables.tally import Tally
from fasttomo._io.tables.with_errors import with_zero_errors_raised

MAX_OUTCOMES = 1 << 22


def observable_tally(table: Table, numbers: Numbers, options: Options) -> Tally:
    """The tally of a table with observables and expectations. Each row has an entry for +1 and one for −1."""
    if "shots" not in numbers and "error" not in numbers:
        raise missing_column(table, "shots", " or the error, without which an expectation has no error bar")
    labels = basis_labels(table, "observable", options)
    settings = pauli_settings(table, labels, options)
    if len(settings.values) * 2 ** len(labels[0]) > MAX_OUTCOMES:
        raise ValueError(f"the number of observables times the dimension is over the limit of {MAX_OUTCOMES:,}")
    is_normal = "error" in numbers
    values = numbers["expectation"][0]
    is_informative = labels.where(lambda label: label.strip("I"))
    sizes = numbers["error" if is_normal else "shots"][0]
    if is_normal:
        sizes = with_zero_errors_raised(table, is_informative & (np.abs(values) == 1), sizes, (-1.0, 1.0))
    counts = _counts(table, labels, values, sizes)
    rows, outcomes = np.divmod(np.arange(2 * len(table)), 2)
    tally = multinomial_tally(
        settings,
        rows,
        outcomes,
        counts.ravel(),
        lambda some: parity_layout(some, options.readout, options.readout_matrix, is_normal),
        Record,  # expectations are printed to a few digits, so fractional counts are no cause for a warning
    )
    if not is_normal:
        return tally
    # Only the first of a row's two entries has the error, so that the row counts once.
    errors = np.c_[np.where(is_informative, sizes, np.inf), np.full(len(table), np.inf)]
    return replace(tally, counts=np.repeat(values, 2), errors=errors.ravel())


def _normal_pair(label: str, value: float, error: float) -> Floats:
    if not label.strip("I") and abs(value - 1) <= max(5 * error, 1e-9):
        return np.zeros(2)  # the identity carries no information
    if not label.strip("I"):
        raise ValueError(f"the expectation of the identity {label} must be 1, got {value:g}")
    values = np.array([value])
    errors = np.array([error])
    ranges = np.array([[-1.0, 1.0]])
    require_in_range(values, errors, ranges, f"expectation of {label}")
    return normal_counts(values, errors, ranges)


def _counts(table: Table, labels: Column, values: Floats, sizes: Floats) -> Floats:
    """The counts of +1 and −1 for each row. `sizes` has the errors or the shots. Equal rows are converted once."""
    convert = _normal_pair if "error" in table else sign_counts
    kinds = combined(
        labels.codes, *(table.roles[role][0].codes for role in ("expectation", "error", "shots") if role in table)
    )
    rows = first_rows(kinds)
    counts = np.empty((len(rows), 2))
    for row in np.sort(rows).tolist():
        try:
            counts[kinds[row]] = convert(labels[row], float(values[row]), float(sizes[row]))
        except ValueError as error:
            raise table.error(row, error) from None
    return counts[kinds]
