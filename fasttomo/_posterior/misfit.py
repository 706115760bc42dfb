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
from fasttomo._checks import Floats, read_only
from fasttomo._data.calibrated import with_mean_readout
from fasttomo._data.record import Layout, Record
from fasttomo._model.maximum import find_maximum, find_maximum_near
from fasttomo._model.nuisance.signal import has_signal
from fasttomo._model.systematics import SHOT_NOISE, ErrorModel
from fasttomo._operators.space import Space
from fasttomo._posterior.apparatus import Strain, at_mean_apparatus
from fasttomo._posterior.overfit import simulated_gaps
from fasttomo._posterior.predictions import Draws, count_deviances, deviances, expected_counts, variances
from fasttomo._posterior.sample import Sample
from fasttomo.kernels._backend import Backend

SIGNIFICANCE = 0.002  # the share of sound experiments that may draw a false alarm
_DOUBTFUL = 0.03  # the posterior mean's p-value, below which the likeliest state is tested
# simulated, to count the parameters that it fits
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
_SIMULATED_COUNTS = 4000  # enough for the simulated mean to err by a small part of the deviance's deviation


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
    noise = variances(record, expected.mean(axis=1)) * draws.scatter.mean()
    leverage = np.minimum(expected.var(axis=1, ddof=1) / noise, 1)  # they sum to the fitted parameters
    record, strain = at_mean_apparatus(sample, draws)
    goodness = goodness_of_fit(record, centre, leverage, strain)
    if goodness.p_value >= _DOUBTFUL:
        return Misfit(goodness)
    kind = space.basis.kind
    kernels = Backend(threads=1)
    likeliest = find_maximum(record, kernels).x
    goodness = unlimited = goodness_of_fit(record, likeliest, _leverage_at_maximum(record, likeliest), strain)
    if space != Space(space.basis, space.basis.size):
        nearest = draws.x[:, deviances(draws.record, expected).sum(axis=0).argmin()]
        goodness = goodness_of_fit(record, find_maximum_near(record, space, nearest, kernels).x, leverage, strain)
    if unlimited.p_value >= SIGNIFICANCE:
        if goodness.p_value >= SIGNIFICANCE:
            return Misfit(goodness)
        return Misfit(
            goodness,
            f"The prior and the data conflict: the prior demands {_limits(space)}, and no such {kind} fits the "
            f"counts ({figures(goodness)}), though others do. {worst(goodness, record)} Use the default prior.",
            is_conflict=True,
            least_deviance=unlimited.deviance,
        )
    return Misfit(
        unlimited,
        f"{too_much_scatter(record)}, so the error bars are too small: no {kind} fits them ({figures(unlimited)}). "
        f"{worst(unlimited, record)} Look for drift, miscalibrated settings, or readout error and background that "
        "the data do not declare.",
        least_deviance=unlimited.deviance,
    )


def too_much_scatter(record: Record) -> str:
    """How a warning about misfit begins."""
    if record.layout.normal is None:
        return "The counts scatter more than shot noise allows"
    return "The values scatter more than their errors allow"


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
    return np.where(layout.is_normal, _HUGE_COUNT, expected), np.where(
        layout.normal & (shots > 0), 2 * _HUGE_COUNT, shots
    )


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


def figures(goodness: Goodness) -> str:
    """The test in words."""
    probability = "p < 1e-12" if goodness.p_value < 1e-12 else f"p = {goodness.p_value:.1g}"
    expected = f"about {goodness.expected_deviance:,.0f} is expected"
    return f"the deviance is {goodness.deviance:,.0f} where {expected}, {probability}"


def worst(goodness: Goodness, record: Record) -> str:
    """A sentence on the three largest residuals."""
    is_signed = record.layout.has_poisson or record.layout.normal is not None
    order = np.argsort(-np.abs(goodness.residuals) if is_signed else -goodness.residuals, kind="stable")[:3]
    names = ", ".join(f"{goodness.settings[index]} ({goodness.residuals[index]:+.1f} sigma)" for index in order)
    return f"The worst {'projectors' if record.layout.has_poisson else 'settings'} are {names}."


def goodness_of_fit(record: Record, point: Floats, leverage: Floats, strain: Strain) -> Goodness:
    """Test the counts against one state. An outcome's `leverage` is the share of a parameter that it fixes."""
    from scipy.special import chdtrc

    layout = record.layout
    expected = expected_counts(record, point[:, None])[:, 0]
    by_outcome = deviances(record, expected)
    by_setting = layout.totals(by_outcome)
    shots = layout.totals(record.counts)
    mean, dof = _after_fitting(record, *_as_counts(record, expected), leverage)
    deviance = float(by_setting.sum()) + strain.deviance
    # One more degree of freedom covers the noise in the leverage, and a truth on the edge of the set of states.
    expected_deviance = float(max(mean.sum(), 0) + 1 + strain.dof)
    total_dof = max(dof.sum(), 0) + 1 + strain.dof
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
    """By how many σ a χ² variable exceeds its mean, after Wilson and Hilferty."""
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
    copies = min(max(_SIMULATED_COUNTS // max(sizes[is_sparse].sum(), 1), 100 // max(is_sparse.sum(), 1), 16), 200)
    for size in np.unique(sizes[is_sparse]):
        chosen = np.flatnonzero(is_sparse & (sizes == size))
        means = expected[layout.starts[chosen, None] + np.arange(size)]
        probabilities = means / means.sum(axis=1, keepdims=True)
        trials = np.ceil(shots[chosen] - 1e-6).clip(1).astype("i8")
        counts = rng.multinomial(trials, probabilities, (copies, len(chosen))).astype(float)
        simulated = count_deviances(counts, probabilities * trials[:, None]).sum(axis=2)
        mean[chosen], variance[chosen] = simulated.mean(axis=0), simulated.var(axis=0, ddof=1) * (1 + 1 / copies)
    return mean, variance
