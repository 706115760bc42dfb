"""The counts that a state predicts, how far the real ones are from them, and the state that comes closest."""

import numpy as np

from fasttomo._checks import Complexes, Floats
from fasttomo._data.record import Record
from fasttomo._operators.matrices import adjoint
from fasttomo._operators.space import Space
from fasttomo._posterior.sample import Sample

_TINY = 1e-30
_MOST_DESCENTS = 300  # steps towards the likeliest state; the search nearly always stops sooner


def representatives(sample: Sample, count: int = 64) -> Floats:
    """The coordinates of particles that stand for the cloud with equal weights."""
    return sample.x[:, np.searchsorted(np.cumsum(sample.weighting.weights)[:-1], (np.arange(count) + 0.5) / count)]


def expected_counts(record: Record, x: Floats) -> Floats:
    """The mean count (K, N) of each outcome, for coordinates (D², N). An unknown rate takes its likeliest value."""
    chances = record.layout.probabilities(x)
    expected = chances * _signals(record, chances)
    return np.maximum(expected if record.accidentals is None else expected + record.accidentals[:, None], _TINY)


def _signals(record: Record, chances: Floats) -> Floats:
    """The counts in each outcome's setting that are not background."""
    layout, counts = record.layout, record.counts[:, None]
    if record.accidentals is None or not counts.any():
        return layout.totals(counts)[layout.setting_of]
    # The likeliest signal s has Σ n p / (s p + b) = 1. The sum's reciprocal is concave and nearly straight.
    signal = np.full(chances.shape[1], counts.sum())
    for _ in range(30):
        shares = (chances + _TINY) / (signal * (chances + _TINY) + record.accidentals[:, None])
        first, second = record.counts @ shares, record.counts @ shares**2
        signal, previous = np.maximum(signal + first * (first - 1) / second, 1e-9), signal
        if np.abs(signal - previous).max() < 1e-3:
            break
    return signal


def deviances(counts: Floats, expected: Floats) -> Floats:
    """2 [n log(n/μ) − (n − μ)] for each count n of mean μ, in a form that keeps its digits when both are huge."""
    excess = counts - expected
    return np.asarray(np.maximum(2 * (counts * np.log1p(np.maximum(excess / expected, 1e-15 - 1)) - excess), 0))


def likeliest_point(record: Record, space: Space, start: Floats) -> Floats:
    """The coordinates of about the likeliest state or channel in a space: the paper's Eq. (2).

    With ρ = A A† / d, the rows of A that belong to each input are orthonormal. The search descends the deviance
    on that manifold with Barzilai-Borwein steps, and stops when it gains no more than a test could notice.
    """
    basis = record.basis
    values, vectors = np.linalg.eigh(basis.matrices(start))
    floor = 0.01 / (1 + record.counts.sum())  # a column of zeros would never grow
    root = (vectors * np.sqrt(np.maximum(values, floor)))[:, -space.rank :]
    rows = _orthonormal(root.reshape(basis.inputs, -1))
    best, deviance, slope = _descent(record, space, rows)
    history, lowest, step = [deviance], [deviance], floor
    for _ in range(_MOST_DESCENTS):
        trial = _orthonormal(rows - step * slope)
        x, deviance, new_slope = _descent(record, space, trial)
        if deviance > max(history[-10:]):
            step /= 4
            continue
        curvature = abs(np.vdot(trial - rows, new_slope - slope).real)
        step = np.vdot(trial - rows, trial - rows).real / curvature if curvature else step
        rows, slope = trial, new_slope
        best = x if deviance < lowest[-1] else best
        history.append(deviance)
        lowest.append(min(deviance, lowest[-1]))
        if len(lowest) > 20 and lowest[-20] - lowest[-1] < 0.01 * (1 + lowest[-1]) ** 0.5:
            break
    return best


def _orthonormal(rows: Complexes) -> Complexes:
    left, _, right = np.linalg.svd(rows, full_matrices=False)
    return np.asarray(left @ right)


def _descent(record: Record, space: Space, rows: Complexes) -> tuple[Floats, float, Complexes]:
    """The coordinates, the deviance, and its gradient along the manifold."""
    basis, layout = record.basis, record.layout
    root = rows.reshape(basis.size, -1)
    x = basis.coordinates(root @ adjoint(root) / basis.inputs)[:, None]
    expected = expected_counts(record, x)
    totals = np.maximum(layout.totals(layout.effects.traces(x)), _TINY)[layout.setting_of]
    signals = layout.totals(expected if record.accidentals is None else expected - record.accidentals[:, None])
    # Each setting's signal is at its likeliest, so that its own change adds nothing to the gradient.
    by_trace = 2 * (1 - record.counts[:, None] / expected) * signals[layout.setting_of] / totals
    gradient = basis.matrices(layout.effects.traces.transposed(by_trace)[:, 0] * space.is_free)
    slope = (2 / basis.inputs * gradient @ root).reshape(rows.shape)
    return x[:, 0], float(deviances(record.counts, expected[:, 0]).sum()), slope - slope @ adjoint(rows) @ rows
