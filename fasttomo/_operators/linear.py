"""Linear maps kept as chains of Kronecker products, so that their matrix is never built."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fasttomo._checks import Floats

Matrix = Any  # a dense array, or a SciPy sparse array in CSR form

# BLAS is faster on one block of up to this many entries than on its Kronecker factors in turn.
_DENSE_BLOCK = 1024
# `full_map` packs a matrix of up to this many entries at once.
_SMALL = 1 << 16

# csrc/linalg/linear.pxi has a loop for each pattern of entries, and gives them the same numbers.
_GENERAL = 0
_DENSE = 3
# The patterns of a qubit's Pauli table and of its transpose, by their row lengths and columns.
_QUBIT_PATTERNS = {
    ((2, 2, 2, 2, 2, 2), (0, 1, 0, 1, 0, 2, 0, 2, 0, 3, 0, 3)): 1,
    ((6, 2, 2, 2), (0, 1, 2, 3, 4, 5, 0, 1, 2, 3, 4, 5)): 2,
}


class Stages(NamedTuple):
    """A map as the native kernels read it: one sparse stage for each Kronecker factor."""

    shapes: NDArray[np.int32]  # for each stage: rows, columns, repeats, first entry of `starts`, pattern
    starts: NDArray[np.int32]  # where each row's entries begin; every row has an even number
    columns: NDArray[np.int32]
    values: Floats


class LinearMap:
    """The product of `steps`, first step first. Each step is the Kronecker product of its factors.

    It acts on the first axis of an array whose second axis runs over particles.
    """

    def __init__(self, *steps: Sequence[Matrix]) -> None:
        self.steps = tuple(map(tuple, steps))
        self.n_inputs = math.prod([factor.shape[1] for factor in self.steps[0]])
        self.n_outputs = math.prod([factor.shape[0] for factor in self.steps[-1]])

    def __call__(self, vectors: Floats) -> Floats:
        count = vectors.shape[1]
        for blocks in self._blocks:
            done = 1
            left = len(vectors)
            for block in blocks:
                left //= block.shape[1]
                if len(blocks) == 1:
                    vectors = block @ vectors
                else:
                    vectors = block @ vectors.reshape(done, block.shape[1], left * count)
                done *= block.shape[0]
            vectors = vectors.reshape(done, count)
        return vectors

    @cached_property
    def transposed(self) -> "LinearMap":
        """The transposed map."""
        return LinearMap(*([factor.T for factor in step] for step in reversed(self.steps)))

    @cached_property
    def cost(self) -> int:
        """The number of multiplications for one vector."""
        return sum(repeats * _count_nonzero(factor) for factor, repeats in self._factors())

    @cached_property
    def stages(self) -> Stages:
        """The map, packed for the native kernels."""
        shapes = []
        lengths = [np.zeros(1, np.intp)]
        columns = []
        values = []
        first = 0
        for factor, repeats in self._factors():
            if repeats == 1 and _is_dense(factor):
                length, column, value = _whole_rows(factor)
                pattern = _DENSE
            else:
                length, column, value = _paired_rows(factor)
                pattern = _pattern(length, column)
            shapes.append((*factor.shape, repeats, first, pattern))
            first += factor.shape[0]
            lengths.append(length)
            columns.append(column)
            values.append(value)
        starts = np.cumsum(np.concatenate(lengths)).astype(np.int32)
        return Stages(np.array(shapes, np.int32), starts, np.concatenate(columns), np.concatenate(values))

    def _factors(self) -> Iterator[tuple[Matrix, int]]:
        """Each factor in order, with the number of short vectors that it acts on."""
        for step in self.steps:
            size = math.prod(factor.shape[1] for factor in step)
            for factor in step:
                repeats = size // factor.shape[1]
                yield factor, repeats
                size = repeats * factor.shape[0]

    @cached_property
    def _blocks(self) -> list[list[Matrix]]:
        return [_numpy_blocks(step) for step in self.steps]


def full_map(matrix: Floats) -> LinearMap:
    """The map of a C-ordered matrix without zeros. A small one is packed at once, with cached indices."""
    result = LinearMap([matrix])
    if matrix.size <= _SMALL and matrix.shape[1] % 2 == 0:  # rows of odd length would need padding
        stages = Stages(*_full_pattern(*matrix.shape), matrix.ravel())
        vars(result).update(cost=matrix.size, stages=stages)  # fills in the cached properties
    return result


@lru_cache(maxsize=16)
def _full_pattern(rows: int, columns: int) -> tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.int32]]:
    return LinearMap([np.ones((rows, columns))]).stages[:3]


def _pattern(lengths: NDArray[np.intp], columns: NDArray[np.int32]) -> int:
    if len(columns) != 12:
        return _GENERAL
    return _QUBIT_PATTERNS.get((tuple(lengths.tolist()), tuple(columns.tolist())), _GENERAL)


def _is_dense(matrix: Matrix) -> bool:
    """Whether the matrix is larger than a qubit's Pauli table, and more than half of its entries are not zero."""
    size = math.prod(matrix.shape)
    return bool(size > 24 and 2 * _count_nonzero(matrix) > size)


def _count_nonzero(matrix: Matrix) -> int:
    return int(matrix.nnz if sparse.issparse(matrix) else np.count_nonzero(matrix))


def _numpy_blocks(step: Sequence[Matrix]) -> list[Matrix]:
    """Regroup a step's factors into the blocks that NumPy multiplies fastest."""
    if len(step) == 1:
        (matrix,) = step
        is_faster_dense = sparse.issparse(matrix) and matrix.nnz * 12 > math.prod(matrix.shape)
        return [matrix.toarray() if is_faster_dense else matrix]
    blocks = [step[0]]
    for factor in step[1:]:
        if blocks[-1].size * factor.size <= _DENSE_BLOCK:
            blocks[-1] = np.kron(blocks[-1], factor)
        else:
            blocks.append(factor)
    return blocks


def _whole_rows(matrix: Matrix) -> tuple[NDArray[np.intp], NDArray[np.int32], Floats]:
    """Like `_paired_rows`, but with the zero entries too."""
    rows, width = matrix.shape
    values = np.zeros((rows, width + width % 2))
    values[:, :width] = matrix.toarray() if sparse.issparse(matrix) else matrix
    columns = np.arange(values.shape[1], dtype=np.int32) % width
    return np.full(rows, len(columns), np.intp), np.tile(columns, rows), values.ravel()


def _paired_rows(matrix: Matrix) -> tuple[NDArray[np.intp], NDArray[np.int32], Floats]:
    """Row lengths, columns and values, with zeros added so that each row holds whole pairs."""
    if sparse.issparse(matrix):
        matrix = matrix.tocsr()
        lengths = np.diff(matrix.indptr)
        column = matrix.indices
        value = matrix.data
        row = np.repeat(np.arange(len(lengths)), lengths)
    else:
        row, column = np.nonzero(matrix)
        lengths = np.bincount(row, minlength=len(matrix))
        value = matrix[row, column]
    padded = np.maximum(lengths + lengths % 2, 2).astype(np.intp)
    added = padded - lengths
    place = np.arange(len(row)) + (np.cumsum(added) - added)[row]
    columns = np.zeros(padded.sum(), np.int32)
    values = np.zeros(padded.sum())
    columns[place] = column
    values[place] = value
    return padded, columns, values
