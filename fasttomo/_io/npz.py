"""NumPy archives of effects and counts."""

import zipfile

from fasttomo._archive.arrays import array_header, read_array
from fasttomo._data.povm import povm_record
from fasttomo._data.record import Record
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
        shape, _ = array_header(archive, name)
        if shape == effects[:, 0].shape or (shape[:1] == effects.shape[:1] and hints_at(name, "prep")):
            record = record.noting(
                f"The array {name!r:.40} was not used. If it gives the prepared states, name it 'preparations'."
            )
    return record
