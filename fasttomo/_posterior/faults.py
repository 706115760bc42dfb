"""Whether the model, with any errors of the apparatus, describes the data, and what to say of that."""

import math
from collections.abc import Sequence
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from fasttomo._checks import Floats
from fasttomo._data.record import Record
from fasttomo._data.signals import NOISE, values_of
from fasttomo._data.summary import shown_label
from fasttomo._messages import Note, listed
from fasttomo._model.nuisance.errors import Errors
from fasttomo._model.nuisance.response import NAMES as RESPONSE_NAMES
from fasttomo._model.nuisance.tilts import ANGLES, PREFIXES
from fasttomo._model.systematics import KINDS, LEARN, as_option, stated
from fasttomo._posterior.formatting import with_error
from fasttomo._posterior.misfit import (
    SIGNIFICANCE,
    Goodness,
    Misfit,
    expected_noise,
    shot_noise_deviance,
    too_much_scatter,
    worst,
    worst_first,
)
from fasttomo._posterior.oscillator_checks import oscillator_warnings
from fasttomo._posterior.predictions import Draws, deviances
from fasttomo._posterior.result import Result

_CLEAR = 2.0  # standard deviations from zero, before one part of the apparatus is blamed
_GROSS_ERROR = 0.2  # the root-mean-square relative error of the counts, which a working apparatus stays below
_LEAST_REDUNDANCY = 1.5  # of the expected deviance, which is 1 if the state's parameters can fit every count
_NO_REDUNDANCY = (
    "The state's parameters can fit every count, so none is left to learn scatter from. The estimate therefore depends "
    "on the priors more than on the counts. Give the scatter as a number, leave it out, or add settings."
)


class Agreement(Enum):
    """How the data compare with the model."""

    UNTESTED = auto()
    CONSISTENT = auto()  # with shot noise
    EXPLAINED = auto()  # they scatter beyond shot noise, and the errors of the apparatus account for that
    UNEXPLAINED = auto()  # they scatter more than the whole model allows
    PRIOR_CONFLICT = auto()  # some state fits them, but none that the prior allows


class ModelCheck(NamedTuple):
    """The verdict on a model, with all that must be said of it."""

    agreement: Agreement
    of_noise: Sequence[str] = ()  # the warnings that explain `agreement`
    others: Sequence[str] = ()

    @property
    def warnings(self) -> list[str]:
        """All the warnings."""
        return [*self.others, *self.of_noise]

    @property
    def noise_fits(self) -> bool:
        """Whether the model of the noise needs no more than a note."""
        return all(isinstance(warning, Note) for warning in self.of_noise)


def check_model(result: Result) -> ModelCheck:
    """Check how the data fit the model, and how the posterior fits the data."""
    check = _check_noise(result)
    others = [*oscillator_warnings(result), *_label_warnings(result)]
    if not check.of_noise and result.poor_fit is not None:
        others.append(result.poor_fit)
    return check._replace(others=others)


def _label_warnings(result: Result) -> list[str]:
    """A warning if the data are grossly off. A count's excess deviance is its mean times its relative error squared."""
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
        "labels, or outcomes or qubits in the wrong order. If so, the result is wrong, whatever its error bars. "
        "Check what was read: it opens the command's report, and in Python it is data.summary()."
    ]


def _check_noise(result: Result) -> ModelCheck:
    """Check the scatter of the data against shot noise, and then against the errors of the apparatus."""
    misfit = result.misfit
    record = result.record
    if misfit is None or record is None:
        return ModelCheck(Agreement.UNTESTED)
    learns_scatter = result.errors.systematics.scatter == LEARN
    if misfit.warning is None:
        if misfit.goodness.expected_deviance < _LEAST_REDUNDANCY:
            return ModelCheck(Agreement.UNTESTED, [_NO_REDUNDANCY] if learns_scatter else [])
        return ModelCheck(Agreement.UNTESTED if NOISE in record.layout.unknown else Agreement.CONSISTENT)
    as_found = ModelCheck(Agreement.PRIOR_CONFLICT if misfit.is_conflict else Agreement.UNEXPLAINED, [misfit.warning])
    if result.plain is None:
        return as_found

    from scipy.special import chdtrc

    # If the model holds, a draw is as far from the counts as the truth is.
    draws = Draws(result.sample, record, result.errors)
    expected = draws.expected()
    by_draw = deviances(record, expected).sum(axis=0)
    if chdtrc(shot_noise_deviance(record), np.median(by_draw / draws.scatter)) < SIGNIFICANCE:
        return as_found if misfit.is_conflict else ModelCheck(Agreement.UNEXPLAINED, [_unexplained(result, misfit)])
    warnings: list[str] = []
    if learns_scatter and _scatter_hides_conflict(result, misfit, float(np.median(by_draw))):
        warnings.append(
            f"The prior and the data conflict: {result.prior_map.prior} keeps the estimate far from the data, and the "
            "fit mistakes that difference for extra scatter. The estimate therefore depends on the prior more than on "
            "the data. If this is not the default prior, compare with that. Otherwise add settings."
        )
    elif result.errors.is_automatic:
        warnings.append(_explained(result, result.plain, misfit, expected.mean(axis=1)))
    return ModelCheck(Agreement.EXPLAINED, warnings)


