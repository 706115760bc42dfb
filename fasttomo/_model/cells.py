"""A layout as an apparatus makes it: one analyser on each qubit, whose readings combine into the outcomes."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fasttomo._checks import Floats, Indices
from fasttomo._data.effects import MAX_GRID, Effects, is_paired
from fasttomo._data.outcomes import outcome_bits
from fasttomo._data.record import Layout
from fasttomo._operators.linear import LinearMap, Matrix

_MOST_ENTRIES = 1 << 24  # of the coordinates of all effects, beyond which their factors are not looked for


class Cells(NamedTuple):
    """The Born rule gives an array of cells, and outcome k is Σⱼ mix[k, j]·cellⱼ.

    For products, the cells run over one row from each site's table, a channel's inputs first. In bases, an output's
    rows come in pairs, for the outcomes 0 and 1. Without tables, the cells are each setting's bit strings.
    """

    born: LinearMap
    tables: tuple[Floats, ...]
    inputs: int  # how many of the tables are a channel's preparations
    mix: Matrix
    shape: tuple[int, ...]
    bits: tuple[int, ...]  # the axis of `shape` that is each qubit's outcome; none for photon counts

    def along(self, *axes: int) -> Indices:
        """The cells, in groups that differ only along these axes."""
        places = np.moveaxis(np.arange(math.prod(self.shape)).reshape(self.shape), axes, range(-len(axes), 0))
        return np.ascontiguousarray(places.reshape(-1, math.prod(self.shape[axis] for axis in axes)), np.intp)


def cells_of(layout: Layout, name: str, *, as_products: bool) -> Cells:
    """The cells that the error called `name` acts on. Tilts and photon kets need products."""
    basis = layout.effects.basis
    qubits = basis.qubits
    if qubits is None:
        raise ValueError(f"{name} describes qubits, but these counts are of a {basis}; use scatter in its place")
    if layout.has_poisson != layout.poisson.all():
        raise ValueError(f"{name} cannot be modelled for data that mix photon counts with counts in bases")
    effects = layout.effects
    inputs = qubits if basis.is_channel else 0
    if not effects.tables or not (layout.has_poisson or all(map(is_paired, effects.tables[inputs:]))):
        if layout.is_by_bit_string and not as_products:
            shape = (len(layout.settings), *[2] * qubits)
            bits = tuple(range(1, qubits + 1))
            return Cells(LinearMap([effects.rows]), (), 0, sparse.identity(len(effects), format="csr"), shape, bits)
        factors = _factorised(layout, inputs) if layout.has_poisson or layout.is_by_bit_string else None
        if factors is None:
            raise ValueError(
                f"{name} needs each qubit to be prepared and measured on its own, in a few bases or kets, and these "
                "measurements are not of that form; use scatter in its place"
            )
        effects = factors
    return _pruned(effects, inputs, layout.has_poisson)


def _pruned(effects: Effects, inputs: int, is_photons: bool) -> Cells:
    """The cells, without the rows or the pairs of rows that no outcome uses."""
    choices = np.unravel_index(effects.mix.indices, [len(table) for table in effects.tables])
    tables = []
    renumbered = []
    shape = []
    bits = []
    for site, (table, choice) in enumerate(zip(effects.tables, choices, strict=True)):
        width = 1 if is_photons or site < inputs else 2
        used, group = np.unique(choice // width, return_inverse=True)
        tables.append(table.reshape(-1, width, 4)[used].reshape(-1, 4))
        renumbered.append(width * group + choice % width)
        shape.append(len(used))
        if width == 2:
            bits.append(len(shape))
            shape.append(2)
    columns = np.ravel_multi_index(renumbered, [len(table) for table in tables])
    mix = sparse.csr_array((effects.mix.data, columns, effects.mix.indptr), (len(effects), math.prod(shape)))
    return Cells(LinearMap(tables), tuple(tables), inputs, mix, tuple(shape), tuple(bits))


def _factorised(layout: Layout, inputs: int) -> Effects | None:
    """The same effects as products, if they are. Each site's factor is what is left when the others are traced out."""
    effects = layout.effects
    basis = layout.effects.basis
    if len(effects) * basis.size**2 > _MOST_ENTRIES:
        return None
    rows = effects.rows.toarray()
    sites = len(basis.sites)
    wholes = rows.reshape(-1, 1 if layout.has_poisson else basis.dim, basis.size**2)  # each a projector, or a setting
    traces = wholes[..., 0].sum(axis=1)
    if traces.min() <= 0:
        return None
    bits = outcome_bits(sites - inputs)
    tables = []
    choices = []
    for site in range(sites):
        bit = np.zeros(wholes.shape[1], np.intp) if layout.has_poisson or site < inputs else bits[:, site - inputs]
        parts = (bit == np.unique(bit)[:, None]) @ wholes[..., np.arange(4) * 4 ** (sites - 1 - site)]
        parts *= math.sqrt(2) / traces[:, None, None]
        _, first, which = np.unique(parts.round(9) + 0.0, axis=0, return_index=True, return_inverse=True)
        tables.append(parts[first].reshape(-1, 4))
        choices.append((parts.shape[1] * which.reshape(-1, 1) + bit).ravel())
    if math.prod(map(len, tables)) > MAX_GRID:
        return None
    scales = sparse.diags(np.repeat(traces, wholes.shape[1]) / math.sqrt(2) ** sites)
    products = Effects.from_grid(basis, tables, np.transpose(choices)).combined(scales)
    return products if np.abs(products.rows.toarray() - rows).max() < 1e-7 * traces.max() else None


_POLES = np.kron(np.eye(3), [[1], [-1]])  # +x, −x, +y, −y, +z and −z
STATE_POLES = "+-RL01"
PHOTON_POLES = "DARLHV"


class Direction(NamedTuple):
    """What one row of a table measures or prepares. Rows with one name are one setting of the apparatus."""

    row: int
    name: str
    tangents: Floats  # (2, 3): the change of the row's vector with the polar angle, and along the azimuth


def directions(cells: Cells, site: int) -> list[Direction]:
    """The direction of each row of a site's table that has one. The two outcomes of a basis share their axis."""
    is_input = site < cells.inputs
    is_axis = bool(cells.bits) and site >= cells.inputs
    states = STATE_POLES if cells.bits else PHOTON_POLES
    letters = "XXYYZZ" if is_axis else states
    mirror = np.array([1, -1 if is_input else 1, 1])  # a Choi state holds the transposes of the preparations
    found = []
    for row, vector in enumerate(cells.tables[site][:, 1:] * mirror):
        length = math.hypot(*vector)
        if length < 1e-9:
            continue
        if is_axis and next(vector[k] for k in (2, 0, 1) if abs(vector[k]) > 1e-6 * length) < 0:
            length = -length
        unit = vector / length
        x, y, z = unit
        polar = math.atan2(math.hypot(x, y), z)
        azimuth = math.atan2(round(y, 9) + 0.0, round(x, 9) + 0.0)
        pole = int((_POLES @ unit).argmax())
        is_pole = _POLES[pole] @ unit > 1 - 1e-8
        name = letters[pole] if is_pole else f"{math.degrees(polar):.2f}°/{math.degrees(azimuth):.2f}°"
        across = np.array([-math.sin(azimuth), math.cos(azimuth), 0])
        down = [math.cos(polar) * math.cos(azimuth), math.cos(polar) * math.sin(azimuth), -math.sin(polar)]
        found.append(Direction(row, name, length * mirror * np.array([down, across])))
    return found
