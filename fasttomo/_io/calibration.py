"""The option calibration: counts of readout error, as a dict or in a table."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from fasttomo._data.calibrated import with_calibration
from fasttomo._data.record import Record
from fasttomo._io import files, json_counts
from fasttomo._io.options import Options
from fasttomo._io.tables import delimited
from fasttomo._io.tables.body import table_in
from fasttomo._io.tables.names import outcome_named
from fasttomo._io.tables.reading import Reading
from fasttomo._io.tables.spellings import letters, undamaged
from fasttomo._io.tables.table import Column, Table
from fasttomo._io.tables.workbook import worksheets


def loaded(options: Options) -> tuple[Options, tuple[str, ...]]:
    """The options with a calibration's path replaced by its {prepared: counts}, and any warnings about the file."""
    path = options.calibration
    if not isinstance(path, str | os.PathLike):
        return options, ()
    try:
        counts, notes = _counts(files.read_bytes(path), options.decimal)
    except ValueError as error:
        raise ValueError(f"the calibration {os.fspath(path)!s:.300}: {error}") from None
    return replace(options, calibration=counts), tuple(f"In the calibration: {note}" for note in notes)


def calibrated(records: list[Record], options: Options) -> list[Record]:
    """Records of one system, each with the calibration of options that `loaded` gave."""
    if options.calibration is None:
        return records
    first = with_calibration(records[0], options.calibration, options.reverse)
    return [
        with_calibration(each, first.calibration if each.basis is first.basis else options.calibration, options.reverse)
        for each in records
    ]


def _counts(content: bytes, decimal: str | None) -> tuple[Any, tuple[str, ...]]:
    if content.startswith(b"PK\3\4"):
        files.open_zip(content).close()
        sheets = worksheets(content)
        if len(sheets) != 1:
            raise ValueError(f"expected a workbook with one sheet, got {len(sheets)}")
        table = table_in(next(iter(sheets.values()))(), ())
    elif json_counts.is_json(text := files.decode(content)):
        return json_counts.parse(text), ()
    else:
        table = delimited.named_table(text, ()) or delimited.shaped_table(text)
    _add_basis(table)
    record = Reading(table, Options(decimal=decimal)).whole()
    settings = [setting.split("→") for setting in record.layout.settings]
    if any(set(prepared) - set("01") or set(basis) != {"Z"} for prepared, basis in settings):
        raise ValueError("expected bit strings that were prepared and then read in Z")
    counts = record.counts.reshape(len(settings), -1)
    return {prepared: row for (prepared, _), row in zip(settings, counts, strict=True)}, record.notes


def _add_basis(table: Table) -> None:
    """Make it the table of a process that is measured in Z."""
    prepared = [column for column in table.spare if column.name.role == "prep"]
    if not prepared:
        raise ValueError(
            "expected the columns prep, outcome, count, or prep and a column for each outcome, got "
            f"{', '.join(map(repr, table.headers))!s:.300}"
        )
    if not any(column.name.role == "basis" for column in table.spare):
        labels = [letters(undamaged(cell)) for cell in prepared[0].values]
        labels += [named[1] for header in table.headers if (named := outcome_named(header))]
        qubits = max(len(prepared), *(len(label) for label in labels if set(label) <= set("01GEHV")), 1)
        table.headers.append("basis")
        table.roles["basis"] = [Column.of("basis", ["Z" * qubits], np.zeros(len(table), np.intp))]
