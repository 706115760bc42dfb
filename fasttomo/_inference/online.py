"""What `Updater` and `Tracker` share: a state that each update replaces whole, and the choice of settings."""

import warnings
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from fasttomo._archive import codecs
from fasttomo._archive.container import write_archive
from fasttomo._archive.migrations import Tree
from fasttomo._checks import Floats, Seed, TomographyWarning, one_of, real_number, whole_number
from fasttomo._data.calibrated import with_mean_readout
from fasttomo._data.data import Data, record_of
from fasttomo._data.record import Record
from fasttomo._data.settings import Settings, fingerprint
from fasttomo._inference import choice
from fasttomo._inference.checks import for_prior, own_generator, require_possible
from fasttomo._inference.history import History
from fasttomo._inference.smc.cloud import Cloud
from fasttomo._inference.smc.loop import Loop
from fasttomo._model.blocks import without
from fasttomo._model.model import Model
from fasttomo._model.nuisance.signal import SIGNAL
from fasttomo._model.systematics import SHOT_NOISE, ErrorModel
from fasttomo._posterior.posterior import Posterior
from fasttomo._types import Counts, Design, PathLike, Readout, Setting
from fasttomo.kernels._backend import Backend
from fasttomo.kernels._machine import single_blas_thread
from fasttomo.priors._prior import Prior, prior_map_of

ESS_HISTORY = 10_000  # updates whose ESS is kept, so that an endless run does not grow in memory
_ALIGNED = 0.35  # the share of proposals that lie along the posterior's axes; the others are random
_SCORED = 512  # draws from the cloud, on which proposals are scored
_EQUAL_WEIGHTS = np.full(_SCORED, 1 / _SCORED)
MEAN_READOUT = (
    "The calibration of these counts is taken as exact, so the error bars leave out its shot noise. "
    "To include that, use fit, or give the calibration to an Updater when it is made."
)
"""A warning, and a note on the record. Checkpoints hold it, and it is recognised by its exact text."""


@dataclass(frozen=True)
class State:
    """All that changes in an update, so that one assignment commits it."""

    cloud: Cloud
    history: History
    updates: int = 0
    time: float | None = None
    # Resampling depletes a cloud, and the log evidence's variance measures how much. This part of it no longer
    # matters to the posterior, since diffusion or an exact move has spread the particles out again.
    forgotten_variance: float = 0.0
    errors: ErrorModel = SHOT_NOISE

    @cached_property
    def cache(self) -> dict[str, Posterior]:
        """The posterior of this state, once it has been asked for."""
        return {}


