"""Averaged signals: mean values of any observables, with normal noise."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from fasttomo._checks import Floats, real_array
from fasttomo._data.effects import Effects
from fasttomo._data.labels import Order, label_text
from fasttomo._data.pauli import parity_layout, parse_settings
from fasttomo._data.povm import checked_preparations, with_inputs
from fasttomo._data.record import Layout, Origin, Record, order_fact
from fasttomo._data.signals import NOISE, checked_errors, normal_counts, pair_layout, require_in_range
from fasttomo._operators.basis import basis_for
from fasttomo._operators.foreign import unwrap
from fasttomo._operators.observables import as_observable

_FEWEST_SPARE = 3  # values beyond those that the state takes up, for the noise to be learned


def observable_record(observables: Any, values: Any, errors: Any, preparations: Any, order: Order) -> Record:
    """The record behind `Data.from_observables`."""
    if isinstance(observables, str) or not hasattr(observables, "__len__") or not len(observables):
        raise ValueError(
            f"observables must be a list of Hermitian matrices or of Pauli labels, got {observables!r:.60}"
        )
    observables = list(observables)
    given = real_array(values, "values")
    if given.shape != (len(observables),):
        raise ValueError(f"values must hold one number for each of {len(observables)} observables, got {given.shape}")
    if preparations is not None and (isinstance(preparations, str) or len(preparations) != len(observables)):
        raise ValueError(f"preparations must hold one state for each of {len(observables)} observables")
    if all(isinstance(each, str) for each in [*observables, *([] if preparations is None else preparations)]):
        layout, origin = _labelled(observables, preparations, order)
    elif order.reverse:
        raise ValueError("qubit_order applies to labels, and these are matrices; give them with qubit 0 first")
    else:
        layout = _of_matrices(observables, preparations)
        origin = Origin()
    if errors is None:
        layout = replace(layout, unknown=(NOISE,))
    noise = _residual_scatter(layout, given) if errors is None else checked_errors(errors, given.shape)
    require_in_range(given, noise, layout.eigenvalue_ranges, [f"value of {name}" for name in layout.settings])
    return Record(layout, normal_counts(given, noise, layout.eigenvalue_ranges), origin=origin)


def _labelled(observables: list[str], preparations: Any, order: Order) -> tuple[Layout, Origin]:
    keys = observables if preparations is None else list(zip(preparations, observables, strict=True))
    settings = parse_settings(keys, order, what="observable")
    labels = {str(setting): label_text(key) for setting, key in zip(settings, keys, strict=True)}
    return parity_layout(settings, None, None, is_normal=True), Origin((order_fact(order.reverse),), labels)


def _of_matrices(observables: list[Any], preparations: Any) -> Layout:
    first = next((each for each in observables if not isinstance(each, str)), None)
    dim = 2 ** len(observables[0]) if first is None else len(np.atleast_1d(unwrap(first, "operator", "observable")))
    system = basis_for(dim)
    count = len(observables)
    matrices = np.array([as_observable(each, dim) for each in observables])
    ranges = np.linalg.eigvalsh(matrices)[:, [0, -1]].astype(float)
    is_constant = np.ptp(ranges, axis=1) <= 1e-12 * np.abs(ranges).max(axis=1)
    ranges[is_constant, 0] -= 2 * (np.abs(ranges).max() or 1)
    rows = system.coordinates(np.concatenate([matrices, np.broadcast_to(np.eye(dim), matrices.shape)])).T
    basis = basis_for(dim, preparations is not None)
    if preparations is not None:
        states = checked_preparations(preparations, count, dim)
        rows = with_inputs(rows[:, None], np.concatenate([states, states]))
    weights = sparse.identity(2 * count, format="csr")
    labels = [f"setting {index}" for index in range(count)]
    return pair_layout(Effects.from_coordinates(basis, rows), weights[:count], weights[count:], labels, ranges, True)


def linear_fit(layout: Layout, values: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """The coordinates of the Hermitian matrix, of any trace, that fits the values best, and its own values."""
    from scipy.sparse.linalg import lsqr

    low, high = layout.eigenvalue_ranges.T
    rows = layout.effects.rows
    observables = sparse.diags(high) @ rows[::2] + sparse.diags(low) @ rows[1::2]
    weights = errors.min() / errors / np.abs(layout.eigenvalue_ranges).max()
    x = lsqr(sparse.diags(weights) @ observables, weights * values, atol=1e-12, btol=1e-12, iter_lim=10_000)[0]
    return x, observables @ x


def _residual_scatter(layout: Layout, values: Floats) -> Floats:
    """A first guess at the noise, from what no matrix can fit. The same fit of pure noise counts the spare values."""
    ones = np.ones(len(values))
    rng = np.random.default_rng(0)
    probes = rng.standard_normal((max(256 // len(values), 2), len(values)))
    spare = np.mean([np.sum((probe - linear_fit(layout, probe, ones)[1]) ** 2) for probe in probes])
    if spare < _FEWEST_SPARE - 1:
        raise ValueError(
            "the noise cannot be learned, since a state can fit nearly all of these values exactly; "
            "give errors, or repeat the measurements"
        )
    scatter = math.sqrt(np.sum((values - linear_fit(layout, values, ones)[1]) ** 2) / spare)
    return ones * max(scatter, 1e-4 * np.ptp(layout.eigenvalue_ranges, axis=1).max())
