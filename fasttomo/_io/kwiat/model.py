"""The apparatus that all files of Kwiat's Quantum-Tomography describe."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from fasttomo._checks import Complexes, Floats, Indices, real_array
from fasttomo._data.declared import Declaration
from fasttomo._data.effects import Effects
from fasttomo._data.outcomes import outcome_bits
from fasttomo._data.photons import photon_record
from fasttomo._data.record import Origin, Record, order_fact

MAX_ENTRIES = 1 << 26  # projectors times the dimension squared


def crosstalk_matrix(value: Any, qubits: int) -> Floats:
    """The weight of projector l in the effect of port k, from a full matrix or from one 2×2 matrix for each qubit.

    As in Kwiat's code, a single 0 or ±1, or an identity of any size, means no crosstalk. Each effect has trace 1.
    """
    matrix = real_array(value, "the crosstalk")
    size = 2**qubits
    is_placeholder = matrix.ndim == 0 and matrix.item() in (-1, 0, 1)
    if is_placeholder or (matrix.ndim == 2 and np.array_equal(matrix, np.eye(*matrix.shape))):
        return np.eye(size)
    if matrix.shape == (qubits, 2, 2):
        matrix = np.asarray(reduce(np.kron, list(matrix)), float)
    if matrix.shape != (size, size):
        raise ValueError(f"the crosstalk must have shape ({size}, {size}) or ({qubits}, 2, 2), got {matrix.shape}")
    if (matrix < 0).any() or not matrix.any(axis=1).all():
        raise ValueError("the crosstalk must have no negative entry and no row of zeros")
    return np.asarray(matrix / matrix.sum(axis=1, keepdims=True))


@dataclass(frozen=True)
class Coincidences:
    """K coincidence counts, each at one port of one of S settings of the analysers."""

    transmitted: Complexes  # (S, qubits, 2, 2): the projector that each analyser transmits
    setting: Indices  # this and all below have one entry for each count
    port: Indices  # TT, TR, RT, RR: a bit for each qubit, which is 1 if its photon was reflected
    counts: Floats
    singles: Floats  # (K, qubits)
    time: Floats  # seconds
    window: Floats  # nanoseconds
    intensity: Floats
    efficiency: Floats
    labels: Sequence[str]

    def record(self, crosstalk: Floats) -> Record:
        """The record in which a mean count is rate × intensity × efficiency × Tr(Eρ) + accidentals.

        As in Kwiat's code, the time enters only the accidentals.
        """
        self._require(self.intensity > 0, "the intensity", "positive", self.intensity)
        self._require(self.efficiency > 0, "the efficiency", "positive", self.efficiency)
        exposure = self.intensity * self.efficiency
        is_mixed = (np.count_nonzero(crosstalk, axis=1)[self.port] > 1).any()
        declared = (Declaration("crosstalk_matrix"),) if is_mixed else ()
        effects = self._effects(crosstalk)
        record = photon_record(effects, self.counts, exposure, self._accidentals(), self.labels, declared)
        record = replace(record, origin=Origin((("layout", "Kwiat's Quantum-Tomography"), order_fact(False))))
        if np.ptp(self.time) > 0.01 * self.time.max() and np.ptp(self.intensity) == 0:
            return record.noting(
                "The counting times differ, but in Kwiat's format the time does not scale the expected counts. "
                "If longer times collected more counts, give the times as the intensities too."
            )
        return record

    def accidentals_matter(self) -> bool:
        """Whether the accidentals can be computed, and together are larger than the shot noise of the counts."""
        try:
            with np.errstate(all="ignore"):
                chi_squared = (self._accidentals() ** 2 / np.maximum(self.counts, 1)).sum()
                return bool(chi_squared > 1)
        except ValueError:
            return False

    def _require(self, valid: Any, name: str, expected: str, values: Floats) -> None:
        if not valid.all():
            index = int(valid.argmin())
            raise ValueError(f"{name} of {self.labels[index]} must be {expected}, got {values[index]:g}")

    def _effects(self, crosstalk: Floats) -> Effects:
        qubits = self.transmitted.shape[1]
        n_projectors = np.count_nonzero(crosstalk, axis=1)[self.port].sum()
        if n_projectors * 4**qubits > MAX_ENTRIES:
            raise ValueError(
                f"the number of projectors times the dimension squared is over the limit of {MAX_ENTRIES:,}"
            )
        weights = sparse.csr_array(crosstalk)[self.port].tocoo()
        projectors = self.transmitted[self.setting[weights.row]]
        reflected = outcome_bits(qubits)[weights.col, :, None, None] == 1
        effects = Effects.from_qubit_operators(np.where(reflected, np.eye(2) - projectors, projectors))
        mixing = sparse.csr_array((weights.data, (weights.row, np.arange(weights.nnz))))
        return effects.combined(mixing)

    def _accidentals(self) -> Floats:
        qubits = self.transmitted.shape[1]
        if qubits == 1 or not self.window.any():
            return np.zeros(len(self.counts))
        fewest = self.singles.min(axis=1)
        self._require(self.window >= 0, "the window", "at least 0", self.window)
        self._require(self.time > 0, "the time", "positive", self.time)
        self._require(fewest >= 0, "the singles", "given, and at least 0, when there is a window", fewest)
        with np.errstate(all="ignore"):  # photon_record refuses what overflows
            return np.asarray(self.singles.prod(axis=1) * (1e-9 * self.window / self.time) ** (qubits - 1))
