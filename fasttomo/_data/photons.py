"""Photon counts: Poisson, at a rate that is not known."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from fasttomo._checks import Floats, labelled_items, real_array
from fasttomo._data.declared import Declaration, declared_pairs
from fasttomo._data.effects import Effects
from fasttomo._data.forms import pairs_of
from fasttomo._data.labels import QUBIT_0_FIRST, Order, state_parser
from fasttomo._data.readout import confusion_matrices, error_pairs
from fasttomo._data.record import Layout, Origin, Record, checked_count, checked_record, order_fact
from fasttomo._messages import counted, option
from fasttomo._operators.basis import basis_for
from fasttomo._operators.foreign import unwrap
from fasttomo._operators.labels import PROJECTORS, STATE_LETTERS
from fasttomo._operators.matrices import as_state


def photon_record(
    effects: Effects,
    counts: Floats,
    exposure: Floats,
    accidentals: Floats,
    labels: Sequence[str],
    declared: tuple[Declaration, ...] = (),
) -> Record:
    """The record of counts nₖ ~ Poisson(rate·exposureₖ·Tr(Eₖρ) + accidentalsₖ)."""
    _require_valid("exposure", exposure, exposure > 0, "positive", labels)
    _require_valid("accidentals", accidentals, accidentals >= 0, "not negative", labels)
    scaled = effects.combined(sparse.diags(exposure / exposure.max()))
    if exposure.min() < (1 - 1e-6) * exposure.max():
        declared = (*declared, Declaration("exposure"))
    starts = np.array([0, len(counts)])
    poisson = np.ones(1, bool)
    layout = Layout(scaled, starts, ("the projectors",), tuple(labels), poisson, declared, np.array(exposure, float))
    return checked_record(layout, counts, accidentals.copy() if accidentals.any() else None)


def _require_valid(name: str, values: Floats, is_valid: Any, expected: str, labels: Sequence[str]) -> None:
    wrong = np.flatnonzero(~(is_valid & np.isfinite(values)))
    if len(wrong):
        raise ValueError(f"the {name} of {labels[wrong[0]]} must be finite and {expected}, got {values[wrong[0]]}")


def projector_record(
    counts: Any, exposure: Any, efficiency: Any, crosstalk: Any, accidentals: Any, order: Order = QUBIT_0_FIRST
) -> Record:
    """The record behind `Data.from_projectors`."""
    pairs = pairs_of(counts, "counts")
    if not pairs:
        raise ValueError("counts must hold at least one projector, got none")
    keys = [key for key, _ in pairs]
    labels = [_name(key) or f"#{row}" for row, key in enumerate(keys)]  # as the user wrote them
    names = labels  # with our letters, and qubit 0 first
    declared: tuple[Declaration, ...] = ()
    if all(map(_name, keys)):
        parse = state_parser(labels, "projector")
        names = [order.applied(parse(label)) for label in labels]
        effects = _labelled_projectors(names, crosstalk)
        declared = declared_pairs("crosstalk", error_pairs(crosstalk, len(names[0]), "crosstalk"))
    elif order.reverse:
        raise ValueError(
            option("qubit_order")
            + " applies only to labels, but these projectors are kets; give them with qubit 0 first"
        )
    elif crosstalk is None:
        effects = _ket_projectors(keys)
    else:
        raise ValueError("crosstalk acts on single qubits, so it needs projectors given by labels such as 'HV'")
    efficiencies = _per_projector(efficiency, labels, "efficiency", 1.0)
    if (efficiencies <= 0).any():
        raise ValueError(f"efficiency must be positive, got {efficiencies.min()}")
    values = [checked_count(count, f"projector {label}") for label, (_, count) in zip(labels, pairs, strict=True)]
    exposures = _per_projector(exposure, labels, "exposure", 1.0) * efficiencies
    background = _per_projector(accidentals, labels, "accidentals", 0.0)
    record = photon_record(effects, np.array(values), exposures, background, names, declared)
    origin = Origin((order_fact(order.reverse),), dict(zip(names, labels, strict=True)))
    return replace(record, origin=origin)


def _name(key: Any) -> str:
    """A projector's label, which may have an entry for each photon. For a ket it is empty."""
    parts = key if isinstance(key, tuple) else [key]
    return ",".join(parts).strip().upper() if all(isinstance(part, str) for part in parts) else ""


def _ket_projectors(keys: Sequence[Any]) -> Effects:
    first_ket = next(key for key in keys if not isinstance(key, str))
    dim = len(np.atleast_1d(unwrap(first_ket, "state", "projector")))
    basis = basis_for(dim)
    states = np.array([as_state(key, dim, f"projector {row}") for row, key in enumerate(keys)])
    return Effects.from_coordinates(basis, basis.coordinates(states).T)


def _labelled_projectors(labels: Sequence[str], crosstalk: Any) -> Effects:
    states = [[STATE_LETTERS[letter] for letter in label] for label in labels]
    for label in labels:
        if len(label) != len(labels[0]):
            raise ValueError(f"labels must all have the same length, got {labels[0]!r:.40} and {label!r:.40}")
    confusion = confusion_matrices(crosstalk, len(labels[0]), "crosstalk")
    passed = confusion[:, 0, 0, None, None]
    leaked = confusion[:, 0, 1, None, None]
    wanted = PROJECTORS[np.array(states)]
    return Effects.from_qubit_operators(passed * wanted + leaked * (np.eye(2) - wanted))


def _per_projector(value: Any, labels: Sequence[str], name: str, default: float) -> Floats:
    """One number for each projector, from one for all, a list in their order, or a dict by label."""
    items = labelled_items(value)
    if items is not None:
        by_label = {_name(key) or str(key): entry for key, entry in items}
        if len(by_label) < len(items):
            raise ValueError(f"{name} names a projector twice; give it as a list in the order of the counts")
        unmatched = sorted(set(by_label) ^ set(labels))
        if unmatched:
            raise ValueError(
                f"{name} must name the same projectors as the counts, but only one of them has {unmatched[0]!r}"
            )
        value = [by_label[label] for label in labels]
    array = real_array(default if value is None else value, name)
    if array.shape not in ((), (len(labels),)):
        size = counted(len(labels), "projector")
        raise ValueError(f"{name} must be one number, or one for each of {size}, got shape {array.shape}")
    return np.broadcast_to(array, len(labels))
