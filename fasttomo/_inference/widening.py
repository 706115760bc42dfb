"""Whether a fit needs errors of the apparatus beside shot noise, and which."""

from dataclasses import replace

import numpy as np

from fasttomo._data.record import Record
from fasttomo._inference.offline import Run
from fasttomo._model.instrument import instrument_of, learnable
from fasttomo._model.systematics import ErrorModel, Systematics, stated
from fasttomo._posterior.misfit import Misfit, check_misfit, shot_noise_deviance
from fasttomo._posterior.sample import Sample
from fasttomo.kernels._machine import single_blas_thread
from fasttomo.priors import PowerLaw, PowerLawChannel
from fasttomo.priors._prior import Law, law_of

AUTO = "auto"
Request = Systematics | str | None
_DOUBTFUL = 1e-6, 0.01  # p-values between which another prior or seed might give another verdict
_REFEREE_PARTICLES = 256


def default_law(record: Record) -> Law:
    """The default prior for these counts."""
    return law_of((PowerLawChannel if record.basis.is_channel else PowerLaw)(record.basis.dim))


def checked_request(systematics: object, method: str, record: Record | None = None) -> Request:
    """A user's `systematics`, or None if it adds nothing. Errors that cannot apply to the record are refused."""
    if systematics is None or (isinstance(systematics, str) and systematics == AUTO):
        return systematics if method == "exact" else None
    if not isinstance(systematics, Systematics):
        raise ValueError(
            f"systematics must be 'auto', None, or such as fasttomo.Systematics(angles=0.02), got {systematics!r:.60}"
        )
    if not stated(systematics):
        return None
    if method != "exact":
        raise ValueError("systematics are latents of the exact sampler, so they need method='exact'")
    if record is not None:
        instrument_of(record, ErrorModel(systematics))
    return systematics


def judged(run: Run, sample: Sample, request: Request) -> tuple[Misfit, ErrorModel | None]:
    """The check of a shot-noise fit, and the errors to fit again with, if any."""
    with single_blas_thread():
        misfit = check_misfit(sample, run.law.space, run.record)
        if isinstance(request, Systematics):
            return misfit, error_model(request, run.record)
        if request is None:
            return misfit, None
        is_limited = misfit.warning is not None and misfit.least_deviance < misfit.goodness.deviance
        if is_limited or _DOUBTFUL[0] < misfit.goodness.p_value < _DOUBTFUL[1]:
            verdict = _referee(run)
            if verdict.fits_nothing != misfit.fits_nothing:
                misfit = replace(misfit, is_conflict=not verdict.fits_nothing) if is_limited else verdict
        if not misfit.fits_nothing:
            return misfit, None
        return misfit, error_model(learnable(run.record), run.record)._replace(is_automatic=True)


def _referee(run: Run) -> Misfit:
    """The verdict of a fit that depends on the counts alone."""
    law = default_law(run.record)
    referee = Run(run.record, law, "exact", _REFEREE_PARTICLES, run.kernels, may_defer_evidence=True)
    sample = referee(np.random.default_rng(0)).sample
    return check_misfit(sample, law.space, run.record)


def error_model(systematics: Systematics, record: Record) -> ErrorModel:
    """These systematics, for these counts."""
    return ErrorModel(systematics, 0.0 if systematics.scatter is None else shot_noise_deviance(record))
