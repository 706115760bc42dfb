"""Priors, counts and particles, to and from trees of plain values and arrays.

The kernels trust their arguments, so every shape and index that is read is checked here.
"""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fasttomo import priors
from fasttomo._archive.migrations import Tree, recovered_declarations
from fasttomo._checks import Blocks, Complexes, one_of, real_array, real_number, whole_number
from fasttomo._data.calibration import Calibration
from fasttomo._data.declared import DECLARATIONS, Declaration
from fasttomo._data.displacements import HIGHEST_LEVEL, Displacements
from fasttomo._data.effects import Effects
from fasttomo._data.quadratures import Quadratures
from fasttomo._data.record import Layout, Origin, Probe, Record
from fasttomo._data.signals import GAIN, NOISE, from_shots
from fasttomo._model.blocks import COORDINATES, LATENTS, without
from fasttomo._operators.basis import Basis
from fasttomo._operators.fock import MOST_LEVELS
from fasttomo._operators.linear import Matrix
from fasttomo.priors._from_sampler import LostSampler
from fasttomo.priors._marginal import Marginal
from fasttomo.priors._prior import Prior, PriorMap, for_oscillator, prior_map_of, space_of

_PRIORS: dict[str, Any] = {
    name: getattr(priors, name) for name in priors.__all__ if name not in ("Prior", "FromSampler")
}
_PRIORS["Marginal"] = Marginal


def floats(array: Any, *shape: int | None) -> NDArray[np.float64]:
    """A saved array, which must have this shape. None stands for any length except zero."""
    has_shape = array.ndim == len(shape) and all(map(_has_length, array.shape, shape))
    if not has_shape or np.isnan(array).any():
        raise ValueError(f"expected numbers of shape {shape}, got {array.shape}")
    return np.ascontiguousarray(array, float)


def _has_length(length: int, expected: int | None) -> bool:
    return length > 0 if expected is None else length == expected


def families(array: Any, count: int) -> Any:
    """A saved family number for each particle, or None."""
    if array is None:
        return None
    if array.shape != (count,) or array.min() < 0:
        raise ValueError(f"expected {count} family numbers")
    return array.astype(np.intp)


def prior_tree(prior: Prior) -> Tree:
    """A prior's name and arguments. A user's function cannot be saved, so such a prior keeps only its space."""
    prior_map = prior_map_of(prior)
    tree = _name_and_arguments(prior, prior_map)
    if prior_map.space.basis.is_oscillator:
        tree["of_oscillator"] = True
    return tree


def _name_and_arguments(prior: Prior, prior_map: PriorMap) -> Tree:
    name = type(prior).__name__
    if _PRIORS.get(name) is not type(prior):
        return {
            "name": "FromSampler",
            "dim": prior.dim,
            "channel": prior.is_channel,
            "rank": prior_map.space.rank,
            "entries": prior_map.space.entries,
        }
    arguments = {key: prior_tree(v) if isinstance(v, Prior) else v for key, v in prior_map.arguments.items()}
    return {"name": name, **arguments}


def prior_from(tree: Tree) -> Prior:
    """The inverse of `prior_tree`."""
    given = {key: value for key, value in tree.items() if key not in ("name", "of_oscillator")}
    arguments: Tree = {key: prior_from(value) if isinstance(value, dict) else value for key, value in given.items()}
    name = tree["name"]
    prior = LostSampler(space_of(**arguments)) if name == "FromSampler" else _PRIORS[name](**arguments)
    return for_oscillator(prior) if tree.get("of_oscillator") else prior


def records_tree(records: list[Record]) -> Tree:
    """Many records as one tree. Their arrays are concatenated, and an index describes each record."""
    mixes = [_saved_mix(record.layout) for record in records]
    pools = {
        "counts": [record.counts for record in records],
        "accidentals": [record.accidentals for record in records if record.accidentals is not None],
        "calibrations": [record.calibration.counts.ravel() for record in records if record.calibration],
        "tables": [table.ravel() for record in records for table in record.layout.effects.tables],
        "row_lengths": [np.diff(mix.indptr) for mix in mixes],
        "columns": [mix.indices for mix in mixes],
        "values": [mix.data for mix in mixes],
    }
    arrays = {name: np.concatenate(parts) if parts else np.empty(0) for name, parts in pools.items()}
    return {"index": [_index_entry(record) for record in records], **arrays}


