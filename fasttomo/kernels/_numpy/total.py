"""Trajectories that keep the total noise steady. csrc/prior/total.pxi explains them."""

import numpy as np

from fasttomo._checks import Floats
from fasttomo.kernels._factor import FactorMap


class TotalNoise:
    """The two coordinates that stand for the rates' shared latent and for τ's, at the latents (N, P).

    Under a prior without rates, it changes nothing.
    """

    def __init__(self, factor_map: FactorMap, z: Floats) -> None:
        self._tail = factor_map.LAW
        self._at = factor_map.positions
        if factor_map.decoherence is None:
            return
        self._decoherence = factor_map.decoherence
        self._log_sum = z[:, self._at.rates] * self._decoherence.LAW.shared_std + self._log_sum_of_rates(z)
        if self._at.tail:
            self._log_odds = z[:, self._at.tail] * self._tail.tau_std + self._tail.tau_mean - self._log_sum
            self._log_sum += np.logaddexp(0, self._log_odds)

    def _log_sum_of_rates(self, z: Floats) -> Floats:
        """The log of the rates' sum, were their shared latent 0. It keeps the slopes by the other latents."""
        weights, log_medians = self._decoherence.log_rates
        rates = np.exp(z[:, self._at.rates + 1 : self._at.end] @ weights + log_medians)
        total = rates.sum(axis=1)
        self._slopes = rates @ weights.T / total[:, None]
        return np.asarray(np.log(total))

    def drift(self, z: Floats, change: Floats) -> None:
        """Move the two coordinates, and set their latents. The other latents must have moved already."""
        if not self._at.rates:
            return
        at = self._at
        shared_std = self._decoherence.LAW.shared_std
        self._log_sum = self._log_sum + change[:, at.rates] * shared_std
        log_rates = self._log_sum
        if at.tail:
            self._log_odds += change[:, at.tail] * self._tail.tau_std
            log_rates = log_rates - np.logaddexp(0, self._log_odds)
            z[:, at.tail] = (log_rates + self._log_odds - self._tail.tau_mean) / self._tail.tau_std
        z[:, at.rates] = (log_rates - self._log_sum_of_rates(z)) / shared_std

    def transform_force(self, force: Floats) -> None:
        """Convert the force on the latents to that on the new coordinates, in place."""
        if not self._at.rates:
            return
        at = self._at
        shared_std = self._decoherence.LAW.shared_std
        on_rates = force[:, at.rates] / shared_std
        force[:, at.rates + 1 : at.end] -= on_rates[:, None] * self._slopes
        if at.tail:
            on_sum = on_rates + force[:, at.tail] / self._tail.tau_std
            force[:, at.rates] = on_sum * shared_std
            force[:, at.tail] -= on_sum * np.exp(-np.logaddexp(0, -self._log_odds)) * self._tail.tau_std
