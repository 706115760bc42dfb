"""Test bases that had to be assumed against the state that Qiskit fitted with the true ones."""

import numpy as np

from fasttomo._checks import Complexes, Floats
from fasttomo._data.record import Record
from fasttomo._operators.foreign import reverse_sites
from fasttomo._operators.matrices import TOLERANCE


def agrees_with_fit(record: Record, fit: object) -> bool | None:
    """True if Qiskit's matrix is the linear inversion of this record, which is its default fitter.

    False if it explains the counts far worse than that, as the fit with other bases or a mitigator would. Else None.
    """
    basis, layout = record.basis, record.layout
    qubits, shots = basis.dim.bit_length() - 1, layout.totals(record.counts)
    is_complete = len(shots) >= (12 if basis.is_channel else 3) ** qubits and shots.all()
    if not is_complete or not isinstance(fit, np.ndarray) or fit.shape != (basis.size,) * 2:
        return None
    if fit.dtype.kind not in "fc" or not np.isfinite(fit).all() or np.trace(fit).real <= 0:
        return None
    weights = shots[layout.setting_of]
    frequencies = record.counts / weights

    def distance(matrix: Complexes) -> float:
        """For the true state, each setting adds less than 1 on average."""
        chances = layout.effects.traces(basis.coordinates(matrix)[:, None])[:, 0]
        return float(weights @ (chances - frequencies) ** 2)

    theirs = reverse_sites(fit / np.trace(fit).real, [2] * qubits, 1 + basis.is_channel)
    ours = _inversion(record, frequencies)
    if np.abs(theirs - ours).max() < TOLERANCE:
        return True
    return False if distance(theirs) > 2 * (distance(ours) + len(shots)) + 10 else None


def _inversion(record: Record, frequencies: Floats) -> Complexes:
    """The least-squares matrix, with the nearest eigenvalues that are not negative and sum to 1."""
    from scipy.sparse.linalg import lsqr

    x = lsqr(record.layout.effects.rows, frequencies, atol=1e-10, btol=1e-10)[0]
    values, vectors = np.linalg.eigh(record.basis.matrices(x[:, None])[0])
    shift = ((np.cumsum(values[::-1]) - 1) / np.arange(1, len(values) + 1)).max()
    return np.asarray(vectors * np.maximum(values - shift, 0) @ vectors.conj().T)
