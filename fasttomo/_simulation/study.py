"""Repeat a simulated experiment for many true states or channels."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from fasttomo._checks import Complexes, Floats, Seed, read_only, whole_number
from fasttomo._data.calibrated import parse_calibration
from fasttomo._inference.checks import own_generator
from fasttomo._inference.updater import Updater
from fasttomo._operators.basis import count_qubits
from fasttomo._operators.matrices import as_point
from fasttomo._simulation.apparatus import Apparatus
from fasttomo._types import Design, Setting, TargetLike
from fasttomo.priors._prior import Prior, prior_map_of

Loss = Callable[[Complexes, Complexes], float]


@dataclass(frozen=True, eq=False)
class Study:
    """The result of `study`. `losses` has shape (trials, steps + 1). Its first column is the loss before any counts."""

    losses: Floats

    @property
    def risk(self) -> Floats:
        """The mean loss at each step: the paper's Eq. (23)."""
        return np.asarray(self.losses.mean(axis=0))

    @property
    def risk_error(self) -> Floats:
        """The standard error of `risk`. It is infinite for a single trial."""
        trials = len(self.losses)
        if trials <= 1:
            return np.full_like(self.risk, np.inf)
        return np.asarray(self.losses.std(axis=0, ddof=1) / np.sqrt(trials))


def _squared_norm(estimate: Complexes, truth: Complexes) -> float:
    return float(np.linalg.norm(estimate - truth) ** 2)


@dataclass(frozen=True)
class _Trial:
    prior: Prior
    design: Any
    steps: int
    shots: int
    n_particles: int
    choose: dict[str, Any] | None
    loss: Loss
    options: dict[str, Any]

    def run(self, truth: Complexes, rng: np.random.Generator) -> list[float]:
        updater = Updater(self.prior, self.n_particles, rng=rng, **self.options)
        apparatus = Apparatus(truth, self.prior, readout=self._readout(), rng=rng)
        losses = [self.loss(updater.posterior.mean, truth)]
        for step in range(self.steps):
            if self.choose is not None:
                setting = updater.choose(self.design, **self.choose)
            elif callable(self.design):
                setting = self.design(rng)
            else:
                setting = self.design[step % len(self.design)]
            updater.update(setting, apparatus.measure(setting, self.shots))
            losses.append(self.loss(updater.posterior.mean, truth))
        return losses

    def _readout(self) -> Any:
        """The readout error of the apparatus, which is the one that the updater is given."""
        calibration = self.options.get("calibration")
        if calibration is None:
            return self.options.get("readout")
        return parse_calibration(calibration, count_qubits(self.prior.dim) or 0).flips


def study(
    prior: Prior,
    design: Design | Sequence[Setting] | None,
    *,
    steps: int,
    shots: int,
    trials: int,
    truths: Prior | Sequence[TargetLike] | Complexes | None = None,
    choose: dict[str, Any] | None = None,
    loss: Loss | None = None,
    n_particles: int = 2000,
    rng: Seed = None,
    executor: Executor | None = None,
    **options: Any,
) -> Study:
    """Run an `Updater` against a simulated apparatus, many times, and record the loss after each setting.

    Args:
        prior: The updater's prior.
        design: A design from `fasttomo.designs` to draw settings from, or a list to cycle through.
        steps: The number of settings in each trial.
        shots: The number of shots for each setting.
        trials: How many times the experiment is repeated.
        truths: A prior to draw each trial's true state from, or a list with one for each trial. By default, `prior`.
        choose: If given, each setting is `updater.choose(design, **choose)`, and `design` may be None.
        loss: A function loss(estimate, truth) of two matrices. By default Tr (ρ̂ − ρ)², as in the paper.
        n_particles: The updater's number of particles.
        rng: A seed or a generator. Studies with the same seed and the same `truths` draw the same true states.
        executor: Any `concurrent.futures` executor, to run the trials on. The result does not depend on it.
        **options: Other arguments of `Updater`, such as `method`. The apparatus has the readout errors in `readout`,
            or those that `calibration` shows for each qubit.
    """
    basis = prior_map_of(prior).space.basis
    trials = whole_number(trials, "trials")
    is_list = isinstance(design, list | tuple) and len(design) > 0
    is_chosen = design is None and choose is not None
    if not (callable(design) or is_list or is_chosen):
        raise ValueError(f"design must be a design or a list of settings, or None with choose, got {design!r:.60}")
    for name, value, kind, expected in (
        ("choose", choose, dict, "a dict of arguments for Updater.choose, such as {}"),
        ("loss", loss, Callable, "a function of (estimate, truth)"),
        ("executor", executor, Executor, "a concurrent.futures executor"),
    ):
        if value is not None and not isinstance(value, kind):  # type: ignore[arg-type]
            raise ValueError(f"{name} must be {expected}, got {value!r:.60}")
    rng = own_generator(rng)
    truths = prior if truths is None else truths
    if isinstance(truths, Prior):
        if prior_map_of(truths).space.basis is not basis:
            raise ValueError(f"truths must be for a {basis}, like the prior, got {truths}")
        truths = truths.sample(trials, rng)
    if not isinstance(truths, list | tuple | np.ndarray) or len(truths) != trials:
        raise ValueError(f"truths must be a prior, or a list of {trials} truths, one for each trial")
    points = [as_point(truth, basis, "each of truths", "the prior is") for truth in truths]
    steps = whole_number(steps, "steps", 0)
    shots = whole_number(shots, "shots")
    n_particles = whole_number(n_particles, "n_particles")
    if executor is not None and options.get("threads") is None:
        options["threads"] = 1  # the executor fills the cores with trials
    trial = _Trial(prior, design, steps, shots, n_particles, choose, loss or _squared_norm, options)
    mapper: Any = map if executor is None else executor.map
    losses = list(mapper(trial.run, points, rng.spawn(trials)))
    return Study(read_only(np.array(losses, float)))
