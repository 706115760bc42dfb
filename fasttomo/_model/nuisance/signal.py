"""The total signal of photon counts with accidentals, which has no closed-form integral."""

import numpy as np

from fasttomo._data.record import Record
from fasttomo.kernels._likelihood import Step

SIGNAL = "signal"
_LOG_STD = 3.0  # of the signal's prior: so wide, a factor of 20, that any count outweighs it


def signal_step(record: Record) -> Step | None:
    """The step for these counts, or None if they need none.

    With the total count n as the unit, the signal is s = s₀·exp(3z), where s₀ is what the counts suggest. With P as
    the sum of the traces, log L = Σₖ cₖ log(s·pₖ/P + accidentalsₖ) − n·(s − 1). For s = 1 and no accidentals, that
    is the plain form.
    """
    outcomes = len(record.counts)
    if record.accidentals is None or outcomes == 1 or not (total := record.counts.sum()):
        return None
    median = max(total - record.accidentals.sum(), np.sqrt(total))
    numbers = np.r_[_LOG_STD, record.accidentals / total, median / total]
    return Step("signal", SIGNAL, 1, numbers, np.array([[0, 0, outcomes, outcomes]], np.intp))
