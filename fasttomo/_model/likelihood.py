"""From counts to their likelihood."""

import numpy as np

from fasttomo._checks import Floats, Indices
from fasttomo._data.effects import selected
from fasttomo._data.record import Record
from fasttomo._model.instrument import Instrument
from fasttomo._model.nuisance.efficiency import EFFICIENCY
from fasttomo._model.nuisance.errors import Rows
from fasttomo._model.nuisance.signal import SIGNAL, signal_step
from fasttomo.kernels._likelihood import Likelihood


def likelihood_of(
    record: Record, instrument: Instrument | None = None, counts: Floats | None = None, signals: Rows | None = None
) -> Likelihood:
    """The paper's Eq. (1). An unknown rate, integrated out, adds its setting's summed effect with a count of −n.

    Given the parameters, log L is linear in the counts. So `counts` may be the record's with any weights.
    """
    layout, counts = record.layout, record.counts if counts is None else counts
    is_summed = layout.poisson
    if instrument is not None and any(part.step.block == EFFICIENCY for part in instrument.parts):
        is_summed = np.ones_like(is_summed)
    if instrument is not None or layout.has_poisson:
        counts = np.r_[counts, -layout.totals(counts)[is_summed]]
    later = tuple(filter(None, [signal_step(record, is_summed, signals or Rows(SIGNAL, {}))]))
    if instrument is None:
        linear, reads, places = layout.born
        return Likelihood(linear, reads, counts if places is None else _placed(counts, places, linear.n_outputs), later)
    mix = layout.with_sums(is_summed) @ instrument.cells.mix if is_summed.any() else instrument.cells.mix
    if (places := selected(mix)) is not None:
        return instrument.likelihood(None, _placed(counts, places, mix.shape[1]))
    return instrument.likelihood(mix, counts, *later)


def _placed(counts: Floats, places: Indices, length: int) -> Floats:
    return np.bincount(places, counts, length).astype(float)
