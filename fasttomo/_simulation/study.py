"""Repeat a simulated experiment over many truths."""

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
    """The `losses` of a study, (trials, steps + 1). The first column is the prior's, before any counts."""

    losses: Floats

    @property
    def risk(self) -> Floats:
        """The mean loss at each step: the paper's Eq. (23)."""
        return np.asarray(self.losses.mean(axis=0))

    @property
    def risk_error(self) -> Floats:
        """The standard error of `risk`. It is infinite for a single trial."""
        trials = len(self.losses)
        return self.losses.std(axis=0, ddof=1) / np.sqrt(trials) if trials > 1 else np.full_like(self.risk, np.inf)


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
            else:
                setting = self.design(rng) if callable(self.design) else self.design[step % len(self.design)]
            updater.update(setting, apparatus.measure(setting, self.shots))
            losses.append(self.loss(updater.posterior.mean, truth))
        return losses

    def _readout(self) -> Any:
        """The apparatus has the readout error that the updater is told of."""
        if (calibration := self.options.get("calibration")) is None:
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
        steps: The settings in each trial.
        shots: The shots of each setting.
        trials: How many times the experiment is repeated.
        truths: A prior to draw each trial's truth from, or a list with one for each trial. By default, `prior`.
        choose: If given, each setting is `updater.choose(design, **choose)`, and `design` may be None.
        loss: loss(estimate, truth) of two matrices. By default the squared norm Tr (ρ̂ − ρ)², as in the paper.
        n_particles: The updater's size.
        rng: A seed or a generator. Studies with one seed and the same `truths` meet the same truths.
        executor: Any `concurrent.futures` executor, to run the trials on. The result does not depend on it.
        **options: Further arguments of `Updater`, such as `method`. The apparatus has the errors of `readout`, or
            each qubit's own in `calibration`.
    """
    basis = prior_map_of(prior).space.basis
    trials = whole_number(trials, "trials")
    if not (
        callable(design) or (isinstance(design, list | tuple) and design) or (design is None and choose is not None)
    ):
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
    points = [as_point(truth, basis, "each of truths") for truth in truths]
    sizes = whole_number(steps, "steps", 0), whole_number(shots, "shots"), whole_number(n_particles, "n_particles")
    if executor is not None and options.get("threads") is None:
        options["threads"] = 1  # the executor fills the cores with trials
    trial = _Trial(prior, design, *sizes, choose, loss or _squared_norm, options)
    mapper: Any = map if executor is None else executor.map
    return Study(read_only(np.array(list(mapper(trial.run, points, rng.spawn(trials))), float)))
