"""Whether a posterior can be trusted."""

from dataclasses import dataclass

from fasttomo._data.record import Record
from fasttomo._posterior.sample import Sample
from fasttomo.priors._prior import Prior


@dataclass(frozen=True)
class Diagnostics:
    """Checks on the sampler and on the model.

    Attributes:
        converged: False when the sampler cannot be trusted.
        warnings: Sentences that say what is wrong, and what to do. Empty when all is well.
    """

    converged: bool
    warnings: list[str]


def diagnose(sample: Sample, prior: Prior, record: Record | None) -> Diagnostics:
    """Run every check. Those on the model need the counts."""
    return Diagnostics(not sample.trouble, [*sample.trouble, *(record.notes if record else ())])
