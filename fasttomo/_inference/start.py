"""What fits and online runs check and set up before they begin."""

import numpy as np

from fasttomo._checks import Seed, generator, one_of
from fasttomo._data.record import Record
from fasttomo._inference.cloud import Cloud
from fasttomo._inference.smc import IMPOSSIBLE
from fasttomo.kernels._backend import Backend
from fasttomo.priors._prior import Prior


def own_generator(rng: Seed) -> np.random.Generator:
    """A generator that is seeded from `rng` and shared with nobody, so that its state can be saved."""
    return np.random.default_rng(generator(rng).integers(2**63, size=4))


def checked_method(method: object, prior: Prior) -> str:
    """Return `method` if it exists and can run under this prior."""
    name = one_of(method, "method", ("exact", "liu-west"))
    if name == "exact" and prior._map is None:
        raise ValueError(
            f"method='exact' follows the gradient of the prior, but {prior} is known only by its samples; "
            "use method='liu-west'"
        )
    return name


def require_same_system(record: Record, prior: Prior) -> None:
    """Refuse counts on another system than the prior's."""
    if record.basis is not prior._space.basis:
        raise ValueError(f"the prior {prior} is for a {prior._space.basis}, but the data are on a {record.basis}")


def require_possible(record: Record, prior: Prior, cloud: Cloud) -> None:
    """Refuse counts that a user's sampler rules out. Rounding may leave them a chance of 1e-17, not of 0."""
    if prior._map is not None:
        return
    unexplained = record.counts > 0 if record.accidentals is None else (record.counts > 0) & (record.accidentals == 0)
    for start in range(0, cloud.size, 256):
        traces = record.layout.effects.traces(cloud.x[: record.basis.size**2, start : start + 256])
        unexplained &= traces.max(axis=1) < 1e-14
        if not unexplained.any():
            return
    raise ValueError(IMPOSSIBLE)


def prior_cloud(
    prior: Prior, count: int, method: str, kernels: Backend, rng: np.random.Generator, *, with_signal: bool = False
) -> Cloud:
    """Draws from the prior. `with_signal` adds the latent that a likelihood with a background needs."""
    if method != "exact" or prior._map is None:
        x = prior._draw(count, kernels, rng)
        return Cloud.uniform(np.vstack([x, kernels.normal(1, count, rng)]) if with_signal else x, None)
    z = kernels.normal(prior._map.positions.end + with_signal, count, rng)
    x = np.empty((prior._space.basis.size**2 + with_signal, count))
    kernels.coordinates(prior._map, z, x)
    if with_signal:
        x[-1] = z[-1]
    return Cloud.uniform(x, z)


def bytes_per_particle(prior: Prior, method: str) -> int:
    """The peak memory of one particle of a cloud, which is held twice while it is resampled."""
    latents = prior._map.positions.end if prior._map is not None and method == "exact" else 0
    return 8 * (2 * (prior._space.basis.size**2 + latents) + 8)
