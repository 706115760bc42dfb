"""The Hamiltonian move."""

import numpy as np

from fasttomo._checks import Floats
from fasttomo.kernels._factor import FactorMap
from fasttomo.kernels._likelihood import Likelihood
from fasttomo.kernels._numpy.batches import batches
from fasttomo.kernels._numpy.factor import Factor
from fasttomo.kernels._numpy.gauge import resample_gauge
from fasttomo.kernels._numpy.likelihood import backward, traces, value
from fasttomo.kernels._numpy.noise import Noise


def _evaluate(factor_map: FactorMap, likelihood: Likelihood, z: Floats) -> tuple[Floats, Floats, Floats]:
    """The coordinates and the traces of latents (N, P), and the gradient of log L."""
    factor = Factor(factor_map, z)
    x, reads = factor.x, likelihood.reads
    p = traces(likelihood.design, reads, x)
    p_bar, by_latent = backward(likelihood, p, z[:, -1])
    x_bar = likelihood.design.transposed(p_bar)
    if len(reads) < len(x):
        x_bar, by_read = np.zeros_like(x), x_bar
        x_bar[reads] = by_read
    z_bar = factor.backward(x_bar)
    if by_latent is not None:
        x, z_bar[:, -1] = np.vstack([x, z[:, -1]]), by_latent
    return x, p, z_bar


def _energy(z: Floats, momentum: Floats) -> Floats:
    return np.asarray(np.einsum("np,np->n", z, z) + np.einsum("np,np->n", momentum, momentum)) / 2


def move(
    factor_map: FactorMap,
    likelihood: Likelihood,
    z: Floats,
    x: Floats,
    log_likelihood: Floats,
    steps: Floats,
    length: int,
    spread: float,
    key: int,
    threads: int,
) -> float:
    """Move each column of `z` and update its log L, in place, and set `x`. Returns the mean chance of acceptance."""
    acceptance = np.empty(z.shape[1])
    for part in batches(z.shape[1], 2 * len(z)):
        noise, start = Noise(key, part), z[:, part].T.copy()
        with np.errstate(all="ignore"):  # a diverged trajectory is refused by the Metropolis test
            resample_gauge(factor_map, start, noise)
            momentum = noise.normal(len(z))
            step = np.outer(noise.uniform() ** spread, steps)
            x_start, p, z_bar = _evaluate(factor_map, likelihood, start)
            before, gain, end = log_likelihood[part], _energy(start, momentum), start.copy()
            for leap in range(length):
                z_bar -= end
                z_bar *= step if leap else step / 2
                momentum += z_bar
                end += step * momentum
                x_end, p, z_bar = _evaluate(factor_map, likelihood, end)
            momentum += step / 2 * (z_bar - end)
            after = value(likelihood, p, end[:, -1])
            gain += after - before - _energy(end, momentum)
            accepted = np.log(noise.uniform()) < gain
            acceptance[part] = np.nan_to_num(np.exp(np.minimum(gain, 0)))
        z[:, part] = np.where(accepted, end.T, start.T)
        x[:, part] = np.where(accepted, x_end, x_start)
        log_likelihood[part] = np.where(accepted, after, before)
    return float(acceptance.mean())


def gradient(factor_map: FactorMap, likelihood: Likelihood, z: Floats, threads: int) -> Floats:
    """The gradient of log L by each column of latents."""
    with np.errstate(all="ignore"):
        return _evaluate(factor_map, likelihood, z.T.copy())[2].T
