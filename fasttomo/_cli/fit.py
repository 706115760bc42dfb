"""`fasttomo fit`."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import click

import fasttomo as ft
from fasttomo._checks import Complexes
from fasttomo._cli import arrays, options, terminal
from fasttomo._cli.destinations import Destination, destinations, draws_sweep
from fasttomo._cli.parts import Part, parts_of
from fasttomo._cli.report import Report, evidence_of, methods_text, quantity_name
from fasttomo._cli.request import Request, chosen_systematics
from fasttomo._cli.table import Row, table_text, write_csv
from fasttomo._messages import collecting
from fasttomo._posterior.posterior import result_of


@click.command(cls=options.Command, short_help="Estimate a state or a gate from counts.")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@options.of_fit
def fit(files: Sequence[str], **given: Any) -> int:
    """\b
    Examples:
      fasttomo fit counts.csv --target phi+ --plot state.png
      fasttomo fit sweep.csv --by delay --target phi+ --csv results.csv
      fasttomo fit run*.csv --out "{}.npz"

    Estimate a state or a gate from counts, with error bars.

    FILE is a table (CSV, TSV, XLSX), JSON, .npz, or a file of Qiskit Experiments or of Kwiat's Quantum-Tomography. A
    result that --out saved is reported on without a new fit. With several files, or with --by, {} in --out and --plot
    stands for the name of each. With --by, a --plot without {} draws the estimates against the swept value.
    """
    request = Request(given)
    chosen_systematics(request["systematics"])  # refused once, and not for each file
    parts = [part for file in files for part in parts_of(file, request)]
    places = destinations([part.file for part in parts], request, [part.stem for part in parts])
    is_many = len(files) > 1 or bool(request["by"])
    jobs = [_Job(part, place, request, is_many) for part, place in zip(parts, places, strict=True)]
    try:
        _run(jobs, request)
    except KeyboardInterrupt:
        rows = [job.row for job in jobs if job.result]
        if is_many and rows:
            _report(rows, request, len(jobs))
        raise
    rows = [job.row for job in jobs]
    if is_many:
        _report(rows, request, len(jobs))
    elif rows[0].names:
        _report_one(rows[0], request)
    return terminal.BAD_INPUT if any("error" in row.result for row in rows) else 0


def _run(jobs: Sequence["_Job"], request: Request) -> None:
    """Check every job, and then finish each in turn."""
    with cluster(request["scheduler"]) as executor:
        for job in jobs:
            job.prepare(executor)
        try:
            with terminal.progress_bar(jobs[0].part.name) as progress:
                for number, job in enumerate(jobs):
                    if len(jobs) > 1:
                        progress(number / len(jobs), f"fit {number + 1:,} of {len(jobs):,}")
                    job.finish(partial(_share_of, progress, number, len(jobs)))
        except KeyboardInterrupt:
            for job in jobs:  # a cluster may have finished later ones
                if not job.result and job.future is not None and job.future.done():
                    job.finish()
            raise


def _share_of(progress: terminal.Progress, number: int, count: int, fraction: float) -> None:
    progress((number + fraction) / count)


def _report_one(row: Row, request: Request) -> None:
    """Print and write what remains of a single fit. Its report was printed as soon as it was known."""
    if request["as_json"]:
        terminal.say_json(row.result)
    elif "methods" in row.result:
        terminal.say(methods_text(row.result["methods"]))
    if request["csv"] is not None:
        write_csv([row], request["csv"])


def _report(rows: Sequence[Row], request: Request, n_jobs: int) -> None:
    """Print and write the table of many fits. After Ctrl-C it has fewer rows than there were jobs."""
    has_results = any(row.names for row in rows)
    shortfall = "" if len(rows) == n_jobs else f"partial: stopped after {len(rows):,} of {n_jobs:,} fits"
    if request["as_json"]:
        terminal.say_json({"results": [row.result for row in rows], "partial": bool(shortfall)})
    elif has_results:
        terminal.say(table_text(rows, request.target_name))
        for row in rows:
            if "methods" in row.result:
                terminal.say(methods_text(row.result["methods"], f"Methods for {row.title}"))
    if has_results and request["csv"] is not None:
        write_csv(rows, request["csv"])
    if has_results and draws_sweep(request):
        from fasttomo._cli.sweep import sweep_page

        Destination(None, request["plot"]).draw(sweep_page(rows, shortfall))
    if shortfall:
        terminal.caution(f"The table is {shortfall}.")


@dataclass
class _Job:
    """One part's way from counts to a report. A failure ends this job and no other."""

    part: Part
    destination: Destination
    request: Request
    is_one_of_many: bool
    result: dict[str, Any] = field(default_factory=dict)  # empty until the job has finished or failed
    names: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    target: Complexes | None = None
    seed: int | None = None
    posterior: Callable[..., ft.Posterior] | None = None  # it takes the keyword `progress`
    future: Future[ft.Posterior] | None = None

    @property
    def row(self) -> Row:
        """What is kept of the job."""
        return Row(self.part.title, {"file": self.file, **self.result} | self.part.as_object(), self.names)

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
            has_name = cause.startswith(f"{self.file}: ")
            self.result["error"] = cause if has_name else f"{self.part.title}: {cause}"
            terminal.complain(self.result["error"])

    def prepare(self, executor: Executor | None) -> None:
        """Read and check everything. With an executor, also start the fit."""
        request = self.request
        with self._guarded():
            if arrays.is_saved(self.file):
                request.refuse_fitting_options(self.file)
                saved = arrays.saved_posterior(self.file)
                self.target = request.target(result_of(saved).basis)
                self.posterior = lambda progress: saved
                return
            data = self.part.read()
            basis = request.basis(data)
            self.seed = request.seed
            self.target = request.target(basis)
            keywords = request.given("method", "backend", "threads")
            keywords["systematics"] = chosen_systematics(request["systematics"])
            keywords["n_particles"] = request["particles"]
            self.posterior = partial(_fit, data, request.prior(basis), self._wants_evidence, rng=self.seed, **keywords)
            if executor is not None:
                self.future = executor.submit(self.posterior)

    def finish(self, progress: Callable[[float], object] | None = None) -> None:
        """Make the fit or wait for it, and write its files. Its particles are then let go of."""
        if self.posterior is None:
            return
        request = self.request
        # A cluster fails in ways of its own, such as a task that kills every worker.
        with self._guarded(terminal.FAILURES if self.future is None else Exception):
            posterior = self.posterior(progress=progress) if self.future is None else self.future.result()
            title = self.part.title
            report = Report(
                title, posterior, self.target, request["level"], self.seed, self.warnings, request.target_name
            )
            result = report.as_object(self._wants_evidence)
            if request["methods"]:
                result["methods"] = posterior.methods()
            self.names = {key: quantity_name(key, posterior) for key in report.estimates}
            self.result = result
            if not self.is_one_of_many and not request["as_json"]:
                terminal.say(report.as_text())
            self._write(report)
        self.posterior = None
        self.future = None

    def _write(self, report: Report) -> None:
        if self.destination.out is not None:
            report.posterior.save(self.destination.out)
        if self.destination.plot is not None:
            from fasttomo.plot import summary

            title = self.part.name if report.target_name is None else f"{self.part.name}, target {report.target_name}"
            page = summary(report.posterior, report.target, level=report.level, title=title)
            self.destination.draw(page)


def _fit(data: ft.Data, prior: ft.priors.Prior, with_evidence: bool, **keywords: Any) -> ft.Posterior:
    """A fit that keeps quiet, on a worker too: the posterior's diagnostics repeat its warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ft.TomographyWarning)
        posterior = ft.fit(data, prior, **keywords)
    evidence_of(posterior, with_evidence)  # the posterior keeps it
    return posterior


@contextmanager
def cluster(address: str | None) -> Iterator[Executor | None]:
    """The executor of the scheduler at this address, or None without one."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask; install it with pip install 'fasttomo[dask]'") from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"--scheduler: cannot reach {address!r}: {error}") from None
    with client:
        yield client.get_executor(pure=False)
