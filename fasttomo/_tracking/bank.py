"""The evidence for each pair of rates, from a bank of Kalman filters.

Regression cannot learn a rate, since a step's mean does not depend on it. So Gaussian filters, one for each pair on a
coarse grid, run beside the ensemble. They are linearised about its mean, in a frame that turns with it.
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
from fasttomo._posterior.problems import Described, Problem
from fasttomo._tracking.motion import Motion
from fasttomo._tracking.observation import Observation
from fasttomo._tracking.rates import RatePrior, Rates
from fasttomo._tracking.rotation import MOST_SHEAR, Rotations
from fasttomo._tracking.unseen import Unseen

_MOST_SHOTS = 1e11  # beyond which rounding would spoil the covariances
_MOST_VARIANCE = 1.0  # of a step; a longer one forgets no more
# of diffusion² between particles; regression cannot bear outliers
_LEAST_SPREAD = 0.5
_MOST_SPREAD = 2.0
_LEAP = 0.02  # a squared step of the mean
_COARSE = 8  # cells at a time, for the rates that each update needs
_TOO_FAST = "The counts ask for a faster {0} than its prior allows. Give {0} a distribution that reaches higher."


class Linearised(NamedTuple):
    """One update as the filters saw it, with the offset and the covariance of the best one."""

    elapsed: float
    shift: Floats  # of the centre
    tangents: Floats  # the part of each axis's that the settings measure
    diffusing: Floats  # the covariance of a unit of diffusion
    slopes: Floats
    residuals: Floats
    before: Floats
    covariance_before: Floats
    forecast_covariance: Floats
    is_first: bool  # since the filters started afresh
    weight: float = 1.0  # of its evidence

    @property
    def forecast(self) -> Floats:
        """The best filter's offset from the new centre."""
        return self.before - self.shift


