"""What a record holds, for its owner to check: in words, and as rows."""

import itertools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from fasttomo._checks import Floats
from fasttomo._data.displacements import Displacements
from fasttomo._data.quadratures import Quadratures
from fasttomo._data.record import Fact, Layout, Record
from fasttomo._data.signals import GAIN, NOISE, errors_of, values_of
from fasttomo._messages import counted, facts_text

_MOST_LINES = 36  # of settings or projectors
_BRIEF_LINES = 3
_LONG_ANGLE = re.compile(r"\d+\.\d{2,}(?=°)")


def shown_label(record: Record, name: str) -> str:
    """A setting or a projector as the user labelled it, or else by its own name."""
    return _with_rounded_angles(record.origin.labels.get(name, name))


def _with_rounded_angles(label: str) -> str:
    """A label's angles have the digits that tell any two apart. A reader needs only a tenth of a degree."""
    return _LONG_ANGLE.sub(lambda angle: f"{round(float(angle[0]), 1):g}", label)


def is_photonic(record: Record | None) -> bool:
    """Whether the qubits are polarisations: the data are counts of projectors, and none is named by 0 or 1."""
    if record is None or not record.layout.has_poisson or not record.basis.qubits:
        return False
    letters = map(set, record.layout.outcomes)
    return not any(each <= set("01+-RL") and each & set("01") for each in letters)


def headline(record: Record) -> str:
    """The system, and the size of the data."""
    layout = record.layout
    total = record.counts.sum()
    if layout.has_poisson:
        return f"{record.basis}: {counted(len(layout.outcomes), 'projector')}, {counted(total, 'count')}"
    if layout.normal is not None:
        return f"{record.basis}: {counted(len(layout.settings), 'value')}"
    return f"{record.basis}: {counted(len(layout.settings), 'setting')}, {counted(total, 'count')}"


def reading_facts(record: Record, most: int = _MOST_LINES) -> list[Fact]:
    """How the counts were given, what was declared with them, and the counts of the first `most` settings."""
    facts = list(record.origin.facts)
    facts += [("allows for" if each.name == "repeats" else "declared", str(each)) for each in record.layout.declared]
    if record.accidentals is not None:
        facts.append(("declared", f"accidentals ({counted(record.accidentals.sum(), 'count')} in all)"))
    if record.calibration is not None:
        facts.append(("calibration", counted(record.calibration.counts.sum(), "shot")))
    layout = record.layout
    facts += [("learned", f"the {name} of the values") for name in layout.unknown]
    heading = "projectors" if layout.has_poisson else "settings"
    names = layout.outcomes if layout.has_poisson else layout.settings
    facts += [(heading, _line(record, place, name)) for place, name in enumerate(names[:most])]
    if len(names) > most:
        facts.append((heading, f"and {len(names) - most:,} more"))
    return facts


def brief_facts(record: Record) -> list[Fact]:
    """`reading_facts` with few settings, and with one line for each heading."""
    by_heading: dict[str, list[str]] = {}
    for heading, text in reading_facts(record, _BRIEF_LINES):
        by_heading.setdefault(heading, []).append(text)
    columns = by_heading.get("columns", [])
    if len(columns) > _MOST_LINES:
        by_heading["columns"] = [*columns[:_MOST_LINES], f"and {len(columns) - _MOST_LINES:,} more"]
    return [(heading, "; ".join(texts)) for heading, texts in by_heading.items()]


def _line(record: Record, place: int, name: str) -> str:
    layout = record.layout
    given = record.origin.labels.get(name, name)
    is_same = re.sub(r"[\s,→]", "", given).upper() == re.sub(r"[\s,→]", "", name).upper()
    label = _with_rounded_angles(name if is_same else f"{given} as {name}")
    if layout.has_poisson:
        return f"{label}: {counted(record.counts[place], 'count')}"
    counts = record.counts[layout.starts[place] : layout.starts[place + 1]]
    if not layout.is_normal[layout.starts[place]]:
        return f"{label}: {counted(counts.sum(), 'count')}"
    value = f"{label}: {values_of(layout, record.counts)[place]:.6g}"
    return value if NOISE in layout.unknown else f"{value} ± {errors_of(record)[place]:.3g}"


