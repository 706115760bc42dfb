"""From the indices in Qiskit's records to preparations and effects."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from fasttomo._checks import Complexes
from fasttomo._data.counts import basis_record
from fasttomo._data.outcomes import outcome_bits, outcome_labels
from fasttomo._data.povm import povm_record
from fasttomo._data.readout import confusion_matrices
from fasttomo._data.record import Record
from fasttomo._data.settings import outcome_counts
from fasttomo._io.qiskit.components import Component, indices
from fasttomo._io.qiskit.readout import ReadoutError
from fasttomo._io.qiskit.sources import PAULI_BASIS, QiskitBasis
from fasttomo._memory import require_memory
from fasttomo._messages import option
from fasttomo._operators.foreign import reverse_sites
from fasttomo._operators.labels import BASIS_LETTERS, PREPARATIONS, PROJECTORS

_AXES = "ZXY"
_PREPARATION_BASES = {"PauliPreparationBasis": "pauli", "Pauli6PreparationBasis": "pauli6"}


class CircuitCounts(NamedTuple):
    """One circuit's indices into the bases (one for each qubit), and its counts with qubit 0 first."""

    where: str
    prepared: list[int]  # empty for a state
    measured: list[int]
    counts: Mapping[str, float]


def record_in_bases(
    tomography: Component, tallies: Sequence[CircuitCounts], error: ReadoutError, named: str | None
) -> Record:
    """The record of a tomography's counts. `named` is the option preparation_basis."""
    experiment = tomography.experiment
    measured = experiment.measured
    prepared = experiment.prepared if tomography.is_process else None
    if prepared is not None:
        used = _PREPARATION_BASES.get(prepared.name, prepared.name)
        if named not in (None, used):
            raise ValueError(option("preparation_basis") + f" is {named!r}, but the experiment used {used!r}")
        named = used
    # From here on, None stands for a Pauli basis.
    if measured is not None and measured.name == PAULI_BASIS:
        measured = None
    if named is None or named in PREPARATIONS:
        prepared = None
    if measured or prepared:
        return _custom_record(tomography, tallies, error, measured, prepared, named)
    states = _states(tallies, named)
    pairs = []
    for where, inputs, axes, counts in tallies:
        basis = _letters(axes, _AXES, f"{where}: m_idx")
        setting = (_letters(inputs, states, f"{where}: p_idx"), basis) if inputs else basis
        pairs.append((setting, counts))
    return basis_record(pairs, error.pairs, error.matrix)


def _states(tallies: Sequence[CircuitCounts], named: str | None) -> str:
    """The letters of the prepared states, in the order of p_idx.

    The first four of the six states do not determine a channel, so indices up to 3 imply the four-state basis.
    """
    if named:
        return PREPARATIONS[named]
    has_six = any(index > 3 for tally in tallies for index in tally.prepared)
    return PREPARATIONS["pauli6" if has_six else "pauli"]


def _letters(values: list[int], letters: str, name: str) -> str:
    return "".join(letters[index] for index in indices(values, name, len(letters) - 1))


def _custom_record(
    tomography: Component,
    tallies: Sequence[CircuitCounts],
    error: ReadoutError,
    measured: QiskitBasis | None,
    prepared: QiskitBasis | None,
    named: str | None,
) -> Record:
    """The record when at least one basis is a custom one. A basis that is None is the Pauli basis."""
    qubits = len(tallies[0].measured)
    require_memory(6 * 16 * len(tallies) * 8**qubits, "the effects of a custom basis")
    outcomes = outcome_labels(qubits)
    effects = np.array([_effects(measured, tally, tomography.qubits("m_qubits")) for tally in tallies])
    confusion = reduce(np.kron, confusion_matrices(error.pairs, qubits)) if error.matrix is None else error.matrix
    inputs: list[Any] | None = None
    if prepared is not None:
        inputs = [_matrix(prepared, tally.prepared, tomography.qubits("p_qubits")) for tally in tallies]
    elif tomography.is_process:
        states = _states(tallies, named)
        inputs = [_letters(tally.prepared, states, f"{tally.where}: p_idx") for tally in tallies]
    counts = [outcome_counts(tally.counts, outcomes, tally.where) for tally in tallies]
    record = povm_record(np.einsum("ij,sjab->siab", confusion, effects), counts, inputs)
    return replace(record, layout=replace(record.layout, outcomes=outcomes * len(record.layout.settings)))


def _effects(basis: QiskitBasis | None, tally: CircuitCounts, qubits: list[int] | None) -> Complexes:
    if basis is None:
        axes = [BASIS_LETTERS[letter] for letter in _letters(tally.measured, _AXES, f"{tally.where}: m_idx")]
        return np.asarray(reduce(np.kron, PROJECTORS.reshape(3, 2, 2, 2)[axes]))
    outcomes = outcome_bits(len(tally.measured)) @ (1 << np.arange(len(tally.measured)))  # as Qiskit numbers them
    return np.array([_matrix(basis, tally.measured, qubits, int(outcome)) for outcome in outcomes])


def _matrix(basis: QiskitBasis, index: list[int], qubits: list[int] | None, *outcome: int) -> Complexes:
    """A prepared state, or the effect of an outcome, with qubit 0 first."""
    if basis.live is None:
        raise ValueError(
            f"the experiment has a {basis.name}, whose circuits only Qiskit can decode; "
            "read the object that json.load(file, cls=ExperimentDecoder) gives"
        )
    try:
        matrix = np.asarray(basis.live.matrix(index, *outcome, qubits), complex)
    except Exception as error:  # Qiskit has errors of its own
        raise ValueError(f"the {basis.name} gives no matrix for {index}: {error}; use Data.from_effects") from None
    if matrix.shape != (2 ** len(index),) * 2:
        raise ValueError(f"the counts are of qubits, but the {basis.name} has other dimensions; use Data.from_effects")
    return reverse_sites(matrix, [2] * len(index))
