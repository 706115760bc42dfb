"""Open a live `ExperimentData`, a saved one or a list of its records, and describe each as a `Run`.

Saved ones are JSON from Qiskit's `ExperimentEncoder`. No class that the JSON names is imported or run.
"""

import base64
import io
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fasttomo._archive.arrays import reporting_damage
from fasttomo._data.readout import Mitigator

PAULI_BASIS = "PauliMeasurementBasis"
_MAX_ARRAY_BYTES = 4 << 20  # a state of eight qubits takes a quarter of this


@dataclass(frozen=True)
class QiskitBasis:
    """A basis of measurements or of preparations."""

    name: str  # the name of its class
    mitigator: Mitigator | None = None
    live: Any = None  # Qiskit's own object, or None if the run was read from a file


@dataclass(frozen=True)
class Experiment:
    """What is known of an experiment, beyond its circuits' records."""

    measured: QiskitBasis | None = None
    prepared: QiskitBasis | None = None
    components: Sequence["Experiment"] = ()


class Fit(NamedTuple):
    """A matrix that Qiskit's analysis found."""

    matrix: Any
    qubits: list[Any]  # the physical qubits of its experiment


@dataclass(frozen=True)
class Run:
    """The results of an experiment."""

    records: Sequence[Any]
    experiment: Experiment = field(default_factory=Experiment)
    metadata: Any = None  # it names the qubits of each component
    fits: Sequence[Fit] = ()  # in the order of the components
    is_child: bool = False  # the child of a composite experiment does not know its own bases


def is_qiskit(value: Any) -> bool:
    """Whether this is an `ExperimentData`, or parsed JSON that holds one or its records."""
    if _is_live(value) or "_result_data" in Saved.of(value).settings:
        return True
    are_records = isinstance(value, list) and all(isinstance(record, Mapping) for record in value)
    return are_records and any(isinstance(record.get("counts"), Mapping) for record in value)


def open_run(value: Any) -> Run:
    """The run in a value that `is_qiskit` accepts."""
    if _is_live(value):
        return _live_run(value)
    return Run(value) if isinstance(value, list) else _saved_run(Saved.of(value).settings)


def _is_live(value: Any) -> bool:
    """Whether this is an `ExperimentData`. Qiskit is not imported to find out."""
    return any(kind.__name__ == "ExperimentData" for kind in type(value).__mro__)


def _live_run(data: Any) -> Run:
    data.block_for_results()
    if data.experiment is not None:
        return Run(data.data(), _live_experiment(data.experiment), data.metadata, _live_fits(data))
    return Run(data.data(), Experiment(), data.metadata, _live_fits(data), bool(data.parent_id))


def _live_fits(data: Any) -> list[Fit]:
    try:
        results = data.analysis_results(dataframe=True)
    except KeyError:  # the decoder gives an empty table no columns
        return []
    states = results[results["name"] == "state"]
    return [
        Fit(getattr(value, "data", None), [getattr(qubit, "index", None) for qubit in _list_or_empty(qubits)])
        for value, qubits in zip(states["value"], states["components"], strict=True)
    ]


def _list_or_empty(value: Any) -> list[Any]:
    return value if isinstance(value, list) else []


def _live_experiment(experiment: Any) -> Experiment:
    if hasattr(experiment, "component_experiment"):
        return Experiment(components=[_live_experiment(each) for each in experiment.component_experiment()])
    options = getattr(experiment.analysis, "options", None)
    bases = []
    for in_analysis, in_circuits in (
        ("measurement_basis", "_meas_circ_basis"),
        ("preparation_basis", "_prep_circ_basis"),
    ):
        # The analysis may know the apparatus better than the circuits do, as when it is given a mitigator.
        basis = getattr(experiment, in_circuits, None)
        analysis_basis = getattr(options, in_analysis, None)
        if analysis_basis is not None and (basis is None or not _is_default(analysis_basis)):
            basis = analysis_basis
        bases.append(None if basis is None else QiskitBasis(type(basis).__name__, _mitigator_in(basis), basis))
    return Experiment(bases[0], bases[1])


