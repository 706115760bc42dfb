"""Files of earlier format versions: convert each tree to the next version, and infer what was not saved."""

import math
from typing import Any

import numpy as np

from fasttomo._data.declared import Declaration, declared_pairs
from fasttomo._data.effects import is_paired
from fasttomo._data.record import Layout

Tree = dict[str, Any]


def _name_the_blocks(tree: Tree) -> Tree:
    """Version 1 kept a tracker's learned rate and drift as unnamed rows under the coordinates."""
    renamed = {
        "banked_evidence": "earlier_log_evidence",
        "banked_variance": "earlier_variance",
        "healed_variance": "forgotten_variance",
    }
    tree = {renamed.get(name, name): value for name, value in tree.items()} | {"blocks": {}}
    if tree["kind"] != "tracker":
        return tree
    limits = tree["limits"]
    n_coordinates = len(tree["coordinates"]) - len(limits)
    coordinates = tree["coordinates"][:n_coordinates]
    learned = tree["coordinates"][n_coordinates:]
    n_rates = 1 if tree["diffusion"] is None else 0
    places = {"log_rate": slice(n_rates), "drift": slice(n_rates, len(limits))}
    places = {name: rows for name, rows in places.items() if len(limits[rows])}
    return tree | {
        "coordinates": coordinates,
        "blocks": {name: learned[rows] for name, rows in places.items()},
        "limits": {name: limits[rows] for name, rows in places.items()},
    }


def _name_the_filter(tree: Tree) -> Tree:
    """Version 1 had only the CONDENSATION filter, without rotation or jumps."""
    if tree["kind"] != "tracker":
        return tree
    added = {"filter": "condensation", "rotation": 0.0, "jumps": [], "alarms": []}
    return tree | added | dict.fromkeys(("recent", "window", "bank"))


def _from_version_1(tree: Tree) -> Tree:
    """Version 1 had no systematic errors, and kept no record of the run."""
    errors = {"systematics": {}, "freedom": 0.0, "labels": {}, "is_automatic": False}
    index = [entry | {"has_calibration": False} for entry in tree["counts"]["index"]]
    absent = dict.fromkeys(("shot_noise", "misfit", "calibration", "deferred_evidence"))
    absent["provenance"] = {"version": tree.get("written_by"), "sampling": None, "seed": None, "place": None}
    tree = _name_the_filter(_name_the_blocks(tree))
    return tree | absent | {"errors": errors, "counts": tree["counts"] | {"index": index}}


def _from_version_2(tree: Tree) -> Tree:
    """Version 2 did not save which directions of a marginal were unmeasured."""
    return tree | {"unmeasured": None}


_MIGRATIONS = [_from_version_1, _from_version_2]
VERSION = 1 + len(_MIGRATIONS)


def migrated(tree: Tree, version: int) -> Tree:
    """The tree of a file of this version, as the present version would hold it."""
    for migration in _MIGRATIONS[version - 1 :]:
        tree = migration(tree)
    return tree


_ROUNDING = 1e-6  # a smaller error of the apparatus counts as zero


def recovered_declarations(layout: Layout) -> tuple[Declaration, ...]:
    """What was declared with the counts, inferred from their effects. Versions 1 and 2 saved only the effects."""
    found = [*_flips(layout), *_mixing(layout)] if layout.effects.tables else []
    if _has_unequal_exposures(layout):
        found.append(Declaration("exposure"))
    return tuple(found)


def _flips(layout: Layout) -> tuple[Declaration, ...]:
    """Each qubit's own readout error or crosstalk, which the eigenvalues of its operators show."""
    tables = layout.effects.tables
    if layout.effects.basis.is_channel:
        tables = tables[len(tables) // 2 :]  # the first half are for the inputs
    pairs = []
    for table in tables:
        length = np.linalg.norm(table[:, 1:], axis=1)
        least = (table[:, 0] - length) / math.sqrt(2)
        greatest = (table[:, 0] + length) / math.sqrt(2)
        if not layout.has_poisson and is_paired(table):
            pairs.append([least[1], least[0]])
        else:
            pairs.append([1 - greatest[0], least[0]])
    flips = np.where(np.array(pairs) > _ROUNDING, pairs, 0)
    return declared_pairs("crosstalk" if layout.has_poisson else "readout", flips)


def _mixing(layout: Layout) -> list[Declaration]:
    """A matrix of errors, which shares each product of the qubits' operators among several outcomes."""
    mix = layout.effects.mix
    is_positive = mix.data > 0
    row = np.repeat(np.arange(mix.shape[0]), np.diff(mix.indptr))[is_positive]
    is_fraction = np.abs(mix.data[is_positive] - 0.5) < 0.5 - _ROUNDING
    is_photon = layout.poisson[layout.setting_of[row]]
    found = []
    if (~is_photon & is_fraction).any():
        found.append(Declaration("readout_matrix"))
    if (np.diff(row[is_photon]) == 0).any():
        found.append(Declaration("crosstalk_matrix"))
    return found


def _has_unequal_exposures(layout: Layout) -> bool:
    """Whether the projectors that share a rate differ in their traces."""
    if not layout.has_poisson:
        return False
    traces = layout.effects.traces(np.eye(layout.effects.basis.size**2, 1)).ravel()
    least = np.minimum.reduceat(traces, layout.starts[:-1])
    greatest = np.maximum.reduceat(traces, layout.starts[:-1])
    return bool((layout.poisson & (least < (1 - _ROUNDING) * greatest)).any())
