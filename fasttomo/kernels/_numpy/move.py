"""The Hamiltonian move."""

from collections.abc import Callable

import numpy as np

from fasttomo._checks import Blocks, Floats
from fasttomo.kernels._likelihood import Target
from fasttomo.kernels._numpy.batches import batches
from fasttomo.kernels._numpy.factor import Factor
from fasttomo.kernels._numpy.gauge import resample_gauge
from fasttomo.kernels._numpy.likelihood import Evaluation
from fasttomo.kernels._numpy.noise import RandomDraws
from fasttomo.kernels._numpy.order import log_order_probability, order_steps
from fasttomo.kernels._numpy.total import TotalNoise


def _places(target: Target) -> dict[str, slice]:
    """Where each nuisance block's latents are, after the prior's."""
    places = {}
    first = target.factor_map.positions.end
    for step in target.likelihood.steps:
        if step.n_latents:
            places[step.block] = slice(first, first + step.n_latents)
        first += step.n_latents
    return places


def evaluate(target: Target, z: Floats) -> tuple[Floats, Callable[[], Floats], Floats]:
    """The coordinates of latents (N, P), a function for their log L, and the gradient of exponent·log L."""
    factor = Factor(target.factor_map, z)
    places = _places(target)
    if target.guide is not None:
        z_bar = factor.backward(target.guide(factor.x) * target.exponent)
        return factor.x, lambda: Evaluation(target.likelihood, factor.x, {}).value(), z_bar
    evaluation = Evaluation(target.likelihood, factor.x, {name: z[:, at].T.copy() for name, at in places.items()})
    x_bar, blocks_bar = evaluation.backward()
    x_bar *= target.exponent
    z_bar = factor.backward(x_bar)
    for name, at in places.items():
        z_bar[:, at] = (blocks_bar[name] * target.exponent).T
    return factor.x, evaluation.value, z_bar


def _energy(z: Floats, momentum: Floats) -> Floats:
    return np.asarray(np.einsum("np,np->n", z, z) + np.einsum("np,np->n", momentum, momentum)) / 2


def move(
    target: Target,
    gradients: object,
    z: Floats,
    x: Floats,
    blocks: Blocks,
    log_likelihood: Floats,
    steps: Floats,
    scale: float,
    length: int,
    step_jitter: float,
    halfway: Floats,
    workspace: object,
    key: int,
    stop: bytearray,
    threads: int,
) -> float:
    """Move `z` and the nuisance blocks, and update log L and `x`, in place. Returns the mean acceptance rate."""
    acceptance = np.empty(z.shape[1])
    prior = target.factor_map
    steps = steps.reshape(-1, np.size(target.exponent))
    latents = [(z, slice(len(z))), *((blocks[name], at) for name, at in _places(target).items())]
    for part in batches(z.shape[1], 2 * len(steps)):
        exponent = target.exponent[part] if isinstance(target.exponent, np.ndarray) else target.exponent
        batch_target = target._replace(exponent=exponent)
        random = RandomDraws(key, part)
        start = np.empty((part.stop - part.start, len(steps)))
        for block, at in latents:
            start[:, at] = block[:, part].T
        with np.errstate(all="ignore"):  # a diverged trajectory is rejected by the Metropolis test
            resample_gauge(prior, start[:, : len(z)], random)
            momentum = random.normal(len(steps))
            jitter = random.uniform()[:, None] ** step_jitter
            step = jitter * (steps if steps.shape[1] == 1 else steps[:, part]).T
            order = order_steps(prior, start, step, random) if prior.positions.tail else None
            # With this factor on the force, a step conserves the energy of a normal variable exactly.
            kick = step * (2 / (1 + np.sqrt(1 - np.minimum((scale * jitter) ** 2, 0.5))))
            before = log_likelihood[part]
            log_ratio = _energy(start, momentum)
            end = start.copy()
            total = TotalNoise(prior, start)
            for leap in range(length + 1):
                if stop[0]:
                    return 0.0
                x_end, value, force = evaluate(batch_target, end)
                if leap and leap == length // 2:
                    halfway[:, part] = x_end[:, : halfway[:, part].shape[1]]
                force -= end
                total.transform_force(force)
                force *= kick if 0 < leap < length else kick / 2
                momentum += force
                if leap < length:
                    change = step * momentum
                    end += change
                    total.drift(end, change)
            after = value()
            log_ratio += (after - before) * exponent - _energy(end, momentum)
            if order is not None:
                log_ratio += log_order_probability(prior, end, order) - log_order_probability(prior, start, order)
            accepted = np.log(random.uniform()) < log_ratio
            acceptance[part] = np.nan_to_num(np.exp(np.minimum(log_ratio, 0)))
        for block, at in latents:
            block[:, part] = np.where(accepted, end[:, at].T, start[:, at].T)
        x[:, part] = np.where(accepted, x_end, x[:, part])
        log_likelihood[part] = np.where(accepted, after, before)
    return float(acceptance.mean())


def gradient(target: Target, z: Floats, threads: int) -> Floats:
    """The gradient of exponent·log L by each column of latents: the prior's, then each step's."""
    with np.errstate(all="ignore"):
        return evaluate(target, z.T.copy())[2].T
