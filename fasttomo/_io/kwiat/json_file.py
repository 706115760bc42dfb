"""Kwiat's JSON files, which list one coincidence count at a time."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from fasttomo._checks import Complexes, Floats, Indices, real_array, real_number, whole_number
from fasttomo._data.record import Record
from fasttomo._io.kwiat.model import Coincidences, crosstalk_matrix
from fasttomo._io.kwiat.syntax import name_warnings, unused_warnings, wants_accidentals, with_conf
from fasttomo._io.numerals import to_complex
from fasttomo._io.options import Options
from fasttomo._messages import counted, option
from fasttomo._operators.matrices import as_state

_OPTIONAL = ("crosstalk", "coincidence_window", "relative_efficiency")
_OPTIONAL_IN_ENTRY = ("integration_time", "relative_intensity", "detectors_used")


class _Entry(NamedTuple):
    label: str
    projectors: list[Complexes]
    counts: Floats  # the singles come first, and the coincidences of all qubits last
    time: float
    intensity: float | None
    detectors: list[int] | None


def is_kwiat(value: Any) -> bool:
    """Whether parsed JSON is one of Kwiat's files."""
    return isinstance(value, Mapping) and ("measurement_states" in value or "n_detectors_per_qubit" in value)


def json_record(content: Mapping[str, Any], options: Options) -> Record:
    """The record of a parsed JSON file."""
    options.allow("a Kwiat JSON file", "conf")
    conf = with_conf({}, options.conf)
    misplaced = sorted(conf.keys() & {"crosstalk", "efficiency", "window", "intensity"})
    if misplaced:
        raise ValueError(
            "the option " + option("conf") + f" sets the {misplaced[0]}, but with a Kwiat JSON file "
            "that must be set in the JSON file itself"
        )
    qubits = whole_number(content.get("n_qubits"), "n_qubits", 1, 8)
    detectors_per_qubit = whole_number(content.get("n_detectors_per_qubit"), "n_detectors_per_qubit", 1, 2)
    has_both_ports = detectors_per_qubit == 2
    entries = _entries(content, qubits)
    crosstalk = crosstalk_matrix(content.get("crosstalk", 1), qubits)
    projectors = np.array([entry.projectors for entry in entries])
    reflected = np.zeros((len(entries), qubits), bool)
    if has_both_ports and not np.array_equal(crosstalk, np.eye(len(crosstalk))):
        detectors = _detectors(entries, "crosstalk")
        reflected = detectors != detectors.min(axis=0)  # of a qubit's two detectors, the lower number transmits
    counts = np.array([entry.counts for entry in entries])
    window = content.get("coincidence_window", 0) if wants_accidentals(conf) else 0
    efficiency = content.get("relative_efficiency", 1) if has_both_ports else 1
    record = Coincidences(
        transmitted=np.where(reflected[..., None, None], np.eye(2) - projectors, projectors),
        setting=np.arange(len(entries)),
        port=reflected @ (1 << np.arange(qubits)[::-1]),
        counts=counts[:, -1].copy(),
        singles=counts[:, :qubits],
        time=np.array([entry.time for entry in entries]),
        window=_by_detectors(window, "coincidence_window", entries),
        intensity=_intensities(entries),
        efficiency=_by_detectors(efficiency, "relative_efficiency", entries),
        labels=[entry.label for entry in entries],
    ).record(crosstalk)
    in_entries = dict.fromkeys(key for entry in content["data"] for key in entry)
    return record.noting(
        *unused_warnings(conf), *name_warnings(content, _OPTIONAL), *name_warnings(in_entries, _OPTIONAL_IN_ENTRY)
    )


