"""Turn a cloud into a sample, with a verdict on whether the sampler can be trusted."""

import math

from fasttomo._inference.smc.cloud import Cloud
from fasttomo._model.blocks import LATENTS, without
from fasttomo._operators.space import Space
from fasttomo._posterior.sample import Sample
from fasttomo.kernels._backend import Backend

FEWEST_DRAWS = 50  # with fewer, an error bar is itself uncertain by more than a tenth

NOT_MIXED = (
    "The sampler has not mixed, so the error bars may be too small. This happens when some directions are measured "
    "far better than others: add the missing settings, or use more particles and compare runs with different seeds."
)
SEPARATE_MODES = (
    "The posterior has separate modes, and the sampler has not mixed between them, so their shares are rough. The "
    "settings leave several distinct answers open: add the missing ones."
)
_COLLAPSED = "The cloud has collapsed onto a few lines of descent, so its mean may be off by more than its error bars. "
_REMEDIES = {
    "liu-west": "Use method='exact', or many more particles.",
    "tracker": "Use many more particles, or split the counts by time and use fit on each part.",
}
# The variance of the log evidence, times the number of parameters, beyond which Liu-West fails the calibration study.
_MOST_THINNING = 1.5


def too_few(effective: float) -> str:
    """The warning for a cloud that is worth only this many independent draws."""
    return (
        f"The particles are worth only {effective:.0f} independent draw(s), too few for error bars. "
        "Use more particles, and leave resampling on."
    )


def sample_of(cloud: Cloud, space: Space, method: str, kernels: Backend, forgotten_variance: float = 0.0) -> Sample:
    """The cloud as it stands. `forgotten_variance` is as in an online run's `State`."""
    weighting = cloud.weighting(kernels)
    variance = cloud.lineage.evidence_variance(weighting.weights)
    trouble = []
    if cloud.ess < FEWEST_DRAWS:
        trouble.append(too_few(cloud.ess))
    # Only the exact sampler is led back to the posterior once its cloud has thinned out.
    if method != "exact" and (variance - forgotten_variance) * len(space.free) > _MOST_THINNING:
        trouble.append(_COLLAPSED + _REMEDIES[method])
    if not cloud.tuning.mixed:
        trouble.append(NOT_MIXED)
    blocks = without(cloud.blocks, LATENTS)
    return Sample(blocks, weighting, cloud.log_evidence, math.sqrt(variance), method, tuple(trouble))
