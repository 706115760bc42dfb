"""A paragraph for a paper's methods section."""

import math

import numpy as np

from fasttomo._data.displacements import Displacements
from fasttomo._data.effects import Effects
from fasttomo._data.quadratures import Quadratures
from fasttomo._data.record import Record
from fasttomo._data.signals import GAIN, NOISE
from fasttomo._model.nuisance.response import NAMES, OFFSET
from fasttomo._model.systematics import LEARN, stated
from fasttomo._posterior.provenance import Provenance
from fasttomo._posterior.result import Result
from fasttomo.priors._marginal import Marginal

_CITATION = 'C. Granade, J. Combes and D. G. Cory, "Practical Bayesian tomography", New J. Phys. 18, 033024 (2016)'
_ERRORS = {  # each one's name, and that of its size
    "angles": ("tilts of the measured axes", "prior deviation {} rad"),
    "preparations": ("tilts of the prepared states", "prior deviation {} rad"),
    "efficiency": ("unequal detection efficiencies", "relative prior deviation {}"),
    "readout": ("errors in the declared readout rates", "relative prior deviation {}"),
    "scatter": ("scatter beyond shot noise", "variance factor {}"),
    "contrast": ("a contrast of the signal", "prior standard deviation {} of its logarithm"),
    "offset": ("an offset of the signal", "prior standard deviation {}"),
    "scale": ("a scale of phase space", "prior standard deviation {} of its logarithm"),
}
_UNKNOWN = {NOISE: "one standard deviation for all values", GAIN: "a common factor on all values"}
_CHAINS = "Hamiltonian Monte Carlo chains"
_LIU_WEST = "sequential Monte Carlo with Liu-West resampling, which is approximate"
_ONLINE = {
    "exact": "sequential Monte Carlo with Hamiltonian Monte Carlo moves",
    "liu-west": _LIU_WEST,
}
_TRACKED = "an approximate method that lets the source change over time"

_ROUNDING = 1e-6  # a smaller error of the apparatus is taken for none


def methods_paragraph(result: Result, ess: float) -> str:
    """The data, likelihood, systematics, prior, sampler, version and seed. What is not known is not claimed."""
    if isinstance(result.prior_map.prior, Marginal):
        raise ValueError("a marginal keeps neither the counts nor the errors of the apparatus; ask the whole posterior")
    provenance = result.provenance
    record = result.record
    program = f"fasttomo {provenance.version}" if provenance.version else "fasttomo"
    sentences = [
        f"We estimated the {result.basis} by Bayesian tomography [{_CITATION}], using {program}.",
        *([] if record is None else [describe_counts(record), _systematics(result)]),
        result.tracked.description if result.tracked else "",
        f"The prior was {result.prior_map.prior}.",
        f"The posterior was sampled by {_sampler(result)}.",
        f"This gave {len(result.sample.weighting.weights):,} particles, worth about {ess:,.0f} independent draws.",
        "The sampler did not pass its convergence checks." if result.sample.problems else "",
        _seed(provenance),
        "Estimates are posterior means, error bars are posterior standard deviations, and intervals are equal-tailed.",
    ]
    return " ".join(filter(None, sentences))


def describe_counts(record: Record) -> str:
    """The data, and their likelihood."""
    return f"{_data(record)} {_likelihood(record)}"


def _counted(number: float, noun: str) -> str:
    return f"{number:,.0f} {noun}{'s' * (round(number) != 1)}"


def _data(record: Record) -> str:
    layout = record.layout
    probe = record.layout.probe
    if isinstance(probe, Quadratures):
        return (
            f"The data were {_counted(record.counts.sum(), 'homodyne sample')}, in {len(probe.harmonics)} bins of the "
            f"phase and {probe.bins} of the quadrature, detected with an efficiency of {probe.efficiency:g}."
        )
    is_photon = layout.poisson[layout.setting_of]
    has_errors = layout.is_normal[layout.starts[:-1]]
    has_shots = ~layout.poisson & ~has_errors
    kinds = (
        (is_photon, "count", is_photon.sum(), "projector"),
        (has_shots[layout.setting_of], "shot", has_shots.sum(), "setting"),
    )
    parts = [
        f"{_counted(record.counts[rows].sum(), unit)} in {_counted(count, group)}"
        for rows, unit, count, group in kinds
        if count
    ]
    if has_errors.any():
        errors = "" if NOISE in layout.unknown else ", with their standard errors"
        parts.append(f"the expectation values of {_counted(has_errors.sum(), 'setting')}{errors}")
    text = f"The data were {', and '.join(parts)}."
    if isinstance(probe, Displacements):
        observable = "the parity" if probe.level is None else f"the population of Fock level {probe.level}"
        text += f" Each setting was a displacement, followed by a measurement of {observable}."
    return text


