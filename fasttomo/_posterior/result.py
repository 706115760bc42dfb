"""A posterior as the other packages see it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from fasttomo._archive import codecs
from fasttomo._archive.migrations import Tree
from fasttomo._checks import Complexes, Floats, read_only
from fasttomo._data.record import Record
from fasttomo._data.signals import NOISE
from fasttomo._memory import require_memory
from fasttomo._model.model import Model
from fasttomo._model.nuisance.scatter import SCATTER
from fasttomo._model.systematics import KINDS, SHOT_NOISE, ErrorModel
from fasttomo._posterior.estimate import Estimate
from fasttomo._posterior.misfit import Misfit, check_misfit
from fasttomo._posterior.poor_fit import poor_fit_warning
from fasttomo._posterior.provenance import Provenance
from fasttomo._posterior.regions import principal_axes
from fasttomo._posterior.sample import LogEvidence, Sample
from fasttomo._posterior.unmeasured import Unmeasured
from fasttomo.priors._prior import PriorMap, prior_map_of

_ROWS = 256  # of the coordinates at a time, which bounds the temporaries
_ENTRIES = 1 << 21  # of the matrices at a time, likewise


class Widening(NamedTuple):
    """The errors of the apparatus that a sample includes, and the sample without them."""

    errors: ErrorModel
    shot_noise: Sample | Callable[[], Sample] | None  # an online run makes it only if asked, and some fits never do


class Tracked(NamedTuple):
    """What is kept of the counts of a series, since no one state is fitted to them all."""

    description: str  # for the methods paragraph
    warnings: tuple[str, ...]


class DeferredEvidence(Protocol):
    """An evidence that takes a run of its own."""

    @property
    def value(self) -> LogEvidence:
        """Its logarithm, and that one's Monte Carlo error."""

    @property
    def is_known(self) -> bool:
        """Whether that run has been made."""

    def tree(self, *, with_model: bool) -> Tree:
        """What it takes to make it later."""


