"""A tomography's readout error: from an option, or else from its basis's mitigator or its calibration circuits."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fasttomo._data.calibrated import parse_calibration
from fasttomo._data.calibration import Calibration
from fasttomo._data.readout import Mitigator, correlated_matrix, flip_chances, marginal_matrix
from fasttomo._io.options import Options
from fasttomo._io.qiskit.components import Component


class ReadoutError(NamedTuple):
    """What is known of it, in one of three forms, for the measured qubits in order."""

    pairs: Any = None
    matrix: Any = None
    calibration: Any = None
    notes: tuple[str, ...] = ()


def is_declared(options: Options) -> bool:
    """Whether an option describes the readout error."""
    return any(each is not None for each in (options.readout, options.readout_matrix, options.calibration))


def readout_error(tomography: Component, others: Sequence[Component], qubits: int, options: Options) -> ReadoutError:
    """The readout error of a tomography that measures this many qubits, in a run with these components."""
    if not is_declared(options):
        return _own(tomography, others, qubits)
    if options.readout is not None and options.readout_matrix is not None:
        raise ValueError("give either readout or readout_matrix, not both")
    if mitigator := Mitigator.of(options.readout) or Mitigator.of(options.readout_matrix):
        return _of_mitigator(mitigator, _measured(tomography, qubits), qubits)
    if options.readout_matrix is None:
        return ReadoutError(options.readout, calibration=options.calibration)
    try:
        own = _own(tomography, others, qubits)
    except ValueError:  # the option is the remedy for a calibration that failed
        own = ReadoutError()
    return _of_matrix(options.readout_matrix, own, qubits)


def _measured(tomography: Component, qubits: int) -> list[int] | None:
    """The device's qubit behind each bit of an outcome, if that is known."""
    measured = tomography.qubits("m_qubits") or tomography.qubits("physical_qubits")
    return measured if measured and len(measured) == qubits else None


def _own(tomography: Component, others: Sequence[Component], qubits: int) -> ReadoutError:
    basis, measured = tomography.experiment.measured, _measured(tomography, qubits)
    if basis is not None and basis.mitigator is not None:
        return _of_mitigator(_extended(basis.mitigator, measured or ()), measured, qubits)
    calibrations = [other for other in others if other.kind == "calibration"]
    # A calibration serves the experiments beside it, and those within them. The nearest comes first.
    serving = [other for other in calibrations if other.path[:-1] == tomography.path[: len(other.path[:-1])]]
    for other in sorted(serving, key=lambda other: -len(other.path)):
        if (calibration := _calibration(other, measured, qubits)) is not None:
            return ReadoutError(calibration=calibration)
    if serving or not all(other.is_mitigated for other in calibrations):
        note = (
            "The readout calibration among the records was not used, since nothing shows that it is of the measured "
            "qubits. Read the whole ExperimentData, which names them, or give the option readout."
        )
        return ReadoutError(notes=(note,))
    return ReadoutError()


def _extended(mitigator: Mitigator, measured: Sequence[int]) -> Mitigator:
    """A basis reads the qubits that its local mitigator leaves out with no error."""
    missing = [qubit for qubit in measured if qubit not in mitigator.qubits]
    if not missing or len(missing) == len(measured) or mitigator.errors.ndim == 2:
        return mitigator
    return Mitigator((*mitigator.qubits, *missing), np.array([*mitigator.errors, *[np.eye(2)] * len(missing)]))


def _of_mitigator(mitigator: Mitigator, measured: list[int] | None, qubits: int) -> ReadoutError:
    if measured is not None:
        mitigator = mitigator.on(measured)
    elif len(mitigator.qubits) != qubits:
        raise ValueError(
            f"the mitigator is of {len(mitigator.qubits)} qubit(s), and the records do not say which {qubits} were "
            "measured; read the whole ExperimentData"
        )
    return ReadoutError(mitigator.pairs) if mitigator.is_local else ReadoutError(matrix=mitigator.matrix)


def _calibration(component: Component, measured: list[int] | None, qubits: int) -> Calibration | None:
    """The counts of the measured qubits in these calibration circuits, if they can be told."""
    calibrated = component.qubits("physical_qubits")
    if calibrated is not None and measured is not None:
        if not set(measured) <= set(calibrated):
            return None
        width, clbits = len(calibrated), [calibrated.index(qubit) for qubit in measured]
    elif component.is_mitigated or not component.circuits[0].parent_type:
        width, clbits = len(str(component.circuits[0].metadata["state_label"])), list(range(qubits))
        if width != qubits:
            return None
    else:
        return None
    pairs = []
    for circuit in component.circuits:
        label = circuit.metadata["state_label"]
        if not isinstance(label, str) or not re.fullmatch(f"[01]{{{width}}}", label):
            raise ValueError(f"{circuit.where}: state_label must be a string of {width} bit(s), got {label!r:.40}")
        pairs.append(("".join(label[-1 - bit] for bit in clbits), circuit.marginal(clbits, {})))
    return parse_calibration(pairs, qubits)


def _of_matrix(given: Any, own: ReadoutError, qubits: int) -> ReadoutError:
    """A bare matrix has qubit 0 as its highest bit, unless the run shows that it came from Qiskit, which has not."""
    matrix = correlated_matrix(given, 2**qubits)
    mirrored = marginal_matrix(matrix, range(qubits)[::-1])
    if np.allclose(matrix, mirrored):
        return ReadoutError(matrix=matrix)
    known = own.pairs if own.calibration is None else flip_chances(own.calibration.counts)
    if known is not None:
        distance, mirrored_distance = (np.linalg.norm(flip_chances(each) - known) for each in (matrix, mirrored))
        if 4 * distance < mirrored_distance:
            return ReadoutError(matrix=matrix)
        if 4 * mirrored_distance < distance:
            note = (
                "The run's own readout errors show that readout_matrix has qubit 0 as its lowest bit, as in Qiskit, "
                "so it was reordered. Give the mitigator itself, or leave the option out."
            )
            return ReadoutError(matrix=mirrored, notes=(note,))
    note = (
        "readout_matrix was taken with qubit 0 as its highest bit, but Qiskit's assignment_matrix() has it as the "
        "lowest. If it came from there, give the mitigator itself."
    )
    return ReadoutError(matrix=matrix, notes=(note,))
