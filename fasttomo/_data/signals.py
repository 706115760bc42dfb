"""Mean values of observables, each held as a setting with two outcomes.

An observable O with eigenvalues from `low` to `high` has the effects (O − low)/(high − low) and its complement. A value
is then a mean m from −1 to 1. With shots, the counts are N(1 ± m)/2. With normal noise, N is the precision 1/σ² of m.
So repeated settings add up in both cases, but a normal "count" is negative if the value is out of range.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from fasttomo._checks import Floats, real_array
from fasttomo._data.effects import Effects
from fasttomo._data.record import Layout, Record
from fasttomo._operators.linear import Matrix

NOISE = "noise"
GAIN = "gain"
"""What a layout may leave unknown: a factor on all errors, and a factor on all values."""

LEAST_ERROR = 1e-6  # relative to half the range; the log-likelihood is then still accurate to 0.001
_VISIBILITY = 1 / 32  # the ε of `as_shots`


def pair_layout(
    effects: Effects, observables: Matrix, identities: Matrix, labels: Sequence[str], ranges: Floats, is_normal: bool
) -> Layout:
    """The layout of observables. `observables` and `identities` hold a row of weights on `effects` for each one."""
    low, high = ranges.T
    plus = sparse.diags(1 / (high - low)) @ (observables - sparse.diags(low) @ identities)
    count = len(labels)
    interleaved = np.arange(2 * count).reshape(2, count).T.ravel()
    weights = sparse.csr_array(sparse.vstack([plus, identities - plus]))[interleaved]
    return Layout(
        effects.combined(weights),
        np.arange(count + 1) * 2,
        tuple(labels),
        ("+1", "-1") * count,
        np.zeros(count, bool),
        ranges=ranges,
        normal=np.ones(count, bool) if is_normal else None,
    )


def _means(values: Floats, ranges: Floats) -> Floats:
    low, high = ranges.T
    return np.asarray((2 * values - low - high) / (high - low))


def _pairs(means: Floats, totals: Floats) -> Floats:
    return np.ravel(np.c_[totals * (1 + means), totals * (1 - means)] / 2)


def checked_errors(errors: Any, shape: tuple[int, ...]) -> Floats:
    """One standard deviation for each value, flattened."""
    array = real_array(errors, "errors")
    if array.shape not in ((), shape):
        raise ValueError(f"errors must be one number, or have the values' shape {shape}, got {array.shape}")
    if (array <= 0).any():
        raise ValueError(f"errors must be positive, got {array.min():g}; for means of single shots, give the shots")
    return np.broadcast_to(array, shape).flatten()


def normal_counts(values: Floats, errors: Floats, ranges: Floats) -> Floats:
    """The counts that stand for values with normal noise."""
    relative = 2 * errors / np.ptp(ranges, axis=1)
    if not ((relative >= LEAST_ERROR) & (relative <= 1e6)).all():
        worst = relative.argmin() if relative.min() < LEAST_ERROR else relative.argmax()
        raise ValueError(
            f"the error {errors[worst]:g} must be from {LEAST_ERROR:g} to 1e6 times half the range of its observable, "
            f"which is from {ranges[worst, 0]:g} to {ranges[worst, 1]:g}"
        )
    return _pairs(_means(values, ranges), relative**-2.0)


def binomial_counts(values: Floats, shots: Any, ranges: Floats) -> Floats:
    """The counts of an observable with two eigenvalues, from means of single shots."""
    totals = real_array(shots, "shots")
    means = _means(values.ravel(), ranges)
    if totals.shape not in ((), values.shape) or (totals < 1).any() or (totals % 1).any():
        raise ValueError(f"shots must be a whole number of at least 1, or one for each value, got {shots!r:.40}")
    if (np.abs(means) > 1 + 1e-9).any():
        worst = np.abs(means).argmax()
        raise ValueError(
            f"a mean of single shots must be from {ranges[worst, 0]:g} to {ranges[worst, 1]:g}, got "
            f"{values.flat[worst]:g}; for values that were corrected or rescaled, give errors instead of shots"
        )
    return _pairs(means.clip(-1, 1), np.broadcast_to(totals, values.shape).ravel())


def require_in_range(values: Floats, errors: Floats, ranges: Floats, name: str | Sequence[str]) -> None:
    """Refuse values that lie further outside their observable's range than noise or a poor calibration can explain."""
    half = np.ptp(ranges, axis=1) / 2
    excess = (np.abs(_means(values, ranges)) - 1.25) * half - 10 * errors
    if excess.max() > 0:
        worst = excess.argmax()
        what = name if isinstance(name, str) else name[worst]
        raise ValueError(
            f"the {what} is {values[worst]:g}, which no state could give; scale the signal so that the eigenvalues "
            f"are from {ranges[worst, 0]:g} to {ranges[worst, 1]:g}"
        )


