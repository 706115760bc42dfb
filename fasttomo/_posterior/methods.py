"""A paragraph for a paper's methods section. Each sentence comes from what was declared, done or found."""

import math

import numpy as np

from fasttomo._data.displacements import Displacements
from fasttomo._data.effects import Effects
from fasttomo._data.quadratures import Quadratures
from fasttomo._data.record import Record
from fasttomo._data.signals import GAIN, NOISE
from fasttomo._messages import Note, counted, listed
from fasttomo._model.systematics import declared_errors
from fasttomo._posterior.completeness import completeness_warning, has_redundancy
from fasttomo._posterior.faults import Agreement, ModelCheck
from fasttomo._posterior.misfit import expected_noise
from fasttomo._posterior.provenance import Provenance
from fasttomo._posterior.result import Result
from fasttomo.priors._marginal import Marginal

_CITATION = 'C. Granade, J. Combes and D. G. Cory, "Practical Bayesian tomography", New J. Phys. 18, 033024 (2016)'
_UNKNOWN = {NOISE: "one standard deviation for all values", GAIN: "a common factor on all values"}
_CHAINS = "Hamiltonian Monte Carlo chains"
_LIU_WEST = "sequential Monte Carlo with Liu-West resampling, which is approximate"
_ONLINE = {
    "exact": "sequential Monte Carlo with Hamiltonian Monte Carlo moves",
    "liu-west": _LIU_WEST,
    "importance": "reweighting samples from the prior (importance sampling)",
}
_TRACKED = "an approximate method that lets the source change over time"

_ROUNDING = 1e-6  # a smaller error of the apparatus is taken for none


def methods_paragraph(result: Result, check: ModelCheck, warnings: list[str], ess: float) -> str:
    """The data, likelihood, systematics, prior, sampler, version and seed. What is not known is not claimed."""
    if isinstance(result.prior_map.prior, Marginal):
        raise ValueError("a marginal keeps neither the counts nor the errors of the apparatus; ask the whole posterior")
    provenance = result.provenance
    record = result.record
    program = f"fasttomo {provenance.version}" if provenance.version else "fasttomo"
    sentences = [f"We estimated the {result.basis} by Bayesian tomography [{_CITATION}], using {program}."]
    if record is not None:
        sentences += [describe_counts(record), _noise_test(result, record, check), _systematics(result, record)]
        sentences += _reservations(result, record, check, warnings)
    if result.tracked:
        sentences.append(result.tracked.description)
    particles = counted(len(result.sample.weighting.weights), "particle")
    sentences += [
        f"The prior was {result.prior_map.prior}, as fasttomo's manual defines it.",
        f"The posterior was sampled by {_sampler(result)}.",
        f"This gave {particles}, with an effective sample size of about {ess:,.0f}.",
    ]
    if result.sample.problems:
        is_tracked = result.sample.method == "tracker"
        sentences.append(f"The {'tracker' if is_tracked else 'sampler'} did not pass its checks.")
    sentences += [
        _seed(provenance),
        "Estimates are posterior means, error bars are posterior standard deviations, and intervals are equal-tailed.",
    ]
    return " ".join(sentences)


def describe_counts(record: Record) -> str:
    """The data, and their likelihood."""
    return f"{_data(record)} {_likelihood(record)}"


def _data(record: Record) -> str:
    layout = record.layout
    probe = record.layout.probe
    if isinstance(probe, Quadratures):
        return (
            f"The data were {counted(record.counts.sum(), 'homodyne sample')}, in {len(probe.harmonics)} bins of the "
            f"phase and {probe.bins} of the quadrature, detected with an efficiency of {probe.efficiency:g}."
        )
    is_photon = layout.poisson[layout.setting_of]
    has_errors = layout.is_normal[layout.starts[:-1]]
    has_shots = ~layout.poisson & ~has_errors
    parts = []
    if is_photon.any():
        parts.append(f"{counted(record.counts[is_photon].sum(), 'count')} in {counted(is_photon.sum(), 'projector')}")
    if has_shots.any():
        shots = record.counts[has_shots[layout.setting_of]].sum()
        parts.append(f"{counted(shots, 'shot')} in {counted(has_shots.sum(), 'setting')}")
    if has_errors.any():
        errors = "" if NOISE in layout.unknown else ", with their standard errors"
        parts.append(f"the expectation values of {counted(has_errors.sum(), 'setting')}{errors}")
    text = f"The data were {', and '.join(parts)}."
    if isinstance(probe, Displacements):
        observable = "the parity" if probe.level is None else f"the population of Fock level {probe.level}"
        text += f" Each setting was a displacement, followed by a measurement of {observable}."
    return text


