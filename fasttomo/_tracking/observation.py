"""The counts of one update, as frequencies with linear effects."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from fasttomo._checks import Floats
from fasttomo._data.record import Record
from fasttomo.kernels._tracking import ProbabilityFactors


class Observation:
    """A record, and the key under which it merges with others. Photon counts are conditioned on their total."""

    def __init__(self, key: str, record: Record) -> None:
        self.key = key
        self.record = record
        self.layout = record.layout
        self.counts = record.counts
        self.total: float = sum(self.counts.tolist())  # NumPy is slow on a few numbers

    def sums(self, values: Floats) -> Floats:
        """For each outcome, the sum of values over its setting."""
        return self.layout.totals(values)[self.layout.setting_of]

    @cached_property
    def shots(self) -> Floats:
        """For each outcome, the count of its whole setting."""
        return self.sums(self.counts)

    @cached_property
    def frequencies(self) -> Floats:
        """Each count divided by the total of its setting."""
        return self.counts / np.maximum(self.shots, 1e-300)

    @property
    def saturated_log_likelihood(self) -> float:
        """The log-likelihood of probabilities that equal the frequencies, which no state can exceed."""
        if len(self.layout.settings) > 1:
            return float(self.counts @ np.log(self.frequencies + 1e-300))
        counts = self.counts.tolist()  # every update needs this, and NumPy is slow on a few numbers
        return float(sum(count * math.log(count / self.total) for count in counts if count))

    @property
    def dof(self) -> int:
        """The degrees of freedom: the outcomes with counts, minus the settings with counts."""
        return int(np.count_nonzero(self.counts) - np.count_nonzero(self.layout.totals(self.counts)))

    @cached_property
    def effects(self) -> Floats:
        """The coordinates of the effects, (K, D²). Accidentals add a multiple of their setting's summed effect."""
        rows = self.layout.effects.dense_rows
        accidentals = self.record.accidentals
        if accidentals is None:
            return rows
        signal = np.maximum(self.shots - self.sums(accidentals), np.sqrt(self.shots + 1))
        return rows + (accidentals / signal)[:, None] * self.sums(rows)

    def probabilities(self, point: Floats) -> Floats:
        """The probability of each outcome within its setting, for the state with these coordinates."""
        return self.layout.shares(self.effects @ point)

    def log_likelihood(self, point: Floats) -> float:
        """The log-likelihood of the state with these coordinates."""
        return float(self.counts @ np.log(self.probabilities(point) + 1e-300))

    def factors(self) -> ProbabilityFactors:
        """The likelihood divided by its saturated value, as one factor for each outcome.

        Since probabilities sum to 1, a multinomial is a product of Poisson terms. A setting whose counts all fell in
        one outcome needs only one factor, a power of that outcome's probability.
        """
        layout = self.layout
        has_all_counts = self.counts == self.shots
        has_several_outcomes = self.sums(has_all_counts.astype(float)) == 0
        kept = np.flatnonzero((self.shots > 0) & (has_all_counts | has_several_outcomes))
        if layout.has_poisson:
            rows = sparse.csr_array(np.vstack([self.effects, layout.totals(self.effects)]))
            totals = len(self.counts) + layout.setting_of
        else:
            rows = layout.effects.rows
            totals = np.full(len(self.counts), -1)
        return ProbabilityFactors(
            starts=rows.indptr.astype(np.intp),
            columns=rows.indices.astype(np.intp),
            values=np.ascontiguousarray(rows.data, float),
            effects=kept,
            totals=totals.astype(np.intp)[kept],
            counts=self.counts[kept],
            shots=np.where(has_all_counts, 0, self.shots)[kept],
            frequencies=self.frequencies[kept],
        )
