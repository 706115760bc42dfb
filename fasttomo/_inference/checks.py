"""What fits and online runs check and set up before they begin."""

from dataclasses import replace

import numpy as np

from fasttomo._checks import Seed, generator, one_of
from fasttomo._data.effects import Effects
from fasttomo._data.record import Record
from fasttomo._inference.smc.cloud import Cloud
from fasttomo._inference.smc.tempering import IMPOSSIBLE
from fasttomo._messages import option
from fasttomo._operators.basis import Basis
from fasttomo._operators.fock import to_entries
from fasttomo.priors._prior import PriorMap

_PARTICLES_AT_ONCE = 256  # the first few nearly always show that the counts are possible


def own_generator(rng: Seed) -> np.random.Generator:
    """A generator that is seeded from `rng` and shared with nobody, so that its state can be saved."""
    return np.random.default_rng(generator(rng).integers(2**63, size=4))


def best_method(prior_map: PriorMap) -> str:
    """The name of the exact sampler if it can run under this prior, and otherwise that of Liu-West."""
    return "liu-west" if prior_map.factor_map is None else "exact"


def checked_method(method: object, prior_map: PriorMap) -> str:
    """Return `method` if it exists and can run under this prior."""
    name = one_of(method, "method", ("exact", "liu-west"))
    if name == "exact" and best_method(prior_map) != "exact":
        raise ValueError(
            option("method", "exact") + f" needs the gradient of the prior, but {prior_map.prior} is known only by its "
            "samples; use " + option("method", "liu-west")
        )
    return name


def require_possible(record: Record, prior_map: PriorMap, cloud: Cloud) -> None:
    """Refuse counts that a user's sampler rules out. Rounding may leave them a probability of 1e-17, not of 0."""
    if prior_map.factor_map is not None or record.calibration is not None:
        return
    unexplained = (record.counts > 0) & ~record.layout.is_normal
    if record.accidentals is not None:
        unexplained &= record.accidentals == 0
    for start in range(0, cloud.size, _PARTICLES_AT_ONCE):
        traces = record.layout.effects.traces(cloud.x[:, start : start + _PARTICLES_AT_ONCE])
        unexplained &= traces.max(axis=1) < 1e-14
        if not unexplained.any():
            return
    raise ValueError(IMPOSSIBLE)


def bytes_per_particle(prior_map: PriorMap, *, with_latents: bool) -> int:
    """The peak memory of one particle of a cloud, which is held twice while it is resampled."""
    numbers = prior_map.space.basis.size**2
    if with_latents:
        numbers += prior_map.n_latents
    return 8 * (2 * numbers + 8)


def for_prior(record: Record, prior_map: PriorMap) -> Record:
    """The record in the prior's basis. An oscillator's record may gain levels. Any other difference is refused."""
    basis = prior_map.space.basis
    layout = record.layout
    if record.basis is basis:
        return record
    if layout.probe is not None and not basis.is_channel and basis.dim >= record.basis.dim:
        if basis.is_oscillator or (basis.dim == record.basis.dim and basis.qubits is None):
            moved = layout.probe.layout(basis, layout.normal is not None)
            return replace(record, layout=replace(moved, unknown=layout.unknown))
    elif basis.is_oscillator and record.basis.size == record.basis.dim == basis.dim and record.calibration is None:
        return replace(record, layout=replace(layout, effects=_in_basis(layout.effects, basis)))
    message = f"the prior {prior_map.prior} is for a {basis}, but the data are on a {record.basis}"
    if layout.probe is not None:
        message += f"; use priors.Oscillator({record.basis.dim}), or change the data's cutoff with " + option("levels")
    raise ValueError(message)


def _in_basis(effects: Effects, basis: Basis) -> Effects:
    change_of_basis = to_entries(effects.basis).T @ to_entries(basis)
    return Effects.from_coordinates(basis, (effects.rows @ change_of_basis).toarray())
