"""The counts with the errors of their apparatus fixed at the posterior mean, for checks that need known effects."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fasttomo._data.calibrated import with_known_readout
from fasttomo._data.record import Record
from fasttomo._data.signals import NOISE, with_response
from fasttomo._model.normal import NOISE_LOG_STD
from fasttomo._model.nuisance.readout import Confusion
from fasttomo._model.nuisance.response import CONTRAST, OFFSET, RESPONSE, SCALE
from fasttomo._posterior.predictions import Draws
from fasttomo._posterior.sample import Sample


class Strain(NamedTuple):
    """The deviance of a calibration's counts from the fit, and its degrees of freedom."""

    deviance: float = 0.0
    dof: float = 0.0


def at_mean_apparatus(sample: Sample, draws: Draws) -> tuple[Record, Strain]:
    """With a known readout, response and noise. The strain is how far that readout is from its calibration."""
    record = at_mean_response(draws.record, sample, draws)
    weights = sample.weighting.weights
    if NOISE in record.layout.unknown:
        variance = math.exp(2 * NOISE_LOG_STD * sample.blocks[NOISE][0] @ weights)
        record = replace(record, counts=record.counts / variance)
    parts = [part for part in (draws.instrument.parts if draws.instrument else ()) if isinstance(part, Confusion)]
    if not parts:
        return record, Strain()
    latents = np.vstack([sample.blocks[part.step.block] for part in parts])
    means = latents @ weights
    strain = Strain(float(means @ means), max(float(np.sum(1 + means**2 - latents**2 @ weights)), 0))
    matrices = np.array([part.matrices(sample.blocks[part.step.block]) @ weights for part in parts])
    return with_known_readout(record, matrices), strain


def at_mean_response(record: Record, sample: Sample, draws: Draws) -> Record:
    """With a known contrast, offset and scale."""
    if draws.instrument is None or (response := draws.instrument.response) is None:
        return record
    means = {
        name: float(row @ sample.weighting.weights) for name, row in response.values(sample.blocks[RESPONSE]).items()
    }
    return with_known_response(record, means)


def with_known_response(record: Record, errors: Mapping[str, float]) -> Record:
    """With these errors. The contrast and the scale are logarithms."""
    layout = record.layout
    offset = errors.get(OFFSET, 0)
    if layout.probe is not None:
        probe = layout.probe.scaled(math.exp(errors.get(SCALE, 0)), offset)
        layout = replace(layout, effects=probe.layout(record.basis, layout.normal is not None).effects, probe=probe)
    if layout.outcomes[0] == "+1":
        layout = with_response(layout, math.exp(errors.get(CONTRAST, 0)), offset)
    return replace(record, layout=layout)
