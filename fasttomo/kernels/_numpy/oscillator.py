"""An oscillator's envelope over its levels, and its noise. Latents are (N, 5), and matrices (N, D, D)."""

import numpy as np

from fasttomo._checks import Complexes, Floats
from fasttomo.kernels._factor import FactorMap


class Envelope:
    """The factor of each row, `values` (N, D, 1), from the first two latents."""

    def __init__(self, factor_map: FactorMap, z: Floats) -> None:
        hyper = factor_map.OSCILLATOR
        shape = np.exp(z[:, 1:2] * hyper.shape_std + hyper.shape_mean)
        log_ratios = factor_map.level_tables[0] - z[:, :1] * hyper.width_std - hyper.width_mean  # of (n + ½) to ν
        log_u = np.minimum(shape * log_ratios, 500)
        u = np.exp(log_u)
        excess = u - u[:, :1]
        half = np.where(excess < hyper.ceiling, 0.5, 0)
        self.values = np.exp(-np.minimum(excess, hyper.ceiling) / 2)[..., None]
        self._by_width = half * excess * shape * hyper.width_std
        self._by_shape = half * (u[:, :1] * log_u[:, :1] - u * log_u) * hyper.shape_std

    def backward(self, bar: Complexes, b: Complexes) -> Floats:
        """The gradient by the two latents, from that by the factor `b`, which has its envelope."""
        rows = np.einsum("nik,nik->ni", bar.view(float), b.view(float))
        return np.stack([(rows * self._by_width).sum(axis=1), (rows * self._by_shape).sum(axis=1)], axis=1)


class OscillatorNoise:
    """Dephasing, loss and heating, from the last three latents. Heating is a loss, and a gain that undoes it."""

    def __init__(self, factor_map: FactorMap, z: Floats) -> None:
        hyper = factor_map.OSCILLATOR
        _, root_factorials, self._roots = factor_map.level_tables
        self._rates = np.exp(z[:, 2:] * hyper.rate_std + hyper.log_medians)
        self._std = hyper.rate_std
        self._heating = self._rates[:, 1, None, None]
        self._loss = self._rates[:, 0, None, None] + self._heating
        levels = np.arange(len(root_factorials))
        self._means = (levels[:, None] + levels) / 2
        self._gaps = (levels[:, None] - levels) ** 2 / 2
        self._kept = np.exp(-self._rates[:, 2, None, None] * self._gaps)
        self._factorials = np.outer(root_factorials, root_factorials)

    def _convolved(self, matrices: Complexes, rate: Floats) -> Complexes:
        """Σₗ (1 − η)ˡ/l! times the entry that is l further down the diagonal."""
        total = matrices.copy()
        weight = np.ones_like(rate)
        for lost in range(1, matrices.shape[1]):
            weight = weight * -np.expm1(-rate) / lost
            total[:, :-lost, :-lost] += weight * matrices[:, lost:, lost:]
        return total

    def _lose(self, matrices: Complexes, rate: Floats) -> Complexes:
        scales = np.exp(-rate * self._means) / self._factorials
        return np.asarray(self._convolved(matrices * self._factorials, rate) * scales)

    def _gain(self, matrices: Complexes, rate: Floats) -> Complexes:
        """The adjoint of the loss."""
        scaled = matrices * (np.exp(-rate * self._means) / self._factorials)
        return np.asarray(self._convolved(scaled[:, ::-1, ::-1], rate)[:, ::-1, ::-1] * self._factorials)

    def _loss_slope(self, g: Complexes, matrices: Complexes) -> Floats:
        change = -self._means * matrices
        change[:, :-1, :-1] += np.outer(self._roots[1:], self._roots[1:]) * matrices[:, 1:, 1:]
        return _overlaps(g, change)

    def apply(self, matrices: Complexes) -> Complexes:
        """The noisy matrices, whose traces are not kept."""
        self._after_loss = self._lose(matrices * self._kept, self._loss)
        self._after_heating = self._gain(self._after_loss, self._heating)
        return self._after_heating

    def backward(self, g: Complexes) -> tuple[Complexes, Floats]:
        """From twice the gradient by the result: twice that by the argument, and the gradient by the latents."""
        by_gain = self._loss_slope(self._after_heating, g)
        by_dephasing = -_overlaps(g, self._gaps * self._after_heating)
        g = self._lose(g, self._heating)
        by_loss = self._loss_slope(g, self._after_loss)
        by_rates = np.stack([by_loss, by_loss + by_gain, by_dephasing], axis=1)
        return self._gain(g, self._loss) * self._kept, by_rates * self._rates * (self._std / 2)


def _overlaps(first: Complexes, second: Complexes) -> Floats:
    return np.asarray(np.einsum("nij,nij->n", first.conj(), second).real)
