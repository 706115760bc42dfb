"""A live `ExperimentData`, a saved one, or its bare records: what each tells of the run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from fasttomo._data.readout import Mitigator
from fasttomo._io.qiskit.saved import Saved, decoded, entry

PAULI_BASIS = "PauliMeasurementBasis"


@dataclass(frozen=True)
class QiskitBasis:
    """A basis of measurements or of preparations."""

    name: str  # of its class
    mitigator: Mitigator | None = None
    live: Any = None  # the object itself, which a file cannot give


@dataclass(frozen=True)
class Experiment:
    """What is known of an experiment, beyond its circuits' records."""

    measured: QiskitBasis | None = None
    prepared: QiskitBasis | None = None
    components: Sequence["Experiment"] = ()


class Fit(NamedTuple):
    """A matrix that Qiskit's analysis found."""

    matrix: Any
    qubits: list[Any]  # of its experiment, on the device


@dataclass(frozen=True)
class Run:
    """The results of an experiment."""

    records: Sequence[Any]
    experiment: Experiment = field(default_factory=Experiment)
    metadata: Any = None  # it names the qubits of each component
    fits: Sequence[Fit] = ()  # in the order of the components
    is_child: bool = False  # of a composite experiment, which keeps the bases to itself


def is_qiskit(value: Any) -> bool:
    """Whether this is an `ExperimentData`, or parsed JSON that holds one or its records."""
    return (
        _is_live(value)
        or "_result_data" in Saved.of(value).settings
        or (
            isinstance(value, list)
            and all(isinstance(record, Mapping) for record in value)
            and any(isinstance(record.get("counts"), Mapping) for record in value)
        )
    )


def open_run(value: Any) -> Run:
    """The run in what `is_qiskit` accepts."""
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
        Fit(getattr(value, "data", None), [getattr(qubit, "index", None) for qubit in _listed(qubits)])
        for value, qubits in zip(states["value"], states["components"], strict=True)
    ]


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else []


def _live_experiment(experiment: Any) -> Experiment:
    if hasattr(experiment, "component_experiment"):
        return Experiment(components=[_live_experiment(each) for each in experiment.component_experiment()])
    options = getattr(experiment.analysis, "options", None)
    bases = []
    for fitted, run in (("measurement_basis", "_meas_circ_basis"), ("preparation_basis", "_prep_circ_basis")):
        # The analysis may know the apparatus better than the circuits do, as when it is given a mitigator.
        basis = getattr(experiment, run, None)
        better = getattr(options, fitted, None)
        if better is not None and (basis is None or not _is_default(better)):
            basis = better
        bases.append(None if basis is None else QiskitBasis(type(basis).__name__, _mitigator_in(basis), basis))
    return Experiment(bases[0], bases[1])


def _mitigator_in(basis: Any) -> Mitigator | None:
    """Any other class than Pauli's own is read by its matrices, which include its mitigator."""
    return Mitigator.of(getattr(basis, "_mitigator", None)) if type(basis).__name__ == PAULI_BASIS else None


def _is_default(basis: Any) -> bool:
    """Whether an analysis would have this basis if it had been told nothing."""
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
    return Fit(matrix, [Saved.of(qubit).settings.get("index") for qubit in _listed(result.get("components"))])


def _saved_experiment(value: Any) -> Experiment:
    configuration = Saved.of(value).settings
    arguments = configuration.get("args")
    if isinstance(arguments, list) and arguments and isinstance(arguments[0], list):
        return Experiment(components=[_saved_experiment(each) for each in arguments[0]])
    measured, prepared = (entry(configuration, "kwargs", f"{role}_basis") for role in ("measurement", "preparation"))
    return Experiment(_saved_basis(measured), _saved_basis(prepared))


def _saved_basis(value: Any) -> QiskitBasis | None:
    if value is None:
        return None
    basis = Saved.of(value)
    name, settings = Saved.of(basis.settings.get("mitigator"))
    # The encoder loses a range, which is what a mitigator has when it was given no qubits.
    kept = {key: decoded(each) for key, each in settings.items() if Saved.of(each).name != "range"}
    return QiskitBasis(basis.name, Mitigator.of(Saved(name, kept)))
