"""Hand states and channels to QuTiP and Qiskit.

The other direction needs no function: their objects are accepted wherever a state, a channel or a target is.
"""

import math
import warnings
from typing import Any

import numpy as np

from fasttomo._checks import Complexes, TomographyWarning, complex_array
from fasttomo._operators.basis import count_qubits
from fasttomo._operators.foreign import reverse_sites, sites_of, unwrap
from fasttomo._operators.matrices import adjoint, as_channel, as_state, tolerance_of
from fasttomo._posterior.posterior import Posterior, result_of
from fasttomo._types import QiskitObject, QutipObject, TargetLike

__all__ = ["to_qiskit", "to_qutip"]


def to_qutip(value: Posterior | TargetLike, *, channel: bool | None = None) -> QutipObject:
    """A `qutip.Qobj`: a density matrix, or for a channel a superoperator in Choi form.

    Args:
        value: A posterior, which stands for its mean, or a ket, density matrix, unitary or Choi matrix.
        channel: True if the matrix is a channel. A matrix is otherwise a state, and a posterior knows what it is.
    """
    import qutip

    matrix, sites, is_channel = _described(value, channel)
    if is_channel:
        return qutip.Qobj(matrix, dims=[[sites, sites], [sites, sites]], superrep="choi")
    return qutip.Qobj(matrix, dims=[sites, sites])


def to_qiskit(value: Posterior | TargetLike, *, channel: bool | None = None) -> QiskitObject:
    """A Qiskit `DensityMatrix`, or for a channel a `Choi`. Qubit 0 stays qubit 0, so it becomes the last factor.

    Args:
        value: A posterior, which stands for its mean, or a ket, density matrix, unitary or Choi matrix.
        channel: True if the matrix is a channel. A matrix is otherwise a state, and a posterior knows what it is.
    """
    from qiskit.quantum_info import Choi, DensityMatrix

    matrix, sites, is_channel = _described(value, channel)
    is_known = sites_of(value) or (isinstance(value, Posterior) and result_of(value).basis.is_oscillator)
    if len(sites) == 1 and not is_known and any(sites[0] % factor == 0 for factor in range(2, sites[0])):
        warnings.warn(
            f"The dimension {sites[0]} was taken for one qudit, so nothing was reordered. If it is of several, give a "
            "qutip.Qobj with their dims, or reverse them yourself: Qiskit has the first one last.",
            TomographyWarning,
            stacklevel=2,
        )
    data = reverse_sites(matrix, sites, 1 + is_channel)
    dims = tuple(sites)
    return Choi(data, input_dims=dims, output_dims=dims) if is_channel else DensityMatrix(data, dims)


def _described(value: Any, channel: bool | None) -> tuple[Complexes, list[int], bool]:
    """The density matrix or the Choi matrix of trace d, the dimension of each site, and which of the two it is."""
    if channel not in (None, True, False):
        raise ValueError(f"channel must be True, False or None, got {channel!r:.40}")
    if hasattr(value, "is_channel") and hasattr(value, "mean"):
        if channel not in (None, value.is_channel):
            raise ValueError(f"channel is {channel}, but the posterior is of a {'state' if channel else 'channel'}")
        if isinstance(value, Posterior) and result_of(value).basis.is_oscillator:
            return value.mean, [value.dim], False
        value, channel = value.mean, value.is_channel
    array = np.atleast_1d(complex_array(unwrap(value, "channel" if channel else "state", "value"), "value"))
    dim = len(array)
    if channel and math.isqrt(dim) ** 2 == dim and not _is_unitary(array):  # no Choi matrix is unitary
        dim = math.isqrt(dim)
    if dim < 2:
        raise ValueError(f"value must be a state or a channel of dimension at least 2, got shape {array.shape}")
    matrix = dim * as_channel(array, dim, "value") if channel else as_state(array, dim, "value")
    return matrix, _sites(value, dim), bool(channel)


def _sites(value: Any, dim: int) -> list[int]:
    """An object's own sites, or else qubits if the dimension allows. QuTiP's lone site may only be its default."""
    sites = sites_of(value)
    qubits = count_qubits(dim)
    if sites and math.prod(sites) == dim and (len(sites) > 1 or hasattr(value, "num_qubits")):
        return sites
    return [2] * qubits if qubits else [dim]


def _is_unitary(array: Complexes) -> bool:
    size = len(array)
    return array.shape == (size, size) and bool(
        np.abs(adjoint(array) @ array - np.eye(size)).max() <= tolerance_of(array)
    )
