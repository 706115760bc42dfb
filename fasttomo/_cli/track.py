"""`fasttomo track`."""

from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import numpy as np

import fasttomo as ft
from fasttomo._checks import Complexes, real_number
from fasttomo._cli import arrays, terminal
from fasttomo._cli.destinations import destinations
from fasttomo._cli.drift import Drift, judge_drift
from fasttomo._cli.report import Report, estimate_object, estimate_text, headline_estimates, methods_text, what_was_read
from fasttomo._cli.request import Request, shared_options
from fasttomo._cli.table import Row, write_csv
from fasttomo._data.data import record_of
from fasttomo._messages import collecting
from fasttomo._posterior.diagnostics import Diagnostics
from fasttomo._posterior.formatting import text_report, with_error
from fasttomo._posterior.posterior import result_of
from fasttomo._tracking.series import drifting_axes, smooths_well
from fasttomo._tracking.tracker import rates_of

Series = dict[str, list[dict[str, Any]]]  # for each quantity, its `estimate_object` at each time

_FILTERING = 0.7  # of the progress bar
_PRINTED_TIMES = 20
_PRINTED_JUMPS = 8
_RATE_UNIT = "per √(unit of the timestamps), or per √second for dates"
_RATES = {"diffusion": _RATE_UNIT, "rotation": f"radians {_RATE_UNIT}"}
_ROUGH_SMOOTHING = (
    "For a channel of this size, smoothed intervals hold the truth at only about half of the times. Leave out --smooth."
)


@click.command()
@click.argument("file")
@shared_options
@click.option("--dayfirst/--no-dayfirst", default=None, help="Whether 01/02/2024 is in February.")
@click.option("--diffusion", type=float, metavar="RATE", help=f"A known rate, {_RATE_UNIT}. By default it is learned.")
@click.option(
    "--rotation",
    type=float,
    metavar="RATE",
    help="A known rate of turning, in radians per the same. By default it is learned, or 0 with --diffusion.",
)
@click.option("--smooth", is_flag=True, help="Let the estimate at each time use the later counts too.")
@click.option("--csv", metavar="FILE", help="Write the estimates as a table, with a row for each time.")
@click.option("--methods", is_flag=True, default=None, help="Add a paragraph for a paper's methods section.")
def track(file: str, **options: Any) -> None:
    """Follow a state or a channel that changes over time.

    FILE is a table of counts with a timestamp column, of numbers or of dates.
    """
    request = Request(options)
    sentences = list[str]()
    (destination,) = destinations([file], request)
    if arrays.is_saved(file):
        raise ValueError(f"{file}: this is a saved result, and no table; fasttomo fit reports on it")
    with collecting(sentences):
        rounds = request.read(ft.read_series, file)
        times = [time for time, _ in rounds]
        basis = record_of(rounds[0][1]).basis
        target = request.target(basis)
        level = request["level"]
        if len(times) < 2:
            raise ValueError(f"{file}: all rows have one timestamp, so there is nothing to track; use fasttomo fit")
        known = {name: real_number(rate, f"--{name}", 0) for name, rate in request.given(*_RATES).items()}
        if "diffusion" in known:
            known.setdefault("rotation", 0.0)
        sentences += [_ROUGH_SMOOTHING] * (request["smooth"] and not smooths_well(basis))
        with terminal.progress_bar(Path(file).name) as progress:
            run = ft.track(
                rounds,
                request.prior(basis),
                diffusion=known.get("diffusion", "learn"),
                rotation=known.get("rotation", "learn"),
                smooth="always" if request["smooth"] else False,
                n_particles=request["particles"],
                rng=request.seed,
                progress=lambda done: progress(_FILTERING * done),
                **request.given("backend", "threads"),
            )
            series, diagnostics = _summarise(run, target, level, sentences, progress)
    tracker = run.tracker
    rates = rates_of(run.tracker)
    drift = judge_drift(tracker, is_learned=not any(known.values()))
    report = Report(file, tracker.posterior, target, level, request.seed, [*drift.warnings, *sentences])
    if request["as_json"]:
        result = report.as_object() | drift.as_object()
        for name, unit in _RATES.items():
            is_learned = isinstance(rates[name], ft.Estimate)
            result[name] = estimate_object(getattr(run, name), level) | {"learned": is_learned, "unit": unit}
        columns = {name: {key: [row[key] for row in rows] for key in rows[0]} for name, rows in series.items()}
        result |= {"jumps": run.jumps, "smoothed": request["smooth"], "times": times, "series": columns}
        result["rotations"] = estimate_object(run.rotations, level) | {"axes": drifting_axes(run)}
        result["converged_by_time"] = [each.converged for each in diagnostics]
        terminal.say_json(result | ({"methods": tracker.posterior.methods()} if request["methods"] else {}))
    else:
        terminal.say(what_was_read(f"{file}, at the first time", record_of(rounds[0][1])))
        terminal.say(_text(report, run, series, drift, request["smooth"]))
        if request["methods"]:
            terminal.say(methods_text(tracker.posterior.methods()))
    if request["csv"] is not None:
        write_csv(_rows(report, times, series, diagnostics), request["csv"])
    if destination.out is not None:
        tracker.save(destination.out)
    if destination.plot is not None:
        from fasttomo.plot import tracking_summary

        bands = {_title(name): [(row["mean"], *row["interval"]) for row in rows] for name, rows in series.items()}
        title = f"{Path(file).name}{', smoothed' * request['smooth']}    drifting: {drift}"
        page = tracking_summary(run, times, bands, level=level, title=title, warnings=report.warnings)
        destination.draw(page)


