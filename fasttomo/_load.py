"""Open a saved file, as whichever class wrote it."""

import os

from fasttomo._archive.arrays import reporting_damage
from fasttomo._archive.container import checked_path, read_archive
from fasttomo._inference.evidence import Evidence
from fasttomo._inference.online import resumed
from fasttomo._inference.updater import Updater
from fasttomo._messages import message_of
from fasttomo._posterior.posterior import Posterior
from fasttomo._posterior.result import Result
from fasttomo._tracking.tracker import Tracker
from fasttomo._types import PathLike
from fasttomo.kernels._backend import Backend


def load(path: PathLike, *, threads: int | None = None) -> Posterior | Updater | Tracker:
    """Open a file that a `save` method wrote.

    Args:
        path: The file.
        threads: The number of threads that a loaded `Updater` or `Tracker` continues with.

    Returns:
        The `Posterior`, `Updater` or `Tracker` that was saved.
    """
    path = checked_path(path)
    kernels = Backend("auto", threads)  # a bad `threads` or FASTTOMO_ISA must not be blamed on the file
    try:
        tree = read_archive(path)
        with reporting_damage("fasttomo archive"):
            if tree["kind"] == "posterior":
                result = Result.from_tree(tree)
                deferred = tree["deferred_evidence"]
                result.deferred = deferred and Evidence.from_tree(deferred, result, kernels)
                return Posterior(result)
            kinds: dict[str, type[Updater | Tracker]] = {"updater": Updater, "tracker": Tracker}
            return resumed(kinds[tree["kind"]], tree, threads)
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: " + message_of(error)) from None
