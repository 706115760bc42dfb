"""A posterior as the other packages see it."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from fasttomo._archive import codecs
from fasttomo._archive.migrations import Tree
from fasttomo._checks import Floats, read_only
from fasttomo._data.record import Record
from fasttomo._posterior.components import principal_axes
from fasttomo._posterior.estimate import Estimate
from fasttomo._posterior.misfit import Misfit, check_misfit
from fasttomo._posterior.sample import Sample
from fasttomo.priors._prior import Law, law_of


class Result:
    """Particles with their prior and their counts, and what many questions about them share."""

    def __init__(self, sample: Sample, law: Law, counts: Record | Callable[[], Record | None] | None) -> None:
        self.sample, self.law, self.space, self.basis, self.x = sample, law, law.space, law.space.basis, sample.x
        self._counts = counts  # an online run merges its counts only if they are asked for

    @cached_property
    def record(self) -> Record | None:
        """The counts. Marginals and trackers keep none."""
        return self._counts() if callable(self._counts) else self._counts

    @cached_property
    def misfit(self) -> Misfit | None:
        """The check of the counts, if there are any."""
        return None if self.record is None else check_misfit(self.sample, self.space, self.record)

    @cached_property
    def centre(self) -> Floats:
        """The mean coordinates."""
        return np.asarray(np.einsum("in,n->i", self.x, self.sample.weighting.weights))

    @cached_property
    def covariance(self) -> Floats:
        """Their covariance."""
        offsets = self.x - self.centre[:, None]
        offsets *= np.sqrt(self.sample.weighting.weights)
        return read_only(offsets @ offsets.T)

    @cached_property
    def axes(self) -> tuple[Floats, Floats]:
        """The covariance's `principal_axes`."""
        return principal_axes(self.covariance, self.space.free)

    def estimate(self, samples: Floats) -> Estimate:
        """The estimate of a quantity that has these values in the particles."""
        return Estimate(samples, self.sample.weighting)

    def require(self, applies: bool, question: str, what: str) -> None:
        """Refuse a question that needs another kind of system."""
        if not applies:
            raise ValueError(f"{question} needs {what}, but this posterior is of a {self.basis}")

    def tree(self) -> Tree:
        """For a saved file."""
        counts = codecs.records_tree([] if self.record is None else [self.record])
        return {"kind": "posterior", **self.sample.tree(), "counts": counts, "prior": codecs.prior_tree(self.law.prior)}

    @classmethod
    def from_tree(cls, tree: Tree) -> "Result":
        """The inverse of `tree`."""
        law = law_of(codecs.prior_from(tree["prior"]))
        records = codecs.records_from(tree["counts"], law.space.basis)
        return cls(Sample.from_tree(tree, law), law, records[0] if records else None)
