"""The kernels that users may call. Every argument is checked here, since the compiled code checks none."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fasttomo._checks import Complexes, Floats, Indices, complex_array, real_array, real_number
from fasttomo._operators.basis import MAX_SIZE, basis_for
from fasttomo._operators.foreign import unwrap
from fasttomo._operators.linear import LinearMap
from fasttomo._operators.matrices import TOLERANCE, hermitian
from fasttomo.kernels._backend import Backend
from fasttomo.kernels._likelihood import Likelihood


def _matrices(value: Any, name: str, *, finite: bool = True) -> Complexes:
    array = complex_array(unwrap(value, "operator", name), name, finite=finite)
    if array.ndim != 3 or array.shape[1] != array.shape[2] or not 1 <= array.shape[1] <= MAX_SIZE:
        raise ValueError(f"{name} must have shape (N, D, D) with D from 1 to {MAX_SIZE}, got {array.shape}")
    return array


def _vector(value: Any, name: str) -> Floats:
    array = real_array(value, name, finite=False)
    if array.ndim != 1 or not len(array):
        raise ValueError(f"{name} must be a vector of at least one number, got shape {array.shape}")
    return array


def _evaluate(
    states: Complexes, factors: list[Complexes], counts: Any, shape: tuple[int, ...], kernels: Backend
) -> Floats:
    dims = [factor.shape[1] for factor in factors]
    if math.prod(dims) != states.shape[1] or not math.prod(shape):
        raise ValueError(
            f"there must be at least one effect, and its dimension must be that of the states, {states.shape[1]}; "
            f"got effects in the shape {shape}, with dimensions {dims}"
        )
    counts = real_array(counts, "counts")
    if counts.shape != shape:
        raise ValueError(f"counts must have shape {shape}, one for each effect, got {counts.shape}")
    if (counts < 0).any():
        raise ValueError(f"counts must not be negative, got {counts.min()}")
    basis = basis_for(states.shape[1])
    sites = tuple(site for dim in dims for site in basis_for(dim).sites)
    if sites != basis.sites:
        raise ValueError(f"the factors must act on qubits or groups of qubits, got dimensions {dims}")
    if not len(states):
        return np.empty(0)
    born = LinearMap([basis_for(f.shape[1]).coordinates(hermitian(f, "effects")).T for f in factors])
    likelihood = Likelihood(born, np.arange(basis.size**2, dtype=np.intp), counts.ravel())
    return kernels.log_likelihood(likelihood, basis.coordinates(hermitian(states, "states")))


def log_likelihood(
    states: ArrayLike, effects: ArrayLike, counts: ArrayLike, *, backend: str = "auto", threads: int | None = None
) -> Floats:
    """Σₖ cₖ log Tr(Eₖρ) for each of the states (N, D, D), given effects (..., D, D) and counts (...).

    An outcome with no counts adds nothing. One that was seen, but has probability 0, gives −inf.

    >>> log_likelihood([np.diag([0.5, 0.5])], [np.diag([1, 0]), np.diag([0, 1])], [2, 1]).round(4)
    array([-2.0794])
    """
    array = complex_array(unwrap(effects, "operator", "effects"), "effects")
    if array.ndim < 3 or not array.size:
        raise ValueError(f"effects must have shape (..., K, D, D) and not be empty, got {array.shape}")
    flat = _matrices(array.reshape(-1, *array.shape[-2:]), "effects")
    return _evaluate(_matrices(states, "states"), [flat], counts, array.shape[:-2], Backend(backend, threads))


def product_log_likelihood(
    states: ArrayLike,
    factors: Sequence[ArrayLike],
    counts: ArrayLike,
    *,
    backend: str = "auto",
    threads: int | None = None,
) -> Floats:
    """`log_likelihood` for all products of one effect from each of `factors`, without building them.

    factors[i] is (Kᵢ, dᵢ, dᵢ), on one qubit or on a group of them, and counts is (K₀, K₁, …).
    """
    if not isinstance(factors, Sequence | np.ndarray) or not np.iterable(factors):
        raise ValueError(f"factors must be a list of arrays (K, d, d), got {factors!r:.60}")
    arrays = [_matrices(factor, f"factors[{index}]") for index, factor in enumerate(factors)]
    return _evaluate(_matrices(states, "states"), arrays, counts, tuple(map(len, arrays)), Backend(backend, threads))


def normalize(
    log_weights: ArrayLike, *, backend: str = "auto", threads: int | None = None
) -> tuple[Floats, float, float]:
    """The weights scaled to sum to 1, the logarithm of their former sum, and the effective sample size 1/Σw².

    >>> normalize([-1000.0, -1000.0, -np.inf])[::2]
    (array([0.5, 0.5, 0. ]), 2.0)
    """
    array = _vector(log_weights, "log_weights")
    top = array.max()
    if not np.isfinite(top):
        raise ValueError(f"log_weights must be finite or -inf, and not all -inf, but the largest is {top}")
    return Backend(backend, threads).normalize(array)


def systematic(weights: ArrayLike, offset: float, *, backend: str = "auto", threads: int | None = None) -> Indices:
    """Systematic resampling: the index of the particle that each of the points (k + offset) / N falls on.

    The N weights may have any positive sum. A point on the edge between two particles goes to the later one.

    >>> systematic([0.5, 0.0, 0.25, 0.25], 0.0).tolist()
    [0, 0, 2, 3]
    """
    array = _vector(weights, "weights")
    if real_number(offset, "offset", 0, 1) == 1:
        raise ValueError("offset must be less than 1, got 1")
    # With equal weights and an offset at either end, every point is a tie. Rounding must not decide them.
    slack = 1e-12 + 1e-13 * len(array)
    offset = min(max(float(offset), slack), 1 - slack)
    ancestors = Backend(backend, threads).systematic(array, offset, len(array))
    if ancestors is not None:
        return ancestors
    if not (array.min() >= 0 and 0 < array.max() < np.inf):
        raise ValueError(f"weights must be finite, not negative and not all zero, got {array.min()} to {array.max()}")
    return Backend(backend, threads).systematic(array / array.max(), offset, len(array))  # their sum was out of range


def truncate(states: ArrayLike, *, backend: str = "auto", threads: int | None = None) -> Complexes:
    """Set the negative eigenvalues of Hermitian matrices (N, D, D) to 0, and scale each to trace 1.

    >>> truncate([np.diag([1.5, 0.5, -1.0])])[0].real.diagonal().round(12)
    array([0.75, 0.25, 0.  ])
    """
    array = _matrices(states, "states", finite=False)
    kernels = Backend(backend, threads)
    result = kernels.truncate(array, TOLERANCE) if len(array) else array.copy()
    if result is not None:
        return result
    while len(array) > 1:  # the kernel says only that some matrix failed, so bisect
        half = array[: len(array) // 2]
        array = half if kernels.truncate(half, TOLERANCE) is None else array[len(half) :]
    values = np.linalg.eigvalsh(hermitian(complex_array(array[0], "states"), "each of the states"))
    raise ValueError(
        f"each of the states must be Hermitian with a positive eigenvalue, "
        f"but the largest eigenvalue of one is {values[-1]:.3g}"
    )
