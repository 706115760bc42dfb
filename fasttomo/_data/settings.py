"""Single settings, as an online run or a simulated apparatus meets them."""

import hashlib
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from fasttomo._checks import Complexes, labelled_items
from fasttomo._data.bits import outcome_labels
from fasttomo._data.pauli import PauliSetting, outcome_counts, pauli_layout
from fasttomo._data.povm import checked_effects, povm_layout
from fasttomo._data.readout import confusion_matrices, error_pairs
from fasttomo._data.record import Layout, Record, checked_record
from fasttomo._operators.basis import Basis, count_qubits
from fasttomo._operators.labels import BASIS_LETTERS, PROJECTORS, parse_letters
from fasttomo._operators.matrices import as_state

_REMEMBERED = 4096


def _is_label(setting: Any) -> bool:
    return isinstance(setting, str) or (
        isinstance(setting, tuple | list) and len(setting) == 2 and all(isinstance(part, str) for part in setting)
    )


def fingerprint(layout: Layout) -> str:
    """A key that is equal for layouts of equal effects."""
    mix, digest = layout.effects.mix, hashlib.sha256()
    for array in (*layout.effects.tables, mix.data, mix.indices, mix.indptr, layout.starts, layout.poisson):
        digest.update(np.asarray(array, float).tobytes() + b"|")
    return digest.hexdigest()[:32]


class Settings:
    """Turns settings into layouts, for one system and one readout error, and remembers the recent ones.

    A setting is a Pauli basis or effects (K, d, d), or for a channel a pair (preparation, one of those).
    """

    def __init__(self, basis: Basis, readout: Any) -> None:
        self.basis = basis
        self._qubits = count_qubits(basis.dim)
        self.readout: list[list[float]] | None = None
        self._known: dict[Any, tuple[str, Layout]] = {}
        if readout is not None:
            if self._qubits is None:
                raise ValueError(f"readout describes qubits, but this is a {basis}")
            self._confusion = reduce(np.kron, confusion_matrices(readout, self._qubits))
            self.readout = error_pairs(readout, self._qubits).tolist()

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
        values = outcome_counts(counts, outcomes, layout.settings[0])
        is_whole = all(map(float.is_integer, values.tolist()))  # then nothing is left to check
        return key, Record(layout, values) if is_whole else checked_record(layout, values)

    def stacked(self, settings: Sequence[Any]) -> Layout:
        """One layout for all these settings. Those with fewer outcomes are padded with impossible ones."""
        if all(map(_is_label, settings)):
            memo = ("stack", *(setting if isinstance(setting, str) else tuple(setting) for setting in settings))
            if memo in self._known:
                return self._known[memo][1]
            layout = pauli_layout([PauliSetting.parse(setting) for setting in settings], self.readout)
            if layout.effects.basis is not self.basis:
                raise ValueError(f"setting {settings[0]!r} is for a {layout.effects.basis}, but this is a {self.basis}")
            if len(settings) > 1:
                self._remember(memo, ("", layout))
            return layout
        preparations, measurements = zip(*map(self._split, settings), strict=True)
        povms = [self._effects(measurement) for measurement in measurements]
        padded = np.zeros((len(povms), max(map(len, povms)), self.basis.dim, self.basis.dim), complex)
        for slot, povm in zip(padded, povms, strict=True):
            slot[: len(povm)] = povm
        return self.trusted(padded, np.array(preparations) if self.basis.is_channel else None)

    def trusted(self, effects: Complexes, preparations: Complexes | None) -> Layout:
        """The layout of effects (S, K, d, d) that are known to be valid."""
        if self.readout is not None:
            effects = np.einsum("ij,sjab->siab", self._confusion, effects)
        return povm_layout(effects, preparations)

    def _split(self, setting: Any) -> tuple[Complexes | None, Any]:
        if not self.basis.is_channel:
            return None, setting
        if not isinstance(setting, tuple | list) or len(setting) != 2:
            raise ValueError(f"a channel's setting must be a pair (preparation, measurement), got {setting!r:.60}")
        return as_state(setting[0], self.basis.dim, "preparation"), setting[1]

    def _effects(self, measurement: Any) -> Complexes:
        if isinstance(measurement, str):
            axes = parse_letters(measurement, BASIS_LETTERS, "basis")
            if len(axes) != self._qubits:
                raise ValueError(f"basis {measurement!r:.40} has {len(axes)} letter(s), but this is a {self.basis}")
            return np.asarray(reduce(np.kron, PROJECTORS.reshape(3, 2, 2, 2)[list(axes)]))
        effects = checked_effects(measurement, 3)
        if effects.shape[-1] != self.basis.dim:
            raise ValueError(f"effects must have dimension {self.basis.dim}, got shape {effects.shape}")
        if self.readout is not None and len(effects) != self.basis.dim:
            raise ValueError(
                f"readout error mixes the {self.basis.dim} bit strings, but this setting has {len(effects)} outcomes; "
                "leave readout out, and put the error into the effects"
            )
        return effects