def _entries(content: Mapping[str, Any], qubits: int) -> list[_Entry]:
    named = content.get("measurement_states")
    data = content.get("data")
    if not isinstance(named, Mapping):
        raise ValueError(f'measurement_states must name kets, as in {{"H": [1, 0]}}, got {named!r:.60}')
    if not isinstance(data, list) or not data:
        raise ValueError(f"data must be a list of measurements, got {data!r:.60}")
    states = {name: _state(value, f"measurement_states[{name!r:.20}]") for name, value in named.items()}
    return [_entry(entry, states, qubits, f"data[{index}]") for index, entry in enumerate(data)]


def _state(value: Any, name: str) -> Complexes:
    try:
        amplitudes = [to_complex(entry) if isinstance(entry, str) else complex(entry) for entry in value]
    except (TypeError, ValueError, OverflowError):
        amplitudes = []
    if not isinstance(value, list | tuple) or len(amplitudes) != 2 or None in amplitudes:
        raise ValueError(f'{name} must be a ket such as [1, "1j"], got {value!r:.60}')
    return as_state(amplitudes, 2, name)


def _entry(entry: Any, states: dict[str, Complexes], qubits: int, where: str) -> _Entry:
    if not isinstance(entry, Mapping):
        raise ValueError(f"{where} must be an object with a basis and counts, got {entry!r:.60}")
    names = entry.get("basis")
    detectors = entry.get("detectors_used")
    intensity = entry.get("relative_intensity")
    if not _is_list(names, qubits) or not all(isinstance(name, str) and name in states for name in names):
        known = ", ".join(map(str, states))
        raise ValueError(f"{where}: basis must list {qubits} of {known:.60}, got {names!r:.60}")
    counts = real_array(entry.get("counts"), f"{where}: counts")
    if counts.shape == (1,):  # the singles may be left out; then accidentals cannot be computed
        counts = np.r_[np.full(2**qubits - 2, np.nan), counts]
    if counts.shape != (2**qubits - 1,):
        raise ValueError(
            f"{where}: counts must hold {counted(2**qubits - 1, 'number')}, the singles and then the coincidences, "
            f"got {counts.tolist()!r:.60}"
        )
    if detectors is not None:
        if not _is_list(detectors, qubits):
            raise ValueError(f"{where}: detectors_used must list {counted(qubits, 'detector')}, got {detectors!r:.60}")
        detectors = [whole_number(detector, f"{where}: a detector", 0, 2 * qubits - 1) for detector in detectors]
    return _Entry(
        "".join(names),
        [states[name] for name in names],
        counts,
        real_number(entry.get("integration_time", 1), f"{where}: integration_time"),
        None if intensity is None else real_number(intensity, f"{where}: relative_intensity"),
        detectors,
    )


def _is_list(value: Any, length: int) -> TypeGuard[list[Any]]:
    return isinstance(value, list) and len(value) == length


def _intensities(entries: list[_Entry]) -> Floats:
    missing = [entry.intensity is None for entry in entries]
    if any(missing) and not all(missing):
        raise ValueError(
            f"data[{missing.index(True)}] has no relative_intensity; give one for all measurements or none"
        )
    return np.array([1.0 if entry.intensity is None else entry.intensity for entry in entries])


def _detectors(entries: list[_Entry], needed_by: str) -> Indices:
    for index, entry in enumerate(entries):
        if entry.detectors is None:
            raise ValueError(f"data[{index}] has no detectors_used, which {needed_by} needs")
    return np.array([entry.detectors for entry in entries])


def _by_detectors(value: Any, name: str, entries: list[_Entry]) -> Floats:
    """One value for each entry, from a single value or from an array that is indexed by each qubit's detector."""
    array = real_array(value, name)
    if array.size and (array == array.flat[0]).all():
        return np.full(len(entries), array.flat[0])
    detectors = _detectors(entries, name)
    qubits = detectors.shape[1]
    if array.ndim != qubits or (detectors.max(axis=0) >= array.shape).any():
        raise ValueError(f"{name} must be one number, or have shape {(2 * qubits,) * qubits}, got {array.shape}")
    return np.asarray(array[tuple(detectors.T)])
