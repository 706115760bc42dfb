"""What is said about a posterior, to a person or to a program."""

import math
import textwrap
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fasttomo._checks import Complexes
from fasttomo._cli import terminal
from fasttomo._data.record import Record
from fasttomo._data.summary import brief_facts, facts_text, headline, summary_text
from fasttomo._messages import collecting
from fasttomo._operators.basis import basis_for
from fasttomo._operators.measures import spectra
from fasttomo._posterior.estimate import Estimate
from fasttomo._posterior.formatting import Rows, decimals_for, matrix_rows, text_report
from fasttomo._posterior.posterior import Posterior, report_of, result_of
from fasttomo.channels import to_ptm

_LARGEST_TRANSFER_MATRIX = 16
_LARGEST_SPECTRUM = 64  # the size of a matrix; beyond it the particles' eigenvalues take many seconds
_LARGEST_EVIDENCE = 128  # the size of a matrix; at eight qubits the evidence takes hours


def headline_estimates(posterior: Posterior, target: Complexes | None) -> dict[str, Estimate]:
    """Those of the fidelities, the unitarity and the purity that apply."""
    estimates = {}
    if target is not None:
        estimates["fidelity"] = posterior.fidelity(target)
        if posterior.is_channel and np.linalg.norm(target) ** 2 > 1 - 1e-5:
            estimates["average_gate_fidelity"] = posterior.average_gate_fidelity(target)
    if posterior.is_channel:
        estimates["unitarity"] = posterior.unitarity()
    return estimates | {"purity": posterior.purity()}


def further_estimates(posterior: Posterior) -> dict[str, Estimate]:
    """Those of a state's concurrence, negativity and entropy that apply, and are quick, or an oscillator's own."""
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
    if posterior.is_channel:
        names |= {"fidelity": "process fidelity", "purity": "Choi purity"}
    elif posterior.dim > 4:
        names["negativity"] = "negativity (0 | rest)"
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


def estimate_text(estimate: Estimate, level: float) -> str:
    """An estimate with its interval, rounded to its error bar."""
    low, high = (f"{end:.{decimals_for(estimate.std)}f}" for end in estimate.interval(level))
    return f"{estimate}   {100 * level:g}% interval [{low}, {high}]"


def methods_text(paragraph: str, heading: str = "Methods") -> str:
    """A methods paragraph, to follow a report."""
    return f"\n{heading}:\n{textwrap.fill(paragraph, 100, break_on_hyphens=False)}"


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
    estimates: dict[str, Estimate] = field(init=False)

    def __post_init__(self) -> None:
        sentences = [*self.posterior.diagnostics.warnings, *self.warnings]
        with collecting(sentences):
            self.estimates = headline_estimates(self.posterior, self.target) | further_estimates(self.posterior)
        self.warnings = list(dict.fromkeys(map(terminal.spelled, sentences)))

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
        """For a person: the estimates, the run, the mean and the warnings."""
        posterior = self.posterior
        basis = result_of(self.posterior).basis
        _, about, matrix, _ = report_of(posterior)
        facts = [*self.estimate_rows(), *([] if self.seed is None else [("seed", str(self.seed))])]
        if version := result_of(posterior).provenance.version:
            facts.append(("version", f"fasttomo {version}"))
        facts += [(name, value) for name, value in about if name not in ("purity", "photon number", "mean Choi state")]
        if not basis.is_channel and basis.size > _LARGEST_SPECTRUM:
            facts.insert(
                len(self.estimates), ("entropy, negativity", "slow at this size; ask the saved posterior (--out)")
            )
        if basis.is_channel and basis.size <= _LARGEST_TRANSFER_MATRIX:
            note, matrix = _transfer_matrix(posterior)
            facts.append(("transfer matrix", note))
        elif not matrix:
            facts += [("eigenvalues", _eigenvalues(posterior))]
            facts += [("mean", "too large to print; see --json, --out or --plot")]
        record = result_of(posterior).record
        if record is None:
            return text_report(f"{self.file}: {basis}", facts, matrix, self.warnings)
        return f"{what_was_read(self.file, record)}\n{text_report('Results', facts, matrix, self.warnings)}"

    def estimate_rows(self) -> list[tuple[str, str]]:
        """A name and a line for each estimate."""
        return [
            (
                quantity_name(name, self.posterior),
                f"{estimate_text(estimate, self.level)}   Monte Carlo error {estimate.mc_error:.1g}",
            )
            for name, estimate in self.estimates.items()
        ]


def _eigenvalues(posterior: Posterior) -> str:
    if len(posterior.mean) <= _LARGEST_SPECTRUM:
        return f"{str(posterior.eigenvalues()[:3]).strip('[]')}, ..."
    return f"{', '.join(f'{value:.4f}' for value in spectra(posterior.mean[None])[0, :3])}, ... (those of the mean)"


def _transfer_matrix(posterior: Posterior) -> tuple[str, Rows]:
    error = math.sqrt(result_of(posterior).total_variance / result_of(posterior).basis.size)
    rows = matrix_rows(to_ptm(posterior.mean, dim=posterior.dim), error * 10, basis_for(posterior.dim).labels)
    return f"output by row, input by column; each entry to about ± {error:.1g}", rows
