"""How a tracked state moves between updates."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fasttomo._archive import codecs
from fasttomo._archive.migrations import Tree
from fasttomo._checks import Blocks, Floats, complex_array, real_array, real_number
from fasttomo._model.blocks import COORDINATES, DRIFT, LOG_RATE
from fasttomo._operators.foreign import unwrap
from fasttomo._operators.matrices import TOLERANCE, hermitian
from fasttomo._operators.space import Space
from fasttomo.kernels._backend import Backend

# Resampling wears a parameter's deviation down, and Liu-West noise is in proportion to it. So that it
# cannot freeze, the noise is never less than this share of the deviation under the prior.
_LEAST_JITTER = 0.01
_LONGEST_STEP = 1e6  # of a coordinate; a longer one changes nothing after truncation, and might overflow


def _is_distribution(value: Any) -> bool:
    return hasattr(value, "rvs") and hasattr(value, "support")


def _draws(distribution: Any, name: str, shape: tuple[int, int], rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Samples of a SciPy distribution, and the ends of its support."""
    if not hasattr(distribution, "dist") or np.ndim(distribution.support()[0]):
        raise ValueError(
            f"{name} must be a frozen distribution of one number, such as scipy.stats.lognorm(1, scale=0.01)"
        )
    return real_array(distribution.rvs(size=shape, random_state=rng), name), np.array(distribution.support(), float)


def known_drift(drift: Any, space: Space) -> Floats:
    """The free coordinates of a drift that is given as a matrix."""
    matrix, size = complex_array(unwrap(drift, "operator", "drift"), "drift"), space.basis.size
    if matrix.shape != (size, size):
        raise ValueError(f"drift must be a {size}×{size} matrix or a distribution, got shape {matrix.shape}")
    x = space.basis.coordinates(hermitian(matrix, "drift"))
    if np.abs(x[~space.is_free]).max() > TOLERANCE * np.abs(x).max():
        demand = "keep the channel trace preserving" if space.basis.is_channel else "be traceless"
        raise ValueError(f"drift must {demand}" + ("" if space.entries == "complex" else f" and {space.entries}"))
    return x[space.free]


def _limits(block: Floats, support: Floats) -> Floats:
    """For each row of a learned block: its least value, its greatest, and its least jitter."""
    low, high = np.percentile(block, [16, 84], axis=1)
    return np.column_stack([np.tile(support, (len(block), 1)), _LEAST_JITTER * (high - low) / 2])


@dataclass(frozen=True)
class Motion:
    """In a time Δt each free coordinate moves by N(drift·Δt, diffusion²·Δt). Then Eq. (22) truncates the state."""

    space: Space
    diffusion: float | None  # None if it is learned, as the block LOG_RATE
    drift: Floats | None  # None if it is learned, as the block DRIFT
    limits: dict[str, Floats]  # of each learned block

    @classmethod
    def start(
        cls, space: Space, diffusion: Any, drift: Any, count: int, rng: np.random.Generator
    ) -> tuple["Motion", Blocks]:
        """Check a user's arguments, and draw the learned blocks for `count` particles."""
        blocks, limits, rate, velocity = {}, {}, None, None
        if _is_distribution(diffusion):
            rates, support = _draws(diffusion, "diffusion", (1, count), rng)
            if support[0] < 0:
                raise ValueError(f"diffusion must be a distribution of positive rates, but it starts at {support[0]}")
            blocks[LOG_RATE] = np.log(rates.clip(1e-150))
            limits[LOG_RATE] = _limits(blocks[LOG_RATE], np.log(support.clip(1e-150, 1e150)))
        else:
            rate = real_number(diffusion, "diffusion", 0)
        if _is_distribution(drift):
            blocks[DRIFT], support = _draws(drift, "drift", (len(space.free), count), rng)
            limits[DRIFT] = _limits(blocks[DRIFT], support.clip(-1e300, 1e300))
        else:
            velocity = np.zeros(len(space.free)) if drift is None else known_drift(drift, space)
        return cls(space, rate, velocity, limits), blocks

    def rates(self, blocks: Blocks, some: slice = slice(None)) -> Floats:
        """The diffusion rate of each particle, or of some."""
        if self.diffusion is None:
            return np.exp(blocks[LOG_RATE][0, some])
        return np.full(len(blocks[COORDINATES][0, some]), self.diffusion)

    def velocities(self, blocks: Blocks) -> Floats:
        """The drift of the free coordinates: a column for each particle, or one for all."""
        return blocks[DRIFT] if self.drift is None else self.drift[:, None]

    def advance(self, blocks: Blocks, elapsed: float, kernels: Backend, rng: np.random.Generator) -> Blocks:
        """The particles after this much time, with their coordinates in a new array."""
        drifts = self.drift is None or self.drift.any()
        if elapsed == 0 or (self.diffusion == 0 and not drifts):
            return blocks
        deviations, x = self.rates(blocks) * math.sqrt(elapsed), blocks[COORDINATES].copy()
        if drifts:
            x[self.space.free] += np.clip(self.velocities(blocks) * elapsed, -_LONGEST_STEP, _LONGEST_STEP)
        kernels.diffuse(x, self.space.free, np.minimum(deviations, _LONGEST_STEP), rng)
        kernels.project(self.space, x)
        return blocks | {COORDINATES: x}

    def tree(self) -> Tree:
        """For a checkpoint."""
        return {"diffusion": self.diffusion, "drift": self.drift, "limits": self.limits}

    @classmethod
    def from_tree(cls, tree: Tree, space: Space) -> "Motion":
        """The inverse of `tree`. It checks the learned blocks' rows too."""
        drift = None if tree["drift"] is None else codecs.floats(tree["drift"], len(space.free))
        limits = {}
        for name, known, rows in ((LOG_RATE, tree["diffusion"], 1), (DRIFT, drift, len(space.free))):
            if known is None:
                codecs.floats(tree["blocks"][name], rows, None)
                limits[name] = codecs.floats(tree["limits"][name], rows, 3)
        return cls(space, tree["diffusion"], drift, limits)
