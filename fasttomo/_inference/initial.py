"""The starting point of the chains, near the maximum of the likelihood.

What the start lacks may never grow: a column of the factor that has no weight has no gradient either, and the same
is true of a rate of noise. What it has too much of soon shrinks. So the start includes every explanation of the noise.
The qubits' own noise takes most of what it can explain, the factor takes the rest, and no column is left empty.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fasttomo._checks import Blocks, Complexes, Floats, Indices
from fasttomo._data.quadratures import Quadratures
from fasttomo._data.record import Record
from fasttomo._model.blocks import COORDINATES, LATENTS
from fasttomo._model.maximum import Precision, Search, find_maximum, most_parameters
from fasttomo._model.model import Model
from fasttomo._model.nuisance.response import OFFSET, RESPONSE
from fasttomo.kernels._backend import Backend
from fasttomo.kernels._factor import FactorMap
from fasttomo.kernels._numpy.oscillator import Envelope

_FLAT_TAIL = -2.0  # the latent of γ at the start
_WHITE_TAIL = -4.0  # the latent of γ while the tail stands for white noise
_RATES_PRECISION = Precision(0.5, 10, 200)
_RATES_SHARE = 0.75  # of the rates that explain the counts best by themselves
_HELD_SHARE = 0.95  # of an oscillator's population, which sets the width of its envelope
_ENVELOPE_DECAY = 2.0  # the envelope falls by exp(−this) over the levels that hold that share
_FIRST_OSCILLATOR_RATES = np.array([0.1, 0.003, 0.003])  # of loss, heating and dephasing, for an infidelity of 1
_MOST_LOWERINGS = 8  # of the rates, each by a factor of 4


def near_maximum(record: Record, model: Model, count: int, kernels: Backend, rng: np.random.Generator) -> Blocks:
    """Particles that fit the counts about as well as the truth does, for a prior of full rank."""
    assert model.prior_map.factor_map is not None
    record, known = _without_offset(record, model)
    z = _latents(record, model.prior_map.factor_map, kernels)
    x = np.empty((record.basis.size**2, 1))
    kernels.coordinates(model.prior_map.factor_map, z[:, None], x)
    states = {COORDINATES: np.repeat(x, count, axis=1), LATENTS: np.repeat(z[:, None], count, axis=1)}
    blocks = model.with_nuisances(states, kernels, rng)
    for name in model.nuisances:  # the apparatus begins as declared, and a learned size of its errors begins small
        if name in model.learned:
            blocks[name][0] = blocks[name][0] / 2 - 1
        else:
            blocks[name][:] = known.get(name, 0)
    return blocks


def _without_offset(record: Record, model: Model) -> tuple[Record, Blocks]:
    """Quadratures show an unknown offset in their means. Left in, it would make the first state far too mixed."""
    probe = record.layout.probe
    response = model.response
    if not isinstance(probe, Quadratures) or response is None or OFFSET not in response.stds:
        return record, {}
    offset = probe.offset(record.counts, response.stds[OFFSET])
    latents = [[offset / std if name == OFFSET else 0] for name, std in response.stds.items()]
    return replace(record, layout=probe.scaled(1, offset).layout(record.basis)), {RESPONSE: np.array(latents)}


def _latents(record: Record, factor_map: FactorMap, kernels: Backend) -> Floats:
    best = find_maximum(record, kernels)
    search = Search(record, factor_map, kernels)
    at = factor_map.positions
    matrix = record.basis.matrices(best.x)
    if at.oscillator:
        matrix = _without_envelope(matrix, factor_map, search.z[at.oscillator : at.end])
    values, vectors = np.linalg.eigh(matrix)
    spectrum = np.maximum(values[::-1], 0)
    vectors = vectors[:, ::-1]
    tail = max(spectrum[1:].sum(), 1 / (len(spectrum) + record.counts.sum()))
    first_rate = at.rates or at.oscillator or at.end  # a position is 0 if its part is absent
    rates = np.arange(first_rate, at.end)

    def set_factor(least: Floats, gamma: float) -> None:
        """Set the factor to the eigenvectors. Their weights follow the prior's tail, but are at least `least`."""
        expected, weights = _expected_spectrum(factor_map, tail / spectrum[0], gamma, search.z)
        squares = np.maximum(least / spectrum[0], expected) / weights
        factor = vectors * np.sqrt(squares * (2 * vectors.size / squares.sum()))
        search.z[: 2 * vectors.size] = factor.ravel().view(float)

    if at.unitary:  # the Bures prior's unitary starts as the identity
        diagonal = slice(at.unitary, 2 * at.unitary, 2 * (len(spectrum) + 1))
        search.z[diagonal] = math.sqrt(2 * len(spectrum))
    noise = _noise_of(factor_map, tail)
    if noise is not None:
        set_factor(np.zeros_like(spectrum), _WHITE_TAIL)
        search.z[noise.latents] = noise.start
        search.climb(_RATES_PRECISION, fixed=_fixed_latents(noise.free, factor_map))
        search.z[noise.common] += math.log(_RATES_SHARE) / noise.std
    parameters = most_parameters(record)
    goal = best.log_likelihood - parameters / 2
    for _ in range(_MOST_LOWERINGS):
        set_factor(spectrum, _FLAT_TAIL)
        reached = search.climb(Precision(parameters / 100, 10, 1000), goal=goal, fixed=rates)
        if reached.log_likelihood >= goal or noise is None:
            break
        search.z[noise.common] -= math.log(4) / noise.std
    return search.z[: at.end]


