"""The total signal of photon counts with accidentals, which has no closed-form integral."""

import numpy as np
from numpy.typing import NDArray

from fasttomo._data.record import Record
from fasttomo._model.nuisance.errors import Rows
from fasttomo.kernels._likelihood import Step, Vector

SIGNAL = "signal"
_LOG_STD = 3.0  # of the signal's prior: so wide, a factor of 20, that any count outweighs it


def has_signal(record: Record) -> NDArray[np.bool_]:
    """Which settings need a latent for their total signal."""
    layout = record.layout
    if record.accidentals is None:
        return np.zeros(len(layout.settings), bool)
    return (layout.totals(record.accidentals) > 0) & (layout.totals(record.counts) > 0) & (np.diff(layout.starts) > 1)


def signal_step(record: Record, is_summed: NDArray[np.bool_], rows: Rows) -> Step | None:
    """The step for these counts, or None if they need none. The sums of some settings follow the outcomes.

    With a setting's total count n as the unit, its signal is s = s₀·exp(3z), where s₀ is what the counts suggest. With
    P as the sum of the traces, log L = Σₖ cₖ log(s·pₖ/P + accidentalsₖ) − n·(s − 1). For s = 1 and no accidentals,
    that is the plain form.
    """
    needs = has_signal(record)
    if record.accidentals is None or not needs.any():
        return None
    layout = record.layout
    parts = []
    levels = np.zeros(len(record.counts) + is_summed.sum())
    sums = len(record.counts) + np.cumsum(is_summed) - 1
    for setting in np.flatnonzero(needs):
        begin, end = layout.starts[setting : setting + 2]
        total = record.counts[begin:end].sum()
        accidentals = record.accidentals[begin:end]
        levels[begin:end] = accidentals / total
        levels[sums[setting]] = max(total - accidentals.sum(), np.sqrt(total)) / total
        parts.append((rows[layout.settings[setting]], begin, end, sums[setting]))
    return Step("signal", Vector.OUTCOMES, SIGNAL, len(rows.labels), np.r_[_LOG_STD, levels], np.array(parts, np.intp))
