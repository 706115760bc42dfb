"""The record of one tomography in a run, with its warnings. Assumed bases are checked against Qiskit's own fit."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from fasttomo._checks import Complexes, Floats
from fasttomo._data.calibrated import with_calibration, with_mean_readout
from fasttomo._data.counts import SELECTED_PROCESS_NOTE
from fasttomo._data.forms import selection
from fasttomo._data.record import Origin, Record
from fasttomo._io.options import EACH_PART, Options
from fasttomo._io.qiskit.bases import CircuitCounts, record_in_bases
from fasttomo._io.qiskit.components import Circuit, Component, indices
from fasttomo._io.qiskit.readout import calibration_notes, is_declared, own_error, readout_error
from fasttomo._messages import counted, option
from fasttomo._operators.basis import basis_for
from fasttomo._operators.foreign import reverse_sites
from fasttomo._operators.matrices import TOLERANCE

_FACTS = (("layout", "the records of Qiskit Experiments"), ("qubit order", "converted from Qiskit's, to qubit 0 first"))


def tomography_record(tomography: Component, components: Sequence[Component], options: Options) -> Record:
    """The record of a tomography, which is one of the run's components."""
    selected = {bit: value for bit, value in selection(options.select).items() if value is not None}
    tallies = [_tally(circuit, selected) for circuit in tomography.circuits]
    qubits = len(tallies[0].measured)
    basis_for(2**qubits, tomography.is_process)  # refuses a system that is too large
    error = readout_error(tomography, components, qubits, options)
    record = record_in_bases(tomography, tallies, error, options.preparation_basis)
    if selected and not record.counts.any():
        raise ValueError("no shot has the bits that the option " + option("select") + f" asks for, {options.select!r}")
    record = with_calibration(record, error.calibration, options.order)
    record = replace(record, origin=Origin(_FACTS))
    agrees = _agrees_with_qiskit(tomography, components, tallies, record, options)
    unread = [other for other in components if other.kind == "other"]
    return record.noting(
        *error.notes,
        *calibration_notes(tomography, components, record.calibration, options),
        *_basis_notes(tomography, agrees, options),
        *_order_notes(tomography),
        *_selection_notes(tomography, bool(selected)),
        *(f"Component {other.key} is not a tomography, and was not read." for other in unread),
    )


def _tally(circuit: Circuit, selected: Mapping[int, int]) -> CircuitCounts:
    where = circuit.where
    metadata = circuit.metadata
    measured = indices(metadata["m_idx"], f"{where}: m_idx")
    prepared = indices(metadata["p_idx"], f"{where}: p_idx") if "p_idx" in metadata else []
    if prepared and len(prepared) != len(measured):
        raise ValueError(
            f"{where} prepares {counted(len(prepared), 'qubit')} and measures {len(measured)}, "
            "but fasttomo cannot estimate a channel between systems of unequal sizes"
        )
    clbits = indices(metadata.get("clbits", list(range(len(measured)))), f"{where}: clbits")
    if len(set(clbits)) != len(clbits) or len(clbits) != len(measured):
        raise ValueError(f"{where}: clbits must list {len(measured)} different bits, one for each m_idx, got {clbits}")
    if clash := selected.keys() & set(clbits):
        raise ValueError(
            "the option "
            + option("select")
            + f" names bit {min(clash)}, which holds an outcome of the tomography itself"
        )
    return CircuitCounts(where, prepared, measured, circuit.marginal(clbits, selected))


def _agrees_with_qiskit(
    tomography: Component,
    components: Sequence[Component],
    tallies: Sequence[CircuitCounts],
    record: Record,
    options: Options,
) -> bool | None:
    """Whether Qiskit's own fit confirms the bases and the mitigator, or None if it cannot tell.

    Saving a run loses the options of its analysis, and a decoded run looks like a live one. So every run is checked.
    """
    fit = stored_fit(tomography, components)
    if fit is None or tomography.is_mitigated or tomography.is_conditional or options.select is not None:
        return None
    verdicts = [agrees_with_fit(record, fit)]
    if not verdicts[0] and is_declared(options):  # Qiskit may have known another error, or none
        own = own_error(tomography, components, len(tallies[0].measured))
        verdicts.append(agrees_with_fit(record_in_bases(tomography, tallies, own, options.preparation_basis), fit))
    if not any(verdicts) and options.calibration is not None:
        verdicts.append(agrees_with_fit(with_mean_readout(record), fit))
    if any(verdicts):
        return True
    return None if None in verdicts else False


