"""The evidence of a fit that did not come by way of the prior. It is computed when it is first asked for."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fasttomo._archive import codecs
from fasttomo._archive.migrations import Tree
from fasttomo._checks import Floats
from fasttomo._inference.moves.hamiltonian import Hamiltonian
from fasttomo._inference.moves.tuner import CAREFUL, LONGEST, STAGE
from fasttomo._inference.offline import CAREFUL_FROM, Run
from fasttomo._model.model import Model
from fasttomo._model.systematics import ErrorModel
from fasttomo._posterior.result import Result
from fasttomo.kernels._backend import Backend
from fasttomo.kernels._machine import single_blas_thread
from fasttomo.priors._prior import law_of

# Most of the error arises where a nearly pure state first stands out from the noise. One run cannot see it.
_RUNS = 4
_PARTICLES = 256, 128, 64  # in each: up to three qubits, at four, and beyond
_LARGEST_TRUSTED = 16  # the size of a matrix up to which a single tempered run knows its own error


def pooled(log_evidences: Floats, variance: float) -> tuple[float, float]:
    """The logarithm of the mean of independent evidences, and its error, given the variance of each one's."""
    count = len(log_evidences)
    # They are log-normal, and their mean nearly so. While they agree, this is variance / count.
    pooled_variance = np.logaddexp(variance, math.log(count - 1)) - math.log(count)
    return float(np.logaddexp.reduce(log_evidences) - math.log(count)), math.sqrt(max(pooled_variance, 0))


def is_deferred(run: Run, log_evidence: float) -> bool:
    """Whether the evidence that a run came with must be replaced."""
    return math.isnan(log_evidence) or (run.method == "exact" and run.record.basis.size > _LARGEST_TRUSTED)


@dataclass(frozen=True)
class Evidence:
    """Independent tempered runs, whose scatter gives the error."""

    run: Run
    seed: int

    @cached_property
    def value(self) -> tuple[float, float]:
        """The logarithm, and its Monte Carlo error."""
        run, size = self.run, self.run.record.basis.size
        is_careful, count = (run.n_particles or 0) >= CAREFUL_FROM, _PARTICLES[(size > 8) + (size > 16)]
        effort = (CAREFUL if is_careful else STAGE)._replace(allowance=LONGEST)
        model, found = Model.of(run.law, run.record, run.errors), []
        with single_blas_thread():
            for rng in np.random.default_rng(self.seed).spawn(_RUNS):
                cloud = run.temper(model, count * (1 + is_careful), Hamiltonian(run.kernels, rng, effort), rng)
                found.append(
                    (cloud.log_evidence, cloud.lineage.evidence_variance(cloud.weighting(run.kernels).weights))
                )
        values, variances = np.transpose(found)
        return pooled(values, max(values.var(ddof=1), variances.mean()))

    @property
    def is_known(self) -> bool:
        """Whether it has been computed."""
        return "value" in vars(self)

    def tree(self, *, with_model: bool) -> Tree:
        """For a saved file. A marginal has another prior and no counts, so it needs those of the whole."""
        run = self.run
        model = (
            {
                "prior": codecs.prior_tree(run.law.prior),
                "counts": codecs.records_tree([run.record]),
                "errors": run.errors.tree(),
            }
            if with_model
            else None
        )
        return {"seed": self.seed, "n_particles": run.n_particles, "model": model}

    @classmethod
    def from_tree(cls, tree: Tree, result: Result, kernels: Backend) -> "Evidence":
        """The inverse of `tree`."""
        law, record, errors = result.law, result.record, result.errors
        if record is None:
            law, errors = (
                law_of(codecs.prior_from(tree["model"]["prior"])),
                ErrorModel.from_tree(tree["model"]["errors"]),
            )
            (record,) = codecs.records_from(tree["model"]["counts"], law.space.basis)
        return cls(Run(record, law, "exact", tree["n_particles"], kernels, errors), int(tree["seed"]))