def _index_entry(record: Record) -> Tree:
    layout = record.layout
    return {
        "settings": layout.settings,
        "outcomes": layout.outcomes,
        "starts": layout.starts.tolist(),
        "poisson": layout.poisson.tolist(),
        "table_rows": [len(table) for table in layout.effects.tables],
        "has_accidentals": record.accidentals is not None,
        "has_calibration": record.calibration is not None,
        "notes": record.notes,
        "normal": None if layout.normal is None else layout.normal.tolist(),
        "ranges": None if layout.ranges is None else layout.ranges.tolist(),
        "unknown": layout.unknown,
        "probe": _probe_tree(layout.probe),
        "declared": layout.declared,
        "origin": (record.origin.facts, _user_labels(record)),
    }


def _saved_mix(layout: Layout) -> Matrix:
    """The sparse matrix that defines the effects. An oscillator's is empty, since its probe rebuilds the effects."""
    if layout.probe is not None:
        return sparse.csr_array((len(layout.outcomes), 1))
    return layout.effects.mix if layout.effects.tables else layout.effects.rows


def _user_labels(record: Record) -> list[tuple[str, str]]:
    """The pairs (our label, the user's label) in which the two differ."""
    layout = record.layout
    labels = record.origin.labels
    names = layout.outcomes if layout.has_poisson else layout.settings
    return [(name, labels[name]) for name in names if labels.get(name, name) != name]


def records_from(tree: Tree, basis: Basis) -> list[Record]:
    """The inverse of `records_tree`."""
    pools = _Pools(tree)
    return [_record_from(entry, pools, basis) for entry in tree["index"]]


class _Pools:
    """Reads each concatenated array of `records_tree` from its start, one part at a time."""

    def __init__(self, tree: Tree) -> None:
        self._tree = tree
        self._used = dict.fromkeys(tree, 0)

    def take(self, name: str, count: int) -> Any:
        start = self._used[name]
        self._used[name] = start + count
        return self._tree[name][start : start + count]

    def take_floats(self, name: str, count: int) -> NDArray[np.float64]:
        return floats(self.take(name, count), count)


def _record_from(entry: Tree, pools: _Pools, basis: Basis) -> Record:
    layout = _layout_from(entry, _effects_from(entry, pools, basis))
    count = len(entry["outcomes"])
    accidentals = pools.take_floats("accidentals", count) if entry["has_accidentals"] else None
    calibration = None
    if entry["has_calibration"]:
        calibration = calibration_from(pools.take_floats("calibrations", basis.dim**2), basis)
    saved_facts, saved_labels = entry.get("origin", ((), ()))
    facts = tuple((str(heading), str(text)) for heading, text in saved_facts)
    labels = {str(ours): str(given) for ours, given in saved_labels}
    counts = pools.take_floats("counts", count)
    record = Record(layout, counts, accidentals, tuple(entry["notes"]), calibration, Origin(facts, labels))
    return _with_declarations(record, entry)


def _effects_from(entry: Tree, pools: _Pools, basis: Basis) -> Effects:
    count = len(entry["outcomes"])
    rows = entry["table_rows"]
    sites = basis.sites if rows else ()
    tables = tuple(pools.take_floats("tables", n * d * d).reshape(n, -1) for n, d in zip(rows, sites, strict=True))
    row_starts = np.r_[0, np.cumsum(pools.take("row_lengths", count))]
    values = pools.take_floats("values", row_starts[-1])
    columns = pools.take("columns", row_starts[-1])
    width = int(np.prod(rows)) if rows else basis.size**2
    mix = sparse.csr_array((values, columns, row_starts), (count, width))
    mix.check_format(full_check=True)
    return Effects(basis, tables, mix)


def _layout_from(entry: Tree, effects: Effects) -> Layout:
    settings = tuple(entry["settings"])
    outcomes = tuple(entry["outcomes"])
    starts = np.array(entry["starts"], np.intp)
    poisson = np.array(entry["poisson"], bool)
    covers_outcomes = starts[0] == 0 and starts[-1] == len(outcomes)
    nonempty_settings = (np.diff(starts) > 0).sum()
    if not (covers_outcomes and len(poisson) == len(settings) == nonempty_settings):
        raise ValueError("the settings do not cover the outcomes")
    return _with_values(Layout(effects, starts, settings, outcomes, poisson), entry)


