"""QuTiP and Qiskit, tested against the real packages with states and channels that no symmetry protects."""

import json
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import unitary_group

from fasttomo import TomographyWarning
from fasttomo._io.read import read
from fasttomo._operators.foreign import unwrap
from fasttomo._operators.matrices import as_channel, as_state
from fasttomo.interop import to_qiskit, to_qutip

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::PendingDeprecationWarning")

A, B, C = unitary_group.rvs(2, size=3, random_state=1)
CNOT = np.eye(4)[[0, 1, 3, 2]]
UNITARY = np.kron(CNOT, np.eye(2)) @ np.kron(np.kron(A, B), C)
KET = UNITARY[:, 0]
RHO = np.outer(KET, KET.conj())
DAMPING = [np.diag([1, np.sqrt(0.7)]), np.array([[0, np.sqrt(0.3)], [0, 0]])]
KRAUS = [np.kron(np.eye(2), k) @ CNOT @ np.kron(A, B) for k in DAMPING]  # qubit 1 decays


def choi_state(kraus):
    """Σ |i⟩⟨j| ⊗ Λ(|i⟩⟨j|) / d, from the definition."""
    dim = len(kraus[0])
    units = np.eye(dim * dim).reshape(-1, dim, dim)
    return sum(np.kron(unit, k @ unit @ k.conj().T) for unit in units for k in kraus) / dim


def assert_close(actual, expected):
    assert_allclose(actual, expected, atol=1e-10)


@pytest.fixture
def qutip():
    return pytest.importorskip("qutip")


@pytest.fixture
def info():
    return pytest.importorskip("qiskit.quantum_info")


def circuit_of(*gates):
    circuit = pytest.importorskip("qiskit").QuantumCircuit(len(gates))
    for qubit, gate in enumerate(gates):
        circuit.unitary(gate, qubit)
    circuit.cx(0, 1)
    return circuit


@pytest.fixture
def noisy_circuit(info):
    circuit = circuit_of(A, B)
    circuit.append(info.Kraus(DAMPING), [1])
    return circuit


