"""Settings for an adaptive run to choose among: one for each guess at the truth.

About the share `aligned` of them, or of their qubits, are in a guess's eigenbasis: near a pure state, only an outcome
that should never come tells much. The others are random.

Where a channel's output is nearly pure, its eigenbasis would show the noise and hide a small error of the angles, and a
random basis would do the reverse. So there the basis is always the eigenbasis, tilted to show both.
"""

import math

import numpy as np

from fasttomo._checks import Complexes, Floats
from fasttomo._operators.basis import Basis, basis_for
from fasttomo._operators.matrices import adjoint

_NEARLY_PURE = 0.05  # the weight of an output beside its main eigenvector
_LAST = 1.5  # times as often, the last qubit is aligned, and so is a whole system
_SIGNS = np.array([[1, 1, 1, 1], [1, -1, -1, -1]]) / math.sqrt(2)  # from (1, n) to the two effects along n


def propose(
    basis: Basis, guesses: Floats, aligned: float, product: bool, rng: np.random.Generator
) -> tuple[Floats, Complexes | None]:
    """From guesses (D², S), the coordinates (S, d, d²) of projective measurements, and a channel's preparations."""
    if product and basis.qubits is None:
        raise ValueError(f"product=True needs qubits, but this is a {basis}")
    system = basis_for(basis.dim)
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
    kets /= _lengths(kets.view(float))
    return kets[:, :, None] * kets.conj()[:, None]


def _lengths(vectors: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("si,si->s", vectors, vectors))[:, None])


def _qubit_bases(states: Floats, qubits: int, aligned: float, is_output: bool, rng: np.random.Generator) -> Floats:
    """A Bloch axis for each qubit in turn. Each is aligned with what the first outcomes before it leave behind."""
    count = len(states)
    rows = None
    for qubit in range(qubits):
        states = states.reshape(count, 4, -1)
        bloch = states[:, 1:, 0]
        random = rng.standard_normal((count, 3))
        is_aligned = rng.random((count, 1)) < (aligned if qubit + 1 < qubits else _LAST * aligned)
        if is_output and aligned:
            noises = np.maximum(1 - _lengths(bloch) / np.maximum(states[:, :1, 0], 1e-300), 0) / 2
            is_pure = noises < _NEARLY_PURE
            across = np.cross(bloch, random)
            tilts = 2 * np.sqrt(noises) * is_pure * _lengths(bloch) / np.maximum(_lengths(across), 1e-300)
            bloch = bloch + tilts * across
            is_aligned = is_aligned | is_pure
        axes = np.where(is_aligned, bloch + 1e-100 * random, random)  # a mixed qubit has no axis of its own
        vectors = np.ones((count, 1, 4))
        vectors[:, 0, 1:] = axes / _lengths(axes)
        table = vectors * _SIGNS
        rows = table if rows is None else np.einsum("ski,slj->sklij", rows, table).reshape(count, 2 << qubit, -1)
        if qubit + 1 < qubits:
            states = vectors @ states
    assert rows is not None
    return rows


def _whole_bases(states: Complexes, aligned: float, is_output: bool, rng: np.random.Generator) -> Complexes:
    """Unitaries, whose columns are the bases."""
    count, dim = states.shape[:2]
    values, vectors = np.linalg.eigh(states)
    eigenbases = vectors[..., ::-1]
    is_aligned = np.less(rng.random(count), _LAST * aligned)
    if is_output and aligned:
        noises = np.maximum(1 - values[:, -1] / np.maximum(values.sum(axis=1), 1e-300), 0)
        is_pure = noises < _NEARLY_PURE
        eigenbases = eigenbases @ _tilts(np.sqrt(noises) * is_pure, dim, rng)
        is_aligned = is_aligned | is_pure
    matrices = rng.standard_normal((count, dim, 2 * dim)).view(complex)
    return np.where(is_aligned[:, None, None], eigenbases, np.linalg.eigh(matrices + adjoint(matrices))[1])


def _tilts(amplitudes: Floats, dim: int, rng: np.random.Generator) -> Complexes:
    """Unitaries that give the first vector about these amplitudes along a random other direction."""
    directions = rng.standard_normal((len(amplitudes), 2 * (dim - 1))).view(complex)
    sheared = np.tile(np.eye(dim, dtype=complex), (len(amplitudes), 1, 1))
    sheared[:, 1:, 0] = directions * (amplitudes / np.linalg.norm(directions, axis=1))[:, None]
    return np.asarray(np.linalg.qr(sheared)[0])
