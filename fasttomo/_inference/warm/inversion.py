"""A quick point estimate, for chains to start from: linear inversion."""

from typing import NamedTuple

import numpy as np

from fasttomo._checks import Complexes, Floats
from fasttomo._data.calibrated import with_known_readout
from fasttomo._data.record import Record
from fasttomo._operators.linear import LinearMap

_MOST_ITERATIONS = 60
# Settings with so many times fewer shots than the best count as missing: purity can settle what they measure but for
# a sign, which leaves two modes.
_MOST_UNEVEN = 30
_RESIDUAL = 1e-20  # the share of the squared gradient at which they stop
_RECOVERED = 1e-4  # the share of a probe's squared length that a complete design may miss


class Inversion(NamedTuple):
    """A Hermitian matrix of trace 1, which need not be positive."""

    matrix: Complexes
    noise: float  # the root mean square of the eigenvalues of its error


def linear_inversion(record: Record) -> Inversion | None:
    """The matrix of trace 1 whose chances are closest to the frequencies, or None if the settings do not fix it.

    Conjugate gradients solve for the counts, for a sample of their noise, and for a random probe, which comes back
    only if every direction is measured. For Pauli bases one iteration is enough.
    """
    if record.calibration is not None:
        record = with_known_readout(record, record.calibration.means)
    layout, basis, effects = record.layout, record.basis, record.layout.effects
    shots = layout.totals(record.counts)[layout.setting_of]
    if not shots.any() or (layout.has_poisson and len(layout.settings) > 1):
        return None
    weights, signal = shots / shots.max(), record.counts - (0 if record.accidentals is None else record.accidentals)
    is_unknown = ~basis.is_fixed
    is_unknown[0] = True  # the trace stands for an unknown rate
    traces = effects.traces
    exposures = traces(np.eye(basis.size**2, 1))[:, 0] if layout.has_poisson else shots
    weights[exposures < exposures.max() / _MOST_UNEVEN] = 0
    squares = LinearMap(*([factor * factor for factor in step] for step in traces.steps))
    diagonal = squares.transposed(weights[:, None])
    if not diagonal[is_unknown].all():
        return None
    inverse = np.where(is_unknown[:, None], 1 / np.maximum(diagonal, 1e-300), 0)
    rng = np.random.default_rng(0)
    probe = rng.standard_normal(inverse.shape) * np.sqrt(inverse)
    noise = np.sqrt(record.counts + 0.5) * rng.standard_normal(len(shots))
    frequencies = np.column_stack([signal, noise]) / np.maximum(shots, 1e-300)[:, None] * (shots > 0)[:, None]
    x, error, found = _solve(traces, weights[:, None], inverse, np.hstack([frequencies, traces(probe)])).T
    missed, whole = (each**2 @ diagonal[:, 0] for each in (found - probe[:, 0], probe[:, 0]))
    if x[0] <= 0 or missed > _RECOVERED * whole:
        return None
    trace = x[0] * np.sqrt(basis.size)
    return Inversion(basis.matrices(x / trace), float(np.linalg.norm(error) / trace / np.sqrt(basis.size)))


def _solve(traces: LinearMap, weights: Floats, inverse: Floats, wanted: Floats) -> Floats:
    """Weighted least squares for each column of `wanted`. `inverse` is that of the normal matrix's diagonal."""
    residual = traces.transposed(weights * wanted)
    x, direction = np.zeros_like(residual), inverse * residual
    first = size = (residual * direction).sum(axis=0)
    for _ in range(_MOST_ITERATIONS):
        change = traces.transposed(weights * traces(direction))
        step = size / ((direction * change).sum(axis=0) + 1e-300)
        x += step * direction
        residual -= step * change
        size, former = (inverse * residual**2).sum(axis=0), size
        if (size <= _RESIDUAL * first).all():
            break
        direction = inverse * residual + size / (former + 1e-300) * direction
    return x