def test_neither_package_is_imported_unasked():
    code = (
        "import sys, fasttomo.interop, fasttomo._io.read as io; io.read({'X': {'0': 1}});"
        "print(sorted({'qutip', 'qiskit', 'pandas', 'openpyxl'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"


def test_other_values_pass_through():
    for value in (RHO, "ghz", [1, 0], []):
        assert unwrap(value, "channel", "target") is value


def test_qutip_states(qutip):
    ket = qutip.Qobj(KET, dims=[[2, 2, 2], [1]])
    for state in (ket, ket.dag(), ket.proj(), qutip.operator_to_vector(ket.proj())):
        assert_close(as_state(state, 8, "target"), RHO)
    assert_close(as_state(qutip.basis([2, 2], [0, 1]), 4, "target"), as_state("01", 4, "target"))


def test_qutip_channels(qutip):
    kraus = [qutip.Qobj(k, dims=[[2, 2], [2, 2]]) for k in KRAUS]
    superoperator = sum(qutip.sprepost(k, k.dag()) for k in kraus)
    for channel in (kraus, superoperator, qutip.to_choi(superoperator), qutip.to_chi(superoperator)):
        assert_close(as_channel(channel, 4, "target"), choi_state(KRAUS))
    assert_close(as_channel(qutip.Qobj(UNITARY), 8, "target"), choi_state([UNITARY]))


def test_qutip_objects_of_the_wrong_kind(qutip):
    with pytest.raises(ValueError, match=r"target must be a state.*superoperator"):
        as_state(qutip.to_super(qutip.sigmax()), 4, "target")
    with pytest.raises(ValueError, match=r"target must be a channel.*state"):
        as_channel(qutip.basis(2, 0), 2, "target")


def test_to_qutip(qutip):
    state = to_qutip(RHO)
    assert state.dims == [[2, 2, 2], [2, 2, 2]]
    assert_close(state.ptrace(2).full(), np.outer(C[:, 0], C[:, 0].conj()))
    assert to_qutip(np.eye(3) / 3).dims == [[3], [3]]
    probe = np.outer(KET[:4], KET[:4].conj()) / np.vdot(KET[:4], KET[:4])
    channel = qutip.to_super(to_qutip(SimpleNamespace(mean=choi_state(KRAUS), is_channel=True)))
    assert_close(channel(to_qutip(probe)).full(), sum(k @ probe @ k.conj().T for k in KRAUS))


def test_qiskit_states(info):
    circuit = circuit_of(A, B, C)
    for state in (circuit, circuit.to_gate(), info.Statevector(circuit), info.DensityMatrix(circuit)):
        assert_close(as_state(state, 8, "target"), RHO)
    assert_close(as_state(info.Statevector.from_label("r01"), 8, "target"), as_state("10R", 8, "target"))
    assert_close(as_state(info.StabilizerState(info.Pauli("IIX")), 8, "target"), as_state("100", 8, "target"))
    qubit_then_qutrit = info.Statevector([0, 1j]).expand(info.Statevector([1, 0, 0]))
    assert_close(unwrap(qubit_then_qutrit, "state", "target"), [0, 0, 0, 1j, 0, 0])


def test_qiskit_operators(info):
    circuit = circuit_of(A, B, C)
    for gate in (circuit, circuit.to_gate(), info.Operator(circuit)):
        assert_close(unwrap(gate, "channel", "target"), UNITARY)
    assert_close(
        unwrap(info.SparsePauliOp("ZY"), "operator", "effects"), np.kron([[0, -1j], [1j, 0]], [[1, 0], [0, -1]])
    )


def test_qiskit_channels(info, noisy_circuit):
    channel = info.SuperOp(noisy_circuit)
    forms = [form(channel) for form in (info.SuperOp, info.Choi, info.Kraus, info.PTM, info.Chi, info.Stinespring)]
    for form in (noisy_circuit, *forms):
        assert_close(as_channel(form, 4, "target"), choi_state(KRAUS))
    assert_close(as_state(noisy_circuit, 4, "target"), sum(np.outer(k[:, 0], k[:, 0].conj()) for k in KRAUS))


def test_qiskit_objects_of_the_wrong_kind(info):
    with pytest.raises(ValueError, match=r"target must be a state.*channel"):
        as_state(info.Kraus(DAMPING), 4, "target")
    with pytest.raises(ValueError, match=r"target must be a channel.*state"):
        as_channel(info.DensityMatrix(np.eye(4) / 4), 2, "target")
    measured = circuit_of(A, B)
    measured.measure_all()
    with pytest.raises(ValueError, match=r"target must be a state.*measure"):
        as_state(measured, 4, "target")
    with pytest.raises(ValueError, match="8 qubits"):
        as_state(circuit_of(*[A] * 40), 4, "target")


def test_to_qiskit(info, noisy_circuit):
    assert to_qiskit(SimpleNamespace(mean=RHO, is_channel=False)) == info.DensityMatrix(circuit_of(A, B, C))
    assert to_qiskit(choi_state(KRAUS), channel=True) == info.Choi(info.SuperOp(noisy_circuit))
    assert to_qiskit(CNOT @ np.kron(A, B), channel=True) == info.Choi(info.Operator(circuit_of(A, B)))
    with pytest.raises(ValueError, match="posterior is of a state"):
        to_qiskit(SimpleNamespace(mean=RHO, is_channel=False), channel=True)


def run_on_aer(experiment):
    backend = pytest.importorskip("qiskit_aer").AerSimulator(
        method="density_matrix", seed_simulator=1, max_parallel_threads=1
    )
    return experiment.run(backend, analysis=None, shots=2000)


@pytest.fixture
def library():
    return pytest.importorskip("qiskit_experiments.library")


def assert_counts_come_from(data, truth):
    record = data._record
    chances = record.layout.probabilities(record.basis.coordinates(truth)[:, None])[:, 0]
    means = chances * record.layout.totals(record.counts)[record.layout.setting_of]
    assert data.total_counts > 0
    assert (np.abs(record.counts - means) <= 5 * np.sqrt(means) + 3).all()


def test_state_tomography_on_aer(library, tmp_path):
    experiment = run_on_aer(library.StateTomography(circuit_of(A, B, C)))
    assert_counts_come_from(read(experiment), RHO)
    (tmp_path / "run.json").write_text(json.dumps(experiment.data(), default=str))
    assert_counts_come_from(read(tmp_path / "run.json"), RHO)


def test_process_tomography_on_aer(library, noisy_circuit):
    assert_counts_come_from(read(run_on_aer(library.ProcessTomography(noisy_circuit))), choi_state(KRAUS))


def test_a_live_experiment_knows_its_preparations(library, info):
    six = library.tomography.basis.Pauli6PreparationBasis()
    indices = [([state], [axis]) for state in range(4) for axis in range(3)]
    run = run_on_aer(library.ProcessTomography(info.Operator(A), preparation_basis=six, basis_indices=indices))
    assert_counts_come_from(read(run), choi_state([A]))
    with pytest.raises(ValueError, match="the experiment used 'pauli6'"):
        read(run, preparation_basis="pauli")


def test_conditional_tomography_on_aer(library):
    circuit = circuit_of(A, B)
    circuit.add_register(pytest.importorskip("qiskit").ClassicalRegister(1))
    circuit.measure(0, 0)
    run = run_on_aer(library.StateTomography(circuit, measurement_indices=[1], conditional_circuit_clbits=True))
    assert_counts_come_from(read(run, select="0=1"), as_state(B[::-1, 0], 2, "truth"))
    with pytest.warns(TomographyWarning, match="summed over"):
        read(run)


def test_mitigated_tomography_on_aer(library):
    run = run_on_aer(library.MitigatedStateTomography(circuit_of(A, B)))
    with pytest.warns(TomographyWarning, match="readout calibration"):
        assert_counts_come_from(read(run), as_state((CNOT @ np.kron(A, B))[:, 0], 4, "truth"))


def test_other_measurement_bases_are_refused(library, info):
    basis = library.tomography.basis.LocalMeasurementBasis("Tilted", [info.Operator(gate) for gate in (A, B, C)])
    with pytest.raises(ValueError, match="got a LocalMeasurementBasis"):
        read(run_on_aer(library.StateTomography(circuit_of(A, B), measurement_basis=basis)))
