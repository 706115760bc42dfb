"""Lists of effects, held so that product measurements stay factorised."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fasttomo._checks import Complexes, Floats, Indices
from fasttomo._operators.basis import Basis, basis_for
from fasttomo._operators.linear import LinearMap, Matrix, full_map

MAX_GRID = 1 << 22  # products of tables; eight qubits in all Pauli bases make 6⁸, which is under half of it
_PAULI_STATES = 6  # the rows of a qubit's table for all Pauli bases
_ROUNDING = 4e-16  # relative to the largest entry of a row
_ENTRIES_PER_PRODUCT = 16  # a product, for each of a few dozen particles, takes the memory of this many sparse entries


def without_rounding_error(rows: Floats) -> Floats:
    """Set the entries that are only rounding error to zero, so that a Pauli effect depends on few coordinates."""
    return np.where(np.abs(rows) > _ROUNDING * np.abs(rows).max(axis=1, keepdims=True), rows, 0.0)


def qubit_table(operators: Complexes) -> Floats:
    """The coordinates (k, 4) of one-qubit operators (k, 2, 2)."""
    return without_rounding_error(np.ascontiguousarray(basis_for(2).coordinates(operators).T))


def is_paired(table: Floats) -> bool:
    """Whether a qubit's table holds bases: pairs of rows, for the outcomes 0 and 1, that sum to the identity."""
    if len(table) % 2:
        return False
    identity = [math.sqrt(2), 0, 0, 0]
    return bool(np.abs(table[::2] + table[1::2] - identity).max() < 1e-7)


def selected(mix: Matrix) -> Indices | None:
    """The column that each row picks, if a sparse matrix has a single 1 in each row. Otherwise None."""
    if not sparse.issparse(mix):
        return None
    only_picks = (np.diff(mix.indptr) == 1).all() and (mix.data == 1).all()
    return np.asarray(mix.indices) if only_picks else None


class Born(NamedTuple):
    """The Born rule for some effects: their traces are linear(x[reads])[places], for the coordinates x."""

    linear: LinearMap
    reads: Indices
    places: Indices | None  # None when the output is simply the effects in order


