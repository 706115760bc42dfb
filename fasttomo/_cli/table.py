"""The results of many fits, one row each: for a terminal, and for a spreadsheet."""

import csv
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from fasttomo._messages import Note, headed, printable, wrapped
from fasttomo._posterior.formatting import text_table, with_error

_ENDINGS = "", "_std", "_low", "_high"
_ABOUT = "level", "converged", "misfit", "prior", "seed", "version"
_FORMULA_SIGNS = tuple("=+-@＝＋－＠")
_FIRST_CELL = b'"file",'


class Row(NamedTuple):
    """What is kept of a fit."""

    title: str
    result: dict[str, Any]  # the object of --json
    names: dict[str, str]  # each estimate's key there, and its name for a person. Empty if there was no fit

    @property
    def by(self) -> dict[str, Any]:
        """The value of each column of --by."""
        return dict(self.result.get("by", {}))

    @property
    def warnings(self) -> list[str]:
        """The warnings that are more than notes."""
        return [warning for warning in self.result.get("warnings", ()) if not isinstance(warning, Note)]


def quantities(rows: Sequence[Row]) -> dict[str, str]:
    """The key and name of every estimate. Where the rows' names for one differ, it goes by its key."""
    names: dict[str, str] = {}
    for row in rows:
        for key, name in row.names.items():
            names[key] = name if names.get(key, name) == name else key
    return names


def swept(rows: Sequence[Row]) -> list[str]:
    """The columns of --by."""
    return list(dict.fromkeys(name for row in rows for name in row.by))


def table_text(rows: Sequence[Row], target: str | None) -> str:
    """The estimates, then what the fits share, then each warning with the rows that it is about."""
    names = quantities(rows)
    columns = swept(rows)
    fitted = [row for row in rows if row.names]
    table = [["file", *columns, *names.values(), "warnings"]]
    for row in rows:
        cells = [with_error(row.result[k]["mean"], row.result[k]["std"]) if k in row.names else "" for k in names]
        labels = row.result["file"], *(row.by.get(name, "") for name in columns)
        remark = "failed" if "error" in row.result else str(len(row.warnings))
        table.append([*(printable(str(label)).replace("\n", " ") for label in labels), *cells, remark])
    facts = [] if target is None else [f"target {target}"]
    for key in ("prior", "seed", "version"):
        values = dict.fromkeys(row.result[key] for row in fitted)
        if None not in values:
            facts.append(f"{key} {' or '.join(map(str, values))}")
    return "\n".join([text_table(table), "", ", ".join(facts), *_warning_lines(fitted, len(rows))])


def _warning_lines(fitted: Sequence[Row], n_rows: int) -> Iterator[str]:
    titles_of = defaultdict(list)
    for row in fitted:
        for warning in row.result["warnings"]:
            titles_of[warning].append(row.title)
    for warning, titles in titles_of.items():
        where = "every row" if len(titles) == n_rows else "; ".join(titles)
        yield wrapped(headed(warning, where))


def write_csv(rows: Sequence[Row], path: str) -> None:
    """Write the table. Numbers are written in full, and all text is quoted."""
    keys = quantities(rows)
    columns = swept(rows)
    own = [*(key + ending for key in keys for ending in _ENDINGS), *_ABOUT, "warnings", "error"]
    headers = [f"by_{name}" if name in ("file", *own) else name for name in columns]
    table: list[list[Any]] = [["file", *headers, *own]]
    for row in rows:
        result = row.result
        cells = [row.result["file"], *map(row.by.get, columns)]
        for key in keys:
            each = result[key] if key in row.names else None
            cells += [None] * len(_ENDINGS) if each is None else [each["mean"], each["std"], *each["interval"]]
        table.append([*cells, *map(result.get, _ABOUT), " ".join(result.get("warnings", ())), result.get("error")])
    with open(path, "w", encoding="utf-8", newline="") as file:
        csv.writer(file, quoting=csv.QUOTE_NONNUMERIC).writerows([map(_inert, cells) for cells in table])


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would take for a formula gets an apostrophe in front.

    >>> _inert("=1+1"), _inert("phi+"), _inert(-0.5)
    ("'=1+1", 'phi+', -0.5)
    """
    if not isinstance(cell, str):
        return cell
    text = printable(cell).replace("\n", " ")
    return "'" + text if text.lstrip().startswith(_FORMULA_SIGNS) else text


def is_results_table(path: str) -> bool:
    """Whether `write_csv` wrote this file."""
    with open(path, "rb") as file:
        header = file.readline(1 << 16)
    return header.startswith(_FIRST_CELL) and b'"purity_std"' in header
