"""`fasttomo track`."""

import math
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
from fasttomo._cli.report import Report, estimate_object, estimate_text, headline_estimates
from fasttomo._cli.request import Request, shared_options
from fasttomo._posterior.formatting import text_report, with_error

Series = dict[str, list[dict[str, Any]]]  # for each quantity, its `estimate_object` at each time

_PARTICLES = 4000
_PRINTED_TIMES = 20
_STRONG_EVIDENCE = 3  # nats, or odds of 20 to 1
_RATE_UNIT = "per √(unit of the timestamps), or per √second for dates"
_VERDICTS = {True: "yes", False: "no evidence of it", None: "undecided"}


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
    with terminal.collecting(sentences):
        rounds = request.read(ft.read_series, file)
        times, basis = [time for time, _ in rounds], rounds[0][1]._record.basis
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
    drift = _versus_static(tracker, sentences)
    report = Report(file, tracker.posterior, target, level, request.seed, sentences)
    if request["as_json"]:
        rate = estimate_object(tracker.diffusion, level) | {"learned": known is None, "unit": _RATE_UNIT}
        columns = {name: {key: [row[key] for row in rows] for key in rows[0]} for name, rows in series.items()}
        terminal.say_json(report.as_object() | {"diffusion": rate, **drift, "times": times, "series": columns})
    else:
        rate_text = estimate_text(tracker.diffusion, level) if known is None else f"{known:g}, as given"
        terminal.say(_text(report, times, series, rate_text, drift))
    if destination.out is not None:
        tracker.save(destination.out)
    if destination.plot is not None:
        from fasttomo.plot import tracking_summary

        bands = {_title(name): [(row["mean"], *row["interval"]) for row in rows] for name, rows in series.items()}
        title = f"{Path(file).name}    drifting: {_drift_text(drift)}"
        page = tracking_summary(tracker, times, bands, level=level, title=title, warnings=report.warnings)
        destination.draw(page)


def rate_prior(times: Sequence[float]) -> Any:
    """A log-normal whose ±2σ run from a move of 0.001 over the whole series to one of 0.1 in a typical step."""
    from scipy.stats import lognorm

    low, high = 0.001 / math.sqrt(times[-1] - times[0]), 0.1 / math.sqrt(np.median(np.diff(times)))
    return lognorm(math.log(high / low) / 4, scale=math.sqrt(low * high))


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
    with terminal.collecting([]), terminal.progress_bar(name) as progress:
        for done, (time, data) in enumerate(rounds, 1):
            tracker.update(data, time=time)
            posterior = tracker.posterior
            estimates = headline_estimates(posterior, target)
            if posterior.dim == 2 and not posterior.is_channel:
                estimates |= {f"bloch_{axis}": posterior.expectation(axis) for axis in "xyz"}
            for quantity, estimate in estimates.items():
                series[quantity].append(estimate_object(estimate, level))
            if posterior._sample.trouble:
                troubled.append(time)
            progress(done / len(rounds))
    if troubled and not tracker.posterior._sample.trouble:
        sentences.append(
            f"The estimates at {len(troubled):,} of {len(rounds):,} times, from {troubled[0]:.15g} to "
            f"{troubled[-1]:.15g}, rest on too few particles to be trusted. Raise --particles."
        )
    return series


def _versus_static(tracker: ft.Tracker, sentences: list[str]) -> dict[str, Any]:
    """`drifting` is None if the Monte Carlo error leaves it open, or if the comparison cannot be made."""
    try:
        factor = tracker.versus_static()
    except ValueError as error:
        sentences.append(f"Whether the source drifts was not tested: {error}.")
        return {"drifting": None, "versus_static": None}
    margin = factor.log - _STRONG_EVIDENCE
    drifting = bool(margin > 0) if abs(margin) > 2 * factor.error else None
    return {"drifting": drifting, "versus_static": {"log": factor.log, "error": factor.error}}


def _drift_text(drift: dict[str, Any]) -> str:
    if (factor := drift["versus_static"]) is None:
        return "not tested"
    figures = with_error(factor["log"], factor["error"])
    return f"{_VERDICTS[drift['drifting']]} (log Bayes factor {figures} against a fixed source)"


def _title(quantity: str) -> str:
    return quantity.replace("_", " ").replace("bloch", "Bloch")


def _text(report: Report, times: Sequence[float], series: Series, rate: str, drift: dict[str, Any]) -> str:
    shown = np.linspace(0, len(times) - 1, min(len(times), _PRINTED_TIMES)).round().astype(int)
    table = [["time", *map(_title, series)]] + [
        [f"{times[at]:.15g}", *(with_error(rows[at]["mean"], rows[at]["std"]) for rows in series.values())]
        for at in shown
    ]
    facts = [
        ("drifting", _drift_text(drift)),
        ("diffusion rate", rate),
        ("", _RATE_UNIT),
        *((f"final {name}", line) for name, line in report.estimate_rows()),
        ("seed", str(report.seed)),
        ("prior", str(report.posterior.prior)),
        ("over time", f"{len(times):,} times" + (f", of which {len(shown)} are shown" * (len(shown) < len(times)))),
    ]
    return text_report(f"{report.file}: {report.posterior._basis}", facts, table, report.warnings)
