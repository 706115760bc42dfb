"""What was declared with counts whose file does not say so. Versions 1 and 2 kept only the effects that it led to."""

import math

import numpy as np

from fasttomo._data.declared import Declaration, declared_pairs
from fasttomo._data.effects import is_paired
from fasttomo._data.record import Layout

_ROUNDING = 1e-6  # a smaller error of the apparatus is taken for none


def recovered_declarations(layout: Layout) -> tuple[Declaration, ...]:
    """Read them back from the effects."""
    found = [*_flips(layout), *_mixing(layout)] if layout.effects.tables else []
    if _has_unequal_exposures(layout):
        found.append(Declaration("exposure"))
    return tuple(found)


def _flips(layout: Layout) -> tuple[Declaration, ...]:
    """Each qubit's own readout error or crosstalk, which the eigenvalues of its operators show."""
    tables = layout.effects.tables
    pairs = []
    for table in tables[len(tables) // 2 :] if layout.effects.basis.is_channel else tables:
        length = np.linalg.norm(table[:, 1:], axis=1)
        least = (table[:, 0] - length) / math.sqrt(2)
        greatest = (table[:, 0] + length) / math.sqrt(2)
        is_bases = not layout.has_poisson and is_paired(table)
        pairs.append(least[1::-1] if is_bases else np.array([1 - greatest[0], least[0]]))
    flips = np.where(np.array(pairs) > _ROUNDING, pairs, 0)
    return declared_pairs("crosstalk" if layout.has_poisson else "readout", flips)


def _mixing(layout: Layout) -> list[Declaration]:
    """A matrix of errors, which shares each product of the qubits' operators among several outcomes."""
    mix = layout.effects.mix
    row = np.repeat(np.arange(mix.shape[0]), np.diff(mix.indptr))[mix.data > 0]
    shares = mix.data[mix.data > 0]
    setting = layout.setting_of[row]
    is_photon = layout.poisson[setting]
    found = []
    if (~is_photon & (np.abs(shares - 0.5) < 0.5 - _ROUNDING)).any():
        found.append(Declaration("readout_matrix"))
    if (np.diff(row[is_photon]) == 0).any():
        found.append(Declaration("crosstalk_matrix"))
    return found


def _has_unequal_exposures(layout: Layout) -> bool:
    """Whether the projectors that share a rate differ in their traces."""
    if not layout.has_poisson:
        return False
    traces = layout.effects.traces(np.eye(layout.effects.basis.size**2, 1)).ravel()
    least, greatest = (extreme.reduceat(traces, layout.starts[:-1]) for extreme in (np.minimum, np.maximum))
    return bool((layout.poisson & (least < (1 - _ROUNDING) * greatest)).any())
