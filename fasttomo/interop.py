"""Convert states and channels to QuTiP and Qiskit objects.

The other direction needs no function: their objects are accepted wherever a state, a channel or a target is.
"""

import math
import warnings
from typing import Any

import numpy as np

from fasttomo._checks import Complexes, TomographyWarning, complex_array
from fasttomo._operators.basis import count_qubits
from fasttomo._operators.foreign import reverse_sites, sites_of, unwrap
from fasttomo._operators.matrices import as_channel, as_state
from fasttomo._operators.stacks import are_unitary
from fasttomo._posterior.posterior import Posterior, result_of
from fasttomo._types import QiskitObject, QutipObject, TargetLike

__all__ = ["to_qiskit", "to_qutip"]


def to_qutip(value: Posterior | TargetLike, *, channel: bool | None = None) -> QutipObject:
    """Convert to a `qutip.Qobj`: a density matrix, or for a channel a superoperator in Choi form.

    Args:
        value: A posterior, whose mean is converted, or a ket, density matrix, unitary or Choi matrix.
        channel: True if the matrix is a channel. By default a matrix is a state. A posterior does not need this.
    """
    import qutip

    matrix, sites, is_channel = _described(value, channel)
    if is_channel:
        return qutip.Qobj(matrix, dims=[[sites, sites], [sites, sites]], superrep="choi")
    return qutip.Qobj(matrix, dims=[sites, sites])


def to_qiskit(value: Posterior | TargetLike, *, channel: bool | None = None) -> QiskitObject:
    """Convert to a Qiskit `DensityMatrix`, or for a channel to a `Choi`.

    Qubit 0 stays qubit 0, so it becomes the last tensor factor.

    Args:
        value: A posterior, whose mean is converted, or a ket, density matrix, unitary or Choi matrix.
        channel: True if the matrix is a channel. By default a matrix is a state. A posterior does not need this.
    """
    from qiskit.quantum_info import Choi, DensityMatrix

    matrix, sites, is_channel = _described(value, channel)
    are_sites_known = sites_of(value) or _is_oscillator(value)
    could_be_split = len(sites) == 1 and any(sites[0] % factor == 0 for factor in range(2, sites[0]))
    if could_be_split and not are_sites_known:
        warnings.warn(
            f"The dimension {sites[0]} was treated as one qudit, so nothing was reordered. If the system has several "
            "qudits, their order is wrong for Qiskit, which puts the first one last. Give a qutip.Qobj with their "
            "dims, or reverse them yourself.",
            TomographyWarning,
            stacklevel=2,
        )
    data = reverse_sites(matrix, sites, registers=2 if is_channel else 1)
    dims = tuple(sites)
    return Choi(data, input_dims=dims, output_dims=dims) if is_channel else DensityMatrix(data, dims)


def _described(value: Any, channel: bool | None) -> tuple[Complexes, list[int], bool]:
    """The density matrix or the Choi matrix of trace d, the dimension of each site, and which of the two it is."""
    if channel not in (None, True, False):
        raise ValueError(f"channel must be True, False or None, got {channel!r:.40}")
    if hasattr(value, "is_channel") and hasattr(value, "mean"):
        if channel not in (None, value.is_channel):
            raise ValueError(f"channel is {channel}, but the posterior is of a {'state' if channel else 'channel'}")
        if _is_oscillator(value):
            return value.mean, [value.dim], False
        channel = value.is_channel
        value = value.mean
    kind = "channel" if channel else "state"
    array = np.atleast_1d(complex_array(unwrap(value, kind, "value"), "value"))
    dim = len(array)
    if channel and _is_choi(array):
        dim = math.isqrt(dim)
    if dim < 2:
        raise ValueError(f"value must be a state or a channel of dimension at least 2, got shape {array.shape}")
    matrix = dim * as_channel(array, dim, "value") if channel else as_state(array, dim, "value")
    return matrix, _sites(value, dim), bool(channel)


def _sites(value: Any, dim: int) -> list[int]:
    """An object's own sites, or else qubits if the dimension allows. A single QuTiP site may be just a default."""
    sites = sites_of(value)
    qubits = count_qubits(dim)
    if sites and math.prod(sites) == dim and (len(sites) > 1 or hasattr(value, "num_qubits")):
        return sites
    return [2] * qubits if qubits else [dim]


def _is_oscillator(value: Any) -> bool:
    return isinstance(value, Posterior) and result_of(value).basis.is_oscillator


def _is_choi(array: Complexes) -> bool:
    """Whether a channel is given by its Choi matrix, which has the size d² and is never unitary."""
    size = len(array)
    if math.isqrt(size) ** 2 != size:
        return False
    return array.shape != (size, size) or not are_unitary(array)
