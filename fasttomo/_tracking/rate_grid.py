"""The evidence for each pair of rates, of diffusion and of rotation, from a grid of Kalman filters.

The ensemble's regression cannot learn a rate, since the mean of a random step does not depend on it. So one Kalman
filter for each pair on a coarse grid runs beside the ensemble. All are linearised about the ensemble's mean, in a frame
that rotates with it.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fasttomo._archive import codecs
from fasttomo._archive.migrations import Tree
from fasttomo._checks import Floats
from fasttomo._inference.smc.cloud import Cloud
from fasttomo._messages import option
from fasttomo._posterior.problems import Described, Problem
from fasttomo._tracking.motion import Motion
from fasttomo._tracking.observation import Observation
from fasttomo._tracking.rates import RatePrior, Rates
from fasttomo._tracking.rotation import MOST_SHEAR, Rotations
from fasttomo._tracking.unmeasured import UnmeasuredDirections

_MOST_SHOTS = 1e11  # with more, rounding would spoil the covariances
_MOST_VARIANCE = 1.0  # of a random step. A step of this size already forgets where it began
_LEAST_SPREAD = 0.5  # of diffusion² between particles, for what the Kalman filters miss by not truncating
_MOST_SPREAD = 2.0  # of the same, since regression is sensitive to outliers
_MOST_LINEAR_SHIFT = 0.02  # the squared shift of the mean in one update, beyond which the linearisation fails
_COARSE = 8  # cells that are taken as one, for the rates that each update needs


class LinearisedUpdate(NamedTuple):
    """One update as the Kalman filters saw it, with the moments of the filter that had the highest evidence."""

    elapsed: float
    shift: Floats  # of the centre
    tangents: Floats  # of each axis of rotation, along the measured directions only
    unit_diffusion: Floats  # the covariance that diffusion adds in a unit of time, at a rate of 1
    slopes: Floats
    residuals: Floats
    offset_before: Floats
    covariance_before: Floats
    forecast_covariance: Floats
    is_first: bool  # since the filters were restarted
    weight: float = 1.0  # of its evidence

    @property
    def forecast(self) -> Floats:
        """The best filter's forecast, as an offset from the new centre."""
        return self.offset_before - self.shift


class _RatePosterior(NamedTuple):
    """The marginal probabilities of each rate's cells, and the log evidence."""

    diffusion: Floats
    rotation: Floats
    log_evidence: float


