"""The diamond distance of many channels from one, by an interior-point method that handles them all at once.

For a difference J of Choi matrices and an input state ρ = A†A, let M = (A ⊗ 1) J (A ⊗ 1)† and G = Tr_out |M| / 2.
The distance is the maximum of Tr G, which is concave in ρ. The largest eigenvalue of A⁻¹ G A⁻† is the value of a
feasible point of the dual semidefinite program, so every step gives a lower and an upper bound.
"""

import math

import numpy as np

from fasttomo._checks import Complexes, Floats
from fasttomo._operators.matrices import adjoint

_ABSOLUTE_TOLERANCE = 5e-5  # on the gap between the two bounds
_RELATIVE_TOLERANCE = 1e-3  # so that a small distance keeps its digits
_ROUNDING = 1e-12
_LONG_STEPS = 12  # the few channels that have not converged after these go on with short steps
_MOST_STEPS = 300
_ENTRIES = 1 << 18  # in the largest temporary array


def diamond_distances(chois: Complexes, target: Complexes) -> Floats:
    """½‖Λ − target‖◇ for Choi states (N, D, D). Each is at most 5·10⁻⁵ too low."""
    size = len(target)
    dim = math.isqrt(size)
    rank = int((np.linalg.eigvalsh(target) > _ROUNDING).sum())
    n_batches = min(len(chois), math.ceil(len(chois) * size**2 * rank / _ENTRIES))
    distances = [_maximise(dim * (batch - target), dim, rank) for batch in np.array_split(chois, n_batches)]
    return np.minimum(np.concatenate(distances), 1)


def _maximise(differences: Complexes, dim: int, rank: int) -> Floats:
    count = len(differences)
    lower = np.zeros(count)
    upper = np.ones(count)
    active = np.arange(count)
    roots: Complexes = np.tile(np.eye(dim) / math.sqrt(dim), (count, 1, 1)).astype(complex)
    for step in range(_MOST_STEPS):
        on_left = _on_input(roots, differences[active])
        values, vectors = np.linalg.eigh(_on_input(roots, adjoint(on_left)))  # of M
        halves = (vectors * np.sqrt(np.abs(values) / 2)[:, None]).reshape(len(active), dim, -1)
        gradient = halves @ adjoint(halves)
        inverse = np.asarray(np.linalg.inv(roots), complex)
        value = np.abs(values).sum(axis=1) / 2
        bound = np.linalg.eigvalsh(inverse @ gradient @ adjoint(inverse))[:, -1]
        lower[active] = np.maximum(lower[active], value)
        upper[active] = np.minimum(upper[active], bound)
        tolerance = np.clip(_RELATIVE_TOLERANCE * lower, _ROUNDING, _ABSOLUTE_TOLERANCE)
        is_open = (upper - lower > tolerance)[active]
        if not is_open.any():
            return lower
        active = active[is_open]
        roots = roots[is_open]
        curvature = _curvature(values[is_open], vectors[is_open], dim, rank)
        roots = _newton_step(roots, gradient[is_open], curvature, bound[is_open], is_long=step < _LONG_STEPS)
    raise ArithmeticError(f"the diamond distance is known only to {(upper - lower).max():.1g} after {step + 1} steps")


def _on_input(operators: Complexes, matrices: Complexes) -> Complexes:
    """(A ⊗ 1) M."""
    return np.asarray(operators @ matrices.reshape(*operators.shape[:2], -1)).reshape(matrices.shape)


def _curvature(values: Floats, vectors: Complexes, dim: int, rank: int) -> Complexes:
    """Minus the Hessian (N, d², d²) of Tr G in X, where ρ becomes A†(1 + X)A.

    By perturbation theory it couples only eigenvalues of opposite sign, and no more than `rank` are negative.
    """
    count, size = values.shape
    negative = np.maximum(-values[:, :rank, None], 0)
    positive = np.maximum(values[:, None], 0)
    weights = np.sqrt(negative * positive / np.maximum(negative + positive, 1e-300))
    by_output = vectors.reshape(count, dim, dim, size).swapaxes(1, 2)
    left = adjoint(by_output[..., :rank].reshape(count, dim, -1))
    couplings = (left @ by_output.reshape(count, dim, -1)).reshape(count, dim, rank, dim, size).swapaxes(2, 3)
    couplings = (couplings * weights[:, None, None]).reshape(count, size, -1)
    half = (couplings.conj() @ couplings.swapaxes(1, 2)).reshape(count, dim, dim, dim, dim)
    return np.asarray(half + half.transpose(0, 2, 1, 4, 3).conj()).reshape(count, size, size)


def _newton_step(
    roots: Complexes, gradient: Complexes, curvature: Complexes, bound: Floats, *, is_long: bool
) -> Complexes:
    """The next A: a step towards the central path, which keeps ρ positive and of trace 1."""
    count, dim, _ = roots.shape
    centring = 0.03 if is_long else 0.3
    most_shrinking = 0.97 if is_long else 0.5
    identity = np.eye(dim)
    gram = roots @ adjoint(roots)
    slack = bound[:, None, None] * gram - gradient
    barrier = (centring * np.einsum("nii->n", slack).real / dim)[:, None, None] * identity
    slack = (slack + barrier) / 2
    product = np.einsum("nkm,lp->nklmp", slack, identity) + np.einsum("km,npl->nklmp", identity, slack)
    sides = np.stack([gradient + barrier, gram], axis=-1).reshape(count, -1, 2)
    solved = np.linalg.solve(curvature + product.reshape(curvature.shape), sides)
    traces = np.einsum("ni,nik->kn", sides[..., 1].conj(), solved).real
    multiplier = traces[0] / traces[1]  # Lagrange's, for the trace
    change = (solved[..., 0] - multiplier[:, None] * solved[..., 1]).reshape(roots.shape)
    sizes, directions = np.linalg.eigh(change)
    length = most_shrinking / np.maximum(-sizes[:, :1], most_shrinking)
    roots = np.sqrt(1 + length * sizes)[..., None] * adjoint(directions) @ roots
    return np.asarray(roots / np.linalg.norm(roots, axis=(1, 2), keepdims=True))