class OnlineRun:
    """A posterior that is updated as counts arrive."""

    _state: State

    def __init__(self, prior: Prior, readout: Readout | None, backend: str, threads: int | None, rng: Seed) -> None:
        self._prior_map = prior_map_of(prior)
        self._settings = Settings(self._prior_map.space.basis, readout)
        self._scoring_settings = self._settings  # for `choose`. With a calibration, they have its mean readout error
        self._kernels = Backend(backend, threads)
        self._rng = own_generator(rng)
        self._ess_history: deque[float] = deque(maxlen=ESS_HISTORY)

    @property
    def posterior(self) -> Posterior:
        """The posterior so far. Later updates do not change the object that is returned."""
        state = self._state
        if "now" not in state.cache:
            state.cache["now"] = self._posterior_of(state)
        return state.cache["now"]

    def _posterior_of(self, state: State) -> Posterior:
        raise NotImplementedError

    @property
    def ess(self) -> float:
        """The effective sample size of the weights."""
        return self._state.cloud.ess

    @property
    def ess_history(self) -> Floats:
        """`ess` after each update, for the last 10,000 updates."""
        return np.array(self._ess_history)

    @property
    def log_evidence(self) -> float:
        """The logarithm of the evidence for all the counts so far."""
        return self._state.cloud.log_evidence

    @property
    def n_updates(self) -> int:
        """How many updates there have been."""
        return self._state.updates

    def save(self, path: PathLike) -> None:
        """Write a checkpoint, atomically. A run that `fasttomo.load` resumes from it gives exactly the same results."""
        write_archive(self._tree(), path)

    def _tree(self) -> Tree:
        """What a checkpoint holds. A subclass adds its `kind`, and its own part."""
        state = self._state
        return {
            **state.cloud.tree(),
            **state.history.tree(),
            "updates": state.updates,
            "time": state.time,
            "forgotten_variance": state.forgotten_variance,
            "errors": state.errors.tree(),
            "ess_history": self.ess_history,
            "readout": self._settings.readout,
            "backend": self._kernels.name,
            "generator": self._rng.bit_generator.state,
            "prior": codecs.prior_tree(self._prior_map.prior),
        }

    def _resume(self, tree: Tree) -> None:
        """The inverse of `_tree`."""
        self._state = State(
            Cloud.from_tree(tree, self._prior_map),
            History.from_tree(tree, self._prior_map.space.basis),
            int(tree["updates"]),
            tree["time"],
            float(tree.get("forgotten_variance", 0)),
            ErrorModel.from_tree(tree["errors"]),
        )
        self._ess_history.extend(np.ravel(tree["ess_history"]).tolist())
        self._rng = np.random.Generator(np.random.PCG64())  # by name, since NumPy's default may change
        self._rng.bit_generator.state = tree["generator"]

    def choose(
        self,
        candidates: Design | Iterable[Setting] | None = None,
        rule: str = "information",
        shots: int = 1,
        *,
        product: bool = False,
        explore: float = 0.0,
        proposals: int = 50,
    ) -> Setting:
        """The setting to measure next: the candidate that is expected to tell the most about the state.

        Args:
            candidates: A list of settings, or a design from `fasttomo.designs` to draw them from. By default they
                are random bases and bases aligned with the posterior, and the result is an array of effects, or for
                a channel a pair (preparation, effects).
            rule: "information" is the expected information. "variance" is the paper's rule.
            shots: How many shots the setting will get.
            product: Propose only products of one-qubit measurements and preparations.
            explore: The probability of taking a random candidate instead. The paper uses 0.2.
            proposals: How many candidates to propose or draw.
        """
        rule = one_of(rule, "rule", choice.RULES)
        shots = whole_number(shots, "shots")
        explore = real_number(explore, "explore", 0, 1)
        proposals = whole_number(proposals, "proposals", most=10**5)
        if candidates is not None and product:
            raise ValueError("product=True applies only to proposed settings, so it cannot be used with candidates")
        at_random = explore > 0 and self._rng.random() < explore
        basis = self._settings.basis
        cloud = self._state.cloud
        weights = self._kernels.normalize(cloud.log_weights)[0]
        count = 1 if at_random else proposals
        is_small = candidates is None and basis.size <= 4 and count <= _SCORED and self._kernels.name == "native"
        with nullcontext() if is_small else single_blas_thread():  # BLAS has no threads for so little work
            if candidates is not None:
                settings = self._candidates(candidates, count)
                layout = self._scoring_settings.stacked(settings)
                if at_random:
                    return settings[self._rng.integers(len(settings))]
                scores = choice.scores(layout, cloud.x, weights, rule, shots, self._kernels)
                return settings[int(scores.argmax())]
            mean = np.einsum("in,n->i", cloud.x, weights)
            draws = cloud.x.take(self._kernels.systematic(weights, self._rng.random(), _SCORED), axis=1)
            guesses = draws.take(np.arange(count) * _SCORED // count, axis=1)
            guesses[:, ::2] = mean[:, None]
            rows, preparations = choice.propose(basis, guesses, 0 if at_random else _ALIGNED, product, self._rng)
            layout = self._scoring_settings.trusted(rows, preparations)
            best = choice.scores(layout, draws, _EQUAL_WEIGHTS, rule, shots, self._kernels).argmax()
            effects = choice.measured_basis(basis).matrices(rows[best].T)
            return effects if preparations is None else (preparations[best], effects)

    def _candidates(self, candidates: Any, proposals: int) -> list[Any]:
        if callable(candidates):
            return [candidates(self._rng) for _ in range(proposals)]
        settings = list(candidates) if isinstance(candidates, Iterable) and not isinstance(candidates, str) else []
        if not settings:
            raise ValueError(f"candidates must be a design or a list of at least one setting, got {candidates!r:.60}")
        return settings

    def _record_of(self, setting: Setting | Data, counts: Counts | None) -> tuple[str, Record]:
        if not isinstance(setting, Data):
            if counts is None:
                raise ValueError("counts must be given with a setting: a dict, or one number for each outcome")
            return self._settings.record(setting, counts)
        if counts is not None or self._settings.readout is not None:
            raise ValueError(
                "a Data holds its own counts and readout error, so it cannot be combined with counts or with readout"
            )
        record = for_prior(record_of(setting), self._prior_map)
        if record.layout.unknown:
            raise ValueError(
                f"the {record.layout.unknown[0]} of these values is unknown, and only a fit can learn it; "
                "for updates and tracking, give expectation values with their standard errors"
            )
        if len(record.counts) == 1 and record.layout.has_poisson:
            raise ValueError(
                "a single projector gives no information, because each set of photon counts has its own unknown "
                "count rate; give all the projectors of a round together"
            )
        record = self._without_calibration(record)
        return fingerprint(record.layout), record

    def _without_calibration(self, record: Record) -> Record:
        """All updates share one readout error, so the calibration of a single Data is replaced by its mean."""
        if record.calibration is None:
            return record
        warnings.warn(MEAN_READOUT, TomographyWarning, stacklevel=4)
        return with_mean_readout(record).noting(MEAN_READOUT)

    def _commit(self, advance: Callable[[State], State]) -> None:
        """Replace the state by the next one. After any failure, the state and the generator are as they were."""
        bits = self._rng.bit_generator.state
        try:  # not a `with` block, whose exit is one more place where Ctrl-C can land
            state = advance(self._state)
        except BaseException:
            self._rng.bit_generator.state = bits
            raise
        self._state = state
        self._ess_history.append(state.cloud.ess)


def absorbed(
    cloud: Cloud, record: Record, model: Model, loop: Loop, with_past: Callable[[float], Model] | None = None
) -> Cloud:
    """The cloud after a record's counts. `with_past` is as in `Stage`.

    Without it no move uses these counts again, so the block for their photon signal is dropped afterwards.
    """
    require_possible(record, model.prior_map, cloud)
    if not model.likelihood.steps:
        return loop.absorb(cloud, model, with_past)
    cloud = cloud.with_blocks(model.with_nuisances(cloud.blocks, loop.kernels, loop.rng))
    cloud = loop.absorb(cloud, model, with_past)
    return cloud if with_past else cloud.with_blocks(without(cloud.blocks, SIGNAL))


Kind = TypeVar("Kind", bound=OnlineRun)


def resumed(kind: type[Kind], tree: Tree, threads: int | None) -> Kind:
    """The run that a checkpoint holds."""
    run = object.__new__(kind)
    backend = "auto" if tree["backend"] == "native" else tree["backend"]  # it must open without the kernels too
    OnlineRun.__init__(run, codecs.prior_from(tree["prior"]), tree["readout"], backend, threads, 0)
    run._resume(tree)
    return run
