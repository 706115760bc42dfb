"""Mean values of observables, from shots or with normal noise."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from fasttomo._checks import Floats, real_array, real_number
from fasttomo._data.effects import Effects
from fasttomo._data.forms import pairs_of
from fasttomo._data.labels import Order, label_text
from fasttomo._data.pauli import PauliSetting, parity_layout, parse_settings
from fasttomo._data.povm import checked_preparations, with_inputs
from fasttomo._data.record import Layout, Origin, Record, checked_count, order_fact
from fasttomo._data.signals import NOISE, checked_errors, normal_counts, pair_layout, require_in_range
from fasttomo._messages import counted, option
from fasttomo._operators.basis import basis_for
from fasttomo._operators.foreign import unwrap
from fasttomo._operators.matrices import as_observable


def sign_counts(label: str, expectation: Any, shots: Any) -> tuple[float, float]:
    """How often an observable gave +1 and −1."""
    value = real_number(expectation, f"the expectation of {label}", -1, 1)
    total = checked_count(shots, f"shots for {label}")
    if abs(total - round(total)) > 1e-6:
        raise ValueError(
            f"the shots for {label} must be a whole number, got {total:g}; if you have standard errors instead, "
            "use Data.from_observables, or a table with the columns observable, expectation, error"
        )
    if value != 1 and set(label.strip().upper()) == {"I"}:
        raise ValueError(f"the expectation of the identity {label} must be 1, got {value}")
    return total * (1 + value) / 2, total * (1 - value) / 2


def expectation_record(expectations: Any, readout: Any, readout_matrix: Any, order: Order) -> Record:
    """The record behind `Data.from_expectations`."""
    pairs = pairs_of(expectations, "expectations")
    settings = parse_settings([key for key, _ in pairs], order, what="observable")
    merged: dict[PauliSetting, Floats] = {}
    labels = {}
    for setting, (key, entry) in zip(settings, pairs, strict=True):
        is_sized = isinstance(entry, tuple | list) or (isinstance(entry, np.ndarray) and entry.ndim > 0)
        if not is_sized or len(entry) != 2:
            raise ValueError(f"observable {key} needs a pair (expectation, shots), got {entry!r:.40}")
        observable = str(setting._replace(preparation=()))
        merged[setting] = merged.get(setting, 0) + np.array(sign_counts(observable, *entry))
        labels[str(setting)] = label_text(key)
    ordered = sorted(merged)
    layout = parity_layout(ordered, readout, readout_matrix)
    # Expectations are often printed to a few digits, so fractional counts need no warning here.
    counts = np.concatenate([merged[setting] for setting in ordered])
    return Record(layout, counts, origin=Origin((order_fact(order.reverse),), labels))


_FEWEST_DOF = 3  # the residual degrees of freedom that are needed to learn the noise


def observable_record(observables: Any, values: Any, errors: Any, preparations: Any, order: Order) -> Record:
    """The record behind `Data.from_observables`."""
    if isinstance(observables, str) or not hasattr(observables, "__len__") or not len(observables):
        raise ValueError(
            f"observables must be a list of Hermitian matrices or of Pauli labels, got {observables!r:.60}"
        )
    observables = list(observables)
    given = real_array(values, "values")
    size = counted(len(observables), "observable")
    if given.shape != (len(observables),):
        raise ValueError(f"values must hold one number for each of {size}, got shape {given.shape}")
    if preparations is not None and (isinstance(preparations, str) or len(preparations) != len(observables)):
        raise ValueError(f"preparations must hold one state for each of {size}")
    operators = observables if preparations is None else [*observables, *preparations]
    if all(isinstance(each, str) for each in operators):
        layout, origin = _labelled(observables, preparations, order)
    elif order.reverse:
        raise ValueError(
            option("qubit_order") + " applies only to labels, but these are matrices; give them with qubit 0 first"
        )
    else:
        layout = _of_matrices(observables, preparations)
        origin = Origin()
    if errors is None:
        layout = replace(layout, unknown=(NOISE,))
        noise = _residual_scatter(layout, given)
    else:
        noise = checked_errors(errors, given.shape)
    require_in_range(given, noise, layout.eigenvalue_ranges, [f"value of {name}" for name in layout.settings])
    return Record(layout, normal_counts(given, noise, layout.eigenvalue_ranges), origin=origin)


def _labelled(observables: list[str], preparations: Any, order: Order) -> tuple[Layout, Origin]:
    keys = observables if preparations is None else list(zip(preparations, observables, strict=True))
    settings = parse_settings(keys, order, what="observable")
    labels = {str(setting): label_text(key) for setting, key in zip(settings, keys, strict=True)}
    origin = Origin((order_fact(order.reverse),), labels)
    return parity_layout(settings, None, None, is_normal=True), origin


def _of_matrices(observables: list[Any], preparations: Any) -> Layout:
    first = next((each for each in observables if not isinstance(each, str)), None)
    dim = 2 ** len(observables[0]) if first is None else len(np.atleast_1d(unwrap(first, "operator", "observable")))
    system = basis_for(dim)
    count = len(observables)
    matrices = np.array([as_observable(each, dim) for each in observables])
    ranges = np.linalg.eigvalsh(matrices)[:, [0, -1]].astype(float)
    is_constant = np.ptp(ranges, axis=1) <= 1e-12 * np.abs(ranges).max(axis=1)
    ranges[is_constant, 0] -= 2 * (np.abs(ranges).max() or 1)  # a multiple of the identity still needs a range
    identities = np.broadcast_to(np.eye(dim), matrices.shape)
    rows = system.coordinates(np.concatenate([matrices, identities])).T
    basis = basis_for(dim, preparations is not None)
    if preparations is not None:
        states = checked_preparations(preparations, count, dim)
        rows = with_inputs(rows[:, None], np.concatenate([states, states]))
    weights = sparse.identity(2 * count, format="csr")
    labels = [f"setting {index}" for index in range(count)]
    effects = Effects.from_coordinates(basis, rows)
    return pair_layout(effects, weights[:count], weights[count:], labels, ranges, is_normal=True)


def linear_fit(layout: Layout, values: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """The coordinates of the Hermitian matrix, of any trace, that fits the values best, and the fitted values."""
    from scipy.sparse.linalg import lsqr

    low, high = layout.eigenvalue_ranges.T
    rows = layout.effects.rows
    observables = sparse.diags(high) @ rows[::2] + sparse.diags(low) @ rows[1::2]
    weights = errors.min() / errors / np.abs(layout.eigenvalue_ranges).max()
    x = lsqr(sparse.diags(weights) @ observables, weights * values, atol=1e-12, btol=1e-12, iter_lim=10_000)[0]
    return x, observables @ x


def _residual_scatter(layout: Layout, values: Floats) -> Floats:
    """A first guess at the noise, from the residuals of a linear fit."""
    ones = np.ones(len(values))

    def residual_sum_of_squares(given: Floats) -> Any:
        return np.sum((given - linear_fit(layout, given, ones)[1]) ** 2)

    # For standard normal noise, the mean of that sum is the number of residual degrees of freedom.
    n_samples = max(256 // len(values), 2)
    noises = np.random.default_rng(0).standard_normal((n_samples, len(values)))
    dof = np.mean([residual_sum_of_squares(noise) for noise in noises])
    if dof < _FEWEST_DOF - 1:
        raise ValueError(
            "the noise cannot be learned, since a state can fit nearly all of these values exactly; "
            "give errors, or repeat the measurements"
        )
    scatter = math.sqrt(residual_sum_of_squares(values) / dof)
    least = 1e-4 * np.ptp(layout.eigenvalue_ranges, axis=1).max()
    return ones * max(scatter, least)
