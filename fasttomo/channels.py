"""Conversions between the forms of a channel on dimension d.

fasttomo holds a channel as its Choi state, Σ |i⟩⟨j| ⊗ Λ(|i⟩⟨j|) / d. Every `from_...` function returns that.
The `to_...` functions and `apply` take a name such as "cnot", a unitary, a Choi matrix of trace 1 or d, or a QuTiP or
Qiskit channel. No Choi matrix is unitary, so a matrix is never ambiguous; only the name "identity" needs `dim`.
Every function also takes a stack of channels, and raises `ValueError` for a map that is not completely positive and
trace preserving.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fasttomo._checks import Complexes, Floats, complex_array
from fasttomo._operators.basis import basis_for
from fasttomo._operators.foreign import is_single_precision, unwrap
from fasttomo._operators.matrices import adjoint, as_state, hermitian, tolerance_of
from fasttomo._operators.stacks import as_choi_states, checked_choi_states, square_matrices, system_dim
from fasttomo._types import ChannelLike, OperatorLike, StateLike

__all__ = ["apply", "from_chi", "from_choi", "from_kraus", "from_ptm", "to_chi", "to_choi", "to_kraus", "to_ptm"]


def to_choi(channel: ChannelLike, *, dim: int | None = None) -> Complexes:
    """The Choi matrix Σ |i⟩⟨j| ⊗ Λ(|i⟩⟨j|), of trace d."""
    choi, dim = as_choi_states(channel, dim)
    return dim * choi


def to_ptm(channel: ChannelLike, *, dim: int | None = None) -> Floats:
    """The Pauli transfer matrix Rᵢⱼ = Tr[Pᵢ Λ(Pⱼ)] / d, in the order I, X, Y, Z with qubit 0 slowest.

    If d is not a power of two, Gell-Mann matrices replace the Pauli products.

    >>> to_ptm("x").diagonal().round(12)
    array([ 1.,  1., -1., -1.])
    """
    choi, dim = as_choi_states(channel, dim)
    by_input = basis_for(dim, True).coordinates(choi).T.reshape(choi.shape)
    return by_input.swapaxes(-1, -2) * (dim * _transpose_signs(dim))


def to_chi(channel: ChannelLike, *, dim: int | None = None) -> Complexes:
    """The process matrix, of trace 1: Λ(ρ) = Σ χₘₙ Pₘ ρ Pₙ, with the P of `to_ptm`."""
    choi, dim = as_choi_states(channel, dim)
    kets = _basis_kets(dim)
    return adjoint(kets) @ choi @ kets


def to_kraus(channel: ChannelLike, *, dim: int | None = None) -> Complexes:
    """Orthogonal Kraus operators (K, d, d), from the largest norm to the smallest. In a stack, K is the highest rank.

    Each has an arbitrary phase, so do not average them over a posterior.
    """
    choi, dim = as_choi_states(channel, dim)
    values, vectors = np.linalg.eigh(choi)
    values = np.where(values > 1e-13, values, 0)
    rank = np.count_nonzero(values, axis=-1).max()
    ascending = (vectors * np.sqrt(dim * values)[..., None, :]).swapaxes(-1, -2)
    kets = ascending[..., ::-1, :][..., :rank, :]
    return np.asarray(kets.reshape(*kets.shape[:-1], dim, dim).swapaxes(-1, -2))


def from_choi(choi: OperatorLike) -> Complexes:
    """The Choi state of a Choi matrix of trace 1 or d, with the input factor first."""
    return checked_choi_states(square_matrices(unwrap(choi, "channel", "choi"), "choi"), "choi")


def from_ptm(ptm: ArrayLike) -> Complexes:
    """The Choi state of a Pauli transfer matrix."""
    matrices = square_matrices(_plain(ptm, "ptm"), "ptm")
    dim = system_dim(matrices, "ptm")
    imaginary = np.abs(matrices.imag).max()
    tolerance = tolerance_of(matrices) if is_single_precision(matrices) else 1e-9
    if imaginary > tolerance:
        raise ValueError(f"ptm must be real, got an imaginary part of {imaginary:.3g}")
    by_input = (matrices.real * _transpose_signs(dim) / dim).swapaxes(-1, -2)
    choi = basis_for(dim, True).matrices(by_input.reshape(-1, dim**4).T).reshape(matrices.shape)
    return checked_choi_states(choi, "the Choi state of ptm", unit_trace=True, tolerance=tolerance_of(matrices))


def from_chi(chi: ArrayLike) -> Complexes:
    """The Choi state of a process matrix of trace 1."""
    given = square_matrices(_plain(chi, "chi"), "chi")
    matrices = hermitian(given, "chi")
    kets = _basis_kets(system_dim(matrices, "chi"))
    return checked_choi_states(kets @ matrices @ adjoint(kets), "chi", unit_trace=True, tolerance=tolerance_of(given))


def from_kraus(kraus: ArrayLike | Sequence[OperatorLike]) -> Complexes:
    """The Choi state of Kraus operators (K, d, d), or of a stack (N, K, d, d)."""
    given = unwrap(kraus, "operator", "kraus") if _is_list(kraus) else _plain(kraus, "kraus")
    operators = complex_array(given, "kraus")
    if operators.ndim not in (3, 4) or operators.shape[-1] != operators.shape[-2] or not operators.size:
        raise ValueError(f"kraus must have shape (K, d, d) or (N, K, d, d), got {operators.shape}")
    dim = basis_for(operators.shape[-1], True).dim
    kets = operators.swapaxes(-1, -2).reshape(*operators.shape[:-2], -1)
    choi = kets.swapaxes(-1, -2) @ kets.conj() / dim
    return checked_choi_states(choi, "the Choi state of kraus", unit_trace=True, tolerance=tolerance_of(operators))


def apply(channel: ChannelLike, state: StateLike, *, dim: int | None = None) -> Complexes:
    """The density matrix Λ(ρ). The state is a name, a ket or a density matrix. Either or both may be a stack.

    >>> apply("x", "0").real
    array([[0., 0.],
           [0., 1.]])
    """
    choi, dim = as_choi_states(channel, dim)
    if not isinstance(state, str):
        state = complex_array(unwrap(state, "state", "state"), "state")
    if isinstance(state, np.ndarray) and state.ndim == 3 and len(state):
        if choi.ndim == 3 and len(choi) != len(state):
            raise ValueError(f"stacks of channel and state must be equally long, got {len(choi)} and {len(state)}")
        inputs = np.array([as_state(entry, dim, f"state[{index}]") for index, entry in enumerate(state)])
    else:
        inputs = as_state(state, dim, "state")
    tensor = choi.reshape(*choi.shape[:-2], dim, dim, dim, dim)
    return np.asarray(dim * np.einsum("...iajb,...ij->...ab", tensor, inputs))


def _transpose_signs(dim: int) -> Floats:
    """The sign that each element of the system's basis gains when it is transposed."""
    return np.where(basis_for(dim).is_real, 1.0, -1.0)


def _basis_kets(dim: int) -> Complexes:
    """The unitary whose column m is Σ |i⟩ ⊗ Bₘ|i⟩."""
    return basis_for(dim).elements.swapaxes(1, 2).reshape(dim * dim, -1).T


def _is_list(value: Any) -> bool:
    return isinstance(value, Sequence | np.ndarray)


def _plain(value: Any, name: str) -> Any:
    """Refuse another package's object, whose entries follow that package's order and scale."""
    if unwrap(value, "channel", name) is not value:
        got = "a list of another package's objects" if _is_list(value) else f"a {type(value).__name__}"
        raise ValueError(f"{name} must be an array, got {got}; such an object needs no conversion")
    return value
