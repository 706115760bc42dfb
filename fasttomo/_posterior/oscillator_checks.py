"""The checks that only an oscillator's data need."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from fasttomo._checks import Complexes
from fasttomo._data.displacements import Displacements
from fasttomo._data.effects import Effects
from fasttomo._data.record import Record
from fasttomo._data.signals import NOISE, errors_of
from fasttomo._messages import option
from fasttomo._model.maximum import find_maximum
from fasttomo._model.nuisance.response import CONTRAST, NAMES, SCALE, series_order
from fasttomo._model.nuisance.scatter import SCATTER
from fasttomo._operators import fock
from fasttomo._posterior.estimate import Estimate
from fasttomo._posterior.oscillator import occupied_levels, wigner_values
from fasttomo._posterior.predictions import with_known_response
from fasttomo._posterior.result import Result
from fasttomo.kernels._backend import Backend

_MOST_AT_TOP = 0.004  # of the population, in the top two levels
_MOST_OUTSIDE = 0.05  # of ∫W², beyond the displacements
_MOST_LOG_CONTRAST = 0.29  # a Wigner function in place of the parity gives log(2/π) = −0.45
_MOST_LOG_SCALE = 0.1  # another convention's √2 gives 0.35
_MOST_SERIES_ERROR = 0.03  # a bound, which is several times the true error of a parity
_CLEAR_SHIFT = 2.0  # error bars of the photon number
_AS_GOOD = 4.5  # the loss of log L up to which another state fits as well: three standard deviations
_MOST_EXCESS_NOISE = 1.5  # of a learned noise, over the scatter between neighbouring values


def oscillator_warnings(result: Result) -> Iterator[str]:
    """What must be said of the cutoff, the grid and the scale of the values."""
    if not result.basis.is_oscillator:
        if result.record is not None and _are_displaced(result.record.layout.effects):
            yield (
                "These effects look like an oscillator's, after displacements. This prior spreads weight over its "
                "empty levels, so the photon number reads too high. Use Data.from_displacements, or fit with "
                f"priors.Oscillator({result.basis.dim})."
            )
        return
    mean = result.basis.matrices(result.centre)
    top = mean.diagonal().real[-2:].sum()
    if len(mean) > 2 and top > _MOST_AT_TOP:
        remedy: str = (
            "Give more levels with the option "
            + option("levels")
            + ", and check that the answer stays the same. Any other warning may come from the cutoff too."
        )
        if len(mean) >= fock.MOST_LEVELS:
            remedy = "No more levels are possible, so treat the result as rough."
        yield (
            f"The top two of the {len(mean)} Fock levels hold {top:.1%} of the state, so the cutoff may distort it. "
            + remedy
        )
    if SCALE in result.systematics:
        yield from _scale_warnings(result)
    if result.record is not None and isinstance(result.record.layout.probe, Displacements):
        yield from _displacement_warnings(result, result.record, _share_outside(mean, result.record.layout.probe))


def _displacement_warnings(result: Result, record: Record, outside: float) -> Iterator[str]:
    errors = result.systematics
    if outside > _MOST_OUTSIDE:
        yield (
            f"The displacements miss the state: {outside:.0%} of its squared Wigner function lies outside them. That "
            "part comes from the prior. Measure a wider or better centred grid, and check the units of alpha."
        )
    if CONTRAST in errors and abs(errors[CONTRAST].mean) > _MOST_LOG_CONTRAST:
        yield (
            f"The values have {math.exp(errors[CONTRAST].mean):.2f} times the contrast that a state gives, and the "
            "result allows for that. If they are the Wigner function, or another multiple of the observable, rescale "
            "them: the parity is (pi/2) W."
        )
    excess = errors[NOISE].mean / errors_of(record)[0] if NOISE in errors else 1
    if excess > _MOST_EXCESS_NOISE:
        yield (
            f"The residuals are {excess:.2g} times the scatter between neighbouring values, so they are not all noise, "
            "and the error bars may be too small. Check the scale of the values and of alpha, and the number of levels."
        )


def _are_displaced(effects: Effects) -> bool:
    """A displaced parity or vacuum has ⟨0|E|n⟩ ∝ βⁿ/√n! for n > 0. A sample of the effects shows whether they do."""
    basis = effects.basis
    if effects.tables or basis.is_channel or not 5 <= basis.dim <= fock.MOST_LEVELS:
        return False
    some = effects.combined(sparse.identity(len(effects), format="csr")[:: len(effects) // 24 + 1])
    terms = basis.matrices(some.rows.toarray().T)[:, 0, 1:5] * np.sqrt([1, 2, 6, 24])
    squares = terms[:, 1:3] ** 2
    products = terms[:, :2] * terms[:, 2:]
    is_geometric = (np.abs(squares - products) < 1e-3 * np.abs(squares)) & (np.abs(squares) > 1e-20)
    return bool(is_geometric.all(axis=1).mean() > 0.25)


def _scale_warnings(result: Result) -> Iterator[str]:
    if result.record is None:
        return
    scale = float(result.systematics[SCALE].mean)
    levels = result.basis.dim
    photons = result.estimate(result.traces(np.diag(np.arange(levels) + 0j)))
    terms = series_order(levels) + 1
    series_error = abs(2 * photons.mean * scale) ** terms / math.factorial(terms)
    if abs(scale) > _MOST_LOG_SCALE:
        yield (
            f"The fit needs a scale of {math.exp(scale):.2f}, far from 1, so the units are probably not those "
            "expected, and the result may be wrong. A coherent state has |alpha|^2 photons, so divide x + ip by "
            "sqrt(2) if the vacuum variance of x is 1/2. For quadratures, check " + option("vacuum_variance") + "."
        )
    elif isinstance(result.record.layout.probe, Displacements) and series_error > _MOST_SERIES_ERROR:
        yield (
            f"The fit needs a scale of {math.exp(scale):.3f}, which it treats only roughly for so many photons. "
            "Multiply the displacements by that number, and fit again."
        )
    else:
        yield from _heating_warning(result, result.record, photons)


def _heating_warning(result: Result, record: Record, photons: Estimate) -> Iterator[str]:
    """Heating looks exactly like loss with a smaller scale, and the prior prefers the loss."""
    assert result.model is not None
    assert result.model.response is not None
    errors = result.systematics
    floor = 0.5 + result.model.response.blur
    means = {name: float(errors[name].mean) for name in NAMES if name in errors}
    as_stated = (photons.mean + floor) * math.exp(-2 * means[SCALE]) - floor
    if as_stated - photons.mean < _CLEAR_SHIFT * photons.std:
        return
    unscaled = means | {SCALE: 0.0}
    if CONTRAST in means:
        unscaled[CONTRAST] -= 2 * means[SCALE]
    kernels = Backend()
    scaled = find_maximum(with_known_response(record, means), kernels)
    stated = find_maximum(with_known_response(record, unscaled), kernels)
    excess = errors[SCATTER].mean if SCATTER in errors else 1
    if scaled.log_likelihood - stated.log_likelihood < _AS_GOOD * excess:
        yield (
            f"The scale of {math.exp(means[SCALE]):.3f} depends on the prior: a more mixed state, such as a heated "
            f"one, fits as well with a scale of 1. The photon number would then be about {as_stated:.3g}, which its "
            "error bar does not allow for. If you know the scale, leave it out of " + option("systematics") + "."
        )


def _share_outside(state: Complexes, probe: Displacements) -> float:
    """The share of ∫W² that lies in any direction beyond the displacements. A projector on level n sees √n further."""
    reach = math.sqrt(occupied_levels(state.diagonal().real, 1e-4)) + 1.5
    axis = np.linspace(-reach, reach, 48)
    points = (axis[:, None] + 1j * axis).ravel()
    squares = wigner_values(state[None], points)[0] ** 2
    directions = np.exp(2j * math.pi * np.arange(32) / 32)[:, None]
    margin = 0.15 if probe.level is None else 0.5 + math.sqrt(probe.level)
    limits = (directions * probe.alphas).real.max(axis=1, keepdims=True) + margin
    return float(squares[((directions * points).real > limits).any(axis=0)].sum() / squares.sum())