@dataclass(frozen=True)
class Effects:
    """Effect k is Σⱼ mix[k, j]·Gⱼ, where G runs over the products of one row from each of `tables`.

    A table holds the coordinates of operators on one site. With no tables, G is the basis itself,
    or the outputs of a `LinearMap` with the steps `before`.
    """

    basis: Basis
    tables: tuple[Floats, ...]
    mix: Matrix
    before: tuple[tuple[Matrix, ...], ...] = ()

    @classmethod
    def from_coordinates(cls, basis: Basis, rows: Floats) -> "Effects":
        """Effects with these coordinates, (K, D²)."""
        is_negligible = rows * rows <= _ROUNDING**2 * np.vdot(rows, rows)
        if not np.count_nonzero(is_negligible):
            return FullEffects(basis, rows)
        return cls(basis, (), _sparse(without_rounding_error(rows)))

    @classmethod
    def from_grid(cls, basis: Basis, tables: Sequence[Floats], choices: Indices) -> "Effects":
        """Effect k is the product over sites i of tables[i][choices[k, i]]."""
        shape = [len(table) for table in tables]
        if math.prod(shape) > MAX_GRID:
            return cls(basis, (), _products(tables, choices.T))
        columns = np.ravel_multi_index(tuple(choices.T), shape)
        count = len(choices)
        mix = sparse.csr_array((np.ones(count), columns, np.arange(count + 1)), shape=(count, math.prod(shape)))
        return cls(basis, tuple(tables), mix)

    @classmethod
    def from_qubit_operators(cls, operators: Complexes) -> "Effects":
        """Effect k is the product over qubits i of operators[k, i], a 2×2 matrix."""
        basis = basis_for(2 ** operators.shape[1])
        tables = []
        choices = []
        for site in operators.swapaxes(0, 1):
            rows = qubit_table(site) + 0.0  # turns −0.0 into 0.0
            table, choice = np.unique(rows, axis=0, return_inverse=True)
            tables.append(table)
            choices.append(choice.ravel())
        return cls.from_grid(basis, tables, np.stack(choices, axis=1))

    @classmethod
    def stack(cls, parts: Sequence["Effects"]) -> "Effects":
        """All the effects of `parts`, in order."""
        first = parts[0]
        if all(isinstance(part, FullEffects) for part in parts):
            return FullEffects(first.basis, np.concatenate([part.dense_rows for part in parts]))
        if all(_same_tables(part.tables, first.tables) and part.before is first.before for part in parts):
            return first.with_mix(sparse.vstack([part.mix for part in parts], format="csr"))
        return cls(first.basis, (), sparse.vstack([part.rows for part in parts], format="csr"))

    def __len__(self) -> int:
        return int(self.mix.shape[0])

    def with_mix(self, mix: Matrix) -> "Effects":
        """The effects with the same tables and another `mix`."""
        return Effects(self.basis, self.tables, mix, self.before)

    @property
    def dense_rows(self) -> Floats:
        """The coordinates of every effect, as a dense (K, D²) array."""
        return np.asarray(self.rows.toarray())

    @property
    def entries(self) -> tuple[Floats, Floats, Floats]:
        """The values, columns and row starts of `mix`, as numbers."""
        return self.mix.data, self.mix.indices, self.mix.indptr

    def combined(self, weights: Matrix) -> "Effects":
        """The effects Σⱼ weights[k, j]·Eⱼ."""
        weights = sparse.csr_array(weights)
        if not self._is_grid_wasteful:
            return self.with_mix(sparse.csr_array(weights @ self.mix))
        used, narrow = _used_columns(self.mix)  # SciPy's product takes memory for every column
        product = weights @ narrow
        shape = (product.shape[0], self.mix.shape[1])
        mix = sparse.csr_array((product.data, used[product.indices], product.indptr), shape)
        return Effects(self.basis, self.tables, mix)

    @cached_property
    def _most_entries(self) -> int:
        """A bound on the number of entries of `rows`, for effects with tables."""
        width = math.prod(int(np.count_nonzero(table, axis=1).max()) for table in self.tables)
        return int(self.mix.nnz) * width

    @cached_property
    def _is_grid_wasteful(self) -> bool:
        """Whether all products of the tables take more memory than `rows`, as when the effects share few kets.

        A grid that is no larger than that of the Pauli bases never counts as wasteful.
        """
        products = self.mix.shape[1]
        if not self.tables or products <= _PAULI_STATES ** len(self.tables):
            return False
        return bool(products * _ENTRIES_PER_PRODUCT > self._most_entries)

    @cached_property
    def rows(self) -> Matrix:
        """The coordinates of every effect, as a sparse (K, D²) matrix."""
        if self.before:
            return sparse.csr_array(self.traces(np.eye(self.basis.size**2)))
        if not self.tables:
            return self.mix
        used, narrow = _used_columns(self.mix)
        choices = np.unravel_index(used, [len(table) for table in self.tables])
        return sparse.csr_array(narrow @ _products(self.tables, choices))

    @cached_property
    def traces(self) -> LinearMap:
        """The map from coordinates (D², N) to Tr(Eₖρ), (K, N)."""
        if self.before:
            return LinearMap(*self.before, [self.mix])
        if self.tables and not self._is_grid_wasteful:
            return LinearMap(self.tables, [self.mix])
        return LinearMap([self.rows])

    @cached_property
    def born(self) -> Born:
        """The cheapest way to compute the traces."""
        if self.before:
            places = selected(self.mix)
            linear = self.traces if places is None else LinearMap(*self.before)
            return Born(linear, np.arange(self.basis.size**2, dtype=np.intp), places)
        if self.tables and not self._is_grid_wasteful:
            factorised = self._factorised_born()
            if factorised.linear.cost < self._most_entries:
                return factorised
        rows = self.rows
        is_read = np.zeros(rows.shape[1], bool)
        is_read[0] = True
        is_read[rows.indices] = True
        reads = np.flatnonzero(is_read)
        if len(reads) == len(is_read):
            return Born(LinearMap([rows]), reads, None)
        columns = np.searchsorted(reads, rows.indices)
        narrow = sparse.csr_array((rows.data, columns, rows.indptr), (len(self), len(reads)))
        return Born(LinearMap([narrow]), reads, None)

    def _factorised_born(self) -> Born:
        choices = np.unravel_index(self.mix.indices, [len(table) for table in self.tables])
        tables = []
        renumbered = []
        for table, choice in zip(self.tables, choices, strict=True):
            used, places = np.unique(choice, return_inverse=True)
            tables.append(table[used])
            renumbered.append(places)
        shape = [len(table) for table in tables]
        columns = np.ravel_multi_index(renumbered, shape)
        reads = np.arange(self.basis.size**2, dtype=np.intp)
        if selected(self.mix) is not None:
            return Born(LinearMap(tables), reads, np.asarray(columns))
        mix = sparse.csr_array((self.mix.data, columns, self.mix.indptr), shape=(len(self), math.prod(shape)))
        return Born(LinearMap(tables, [mix]), reads, None)


