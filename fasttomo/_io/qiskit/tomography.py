"""The record of one tomography in a run, with every doubt about it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from fasttomo._data.calibrated import with_calibration, with_mean_readout
from fasttomo._data.counts import SELECTED_PROCESS
from fasttomo._data.forms import selection
from fasttomo._data.record import Origin, Record
from fasttomo._io.options import Options
from fasttomo._io.qiskit.bases import Tally, record_in_bases
from fasttomo._io.qiskit.components import Circuit, Component, indices
from fasttomo._io.qiskit.fitted import agrees_with_fit, stored_fit
from fasttomo._io.qiskit.readout import calibration_notes, is_declared, own_error, readout_error
from fasttomo._operators.basis import basis_for

_FACTS = (("layout", "the records of Qiskit Experiments"), ("qubit order", "converted from Qiskit's, to qubit 0 first"))


def tomography_record(tomography: Component, components: Sequence[Component], options: Options) -> Record:
    """The record of a tomography, which is one of the run's components."""
    selected = {bit: value for bit, value in selection(options.select).items() if value is not None}
    tallies = [_tally(circuit, selected) for circuit in tomography.circuits]
    qubits = len(tallies[0].measured)
    basis_for(2**qubits, tomography.is_process)
    error = readout_error(tomography, components, qubits, options)
    record = record_in_bases(tomography, tallies, error, options.preparation_basis)
    if selected and not record.counts.any():
        raise ValueError(f"no shot has the bits that the option select asks for, {options.select!r}")
    record = with_calibration(record, error.calibration, options.order)
    record = replace(record, origin=Origin(_FACTS))
    agrees = _agrees_with_qiskit(tomography, components, tallies, record, options)
    return record.noting(
        *error.notes,
        *calibration_notes(tomography, components, record.calibration, options),
        *_basis_notes(tomography, agrees, options),
        *_order_notes(tomography),
        *_selection_notes(tomography, bool(selected)),
        *(
            f"Component {other.key} is no tomography, and was not read."
            for other in components
            if other.kind == "other"
        ),
    )


def _tally(circuit: Circuit, selected: Mapping[int, int]) -> Tally:
    where = circuit.where
    metadata = circuit.metadata
    measured = indices(metadata["m_idx"], f"{where}: m_idx")
    prepared = indices(metadata["p_idx"], f"{where}: p_idx") if "p_idx" in metadata else []
    if prepared and len(prepared) != len(measured):
        raise ValueError(
            f"{where} prepares {len(prepared)} qubit(s) and measures {len(measured)}, "
            "but a channel between unequal sizes cannot be fitted"
        )
    clbits = indices(metadata.get("clbits", list(range(len(measured)))), f"{where}: clbits")
    if len(set(clbits)) != len(clbits) or len(clbits) != len(measured):
        raise ValueError(f"{where}: clbits must list {len(measured)} different bits, one for each m_idx, got {clbits}")
    if clash := selected.keys() & set(clbits):
        raise ValueError(f"the option select names bit {min(clash)}, which holds an outcome of the tomography itself")
    return Tally(where, prepared, measured, circuit.marginal(clbits, selected))


def _agrees_with_qiskit(
    tomography: Component, components: Sequence[Component], tallies: Sequence[Tally], record: Record, options: Options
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
    """What to say of bases that Qiskit's own fit contradicts, or that nothing confirms."""
    run = tomography.run
    if tomography.is_mitigated:
        return
    remedy = "Give the composite experiment to read_many, since a child does not know its bases"
    if agrees is False:
        fault = "Qiskit's own result shows that it used other bases than Pauli's, or a mitigator"
        if run.is_child and not is_declared(options):
            raise ValueError(f"{fault}. {remedy}")
        yield f"{fault}. {remedy if run.is_child else 'Give the mitigator as readout, or read the live experiment'}."
    elif agrees is None and run.is_child:
        yield f"The bases were taken to be Pauli's, with no mitigator. {remedy}."


def _order_notes(tomography: Component) -> Iterator[str]:
    """Qiskit permutes its own target to follow the indices, so its users may not know that they matter."""
    physical = tomography.qubits("physical_qubits") or []
    for role, argument in (("m_qubits", "measurement_indices"), ("p_qubits", "preparation_indices")):
        order = [physical.index(qubit) for qubit in tomography.qubits(role) or () if qubit in physical]
        if order != sorted(order):
            yield (
                f"The experiment has {argument}={order}. Qubit k here is the circuit's qubit {argument}[k], as in "
                "Qiskit's result, so a target must be put in that order: the circuit itself is not."
            )


def _selection_notes(tomography: Component, is_selected: bool) -> Iterator[str]:
    if tomography.is_conditional and not is_selected:
        yield "The experiment's conditional bits were summed over. To condition on them, use the option select."
    if is_selected and tomography.is_process:
        yield SELECTED_PROCESS
