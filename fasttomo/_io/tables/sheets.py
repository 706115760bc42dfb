"""Which sheets of a workbook hold counts."""

import itertools
import warnings
from collections.abc import Sequence

from fasttomo._io.options import Options
from fasttomo._io.tables.body import table_in
from fasttomo._io.tables.cells import holds_numbers
from fasttomo._io.tables.headers import HEADER_SEARCH, named_start
from fasttomo._io.tables.reading import Reading
from fasttomo._io.tables.workbook import worksheets


def sheet_readings(content: bytes, options: Options, by: Sequence[str], is_series: bool) -> dict[str, Reading]:
    """The reading of the named sheet, or of each that holds counts. Any other that holds numbers gets a warning."""
    sheets = worksheets(content)
    stated = [*options.headers, *by]
    if options.sheet is not None:
        if options.sheet not in sheets:
            raise ValueError(f"the option sheet must be one of {', '.join(map(repr, sheets))}, got {options.sheet!r}")
        sheets = {options.sheet: sheets[options.sheet]}
    readings = {}
    faults = []
    unused = []
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about extensions, which are not read
        for name, rows in sheets.items():
            head = list(itertools.islice(rows(), HEADER_SEARCH))
            try:
                readings[name] = Reading(table_in(rows(), stated), options, by, is_series)
            except ValueError as error:
                faults.append((named_start(head, stated) is not None, len(head), name, error))
                if any(holds_numbers(cells) for _, cells in head):
                    unused.append(f"The sheet {name!r} was not used, since it cannot be read ({error}).")
    if not readings:
        if not faults:
            raise ValueError("the workbook has no worksheet")
        *_, name, fault = max(faults, key=lambda each: each[:2])
        raise ValueError(f"sheet {name!r}: {fault}" if len(sheets) > 1 else str(fault))
    for reading in readings.values():
        reading.table.notes += [f"{sentence} To read one sheet alone, use the option sheet." for sentence in unused]
    return readings
