"""What a posterior with systematics says of the apparatus, and whether they were enough."""

import math
from collections.abc import Iterator

import numpy as np

from fasttomo._checks import Floats
from fasttomo._data.record import Record
from fasttomo._data.signals import values_of
from fasttomo._model.nuisance.efficiency import EFFICIENCY
from fasttomo._model.nuisance.response import CONTRAST, OFFSET, SCALE
from fasttomo._model.nuisance.scatter import SCATTER
from fasttomo._model.nuisance.tilts import ANGLES, PREFIXES, PREPARATIONS
from fasttomo._model.systematics import LEARN
from fasttomo._posterior.formatting import with_error
from fasttomo._posterior.misfit import SIGNIFICANCE, Misfit, figures, shot_noise_deviance, too_much_scatter, worst
from fasttomo._posterior.oscillator_checks import oscillator_warnings
from fasttomo._posterior.predictions import Draws, deviances
from fasttomo._posterior.result import Result

_CLEAR = 2.0  # standard deviations from zero, before one part of the apparatus is blamed
_GROSS_ERROR = 0.2  # the root-mean-square relative error of the counts, which a working apparatus stays below
_LEAST_SPARE = 1.5  # of the expected deviance, which is 1 if the state takes up every count
_NOTHING_TO_SPARE = (
    "The state takes up every count, so none is left to learn scatter from. The estimate then follows the priors more "
    "than the counts. Declare the scatter, leave it out, or add settings."
)
_SIZES = {
    CONTRAST: lambda size: f"a contrast of {math.exp(size):.3g}",
    OFFSET: lambda size: f"an offset of {size:.2g}",
    SCALE: lambda size: f"a scale of {math.exp(size):.3g}",
    PREPARATIONS: lambda size: f"preparations that are tilted by about {math.degrees(size):.2g}° on the Bloch sphere",
    ANGLES: lambda size: f"analysers that are tilted by about {math.degrees(size):.2g}° on the Bloch sphere",
    EFFICIENCY: lambda size: f"efficiencies that differ by about {100 * size:.2g}%",
    SCATTER: lambda size: f"a variance of about {float(f'{size:.2g}'):,g} times shot noise",
}


def model_warnings(result: Result) -> list[str]:
    """What must be said of how the counts fit the model, and the posterior the counts."""
    of_fit = misfit_warnings(result) or list(filter(None, [result.poor_fit]))
    return [*oscillator_warnings(result), *_label_warnings(result), *of_fit]


def _label_warnings(result: Result) -> list[str]:
    """The excess deviance of a count is its mean times the square of its relative error."""
    if result.misfit is None or result.record is None or not result.misfit.fits_nothing:
        return []
    if result.record.layout.probe is not None:  # it has no labels
        return []
    expected = result.misfit.goodness.expected_deviance
    excess = max(result.misfit.least_deviance - expected - 5 * math.sqrt(2 * expected), 0)
    error = math.sqrt(excess / result.record.counts.sum())
    if error < _GROSS_ERROR:
        return []
    return [
        f"The data are typically {error:.0%} off the best fit of any {result.basis.kind}. The likely cause is wrong "
        "labels, or outcomes or qubits in another order than the settings. If so, the result is wrong, whatever its "
        "error bars. Compare what was read (data.summary()) with the experiment."
    ]


def misfit_warnings(result: Result) -> list[str]:
    """What must be said of counts that scatter beyond shot noise."""
    misfit = result.misfit
    plain = result.plain
    record = result.record
    if misfit is None or record is None:
        return []
    learns_scatter = result.errors.systematics.scatter == LEARN
    if misfit.warning is None:
        return [_NOTHING_TO_SPARE] * (learns_scatter and misfit.goodness.expected_deviance < _LEAST_SPARE)
    if plain is None:
        return [misfit.warning]
    draws = Draws(result.sample, record, result.errors)
    expected = draws.expected()
    by_draw = deviances(record, expected).sum(axis=0)
    shortfall = list(_shortfall(result, record, misfit, float(np.median(by_draw / draws.scatter))))
    if shortfall or not learns_scatter:
        return shortfall
    account = [_account(result, plain, record, misfit, expected.mean(axis=1))] if result.errors.is_automatic else []
    return [*account, *_takeover(result, misfit, float(np.median(by_draw)))]


def _shortfall(result: Result, record: Record, misfit: Misfit, deviance: float) -> Iterator[str]:
    """If the model holds, a draw is as far from the counts as the truth is."""
    from scipy.special import chdtrc

    dof = shot_noise_deviance(record)
    if chdtrc(dof, deviance) >= SIGNIFICANCE:
        return
    if misfit.is_conflict and misfit.warning:
        yield misfit.warning
        return
    is_capped = result.errors.systematics.scatter == LEARN
    remedy = (
        "That is beyond the most scatter that is learned; declare the errors." if is_capped else "Add scatter='learn'."
    )
    yield (
        f"The data scatter more than their noise and {result.errors.systematics} allow, so the error bars are too "
        f"small: with those errors, the deviance is still {deviance:,.0f} where about {dof:,.0f} is expected. "
        f"{worst(misfit.goodness, record)} {remedy}"
    )


