"""`fasttomo track`."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np

import fasttomo as ft
from fasttomo._checks import Complexes, real_number
from fasttomo._cli import arrays, terminal
from fasttomo._cli.destinations import destinations
from fasttomo._cli.drift import Drift, judge_drift, rate_prior
from fasttomo._cli.report import Report, estimate_object, estimate_text, headline_estimates
from fasttomo._cli.request import Request, shared_options
from fasttomo._data.data import record_of
from fasttomo._messages import collecting
from fasttomo._posterior.formatting import text_report, with_error
from fasttomo._posterior.posterior import result_of

Series = dict[str, list[dict[str, Any]]]  # for each quantity, its `estimate_object` at each time

_PARTICLES = 4000
_PRINTED_TIMES = 20
_RATE_UNIT = "per √(unit of the timestamps), or per √second for dates"


@click.command()
@click.argument("file")
@shared_options
@click.option("--dayfirst/--no-dayfirst", default=None, help="Whether 01/02/2024 is in February.")
@click.option("--diffusion", type=float, metavar="RATE", help=f"A known rate, {_RATE_UNIT}. By default it is learned.")
def track(file: str, **options: Any) -> None:
    """Follow a state or a channel that changes over time.

    FILE is a table of counts with a timestamp column, of numbers or of dates.
    """
    request, sentences = Request(options), list[str]()
    (destination,) = destinations([file], request)
    if arrays.is_saved(file):
        raise ValueError(f"{file}: this is a saved result, and no table; fasttomo fit reports on it")
    with collecting(sentences):
        rounds = request.read(ft.read_series, file)
        times, basis = [time for time, _ in rounds], record_of(rounds[0][1]).basis
        target, level = request.target(basis), request["level"]
        if len(times) < 2:
            raise ValueError(f"{file}: all rows have one timestamp, so there is nothing to track; use fasttomo fit")
        known = request["diffusion"]
        tracker = ft.Tracker(
            request.prior(basis),
            request["particles"] or _PARTICLES,
            diffusion=rate_prior(times) if known is None else real_number(known, "--diffusion", 0),
            rng=request.seed,
            **request.given("backend", "threads"),
        )
    series = _follow(tracker, rounds, target, level, Path(file).name, sentences)
    drift = judge_drift(tracker, is_learned=known is None)
    report = Report(file, tracker.posterior, target, level, request.seed, [*drift.warnings, *sentences])
    if request["as_json"]:
        rate = estimate_object(tracker.diffusion, level) | {"learned": known is None, "unit": _RATE_UNIT}
        columns = {name: {key: [row[key] for row in rows] for key in rows[0]} for name, rows in series.items()}
        result = report.as_object() | drift.as_object() | {"diffusion": rate, "times": times, "series": columns}
        terminal.say_json(result | {"converged": result["converged"] and not drift.is_lost})
    else:
        rate_text = estimate_text(tracker.diffusion, level) if known is None else f"{known:g}, as given"
        terminal.say(_text(report, times, series, rate_text, drift))
    if destination.out is not None:
        tracker.save(destination.out)
    if destination.plot is not None:
        from fasttomo.plot import tracking_summary

        bands = {_title(name): [(row["mean"], *row["interval"]) for row in rows] for name, rows in series.items()}
        title = f"{Path(file).name}    drifting: {drift}"
        page = tracking_summary(tracker, times, bands, level=level, title=title, warnings=report.warnings)
        destination.draw(page)


def _follow(
    tracker: ft.Tracker,
    rounds: Sequence[tuple[float, ft.Data]],
    target: Complexes | None,
    level: float,
    name: str,
    sentences: list[str],
) -> Series:
    """Feed the tracker, and summarise it after each time. Trouble on the way is added to `sentences`."""
    series: Series = defaultdict(list)
    troubled = []
    # A hint about the target would come at every time, with other figures. The final report gives it once.
    with collecting([]), terminal.progress_bar(name) as progress:
        for done, (time, data) in enumerate(rounds, 1):
            tracker.update(data, time=time)
            posterior = tracker.posterior
            estimates = headline_estimates(posterior, target)
            if posterior.dim == 2 and not posterior.is_channel:
                estimates |= {f"bloch_{axis}": posterior.expectation(axis) for axis in "xyz"}
            for quantity, estimate in estimates.items():
                series[quantity].append(estimate_object(estimate, level))
            if result_of(posterior).sample.trouble:
                troubled.append(time)
            progress(done / len(rounds))
    if troubled and not result_of(tracker.posterior).sample.trouble:
        sentences.append(
            f"The estimates at {len(troubled):,} of {len(rounds):,} times, from {troubled[0]:.15g} to "
            f"{troubled[-1]:.15g}, rest on too few particles to be trusted. Raise --particles."
        )
    return series


def _title(quantity: str) -> str:
    return quantity.replace("_", " ").replace("bloch", "Bloch")


def _text(report: Report, times: Sequence[float], series: Series, rate: str, drift: Drift) -> str:
    shown = np.linspace(0, len(times) - 1, min(len(times), _PRINTED_TIMES)).round().astype(np.intp)
    table = [["time", *map(_title, series)]] + [
        [f"{times[at]:.15g}", *(with_error(rows[at]["mean"], rows[at]["std"]) for rows in series.values())]
        for at in shown
    ]
    facts = [
        ("drifting", str(drift)),
        ("diffusion rate", rate),
        ("", _RATE_UNIT),
        *((f"final {name}", line) for name, line in report.estimate_rows()),
        ("seed", str(report.seed)),
        ("prior", str(report.posterior.prior)),
        ("over time", f"{len(times):,} times" + (f", of which {len(shown)} are shown" * (len(shown) < len(times)))),
    ]
    return text_report(f"{report.file}: {result_of(report.posterior).basis}", facts, table, report.warnings)
