"""From the tree of each earlier format version to that of the next."""

from typing import Any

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
    coordinates = tree["coordinates"][: -len(limits) or None]
    learned = tree["coordinates"][-len(limits) :]
    rates = int(tree["diffusion"] is None)
    places = {"log_rate": slice(rates), "drift": slice(rates, len(limits))}
    places = {name: rows for name, rows in places.items() if len(limits[rows])}
    return tree | {
        "coordinates": coordinates,
        "blocks": {name: learned[rows] for name, rows in places.items()},
        "limits": {name: limits[rows] for name, rows in places.items()},
    }


def _name_the_filter(tree: Tree) -> Tree:
    """Version 1 had only the CONDENSATION filter, which knew no rotation and no jumps."""
    added = {"filter": "condensation", "rotation": 0.0, "jumps": [], "alarms": []}
    return tree | added | dict.fromkeys(("recent", "window", "bank")) if tree["kind"] == "tracker" else tree


def _from_version_1(tree: Tree) -> Tree:
    """It knew no errors of the apparatus, and kept no record of the run."""
    errors = {"systematics": {}, "freedom": 0.0, "labels": {}, "is_automatic": False}
    index = [entry | {"has_calibration": False} for entry in tree["counts"]["index"]]
    absent = dict.fromkeys(("shot_noise", "misfit", "calibration", "deferred_evidence"))
    absent["provenance"] = {"version": tree.get("written_by"), "sampling": None, "seed": None, "place": None}
    tree = _name_the_filter(_name_the_blocks(tree))
    return tree | absent | {"errors": errors, "counts": tree["counts"] | {"index": index}}


def _from_version_2(tree: Tree) -> Tree:
    """A marginal did not know which of its directions were unmeasured."""
    return tree | {"unmeasured": None}


_MIGRATIONS = [_from_version_1, _from_version_2]
VERSION = 1 + len(_MIGRATIONS)


def migrated(tree: Tree, version: int) -> Tree:
    """The tree of a file of this version, as the present version would hold it."""
    for migration in _MIGRATIONS[version - 1 :]:
        tree = migration(tree)
    return tree
