"""The orthonormal Hermitian basis in which states and effects have real coordinates (the paper's Eq. 6)."""

import itertools
import math
from functools import cache, cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fasttomo._checks import Complexes, Floats, Indices, read_only
from fasttomo._memory import require_memory
from fasttomo._operators.linear import LinearMap, Matrix

MAX_SIZE = 256
"""The largest density matrix: eight qubits, or a channel on four."""

_MAX_QUDIT_DIM = 64  # for a state whose dimension is not a power of two
_FEW_PRODUCTS = 1 << 15  # up to this many multiplications, one dense product is faster than a chain of sparse ones
_SLICE_ENTRIES = 1 << 20  # large clouds are converted in slices, to bound the temporaries


def count_qubits(dim: int) -> int | None:
    """The number of qubits with this dimension, or None if it is not a power of two."""
    return dim.bit_length() - 1 if dim & (dim - 1) == 0 else None


@cache
def _gell_mann(dim: int) -> Matrix:
    """The normalised Gell-Mann matrices, identity first, each flattened to a row. For a qubit: I, X, Y, Z over √2."""
    root = math.sqrt(0.5)
    on_diagonal = range(0, dim * dim, dim + 1)
    entries: list[tuple[int, int, complex]] = [(0, at, 1 / math.sqrt(dim)) for at in on_diagonal]
    for k in range(1, dim):
        for j in range(k):
            row = k * k + 2 * j
            above = j * dim + k
            below = k * dim + j
            entries += [
                (row, above, root),
                (row, below, root),
                (row + 1, above, -1j * root),
                (row + 1, below, 1j * root),
            ]
        values = np.r_[np.ones(k), -k] / math.sqrt(k * (k + 1))
        entries += [(k * k + 2 * k, at, value) for at, value in zip(on_diagonal, values, strict=False)]
    rows, columns, numbers = zip(*entries, strict=True)
    places = (np.array(rows), np.array(columns))
    return sparse.csr_array((np.array(numbers, complex), places), (dim * dim, dim * dim))


def gell_mann(dim: int) -> Complexes:
    """The normalised Gell-Mann matrices (d², d, d), identity first."""
    return np.asarray(_gell_mann(dim).toarray().reshape(-1, dim, dim))