@dataclass(frozen=True)
class RateGrid:
    """Means and covariances are of the free coordinates, in the frame. Among the filters, rotation varies fastest."""

    diffusion: RatePrior
    rotation: RatePrior
    centre: Floats  # the ensemble's mean, (D²,)
    frame: Floats  # its columns are the frame's axes, (D², free)
    offsets: Floats  # of each filter's mean from the centre
    covariances: Floats
    deviances: Floats  # −2 log evidence, up to a constant that all filters share
    last_update: LinearisedUpdate | None = None  # it is not saved
    is_restarted: bool = False  # whether no update has followed `restarted`

    @classmethod
    def empty(cls, diffusion: RatePrior, rotation: RatePrior) -> "RateGrid":
        """The grid before any counts. It must be `restarted` before it can be `updated`."""
        unset = np.zeros(1)
        deviances = np.zeros(len(diffusion.nodes) * len(rotation.nodes))
        return cls(diffusion, rotation, unset, unset, unset, unset, deviances)

    def restarted(self, x: Floats, rotations: Rotations) -> "RateGrid":
        """The grid with every filter at the mean and covariance of these particles. The evidence so far is kept."""
        free = rotations.space.free
        n_filters = len(self.deviances)
        centre = x.mean(axis=1)
        centred = (x - centre[:, None])[free]
        return replace(
            self,
            centre=centre,
            frame=np.eye(len(x))[:, free].copy(),
            offsets=np.zeros((n_filters, len(free))),
            covariances=np.tile(centred @ centred.T / x.shape[1], (n_filters, 1, 1)),
            last_update=None,
            is_restarted=True,
        )

    def updated(
        self,
        observation: Observation,
        elapsed: float,
        motion: Motion,
        cloud: Cloud,
        unmeasured: UnmeasuredDirections,
        is_repeat: bool,
    ) -> "RateGrid":
        """The grid after an update that left the ensemble as `cloud`. It `is_repeat` if it measured no new direction.

        When the mean shifts far, as it does in the first round of settings, the linearisation fails. The evidence is
        then given less weight, and the filters are restarted, since their errors would look like motion long after.
        """
        rotations = motion.rotations
        if self.rotation.is_learned and rotations.shares is not None:  # the grid learns one rate for all axes
            rotations = replace(rotations, shares=None)
        preserving = unmeasured.preserving(rotations)
        centre = cloud.x.mean(axis=1)
        drift = motion.mean_drift(cloud.blocks) * elapsed

        # The forecast.
        unit_diffusion = _unit_diffusion(centre, self.frame, rotations)
        diffusion_variances = np.minimum(self.diffusion.nodes**2 * elapsed, _MOST_VARIANCE)
        process_noise = diffusion_variances[:, None, None, None] * unit_diffusion
        if self.rotation.high:
            frame, shift = self._rotated_frame(centre - drift, preserving)
            tangents = rotations.tangents(centre - drift) * rotations.relative_rates
            unit_rotation = (frame.T @ tangents) @ (tangents.T @ frame)
            rotation_variances = np.minimum(self.rotation.nodes**2 * elapsed, _MOST_VARIANCE)
            process_noise = process_noise + rotation_variances[:, None, None] * unit_rotation
        else:
            frame = self.frame
            shift = frame.T @ (centre - self.centre - drift)
            tangents = np.zeros((len(centre), rotations.n_axes))
        offsets = self.offsets - shift
        covariances = process_noise.reshape(self.covariances.shape)
        covariances += self.covariances

        # The correction. While the cloud is wide, high counts would mistake the linearisation's error for motion.
        unmeasured_in_frame = frame.T @ unmeasured.vectors
        slowest = self.covariances[0]
        measured_variance = np.trace(slowest) - np.vdot(unmeasured_in_frame, slowest @ unmeasured_in_frame)
        most_shots = MOST_SHEAR / (measured_variance**2 + MOST_SHEAR / _MOST_SHOTS)
        slopes, residuals = _whitened(observation, centre, frame, most_shots)
        best = self.deviances.argmin()
        measured_tangents = (tangents - unmeasured.component(tangents)) * (preserving.relative_rates > 0)
        update = LinearisedUpdate(
            elapsed=elapsed,
            shift=shift,
            tangents=frame.T @ measured_tangents,
            unit_diffusion=unit_diffusion,
            slopes=slopes,
            residuals=residuals,
            offset_before=self.offsets[best],
            covariance_before=self.covariances[best].copy(),
            forecast_covariance=covariances[best].copy(),
            is_first=self.is_restarted,
        )
        deviances = _kalman_correction(offsets, covariances, slopes, residuals)

        squared_shift = shift @ shift - np.square(shift @ unmeasured_in_frame).sum()
        if squared_shift > _MOST_LINEAR_SHIFT:
            totals = self.deviances + deviances * _MOST_LINEAR_SHIFT / squared_shift
            update = update._replace(weight=_MOST_LINEAR_SHIFT / squared_shift)
            grid = self.restarted(cloud.x, rotations)
            return replace(grid, deviances=totals, last_update=update if is_repeat else None)
        totals = self.deviances + deviances
        last_update = update if is_repeat else None
        return RateGrid(self.diffusion, self.rotation, centre, frame, offsets, covariances, totals, last_update)

    def _rotated_frame(self, centre: Floats, rotations: Rotations) -> tuple[Floats, Floats]:
        """The frame after it has followed the mean to `centre`, and the mean's straightened shift in it."""
        tangents = rotations.tangents(self.centre)
        gram = tangents.T @ tangents
        ridge = 0.01 * np.trace(gram) / len(gram) + 1e-3
        angles = np.linalg.solve(gram + ridge * np.eye(len(gram)), tangents.T @ (centre - self.centre))
        columns = np.column_stack([self.frame, self.centre])
        columns = rotations.rotated(columns, np.repeat(angles[:, None], columns.shape[1], axis=1))
        frame = columns[:, :-1].copy()
        rotated_centre = columns[:, -1]
        return frame, frame.T @ (centre - rotated_centre) + self.frame.T @ (tangents @ angles)

    def _log_likelihoods(self, stride: int) -> Floats:
        """The log-likelihood of the rates, interpolated to every `stride`-th cell.

        A deviance grows as a power of a rate that is too low, so it is its logarithm that is interpolated.
        """
        base = 1 + max(-self.deviances.min(), 0)
        logs = np.log(base + self.deviances).reshape(len(self.diffusion.nodes), -1)
        rows = _every(self.diffusion.interpolation, stride)
        columns = _every(self.rotation.interpolation, stride)
        return np.asarray((base - np.exp(rows @ logs @ columns.T)) / 2)

    def _posterior(self, stride: int) -> _RatePosterior:
        """The posterior of the rates, with each `stride` cells taken as one."""
        log_diffusion_prior = np.log(_binned(self.diffusion.masses, stride) + 1e-300)
        log_rotation_prior = np.log(_binned(self.rotation.masses, stride) + 1e-300)
        logs = self._log_likelihoods(stride) + log_diffusion_prior[:, None] + log_rotation_prior
        masses = np.exp(logs - logs.max())
        total = masses.sum()
        return _RatePosterior(masses.sum(axis=1) / total, masses.sum(axis=0) / total, logs.max() + math.log(total))

    @cached_property
    def _coarse_posterior(self) -> _RatePosterior:
        return self._posterior(_COARSE)

    def quantiles(self, name: str, count: int) -> Floats:
        """Evenly spaced quantiles of the posterior of "diffusion" or of "rotation"."""
        prior: RatePrior = getattr(self, name)
        return prior.quantiles(getattr(self._posterior(1), name), count)

    @cached_property
    def rates(self) -> Rates:
        """The posterior's root mean square of the diffusion, and its mean of the rotation.

        Near a pure state, truncation turns diffusion into a steady loss of purity, which an error in the rate biases.
        So the particles differ in that rate by its uncertainty, and by what these filters miss by not truncating.
        """
        posterior = self._coarse_posterior
        rotation = float(posterior.rotation @ _coarse_cells(self.rotation))
        if not self.diffusion.is_learned:
            return Rates(self.diffusion.low, rotation, 0.0)
        squares = _coarse_cells(self.diffusion) ** 2
        mean_square = float(posterior.diffusion @ squares)
        relative_variance = float(posterior.diffusion @ (squares / mean_square - 1) ** 2)
        spread = math.sqrt(min(relative_variance + _LEAST_SPREAD**2, _MOST_SPREAD**2))
        return Rates(math.sqrt(mean_square), rotation, spread)

    @property
    def medians(self) -> Rates:
        """The posterior's medians. They are far below its means until the counts show a rate."""
        posterior = self._coarse_posterior
        return Rates(_median(self.diffusion, posterior.diffusion), _median(self.rotation, posterior.rotation), 0.0)

    def log_occam_factor(self, rates: Rates) -> float:
        """The log evidence under the whole prior of the rates, minus that at these rates alone."""
        row = np.abs(_coarse_cells(self.diffusion) - rates.diffusion).argmin()
        column = np.abs(_coarse_cells(self.rotation) - rates.rotation).argmin()
        return float(self._coarse_posterior.log_evidence - self._log_likelihoods(_COARSE)[row, column])

    @property
    def problems(self) -> tuple[Problem, ...]:
        """A problem for each learned rate whose posterior lies at the upper end of its prior."""
        problems = []
        for name in ("diffusion", "rotation"):
            masses = getattr(self._coarse_posterior, name)
            if len(masses) > 1 and masses[-1] > 0.5:
                problems.append(_too_fast(name))
        return tuple(problems)

    def tree(self) -> Tree:
        """What a checkpoint holds of the grid."""
        arrays = {name: getattr(self, name) for name in ("centre", "frame", "offsets", "covariances", "deviances")}
        return {"diffusion": self.diffusion.tree(), "rotation": self.rotation.tree(), **arrays}

    @classmethod
    def from_tree(cls, tree: Tree, rotations: Rotations, *, has_started: bool) -> "RateGrid":
        """The inverse of `tree`."""
        grid = cls.empty(RatePrior.from_tree(tree["diffusion"]), RatePrior.from_tree(tree["rotation"]))
        if not has_started:
            return grid
        count = len(grid.deviances)
        rows = rotations.space.basis.size**2
        free = len(rotations.space.free)
        shapes = {"centre": [rows], "frame": [rows, free], "offsets": [count, free], "covariances": [count, free, free]}
        arrays: dict[str, Any] = {name: codecs.floats(tree[name], *shape) for name, shape in shapes.items()}
        return replace(grid, **arrays, deviances=codecs.floats(tree["deviances"], count))


