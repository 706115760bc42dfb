"""A tree of plain values and arrays as one .npz file: versioned, without pickle, and written atomically."""

import contextlib
import json
import os
import shutil
import time
import uuid
import zipfile
from collections.abc import Callable
from functools import cache
from importlib import metadata
from typing import Any, TypeVar

import numpy as np

from fasttomo._archive.arrays import read_array, reporting_damage
from fasttomo._archive.migrations import VERSION, Tree, migrated
from fasttomo._memory import require_memory
from fasttomo._types import PathLike

_FORMAT = "fasttomo"
_LOCKS_OPEN_FILES = os.name == "nt"
_PAUSES = (0.001,) * 20 + (0.02,) * 250  # between attempts on a locked file, in seconds
_T = TypeVar("_T")


@cache
def release() -> str | None:
    """The version of fasttomo. Each file records it, so that a later release can correct for an earlier one's bugs."""
    with contextlib.suppress(metadata.PackageNotFoundError):
        return metadata.version("fasttomo")
    return None


def checked_path(path: object) -> PathLike:
    """Return `path` if it is a string or a `Path`."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be a string or a Path, got {path!r:.60}")
    return path


def _with_retries(action: Callable[[], _T]) -> _T:
    """Windows refuses to replace a file that is open, and to open one that is being replaced. So try again."""
    for pause in _PAUSES if _LOCKS_OPEN_FILES else ():
        with contextlib.suppress(PermissionError):
            return action()
        time.sleep(pause)
    return action()


def _replace(temporary: str, target: str) -> None:
    if not _LOCKS_OPEN_FILES:  # Windows has only a read-only mark, which would keep `temporary` from being removed
        with contextlib.suppress(OSError):
            shutil.copymode(target, temporary)
    try:
        _with_retries(lambda: os.replace(temporary, target))
    except PermissionError as error:
        if _LOCKS_OPEN_FILES:
            reason = "it is read-only or open in another program, and was not replaced"
            raise PermissionError(error.errno, reason) from None
        raise


def write_archive(tree: Tree, path: PathLike) -> None:
    """Write `tree`. Whatever happens, `path` holds either its old content or the whole of the new."""
    arrays: dict[str, Any] = {}

    def strip(node: Any, name: str) -> Any:
        if isinstance(node, np.ndarray):
            arrays[name] = node
            return {"array": name}
        if isinstance(node, dict):
            return {key: strip(value, f"{name}.{key}".lstrip(".")) for key, value in node.items()}
        return node.item() if isinstance(node, np.generic) else node

    header = json.dumps({"format": _FORMAT, "version": VERSION, "written_by": release(), **strip(tree, "")})
    target = os.path.realpath(checked_path(path))
    if os.path.exists(target) and not os.path.isfile(target):
        raise ValueError(f"path must name an ordinary file, but {os.fspath(path)} is a directory, a pipe or a device")
    temporary = f"{target}.{uuid.uuid4().hex[:8]}.tmp"
    try:
        with open(temporary, "xb") as file:
            _write_arrays(file, {"header": np.frombuffer(header.encode(), np.uint8), **arrays})
            file.flush()
            os.fsync(file.fileno())
        _replace(temporary, target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            os.remove(temporary)


def _write_arrays(file: Any, arrays: dict[str, Any]) -> None:
    """Like `numpy.savez`, which in NumPy 1.26 leaves its archive open when a write fails."""
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def is_archive(path: PathLike) -> bool:
    """Whether this looks like a file from `write_archive`."""
    with contextlib.suppress(Exception), _with_retries(lambda: zipfile.ZipFile(path)) as archive:
        return _has_header(archive)
    return False


def _has_header(archive: zipfile.ZipFile) -> bool:
    """Whether the archive has our header. Another program's may have an array of that name too."""
    if "header.npy" not in archive.namelist():
        return False
    with archive.open("header.npy") as member:
        return json.dumps(_FORMAT).encode() in member.read(1024)


def read_archive(path: PathLike) -> Tree:
    """Read a tree back, in the present version. The ZIP format's checksums show any damage."""
    if not os.path.isfile(path):
        raise ValueError("there is no such file")
    with reporting_damage(".npz archive, or is not an archive"):
        archive = _with_retries(lambda: zipfile.ZipFile(path))
    with archive:
        size = sum(member.file_size for member in archive.infolist())
        require_memory(size, "its particles")
        # A checksum is compared only at a member's end, which a damaged array header could keep NumPy from reaching.
        with reporting_damage(".npz archive"):
            if name := archive.testzip():
                raise zipfile.BadZipFile(f"{name} has a wrong checksum")
        if not _has_header(archive):
            raise ValueError("this was not saved by fasttomo; counts are opened with fasttomo.read")
        text = read_array(archive, "header").tobytes()
        with reporting_damage("fasttomo archive"):
            header = json.loads(text)
            is_ours = header["format"] == _FORMAT
            version = int(header["version"])
        if not is_ours or version < 1:
            raise ValueError("this was not saved by fasttomo")
        if version > VERSION:
            raise ValueError(
                f"it has format version {version}, but this release reads only up to {VERSION}; upgrade fasttomo"
            )

        def fill(node: Any) -> Any:
            if not isinstance(node, dict):
                return node
            if set(node) == {"array"}:
                return read_array(archive, node["array"])
            return {key: fill(value) for key, value in node.items()}

        with reporting_damage("fasttomo archive"):
            return migrated(fill(header), version)
