"""The paper's move, after Liu and West: shrink towards the mean, add Gaussian noise, and truncate."""

from dataclasses import dataclass, field

import numpy as np

from fasttomo._checks import Floats
from fasttomo._inference.smc.cloud import Cloud
from fasttomo._inference.smc.loop import Moved, Stage
from fasttomo._model.blocks import COORDINATES, unstacked, without
from fasttomo.kernels._backend import Backend

_SHRINK = 0.98  # Liu and West's a, at the value that QInfer uses
_SLICE = 1 << 14  # particles at a time, which limits the temporary memory


@dataclass(frozen=True)
class LiuWest:
    """Moves the free coordinates, and every other block with them. It keeps their mean and their covariance.

    `limits` gives some blocks three numbers for each row: its least value, its greatest, and a least jitter.
    """

    kernels: Backend
    rng: np.random.Generator
    limits: dict[str, Floats] = field(default_factory=dict)

    def __call__(self, cloud: Cloud, stage: Stage) -> Moved:
        space = stage.model.prior_map.space
        others = without(cloud.blocks, COORDINATES)
        parts = [slice(start, start + _SLICE) for start in range(0, cloud.size, _SLICE)]

        def stacked(part: slice) -> Floats:
            free = cloud.x[space.free, part]
            return np.vstack([free, *(block[:, part] for block in others.values())]) if others else free

        means = [cloud.x.mean(axis=1)[space.free], *(block.mean(axis=1) for block in others.values())]
        mean = np.concatenate(means)[:, None]
        covariance = np.zeros((len(mean), len(mean)))
        for part in parts:
            offsets = stacked(part) - mean
            covariance += offsets @ offsets.T
        root = _square_root(covariance * ((1 - _SHRINK**2) / cloud.size))
        for part in parts:
            moved = stacked(part)
            moved *= _SHRINK
            moved += (1 - _SHRINK) * mean
            moved += root @ self.kernels.normal(len(mean), moved.shape[1], self.rng)
            cloud.x[space.free, part] = moved[: len(space.free)]
            for name, rows in unstacked(moved[len(space.free) :], others).items():
                others[name][:, part] = rows
        self.kernels.project(space, cloud.x)
        if self.limits:
            self._keep_within_limits(cloud)
        return Moved(cloud)

    def _keep_within_limits(self, cloud: Cloud) -> None:
        noise = self.kernels.normal(sum(map(len, self.limits.values())), cloud.size, self.rng)
        for name, rows in unstacked(noise, self.limits).items():
            block = cloud.blocks[name]
            low, high, jitter = self.limits[name].T[..., None]
            block += jitter * rows
            np.clip(block, low, high, out=block)


def _square_root(covariance: Floats) -> Floats:
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0)))
