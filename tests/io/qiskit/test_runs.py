"""Runs of Qiskit Experiments on Aer, of states and channels that no symmetry protects."""

import json

import numpy as np
import pytest
from scipy.stats import unitary_group

from fasttomo import Data, TomographyWarning
from fasttomo._data.readout import flip_probabilities
from fasttomo._io.options import Options
from fasttomo._io.qiskit import qiskit_parts
from fasttomo._io.read import read
from fasttomo._operators.matrices import as_point

qiskit = pytest.importorskip("qiskit")
aer = pytest.importorskip("qiskit_aer")
library = pytest.importorskip("qiskit_experiments.library")
framework = pytest.importorskip("qiskit_experiments.framework")
processing = pytest.importorskip("qiskit_experiments.data_processing")
info, bases = qiskit.quantum_info, library.tomography.basis

pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "ignore::PendingDeprecationWarning", "error::fasttomo.TomographyWarning"
)

A, B, C = unitary_group.rvs(2, size=3, random_state=1)
UNITARY = np.eye(4)[[0, 1, 3, 2]] @ np.kron(A, B)
PAIR, TRIPLE = UNITARY[:, 0], np.kron(UNITARY, C)[:, 0]
DAMPING = [np.diag([1, np.sqrt(0.7)]), np.array([[0, np.sqrt(0.3)], [0, 0]])]
ERRORS = np.array([(0.01, 0.04), (0.2, 0.1), (0.08, 0.3)])
MATRICES = [np.array([[1 - up, down], [up, 1 - down]]) for up, down in ERRORS]
TILTED = bases.LocalMeasurementBasis("Tilted", [info.Operator(gate) for gate in (A, B, C)])


def circuit_of(*gates):
    circuit = qiskit.QuantumCircuit(len(gates))
    for qubit, gate in enumerate(gates):
        circuit.unitary(gate, qubit)
    if len(gates) > 1:
        circuit.cx(0, 1)
    return circuit


def run_on_aer(experiment, *, misread=False, analysis=None, shots=2000):
    noise = aer.noise.NoiseModel()
    for qubit, matrix in enumerate(MATRICES if misread else []):
        noise.add_readout_error(matrix.T, [qubit])
    backend = aer.AerSimulator(method="density_matrix", noise_model=noise, max_parallel_threads=1)
    return experiment.run(backend, analysis=analysis, shots=shots, seed_simulator=1).block_for_results()


def saved(value):
    return json.dumps(value, cls=framework.ExperimentEncoder)


def assert_counts_come_from(data, truth):
    record = data._record
    point = as_point(truth, record.basis, "truth")
    probabilities = record.layout.probabilities(record.basis.coordinates(point)[:, None])[:, 0]
    means = probabilities * record.layout.totals(record.counts)[record.layout.setting_of]
    assert data.total_counts > 0
    assert (np.abs(record.counts - means) <= 5 * np.sqrt(means) + 3).all()


def test_state_tomography_live_and_saved(write):
    run = run_on_aer(library.StateTomography(circuit_of(A, B, C)), analysis="default")
    for source in (run, write(json.dumps(run.data(), default=str)), write(saved(run)), json.loads(saved(run))):
        assert_counts_come_from(read(source), TRIPLE)


def test_process_tomography():
    circuit = circuit_of(A, B)
    circuit.append(info.Kraus(DAMPING), [1])
    kets = np.array([(np.kron(np.eye(2), kraus) @ UNITARY).T.ravel() for kraus in DAMPING])
    assert_counts_come_from(read(run_on_aer(library.ProcessTomography(circuit))), kets.T @ kets.conj())


def test_an_experiment_knows_its_preparations(write):
    six, indices = bases.Pauli6PreparationBasis(), [([state], [axis]) for state in range(4) for axis in range(3)]
    run = run_on_aer(library.ProcessTomography(circuit_of(A), preparation_basis=six, basis_indices=indices))
    for source in (run, write(saved(run))):
        assert_counts_come_from(read(source), A)
        with pytest.raises(ValueError, match="the experiment used 'pauli6'"):
            read(source, preparation_basis="pauli")


def test_conditional_tomography():
    circuit = circuit_of(A, B)
    circuit.add_register(qiskit.ClassicalRegister(1))
    circuit.measure(0, 0)
    run = run_on_aer(library.StateTomography(circuit, measurement_indices=[1], conditional_circuit_clbits=True))
    assert_counts_come_from(read(run, select="0=1"), B[::-1, 0])
    with pytest.warns(TomographyWarning, match="summed over"):
        read(run)


def test_indices_keep_the_results_order_with_a_warning(write):
    run = run_on_aer(library.StateTomography(circuit_of(A, B, C), None, [1, 2, 0], measurement_indices=[2, 0, 1]))
    for source in (run, write(saved(run))):
        with pytest.warns(TomographyWarning, match=r"measurement_indices=\[2, 0, 1\]"):
            assert_counts_come_from(read(source), np.kron(C[:, 0], PAIR))
    run = run_on_aer(
        library.ProcessTomography(circuit_of(A, B), preparation_indices=[1, 0], basis_indices=[([1, 2], [0, 1])])
    )
    with pytest.warns(TomographyWarning, match=r"preparation_indices=\[1, 0\]"):
        assert_counts_come_from(read(run), UNITARY[:, [0, 2, 1, 3]])


