"""Metropolis proposals along the two ridges of an oscillator's posterior, which trajectories cross slowly."""

from typing import NamedTuple

import numpy as np

from fasttomo._checks import Blocks, Floats
from fasttomo._model.blocks import LATENTS
from fasttomo._model.nuisance.response import CONTRAST, RESPONSE, SCALE, Response
from fasttomo.kernels._factor import FactorMap
from fasttomo.kernels._numpy.oscillator import Envelope

_WIDEST_CONSTRAINED = 0.7  # in prior standard deviations. The data say nothing about a latent that is wider
_ENVELOPE_STEP = 1.3  # in standard deviations


class Proposal(NamedTuple):
    """New blocks, and the logarithm of their acceptance ratio without the likelihood."""

    blocks: Blocks
    log_ratio: Floats


def _log_prior_ratio(new: Floats, old: Floats) -> Floats:
    return np.asarray((np.einsum("in,in->n", old, old) - np.einsum("in,in->n", new, new)) / 2)


class EnvelopeMove:
    """Changes the envelope, and rescales the entries that the data constrain, so that their values stay the same.

    The other entries follow the envelope, at no cost to the likelihood or to their prior.
    """

    def __init__(self, factor_map: FactorMap, z: Floats, widths: Floats) -> None:
        self._map = factor_map
        levels = factor_map.space.basis.size
        entries = widths[: 2 * levels**2].reshape(levels, levels, 2)
        self._constrained = np.where(entries < _WIDEST_CONSTRAINED, 1 - entries**2, 0)
        # Either of the first two columns may be the heavier.
        self._constrained[:, :2] = self._constrained[:, :2].max(axis=1, keepdims=True)
        rows = (self._constrained * (1 + self._constrained)).sum(axis=(1, 2))
        self._shares = rows / max(rows.sum(), 1e-300)
        centre = np.median(self._envelope_latents(z), axis=1)[:, None]
        nearby = self._log_envelope(centre + 0.05 * np.eye(2))
        slopes = (nearby - self._log_envelope(centre)) / 0.05
        precision = np.eye(2) + slopes.T * rows @ slopes
        self._root = np.linalg.cholesky(np.linalg.inv(precision))

    def _envelope_latents(self, z: Floats) -> Floats:
        return z[self._map.positions.oscillator :][:2]

    def _log_envelope(self, latents: Floats) -> Floats:
        """The log envelope (D, N), minus its mean over the constrained entries, which does not affect the state."""
        logs = np.log(Envelope(self._map, latents.T).values[..., 0].T)
        return np.asarray(logs - self._shares @ logs)

    def propose(self, blocks: Blocks, rng: np.random.Generator) -> Proposal:
        """A random step of the envelope's two latents."""
        old = blocks[LATENTS]
        new = old.copy()
        count = old.shape[1]
        directions = self._root @ rng.normal(size=(2, count))
        lengths = _ENVELOPE_STEP * rng.random(count) ** 0.5
        self._envelope_latents(new)[:] += directions * lengths
        changes = self._log_envelope(self._envelope_latents(old)) - self._log_envelope(self._envelope_latents(new))
        constrained = np.flatnonzero(self._constrained)
        logs = self._constrained.ravel()[constrained, None] * changes[constrained // self._constrained[0].size]
        new[constrained] *= np.exp(logs)
        return Proposal({LATENTS: new}, _log_prior_ratio(new, old) + logs.sum(axis=0))


def heating_proposal(factor_map: FactorMap, response: Response, blocks: Blocks, rng: np.random.Generator) -> Proposal:
    """Trade loss for heating. Both blur phase space, and an unknown scale makes up for the shrinking by the loss.

    The data fix γ + u, where u = log(exp(h) − ½ + b) and b is the detector's own blur, and they fix γ/2 + scale. Either
    γ or h is drawn from its prior, and the other follows. So one step reaches either end, where one rate is negligible.
    """
    hyper = factor_map.OSCILLATOR
    at = factor_map.positions.oscillator + 2
    medians = np.array(hyper.log_medians[:2])[:, None]
    shift = response.blur - 0.5
    new = blocks[LATENTS].copy()
    errors = blocks[RESPONSE].copy()
    old = blocks[LATENTS][at : at + 2]

    def log_weight(z: Floats) -> Floats:
        """The log of the prior over the proposal: the product of the densities of γ and u, over their sum."""
        log_rates = z * hyper.rate_std + medians
        by_loss, by_heating = z**2 / 2 + log_rates
        log_jacobian = np.log1p(shift * np.exp(-np.exp(log_rates[1])))  # from h to u
        return np.asarray(-np.logaddexp(by_loss, by_heating - log_jacobian))

    loss, heating = np.exp(old * hyper.rate_std + medians)
    drawn_loss, drawn_heating = np.exp(rng.normal(size=old.shape) * hyper.rate_std + medians)
    with np.errstate(all="ignore"):
        blur = np.exp(heating) + shift
        loss_after = loss + np.log(blur / (np.exp(drawn_heating) + shift))
        heating_after = np.log(blur * np.exp(loss - drawn_loss) - shift)
        rates = np.where(rng.random(len(loss)) < 0.5, [loss_after, drawn_heating], [drawn_loss, heating_after])
        is_possible = (np.isfinite(rates) & (rates > 0)).all(axis=0)
    rates = np.where(is_possible, rates, [loss, heating])
    new[at : at + 2] = (np.log(rates) - medians) / hyper.rate_std
    for row, (name, std) in enumerate(response.stds.items()):
        errors[row] -= (rates[0] - loss) * {SCALE: 0.5, CONTRAST: 1.0}.get(name, 0) / std
    log_ratio = log_weight(new[at : at + 2]) - log_weight(old) + _log_prior_ratio(errors, blocks[RESPONSE])
    return Proposal({LATENTS: new, RESPONSE: errors}, log_ratio)
