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
_SMALL = 1 << 16

# The patterns that csrc/linalg/linear.pxi has loops for, numbered as there. A qubit's go by row lengths and columns.
_DENSE = 3
_QUBIT_PATTERNS = {
    ((2, 2, 2, 2, 2, 2), (0, 1, 0, 1, 0, 2, 0, 2, 0, 3, 0, 3)): 1,
    ((6, 2, 2, 2), (0, 1, 2, 3, 4, 5, 0, 1, 2, 3, 4, 5)): 2,
}


class Stages(NamedTuple):
    """A map as the native kernels read it: one sparse stage for each Kronecker factor."""

    shapes: NDArray[np.int32]  # a row a stage: rows, columns, repeats, first entry of `starts`, pattern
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
        """Multiplications for one vector."""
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
            is_dense = repeats == 1 and 2 * _count_nonzero(factor) > math.prod(factor.shape) > 24
            length, column, value = _whole_rows(factor) if is_dense else _paired_rows(factor)
            shapes.append((*factor.shape, repeats, first, _DENSE if is_dense else _pattern(length, column)))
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
    """The map of a C-ordered matrix without zeros. A small one is packed at once, like the last of its shape."""
    result = LinearMap([matrix])
    if matrix.size <= _SMALL and matrix.shape[1] % 2 == 0:  # or else each row is padded
        vars(result).update(cost=matrix.size, stages=Stages(*_full_pattern(*matrix.shape), matrix.ravel()))
    return result


@lru_cache(maxsize=16)
def _full_pattern(rows: int, columns: int) -> tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.int32]]:
    return LinearMap([np.ones((rows, columns))]).stages[:3]


def _pattern(lengths: NDArray[np.intp], columns: NDArray[np.int32]) -> int:
    return _QUBIT_PATTERNS.get((tuple(lengths.tolist()), tuple(columns.tolist())), 0) if len(columns) == 12 else 0


def _count_nonzero(matrix: Matrix) -> int:
    return int(matrix.nnz if sparse.issparse(matrix) else np.count_nonzero(matrix))


def _numpy_blocks(step: Sequence[Matrix]) -> list[Matrix]:
    """Regroup a step's factors into the blocks that NumPy multiplies fastest."""
    if len(step) == 1:
        (matrix,) = step
        crowded = sparse.issparse(matrix) and matrix.nnz * 12 > math.prod(matrix.shape)
        return [matrix.toarray() if crowded else matrix]
    blocks = [step[0]]
    for factor in step[1:]:
        if blocks[-1].size * factor.size <= _DENSE_BLOCK:
            blocks[-1] = np.kron(blocks[-1], factor)
        else:
            blocks.append(factor)
    return blocks


def _whole_rows(matrix: Matrix) -> tuple[NDArray[np.intp], NDArray[np.int32], Floats]:
    """As `_paired_rows`, with every entry."""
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
