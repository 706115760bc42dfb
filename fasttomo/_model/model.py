"""A prior and a likelihood, with the blocks that they declare."""

from typing import NamedTuple

import numpy as np

from fasttomo._checks import Blocks, Floats
from fasttomo._data.record import Record
from fasttomo._data.signals import NOISE, errors_of
from fasttomo._model.blocks import COORDINATES, LATENTS
from fasttomo._model.instrument import Instrument, instrument_of
from fasttomo._model.likelihood import likelihood_of, plain_likelihood
from fasttomo._model.normal import NOISE_LOG_STD
from fasttomo._model.nuisance.errors import Errors, Rows
from fasttomo._model.nuisance.response import Response
from fasttomo._model.nuisance.scatter import SCATTER, Scatter, declared_offset
from fasttomo._model.nuisance.signal import SIGNAL
from fasttomo._model.systematics import LEARN, NO_LABELS, SHOT_NOISE, ErrorModel, Labels
from fasttomo.kernels._backend import Backend
from fasttomo.kernels._likelihood import Likelihood
from fasttomo.priors._prior import PriorMap


class Model(NamedTuple):
    """The two factors of Bayes's rule, the paper's Eq. (3)."""

    prior_map: PriorMap
    likelihood: Likelihood
    instrument: Instrument | None = None
    scatter: Scatter | None = None  # if it is learned
    labels: Labels = NO_LABELS  # of the rows of the blocks that can grow
    noise: float | None = None  # the first guess at an unknown noise of the values

    @classmethod
    def of(
        cls, prior_map: PriorMap, record: Record, errors: ErrorModel = SHOT_NOISE, counts: Floats | None = None
    ) -> "Model":
        """The model of a record. `counts` are as for `likelihood_of`."""
        if errors.is_shot_noise and record.is_plain:  # a live experiment waits for this
            counts = record.counts if counts is None else counts
            return cls(prior_map, plain_likelihood(record.layout.effects.born, counts), labels=errors.labels)
        instrument = instrument_of(record, errors)
        factor = errors.systematics.scatter
        scatter = None
        if factor == LEARN:
            scatter = Scatter.of(record, errors.dof)
        elif isinstance(factor, float):
            counts = (record.counts if counts is None else counts) / factor
        signals = Rows(SIGNAL, errors.labels)
        model = cls(prior_map, likelihood_of(record, instrument, counts, signals), instrument, scatter)
        labels = {part.step.block: part.labels for part in model.errors}
        noise = float(errors_of(record)[0]) if NOISE in record.layout.unknown else None
        return model._replace(labels={**errors.labels, **labels, SIGNAL: signals.labels}, noise=noise)

    @property
    def errors(self) -> list[Errors]:
        """The blocks of tilts and of efficiencies."""
        if self.instrument is None:
            return []
        return [part for part in self.instrument.parts if isinstance(part, Errors)]

    @property
    def response(self) -> Response | None:
        """The block of contrast, offset and scale."""
        return self.instrument.response if self.instrument else None

    @property
    def nuisances(self) -> dict[str, int]:
        """The name and the rows of each block of latents that the kernels need beside the coordinates."""
        return {step.block: step.n_latents for step in self.likelihood.steps if step.n_latents}

    @property
    def learned(self) -> list[str]:
        """The blocks whose first row is a learned σ or φ."""
        blocks = [part.step.block for part in self.errors if part.is_learned]
        return blocks if self.scatter is None else [*blocks, SCATTER]

    def with_nuisances(self, blocks: Blocks, kernels: Backend, rng: np.random.Generator) -> Blocks:
        """These particles, with any blocks and rows that they lack drawn from the prior."""
        count = blocks[COORDINATES].shape[1]
        blocks = dict(blocks)
        for name, rows in self.nuisances.items():
            if name not in blocks:
                blocks[name] = kernels.normal(rows, count, rng)
            elif len(blocks[name]) < rows:
                blocks[name] = np.vstack([blocks[name], kernels.normal(rows - len(blocks[name]), count, rng)])
        return blocks if self.scatter is None else blocks | {SCATTER: self.scatter.draw(count, rng)}

    def tempered(self, log_likelihood: Floats, blocks: Blocks) -> Floats:
        """What the exponent applies to, from the kernels' log-likelihood."""
        return log_likelihood if self.scatter is None else self.scatter.softened(log_likelihood, blocks[SCATTER])

    def values(self, blocks: Blocks) -> dict[str, Floats]:
        """Each error of the apparatus in each particle, by its public name. The learned sizes come first."""
        values = {} if self.scatter is None else {SCATTER: np.exp(blocks[SCATTER][0])}
        for part in self.instrument.parts if self.instrument else ():
            values |= part.values(blocks[part.step.block])
        if self.noise is not None:
            values[NOISE] = self.noise * np.exp(NOISE_LOG_STD * blocks[NOISE][0])
        return {name: values[name] for name in self.learned} | values


def evidence_offset(record: Record, errors: ErrorModel) -> float:
    """What scatter adds to the log evidence of a cloud that has taken in the whole record."""
    factor = errors.systematics.scatter
    if factor == LEARN:
        return Scatter.of(record, errors.dof).offset
    return declared_offset(record, factor, errors.dof) if isinstance(factor, float) else 0.0


def draw_states(
    prior_map: PriorMap, count: int, kernels: Backend, rng: np.random.Generator, *, with_latents: bool
) -> Blocks:
    """States from the prior, as particles: the paper's Eq. (11)."""
    if not with_latents or prior_map.factor_map is None:
        return {COORDINATES: prior_map.draw(count, kernels, rng)}
    z = kernels.normal(prior_map.n_latents, count, rng)
    x = np.empty((prior_map.space.basis.size**2, count))
    kernels.coordinates(prior_map.factor_map, z, x)
    return {COORDINATES: x, LATENTS: z}