def test_custom_bases(write):
    run = run_on_aer(library.StateTomography(circuit_of(A, B, C), measurement_basis=TILTED), misread=True)
    assert_counts_come_from(read(run, readout=ERRORS), TRIPLE)
    with pytest.raises(ValueError, match="LocalMeasurementBasis, whose circuits only Qiskit can decode"):
        read(write(saved(run)))
    assert_counts_come_from(read(json.loads(saved(run), cls=framework.ExperimentDecoder), readout=ERRORS), TRIPLE)
    prepared = bases.LocalPreparationBasis("Tilted", [info.Operator(gate) for gate in (A, B, C)])
    indices = [([0, 1], [1, 2]), ([2, 0], [2, 0])]
    for choice in ({"preparation_basis": prepared}, {"measurement_basis": TILTED}):
        run = run_on_aer(library.ProcessTomography(circuit_of(A, B), basis_indices=indices, **choice))
        assert_counts_come_from(read(run), UNITARY)


def test_a_mitigator_is_matched_to_the_measured_qubits(write):
    local = processing.LocalReadoutMitigator(MATRICES)
    whole = processing.CorrelatedReadoutMitigator(local.assignment_matrix())
    plain, mitigated = bases.PauliMeasurementBasis(), bases.PauliMeasurementBasis(mitigator=local)
    experiments = [
        library.StateTomography(circuit_of(A, B), None, [2, 0], basis) for basis in (mitigated, plain, plain)
    ]
    experiments[1].analysis.set_options(measurement_basis=mitigated)
    in_basis, in_analysis, bare = (run_on_aer(each, misread=True, analysis="default") for each in experiments)
    for source in (in_basis, write(saved(in_basis)), in_analysis):
        assert_counts_come_from(read(source), PAIR)
    with pytest.warns(TomographyWarning, match="Give the mitigator as readout"):
        read(write(saved(in_analysis)))
    for source, mitigator in ((bare, local), (write(saved(bare)), whole)):
        assert_counts_come_from(read(source, readout=mitigator), PAIR)
    with pytest.raises(ValueError, match=r"of the qubits \[0, 1\], but \[2, 0\] were measured"):
        read(bare, readout=processing.LocalReadoutMitigator(MATRICES[:2]))


def test_a_calibration_is_matched_to_the_measured_qubits(write):
    mitigated = library.MitigatedStateTomography(circuit_of(A, B, C), None, [0, 2, 1], measurement_indices=[1, 2])
    by_hand = [library.CorrelatedReadoutError([0, 1, 2]), library.StateTomography(circuit_of(A, B), None, [2, 1])]
    for experiment in (mitigated, framework.BatchExperiment(by_hand)):
        run = run_on_aer(experiment, misread=True)
        for source in (run, write(saved(run))):
            counts = read(source)._record.calibration.counts
            np.testing.assert_allclose(flip_probabilities(counts), ERRORS[[2, 1]], atol=5 * 0.5 / np.sqrt(2000))
        with pytest.warns(TomographyWarning, match="calibration among the records was not used"):
            assert read(run.data())._record.calibration is None


