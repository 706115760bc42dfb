"""Where --out and --plot go. They are checked before any long work begins."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from fasttomo._cli import shell, terminal
from fasttomo._cli.arrays import is_saved
from fasttomo._cli.request import Request
from fasttomo._cli.table import is_results_table

_PICTURES = (".png", ".pdf", ".svg")
_REPLACES = {"out": ("saved result", is_saved), "csv": ("table of results", is_results_table)}


class Destination(NamedTuple):
    """The files to write for one input."""

    out: str | None
    plot: str | None

    def draw(self, page: Any) -> None:
        """Write a Matplotlib figure to `plot`."""
        from fasttomo.plot._canvas import lacking

        if characters := lacking(page):
            terminal.caution(f"{self.plot}: no installed font has {characters}, so boxes are drawn in their place.")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            page.savefig(self.plot)


def destinations(files: Sequence[str], request: Request, stems: Sequence[str] | None = None) -> list[Destination]:
    """The destination for each file, with its stem for {}. No path may hold counts, and no two are the same."""
    patterns = request.given("out", "plot")
    shared = request.given("csv", "plot") if draws_sweep(request) else request.given("csv")
    if "plot" in patterns and Path(patterns["plot"]).suffix.lower() not in _PICTURES:
        raise ValueError(f"--plot must end in one of {', '.join(_PICTURES)}, got '{patterns['plot']}'")
    if Path(patterns.get("out", "")).suffix.lower() not in ("", ".npz"):
        terminal.caution(
            f"--out {patterns['out']} will hold a NumPy archive (.npz), whatever its name. "
            "For the numbers as text, use --json."
        )
    taken = {_identity(path): f"the input {path}" for path in (*files, *request.side_files()) if os.path.exists(path)}
    for name, path in shared.items():
        patterns.pop(name, None)
        _claim(name, path, "all the results", taken)
    result = []
    for file, stem in zip(files, stems or [Path(file).stem for file in files], strict=True):
        paths = {name: pattern.replace("{}", stem) for name, pattern in patterns.items()}
        for name, path in paths.items():
            if len(files) > 1 and "{}" not in patterns[name]:
                raise ValueError(
                    f"with several files or parts, --{name} must contain {{}}, which stands for the name of each"
                )
            _claim(name, path, file, taken)
        result.append(Destination(paths.get("out"), paths.get("plot")))
    return result


def draws_sweep(request: Request) -> bool:
    """Whether --plot is one picture of all the parts, and not a page for each."""
    return bool(request["by"] and request["plot"] and "{}" not in request["plot"])


def _claim(name: str, path: str, owner: str, taken: dict[object, str]) -> None:
    """Check the path of one flag, and keep others from using it."""
    if _identity(path) in taken:
        raise ValueError(f"--{name} {path} would overwrite {taken[_identity(path)]}")
    _require_writable(path, f"--{name}")
    if name in _REPLACES and os.path.exists(path) and os.path.getsize(path):
        kind, is_ours = _REPLACES[name]
        if not is_ours(path):
            raise ValueError(f"--{name} {path} would overwrite a file that is not a {kind}; choose another name")
    taken[_identity(path)] = f"the --{name} of {owner}"


def _identity(path: str) -> object:
    """The same for every name of one file, links included."""
    real = os.path.realpath(path)
    if os.path.exists(real):
        status = os.stat(real)
        if status.st_ino:  # some network drives number no file
            return status.st_dev, status.st_ino
    return real.lower() if shell.IGNORES_CASE else real


def _require_writable(path: str, flag: str) -> None:
    real = os.path.realpath(path)
    folder = os.path.dirname(real)
    exists = os.path.exists(real)
    if not os.path.basename(path) or (exists and not os.path.isfile(real)):
        raise ValueError(f"{flag} must name an ordinary file, got '{path}'")
    if not os.path.isdir(folder):
        raise ValueError(f"{flag} {path}: there is no directory {folder}")
    if not os.access(folder, os.W_OK) or (exists and not os.access(real, os.W_OK)):
        raise ValueError(f"{flag} {path}: there is no permission to write it")
