"""`read`, `read_many` and `read_series`: they check their arguments, and turn a source's records into `Data`."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from numpy.typing import ArrayLike

from fasttomo._data.data import Data
from fasttomo._data.labels import DEFAULT_ORDER
from fasttomo._io.options import Options, header_list
from fasttomo._io.sources import parts_of, record_in, series_of
from fasttomo._messages import message_of, option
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
        readout_matrix: For correlated readout errors, the matrix with P(read i | j) in row i and column j.
            Qubit 0 is the highest bit.
        qubit_order: "qiskit" if the labels in a table, or in counts by basis, have qubit 0 last. It is required if
            the outcomes are integers or hexadecimal numbers: with "qiskit", qubit 0 is the lowest bit.
        sheet: The name of the worksheet to read, if several contain a table.
        decimal: The decimal mark, "." or ",". It is needed only if a number such as 1,234 is ambiguous.
        conf: The path of the configuration file that goes with a Kwiat data file.
        preparation_basis: The states that Qiskit's `p_idx` refers to: "pauli" (four states) or "pauli6".
            The default is "pauli", unless an index is above 3.
        select: Post-selection, for a dict or for Qiskit's records. Only the shots in which the extra classical bits
            have these values are kept, as in "2=1,3=0" or {2: 1, 3: 0}. A bit with the value * or None is summed over.
        columns: Which column of a table has which role, if that is not detected, as in {"count": "ch5"}.
            A list gives one column for each qubit; for the exposure, the listed columns are multiplied.
            A number gives a constant, as in {"exposure": 20}. The role "ignore" leaves columns out.
        waveplates: "hwp-qwp" if light meets the half-wave plate first. The default is "qwp-hwp".
        calibration: The counts that measured the readout error, in place of `readout`. Give a dict from each prepared
            bit string to the counts that were read, a square array, or a table (or its path) with the columns prep,
            outcome and count.
        levels: For an oscillator, the number of Fock levels. By default it is chosen to be enough for the data.
        vacuum_variance: For a table of quadratures, their variance in the vacuum state. The default is 0.5.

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
    with _naming_the_file(source):
        record = record_in(source, options)
    return Data(record)


def read_many(source: Source, by: str | Sequence[str] | None = None, **options: Any) -> dict[Any, Data]:
    """Read several experiments from one source. Returns a dict of `Data`, in the order of the source.

    Args:
        source: As for `read`.
        by: The column whose values identify the experiments. These values are the keys, and a list of columns gives
            tuples as keys. Without `by`, the source is split into its own parts: blocks of rows (numbered from 0),
            worksheets (by name), or the children of a composite Qiskit experiment.
        **options: The options of `read`.

    >>> rows = [{"delay": delay, "basis": "X", "0": 90 - delay, "1": 10 + delay} for delay in (0, 50)]
    >>> list(read_many(rows, by="delay"))
    [0, 50]
    """
    unknown = sorted(set(options) - set(read.__kwdefaults__ or ()))
    if unknown:
        raise TypeError(f"read_many() got an unexpected keyword argument {unknown[0]!r}")
    headers = [] if by is None else list(map(str, header_list(by, option("by"))))
    checked = Options(**options)
    with _naming_the_file(source):
        records = parts_of(source, checked, headers)
    if isinstance(by, str | int):  # the key is then the column's value, and not a tuple
        records = {key[0]: record for key, record in records.items()}
    result = {}
    for key, record in records.items():  # a comprehension would add a frame, and misplace the warnings of `Data`
        result[key] = Data(record)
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

    Times that are numbers are kept as they are. Dates are converted to seconds since the earliest one.

    Args:
        source: The path of a table, or a pandas DataFrame.
        dayfirst: True if 01/02/2024 is 1 February. It is needed only if the other rows do not show the order.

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
    with _naming_the_file(source):
        records = series_of(source, options)
    return [(time, Data(record)) for time, record in records]


@contextmanager
def _naming_the_file(source: Any) -> Iterator[None]:
    """Put the file's name at the start of any error about it."""
    try:
        yield
    except ValueError as error:
        if not isinstance(source, str | os.PathLike):
            raise
        raise ValueError(f"{os.fspath(source)!s:.300}: " + message_of(error)) from None
