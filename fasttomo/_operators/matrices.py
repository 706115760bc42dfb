"""Turn what a user gives as a state, a channel or an observable into a checked matrix."""

import numbers
import warnings
from typing import Any

import numpy as np

from fasttomo._checks import Complexes, TomographyWarning, complex_array, whole_number
from fasttomo._operators.basis import Basis
from fasttomo._operators.foreign import is_single_precision, sites_of, unwrap
from fasttomo._operators.labels import named_gate, named_state, pauli

TOLERANCE = 1e-6
"""How far a given matrix may be from Hermitian, positive, unitary or normalised."""

_SINGLE_TOLERANCE = 1e-4  # the same in single precision, where it is the rounding error of about a thousand gates
_SINGLE_EPSILON = float(np.finfo(np.float32).eps)
_ROUNDING = 1e-13  # a smaller error is not corrected, so that a saved prior is rebuilt bit for bit
_FIT_TOLERANCE = 0.5  # how far the noise of another package's fit may take a channel from preserving the trace


def adjoint(matrices: Complexes) -> Complexes:
    """The conjugate transpose of each matrix."""
    return matrices.conj().swapaxes(-1, -2)


def tolerance_of(array: Complexes) -> float:
    """The tolerance that suits the precision of an array. Call it before any arithmetic, which hides that."""
    return _SINGLE_TOLERANCE if is_single_precision(array) else TOLERANCE


def hermitian(matrices: Complexes, name: str, tolerance: float | None = None) -> Complexes:
    """Check that square matrices are Hermitian, and return them exactly so."""
    tolerance = tolerance or tolerance_of(matrices)
    error = np.abs(matrices - adjoint(matrices)).max(initial=0)
    if error > tolerance * np.abs(matrices).max(initial=0):
        raise ValueError(f"{name} must be Hermitian, but differs from its conjugate transpose by {error:.3g}")
    return _hermitian_part(matrices)


def positive(matrices: Complexes, name: str, tolerance: float | None = None) -> Complexes:
    """Check that square matrices are positive semidefinite, and return them exactly Hermitian."""
    tolerance = tolerance or tolerance_of(matrices)
    matrices = hermitian(matrices, name, tolerance)
    lowest = np.linalg.eigvalsh(matrices)[..., 0]
    if lowest.min(initial=0) < -tolerance:
        index = [int(i) for i in np.unravel_index(lowest.argmin(), lowest.shape)]
        raise ValueError(f"{name}{index or ''} must be positive, but has the eigenvalue {lowest.min():.3g}")
    return matrices


def input_marginal(choi: Complexes, inputs: int) -> Complexes:
    """Trace the output out of Choi matrices (..., D, D)."""
    outputs = choi.shape[-1] // inputs
    return np.asarray(np.einsum("...iaja->...ij", choi.reshape(*choi.shape[:-2], inputs, outputs, inputs, outputs)))


def normalised(states: Complexes, inputs: int, tolerance: float) -> Complexes:
    """Make checked states (..., D, D) valid in double precision, if they had a wider tolerance than that allows.

    `inputs` is the dimension of a Choi state's input, and 1 for a density matrix.
    """
    if tolerance <= TOLERANCE:
        return states
    return _with_mixed_input(_without_noise(states), inputs)


def normalised_effects(effects: Complexes, tolerance: float) -> Complexes:
    """Like `normalised`, for POVMs (..., K, d, d). Each then sums to the identity."""
    if tolerance <= TOLERANCE:
        return effects
    effects = _without_noise(effects)
    sums = effects.sum(axis=-3, keepdims=True)
    if np.abs(sums - np.eye(effects.shape[-1])).max() < _ROUNDING:
        return effects
    return _transformed(effects, _inverse_root(sums))


def _without_noise(matrices: Complexes) -> Complexes:
    """Zero the eigenvalues that single precision cannot tell from zero, so that a pure state stays pure."""
    values, vectors = np.linalg.eigh(matrices)
    # A negative eigenvalue is all noise, and shows how large the positive noise may be.
    noise = np.maximum(_SINGLE_EPSILON * values[..., -1:], -2 * values[..., :1])
    kept = np.where(values > noise, values, 0)
    if np.abs(kept - values).max() < _ROUNDING:
        return matrices
    return _hermitian_part((vectors * kept[..., None, :]) @ adjoint(vectors))


def _with_mixed_input(states: Complexes, inputs: int) -> Complexes:
    """Rescale the inputs of Choi states, so that they preserve the trace."""
    marginals = inputs * input_marginal(states, inputs)
    if np.abs(marginals - np.eye(inputs)).max() < _ROUNDING:
        return states
    outputs = states.shape[-1] // inputs
    scale = np.asarray(np.kron(_inverse_root(marginals), np.eye(outputs)))
    return _transformed(states, scale)


def _inverse_root(matrices: Complexes) -> Complexes:
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray(vectors / np.sqrt(values)[..., None, :] @ adjoint(vectors))


def _transformed(matrices: Complexes, scale: Complexes) -> Complexes:
    return _hermitian_part(scale @ matrices @ scale)


def _hermitian_part(matrices: Complexes) -> Complexes:
    return (matrices + adjoint(matrices)) / 2


def _pure_state(ket: Complexes) -> Complexes:
    return np.asarray(np.outer(ket, ket.conj()) / np.vdot(ket, ket).real)


def _unit_trace(matrix: Complexes, trace: float) -> Complexes:
    return matrix if abs(trace - 1) < _ROUNDING else matrix / trace


