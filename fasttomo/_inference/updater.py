"""Inference on a fixed state or channel, one setting at a time."""

from dataclasses import replace
from functools import partial

import numpy as np

from fasttomo._archive.codecs import calibration_from
from fasttomo._archive.migrations import Tree
from fasttomo._checks import Seed, real_number, whole_number
from fasttomo._data.calibrated import parse_calibration, require_one_readout, with_calibration
from fasttomo._data.calibration import Calibration
from fasttomo._data.data import Data
from fasttomo._data.record import Record
from fasttomo._data.settings import Settings
from fasttomo._inference.assess import sample_of
from fasttomo._inference.checks import bytes_per_particle, checked_method
from fasttomo._inference.history import History
from fasttomo._inference.online import OnlineRun, State, absorbed
from fasttomo._inference.run import Run
from fasttomo._inference.smc.cloud import Cloud
from fasttomo._inference.smc.hamiltonian import Hamiltonian
from fasttomo._inference.smc.liu_west import LiuWest
from fasttomo._inference.smc.loop import Loop, Move
from fasttomo._inference.widening import checked_request, error_model
from fasttomo._memory import require_memory
from fasttomo._model.model import Model, draw_states, evidence_offset
from fasttomo._model.systematics import LEARN, ErrorModel, Systematics, stated
from fasttomo._posterior.posterior import Posterior
from fasttomo._posterior.result import Result, Widening
from fasttomo._posterior.sample import LogEvidence, Sample
from fasttomo._types import CalibrationCounts, Counts, Readout, Setting
from fasttomo.priors._prior import Prior