def _likelihood(record: Record) -> str:
    poisson = record.layout.poisson
    has_errors = record.layout.is_normal[record.layout.starts[:-1]]
    forms = []
    if poisson.any():
        forms.append("Poisson, with an unknown overall rate")
    if not (poisson | has_errors).all():
        forms.append("multinomial in each setting")
    if has_errors.any():
        forms.append("normal in each expectation value")
    text = f"The likelihood was {', or '.join(forms)}"
    for name in record.layout.unknown:
        text += f", with {_UNKNOWN[name]} that was inferred jointly"
    if declared := _declared(record):
        text += f". It allowed for {', and '.join(declared)}"
    if record.calibration is not None:
        shots = counted(record.calibration.counts.sum(), "calibration shot")
        text += f". The readout error was inferred jointly, from {shots}"
    return f"{text}."


def _declared(record: Record) -> list[str]:
    """What came with the counts."""
    layout = record.layout
    terms = [str(each) if each.name == "repeats" else f"the declared {each}" for each in layout.declared]
    are_plain_matrices = not layout.effects.tables and layout.ranges is None and layout.probe is None
    if are_plain_matrices and all(each.name in ("exposure", "repeats") for each in layout.declared):
        terms = _imperfection(layout.effects) + terms
    if record.accidentals is not None:
        terms.append("the accidental counts as a known background")
    return terms


def _imperfection(effects: Effects) -> list[str]:
    """Effects that are not held as products show only whether they are ideal: projectors, or of rank one."""
    basis = effects.basis
    rows = effects.rows
    traces = math.sqrt(basis.size) * rows[:, [0]].toarray().ravel()
    squares = np.asarray(rows.multiply(rows).sum(axis=1)).ravel()
    height = basis.dim if basis.is_channel else 1  # a projector's eigenvalue
    has_rank_one = np.isclose(squares, traces**2, _ROUNDING, 0)
    is_projector = np.isclose(squares, height * traces, _ROUNDING, 0)
    if (has_rank_one | is_projector).all():
        return []
    return ["the imperfect (non-projective) operators that were declared with the data"]


def _noise_test(result: Result, record: Record, check: ModelCheck) -> str:
    """How the data compared with their noise, before any errors of the apparatus were added."""
    data = "counts" if record.layout.normal is None else "values"
    noise = expected_noise(record)
    misfit = result.misfit
    if misfit is None or NOISE in record.layout.unknown:
        return f"The {data} could not be tested against a known noise."
    deviances = f"deviance {misfit.goodness.deviance:,.1f}, expected {misfit.goodness.expected_deviance:,.1f}"
    if misfit.is_conflict:
        kind = result.basis.kind
        return f"Some {kind}s fitted the {data} within {noise}, but none that the prior allows did ({deviances})."
    if misfit.fits_nothing:
        return f"No {result.basis.kind} fitted the {data} within {noise} ({deviances})."
    if check.agreement is Agreement.UNTESTED or not has_redundancy(result.space, record):
        return f"The {data}, pooled by setting, had too little redundancy to be tested against {noise}."
    return f"The {data}, pooled by setting, were consistent with {noise} ({deviances})."


def _systematics(result: Result, record: Record) -> str:
    """The errors of the apparatus that were sampled with the state."""
    learned = result.error_sizes
    learned.pop(NOISE, None)  # the sentence on the likelihood has it
    terms = declared_errors(result.errors.systematics)
    terms += [f"{name} (inferred as {size} {unit})" for name, (size, unit) in learned.items()]
    if not terms:
        has_some = result.model is not None or bool(_declared(record))
        return "No other systematic errors were modelled." if has_some else "No systematic errors were modelled."
    verb = "therefore included" if result.errors.is_automatic else "included"
    return f"The model {verb} {listed(terms)}."


def _reservations(result: Result, record: Record, check: ModelCheck, warnings: list[str]) -> list[str]:
    """What the checks found of the whole model. The error bars are vouched for only if none had a doubt."""
    incomplete = completeness_warning(result.space, record)
    # Warnings about the input, the sampler and the settings have sentences of their own, or say nothing of the model.
    elsewhere = {*record.notes, *result.sample.warnings, incomplete}
    doubts = [each for each in warnings if each not in elsewhere and not isinstance(each, Note)]
    sentences = []
    if check.agreement is Agreement.UNEXPLAINED:
        sentences.append("The model does not account for the scatter of the data, so the error bars are too small.")
    elif doubts:
        sentences.append("The fit did not pass all checks of the model and the prior, so the error bars may not hold.")
    elif check.agreement is Agreement.EXPLAINED:
        sentences.append("With that, the model fitted the data, and the error bars allow for it.")
    if record.notes:
        sentences.append(f"Reading the data gave {counted(len(record.notes), 'warning')}, not described here.")
    if incomplete is not None:
        sentences.append("The settings were not informationally complete.")
    return sentences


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
    text = ", and by ".join(ways)
    return f"{text}, over {sampling.islands:,} independent runs" if sampling.islands > 1 else text


def _seed(provenance: Provenance) -> str:
    if provenance.seed is None:
        return "No random seed was recorded."
    place = "" if provenance.place is None else f", for a batch in which this was data set {provenance.place}"
    return f"The random seed was {provenance.seed}{place}."
