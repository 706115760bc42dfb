"""From counts to their likelihood."""

import numpy as np

from fasttomo._data.record import Record
from fasttomo._model.nuisance.signal import signal_step
from fasttomo.kernels._likelihood import Likelihood


def likelihood_of(record: Record) -> Likelihood:
    """The paper's Eq. (1). An unknown rate, integrated out, adds its setting's summed effect with a count of −n."""
    layout, counts = record.layout, record.counts
    linear, reads, places = layout.born
    if layout.has_poisson:
        counts = np.r_[counts, -layout.totals(counts)[layout.poisson]]
    if places is not None:
        counts = np.bincount(places, counts, linear.n_outputs).astype(float)
    signal = signal_step(record)
    return Likelihood(linear, reads, counts, () if signal is None else (signal,))
