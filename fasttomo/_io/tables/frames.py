"""Tables in memory: pandas DataFrames, and lists of rows."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from fasttomo._io.tables.headers import column_name, kinds_of
from fasttomo._io.tables.table import Table, no_header, table_of, tidy


def is_frame(value: Any) -> bool:
    """Whether this is a DataFrame. pandas is not imported to find out."""
    return any(kind.__name__ == "DataFrame" and kind.__module__.startswith("pandas") for kind in type(value).__mro__)


def frame_table(frame: Any) -> Table:
    """The table of a DataFrame. Levels of its index count as columns, and rows are numbered from 0 as by `iloc`."""
    levels = [name for name in frame.index.names if column_name(name) and name not in frame.columns]
    if levels:
        frame = frame.reset_index(level=levels)
    cells = frame.astype(object).where(frame.notna(), "")
    return _table(list(frame.columns), cells.itertuples(index=False, name=None))


def records_table(records: Sequence[Mapping[Any, Any]]) -> Table:
    """The table of one dict a row, numbered from 0."""
    known = [name for record in records for name in record if column_name(name)]
    names = list(dict.fromkeys([*known, *records[0]]))  # the first row's other columns may deserve a warning
    return _table(names, ([record.get(name) for name in names] for record in records))


def _table(names: list[Any], rows: Iterable[Sequence[Any]]) -> Table:
    header = [("of names", names)]
    if not kinds_of(names):
        raise no_header(header)
    return table_of(itertools.chain(header, ((number, list(map(tidy, row))) for number, row in enumerate(rows))))
