"""Saved posteriors, and checkpoints of online runs."""

import os
from typing import Any

import numpy as np

from fasttomo._inference.history import History
from fasttomo._inference.motion import Motion
from fasttomo._inference.online import OnlineRun, State
from fasttomo._inference.tracker import Tracker
from fasttomo._inference.updater import Updater
from fasttomo._io import saved_parts as parts
from fasttomo._io.archive import read_archive, write_archive
from fasttomo._io.files import blaming_damage
from fasttomo._io.saved_parts import Tree
from fasttomo._posterior.posterior import Posterior
from fasttomo.kernels._backend import Backend
from fasttomo.priors._prior import Prior


def _checked_path(path: object) -> str | os.PathLike[str]:
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be a string or a Path, got {path!r:.60}")
    return path


def save(item: Posterior | OnlineRun, path: str | os.PathLike[str]) -> None:
    """Write a posterior or a checkpoint."""
    if isinstance(item, Posterior):
        counts = parts.records_tree([] if item._record is None else [item._record])
        tree = {"kind": "posterior", **parts.sample_tree(item._sample), "counts": counts}
    else:
        tree = _run_tree(item)
    write_archive({**tree, "prior": parts.prior_tree(item._prior)}, _checked_path(path))


def load(path: str | os.PathLike[str], *, threads: int | None = None) -> Any:
    """Open what a `save` method wrote: a `Posterior`, or an `Updater` or `Tracker` that carries on on `threads`."""
    path = _checked_path(path)
    Backend("native", threads)  # a bad `threads` or FASTTOMO_ISA is no fault of the file
    try:
        tree = read_archive(path)
        with blaming_damage("fasttomo archive"):
            prior = parts.prior_from(tree["prior"])
            if tree["kind"] != "posterior":
                return _run_from(tree, prior, threads)
            records = parts.records_from(tree["counts"], prior._space.basis)
            return Posterior(parts.sample_from(tree, prior._space), prior, records[0] if records else None)
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None


def _run_tree(run: OnlineRun) -> Tree:
    state = run._state
    tree = {
        **parts.cloud_tree(state.cloud),
        "counts": parts.records_tree(list(state.history.records.values())),
        "keys": list(state.history.records),
        "counts_complete": state.history.complete,
        "updates": state.updates,
        "time": state.time,
        "ess_history": run.ess_history,
        "readout": run._settings.readout,
        "backend": run._kernels.name,
        "generator": run._rng.bit_generator.state,
    }
    if isinstance(run, Tracker):
        motion = run._motion
        return {
            "kind": "tracker",
            **tree,
            "diffusion": motion.diffusion,
            "drift": motion.drift,
            "limits": motion.limits,
            "healed_variance": state.healed,
        }
    assert isinstance(run, Updater)
    return {"kind": "updater", **tree, "method": run._method, "resample_below": run._resample_below}


def _run_from(tree: Tree, prior: Prior, threads: int | None) -> OnlineRun:
    space, latents = prior._space, None
    run: OnlineRun = object.__new__({"updater": Updater, "tracker": Tracker}[tree["kind"]])
    OnlineRun.__init__(run, prior, tree["readout"], tree["backend"], threads, 0)
    rows = space.basis.size**2
    if isinstance(run, Tracker):
        drift = None if tree["drift"] is None else parts.floats(tree["drift"], len(space.free))
        learned = (tree["diffusion"] is None) + (len(space.free) if drift is None else 0)
        run._motion = Motion(space, tree["diffusion"], drift, parts.floats(tree["limits"], learned, 3))
        rows += learned
    elif isinstance(run, Updater):
        run._method, run._resample_below = tree["method"], float(tree["resample_below"])
        if prior._map is not None and tree["latents"] is not None:
            latents = prior._map.positions.end
    records = dict(zip(tree["keys"], parts.records_from(tree["counts"], space.basis), strict=True))
    history = History(records, bool(tree["counts_complete"]))
    cloud, healed = parts.cloud_from(tree, rows, latents), float(tree.get("healed_variance", 0))
    run._state = State(cloud, history, int(tree["updates"]), tree["time"], healed)
    run._ess_history.extend(np.ravel(tree["ess_history"]).tolist())
    run._rng = np.random.Generator(np.random.PCG64())  # by name, since NumPy's default may change
    run._rng.bit_generator.state = tree["generator"]
    return run
