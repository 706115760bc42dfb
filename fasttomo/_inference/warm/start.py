"""The particles that warm chains begin as.

Noise spreads an estimate's small eigenvalues. From such a spectrum, chains fall into a mode in which a later column of
the factor carries the state, and stay there. So the noise is taken out, and the prior's tail is fitted to the rest.
"""

import math

import numpy as np

from fasttomo._checks import Blocks, Floats
from fasttomo._data.record import Record
from fasttomo._inference.warm.inversion import linear_inversion
from fasttomo._model.blocks import COORDINATES, LATENTS
from fasttomo._model.model import Model
from fasttomo.kernels._backend import Backend
from fasttomo.kernels._factor import FactorMap

_GAMMAS = np.linspace(-2.25, 3, 36)  # the values of γ's latent that are tried
_SPREAD = 0.7  # of an eigenvalue about its power law, relative to it
_SLACK, _CHOICES = 3.0, 5  # the log-likelihood that a start may lose, and the values of γ that starts differ by
_MOST_NOISE = 2.0  # the length of an estimate's error, beyond which it says too little of where the posterior is


def warm_start(model: Model, record: Record, count: int, kernels: Backend, rng: np.random.Generator) -> Blocks | None:
    """Particles near the posterior, or None if it may have modes that chains would not find.

    The likelihood has one mode, but a prior of low rank can make several of it, and so can settings that are missing.
    """
    factor_map, space = model.law.factor_map, model.law.space
    if (
        factor_map is None
        or factor_map.damping is not None
        or (space.rank, space.entries) != (space.basis.size, "complex")
    ):
        return None
    size, inversion = space.basis.size, linear_inversion(record)
    if inversion is None or inversion.noise * math.sqrt(size) > _MOST_NOISE:
        return None
    values, vectors = np.linalg.eigh(inversion.matrix)
    z = np.zeros((model.law.n_latents, count))
    error = inversion.noise / size ** (1 / 3)  # what stays uncertain of an eigenvalue near the edge of the noise
    squares = _column_norms(factor_map, _denoised(values[::-1], inversion.noise), error, z, rng)
    columns = np.sqrt(squares * (2 * size**2 / squares.sum(axis=0)))
    factors = z[: 2 * size**2].reshape(size, size, 2, count)
    for part, entries in enumerate((vectors.real, vectors.imag)):
        np.multiply(entries[:, ::-1, None], columns, out=factors[:, :, part])
    if factor_map.shape == "bures":  # the unitary is 1
        z[2 * size**2 :: 2 * (size + 1)] = math.sqrt(2 * size)
    blocks = {LATENTS: z, COORDINATES: np.empty((size**2, count))}
    kernels.coordinates(factor_map, z, blocks[COORDINATES])
    blocks = model.with_nuisances(blocks, kernels, rng)
    for name in model.nuisances:  # the apparatus begins as declared
        if name in model.learned:
            blocks[name][0] = blocks[name][0] / 2 - 1
        else:
            blocks[name][:] = 0
    return blocks


def _denoised(values: Floats, noise: float) -> Floats:
    """Undo the repulsion of eigenvalues by noise of this size (Bun, Allez, Bouchaud and Potters, 2016)."""
    gaps = values[:, None] - values
    return np.asarray(values - 2 * noise**2 * np.mean(gaps / (gaps**2 + noise**2 / len(values)), axis=1))


def _column_norms(factor_map: FactorMap, spectrum: Floats, error: float, z: Floats, rng: np.random.Generator) -> Floats:
    """The squared norms (D, N) of the factor's columns, up to a scale. Any latents of the tail are set in `z`."""
    first, rest, count = max(spectrum[0], 1 / len(spectrum)), spectrum[1:, None], z.shape[1]
    if factor_map.shape != "power-law":
        return np.vstack([np.full(count, first), np.maximum(rest, error * rng.uniform(0.3, 1, count))])
    law, tail = factor_map.LAW, max(rest.sum(), error)
    laws = np.exp(
        np.maximum(-np.outer(factor_map.log_index[:-1], np.exp(law.gamma_mean + law.gamma_std * _GAMMAS)), law.floor)
    )
    laws *= tail / laws.sum(axis=0)
    variances = error**2 + (_SPREAD * laws) ** 2
    loss = (((rest - laws) ** 2 / variances + np.log(variances)).sum(axis=0) + _GAMMAS**2) / 2
    # A tail that is too flat soon steepens, but one that is too steep is a trap. So take the flattest that fit.
    fitting = np.flatnonzero(loss <= loss.min() + _SLACK)
    flattest = fitting[fitting < fitting[0] + _CHOICES]
    chosen = rng.choice(flattest, count)
    ratios = 1 + (rest - laws) * _SPREAD**2 * laws / variances  # of each eigenvalue to its law
    z[factor_map.positions.tail] = (math.log(tail / first) - law.tau_mean) / law.tau_std
    z[factor_map.positions.tail + 1] = _GAMMAS[chosen]
    return np.vstack([np.ones(count), np.maximum(ratios[:, chosen], 0.1)])
