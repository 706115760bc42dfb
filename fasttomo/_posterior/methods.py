"""A paragraph for a paper's methods section."""

import math

import numpy as np
from numpy.typing import NDArray

from fasttomo._checks import Floats
from fasttomo._data.effects import Effects, is_paired
from fasttomo._data.pauli import NORMAL_VISIBILITY
from fasttomo._data.record import Layout, Record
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

_ROUNDING = 1e-6  # a smaller error of the apparatus is taken for none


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
        "The sampler did not pass its convergence checks." if result.sample.problems else "",
        _seed(provenance),
        "Estimates are posterior means, error bars are posterior standard deviations, and intervals are equal-tailed.",
    ]
    return " ".join(filter(None, sentences))


def _counted(number: float, noun: str) -> str:
    return f"{number:,.0f} {noun}{'s' * (round(number) != 1)}"


def _data(record: Record) -> str:
    layout = record.layout
    is_photon, is_normal = layout.poisson[layout.setting_of], _is_normal(layout)
    has_shots = ~layout.poisson & ~is_normal
    kinds = (
        (is_photon, "count", is_photon.sum(), "projector"),
        (has_shots[layout.setting_of], "shot", has_shots.sum(), "setting"),
    )
    parts = [
        f"{_counted(record.counts[rows].sum(), unit)} in {_counted(count, group)}"
        for rows, unit, count, group in kinds
        if count
    ]
    if is_normal.any():
        parts.append(f"the expectation values of {_counted(is_normal.sum(), 'setting')}, with their standard errors")
    return f"The data were {', and '.join(parts)}."


def _is_normal(layout: Layout) -> NDArray[np.bool_]:
    """For each setting, whether it holds an expectation with normal noise, as shots of low visibility."""
    mix = layout.effects.mix
    if not layout.effects.tables or not mix.nnz:
        return np.zeros(len(layout.settings), bool)
    is_blurred = np.abs(mix.data - 0.5) < NORMAL_VISIBILITY / 2 + _ROUNDING
    sharp = np.diff(np.r_[0, np.cumsum(~is_blurred)][mix.indptr[layout.starts]])
    return np.asarray((sharp == 0) & (np.array(layout.outcomes)[layout.starts[:-1]] == "+1"))


def _likelihood(record: Record) -> str:
    poisson, is_normal = record.layout.poisson, _is_normal(record.layout)
    forms = ["Poisson, with an unknown overall rate"] * bool(poisson.any())
    forms += ["multinomial in each setting"] * (not (poisson | is_normal).all())
    forms += ["normal in each expectation value, to a close approximation"] * bool(is_normal.any())
    text = f"The likelihood was {', or '.join(forms)}"
    if declared := _declared(record):
        text += f". It included {', and '.join(declared)}"
    if record.calibration is not None:
        shots = _counted(record.calibration.counts.sum(), "calibration shot")
        text += f". The readout error was inferred jointly, from {shots}"
    return f"{text}."


def _declared(record: Record) -> list[str]:
    """What came with the counts. A record keeps only the effects that it led to, so it is read back from those."""
    layout = record.layout
    terms = _flips(layout) + _mixing(layout) if layout.effects.tables else _blur(layout.effects)
    if _has_unequal_exposures(layout):
        terms.append("the declared relative exposures and efficiencies of the projectors")
    if record.accidentals is not None:
        terms.append("the accidental counts as a known background")
    return terms


def _flips(layout: Layout) -> list[str]:
    """Each qubit's own readout error or crosstalk, which the eigenvalues of its operators show."""
    tables = layout.effects.tables
    pairs = []
    for table in tables[len(tables) // 2 :] if layout.effects.basis.is_channel else tables:
        length = np.linalg.norm(table[:, 1:], axis=1)
        least, greatest = (table[:, 0] - length) / math.sqrt(2), (table[:, 0] + length) / math.sqrt(2)
        is_bases = not layout.has_poisson and is_paired(table)
        pairs.append(least[1::-1] if is_bases else np.array([1 - greatest[0], least[0]]))
    flips = np.where(np.array(pairs) > _ROUNDING, pairs, 0)
    if not flips.any():
        return []
    if layout.has_poisson:
        return [f"the declared crosstalk (loss of the wanted state and leak of the orthogonal one: {_by_qubit(flips)})"]
    return [f"the declared readout error (chances of misreading 0 and 1: {_by_qubit(flips)})"]


def _by_qubit(flips: Floats) -> str:
    pairs = [f"{100 * first:.3g}% and {100 * second:.3g}%" for first, second in flips]
    if len(set(pairs)) == 1:
        return pairs[0] + " on every qubit" * (len(pairs) > 1)
    return "; ".join(f"{pair} on qubit {qubit}" for qubit, pair in enumerate(pairs))


def _mixing(layout: Layout) -> list[str]:
    """A matrix of errors, which shares each product of the qubits' operators among several outcomes."""
    mix = layout.effects.mix
    row = np.repeat(np.arange(mix.shape[0]), np.diff(mix.indptr))[mix.data > 0]
    shares, setting = mix.data[mix.data > 0], layout.setting_of[row]
    is_photon = layout.poisson[setting]
    whole = np.where(_is_normal(layout), NORMAL_VISIBILITY / 2, 0.5)[setting]  # how far from ½ an unshared one is
    terms = ["the declared readout matrix"] * bool((~is_photon & (np.abs(shares - 0.5) < whole - _ROUNDING)).any())
    return terms + ["the declared crosstalk matrix"] * bool((np.diff(row[is_photon]) == 0).any())


def _blur(effects: Effects) -> list[str]:
    """Effects that are not held as products show only whether they are sharp: projectors, or of rank one."""
    basis, rows = effects.basis, effects.rows
    traces = math.sqrt(basis.size) * rows[:, [0]].toarray().ravel()
    squares = np.asarray(rows.multiply(rows).sum(axis=1)).ravel()
    height = basis.dim if basis.is_channel else 1  # a projector's eigenvalue
    if (np.isclose(squares, traces**2, _ROUNDING, 0) | np.isclose(squares, height * traces, _ROUNDING, 0)).all():
        return []
    return ["the imperfect (non-projective) operators that were declared with the data"]


def _has_unequal_exposures(layout: Layout) -> bool:
    """Whether the projectors that share a rate differ in their traces."""
    if not layout.has_poisson:
        return False
    traces = layout.effects.traces(np.eye(layout.effects.basis.size**2, 1)).ravel()
    least, greatest = (extreme.reduceat(traces, layout.starts[:-1]) for extreme in (np.minimum, np.maximum))
    return bool((layout.poisson & (least < (1 - _ROUNDING) * greatest)).any())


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
        has_some = result.model is not None or (result.record is not None and bool(_declared(result.record)))
        return f"{check} No {'other ' * has_some}systematic errors were modelled."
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
