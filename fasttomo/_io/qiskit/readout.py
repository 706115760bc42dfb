"""A tomography's readout error: from an option, or else from its basis's mitigator or its calibration circuits."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fasttomo._checks import Floats
from fasttomo._data.calibrated import parse_calibration
from fasttomo._data.calibration import Calibration
from fasttomo._data.readout import Mitigator, correlated_matrix, flip_probabilities, marginal_matrix
from fasttomo._io.options import Options
from fasttomo._io.qiskit.components import Component
from fasttomo._messages import counted, listed, option


class ReadoutError(NamedTuple):
    """The readout error of the measured qubits, in their order. At most one of the three forms is given."""

    pairs: Any = None
    matrix: Any = None
    calibration: Any = None
    notes: tuple[str, ...] = ()


def is_declared(options: Options) -> bool:
    """Whether an option describes the readout error."""
    return any(each is not None for each in (options.readout, options.readout_matrix, options.calibration))


def has_ambiguous_order(options: Options) -> bool:
    """Whether an option gives the readout error in a form that does not say which end qubit 0 is at."""
    is_bare_matrix = options.readout_matrix is not None and Mitigator.of(options.readout_matrix) is None
    return is_bare_matrix or options.calibration is not None


def readout_error(tomography: Component, others: Sequence[Component], qubits: int, options: Options) -> ReadoutError:
    """The readout error of a tomography that measures this many qubits, in a run with these components."""
    if not is_declared(options):
        return _own(tomography, others, qubits)
    if options.readout is not None and options.readout_matrix is not None:
        raise ValueError("give either " + option("readout") + " or " + option("readout_matrix") + ", not both")
    mitigator = Mitigator.of(options.readout) or Mitigator.of(options.readout_matrix)
    if mitigator:
        error = _of_mitigator(mitigator, _measured(tomography, qubits), qubits)
        return _noting_assumed_order(error, tomography, "mitigator")
    if options.readout_matrix is None:
        return ReadoutError(options.readout, calibration=options.calibration)
    return _of_matrix(own_error(tomography, others, qubits), qubits, options)


def own_error(tomography: Component, others: Sequence[Component], qubits: int) -> ReadoutError:
    """The run's own readout error, for comparison with one that an option gives."""
    try:
        return _own(tomography, others, qubits)
    except ValueError:  # the option is the remedy for a calibration that failed
        return ReadoutError()


def _measured(tomography: Component, qubits: int) -> list[int] | None:
    """The device's qubit for each bit of an outcome, if that is known."""
    measured = tomography.qubits("m_qubits") or tomography.qubits("physical_qubits")
    return measured if measured and len(measured) == qubits else None


def _own(tomography: Component, others: Sequence[Component], qubits: int) -> ReadoutError:
    basis = tomography.experiment.measured
    measured = _measured(tomography, qubits)
    if basis is not None and basis.mitigator is not None:
        return _of_mitigator(_extended(basis.mitigator, measured or ()), measured, qubits)
    calibrations = [other for other in others if other.kind == "calibration"]
    # A calibration applies to its sibling experiments, and to those nested in them. The nearest is tried first.
    serving = [other for other in calibrations if other.path[:-1] == tomography.path[: len(other.path[:-1])]]
    for other in sorted(serving, key=lambda other: -len(other.path)):
        calibration = _calibration(other, measured, qubits)
        if calibration is not None:
            return _noting_assumed_order(ReadoutError(calibration=calibration), tomography, "calibration")
    if serving or not all(other.is_mitigated for other in calibrations):
        return ReadoutError(notes=(_unused_calibration_note(serving, measured),))
    return ReadoutError()


def _unused_calibration_note(serving: Sequence[Component], measured: list[int] | None) -> str:
    """Why none of a run's calibrations was used. `serving` has those that could apply to the tomography."""
    calibrated = [calibration.qubits("physical_qubits") for calibration in serving]
    if not serving:
        reason = "it belongs to another composite experiment in the run"
        remedy = "Put it in the same batch as the tomography"
    elif measured is None or None in calibrated:
        reason = "nothing shows that it is of the measured qubits"
        remedy = "Read the whole ExperimentData, which names them"
    else:
        covered = listed(map(str, calibrated))
        reason = f"no single calibration covers the measured qubits {measured}: the run calibrates {covered}"
        remedy = "Calibrate all the measured qubits in one experiment"
    return (
        f"The readout calibration among the records was not used, since {reason}. "
        f"So readout error is not corrected. {remedy}, or give the option " + option("readout") + "."
    )


def _extended(mitigator: Mitigator, measured: Sequence[int]) -> Mitigator:
    """Add the measured qubits that a local mitigator leaves out. Qiskit assumes that they have no readout error."""
    missing = [qubit for qubit in measured if qubit not in mitigator.qubits]
    if not missing or len(missing) == len(measured) or mitigator.errors.ndim == 2:
        return mitigator
    identities = [np.eye(2)] * len(missing)
    return Mitigator((*mitigator.qubits, *missing), np.array([*mitigator.errors, *identities]))


def _of_mitigator(mitigator: Mitigator, measured: list[int] | None, qubits: int) -> ReadoutError:
    if measured is not None:
        mitigator = mitigator.on(measured)
    elif len(mitigator.qubits) != qubits:
        raise ValueError(
            f"the mitigator is for {counted(len(mitigator.qubits), 'qubit')}, and the records do not say which "
            f"{qubits} were measured; read the whole ExperimentData"
        )
    return ReadoutError(mitigator.pairs) if mitigator.is_local else ReadoutError(matrix=mitigator.matrix)


