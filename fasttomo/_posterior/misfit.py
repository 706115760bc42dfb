"""Do the counts scatter more than shot noise allows?

The deviance of the fitted state is compared with what shot noise would give. That is χ² only where all counts are
large, so the mean and variance of a sparse setting's deviance are simulated. Fitting lowers both.
"""

import itertools
import math
from dataclasses import asdict, dataclass, replace

import numpy as np

from fasttomo._archive import codecs
from fasttomo._archive.migrations import Tree
from fasttomo._checks import Floats, Indices, read_only
from fasttomo._data.calibrated import with_mean_readout
from fasttomo._data.record import Layout, Record
from fasttomo._data.summary import shown_label
from fasttomo._messages import listed
from fasttomo._model.maximum import find_maximum, find_maximum_near
from fasttomo._model.nuisance.signal import has_signal
from fasttomo._model.systematics import SHOT_NOISE, ErrorModel
from fasttomo._operators.space import Space
from fasttomo._posterior.poor_fit import simulated_gaps
from fasttomo._posterior.predictions import (
    CalibrationFit,
    Draws,
    at_mean_apparatus,
    count_deviances,
    deviances,
    expected_counts,
    variances,
)
from fasttomo._posterior.sample import Sample
from fasttomo.kernels._backend import Backend

SIGNIFICANCE = 0.002  # the share of sound experiments that may draw a false alarm
_DOUBTFUL = 0.03  # the posterior mean's p-value, below which the likeliest state is tested
# To count the parameters that the likeliest state fits, about so many counts are simulated, in so many data sets.
_FITTED_COUNTS = 2000
_FEWEST_FITS = 4
_MOST_FITS = 32
# Draws give the number of fitted parameters. Where the outcomes far outnumber those, a rough number is enough.
_DRAWS = 64
_FEW_DRAWS = 16
_REDUNDANCY = 4
_MANY_OUTCOMES = 1000
_HUGE_COUNT = 1e12
_LARGE_COUNT = 10  # from this mean on, a count's deviance is χ² once it has Williams's correction
_SIMULATED_COUNTS = 4000  # enough for the simulated mean to err by a small part of the deviance's scatter


@dataclass(frozen=True)
class Goodness:
    """The counts, set against one state."""

    deviance: float
    expected_deviance: float  # the deviance that shot noise would give
    p_value: float
    settings: tuple[str, ...]
    residuals: Floats


@dataclass(frozen=True)
class Misfit:
    """The outcome of the check. `warning` is None when the counts fit."""

    goodness: Goodness
    warning: str | None = None
    is_conflict: bool = False  # whether the counts fit some state, but none that the prior allows
    least_deviance: float = 0.0  # of any state, if none fits

    @property
    def fits_nothing(self) -> bool:
        """Whether no state or channel at all fits the counts."""
        return self.warning is not None and not self.is_conflict

    def tree(self) -> Tree:
        """For a saved file."""
        return asdict(self)

    @classmethod
    def from_tree(cls, tree: Tree) -> "Misfit":
        """The inverse of `tree`."""
        saved = tree["goodness"]
        settings = tuple(saved["settings"])
        residuals = read_only(codecs.floats(saved["residuals"], len(saved["settings"])))
        deviance, expected, p_value = (float(saved[name]) for name in ("deviance", "expected_deviance", "p_value"))
        goodness = Goodness(deviance, expected, p_value, settings, residuals)
        return cls(goodness, tree["warning"], bool(tree["is_conflict"]), float(tree["least_deviance"]))


def check_misfit(sample: Sample, space: Space, record: Record, errors: ErrorModel = SHOT_NOISE) -> Misfit:
    """Test the posterior mean. In any doubt, test the likeliest state: a prior's pull is no fault of the counts.

    So whether any state fits does not depend on the prior or on the seed.
    """
    is_redundant = len(record.counts) > max(_REDUNDANCY * len(sample.x), _MANY_OUTCOMES)
    draws = Draws(sample, record, errors, _FEW_DRAWS if is_redundant else _DRAWS)
    centre = sample.x @ sample.weighting.weights
    expected = draws.expected()
    leverage = _leverage(draws, expected)
    record, calibration = at_mean_apparatus(sample, draws)
    goodness = goodness_of_fit(record, centre, leverage, calibration)
    if goodness.p_value >= _DOUBTFUL:
        return Misfit(goodness)
    kind = space.basis.kind
    kernels = Backend(threads=1)
    likeliest = find_maximum(record, kernels).x
    unlimited = goodness_of_fit(record, likeliest, _leverage_at_maximum(record, likeliest), calibration)
    goodness = unlimited
    if space != Space(space.basis, space.basis.size):
        nearest = draws.x[:, deviances(draws.record, expected).sum(axis=0).argmin()]
        allowed = find_maximum_near(record, space, nearest, kernels).x
        goodness = goodness_of_fit(record, allowed, leverage, calibration)
    if unlimited.p_value >= SIGNIFICANCE:
        if goodness.p_value >= SIGNIFICANCE:
            return Misfit(goodness)
        return Misfit(
            goodness,
            f"The prior and the data conflict: the prior demands {_limits(space)}, and no such {kind} fits the "
            "counts, though others do. The estimate is therefore biased. Use the default prior.",
            is_conflict=True,
            least_deviance=unlimited.deviance,
        )
    return Misfit(
        unlimited,
        f"{too_much_scatter(record)}: no {kind} fits them, so the error bars are too small. {worst(unlimited, record)} "
        "Look for drift, miscalibrated settings, or undeclared readout error or background.",
        least_deviance=unlimited.deviance,
    )


