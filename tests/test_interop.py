"""QuTiP and Qiskit, tested against the real packages with states and channels that no symmetry protects."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import unitary_group

from fasttomo import Data, TomographyWarning, channels, fit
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


def test_objects_in_lists_are_converted_like_single_ones(info, noisy_circuit):
    circuit = circuit_of(A, B, C)
    small = CNOT @ np.kron(A, B)
    operator = info.Operator(circuit_of(A, B))
    noisy = info.SuperOp(noisy_circuit)
    assert_close(channels.from_choi([noisy, info.PTM(noisy)]), [choi_state(KRAUS)] * 2)
    assert_close(channels.to_choi((circuit, info.Operator(circuit))) / 8, [choi_state([UNITARY])] * 2)
    assert_close(channels.to_choi([operator, noisy]) / 4, [choi_state([small]), choi_state(KRAUS)])
    assert_close(channels.to_choi([small, operator]) / 4, [choi_state([small])] * 2)
    assert_close(channels.to_choi([info.SuperOp(info.Operator(A))]) / 2, [choi_state([A])])
    assert_close(channels.from_kraus([[info.Operator(k) for k in info.Kraus(noisy).data]]), [choi_state(KRAUS)])
    held = np.empty(2, object)
    held[0] = info.Statevector(circuit)
    held[1] = info.DensityMatrix(circuit)
    for states in (held, list(held), [info.Statevector(circuit)] * 8):
        assert_close(channels.apply("III", states), [RHO] * len(states))
    for convert, form in ((channels.from_ptm, info.PTM), (channels.from_chi, info.Chi)):
        with pytest.raises(ValueError, match="must be an array, got a list"):
            convert([form(noisy)])
    with pytest.raises(ValueError, match=r"channel\[1\] must be a channel.*state"):
        channels.to_choi([operator, info.Statevector(circuit)])


def test_a_region_takes_a_list_of_objects(info):
    posterior = fit(Data.from_counts({"ZZ": {"01": 500}}), n_particles=500, rng=0)
    mirrored = info.DensityMatrix(posterior.mean)
    assert posterior.region().contains([to_qiskit(posterior), mirrored]).tolist() == [True, False]


def test_lists_of_qutips_unitaries_or_superoperators_are_stacks(qutip):
    gates = [qutip.Qobj(A), qutip.Qobj(B)]
    for stack in (gates, [qutip.to_super(gate) for gate in gates]):
        assert_close(channels.to_choi(stack) / 2, [choi_state([A]), choi_state([B])])


def test_a_transpiled_circuit_acts_on_its_physical_qubits(info):
    qiskit = pytest.importorskip("qiskit")
    circuit = qiskit.transpile(circuit_of(A, B, C), initial_layout=[1, 2, 0], optimization_level=0)
    moved = UNITARY.reshape([2] * 6).transpose(2, 0, 1, 5, 3, 4).reshape(8, 8)
    assert_close(as_channel(circuit, 8, "target"), choi_state([moved]))
    assert_close(as_state(circuit, 8, "target"), as_state(moved[:, 0], 8, "target"))


@pytest.mark.filterwarnings("error::fasttomo.TomographyWarning")
@pytest.mark.parametrize("dims", [(3, 3), (2, 3), (4,), (4, 2), (6,)])
def test_qudits_round_trip(dims, info, qutip):
    state = info.random_density_matrix(dims, seed=1)
    gate = info.random_unitary(dims, seed=2)
    assert to_qiskit(state) == state
    assert to_qiskit(gate, channel=True) == info.Choi(gate)
    assert to_qutip(state).dims == [list(dims)] * 2
    if len(dims) > 1:
        assert_close(to_qutip(state).ptrace(0).full(), info.partial_trace(state, [1]).data)
        assert to_qiskit(to_qutip(state)) == state
        assert to_qiskit(to_qutip(gate, channel=True), channel=True) == info.Choi(gate)


def test_an_array_does_not_tell_its_qudits(info):
    with pytest.warns(TomographyWarning, match="treated as one qudit"):
        assert to_qiskit(np.eye(6) / 6).dims() == (6,)


def test_a_fitted_choi_matrix_is_rescaled_to_preserve_the_trace(info):
    def skewed(*weights):
        scale = np.kron(B @ np.diag(np.sqrt(weights)) @ B.conj().T, np.eye(2))
        return scale @ (2 * choi_state(DAMPING)) @ scale

    with pytest.warns(TomographyWarning, match=r"does not preserve the trace \(the error is 0\.05\)"):
        assert_close(as_channel(info.Choi(skewed(1.05, 0.95)), 2, "target"), choi_state(DAMPING))
    for wrong in (skewed(1.05, 0.95), info.Choi(skewed(1.8, 0.2)), info.Choi(skewed(1, 0.8))):
        with pytest.raises(ValueError, match="trace"):
            as_channel(wrong, 2, "target")
