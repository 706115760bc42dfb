"""The rate of rotation about each axis.

The `RateGrid` has a linear model of all coordinates, which is too slow to try many thousand sets of rates on. So the
series is first reduced to a `Walk`, a linear model of the few directions in which the source can rotate. Sequential
Monte Carlo then samples the rates under that model.

An axis's squared rate is the square of a rate that all axes share, plus the square of a rate of its own. Each of these
components has a spike-and-slab prior: it is 0, or else uniform in its logarithm. The rates are sampled together, since
the counts often cannot tell one axis from another: a Bell state changes in the same way under either qubit's Z.
"""

import math
from typing import NamedTuple

import numpy as np

from fasttomo._checks import Floats
from fasttomo._inference.smc.cloud import Cloud
from fasttomo._inference.smc.tempering import temper
from fasttomo._model.blocks import COORDINATES
from fasttomo._tracking.rate_grid import LinearisedUpdate, RateGrid, compressed
from fasttomo._tracking.rates import RatePrior
from fasttomo.kernels._backend import Backend
from fasttomo.kernels._tracking import Walk

_LEAST_TANGENT = 0.005  # of the longest tangent's square. A direction with less is left out
_MOST_MISSED = 0.02  # of the sum of the tangents' squares. If the directions miss more, they are chosen again

_PARTICLES = 256
# These two prior probabilities leave even odds that nothing rotates.
_PROBABILITY_OF_SHARED = 1 / 4  # that the shared component is not 0
_PROBABILITY_OF_ANY_OWN = 1 / 3  # that at least one axis has a component of its own
_MOVES = 6  # after each resampling
_FINAL_MOVES = 36  # after the last one
_MOST_STAGES = 60
_ZERO = -1.0  # marks a component that is 0. Any other is held as its position in the range of logarithms, from 0 to 1
_CAP = 2  # the point estimate limits each rate to this multiple of the fastest axis's median rate
_REDRAW_ONE, _SWAP_TWO, _STEP_ONE, _STEP_ALL = range(4)  # the kinds of proposal


class WalkRecorder:
    """Builds a `Walk` from the `RateGrid` after each update.

    The directions that no rotation reaches are held at the forecast of the grid's best filter. Its uncertainty along
    them is added to the noise of the counts.
    """

    def __init__(self, n_axes: int) -> None:
        self._size = n_axes
        self._directions: Floats | None = None  # orthonormal columns in the grid's frame, padded with zeros
        self._steps: list[Walk] = []  # each holds one step, and so lacks the first axis of a Walk's arrays
        self._unit_diffusions: list[Floats] = []  # the covariance of each step's diffusion, at a rate of 1

    def record(self, grid: RateGrid) -> None:
        """Add the update that led to this grid."""
        update = grid.last_update
        if update is None:
            self._directions = None
            return
        if update.is_first or not self._spans(update.tangents):
            self._restart(update)
        directions = self._directions
        assert directions is not None
        other_slopes = update.slopes - update.slopes @ directions @ directions.T
        other_noise = _positive_part(other_slopes @ update.forecast_covariance @ other_slopes.T)
        noise_root = np.linalg.cholesky(other_noise + np.eye(len(other_slopes)))
        observed = np.column_stack([update.slopes @ directions, update.residuals - other_slopes @ update.forecast])
        whitened = np.linalg.solve(noise_root, observed)
        slopes, residuals = compressed(whitened[:, :-1], whitened[:, -1])

        step = self._add_step(kept=1.0)
        step.shifts[:] = -update.shift @ directions
        step.tangents[:] = math.sqrt(update.elapsed) * update.tangents.T @ directions
        step.slopes[: len(slopes)] = slopes
        step.residuals[: len(slopes)] = residuals
        step.weights[: len(slopes)] = update.weight
        self._unit_diffusions[-1] += update.elapsed * directions.T @ update.unit_diffusion @ directions

    def _spans(self, tangents: Floats) -> bool:
        """Whether the chosen directions still hold nearly all of these tangents."""
        if self._directions is None:
            return False
        held = np.square(tangents.T @ self._directions).sum()
        return bool(held >= (1 - _MOST_MISSED) * np.square(tangents).sum())

    def _restart(self, update: LinearisedUpdate) -> None:
        """Choose the directions, and begin from the best filter's mean and covariance before this update."""
        vectors, lengths, _ = np.linalg.svd(update.tangents, full_matrices=False)
        vectors = vectors[:, lengths**2 > _LEAST_TANGENT * lengths[0] ** 2]
        directions = np.pad(vectors, [(0, 0), (0, self._size - vectors.shape[1])])
        self._directions = directions
        step = self._add_step(kept=0.0)
        step.shifts[:] = update.offset_before @ directions
        step.noises[:] += directions.T @ update.covariance_before @ directions

    def _add_step(self, kept: float) -> Walk:
        """Append a step whose arrays are 0, for the caller to fill."""
        vector = (self._size,)
        matrix = (self._size, self._size)
        step = Walk(
            kept=np.array(kept),
            shifts=np.zeros(vector),
            noises=np.zeros(matrix),
            tangents=np.zeros(matrix),
            slopes=np.zeros(matrix),
            residuals=np.zeros(vector),
            weights=np.zeros(vector),
        )
        self._steps.append(step)
        self._unit_diffusions.append(np.zeros(matrix))
        return step

    def walk(self, diffusion: float) -> Walk | None:
        """The model at this rate of diffusion, or None if no update could show a rotation."""
        if not any(step.tangents.any() for step in self._steps):
            return None
        walk = Walk(*(np.array(field, order="C") for field in zip(*self._steps, strict=True)))
        return walk._replace(noises=walk.noises + diffusion**2 * np.array(self._unit_diffusions))


