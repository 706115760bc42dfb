"""Does an estimate depend on the prior? It does if most of its variance lies in unmeasured directions."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fasttomo._checks import Complexes, Floats
from fasttomo._data.record import Record
from fasttomo._messages import Message, listed
from fasttomo._operators.basis import Basis
from fasttomo._operators.fock import padding, to_entries
from fasttomo._operators.space import Space
from fasttomo._posterior.predictions import expected_counts, representatives, variances
from fasttomo._posterior.sample import Sample

_MOST_SHARE = 0.5  # of the variance
_DRAWS = 256  # they give that share to about a tenth of itself
_FEWEST_DRAWS = 16  # where their predicted counts would fill the memory
_MOST_ENTRIES = 1 << 22  # of those counts
_OCCUPIED = 0.998  # the share of an oscillator's state on the levels that are looked at
_MOST_LEVELS = 32  # that are looked at
_LEAST_INFORMATION = 100  # an error bar of 0.1 on an entry of the matrix
_INWARD = 0.1
_MOST_ITERATIONS = 1000
_RESIDUAL = 1e-24  # the share of the squared gradient at which they stop
_NEGLIGIBLE = 1e-9  # the share of a random vector's squared length that a complete design may miss


class Directions:
    """The directions in a space, as the settings that have counts see them near one state."""

    def __init__(self, record: Record, space: Space, centre: Floats) -> None:
        layout = record.layout
        self._layout = layout
        self._is_free = space.is_free[:, None]
        self._linear, self._reads, places = layout.effects.born
        self._places = np.arange(len(record.counts)) if places is None else places
        self._has_repeats = np.bincount(self._places).max() > 1
        traces = self._traces(centre[:, None])
        self._shares = layout.shares(traces)
        # A projector's exposure is no measure of whether it was measured, so every effect is scaled to trace 1.
        sizes = self._traces(np.eye(len(centre), 1))
        has_counts = (layout.totals(record.counts) > 0)[layout.setting_of, None]
        self._weights = np.where(has_counts & (sizes > 0), 1 / np.maximum(sizes, 1e-100) ** 2, 0)
        self.width = max(len(record.counts), self._linear.n_outputs)

    def _traces(self, x: Floats) -> Floats:
        return np.asarray(self._linear(x[self._reads])[self._places])

    def _curvature(self, x: Floats) -> Floats:
        """JᵀW J x, where J gives the change of each outcome's share of its setting."""
        layout = self._layout
        changes = self._traces(x)
        changes -= self._shares * layout.totals(changes)[layout.setting_of]
        changes *= self._weights
        changes -= layout.totals(self._shares * changes)[layout.setting_of]
        outputs = np.zeros((self._linear.n_outputs, x.shape[1]))
        result = np.zeros_like(x)
        if self._has_repeats:
            np.add.at(outputs, self._places, changes)
        else:  # far quicker
            outputs[self._places] = changes
        result[self._reads] = self._linear.transposed(outputs)
        return np.asarray(result * self._is_free)

    def unmeasured_part(self, changes: Floats) -> Floats:
        """The orthogonal projection of changes (D², N) onto those that leave every probability as it is.

        Conjugate gradients remove the measured part, and never move along the rest.
        """
        left = changes * self._is_free
        residual = self._curvature(left)
        direction = residual.copy()
        size = np.einsum("in,in->n", residual, residual)
        enough = _RESIDUAL * size
        for _ in range(_MOST_ITERATIONS):
            is_going = size > enough
            if not is_going.any():
                break
            change = self._curvature(direction)
            step = np.where(is_going, size / (np.einsum("in,in->n", direction, change) + 1e-300), 0)
            left -= step * direction
            residual -= step * change
            former = size
            size = np.einsum("in,in->n", residual, residual)
            direction = residual + np.where(is_going, size / (former + 1e-300), 0) * direction
        return np.asarray(left)

    @cached_property
    def are_all_measured(self) -> bool:
        """Whether every change of the state would change some probability."""
        probe = np.random.default_rng(0).standard_normal(self._is_free.shape)
        return bool(np.sum(self.unmeasured_part(probe) ** 2) < _NEGLIGIBLE * len(probe))


