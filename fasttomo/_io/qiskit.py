"""The records of Qiskit Experiments' state and process tomography. Reading them needs no Qiskit."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from fasttomo._checks import whole_number
from fasttomo._data.pauli import basis_record
from fasttomo._data.record import Record, checked_count
from fasttomo._io.options import Options

_AXES = "ZXY"
_PREPARATIONS = {"pauli": "01+R", "pauli6": "01+-RL"}
_PREPARATION_BASES = {"PauliPreparationBasis": "pauli", "Pauli6PreparationBasis": "pauli6"}
_LAST_CLBIT = 9999

_Run = tuple[str, Mapping[str, Any], Any]
"""Where a record is, its metadata and its counts."""


def is_qiskit(value: Any) -> bool:
    """Whether this is an `ExperimentData`, or parsed JSON that holds Qiskit's records."""
    return _is_experiment_data(value) or (
        isinstance(value, list)
        and all(isinstance(entry, Mapping) for entry in value)
        and any(isinstance(entry.get("counts"), Mapping) for entry in value)
    )


def qiskit_record(value: Any, options: Options) -> Record:
    """The record of the one tomography in what `is_qiskit` accepts."""
    return (experiment_record if _is_experiment_data(value) else records_record)(value, options)


def qiskit_parts(value: Any, options: Options) -> dict[Any, Record]:
    """The record of each tomography in it."""
    return {0: qiskit_record(value, options)}


def _is_experiment_data(value: Any) -> bool:
    """Whether this is an `ExperimentData`. Qiskit is not imported to find out."""
    return any(kind.__name__ == "ExperimentData" for kind in type(value).__mro__)


def experiment_record(data: Any, options: Options) -> Record:
    """The record of a live `ExperimentData`, whose experiment, if it still has one, knows the bases."""
    data.block_for_results()
    for experiment in _components(data.experiment):
        measured, prepared = (getattr(experiment, f"_{role}_circ_basis", None) for role in ("meas", "prep"))
        for basis, known in ((measured, ["PauliMeasurementBasis"]), (prepared, _PREPARATION_BASES)):
            if basis is not None and type(basis).__name__ not in known:
                raise ValueError(
                    f"expected a {' or '.join(known)}, got a {type(basis).__name__}; use Data.from_effects"
                )
        if prepared is not None:
            used = _PREPARATION_BASES[type(prepared).__name__]
            if options.preparation_basis not in (None, used):
                raise ValueError(
                    f"preparation_basis is {options.preparation_basis!r}, but the experiment used {used!r}"
                )
            options = replace(options, preparation_basis=used)
    return records_record(data.data(), options)


def _components(experiment: Any) -> list[Any]:
    if not hasattr(experiment, "component_experiment"):
        return [experiment]
    return [part for component in experiment.component_experiment() for part in _components(component)]


def records_record(records: Sequence[Mapping[str, Any]], options: Options) -> Record:
    """The record of the list that `ExperimentData.data()` returns."""
    runs, notes = _tomography_runs(records)
    is_process = "p_idx" in runs[0][1]
    options.allow(
        f"Qiskit's records of a {'process' if is_process else 'state'}, whose order of qubits is known",
        *("readout", "readout_matrix", "select", *["preparation_basis"] * is_process),
    )
    selected = _selection(options.select)
    states = _PREPARATIONS[options.preparation_basis or _likely_preparations(runs)]
    pairs = []
    for where, metadata, counts in runs:
        basis = _letters(metadata["m_idx"], _AXES, f"{where}: m_idx")
        clbits = _indices(metadata.get("clbits", list(range(len(basis)))), f"{where}: clbits", _LAST_CLBIT)
        if len(set(clbits)) != len(clbits) or len(clbits) != len(basis):
            raise ValueError(f"{where}: clbits must list {len(basis)} different bits, one for each m_idx, got {clbits}")
        if clash := selected.keys() & set(clbits):
            raise ValueError(
                f"the option select names bit {min(clash)}, which holds an outcome of the tomography itself"
            )
        setting = (_letters(metadata["p_idx"], states, f"{where}: p_idx"), basis) if "p_idx" in metadata else basis
        pairs.append((setting, _marginal(counts, clbits, selected, where)))
    record = basis_record(pairs, options.readout, options.readout_matrix, reverse=False)
    if selected and not record.counts.any():
        raise ValueError(f"no shot has the bits that the option select asks for, {options.select!r}")
    if runs[0][1].get("cond_clbits") and not selected:
        notes.append("The experiment's conditional bits were summed over. To condition on them, use the option select.")
    if selected and is_process:
        notes.append(
            "A channel must preserve the trace, which holds only if the selected bits do not depend on the input."
        )
    return record.noting(*notes)


