"""Check channels whose dimension is not given, one or a stack at a time."""

import math
from typing import Any

import numpy as np

from fasttomo._checks import Complexes, complex_array, whole_number
from fasttomo._operators.basis import basis_for
from fasttomo._operators.foreign import unwrap
from fasttomo._operators.labels import gate_dim
from fasttomo._operators.matrices import adjoint, as_channel, input_marginal, normalised, positive, tolerance_of


def square_matrices(value: Any, name: str) -> Complexes:
    """One square matrix, or a stack of them."""
    array = complex_array(value, name)
    if array.ndim not in (2, 3) or array.shape[-1] != array.shape[-2] or not array.size:
        raise ValueError(f"{name} must be a square matrix or a stack of them, got shape {array.shape}")
    return array


def system_dim(matrices: Complexes, name: str) -> int:
    """The d of matrices that are d²×d²."""
    dim = math.isqrt(matrices.shape[-1])
    if dim < 2 or dim * dim != matrices.shape[-1]:
        raise ValueError(f"{name} must be d²×d² for a dimension d of at least 2, got shape {matrices.shape}")
    return basis_for(dim, True).dim


def with_unit_trace(matrices: Complexes, allowed: set[int], name: str, tolerance: float | None = None) -> Complexes:
    """Divide matrices by their traces, which must be among `allowed`."""
    diagonals = np.einsum("...ii->...i", matrices)  # `hermitian` leaves them alone, so they show the given precision
    tolerance = tolerance or tolerance_of(diagonals)
    traces = np.asarray(np.einsum("...ii->...", matrices).real)
    wrong = np.min([np.abs(traces / trace - 1) for trace in allowed], axis=0) > tolerance
    if wrong.any():
        expected = " or ".join(map(str, sorted(allowed)))
        raise ValueError(f"{name} must have trace {expected}, got {traces[wrong][0]:.7g}")
    return np.asarray(matrices / traces[..., None, None])


def checked_choi_states(
    matrices: Complexes, name: str, *, unit_trace: bool = False, tolerance: float | None = None
) -> Complexes:
    """The Choi states of Choi matrices (..., D, D), of trace 1 or d. With `unit_trace`, the trace must be 1.

    Matrices that were computed from another form need the `tolerance_of` that form.
    """
    tolerance = tolerance or tolerance_of(matrices)
    dim = system_dim(matrices, name)
    allowed_traces = {1} if unit_trace else {1, dim}
    states = with_unit_trace(positive(matrices, name, tolerance), allowed_traces, name, tolerance)
    error = np.abs(dim * input_marginal(states, dim) - np.eye(dim)).max()
    if error > tolerance:
        raise ValueError(f"{name} must belong to a channel that preserves the trace, but is off by {error:.3g}")
    return normalised(states, dim, tolerance)


def as_choi_states(channel: Any, dim: int | None) -> tuple[Complexes, int]:
    """The Choi state of a channel, or the Choi states of a stack, and the dimension d. `channel` is like a target."""
    if dim is not None:
        dim = basis_for(whole_number(dim, "dim", least=2), True).dim
    if isinstance(channel, str):
        dim = dim or gate_dim(channel)
        return as_channel(channel, dim, "channel"), dim
    matrices = square_matrices(unwrap(channel, "channel", "channel"), "channel")
    size = matrices.shape[-1]
    if dim is None:  # a positive unitary is the identity, whose trace is too large for a Choi matrix
        is_choi = math.isqrt(size) ** 2 == size and not are_unitary(matrices)
        dim = basis_for(math.isqrt(size) if is_choi else size, True).dim
    if size == dim * dim:
        try:
            return checked_choi_states(matrices, "channel"), dim
        except ValueError as error:
            raise ValueError(
                f"{error}; give a unitary or a Choi matrix, or convert it with a from_... function"
            ) from None
    if matrices.ndim == 2:
        return as_channel(matrices, dim, "channel"), dim
    return np.array([as_channel(matrix, dim, f"channel[{index}]") for index, matrix in enumerate(matrices)]), dim


def are_unitary(matrices: Complexes) -> bool:
    """Whether square matrices are all unitary, within the tolerance of their precision."""
    error = np.abs(adjoint(matrices) @ matrices - np.eye(matrices.shape[-1])).max()
    return bool(error <= tolerance_of(matrices))
