"""NumPy archives of effects and counts."""

import math
import zipfile
from typing import Any

from numpy.lib import format as npy
from numpy.typing import NDArray

from fasttomo._data.povm import povm_record
from fasttomo._data.record import Record
from fasttomo._io.files import blaming_damage
from fasttomo._io.options import Options


def npz_record(archive: zipfile.ZipFile, options: Options) -> Record:
    """The record of the arrays `effects`, `counts` and, for a process, `preparations`."""
    names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
    misnamed = any(name.lower().startswith("prep") and name != "preparations" for name in names)
    if misnamed or not {"effects", "counts"} <= set(names):
        raise ValueError(
            f"expected the arrays effects, counts and, for a process, preparations, got {', '.join(names)!s:.200}; "
            "a saved posterior is opened with fasttomo.load"
        )
    options.allow("an .npz archive, whose effects describe the whole measurement")
    preparations = read_array(archive, "preparations") if "preparations" in names else None
    return povm_record(read_array(archive, "effects"), read_array(archive, "counts"), preparations)


def read_array(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    """Load one array, once its header is known to claim no more than the archive holds."""
    member = archive.getinfo(f"{name}.npy")
    with blaming_damage(".npz archive"), archive.open(member) as file:
        read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
    if dtype.kind not in "biufcU":
        raise ValueError(f"the array {name} must hold numbers, got the type {dtype}; pickled objects are never loaded")
    if math.prod(shape) * max(dtype.itemsize, 1) > member.file_size:
        raise ValueError(f"the array {name} claims the shape {shape}, but holds only {member.file_size} bytes")
    with blaming_damage(".npz archive"), archive.open(member) as file:
        return npy.read_array(file, allow_pickle=False)