def _mitigator_in(basis: Any) -> Mitigator | None:
    """The mitigator of a Pauli basis. Any other basis is read from its matrices, which include its mitigator."""
    return Mitigator.of(getattr(basis, "_mitigator", None)) if type(basis).__name__ == PAULI_BASIS else None


def _is_default(basis: Any) -> bool:
    """Whether this is the default basis of an analysis."""
    return type(basis).__name__ in (PAULI_BASIS, "PauliPreparationBasis") and not _mitigator_in(basis)


def _saved_run(settings: Mapping[str, Any]) -> Run:
    held = settings["_result_data"]
    records = held if isinstance(held, list) else Saved.of(held).settings.get("_container")
    if not isinstance(records, list):
        raise ValueError(f"the _result_data of a saved ExperimentData must hold a list of records, got {held!r:.60}")
    about = Saved.of(settings.get("_db_data")).settings
    results = Saved.of(settings.get("_analysis_results")).settings.get("data")
    fits = [
        _saved_fit(result)
        for result in (results.values() if isinstance(results, Mapping) else ())
        if entry(result, "name") == "state"
    ]
    experiment = settings.get("_experiment")
    is_child = experiment is None and bool(about.get("parent_id"))
    return Run(records, _saved_experiment(experiment), about.get("metadata"), fits, is_child)


def _saved_fit(result: Mapping[str, Any]) -> Fit:
    matrix = decoded(Saved.of(result.get("value")).settings.get("data"))
    return Fit(matrix, [Saved.of(qubit).settings.get("index") for qubit in _list_or_empty(result.get("components"))])


def _saved_experiment(value: Any) -> Experiment:
    configuration = Saved.of(value).settings
    arguments = configuration.get("args")
    if isinstance(arguments, list) and arguments and isinstance(arguments[0], list):
        return Experiment(components=[_saved_experiment(each) for each in arguments[0]])
    measured = entry(configuration, "kwargs", "measurement_basis")
    prepared = entry(configuration, "kwargs", "preparation_basis")
    return Experiment(_saved_basis(measured), _saved_basis(prepared))


def _saved_basis(value: Any) -> QiskitBasis | None:
    if value is None:
        return None
    basis = Saved.of(value)
    name, settings = Saved.of(basis.settings.get("mitigator"))
    # The encoder loses a range, which is what a mitigator has when it was given no qubits.
    kept = {key: decoded(each) for key, each in settings.items() if Saved.of(each).name != "range"}
    return QiskitBasis(basis.name, Mitigator.of(Saved(name, kept)))


class Saved(NamedTuple):
    """An object's class, and the settings that would rebuild it."""

    name: str
    settings: Mapping[str, Any]

    @classmethod
    def of(cls, value: Any) -> "Saved":
        """Unwrap an encoded object. Any other value gets no name, and no settings unless it is a dict."""
        names = []
        while entry(value, "__type__") in ("object", "qiskit.quantum_info"):  # an experiment wraps its configuration
            kind = entry(value, "__value__", "class")
            names.append(kind if isinstance(kind, str) else str(entry(kind, "__value__", "name")))
            value = entry(value, "__value__", "settings")
        return cls(names[0] if names else "", value if isinstance(value, Mapping) else {})


def entry(value: Any, *keys: str) -> Any:
    """The value under these keys in nested dicts, or None."""
    for key in keys:
        value = value.get(key) if isinstance(value, Mapping) else None
    return value


def decoded(value: Any) -> Any:
    """Decode an encoded array, or a list of them. Any other value is returned as it is."""
    return [_array(each) for each in value] if isinstance(value, list) else _array(value)


def _array(value: Any) -> Any:
    if entry(value, "__type__") != "ndarray":
        return value
    with reporting_damage("Qiskit export"):
        packed = value["__value__"]["__value__"]
        content = base64.b64decode(packed["encoded"])
        if packed["compressed"]:
            content = zlib.decompressobj().decompress(content, _MAX_ARRAY_BYTES)
        return np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)
