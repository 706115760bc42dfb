"""Settings in Pauli bases, and their layouts."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fasttomo._checks import Floats, Indices
from fasttomo._data.effects import Effects, qubit_table
from fasttomo._data.labels import BASIS_STATES, IDLE, QUBIT_0_FIRST, Order, basis_parser, label_text, state_parser
from fasttomo._data.outcomes import outcome_bits, outcome_labels
from fasttomo._data.readout import confusion_matrices, correlated_matrix, declared_readout, split_readout
from fasttomo._data.record import Layout
from fasttomo._operators.basis import basis_for
from fasttomo._operators.labels import PROJECTORS, STATE_LETTERS

_Z = BASIS_STATES["Z"]
_SIGNED_AXES = ("+X", "-X", "+Y", "-Y", "+Z", "-Z", "I")


class PauliSetting(NamedTuple):
    """For each qubit, the prepared state (none for state tomography) and the ket of outcome 0, as rows of `KETS`."""

    preparation: tuple[int, ...]
    axes: tuple[int, ...]  # IDLE for a qubit that is not read

    @classmethod
    def of(cls, preparation: str, basis: str) -> "PauliSetting":
        """The setting with these letters of `STATE_LETTERS` and of `BASIS_STATES`."""
        states = tuple(STATE_LETTERS[letter] for letter in preparation)
        axes = tuple(BASIS_STATES[letter] for letter in basis)
        return cls(states, axes)

    @property
    def basis(self) -> str:
        """The basis, as one letter of `BASIS_STATES` for each qubit."""
        return "".join("XAYLZVI"[axis] for axis in self.axes)

    def __str__(self) -> str:
        basis = "".join(_SIGNED_AXES[axis] for axis in self.axes)
        if "-" not in basis:
            basis = basis.replace("+", "")
        if not self.preparation:
            return basis
        preparation = "".join("+-RL01"[state] for state in self.preparation)
        return f"{preparation}→{basis}"


def parse_settings(
    keys: Sequence[Any], order: Order = QUBIT_0_FIRST, bits: Callable[[], int] = int, what: str = "basis"
) -> list[PauliSetting]:
    """Read bases such as "XZ" or ("X", "Z"), or pairs such as ("0+", "XZ").

    ("I", "X90") could be a basis of two qubits, or a preparation and a basis of one qubit. To decide, this calls
    `bits`, which returns the number of qubits that the outcomes name.
    """
    if not keys:
        raise ValueError("there are no settings, so the dimension is unknown; give at least one, even with no counts")
    are_pairs = [isinstance(key, tuple | list) and len(key) == 2 for key in keys]
    if not any(are_pairs):
        return _settings(None, keys, order, what)
    if not all(are_pairs):
        pair = keys[are_pairs.index(True)]
        other = keys[are_pairs.index(False)]
        raise ValueError(f"either every setting has a preparation or none has, got {pair!r:.40} and {other!r:.40}")
    try:
        as_bases = _settings(None, keys, order, what)
    except ValueError:
        as_bases = []
    could_be_bases = bool(as_bases) and len(as_bases[0].axes) == 2
    if could_be_bases and bits() == 2:
        return as_bases
    try:
        return _settings([key[0] for key in keys], [key[1] for key in keys], order, what)
    except ValueError:
        if could_be_bases:
            return as_bases
        raise


def _settings(inputs: Sequence[Any] | None, bases: Sequence[Any], order: Order, what: str) -> list[PauliSetting]:
    texts = list(map(label_text, bases))
    parse = basis_parser(set(texts), order, what)
    axes = [order.applied(parse(text)) for text in texts]
    states = [""] * len(axes)
    if inputs is not None:
        texts = list(map(label_text, inputs))
        parse = state_parser(set(texts), "prep")
        states = [order.applied(parse(text)) for text in texts]
    for state, basis in zip(states, axes, strict=True):
        if state and len(state) != len(basis):
            raise ValueError(f"preparation {state!r:.40} and basis {basis!r:.40} must have the same length")
    settings = list(map(PauliSetting.of, states, axes))
    _require_alike(settings)
    return settings


def idle_notes(bases: Collection[str], have_outcomes: bool) -> list[str]:
    """A warning if the bases look like pulses: I has outcomes of its own, and nothing is measured in Z."""
    if have_outcomes and set("".join(bases)) == set("IXY"):
        return [
            "The settings I, X and Y were read as bases, where I is a qubit that is not measured. If they are pulses "
            "before the readout, the result is wrong. In that case, name them I, X90 and Y90."
        ]
    return []


def pauli_layout(settings: Sequence[PauliSetting], readout: Any = None, readout_matrix: Any = None) -> Layout:
    """The layout of settings that read every qubit, with all 2ⁿ outcomes of each."""
    _require_alike(settings)
    qubits = len(settings[0].axes)
    inputs = len(settings[0].preparation)
    basis = basis_for(2**qubits, inputs > 0)
    readout, readout_matrix = split_readout(readout, readout_matrix)
    axes = np.array([setting.axes for setting in settings])
    input_table = qubit_table(2 * PROJECTORS.conj())  # an input ρ is the factor 2ρᵀ of an effect on the Choi state
    tables = [input_table] * inputs
    choices = np.empty((len(settings), basis.dim, inputs + qubits), np.intp)
    choices[..., :inputs] = np.array([setting.preparation for setting in settings])[:, None]
    for qubit, confusion in enumerate(confusion_matrices(readout, qubits)):
        table, places = _analyser(axes[:, qubit], confusion)
        tables.append(table)
        choices[..., inputs + qubit] = 2 * places[:, None] + outcome_bits(qubits)[:, qubit]
    effects = Effects.from_grid(basis, tables, choices.reshape(-1, inputs + qubits))
    if readout_matrix is not None:
        confusion = correlated_matrix(readout_matrix, basis.dim)
        effects = effects.combined(sparse.kron(sparse.identity(len(settings)), confusion))
    starts = np.arange(len(settings) + 1) * basis.dim
    outcomes = outcome_labels(qubits) * len(settings)
    declared = declared_readout(readout, readout_matrix, qubits)
    poisson = np.zeros(len(settings), bool)
    return Layout(effects, starts, tuple(map(str, settings)), outcomes, poisson, declared)


def _analyser(axes: Indices, confusion: Floats) -> tuple[Floats, Indices]:
    """One qubit's table, with a pair of rows for each signed axis, and the index of the pair for each of `axes`.

    Readout error acts on the detector's bits, so X and −X have different effects. Every table has all three axes.
    """
    used = set(axes.tolist())
    positive_axes = {axis for axis in (0, 2, 4) if axis + 1 not in used}
    kept = np.array(sorted(used | positive_axes))
    orthogonal = kept ^ 1
    projectors = PROJECTORS[np.stack([kept, orthogonal], axis=1)]
    table = qubit_table(np.einsum("ij,ajkl->aikl", confusion, projectors).reshape(-1, 2, 2))
    return table, np.searchsorted(kept, axes)


def _require_alike(settings: Sequence[PauliSetting]) -> None:
    first = settings[0]
    for setting in settings:
        if len(setting.axes) != len(first.axes):
            raise ValueError(f"labels must all have the same length, got {first} and {setting}")
        if len(setting.preparation) != len(first.preparation):
            raise ValueError(f"either every setting has a preparation or none has, got {first} and {setting}")


def parity_layout(
    settings: Sequence[PauliSetting], readout: Any, readout_matrix: Any, is_normal: bool = False
) -> Layout:
    """The layout of observables P, each the parity of its qubits in a basis, with the effects (1 ± P)/2."""
    is_read = np.array([setting.axes for setting in settings]) != IDLE
    parities = is_read @ outcome_bits(is_read.shape[1]).T % 2
    layout = _coarse_layout(settings, parities, [("+1", "-1")] * len(settings), readout, readout_matrix)
    return replace(layout, normal=np.ones(len(settings), bool)) if is_normal else layout


def marginal_layout(settings: Sequence[PauliSetting], readout: Any, readout_matrix: Any) -> Layout:
    """The layout of bases that may leave qubits idle, with the outcomes of the other qubits."""
    is_read = np.array([setting.axes for setting in settings]) != IDLE
    if is_read.all():
        return pauli_layout(settings, readout, readout_matrix)
    later_bits = is_read.sum(axis=1, keepdims=True) - is_read.cumsum(axis=1)
    place_values = is_read * 2**later_bits
    merged = place_values @ outcome_bits(is_read.shape[1]).T
    labels = [outcome_labels(qubits) for qubits in is_read.sum(axis=1).tolist()]
    return _coarse_layout(settings, merged, labels, readout, readout_matrix)


def _idle_as_z(setting: PauliSetting) -> PauliSetting:
    axes = tuple(_Z if axis == IDLE else axis for axis in setting.axes)
    return PauliSetting(setting.preparation, axes)


def _coarse_layout(
    settings: Sequence[PauliSetting],
    merged: Indices,
    labels: Sequence[Sequence[str]],
    readout: Any,
    readout_matrix: Any,
) -> Layout:
    """The layout in which bit string k of setting s counts as its outcome merged[s, k]. Idle qubits are read in Z."""
    fine = pauli_layout([_idle_as_z(setting) for setting in settings], readout, readout_matrix)
    starts = np.cumsum([0, *map(len, labels)])
    rows = (starts[:-1, None] + merged).ravel()
    sums = sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (starts[-1], len(rows)))
    outcomes = tuple(label for each in labels for label in each)
    return Layout(fine.effects.combined(sums), starts, tuple(map(str, settings)), outcomes, fine.poisson, fine.declared)
