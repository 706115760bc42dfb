"""Every column is used, or ignored on request, or cannot matter. These are the warnings about the others."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fasttomo._checks import Floats, Indices
from fasttomo._io.numerals import to_number
from fasttomo._io.tables.cells import is_number
from fasttomo._io.tables.inference import may_be_counts
from fasttomo._io.tables.names import AMOUNTS
from fasttomo._io.tables.pooling import groups_disagree, is_significant, repeats_disagree
from fasttomo._io.tables.refusals import columns_option
from fasttomo._io.tables.spellings import is_label, is_state, letters, state_letters, undamaged
from fasttomo._io.tables.table import Column, Table, combined, first_rows
from fasttomo._io.tables.tally import Tally, sums
from fasttomo._io.unused import hints_at

_MOST_PROJECTORS = 1300  # for which another column is tried as the counts or the exposure
_CANONICAL = str.maketrans("DAHV", "+-01")


@dataclass
class Account:
    """The warnings about some entries of a tally. Entries with different `apart` are not pooled."""

    table: Table
    tally: Tally
    entries: Indices
    apart: Indices
    blocks: Indices  # for each row of the table

    def __post_init__(self) -> None:
        self.rows, self.counts = self.tally.rows[self.entries], self.tally.counts[self.entries]
        self.settings = combined(self.apart, self.tally.settings[self.entries])
        self.cells = combined(self.apart, self.tally.cells[self.entries])
        self.exposures = None if self.tally.exposures is None else self.tally.exposures[self.entries]
        self.is_shots = not self.table.has(*AMOUNTS)

    def notes(self) -> list[str]:
        """All that there is to say."""
        is_whole = np.array_equal(self.rows, np.arange(len(self.table)))
        columns = [column if is_whole else column.take(self.rows) for column in self.table.spare]
        notes = {column: note for column in columns if (note := self._other_use(column))}
        return [*notes.values(), *self._pooling(columns, set(notes))]

    def _pooling(self, columns: list[Column], named: set[Column]) -> Iterator[str]:
        """Does a column tell apart rows that are pooled, and do such rows disagree?"""
        if self.cells.max() + 1 == len(self.cells):
            return
        if self._split_cells(self.blocks[self.rows]):
            yield "Several blocks of rows have the same settings, and were pooled; read_many gives each alone."
            return
        differing = {column: split for column in columns if (split := self._split_cells(column.codes))}
        telling = [column for column, split in differing.items() if self._tells_apart(column, split)]
        for column in sorted(telling, key=lambda column: len(column.values))[:3]:
            if column not in named:
                yield f"Rows that differ in the column {column.header!r:.40} were pooled. {_remedy(column)}"
        is_meant = any(self._split_cells(column.codes[self.rows]) for column in self.table.roles.get("ignore", []))
        if telling or is_meant or self.is_shots:
            return
        if repeats_disagree(self.settings, self.cells, self.counts, self.exposures):
            likeliest = min(differing, key=lambda each: (each.name.role != "timestamp", len(each.values)), default=None)
            yield "Rows that repeat a setting disagree by more than shot noise, and were pooled. " + (
                f"They differ in the column {likeliest.header!r:.40}. {_remedy(likeliest)}"
                if likeliest
                else "If they are separate experiments, number them in a column for read_many."
            )

    def _split_cells(self, codes: Indices) -> int:
        """How many cells have several of these codes."""
        differs = codes != codes[first_rows(self.cells)][self.cells]
        return int(np.count_nonzero(np.bincount(self.cells[differs])))

    def _tells_apart(self, column: Column, split: int) -> bool:
        """Whether the column sorts the pooled rows into groups, as a parameter does and a row's number does not."""
        rows, cells = np.count_nonzero(np.diff(self.table.row_numbers[self.rows])) + 1, self.cells.max() + 1
        if 2 * len(column.values) > rows and (len(column.values) * cells > len(self.cells) or cells == 1):
            return False
        is_systematic = not self.is_shots and split >= 0.9 * (np.bincount(self.cells) > 1).sum()
        return is_systematic or groups_disagree(self.settings, self.cells, column.codes, self.counts, self.exposures)

    def _other_use(self, column: Column) -> str | None:
        """Does the column hold labels, or would it serve as the counts, the exposure or the background?"""
        role = self._as_labels(column) or self._as_numbers(column)
        if role is None:
            return None
        start = f"The column {column.header!r:.40} was not used."
        ignore = columns_option({"ignore": [column.header]})
        if role == "labels":
            return f"{start} It holds labels: give it a role with the option columns, or set {ignore}."
        if role in ("efficiency", "accidentals") and self.exposures is None:
            return f"{start} Only a table of a state's projectors takes the {role}."
        what = "the prepared states" if role == "prep" else f"each row's {role}"
        option = columns_option({role: [column.header]})
        return f"{start} If it gives {what}, name it {role!r} or set {option}; if not, {ignore}."

    def _as_labels(self, column: Column) -> str | None:
        if len(column.values) < 2:
            return None
        is_input = "prep" not in self.table and column.mostly(is_state)
        has_letters = column.mostly(is_label) or (is_input and column.where(is_label).any())
        if not has_letters and not (is_input and hints_at(column.header, "prep")):
            return None
        sample = first_rows(combined(self.tally.cells[self.entries], column.codes))[:500].tolist()
        if (has_letters or column.name.role != "prep") and all(self._restates(column[at], at) for at in sample):
            return None
        return "prep" if is_input and (self.exposures is None or hints_at(column.header, "prep")) else "labels"

    def _restates(self, cell: object, at: int) -> bool:
        label = state_letters(letters(undamaged(cell))).translate(_CANONICAL)
        known = self.tally.labels(int(self.entries[at]))
        axes = label.translate(str.maketrans("+-RL01", "XXYYZZ"))
        return any(label in each for each in known) or (
            len(label) > 1 and axes[::2] == axes[1::2] and axes[::2] in known
        )

    def _as_numbers(self, column: Column) -> str | None:
        if not column.mostly(is_number):
            return None
        is_count = column.name.role == "count" or (self.is_shots and may_be_counts(column))
        hinted = [
            role for role in ("accidentals", "efficiency") if hints_at(column.header, role) and role not in self.table
        ]
        if self.exposures is None and not is_count and not hinted:
            return None
        readings = ([to_number(value, mark) for value in column.values] for mark in ".,")
        values = np.nan_to_num(min(map(np.array, readings), key=lambda each: np.isnan(each).sum()))[column.codes]
        values = values.clip(-1e100, 1e100)
        if "accidentals" in hinted and (values > 0).any():  # unlike the others, a common one does not cancel
            return "accidentals"
        if np.ptp(values) == 0 or values.min() < 0:
            return None
        if hinted:
            return hinted[0]
        if is_count and "observable" not in self.table and not self._follows_counts(values):
            return "count"
        if self.exposures is None or (len(values) > 3 and (np.diff(values) > 0).all()):  # a clock, or the rows' numbers
            return None
        is_duration = column.name.role == "shots" or hints_at(column.header, "exposure")
        is_duration &= not self._is_clock(column, values)
        if values.min() > 0 and ((is_duration and "exposure" not in self.table) or self._is_better_exposure(values)):
            return "exposure"
        return "count" if self._is_better_count(values) else None

    def _is_clock(self, column: Column, values: Floats) -> bool:
        return (
            column.name.role == "timestamp"
            and bool((np.diff(values) >= 0).all())
            and self._split_cells(column.codes) > 0
        )

    def _follows_counts(self, values: Floats) -> bool:
        """Whether the values are the counts again, scaled or corrected, or a total that is constant in a setting."""
        if self.exposures is None and (values == values[first_rows(self.settings)][self.settings]).all():
            return True
        return bool(np.ptp(self.counts) > 0 and np.corrcoef(values, self.counts)[0, 1] > 0.98)

    @cached_property
    def _design(self) -> tuple[Indices, Floats] | None:
        """Each entry's projector, and an orthonormal basis of the rates that any state could give the projectors."""
        cells = combined(self.tally.cells[self.entries])
        effects = self.tally.effects(self.entries[first_rows(cells)]) if self.tally.effects else None
        if effects is None or len(effects) > _MOST_PROJECTORS or effects.basis.dim > 16:
            return None
        vectors, sizes, _ = np.linalg.svd(effects.rows.toarray(), full_matrices=False)
        return cells, vectors[:, sizes > 1e-9 * sizes[0]]

    def _misfit(self, counts: Floats, exposures: Floats) -> tuple[float, int]:
        """χ² of the best linear fit of a state to the counts, and its degrees of freedom."""
        if self._design is None:
            return 0.0, 0
        cells, rates = self._design
        counts, exposures = sums(cells, counts), sums(cells, exposures / exposures.max())
        errors = np.sqrt(counts + 1)
        matrix = rates * (exposures / errors)[:, None]
        residuals = matrix @ np.linalg.lstsq(matrix, counts / errors, rcond=None)[0] - counts / errors
        return float(residuals @ residuals), rates.shape[0] - rates.shape[1]

    def _is_better_exposure(self, values: Floats) -> bool:
        assert self.exposures is not None
        misfit, freedom = self._misfit(self.counts, self.exposures)
        if not is_significant(misfit, freedom) or self._follows_counts(values):
            return False
        return self._misfit(self.counts, self.exposures / self.exposures.max() * values)[0] < misfit / 3

    def _is_better_count(self, values: Floats) -> bool:
        """Whether what was taken is as flat as singles are, while these values vary as a state's counts would."""
        assert self.exposures is not None
        rates = self.counts / (self.exposures / self.exposures.max())
        if (values % 1).any() or rates.std() * values.mean() >= 0.2 * values.std() * rates.mean():
            return False
        misfit, freedom = self._misfit(values, self.exposures)
        flat = ((values - values.mean()) ** 2 / (values + 1)).sum()
        return (
            len(values) > 3
            and is_significant(flat, len(values) - 1)
            and misfit <= 0.1 * flat * freedom / len(values) + 1e-6
        )


def _remedy(column: Column) -> str:
    ignore = columns_option({"ignore": [column.header]})
    if column.name.role == "timestamp":
        return f"To follow the state over time, use fasttomo track or read_series; to pool, set {ignore}."
    return f'For a result for each value, use read_many with by="{column.header:.80}"; to pool, set {ignore}.'
