"""Principal axes and credible regions. Regions are found in coordinates in which the covariance is the identity."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fasttomo._checks import Complexes, Floats, Indices, complex_array, credible_level, one_of, read_only, real_number
from fasttomo._operators.basis import Basis
from fasttomo._operators.foreign import unwrap
from fasttomo._operators.matrices import TOLERANCE, as_point, hermitian
from fasttomo._operators.space import Space
from fasttomo._operators.stacks import with_unit_trace
from fasttomo._posterior.sample import Sample, Weighting
from fasttomo._types import TargetLike, Value


class Components(NamedTuple):
    """Variances (P,), largest first, and their directions (P, D, D): orthonormal, traceless Hermitian operators."""

    variances: Floats
    operators: Complexes


def principal_axes(covariance: Floats, free: Indices) -> tuple[Floats, Floats]:
    """The variances among the free coordinates, and their axes (D², P), each with its largest entry positive."""
    values, vectors = np.linalg.eigh(covariance[np.ix_(free, free)])
    vectors *= np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(free))])
    axes = np.zeros((len(covariance), len(free)))
    axes[free] = vectors[:, ::-1]
    return read_only(np.maximum(values[::-1], 0)), axes


Inside = Callable[[Floats], NDArray[np.bool_]]  # which whitened points (P, N) are in a region

# In more directions than these, a few thousand particles are nearly all corners, and enclose little.
_MOST_DIRECTIONS = {"ellipsoid": np.inf, "hull": 6, "mvee": 15}
_FOLDS = 20  # of the cross-validation: the fewest families that a cloud is left with
_SLACK = 1e-9  # keeps a region's own corners inside it


class Frame:
    """Coordinates along the principal axes of a cloud, in units of its standard deviations."""

    def __init__(self, centre: Floats, variances: Floats, axes: Floats) -> None:
        varies = variances > max(1e-14 * variances.max(), 1e-24)  # unitary channels, for one, do not span their space
        self._centre = centre[:, None]
        self._axes = axes[:, varies]
        self._widths = np.sqrt(variances[varies])[:, None]

    def whiten(self, x: Floats) -> Floats:
        """The points (P, N) of coordinates (D², N)."""
        return np.asarray(self._axes.T @ (x - self._centre) / self._widths)

    def spans(self, x: Floats) -> NDArray[np.bool_]:
        """Which columns differ from the centre only along the axes."""
        offsets = x - self._centre
        return np.asarray(np.linalg.norm(offsets - self._axes @ (self._axes.T @ offsets), axis=0) <= TOLERANCE)


class Region:
    """A set of states or channels. Get one from `Posterior.region`.

    Attributes:
        shape: "ellipsoid", "hull" or "mvee".
        level: The posterior probability of an ellipsoid, or of the particles that a hull or an mvee encloses.
        scale: An ellipsoid's radius Z, in standard deviations. None for the other shapes.
    """

    def __init__(
        self, shape: str, level: float, scale: float | None, _basis: Basis, _frame: Frame, _inside: Inside
    ) -> None:
        self.shape = shape
        self.level = level
        self.scale = scale
        self._basis = _basis
        self._frame = _frame
        self._inside = _inside

    def contains(self, state: TargetLike) -> Value:
        """Whether the region holds a state or channel, given as any target is. A stack (N, D, D) gives N answers.

        The test is geometric: a Hermitian matrix of the right trace need not be positive.
        """
        basis = self._basis
        if not isinstance(state, str):
            state = complex_array(unwrap(state, basis.kind, "state"), "state")
        is_stack = np.ndim(state) == 3
        shape = np.shape(state)[1:] if is_stack else np.shape(state)
        if shape == (basis.size, basis.size):
            matrices = with_unit_trace(hermitian(np.asarray(state), "state"), {1, basis.inputs}, "state")
        else:
            entries = np.asarray(state) if is_stack else [state]
            matrices = np.array([as_point(entry, basis, "state") for entry in entries])
        x = basis.coordinates(matrices.reshape(-1, basis.size, basis.size))
        inside = self._frame.spans(x) & self._inside(self._frame.whiten(x))
        return inside if is_stack else bool(inside[0])

    def __contains__(self, state: TargetLike) -> bool:
        return bool(np.all(self.contains(state)))

    def __repr__(self) -> str:
        radius = "" if self.scale is None else f", Z = {self.scale:.2f}"
        return f"<Region for a {self._basis}: {100 * self.level:.3g}% {self.shape}{radius}>"


def credible_region(
    sample: Sample, space: Space, frame_of: Callable[[], Frame], level: float, shape: str, scale: float | None
) -> Region:
    """The region behind `Posterior.region`. The frame is costly, so it is made only once all is checked."""
    level = credible_level(level)
    shape = one_of(shape, "shape", _MOST_DIRECTIONS)
    if scale is not None:
        scale = real_number(scale, "scale", least=0)
        if shape != "ellipsoid" or level != 0.95:
            raise ValueError(f"scale sets an ellipsoid's size in place of level, got level={level}, shape={shape!r}")
    _require_enough_particles(sample, len(space.free), shape)
    frame = frame_of()
    weights = sample.weighting.weights
    points = frame.whiten(sample.x)
    if shape != "ellipsoid":
        distances = _squares(points)
        credible = points[:, (distances <= _quantile(distances, weights, level)) & (weights > 0)]
        if np.linalg.matrix_rank(credible - credible[:, :1]) < len(points):
            raise ValueError(f"level {level} leaves too few particles for shape={shape!r}; raise level or n_particles")
        inside = _hull(credible) if shape == "hull" else _least_ellipsoid(credible)
        return Region(shape, level, None, space.basis, frame, inside)
    distances = _held_out_distances(points, sample.weighting)
    if scale is None:
        scale = _quantile(distances, weights, level) ** 0.5
    else:
        level = min(float(weights @ (distances <= scale**2)), 1.0)
    return Region(shape, level, scale, space.basis, frame, _ball(scale))


def _require_enough_particles(sample: Sample, directions: int, shape: str) -> None:
    if directions > _MOST_DIRECTIONS[shape]:
        raise ValueError(
            f"shape={shape!r} is out of reach in {directions} dimensions (the limit is {_MOST_DIRECTIONS[shape]}): "
            "it would hold far less than its level; use shape='ellipsoid', or the region of a marginal"
        )
    _, copies = np.unique(np.cos(np.arange(len(sample.x))) @ sample.x, return_inverse=True)
    distinct = Weighting(sample.weighting.weights, copies).effective_families
    if distinct < 1.5 * directions + 5 or sample.weighting.effective_families < 2:
        raise ValueError(
            f"a region in {directions} dimensions needs more particles: these are worth {distinct:.0f} distinct ones, "
            f"in {sample.weighting.effective_families:.0f} independent families; "
            f"use n_particles={max(10 * directions, 2 * len(copies))} or more"
        )


def _squares(points: Floats) -> Floats:
    return np.asarray(np.einsum("in,in->n", points, points))


def _quantile(values: Floats, weights: Floats, level: float) -> float:
    order = np.argsort(values)
    return float(values[order[np.searchsorted(np.cumsum(weights[order])[:-1], level)]])


def _ball(radius: float) -> Inside:
    return lambda points: _squares(points) <= radius**2


def _held_out_distances(points: Floats, weighting: Weighting) -> Floats:
    """Each particle's squared Mahalanobis distance, under the mean and covariance of other families than its own.

    A particle lies closer to a cloud that it helped to shape than the truth does.
    """
    folds = np.unique(weighting.families, return_inverse=True)[1] % _FOLDS
    distances = np.empty(len(folds))
    identity = np.eye(len(points))
    for fold in range(folds.max() + 1):
        held = points[:, folds == fold]
        weights = weighting.weights[folds == fold]
        rest = 1 - weights.sum()
        centre = -(held @ weights) / rest  # all the points together have mean 0 and covariance 1
        covariance = (identity - (held * weights) @ held.T) / rest - np.outer(centre, centre)
        offsets = held - centre[:, None]
        solved = np.linalg.solve(covariance + _SLACK * identity, offsets)
        distances[folds == fold] = np.einsum("in,in->n", offsets, solved)
    return distances


def _hull(corners: Floats) -> Inside:
    """The convex hull of points (P, N)."""
    if len(corners) < 2:
        return _least_ellipsoid(corners)  # on a line they are the same
    from scipy.spatial import ConvexHull

    facets = ConvexHull(corners.T).equations

    def inside(points: Floats) -> NDArray[np.bool_]:
        batches = np.array_split(points, 1 + points.size * len(facets) // 2**22, axis=1)
        return np.concatenate([(facets[:, :-1] @ batch + facets[:, -1:] <= _SLACK).all(axis=0) for batch in batches])

    return inside


def _least_ellipsoid(enclosed: Floats) -> Inside:
    """The minimum-volume ellipsoid around points (P, N), by Titterington's multiplicative iteration."""
    directions = len(enclosed)
    support = enclosed
    weights = np.ones(support.shape[1])
    for _ in range(5000):
        weights /= weights.sum()
        centre = (support @ weights)[:, None]
        offsets = support - centre
        whitening = np.linalg.inv(np.linalg.cholesky((offsets * weights) @ offsets.T))
        leverage = (1 + _squares(whitening @ offsets)) / (1 + directions)  # at most 1 at the optimum
        excess = (leverage.max() - 1) * (1 + directions)
        if excess < 1e-3 * (1 + directions):
            break
        # Harman and Pronzato's bound: points below it cannot touch the final ellipsoid.
        keep = leverage >= 1 + excess / 2 - np.sqrt(excess * (4 + excess - 4 / (1 + directions))) / 2
        support = support[:, keep]
        weights = (weights * leverage)[keep]
    ball = _ball(_squares(whitening @ (enclosed - centre)).max() ** 0.5 + _SLACK)
    return lambda points: ball(whitening @ (points - centre))