def _takeover(result: Result, misfit: Misfit, deviance: float) -> Iterator[str]:
    """Learned scatter can excuse any distance from the counts. An F test asks if the prior has made use of that."""
    from scipy.special import fdtrc

    goodness = misfit.goodness
    errors = result.errors
    least = max(misfit.least_deviance, misfit.goodness.expected_deviance)
    # Where counts are few beside the state's parameters, positivity and the prior leave some of them spare.
    free = min(float(np.count_nonzero(~result.basis.is_fixed)), errors.dof / 2)
    fitted = max(min(errors.dof - goodness.expected_deviance, errors.dof - 1), free, 0.5)
    spare = max(errors.dof - fitted, 1)
    found = max(deviance, goodness.deviance if errors.is_automatic else 0)
    if fdtrc(fitted, spare, max(found / least - 1, 0) * spare / fitted) < SIGNIFICANCE:
        yield (
            f"The prior and the data conflict: under {result.prior_map.prior}, the deviance is {found:,.0f} where another "
            f"{result.basis.kind} has {misfit.least_deviance:,.0f}, and the difference is taken for scatter. The "
            "estimate then follows the prior more than the counts. Compare with the default prior, and add settings."
        )


def _account(result: Result, plain: Result, record: Record, misfit: Misfit, expected: Floats) -> str:
    assert result.model is not None
    names = [name for name in _SIZES if name in result.systematics]
    *others, last = (_SIZES[name](float(np.median(result.systematics[name].samples))) for name in names)
    if record.layout.normal is not None:
        last = last.replace("shot noise", "that of the errors")
    before, after = (math.sqrt(each.total_variance) for each in (plain, result))
    culprits = "; ".join(_culprits(result) or [_worst_count(record, expected)])
    shift = np.linalg.norm(result.centre - plain.centre) / max(before, 1e-300)
    return (
        f"{too_much_scatter(record)}: no {result.basis.kind} fits them "
        f"({figures(misfit.goodness)}). "
        f"So the error bars include errors of the apparatus, learned from the data: {', '.join(others)}"
        f"{' and ' * bool(others)}{last}. Over all entries they grew {after / max(before, 1e-300):.2g} times, and the "
        f"estimate moved by {shift:.2g} of the old ones. Most at fault: {culprits}. "
        f"{worst(misfit.goodness, record)} Errors that these settings cannot reveal must be declared as "
        "systematics."
    )


def _culprits(result: Result) -> list[str]:
    """The parts that are most clearly off."""
    assert result.model is not None
    found = []
    for part in result.model.errors:
        block = part.step.block
        labels = part.labels[part.is_learned :]
        width = 2 if block in PREFIXES else 1
        means, stds = np.transpose([(result.systematics[name].mean, result.systematics[name].std) for name in labels])
        scores = np.linalg.norm((means / stds).reshape(-1, width), axis=1)
        at = slice(width * scores.argmax(), width * (scores.argmax() + 1))
        qubit, name = labels[at][0].partition("[")[2].rstrip("]").split(",")[:2]
        if scores.max() < _CLEAR:
            continue
        if block == EFFICIENCY:
            found.append(
                f"the efficiency of qubit {qubit} for {name}, by ({with_error(100 * means[at][0], 100 * stds[at][0])})%"
            )
        else:
            size = with_error(math.degrees(math.hypot(*means[at])), math.degrees(stds[at].max()))
            found.append(
                f"the {'analyser' if block == ANGLES else 'preparation'} of qubit {qubit} for {name}, by ({size})°"
            )
    return found


def _worst_count(record: Record, expected: Floats) -> str:
    layout = record.layout
    counts = record.counts
    at = int(deviances(record, expected).argmax())
    setting = layout.setting_of[at]
    if layout.poisson[setting]:
        return f"the count of {layout.outcomes[at]}, {abs(counts[at] / expected[at] - 1):.1%} off the fit"
    if layout.is_normal[at]:
        given, fitted = (values_of(layout, each)[setting] for each in (counts, expected))
        return f"{layout.settings[setting]}, whose value is {given:.4g} where the fit gives {fitted:.4g}"
    shots = layout.totals(counts)[setting]
    return (
        f"outcome {layout.outcomes[at]} of {layout.settings[setting]}, in {counts[at] / shots:.2%} of shots where the "
        f"fit gives {expected[at] / shots:.2%}"
    )