def _too_fast(name: str) -> Problem:
    return Described(
        f"The counts show a faster {name} than the prior of that rate allows, so the error bars may be too small. "
        "Set " + option(name) + " to a higher rate, or in Python to a distribution that reaches higher."
    )


def _every(values: Floats, stride: int) -> Floats:
    """The middle value of each `stride` cells. A known rate has one cell, which is kept."""
    return values if len(values) == 1 else values[stride // 2 :: stride]


def _binned(masses: Floats, stride: int) -> Floats:
    return masses if len(masses) == 1 else np.asarray(masses.reshape(-1, stride).sum(axis=1))


def _coarse_cells(prior: RatePrior) -> Floats:
    return _every(prior.cells, _COARSE)


def _median(prior: RatePrior, coarse_masses: Floats) -> float:
    return float(_coarse_cells(prior)[np.cumsum(coarse_masses).searchsorted(0.5)])


def _unit_diffusion(centre: Floats, frame: Floats, rotations: Rotations) -> Floats:
    """The covariance of a unit of diffusion. In a space of low rank, truncation leaves only its tangent part."""
    space = rotations.space
    if space.rank == space.basis.size:
        return np.eye(frame.shape[1])
    point = centre[:, None].copy()
    rotations.kernels.project(space, point)
    stepped = point + 1e-6 * frame
    rotations.kernels.project(space, stepped)
    jacobian = frame.T @ (stepped - point) / 1e-6
    return np.asarray(jacobian @ jacobian.T) if np.abs(jacobian).max() < 2 else np.eye(len(jacobian))


def _whitened(observation: Observation, centre: Floats, frame: Floats, most_shots: float) -> tuple[Floats, Floats]:
    """The counts as slopes and residuals, with residuals = slopes·offset + standard normal noise."""
    effects = observation.effects
    totals = observation.sums(effects)
    shots = np.minimum(observation.shots, most_shots)
    sums = np.maximum(totals @ centre, 1e-300)
    probabilities = effects @ centre / sums
    # The floor keeps a count that was nearly impossible from outweighing all others.
    weights = np.sqrt(shots / (np.maximum(probabilities, 0) + 0.25 / (shots + 50)))
    slopes = (weights / sums)[:, None] * (effects - probabilities[:, None] * totals) @ frame
    return compressed(slopes, weights * (observation.frequencies - probabilities))


def compressed(slopes: Floats, residuals: Floats) -> tuple[Floats, Floats]:
    """Equivalent observations with unit noise, in no more rows than there are unknowns."""
    if len(slopes) <= slopes.shape[1]:
        return slopes, residuals
    triangle = np.asarray(np.linalg.qr(np.column_stack([slopes, residuals]), mode="r"))[:-1]
    return triangle[:, :-1], triangle[:, -1]


def _kalman_correction(means: Floats, covariances: Floats, slopes: Floats, residuals: Floats) -> Floats:
    """Correct each filter's mean and covariance in place, and return its deviance for these observations."""
    n_filters, size = means.shape
    cross_covariances = (covariances.reshape(-1, size) @ slopes.T).reshape(n_filters, size, -1)
    innovations = residuals - means @ slopes.T
    innovation_covariances = slopes @ cross_covariances + np.eye(len(slopes))
    precisions = np.linalg.inv(innovation_covariances)
    scaled_innovations = precisions @ innovations[..., None]
    symmetric_precisions = (precisions + precisions.swapaxes(1, 2)) / 2
    means += (cross_covariances @ scaled_innovations)[..., 0]
    covariances -= cross_covariances @ symmetric_precisions @ cross_covariances.swapaxes(1, 2)
    chi_squares = np.abs(np.einsum("gk,gk->g", innovations, scaled_innovations[..., 0]))
    return np.asarray(chi_squares + np.linalg.slogdet(innovation_covariances)[1])
