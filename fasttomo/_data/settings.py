"""Single settings, as an online run or a simulated apparatus receives them."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from fasttomo._checks import Complexes, Floats, labelled_items, real_array
from fasttomo._data.counts import tallied
from fasttomo._data.forms import counts_by_outcome, is_integer
from fasttomo._data.labels import IDLE, QUBIT_0_FIRST, label_text, letters
from fasttomo._data.outcomes import is_leakage, outcome_labels
from fasttomo._data.pauli import PauliSetting, parse_settings, pauli_layout
from fasttomo._data.povm import checked_effects, layout_of_rows
from fasttomo._data.readout import confusion_matrices, declared_readout, error_pairs
from fasttomo._data.record import MAX_COUNT, Layout, Record, checked_count, checked_record
from fasttomo._messages import counted, option
from fasttomo._operators.basis import Basis, basis_for
from fasttomo._operators.labels import PROJECTORS
from fasttomo._operators.matrices import as_state

_CACHED_LABELS = 4096  # the size of the cache of layouts when settings are labels, which come from a finite set
_CACHED_ARRAYS = 256  # its size when settings are arrays, each of which may be new
_LEAKAGE = "Outcomes that show leakage or loss were left out, so the result is conditional on no leakage or loss."


def _is_label(setting: Any) -> bool:
    if isinstance(setting, str):
        return True
    is_pair = isinstance(setting, tuple | list) and len(setting) == 2
    return is_pair and all(isinstance(part, str) for part in setting)


def _hashable(label: Any) -> str | tuple[str, ...]:
    return label if isinstance(label, str) else tuple(label)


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
        key = None
        if isinstance(outcome, str):
            key = outcome.replace(" ", "")
        elif is_integer(outcome) and outcomes[0] == "0":  # the outcomes are numbered, and are not strings of bits
            key = str(outcome)
        if key not in places:
            raise ValueError(
                f"an outcome of {setting} must be a string from {outcomes[0]!r} to {outcomes[-1]!r}, "
                f"got {outcome!r:.40}"
            )
        array[places[key]] += checked_count(count, f"outcome {outcome} of {setting}")
    return array


def _names_bit_strings(counts: Any, qubits: int) -> bool:
    """Whether counts are a dict whose first key has one character for each qubit."""
    items = labelled_items(counts)
    if not items:
        return False
    first = items[0][0]
    return isinstance(first, str) and len(first.replace(" ", "")) == qubits


def _are_levels(counts: Any, qubits: int) -> bool:
    """Whether counts name bits or levels. Other labels, such as 1 and −1, are ambiguous in one setting alone."""
    items = counts_by_outcome(counts, QUBIT_0_FIRST, "the setting")
    if items is None:
        return qubits == 1 and np.ndim(counts) == 1 and bool(np.isin(counts, (0, 1, 2)).all())
    if qubits > 1 and any(is_integer(key) for key, _ in items):
        return False
    labels = [letters(label_text(key)) for key, _ in items]
    return all(set(label) <= set("01GE") or is_leakage(label) for label in labels)


def fingerprint(layout: Layout) -> str:
    """A key that is equal for layouts of equal effects."""
    digest = hashlib.sha256()
    for step in layout.effects.before:
        for factor in step:
            values = factor.data if sparse.issparse(factor) else factor
            digest.update(values.tobytes())
    if layout.normal is not None:
        digest.update(layout.normal.tobytes() + layout.eigenvalue_ranges.tobytes())
    for array in (*layout.effects.tables, *layout.effects.entries, layout.starts, layout.poisson):
        digest.update(np.asarray(array, float).tobytes() + b"|")
    return digest.hexdigest()[:32]


class Settings:
    """Turns settings into layouts, for one system and one readout error, and caches the recent ones.

    A setting is a Pauli basis or effects (K, d, d), or for a channel a pair (preparation, one of those).
    """

    def __init__(self, basis: Basis, readout: Any) -> None:
        self.basis = basis
        self._qubits = basis.qubits
        self._system = basis if basis.is_oscillator else basis_for(basis.dim)
        self.readout: list[list[float]] | None = None
        self._cache: dict[Any, tuple[str, Layout]] = {}
        if readout is not None:
            if self._qubits is None:
                raise ValueError(option("readout") + f" describes qubits, but this is a {basis}")
            self._confusion = reduce(np.kron, confusion_matrices(readout, self._qubits))
            self.readout = error_pairs(readout, self._qubits).tolist()
            self._declared = declared_readout(readout, None, self._qubits)

    def layout(self, setting: Any) -> tuple[str, Layout]:
        """The key under which equal settings merge, and the layout."""
        cache_key: Any = None
        if _is_label(setting):
            cache_key = _hashable(setting)
        elif isinstance(setting, np.ndarray) and setting.dtype.kind in "fc":
            cache_key = (setting.shape, setting.dtype.str, hashlib.sha256(setting.tobytes()).digest())
        if cache_key in self._cache:
            return self._cache[cache_key]
        layout = self.stacked([setting])
        key = layout.settings[0] if _is_label(setting) else fingerprint(layout)
        if cache_key is not None:
            self._store(cache_key, key, layout)
        return key, layout

    def _store(self, cache_key: Any, key: str, layout: Layout) -> None:
        limit = _CACHED_LABELS if isinstance(cache_key[0], str) else _CACHED_ARRAYS
        if len(self._cache) >= limit:
            self._cache.clear()
        self._cache[cache_key] = (key, layout)

    def record(self, setting: Any, counts: Any) -> tuple[str, Record]:
        """The key and the record of one setting's counts."""
        key, layout = self.layout(setting)
        outcomes = layout.outcomes
        qubits = self._qubits if len(outcomes) == self.basis.dim else None  # if the outcomes can be bit strings
        if qubits and outcomes[0] == "0" and _names_bit_strings(counts, qubits):
            outcomes = outcome_labels(qubits)  # the outcomes of effects may be named by their number, or by their bits
        try:
            values = outcome_counts(counts, outcomes, layout.settings[0])
        except ValueError:
            if not qubits or not _are_levels(counts, qubits):
                raise
            found = tallied(["Z" * qubits], [counts], layout.settings, QUBIT_0_FIRST)
            record = checked_record(layout, found.counts[0])
            return key, record.noting(_LEAKAGE) if found.notes else record
        if all(map(float.is_integer, values.tolist())):  # then nothing is left to check
            return key, Record(layout, values)
        return key, checked_record(layout, values)

    def stacked(self, settings: Sequence[Any]) -> Layout:
        """One layout for all these settings. Those with fewer outcomes are padded with impossible ones."""
        if all(map(_is_label, settings)):
            cache_key = ("stack", *map(_hashable, settings))
            if cache_key in self._cache:
                return self._cache[cache_key][1]
            layout = pauli_layout(self._parsed(settings), self.readout)
            if layout.effects.basis is not self.basis:
                raise ValueError(f"setting {settings[0]!r} is for a {layout.effects.basis}, but this is a {self.basis}")
            if len(settings) > 1:
                self._store(cache_key, "", layout)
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
        """Parse the labels of settings. Every qubit is read here, so I can only mean no pulse."""
        bases = [label if isinstance(label, str) else label[1] for label in labels]
        are_idle = all(set(basis.upper()) <= set("I, ") for basis in bases)
        bits = 1 if self.basis.is_channel else 2
        settings = parse_settings(labels, bits=lambda: bits, what="pulse" if are_idle else "basis")
        if any(IDLE in setting.axes for setting in settings):
            raise ValueError(
                "a basis must read every qubit here, "
                f"got {labels[0]!r:.40}; I means no pulse only together with pulses such as X90"
            )
        return settings

    def trusted(self, rows: Floats, preparations: Complexes | None) -> Layout:
        """The layout of effects that are known to be valid, from their coordinates (S, K, d²)."""
        if self.readout is None:
            return layout_of_rows(rows, preparations, self.basis)
        return replace(layout_of_rows(self._confusion @ rows, preparations, self.basis), declared=self._declared)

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
                size = counted(len(axes), "letter")
                raise ValueError(f"basis {measurement!r:.40} has {size}, but this is a {self.basis}")
            kets = np.array([[axis, axis ^ 1] for axis in axes])  # each qubit's ket, and the orthogonal one
            return np.asarray(reduce(np.kron, PROJECTORS[kets]))
        effects = checked_effects(measurement, 3)
        if effects.shape[-1] != self.basis.dim:
            raise ValueError(f"effects must have dimension {self.basis.dim}, got shape {effects.shape}")
        if self.readout is not None and len(effects) != self.basis.dim:
            raise ValueError(
                f"readout error mixes the {self.basis.dim} bit strings, but this setting has "
                f"{counted(len(effects), 'outcome')}; put the error into the effects, and leave out "
                + option("readout")
            )
        return effects