def _likelihood(record: Record) -> str:
    poisson = record.layout.poisson
    has_errors = record.layout.is_normal[record.layout.starts[:-1]]
    forms = ["Poisson, with an unknown overall rate"] * bool(poisson.any())
    forms += ["multinomial in each setting"] * (not (poisson | has_errors).all())
    forms += ["normal in each expectation value"] * bool(has_errors.any())
    text = f"The likelihood was {', or '.join(forms)}"
    for name in record.layout.unknown:
        text += f", with {_UNKNOWN[name]} that was inferred jointly"
    if declared := _declared(record):
        text += f". It included {', and '.join(declared)}"
    if record.calibration is not None:
        shots = _counted(record.calibration.counts.sum(), "calibration shot")
        text += f". The readout error was inferred jointly, from {shots}"
    return f"{text}."


def _declared(record: Record) -> list[str]:
    """What came with the counts."""
    layout = record.layout
    terms = [f"the declared {each}" for each in layout.declared]
    if (
        not layout.effects.tables
        and layout.ranges is None
        and layout.probe is None
        and all(each.name == "exposure" for each in layout.declared)
    ):
        terms = _blur(layout.effects) + terms
    if record.accidentals is not None:
        terms.append("the accidental counts as a known background")
    return terms


def _blur(effects: Effects) -> list[str]:
    """Effects that are not held as products show only whether they are sharp: projectors, or of rank one."""
    basis = effects.basis
    rows = effects.rows
    traces = math.sqrt(basis.size) * rows[:, [0]].toarray().ravel()
    squares = np.asarray(rows.multiply(rows).sum(axis=1)).ravel()
    height = basis.dim if basis.is_channel else 1  # a projector's eigenvalue
    if (np.isclose(squares, traces**2, _ROUNDING, 0) | np.isclose(squares, height * traces, _ROUNDING, 0)).all():
        return []
    return ["the imperfect (non-projective) operators that were declared with the data"]


def _systematics(result: Result) -> str:
    errors = result.errors
    misfit = result.misfit
    layout = None if result.record is None else result.record.layout
    data, noise = ("counts", "shot noise") if layout is None or layout.normal is None else ("values", "their noise")
    check = f"The {data} were not tested against {noise}."
    if misfit is not None and misfit.goodness.expected_deviance > 0 and not (layout and NOISE in layout.unknown):
        verdict = "were consistent with" if misfit.warning is None else "did not fit"
        has_response = layout is not None and isinstance(layout.probe, Displacements) and errors.is_automatic
        alone = "" if has_response or (result.plain is None and not errors.is_shot_noise) else " alone"
        deviances = f"deviance {misfit.goodness.deviance:,.1f}, expected {misfit.goodness.expected_deviance:,.1f}"
        check = f"The {data} {verdict} {noise}{alone} ({deviances})."
    terms = []
    for name, size in stated(errors.systematics).items():
        what, template = _ERRORS[name]
        if size != LEARN:
            terms.append(f"{what} ({template.format(f'{size:g}')})")
        elif name in NAMES and name in result.systematics:
            terms.append(f"{what} (learned {'' if name == OFFSET else 'logarithm '}{result.systematics[name]})")
        elif name in result.systematics:
            terms.append(f"{what} (learned {template.removeprefix('prior ').format(result.systematics[name])})")
    if not terms:
        has_some = result.model is not None or (result.record is not None and bool(_declared(result.record)))
        return f"{check} No {'other ' * has_some}systematic errors were modelled."
    reason = "was therefore extended by" if errors.is_automatic else "included"
    listed = " and ".join(filter(None, [", ".join(terms[:-1]), terms[-1]]))
    return f"{check} The model {reason} {listed}, and the error bars allow for this."


def _sampler(result: Result) -> str:
    sampling = result.provenance.sampling
    method = result.sample.method
    if sampling is None:
        return _ONLINE.get(method, _TRACKED)
    ways = []
    if sampling.warm_chains:
        ways.append(f"{sampling.warm_chains:,} {_CHAINS} that were started at a point estimate")
    if sampling.tempered:
        tempering = f"tempering {sampling.tempered:,} particles from the prior with"
        chains = f"sequential Monte Carlo, and running {sampling.tempered_chains:,} {_CHAINS} from them"
        ways.append(f"{tempering} {chains if method == 'exact' else _LIU_WEST}")
    return ", and by ".join(ways) + f", over {sampling.islands:,} independent runs" * (sampling.islands > 1)


def _seed(provenance: Provenance) -> str:
    if provenance.seed is None:
        return "No random seed was recorded."
    place = "" if provenance.place is None else f", for a batch in which this was data set {provenance.place}"
    return f"The random seed was {provenance.seed}{place}."
