"""A paragraph for a paper's methods section."""

from fasttomo._data.record import Record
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
}
_CHAINS = "Hamiltonian Monte Carlo chains"
_LIU_WEST = "sequential Monte Carlo with Liu-West resampling, which is approximate"
_ONLINE = {
    "exact": "sequential Monte Carlo with Hamiltonian Monte Carlo moves",
    "liu-west": _LIU_WEST,
}
_TRACKED = "an approximate method that lets the source change over time"


def methods_paragraph(result: Result, ess: float) -> str:
    """The data, likelihood, systematics, prior, sampler, version and seed. What is not known is not claimed."""
    if isinstance(result.law.prior, Marginal):
        raise ValueError("a marginal keeps neither the counts nor the errors of the apparatus; ask the whole posterior")
    provenance, record = result.provenance, result.record
    program = f"fasttomo {provenance.version}" if provenance.version else "fasttomo"
    sentences = [
        f"We estimated the {result.basis} by Bayesian tomography [{_CITATION}], using {program}.",
        *([] if record is None else [_data(record), _likelihood(record), _systematics(result)]),
        f"The prior was {result.law.prior}.",
        f"The posterior was sampled by {_sampler(result)}.",
        f"This gave {len(result.sample.weighting.weights):,} particles, worth about {ess:,.0f} independent draws.",
        "The sampler did not pass its convergence checks." if result.sample.trouble else "",
        _seed(provenance),
        "Estimates are posterior means, error bars are posterior standard deviations, and intervals are equal-tailed.",
    ]
    return " ".join(filter(None, sentences))


def _counted(number: float, noun: str) -> str:
    return f"{number:,.0f} {noun}{'s' * (round(number) != 1)}"


def _data(record: Record) -> str:
    layout = record.layout
    is_photon = layout.poisson[layout.setting_of]
    kinds = (is_photon, "count", is_photon.sum(), "projector"), (~is_photon, "shot", (~layout.poisson).sum(), "setting")
    parts = (
        f"{_counted(record.counts[rows].sum(), unit)} in {_counted(count, group)}"
        for rows, unit, count, group in kinds
        if count
    )
    return f"The data were {', and '.join(parts)}."


def _likelihood(record: Record) -> str:
    poisson = record.layout.poisson
    forms = ["Poisson, with an unknown overall rate"] * bool(poisson.any())
    forms += ["multinomial in each setting"] * (not poisson.all())
    text = f"The likelihood was {', or '.join(forms)}, for the measurement operators declared with the data"
    if record.accidentals is not None:
        text += ", and included the accidental counts as a known background"
    if record.calibration is not None:
        shots = _counted(record.calibration.counts.sum(), "calibration shot")
        text += f". The readout error was inferred jointly, from {shots}"
    return f"{text}."


def _systematics(result: Result) -> str:
    errors, misfit = result.errors, result.misfit
    check = "The counts were not tested against shot noise."
    if misfit is not None and misfit.goodness.expected_deviance > 0:
        verdict = "were consistent with" if misfit.warning is None else "did not fit"
        deviances = f"deviance {misfit.goodness.deviance:,.1f}, expected {misfit.goodness.expected_deviance:,.1f}"
        check = f"The counts {verdict} shot noise alone ({deviances})."
    terms = []
    for name, size in stated(errors.systematics).items():
        what, template = _ERRORS[name]
        if size != LEARN:
            terms.append(f"{what} ({template.format(f'{size:g}')})")
        elif name in result.systematics:
            terms.append(f"{what} (learned {template.removeprefix('prior ').format(result.systematics[name])})")
    if not terms:
        return f"{check} No {'other ' * (result.model is not None)}systematic errors were modelled."
    reason = "was therefore extended by" if errors.is_automatic else "included"
    return f"{check} The model {reason} {' and '.join(terms)}, and the error bars allow for this."


def _sampler(result: Result) -> str:
    sampling, method = result.provenance.sampling, result.sample.method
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