class Basis:
    """Tensor products of Gell-Mann matrices, one for each site. Get a basis from `basis_for`.

    The first site changes slowest.
    Arrays of coordinates have shape (D², N): particles run along the last axis, as the kernels expect.
    A Hermitian matrix is *packed* as Re + Im, a real matrix that keeps all inner products.
    """

    def __init__(self, dim: int, is_channel: bool, is_oscillator: bool) -> None:
        qubits = None if is_oscillator else count_qubits(dim)
        self.dim = dim
        self.qubits = qubits  # None if the system is not made of qubits
        self.is_oscillator = is_oscillator
        self.is_channel = is_channel
        self.kind = "channel" if is_channel else "state"
        self.inputs = dim if is_channel else 1  # a state is a channel from a one-level system
        self.size = self.inputs * dim
        sites = (2,) * qubits if qubits else (dim,)
        self.sites: tuple[int, ...] = sites + sites if is_channel else sites  # a Choi state has inputs and outputs

    def __reduce__(self) -> tuple[Any, ...]:
        return _shared_basis, (self.dim, self.is_channel, self.is_oscillator)

    def __str__(self) -> str:
        if self.is_oscillator:
            return f"state of an oscillator ({self.dim} levels)"
        if self.qubits:
            return f"{self.qubits}-qubit {self.kind} (dimension {self.dim})"
        return f"{self.kind} of dimension {self.dim}"

    @cached_property
    def from_packed(self) -> LinearMap:
        """The orthogonal map from flattened packed matrices to coordinates."""
        packed = [sparse.csr_array(_gell_mann(d).real + _gell_mann(d).imag) for d in self.sites]
        if len(packed) == 1:
            return LinearMap(packed)
        local = [each.toarray() for each in packed]
        places, signs = self.site_order
        rows = np.arange(len(places) + 1)
        regroup = sparse.csr_array((np.ones(len(places)), np.argsort(places), rows))
        apply_signs = sparse.csr_array((signs, rows[:-1], rows))
        return LinearMap([regroup], local, [apply_signs])

    @cached_property
    def site_order(self) -> tuple[Indices, Floats]:
        """Each matrix entry's place in a product of the sites' entries, and each coordinate's sign."""
        n = len(self.sites)
        by_site = np.arange(self.size**2, dtype=np.intp).reshape(np.repeat(self.sites, 2))
        places = by_site.transpose(*range(0, 2 * n, 2), *range(1, 2 * n, 2)).flatten()
        return places, np.where(self._imaginary_factors % 4 < 2, 1.0, -1.0)

    @cached_property
    def _imaginary_factors(self) -> NDArray[np.intp]:
        """For each basis element, how many of its tensor factors are imaginary."""
        imaginary = [(abs(_gell_mann(d).imag).sum(axis=1) > 0).astype(np.intp) for d in self.sites]
        return np.ravel(reduce(np.add.outer, imaginary))

    @cached_property
    def is_real(self) -> NDArray[np.bool_]:
        """Which basis elements are real matrices."""
        return read_only(self._imaginary_factors % 2 == 0)

    @cached_property
    def is_diagonal(self) -> NDArray[np.bool_]:
        """Which basis elements are diagonal."""
        diagonal = [abs(_gell_mann(d)[:, :: d + 1]).sum(axis=1) > 0 for d in self.sites]
        return read_only(np.ravel(reduce(np.logical_and.outer, diagonal)))

    @cached_property
    def is_fixed(self) -> NDArray[np.bool_]:
        """Which coordinates are fixed by the trace, or for a channel by trace preservation."""
        return read_only(np.arange(self.size**2) % self.dim**2 == 0)

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """A name for each element: Pauli strings for qubits, else Gell-Mann numbers."""
        names = ["IXYZ" if self.qubits else [f"λ{k}" for k in range(d * d)] for d in self.sites]
        return tuple("".join(letters) for letters in itertools.product(*names))

    @cached_property
    def elements(self) -> Complexes:
        """The basis itself, (D², D, D)."""
        require_memory(24 * self.size**4, f"the {self.size**2:,} matrices of the basis")
        return read_only(self.matrices(np.eye(self.size**2)))

    def coordinates(self, matrices: Complexes) -> Floats:
        """The coordinates (D², N) of Hermitian matrices (N, D, D), or (D²,) of one matrix."""
        flat = matrices.reshape(-1, self.size**2)
        if flat.size * self.size**2 <= _FEW_PRODUCTS:
            result = self._real_elements @ np.ascontiguousarray(flat, complex).view(float).T
        else:
            result = np.empty(flat.shape[::-1])
            for part in self._slices(len(flat)):
                result[:, part] = self.from_packed((flat[part].real + flat[part].imag).T)
        return result[:, 0] if matrices.ndim == 2 else result

    def matrices(self, coordinates: Floats) -> Complexes:
        """The inverse of `coordinates`."""
        columns = coordinates.reshape(self.size**2, -1)
        if columns.size * self.size**2 <= _FEW_PRODUCTS:
            result = (columns.T @ self._real_elements).view(complex).reshape(-1, self.size, self.size)
        else:
            result = self._many_matrices(columns)
        return result[0] if coordinates.ndim == 1 else result

    @cached_property
    def _real_elements(self) -> Floats:
        """Each basis element as a row of real and imaginary parts in turn."""
        return self._many_matrices(np.eye(self.size**2)).reshape(self.size**2, -1).view(float)

    def _many_matrices(self, columns: Floats) -> Complexes:
        result = np.empty((columns.shape[1], self.size, self.size), complex)
        for part in self._slices(len(result)):
            half = self.from_packed.transposed(columns[:, part] / 2).T.reshape(-1, self.size, self.size)
            result[part].real = half + half.swapaxes(1, 2)
            result[part].imag = half - half.swapaxes(1, 2)
        return result

    def _slices(self, count: int) -> list[slice]:
        length = _SLICE_ENTRIES // self.size**2
        return [slice(start, start + length) for start in range(0, count, length)]


@cache
def _shared_basis(dim: int, is_channel: bool, is_oscillator: bool) -> Basis:
    return Basis(dim, is_channel, is_oscillator)


def basis_for(dim: int, is_channel: bool = False) -> Basis:
    """The shared basis of states, or of channels, on a system of dimension `dim`."""
    if is_channel:
        limit = math.isqrt(MAX_SIZE)
    elif dim > 0 and count_qubits(dim):
        limit = MAX_SIZE
    else:
        limit = _MAX_QUDIT_DIM
    if not 2 <= dim <= limit:
        raise ValueError(
            f"the dimension must be from 2 to {_MAX_QUDIT_DIM} for a state "
            f"(up to {MAX_SIZE}, or 8 qubits, for a power of two) "
            f"and from 2 to {math.isqrt(MAX_SIZE)} (4 qubits) for a channel, got {dim}"
        )
    return _shared_basis(int(dim), bool(is_channel), False)


def oscillator_basis(levels: int) -> Basis:
    """The shared basis of an oscillator's states with this cutoff. It is never split into qubits."""
    return _shared_basis(int(levels), False, True)
