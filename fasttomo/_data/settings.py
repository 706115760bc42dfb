"""Single settings, as an online run or a simulated apparatus meets them."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from fasttomo._checks import Complexes, Floats, labelled_items, real_array
from fasttomo._data.bits import outcome_labels
from fasttomo._data.counts import tallied
from fasttomo._data.forms import counts_by_outcome, is_integer
from fasttomo._data.labels import IDLE, QUBIT_0_FIRST, label_text, letters
from fasttomo._data.outcomes import is_leakage
from fasttomo._data.pauli import PauliSetting, parse_settings, pauli_layout
from fasttomo._data.povm import checked_effects, layout_of_rows
from fasttomo._data.readout import confusion_matrices, declared_readout, error_pairs
from fasttomo._data.record import MAX_COUNT, Layout, Record, checked_count, checked_record
from fasttomo._operators.basis import Basis, basis_for
from fasttomo._operators.labels import PROJECTORS
from fasttomo._operators.matrices import as_state

_REMEMBERED = 4096
_LEAKAGE = "Outcomes beyond the qubit were left out, so the result is conditional on no leakage or loss."


def _is_label(setting: Any) -> bool:
    return isinstance(setting, str) or (
        isinstance(setting, tuple | list) and len(setting) == 2 and all(isinstance(part, str) for part in setting)
    )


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
            if not 0 <= count <= MAX_COUNT:
                checked_count(count, f"outcome {outcome} of {setting}")
        return array.copy()
    places: dict[object, int] = {outcome: place for place, outcome in enumerate(outcomes)}
    array = np.zeros(len(outcomes))
    for outcome, count in items:
        is_text = isinstance(outcome, str)
        key = outcome.replace(" ", "") if is_text else str(outcome) if is_integer(outcome) else None
        if key not in places or not (is_text or outcomes[0] == "0"):
            raise ValueError(
                f"an outcome of {setting} must be a string from {outcomes[0]!r} to {outcomes[-1]!r}, "
                f"got {outcome!r:.40}"
            )
        array[places[key]] += checked_count(count, f"outcome {outcome} of {setting}")
    return array


def _are_levels(counts: Any, qubits: int) -> bool:
    """Whether counts name bits or levels. Other labels, such as 1 beside −1, need all settings to be understood."""
    items = counts_by_outcome(counts, QUBIT_0_FIRST, "the setting")
    if items is None:
        return qubits == 1 and np.ndim(counts) == 1 and bool(np.isin(counts, (0, 1, 2)).all())
    labels = [letters(label_text(key)) for key, _ in items if qubits == 1 or not is_integer(key)]
    return len(labels) == len(items) and all(set(label) <= set("01GE") or is_leakage(label) for label in labels)


def fingerprint(layout: Layout) -> str:
    """A key that is equal for layouts of equal effects."""
    digest = hashlib.sha256()
    for factor in (factor for step in layout.effects.before for factor in step):
        digest.update((factor.data if sparse.issparse(factor) else factor).tobytes())
    if layout.normal is not None:
        digest.update(layout.normal.tobytes() + layout.eigenvalue_ranges.tobytes())
    for array in (*layout.effects.tables, *layout.effects.entries, layout.starts, layout.poisson):
        digest.update(np.asarray(array, float).tobytes() + b"|")
    return digest.hexdigest()[:32]


class Settings:
    """Turns settings into layouts, for one system and one readout error, and remembers the recent ones.

    A setting is a Pauli basis or effects (K, d, d), or for a channel a pair (preparation, one of those).
    """

    def __init__(self, basis: Basis, readout: Any) -> None:
        self.basis = basis
        self._qubits = basis.qubits
        self._system = basis if basis.is_oscillator else basis_for(basis.dim)
        self.readout: list[list[float]] | None = None
        self._known: dict[Any, tuple[str, Layout]] = {}
        if readout is not None:
            if self._qubits is None:
                raise ValueError(f"readout describes qubits, but this is a {basis}")
            self._confusion = reduce(np.kron, confusion_matrices(readout, self._qubits))
            self.readout = error_pairs(readout, self._qubits).tolist()
            self._declared = declared_readout(readout, None, self._qubits)

    def layout(self, setting: Any) -> tuple[str, Layout]:
        """The key under which equal settings merge, and the layout."""
        memo: Any = None
        if _is_label(setting):
            memo = setting if isinstance(setting, str) else tuple(setting)
        elif isinstance(setting, np.ndarray) and setting.dtype.kind in "fc":
            memo = (setting.shape, setting.dtype.str, hashlib.sha256(setting.tobytes()).digest())
        if memo in self._known:
            return self._known[memo]
        layout = self.stacked([setting])
        found = layout.settings[0] if _is_label(setting) else fingerprint(layout), layout
        if memo is not None:
            self._remember(memo, found)
        return found

    def _remember(self, memo: Any, found: tuple[str, Layout]) -> None:
        # Labels come from a finite set, but every array may be new, so few of those are kept.
        if len(self._known) >= (_REMEMBERED if isinstance(memo[0], str) else 256):
            self._known.clear()
        self._known[memo] = found

    def record(self, setting: Any, counts: Any) -> tuple[str, Record]:
        """The key and the record of one setting's counts."""
        key, layout = self.layout(setting)
        outcomes = layout.outcomes
        if (
            outcomes[0] == "0"
            and len(outcomes) == self.basis.dim
            and self._qubits
            and (items := labelled_items(counts))
        ):
            first = items[0][0]  # the outcomes of effects may be named by their number, or by their bits
            if isinstance(first, str) and len(first.replace(" ", "")) == self._qubits:
                outcomes = outcome_labels(self._qubits)
        try:
            values = outcome_counts(counts, outcomes, layout.settings[0])
        except ValueError:
            if not self._qubits or len(outcomes) != self.basis.dim or not _are_levels(counts, self._qubits):
                raise
            found = tallied(["Z" * self._qubits], [counts], layout.settings, QUBIT_0_FIRST)
            return key, checked_record(layout, found.counts[0]).noting(*[_LEAKAGE for _ in found.notes])
        is_whole = all(map(float.is_integer, values.tolist()))  # then nothing is left to check
        return key, Record(layout, values) if is_whole else checked_record(layout, values)

    def stacked(self, settings: Sequence[Any]) -> Layout:
        """One layout for all these settings. Those with fewer outcomes are padded with impossible ones."""
        if all(map(_is_label, settings)):
            memo = ("stack", *(setting if isinstance(setting, str) else tuple(setting) for setting in settings))
            if memo in self._known:
                return self._known[memo][1]
            layout = pauli_layout(self._parsed(settings), self.readout)
            if layout.effects.basis is not self.basis:
                raise ValueError(f"setting {settings[0]!r} is for a {layout.effects.basis}, but this is a {self.basis}")
            if len(settings) > 1:
                self._remember(memo, ("", layout))
            return layout
        preparations, measurements = zip(*map(self._split, settings), strict=True)
        povms = [self._effects(measurement) for measurement in measurements]
        dim = self.basis.dim
        padded = np.zeros((len(povms), max(map(len, povms)), dim, dim), complex)
        for index, povm in enumerate(povms):
            padded[index, : len(povm)] = povm
        rows = self._system.coordinates(padded.reshape(-1, dim, dim)).T.reshape(len(povms), -1, dim**2)
        return self.trusted(rows, np.array(preparations) if self.basis.is_channel else None)

    def _parsed(self, labels: Sequence[Any]) -> list[PauliSetting]:
        """Every qubit is read, so an I can only be a pulse that is left out."""
        bases = [label if isinstance(label, str) else label[1] for label in labels]
        are_idle = all(set(basis.upper()) <= set("I, ") for basis in bases)
        bits = 1 if self.basis.is_channel else 2
        settings = parse_settings(labels, bits=lambda: bits, what="pulse" if are_idle else "basis")
        if any(IDLE in setting.axes for setting in settings):
            raise ValueError(
                "a basis must read every qubit here, and I is taken for no pulse only beside pulses such as X90; "
                f"got {labels[0]!r:.40}"
            )
        return settings

    def trusted(self, rows: Floats, preparations: Complexes | None) -> Layout:
        """The layout of effects that are known to be valid, from their coordinates (S, K, d²)."""
        if self.readout is None:
            return layout_of_rows(rows, preparations)
        return replace(layout_of_rows(self._confusion @ rows, preparations), declared=self._declared)

    def _split(self, setting: Any) -> tuple[Complexes | None, Any]:
        if not self.basis.is_channel:
            return None, setting
        if not isinstance(setting, tuple | list) or len(setting) != 2:
            raise ValueError(f"a channel's setting must be a pair (preparation, measurement), got {setting!r:.60}")
        return as_state(setting[0], self.basis.dim, "preparation"), setting[1]

    def _effects(self, measurement: Any) -> Complexes:
        if isinstance(measurement, str):
            axes = self._parsed([measurement])[0].axes
            if len(axes) != self._qubits:
                raise ValueError(f"basis {measurement!r:.40} has {len(axes)} letter(s), but this is a {self.basis}")
            return np.asarray(reduce(np.kron, PROJECTORS[np.array([[axis, axis ^ 1] for axis in axes])]))
        effects = checked_effects(measurement, 3)
        if effects.shape[-1] != self.basis.dim:
            raise ValueError(f"effects must have dimension {self.basis.dim}, got shape {effects.shape}")
        if self.readout is not None and len(effects) != self.basis.dim:
            raise ValueError(
                f"readout error mixes the {self.basis.dim} bit strings, but this setting has {len(effects)} outcomes; "
                "leave readout out, and put the error into the effects"
            )
        return effects
