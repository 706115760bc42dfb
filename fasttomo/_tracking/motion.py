"""How a tracked state moves between updates."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fasttomo._archive import codecs
from fasttomo._archive.migrations import Tree
from fasttomo._checks import Blocks, Floats, complex_array, real_array
from fasttomo._messages import option
from fasttomo._model.blocks import COORDINATES, DRIFT, LOG_RATE, LOG_ROTATION, RATE_ERROR
from fasttomo._operators.foreign import unwrap
from fasttomo._operators.matrices import TOLERANCE, hermitian
from fasttomo._operators.space import Space
from fasttomo._tracking.rates import Rates, checked_rate, is_distribution, support_of
from fasttomo._tracking.rotation import Rotations

# Resampling shrinks a parameter's standard deviation, and the Liu-West noise is in proportion to it. So that the
# parameter cannot freeze, the noise is never less than this share of its standard deviation under the prior.
_LEAST_JITTER = 0.01
_LONGEST_STEP = 1e6  # of a coordinate; a longer one changes nothing after truncation, and might overflow
_SPACE_RADIUS = 0.8  # about the distance from a pure state to the maximally mixed one
_RATE_BLOCKS = {"diffusion": LOG_RATE, "rotation": LOG_ROTATION}


def _draws(distribution: Any, name: str, shape: tuple[int, int], rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Samples of a SciPy distribution, and the ends of its support."""
    support = support_of(distribution, name)
    return real_array(distribution.rvs(size=shape, random_state=rng), name), support


def known_drift(drift: Any, space: Space) -> Floats:
    """The free coordinates of a drift that is given as a matrix."""
    matrix = complex_array(unwrap(drift, "operator", "drift"), "drift")
    size = space.basis.size
    if matrix.shape != (size, size):
        raise ValueError(f"drift must be a {size}×{size} matrix or a distribution, got shape {matrix.shape}")
    x = space.basis.coordinates(hermitian(matrix, "drift"))
    if np.abs(x[~space.is_free]).max() > TOLERANCE * np.abs(x).max():
        demand = "keep the channel trace preserving" if space.basis.is_channel else "be traceless"
        if space.entries != "complex":
            demand += f" and {space.entries}"
        raise ValueError(f"drift must {demand}")
    return x[space.free]


def _limits(block: Floats, support: Floats) -> Floats:
    """For each row of a learned block: its least value, its greatest, and its least jitter."""
    low, high = np.percentile(block, [16, 84], axis=1)
    return np.column_stack([np.tile(support, (len(block), 1)), _LEAST_JITTER * (high - low) / 2])


def by_axis(rotation: Any, rotations: Rotations) -> tuple[Any, Rotations]:
    """Split a user's array of rates into their root mean square and each axis's share. Anything else is unchanged."""
    if not isinstance(rotation, list | tuple | np.ndarray):
        return rotation, rotations
    rates = real_array(rotation, "rotation")
    if rates.ndim == 0:
        return rotation, rotations
    if rates.shape != rotations.shape or rates.min() < 0:
        raise ValueError(
            f"rotation must be one rate, or rates of at least 0 in the shape {rotations.shape}, with a row for each "
            f"qubit and a column for each axis, got {rotation!r:.60}"
        )
    if np.delete(rates.ravel(), rotations.axes).any():
        raise ValueError(
            f"rotation must be 0 about each axis that would not keep the state {rotations.space.entries}, "
            "as the prior requires"
        )
    if not rates.any():
        return 0.0, rotations
    overall = math.hypot(*rates.flat) / math.sqrt(len(rotations.axes))
    return overall, replace(rotations, shares=rates.ravel() / overall)


def checked_rates(diffusion: Any, rotation: Any, rotations: Rotations) -> tuple[Any, Any]:
    """A user's rates of diffusion and of rotation, once they are checked."""
    diffusion = checked_rate(diffusion, "diffusion")
    rotation = checked_rate(rotation, "rotation")
    if rotation != 0 and not len(rotations.axes):
        raise ValueError(
            option("rotation") + " must be 0, since the prior keeps the state diagonal and a rotation would not"
        )
    return diffusion, rotation


