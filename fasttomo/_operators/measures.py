"""Numbers that describe density matrices, computed for a whole stack (N, D, D) at once."""

import math
from collections.abc import Sequence

import numpy as np

from fasttomo._checks import Complexes, Floats
from fasttomo._operators.matrices import adjoint


def spectra(states: Complexes) -> Floats:
    """The eigenvalues, largest first."""
    return np.clip(np.linalg.eigvalsh(states)[:, ::-1], 0, 1)


def factor(state: Complexes) -> Complexes:
    """A matrix A with A A† = state, and as few columns as possible."""
    values, vectors = np.linalg.eigh(state)
    return np.asarray((vectors * np.sqrt(np.abs(values)))[:, values > 1e-14])


def fidelities(states: Complexes, root: Complexes) -> Floats:
    """The squared fidelities with the state whose `factor` is `root`."""
    overlaps = np.linalg.eigvalsh(adjoint(root) @ states @ root)
    root_fidelities = np.sqrt(np.where(overlaps > 1e-15, overlaps, 0)).sum(axis=-1)
    return np.asarray(np.minimum(root_fidelities**2, 1))


def expectations(states: Complexes, observable: Complexes) -> Floats:
    """The expectation values Tr(Xρ) of an observable X."""
    return np.asarray(np.einsum("ij,nji->n", observable, states).real)


def purities(states: Complexes) -> Floats:
    """The purities Tr ρ²."""
    return np.asarray(np.einsum("nij,nji->n", states, states).real)


def trace_distances(states: Complexes, target: Complexes) -> Floats:
    """The trace distances ½ Tr |ρ − target|."""
    return np.asarray(np.abs(np.linalg.eigvalsh(states - target)).sum(axis=1) / 2)


def entropies(spectra: Floats) -> Floats:
    """The von Neumann entropies in bits, from the eigenvalues."""
    return np.asarray((spectra * np.log2(1 / np.maximum(spectra, 1e-300))).sum(axis=1))


def concurrences(states: Complexes) -> Floats:
    """Wootters's concurrence. With ρ = A A†, his λ are the singular values of Aᵀ (Y ⊗ Y) A."""
    values, vectors = np.linalg.eigh(states)
    roots = vectors * np.sqrt(np.maximum(values, 0))[:, None]
    flipped = np.array([-1, 1, 1, -1])[:, None] * roots[:, ::-1]
    singular = np.linalg.svd(roots.swapaxes(1, 2) @ flipped, compute_uv=False)
    return np.asarray(np.clip(singular[:, 0] - singular[:, 1:].sum(axis=1), 0, 1))


def _split(states: Complexes, dims: Sequence[int], sites: Sequence[int]) -> Complexes:
    """The states with the axes (particle, `sites`, the rest, `sites`, the rest)."""
    rest = [site for site in range(len(dims)) if site not in sites]
    order = np.array([*sites, *rest]) + 1
    size = math.prod(dims[site] for site in sites)
    moved = states.reshape(-1, *dims, *dims).transpose(0, *order, *order + len(dims))
    return moved.reshape(len(states), size, states.shape[1] // size, size, -1)


def partial_traces(states: Complexes, dims: Sequence[int], keep: Sequence[int]) -> Complexes:
    """The states of the sites `keep`, in that order."""
    return np.asarray(np.einsum("niaja->nij", _split(states, dims, keep)))


def negativities(states: Complexes, dims: Sequence[int], sites: Sequence[int]) -> Floats:
    """The absolute sum of the negative eigenvalues of the partial transpose on `sites`."""
    transposed = _split(states, dims, sites).swapaxes(1, 3).reshape(states.shape)
    return np.asarray(np.maximum(-np.linalg.eigvalsh(transposed), 0).sum(axis=1))
