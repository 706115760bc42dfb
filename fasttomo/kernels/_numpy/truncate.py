"""Truncation, by batched `eigh`."""

import numpy as np

from fasttomo._checks import Complexes, Floats
from fasttomo._operators.matrices import adjoint
from fasttomo._operators.space import Space
from fasttomo.kernels._numpy.batches import batches
from fasttomo.kernels._numpy.whitening import Whitening


def truncate(states: Complexes, tolerance: float, threads: int) -> Complexes | None:
    """Truncate matrices (N, D, D). None if one is not finite and Hermitian, or has no positive eigenvalue."""
    result = np.empty_like(states)
    for part in batches(len(states), states[0].size):
        batch = states[part]
        with np.errstate(all="ignore"):
            batch = batch * (0.5 / np.abs(batch.view(float)).max(axis=(1, 2), keepdims=True))
            mirrored = adjoint(batch)
            errors = (batch - mirrored).view(float)
        if not (np.einsum("nij,nij->n", errors, errors) < 2 * tolerance**2).all():
            return None
        values, vectors = np.linalg.eigh(batch + mirrored)
        values = np.maximum(values, 0)
        totals = values.sum(axis=1, keepdims=True)
        if totals.min() <= 1e-13:
            return None
        np.matmul(vectors * (values / totals)[:, None], adjoint(vectors), out=result[part])
    return result


def project(space: Space, x: Floats, threads: int) -> None:
    """Truncate coordinates in place, to the rank of `space`, and keep a channel trace preserving."""
    basis = space.basis
    for part in batches(x.shape[1], basis.size**2):
        columns = x[:, part]
        values, vectors = np.linalg.eigh(basis.matrices(columns))
        outside = np.flatnonzero((values[:, 0] <= 0) | (space.rank < basis.size))
        if not len(outside):
            continue
        factors = (vectors[outside] * np.sqrt(np.maximum(values[outside, None], 0)))[..., -space.rank :]
        if basis.is_channel:
            factors = Whitening(factors, basis.inputs).result
        projected = basis.coordinates(factors @ adjoint(factors))
        columns[:, outside] = projected / (projected[0] * np.sqrt(basis.size))
