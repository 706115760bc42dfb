"""The counts of one update, as frequencies with linear effects."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from fasttomo._checks import Floats
from fasttomo._data.record import Record
from fasttomo.kernels._probabilities import ProbabilityFactors


class Observation:
    """A record, and the key under which it merges with others. Photon counts are taken given their total."""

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
        """The counts over the shots."""
        return self.counts / np.maximum(self.shots, 1e-300)

    @property
    def saturated(self) -> float:
        """The log-likelihood of probabilities that equal the frequencies, which nothing exceeds."""
        if len(self.layout.settings) > 1:
            return float(self.counts @ np.log(self.frequencies + 1e-300))
        counts = self.counts.tolist()  # every update asks, and NumPy is slow on a few numbers
        return float(sum(count * math.log(count / self.total) for count in counts if count))

    @property
    def dof(self) -> int:
        """How many of the frequencies that were seen are free."""
        return int(np.count_nonzero(self.counts) - np.count_nonzero(self.layout.totals(self.counts)))

    @cached_property
    def effects(self) -> Floats:
        """Their coordinates, (K, D²). Accidentals add a share of the summed effect, given the total's signal."""
        rows = self.layout.effects.dense_rows
        accidentals = self.record.accidentals
        if accidentals is None:
            return rows
        signal = np.maximum(self.shots - self.sums(accidentals), np.sqrt(self.shots + 1))
        return rows + (accidentals / signal)[:, None] * self.sums(rows)

    def probabilities(self, point: Floats) -> Floats:
        """Of each outcome within its setting, for one state."""
        return self.layout.shares(self.effects @ point)

    def log_likelihood(self, point: Floats) -> float:
        """Of one state."""
        return float(self.counts @ np.log(self.probabilities(point) + 1e-300))

    def factors(self) -> ProbabilityFactors:
        """The likelihood over the saturated one. Since probabilities sum to 1, a multinomial is a product of Poisson terms.

        A setting that saw only one outcome is a power of that one's probability.
        """
        layout = self.layout
        is_alone = self.counts == self.shots
        is_kept = (self.shots > 0) & (is_alone | (self.sums(is_alone * 1.0) == 0))
        if layout.has_poisson:
            rows = sparse.csr_array(np.vstack([self.effects, layout.totals(self.effects)]))
            totals = len(self.counts) + layout.setting_of
        else:
            rows = layout.effects.rows
            totals = np.full(len(self.counts), -1)
        kept = np.flatnonzero(is_kept)
        matrix = rows.indptr.astype(np.intp), rows.indices.astype(np.intp), np.ascontiguousarray(rows.data, float)
        shots = np.where(is_alone, 0, self.shots)
        totals = totals.astype(np.intp)
        return ProbabilityFactors(*matrix, kept, totals[kept], self.counts[kept], shots[kept], self.frequencies[kept])