def as_state(value: Any, dim: int, name: str, subject: str = "the system is") -> Complexes:
    """The density matrix of a name, a ket of any norm, a density matrix, or a QuTiP or Qiskit state."""
    if isinstance(value, str):
        array = named_state(value, dim, subject)
    else:
        array = complex_array(unwrap(value, "state", name), name)
    if array.shape in ((dim,), (dim, 1)):
        if not array.any():
            raise ValueError(f"{name} must be a state, but all its amplitudes are zero")
        return _pure_state(array.ravel() / np.abs(array).max())
    if array.shape != (dim, dim):
        raise ValueError(f"{name} must be a ket or a density matrix of dimension {dim}, got shape {array.shape}")
    tolerance = tolerance_of(array)
    state = positive(array, name, tolerance)
    trace = np.trace(state).real
    if abs(trace - 1) > tolerance:
        raise ValueError(f"{name} must have trace 1, got {trace:.7g}")
    return normalised(_unit_trace(state, trace), 1, tolerance)


def as_channel(value: Any, dim: int, name: str, subject: str = "the system is") -> Complexes:
    """The Choi state of a name, a unitary, a Choi matrix of trace 1 or d, or a QuTiP or Qiskit channel."""
    if isinstance(value, str):
        array = named_gate(value, dim, subject)
    else:
        array = complex_array(unwrap(value, "channel", name), name)
    tolerance = tolerance_of(array)
    if array.shape == (dim, dim):
        error = np.abs(adjoint(array) @ array - np.eye(dim)).max()
        if error > tolerance:
            raise ValueError(f"{name} must be unitary, but U†U differs from the identity by {error:.3g}")
        if tolerance > TOLERANCE and error > _ROUNDING:
            array = array @ _inverse_root(adjoint(array) @ array)  # the nearest unitary
        return _pure_state(array.T.ravel())
    if array.shape != (dim * dim, dim * dim):
        raise ValueError(
            f"{name} must be a {dim}×{dim} unitary or a {dim * dim}×{dim * dim} Choi matrix, got shape {array.shape}; "
            "convert any other form with fasttomo.channels"
        )
    try:
        choi = _trace_preserving(array, dim, name, tolerance) if sites_of(value) else array
        return _choi_state(choi, dim, name, tolerance)
    except ValueError as error:
        raise ValueError(f"{error}; if it is not a Choi matrix, convert it with fasttomo.channels") from None


def _trace_preserving(choi: Complexes, dim: int, name: str, tolerance: float) -> Complexes:
    """Rescale the inputs of a fitted Choi matrix. Qiskit's linear inversion fixes its trace, but not its marginal."""
    marginal = input_marginal(positive(choi, name, tolerance), dim)
    values = np.linalg.eigvalsh(marginal)
    error = np.abs(values - 1).max()
    has_right_trace = abs(values.mean() - 1) <= tolerance
    if not (has_right_trace and tolerance < error < _FIT_TOLERANCE):
        return choi
    warnings.warn(
        f"The {name} does not preserve the trace (the error is {error:.2g}), which is usual for a fit without that "
        "constraint. It was rescaled so that it does.",
        TomographyWarning,
        stacklevel=6,
    )
    scale = np.kron(_inverse_root(marginal), np.eye(dim))
    return np.asarray(scale @ choi @ scale)


def _choi_state(array: Complexes, dim: int, name: str, tolerance: float) -> Complexes:
    choi = positive(array, name, tolerance)
    trace = np.trace(choi).real
    if min(abs(trace - 1), abs(trace / dim - 1)) > tolerance:
        raise ValueError(f"{name} must have trace 1 or {dim}, got {trace:.7g}")
    error = np.abs(input_marginal(choi, dim) * dim / trace - np.eye(dim)).max()
    if error > tolerance:
        raise ValueError(f"{name} must preserve the trace (input factor first), but is off by {error:.3g}")
    return normalised(_unit_trace(choi, trace), dim, tolerance)


def as_point(value: Any, basis: Basis, name: str, subject: str = "the data are") -> Complexes:
    """A state or a Choi state, whichever `basis` holds.

    `subject` says what has the size of `basis`, as in the error "'phi+' is a state of 2 qubits, but the data are of …".
    """
    if basis.is_oscillator:
        return _on_levels(value, basis.dim, name)
    convert = as_channel if basis.is_channel else as_state
    return convert(value, basis.dim, name, subject)


def _on_levels(value: Any, levels: int, name: str) -> Complexes:
    """An oscillator's state with any cutoff, or the number of a Fock state. What lies beyond `levels` is cut off.

    The rest is not normalised again, so its fidelity with any state on those levels is exact.
    """
    if isinstance(value, numbers.Integral) or (isinstance(value, str) and value.strip().isdecimal()):
        level = min(whole_number(int(value), name, 0), levels)
        value = np.eye(levels + 1)[level]
    elif isinstance(value, str):
        raise ValueError(f"{name} must be a ket, a density matrix or the number of a Fock state, got {value!r:.40}")
    array = np.atleast_1d(complex_array(unwrap(value, "state", name), name))
    state = as_state(array, len(array), name)[:levels, :levels]
    if np.trace(state).real < 1e-6:
        raise ValueError(f"{name} lies beyond the {levels} levels of this oscillator")
    return np.pad(state, (0, levels - len(state)))


def as_observable(value: Any, size: int) -> Complexes:
    """The matrix of a Pauli label, a Hermitian matrix, or a QuTiP or Qiskit operator."""
    if isinstance(value, str):
        return pauli(value, size)
    matrix = complex_array(unwrap(value, "operator", "observable"), "observable")
    if matrix.shape != (size, size):
        raise ValueError(f"observable must be a Pauli label or a {size}×{size} matrix, got shape {matrix.shape}")
    return hermitian(matrix, "observable")
