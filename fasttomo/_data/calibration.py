"""Readout calibration: how often each prepared bit string was read as each other one."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from fasttomo._checks import Floats
from fasttomo._data.outcomes import outcome_bits
from fasttomo._data.readout import flip_probabilities
from fasttomo._messages import option

_MOST_CORRELATED_QUBITS = 3  # the whole matrix then has 64 entries
_SIGNIFICANCE = 0.002  # the level of the test for independent qubits, the same as for a misfit
_SIMULATED_COUNTS = 200_000  # the total size of the simulated tables of counts in that test


@dataclass(frozen=True, eq=False)
class Calibration:
    """The counts of a readout calibration. Each column of a matrix P(read | prepared) has a uniform prior."""

    counts: Floats  # (2ⁿ, 2ⁿ): what was read by row, and what was prepared by column
    reading_notes: tuple[str, ...] = ()  # warnings about how the counts were given

    def require_both_states(self) -> None:
        """Refuse counts that do not show how every qubit's 0 and 1 are read."""
        for qubit, counts in enumerate(_by_qubit(self.counts)):
            shots = counts.sum(axis=0)
            if not shots.all():
                raise ValueError(
                    f"the calibration must prepare every qubit in both 0 and 1, but has no shot with qubit {qubit} "
                    f"in {shots.argmin()}"
                )
            if np.trace(counts / shots) <= 1:
                raise ValueError(
                    f"the calibration reads qubit {qubit} wrongly at least half of the time; check the order of "
                    "its qubits, and that it gives what was prepared first and what was read second"
                )

    @property
    def qubits(self) -> int:
        """The number of qubits."""
        return len(self.counts).bit_length() - 1

    @cached_property
    def independence_p_value(self) -> float:
        """The approximate p-value of the hypothesis that the qubits are read independently."""
        from scipy.special import chdtrc

        shots = np.ceil(self.counts.sum(axis=0)).astype(np.int64)
        copies = min(max(_SIMULATED_COUNTS // self.counts.size, 16), 400)
        # Double flips are rare, so the deviance is not χ². Its mean and variance are simulated.
        probabilities = _independent(self.counts).T
        simulated = np.random.default_rng(0).multinomial(shots, probabilities, (copies, len(shots)))
        deviances = _deviance(simulated.swapaxes(1, 2).astype(float))
        mean = deviances.mean()
        variance = deviances.var(ddof=1)
        if variance < 1e-9:  # at most one qubit ever flips
            return 1.0
        # Where flips are few, the tail is that of one rare event, and heavier than its variance shows.
        scale = max(variance / (2 * mean), 1)
        dof = max(mean / scale, 1)
        return float(chdtrc(dof, _deviance(self.counts) / scale))

    @property
    def is_correlated(self) -> bool:
        """Whether the counts show that the qubits are not read independently."""
        return self.qubits > 1 and self.independence_p_value < _SIGNIFICANCE

    @cached_property
    def is_whole(self) -> bool:
        """Whether one matrix of errors is modelled for all qubits together, rather than one for each qubit."""
        has_every_string = bool(self.counts.any(axis=0).all())
        return self.qubits <= _MOST_CORRELATED_QUBITS and has_every_string and self.is_correlated

    @cached_property
    def concentrations(self) -> Floats:
        """The Dirichlet parameters of each column of each matrix, given the counts: (n, 2, 2), or (1, 2ⁿ, 2ⁿ)."""
        return 1 + (self.counts[None] if self.is_whole else _by_qubit(self.counts))

    @property
    def means(self) -> Floats:
        """The posterior mean of each matrix of errors, in the shape of `concentrations`."""
        return np.asarray(self.concentrations / self.concentrations.sum(axis=1, keepdims=True))

    @property
    def flips(self) -> Floats:
        """Each qubit's mean P(read 1 | 0) and P(read 0 | 1), as `readout` gives them."""
        return flip_probabilities(self.counts)

    @property
    def notes(self) -> tuple[str, ...]:
        """The warnings about this calibration."""
        return self.reading_notes + self._correlation_notes

    @property
    def _correlation_notes(self) -> tuple[str, ...]:
        if not self.is_correlated:
            return ()
        found = "The readout calibration shows that the qubits are not read independently"
        if self.is_whole:
            return (f"{found}, so the whole matrix of errors is modelled.",)
        if self.qubits <= _MOST_CORRELATED_QUBITS:
            remedy = "prepare every bit string in the calibration"
        else:
            remedy = "give the matrix of errors as " + option("readout_matrix")
        effect = "They are modelled as if they were, which can bias the result."
        return (f"{found}. {effect} To fix this, " + remedy + ".",)


def _by_qubit(counts: Floats) -> Floats:
    """Each qubit's own counts (..., n, 2, 2), from those of all (..., 2ⁿ, 2ⁿ)."""
    qubits = counts.shape[-1].bit_length() - 1
    bits = outcome_bits(qubits).T[:, None]
    is_bit = (bits == np.arange(2)[:, None]).astype(float)  # (n, 2, 2ⁿ): whether the qubit has that bit in the string
    return np.asarray(is_bit @ counts[..., None, :, :] @ is_bit.swapaxes(1, 2))


def _independent(counts: Floats) -> Floats:
    """The maximum-likelihood P(read | prepared) with independent qubits, in the shape of `counts`."""
    own = _by_qubit(counts)
    matrices = np.moveaxis(own / own.sum(axis=-2, keepdims=True), -3, 0)

    def kron(a: Floats, b: Floats) -> Floats:
        size = 2 * a.shape[-1]
        return np.asarray(np.einsum("...ij,...kl->...ikjl", a, b).reshape(*a.shape[:-2], size, size))

    return reduce(kron, matrices)


def _deviance(counts: Floats) -> Floats:
    expected = _independent(counts) * counts.sum(axis=-2, keepdims=True)
    log_ratios = np.log((counts + 1e-300) / (expected + 1e-300))
    return np.asarray(2 * (counts * log_ratios).sum(axis=(-1, -2)))