def _with_values(layout: Layout, entry: Tree) -> Layout:
    """The layout with what it needs for mean values, and for an oscillator."""
    count = len(layout.settings)
    normal = entry.get("normal")
    ranges = entry.get("ranges")
    if normal is not None:
        layout = replace(layout, normal=floats(np.array(normal, float), count) > 0)
        if (np.diff(layout.starts)[layout.normal] != 2).any():
            raise ValueError("a value must have two outcomes")
    if ranges is not None:
        layout = replace(layout, ranges=floats(np.array(ranges, float), count, 2))
    if entry.get("probe") is not None:
        probe = _probe_from(entry["probe"], len(layout.outcomes))
        layout = probe.layout(layout.effects.basis, is_normal=normal is not None)
    unknown = tuple(one_of(name, "an unknown", (NOISE, GAIN)) for name in entry.get("unknown", ()))
    return replace(layout, unknown=unknown)


def _with_declarations(record: Record, entry: Tree) -> Record:
    """The record with its declarations. Older files lack them, and hold values with normal noise as shots."""
    if "normal" not in entry:
        record = from_shots(record)
    if "declared" in entry:
        declared = tuple(_declaration(*each) for each in entry["declared"])
    else:
        declared = recovered_declarations(record.layout)
    return replace(record, layout=replace(record.layout, declared=declared))


def _declaration(name: str, pairs: list[list[float]]) -> Declaration:
    one_of(name, "a declaration", DECLARATIONS)
    return Declaration(name, tuple((float(first), float(second)) for first, second in pairs))


def calibration_from(counts: Any, basis: Basis) -> Calibration:
    """The calibration with these flattened counts."""
    if not (counts >= 0).all() or basis.qubits is None:
        raise ValueError("expected a calibration of qubits")
    return Calibration(floats(counts, basis.dim**2).reshape(basis.dim, -1))


def blocks_tree(blocks: Blocks) -> Tree:
    """The blocks of the particles as a tree."""
    extras = without(blocks, COORDINATES, LATENTS)
    return {COORDINATES: blocks[COORDINATES], LATENTS: blocks.get(LATENTS), "blocks": extras}


def blocks_from(tree: Tree, prior_map: PriorMap) -> Blocks:
    """The inverse of `blocks_tree`. The caller checks the number of rows of any extra block."""
    blocks = {COORDINATES: floats(tree[COORDINATES], prior_map.space.basis.size**2, None)}
    count = blocks[COORDINATES].shape[1]
    if tree.get(LATENTS) is not None:
        blocks[LATENTS] = floats(tree[LATENTS], prior_map.n_latents, count)
    return blocks | {name: floats(block, None, count) for name, block in tree["blocks"].items()}


def _probe_tree(probe: Probe | None) -> Tree | None:
    """How an oscillator was measured. Complex numbers become a list of real and imaginary parts in turn."""
    if not isinstance(probe, Displacements | Quadratures):
        return None
    name = "alphas" if isinstance(probe, Displacements) else "harmonics"
    parts = np.ascontiguousarray(getattr(probe, name)).view(float)
    return asdict(probe) | {name: parts.ravel().tolist()}


def _probe_from(tree: Tree, outcomes: int) -> Probe:
    """The inverse of `_probe_tree`, for a layout with this number of outcomes."""
    probe: Probe
    if "alphas" in tree:
        level = None if tree["level"] is None else whole_number(tree["level"], "level", 0, HIGHEST_LEVEL)
        probe = Displacements(_complexes(tree["alphas"]), level)
        found = 2 * len(probe.alphas)
    else:
        numbers = {key: real_number(tree[key], key) for key in ("first", "width", "efficiency", "unit")}
        harmonics = _complexes(tree["harmonics"]).reshape(-1, MOST_LEVELS)
        probe = Quadratures(harmonics, bins=whole_number(tree["bins"], "bins"), **numbers)
        found = len(harmonics) * probe.bins
    if found != outcomes:
        raise ValueError("the measurement does not match its outcomes")
    return probe


def _complexes(pairs: list[float]) -> Complexes:
    return real_array(pairs, "complex numbers").view(complex)
