"""Whether a posterior can be trusted."""

import math
from dataclasses import dataclass, field

import numpy as np

from fasttomo._checks import Floats
from fasttomo._posterior.completeness import completeness_warning
from fasttomo._posterior.conflict import conflict_warning
from fasttomo._posterior.faults import misfit_warnings, model_warnings
from fasttomo._posterior.formatting import Rows, html_report, text_report
from fasttomo._posterior.result import Result


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """Checks on the sampler and on the model. The latter need counts, which marginals do not keep.

    A tracked posterior has checks of its own, and no figures for misfit.

    Attributes:
        converged: False when the sampler cannot be trusted.
        warnings: Sentences that say what is wrong, and what to do. Empty when all is well.
        ess: How many independent draws the particles are worth.
        misfit: True when the counts scatter beyond shot noise, whether or not systematics then explain them.
        deviance: Twice the log-likelihood by which the fit falls short of the observed frequencies. NaN if unchecked.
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

    def _report(self) -> tuple[str, Rows, Rows, list[str]]:
        fit = f"{'yes' if self.misfit else 'no'} (deviance {self.deviance:,.1f}, p = {self.p_value:.2g})"
        facts = [
            ("converged", f"{'yes' if self.converged else 'no'} (about {self.ess:,.0f} independent draws)"),
            ("misfit", "not checked" if math.isnan(self.deviance) else fit),
        ]
        return "Diagnostics", facts, (), self.warnings

    def __repr__(self) -> str:
        return text_report(*self._report())

    def _repr_html_(self) -> str:
        return html_report(*self._report())


def diagnose(result: Result) -> Diagnostics:
    """Run the remaining checks, and gather all the results."""
    sample = result.sample
    prior_map = result.prior_map
    record = result.record
    misfit = result.misfit
    converged = not sample.problems
    ess = max(min(sample.weighting.ess, *sample.weighting.effective_sizes(sample.x)), 1.0)
    if record is None or misfit is None:
        return Diagnostics(converged, [*sample.warnings, *(result.tracked.warnings if result.tracked else ())], ess)
    said = model_warnings(result)
    # Counts that do not fit pull on any prior, so a conflict means something only if they do.
    is_explained = len(misfit_warnings(result)) == result.errors.is_automatic
    conflict = conflict_warning(sample, prior_map, record, result.errors) if is_explained else None
    findings = *said, conflict, completeness_warning(prior_map.space, record)
    goodness = misfit.goodness
    return Diagnostics(
        converged,
        [*sample.warnings, *record.notes, *filter(None, findings)],
        ess,
        misfit.warning is not None,
        goodness.deviance,
        goodness.p_value,
        goodness.settings,
        goodness.residuals,
        goodness.expected_deviance,
    )