def _positive_part(matrix: Floats) -> Floats:
    """With very high counts, rounding can leave a covariance with negative eigenvalues. This sets them to 0."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * np.maximum(values, 0) @ vectors.T)


class AxisRates(NamedTuple):
    """The posterior of the rates."""

    samples: Floats  # (N, axes)
    estimate: Floats  # the rates at which to follow the source
    log_occam_factor: float  # the log evidence under the whole prior, minus that at those rates alone


class _Sampler:
    """The prior, likelihood and Metropolis move of the components. They are rows, with the shared one first."""

    def __init__(self, walk: Walk, prior: RatePrior, is_allowed: Floats, kernels: Backend, rng: np.random.Generator):
        self._walk = walk
        self._prior = prior
        self._is_allowed = is_allowed
        self._kernels = kernels
        self._rng = rng
        n_allowed = is_allowed.sum()
        of_own = 1 - (1 - _PROBABILITY_OF_ANY_OWN) ** (1 / n_allowed)
        self._nonzero_probabilities = np.r_[_PROBABILITY_OF_SHARED, np.full(int(n_allowed), of_own)][:, None]

    def prior_draws(self) -> Floats:
        shape = len(self._nonzero_probabilities), _PARTICLES
        is_nonzero = self._rng.random(shape) < self._nonzero_probabilities
        return np.where(is_nonzero, self._rng.random(shape), _ZERO)

    def variances(self, components: Floats) -> Floats:
        """The squared rate of each axis, in each particle."""
        rates = self._prior.low * (self._prior.high / self._prior.low) ** components
        squares = np.where(components == _ZERO, 0, rates) ** 2
        result = np.zeros((len(self._is_allowed), components.shape[1]))
        result[self._is_allowed > 0] = squares[0] + squares[1:]
        return result

    def log_likelihood(self, variances: Floats) -> Floats:
        return np.nan_to_num(-self._kernels.walk_deviances(self._walk, variances) / 2, nan=-1e300)

    def _log_prior(self, components: Floats) -> Floats:
        is_in_range = (components >= 0) & (components <= 1)
        if_nonzero = np.where(is_in_range, np.log(self._nonzero_probabilities), -np.inf)
        logs = np.where(components == _ZERO, np.log1p(-self._nonzero_probabilities), if_nonzero)
        return np.asarray(logs.sum(axis=0))

    def _proposed(self, components: Floats) -> Floats:
        """Each particle makes one of the four kinds of proposal. All are symmetric."""
        rng = self._rng
        columns = np.arange(_PARTICLES)
        proposed = components.copy()
        kind = rng.integers(4, size=_PARTICLES)
        is_nonzero = components != _ZERO
        any_row = rng.integers(len(components), size=_PARTICLES)
        nonzero_row = (is_nonzero + rng.random(components.shape)).argmax(axis=0)

        redrawn = np.where(rng.random(_PARTICLES) < 0.5, _ZERO, rng.random(_PARTICLES))
        proposed[any_row, columns] = np.where(kind == _REDRAW_ONE, redrawn, components[any_row, columns])

        swapping = columns[kind == _SWAP_TWO]
        first = (nonzero_row[swapping], swapping)
        second = (any_row[swapping], swapping)
        proposed[first] = components[second]
        proposed[second] = components[first]

        steps = rng.standard_normal(_PARTICLES) * 10 ** rng.uniform(-2.5, -0.7, _PARTICLES)
        is_chosen = np.arange(len(components))[:, None] == nonzero_row
        is_stepped = is_nonzero & ((kind == _STEP_ALL) | ((kind == _STEP_ONE) & is_chosen))
        return np.asarray(proposed + is_stepped * steps)

    def move(self, components: Floats, log_likelihood: Floats, exponent: float) -> None:
        """One Metropolis step, in place."""
        proposed = self._proposed(components)
        proposed_log_likelihood = self.log_likelihood(self.variances(proposed))
        gain = exponent * (proposed_log_likelihood - log_likelihood)
        log_ratio = gain + self._log_prior(proposed) - self._log_prior(components)
        is_accepted = -self._rng.exponential(size=_PARTICLES) < log_ratio
        np.copyto(components, proposed, where=is_accepted)
        np.copyto(log_likelihood, proposed_log_likelihood, where=is_accepted)


def learn_axis_rates(
    walk: Walk, prior: RatePrior, is_allowed: Floats, overall: float, kernels: Backend, rng: np.random.Generator
) -> AxisRates:
    """`is_allowed` is 1 for each axis that may rotate. `overall` is the one rate that was learned for all axes."""
    sampler = _Sampler(walk, prior, is_allowed, kernels, rng)
    cloud = Cloud.uniform({COORDINATES: sampler.prior_draws()})
    exponent = 0.0
    log_likelihood = sampler.log_likelihood(sampler.variances(cloud.x))
    for stage in range(_MOST_STAGES):
        goal = _PARTICLES / 2 if stage + 1 < _MOST_STAGES else 0
        cloud, step = temper(cloud, log_likelihood, 1 - exponent, goal, kernels)
        exponent = 1.0 if step == 1 - exponent else exponent + step
        cloud, ancestors = cloud.resampled(kernels, rng)
        log_likelihood = log_likelihood[ancestors]
        for _ in range(_MOVES if exponent < 1 else _FINAL_MOVES):
            sampler.move(cloud.x, log_likelihood, exponent)
        if exponent == 1:
            break
    variances = sampler.variances(cloud.x)
    # An axis that the counts cannot show keeps its prior, whose mean is ruled by a few very high rates.
    is_measured = np.reshape(walk.tangents.any(axis=(0, 2)), (-1, 1))
    measured = variances * is_measured
    cap = _CAP * max(math.sqrt(np.median(measured.max(axis=0))), overall)
    mean_variances = np.minimum(measured, cap**2).mean(axis=1)
    log_occam_factor = cloud.log_evidence - float(sampler.log_likelihood(mean_variances[:, None])[0])
    return AxisRates(np.sqrt(variances.T), np.sqrt(mean_variances), log_occam_factor)
