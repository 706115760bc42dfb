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
from fasttomo._io.unused import hints_at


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
    effects = read_array(archive, "effects")
    record = povm_record(effects, read_array(archive, "counts"), preparations)
    for name in sorted(set(names) - {"effects", "counts"}) if preparations is None else ():
        shape, _ = _described(archive, name)
        if shape == effects[:, 0].shape or (shape[:1] == effects.shape[:1] and hints_at(name, "prep")):
            record = record.noting(
                f"The array {name!r:.40} was not used. If it gives the prepared states, name it 'preparations'."
            )
    return record


def _described(archive: zipfile.ZipFile, name: str) -> tuple[tuple[int, ...], Any]:
    """The shape and the type that an array's header claims."""
    with blaming_damage(".npz archive"), archive.open(f"{name}.npy") as file:
        read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
    return shape, dtype


def read_array(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    """Load one array, once its header is known to claim no more than the archive holds."""
    member = archive.getinfo(f"{name}.npy")
    shape, dtype = _described(archive, name)
    if dtype.kind not in "biufcU":
        raise ValueError(f"the array {name} must hold numbers, got the type {dtype}; pickled objects are never loaded")
    if math.prod(shape) * max(dtype.itemsize, 1) > member.file_size:
        raise ValueError(f"the array {name} claims the shape {shape}, but holds only {member.file_size} bytes")
    with blaming_damage(".npz archive"), archive.open(member) as file:
        return npy.read_array(file, allow_pickle=False)
