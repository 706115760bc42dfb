"""Counts of any POVMs, on any preparations."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fasttomo._checks import Complexes, Floats, Indices, complex_array, read_only, real_array
from fasttomo._data.effects import Effects
from fasttomo._data.readout import declared_readout, split_readout, whole_confusion
from fasttomo._data.record import Layout, Record, checked_record
from fasttomo._messages import counted, option
from fasttomo._operators.basis import Basis, basis_for
from fasttomo._operators.foreign import unwrap
from fasttomo._operators.matrices import adjoint, as_state, normalised_effects, positive, tolerance_of

_ROUNDING = 1e-13


def checked_effects(effects: Any, axes: int) -> Complexes:
    """POVMs as an array with this many axes, whose last three are (outcome, row, column)."""
    array = complex_array(unwrap(effects, "operator", "effects"), "effects")
    if array.ndim != axes or array.shape[-1] != array.shape[-2] or not array.size:
        expected = "(settings, outcomes, d, d)" if axes == 4 else "(outcomes, d, d)"
        raise ValueError(f"effects must have shape {expected}, got {array.shape}")
    basis_for(array.shape[-1])
    if axes == 3 and _are_projectors(array):
        return array
    tolerance = tolerance_of(array)
    array = positive(array, "effects", tolerance)
    errors = np.abs(array.sum(axis=-3) - np.eye(array.shape[-1])).max(axis=(-1, -2))
    if errors.max() > tolerance:
        which = f" of setting {errors.argmax()}" if axes == 4 else ""
        raise ValueError(
            f"the effects{which} must sum to the identity, but are off by {errors.max():.3g}; "
            "for photon counts of separate projectors use Data.from_projectors"
        )
    return normalised_effects(array, tolerance)


def _are_projectors(effects: Complexes) -> bool:
    """Whether the effects form one projective measurement. E E† = E implies that each is Hermitian and positive."""
    errors = (effects @ adjoint(effects) - effects).ravel()
    total = effects.sum(axis=0).ravel()
    total[:: effects.shape[-1] + 1] -= 1  # subtract the identity
    return bool((np.vdot(errors, errors) + np.vdot(total, total)).real < _ROUNDING**2)


def povm_layout(effects: Complexes, preparations: Complexes | None) -> Layout:
    """The layout of checked effects (S, K, d, d), on the states (S, d, d) for a process (the paper's Appendix A)."""
    settings, outcomes, dim, _ = effects.shape
    rows = basis_for(dim).coordinates(effects.reshape(-1, dim, dim)).T
    return layout_of_rows(rows.reshape(settings, outcomes, -1), preparations, basis_for(dim, preparations is not None))


def layout_of_rows(rows: Floats, preparations: Complexes | None, basis: Basis) -> Layout:
    """Like `povm_layout`, from the effects' coordinates (S, K, d²)."""
    settings, outcomes, width = rows.shape
    rows = rows.reshape(-1, width) if preparations is None else with_inputs(rows, preparations)
    return Layout(Effects.from_coordinates(basis, rows), *_numbered(settings, outcomes))


@lru_cache(maxsize=8)
def _numbered(settings: int, outcomes: int) -> tuple[Indices, tuple[str, ...], tuple[str, ...], NDArray[np.bool_]]:
    """The fields `starts`, `settings`, `outcomes` and `poisson` of a layout whose settings have no names."""
    return (
        read_only(np.arange(settings + 1) * outcomes),
        tuple(f"setting {index}" for index in range(settings)),
        tuple(map(str, range(outcomes))) * settings,
        read_only(np.zeros(settings, bool)),
    )


def with_inputs(rows: Floats, preparations: Complexes) -> Floats:
    """The coordinates on a Choi state of operators (S, K, d²) that are measured on the outputs of these inputs."""
    dim = preparations.shape[-1]
    inputs = basis_for(dim).coordinates(dim * preparations.conj()).T
    return np.asarray(np.einsum("si,skj->skij", inputs, rows).reshape(-1, dim**4))


def povm_record(effects: Any, counts: Any, preparations: Any) -> Record:
    """The record behind `Data.from_effects`."""
    povms = checked_effects(effects, 4)
    values = real_array(counts, "counts", finite=False)
    if values.shape != povms.shape[:2]:
        raise ValueError(f"counts must have shape {povms.shape[:2]}, one for each effect, got {values.shape}")
    states = None if preparations is None else checked_preparations(preparations, len(povms), povms.shape[-1])
    record = checked_record(povm_layout(povms, states), values.flatten())
    impossible = np.argwhere((values > 0) & ~povms.any(axis=(2, 3)))
    if len(impossible):
        raise ValueError(f"effects{impossible[0].tolist()} is zero, so its outcome cannot have a count")
    return _merged(record, povms, states)


def with_readout(record: Record, readout: Any, readout_matrix: Any) -> Record:
    """The record of effects whose outcomes are the bit strings in order, with any readout error applied to them."""
    if readout is None and readout_matrix is None:
        return record
    layout = record.layout
    qubits = record.basis.qubits
    if qubits is None or not layout.is_by_bit_string:
        given = option("readout" if readout_matrix is None else "readout_matrix")
        raise ValueError(
            "readout error mixes the bit strings of qubits, so each setting needs one effect for each bit string; "
            "put the error into the effects, and leave out " + given
        )
    readout, readout_matrix = split_readout(readout, readout_matrix)
    confusion = sparse.kron(sparse.identity(len(layout.settings)), whole_confusion(readout, readout_matrix, qubits))
    declared = declared_readout(readout, readout_matrix, qubits)
    return replace(record, layout=replace(layout, effects=layout.effects.combined(confusion), declared=declared))


def checked_preparations(preparations: Any, settings: int, dim: int) -> Complexes:
    """One density matrix for each setting."""
    if not isinstance(preparations, list | tuple):
        preparations = np.atleast_1d(unwrap(preparations, "state", "preparations"))
    if len(preparations) != settings:
        size = counted(settings, "setting")
        raise ValueError(f"preparations must hold one state for each of {size}, got {len(preparations)}")
    return np.array([as_state(state, dim, f"preparations[{index}]") for index, state in enumerate(preparations)])


def _merged(record: Record, povms: Complexes, states: Complexes | None) -> Record:
    """Add up the counts of equal settings. Each keeps the number of its first appearance."""
    first_seen: dict[bytes, int] = {}
    firsts = []
    for index, povm in enumerate(povms):
        key = povm.tobytes() if states is None else povm.tobytes() + states[index].tobytes()
        firsts.append(first_seen.setdefault(key, index))
    if len(first_seen) == len(povms):
        return record
    kept = list(first_seen.values())
    counts = np.zeros(povms.shape[:2])
    np.add.at(counts, firsts, record.counts.reshape(counts.shape))
    layout = povm_layout(povms[kept], None if states is None else states[kept])
    labels = tuple(record.layout.settings[index] for index in kept)
    return replace(record, layout=replace(layout, settings=labels), counts=counts[kept].ravel())