def _summarise(
    run: ft.Track, target: Complexes | None, level: float, sentences: list[str], progress: Callable[[float], object]
) -> tuple[Series, list[Diagnostics]]:
    """The estimates and the verdict at each time. Trouble that the last time no longer has is added to `sentences`."""
    series: Series = defaultdict(list)
    diagnostics = []
    troubled: dict[str, list[float]] = defaultdict(list)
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
                troubled[sentence].append(time)
            progress(_FILTERING + (1 - _FILTERING) * done / len(run.times))
    for sentence, times in troubled.items():
        if times[-1] != run.times[-1]:
            when = f"{len(times):,} of {len(run.times):,} times, from {times[0]:.15g} to {times[-1]:.15g}"
            sentences.append(f"The estimates at {when}, cannot be trusted. {sentence}")
    return series, diagnostics


def _rows(report: Report, times: list[float], series: Series, diagnostics: list[Diagnostics]) -> list[Row]:
    """One for each time, with the columns of `fasttomo fit --csv`."""
    version = result_of(report.posterior).provenance.version
    shared = {"file": report.file, "level": report.level, "prior": str(report.posterior.prior), "seed": report.seed}
    rows = []
    for at, (time, verdict) in enumerate(zip(times, diagnostics, strict=True)):
        result: dict[str, Any] = {name: estimates[at] for name, estimates in series.items()}
        result |= {"by": {"time": time}, "converged": verdict.converged, "warnings": verdict.warnings}
        rows.append(Row(f"{time:.15g}", shared | result | {"version": version}, {name: name for name in series}))
    return rows


def _title(quantity: str) -> str:
    return quantity.replace("_", " ").replace("bloch", "Bloch")


def _axis_rows(run: ft.Track) -> list[tuple[str, str]]:
    rows = [("turns about", drifting_axes(run))]
    for qubit, (means, stds) in enumerate(zip(run.rotations.mean, run.rotations.std, strict=True)):
        if len(means) == 3 and np.any(means):
            rates = (f"{axis} {with_error(mean, std)}" for axis, mean, std in zip("XYZ", means, stds, strict=True))
            rows.append((f"rates of qubit {qubit}", ", ".join(rates)))
    return rows


def _text(report: Report, run: ft.Track, series: Series, drift: Drift, is_smoothed: bool) -> str:
    times = run.times
    more = len(run.jumps) - _PRINTED_JUMPS
    jumps = ", ".join(f"{time:.15g}" for time in run.jumps[:_PRINTED_JUMPS]) + f" and {more:,} more" * (more > 0)
    rates = [
        (f"{name} rate", estimate_text(rate, report.level) if isinstance(rate, ft.Estimate) else f"{rate:g}, as given")
        for name, rate in rates_of(run.tracker).items()
    ]
    shown = np.linspace(0, len(times) - 1, min(len(times), _PRINTED_TIMES)).round().astype(np.intp)
    table = [["time", *map(_title, series)]] + [
        [f"{times[at]:.15g}", *(with_error(rows[at]["mean"], rows[at]["std"]) for rows in series.values())]
        for at in shown
    ]
    facts = [
        ("drifting", str(drift)),
        *rates,
        ("", f"{_RATE_UNIT}; the rotation in radians"),
        *(_axis_rows(run) if isinstance(rates_of(run.tracker)["rotation"], ft.Estimate) else []),
        ("jumps", f"at {jumps}" if jumps else "none"),
        *((f"final {name}", line) for name, line in report.estimate_rows()),
        ("seed", str(report.seed)),
        ("prior", str(report.posterior.prior)),
        ("each estimate", "uses all the counts" if is_smoothed else "uses the counts up to its time"),
        ("over time", f"{len(times):,} times" + (f", of which {len(shown)} are shown" * (len(shown) < len(times)))),
    ]
    return text_report(f"{report.file}: {result_of(report.posterior).basis}", facts, table, report.warnings)
