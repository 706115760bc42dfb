"""Tables in XLSX workbooks."""

import io
import itertools
import warnings
from collections.abc import Iterator
from typing import Any

from fasttomo._archive.arrays import blaming_damage
from fasttomo._io.tables.table import HEADER_SEARCH, Row, Table, find_header, no_header, table_of, tidy

MAX_CELLS = 50_000_000


def workbook_table(content: bytes, sheet: str | None) -> Table:
    """The table on the named sheet, or else on the only sheet that has one."""
    import openpyxl

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which are not read
        with blaming_damage("workbook"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
            sheets = {str(page.title): page for page in book.worksheets}
        name = _only_table(sheets) if sheet is None else sheet
        if name not in sheets:
            raise ValueError(f"the option sheet must be one of {', '.join(map(repr, sheets))}, got {sheet!r}")
        return table_of(_rows(sheets[name]))


def _only_table(sheets: dict[str, Any]) -> str:
    heads = {name: list(itertools.islice(_rows(page), HEADER_SEARCH)) for name, page in sheets.items()}
    found = [name for name, head in heads.items() if find_header(head) is not None]
    if not found:
        raise no_header(itertools.chain.from_iterable(heads.values()))
    if len(found) > 1:
        raise ValueError(f"the sheets {', '.join(map(repr, found))} each hold a table; name one with the option sheet")
    return found[0]


def _rows(page: Any) -> Iterator[Row]:
    cells = 0
    with blaming_damage("workbook"):
        page.reset_dimensions()  # some programs declare too few rows
        for number, values in enumerate(page.iter_rows(values_only=True), 1):
            cells += len(values)
            if cells > MAX_CELLS:
                break
            yield number, list(map(tidy, values))
    if cells > MAX_CELLS:
        raise ValueError(f"the sheet {page.title!r} has more than the limit of {MAX_CELLS:,} cells")
