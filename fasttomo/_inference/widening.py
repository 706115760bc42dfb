"""Whether a fit needs errors of the apparatus beside shot noise, and which."""

from fasttomo._data.record import Record
from fasttomo._data.signals import NOISE
from fasttomo._inference.run import Run
from fasttomo._messages import option
from fasttomo._model.instrument import instrument_of, learnable
from fasttomo._model.nuisance.response import learnable_response
from fasttomo._model.systematics import SHOT_NOISE, ErrorModel, Systematics, learning, stated
from fasttomo._posterior.misfit import Misfit, check_misfit, shot_noise_deviance
from fasttomo._posterior.sample import Sample
from fasttomo.kernels._machine import single_blas_thread

AUTO = "auto"
Request = Systematics | str | None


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
        raise ValueError("errors of the apparatus can be sampled only with " + option("method", "exact"))
    if record is not None:
        instrument_of(record, ErrorModel(systematics))
    return systematics


def first_errors(record: Record, request: Request) -> ErrorModel:
    """The errors for the first fit. An oscillator's averaged signal comes from a calibration, which is never exact."""
    if request != AUTO or record.layout.normal is None:
        return SHOT_NOISE
    return ErrorModel(learning(*learnable_response(record.layout)))


def judged(run: Run, sample: Sample, request: Request) -> tuple[Misfit, ErrorModel | None]:
    """The check of a shot-noise fit, and the errors to fit again with, if any."""
    with single_blas_thread():
        misfit = check_misfit(sample, run.prior_map.space, run.record, run.errors)
        if isinstance(request, Systematics):
            return misfit, error_model(request, run.record)
        if request is None or not misfit.fits_nothing or NOISE in run.record.layout.unknown:
            return misfit, None
        return misfit, error_model(learnable(run.record), run.record)._replace(is_automatic=True)


def will_be_widened(run: Run, request: Request, sample: Sample) -> bool:
    """Whether a shot-noise fit will only be set beside a wider one."""
    return request is not None and judged(run, sample, request)[1] is not None


def error_model(systematics: Systematics, record: Record) -> ErrorModel:
    """These systematics, for these counts."""
    return ErrorModel(systematics, 0.0 if systematics.scatter is None else shot_noise_deviance(record))