@dataclass(frozen=True)
class Motion:
    """In a time Δt each free coordinate moves by N(drift·Δt, diffusion²·Δt), and Eq. (22) truncates the state.

    Then it rotates, by an angle N(0, rotation²·Δt) about each axis, times that axis's share.
    """

    rotations: Rotations
    diffusion: float | None  # None if each particle has its own, in the block LOG_RATE
    rotation: float | None  # None if each particle has its own, in LOG_ROTATION
    drift: Floats | None  # None if each particle has its own, in DRIFT
    limits: dict[str, Floats]  # of each of those blocks: see `_limits`
    spread: float = 0.0  # a particle's diffusion² is multiplied by 1 + spread·e, with its e in the block RATE_ERROR

    @classmethod
    def start(
        cls, rotations: Rotations, rates: tuple[Any, Any], drift: Any, count: int, rng: np.random.Generator
    ) -> tuple["Motion", Blocks]:
        """The motion for `checked_rates` and a user's drift, and the learned blocks of `count` particles."""
        space = rotations.space
        blocks = {}
        limits = {}
        velocity = None
        for (name, block), rate in zip(_RATE_BLOCKS.items(), rates, strict=True):
            if is_distribution(rate):
                draws, support = _draws(rate, name, (1, count), rng)
                blocks[block] = np.log(draws.clip(1e-150))
                limits[block] = _limits(blocks[block], np.log(support.clip(1e-150, 1e150)))
        if is_distribution(drift):
            blocks[DRIFT], support = _draws(drift, "drift", (len(space.free), count), rng)
            limits[DRIFT] = _limits(blocks[DRIFT], support.clip(-1e300, 1e300))
        else:
            velocity = np.zeros(len(space.free)) if drift is None else known_drift(drift, space)
        diffusion, rotation = (None if is_distribution(rate) else rate for rate in rates)
        return cls(rotations, diffusion, rotation, velocity, limits), blocks

    def at(self, rates: Rates) -> "Motion":
        """The same motion, at these rates."""
        return replace(self, **rates._asdict())

    def rates(self, name: str, blocks: Blocks, particles: slice = slice(None)) -> Floats:
        """The rate of "diffusion" or of "rotation" in each of these particles."""
        known = getattr(self, name)
        if known is None:
            return np.exp(blocks[_RATE_BLOCKS[name]][0, particles])
        if name == "diffusion" and self.spread:
            factors = np.maximum(1 + self.spread * blocks[RATE_ERROR][0, particles], 0)
            return np.asarray(known * np.sqrt(factors))
        return np.full(len(blocks[COORDINATES][0, particles]), known)

    def velocities(self, blocks: Blocks) -> Floats:
        """The drift of the free coordinates: a column for each particle, or one for all."""
        return blocks[DRIFT] if self.drift is None else self.drift[:, None]

    def mean_drift(self, blocks: Blocks) -> Floats:
        """The drift of all D² coordinates, averaged over particles of equal weight."""
        drift = np.zeros(len(blocks[COORDINATES]))
        drift[self.rotations.space.free] = self.velocities(blocks).mean(axis=1)
        return drift

    def within_limits(self, blocks: Blocks) -> Blocks:
        """These particles, with each learned block clipped to its distribution's support."""
        return blocks | {name: blocks[name].clip(ends[:, :1], ends[:, 1:2]) for name, ends in self.limits.items()}

    def variance(self, blocks: Blocks, elapsed: float) -> float:
        """The mean squared distance that particles at the known rates move in this time, before truncation."""
        tangents = self.rotations.tangents(blocks[COORDINATES].mean(axis=1)) * self.rotations.relative_rates
        rates = np.array([self.diffusion, self.rotation], float).clip(0, 1e100)
        at_unit_rates = [len(self.rotations.space.free), np.vdot(tangents, tangents)]
        random = rates**2 @ at_unit_rates * elapsed
        drifted = np.square(self._drifted(blocks, 1.5 * elapsed)).sum(axis=0).mean()
        return float(random + drifted)

    def crosses_the_space(self, elapsed: float) -> bool:
        """Whether in this time the known rates can carry a state across most of its space."""
        diffusing = (self.diffusion or 0) * math.sqrt(len(self.rotations.space.free))
        rotating = (self.rotation or 0) * float(np.linalg.norm(self.rotations.relative_rates)) / math.sqrt(2)
        return math.hypot(diffusing, rotating) * math.sqrt(elapsed) > _SPACE_RADIUS

    def _drifted(self, blocks: Blocks, elapsed: float) -> Floats:
        return np.clip(self.velocities(blocks) * elapsed, -_LONGEST_STEP, _LONGEST_STEP)

    def _step_stds(self, name: str, blocks: Blocks, elapsed: float) -> Floats:
        stds = self.rates(name, blocks)
        stds *= math.sqrt(elapsed)
        return np.minimum(stds, _LONGEST_STEP, out=stds)

    def advance(self, blocks: Blocks, elapsed: float, rng: np.random.Generator, truncate: bool | None = None) -> Blocks:
        """The particles after this much time. By default they are truncated if they have drifted or diffused."""
        space = self.rotations.space
        kernels = self.rotations.kernels
        x = blocks[COORDINATES]
        drifts = elapsed and (self.drift is None or np.count_nonzero(self.drift))
        diffuses = elapsed and self.diffusion != 0
        if drifts or diffuses or truncate:
            x = x.copy()
            if drifts:
                x[space.free] += self._drifted(blocks, elapsed)
            if drifts or diffuses:
                kernels.diffuse(x, space.free, self._step_stds("diffusion", blocks, elapsed), rng)
            if truncate is None or truncate:
                kernels.project(space, x)
        if elapsed and self.rotation != 0:
            x = self.rotations.randomly_rotated(x, self._step_stds("rotation", blocks, elapsed), rng)
        return blocks | {COORDINATES: x}

    def tree(self) -> Tree:
        """What a checkpoint holds of the motion."""
        rates = {"diffusion": self.diffusion, "rotation": self.rotation, "shares": self.rotations.shares}
        return rates | {"drift": self.drift, "limits": self.limits}

    @classmethod
    def from_tree(cls, tree: Tree, rotations: Rotations) -> "Motion":
        """The inverse of `tree`. It checks the learned blocks' rows too."""
        free = len(rotations.space.free)
        limits = {}
        drift = None if tree["drift"] is None else codecs.floats(tree["drift"], free)
        for name, block, rows in (("diffusion", LOG_RATE, 1), ("rotation", LOG_ROTATION, 1), ("drift", DRIFT, free)):
            if tree[name] is None:
                codecs.floats(tree["blocks"][block], rows, None)
                limits[block] = codecs.floats(tree["limits"][block], rows, 3)
        checked_rates(tree["diffusion"] or 0, 1 if tree["rotation"] is None else tree["rotation"], rotations)
        if tree.get("shares") is not None:
            rotations = replace(rotations, shares=codecs.floats(tree["shares"], rotations.n_axes))
        return cls(rotations, tree["diffusion"], tree["rotation"], drift, limits)
