"""XLSX workbooks: their rows, and which sheets hold counts. Formulas that were never computed are detected."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from fasttomo._archive.arrays import reporting_damage
from fasttomo._io.options import Options
from fasttomo._io.tables.body import table_in
from fasttomo._io.tables.cells import UNCOMPUTED, Row, as_cell, holds_numbers, quoted_list
from fasttomo._io.tables.headers import HEADER_SEARCH, named_start
from fasttomo._io.tables.reading import Reading
from fasttomo._messages import message_of, option

MAX_CELLS = 50_000_000
_MAX_UNSORTED_CELLS = 5_000_000  # a sheet whose cells are out of order must be loaded into memory at once
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_PERCENT_FORMAT = re.compile(rb"""numFmtId=["'](9|10)["']|formatCode=[^>]*%""")
_REFERENCE = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]{1,3})(\d{1,9})""")


def worksheets(content: bytes) -> dict[str, Callable[[], Iterator[Row]]]:
    """For each worksheet, a function that gives its rows."""
    with reporting_damage("workbook"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        has_formulas = False
        is_sorted = True
        is_stale = False
        has_percent = False
        for name in archive.namelist():
            if name.endswith(".xml") and name.startswith("xl/") and "sharedStrings" not in name:
                xml = archive.read(name)
                has_formulas |= b"sheetData" in xml and bool(_FORMULA.search(xml))
                is_sorted &= b"sheetData" not in xml or _is_sorted(xml)
                has_percent |= "styles" in name and bool(_PERCENT_FORMAT.search(xml))
                is_stale |= bool(re.search(rb"""fullCalcOnLoad=["'](1|true)""", xml))
    # openpyxl's streaming reader drops what comes out of order.
    values = _sheets(content, read_only=is_sorted, data_only=True)
    formulas = _sheets(content, read_only=is_sorted, data_only=False) if has_formulas else {}
    return {name: partial(_rows, page, formulas.get(name), is_stale, has_percent) for name, page in values.items()}


def _is_sorted(xml: bytes) -> bool:
    places = ((int(match[2]), len(match[1]), match[1]) for match in _REFERENCE.finditer(xml))
    return all(first < second for first, second in itertools.pairwise(places))


def _sheets(content: bytes, **mode: bool) -> dict[str, Any]:
    import openpyxl

    with warnings.catch_warnings(), reporting_damage("workbook"):
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which are not read
        book = openpyxl.load_workbook(io.BytesIO(content), keep_links=False, **mode)
        sheets = {str(page.title): page for page in book.worksheets}
    for name, page in sheets.items():
        if mode["read_only"]:
            page.reset_dimensions()  # some programs declare too few rows
        elif page.max_row * page.max_column > _MAX_UNSORTED_CELLS:
            raise ValueError(f"the cells of the sheet {name!r} are stored out of order; save the workbook again")
    return sheets


def _rows(page: Any, formulas: Any, is_stale: bool, has_percent: bool) -> Iterator[Row]:
    cells = 0
    with reporting_damage("workbook"):
        if formulas is None and not has_percent:
            rows = page.iter_rows(values_only=True)
        elif formulas is None:
            rows = (list(map(_as_shown, row)) for row in page.iter_rows())
        else:
            pairs = zip(page.iter_rows(), formulas.iter_rows(), strict=True)
            rows = ([_value(*pair, is_stale) for pair in zip(*row, strict=True)] for row in pairs)
        for number, values in enumerate(rows, 1):
            cells += len(values)
            if cells > MAX_CELLS:
                break
            yield number, list(map(as_cell, values))
    if cells > MAX_CELLS:
        raise ValueError(f"the sheet {page.title!r} has more than the limit of {MAX_CELLS:,} cells")


def _value(stored: Any, written: Any, is_stale: bool) -> Any:
    """A cell's value. A program that cannot compute a formula stores nothing, or 0 and a request to recalculate."""
    is_missing = stored.value is None and stored.data_type != "str"
    if written.data_type == "f" and (is_missing or (is_stale and stored.value == 0)):
        return UNCOMPUTED
    return _as_shown(stored)


def _as_shown(cell: Any) -> Any:
    """A cell's value. One in a percent format stores 0.8 for 80%, and becomes text with a % and no decimal mark."""
    is_number = isinstance(cell.value, int | float) and not isinstance(cell.value, bool)
    if not is_number or "%" not in re.sub(r'"[^"]*"|\\.', "", cell.number_format):
        return cell.value
    whole, _, fraction = f"{100 * cell.value:.13f}".rstrip("0").partition(".")
    return f"{int(whole + fraction)}e-{len(fraction)}%" if fraction else f"{whole}%"


def sheet_readings(content: bytes, options: Options, by: Sequence[str], is_series: bool) -> dict[str, Reading]:
    """The reading of the named sheet, or of each that holds counts. Any other that holds numbers gets a warning."""
    sheets = worksheets(content)
    stated = [*options.headers, *by]
    if options.sheet is not None:
        if options.sheet not in sheets:
            raise ValueError(
                "the option " + option("sheet") + f" must be one of {quoted_list(sheets)}, got {options.sheet!r}"
            )
        sheets = {options.sheet: sheets[options.sheet]}
    readings = {}
    failures = []
    unused = []
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about extensions, which are not read
        for name, rows in sheets.items():
            head = list(itertools.islice(rows(), HEADER_SEARCH))
            try:
                readings[name] = Reading(table_in(rows(), stated), options, by, is_series)
            except ValueError as error:
                has_header = named_start(head, stated) is not None
                score = (has_header, len(head))  # how likely this sheet is to be the one with the counts
                failures.append((score, name, message_of(error)))
                if any(holds_numbers(cells) for _, cells in head):
                    unused.append(
                        f"The sheet {name!r} was not used, since it cannot be read (" + message_of(error) + ")."
                    )
    if not readings:
        if not failures:
            raise ValueError("the workbook has no worksheet")
        _, name, problem = max(failures, key=lambda failure: failure[0])
        raise ValueError(f"sheet {name!r}: " + problem if len(sheets) > 1 else problem)
    advice = " To read only one sheet, use the option " + option("sheet") + "."
    for reading in readings.values():
        reading.table.notes += [sentence + advice for sentence in unused]
    return readings