def summary_text(record: Record) -> str:
    """The text of `Data.summary`."""
    facts = reading_facts(record) + [("warning", note) for note in record.notes]
    return facts_text(f"Data on a {headline(record)}", facts)


def rows_of(record: Record) -> list[dict[str, Any]]:
    """The rows of `Data.to_rows`."""
    layout = record.layout
    counts = [int(count) if count.is_integer() else count for count in record.counts.tolist()]
    if layout.has_poisson:
        return _projector_rows(record, counts)
    if set(layout.outcomes) == {"+1", "-1"}:
        return _value_rows(record)
    rows = []
    for place, (start, end) in enumerate(itertools.pairwise(layout.starts.tolist())):
        row = _setting_cells(layout, place, "basis")
        outcome = "outcome"
        outcomes: Sequence[Any] = layout.outcomes[start:end]
        if isinstance(layout.probe, Quadratures):
            outcome = "quadrature"
            outcomes = (layout.probe.centres * layout.probe.unit).tolist()
        rows += [row | {outcome: each, "count": count} for each, count in zip(outcomes, counts[start:end], strict=True)]
    return rows


def _setting_cells(layout: Layout, place: int, header: str) -> dict[str, Any]:
    name = layout.settings[place]
    if isinstance(layout.probe, Displacements):
        return {"re": float(layout.probe.alphas[place].real), "im": float(layout.probe.alphas[place].imag)}
    if isinstance(layout.probe, Quadratures):
        return {"phase": float(np.angle(layout.probe.harmonics[place, 1]))}
    if name.startswith("setting "):
        return {"setting": int(name.split()[1])}
    preparation, _, measured = name.rpartition("→")
    cells = {"prep": preparation} if preparation else {}
    if GAIN in layout.unknown:
        return cells | {"projector": measured}
    basis, _, outcome = measured.partition(":")
    if outcome:
        return cells | {"basis": basis, "outcome": outcome}
    return cells | {header: measured}


def _stated_errors(record: Record) -> Floats:
    """Three or more probabilities that sum to 1 are held with wider errors, which that sum narrows again."""
    errors = errors_of(record)
    values = values_of(record.layout, record.counts)
    bases = np.char.rpartition(record.layout.settings, ":")[:, 0]
    groups = np.unique(bases, return_inverse=True)[1]
    variances = np.bincount(groups, errors**2)[groups]
    is_whole = np.abs(np.bincount(groups, values) - 1)[groups] < 0.1 * np.sqrt(variances) + 0.005
    is_narrowed = is_whole & (bases != "") & (np.bincount(groups)[groups] > 2)
    return np.where(is_narrowed, errors * np.sqrt(1 - errors**2 / variances), errors)


def _value_header(layout: Layout, row: dict[str, Any]) -> str:
    if isinstance(layout.probe, Displacements):
        return "parity" if layout.probe.level is None else "population"
    if "outcome" in row:
        return "probability"
    return "value" if "projector" in row else "expectation"


def _value_rows(record: Record) -> list[dict[str, Any]]:
    layout = record.layout
    values = values_of(layout, record.counts)
    totals = layout.totals(record.counts)
    errors = _stated_errors(record)
    rows = []
    for place, value in enumerate(values.tolist()):
        row = _setting_cells(layout, place, "observable")
        row[_value_header(layout, row)] = float(f"{value:.12g}") if totals[place] else 1.0
        if layout.normal is None:
            row["shots"] = round(totals[place])
        elif NOISE not in layout.unknown:
            row["error"] = float(f"{errors[place]:.12g}") if totals[place] else 0.0
        rows.append(row)
    return rows


def _projector_rows(record: Record, counts: list[float]) -> list[dict[str, Any]]:
    columns: dict[str, Any] = {"projector": record.layout.outcomes, "count": counts}
    exposures = record.layout.exposures
    if exposures is not None and (exposures != 1).any():
        columns["exposure"] = exposures.tolist()
    if record.accidentals is not None:
        columns["accidentals"] = record.accidentals.tolist()
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