class Unmeasured(NamedTuple):
    """How far some representative draws lie from the mean, along the directions that are not measured."""

    offsets: Floats  # (D², M)

    @classmethod
    def of(cls, sample: Sample, space: Space, record: Record) -> "Unmeasured | None":
        """None if every direction is measured."""
        centre = sample.x @ sample.weighting.weights
        if space.basis.is_oscillator:
            return cls(_weakly_measured_part(representatives(sample, _DRAWS) - centre[:, None], record, centre))
        directions = Directions(record, space, centre)
        if directions.are_all_measured:
            return None
        count = min(max(_MOST_ENTRIES // max(directions.width, len(centre)), _FEWEST_DRAWS), _DRAWS)
        return cls(directions.unmeasured_part(representatives(sample, count) - centre[:, None]))

    def dominates(
        self, quantity: Callable[[Complexes], Floats], sample: Sample, basis: Basis, is_whole: bool = False
    ) -> bool:
        """Whether these directions give most of the variance of any entry of a function, or of all together."""
        states = basis.matrices(representatives(sample, self.offsets.shape[1]))
        offsets = basis.matrices(self.offsets)
        with np.errstate(all="ignore"):  # without their offsets, the states need not be positive
            values = quantity(states)
            changes = values - quantity(states - offsets)
            if not np.isfinite(changes).all():
                changes = _linear_changes(quantity, states, offsets)
            rounding = (1e-9 * np.abs(values).max()) ** 2
            excess = changes.var(axis=0) - _MOST_SHARE * values.var(axis=0) - rounding
            return bool((excess.sum() if is_whole else excess.max()) > 0)


def _weakly_measured_part(offsets: Floats, record: Record, centre: Floats) -> Floats:
    """An oscillator's directions fade from measured to unmeasured. These are those of little Fisher information."""
    basis = record.basis
    layout = record.layout
    shares = np.cumsum(basis.matrices(centre).diagonal().real)
    levels = min(int(np.searchsorted(shares, _OCCUPIED)) + 1, basis.dim, _MOST_LEVELS)
    directions = (to_entries(basis).T @ padding(levels, basis.dim)).toarray()
    expected = np.maximum(variances(record, expected_counts(record, centre[:, None])), 1)
    shots = layout.totals(record.counts)[layout.setting_of, None]
    slopes = layout.effects.traces(directions) * shots / np.sqrt(expected)
    information, axes = np.linalg.eigh(slopes.T @ slopes)
    weak = directions @ axes[:, information < _LEAST_INFORMATION]
    return np.asarray(weak @ (weak.T @ offsets))


def _linear_changes(quantity: Callable[[Complexes], Floats], states: Complexes, offsets: Complexes) -> Floats:
    """To first order, for a function that needs positive states. They are first drawn a little towards their mean."""
    inner = states + _INWARD * (states.mean(axis=0) - states)
    room = np.linalg.eigvalsh(inner)[:, 0].min()
    step = 0.5 * room / (np.linalg.norm(offsets, axis=(1, 2)).max() + room)
    return np.asarray((quantity(inner) - quantity(inner - step * offsets)) / max(step, 1e-9))


class PriorWarning(Message):
    """The warning for quantities that the unmeasured directions dominate."""

    quantities: tuple[str, ...]


def prior_warning(*quantities: str) -> PriorWarning:
    """The warning that names these quantities."""
    depends = "depends" if len(quantities) == 1 else "depend"
    warning = PriorWarning(
        f"The {listed(quantities)} {depends} on the prior: most of the variance lies in directions that the settings "
        "do not measure. Both the estimate and its error bar may be far off. Add the missing settings."
    )
    warning.quantities = quantities
    return warning


def merged(warnings: Iterable[str]) -> list[str]:
    """Each warning once, with one for all the quantities that depend on the prior."""
    distinct = list(dict.fromkeys(warnings))
    quantities = [name for each in distinct if isinstance(each, PriorWarning) for name in each.quantities]
    others = [each for each in distinct if not isinstance(each, PriorWarning)]
    return [*others, prior_warning(*quantities)] if quantities else others