class Updater(OnlineRun):
    """The posterior of a running experiment.

    Most updates only reweight the particles. Now and then one resamples and moves them, which with "exact" takes
    time in proportion to the number of distinct settings so far. With "liu-west" that time is constant.

    Args:
        prior: A prior from `fasttomo.priors`.
        n_particles: The number of particles.
        method: "exact" or "liu-west", as for `fit`.
        resample_below: Resample when the effective sample size falls below this share of the particles. With 0, the
            particles are only ever reweighted.
        readout: (P(read 1 | 0), P(read 0 | 1)) for each qubit. It applies to every setting, effects included,
            whose outcomes are then the bit strings in order.
        calibration: In place of `readout`, the counts that measured it, as for `Data.from_counts`.
        systematics: Declared errors of the apparatus, which stay fixed over the run. None of them can be learned.

    `backend`, `threads` and `rng` are as for `fit`.

    >>> from fasttomo import priors
    >>> updater = Updater(priors.Coin(), 4000, rng=0)
    >>> updater.update("Z", {"0": 89, "1": 9})
    >>> round(updater.posterior.fidelity("0").mean, 2)
    0.9
    """

    def __init__(
        self,
        prior: Prior,
        n_particles: int,
        *,
        method: str = "exact",
        resample_below: float = 0.5,
        readout: Readout | None = None,
        backend: str = "auto",
        threads: int | None = None,
        rng: Seed = None,
        calibration: CalibrationCounts | None = None,
        systematics: Systematics | None = None,
    ) -> None:
        super().__init__(prior, readout, backend, threads, rng)
        count = whole_number(n_particles, "n_particles")
        require_one_readout(calibration, readout)
        basis = self._prior_map.space.basis
        parsed = None
        if calibration is not None:
            if basis.qubits is None:
                raise ValueError(f"calibration describes how qubits are read, but this is a {basis}")
            parsed = parse_calibration(calibration, basis.qubits)
        self._set_up(method, resample_below, parsed)
        errors = ErrorModel(_declared(systematics, self._method))
        size = bytes_per_particle(self._prior_map, with_latents=self._moves_exactly) + 32
        require_memory(count * size, f"{count:,} particles")
        blocks = draw_states(self._prior_map, count, self._kernels, self._rng, with_latents=self._moves_exactly)
        self._state = State(Cloud.uniform(blocks), History(), errors=errors)

    def _set_up(self, method: str, resample_below: float, calibration: Calibration | None) -> None:
        self._calibration = calibration
        if calibration is not None:
            self._scoring_settings = Settings(self._prior_map.space.basis, calibration.flips)
        self._method = checked_method(method, self._prior_map)
        share = real_number(resample_below, "resample_below", 0, 1)
        self._moves_exactly = self._method == "exact" and share > 0
        move: Move = (Hamiltonian if self._moves_exactly else LiuWest)(self._kernels, self._rng)
        self._loop = Loop(move, self._kernels, self._rng, share)

    def update(self, setting: Setting | Data, counts: Counts | None = None) -> None:
        """Update the posterior with the counts of one setting. If that fails, or is interrupted, nothing has changed.

        Args:
            setting: A basis such as "XZ", or effects (K, d, d). For a channel, a pair such as ("0+", "XZ") or
                (preparation, effects). A whole `Data` may stand for both arguments.
            counts: A dict by outcome, or K numbers in the order of the effects (00, 01, 10, 11 for a basis).
        """
        key, record = self._record_of(setting, counts)
        self._commit(lambda state: self._advance(state, key, record))

    def _without_calibration(self, record: Record) -> Record:
        declared = [each for each in record.layout.declared if each.name in ("readout", "readout_matrix")]
        require_one_readout(self._calibration, *declared)
        if record.calibration is None or self._calibration is None:
            return super()._without_calibration(record)
        if not np.array_equal(record.calibration.counts, self._calibration.counts):
            raise ValueError("these counts come with another calibration, but all updates must use the Updater's")
        return replace(record, calibration=None)

    def _advance(self, state: State, key: str, record: Record) -> State:
        keeps_all = self._moves_exactly or not state.errors.is_shot_noise
        if keeps_all and record.accidentals is not None:  # each round has a signal of its own
            key = f"round {state.updates}"
            record = replace(record, layout=replace(record.layout, settings=(key,)))
        history = state.history.with_record(key, record, bounded=not keeps_all)
        record = with_calibration(record, self._calibration)
        model = Model.of(self._prior_map, record, state.errors)
        errors = state.errors._replace(labels=model.labels) if keeps_all else state.errors

        def with_past(exponent: float) -> Model:
            """Given the parameters, log L is linear in the counts. So all share one pass over the distinct settings."""
            earlier = state.history.records.get(key)
            merged = _merged(history, self._calibration)
            assert merged is not None
            counts = history.counts({key: exponent * record.counts + (0 if earlier is None else earlier.counts)})
            return Model.of(self._prior_map, merged, errors, counts)

        if key not in state.history.records and (not errors.is_shot_noise or self._has_merged_outcomes(history)):
            with_past(1)  # so that incompatible settings are refused now, and not at some later move
        cloud = absorbed(state.cloud, record, model, self._loop, with_past if keeps_all else None)
        return State(cloud, history, state.updates + 1, errors=errors)

    def _has_merged_outcomes(self, history: History) -> bool:
        """Whether a calibration must act on outcomes that are sums of bit strings, which only labels allow."""
        records = history.records.values()
        return self._calibration is not None and not all(each.layout.is_by_bit_string for each in records)

    @property
    def log_evidence(self) -> float:
        """The logarithm of the evidence for all the counts so far."""
        return super().log_evidence if self._state.errors.is_shot_noise else self.posterior.log_evidence

    def _posterior_of(self, state: State) -> Posterior:
        sample = sample_of(state.cloud, self._prior_map.space, self._method, self._kernels)
        if state.cloud.lineage.older is None:  # it has never been resampled, and so never moved
            sample = replace(sample, method="importance")
        counts = partial(_merged, state.history, self._calibration)
        record = None if state.errors.is_shot_noise else counts()
        if record is None:
            return Posterior(Result(sample, self._prior_map, counts))
        errors = error_model(state.errors.systematics, record)._replace(labels=state.errors.labels)
        value, error = sample.known_evidence
        sample = replace(sample, evidence=LogEvidence(value + evidence_offset(record, errors), error))
        plain = partial(_shot_noise, Run(record, self._prior_map, "exact", None, self._kernels))
        return Posterior(Result(sample, self._prior_map, record, Widening(errors, plain)))

    def _tree(self) -> Tree:
        return {
            "kind": "updater",
            **super()._tree(),
            "method": self._method,
            "resample_below": self._loop.resample_below,
            "calibration": self._calibration and self._calibration.counts.ravel(),
        }

    def _resume(self, tree: Tree) -> None:
        super()._resume(tree)
        counts = tree["calibration"]
        calibration = None if counts is None else calibration_from(counts, self._prior_map.space.basis)
        self._set_up(tree["method"], tree["resample_below"], calibration)

    def __repr__(self) -> str:
        return f"<Updater: {self._prior_map.prior}, {self._state.cloud.size:,} particles, {self.n_updates:,} updates>"


def _declared(systematics: object, method: str) -> Systematics:
    request = checked_request(systematics, method)
    if isinstance(systematics, str) or (isinstance(request, Systematics) and LEARN in stated(request).values()):
        raise ValueError(
            "an Updater takes only declared systematics, such as Systematics(angles=0.02); "
            "to learn their sizes from the counts, use fit"
        )
    return request if isinstance(request, Systematics) else Systematics()


def _merged(history: History, calibration: Calibration | None) -> Record | None:
    record = history.merged()
    return record and with_calibration(record, calibration)


def _shot_noise(run: Run) -> Sample:
    """The fit without systematics, with which the error bars are compared."""
    return run(np.random.default_rng(0))