def test_the_warning_says_why_a_whole_runs_calibration_was_not_used(write):
    tomography = library.StateTomography(circuit_of(A, B))
    one_each = [library.LocalReadoutError([0]), library.LocalReadoutError([1])]
    nested = [framework.BatchExperiment([library.LocalReadoutError([0, 1])])]
    for calibrations, reason in (
        (one_each, r"no single calibration covers the measured qubits \[0, 1\]: the run calibrates \[0\] and \[1\]"),
        (nested, "it belongs to another composite experiment"),
    ):
        run = run_on_aer(framework.BatchExperiment([*calibrations, tomography], flatten_results=False), shots=100)
        for source in (run, write(saved(run))):
            with pytest.warns(TomographyWarning, match=reason) as caught:
                assert read(source)._record.calibration is None
            assert not any("Read the whole" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("flatten", [True, False])
def test_composite_experiments_are_split(flatten):
    side_by_side = [
        library.ProcessTomography(circuit_of(C), physical_qubits=[1]),
        library.MitigatedStateTomography(circuit_of(A, B), physical_qubits=[2, 0]),
    ]
    parts = [
        library.StateTomography(circuit_of(B)),
        framework.ParallelExperiment(side_by_side, flatten_results=flatten),
    ]
    run = run_on_aer(framework.BatchExperiment(parts, flatten_results=flatten), analysis="default", shots=500)
    for source in (run, run.data(), json.loads(saved(run))):
        records = qiskit_parts(source, Options())
        assert list(records) == [0, (1, 0), (1, 1)]
        assert [record.calibration is not None for record in records.values()] == [False, False, True]
        for record, truth in zip(records.values(), (B[:, 0], C, PAIR), strict=True):
            assert_counts_come_from(Data(record), truth)


def test_a_childs_bases_are_checked_against_qiskits_fit(write):
    mitigated = bases.PauliMeasurementBasis(mitigator=processing.LocalReadoutMitigator(MATRICES))
    parts = [library.StateTomography(circuit_of(A, B), measurement_basis=basis) for basis in (TILTED, mitigated)]
    parts += [library.StateTomography(circuit_of(A, B)), library.ProcessTomography(circuit_of(A))]
    parts += [library.StateTomography(circuit_of(A), basis_indices=[[0], [1]])]
    run = run_on_aer(framework.BatchExperiment(parts, flatten_results=False), misread=True, analysis="default")
    tilted, misread, state, process, incomplete = run.child_data()
    for child in (tilted, write(saved(tilted)), misread):
        with pytest.raises(ValueError, match="a mitigator, or bases that are not the Pauli bases"):
            read(child)
    for child in (misread, state, write(saved(state))):
        assert_counts_come_from(read(child, readout=ERRORS[:2]), PAIR)
    assert_counts_come_from(read(process, readout=ERRORS[:1]), A)
    few = run_on_aer(framework.BatchExperiment(parts[:1], flatten_results=False), analysis="default", shots=2)
    with pytest.warns(TomographyWarning, match="assumed to be the Pauli bases"):
        read(few.child_data(0))
    assert read(state).total_counts == 9 * 2000
    with pytest.warns(TomographyWarning, match="assumed to be the Pauli bases"):
        read(incomplete)
    assert_counts_come_from(
        Data(qiskit_parts(run, Options(readout=processing.LocalReadoutMitigator(MATRICES)))[0]), PAIR
    )


def decoded(text):
    return json.loads(text, cls=framework.ExperimentDecoder)


def mitigated_in_analysis(experiment):
    mitigator = processing.LocalReadoutMitigator(MATRICES)
    experiment.analysis.set_options(measurement_basis=bases.PauliMeasurementBasis(mitigator=mitigator))
    return experiment


def test_a_decoded_run_is_checked_for_a_lost_mitigator():
    experiment = mitigated_in_analysis(library.StateTomography(circuit_of(A, B, C)))
    run = run_on_aer(experiment, misread=True, analysis="default")
    with pytest.warns(TomographyWarning, match="Give the mitigator as readout"):
        read(decoded(saved(run)))
    assert_counts_come_from(read(decoded(saved(run)), readout=ERRORS), TRIPLE)
    assert_counts_come_from(read(run), TRIPLE)
    read(run, readout=[(0, 0)] * 3)


def test_each_component_is_checked_against_its_own_fit():
    side_by_side = [
        mitigated_in_analysis(library.StateTomography(circuit_of(A, B), physical_qubits=[2, 0])),
        library.ProcessTomography(circuit_of(C), physical_qubits=[1]),
    ]
    parts = [
        library.StateTomography(circuit_of(A, B), physical_qubits=[2, 0]),
        framework.ParallelExperiment(side_by_side),
        library.MitigatedStateTomography(circuit_of(B, A), physical_qubits=[2, 0]),
        mitigated_in_analysis(library.ProcessTomography(circuit_of(C), physical_qubits=[1])),
    ]
    run = run_on_aer(framework.BatchExperiment(parts), misread=True, analysis="default")
    for source, expected in ((run, []), (json.loads(saved(run)), [(1, 0), 3]), (decoded(saved(run)), [(1, 0), 3])):
        records = qiskit_parts(source, Options())
        assert [key for key, record in records.items() if "Give the mitigator" in "".join(record.notes)] == expected


def test_a_decoded_run_needs_no_experiment_and_no_results():
    run = run_on_aer(library.StateTomography(circuit_of(A, B, C)))
    bare = framework.ExperimentData()
    bare.add_data(run.data())
    for source in (bare, run):
        assert_counts_come_from(read(decoded(saved(source))), TRIPLE)


def test_the_order_of_a_calibration_is_known_only_to_the_whole_run():
    run = run_on_aer(library.MitigatedStateTomography(circuit_of(A, B), measurement_indices=[1, 0]), misread=True)
    with pytest.warns(TomographyWarning, match="qubits of the calibration were taken in the circuit's order"):
        read(run.data())
    record = qiskit_parts(run, Options())[0]
    assert not any("circuit's order" in note for note in record.notes)
    np.testing.assert_allclose(record.calibration.flips, ERRORS[[1, 0]], atol=5 * 0.5 / np.sqrt(2000))


def test_a_runs_own_calibration_confirms_the_order_of_a_given_one():
    run = run_on_aer(library.MitigatedStateTomography(circuit_of(A, B)), misread=True)
    counts = np.rint(10_000 * np.kron(MATRICES[0], MATRICES[1]))
    labels = ["00", "01", "10", "11"]
    ours = dict(zip(labels, counts.T, strict=True))
    read(run, calibration=ours)
    theirs = {label[::-1]: column[[0, 2, 1, 3]] for label, column in ours.items()}
    with pytest.warns(TomographyWarning, match="calibration was taken with qubit 0 first"):
        read(run, calibration=theirs)