def values_of(layout: Layout, counts: Floats) -> Floats:
    """For settings of two outcomes, the values that these counts stand for, in the user's units: (S,) or (S, N)."""
    plus = counts[layout.starts[:-1]]
    minus = counts[layout.starts[1:] - 1]
    totals = plus + minus
    particle_axes = (1,) * (counts.ndim - 1)
    low, high = layout.eigenvalue_ranges.T.reshape(2, -1, *particle_axes)
    return np.asarray(low + (high - low) * plus / np.where(totals > 0, totals, 1))


def errors_of(record: Record) -> Floats:
    """For normal settings, the standard deviation of each value, in the user's units."""
    precisions = record.layout.totals(record.counts)
    half_ranges = np.ptp(record.layout.eigenvalue_ranges, axis=1) / 2
    return np.asarray(half_ranges / np.sqrt(np.maximum(precisions, 1e-300)))


def with_response(layout: Layout, contrast: float, offset: float) -> Layout:
    """The layout of settings with two outcomes, whose values become contrast·value + offset."""
    low, high = layout.eigenvalue_ranges.T
    shift = ((contrast - 1) * low + offset) / (high - low)
    blocks = np.array([[contrast + shift, shift], [1 - contrast - shift, 1 - shift]]).transpose(2, 0, 1)
    places = np.arange(len(blocks) + 1)
    block_diagonal = sparse.bsr_array((blocks, places[:-1], places))
    return replace(layout, effects=layout.effects.combined(block_diagonal))


def as_shots(record: Record) -> Record:
    """Replace any values with normal noise by shots of a low visibility ε, for a filter that takes only counts.

    N = (1 − ε²m²)/(ε²σ²) shots give the normal's peak and curvature. At a distance δ from the peak, the
    log-likelihood is −δ²/2σ² to a relative 4ε²|mδ|/3 + ε²δ²/2.
    """
    layout = record.layout
    if layout.normal is None:
        return record
    plus, minus = record.counts.reshape(-1, 2).T
    means = np.clip(_VISIBILITY * (plus - minus) / np.maximum(plus + minus, 1e-300), -0.9, 0.9)
    blur = sparse.kron(sparse.identity(len(plus)), 0.5 + _VISIBILITY * np.array([[0.5, -0.5], [-0.5, 0.5]]))
    layout = replace(layout, effects=layout.effects.combined(blur), normal=None, probe=None)
    shots = (1 - means**2) * (plus + minus) / _VISIBILITY**2
    return replace(record, layout=layout, counts=_pairs(means, shots))


def from_shots(record: Record) -> Record:
    """The inverse of `as_shots`. Files of version 2 hold values with normal noise as shots of low visibility."""
    layout = record.layout
    mix = record.layout.effects.mix
    if not layout.effects.tables or not mix.nnz or set(layout.outcomes) != {"+1", "-1"}:
        return record
    if np.abs(mix.data - 0.5).max() > _VISIBILITY / 2 + 1e-6:
        return record
    plus, minus = record.counts.reshape(-1, 2).T
    means = (plus - minus) / np.maximum(plus + minus, 1e-300)
    sharpen = sparse.kron(sparse.identity(len(plus)), 0.5 + np.array([[0.5, -0.5], [-0.5, 0.5]]) / _VISIBILITY)
    layout = replace(layout, effects=layout.effects.combined(sharpen), normal=np.ones(len(plus), bool))
    precisions = (plus + minus) * _VISIBILITY**2 / (1 - means**2)
    return replace(record, layout=layout, counts=_pairs(means / _VISIBILITY, precisions))
