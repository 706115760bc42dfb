"""`fasttomo track`."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np

import fasttomo as ft
from fasttomo._checks import Complexes, real_number
from fasttomo._cli import arrays, options, terminal
from fasttomo._cli.destinations import Destination, destinations
from fasttomo._cli.drift import Drift, judge_drift
from fasttomo._cli.report import (
    Quantity,
    Report,
    estimate_object,
    estimates_text,
    headline_estimates,
    methods_text,
    quantity_name,
    sections_text,
    table_section,
    what_was_read,
)
from fasttomo._cli.request import Request
from fasttomo._cli.table import Row, write_csv
from fasttomo._data.data import record_of
from fasttomo._messages import collecting, counted, facts_text, listed
from fasttomo._posterior.diagnostics import Diagnostics
from fasttomo._posterior.formatting import with_error
from fasttomo._posterior.posterior import result_of
from fasttomo._tracking.series import drifting_axes, finished_part, smooths_well
from fasttomo._tracking.tracker import rates_of

Series = dict[str, list[dict[str, Any]]]  # for each quantity, its `estimate_object` at each time

_FILTERING = 0.7  # of the progress bar
_PRINTED_TIMES = 20
_PRINTED_JUMPS = 8
_RATE_UNIT = "per √(unit of the timestamps), or per √second for dates"
_RATES = {"diffusion": _RATE_UNIT, "rotation": f"radians {_RATE_UNIT}"}
_UNITS = {"diffusion": "per √(unit of time)", "rotation": "radians per √(unit of time)"}  # for a person
_TIME_UNIT = "unit of time", "that of the file's times, or a second if they are dates"
_ROUGH_SMOOTHING = (
    "For a channel of this size, smoothed intervals hold the truth at only about half of the times. Leave out --smooth."
)


@click.command(cls=options.Command, short_help="Follow a state or a gate that changes over time.")
@click.argument("file")
@options.of_track
def track(file: str, **given: Any) -> None:
    """\b
    Example:
      fasttomo track series.csv --target + --smooth --plot drift.png

    Follow a state or a gate that changes over time, and say whether it drifts.

    FILE is a table of counts with a column of times, as numbers or as dates.
    """
    request = Request(given)
    (destination,) = destinations([file], request)
    if arrays.is_saved(file):
        raise ValueError(f"{file}: this is a saved result, not a table; fasttomo fit reports on it")
    sentences: list[str] = []
    with collecting(sentences):
        rounds = request.read(ft.read_series, file)
        if len(rounds) < 2:
            raise ValueError(f"{file}: all rows have one timestamp, so there is nothing to track; use fasttomo fit")
        record = record_of(rounds[0][1])
        target = request.target(record.basis)
    if request["smooth"] and not smooths_well(record.basis):
        sentences.append(_ROUGH_SMOOTHING)
    run = None
    try:
        with collecting(sentences), terminal.progress_bar(Path(file).name) as progress:
            run = _run(rounds, request, lambda done: progress(_FILTERING * done))
            series, diagnostics = _summarise(run, target, request["level"], sentences, progress)
        drift = judge_drift(run.tracker, is_learned=not any(request.given(*_RATES).values()))
    except KeyboardInterrupt as interrupt:
        _save_part(finished_part(interrupt) if run is None else run, destination, len(rounds))
        raise
    warnings = [*drift.warnings, *sentences]
    report = Report(file, run.tracker.posterior, target, request["level"], request.seed, warnings, request.target_name)
    methods = _methods(run, request["smooth"]) if request["methods"] else None
    if request["as_json"]:
        result = _object(report, run, series, diagnostics) | drift.as_object() | {"smoothed": request["smooth"]}
        terminal.say_json(result if methods is None else result | {"methods": methods})
    else:
        opening = what_was_read(f"{file}, at the first of {len(rounds):,} times", record)
        terminal.say(sections_text([opening, *_sections(report, run, series, drift, request)], report.warnings))
        if methods is not None:
            terminal.say(methods_text(methods))
    if destination.out is not None:
        run.tracker.save(destination.out)
    if request["csv"] is not None:
        write_csv(_rows(report, _times(run), series, diagnostics), request["csv"])
    if destination.plot is not None:
        destination.draw(_page(report, run, series, drift, request["smooth"]))


def _run(rounds: list[tuple[float, ft.Data]], request: Request, progress: Callable[[float], object]) -> ft.Track:
    known = {name: real_number(rate, f"--{name}", 0) for name, rate in request.given(*_RATES).items()}
    if "diffusion" in known:
        known.setdefault("rotation", 0.0)
    return ft.track(
        rounds,
        request.prior(record_of(rounds[0][1]).basis),
        diffusion=known.get("diffusion", "learn"),
        rotation=known.get("rotation", "learn"),
        smooth="always" if request["smooth"] else False,
        n_particles=request["particles"],
        rng=request.seed,
        progress=progress,
        **request.given("backend", "threads"),
    )


def _methods(run: ft.Track, is_smoothed: bool) -> str:
    """The paragraph of the last posterior, and what only the whole run knows."""
    sentences = [run.tracker.posterior.methods()]
    for name, rate in rates_of(run.tracker).items():
        value = f"inferred as {rate}" if isinstance(rate, ft.Estimate) else f"fixed at {rate:g}"
        sentences.append(f"The rate of {name} was {value} {_UNITS[name]}.")
    sentences.append(f"The tracker found {counted(len(run.jumps), 'jump')}.")
    sentences.append(f"The estimate at each time used {'all the data' if is_smoothed else 'the data up to that time'}.")
    return " ".join(sentences)


def _times(run: ft.Track) -> list[float]:
    return [float(time) for time in run.times]


def _save_part(run: ft.Track | None, destination: Destination, n_times: int) -> None:
    """After Ctrl-C, save the tracker as far as it has come."""
    if run is None or destination.out is None:
        return
    run.tracker.save(destination.out)
    terminal.caution(
        f"{destination.out} holds the tracker after {len(run.times):,} of {n_times:,} times, up to the time "
        f"{run.times[-1]:.15g}. In Python, fasttomo.load opens it to go on from there. Nothing else was written."
    )


def _summarise(
    run: ft.Track, target: Complexes | None, level: float, sentences: list[str], progress: Callable[[float], object]
) -> tuple[Series, list[Diagnostics]]:
    """The estimates and the verdict at each time. Problems of earlier times only are added to `sentences`."""
    series: Series = defaultdict(list)
    diagnostics = []
    times_with: dict[str, list[float]] = defaultdict(list)
    # A hint about the target would come at every time, with other figures. The final report gives it once.
    with collecting([]):
        for done, (time, posterior) in enumerate(zip(run.times, run.posteriors, strict=True), 1):
            estimates = headline_estimates(posterior, target)
            if posterior.dim == 2 and not posterior.is_channel:
                estimates |= {f"bloch_{axis}": posterior.expectation(axis) for axis in "xyz"}
            for quantity, estimate in estimates.items():
                series[quantity].append(estimate_object(estimate, level))
            diagnostics.append(posterior.diagnostics)
            for sentence in result_of(posterior).sample.warnings:
                times_with[sentence].append(time)
            progress(_FILTERING + (1 - _FILTERING) * done / len(run.times))
    for sentence, times in times_with.items():
        if times[-1] != run.times[-1]:
            when = f"{len(times):,} of {len(run.times):,} times, from {times[0]:.15g} to {times[-1]:.15g}"
            sentences.append(f"The estimates at {when}, cannot be trusted. " + sentence)
    return series, diagnostics


def _rows(report: Report, times: list[float], series: Series, diagnostics: list[Diagnostics]) -> list[Row]:
    """A row for each time, with the columns of `fasttomo fit --csv`."""
    version = result_of(report.posterior).provenance.version
    shared = {"file": report.file, "level": report.level, "prior": str(report.posterior.prior), "seed": report.seed}
    rows = []
    for at, (time, verdict) in enumerate(zip(times, diagnostics, strict=True)):
        result: dict[str, Any] = {name: estimates[at] for name, estimates in series.items()}
        result |= {"by": {"time": time}, "converged": verdict.converged, "warnings": verdict.warnings}
        rows.append(Row(f"{time:.15g}", shared | result | {"version": version}, {name: name for name in series}))
    return rows


def _object(report: Report, run: ft.Track, series: Series, diagnostics: list[Diagnostics]) -> dict[str, Any]:
    """For --json: the report on the last time, the rates, and the estimates over time."""
    result = report.as_object()
    for name, rate in rates_of(run.tracker).items():
        about = {"learned": isinstance(rate, ft.Estimate), "unit": _RATES[name]}
        result[name] = estimate_object(getattr(run, name), report.level) | about
    result["rotations"] = estimate_object(run.rotations, report.level) | {"axes": drifting_axes(run)}
    result["jumps"] = run.jumps
    result["times"] = _times(run)
    result["series"] = {name: {key: [row[key] for row in rows] for key in rows[0]} for name, rows in series.items()}
    result["converged_by_time"] = [each.converged for each in diagnostics]
    return result


def _page(report: Report, run: ft.Track, series: Series, drift: Drift, is_smoothed: bool) -> Any:
    from fasttomo.plot import tracking_summary

    bands = {
        quantity_name(key, report.posterior): [(row["mean"], *row["interval"]) for row in rows]
        for key, rows in series.items()
    }
    name = Path(report.file).name
    title = f"{name}, smoothed" if is_smoothed else name
    title += f"    drifting: {drift}"
    return tracking_summary(run, run.times, bands, level=report.level, title=title, warnings=report.warnings)


def _sections(report: Report, run: ft.Track, series: Series, drift: Drift, request: Request) -> list[str]:
    """The report for a person: the drift, the estimates at the end and over time, and how they were found."""
    rates = rates_of(run.tracker)
    learned = [Quantity(name, rate, _UNITS[name]) for name, rate in rates.items() if isinstance(rate, ft.Estimate)]
    facts = [("drifting", str(drift))]
    facts += [
        (f"{name} rate", f"{rate:g} {_UNITS[name]}, as given")
        for name, rate in rates.items()
        if isinstance(rate, float)
    ]
    if isinstance(rates["rotation"], ft.Estimate):
        facts.append(("rotates about", drifting_axes(run)))
        learned += _axis_rates(run, _UNITS["rotation"])
    facts.append(("jumps", _jumps_text(run.jumps)))
    groups = {"At the last time": report.quantities(), "Rates": learned}
    return [
        facts_text("Drift", facts),
        estimates_text(groups, report.level),
        _over_time(report, run, series, request["smooth"]),
        facts_text("Fit", [("prior", str(report.posterior.prior)), ("seed", str(report.seed)), _TIME_UNIT]),
    ]


def _axis_rates(run: ft.Track, unit: str) -> list[Quantity]:
    n_qubits, n_axes = run.rotations.mean.shape
    if n_axes != 3:
        return []
    return [
        Quantity(f"  about {axis} of qubit {qubit}", run.rotations[qubit, at], unit)
        for qubit in range(n_qubits)
        for at, axis in enumerate("XYZ")
        if np.any(run.rotations.mean[qubit])
    ]


def _jumps_text(jumps: Sequence[float]) -> str:
    if not len(jumps):
        return "none"
    times = [f"{time:.15g}" for time in jumps[:_PRINTED_JUMPS]]
    if len(jumps) > _PRINTED_JUMPS:
        times.append(f"{len(jumps) - _PRINTED_JUMPS:,} more")
    return f"at {listed(times)}"


def _over_time(report: Report, run: ft.Track, series: Series, is_smoothed: bool) -> str:
    times = run.times
    shown = np.linspace(0, len(times) - 1, min(len(times), _PRINTED_TIMES)).round().astype(np.intp)
    table = [["time", *(quantity_name(key, report.posterior) for key in series)]]
    for at in shown:
        cells = [with_error(rows[at]["mean"], rows[at]["std"]) for rows in series.values()]
        table.append([f"{times[at]:.15g}", *cells])
    how_many = f"{len(times):,} times" if len(shown) == len(times) else f"{len(shown)} of {len(times):,} times"
    source = "all the counts" if is_smoothed else "the counts up to its time"
    return table_section(f"Over time ({how_many}; each estimate uses {source})", table)
