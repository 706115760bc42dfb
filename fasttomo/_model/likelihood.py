"""From counts to their likelihood."""

import numpy as np
from scipy import sparse

from fasttomo._checks import Floats, Indices
from fasttomo._data.effects import Born, selected
from fasttomo._data.record import Layout, Record
from fasttomo._model.instrument import Instrument
from fasttomo._model.normal import compressed, normal_step
from fasttomo._model.nuisance.errors import Rows
from fasttomo._model.nuisance.signal import SIGNAL, signal_step
from fasttomo._operators.linear import LinearMap
from fasttomo.kernels._likelihood import Likelihood, Step, Vector


def likelihood_of(
    record: Record, instrument: Instrument | None = None, counts: Floats | None = None, signals: Rows | None = None
) -> Likelihood:
    """The paper's Eq. (1). An unknown rate, integrated out, adds its setting's summed effect with a count of −n.

    Given the parameters, log L is linear in the counts. So `counts` may be the record's with any weights.
    """
    layout = record.layout
    counts = record.counts if counts is None else counts
    if layout.normal is not None and layout.normal.all():
        compact = _compressed(layout, instrument, counts)
        if compact is not None:
            return compact
    given = counts
    is_summed = layout.poisson
    if layout.normal is not None:
        counts = np.where(layout.is_normal, 0, counts)
    if instrument is not None and instrument.changes_totals:
        is_summed = np.ones_like(is_summed)
    if instrument is not None or layout.has_poisson:
        counts = np.r_[counts, -layout.totals(counts)[is_summed]]
    signal = signal_step(record, is_summed, signals or Rows(SIGNAL, {}))
    later = () if signal is None else (signal,)

    def with_values(places: Indices | None) -> tuple[Step, ...]:
        return later if layout.normal is None else (*later, normal_step(layout, given, places))

    if instrument is None:
        return plain_likelihood(layout.born, counts, with_values(layout.born.places))
    mix = layout.with_sums(is_summed) @ instrument.cells.mix if is_summed.any() else instrument.cells.mix
    places = selected(mix)
    if places is not None:
        return instrument.likelihood(None, _placed(counts, places, mix.shape[1]), *with_values(places))
    return instrument.likelihood(mix, counts, *with_values(None), *_ceiling(instrument, counts))


def plain_likelihood(born: Born, counts: Floats, steps: tuple[Step, ...] = ()) -> Likelihood:
    """The likelihood for effects that are known exactly."""
    linear, reads, places = born
    return Likelihood(linear, reads, counts if places is None else _placed(counts, places, linear.n_outputs), steps)


def _compressed(layout: Layout, instrument: Instrument | None, counts: Floats) -> Likelihood | None:
    """The likelihood of normal values alone, if their matrix is dense. Its cost does not grow with their number."""
    if instrument is not None:
        mix = instrument.cells.mix
        if sparse.issparse(mix):
            return None
        root, step = compressed(layout, counts, mix[::2] - mix[1::2], is_last_fixed=True)
        return instrument.likelihood(root, np.zeros(root.shape[0]), step)
    effects = layout.effects
    size = effects.basis.size**2
    if effects.tables or (not effects.before and effects.mix.nnz < size**2):
        return None
    means = effects.mix[::2] - effects.mix[1::2]
    dense = means @ effects.before[0][0] if effects.before else means.toarray()
    root, step = compressed(layout, counts, dense, is_last_fixed=False)
    return Likelihood(LinearMap([root]), np.arange(size, dtype=np.intp), np.zeros(root.shape[0]), (step,))


def _ceiling(instrument: Instrument, counts: Floats) -> list[Step]:
    """A contrast or an offset can take the probability of a counted outcome above 1."""
    if instrument.response is None or not counts.any():
        return []
    counted = np.flatnonzero(counts > 0)[:, None].copy()
    return [Step("ceiling", Vector.OUTCOMES, "ceiling", 0, np.zeros(1), counted)]


def _placed(counts: Floats, places: Indices, length: int) -> Floats:
    return np.bincount(places, counts, length).astype(float)
