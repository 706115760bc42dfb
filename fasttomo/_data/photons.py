"""Photon counts: Poisson, at a rate that is not known."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from fasttomo._checks import Floats, labelled_items, real_array
from fasttomo._data.effects import Effects
from fasttomo._data.pauli import pairs_of
from fasttomo._data.readout import confusion_matrices
from fasttomo._data.record import Layout, Record, checked_count, checked_record
from fasttomo._operators.basis import basis_for
from fasttomo._operators.foreign import unwrap
from fasttomo._operators.labels import PROJECTORS, STATE_LETTERS, parse_letters
from fasttomo._operators.matrices import as_state


def photon_record(
    effects: Effects, counts: Floats, exposure: Floats, accidentals: Floats, labels: Sequence[str]
) -> Record:
    """The record of counts nₖ ~ Poisson(rate·exposureₖ·Tr(Eₖρ) + accidentalsₖ)."""
    for name, values, valid, expected in (
        ("exposure", exposure, exposure > 0, "positive"),
        ("accidentals", accidentals, accidentals >= 0, "not negative"),
    ):
        wrong = np.flatnonzero(~(valid & np.isfinite(values)))
        if len(wrong):
            raise ValueError(f"the {name} of {labels[wrong[0]]} must be finite and {expected}, got {values[wrong[0]]}")
    scaled = effects.combined(sparse.diags(exposure / exposure.max()))
    layout = Layout(scaled, np.array([0, len(counts)]), ("the projectors",), tuple(labels), np.ones(1, bool))
    return checked_record(layout, counts, accidentals.copy() if accidentals.any() else None)


def projector_record(counts: Any, exposure: Any, efficiency: Any, crosstalk: Any, accidentals: Any) -> Record:
    """The record behind `Data.from_projectors`."""
    pairs = pairs_of(counts, "counts")
    if not pairs:
        raise ValueError("counts must hold at least one projector, got none")
    keys = [key for key, _ in pairs]
    labels = [key.strip().upper() if isinstance(key, str) else f"#{row}" for row, key in enumerate(keys)]
    if all(isinstance(key, str) for key in keys):
        effects = _labelled_projectors(labels, crosstalk)
    elif crosstalk is None:
        dim = len(np.atleast_1d(unwrap(next(key for key in keys if not isinstance(key, str)), "state", "projector")))
        basis = basis_for(dim)
        states = np.array([as_state(key, dim, f"projector {row}") for row, key in enumerate(keys)])
        effects = Effects.from_coordinates(basis, basis.coordinates(states).T)
    else:
        raise ValueError("crosstalk acts on single qubits, so it needs projectors given by labels such as 'HV'")
    efficiencies = _per_projector(efficiency, labels, "efficiency", 1.0)
    if (efficiencies <= 0).any():
        raise ValueError(f"efficiency must be positive, got {efficiencies.min()}")
    return photon_record(
        effects,
        np.array([checked_count(count, f"projector {label}") for label, (_, count) in zip(labels, pairs, strict=True)]),
        _per_projector(exposure, labels, "exposure", 1.0) * efficiencies,
        _per_projector(accidentals, labels, "accidentals", 0.0),
        labels,
    )


def _labelled_projectors(labels: Sequence[str], crosstalk: Any) -> Effects:
    states = [parse_letters(label, STATE_LETTERS, "projector") for label in labels]
    for label in labels:
        if len(label) != len(labels[0]):
            raise ValueError(f"labels must all have the same length, got {labels[0]!r:.40} and {label!r:.40}")
    passed, leaked = confusion_matrices(crosstalk, len(labels[0]), "crosstalk")[:, 0].T[..., None, None]
    wanted = PROJECTORS[np.array(states)]
    return Effects.from_qubit_operators(passed * wanted + leaked * (np.eye(2) - wanted))


def _per_projector(value: Any, labels: Sequence[str], name: str, default: float) -> Floats:
    """One number for each projector, from one for all, a list in their order, or a dict by label."""
    if (items := labelled_items(value)) is not None:
        by_label = {str(key).strip().upper(): entry for key, entry in items}
        if len(by_label) < len(items):
            raise ValueError(f"{name} names a projector twice; give it as a list in the order of the counts")
        odd = sorted(set(by_label) ^ set(labels))
        if odd:
            raise ValueError(f"{name} must name the same projectors as the counts, but only one of them has {odd[0]!r}")
        value = [by_label[label] for label in labels]
    array = real_array(default if value is None else value, name)
    if array.shape not in ((), (len(labels),)):
        raise ValueError(f"{name} must be one number, or one for each of {len(labels)} projectors, got {array.shape}")
    return np.broadcast_to(array, len(labels))
