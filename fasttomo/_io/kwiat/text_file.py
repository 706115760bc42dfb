"""Kwiat's `tomo_input` matrix: in a text file of assignments, or as bare columns (without a header)."""

import csv
import itertools
import re
from dataclasses import replace
from typing import Any

import numpy as np

from fasttomo._checks import Complexes, Floats, complex_array, real_array
from fasttomo._data.outcomes import outcome_bits
from fasttomo._data.record import Record
from fasttomo._io.kwiat.model import Coincidences, crosstalk_matrix
from fasttomo._io.kwiat.syntax import (
    assignments,
    has_placeholder_window,
    unit_last,
    unused_warnings,
    wants_accidentals,
    with_conf,
)
from fasttomo._io.numerals import to_complex
from fasttomo._io.options import Options
from fasttomo._messages import counted, option

_SHAPES = {1 + detectors * n + detectors**n + 2 * n: (n, detectors) for n in range(1, 9) for detectors in (1, 2)}
"""For each number of columns, the number of qubits and of detectors per qubit. The number of columns fixes both."""

_COLUMNS = "time, singles, coincidences and a ket for each qubit"
_MAX_AMPLITUDE = 1.001  # allows for rounding
_NORM_ROUNDING = 0.03  # the tolerance on a squared norm, so that (0.7, 0.7) counts as a ket
_SAMPLE = 20_000  # how many characters are examined to detect Kwiat's columns


def is_assignments(text: str) -> bool:
    """Whether the text assigns Kwiat's data or configuration."""
    return bool(re.search(r"(?mi)^[ \t]*(tomo_input\s*=|conf\s*\[|conf\.\w+\s*=)", text))


def assignments_record(text: str, options: Options) -> Record:
    """The record of a text file, with or without its configuration."""
    values = assignments(text)
    if "tomoinput" not in values:
        raise ValueError(
            "the file holds Kwiat's configuration but no tomo_input; read the data file, "
            "and give this file as the option " + option("conf")
        )
    options.allow("a Kwiat text file", "conf")
    return _record(with_conf(values, options.conf))


def is_bare(text: str) -> bool:
    """Whether most rows of numbers have one of Kwiat's widths and end in kets. The other rows may be damaged."""
    try:
        rows = [cells for _, cells in _split(text[:_SAMPLE])]
    except ValueError:
        return False
    numbers = [[_number(cell) for cell in cells] for cells in rows]
    data = [row for row in numbers if _is_data(row)]
    kets = [found for found in map(_last_kets, data) if found]
    is_constant = len(kets) > 2 and len(set(kets)) == 1  # then they are flags: in tomography the kets change
    return bool(kets) and 2 * len(kets) >= len(data) and not is_constant


def _last_kets(row: list[complex | None]) -> tuple[complex, ...]:
    """The amplitudes at the end of a row, or () if they are not kets. A ket has norm 1, or is written like (1, -i)."""
    qubits, _ = _SHAPES.get(len(row), (0, 0))
    amplitudes = tuple(value for value in row[len(row) - 2 * qubits :] if value is not None)
    if not qubits or len(amplitudes) < 2 * qubits:
        return ()
    with np.errstate(all="ignore"):
        weights = np.abs(amplitudes).reshape(qubits, 2) ** 2
    is_normalised = np.abs(weights.sum(axis=1) - 1) <= _NORM_ROUNDING
    is_balanced = np.isclose(weights, 1).all(axis=1) | np.isclose(weights, 0.25).all(axis=1)
    return amplitudes if (is_normalised | is_balanced).all() else ()


