"""The Born rule for products of one-qubit operators, whose tables differ from particle to particle."""

import numpy as np

from fasttomo._checks import Floats
from fasttomo._operators.linear import LinearMap


class Sites:
    """One forward pass, whose result is `cells`. `born` gives the tables' shapes."""

    def __init__(self, born: LinearMap, tables: Floats, x: Floats) -> None:
        ends = np.cumsum([factor.size for factor in born.steps[0]])[:-1]
        count = x.shape[1]
        vectors = x.T
        self._tables = [table.T.reshape(count, -1, 4) for table in np.split(tables, ends)]
        self._inputs = []
        for table in self._tables:  # the new index goes last, which brings the next site's first
            self._inputs.append(vectors.reshape(count, 4, -1))
            vectors = self._inputs[-1].swapaxes(1, 2) @ table.swapaxes(1, 2)
        self.cells = np.ascontiguousarray(vectors.reshape(count, -1).T)

    def backward(self, cells_bar: Floats) -> tuple[Floats, Floats]:
        """The gradient by x, and by the tables."""
        count = cells_bar.shape[1]
        bar = cells_bar.T
        tables_bar = []
        for table, before in zip(self._tables[::-1], self._inputs[::-1], strict=True):
            bar = bar.reshape(count, -1, table.shape[1]).swapaxes(1, 2)
            tables_bar.append((bar @ before.swapaxes(1, 2)).reshape(count, -1))
            bar = table.swapaxes(1, 2) @ bar
        return np.ascontiguousarray(bar.reshape(count, -1).T), np.ascontiguousarray(np.hstack(tables_bar[::-1]).T)
