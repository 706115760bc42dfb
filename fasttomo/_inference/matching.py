"""Converts data to the prior's basis, when only one of the two describes the system as an oscillator."""

from dataclasses import replace

from fasttomo._data.effects import Effects
from fasttomo._data.record import Record
from fasttomo._messages import option
from fasttomo._operators.basis import Basis
from fasttomo._operators.fock import to_entries
from fasttomo.priors._prior import PriorMap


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
