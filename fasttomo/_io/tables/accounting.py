"""Every column is used, or ignored on request, or cannot matter. These are the warnings about the others."""

import numpy as np

from fasttomo._checks import Floats, Indices
from fasttomo._io.numerals import to_number
from fasttomo._io.tables.cells import is_number
from fasttomo._io.tables.entries import Entries
from fasttomo._io.tables.headers import folded
from fasttomo._io.tables.inference import may_be_counts
from fasttomo._io.tables.pooling import is_significant, pooling_notes
from fasttomo._io.tables.refusals import columns_option
from fasttomo._io.tables.spellings import is_label, is_state, letters, state_letters, undamaged
from fasttomo._io.tables.table import Column, combined, first_rows
from fasttomo._io.tables.tally import sums
from fasttomo._io.unused import hints_at

_MOST_PROJECTORS = 1300  # for which another column is tried as the counts or the exposure


def account_for(entries: Entries, blocks: Indices) -> list[str]:
    """All that there is to say of the spare columns and of pooling. `blocks` has the block of each row."""
    uses = {column: _as_labels(entries, column) or _as_numbers(entries, column) for column in entries.spare}
    notes = {column: _note(entries, column.header, role) for column, role in uses.items() if role}
    return [*notes.values(), *pooling_notes(entries, blocks[entries.rows], set(notes))]


def _note(entries: Entries, header: str, role: str) -> str:
    start, ignore = f"The column {header!r:.40} was not used.", columns_option({"ignore": [header]})
    if role == "labels":
        return f"{start} It holds labels: give it a role with the option columns, or set {ignore}."
    if role in ("efficiency", "accidentals") and entries.exposures is None:
        return f"{start} Only a table of a state's projectors takes the {role}."
    if role == "window":
        option = columns_option({"window": [header], "singles": ["NAME", "NAME"]})
        return f"{start} If it is the coincidence window, accidentals are modelled with {option}; if not, set {ignore}."
    what = "the prepared states" if role == "prep" else f"each row's {role}"
    return f"{start} If it gives {what}, name it {role!r} or set {columns_option({role: [header]})}; if not, {ignore}."


def _as_labels(entries: Entries, column: Column) -> str | None:
    """The role of a column of labels that say more than those which were taken."""
    if len(column.values) < 2:
        return None
    may_be_input = "prep" not in entries.table and column.mostly(is_state)
    is_called_input = may_be_input and hints_at(column.header, "prep")
    if is_called_input and folded(column.header) != "state":
        return "prep"
    if not (is_called_input or column.mostly(is_label) or (may_be_input and column.where(is_label).any())):
        return None
    sample = first_rows(combined(entries.tally.cells[entries.chosen], column.codes))[:500].tolist()
    if all(_restates(column[at], entries.tally.labels(int(entries.chosen[at]))) for at in sample):
        return None
    return "prep" if may_be_input and entries.exposures is None else "labels"


def _restates(cell: object, known: tuple[str, ...]) -> bool:
    label = state_letters(letters(undamaged(cell))).translate(str.maketrans("DAHV", "+-01"))
    axes = label.translate(str.maketrans("+-RL01", "XXYYZZ"))
    return any(label in each for each in known) or (axes[::2] == axes[1::2] and axes[::2] in known)


def _as_numbers(entries: Entries, column: Column) -> str | None:
    """The role in which a column of numbers may serve better than what was taken."""
    table = entries.table
    is_count = "observable" not in table and (column.name.role == "count" or _may_count_shots(entries, column))
    hinted = [role for role in ("accidentals", "efficiency") if hints_at(column.header, role) and role not in table]
    if not (is_count or hinted or entries.exposures is not None) or not column.mostly(is_number):
        return None
    values = _values(column)
    if "accidentals" in hinted and "singles" not in table and (values > 0).any():  # a common one does not cancel
        return "accidentals"
    if (
        entries.exposures is not None
        and not table.has("accidentals")
        and values.min() > 0
        and _is_window(entries, column)
    ):
        return "window"
    if np.ptp(values) == 0 or values.min() < 0:
        return None
    if "efficiency" in hinted:
        return "efficiency"
    if is_count and not _follows_counts(entries, values):
        return "count"
    return None if entries.exposures is None else _as_photons(entries, column, values, entries.exposures)


