"""Do the counts scatter more than shot noise allows?

The deviance of the fitted state is compared with what shot noise would give. That is χ² only where all counts are
large, so the mean and variance of a sparse setting's deviance are simulated. Fitting lowers both.
"""

from dataclasses import dataclass, replace

import numpy as np

from fasttomo._checks import Floats, read_only
from fasttomo._data.record import Record
from fasttomo._operators.space import Space
from fasttomo._posterior.predictions import deviances, expected_counts, likeliest_point, representatives
from fasttomo._posterior.sample import Sample

SIGNIFICANCE = 0.002
_LARGE_COUNT = 10
_SIMULATED_COUNTS = 4000
_CONFLICT = "The prior and the data conflict"


@dataclass(frozen=True)
class Scatter:
    """The counts, set against one state."""

    deviance: float
    typical: float  # the deviance that shot noise would give
    p_value: float
    settings: tuple[str, ...]
    residuals: Floats


@dataclass(frozen=True)
class Misfit:
    """The outcome of the check. `warning` is None when the counts fit."""

    scatter: Scatter
    warning: str | None = None


def check_misfit(sample: Sample, space: Space, record: Record) -> Misfit:
    """Test the posterior mean. If that fails, test the likeliest state: a prior's pull is no fault of the counts."""
    centre = sample.x @ sample.weighting.weights
    draws = expected_counts(record, representatives(sample))
    leverage = np.minimum(draws.var(axis=1) / draws.mean(axis=1), 1)  # they sum to the number of fitted parameters
    scatter = _scatter(record, centre, leverage)
    if scatter.p_value < SIGNIFICANCE:
        scatter = _scatter(record, likeliest_point(record, space, centre), leverage)
    if scatter.p_value >= SIGNIFICANCE:
        return Misfit(scatter)
    kind, whole = "channel" if space.basis.is_channel else "state", Space(space.basis, space.basis.size)
    if space != whole:
        unlimited = _scatter(record, likeliest_point(record, whole, centre), leverage)
        if unlimited.p_value >= SIGNIFICANCE:
            return Misfit(
                scatter,
                f"{_CONFLICT}: the prior demands {_limits(space)}, and no such {kind} fits the "
                f"counts ({_figures(scatter)}), though others do. {_worst(scatter, record)} Use the default prior.",
            )
    return Misfit(
        scatter,
        f"The counts scatter more than shot noise allows, so the error bars are too small: no {kind} fits them "
        f"({_figures(scatter)}). {_worst(scatter, record)} Look for drift, miscalibrated settings, or readout "
        "error and background that the data do not declare.",
    )


def pooled_conflict(sample: Sample, space: Space, record: Record) -> str | None:
    """The warning if counts pooled over time leave the prior's space. Drift may raise the rank, but not the rest."""
    if space.entries == "complex":
        return None
    warning = check_misfit(sample, replace(space, rank=space.basis.size), record).warning
    return warning if warning and warning.startswith(_CONFLICT) else None


def _limits(space: Space) -> str:
    limits = {
        f"rank {space.rank}": space.rank < space.basis.size,
        f"{space.entries} matrices": space.entries != "complex",
    }
    return " and ".join(limit for limit, applies in limits.items() if applies)


def _figures(scatter: Scatter) -> str:
    chance = "p < 1e-12" if scatter.p_value < 1e-12 else f"p = {scatter.p_value:.1g}"
    return f"the deviance is {scatter.deviance:,.0f} where about {scatter.typical:,.0f} is expected, {chance}"


def _worst(scatter: Scatter, record: Record) -> str:
    is_signed = record.layout.has_poisson
    order = np.argsort(-np.abs(scatter.residuals) if is_signed else -scatter.residuals, kind="stable")[:3]
    names = ", ".join(f"{scatter.settings[index]} ({scatter.residuals[index]:+.1f}σ)" for index in order)
    return f"The worst {'projectors' if is_signed else 'settings'} are {names}."


def _scatter(record: Record, point: Floats, leverage: Floats) -> Scatter:
    from scipy.special import chdtrc

    layout = record.layout
    expected = expected_counts(record, point[:, None])[:, 0]
    by_outcome = deviances(record.counts, expected)
    by_setting, shots = layout.totals(by_outcome), layout.totals(record.counts)
    mean, variance = _shot_noise(record, expected, shots)
    # Where an outcome is seldom seen twice, fitting lowers the simulated deviance as much as the real one.
    repeats = expected * (1 - 1 / np.maximum(shots, 1))[layout.setting_of]
    fitted = layout.totals(leverage * repeats**2 / (1 + repeats**2))
    mean, freedom = mean - fitted, variance / 2 - fitted
    # One more degree of freedom covers the noise in `fitted`, and a truth on the edge of the set of states.
    typical, total_freedom = max(mean.sum(), 0) + 1, max(freedom.sum(), 0) + 1
    p_value = chdtrc(total_freedom, max(by_setting.sum() - typical + total_freedom, 0))

    scores = _normal_scores(by_setting - mean, np.maximum(freedom, 1)) * (shots > 0)
    is_projector = layout.poisson[layout.setting_of]
    shown = np.union1d(np.flatnonzero(is_projector), layout.starts[:-1])
    residuals = np.where(
        is_projector, np.sign(record.counts - expected) * np.sqrt(by_outcome), scores[layout.setting_of]
    )
    labels = [layout.outcomes[k] if is_projector[k] else layout.settings[layout.setting_of[k]] for k in shown]
    return Scatter(float(by_setting.sum()), float(typical), float(p_value), tuple(labels), read_only(residuals[shown]))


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
