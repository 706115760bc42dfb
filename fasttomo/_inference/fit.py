"""Counts in, posterior out."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from fasttomo._checks import Seed, TomographyWarning, whole_number
from fasttomo._data.data import Data, record_of
from fasttomo._inference.assess import FEWEST_DRAWS
from fasttomo._inference.checks import checked_method, for_prior, own_generator
from fasttomo._inference.evidence import Evidence, pooled
from fasttomo._inference.run import Run
from fasttomo._inference.smc.loop import Progress, ignore
from fasttomo._inference.widening import AUTO, Request, checked_request, first_errors, judged, will_be_widened
from fasttomo._memory import require_memory
from fasttomo._model.systematics import Systematics
from fasttomo._posterior.misfit import Misfit
from fasttomo._posterior.posterior import Posterior, model_check_of
from fasttomo._posterior.provenance import Provenance, Sampling
from fasttomo._posterior.result import Result, Widening
from fasttomo._posterior.sample import LogEvidence, Sample, Weighting
from fasttomo.kernels._backend import Backend
from fasttomo.priors import Prior
from fasttomo.priors._decohered import default_prior
from fasttomo.priors._prior import for_oscillator, prior_map_of

_MOST_ISLANDS = 100_000  # any more is a mistake, and would take long even to plan
_SHARE_BEFORE_REFIT = 0.2  # of the progress bar, for the fit under shot noise, if a second fit will follow
_SHARE_BEFORE_CHECK = 0.9  # and if a second fit only may
_CLAIM_WEIGHT = 4  # the islands' own errors of the evidence count as much as the scatter of this many more


def fit(
    data: Data,
    prior: Prior | None = None,
    *,
    n_particles: int | None = None,
    method: str = "exact",
    backend: str = "auto",
    threads: int | None = None,
    rng: Seed = None,
    progress: Callable[[float], object] | None = None,
    islands: int = 1,
    executor: Executor | None = None,
    systematics: Systematics | Literal["auto"] | None = "auto",
) -> Posterior:
    """The posterior over states or channels, given counts.

    Args:
        data: From `read`, or from one of the `Data.from_...` methods.
        prior: By default `Decohered(PowerLaw(dim))`, or `Decohered(PowerLawChannel(dim))` for a process. A single
            qubit's state, and systems that are not made of qubits, go without `Decohered`. An oscillator's data get
            `Oscillator(levels)`.
        n_particles: The number of posterior samples. The default keeps the Monte Carlo error of a fidelity under a
            twentieth of its error bar. Asking for 2,000 or more also makes `log_evidence` more precise, and slower.
        method: "exact", or the paper's approximate "liu-west", which needs only samples from the prior.
        backend: "native", or "numpy", which is slower. "auto" is the first, if its kernels were compiled.
        threads: By default, all that this process may use, or one in each task of an executor. The result does not
            depend on it.
        rng: A seed or a generator. One seed gives the same bits on one machine and build.
        progress: Called now and then with the fraction that is done.
        islands: Independent runs to pool. They share `n_particles` if it is given, at least 50 each.
        executor: Any `concurrent.futures` executor, to run the islands on. The result does not depend on it.
        systematics: Errors of the apparatus to sample with the state. None means shot noise alone. "auto" means the
            same if some state fits the counts. Otherwise it learns extra scatter, and any errors that the settings
            can reveal.
            For an oscillator's averaged signals, "auto" always learns the contrast, the offset and the scale.

    A `TomographyWarning` is raised if the sampler has not converged, if the counts do not fit shot noise, or if
    the posterior fits them far worse than another state does.

    >>> data = Data.from_counts({"X": [520, 480], "Y": [490, 510], "Z": [950, 50]})
    >>> round(fit(data, rng=0).fidelity("0").mean, 2)
    0.95
    """
    islands = whole_number(islands, "islands", most=_MOST_ISLANDS)
    if progress is not None and not callable(progress):
        raise ValueError(f"progress must be a function of the fraction that is done, got {progress!r:.60}")
    runs = _plan(data, prior, n_particles, method, _kernels(backend, threads, executor), islands)
    request = checked_request(systematics, runs[0].method, runs[0].record)
    streams = _streams(rng, islands)
    report = ignore if progress is None else _rising(progress)
    fitted = _fit(runs, streams, request, executor, report)
    return _posterior(fitted, runs[0], rng)


def fit_many(
    datasets: Iterable[Data],
    prior: Prior | None = None,
    *,
    n_particles: int | None = None,
    method: str = "exact",
    backend: str = "auto",
    threads: int | None = None,
    rng: Seed = None,
    executor: Executor | None = None,
    systematics: Systematics | Literal["auto"] | None = "auto",
) -> list[Posterior]:
    """`fit` for each of many data sets, each with a random stream of its own.

    With a `concurrent.futures` executor they run in parallel, and give the same bits as without.
    All are checked before the first one starts.
    """
    if not isinstance(datasets, Iterable):
        raise ValueError(f"datasets must be a list of Data, got {datasets!r:.60}")
    kernels = _kernels(backend, threads, executor)
    runs = [_plan(data, prior, n_particles, method, kernels, 1)[0] for data in datasets]
    require_memory(sum(map(_result_bytes, runs)), f"{len(runs):,} posteriors")
    requests = [checked_request(systematics, run.method, run.record) for run in runs]
    mapper: Any = map if executor is None else executor.map
    # The check is part of each task, since one caller could not keep up with the checks of many workers.
    streams = [[each] for each in _streams(rng, len(runs))]
    fits = list(mapper(_fit, [[run] for run in runs], streams, requests))
    posteriors = []
    for number, (fitted, run) in enumerate(zip(fits, runs, strict=True)):
        posteriors.append(_posterior(fitted, run, rng, number))
    return posteriors


class _Fitted(NamedTuple):
    sample: Sample
    widening: Widening | None
    misfit: Misfit
    evidence_seed: int


class _Streams(NamedTuple):
    """The random numbers of one run: for the fit under shot noise, and for all that follows it."""

    first: np.random.Generator
    later: np.random.Generator


def _streams(rng: Seed, count: int) -> list[_Streams]:
    """All are spawned here, since before NumPy 2 a generator that is sent to another process spawns at random."""
    return [_Streams(each, each.spawn(1)[0]) for each in own_generator(rng).spawn(count)]


def _rising(progress: Progress) -> Progress:
    """A run that must begin again falls back, but what the user sees must not."""
    highest = 0.0

    def report(fraction: float) -> None:
        nonlocal highest
        highest = max(highest, fraction)
        progress(highest)

    return report


def _fit(
    runs: list[Run],
    streams: list[_Streams],
    request: Request,
    executor: Executor | None = None,
    progress: Progress = ignore,
) -> _Fitted:
    """Fit under shot noise, check that, and fit again with any errors of the apparatus."""
    share = 1.0
    if request is not None:
        share = _SHARE_BEFORE_CHECK if request == AUTO else _SHARE_BEFORE_REFIT
    generators = [each.first for each in streams]
    later = [each.later for each in streams]
    seed = int(later[0].integers(2**53))
    usual = first_errors(runs[0].record, request)
    first = [replace(run, errors=usual) for run in runs]
    first = [replace(run, is_enough=partial(will_be_widened, run, request)) for run in first]
    plain = _islands(first, generators, executor, lambda fraction: progress(share * fraction))
    misfit, errors = judged(first[0], plain, request)
    if errors is None:
        progress(1.0)
        return _Fitted(plain, None if usual.is_shot_noise else Widening(usual, None), misfit, seed)
    wider = [replace(run, errors=errors) for run in runs]
    sample = _islands(wider, later, executor, lambda fraction: progress(1 - (1 - share) * (1 - fraction)))
    return _Fitted(sample, Widening(errors, plain), misfit, seed)


def _islands(
    runs: list[Run], generators: list[np.random.Generator], executor: Executor | None, progress: Progress
) -> Sample:
    samples: list[Sample] = []
    if executor is None:
        for run, generator in zip(runs, generators, strict=True):
            samples.append(run(generator, lambda fraction: progress((len(samples) + fraction) / len(runs))))
    else:
        for sample in executor.map(Run.__call__, runs, generators):
            samples.append(sample)
            progress(len(samples) / len(runs))
    return _pool(samples)


def _kernels(backend: str, threads: int | None, executor: Executor | None) -> Backend:
    """The kernels for each run. An executor fills the cores with tasks, so by default a task takes one thread."""
    if executor is not None and not isinstance(executor, Executor):
        raise ValueError(
            f"executor must be a concurrent.futures executor (for Dask, client.get_executor()), got {executor!r:.60}"
        )
    return Backend(backend, 1 if threads is None and executor is not None else threads)


def _result_bytes(run: Run) -> int:
    """Each particle has D² coordinates, a weight and a family."""
    return 8 * run.plan.draws * (run.record.basis.size**2 + 2)


def _plan(
    data: Data, prior: Prior | None, n_particles: int | None, method: str, kernels: Backend, islands: int
) -> list[Run]:
    """Check a request, and split it into one run for each island."""
    record = record_of(data)
    prior_map = prior_map_of(default_prior(record.basis) if prior is None else prior)
    if record.basis.is_oscillator:
        prior_map = prior_map_of(for_oscillator(prior_map.prior))
    record = for_prior(record, prior_map)
    method = checked_method(method, prior_map)
    shares: list[int | None] = [None] * islands
    if n_particles is not None:
        total = whole_number(n_particles, "n_particles", least=1 if islands == 1 else FEWEST_DRAWS * islands)
        shares = [(total + island) // islands for island in range(islands)]
    runs = [Run(record, prior_map, method, share, kernels) for share in shares]
    drawn = sum(run.plan.draws for run in runs)
    joined = 2 * sum(map(_result_bytes, runs)) if islands > 1 else 0
    require_memory(runs[-1].peak_bytes + joined, f"{drawn:,} particles")
    return runs


def _pool(samples: Sequence[Sample]) -> Sample:
    """Pool islands equally. Weighting them by their noisy evidences would throw all but one away."""
    if len(samples) == 1:
        return samples[0]
    count = len(samples)
    offsets = np.cumsum([0] + [sample.weighting.families.max() + 1 for sample in samples])
    weighting = Weighting(
        np.concatenate([sample.weighting.weights for sample in samples]) / count,
        np.concatenate([sample.weighting.families + offsets[i] for i, sample in enumerate(samples)]),
    )
    return Sample(
        {name: np.hstack([sample.blocks[name] for sample in samples]) for name in samples[0].blocks},
        weighting,
        _pooled_evidence(samples),
        samples[0].method,
        tuple(dict.fromkeys(problem for sample in samples for problem in sample.problems)),
        Sampling(*np.sum([sample.sampling or Sampling() for sample in samples], axis=0).tolist()),
    )


def _pooled_evidence(samples: Sequence[Sample]) -> LogEvidence | None:
    if any(sample.evidence is None for sample in samples):
        return None
    values, errors = np.transpose([sample.known_evidence for sample in samples])
    variance = np.average([values.var(ddof=1), np.mean(errors**2)], weights=[len(samples) - 1, _CLAIM_WEIGHT])
    return pooled(values, float(variance))


def _posterior(fitted: _Fitted, run: Run, rng: Seed, place: int | None = None) -> Posterior:
    """The posterior. What must not be missed is raised as Python warnings."""
    result = Result(fitted.sample, run.prior_map, run.record, fitted.widening, fitted.misfit)
    result.provenance = Provenance.now(fitted.sample.sampling, rng, place)
    prefix = "" if place is None else f"Data set {place}: "
    if fitted.sample.evidence is None:
        result.deferred = Evidence(replace(run, errors=result.errors), fitted.evidence_seed)
    posterior = Posterior(result)
    for sentence in (*result.sample.warnings, *model_check_of(posterior).warnings):
        warnings.warn(prefix + sentence, TomographyWarning, stacklevel=3)
    return posterior