def bare_record(text: str, options: Options) -> Record:
    """The record of Kwiat's columns with no header."""
    options.allow("Kwiat's columns without a header", "conf")
    rows: list[list[complex]] = []
    for number, cells in itertools.dropwhile(_is_title, _split(text)):
        values = [value for value in map(_complex, cells) if value is not None]
        if len(values) < len(cells):
            raise ValueError(f"row {number}: expected only numbers ({_COLUMNS}), got {', '.join(cells)!r:.80}")
        qubits, _ = _SHAPES.get(len(values), (0, 0))
        # Nothing else tells these columns from any other table of numbers.
        if qubits and np.abs(values[-2 * qubits :]).max() > _MAX_AMPLITUDE:
            raise ValueError(
                f"row {number}: with no header the columns must be Kwiat's ({_COLUMNS}), but the last {2 * qubits} "
                f"are not amplitudes of at most 1: {', '.join(cells)!r:.80}"
            )
        rows.append(values)
    return _record(with_conf({"tomoinput": rows}, options.conf))


def _is_title(row: tuple[int, list[str]]) -> bool:
    _, cells = row
    return not _is_data(list(map(_complex, cells)))


def _split(text: str) -> list[tuple[int, list[str]]]:
    """The numbered rows that are neither empty nor comments. With any other delimiter, a comma is a decimal mark."""
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1)]
    lines = [(number, line) for number, line in lines if line.strip(",;\t ") and not line.startswith(("#", "%"))]
    middle = [line for _, line in lines[len(lines) // 2 :][:3]]  # below any title; three, in case one is damaged
    delimiter = next((mark for mark in ";\t,|" if any(line.count(mark) >= 4 for line in middle)), " ")

    def cells_of(line: str) -> list[str]:
        return next(csv.reader([line.rstrip(delimiter)], delimiter=delimiter, skipinitialspace=True))

    try:
        return [(number, cells_of(line)) for number, line in lines]
    except csv.Error as error:
        raise ValueError(f"the file is not a table: {error}") from None


def _complex(cell: str) -> complex | None:
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", cell.strip()):
        raise ValueError(
            f"the comma in {cell!r} may be a decimal mark or a thousands separator; write the number without it"
        )
    return _number(cell)


def _number(cell: str) -> complex | None:
    return to_complex(unit_last(cell.replace(",", ".")))


def _is_data(row: list[complex | None]) -> bool:
    """Whether the row is mostly numbers. Not all need be, so that a damaged row is not mistaken for a title."""
    return sum(value is not None for value in row) >= max(min(_SHAPES) - 1, len(row) / 2)


def _matrix(rows: Any) -> Complexes:
    if isinstance(rows, list) and all(isinstance(row, list) for row in rows):
        for number, row in enumerate(rows, 1):
            if len(row) != len(rows[0]):
                raise ValueError(f"measurement {number} has {len(row)} columns, but the first has {len(rows[0])}")
    matrix = complex_array(rows, "tomo_input")
    if matrix.ndim != 2 or matrix.shape[1] not in _SHAPES:
        raise ValueError(
            f"Kwiat's rows hold {_COLUMNS}, which is 5, 8, 11, … columns with one detector per qubit and "
            f"7, 13, 21, … with two, got shape {matrix.shape}; any other table needs a header"
        )
    return matrix


def _record(values: dict[str, Any]) -> Record:
    matrix = _matrix(values["tomoinput"])
    qubits, detectors = _SHAPES[matrix.shape[1]]
    for name, found in (("NQubits", qubits), ("NDetectors", detectors)):
        if values.get(name.lower(), found) != found:
            raise ValueError(
                f"conf['{name}'] is {values[name.lower()]!r:.20}, but rows of {matrix.shape[1]} columns mean "
                f"{counted(qubits, 'qubit')} with {counted(detectors, 'detector')} each"
            )
    measured = matrix[:, : -2 * qubits]
    kets = matrix[:, -2 * qubits :].reshape(-1, qubits, 2)
    sizes = np.abs(kets).max(axis=2, keepdims=True)
    for wrong, problem in (
        (measured.imag != 0, "a complex time or count"),
        (sizes[..., 0] < 1e-100, "a ket that is zero"),
    ):
        if wrong.any():
            raise ValueError(f"measurement {wrong.any(axis=1).argmax() + 1} has {problem}; expected {_COLUMNS}")
    kets = kets / sizes
    kets /= np.linalg.norm(kets, axis=2, keepdims=True)
    ports = detectors**qubits
    setting, port = np.divmod(np.arange(len(matrix) * ports), ports)
    bits = outcome_bits(qubits)[port]
    port_names = [""]
    if ports > 1:
        port_names = [" " + "".join("TR"[bit] for bit in row) for row in bits[:ports]]
    singles, singles_notes = _singles(measured.real[:, 1:-ports], qubits)
    window = values.get("window") if wants_accidentals(values) else None
    efficiency = values.get("efficiency", 1) if ports > 1 else 1
    coincidences = Coincidences(
        transmitted=np.einsum("sqi,sqj->sqij", kets, kets.conj()),
        setting=setting,
        port=port,
        counts=measured.real[:, -ports:].flatten(),
        singles=singles[setting[:, None], bits, np.arange(qubits)],
        time=measured.real[setting, 0],
        window=_per_port(0 if window is None else window, "conf['Window']", ports)[port],
        intensity=_relative(values.get("intensity", 1), "intensity", len(matrix))[setting],
        efficiency=_relative(efficiency, "conf['Efficiency']", ports)[port],
        labels=[f"row {row}{name}" for row in range(1, len(matrix) + 1) for name in port_names],
    )
    notes = unused_warnings(values)
    if has_placeholder_window(values):
        if coincidences.accidentals_matter():
            notes.append(
                "The window of 1 ns is the placeholder in Kwiat's exports, so accidentals were not modelled. "
                "If the window really is 1 ns, they affect the result: add conf['DoAccidentalCorrection'] = 1. "
                "Otherwise, set it to 0."
            )
        coincidences = replace(coincidences, window=np.zeros(len(port)))
    record = coincidences.record(crosstalk_matrix(values.get("crosstalk", 1), qubits))
    if record.accidentals is not None:
        notes += singles_notes
    return record.noting(*notes)


def _singles(columns: Floats, qubits: int) -> tuple[Floats, list[str]]:
    """The singles by row, port and qubit, and any warning about their order.

    Kwiat's code expects the transmitted ports of all qubits first, but some real files are ordered qubit by qubit.
    The data show which: the two ports of a qubit add up to about the same total in every setting.
    """
    by_port = columns.reshape(len(columns), -1, qubits)
    by_qubit = columns.reshape(len(columns), qubits, -1).swapaxes(1, 2)
    with np.errstate(all="ignore"):
        port_scatter, qubit_scatter = (order.sum(axis=1).std(axis=0).sum() for order in (by_port, by_qubit))
    if len(columns) >= 4 and qubit_scatter < port_scatter / 3:
        return by_qubit, [
            "The singles appear to be ordered qubit by qubit, so the accidentals were computed in that order. "
            "Kwiat's code would take the transmitted ports of all qubits first, and give other accidentals."
        ]
    return by_port, []


def _real(value: Any, name: str) -> Floats:
    """Real numbers, which Kwiat's export may have written as complex ones."""
    array = complex_array(value, name).ravel()
    return real_array(array if array.imag.any() else array.real, name)


def _relative(value: Any, name: str, length: int) -> Floats:
    """Relative factors. A single number, such as the placeholder 0 or -1, means that all are equal."""
    array = _real(value, name)
    if len(array) not in (1, length):
        raise ValueError(f"{name} must hold {length} numbers, got {len(array)}")
    return array if len(array) > 1 else np.ones(length)


def _per_port(value: Any, name: str, ports: int) -> Floats:
    array = _real(value, name)
    if len(set(array.tolist())) == 1:
        return np.full(ports, array[0])
    if len(array) != ports:
        raise ValueError(f"{name} must hold one number, or one for each of {ports} coincidences, got {len(array)}")
    return array