def _basis_notes(tomography: Component, agrees: bool | None, options: Options) -> Iterator[str]:
    """Warnings about bases that Qiskit's own fit contradicts, or that nothing confirms."""
    run = tomography.run
    if tomography.is_mitigated:
        return
    if run.is_child:
        remedy = "Read the composite experiment with " + EACH_PART + ", since a child does not know its bases"
    else:
        remedy = "Give the mitigator as " + option("readout") + ", or read the live experiment"
    if agrees is False:
        problem = "Qiskit's own result shows that it used a mitigator, or bases that are not the Pauli bases. "
        if run.is_child and not is_declared(options):
            raise ValueError(problem + remedy)
        yield problem + "That is not modelled here, so the result may be wrong. " + remedy + "."
    elif agrees is None and run.is_child:
        yield "The bases were assumed to be the Pauli bases, with no mitigator. " + remedy + "."


def _order_notes(tomography: Component) -> Iterator[str]:
    """Warnings about permuted qubits. Qiskit permutes its own target to match, so its users may not expect this."""
    physical = tomography.qubits("physical_qubits") or []
    for role, argument in (("m_qubits", "measurement_indices"), ("p_qubits", "preparation_indices")):
        order = [physical.index(qubit) for qubit in tomography.qubits(role) or () if qubit in physical]
        if order != sorted(order):
            yield (
                f"The experiment has {argument}={order}. Qubit k here is the circuit's qubit {argument}[k], as in "
                "Qiskit's result. A target must be in that order too, so the circuit itself is the wrong target."
            )


def _selection_notes(tomography: Component, is_selected: bool) -> Iterator[str]:
    if tomography.is_conditional and not is_selected:
        yield (
            "The experiment's conditional bits were summed over. To condition on them, use the option "
            + option("select")
            + "."
        )
    if is_selected and tomography.is_process:
        yield SELECTED_PROCESS_NOTE


def stored_fit(tomography: Component, components: Sequence[Component]) -> object:
    """The matrix that Qiskit fitted to a tomography, or None if the run does not show which that is.

    A composite experiment keeps its fits in the order of its components, each with the qubits that it was run on.
    """
    fits = tomography.run.fits
    if not tomography.path:
        return fits[0].matrix if len(fits) == 1 else None
    qubits = tomography.qubits("physical_qubits")
    peers = [each for each in components if each.kind == "tomography" and each.qubits("physical_qubits") == qubits]
    matrices = [fit.matrix for fit in fits if fit.qubits == qubits]
    if len(matrices) != len(peers):
        return None
    if any(peer.is_conditional for peer in peers):
        return None
    return matrices[[peer.path for peer in peers].index(tomography.path)]


def agrees_with_fit(record: Record, fit: object) -> bool | None:
    """Compare this record with the matrix that Qiskit fitted.

    Returns True if the matrix is the record's linear inversion, which is Qiskit's default fitter. Returns False if it
    explains the counts far worse, as a fit with other bases or with a mitigator would. Otherwise returns None.
    """
    basis = record.basis
    layout = record.layout
    qubits = basis.dim.bit_length() - 1
    shots = layout.totals(record.counts)
    settings_per_qubit = 12 if basis.is_channel else 3
    is_complete = len(shots) >= settings_per_qubit**qubits and shots.all()
    if not is_complete or not isinstance(fit, np.ndarray) or fit.shape != (basis.size,) * 2:
        return None
    if fit.dtype.kind not in "fc" or not np.isfinite(fit).all() or np.trace(fit).real <= 0:
        return None
    weights = shots[layout.setting_of]
    frequencies = record.counts / weights

    def distance(matrix: Complexes) -> float:
        """The weighted squared residual. For the true state, each setting adds less than 1 on average."""
        probabilities = layout.effects.traces(basis.coordinates(matrix)[:, None])[:, 0]
        return float(weights @ (probabilities - frequencies) ** 2)

    registers = 2 if basis.is_channel else 1  # a Choi matrix has an input and an output
    theirs = reverse_sites(fit / np.trace(fit).real, [2] * qubits, registers)
    ours = _inversion(record, frequencies)
    if np.abs(theirs - ours).max() < TOLERANCE:
        return True
    is_far_worse = distance(theirs) > 2 * (distance(ours) + len(shots)) + 10
    return False if is_far_worse else None


def _inversion(record: Record, frequencies: Floats) -> Complexes:
    """Linear inversion: the least-squares matrix, projected onto the nearest density matrix."""
    from scipy.sparse.linalg import LinearOperator, lsqr

    traces = record.layout.effects.traces
    operator = LinearOperator(
        (traces.n_outputs, traces.n_inputs),
        matvec=lambda x: traces(x.reshape(-1, 1)),
        rmatvec=lambda values: traces.transposed(values.reshape(-1, 1)),
        dtype=float,
    )
    x = lsqr(operator, frequencies, atol=1e-10, btol=1e-10)[0]
    values, vectors = np.linalg.eigh(record.basis.matrices(x[:, None])[0])
    shift = ((np.cumsum(values[::-1]) - 1) / np.arange(1, len(values) + 1)).max()
    return np.asarray(vectors * np.maximum(values - shift, 0) @ vectors.conj().T)