def _is_window(entries: Entries, column: Column) -> bool:
    """Whether it is named as a coincidence window is, or is a fixed short time beside singles."""
    is_short = column.name.unit in ("ns", "ps") and len(column.values) == 1 and "window" not in entries.table
    return column.name.role == "window" or (is_short and any(each.name.role == "singles" for each in entries.spare))


def _values(column: Column) -> Floats:
    values = np.array([to_number(value, ".") for value in column.values])
    if np.isnan(values).any():
        values = np.where(np.isnan(values), [to_number(value, ",") for value in column.values], values)
    return np.asarray(np.nan_to_num(values).clip(-1e100, 1e100)[column.codes])


def _may_count_shots(entries: Entries, column: Column) -> bool:
    """Whether rows that were taken for shots may be rounds of counts, in which the usual outcomes repeat equally."""
    is_regular = 2 * np.count_nonzero(entries.repeats == entries.repeats.max()) > entries.settings.max() + 2
    return entries.are_shots and bool(is_regular) and may_be_counts(column)


def _follows_counts(entries: Entries, values: Floats) -> bool:
    """Whether the values are the counts again, scaled or corrected, or a total that is constant in a setting."""
    if entries.exposures is None and (values == values[first_rows(entries.settings)][entries.settings]).all():
        return True
    return bool(np.ptp(entries.counts) > 0 and np.corrcoef(values, entries.counts)[0, 1] > 0.98)


def _as_photons(entries: Entries, column: Column, values: Floats, exposures: Floats) -> str | None:
    """Try the column as the exposure and as the counts, and see whether any state then fits better."""
    steps = np.diff(values)
    if (len(values) > 3 and (steps > 0).all()) or ((steps >= 0).all() and entries.splits(column.codes)):
        return None  # a clock, or the number of a row or a round
    exposures = exposures / exposures.max()
    is_duration = "exposure" not in entries.table and (
        column.name.role == "shots" or hints_at(column.header, "exposure")
    )
    fit = _LinearFit(entries)
    misfit = fit.chi_squared(entries.counts, exposures)
    if values.min() > 0:
        other = fit.chi_squared(entries.counts, exposures * values)
        is_better = is_significant(misfit, fit.freedom) and other < misfit / 3 and not _follows_counts(entries, values)
        if is_better or (is_duration and other <= misfit + 25):
            return "exposure"
    # Singles are nearly the same for every projector, and coincidences are not.
    rates = entries.counts / exposures
    if len(values) < 4 or (values % 1).any() or rates.std() * values.mean() >= 0.2 * values.std() * rates.mean():
        return None
    flat = ((values - values.mean()) ** 2 / (values + 1)).sum()
    is_explained = fit.chi_squared(values, exposures) <= 0.1 * flat * fit.freedom / len(values) + 1e-6
    return "count" if is_explained and is_significant(flat, len(values) - 1) else None


class _LinearFit:
    """Least squares over the rates that any Hermitian matrix could give the projectors."""

    def __init__(self, entries: Entries) -> None:
        tally = entries.tally
        self._projectors = combined(tally.cells[entries.chosen])
        firsts = entries.chosen[first_rows(self._projectors)]
        self.freedom = 0
        if tally.effects and len(firsts) <= _MOST_PROJECTORS and (effects := tally.effects(firsts)).basis.dim <= 16:
            vectors, sizes, _ = np.linalg.svd(effects.rows.toarray(), full_matrices=False)
            self._rates = vectors[:, sizes > 1e-9 * sizes[0]]
            self.freedom = len(firsts) - self._rates.shape[1]

    def chi_squared(self, counts: Floats, exposures: Floats) -> float:
        """The misfit, which is 0 if there are too few projectors to tell, or too many."""
        if not self.freedom:
            return 0.0
        counts, exposures = sums(self._projectors, counts), sums(self._projectors, exposures / exposures.max())
        errors = np.sqrt(counts + 1)
        matrix = self._rates * (exposures / errors)[:, None]
        residuals = matrix @ np.linalg.lstsq(matrix, counts / errors, rcond=None)[0] - counts / errors
        return float(residuals @ residuals)
