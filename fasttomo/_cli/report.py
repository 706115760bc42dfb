"""What is said about a posterior, to a person or to a program."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fasttomo._checks import Complexes
from fasttomo._cli import terminal
from fasttomo._data.record import Record
from fasttomo._data.summary import brief_facts, headline, summary_text
from fasttomo._messages import collecting, facts_text, headed, wrapped
from fasttomo._operators.basis import basis_for
from fasttomo._operators.measures import spectra
from fasttomo._posterior.estimate import Estimate
from fasttomo._posterior.formatting import Rows, decimals_for, matrix_rows, text_table, with_decimals
from fasttomo._posterior.posterior import LARGEST_PRINTED, Posterior, mean_rows, result_of, run_facts, warnings_of
from fasttomo._posterior.unmeasured import merged
from fasttomo.channels import to_ptm

_LARGEST_TRANSFER_MATRIX = 16
_LARGEST_SPECTRUM = 64  # the size of a matrix; beyond it the particles' eigenvalues take many seconds
_LARGEST_EVIDENCE = 128  # the size of a matrix; at eight qubits the evidence takes hours


def headline_estimates(posterior: Posterior, target: Complexes | None) -> dict[str, Estimate]:
    """The fidelities, the unitarity and the purity, where they apply."""
    estimates = {}
    if target is not None:
        estimates["fidelity"] = posterior.fidelity(target)
        if posterior.is_channel and np.linalg.norm(target) ** 2 > 1 - 1e-5:
            estimates["average_gate_fidelity"] = posterior.average_gate_fidelity(target)
    if posterior.is_channel:
        estimates["unitarity"] = posterior.unitarity()
    return estimates | {"purity": posterior.purity()}


def further_estimates(posterior: Posterior) -> dict[str, Estimate]:
    """The concurrence, negativity and entropy, where they apply and are quick. An oscillator has its own."""
    basis = result_of(posterior).basis
    if basis.is_oscillator:
        return {"photon_number": posterior.photon_number(), "wigner_negativity": posterior.wigner_negativity()}
    if posterior.is_channel or posterior.dim > _LARGEST_SPECTRUM:
        return {}
    qubits = basis.qubits or 0
    estimates = {"concurrence": posterior.concurrence()} if qubits == 2 else {}
    if qubits >= 2:
        estimates["negativity"] = posterior.negativity()
    return estimates | {"entropy": posterior.entropy()}


def quantity_name(key: str, posterior: Posterior) -> str:
    """What a person reads for a key of the JSON."""
    names = {"entropy": "entropy (bits)", "wigner_negativity": "Wigner negativity"}
    names |= {f"bloch_{axis}": f"Bloch {axis}" for axis in "xyz"}
    if posterior.is_channel:
        names |= {"fidelity": "process fidelity", "purity": "Choi purity"}
    elif posterior.dim > 4:
        names["negativity"] = "negativity (qubit 0 | rest)"
    return names.get(key, key.replace("_", " "))


def evidence_of(posterior: Posterior, is_wanted: bool) -> tuple[float, float]:
    """The log evidence and its error. They are NaN if they would take a run that is not wanted, or too long."""
    result = result_of(posterior)
    is_shown = result.is_evidence_known or (is_wanted and result.basis.size <= _LARGEST_EVIDENCE)
    return result.evidence if is_shown else (math.nan, math.nan)


def estimate_object(estimate: Estimate, level: float) -> dict[str, Any]:
    """An estimate, for JSON."""
    interval = estimate.interval(level)
    return {"mean": estimate.mean, "std": estimate.std, "interval": interval, "mc_error": estimate.mc_error}


class Quantity(NamedTuple):
    """A row of a report."""

    name: str
    estimate: Estimate
    unit: str = ""


def estimates_text(groups: Mapping[str, Sequence[Quantity]], level: float) -> str:
    """Groups of estimates under their headings, in shared columns. Each is rounded to its error bar."""
    cells = {
        heading: [(f"  {each.name}", *_figures(each.estimate, level), each.unit) for each in quantities]
        for heading, quantities in groups.items()
        if quantities
    }
    rows = [row for group in cells.values() for row in group]
    name, mean, std, low, high, _ = (max(map(len, column)) for column in zip(*rows, strict=True))
    name = max(name, *map(len, cells))
    mean = max(mean, len("mean"))
    header = f"  {'mean':>{mean}} ± {'s.d.':{max(std, 4)}}   {100 * level:g}% interval"
    lines: list[str] = []
    for heading, group in cells.items():
        lines.append(heading if lines else f"{heading:{name}}{header}")
        for row in group:
            line = f"{row[0]:{name}}  {row[1]:>{mean}} ± {row[2]:{max(std, 4)}}   {row[3]:>{low}} to {row[4]:{high}}"
            lines.append(f"{line}  {row[5]}".rstrip())
    return "\n".join(lines)


def _figures(estimate: Estimate, level: float) -> list[str]:
    """The mean, the standard deviation, and the ends of the interval."""
    places = decimals_for(estimate.std)
    numbers = estimate.mean, estimate.std, *estimate.interval(level)
    return [with_decimals(number, places) for number in numbers]


def sections_text(sections: Sequence[str], warnings: Sequence[str]) -> str:
    """The sections of a report, with its warnings last."""
    cautions = "\n".join(wrapped(headed(warning)) for warning in warnings)
    return "\n\n".join(filter(None, [*sections, cautions]))


def table_section(title: str, rows: Rows) -> str:
    """A table under a title."""
    return f"{title}\n{textwrap.indent(text_table(rows), '  ')}"


def methods_text(paragraph: str, heading: str = "Methods") -> str:
    """A methods paragraph, to follow a report."""
    return f"\n{heading}:\n{wrapped(paragraph, indent='')}"


def what_was_read(file: str, record: Record) -> str:
    """The opening of a report: a short form of `Data.summary`."""
    return facts_text(f"{file}: {headline(record)}", brief_facts(record))


@dataclass
class Report:
    """A posterior with its estimates and warnings. `seed` is None for a saved one."""

    file: str
    posterior: Posterior
    target: Complexes | None
    level: float
    seed: int | None
    warnings: list[str]
    target_name: str | None = None
    estimates: dict[str, Estimate] = field(init=False)

    def __post_init__(self) -> None:
        sentences = [*warnings_of(self.posterior), *self.warnings]
        with collecting(sentences):
            self.estimates = headline_estimates(self.posterior, self.target) | further_estimates(self.posterior)
        self.warnings = list(map(terminal.spelled, merged(sentences)))

    def as_object(self, with_evidence: bool = True) -> dict[str, Any]:
        """For JSON. `fidelity` is null without a target, and `misfit` if it was not checked."""
        posterior = self.posterior
        diagnostics = self.posterior.diagnostics
        record = result_of(posterior).record
        log_evidence, log_evidence_error = evidence_of(posterior, with_evidence)
        return {
            "file": self.file,
            "kind": "channel" if posterior.is_channel else "state",
            "dim": posterior.dim,
            "oscillator": result_of(posterior).basis.is_oscillator,
            "read": None if record is None else summary_text(record),
            "prior": str(posterior.prior),
            "particles": len(posterior.weights),
            "seed": self.seed,
            "version": result_of(posterior).provenance.version,
            "level": self.level,
            "fidelity": None,
            **{name: estimate_object(estimate, self.level) for name, estimate in self.estimates.items()},
            "mean": {"real": posterior.mean.real, "imag": posterior.mean.imag},
            "log_evidence": log_evidence,
            "log_evidence_error": log_evidence_error,
            "ess": diagnostics.ess,
            "converged": diagnostics.converged,
            "misfit": None if math.isnan(diagnostics.deviance) else diagnostics.misfit,
            "deviance": diagnostics.deviance,
            "expected_deviance": diagnostics.expected_deviance,
            "systematics": {name: estimate_object(each, self.level) for name, each in posterior.systematics.items()},
            "warnings": self.warnings,
        }

    def as_text(self) -> str:
        """For a person: what was read, the estimates, the mean, how they were found, and the warnings."""
        result = result_of(self.posterior)
        opening = f"{self.file}: {result.basis}" if result.record is None else what_was_read(self.file, result.record)
        errors = [Quantity(name, *size) for name, size in result.error_sizes.items()]
        errors += _readout_errors(self.posterior)
        estimates = estimates_text({"Results": self.quantities(), "Errors of the apparatus": errors}, self.level)
        return sections_text([opening, estimates, self._mean_text(), facts_text("Fit", self.facts())], self.warnings)

    def quantities(self) -> list[Quantity]:
        """The estimates by name. A fidelity's names its target."""
        quantities = []
        for key, estimate in self.estimates.items():
            name = quantity_name(key, self.posterior)
            if key.endswith("fidelity") and self.target_name is not None:
                name += f" with {self.target_name}"
            quantities.append(Quantity(name, estimate))
        return quantities

    def facts(self) -> list[tuple[str, str]]:
        """How the estimates were found."""
        facts = run_facts(self.posterior)
        if result_of(self.posterior).sample.method == "tracker":
            facts.insert(0, ("tracked", "this is the estimate at the latest time of a series"))
        shares = [each.mc_error / each.std for each in self.estimates.values() if each.std > 1e-12]
        if shares and math.isfinite(max(shares)):
            facts.append(("Monte Carlo error", f"at most {math.ceil(100 * max(shares))}% of each error bar"))
        if self.seed is not None:
            facts.append(("seed", str(self.seed)))
        version = result_of(self.posterior).provenance.version
        if version:
            facts.append(("version", f"fasttomo {version}"))
        return facts

    def _mean_text(self) -> str:
        posterior = self.posterior
        basis = result_of(posterior).basis
        if basis.is_channel and basis.size <= _LARGEST_TRANSFER_MATRIX:
            return _transfer_matrix(posterior)
        title = "Mean Choi state" if basis.is_channel else "Mean density matrix"
        if basis.size <= LARGEST_PRINTED:
            precision, rows = mean_rows(posterior)
            return table_section(f"{title} ({precision})", rows)
        facts = [_eigenvalues(posterior)]
        if not basis.is_channel and basis.size > _LARGEST_SPECTRUM:
            facts.append(("entropy, negativity", "slow at this size; save the result with --out, and ask in Python"))
        return facts_text(f"{title}: too large to print; see --json, --out or --plot", facts)


