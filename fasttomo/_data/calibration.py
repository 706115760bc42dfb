"""Readout calibration: how often each prepared bit string was read as each other one."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from fasttomo._checks import Floats
from fasttomo._data.bits import outcome_bits
from fasttomo._data.readout import flip_probabilities

_MOST_CORRELATED_QUBITS = 3  # the whole matrix then has 64 entries
_SIGNIFICANCE = 0.002  # of the test for independent qubits, as for a misfit
_SIMULATED_COUNTS = 200_000  # for that test, in all


@dataclass(frozen=True, eq=False)
class Calibration:
    """Counts of readout error. Each column of a matrix P(read | prepared) is uniform a priori."""

    counts: Floats  # (2ⁿ, 2ⁿ): what was read by row, and what was prepared by column
    reading_notes: tuple[str, ...] = ()  # warnings about how they were given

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
                    f"the calibration reads qubit {qubit} wrongly as often as rightly, or more; check the order of "
                    "its qubits, and that it gives what was prepared first and what was read second"
                )

    @property
    def qubits(self) -> int:
        """How many were read."""
        return len(self.counts).bit_length() - 1

    @cached_property
    def independence_p_value(self) -> float:
        """About the probability that qubits which are read independently would give counts so far from independence."""
        from scipy.special import chdtrc

        shots = np.ceil(self.counts.sum(axis=0)).astype(np.int64)
        copies = min(max(_SIMULATED_COUNTS // self.counts.size, 16), 400)
        # Double flips are rare, so the deviance is not χ². Its mean and variance are simulated.
        simulated = np.random.default_rng(0).multinomial(shots, _independent(self.counts).T, (copies, len(shots)))
        deviances = _deviance(simulated.swapaxes(1, 2).astype(float))
        mean = deviances.mean()
        variance = deviances.var(ddof=1)
        if variance < 1e-9:  # at most one qubit ever flips
            return 1.0
        # Where flips are few, the tail is that of one rare event, and heavier than its variance shows.
        scale = max(variance / (2 * mean), 1)
        return float(chdtrc(max(mean / scale, 1), _deviance(self.counts) / scale))

    @property
    def is_correlated(self) -> bool:
        """Whether the counts reject qubits that are read independently."""
        return self.qubits > 1 and self.independence_p_value < _SIGNIFICANCE

    @cached_property
    def is_whole(self) -> bool:
        """Whether the whole matrix is modelled, and not one for each qubit."""
        return self.qubits <= _MOST_CORRELATED_QUBITS and bool(self.counts.any(axis=0).all()) and self.is_correlated

    @cached_property
    def concentrations(self) -> Floats:
        """The Dirichlet parameters of each column of each matrix, given the counts: (n, 2, 2), or (1, 2ⁿ, 2ⁿ)."""
        return 1 + (self.counts[None] if self.is_whole else _by_qubit(self.counts))

    @property
    def means(self) -> Floats:
        """The mean of each of those matrices."""
        return np.asarray(self.concentrations / self.concentrations.sum(axis=1, keepdims=True))

    @property
    def flips(self) -> Floats:
        """Each qubit's mean P(read 1 | 0) and P(read 0 | 1), as `readout` gives them."""
        return flip_probabilities(self.counts)

    @property
    def notes(self) -> tuple[str, ...]:
        """What to say of it."""
        return self.reading_notes + self._correlation_notes

    @property
    def _correlation_notes(self) -> tuple[str, ...]:
        if not self.is_correlated:
            return ()
        found = "The readout calibration shows that the qubits are not read independently"
        if self.is_whole:
            return (f"{found}, so the whole matrix of errors is modelled.",)
        remedy = "prepare every bit string" if self.qubits <= _MOST_CORRELATED_QUBITS else "use readout_matrix"
        return (f"{found}. They are modelled as if they were, which can bias the result; to mend that, {remedy}.",)


def _by_qubit(counts: Floats) -> Floats:
    """Each qubit's own counts (..., n, 2, 2), from those of all (..., 2ⁿ, 2ⁿ)."""
    is_bit = (outcome_bits(counts.shape[-1].bit_length() - 1).T[:, None] == np.arange(2)[:, None]).astype(float)
    return np.asarray(is_bit @ counts[..., None, :, :] @ is_bit.swapaxes(1, 2))


def _independent(counts: Floats) -> Floats:
    """The likeliest P(read | prepared) with independent qubits, in the shape of `counts`."""
    own = _by_qubit(counts)
    matrices = np.moveaxis(own / own.sum(axis=-2, keepdims=True), -3, 0)

    def kron(a: Floats, b: Floats) -> Floats:
        return np.asarray(np.einsum("...ij,...kl->...ikjl", a, b).reshape(*a.shape[:-2], *[2 * a.shape[-1]] * 2))

    return reduce(kron, matrices)


def _deviance(counts: Floats) -> Floats:
    expected = _independent(counts) * counts.sum(axis=-2, keepdims=True)
    return np.asarray(2 * (counts * np.log((counts + 1e-300) / (expected + 1e-300))).sum(axis=(-1, -2)))
