"""Adaptive tomography: propose settings, and score how much each is expected to tell about the state."""

import math

import numpy as np

from fasttomo._checks import Complexes, Floats
from fasttomo._data.record import Layout
from fasttomo._operators.basis import Basis, basis_for
from fasttomo._operators.matrices import adjoint
from fasttomo.kernels._backend import Backend

RULES = ("information", "variance")
_NEARLY_PURE = 0.05  # an output is nearly pure if it has less than this weight outside its main eigenvector
_LAST_QUBIT_FACTOR = 1.5  # the last qubit is aligned this many times as often as the others, and so is a whole system
_SIGNS = np.array([[1, 1, 1, 1], [1, -1, -1, -1]]) / math.sqrt(2)  # from (1, n) to the two effects along n


def scores(layout: Layout, x: Floats, weights: Floats, rule: str, shots: int, kernels: Backend) -> Floats:
    """The score of each setting of a layout, under one of the `RULES`. All have equally many outcomes.

    "variance" is the rule of the paper's Section VI, Σₖ ⟨⟨Eₖ|Σ|Eₖ⟩⟩. "information" is the mutual information between
    one outcome and the state. For more shots it saturates, as it does for a Gaussian: ½ log det(1 + shots·C), where C
    is the covariance of pₖ/√p̄ₖ, scaled so that one shot's information is right.
    """
    born, reads, places = layout.effects.born
    moments = kernels.outcome_moments(born, reads, x, weights)
    mean, square, p_log_p = moments if places is None else moments[:, places]
    if rule == "variance":
        return layout.totals(square - mean**2)
    information = np.maximum(layout.totals(p_log_p - mean * np.log(mean)), 0)
    if shots == 1:
        return information
    rows = (layout.effects.dense_rows / np.sqrt(mean + 1e-15)[:, None]).reshape(len(information), -1, len(x))
    offsets = (x - (x @ weights)[:, None]) * np.sqrt(weights)
    covariances = rows @ (offsets @ offsets.T) @ rows.swapaxes(1, 2)
    spectra = np.maximum(np.linalg.eigvalsh(covariances), 0)
    spectra *= (2 * information / np.maximum(spectra.sum(axis=1), 1e-300))[:, None]
    return np.asarray(np.log1p(shots * spectra).sum(axis=1) / 2)


def measured_basis(basis: Basis) -> Basis:
    """The basis of the system that is measured: a state's own, or that of a channel's output."""
    return basis_for(basis.dim) if basis.is_channel else basis


def propose(
    basis: Basis, guesses: Floats, aligned: float, product: bool, rng: np.random.Generator
) -> tuple[Floats, Complexes | None]:
    """One setting for each guess at the truth, (D², S): its projectors' coordinates (S, d, d²), and any preparation.

    About the share `aligned` of them, or of their qubits, are in their guess's eigenbasis. Near a pure state, only an
    outcome that should almost never occur tells much. The others are random.

    Where a channel's output is nearly pure, its eigenbasis would show the noise but hide a small error of the angles,
    and a random basis would do the reverse. So there the basis is always the eigenbasis, tilted to show both.
    """
    if product and basis.qubits is None:
        raise ValueError(f"product=True needs qubits, but this is a {basis}")
    system = measured_basis(basis)
    count = guesses.shape[1]
    preparations = None
    sites = basis.qubits if product and basis.qubits else 1
    outputs = guesses.T
    if basis.is_channel:
        preparations = _random_products(count, sites, 2 if product else basis.dim, rng)
        inputs = system.coordinates(preparations.conj())
        outputs = np.einsum("is,ijs->sj", inputs, guesses.reshape(len(inputs), -1, count))
    if sites == basis.qubits:
        return _qubit_bases(outputs, sites, aligned, basis.is_channel, rng), preparations
    vectors = _whole_bases(system.matrices(outputs.T), aligned, basis.is_channel, rng).swapaxes(1, 2)
    effects = vectors[..., None] * vectors.conj()[..., None, :]
    return system.coordinates(effects).T.reshape(count, basis.dim, -1), preparations


def _random_products(count: int, sites: int, dim: int, rng: np.random.Generator) -> Complexes:
    """Pure states (count, d, d), each a product over the sites."""
    kets = np.ones((count, 1), complex)
    for factor in rng.standard_normal((sites, count, 2 * dim)).view(complex):
        kets = (kets[:, :, None] * factor[:, None]).reshape(count, -1)
    kets /= _norms(kets.view(float))
    return kets[:, :, None] * kets.conj()[:, None]


def _norms(vectors: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("si,si->s", vectors, vectors))[:, None])


def _qubit_bases(states: Floats, qubits: int, aligned: float, is_output: bool, rng: np.random.Generator) -> Floats:
    """A Bloch axis for each qubit in turn. An aligned axis follows its state, given outcome 0 on those before."""
    count = len(states)
    rows = None
    for qubit in range(qubits):
        states = states.reshape(count, 4, -1)
        bloch = states[:, 1:, 0]
        random = rng.standard_normal((count, 3))
        is_last = qubit == qubits - 1
        is_aligned = rng.random((count, 1)) < (_LAST_QUBIT_FACTOR * aligned if is_last else aligned)
        if is_output and aligned:
            impurities = np.maximum(1 - _norms(bloch) / np.maximum(states[:, :1, 0], 1e-300), 0) / 2
            is_pure = impurities < _NEARLY_PURE
            across = np.cross(bloch, random)
            tilts = 2 * np.sqrt(impurities) * is_pure * _norms(bloch) / np.maximum(_norms(across), 1e-300)
            bloch = bloch + tilts * across
            is_aligned = is_aligned | is_pure
        axes = np.where(is_aligned, bloch + 1e-100 * random, random)  # a mixed qubit has no axis of its own
        vectors = np.ones((count, 1, 4))
        vectors[:, 0, 1:] = axes / _norms(axes)
        table = vectors * _SIGNS
        rows = table if rows is None else np.einsum("ski,slj->sklij", rows, table).reshape(count, 2 * 2**qubit, -1)
        if not is_last:
            states = vectors @ states
    assert rows is not None
    return rows


def _whole_bases(states: Complexes, aligned: float, is_output: bool, rng: np.random.Generator) -> Complexes:
    """One unitary for each state, whose columns are the basis to measure in."""
    count, dim = states.shape[:2]
    values, vectors = np.linalg.eigh(states)
    eigenbases = vectors[..., ::-1]
    is_aligned = np.less(rng.random(count), _LAST_QUBIT_FACTOR * aligned)
    if is_output and aligned:
        impurities = np.maximum(1 - values[:, -1] / np.maximum(values.sum(axis=1), 1e-300), 0)
        is_pure = impurities < _NEARLY_PURE
        eigenbases = eigenbases @ _tilts(np.sqrt(impurities) * is_pure, dim, rng)
        is_aligned = is_aligned | is_pure
    matrices = rng.standard_normal((count, dim, 2 * dim)).view(complex)
    random_bases = np.linalg.eigh(matrices + adjoint(matrices))[1]
    return np.where(is_aligned[:, None, None], eigenbases, random_bases)


def _tilts(amplitudes: Floats, dim: int, rng: np.random.Generator) -> Complexes:
    """Unitaries that give the first vector about these amplitudes along a random other direction."""
    directions = rng.standard_normal((len(amplitudes), 2 * (dim - 1))).view(complex)
    sheared = np.tile(np.eye(dim, dtype=complex), (len(amplitudes), 1, 1))
    sheared[:, 1:, 0] = directions * (amplitudes / np.linalg.norm(directions, axis=1))[:, None]
    return np.asarray(np.linalg.qr(sheared)[0])
