"""`read` and `read_series`: detect a source's format from its content, and hand it to that format's reader."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fasttomo._data.data import Data
from fasttomo._data.record import Record
from fasttomo._io import files, json_counts, qiskit
from fasttomo._io.kwiat import json_file as kwiat_json
from fasttomo._io.kwiat import text_file as kwiat_text
from fasttomo._io.npz import npz_record
from fasttomo._io.options import PAULI_OPTIONS, Options
from fasttomo._io.tables import delimited, frames
from fasttomo._io.tables.table import Table
from fasttomo._io.tables.tallies import tally_of
from fasttomo._io.tables.times import timestamps
from fasttomo._io.tables.workbook import workbook_table
from fasttomo._types import PathLike, Readout, Source

_TABLE_OPTIONS = (*PAULI_OPTIONS, "decimal", "dayfirst")


def read(
    source: Source,
    *,
    readout: Readout | None = None,
    readout_matrix: ArrayLike | None = None,
    qubit_order: str = "fasttomo",
    sheet: str | None = None,
    decimal: str | None = None,
    conf: PathLike | None = None,
    preparation_basis: str | None = None,
    select: str | Mapping[int, int] | None = None,
) -> Data:
    """Read counts. The format is detected from the content, and an option that cannot apply to it is an error.

    Args:
        source: The path of a table (CSV, TSV, XLSX), an .npz archive, a JSON file of counts, or a file of
            Qiskit Experiments or of Kwiat's Quantum-Tomography. Or a pandas DataFrame, an `ExperimentData`,
            or the dict or list that such a JSON file holds. A table's timestamps are pooled.
        readout: (P(read 1 | 0), P(read 0 | 1)) for each qubit, from qubit 0.
        readout_matrix: For correlated errors, P(read i | j) in row i and column j, with qubit 0 as the highest bit.
        qubit_order: "qiskit" if every label of a table or of counts by basis names qubit 0 last.
        sheet: The name of the worksheet, if several hold a table.
        decimal: The decimal mark, "." or ",", if a number such as 1,234 leaves it open.
        conf: The path of the configuration that goes with a file of Kwiat's.
        preparation_basis: What Qiskit's `p_idx` numbers: "pauli" (four states) or "pauli6".
            The default is "pauli", unless an index is above 3.
        select: Keep only the shots of Qiskit's records in which further classical bits have these values,
            as in "2=1,3=0" or {2: 1, 3: 0}. Other bits are summed over.

    >>> read({"XZ": {"01": 512, "11": 488}})
    <Data on a 2-qubit state (dimension 4): 1 setting, 1,000 counts>
    """
    options = Options(
        readout,
        readout_matrix,
        qubit_order,
        sheet,
        decimal,
        conf=conf,
        preparation_basis=preparation_basis,
        select=select,
    )
    with _naming(source):
        found = _open(source, options)
        record = tally_of(found, options)(np.arange(len(found.row_numbers))) if isinstance(found, Table) else found
    return Data(record)


def read_series(
    source: Source,
    *,
    readout: Readout | None = None,
    readout_matrix: ArrayLike | None = None,
    qubit_order: str = "fasttomo",
    sheet: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
) -> list[tuple[float, Data]]:
    """Read a table with a `timestamp` column as (time, data) for each distinct time, in order of time.

    Numbers stay as they are. Dates become seconds since the earliest.

    Args:
        source: The path of a table, or a pandas DataFrame.
        dayfirst: Whether 01/02/2024 is in February, if no other row shows it.

    The other options are those of `read`.
    """
    options = Options(readout, readout_matrix, qubit_order, sheet, decimal, dayfirst)
    with _naming(source):
        table = _open(source, options)
        if not isinstance(table, Table) or "timestamp" not in table.columns:
            raise ValueError("a series must be a table with a column named timestamp, and there is no such column")
        tally, times = tally_of(table, options), timestamps(table, options)
        order = np.argsort(times, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(times[order])) + 1)
        if table.kind == "projector" and len(groups) == len(times):
            raise ValueError(
                "every projector has a timestamp of its own, but at an unknown rate one count says nothing; "
                "give the projectors of each round the same timestamp"
            )
        records = [(float(times[rows[0]]), tally(rows)) for rows in groups]
    return [(time, Data(record)) for time, record in records]


@contextmanager
def _naming(source: Any) -> Iterator[None]:
    """Put the file's name before any complaint about it."""
    try:
        yield
    except ValueError as error:
        if not isinstance(source, str | os.PathLike):
            raise
        raise ValueError(f"{os.fspath(source)!s:.300}: {error}") from None


def _open(source: Any, options: Options) -> Table | Record:
    if isinstance(source, str | os.PathLike):
        content = files.read_bytes(source)
        return (
            _open_zip(content, options) if content.startswith(b"PK\3\4") else _open_text(files.decode(content), options)
        )
    if frames.is_frame(source):
        options.allow("a DataFrame", *_TABLE_OPTIONS)
        return frames.frame_table(source)
    if isinstance(source, Mapping | list) or qiskit.is_qiskit(source):
        return _open_json(source, options)
    raise ValueError(f"source must be a path, a DataFrame, an ExperimentData, a dict or a list, got {source!r:.60}")


def _open_zip(content: bytes, options: Options) -> Table | Record:
    with files.open_zip(content) as archive:
        names = archive.namelist()
        if any(name.endswith(".npy") for name in names):
            return npz_record(archive, options)
    if not any(name.startswith("xl/") for name in names):
        raise ValueError("the file is a ZIP archive but neither XLSX nor .npz; unpack it, or save it as XLSX or CSV")
    options.allow("a workbook", "sheet", *_TABLE_OPTIONS)
    return workbook_table(content, options.sheet)


def _open_text(text: str, options: Options) -> Table | Record:
    if json_counts.is_json(text):
        return _open_json(json_counts.parse(text), options)
    if kwiat_text.is_assignments(text):
        return kwiat_text.assignments_record(text, options)
    delimiter = delimited.find_delimiter(text)
    if delimiter is not None:
        options.allow("a table in a text file", *_TABLE_OPTIONS)
        return delimited.text_table(text, delimiter)
    if kwiat_text.is_bare(text):
        return kwiat_text.bare_record(text, options)
    raise delimited.headless(text)


def _open_json(value: Any, options: Options) -> Table | Record:
    if qiskit.is_qiskit(value):
        return qiskit.qiskit_record(value, options)
    if kwiat_json.is_kwiat(value):
        return kwiat_json.json_record(value, options)
    if isinstance(value, Mapping):
        return json_counts.counts_record(value, options)
    if not value or not all(isinstance(entry, Mapping) for entry in value):
        raise ValueError(f"a list must hold Qiskit's records, or one dict for each row of a table, got {value!r:.60}")
    options.allow("a list of rows", *_TABLE_OPTIONS)
    return frames.records_table(value)
