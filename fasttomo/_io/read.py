"""`read`, `read_many` and `read_series`: the arguments, and the way from a source's records to `Data`."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from numpy.typing import ArrayLike

from fasttomo._data.data import Data
from fasttomo._data.labels import DEFAULT_ORDER
from fasttomo._io.options import Options, header_list
from fasttomo._io.sources import parts_of, record_in, series_of
from fasttomo._types import CalibrationCounts, Columns, PathLike, Readout, Select, Source


def read(
    source: Source,
    *,
    readout: Readout | None = None,
    readout_matrix: ArrayLike | None = None,
    qubit_order: str = DEFAULT_ORDER,
    sheet: str | None = None,
    decimal: str | None = None,
    conf: PathLike | None = None,
    preparation_basis: str | None = None,
    select: Select | None = None,
    columns: Columns | None = None,
    waveplates: str | None = None,
    calibration: CalibrationCounts | PathLike | None = None,
    levels: int | None = None,
    vacuum_variance: float | None = None,
) -> Data:
    """Read counts. The format is detected from the content, and an option that cannot apply to it is an error.

    Args:
        source: The path of a table (CSV, TSV, XLSX), an .npz archive, a JSON file of counts, or a file of
            Qiskit Experiments or of Kwiat's Quantum-Tomography. Or a pandas DataFrame, an `ExperimentData`,
            or the dict or list that such a JSON file holds. Rows that repeat a setting are pooled.
        readout: (P(read 1 | 0), P(read 0 | 1)) for each qubit, from qubit 0.
        readout_matrix: For correlated errors, P(read i | j) in row i and column j, with qubit 0 as the highest bit.
        qubit_order: "qiskit" if every label of a table or of counts by basis names qubit 0 last.
            Outcomes that are integers or hexadecimal need it to be given: with "qiskit", qubit 0 is the lowest bit.
        sheet: The name of the worksheet, if several hold a table.
        decimal: The decimal mark, "." or ",", if a number such as 1,234 leaves it open.
        conf: The path of the configuration that goes with a file of Kwiat's.
        preparation_basis: What Qiskit's `p_idx` numbers: "pauli" (four states) or "pauli6".
            The default is "pauli", unless an index is above 3.
        select: Keep only the shots of a dict or of Qiskit's records in which further classical bits have these
            values, as in "2=1,3=0" or {2: 1, 3: 0}. A bit with the value * or None is summed over.
        columns: The header of a table's column for any role that is not found, as in {"count": "ch5"}. A list is
            one column a qubit, or for the exposure a product. A number is a constant, as in {"exposure": 20}.
            The role "ignore" leaves columns out.
        waveplates: "hwp-qwp" if light meets the half-wave plate first. The default is "qwp-hwp".
        calibration: In place of `readout`, the counts that measured it: a dict from each prepared bit string to the
            counts of what was read, a square array, or a table or its path, with the columns prep, outcome, count.
        levels: For a table of an oscillator, the number of Fock levels. By default, enough for the data.
        vacuum_variance: For a table of quadratures, their variance with no signal. The default is 0.5.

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
        calibration=calibration,
        columns=columns,
        waveplates=waveplates,
        levels=levels,
        vacuum_variance=vacuum_variance,
    )
    with _naming(source):
        record = record_in(source, options)
    return Data(record)


def read_many(source: Source, by: str | Sequence[str] | None = None, **options: Any) -> dict[Any, Data]:
    """Read several experiments from one source, in its order.

    Args:
        source: As for `read`.
        by: The column whose values tell the experiments apart, and are the keys. A list of columns gives tuples.
            Without it the parts are the source's own: blocks of rows by their number from 0, worksheets by their
            name, or the children of a composite experiment of Qiskit's.
        **options: Those of `read`.

    >>> rows = [{"delay": delay, "basis": "X", "0": 90 - delay, "1": 10 + delay} for delay in (0, 50)]
    >>> list(read_many(rows, by="delay"))
    [0, 50]
    """
    if unknown := sorted(set(options) - set(read.__kwdefaults__ or ())):
        raise TypeError(f"read_many() got an unexpected keyword argument {unknown[0]!r}")
    headers = [] if by is None else list(map(str, header_list(by, "by")))
    checked = Options(**options)
    with _naming(source):
        records = parts_of(source, checked, headers)
    result = {}
    for key, record in records.items():
        result[key[0] if isinstance(by, str | int) else key] = Data(record)
    return result


def read_series(
    source: Source,
    *,
    readout: Readout | None = None,
    readout_matrix: ArrayLike | None = None,
    qubit_order: str = DEFAULT_ORDER,
    sheet: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    columns: Columns | None = None,
    waveplates: str | None = None,
    calibration: CalibrationCounts | PathLike | None = None,
) -> list[tuple[float, Data]]:
    """Read a table with a `timestamp` column as (time, data) for each distinct time, in order of time.

    Numbers stay as they are. Dates become seconds since the earliest.

    Args:
        source: The path of a table, or a pandas DataFrame.
        dayfirst: Whether 01/02/2024 is in February, if no other row shows it.

    The other options are those of `read`.
    """
    options = Options(
        readout,
        readout_matrix,
        qubit_order,
        sheet,
        decimal,
        dayfirst,
        calibration=calibration,
        columns=columns,
        waveplates=waveplates,
    )
    with _naming(source):
        records = series_of(source, options)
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