def _calibration(component: Component, measured: list[int] | None, qubits: int) -> Calibration | None:
    """The counts of the measured qubits in these calibration circuits, or None if they cannot be identified."""
    calibrated = component.qubits("physical_qubits")
    if calibrated is not None and measured is not None:
        if not set(measured) <= set(calibrated):
            return None
        width = len(calibrated)
        clbits = [calibrated.index(qubit) for qubit in measured]
    elif component.is_mitigated or not component.circuits[0].parent_type:
        width = len(str(component.circuits[0].metadata["state_label"]))
        clbits = list(range(qubits))
        if width != qubits:
            return None
    else:
        return None
    pairs = []
    for circuit in component.circuits:
        label = circuit.metadata["state_label"]
        if not isinstance(label, str) or not re.fullmatch(f"[01]{{{width}}}", label):
            raise ValueError(
                f"{circuit.where}: state_label must be a string of {counted(width, 'bit')}, got {label!r:.40}"
            )
        prepared = "".join(label[-1 - bit] for bit in clbits)
        pairs.append((prepared, circuit.marginal(clbits, {})))
    return parse_calibration(pairs, qubits)


def _of_matrix(own: ReadoutError, qubits: int, options: Options) -> ReadoutError:
    """A plain matrix is in the order that `qubit_order` names, unless the run's own errors show the opposite order."""
    matrix = correlated_matrix(options.readout_matrix, 2**qubits)
    if options.reverse:
        matrix = _mirrored(matrix)
    if _is_symmetric(matrix):
        return ReadoutError(matrix=matrix)
    is_confirmed = _confirms_order(own, matrix)
    if is_confirmed is False:
        bit = "highest bit, unlike in Qiskit" if options.reverse else "lowest bit, as in Qiskit"
        note = (
            "The run's own readout errors show that " + option("readout_matrix") + f" has qubit 0 as its {bit}, "
            "so it was reordered. Give the mitigator itself, or leave the option out."
        )
        return ReadoutError(matrix=_mirrored(matrix), notes=(note,))
    if is_confirmed or options.order.is_stated:
        return ReadoutError(matrix=matrix)
    note = (
        option("readout_matrix") + " was taken with qubit 0 as its highest bit, but Qiskit's assignment_matrix() "
        "has it as the lowest. If the matrix came from there, its errors are on the wrong qubits: "
        "give the mitigator itself, or " + option("qubit_order", "qiskit") + "."
    )
    return ReadoutError(matrix=matrix, notes=(note,))


def calibration_notes(
    tomography: Component, others: Sequence[Component], calibration: Calibration | None, options: Options
) -> tuple[str, ...]:
    """A warning if the option `calibration` may be in Qiskit's order. The argument is that option, once parsed."""
    if calibration is None or options.calibration is None or options.order.is_stated:
        return ()
    if _is_symmetric(calibration.counts):
        return ()
    own = own_error(tomography, others, calibration.qubits)
    if not own.notes and _confirms_order(own, calibration.counts):
        return ()
    note = (
        "The calibration was taken with qubit 0 first, but Qiskit's counts have it last. If it came from Qiskit, "
        "its errors are on the wrong qubits: give "
        + option("qubit_order", "qiskit")
        + ". Otherwise, give "
        + option("qubit_order", "fasttomo")
        + "."
    )
    return (note,)


def _confirms_order(own: ReadoutError, matrix: Floats) -> bool | None:
    """True if the run's own errors match this matrix, False if they match it with reversed qubits, or else None."""
    if own.calibration is not None:
        known = flip_probabilities(own.calibration.counts)
    elif own.pairs is not None:
        known = own.pairs
    else:
        return None
    distance = np.linalg.norm(flip_probabilities(matrix) - known)
    mirrored_distance = np.linalg.norm(flip_probabilities(_mirrored(matrix)) - known)
    if 4 * distance < mirrored_distance:
        return True
    return False if 4 * mirrored_distance < distance else None


def _mirrored(matrix: Floats) -> Floats:
    """A matrix (2ⁿ, 2ⁿ) with its qubits in the reverse order."""
    qubits = len(matrix).bit_length() - 1
    return marginal_matrix(matrix, range(qubits)[::-1])


def _is_symmetric(matrix: Floats) -> bool:
    """Whether reversing the qubits leaves it as it is."""
    return bool(np.allclose(matrix, _mirrored(matrix)))


def _noting_assumed_order(error: ReadoutError, tomography: Component, source: str) -> ReadoutError:
    """Add a warning if the order of the qubits was assumed: the records alone do not show `measurement_indices`."""
    if tomography.qubits("m_qubits") is not None or not _depends_on_order(error):
        return error
    note = (
        f"The records do not say which qubit each bit belongs to, so the qubits of the {source} were taken in the "
        "circuit's order. If measurement_indices has another order, the errors are on the wrong qubits. "
        "Read the whole ExperimentData, or give " + option("readout") + " as one pair for each measured qubit."
    )
    return error._replace(notes=(*error.notes, note))


def _depends_on_order(error: ReadoutError) -> bool:
    """Whether any permutation of the qubits changes the readout error."""
    if error.pairs is not None:
        return not np.allclose(error.pairs, error.pairs[0])
    matrix = error.matrix if error.calibration is None else error.calibration.counts
    qubits = len(matrix).bit_length() - 1
    shifted = marginal_matrix(matrix, [*range(1, qubits), 0])
    swapped = marginal_matrix(matrix, [1, 0, *range(2, qubits)]) if qubits > 1 else matrix
    return not (np.allclose(matrix, shifted) and np.allclose(matrix, swapped))  # these two generate all permutations
