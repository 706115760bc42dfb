"""Counts in Pauli bases, and expectation values of Pauli observables."""

import numbers
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fasttomo._checks import Floats, Indices, labelled_items, real_array, real_number
from fasttomo._data.effects import Effects, qubit_table
from fasttomo._data.readout import confusion_matrices, correlated_matrix
from fasttomo._data.record import Layout, Record, checked_count, checked_record
from fasttomo._operators.basis import basis_for
from fasttomo._operators.labels import BASIS_LETTERS, PROJECTORS, STATE_LETTERS, parse_letters

_IDLE = 3
OBSERVABLE_LETTERS = {"I": _IDLE, **BASIS_LETTERS}


class PauliSetting(NamedTuple):
    """The prepared state (empty for state tomography) and the measured axis of each qubit."""

    preparation: tuple[int, ...]
    axes: tuple[int, ...]

    @classmethod
    def parse(cls, key: Any) -> "PauliSetting":
        """Read a basis such as "XZ", or a pair such as ("0+", "XZ")."""
        if not isinstance(key, tuple | list):
            return cls((), parse_letters(key, BASIS_LETTERS, "basis"))
        if len(key) != 2:
            raise ValueError(f"a setting must be a basis or a pair (preparation, basis), got {key!r:.60}")
        setting = cls(
            parse_letters(key[0], STATE_LETTERS, "preparation"), parse_letters(key[1], BASIS_LETTERS, "basis")
        )
        if len(setting.preparation) != len(setting.axes):
            raise ValueError(f"preparation {key[0]!r} and basis {key[1]!r} must have the same length")
        return setting

    def __str__(self) -> str:
        basis = "".join("XYZI"[axis] for axis in self.axes)
        return "".join("+-RL01"[state] for state in self.preparation) + "→" + basis if self.preparation else basis


@cache
def outcome_labels(qubits: int) -> tuple[str, ...]:
    """The bit strings in order: 00, 01, 10, 11."""
    return tuple(format(index, f"0{qubits}b") for index in range(2**qubits))


def outcome_bits(qubits: int) -> Indices:
    """The bits of each outcome, (2ⁿ, n), from qubit 0."""
    return np.asarray((np.arange(2**qubits)[:, None] >> np.arange(qubits)[::-1]) & 1)


def outcome_counts(counts: Any, outcomes: Sequence[str], setting: str) -> Floats:
    """One count for each of `outcomes`, from as many numbers, or from a mapping in which missing ones are zero."""
    items = labelled_items(counts)
    if items is None:
        array = real_array(counts, f"the counts of {setting}", finite=False)
        if array.shape != (len(outcomes),):
            raise ValueError(
                f"the counts of {setting} must be a dict or {len(outcomes)} numbers, got shape {array.shape}"
            )
        for outcome, count in zip(outcomes, array.tolist(), strict=True):
            checked_count(count, f"outcome {outcome} of {setting}")
        return array.copy()
    places: dict[object, int] = {outcome: place for place, outcome in enumerate(outcomes)}
    array = np.zeros(len(outcomes))
    for outcome, count in items:
        is_text = isinstance(outcome, str)
        key = outcome.replace(" ", "") if is_text else str(outcome) if isinstance(outcome, numbers.Integral) else None
        if key not in places or not (is_text or outcomes[0] == "0"):
            raise ValueError(
                f"an outcome of {setting} must be a string from {outcomes[0]!r} to {outcomes[-1]!r}, "
                f"got {outcome!r:.40}"
            )
        array[places[key]] += checked_count(count, f"outcome {outcome} of {setting}")
    return array


def pauli_layout(settings: Sequence[PauliSetting], readout: Any = None, readout_matrix: Any = None) -> Layout:
    """The layout of these settings, with all 2ⁿ outcomes of each."""
    _require_alike(settings)
    qubits, inputs = len(settings[0].axes), len(settings[0].preparation)
    basis = basis_for(2**qubits, inputs > 0)
    if readout is not None and readout_matrix is not None:
        raise ValueError("give either readout or readout_matrix, not both")
    by_axis = PROJECTORS.reshape(3, 2, 2, 2)
    tables = [qubit_table(2 * PROJECTORS.conj())] * inputs + [
        qubit_table(np.einsum("ij,ajkl->aikl", confusion, by_axis).reshape(6, 2, 2))
        for confusion in confusion_matrices(readout, qubits)
    ]
    choices = np.empty((len(settings), basis.dim, inputs + qubits), np.intp)
    choices[..., :inputs] = np.array([setting.preparation for setting in settings])[:, None]
    choices[..., inputs:] = 2 * np.array([setting.axes for setting in settings])[:, None] + outcome_bits(qubits)
    effects = Effects.from_grid(basis, tables, choices.reshape(-1, inputs + qubits))
    if readout_matrix is not None:
        confusion = correlated_matrix(readout_matrix, basis.dim)
        effects = effects.combined(sparse.kron(sparse.identity(len(settings)), confusion))
    starts = np.arange(len(settings) + 1) * basis.dim
    outcomes = outcome_labels(qubits) * len(settings)
    return Layout(effects, starts, tuple(map(str, settings)), outcomes, np.zeros(len(settings), bool))


