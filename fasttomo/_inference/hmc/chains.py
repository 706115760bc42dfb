"""Particles as Hamiltonian Markov chains. `adapt.py` chooses the size and number of their steps."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fasttomo._checks import Floats, Indices
from fasttomo._data.signals import NOISE
from fasttomo._inference.hmc.bures import redraw_unitary
from fasttomo._inference.hmc.guide import guide_for
from fasttomo._inference.hmc.oscillator import EnvelopeMove, Proposal, heating_proposal
from fasttomo._inference.hmc.sizes import LearnedSizes
from fasttomo._inference.smc.cloud import Cloud, Tuning
from fasttomo._model.blocks import COORDINATES, LATENTS
from fasttomo._model.model import Model
from fasttomo._model.nuisance.response import SCALE
from fasttomo._model.nuisance.scatter import SCATTER
from fasttomo.kernels._backend import Autocorrelations, Backend
from fasttomo.kernels._factor import FactorMap
from fasttomo.kernels._likelihood import Target
from fasttomo.kernels._numpy.order import is_second_heavier, swap_columns
from fasttomo.kernels._numpy.total import TotalNoise

_PROBED = 64  # particles that measure the curvature, to about 10% in a step's size
_WATCHED = 512  # particles that measure an autocorrelation, to about 0.05
# A particle's steps shrink by a uniform number to this power. That breaks up periodic orbits, and lets those particles
# move whose curvature is far above the others'.
_STEP_JITTER = 0.4
# The error of a force in single precision, in units of the widths. It changes a trajectory's energy by about as much.
_MOST_SINGLE_LEVELS = 24  # photon loss takes the factorial of the cutoff, which soon overflows single precision
_MOST_ROUNDING = 0.1
_STUCK = 0.25  # the acceptance rate below which the chains count as stuck
_ENVELOPE_TRIES = 2  # before each trajectory
_LEAST_REDRAWN = 16  # rows of a Bures prior's unitary; a smaller one moves well enough with the rest


class Snapshot(NamedTuple):
    """A copy of some of the particles at one time."""

    x: Floats
    log_likelihood: Floats


def about_mean(x: Floats) -> Floats:
    """Each column minus the mean of the columns. For short rows a product is far quicker than NumPy's mean."""
    return np.asarray(x - x @ np.full((x.shape[1], 1), 1 / x.shape[1]))


@lru_cache(maxsize=8)
def _groups(factor_map: FactorMap, nuisances: int) -> Indices:
    """A number for each latent. Those with the same number share a step size. Each nuisance's latent has its own."""
    return np.r_[factor_map.groups, factor_map.groups.max() + 1 + np.arange(nuisances)]


