"""Test bases that had to be assumed against the state that Qiskit fitted with the true ones."""

from collections.abc import Sequence

import numpy as np

from fasttomo._checks import Complexes, Floats
from fasttomo._data.record import Record
from fasttomo._io.qiskit.components import Component
from fasttomo._operators.foreign import reverse_sites
from fasttomo._operators.matrices import TOLERANCE


def stored_fit(tomography: Component, components: Sequence[Component]) -> object:
    """The matrix that Qiskit fitted to a tomography, or None if the run does not show which that is.

    A composite experiment keeps its fits in the order of its components, each with the qubits that it was run on.
    """
    fits = tomography.run.fits
    if not tomography.path:
        return fits[0].matrix if len(fits) == 1 else None
    qubits = tomography.qubits("physical_qubits")
    peers = [each for each in components if each.kind == "tomography" and each.qubits("physical_qubits") == qubits]
    matrices = [fit.matrix for fit in fits if fit.qubits == qubits]
    if len(matrices) != len(peers):
        return None
    if any(peer.is_conditional for peer in peers):
        return None
    return matrices[[peer.path for peer in peers].index(tomography.path)]


def agrees_with_fit(record: Record, fit: object) -> bool | None:
    """True if Qiskit's matrix is the linear inversion of this record, which is its default fitter.

    False if it explains the counts far worse than that, as the fit with other bases or a mitigator would. Else None.
    """
    basis = record.basis
    layout = record.layout
    qubits = basis.dim.bit_length() - 1
    shots = layout.totals(record.counts)
    is_complete = len(shots) >= (12 if basis.is_channel else 3) ** qubits and shots.all()
    if not is_complete or not isinstance(fit, np.ndarray) or fit.shape != (basis.size,) * 2:
        return None
    if fit.dtype.kind not in "fc" or not np.isfinite(fit).all() or np.trace(fit).real <= 0:
        return None
    weights = shots[layout.setting_of]
    frequencies = record.counts / weights

    def distance(matrix: Complexes) -> float:
        """For the true state, each setting adds less than 1 on average."""
        probabilities = layout.effects.traces(basis.coordinates(matrix)[:, None])[:, 0]
        return float(weights @ (probabilities - frequencies) ** 2)

    theirs = reverse_sites(fit / np.trace(fit).real, [2] * qubits, 1 + basis.is_channel)
    ours = _inversion(record, frequencies)
    if np.abs(theirs - ours).max() < TOLERANCE:
        return True
    return False if distance(theirs) > 2 * (distance(ours) + len(shots)) + 10 else None


def _inversion(record: Record, frequencies: Floats) -> Complexes:
    """The least-squares matrix, with the nearest eigenvalues that are not negative and sum to 1."""
    from scipy.sparse.linalg import LinearOperator, lsqr

    traces = record.layout.effects.traces
    operator = LinearOperator(
        (traces.n_outputs, traces.n_inputs),
        matvec=lambda x: traces(x.reshape(-1, 1)),
        rmatvec=lambda values: traces.transposed(values.reshape(-1, 1)),
        dtype=float,
    )
    x = lsqr(operator, frequencies, atol=1e-10, btol=1e-10)[0]
    values, vectors = np.linalg.eigh(record.basis.matrices(x[:, None])[0])
    shift = ((np.cumsum(values[::-1]) - 1) / np.arange(1, len(values) + 1)).max()
    return np.asarray(vectors * np.maximum(values - shift, 0) @ vectors.conj().T)