def _readout_errors(posterior: Posterior) -> list[Quantity]:
    """Each qubit's, if they were estimated. Those of a whole matrix are too many, and are left to --json."""
    found = posterior.systematics
    names = {
        f"readout[{qubit},{read}|{sent}]": f"qubit {qubit} reads {read} for {sent}"
        for qubit in range(result_of(posterior).basis.qubits or 0)
        for read, sent in ((1, 0), (0, 1))
    }
    return [Quantity(name, 100 * found[key], "%") for key, name in names.items() if key in found]


def _eigenvalues(posterior: Posterior) -> tuple[str, str]:
    if len(posterior.mean) <= _LARGEST_SPECTRUM:
        return "largest eigenvalues", str(posterior.eigenvalues()[:3]).strip("[]")
    largest = spectra(posterior.mean[None])[0, :3]
    return "its largest eigenvalues", ", ".join(f"{value:.4f}" for value in largest)


def _transfer_matrix(posterior: Posterior) -> str:
    result = result_of(posterior)
    error = math.sqrt(result.total_variance / result.basis.size)
    rows = matrix_rows(to_ptm(posterior.mean, dim=posterior.dim), error * 10, basis_for(posterior.dim).labels)
    return table_section(f"Mean transfer matrix (output by row, input by column; typical error {error:.1g})", rows)
