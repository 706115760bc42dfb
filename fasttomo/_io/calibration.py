"""The option `calibration`: the counts that measure the readout error, as a dict or in a table."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fasttomo._data.calibrated import parse_calibration, with_calibration
from fasttomo._data.labels import letters
from fasttomo._data.pulses import is_pulse
from fasttomo._data.record import Record
from fasttomo._data.signals import GAIN
from fasttomo._io import files, json_counts
from fasttomo._io.options import Options, not_applicable
from fasttomo._io.tables import delimited, frames
from fasttomo._io.tables.body import table_in
from fasttomo._io.tables.cells import qubits_in, quoted_list, restored_label
from fasttomo._io.tables.names import outcome_named
from fasttomo._io.tables.reading import Reading
from fasttomo._io.tables.table import Column, Table
from fasttomo._io.tables.wide import read_corner
from fasttomo._io.tables.workbook import worksheets
from fasttomo._messages import message_of, option


def load_calibration(options: Options) -> tuple[Options, tuple[str, ...]]:
    """Return the options with the calibration's file or table replaced by its counts, and any warnings about it."""
    given = options.calibration
    is_path = isinstance(given, str | os.PathLike)
    try:
        found = _content(files.read_bytes(given)) if is_path else given
        if frames.is_frame(found):
            found = frames.frame_table(found)
        elif isinstance(found, list) and found and all(isinstance(row, Mapping) for row in found):
            found = frames.records_table(found)
        if not isinstance(found, Table):
            return replace(options, calibration=found), ()
        _add_basis(found)
        found.is_calibration = True
        record = Reading(found, Options(qubit_order=options.qubit_order, decimal=options.decimal)).whole()
        if record.layout.normal is not None:
            raise ValueError(
                "expected counts, got probabilities with errors; give probabilities with " + option("readout_matrix")
            )
        calibration = parse_calibration(_by_preparation(record), record.basis.dim.bit_length() - 1)
    except ValueError as error:
        name = f" {os.fspath(given)!s:.300}" if is_path else ""
        raise ValueError(f"the calibration{name}: " + message_of(error)) from None
    return replace(options, calibration=calibration), tuple("In the calibration: " + note for note in record.notes)


def apply_calibration(records: list[Record], options: Options) -> list[Record]:
    """Attach the calibration to each record. `options` must come from `load_calibration`."""
    if options.calibration is None:
        return records
    if GAIN in records[0].layout.unknown:
        raise not_applicable("calibration", "a table of projectors")
    first = with_calibration(records[0], options.calibration, options.order)
    result = []
    for record in records:
        # Records of one system share the parsed calibration.
        calibration = first.calibration if record.basis is first.basis else options.calibration
        result.append(with_calibration(record, calibration, options.order))
    return result


def _content(content: bytes) -> Any:
    """The table or the parsed JSON in a calibration file."""
    if content.startswith(b"PK\3\4"):
        files.open_zip(content).close()
        sheets = worksheets(content)
        if len(sheets) != 1:
            raise ValueError(f"expected a workbook with one sheet, got {len(sheets)}")
        [read_rows] = sheets.values()
        return table_in(read_rows(), ())
    text = files.decode(content)
    if json_counts.is_json(text):
        return json_counts.parse(text)
    return delimited.named_table(text, ()) or delimited.shaped_table(text)


def _by_preparation(record: Record) -> dict[str, Any]:
    settings = [setting.split("→") for setting in record.layout.settings]
    if any(set(prepared) - set("01") or set(basis) != {"Z"} for prepared, basis in settings):
        raise ValueError("the prepared states must be bit strings, and they must be measured in the Z basis")
    counts = record.counts.reshape(len(settings), -1)
    return {prepared: row for (prepared, _), row in zip(settings, counts, strict=True)}


def _add_basis(table: Table) -> None:
    """Add a constant basis column, so that the table is read as a process that is measured in Z."""
    read_corner(table)
    prepared = [column for column in table.unassigned if column.name.role in ("prep", "prep_pulse")]
    if not prepared:
        raise ValueError(
            "expected the columns prep, outcome and count, or prep and one column for each outcome, "
            f"got {quoted_list(table.headers, 300)}"
        )
    if any(column.name.role in ("basis", "pulse") for column in table.unassigned):
        return
    labels = [restored_label(cell) for cell in prepared[0].values]
    labels += [label for _, label in filter(None, map(outcome_named, table.headers))]
    qubits = max(len(prepared), *(qubits_in(label) for label in labels if _may_be_bits(label)), 1)
    table.roles["basis"] = [Column.of("", ["Z" * qubits], np.zeros(len(table), np.intp))]


def _may_be_bits(label: str) -> bool:
    return set(letters(label)) <= set("01GEHV") or is_pulse(label)
