"""The evidence of a fit that was not tempered from the prior. It is computed when it is first asked for."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fasttomo._archive import codecs
from fasttomo._archive.migrations import Tree
from fasttomo._checks import Floats
from fasttomo._inference.adapt import CAREFUL, LONGEST_MOVE, STAGE
from fasttomo._inference.plan import MANY_PARTICLES
from fasttomo._inference.run import Run
from fasttomo._model.systematics import ErrorModel
from fasttomo._posterior.result import Result
from fasttomo._posterior.sample import LogEvidence
from fasttomo.kernels._backend import Backend
from fasttomo.priors._prior import prior_map_of

# Most of the error arises where a nearly pure state first stands out from the noise. One run cannot see it.
_RUNS = 4


def _particles_per_run(size: int) -> int:
    """For a matrix of this size: 256 up to three qubits, 128 at four, and 64 beyond."""
    if size <= 8:
        return 256
    return 128 if size <= 16 else 64


def pooled(log_evidences: Floats, variance: float) -> LogEvidence:
    """The logarithm of the mean of independent evidences, and its error, given the variance of each logarithm."""
    count = len(log_evidences)
    # They are log-normal, and their mean nearly so. While they agree, this is variance / count.
    pooled_variance = np.logaddexp(variance, math.log(count - 1)) - math.log(count)
    log_mean = np.logaddexp.reduce(log_evidences) - math.log(count)
    return LogEvidence(float(log_mean), math.sqrt(max(pooled_variance, 0)))


@dataclass(frozen=True)
class Evidence:
    """The evidence from independent tempered runs, whose scatter gives its error."""

    run: Run
    seed: int

    @cached_property
    def value(self) -> LogEvidence:
        """The log evidence, and its Monte Carlo error."""
        run = self.run
        count = _particles_per_run(run.record.basis.size)
        effort = STAGE
        if (run.n_particles or 0) >= MANY_PARTICLES:
            count *= 2
            effort = CAREFUL
        effort = effort._replace(budget=LONGEST_MOVE)
        generators = np.random.default_rng(self.seed).spawn(_RUNS)
        found = [run.tempered_evidence(count, effort, rng) for rng in generators]
        values, errors = np.transpose(found)
        return pooled(values, max(values.var(ddof=1), np.mean(errors**2)))

    @property
    def is_known(self) -> bool:
        """Whether it has been computed."""
        return "value" in vars(self)

    def tree(self, *, with_model: bool) -> Tree:
        """What a saved file holds. A marginal has another prior and no counts, so it needs those of the whole."""
        run = self.run
        model = None
        if with_model:
            model = {
                "prior": codecs.prior_tree(run.prior_map.prior),
                "counts": codecs.records_tree([run.record]),
                "errors": run.errors.tree(),
            }
        return {"seed": self.seed, "n_particles": run.n_particles, "model": model}

    @classmethod
    def from_tree(cls, tree: Tree, result: Result, kernels: Backend) -> "Evidence":
        """The inverse of `tree`."""
        prior_map = result.prior_map
        record = result.record
        errors = result.errors
        if record is None:
            prior_map = prior_map_of(codecs.prior_from(tree["model"]["prior"]))
            errors = ErrorModel.from_tree(tree["model"]["errors"])
            (record,) = codecs.records_from(tree["model"]["counts"], prior_map.space.basis)
        return cls(Run(record, prior_map, "exact", tree["n_particles"], kernels, errors), int(tree["seed"]))
