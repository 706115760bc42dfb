"""Do the counts scatter more than shot noise allows?

The deviance of the fitted state is compared with what shot noise would give. That is χ² only where all counts are
large, so the mean and variance of a sparse setting's deviance are simulated. Fitting lowers both.
"""

from dataclasses import dataclass, replace

import numpy as np

from fasttomo._checks import Floats, read_only
from fasttomo._data.record import Layout, Record
from fasttomo._operators.space import Space
from fasttomo._posterior.predictions import deviances, expected_counts, likeliest_point, representatives
from fasttomo._posterior.sample import Sample

SIGNIFICANCE = 0.002  # the share of sound experiments that may draw a false alarm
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


def check_misfit(sample: Sample, space: Space, record: Record) -> Misfit:
    """Test the posterior mean. If that fails, test the likeliest state: a prior's pull is no fault of the counts."""
    centre = sample.x @ sample.weighting.weights
    draws = expected_counts(record, representatives(sample))
    leverage = np.minimum(draws.var(axis=1) / draws.mean(axis=1), 1)  # they sum to the number of fitted parameters
    goodness = goodness_of_fit(record, centre, leverage)
    if goodness.p_value < SIGNIFICANCE:
        goodness = goodness_of_fit(record, likeliest_point(record, space, centre), leverage)
    if goodness.p_value >= SIGNIFICANCE:
        return Misfit(goodness)
    kind, whole = "channel" if space.basis.is_channel else "state", Space(space.basis, space.basis.size)
    if space != whole:
        unlimited = goodness_of_fit(record, likeliest_point(record, whole, centre), leverage)
        if unlimited.p_value >= SIGNIFICANCE:
            return Misfit(
                goodness,
                f"The prior and the data conflict: the prior demands {_limits(space)}, and no such {kind} fits the "
                f"counts ({_figures(goodness)}), though others do. {_worst(goodness, record)} Use the default prior.",
                is_conflict=True,
            )
    return Misfit(
        goodness,
        f"The counts scatter more than shot noise allows, so the error bars are too small: no {kind} fits them "
        f"({_figures(goodness)}). {_worst(goodness, record)} Look for drift, miscalibrated settings, or readout "
        "error and background that the data do not declare.",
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


def _figures(goodness: Goodness) -> str:
    chance = "p < 1e-12" if goodness.p_value < 1e-12 else f"p = {goodness.p_value:.1g}"
    expected = f"about {goodness.expected_deviance:,.0f} is expected"
    return f"the deviance is {goodness.deviance:,.0f} where {expected}, {chance}"


def _worst(goodness: Goodness, record: Record) -> str:
    is_signed = record.layout.has_poisson
    order = np.argsort(-np.abs(goodness.residuals) if is_signed else -goodness.residuals, kind="stable")[:3]
    names = ", ".join(f"{goodness.settings[index]} ({goodness.residuals[index]:+.1f}σ)" for index in order)
    return f"The worst {'projectors' if is_signed else 'settings'} are {names}."


def goodness_of_fit(record: Record, point: Floats, leverage: Floats) -> Goodness:
    """Test the counts against one state. An outcome's `leverage` is the share of a parameter that it fixes."""
    from scipy.special import chdtrc

    layout = record.layout
    expected = expected_counts(record, point[:, None])[:, 0]
    by_outcome = deviances(record.counts, expected)
    by_setting, shots = layout.totals(by_outcome), layout.totals(record.counts)
    mean, freedom = _after_fitting(record, expected, shots, leverage)
    deviance = float(by_setting.sum())
    # One more degree of freedom covers the noise in the leverage, and a truth on the edge of the set of states.
    expected_deviance = float(max(mean.sum(), 0) + 1)
    total_freedom = max(freedom.sum(), 0) + 1
    p_value = float(chdtrc(total_freedom, max(deviance - expected_deviance + total_freedom, 0)))

    setting_scores = _normal_scores(by_setting - mean, np.maximum(freedom, 1)) * (shots > 0)
    projector_scores = np.sign(record.counts - expected) * np.sqrt(by_outcome)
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


def _normal_scores(excess: Floats, freedom: Floats) -> Floats:
    """By how many σ a χ² variable exceeds its mean, after Wilson and Hilferty."""
    variance = 2 / (9 * freedom)
    return np.asarray((np.cbrt(np.maximum(1 + excess / freedom, 0)) - 1 + variance) / np.sqrt(variance))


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
        chances, trials = means / means.sum(axis=1, keepdims=True), np.ceil(shots[chosen] - 1e-6).clip(1).astype(int)
        counts = rng.multinomial(trials, chances, (copies, len(chosen))).astype(float)
        simulated = deviances(counts, chances * trials[:, None]).sum(axis=2)
        mean[chosen], variance[chosen] = simulated.mean(axis=0), simulated.var(axis=0, ddof=1) * (1 + 1 / copies)
    return mean, variance
