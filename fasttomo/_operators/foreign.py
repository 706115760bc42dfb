"""QuTiP and Qiskit objects. Neither package is imported until one of its objects arrives."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fasttomo._checks import Complexes
from fasttomo._operators.basis import basis_for


def unwrap(value: Any, kind: str, name: str) -> Any:
    """The array inside a QuTiP or Qiskit object, in fasttomo's conventions. Anything else passes through.

    `kind` is "state" (a ket or a density matrix), "channel" (a unitary, or a Choi matrix of trace d) or "operator".
    """
    is_kraus = kind == "channel" and isinstance(value, list) and set(map(_package, value)) == {"qutip"}
    package = "qutip" if is_kraus else _package(value)
    if package is None:
        return value
    try:
        return np.array((_from_qutip if package == "qutip" else _from_qiskit)(value, kind), complex)
    except Exception as error:  # both packages have errors of their own
        raise ValueError(
            f"{name} must be a {kind.replace('operator', 'matrix')}, got a {type(value).__name__}: {error}"
        ) from None


def reverse_sites(array: Complexes, dims: Sequence[int], registers: int = 1) -> Complexes:
    """Reverse the tensor factors, of sizes `dims`, on every axis. A Choi matrix has two such registers an axis."""
    blocks = array.ndim * registers
    order = np.arange(blocks * len(dims)).reshape(blocks, -1)[:, ::-1]
    return array.reshape(tuple(dims) * blocks).transpose(order.ravel()).reshape(array.shape)


def _package(value: Any) -> str | None:
    roots = {kind.__module__.partition(".")[0] for kind in type(value).__mro__}
    return "qutip" if "qutip" in roots else "qiskit" if roots & {"qiskit", "qiskit_aer"} else None


def _from_qutip(value: Any, kind: str) -> Any:
    import qutip

    if isinstance(value, list):
        value = qutip.kraus_to_choi(value)
    if value.issuper:
        if kind != "channel":
            raise ValueError("it is a superoperator")
        return qutip.to_choi(value).full()
    if value.isoper:
        return value.full()
    if kind == "channel":
        raise ValueError("it is a state")
    if value.isoperket:
        return qutip.vector_to_operator(value).full()
    return (value.dag() if value.isbra else value).full().ravel()


def _from_qiskit(value: Any, kind: str) -> Complexes:
    from qiskit import quantum_info as info
    from qiskit.circuit import Instruction, QuantumCircuit
    from qiskit.quantum_info.operators.channel.quantum_channel import QuantumChannel

    if getattr(value, "num_qubits", None):
        basis_for(2**value.num_qubits, kind == "channel")  # before a dense matrix is built
    if isinstance(value, info.StabilizerState):
        value = info.Statevector(value.clifford.to_circuit())
    elif isinstance(value, QuantumCircuit | Instruction):
        value = _run(value, kind)
    if isinstance(value, info.Statevector | info.DensityMatrix):
        if kind == "channel":
            raise ValueError("it is a state")
        return reverse_sites(value.data, value.dims()[::-1])
    is_channel = isinstance(value, QuantumChannel) or hasattr(value, "to_quantumchannel")
    if is_channel and kind != "channel":
        raise ValueError("it is a channel")
    value = info.Choi(value) if is_channel else info.Operator(value)
    if value.input_dims() != value.output_dims():
        raise ValueError(f"it maps the dimensions {value.input_dims()} to {value.output_dims()}")
    return reverse_sites(value.data, value.input_dims()[::-1], 1 + is_channel)


def _run(circuit: Any, kind: str) -> Any:
    """What a circuit does: to |0…0⟩ if a state is wanted. One with resets or noise has no unitary."""
    from qiskit import QiskitError, QuantumCircuit
    from qiskit import quantum_info as info

    try:
        unitary = info.Operator.from_circuit(circuit) if isinstance(circuit, QuantumCircuit) else info.Operator(circuit)
    except QiskitError:
        return info.DensityMatrix(circuit) if kind == "state" else info.SuperOp(circuit)
    return info.Statevector(unitary.data[:, 0]) if kind == "state" else unitary