class Chains:
    """Moves a cloud's particles under prior × likelihood^exponent, writing to their arrays.

    A cloud `is_spread_out` if it already has about that distribution. Only then can a guide be fitted to it.
    """

    def __init__(
        self,
        cloud: Cloud,
        model: Model,
        exponent: float,
        kernels: Backend,
        rng: np.random.Generator,
        log_likelihood: Floats | None = None,
        is_spread_out: bool = True,
    ) -> None:
        factor_map = model.prior_map.factor_map
        assert factor_map is not None
        self.cloud = cloud
        self._model = model
        self._kernels = kernels
        self._rng = rng
        guide = None
        if is_spread_out and model.scatter is None:
            guide = guide_for(model.likelihood, cloud.x[:, cloud.subsample(_PROBED)], exponent)
        self._common_target = Target(factor_map, model.likelihood, exponent, None if guide is None else guide.slopes)
        self.best_acceptance = 1.0 if guide is None else guide.acceptance
        self._exponent = exponent
        self.learned = model.learned
        self.is_spread_out = is_spread_out
        self.has_funnel = any(part.is_learned for part in model.errors)
        self.has_traps = factor_map.is_oscillator  # a level that a steep envelope has cut off never comes back
        if log_likelihood is None or model.scatter is not None:
            log_likelihood = kernels.log_likelihood(model.likelihood, cloud.x, cloud.blocks)
        self.log_likelihood = log_likelihood  # as the kernels give it, before any learned scatter
        forces = self._forces(is_single=False)
        self.widths = self._widths_for(forces)
        self.choose_precision(forces)
        self._envelope: EnvelopeMove | None = None  # a cache, which depends on the widths
        self._workspace: dict[str, Floats] = {}
        self._acceptance = 0.0  # of the last move

    def _target(self, some: slice = slice(None)) -> Target:
        if not self.learned:
            return self._common_target
        log_scatter = self.cloud.blocks[SCATTER][0, some] if self._model.scatter else 0 * self.log_likelihood[some]
        return self._common_target._replace(exponent=self._exponent * np.exp(-log_scatter))

    def _forces(self, *, is_single: bool) -> Floats:
        """The forces on some of the particles, (P, M), along the coordinates of their trajectories."""
        factor_map = self._common_target.factor_map
        blocks = self.cloud.blocks
        some = self.cloud.subsample(_PROBED)
        z = np.vstack([blocks[name][:, some] for name in (LATENTS, *self._model.nuisances)])
        forces = self._kernels.gradient(self._target(some)._replace(is_single=is_single), z)
        if self.learned:
            self._sizes = LearnedSizes(self._model, blocks)
            forces /= np.sqrt(self._sizes.relative_curvatures(blocks)[:, some])
        forces -= z
        with np.errstate(all="ignore"):
            TotalNoise(factor_map, z.T).transform_force(forces.T)
            if factor_map.positions.tail:  # the kernel wants the steps for a heavier first column
                is_swapped = is_second_heavier(factor_map, z.T)
                if is_swapped.any():
                    swap_columns(factor_map, forces.T, is_swapped)
        return forces

    def _widths_for(self, forces: Floats) -> Floats:
        """1/√curvature along each latent. The mean curvature of a log density is the mean square of its gradient."""
        factor_map = self._common_target.factor_map
        return self._kernels.widths(forces, _groups(factor_map, len(forces) - factor_map.positions.end))

    def measure_again(self) -> None:
        """Bring the widths up to date. The measurement is noisy, so it is averaged with the old widths."""
        forces = self._forces(is_single=self._common_target.is_single)
        at = self._common_target.factor_map.positions
        # Chains that are still far from the posterior are all pushed one way. That is no curvature, but it is the only
        # sign of any while they are stuck at their common start.
        if at.tail and self._acceptance > _STUCK:
            shared = forces[at.tail : at.end]
            shared -= np.sort(shared)[:, [shared.shape[1] // 2]]
        self.widths = np.sqrt(self.widths * self._widths_for(forces))
        self._envelope = None

    def choose_precision(self, forces: Floats | None = None) -> None:
        """Take the leapfrog steps in single precision, if that hardly changes the force on any probed particle."""
        factor_map = self._common_target.factor_map
        has_huge_factorials = factor_map.is_oscillator and factor_map.space.basis.dim > _MOST_SINGLE_LEVELS
        if not self._kernels.has_single_precision or has_huge_factorials:
            return
        forces = self._forces(is_single=False) if forces is None else forces
        with np.errstate(all="ignore"):
            errors = np.linalg.norm((self._forces(is_single=True) - forces) * self.widths[:, None], axis=0)
        self._common_target = self._common_target._replace(is_single=bool(errors.max() < _MOST_ROUNDING))

    def cross_ridges(self) -> None:
        """Make the Metropolis updates along an oscillator's ridges. Call it before each `advance`."""
        factor_map = self._common_target.factor_map
        blocks = self.cloud.blocks
        response = self._model.response
        if not factor_map.is_oscillator:
            return
        if self._envelope is None:
            self._envelope = EnvelopeMove(factor_map, blocks[LATENTS], self.widths)
        for _ in range(_ENVELOPE_TRIES):
            self._metropolis(self._envelope.propose(blocks, self._rng))
        if response is not None and SCALE in response.stds:
            self._metropolis(heating_proposal(factor_map, response, blocks, self._rng))

    def _metropolis(self, proposal: Proposal) -> None:
        """Accept or reject the proposal for each particle."""
        blocks = self.cloud.blocks
        x = np.empty_like(self.cloud.x)
        self._kernels.coordinates(self._common_target.factor_map, proposal.blocks[LATENTS], x)
        log_likelihood = self._kernels.log_likelihood(self._model.likelihood, x, blocks | proposal.blocks)
        with np.errstate(invalid="ignore"):
            log_ratio = proposal.log_ratio + (log_likelihood - self.log_likelihood) * self._target().exponent
        is_accepted = -self._rng.exponential(size=len(log_likelihood)) < log_ratio
        for name, block in (proposal.blocks | {COORDINATES: x}).items():
            np.copyto(blocks[name], block, where=is_accepted)
        np.copyto(self.log_likelihood, log_likelihood, where=is_accepted)

    def advance(self, tuning: Tuning, halfway: Floats | None = None) -> float:
        """Move every particle once, and return the mean probability of acceptance. `halfway` is as for the kernel."""
        blocks = self.cloud.blocks
        widths = self.widths
        factor_map = self._common_target.factor_map
        if self.learned:
            self._sizes.redraw(blocks, self.log_likelihood, self._exponent, self._rng)
            widths = self._sizes.own_widths(blocks, widths, self._rng)
        steps = tuning.scale * widths
        if factor_map.shape == "bures" and factor_map.space.basis.size >= _LEAST_REDRAWN:
            redraw_unitary(factor_map, blocks[LATENTS], self._rng)
            steps[factor_map.positions.unitary : 2 * factor_map.positions.unitary] = 0
        self._acceptance = self._kernels.move(
            self._target(),
            blocks[LATENTS],
            self.cloud.x,
            blocks,
            self.log_likelihood,
            steps=steps,
            scale=tuning.scale,
            length=round(tuning.length),
            step_jitter=_STEP_JITTER,
            rng=self._rng,
            halfway=halfway,
            workspace=self._workspace,
        )
        return self._acceptance

    def summaries(self, some: slice = slice(None)) -> Floats:
        """The quantities that are slowest to settle, for each chain: of the fit, the spectrum and the apparatus."""
        x = self.cloud.x[:, some]
        blocks = self.cloud.blocks
        tail = self._common_target.factor_map.positions.tail
        squares = [np.einsum("in,in->n", each, each) for each in (x, about_mean(x))]
        sizes = [blocks[name][0, some] for name in (*self.learned, NOISE) if name in blocks]
        n_tail_latents = 2 if tail else 0
        of_the_tail = blocks[LATENTS][tail : tail + n_tail_latents, some]
        return np.array([self.log_likelihood[some], *squares, *of_the_tail, *sizes])

    def snapshot(self) -> Snapshot:
        """A copy of the first particles, to measure `autocorrelations` from."""
        return Snapshot(self.cloud.x[:, :_WATCHED].copy(), self.log_likelihood[:_WATCHED].copy())

    def autocorrelations(self, start: Snapshot) -> Autocorrelations:
        """The correlations between a snapshot and the same particles now."""
        return self._kernels.autocorrelations(*start, *self.snapshot())