class FullEffects(Effects):
    """Effects with no zero coordinate, such as those that an adaptive run chooses.

    Building the sparse matrix `mix` would take longer than the update that uses it, so it is built only on demand.
    """

    _full: Floats

    def __init__(self, basis: Basis, rows: Floats) -> None:
        rows = np.ascontiguousarray(rows)
        born = Born(full_map(rows), np.arange(rows.shape[1], dtype=np.intp), None)
        vars(self).update(basis=basis, tables=(), before=(), born=born, _full=rows)

    def __len__(self) -> int:
        return len(self._full)

    @cached_property
    def mix(self) -> Matrix:
        """The coordinates of every effect, as a sparse matrix."""
        return _sparse(self._full)

    @property
    def dense_rows(self) -> Floats:
        """The coordinates of every effect, as a dense (K, D²) array."""
        return self._full

    @property
    def entries(self) -> tuple[Floats, Floats, Floats]:
        """The values, columns and row starts of `mix`, as numbers."""
        rows, width = self._full.shape
        columns = np.arange(float(rows * width)) % width
        row_starts = np.arange(0.0, rows * width + 1, width)
        return self._full, columns, row_starts


def _sparse(rows: Floats) -> Matrix:
    kept = rows != 0
    starts = np.concatenate([[0], np.cumsum(kept.sum(axis=1))])
    return sparse.csr_array((rows[kept], np.nonzero(kept)[1], starts), rows.shape)


def _used_columns(matrix: Matrix) -> tuple[Indices, Matrix]:
    """The columns of a sparse matrix that have entries, and the matrix of only those."""
    used, columns = np.unique(matrix.indices, return_inverse=True)
    return used, sparse.csr_array((matrix.data, columns, matrix.indptr), (matrix.shape[0], len(used)))


def _same_tables(first: Sequence[Floats], second: Sequence[Floats]) -> bool:
    if len(first) != len(second):
        return False
    return all(a is b or np.array_equal(a, b) for a, b in zip(first, second, strict=True))


def _products(tables: Sequence[Floats], choices: Sequence[Indices] | Indices) -> Matrix:
    """The sparse matrix whose row k is the Kronecker product over sites i of tables[i][choices[i][k]]."""

    def extend(rows: Matrix, local: Floats) -> Matrix:
        row = np.repeat(np.arange(len(local)), np.diff(rows.indptr))
        entry, column = np.nonzero(local[row])
        values = rows.data[entry] * local[row[entry], column]
        places = (row[entry], rows.indices[entry] * local.shape[1] + column)
        return sparse.csr_array((values, places), shape=(len(local), rows.shape[1] * local.shape[1]))

    first, *others = (table[choice] for table, choice in zip(tables, choices, strict=True))
    return reduce(extend, others, sparse.csr_array(first))