def _tomography_runs(records: Sequence[Mapping[str, Any]]) -> tuple[list[_Run], list[str]]:
    """The records of the one tomography, which may be in a batch with its readout calibration, and any warning."""
    runs: list[_Run] = []
    owners, notes = set(), []
    for index, record in enumerate(records):
        where, metadata, owner = f"record {index}", record.get("metadata"), ""
        while isinstance(metadata, Mapping) and "composite_metadata" in metadata:
            inner = metadata["composite_metadata"]
            if "composite_clbits" in metadata or not isinstance(inner, list) or len(inner) != 1:
                raise ValueError(f"{where} is from a parallel experiment; read one of its child_data() at a time")
            owner, metadata = owner + str(metadata.get("composite_index")), inner[0]
        if isinstance(metadata, Mapping) and "m_idx" in metadata:
            owners.add(owner)
            runs.append((where, metadata, record.get("counts")))
        elif isinstance(metadata, Mapping) and "state_label" in metadata:
            notes = ["The readout calibration among the records was not used. Give its result as the option readout."]
        else:
            raise ValueError(f"{where} must have metadata with m_idx, as tomography has, got {metadata!r:.60}")
    if len(owners) != 1:
        raise ValueError(
            f"expected the records of one tomography, got {len(owners)}; of a batch, read each child_data()"
        )
    return runs, notes


def _likely_preparations(runs: Sequence[_Run]) -> str:
    """The first four of the six states do not determine a channel, so indices up to 3 mean the four-state basis."""
    indices = (_indices(metadata["p_idx"], f"{where}: p_idx", 5) for where, metadata, _ in runs if "p_idx" in metadata)
    return "pauli6" if max(map(max, indices), default=0) > 3 else "pauli"


def _indices(value: Any, name: str, most: int) -> list[int]:
    if not isinstance(value, list | tuple) or not value:
        raise ValueError(f"{name} must be a list with one number for each qubit, got {value!r:.40}")
    return [whole_number(index, f"{name}, in each entry,", 0, most) for index in value]


def _letters(value: Any, letters: str, name: str) -> str:
    return "".join(letters[index] for index in _indices(value, name, len(letters) - 1))


def _selection(select: Any) -> dict[int, int]:
    """The wanted value of each selected classical bit."""
    if select is None:
        return {}
    pairs = list(select.items()) if isinstance(select, Mapping) else []
    if isinstance(select, str) and re.fullmatch(r"\d{1,4}=[01](,\d{1,4}=[01])*", select.replace(" ", "")):
        pairs = [(int(bit), int(value)) for bit, value in re.findall(r"(\d+)=(\d)", select.replace(" ", ""))]
    if not pairs or len(dict(pairs)) < len(pairs):
        raise ValueError(f"select must give classical bits a value each, as in '2=1,3=0', got {select!r:.40}")
    return {
        whole_number(bit, "a bit in select", 0, _LAST_CLBIT): whole_number(value, "a value in select", 0, 1)
        for bit, value in pairs
    }


def _marginal(counts: Any, clbits: list[int], selected: dict[int, int], where: str) -> dict[str, float]:
    """The counts of `clbits`, first bit first, over the shots that match `selected`."""
    if not isinstance(counts, Mapping):
        raise ValueError(f"{where} must have counts by outcome, got {counts!r:.60}")
    result: dict[str, float] = {}
    needed = 1 + max([*clbits, *selected])
    for key, count in counts.items():
        digits = key.replace(" ", "") if isinstance(key, str) else ""
        if not re.fullmatch(rf"0x[0-9a-fA-F]+|[01]{{{needed},}}", digits):
            asked = ", counting those in the option select" if selected else ""
            raise ValueError(f"{where}: an outcome must be a string of at least {needed} bits{asked}, got {key!r:.40}")
        bits = int(digits, 16 if "x" in digits else 2)
        number = checked_count(count, f"outcome {key} of {where}")
        if all(bits >> bit & 1 == value for bit, value in selected.items()):
            outcome = "".join(str(bits >> bit & 1) for bit in clbits)
            result[outcome] = result.get(outcome, 0) + number
    return result
