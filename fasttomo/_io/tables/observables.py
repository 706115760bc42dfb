"""Tables of expectation values: binomial with their shots, or normal with their errors."""

import numpy as np

from fasttomo._checks import Floats
from fasttomo._data.pauli import NORMAL_VISIBILITY, OBSERVABLE_LETTERS, normal_counts, parity_layout, sign_counts
from fasttomo._data.record import Record
from fasttomo._io.options import Options
from fasttomo._io.tables.bases import multinomial_tally, pauli_settings
from fasttomo._io.tables.labels import checked, joined, spelled
from fasttomo._io.tables.number_columns import Numbers
from fasttomo._io.tables.refusals import refusal
from fasttomo._io.tables.table import Column, Table, combined, first_rows
from fasttomo._io.tables.tally import Tally

MAX_OUTCOMES = 1 << 22


def observable_tally(table: Table, numbers: Numbers, options: Options) -> Tally:
    """The tally of a table with observables and expectations. Each row has an entry for +1 and one for −1."""
    if "shots" not in numbers and "error" not in numbers:
        raise refusal(table, "the shots or the error, without which an expectation has no error bar", "shots")
    labels = checked(table, "observable", joined(spelled(table, "observable"), options), OBSERVABLE_LETTERS)
    settings = pauli_settings(table, labels, options)
    if len(settings.values) << len(labels[0]) > MAX_OUTCOMES:
        raise ValueError(f"the number of observables times the dimension is over the limit of {MAX_OUTCOMES:,}")
    is_normal = "error" in numbers
    counts = _counts(table, labels, numbers["expectation"][0], numbers["error" if is_normal else "shots"][0])
    visibility = NORMAL_VISIBILITY if is_normal else 1.0
    return multinomial_tally(
        settings,
        *np.divmod(np.arange(2 * len(table)), 2),
        counts.ravel(),
        lambda some: parity_layout(some, options.readout, options.readout_matrix, visibility),
        Record,  # expectations are printed to a few digits, so fractional counts are no cause for a warning
    )


def _counts(table: Table, labels: Column, values: Floats, sizes: Floats) -> Floats:
    convert = normal_counts if "error" in table else sign_counts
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
