"""Arrays from a ZIP archive that may be damaged."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numpy.lib import format as npy
from numpy.typing import NDArray


@contextmanager
def reporting_damage(what: str) -> Iterator[None]:
    """Report any failure of another library's parser as damage to the file. Parsers raise errors of every type."""
    try:
        yield
    except Exception as error:
        raise ValueError(f"the file is a damaged {what} ({type(error).__name__}: {error!s:.100})") from None


def array_header(archive: zipfile.ZipFile, name: str) -> tuple[tuple[int, ...], Any]:
    """The shape and the type that an array's header states."""
    with reporting_damage(".npz archive"), archive.open(f"{name}.npy") as file:
        version = npy.read_magic(file)
        read_header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
    return shape, dtype


def read_array(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    """Load one array, after checking that the archive holds as many bytes as its header states."""
    member = archive.getinfo(f"{name}.npy")
    shape, dtype = array_header(archive, name)
    if dtype.kind not in "biufcU":
        raise ValueError(f"the array {name} must hold numbers, got the type {dtype}; pickled objects are never loaded")
    if math.prod(shape) * max(dtype.itemsize, 1) > member.file_size:
        raise ValueError(f"the array {name} claims the shape {shape}, but holds only {member.file_size} bytes")
    with reporting_damage(".npz archive"), archive.open(member) as file:
        return npy.read_array(file, allow_pickle=False)
