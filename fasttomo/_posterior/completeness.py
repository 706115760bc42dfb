"""Which directions of the prior's space do the settings leave unmeasured?"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fasttomo._checks import Floats, Indices
from fasttomo._data.effects import Effects
from fasttomo._data.record import Record
from fasttomo._operators.linear import Matrix
from fasttomo._operators.space import Space

_LARGEST_GRAM = 1024
_ROWS_AT_ONCE = 8192


class _Coverage(NamedTuple):
    missing: int  # unmeasured directions
    is_exact: bool  # otherwise that is a lower bound
    is_touched: NDArray[np.bool_]  # for each coordinate, whether any effect depends on it


def _coverage(space: Space, record: Record) -> _Coverage:
    layout = record.layout
    has_counts = layout.totals(record.counts) > 0
    effects = layout.effects
    counted = np.flatnonzero(has_counts[layout.setting_of])
    settings = int(has_counts.sum())
    if not has_counts.all():
        effects = effects.with_mix(effects.mix[counted])
    if layout.has_poisson and settings > 1:
        effects = _ratios(effects, layout.setting_of[counted], space)
        settings = 1
    mixture = np.random.default_rng(0).normal(size=(len(effects), 1))
    blend = np.abs(effects.traces.transposed(mixture)[:, 0])
    is_touched = blend > 1e-12 * blend.max()
    # The trace counts as a direction, since it is what a setting's total, or an unknown rate, uses up.
    touched = np.r_[0, np.flatnonzero(is_touched & space.is_free)]
    is_exact = len(touched) <= _LARGEST_GRAM
    rank = _rank(effects, touched) if is_exact else min(len(touched), _rank_bound(effects, settings))
    return _Coverage(len(space.free) + 1 - rank, is_exact, is_touched)


def has_redundancy(space: Space, record: Record) -> bool:
    """Whether there are more independent counts than parameters that they measure. Only then can they test a model."""
    has_counts = record.layout.totals(record.counts) > 0
    if not has_counts.any():
        return False
    if space.basis.is_oscillator or space.rank < space.basis.size:
        return True
    independent = (np.diff(record.layout.starts) - 1) @ has_counts
    return bool(independent > len(space.free) - _coverage(space, record).missing)


def completeness_warning(space: Space, record: Record) -> str | None:
    """A warning if some change of the state would leave the probability of every outcome as it is."""
    if not (record.layout.totals(record.counts) > 0).any():
        return "There are no counts, so every direction is unmeasured and the posterior is the prior."
    if space.basis.is_oscillator:  # some direction among its empty levels always is. Each estimate has its own warning
        return None
    missing, is_exact, is_touched = _coverage(space, record)
    if missing <= 0:
        return None
    names = [space.basis.labels[index] for index in np.flatnonzero(space.is_free & ~is_touched)[:4]]
    if 0 < len(names) < missing:
        names.append("…")
    examples = f" ({', '.join(names)})" if names else ""
    number = f"{missing:,}" if is_exact else f"at least {missing:,}"
    return (
        f"The settings leave {number} of {len(space.free):,} directions unmeasured{examples}. Along those, the "
        "estimate comes only from the prior and from positivity. Add settings if they matter."
    )


def _ratios(effects: Effects, setting_of: Indices, space: Space) -> Effects:
    """What settings with rates of their own measure: ratios of neighbouring outcomes, linearised at a generic state.

    The first effect is kept beside them, to stand for the trace.
    """
    state = np.zeros((space.basis.size**2, 1))
    state[0] = 1
    state[space.free, 0] = np.random.default_rng(0).uniform(-0.5, 0.5, len(space.free)) / len(state)
    traces = effects.traces(state)[:, 0]
    alive = np.flatnonzero(traces > 0)
    scaled = sparse.csr_array(sparse.diags(1 / np.where(traces > 0, traces, 1)))[alive]
    pairs = np.flatnonzero(np.diff(setting_of[alive]) == 0)
    return effects.combined(sparse.vstack([scaled[[0]], scaled[pairs] - scaled[pairs + 1]]))


def _rank(effects: Effects, columns: Indices) -> int:
    """The rank of the effects on these coordinates, from the Gram matrix of their sparse rows."""
    gram = np.zeros((len(columns), len(columns)))
    for start in range(0, len(effects), _ROWS_AT_ONCE):
        gram += _gram(effects.rows[start : start + _ROWS_AT_ONCE][:, columns])
    values = np.linalg.eigvalsh(gram)
    return int((values > 1e-12 * values[-1]).sum())


def _gram(rows: Matrix) -> Floats:
    """The Gram matrix of sparse rows, once each has length 1."""
    lengths = np.sqrt(rows.multiply(rows).sum(axis=1))
    rows = sparse.diags(1 / np.where(lengths > 0, lengths, 1)) @ rows
    if 4 * rows.nnz <= math.prod(rows.shape):
        return np.asarray((rows.T @ rows).toarray())
    dense = rows.toarray()
    return np.asarray(dense.T @ dense)


def _rank_bound(effects: Effects, settings: int) -> int:
    """A bound on that rank, from the number of outcomes and from the operators used on each site."""
    bound = len(effects) - settings + 1
    if not effects.tables:
        return bound
    used = np.unravel_index(effects.mix.indices, [len(table) for table in effects.tables])
    ranks = [np.linalg.matrix_rank(table[np.unique(rows)]) for table, rows in zip(effects.tables, used, strict=True)]
    return min(bound, int(math.prod(ranks)))