def _require_alike(settings: Sequence[PauliSetting]) -> None:
    if not settings:
        raise ValueError("there are no settings, so the dimension is unknown; give at least one, even with no counts")
    first = settings[0]
    for setting in settings:
        if len(setting.axes) != len(first.axes):
            raise ValueError(f"labels must all have the same length, got {first} and {setting}")
        if len(setting.preparation) != len(first.preparation):
            raise ValueError(f"either every setting has a preparation or none has, got {first} and {setting}")


def pairs_of(items: Any, name: str) -> list[tuple[Any, Any]]:
    """The items of a mapping, or of a sequence of (key, value) pairs, in which keys may repeat."""
    try:
        if not isinstance(items, str | bytes):
            return [(key, value) for key, value in labelled_items(items) or items]
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name} must be a dict or a list of (key, value) pairs, got {items!r:.60}")


def basis_record(counts: Any, readout: Any, readout_matrix: Any, reverse: bool) -> Record:
    """The record behind `Data.from_counts`. With `reverse`, every label names its last qubit first."""
    merged: dict[PauliSetting, Floats] = {}
    for key, outcomes in pairs_of(counts, "counts"):
        setting = PauliSetting.parse(key)
        qubits = len(setting.axes)
        basis_for(2**qubits, bool(setting.preparation))
        values = outcome_counts(outcomes, outcome_labels(qubits), str(setting))
        if reverse:
            setting = PauliSetting(setting.preparation[::-1], setting.axes[::-1])
            values = values.reshape((2,) * qubits).T.ravel()
        if setting in merged:  # frequencies would no longer show in the sum
            for part in (values, merged[setting]):
                if (part != np.rint(part)).any():
                    checked_record(pauli_layout([setting]), part)
        merged[setting] = merged.get(setting, 0) + values
    settings = sorted(merged)
    layout = pauli_layout(settings, readout, readout_matrix)
    return checked_record(layout, np.concatenate([merged[setting] for setting in settings]))


def sign_counts(label: str, expectation: Any, shots: Any) -> tuple[float, float]:
    """How often an observable gave +1 and −1."""
    value = real_number(expectation, f"the expectation of {label}", -1, 1)
    total = checked_count(shots, f"shots for {label}")
    if abs(total - round(total)) > 1e-6:
        raise ValueError(f"the shots for {label} must be a whole number, got {total:g}")
    if value != 1 and set(label.strip().upper()) == {"I"}:
        raise ValueError(f"the expectation of the identity {label} must be 1, got {value}")
    return total * (1 + value) / 2, total * (1 - value) / 2


def expectation_record(expectations: Any, readout: Any, readout_matrix: Any) -> Record:
    """The record behind `Data.from_expectations`."""
    merged: dict[tuple[int, ...], Floats] = {}
    for label, entry in pairs_of(expectations, "expectations"):
        letters = parse_letters(label, OBSERVABLE_LETTERS, "observable")
        is_sized = isinstance(entry, tuple | list) or (isinstance(entry, np.ndarray) and entry.ndim > 0)
        if not is_sized or len(entry) != 2:
            raise ValueError(f"observable {label} needs a pair (expectation, shots), got {entry!r:.40}")
        merged[letters] = merged.get(letters, 0) + np.array(sign_counts(label, *entry))
    observables = [PauliSetting((), letters) for letters in sorted(merged)]
    _require_alike(observables)
    letters_of = np.array([observable.axes for observable in observables])
    # An observable is the parity of its qubits in a Pauli basis. Idle qubits are read in Z, and ignored.
    in_bases = pauli_layout(
        [PauliSetting((), tuple(row)) for row in np.minimum(letters_of, 2)], readout, readout_matrix
    )
    parity = (letters_of != _IDLE) @ outcome_bits(letters_of.shape[1]).T % 2
    rows = (2 * np.arange(len(observables))[:, None] + parity).ravel()
    sums = sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (2 * len(observables), len(rows)))
    layout = Layout(
        in_bases.effects.combined(sums),
        np.arange(len(observables) + 1) * 2,
        tuple(map(str, observables)),
        ("+1", "-1") * len(observables),
        in_bases.poisson,
    )
    # Expectations are often printed to a few digits, so fractional counts are no cause for a warning here.
    return Record(layout, np.concatenate([merged[observable.axes] for observable in observables]))
