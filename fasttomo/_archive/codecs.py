"""Priors, counts and particles, to and from trees of plain values and arrays.

The kernels trust their arguments, so every shape and index that is read is checked here.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fasttomo import priors
from fasttomo._archive.declarations import recovered_declarations
from fasttomo._archive.migrations import Tree
from fasttomo._archive.probes import probe_from, probe_tree
from fasttomo._checks import Blocks, one_of
from fasttomo._data.calibration import Calibration
from fasttomo._data.declared import DECLARATIONS, Declaration
from fasttomo._data.effects import Effects
from fasttomo._data.record import Layout, Origin, Record
from fasttomo._data.signals import GAIN, NOISE, from_shots
from fasttomo._model.blocks import COORDINATES, LATENTS, without
from fasttomo._operators.basis import Basis
from fasttomo._operators.linear import Matrix
from fasttomo.priors._from_sampler import LostSampler
from fasttomo.priors._marginal import Marginal
from fasttomo.priors._prior import Prior, PriorMap, for_oscillator, prior_map_of, space_of

_PRIORS: dict[str, Any] = {
    name: getattr(priors, name) for name in priors.__all__ if name not in ("Prior", "FromSampler")
}
_PRIORS["Marginal"] = Marginal


def floats(array: Any, *shape: int | None) -> NDArray[np.float64]:
    """A saved array, which must have this shape. None stands for any length but zero."""
    fits = array.ndim == len(shape) and all(
        n == want or (want is None and n) for n, want in zip(array.shape, shape, strict=True)
    )
    if not fits or np.isnan(array).any():
        raise ValueError(f"expected numbers of shape {shape}, got {array.shape}")
    return np.ascontiguousarray(array, float)


def families(array: Any, count: int) -> Any:
    """A saved family number for each particle, or None."""
    if array is not None and (array.shape != (count,) or array.min() < 0):
        raise ValueError(f"expected {count} family numbers")
    return None if array is None else array.astype(np.intp)


def prior_tree(prior: Prior) -> Tree:
    """A prior's name and arguments. A user's function cannot be saved, so of such a prior only the space is."""
    prior_map = prior_map_of(prior)
    return _own_tree(prior, prior_map) | ({"of_oscillator": True} if prior_map.space.basis.is_oscillator else {})


def _own_tree(prior: Prior, prior_map: PriorMap) -> Tree:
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
    prior = LostSampler(space_of(**arguments)) if tree["name"] == "FromSampler" else _PRIORS[tree["name"]](**arguments)
    return for_oscillator(prior) if tree.get("of_oscillator") else prior


def records_tree(records: list[Record]) -> Tree:
    """Many records in a few arrays, each the records' own laid end to end."""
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
    index = [
        {
            "settings": record.layout.settings,
            "outcomes": record.layout.outcomes,
            "starts": record.layout.starts.tolist(),
            "poisson": record.layout.poisson.tolist(),
            "table_rows": [len(table) for table in record.layout.effects.tables],
            "has_accidentals": record.accidentals is not None,
            "has_calibration": record.calibration is not None,
            "notes": record.notes,
            "normal": None if record.layout.normal is None else record.layout.normal.tolist(),
            "ranges": None if record.layout.ranges is None else record.layout.ranges.tolist(),
            "unknown": record.layout.unknown,
            "probe": probe_tree(record.layout.probe),
            "declared": record.layout.declared,
            "origin": (record.origin.facts, _own_labels(record)),
        }
        for record in records
    ]
    return {"index": index, **{name: np.concatenate(parts) if parts else np.empty(0) for name, parts in pools.items()}}


def _saved_mix(layout: Layout) -> Matrix:
    """An oscillator's effects are left out, since its probe rebuilds them."""
    if layout.probe is not None:
        return sparse.csr_array((len(layout.outcomes), 1))
    return layout.effects.mix if layout.effects.tables else layout.effects.rows


def _own_labels(record: Record) -> list[tuple[str, str]]:
    layout = record.layout
    labels = record.origin.labels
    names = layout.outcomes if layout.has_poisson else layout.settings
    return [(name, labels[name]) for name in names if labels.get(name, name) != name]


def records_from(tree: Tree, basis: Basis) -> list[Record]:
    """The inverse of `records_tree`."""
    used = dict.fromkeys(tree, 0)

    def take(name: str, count: int) -> Any:
        used[name] += count
        part = tree[name][used[name] - count : used[name]]
        return floats(part, count) if name not in ("row_lengths", "columns") else part

    records = []
    for entry in tree["index"]:
        count = len(entry["outcomes"])
        starts = np.array(entry["starts"], np.intp)
        rows = entry["table_rows"]
        sites = basis.sites if rows else ()
        tables = tuple(take("tables", n * d * d).reshape(n, -1) for n, d in zip(rows, sites, strict=True))
        pointers = np.r_[0, np.cumsum(take("row_lengths", count))]
        shape = (count, int(np.prod(rows)) if rows else basis.size**2)
        mix = sparse.csr_array((take("values", pointers[-1]), take("columns", pointers[-1]), pointers), shape)
        mix.check_format(full_check=True)
        poisson = np.array(entry["poisson"], bool)
        if (
            starts[0]
            or starts[-1] != count
            or not len(poisson) == len(entry["settings"]) == (np.diff(starts) > 0).sum()
        ):
            raise ValueError("the settings do not cover the outcomes")
        layout = Layout(
            Effects(basis, tables, mix), starts, tuple(entry["settings"]), tuple(entry["outcomes"]), poisson
        )
        layout = _with_values(layout, entry)
        accidentals = take("accidentals", count) if entry["has_accidentals"] else None
        calibration = calibration_from(take("calibrations", basis.dim**2), basis) if entry["has_calibration"] else None
        facts, labels = entry.get("origin", ((), ()))
        origin = Origin(
            tuple((str(heading), str(text)) for heading, text in facts), {str(k): str(v) for k, v in labels}
        )
        record = Record(layout, take("counts", count), accidentals, tuple(entry["notes"]), calibration, origin)
        records.append(_with_declarations(record, entry))
    return records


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
        layout = probe_from(entry["probe"], len(layout.outcomes)).layout(layout.effects.basis, normal is not None)
    return replace(
        layout, unknown=tuple(one_of(name, "an unknown", (NOISE, GAIN)) for name in entry.get("unknown", ()))
    )


def _with_declarations(record: Record, entry: Tree) -> Record:
    """Earlier files kept only the effects, and held values with normal noise as shots of low visibility."""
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
    """From its counts, flattened."""
    if not (counts >= 0).all() or basis.qubits is None:
        raise ValueError("expected a calibration of qubits")
    return Calibration(floats(counts, basis.dim**2).reshape(basis.dim, -1))


def blocks_tree(blocks: Blocks) -> Tree:
    """Particles."""
    extras = without(blocks, COORDINATES, LATENTS)
    return {COORDINATES: blocks[COORDINATES], LATENTS: blocks.get(LATENTS), "blocks": extras}


def blocks_from(tree: Tree, prior_map: PriorMap) -> Blocks:
    """The inverse of `blocks_tree`. Whoever uses an extra block checks its number of rows."""
    blocks = {COORDINATES: floats(tree[COORDINATES], prior_map.space.basis.size**2, None)}
    count = blocks[COORDINATES].shape[1]
    if tree.get(LATENTS) is not None:
        blocks[LATENTS] = floats(tree[LATENTS], prior_map.n_latents, count)
    return blocks | {name: floats(block, None, count) for name, block in tree["blocks"].items()}
