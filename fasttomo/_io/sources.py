"""Detect a source's format from its content, and hand it to that format's reader."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from fasttomo._data.calibrated import require_one_readout
from fasttomo._data.record import Record
from fasttomo._io import calibration, files, json_counts, qiskit
from fasttomo._io.kwiat import json_file as kwiat_json
from fasttomo._io.kwiat import text_file as kwiat_text
from fasttomo._io.npz import npz_record
from fasttomo._io.options import EACH_PART, OSCILLATOR_OPTIONS, PAULI_OPTIONS, Options
from fasttomo._io.tables import delimited, frames
from fasttomo._io.tables.cells import quoted_list
from fasttomo._io.tables.reading import Reading
from fasttomo._io.tables.workbook import sheet_readings
from fasttomo._messages import option

_TABLE_OPTIONS = (*PAULI_OPTIONS, *OSCILLATOR_OPTIONS, "decimal", "dayfirst", "columns", "waveplates")
_GATE_SET = re.compile(r"(?m)^## *Columns *=|^(\{\}|[(\[]*G[a-z]+\S*G[a-z]+\S*)(@\S+)?[ \t]+[\d.]+[ \t]+[\d.]")


class _Qiskit(NamedTuple):
    """A value that `qiskit.is_qiskit` accepts. Its own reader applies the calibration, since a run may contain one."""

    value: Any


_Found = Record | Reading | dict[str, Reading] | _Qiskit


def record_in(source: Any, options: Options) -> Record:
    """The record of everything in the source."""
    found, options, notes = _load(source, options, ())
    if isinstance(found, _Qiskit):
        return qiskit.qiskit_record(found.value, options).noting(*notes)
    found = _only_sheet(found)
    record = found.whole() if isinstance(found, Reading) else found
    return calibration.apply_calibration([record], options)[0].noting(*notes)


def parts_of(source: Any, options: Options, by: Sequence[str]) -> dict[Any, Record]:
    """One record for each combination of values in the columns `by`, or else for each of the source's own parts."""
    found, options, notes = _load(source, options, by)
    if by and isinstance(found, Record | _Qiskit):
        raise ValueError("the option " + option("by") + " names a column, but the source is not a table; leave it out")
    if isinstance(found, _Qiskit):
        return {key: record.noting(*notes) for key, record in qiskit.qiskit_parts(found.value, options).items()}
    parts: dict[Any, Record]
    if isinstance(found, dict) and len(found) > 1 and not by:
        parts = {}
        for sheet, reading in found.items():
            blocks = reading.parts()
            for number, record in blocks.items():
                key = (sheet, number) if len(blocks) > 1 else sheet
                parts[key] = record
    else:
        found = _only_sheet(found)
        parts = found.parts() if isinstance(found, Reading) else {0: found}
    records = calibration.apply_calibration(list(parts.values()), options)
    return {key: record.noting(*notes) for key, record in zip(parts, records, strict=True)}


def series_of(source: Any, options: Options) -> list[tuple[float, Record]]:
    """The record of each time."""
    found, options, notes = _load(source, options, (), is_series=True)
    reading = None if isinstance(found, _Qiskit) else _only_sheet(found)
    if not isinstance(reading, Reading):
        raise ValueError("a series must be a table with a column named timestamp, but the source is not a table")
    times, records = zip(*reading.series(), strict=True)
    calibrated = calibration.apply_calibration(list(records), options)
    return [(time, record.noting(*notes) if notes else record) for time, record in zip(times, calibrated, strict=True)]


def _only_sheet(found: Record | Reading | dict[str, Reading]) -> Record | Reading:
    if not isinstance(found, dict):
        return found
    if len(found) > 1:
        raise ValueError(
            f"the sheets {quoted_list(found)} each hold a table; choose one with the option "
            + option("sheet")
            + ", or read each with "
            + EACH_PART
        )
    return next(iter(found.values()))


def _load(
    source: Any, options: Options, by: Sequence[str], is_series: bool = False
) -> tuple[_Found, Options, tuple[str, ...]]:
    require_one_readout(options.calibration, options.readout, options.readout_matrix)
    options, notes = calibration.load_calibration(options)
    return _open(source, replace(options, calibration=None), by, is_series), options, notes


def _open(source: Any, options: Options, by: Sequence[str], is_series: bool) -> _Found:
    if isinstance(source, str | os.PathLike):
        content = files.read_bytes(source)
        if content.startswith(b"PK\3\4"):
            return _open_zip(content, options, by, is_series)
        text = files.decode(content)
        del content
        return _open_text(text, options, by, is_series)
    if frames.is_frame(source):
        options.allow("a DataFrame", *_TABLE_OPTIONS)
        return Reading(frames.frame_table(source), options, by, is_series)
    if isinstance(source, Mapping | list) or qiskit.is_qiskit(source):
        return _open_json(source, options, by, is_series)
    raise ValueError(f"source must be a path, a DataFrame, an ExperimentData, a dict or a list, got {source!r:.60}")


def _open_zip(content: bytes, options: Options, by: Sequence[str], is_series: bool) -> _Found:
    with files.open_zip(content) as archive:
        names = archive.namelist()
        if any(name.endswith(".npy") for name in names):
            return npz_record(archive, options)
    if not any(name.startswith("xl/") for name in names):
        raise ValueError("the file is a ZIP archive but neither XLSX nor .npz; unpack it, or save it as XLSX or CSV")
    options.allow("a workbook", "sheet", *_TABLE_OPTIONS)
    return sheet_readings(content, options, by, is_series)


def _open_text(text: str, options: Options, by: Sequence[str], is_series: bool) -> _Found:
    is_gate_set = _GATE_SET.search(text[:10_000])
    if json_counts.is_json(text) and not is_gate_set:
        return _open_json(json_counts.parse(text), options, by, is_series)
    if kwiat_text.is_assignments(text):
        return kwiat_text.assignments_record(text, options)
    table = delimited.named_table(text, [*options.headers, *by])
    if table is None and is_gate_set:
        raise ValueError(
            "this is a pyGSTi data set for gate set tomography, whose rows are circuits of unknown gates; "
            "fasttomo needs known preparations and measurements"
        )
    if table is None and options.columns is None and kwiat_text.is_bare(text):
        return kwiat_text.bare_record(text, options)
    table = table or delimited.shaped_table(text)
    options.allow("a table in a text file", *_TABLE_OPTIONS)
    return Reading(table, options, by, is_series)


def _open_json(value: Any, options: Options, by: Sequence[str], is_series: bool) -> _Found:
    if qiskit.is_qiskit(value):
        return _Qiskit(value)
    if kwiat_json.is_kwiat(value):
        return kwiat_json.json_record(value, options)
    if isinstance(value, Mapping):
        return json_counts.counts_record(value, options)
    if not value or not all(isinstance(entry, Mapping) for entry in value):
        raise ValueError(f"a list must hold Qiskit's records, or one dict for each row of a table, got {value!r:.60}")
    options.allow("a list of rows", *_TABLE_OPTIONS)
    return Reading(frames.records_table(value), options, by, is_series)
