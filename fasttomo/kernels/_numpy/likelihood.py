"""The log-likelihood and its gradient."""

import numpy as np

from fasttomo._checks import Blocks, Floats, Indices
from fasttomo._operators.linear import LinearMap
from fasttomo.kernels._likelihood import Likelihood, Vector
from fasttomo.kernels._numpy.batches import batches
from fasttomo.kernels._numpy.nuisance import Steps
from fasttomo.kernels._numpy.sites import Sites
from fasttomo.kernels._numpy.weights import reweight

_TINY = 1e-100


def traces(born: LinearMap, reads: Indices, x: Floats) -> Floats:
    """The Born map's outputs, (K, N)."""
    return born(x if len(reads) == len(x) else x[reads])


class Evaluation:
    """One forward pass, from the coordinates and the nuisances' latents."""

    def __init__(self, likelihood: Likelihood, x: Floats, blocks: Blocks) -> None:
        self._likelihood = likelihood
        self._shape = x.shape
        self._blocks = blocks
        self._stages: dict[Vector, Steps] = {}
        if likelihood.tables is None:
            cells = traces(likelihood.born, likelihood.reads, x)
        else:
            tables = self._stage(Vector.TABLES, np.repeat(likelihood.tables[:, None], x.shape[1], axis=1))
            self._sites = Sites(likelihood.born, tables, x)
            cells = self._sites.cells
        cells = self._stage(Vector.CELLS, cells)
        self.p = self._stage(Vector.OUTCOMES, cells if likelihood.mix is None else likelihood.mix(cells))

    def _stage(self, stage: Vector, values: Floats) -> Floats:
        steps = [step for step in self._likelihood.steps if step.stage == stage]
        self._stages[stage] = Steps(steps, self._blocks, self._likelihood.counts, values)
        return self._stages[stage].values

    def value(self) -> Floats:
        """log L."""
        counts = self._likelihood.counts
        p = self.p
        if not counts.all():
            p = p[counts != 0]
            counts = counts[counts != 0]
        total = np.asarray(sum(steps.term for steps in self._stages.values()) + counts @ np.log(p))
        total[~(total < np.inf)] = -np.inf
        return total

    def backward(self) -> tuple[Floats, Blocks]:
        """The gradient of log L by the coordinates, and by each block."""
        likelihood = self._likelihood
        stages = self._stages
        blocks_bar = dict[str, Floats]()
        bar = stages[Vector.OUTCOMES].backward(likelihood.counts[:, None] / np.maximum(self.p, _TINY), blocks_bar)
        if likelihood.mix is not None:
            bar = likelihood.mix.transposed(bar)
        bar = stages[Vector.CELLS].backward(bar, blocks_bar)
        if likelihood.tables is not None:
            x_bar, tables_bar = self._sites.backward(bar)
            stages[Vector.TABLES].backward(tables_bar, blocks_bar)
            return x_bar, blocks_bar
        x_bar = likelihood.born.transposed(bar)
        if len(x_bar) < self._shape[0]:
            by_read = x_bar
            x_bar = np.zeros(self._shape)
            x_bar[likelihood.reads] = by_read
        return x_bar, blocks_bar


def log_likelihood(likelihood: Likelihood, x: Floats, blocks: Blocks, threads: int) -> Floats:
    """log L of each column of `x`."""
    result = np.empty(x.shape[1])
    with np.errstate(all="ignore"):
        for part in batches(len(result), likelihood.born.n_outputs):
            some = {name: block[:, part] for name, block in blocks.items()}
            result[part] = Evaluation(likelihood, x[:, part], some).value()
    return result


def observe(
    likelihood: Likelihood, x: Floats, blocks: Blocks, log_weights: Floats, out: Floats, threads: int
) -> tuple[float, float]:
    """`log_likelihood` and `reweight` together."""
    return reweight(log_weights, log_likelihood(likelihood, x, blocks, threads), 1.0, out, threads)


def outcome_moments(born: LinearMap, reads: Indices, x: Floats, weights: Floats, threads: int) -> Floats:
    """The weighted means of p, p² and p log p for each output p of the Born map, (3, K)."""
    sums = np.zeros((3, born.n_outputs))
    for part in batches(len(weights), born.n_outputs):
        p = np.maximum(traces(born, reads, x[:, part]), _TINY)
        sums += [p @ weights[part], (p * p) @ weights[part], (p * np.log(p)) @ weights[part]]
    return sums
