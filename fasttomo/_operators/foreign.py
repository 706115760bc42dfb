"""QuTiP and Qiskit objects. Neither package is imported until one of its objects is given."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fasttomo._checks import Complexes
from fasttomo._operators.basis import basis_for

_MAX_DEPTH = 4  # of nested lists, as for effects (S, K, d, d)


def is_single_precision(array: Complexes) -> bool:
    """Whether single precision holds every entry exactly.

    This checks the values and not the dtype, since lists and other packages' objects convert to double precision.
    """
    with np.errstate(over="ignore", under="ignore"):
        return bool((array.astype(np.complex64) == array).all())


def _in_precision_of(source: Any, choi: Complexes) -> Complexes:
    """Round a Choi matrix that was computed from single precision, so that its true precision shows."""
    return choi.astype(np.complex64).astype(complex) if is_single_precision(np.asarray(source)) else choi


def unwrap(value: Any, kind: str, name: str) -> Any:
    """The array inside a QuTiP or Qiskit object, in fasttomo's conventions. Anything else passes through.

    `kind` is "state" (a ket or a density matrix), "channel" (a unitary, or a Choi matrix of trace d) or "operator".
    A list that holds such objects, at any depth, comes back as a list of arrays, whose states are density matrices.
    """
    if type(value) is np.ndarray and value.dtype != object:
        return value
    return _unwrapped(value, kind, name, _MAX_DEPTH)


def _unwrapped(value: Any, kind: str, name: str, depth: int) -> Any:
    package = "qutip" if kind == "channel" and _is_kraus(value) else _package(type(value))
    if package is None:
        if depth and _may_hold_objects(value):
            return _unwrapped_entries(value, kind, name, depth - 1)
        return value
    convert = _from_qutip if package == "qutip" else _from_qiskit
    try:
        return np.array(convert(value, kind), complex)
    except Exception as error:  # both packages have errors of their own
        expected = "matrix" if kind == "operator" else kind
        raise ValueError(f"{name} must be a {expected}, got a {type(value).__name__}: {error}") from None


def _may_hold_objects(value: Any) -> bool:
    if isinstance(value, Sequence):
        return not isinstance(value, str | bytes) and not set(map(type, value)) <= {int, float, complex}
    return bool(getattr(value, "dtype", None) == np.dtype(object) and getattr(value, "ndim", 0))


def _unwrapped_entries(values: Any, kind: str, name: str, depth: int) -> Any:
    given = list(values)
    entries = [_unwrapped(entry, kind, f"{name}[{index}]", depth) for index, entry in enumerate(given)]
    converted = [index for index, entry in enumerate(entries) if entry is not given[index]]
    arrays = {index: entries[index] for index in converted if isinstance(entries[index], np.ndarray)}
    largest = max(map(len, arrays.values()), default=0)
    for index, array in arrays.items():
        if kind == "state" and array.ndim == 1:  # d kets would be mistaken for one matrix
            entries[index] = np.outer(array, array.conj()) / (np.vdot(array, array).real or 1)
        elif kind == "channel" and len(array) ** 2 == largest and _is_channel_of(given, len(array)):
            ket = array.T.ravel()  # a unitary among Choi matrices becomes one of them
            entries[index] = _in_precision_of(array, np.outer(ket, ket.conj()))
    return entries if converted else values


def _is_channel_of(values: list[Any], dim: int) -> bool:
    """Whether the objects all act on this dimension, so that the larger arrays among them are Choi matrices."""
    return all(math.prod(sites) == dim for sites in map(sites_of, values) if sites)


def _is_kraus(value: Any) -> bool:
    """Whether this is a list of QuTiP's Kraus operators, rather than a stack of superoperators or unitaries."""
    if not isinstance(value, list | tuple) or {_package(type(entry)) for entry in value} != {"qutip"}:
        return False
    if not all(entry.isoper for entry in value):
        return False
    return len(value) == 1 or not all(entry.isunitary for entry in value)


def sites_of(value: Any) -> list[int] | None:
    """The dimension of each site of a QuTiP or Qiskit object, from site 0. Anything else gives None."""
    if _is_kraus(value):
        value = value[0]
    package = _package(type(value))
    if package == "qutip":
        sites = value.dims[1 if value.isbra else 0]
        return list(sites[0] if isinstance(sites[0], list) else sites)
    if package is None:
        return None
    dims = getattr(value, "input_dims", None) or getattr(value, "dims", None)
    return [int(size) for size in dims()] if dims else [2] * value.num_qubits


def reverse_sites(array: Complexes, dims: Sequence[int], registers: int = 1) -> Complexes:
    """Reverse the tensor factors, of sizes `dims`, on every axis. A Choi matrix has two such registers on each axis."""
    blocks = array.ndim * registers
    order = np.arange(blocks * len(dims)).reshape(blocks, -1)[:, ::-1]
    return array.reshape(tuple(dims) * blocks).transpose(order.ravel()).reshape(array.shape)


def _package(cls: type) -> str | None:
    roots = {str(base.__module__).partition(".")[0] for base in cls.__mro__}
    if "qutip" in roots:
        return "qutip"
    return "qiskit" if roots & {"qiskit", "qiskit_aer"} else None


def _from_qutip(value: Any, kind: str) -> Any:
    import qutip

    if isinstance(value, list | tuple):
        return _in_precision_of([each.full() for each in value], qutip.kraus_to_choi(list(value)).full())
    if value.issuper:
        if kind != "channel":
            raise ValueError("it is a superoperator")
        return _in_precision_of(value.full(), qutip.to_choi(value).full())
    if value.isoper:
        return value.full()
    if kind == "channel":
        raise ValueError("it is a state")
    if value.isoperket:
        return qutip.vector_to_operator(value).full()
    ket = value.dag() if value.isbra else value
    return ket.full().ravel()


def _from_qiskit(value: Any, kind: str) -> Complexes:
    from qiskit import quantum_info as info
    from qiskit.circuit import Instruction, QuantumCircuit
    from qiskit.quantum_info.operators.channel.quantum_channel import QuantumChannel

    if getattr(value, "num_qubits", None):
        basis_for(2**value.num_qubits, kind == "channel")  # check the size before a dense matrix is built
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
    source = value.data if isinstance(value, QuantumChannel) else None
    value = info.Choi(value) if is_channel else info.Operator(value)
    if value.input_dims() != value.output_dims():
        raise ValueError(f"it maps the dimensions {value.input_dims()} to {value.output_dims()}")
    matrix = value.data if source is None else _in_precision_of(source, value.data)
    return reverse_sites(matrix, value.input_dims()[::-1], registers=2 if is_channel else 1)


def _run(circuit: Any, kind: str) -> Any:
    """A circuit's unitary, or its channel if it has resets or noise. If a state is wanted, its output for |0…0⟩.

    A transpiled circuit acts on its physical qubits, which tomography measures, so its layout is not undone.
    """
    from qiskit import QiskitError
    from qiskit import quantum_info as info

    try:
        unitary = info.Operator(circuit)
    except QiskitError:
        return info.DensityMatrix(circuit) if kind == "state" else info.SuperOp(circuit)
    return info.Statevector(unitary.data[:, 0]) if kind == "state" else unitary
