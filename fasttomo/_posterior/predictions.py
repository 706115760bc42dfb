"""The counts that a state and its apparatus predict, and how far the real ones are from them."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fasttomo._checks import Floats, Indices
from fasttomo._data.calibrated import with_known_readout
from fasttomo._data.record import Record
from fasttomo._data.signals import NOISE, with_response
from fasttomo._model.blocks import COORDINATES
from fasttomo._model.instrument import instrument_of
from fasttomo._model.normal import NOISE_LOG_STD
from fasttomo._model.nuisance.readout import Confusion
from fasttomo._model.nuisance.response import CONTRAST, OFFSET, RESPONSE, SCALE
from fasttomo._model.nuisance.scatter import SCATTER
from fasttomo._model.systematics import LEARN, SHOT_NOISE, ErrorModel
from fasttomo._posterior.sample import Sample

_TINY = 1e-30
_GOLDEN = 0.618034
_MOST_PREDICTED = 1 << 22  # counts of all draws together, which bounds their memory
_MOST_PREDICTED_IF_REDUNDANT = 1 << 20
_REDUNDANCY = 64  # outcomes per coordinate, above which few draws err by far less than the deviance scatters


def _spread_out(sample: Sample, count: int) -> Indices:
    offsets = (0.5 + np.arange(count) * _GOLDEN) % 1  # even steps could meet the same chain every time
    return np.searchsorted(np.cumsum(sample.weighting.weights)[:-1], (np.arange(count) + offsets) / count)


def representatives(sample: Sample, count: int = 64, rows: list[int] | None = None) -> Floats:
    """The coordinates of particles that stand for the cloud with equal weights, or only these rows of them."""
    return (sample.x if rows is None else sample.x[rows])[:, _spread_out(sample, count)]


def _most_draws(record: Record) -> int:
    outcomes = len(record.counts)
    is_redundant = outcomes > _REDUNDANCY * record.basis.size**2
    predicted = _MOST_PREDICTED_IF_REDUNDANT if is_redundant else _MOST_PREDICTED
    return max(predicted // outcomes, 8)


class Draws:
    """Particles that stand for the posterior with equal weights, each with its own errors of the apparatus."""

    def __init__(self, sample: Sample, record: Record, errors: ErrorModel = SHOT_NOISE, count: int = 64) -> None:
        chosen = _spread_out(sample, min(count, _most_draws(record)))
        factor = errors.systematics.scatter
        self.blocks = {name: block[:, chosen] for name, block in sample.blocks.items()}
        self.x = self.blocks[COORDINATES]
        self.record = record
        self.instrument = instrument_of(record, errors)
        self.scatter = np.exp(self.blocks[SCATTER][0]) if factor == LEARN else np.full(len(chosen), factor or 1.0)
        if NOISE in record.layout.unknown:
            self.scatter = self.scatter * np.exp(2 * NOISE_LOG_STD * self.blocks[NOISE][0])

    def deviances(self) -> Floats:
        """The deviance of each, divided by its factor on the variance of the noise."""
        return np.asarray(deviances(self.record, self.expected()).sum(axis=0) / self.scatter)

    def expected(self, x: Floats | None = None) -> Floats:
        """Their `expected_counts`, or those of other states in their place."""
        x = self.x if x is None else x
        if self.instrument is None:
            return expected_counts(self.record, x)
        return _mean_counts(self.record, self.record.layout.shares(self.instrument.traces(x, self.blocks)))


def expected_counts(record: Record, x: Floats) -> Floats:
    """The mean count (K, N) of each outcome, for coordinates (D², N). An unknown rate takes its likeliest value."""
    return _mean_counts(record, record.layout.probabilities(x))


def _mean_counts(record: Record, probabilities: Floats) -> Floats:
    expected = probabilities * _signals(record, probabilities)[record.layout.setting_of]
    if record.accidentals is not None:
        expected = expected + record.accidentals[:, None]
    return np.where(record.layout.is_normal[:, None], expected, np.maximum(expected, _TINY))


def _signals(record: Record, probabilities: Floats) -> Floats:
    """The counts in each setting that are not background."""
    layout = record.layout
    counts = record.counts[:, None]
    signal = layout.totals(counts)
    if record.accidentals is None:
        return signal
    # The likeliest signal s has Σ n p / (s p + b) = 1. The sum's reciprocal is concave and nearly straight.
    for _ in range(30):
        shares = (probabilities + _TINY) / (
            signal[layout.setting_of] * (probabilities + _TINY) + record.accidentals[:, None] + _TINY
        )
        first = layout.totals(counts * shares)
        second = layout.totals(counts * shares**2)
        previous = signal
        signal = np.maximum(signal + first * (first - 1) / (second + 1e-300), 1e-9)
        if np.abs(signal - previous).max() < 1e-3:
            break
    return signal


def variances(record: Record, expected: Floats) -> Floats:
    """The variances of counts with these means, (K,) or (K, N). A normal value's two outcomes share its variance."""
    layout = record.layout
    shape = (-1, *[1] * (expected.ndim - 1))
    if layout.normal is None:
        return expected
    halves = np.maximum(layout.totals(record.counts) / 2, _TINY)[layout.setting_of]
    return np.where(layout.is_normal.reshape(shape), halves.reshape(shape), expected)