def too_much_scatter(record: Record) -> str:
    """How a warning about misfit begins."""
    if record.layout.normal is None:
        return "The counts scatter more than shot noise allows"
    return "The values scatter more than the given errors allow"


def expected_noise(record: Record) -> str:
    """What the data are expected to scatter by, in words."""
    return "shot noise" if record.layout.normal is None else "the given errors"


def _leverage(draws: Draws, expected: Floats) -> Floats:
    """The share of a parameter that each outcome fixes, from the draws' expected counts (K, N)."""
    noise = variances(draws.record, expected.mean(axis=1)) * draws.scatter.mean()
    return np.asarray(np.minimum(expected.var(axis=1, ddof=1) / noise, 1))


def _leverage_at_maximum(record: Record, likeliest: Floats) -> Floats:
    """The parameters that the likeliest state fits, shared evenly among the outcomes of settings with counts."""
    layout = record.layout
    copies = min(max(_FITTED_COUNTS // len(record.counts), _FEWEST_FITS), _MOST_FITS)
    gap = float(np.mean(list(itertools.islice(simulated_gaps(record, likeliest[:, None]), copies))))
    parameters = max(gap - math.sqrt(2 * gap / copies), 0)  # less its standard error, which could raise a false alarm
    has_counts = (layout.totals(record.counts) > 0)[layout.setting_of]
    return np.where(has_counts, parameters / max(has_counts.sum(), 1), 0)


def shot_noise_deviance(record: Record) -> float:
    """M, the mean deviance from the truth: the number of independent counts, or less if they are sparse.

    It depends on the counts alone, so that evidences under different priors can be compared.
    """
    layout = record.layout
    shots = record.layout.totals(record.counts)
    signals = int(has_signal(record).sum())
    if ((record.counts >= _LARGE_COUNT) | layout.is_normal)[shots[layout.setting_of] > 0].all():
        return float((np.diff(layout.starts) - 1) @ (shots > 0) + signals)
    record = with_mean_readout(record)
    point = find_maximum(record, Backend(threads=1)).x
    expected, shots = _as_counts(record, expected_counts(record, point[:, None])[:, 0])
    return max(float(_shot_noise(record, expected, shots)[0].sum() + signals), 1)


def _as_counts(record: Record, expected: Floats) -> tuple[Floats, Floats]:
    """The means and each setting's total, for the distribution of the deviance. A normal value is like huge counts."""
    layout = record.layout
    shots = record.layout.totals(record.counts)
    if layout.normal is None:
        return expected, shots
    means = np.where(layout.is_normal, _HUGE_COUNT, expected)
    totals = np.where(layout.normal & (shots > 0), 2 * _HUGE_COUNT, shots)
    return means, totals


def pooled_conflict(sample: Sample, space: Space, record: Record) -> str | None:
    """The warning if counts pooled over time leave the prior's space. Drift may raise the rank, but not the rest."""
    if space.entries == "complex":
        return None
    misfit = check_misfit(sample, replace(space, rank=space.basis.size), record)
    return misfit.warning if misfit.is_conflict else None


def _limits(space: Space) -> str:
    limits = {
        f"rank {space.rank}": space.rank < space.basis.size,
        f"{space.entries} matrices": space.entries != "complex",
    }
    return " and ".join(limit for limit, applies in limits.items() if applies)


def worst_first(goodness: Goodness, record: Record) -> Indices:
    """The places of the residuals, from the most suspect to the least."""
    is_signed = record.layout.has_poisson or record.layout.normal is not None
    sizes = np.abs(goodness.residuals) if is_signed else goodness.residuals
    return np.argsort(-sizes, kind="stable")


def worst(goodness: Goodness, record: Record) -> str:
    """A sentence that names the three largest residuals."""
    names = listed(shown_label(record, goodness.settings[at]) for at in worst_first(goodness, record)[:3])
    return f"The worst {'projectors' if record.layout.has_poisson else 'settings'} are {names}."


def goodness_of_fit(record: Record, point: Floats, leverage: Floats, calibration: CalibrationFit) -> Goodness:
    """Test the counts against one state. An outcome's `leverage` is the share of a parameter that it fixes."""
    return _goodness(record, expected_counts(record, point[:, None])[:, 0], leverage, calibration)


def residuals_with_errors(sample: Sample, record: Record, errors: ErrorModel) -> Floats:
    """The residuals from the whole model, with its errors of the apparatus and any extra scatter."""
    draws = Draws(sample, record, errors)
    expected = draws.expected()
    scatter = float(draws.scatter.mean())
    return _goodness(record, expected.mean(axis=1), _leverage(draws, expected), CalibrationFit(), scatter).residuals


def _goodness(
    record: Record, expected: Floats, leverage: Floats, calibration: CalibrationFit, scatter: float = 1.0
) -> Goodness:
    from scipy.special import chdtrc

    layout = record.layout
    by_outcome = deviances(record, expected) / scatter
    by_setting = layout.totals(by_outcome)
    shots = layout.totals(record.counts)
    mean, dof = _after_fitting(record, *_as_counts(record, expected), leverage)
    deviance = float(by_setting.sum()) + calibration.deviance
    # One more degree of freedom covers the noise in the leverage, and a truth on the edge of the set of states.
    expected_deviance = float(max(mean.sum(), 0) + 1 + calibration.dof)
    total_dof = max(dof.sum(), 0) + 1 + calibration.dof
    p_value = float(chdtrc(total_dof, max(deviance - expected_deviance + total_dof, 0)))

    setting_scores = _normal_scores(by_setting - mean, np.maximum(dof, 1)) * (shots > 0)
    projector_scores = np.sign(record.counts - expected) * np.sqrt(by_outcome)
    if layout.normal is not None:
        signed = np.sign(projector_scores[layout.starts[:-1]]) * np.sqrt(by_setting)
        setting_scores = np.where(layout.normal, signed, setting_scores)
    return Goodness(deviance, expected_deviance, p_value, *_residuals(layout, setting_scores, projector_scores))


def _after_fitting(record: Record, expected: Floats, shots: Floats, leverage: Floats) -> tuple[Floats, Floats]:
    """The mean of each setting's deviance from a fitted state, and its degrees of freedom."""
    layout = record.layout
    mean, variance = _shot_noise(record, expected, shots)
    # Where an outcome is seldom seen twice, fitting lowers the simulated deviance as much as the real one.
    repeats = expected * (1 - 1 / np.maximum(shots, 1))[layout.setting_of]
    parameters = layout.totals(leverage * repeats**2 / (1 + repeats**2))
    return mean - parameters, variance / 2 - parameters


def _residuals(layout: Layout, setting_scores: Floats, projector_scores: Floats) -> tuple[tuple[str, ...], Floats]:
    """A label and a score for each projector of a setting with an unknown rate, and for each other setting."""
    is_projector = layout.poisson[layout.setting_of]
    shown = np.union1d(np.flatnonzero(is_projector), layout.starts[:-1])
    scores = np.where(is_projector, projector_scores, setting_scores[layout.setting_of])
    labels = [layout.outcomes[k] if is_projector[k] else layout.settings[layout.setting_of[k]] for k in shown]
    return tuple(labels), read_only(scores[shown])


def _normal_scores(excess: Floats, dof: Floats) -> Floats:
    """By how many standard deviations a χ² variable exceeds its mean, after Wilson and Hilferty."""
    variance = 2 / (9 * dof)
    return np.asarray((np.cbrt(np.maximum(1 + excess / dof, 0)) - 1 + variance) / np.sqrt(variance))


def _shot_noise(record: Record, expected: Floats, shots: Floats) -> tuple[Floats, Floats]:
    """The mean and variance of each setting's deviance, if its counts have these means."""
    layout = record.layout
    sizes = np.diff(layout.starts)
    williams = (layout.totals(1 / expected) - 1 / layout.totals(expected)) / 6
    mean = np.where(shots > 0, sizes - 1 + williams, 0)
    variance = np.where(shots > 0, 2 * (sizes - 1) + 4 * williams, 0)
    is_sparse = (np.minimum.reduceat(expected, layout.starts[:-1]) < _LARGE_COUNT) & (shots > 0)
    rng = np.random.default_rng(0)
    for_the_mean = _SIMULATED_COUNTS // max(sizes[is_sparse].sum(), 1)
    for_the_variance = 100 // max(is_sparse.sum(), 1)
    copies = min(max(for_the_mean, for_the_variance, 16), 200)
    for size in np.unique(sizes[is_sparse]):
        chosen = np.flatnonzero(is_sparse & (sizes == size))
        means = expected[layout.starts[chosen, None] + np.arange(size)]
        probabilities = means / means.sum(axis=1, keepdims=True)
        trials = np.ceil(shots[chosen] - 1e-6).clip(1).astype("i8")
        counts = rng.multinomial(trials, probabilities, (copies, len(chosen))).astype(float)
        simulated = count_deviances(counts, probabilities * trials[:, None]).sum(axis=2)
        mean[chosen] = simulated.mean(axis=0)
        variance[chosen] = simulated.var(axis=0, ddof=1) * (1 + 1 / copies)
    return mean, variance