class _NoiseLatents(NamedTuple):
    """The latents of a prior's rates of noise."""

    latents: Indices
    start: Floats
    free: Indices  # those to search over. Shared ones would drag all rates to zero
    common: Indices  # those that multiply all rates, each by exp(std) for a step of 1
    std: float


def _noise_of(factor_map: FactorMap, infidelity: float) -> _NoiseLatents | None:
    at = factor_map.positions
    decoherence = factor_map.decoherence
    if decoherence is not None:
        latents = np.arange(at.rates, at.end)
        start = decoherence.equal_rate_latents(infidelity)
        return _NoiseLatents(latents, start, latents[decoherence.SHARED :], latents[:1], decoherence.LAW.shared_std)
    if not at.oscillator:
        return None
    hyper = factor_map.OSCILLATOR
    latents = np.arange(at.oscillator + 2, at.end)
    start = (np.log(min(infidelity, 1) * _FIRST_OSCILLATOR_RATES) - hyper.log_medians) / hyper.rate_std
    return _NoiseLatents(latents, start, latents, latents, hyper.rate_std)


def _without_envelope(state: Complexes, factor_map: FactorMap, z: Floats) -> Complexes:
    """Set an oscillator's latents `z` to an envelope that holds the state, and return the state divided by it.

    The maximum-likelihood state also fits noise in the empty levels, which is cut down to the envelope's size.
    """
    hyper = factor_map.OSCILLATOR
    shares = state.diagonal().real
    end = np.searchsorted(np.cumsum(shares), _HELD_SHARE) + 1
    log_width = math.log(end) - math.log(_ENVELOPE_DECAY) / math.exp(hyper.shape_mean)
    z[0] = (log_width - hyper.width_mean) / hyper.width_std
    envelope = Envelope(factor_map, z[None]).values[0, :, 0]
    scales = 1 / envelope
    usual = np.mean((shares * scales**2)[:end])
    scales[end:] = np.minimum(scales, np.sqrt(usual / np.maximum(shares, 1e-300)))[end:]
    divided = state * np.outer(scales, scales)
    return np.asarray(divided / np.trace(divided).real)


def _expected_spectrum(factor_map: FactorMap, tau: float, gamma: float, z: Floats) -> tuple[Floats, Floats]:
    """A spectrum whose tail is `tau` times its first value, and the columns' weights. Their latents are set in `z`."""
    size = factor_map.space.basis.size
    at = factor_map.positions
    hyper = factor_map.LAW
    if not at.tail:
        return np.r_[1, np.full(size - 1, tau / (size - 1))], np.ones(size)
    z[at.tail] = (math.log(tau) - hyper.tau_mean) / hyper.tau_std
    z[at.tail + 1] = gamma
    shares = np.arange(1, size) ** -math.exp(hyper.gamma_mean + hyper.gamma_std * gamma)
    weights = np.r_[1, tau * shares / shares.sum()]
    return weights, weights


def _fixed_latents(rates: Indices, factor_map: FactorMap) -> Indices:
    """The latents to hold fixed in a search over a pure state and these rates: all but them, column 0 and τ."""
    at = factor_map.positions
    is_fixed = np.ones(at.end, bool)
    columns = factor_map.slots // 2 % factor_map.space.rank
    is_fixed[: len(columns)] = columns > 0
    is_fixed[rates] = False
    if at.tail:
        is_fixed[at.tail] = False
    return np.flatnonzero(is_fixed)