def deviances(record: Record, expected: Floats) -> Floats:
    """Each outcome's deviance from the means (K,) or (K, N). Those of a normal value add up to its χ²."""
    shape = (-1, *[1] * (expected.ndim - 1))
    counts = record.counts.reshape(shape)
    is_normal = record.layout.is_normal.reshape(shape)
    if record.layout.normal is None:
        return count_deviances(counts, expected)
    counted = count_deviances(np.where(is_normal, 1, counts), np.where(is_normal, 1, expected))
    return np.where(is_normal, (counts - expected) ** 2 / variances(record, expected), counted)


def simulated_counts(record: Record, expected: Floats, rng: np.random.Generator) -> Floats:
    """New counts with these means."""
    layout = record.layout
    counts = rng.poisson(np.where(layout.is_normal, 0, expected)).astype(float)
    if layout.normal is not None:
        spreads = np.sqrt(layout.totals(record.counts)[layout.normal]) / 2
        noise = np.outer(rng.normal(scale=spreads), [1, -1]).ravel()
        counts[layout.is_normal] = expected[layout.is_normal] + noise
    return counts


def count_deviances(counts: Floats, expected: Floats) -> Floats:
    """2 [n log(n/μ) − (n − μ)] for each count n of mean μ, in a form that keeps its digits when both are huge."""
    excess = counts - expected
    return np.asarray(np.maximum(2 * (counts * np.log1p(np.maximum(excess / expected, 1e-15 - 1)) - excess), 0))


class CalibrationFit(NamedTuple):
    """The deviance of a calibration's counts from the fit, and its degrees of freedom."""

    deviance: float = 0.0
    dof: float = 0.0


def at_mean_apparatus(sample: Sample, draws: Draws) -> tuple[Record, CalibrationFit]:
    """The record with its readout, response and noise fixed at the posterior mean, and how that readout fits."""
    record = at_mean_response(draws.record, sample, draws)
    weights = sample.weighting.weights
    if NOISE in record.layout.unknown:
        variance = math.exp(2 * NOISE_LOG_STD * sample.blocks[NOISE][0] @ weights)
        record = replace(record, counts=record.counts / variance)
    parts = [part for part in (draws.instrument.parts if draws.instrument else ()) if isinstance(part, Confusion)]
    if not parts:
        return record, CalibrationFit()
    latents = np.vstack([sample.blocks[part.step.block] for part in parts])
    means = latents @ weights
    dof = float(np.sum(1 + means**2 - latents**2 @ weights))
    calibration_fit = CalibrationFit(float(means @ means), max(dof, 0))
    matrices = np.array([part.matrices(sample.blocks[part.step.block]) @ weights for part in parts])
    return with_known_readout(record, matrices), calibration_fit


def at_mean_response(record: Record, sample: Sample, draws: Draws) -> Record:
    """The record with its contrast, offset and scale fixed at the posterior mean."""
    if draws.instrument is None or draws.instrument.response is None:
        return record
    values = draws.instrument.response.values(sample.blocks[RESPONSE])
    means = {name: float(row @ sample.weighting.weights) for name, row in values.items()}
    return with_known_response(record, means)


def with_known_response(record: Record, errors: Mapping[str, float]) -> Record:
    """The record with these errors. The contrast and the scale are logarithms."""
    layout = record.layout
    offset = errors.get(OFFSET, 0)
    if layout.probe is not None:
        probe = layout.probe.scaled(math.exp(errors.get(SCALE, 0)), offset)
        layout = replace(layout, effects=probe.layout(record.basis, layout.normal is not None).effects, probe=probe)
    if layout.outcomes[0] == "+1":
        layout = with_response(layout, math.exp(errors.get(CONTRAST, 0)), offset)
    return replace(record, layout=layout)
