"""Counts in Pauli bases, and expectation values of Pauli observables."""

import itertools
import numbers
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fasttomo._checks import Floats, Indices, labelled_items, real_array, real_number
from fasttomo._data.bits import outcome_bits, outcome_labels
from fasttomo._data.effects import Effects, qubit_table
from fasttomo._data.readout import Mitigator, confusion_matrices, correlated_matrix
from fasttomo._data.record import Layout, Record, checked_count, checked_record
from fasttomo._operators.basis import basis_for
from fasttomo._operators.labels import BASIS_LETTERS, PROJECTORS, STATE_LETTERS, parse_letters

NORMAL_VISIBILITY = 1 / 32  # the ε of `normal_counts`
_LEAST_ERROR = 1e-5  # the log likelihood is then near 1e13, and still good to a hundredth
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
    if (mitigator := Mitigator.of(readout)) is not None and not mitigator.is_local:
        readout, readout_matrix = None, readout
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


def normal_counts(label: str, expectation: float, error: float) -> tuple[float, float]:
    """Counts of the effects (1 ± εP)/2 whose likelihood is that of an expectation y with normal noise σ.

    N = (1 − ε²y²)/(ε²σ²) shots give the normal's peak and curvature. At a distance δ from the peak, the log
    likelihood is −δ²/2σ² to a relative 4ε²|yδ|/3 + ε²δ²/2.
    """
    if not label.strip("I") and abs(expectation - 1) <= max(5 * error, 1e-9):
        return 0.0, 0.0  # the identity says nothing
    if not _LEAST_ERROR <= error <= 1e3:
        raise ValueError(f"the error of {label} must be a number from {_LEAST_ERROR:g} to 1000, got {error:g}")
    if abs(expectation) > min(1 + 10 * error + 0.1, 0.5 / NORMAL_VISIBILITY) or not label.strip("I"):
        raise ValueError(
            f"the expectation of {label} is {expectation:g} ± {error:g}, which no state could give; "
            "scale the signal so that the eigenvalues are +1 and -1"
        )
    mean = NORMAL_VISIBILITY * expectation
    shots = (1 - mean**2) / (NORMAL_VISIBILITY * error) ** 2
    return shots * (1 + mean) / 2, shots * (1 - mean) / 2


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
    layout = parity_layout(observables, readout, readout_matrix)
    # Expectations are often printed to a few digits, so fractional counts are no cause for a warning here.
    return Record(layout, np.concatenate([merged[observable.axes] for observable in observables]))


def parity_layout(settings: Sequence[PauliSetting], readout: Any, readout_matrix: Any, visibility: float = 1) -> Layout:
    """The layout of observables P, each the parity of its qubits in a basis, with the effects (1 ± visibility·P)/2."""
    is_read = np.array([setting.axes for setting in settings]) != _IDLE
    parities = is_read @ outcome_bits(is_read.shape[1]).T % 2
    layout = _coarse_layout(settings, parities, [("+1", "-1")] * len(settings), readout, readout_matrix)
    if visibility == 1:
        return layout
    blur = 0.5 + visibility * np.array([[0.5, -0.5], [-0.5, 0.5]])
    return replace(layout, effects=layout.effects.combined(sparse.kron(sparse.identity(len(settings)), blur)))


def marginal_layout(settings: Sequence[PauliSetting], readout: Any, readout_matrix: Any) -> Layout:
    """The layout of bases that may leave qubits idle, with the outcomes of the other qubits."""
    is_read = np.array([setting.axes for setting in settings]) != _IDLE
    if is_read.all():
        return pauli_layout(settings, readout, readout_matrix)
    weights = is_read * 2 ** (is_read.sum(axis=1, keepdims=True) - is_read.cumsum(axis=1))
    labels = [outcome_labels(qubits) for qubits in is_read.sum(axis=1).tolist()]
    return _coarse_layout(settings, weights @ outcome_bits(is_read.shape[1]).T, labels, readout, readout_matrix)


def _coarse_layout(
    settings: Sequence[PauliSetting],
    merged: Indices,
    labels: Sequence[Sequence[str]],
    readout: Any,
    readout_matrix: Any,
) -> Layout:
    """The layout in which bit string k of setting s counts as its outcome merged[s, k]. Idle qubits are read in Z."""
    in_z = [PauliSetting(each.preparation, tuple(min(axis, 2) for axis in each.axes)) for each in settings]
    fine = pauli_layout(in_z, readout, readout_matrix)
    starts = np.cumsum([0, *map(len, labels)])
    rows = (starts[:-1, None] + merged).ravel()
    sums = sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (starts[-1], len(rows)))
    outcomes = tuple(label for each in labels for label in each)
    return Layout(fine.effects.combined(sums), starts, tuple(map(str, settings)), outcomes, fine.poisson)


def array_record(counts: Any, axes: Any, shots: Any, readout: Any, reverse: bool) -> Record:
    """The record behind `Data.from_array`."""
    if not isinstance(axes, str) or sorted(axes.upper()) != ["X", "Y", "Z"]:
        raise ValueError(f"axes must be X, Y and Z in the order of the rows, such as 'ZXY', got {axes!r:.40}")
    array = real_array(counts, "counts")
    qubits = array.shape[1].bit_length() - 1 if array.ndim == 2 else 0
    if qubits < 1 or array.shape != (3**qubits, 2**qubits):
        is_transposed = any(array.shape == (2**n, 3**n) for n in range(1, 9))
        raise ValueError(
            f"counts must have shape (3ⁿ, 2ⁿ), a row for each basis and a column for each outcome, got {array.shape}"
            + "; transpose it" * is_transposed
        )
    if shots is not None:
        array = _times_shots(array, real_array(shots, "shots"))
    bases = map("".join, itertools.product(axes, repeat=qubits))
    return basis_record(list(zip(bases, array, strict=True)), readout, None, reverse)


def _times_shots(probabilities: Floats, shots: Floats) -> Floats:
    if shots.size not in (1, len(probabilities)) or (shots < 1).any() or (shots % 1).any():
        raise ValueError(f"shots must be a whole number of at least 1, or one for each of {len(probabilities)} bases")
    totals, shots = probabilities.sum(axis=1), shots.reshape(-1, 1)
    if (totals == shots[:, 0]).all():  # they are counts already
        return probabilities
    if np.abs(totals - 1).max() > 0.02:
        worst = int(np.abs(totals - 1).argmax())
        raise ValueError(
            f"with shots, each row must hold probabilities that sum to 1, but row {worst} sums to {totals[worst]:g}"
        )
    counts = probabilities * shots
    return np.rint(counts) if np.abs(counts - np.rint(counts)).max() < 0.01 else counts