class Result:
    """Particles with their prior and their counts, and what many questions about them share."""

    deferred: DeferredEvidence | None = None  # if the sample has none
    tracked: Tracked | None = None  # if the sample is of one time in a series

    def __init__(
        self,
        sample: Sample,
        prior_map: PriorMap,
        counts: Record | Callable[[], Record | None] | None,
        widening: Widening | None = None,
        misfit: Misfit | None = None,
    ) -> None:
        self.sample = sample
        self.prior_map = prior_map
        self.space = prior_map.space
        self.basis = prior_map.space.basis
        self.x = sample.x
        self._counts = counts
        self._widening = widening
        self._misfit = misfit
        self.errors = SHOT_NOISE if widening is None else widening.errors
        self.provenance = Provenance.now()

    @cached_property
    def record(self) -> Record | None:
        """The counts. Marginals and trackers keep none."""
        return self._counts() if callable(self._counts) else self._counts

    @cached_property
    def plain(self) -> "Result | None":
        """The result under shot noise alone, if this one includes errors of the apparatus."""
        if self._widening is None or self._widening.shot_noise is None:
            return None
        sample = self._widening.shot_noise
        return Result(sample() if callable(sample) else sample, self.prior_map, self.record)

    @cached_property
    def misfit(self) -> Misfit | None:
        """The check of the counts against shot noise, if there are any."""
        if self._misfit is not None or self.record is None:
            return self._misfit
        checked = self.plain or self
        return check_misfit(checked.sample, self.space, self.record, checked.errors)

    @cached_property
    def poor_fit(self) -> str | None:
        """The warning if another state fits the counts far better than the particles do."""
        return None if self.record is None else poor_fit_warning(self.sample, self.prior_map, self.record, self.errors)

    @cached_property
    def unmeasured(self) -> Unmeasured | None:
        """None if every direction is measured, or if that is not known. A marginal is given the whole's."""
        return None if self.record is None else Unmeasured.of(self.sample, self.space, self.record)

    @property
    def evidence(self) -> LogEvidence:
        """The sample's own evidence, or else the deferred one."""
        return self.sample.known_evidence if self.deferred is None else self.deferred.value

    @property
    def is_evidence_known(self) -> bool:
        """Whether asking for the evidence costs nothing."""
        return self.deferred is None or self.deferred.is_known

    @cached_property
    def model(self) -> Model | None:
        """The model, if it has errors of the apparatus."""
        if self.record is None or not (self._widening or self.record.calibration or self.record.layout.unknown):
            return None
        return Model.of(self.prior_map, self.record, self.errors)

    @cached_property
    def systematics(self) -> dict[str, Estimate]:
        """Each error of the apparatus, by name."""
        values = {} if self.model is None else self.model.values(self.sample.blocks)
        return {name: self.estimate(samples) for name, samples in values.items()}

    @cached_property
    def centre(self) -> Floats:
        """The mean coordinates."""
        return np.asarray(np.einsum("in,n->i", self.x, self.sample.weighting.weights))

    @cached_property
    def covariance(self) -> Floats:
        """The covariance of the coordinates."""
        size = len(self.x)
        require_memory(8 * size * (size + self.x.shape[1]), f"the covariance of {size:,} coordinates")
        offsets = self.x - self.centre[:, None]
        offsets *= np.sqrt(self.sample.weighting.weights)
        return read_only(offsets @ offsets.T)

    @cached_property
    def variances(self) -> Floats:
        """The variance of each coordinate."""
        parts = (slice(start, start + _ROWS) for start in range(0, len(self.x), _ROWS))
        weights = self.sample.weighting.weights
        return np.concatenate([(self.x[rows] - self.centre[rows, None]) ** 2 @ weights for rows in parts])

    @property
    def total_variance(self) -> float:
        """The trace of the covariance."""
        return float(self.variances.sum())

    @cached_property
    def axes(self) -> tuple[Floats, Floats]:
        """The covariance's `principal_axes`."""
        require_memory(4 * self.covariance.nbytes, f"the principal axes of {len(self.x):,} coordinates")
        return principal_axes(self.covariance, self.space.free)

    @property
    def error_sizes(self) -> dict[str, tuple[Estimate, str]]:
        """The learned size of each kind of error, and its unit, by the name that a person reads."""
        sizes = {}
        for name, kind in KINDS.items():
            if name in self.systematics:
                sizes[kind.name] = self.estimate(kind.converted(self.systematics[name].samples)), kind.unit
        if NOISE in self.systematics:
            sizes["noise"] = self.systematics[NOISE], "rms in each value"
        return sizes

    def estimate(self, samples: Floats) -> Estimate:
        """The estimate of a quantity that has these values in the particles."""
        return Estimate(samples, self.sample.weighting)

    @property
    def purity(self) -> Estimate:
        """Tr ρ²."""
        return self.estimate(np.minimum(np.einsum("in,in->n", self.x, self.x), 1))

    def traces(self, operator: Complexes) -> Floats:
        """Tr(Xρ) in each particle."""
        return np.asarray(np.einsum("i,in->n", self.basis.coordinates(operator), self.x))

    def batches(self) -> Iterator[tuple[Complexes, Floats]]:
        """The particles as matrices, with their weights, a few at a time. Of eight qubits all would take a gigabyte."""
        length = _ENTRIES // len(self.x)
        for start in range(0, self.x.shape[1], length):
            part = slice(start, start + length)
            yield self.basis.matrices(self.x[:, part]), self.sample.weighting.weights[part]

    def over_states(self, f: Callable[[Complexes], Floats]) -> Floats:
        """The values (N, ...) of a function that treats each state alone."""
        return np.concatenate([f(states) for states, _ in self.batches()])

    def require(self, applies: bool, question: str, what: str) -> None:
        """Refuse a question that needs another kind of system."""
        if not applies:
            raise ValueError(f"{question} needs {what}, but this posterior is of a {self.basis}")

    def tree(self) -> Tree:
        """For a saved file."""
        is_known = self.is_evidence_known
        sample = replace(self.sample, evidence=self.evidence if is_known else None)
        deferred = None if is_known else self.deferred
        return {
            "kind": "posterior",
            **sample.tree(),
            "counts": codecs.records_tree([] if self.record is None else [self.record]),
            "prior": codecs.prior_tree(self.prior_map.prior),
            "errors": self.errors.tree(),
            "deferred_evidence": deferred and deferred.tree(with_model=self.record is None),
            "shot_noise": self.plain and self.plain.sample.tree(),
            "misfit": self._misfit and self._misfit.tree(),
            "provenance": self.provenance.tree(),
            "tracked": self.tracked and self.tracked._asdict(),
            "unmeasured": self.unmeasured.offsets if self.record is None and self.unmeasured else None,
        }

    @classmethod
    def from_tree(cls, tree: Tree) -> "Result":
        """The inverse of `tree`, but for a deferred evidence, which needs the sampler."""
        prior_map = prior_map_of(codecs.prior_from(tree["prior"]))
        records = codecs.records_from(tree["counts"], prior_map.space.basis)
        plain = tree["shot_noise"]
        misfit = tree["misfit"]
        errors = ErrorModel.from_tree(tree["errors"])
        widening = None
        if plain or not errors.is_shot_noise:
            widening = Widening(errors, plain and Sample.from_tree(plain, prior_map))
        result = cls(
            Sample.from_tree(tree, prior_map),
            prior_map,
            records[0] if records else None,
            widening,
            misfit and Misfit.from_tree(misfit),
        )
        result.provenance = Provenance.from_tree(tree["provenance"])
        if tracked := tree.get("tracked"):
            result.tracked = Tracked(str(tracked["description"]), tuple(map(str, tracked["warnings"])))
        if tree["unmeasured"] is not None:
            result.unmeasured = Unmeasured(codecs.floats(tree["unmeasured"], len(result.x), None))
        if result.model is not None:  # a damaged file may lack one of its blocks
            for name, rows in result.model.nuisances.items():
                codecs.floats(result.sample.blocks[name], rows, None)
            if result.model.scatter is not None:
                codecs.floats(result.sample.blocks[SCATTER], 1, None)
        return result