def _unexplained(result: Result, misfit: Misfit) -> str:
    assert result.record is not None
    with_scatter = replace(result.errors.systematics, scatter="learn")
    remedy: str = "Allow for larger errors, or use " + as_option(with_scatter) + "."
    if result.errors.systematics.scatter == LEARN:
        remedy = "That is beyond the most scatter that is learned, so declare the errors of the apparatus."
    return (
        f"The data scatter more than {expected_noise(result.record)} and "
        + as_option(result.errors.systematics)
        + f" allow, so the error bars are too small. {worst(misfit.goodness, result.record)} "
        + remedy
    )


def _scatter_hides_conflict(result: Result, misfit: Misfit, deviance: float) -> bool:
    """Learned scatter can excuse any distance from the counts. An F test asks if the prior has made use of that."""
    from scipy.special import fdtrc

    goodness = misfit.goodness
    dof = result.errors.dof
    # Where counts are few beside the state's parameters, positivity and the prior keep some of those from fitting.
    free = min(float(np.count_nonzero(~result.basis.is_fixed)), dof / 2)
    fitted = max(min(dof - goodness.expected_deviance, dof - 1), free, 0.5)
    redundant = max(dof - fitted, 1)
    if result.errors.is_automatic:
        deviance = max(deviance, goodness.deviance)
    least = max(misfit.least_deviance, goodness.expected_deviance)
    statistic = max(deviance / least - 1, 0) * redundant / fitted
    return bool(fdtrc(fitted, redundant, statistic) < SIGNIFICANCE)


def _explained(result: Result, plain: Result, misfit: Misfit, expected: Floats) -> Note:
    """The note on a misfit that learned errors account for. Their sizes are in `systematics`, and in any report."""
    record = result.record
    assert record is not None
    assert result.model is not None
    errors = listed(KINDS[name].name for name in stated(result.errors.systematics))
    growth = math.sqrt(result.total_variance / max(plain.total_variance, 1e-300))
    parts = [_worst_part(block, result) for block in result.model.errors]
    parts.append(_worst_response(result))
    suspect = ", and ".join(filter(None, parts)) or _worst_count(record, misfit.goodness, expected)
    return Note(
        f"{too_much_scatter(record)}, so the fit includes {errors}. The error bars of the matrix are "
        f"{_rough(growth)} times as wide as from {expected_noise(record)} alone. Check {suspect}."
    )


def _worst_part(errors: Errors, result: Result) -> str | None:
    """The analyser, preparation or detector of this block that is most clearly off, if one is."""
    block = errors.step.block
    labels = errors.labels[1:] if errors.is_learned else errors.labels
    width = 2 if block in PREFIXES else 1  # a tilt has two directions
    means = np.reshape([result.systematics[label].mean for label in labels], (-1, width))
    stds = np.reshape([result.systematics[label].std for label in labels], (-1, width))
    scores = np.linalg.norm(means / stds, axis=1)
    at = int(scores.argmax())
    if scores[at] < _CLEAR:
        return None
    place = labels[width * at].partition("[")[2].rstrip("]").split(",")
    if len(place) < 2:
        return f"{labels[at]}, which is {result.systematics[labels[at]]}"
    qubit, name = place[:2]
    if block not in PREFIXES:
        size = with_error(100 * means[at, 0], 100 * stds[at, 0])
        return f"the {block} of qubit {qubit} for {name}, which is off by ({size})%"
    size = with_error(math.degrees(math.hypot(*means[at])), math.degrees(stds[at].max()))
    part = "analyser" if block == ANGLES else "preparation"
    return f"the {part} of qubit {qubit} for {name}, which is tilted by ({size})°"


def _worst_response(result: Result) -> str | None:
    """The contrast, offset or scale, whichever is most clearly off, if one is."""
    found = result.systematics
    scores = {name: abs(found[name].mean) / found[name].std for name in RESPONSE_NAMES if name in found}
    if not scores or max(scores.values()) < _CLEAR:
        return None
    name = KINDS[max(scores, key=scores.__getitem__)].name
    size, unit = result.error_sizes[name]
    return f"the {name}, which is {size} {unit}"


def _worst_count(record: Record, goodness: Goodness, expected: Floats) -> str:
    """The count or value that is furthest from the fit, in the user's own terms."""
    layout = record.layout
    counts = record.counts
    by_outcome = deviances(record, expected)
    if not layout.has_poisson:  # look only in the setting whose residual is the largest
        by_outcome = np.where(layout.setting_of == worst_first(goodness, record)[0], by_outcome, -1)
    at = int(by_outcome.argmax())
    setting = layout.setting_of[at]
    if layout.poisson[setting]:
        excess = counts[at] / expected[at] - 1
        side = "above" if excess > 0 else "below"
        label = shown_label(record, layout.outcomes[at])
        return f"{label}, whose count is about {_rough(100 * abs(excess))}% {side} the fit"
    label = shown_label(record, layout.settings[setting])
    if layout.is_normal[at] or layout.outcomes[at] in ("+1", "-1"):
        given = values_of(layout, counts)[setting]
        fitted = values_of(layout, expected)[setting]
        return f"{label}, whose value is {given:.4g} where the fit gives {fitted:.4g}"
    shots = layout.totals(counts)[setting]
    return (
        f"{label}, which gave outcome {layout.outcomes[at]} in {counts[at] / shots:.2%} of shots where the fit gives "
        f"{expected[at] / shots:.2%}"
    )


def _rough(number: float) -> str:
    """Two digits, without an exponent."""
    return f"{float(f'{number:.2g}'):,g}"
