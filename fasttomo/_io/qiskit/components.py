"""Sort the records of a run by the experiment that each circuit belongs to. Composite ones may be nested."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from fasttomo._checks import whole_number
from fasttomo._data.forms import LAST_BIT
from fasttomo._data.record import checked_count
from fasttomo._io.qiskit.sources import Experiment, Run, entry
from fasttomo._messages import counted, option


class Circuit(NamedTuple):
    """The part of one record that belongs to one experiment."""

    where: str
    metadata: Any
    counts: Any
    clbits: list[int] | None = None  # where a parallel experiment put its classical bits
    qubits: Any = None  # where a parallel experiment put its qubits
    path: tuple[int, ...] = ()  # its index in each composite experiment, from the outermost
    parent_type: str = ""  # the class of the innermost composite experiment

    def placed(self, clbits: Sequence[int]) -> list[int]:
        """The positions, in the record's outcomes, of these classical bits of the experiment."""
        if self.clbits is None:
            return list(clbits)
        if max(clbits, default=-1) >= len(self.clbits):
            raise ValueError(
                f"{self.where}: the experiment has {counted(len(self.clbits), 'bit')}, so there is no bit {max(clbits)}"
            )
        return [self.clbits[bit] for bit in clbits]

    def marginal(self, clbits: Sequence[int], selected: Mapping[int, int]) -> dict[str, float]:
        """The counts of `clbits`, first bit first, over the shots that match `selected`."""
        where = self.where
        if not isinstance(self.counts, Mapping):
            raise ValueError(f"{where} must have counts by outcome, got {self.counts!r:.60}")
        clbits = self.placed(clbits)
        selected = dict(zip(self.placed([*selected]), selected.values(), strict=True))
        result: dict[str, float] = {}
        needed = 1 + max([*clbits, *selected])
        for key, count in self.counts.items():
            digits = key.replace(" ", "") if isinstance(key, str) else ""
            if not re.fullmatch(rf"0x[0-9a-fA-F]+|[01]{{{needed},}}", digits):
                expected = f"{where}: an outcome must be a string of at least {counted(needed, 'bit')}"
                if selected:
                    expected += ", counting those in the option " + option("select")
                raise ValueError(expected + f", got {key!r:.40}")
            bits = int(digits, 16 if "x" in digits else 2)
            number = checked_count(count, f"outcome {key} of {where}")
            if all(bits >> bit & 1 == value for bit, value in selected.items()):
                outcome = "".join(str(bits >> bit & 1) for bit in clbits)
                result[outcome] = result.get(outcome, 0) + number
        return result


@dataclass(frozen=True)
class Component:
    """The circuits of one experiment that is not composite."""

    run: Run
    kind: str  # "tomography", "calibration" or "other"
    path: tuple[int, ...]
    circuits: list[Circuit]

    @property
    def is_process(self) -> bool:
        """Whether this tomography prepares states."""
        return "p_idx" in self.circuits[0].metadata

    @property
    def is_conditional(self) -> bool:
        """Whether Qiskit fits this tomography once for each value of some further bits."""
        return bool(self.circuits[0].metadata.get("cond_clbits"))

    @property
    def is_mitigated(self) -> bool:
        """Whether it is one half of a mitigated tomography."""
        return self.circuits[0].parent_type.startswith("Mitigated")

    @property
    def key(self) -> int | tuple[int, ...]:
        """The index of this component in the run, where a mitigated tomography counts as one experiment."""
        path = self.path[:-1] if self.is_mitigated else self.path
        if len(path) > 1:
            return path
        return path[0] if path else 0

    @property
    def experiment(self) -> Experiment:
        """The description of this component's experiment, with its bases if they are known."""
        experiment = self.run.experiment
        for index in self.path:
            experiment = experiment.components[index] if index < len(experiment.components) else Experiment()
        return experiment

    def qubits(self, role: str) -> list[int] | None:
        """The device's "physical_qubits", "m_qubits" (measured) or "p_qubits" (prepared), if the run lists them."""
        metadata = self.run.metadata
        for index in self.path:
            inner = entry(metadata, "component_metadata")
            metadata = inner[index] if isinstance(inner, list) and index < len(inner) else None
        qubits = entry(metadata, role)
        if metadata is None and role == "physical_qubits":
            qubits = self.circuits[0].qubits
        return None if qubits is None else indices(qubits, role)


def components_of(run: Run) -> list[Component]:
    """The experiments in a run, in order."""
    groups: dict[tuple[tuple[int, ...], str], list[Circuit]] = {}
    for index, record in enumerate(run.records):
        whole = Circuit(f"record {index}", entry(record, "metadata"), entry(record, "counts"))
        for circuit in _subcircuits(whole):
            groups.setdefault((circuit.path, _kind(circuit)), []).append(circuit)
    for (path, kind), (first, *_) in groups.items():
        if kind == "other" and (not path or (path, "tomography") in groups):
            raise ValueError(
                f"{first.where} must have metadata with m_idx, as tomography has, got {first.metadata!r:.60}"
            )
    return [Component(run, kind, path, groups[path, kind]) for path, kind in sorted(groups)]


def _kind(circuit: Circuit) -> str:
    names = circuit.metadata if isinstance(circuit.metadata, Mapping) else ()
    if "m_idx" in names:
        return "tomography"
    return "calibration" if "state_label" in names else "other"


def _subcircuits(circuit: Circuit) -> Iterator[Circuit]:
    """The circuits that a composite experiment joined into this one. Any other circuit yields itself."""
    metadata = circuit.metadata
    where = circuit.where
    if not isinstance(metadata, Mapping) or "composite_metadata" not in metadata:
        yield circuit
        return
    places = indices(metadata.get("composite_index", [0]), f"{where}: composite_index")
    is_parallel = "composite_clbits" in metadata or len(places) > 1
    columns: list[Any] = [
        metadata["composite_metadata"],
        metadata.get("composite_clbits") if is_parallel else [None],
        metadata.get("composite_qubits", [None] * len(places)),
    ]
    are_complete = all(isinstance(column, list) and len(column) == len(places) for column in columns)
    if len(set(places)) < len(places) or not are_complete:
        raise ValueError(
            f"{where}: composite_metadata, and in a parallel experiment composite_clbits, must have one entry "
            f"for each composite_index, got {metadata!r:.60}"
        )
    for place, inner, own, qubits in zip(places, *columns, strict=True):
        clbits = circuit.clbits
        if is_parallel:
            clbits = [] if own == [] else circuit.placed(indices(own, f"{where}: composite_clbits"))
        parent_type = str(metadata.get("experiment_type", ""))
        yield from _subcircuits(
            Circuit(where, inner, circuit.counts, clbits, qubits, (*circuit.path, place), parent_type)
        )


def indices(value: Any, name: str, most: int = LAST_BIT) -> list[int]:
    """A checked list of numbers from 0 to `most`."""
    if not isinstance(value, list | tuple) or not value:
        raise ValueError(f"{name} must be a list with one number for each qubit, got {value!r:.40}")
    return [whole_number(index, f"{name}, in each entry,", 0, most) for index in value]
