"""Turn what a user gives as a state or a channel into a checked density matrix."""

import warnings
from typing import Any

import numpy as np

from fasttomo._checks import Complexes, TomographyWarning, complex_array
from fasttomo._operators.basis import Basis
from fasttomo._operators.foreign import sites_of, unwrap
from fasttomo._operators.labels import named_gate, named_state

TOLERANCE = 1e-6
"""How far a given matrix may be from Hermitian, positive, unitary or normalised."""

_FIT_TOLERANCE = 0.5  # how far the noise of another package's fit may take a channel from preserving the trace


def adjoint(matrices: Complexes) -> Complexes:
    """The conjugate transpose of each matrix."""
    return matrices.conj().swapaxes(-1, -2)


def hermitian(matrices: Complexes, name: str) -> Complexes:
    """Check that square matrices are Hermitian, and return them exactly so."""
    error = np.abs(matrices - adjoint(matrices)).max(initial=0)
    if error > TOLERANCE * np.abs(matrices).max(initial=0):
        raise ValueError(f"{name} must be Hermitian, but differs from its conjugate transpose by {error:.3g}")
    return (matrices + adjoint(matrices)) / 2


def positive(matrices: Complexes, name: str) -> Complexes:
    """Check that square matrices are positive semidefinite, and return them exactly Hermitian."""
    matrices = hermitian(matrices, name)
    lowest = np.linalg.eigvalsh(matrices)[..., 0]
    if lowest.min(initial=0) < -TOLERANCE:
        index = [int(i) for i in np.unravel_index(lowest.argmin(), lowest.shape)]
        raise ValueError(f"{name}{index or ''} must be positive, but has the eigenvalue {lowest.min():.3g}")
    return matrices


def input_marginal(choi: Complexes, inputs: int) -> Complexes:
    """Trace the output out of Choi matrices (..., D, D)."""
    outputs = choi.shape[-1] // inputs
    return np.asarray(np.einsum("...iaja->...ij", choi.reshape(*choi.shape[:-2], inputs, outputs, inputs, outputs)))


def _unit_trace(matrix: Complexes, trace: float) -> Complexes:
    """Scale to trace 1. What has it but for rounding keeps its bits, so that a saved prior is rebuilt exactly."""
    return matrix if abs(trace - 1) < 1e-13 else matrix / trace


def as_state(value: Any, dim: int, name: str) -> Complexes:
    """The density matrix of a name, a ket of any norm, a density matrix, or a QuTiP or Qiskit state."""
    array = named_state(value, dim) if isinstance(value, str) else complex_array(unwrap(value, "state", name), name)
    if array.shape in ((dim,), (dim, 1)):
        if not array.any():
            raise ValueError(f"{name} must be a state, but all its amplitudes are zero")
        ket = array.ravel() / np.abs(array).max()
        return np.asarray(np.outer(ket, ket.conj()) / np.vdot(ket, ket).real)
    if array.shape != (dim, dim):
        raise ValueError(f"{name} must be a ket or a density matrix of dimension {dim}, got shape {array.shape}")
    state = positive(array, name)
    trace = np.trace(state).real
    if abs(trace - 1) > TOLERANCE:
        raise ValueError(f"{name} must have trace 1, got {trace:.7g}")
    return _unit_trace(state, trace)


def as_channel(value: Any, dim: int, name: str) -> Complexes:
    """The Choi state of a name, a unitary, a Choi matrix of trace 1 or d, or a QuTiP or Qiskit channel."""
    array = named_gate(value, dim) if isinstance(value, str) else complex_array(unwrap(value, "channel", name), name)
    if array.shape == (dim, dim):
        error = np.abs(adjoint(array) @ array - np.eye(dim)).max()
        if error > TOLERANCE:
            raise ValueError(f"{name} must be unitary, but U†U differs from the identity by {error:.3g}")
        ket = array.T.ravel()
        return np.asarray(np.outer(ket, ket.conj()) / np.vdot(ket, ket).real)
    if array.shape != (dim * dim, dim * dim):
        raise ValueError(
            f"{name} must be a {dim}×{dim} unitary or a {dim * dim}×{dim * dim} Choi matrix, got shape {array.shape}; "
            "convert any other form with fasttomo.channels"
        )
    try:
        return _choi_state(_trace_preserving(array, dim, name) if sites_of(value) else array, dim, name)
    except ValueError as error:
        raise ValueError(f"{error}; if it is no Choi matrix, convert it with fasttomo.channels") from None


def _trace_preserving(choi: Complexes, dim: int, name: str) -> Complexes:
    """Rescale the inputs of a fitted Choi matrix. Qiskit's linear inversion fixes its trace, but not its marginal."""
    values, vectors = np.linalg.eigh(input_marginal(positive(choi, name), dim))
    error = np.abs(values - 1).max()
    if abs(values.mean() - 1) > TOLERANCE or not TOLERANCE < error < _FIT_TOLERANCE:
        return choi
    warnings.warn(
        f"The {name} is off by {error:.2g} from preserving the trace, as a fit with no such constraint is. "
        "It was rescaled so that it does.",
        TomographyWarning,
        stacklevel=6,
    )
    scale = np.kron(vectors / np.sqrt(values) @ adjoint(vectors), np.eye(dim))
    return np.asarray(scale @ choi @ scale)


def _choi_state(array: Complexes, dim: int, name: str) -> Complexes:
    choi = positive(array, name)
    trace = np.trace(choi).real
    if min(abs(trace - 1), abs(trace / dim - 1)) > TOLERANCE:
        raise ValueError(f"{name} must have trace 1 or {dim}, got {trace:.7g}")
    error = np.abs(input_marginal(choi, dim) * dim / trace - np.eye(dim)).max()
    if error > TOLERANCE:
        raise ValueError(f"{name} must preserve the trace (input factor first), but is off by {error:.3g}")
    return _unit_trace(choi, trace)


def as_point(value: Any, basis: Basis, name: str) -> Complexes:
    """A state or a Choi state, whichever `basis` holds."""
    return (as_channel if basis.is_channel else as_state)(value, basis.dim, name)