@dataclass(frozen=True)
class Bank:
    """Means and covariances are of the free coordinates, in the frame. The filters run over rotation fastest."""

    diffusion: RatePrior
    rotation: RatePrior
    centre: Floats  # the ensemble's mean, (D²,)
    frame: Floats  # its columns are the frame's axes, (D², free)
    offsets: Floats  # of each filter's mean from the centre
    covariances: Floats
    deviances: Floats  # −2 log evidence, but for a term that all share
    last: Linearised | None = None  # it is not saved
    is_fresh: bool = False

    @classmethod
    def empty(cls, diffusion: RatePrior, rotation: RatePrior) -> "Bank":
        """Before any counts. It must be `restarted` before it can observe."""
        nothing = np.zeros(1)
        deviances = np.zeros(len(diffusion.nodes) * len(rotation.nodes))
        return cls(diffusion, rotation, nothing, nothing, nothing, nothing, deviances)

    def restarted(self, x: Floats, rotations: Rotations) -> "Bank":
        """With every filter at the moments of these particles. The evidence so far stands."""
        free = rotations.space.free
        count = len(self.deviances)
        centre = x.mean(axis=1)
        offsets = (x - centre[:, None])[free]
        covariances = np.tile(offsets @ offsets.T / x.shape[1], (count, 1, 1))
        frame = np.eye(len(x))[:, free].copy()
        moments = centre, frame, np.zeros((count, len(free))), covariances
        return Bank(self.diffusion, self.rotation, *moments, self.deviances, is_fresh=True)

    def observed(
        self, seen: Observation, elapsed: float, motion: Motion, cloud: Cloud, unseen: Unseen, is_repeat: bool
    ) -> "Bank":
        """After an update that left the ensemble as `cloud`. It `is_repeat` if it measured no new direction.

        When its mean leaps, as it does in the first round, nothing is linear. The evidence is then discounted, and the
        filters start afresh, since their errors would pass for motion long after.
        """
        rotations = motion.rotations
        centre = cloud.x.mean(axis=1)
        drift = motion.mean_drift(cloud.blocks) * elapsed
        if self.rotation.is_learned and rotations.shares is not None:  # it learns one rate for all axes
            rotations = replace(rotations, shares=None)
        frame = self.frame
        shift = self.frame.T @ (centre - self.centre - drift)
        diffused = np.minimum(self.diffusion.nodes**2 * elapsed, _MOST_VARIANCE)[:, None, None, None]
        diffusing = _diffusing(centre, frame, rotations)
        tangents = np.zeros((len(centre), rotations.n_axes))
        noise = diffused * diffusing
        harmless = unseen.harmless(rotations)
        if self.rotation.high:
            frame, shift = self._turned(centre - drift, harmless)
            tangents = rotations.tangents(centre - drift) * rotations.factors
            turned = np.minimum(self.rotation.nodes**2 * elapsed, _MOST_VARIANCE)[:, None, None]
            noise = noise + turned * ((frame.T @ tangents) @ (tangents.T @ frame))
        offsets = self.offsets - shift
        covariances = noise.reshape(self.covariances.shape)
        covariances += self.covariances
        hidden = frame.T @ unseen.directions
        # Counts that are sharper than the cloud is wide would take the filters' own errors for motion.
        width = np.trace(self.covariances[0]) - np.vdot(hidden, self.covariances[0] @ hidden)
        slopes, residuals = _whitened(seen, centre, frame, MOST_SHEAR / (width**2 + MOST_SHEAR / _MOST_SHOTS))
        best = self.deviances.argmin()
        visible = (tangents - unseen.part(tangents)) * (harmless.factors > 0)
        last = Linearised(
            *(elapsed, shift, frame.T @ visible, diffusing, slopes, residuals),
            *(self.offsets[best], self.covariances[best].copy(), covariances[best].copy(), self.is_fresh),
        )
        crossed = (covariances.reshape(-1, len(shift)) @ slopes.T).reshape(len(offsets), len(shift), -1)
        spreads = slopes @ crossed + np.eye(len(slopes))
        surprises = residuals - offsets @ slopes.T
        inverses = np.linalg.inv(spreads)
        pulls = inverses @ surprises[..., None]
        covariances -= crossed @ ((inverses + inverses.swapaxes(1, 2)) / 2) @ crossed.swapaxes(1, 2)
        deviances = np.abs(np.einsum("gk,gk->g", surprises, pulls[..., 0])) + np.linalg.slogdet(spreads)[1]
        if (leap := shift @ shift - np.square(shift @ hidden).sum()) > _LEAP:
            bank = replace(self, deviances=self.deviances + deviances * _LEAP / leap).restarted(cloud.x, rotations)
            return replace(bank, last=last._replace(weight=_LEAP / leap) if is_repeat else None)
        offsets += (crossed @ pulls)[..., 0]
        moments = centre, frame, offsets, covariances
        return Bank(self.diffusion, self.rotation, *moments, self.deviances + deviances, last if is_repeat else None)

    def _turned(self, centre: Floats, rotations: Rotations) -> tuple[Floats, Floats]:
        """The frame once it has followed the mean to `centre`, and in it that step, straightened."""
        tangents = rotations.tangents(self.centre)
        gram = tangents.T @ tangents
        ridge = 0.01 * np.trace(gram) / len(gram) + 1e-3
        angles = np.linalg.solve(gram + ridge * np.eye(len(gram)), tangents.T @ (centre - self.centre))
        columns = np.column_stack([self.frame, self.centre])
        columns = rotations.turned(columns, np.repeat(angles[:, None], columns.shape[1], axis=1))
        frame = columns[:, :-1].copy()
        return frame, frame.T @ (centre - columns[:, -1]) + self.frame.T @ (tangents @ angles)

    def _log_likelihoods(self, step: int) -> Floats:
        """On every `step`-th cell. A deviance grows as a power of too low a rate, so its logarithm is smooth."""
        base = 1 + max(-self.deviances.min(), 0)
        logs = np.log(base + self.deviances).reshape(len(self.diffusion.nodes), -1)
        rows, columns = (_every(prior.interpolation, step) for prior in (self.diffusion, self.rotation))
        return np.asarray((base - np.exp(rows @ logs @ columns.T)) / 2)

    def _weighed(self, step: int) -> tuple[Floats, Floats, float]:
        """The two rates' posterior masses, and the log evidence."""
        first, second = (_pooled(prior.masses, step) for prior in (self.diffusion, self.rotation))
        logs = self._log_likelihoods(step) + np.log(first + 1e-300)[:, None] + np.log(second + 1e-300)
        masses = np.exp(logs - logs.max())
        return masses.sum(axis=1) / masses.sum(), masses.sum(axis=0) / masses.sum(), logs.max() + math.log(masses.sum())

    def quantiles(self, name: str, count: int) -> Floats:
        """Evenly spaced ones, of the posterior of "diffusion" or of "rotation"."""
        diffusion, rotation, _ = self._weighed(1)
        prior, masses = (self.diffusion, diffusion) if name == "diffusion" else (self.rotation, rotation)
        return prior.quantiles(masses, count)

    @cached_property
    def _coarse(self) -> tuple[Floats, Floats, float]:
        return self._weighed(_COARSE)

    @cached_property
    def rates(self) -> Rates:
        """The posterior's root mean square of the diffusion, and its mean of the rotation.

        Near a pure state, truncation turns diffusion into a steady loss of purity, which an error in the rate biases.
        So the particles differ in that rate by its uncertainty, and by what these filters miss by not truncating.
        """
        first, second, _ = self._coarse
        diffusion, rotation = (_every(prior.cells, _COARSE) for prior in (self.diffusion, self.rotation))
        if not self.diffusion.is_learned:
            return Rates(self.diffusion.low, float(second @ rotation), 0.0)
        square = float(first @ diffusion**2)
        spread = math.sqrt(min(float(first @ (diffusion**2 / square - 1) ** 2) + _LEAST_SPREAD**2, _MOST_SPREAD**2))
        return Rates(math.sqrt(square), float(second @ rotation), spread)

    @property
    def medians(self) -> Rates:
        """Those of the posterior, which are far below its means until a rate has shown itself."""
        pairs = zip((self.diffusion, self.rotation), self._coarse[:2], strict=True)
        first, second = (_every(prior.cells, _COARSE)[np.cumsum(masses).searchsorted(0.5)] for prior, masses in pairs)
        return Rates(first, second, 0.0)

    def doubt(self, rates: Rates) -> float:
        """By how much the log evidence of these rates alone falls short of that of the whole prior."""
        priors = self.diffusion, self.rotation
        at = tuple(np.abs(_every(p.cells, _COARSE) - rate).argmin() for p, rate in zip(priors, rates[:2], strict=True))
        return float(self._coarse[2] - self._log_likelihoods(_COARSE)[at])

    @property
    def problems(self) -> tuple[Problem, ...]:
        """One for each rate that the counts push against the top of its prior."""
        named = {"diffusion": self._coarse[0], "rotation": self._coarse[1]}
        too_fast = [name for name, masses in named.items() if len(masses) > 1 and masses[-1] > 0.5]
        return tuple(Described(_TOO_FAST.format(name)) for name in too_fast)

    def tree(self) -> Tree:
        """For a checkpoint."""
        arrays = {name: getattr(self, name) for name in ("centre", "frame", "offsets", "covariances", "deviances")}
        return {"diffusion": self.diffusion.tree(), "rotation": self.rotation.tree(), **arrays}

    @classmethod
    def from_tree(cls, tree: Tree, rotations: Rotations, *, has_started: bool) -> "Bank":
        """The inverse of `tree`."""
        bank = cls.empty(RatePrior.from_tree(tree["diffusion"]), RatePrior.from_tree(tree["rotation"]))
        if not has_started:
            return bank
        count = len(bank.deviances)
        rows = rotations.space.basis.size**2
        free = len(rotations.space.free)
        shapes = {"centre": [rows], "frame": [rows, free], "offsets": [count, free], "covariances": [count, free, free]}
        arrays: dict[str, Any] = {name: codecs.floats(tree[name], *shape) for name, shape in shapes.items()}
        return replace(bank, **arrays, deviances=codecs.floats(tree["deviances"], count))


