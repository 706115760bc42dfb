"""Noise on qubits, and its gradient. csrc/prior/decoherence.pxi has the layout of its latents."""

import numpy as np

from fasttomo._checks import Floats
from fasttomo.kernels._factor import Decoherence
from fasttomo.kernels._numpy.noise import RandomDraws
from fasttomo.kernels._numpy.pairs import PairFlips

_KINDS = Decoherence.KINDS
_ALL_PAIRS = 1 + _KINDS
_FIRST_QUBIT = Decoherence.SHARED


class QubitNoises:
    """The noise in every particle, from latents with one particle a row."""

    def __init__(self, decoherence: Decoherence, z: Floats) -> None:
        hyper = decoherence.LAW
        self._qubits = decoherence.qubits
        own = z[:, _FIRST_QUBIT : decoherence.pairs_at].T.reshape(self._qubits, _KINDS + 1, -1).swapaxes(0, 1)
        common = hyper.log_median + hyper.shared_std * z[:, 0] + hyper.kind_std * z[:, 1 : 1 + _KINDS].T
        self._rates = np.exp(common[:, None] + hyper.own_std * own[:_KINDS])
        flip_x, flip_y, flip_z, relaxation = self._rates
        self._longitudinal = flip_x + flip_y + relaxation
        self._polarisation = np.tanh(hyper.steepness * own[_KINDS])
        exponents = [2 * (flip_y + flip_z) + relaxation, 2 * (flip_x + flip_z) + relaxation, 2 * self._longitudinal]
        self._keep = np.exp(-np.stack(exponents, axis=1))  # (qubits, 3, N)
        self._relaxed = (1 - self._keep[:, 2]) / self._longitudinal
        self._shift = self._relaxed * self._polarisation * relaxation
        pair_median = decoherence.pair_log_median + hyper.shared_std * z[:, 0] + hyper.kind_std * z[:, _ALL_PAIRS]
        odds = np.exp(pair_median + hyper.pair_std * z[:, decoherence.pairs_at :].T)
        self._pairs = PairFlips(self._qubits, decoherence.pairs, odds) if decoherence.pairs else None

    def _by_letter(self, x: Floats, qubit: int) -> Floats:
        """A view whose second axis runs over this qubit's I, X, Y and Z."""
        return x.reshape(-1, 4, 4 ** (self._qubits - 1 - qubit), x.shape[1])

    def apply(self, x: Floats) -> Floats:
        """The coordinates (D², N) after the noise."""
        x = np.array(self._pairs.apply(x) if self._pairs else x, order="C")
        for qubit in range(self._qubits):
            parts = self._by_letter(x, qubit)
            parts[:, 1:] *= self._keep[qubit, :, None]
            parts[:, 3] += self._shift[qubit] * parts[:, 0]
        return x

    def backward(self, x: Floats, x_bar: Floats) -> tuple[Floats, Floats]:
        """The gradients by the input and by the latents, from that by the output `x`."""
        x_bar = np.array(x_bar, order="C")
        sums = np.empty((4, self._qubits, x.shape[1]))
        for qubit in range(self._qubits):
            parts = self._by_letter(x, qubit)
            bars = self._by_letter(x_bar, qubit)
            sums[0, qubit] = np.einsum("gin,gin->n", bars[:, 3], parts[:, 0])
            sums[1:, qubit] = np.einsum("gkin,gkin->kn", bars[:, 1:], parts[:, 1:])
        for qubit in range(self._qubits):
            bars = self._by_letter(x_bar, qubit)
            bars[:, 0] += self._shift[qubit] * bars[:, 3]
            bars[:, 1:] *= self._keep[qubit, :, None]
        by_log_odds = x_bar[:0]
        if self._pairs:
            x_bar, by_log_odds = self._pairs.backward(x_bar)
        return x_bar, self._by_latents(by_log_odds, *sums)

    def _by_latents(
        self, by_log_odds: Floats, by_shift: Floats, by_log_x: Floats, by_log_y: Floats, by_z: Floats
    ) -> Floats:
        hyper = Decoherence.LAW
        relaxation = self._rates[3]
        by_log_z = by_z - by_shift * self._shift
        shift_slope = (2 * self._keep[:, 2] * self._polarisation * relaxation - self._shift) / self._longitudinal
        by_longitudinal = by_shift * shift_slope - 2 * by_log_z
        by_rates = [
            by_longitudinal - 2 * by_log_y,
            by_longitudinal - 2 * by_log_x,
            -2 * (by_log_x + by_log_y),
            by_longitudinal - by_log_x - by_log_y + by_shift * self._relaxed * self._polarisation,
        ]
        by_log_rates = self._rates * by_rates
        by_polarisation = by_shift * self._relaxed * relaxation * (1 - self._polarisation**2) * hyper.steepness
        own = np.stack([*(hyper.own_std * by_log_rates), by_polarisation], axis=1)
        by_kind = np.vstack([by_log_rates.sum(axis=1), by_log_odds.sum(axis=0)])
        return np.vstack(
            [
                hyper.shared_std * by_kind.sum(axis=0),
                hyper.kind_std * by_kind,
                *own,
                hyper.pair_std * by_log_odds,
            ]
        ).T


def _resample_common(common: Floats, common_std: float, parts: Floats, part_std: float, draw: Floats) -> None:
    """Gibbs-sample a latent that is added to several others, with each of those sums held fixed, in place."""
    length = np.sqrt(part_std**2 + parts.shape[1] * common_std**2)
    along = common * part_std - parts.sum(axis=1) * common_std
    change = (draw - along / length) / length
    common += change * part_std
    parts -= change[:, None] * common_std


def resample_rates(decoherence: Decoherence, z: Floats, random: RandomDraws) -> None:
    """Redraw the shared latents, given the rates, in place."""
    hyper = Decoherence.LAW
    draws = random.normal(_KINDS + 2)
    for kind in range(_KINDS):
        own = z[:, _FIRST_QUBIT + kind : decoherence.pairs_at : _KINDS + 1]
        _resample_common(z[:, 1 + kind], hyper.kind_std, own, hyper.own_std, draws[:, kind])
    _resample_common(z[:, _ALL_PAIRS], hyper.kind_std, z[:, decoherence.pairs_at :], hyper.pair_std, draws[:, _KINDS])
    _resample_common(z[:, 0], hyper.shared_std, z[:, 1:_FIRST_QUBIT], hyper.kind_std, draws[:, _KINDS + 1])
