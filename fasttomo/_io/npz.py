"""NumPy archives of effects and counts."""

import zipfile

from fasttomo._archive.arrays import array_header, read_array
from fasttomo._data.povm import povm_record, with_readout
from fasttomo._data.record import Record
from fasttomo._io.options import Options
from fasttomo._io.tables.cells import quoted_list


def npz_record(archive: zipfile.ZipFile, options: Options) -> Record:
    """The record of the arrays `effects`, `counts` and, for a process, `preparations`."""
    names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
    misnamed = any(name.lower().startswith("prep") and name != "preparations" for name in names)
    if misnamed or not {"effects", "counts"} <= set(names):
        found = ", ".join(names)
        raise ValueError(
            f"expected the arrays effects, counts and, for a process, preparations, got {found:.200}; "
            "to open a saved posterior, use fasttomo.load"
        )
    options.allow("an .npz archive, whose effects describe the whole measurement", "readout", "readout_matrix")
    preparations = read_array(archive, "preparations") if "preparations" in names else None
    effects = read_array(archive, "effects")
    record = povm_record(effects, read_array(archive, "counts"), preparations)
    record = with_readout(record, options.readout, options.readout_matrix)
    others = sorted(set(names) - {"effects", "counts", "preparations"})
    unused = [name for name in others if array_header(archive, name)[0][:1] == effects.shape[:1]]
    if not unused:
        return record
    return record.noting(
        f"The arrays {quoted_list(unused, 200)} have an entry for each setting, but were not used. "
        "If one of them holds the prepared states, name it 'preparations'."
    )
