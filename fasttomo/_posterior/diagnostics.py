"""Whether a posterior can be trusted."""

import math
from dataclasses import dataclass, field

import numpy as np

from fasttomo._checks import Floats
from fasttomo._messages import Note
from fasttomo._posterior.completeness import completeness_warning
from fasttomo._posterior.conflict import conflict_warning
from fasttomo._posterior.faults import ModelCheck
from fasttomo._posterior.formatting import Rows, html_report, text_report
from fasttomo._posterior.result import Result


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """Checks on the sampler and on the model. The model's need the counts, which marginals do not keep.

    A tracked posterior has checks of its own, and no figures for misfit.

    Attributes:
        converged: False when the sampler cannot be trusted.
        warnings: Sentences that say what is wrong, and what to do. Empty when all is well.
        ess: The effective sample size: how many independent samples the particles are worth.
        misfit: True when the counts scatter beyond shot noise, whether or not systematics then explain them.
        deviance: Twice the log-likelihood by which the fit falls short of the observed frequencies. For large counts it
            is χ². NaN if unchecked.
        p_value: About the probability of so large a deviance from shot noise alone. NaN if unchecked.
        settings: The label of each setting, or for photon counts of each projector.
        residuals: For each of `settings`, in standard deviations, how much more its counts scatter than they should.
            For a projector, how far its count lies above the fit.
        expected_deviance: The deviance that shot noise would give. NaN if unchecked.
    """

    converged: bool
    warnings: list[str]
    ess: float
    misfit: bool = False
    deviance: float = math.nan
    p_value: float = math.nan
    settings: tuple[str, ...] = ()
    residuals: Floats = field(default_factory=lambda: np.empty(0))
    expected_deviance: float = math.nan
    _notes: tuple[str, ...] = ()  # those of the warnings that the result already allows for

    def _report(self) -> tuple[str, Rows, Rows, list[str]]:
        figures = f"deviance {self.deviance:,.1f}, expected {self.expected_deviance:,.1f}, p = {self.p_value:.2g}"
        misfit = "not checked" if math.isnan(self.deviance) else f"{'yes' if self.misfit else 'no'} ({figures})"
        converged = f"{'yes' if self.converged else 'no'} (effective sample size {self.ess:,.0f})"
        facts = [("converged", converged), ("misfit", misfit)]
        return "Diagnostics", facts, (), [Note(each) if each in self._notes else each for each in self.warnings]

    def __repr__(self) -> str:
        return text_report(*self._report())

    def _repr_html_(self) -> str:
        return html_report(*self._report())


def all_warnings(result: Result, check: ModelCheck) -> list[str]:
    """Every warning about a posterior, as messages that keep their options and know if they are only notes."""
    sample = result.sample
    record = result.record
    if record is None:
        return [*sample.warnings, *(result.tracked.warnings if result.tracked else ())]
    findings: list[str | None] = [*check.warnings]
    # Counts that do not fit pull on any prior, so a conflict means something only if they do.
    if check.noise_fits:
        findings.append(conflict_warning(sample, result.prior_map, record, result.errors))
    findings.append(completeness_warning(result.space, record))
    return [*sample.warnings, *record.notes, *filter(None, findings)]


def diagnose(result: Result, warnings: list[str]) -> Diagnostics:
    """Gather the results of all checks."""
    sample = result.sample
    converged = not sample.problems
    ess = max(min(sample.weighting.ess, *sample.weighting.effective_sizes(sample.x)), 1.0)
    texts = list(map(str, warnings))
    if result.record is None or result.misfit is None:
        return Diagnostics(converged, texts, ess)
    goodness = result.misfit.goodness
    return Diagnostics(
        converged,
        texts,
        ess,
        misfit=result.misfit.warning is not None,
        deviance=goodness.deviance,
        p_value=goodness.p_value,
        settings=goodness.settings,
        residuals=goodness.residuals,
        expected_deviance=goodness.expected_deviance,
        _notes=tuple(str(each) for each in warnings if isinstance(each, Note)),
    )
