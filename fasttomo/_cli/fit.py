"""`fasttomo fit`."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import click

import fasttomo as ft
from fasttomo._checks import Complexes
from fasttomo._cli import arrays, terminal
from fasttomo._cli.cluster import cluster
from fasttomo._cli.destinations import Destination, destinations, draws_sweep
from fasttomo._cli.parts import Part, parts_of
from fasttomo._cli.report import Report, evidence_of, methods_text, quantity_name
from fasttomo._cli.request import Request, shared_options
from fasttomo._cli.systematics import chosen_systematics
from fasttomo._cli.table import Row, table_text, write_csv
from fasttomo._messages import collecting
from fasttomo._posterior.posterior import result_of


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@shared_options
@click.option("--conf", metavar="FILE", help="The configuration that goes with a file of Kwiat's.")
@click.option("--preparation-basis", type=click.Choice(["pauli", "pauli6"], False), help="What Qiskit's p_idx numbers.")
@click.option("--select", metavar="BIT=VALUE,...", help="Keep the shots with these further bits, in JSON counts.")
@click.option("--levels", type=int, metavar="N", help="An oscillator's Fock levels. By default, enough for the data.")
@click.option("--vacuum-variance", type=float, metavar="X", help="That of quadratures with no signal. By default 0.5.")
@click.option(
    "--by",
    multiple=True,
    metavar="NAME",
    help="Fit once for each value of this column. With - for NAME, fit each block, worksheet or child experiment.",
)
@click.option("--method", type=click.Choice(["exact", "liu-west"], False), help="The sampler. By default exact.")
@click.option(
    "--systematics",
    metavar="S",
    help="Errors of the apparatus: none, auto (the default), or such as angles=0.02,efficiency=learn. "
    "Averaged signals and oscillators have contrast, offset and scale.",
)
@click.option(
    "--no-evidence", is_flag=True, default=None, help="Leave it out of --json: it can take longer than the fit."
)
@click.option("--csv", metavar="FILE", help="Write the estimates as a table, with a row for each file or part.")
@click.option("--methods", is_flag=True, default=None, help="Add a paragraph for a paper's methods section.")
@click.option("--scheduler", metavar="ADDRESS", help="Run the fits on this Dask cluster.")
def fit(files: Sequence[str], **options: Any) -> int:
    """Estimate a state or a channel from counts.

    FILE is a table (CSV, TSV, XLSX), JSON, .npz, or a file of Qiskit Experiments or of Kwiat's code. A result saved
    by --out is reported on without a new fit. With several files, {} in --out and --plot stands for each one's stem.
    With --by, a --plot without {} draws the estimates against the swept value.
    """
    request = Request(options)
    chosen_systematics(request["systematics"])  # refused once, and not for each file
    parts = [part for file in files for part in parts_of(file, request)]
    places = destinations([part.file for part in parts], request, [part.stem for part in parts])
    jobs = [_Job(part, place, request) for part, place in zip(parts, places, strict=True)]
    rows = []
    is_many = len(files) > 1 or bool(request["by"])
    with cluster(request["scheduler"]) as executor:
        for job in jobs:
            job.prepare(executor)
        while jobs:
            rows.append(jobs.pop(0).finish(is_alone=not is_many))  # its particles are let go of
    _print(rows, request["as_json"], is_many)
    if any(row.names for row in rows):
        _write_shared(rows, request)
    return terminal.BAD_INPUT if any("error" in row.result for row in rows) else 0


def _print(rows: Sequence[Row], as_json: bool, is_many: bool) -> None:
    """All but the report of a single file, which is printed as soon as it is known."""
    if as_json and is_many:
        terminal.say_json({"results": [row.result for row in rows]})
    elif as_json and rows[0].names:
        terminal.say_json(rows[0].result)
    elif not as_json:
        if is_many and any(row.names for row in rows):
            terminal.say(table_text(rows))
        for row in rows:
            if "methods" in row.result:
                terminal.say(methods_text(row.result["methods"], f"Methods for {row.title}" if is_many else "Methods"))


def _write_shared(rows: Sequence[Row], request: Request) -> None:
    if request["csv"] is not None:
        write_csv(rows, request["csv"])
    if draws_sweep(request):
        from fasttomo._cli.sweep import sweep_page

        Destination(None, request["plot"]).draw(sweep_page(rows))


@dataclass
class _Job:
    """One part's way from counts to a report. A failure ends this job and no other."""

    part: Part
    destination: Destination
    request: Request
    result: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    target: Complexes | None = None
    seed: int | None = None
    posterior: Callable[[], ft.Posterior] | None = None

    @property
    def file(self) -> str:
        return self.part.file

    @property
    def _wants_evidence(self) -> bool:
        return bool(self.request["as_json"] and not self.request["no_evidence"])

    @contextmanager
    def _guarded(self, failures: Any = terminal.FAILURES) -> Iterator[None]:
        try:
            with collecting(self.warnings):
                yield
        except failures as error:
            cause = terminal.cause(error)
            self.result["error"] = cause if cause.startswith(f"{self.file}: ") else f"{self.part.title}: {cause}"
            terminal.complain(self.result["error"])

    def prepare(self, executor: Executor | None) -> None:
        """Read and check everything. With an executor, also start the fit."""
        request = self.request
        with self._guarded():
            if arrays.is_saved(self.file):
                request.refuse_fitting_options(self.file)
                saved = arrays.saved_posterior(self.file)
                self.target = request.target(result_of(saved).basis)
                self.posterior = lambda: saved
                return
            data = self.part.read()
            basis = request.basis(data)
            self.seed = request.seed
            self.target, keywords = request.target(basis), request.given("method", "backend", "threads")
            keywords |= {"systematics": chosen_systematics(request["systematics"])}
            run = partial(
                _fit,
                data,
                request.prior(basis),
                self._wants_evidence,
                n_particles=request["particles"],
                rng=self.seed,
                **keywords,
            )
            self.posterior = partial(self._watch, run) if executor is None else executor.submit(run).result

    def _watch(self, run: Callable[..., ft.Posterior]) -> ft.Posterior:
        with terminal.progress_bar(self.part.name) as progress:
            return run(progress=progress)

    def finish(self, is_alone: bool) -> Row:
        """Wait for the fit, print it if it is the only one, and write its files."""
        names = {}
        # A cluster fails in ways of its own, such as a task that kills every worker.
        with self._guarded(terminal.FAILURES if self.request["scheduler"] is None else Exception):
            if self.posterior is not None:
                level = self.request["level"]
                posterior = self.posterior()
                report = Report(self.part.title, posterior, self.target, level, self.seed, self.warnings)
                self.result = report.as_object(self._wants_evidence)
                names = {key: quantity_name(key, posterior) for key in report.estimates}
                if is_alone and not self.request["as_json"]:
                    terminal.say(report.as_text())
                self._write(report)
                if self.request["methods"]:
                    self.result["methods"] = posterior.methods()
        return Row(self.part.title, {"file": self.file, **self.result} | self.part.as_object(), names)

    def _write(self, report: Report) -> None:
        if self.destination.out is not None:
            report.posterior.save(self.destination.out)
        if self.destination.plot is not None:
            from fasttomo.plot import summary

            page = summary(report.posterior, report.target, level=report.level, title=self.part.name)
            self.destination.draw(page)


def _fit(data: ft.Data, prior: ft.priors.Prior, with_evidence: bool, **keywords: Any) -> ft.Posterior:
    """A fit that keeps quiet, on a worker too: the posterior's diagnostics repeat its warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ft.TomographyWarning)
        posterior = ft.fit(data, prior, **keywords)
    evidence_of(posterior, with_evidence)  # the posterior keeps it
    return posterior