def _every(values: Floats, step: int) -> Floats:
    return values if len(values) == 1 else values[step // 2 :: step]


def _pooled(masses: Floats, step: int) -> Floats:
    return masses if len(masses) == 1 else np.asarray(masses.reshape(-1, step).sum(axis=1))


def _diffusing(centre: Floats, frame: Floats, rotations: Rotations) -> Floats:
    """The covariance of a unit of diffusion. In a space of low rank, truncation leaves only the part along it."""
    space = rotations.space
    if space.rank == space.basis.size:
        return np.eye(frame.shape[1])
    point = centre[:, None].copy()
    rotations.kernels.project(space, point)
    stepped = point + 1e-6 * frame
    rotations.kernels.project(space, stepped)
    kept = frame.T @ (stepped - point) / 1e-6
    return np.asarray(kept @ kept.T) if np.abs(kept).max() < 2 else np.eye(len(kept))


def _whitened(seen: Observation, centre: Floats, frame: Floats, most_shots: float) -> tuple[Floats, Floats]:
    """The counts as residuals = slopes·offset + standard normal noise."""
    totals = seen.sums(seen.effects)
    shots = np.minimum(seen.shots, most_shots)
    sums = np.maximum(totals @ centre, 1e-300)
    probabilities = seen.effects @ centre / sums
    # The floor keeps a count that was all but impossible from outweighing all others.
    weights = np.sqrt(shots / (np.maximum(probabilities, 0) + 0.25 / (shots + 50)))
    slopes = (weights / sums)[:, None] * (seen.effects - probabilities[:, None] * totals) @ frame
    return compressed(slopes, weights * (seen.frequencies - probabilities))


def compressed(slopes: Floats, residuals: Floats) -> tuple[Floats, Floats]:
    """Observations with unit noise, in no more rows than there are unknowns."""
    if len(slopes) <= slopes.shape[1]:
        return slopes, residuals
    triangle = np.asarray(np.linalg.qr(np.column_stack([slopes, residuals]), mode="r"))[:-1]
    return triangle[:, :-1], triangle[:, -1]
