"""Joint flips of each pair of qubits, and their gradient."""

import numpy as np

from fasttomo._checks import Floats

_COMMUTES = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])  # I, X, Y and Z with X, Y and Z
_SIGNS = np.kron(_COMMUTES, _COMMUTES).astype(float)


class PairFlips:
    """The flips of `pairs`. `odds` has those of each flip against none, (9·pairs, N), or (pairs, N) if equal."""

    def __init__(self, qubits: int, pairs: list[tuple[int, int]], odds: Floats) -> None:
        self._shape = odds.shape
        self._odds = np.broadcast_to(odds.reshape(len(pairs), -1, odds.shape[1]), (len(pairs), 9, odds.shape[1]))
        self._total = 1 + self._odds.sum(axis=1, keepdims=True)
        self._own_factors = (1 + _SIGNS @ self._odds) / self._total
        self._others = [tuple(qubit for qubit in range(qubits) if qubit not in pair) for pair in pairs]
        self._factors = np.ones((4,) * qubits + odds.shape[1:])
        for others, factors in zip(self._others, self._own_factors, strict=True):
            self._factors *= np.expand_dims(factors.reshape(4, 4, -1), others)

    def apply(self, x: Floats) -> Floats:
        """The coordinates (D², N) after the flips. They are kept for `backward`."""
        self._output = x.reshape(-1, *self._factors.shape) * self._factors
        return self._output.reshape(x.shape)

    def backward(self, x_bar: Floats) -> tuple[Floats, Floats]:
        """The gradients by the input and by the log odds, from that by the output."""
        bars = x_bar.reshape(self._output.shape)
        by_log_factors = np.einsum("g...,g...->...", bars, self._output)
        by_own = np.reshape([by_log_factors.sum(axis=others) for others in self._others], self._own_factors.shape)
        by_odds = (_SIGNS.T @ (by_own / self._own_factors) - by_own.sum(axis=1, keepdims=True)) / self._total
        by_log_odds = (by_odds * self._odds).reshape(self._shape[0], -1, self._shape[1]).sum(axis=1)
        return (bars * self._factors).reshape(x_bar.shape), by_log_odds
