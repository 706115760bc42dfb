"""Tables in memory: pandas DataFrames, and lists of rows."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from fasttomo._io.tables.body import table_under
from fasttomo._io.tables.cells import as_cell, is_number
from fasttomo._io.tables.table import Table


def is_frame(value: Any) -> bool:
    """Whether this is a DataFrame. pandas is not imported to find out."""
    return any(kind.__name__ == "DataFrame" and kind.__module__.startswith("pandas") for kind in type(value).__mro__)


def frame_table(frame: Any) -> Table:
    """The table of a DataFrame, with rows numbered from 0 as by `iloc`. A named or labelled index is a column.

    In a pivot table, the name of the column axis says what the headers are.
    """
    index = frame.index
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame.columns]
    columns = [frame.iloc[:, place] for place in range(len(names))]
    has_default_names = names == list(range(len(names)))
    first_row = (as_cell(column.iloc[0]) for column in columns if len(column))
    if has_default_names and not all(map(is_number, first_row)):
        names = [f"column {place + 1}" for place in range(len(names))]  # it was read without a header
    for level, name in list(enumerate(index.names))[::-1]:
        values = index.get_level_values(level)
        if name not in names and (name is not None or values.dtype.kind not in "iu"):
            names = ["" if name is None else name, *names]
            columns = [values.to_series(), *columns]
    cells = (column.astype(object).where(column.notna(), "").tolist() for column in columns)
    table = _table(names, zip(*cells, strict=True))
    table.across = next((str(name) for name in frame.columns.names[::-1] if name is not None), "")
    return table


def records_table(records: Sequence[Mapping[Any, Any]]) -> Table:
    """The table of a list with one dict for each row. Rows are numbered from 0."""
    names = list(dict.fromkeys(name for record in records for name in record))
    if len(names) * len(records) > 50_000_000:
        raise ValueError(
            f"the {len(records):,} rows have {len(names):,} different keys; expected the same keys in each"
        )
    return _table(names, ([record.get(name) for name in names] for record in records))


def _table(names: list[Any], rows: Iterable[Sequence[Any]]) -> Table:
    return table_under(
        list(map(as_cell, names)), ((number, list(map(as_cell, row))) for number, row in enumerate(rows))
    )
