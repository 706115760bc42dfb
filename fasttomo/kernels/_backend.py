"""One typed interface to both backends. It decides when a job is large enough for threads."""

from typing import Any, NamedTuple

import numpy as np

from fasttomo._checks import Blocks, Complexes, Floats, Indices
from fasttomo._operators.linear import LinearMap
from fasttomo._operators.space import Space
from fasttomo.kernels import _numpy
from fasttomo.kernels._factor import FactorMap
from fasttomo.kernels._likelihood import Likelihood, Step, Target
from fasttomo.kernels._machine import backend_name, native_module, single_module, thread_count
from fasttomo.kernels._scheduling import run, run_stoppably, threads_for
from fasttomo.kernels._tracking import ProbabilityFactors, Walk

_LOG = 25  # the work of a logarithm or an exponential, in multiplications


def _key(rng: np.random.Generator) -> int:
    return int(rng.bit_generator.random_raw())


def _born_cost(born: LinearMap) -> int:
    return born.cost + _LOG * born.n_outputs


def _factor_cost(space: Space) -> int:
    return 8 * space.basis.size**2 * (space.rank + 2)


def _step_cost(step: Step, cells: int) -> int:
    if step.kernel == "quadrature":  # a series for each phase and bin
        return 2 * int(step.indices[0, :3].prod())
    return 4 * cells + _LOG * step.n_latents


def _steps_cost(likelihood: Likelihood) -> int:
    return sum(_step_cost(step, likelihood.born.n_outputs) for step in likelihood.steps)


def _likelihood_cost(likelihood: Likelihood) -> int:
    return _born_cost(likelihood.born) + _steps_cost(likelihood)


def _gradient_cost(target: Target) -> int:
    slope = target.guide.cost if target.guide else 2 * (target.likelihood.born.cost + _steps_cost(target.likelihood))
    return _factor_cost(target.factor_map.space) + slope


class Autocorrelations(NamedTuple):
    """The correlations over particles between an earlier time and now. They are 0 for what never varies."""

    log_likelihood: float
    purity: float
    coordinates: float  # all of them together


class Backend:
    """The kernels. Arrays must be C-ordered and of matching shapes, with one particle a column: nothing is checked."""

    def __init__(self, name: str = "auto", threads: int | None = None) -> None:
        self.name = backend_name(name)
        self.threads = threads
        self._most_threads = thread_count(threads)
        self._kernels: Any = native_module() if self.name == "native" else _numpy
        self._single = single_module() if self.name == "native" else None
        self.has_single_precision = self._single is not None

    def __reduce__(self) -> tuple[Any, ...]:
        return Backend, (self.name, self.threads)

    def _threads(self, work: int) -> int:
        return threads_for(work, self._most_threads)

    def _run(self, kernel: Any, work: int, *arguments: Any) -> Any:
        return run(kernel, arguments, work, self._most_threads)

    def _gradients(self, target: Target) -> Any:
        """The module that computes this target's gradients."""
        return self._single if target.is_single and self._single is not None else self._kernels

    def log_likelihood(self, likelihood: Likelihood, x: Floats, blocks: Blocks | None = None) -> Floats:
        """log L of each particle. `blocks` holds the latents of the likelihood's steps, if it has any."""
        work = x.shape[1] * _likelihood_cost(likelihood)
        return self._run(self._kernels.log_likelihood, work, likelihood, x, blocks or {})

    def observe(
        self, likelihood: Likelihood, x: Floats, blocks: Blocks, log_weights: Floats, out: Floats
    ) -> tuple[float, float]:
        """Set out = log_weights + log L. Returns the logarithm of the new weights' sum, and their ESS."""
        work = len(out) * (_likelihood_cost(likelihood) + _LOG)
        return self._run(self._kernels.observe, work, likelihood, x, blocks, log_weights, out)

    def reweight(
        self, log_weights: Floats, log_likelihood: Floats, exponent: float, out: Floats
    ) -> tuple[float, float]:
        """Set out = log_weights + exponent·log_likelihood, for exponent > 0. Returns what `observe` does."""
        return self._kernels.reweight(log_weights, log_likelihood, exponent, out, self._threads(len(out) * _LOG))

    def normalize(self, log_weights: Floats) -> tuple[Floats, float, float]:
        """The weights scaled to sum to 1, the logarithm of their former sum, and their ESS."""
        return self._kernels.normalize(log_weights, self._threads(len(log_weights) * 2 * _LOG))

    def systematic(self, weights: Floats, offset: float, count: int) -> Any:
        """The ancestors of `count` evenly spaced points, or None if the weights have no finite, positive sum."""
        return self._kernels.systematic(weights, offset, count, self._threads(len(weights) * _LOG))

    def copies(self, x: Floats, ancestors: Indices) -> Floats:
        """The particles that `ancestors` names, in a new array."""
        return self._kernels.copies(x, ancestors, self._threads(len(x) * len(ancestors) * 16))

    def truncate(self, states: Complexes, tolerance: float) -> Complexes | None:
        """Truncated matrices, or None if one is not finite and Hermitian, or has no positive eigenvalue."""
        return self._kernels.truncate(states, tolerance, self._threads(states.size * states.shape[1] * _LOG))

    def project(self, space: Space, x: Floats) -> None:
        """Bring particles back into `space`, in place, after steps along its free coordinates."""
        self._kernels.project(space, x, self._threads(x.shape[1] * _factor_cost(space)))
        if space.entries != "complex":
            x[1:][~space.is_free[1:]] = 0  # they hold only rounding error

    def diffuse(self, x: Floats, rows: Indices, stds: Floats, rng: np.random.Generator) -> None:
        """Add Gaussian noise to these rows, with one standard deviation for each particle."""
        self._kernels.diffuse(x, rows, stds, _key(rng), self._threads(len(rows) * x.shape[1] * 2 * _LOG))

    def normal(self, rows: int, count: int, rng: np.random.Generator) -> Floats:
        """Standard normal numbers, (rows, count)."""
        result = np.zeros((rows, count))
        self.diffuse(result, np.arange(rows, dtype=np.intp), np.ones(count), rng)
        return result

    def coordinates(self, factor_map: FactorMap, z: Floats, x: Floats) -> None:
        """Set the coordinates `x` from the latents `z`."""
        self._kernels.coordinates(factor_map, z, x, self._threads(z.shape[1] * _factor_cost(factor_map.space)))

    def gradient(self, target: Target, z: Floats) -> Floats:
        """The gradient of exponent·log L by the latents: the prior's, then each step's. `z` may be a strided view."""
        return self._run(self._gradients(target).gradient, z.shape[1] * _gradient_cost(target), target, z)

    def move(
        self,
        target: Target,
        z: Floats,
        x: Floats,
        blocks: Blocks,
        log_likelihood: Floats,
        *,
        steps: Floats,
        length: int,
        step_jitter: float,
        rng: np.random.Generator,
        scale: float = 0.0,
        halfway: Floats | None = None,
        workspace: dict[str, Floats] | None = None,
    ) -> float:
        """One Hamiltonian move, in place, by `length` leapfrog steps of sizes steps·uniform^step_jitter.

        `steps` is (P,), or (P, N) if each particle has its own exponent.
        `scale` is their size in standard stds, which lets the steps cancel most of their error in the energy.
        `log_likelihood` must hold each particle's value, without the exponent.
        `halfway`, (D², M), is set to the coordinates of the first M particles after length // 2 steps.
        `workspace` is an empty dict at first. The kernel keeps its memory there, for the next move.

        Returns the mean probability of acceptance.
        """
        work = z.shape[1] * ((length + 3) * _gradient_cost(target) + _likelihood_cost(target.likelihood))
        halfway = np.empty((len(x), 0)) if halfway is None else halfway
        particles = (z, x, blocks, log_likelihood)
        path = (steps.ravel(), scale, length, step_jitter)
        arguments = target, self._gradients(target), *particles, *path, halfway, workspace, _key(rng)
        return run_stoppably(self._kernels.move, arguments, work, self._most_threads)

    def maximize(
        self, target: Target, z: Floats, is_free: Floats, *, goal: float, tolerance: float, window: int, most_steps: int
    ) -> tuple[float, bool]:
        """Move one vector of latents to the greatest log L, in place. Their prior plays no part.

        Those whose `is_free` is 0 are fixed. It stops once log L reaches `goal`, or `window` steps have gained less
        than `tolerance`. Returns log L, and whether it stopped within `most_steps`.
        """
        work = 100 * window * (_gradient_cost(target) + _likelihood_cost(target.likelihood))
        arguments = target, z, is_free, tolerance, window, most_steps, goal
        return run_stoppably(self._kernels.maximize, arguments, work, 1)

    def widths(self, forces: Floats, groups: Indices) -> Floats:
        """For each latent, the inverse root mean square of the forces over its group, but at most 1.

        The tenth of the particles with the largest forces is left out: one in a minor mode would slow all the others.
        """
        return self._kernels.widths(forces, groups)

    def autocorrelations(self, x0: Floats, log_l0: Floats, x: Floats, log_l: Floats) -> Autocorrelations:
        """The correlations of some particles' earlier coordinates and log-likelihoods with their present ones."""
        return Autocorrelations(*self._kernels.autocorrelations(x0, log_l0, x, log_l))

    def outcome_moments(self, born: LinearMap, reads: Indices, x: Floats, weights: Floats) -> Floats:
        """The weighted means of p, p² and p log p for each output p of the Born map, (3, K)."""
        return self._run(self._kernels.outcome_moments, len(weights) * _born_cost(born), born, reads, x, weights)

    def rotate_qubits(self, x: Floats, angles: Floats) -> Floats:
        """The coordinates after the last qubits have rotated by exp(−i θ·σ/2), each θ three rows of `angles`."""
        return self._run(self._kernels.rotate_qubits, x.size * len(angles), x, angles)

    def assimilate(self, x: Floats, factors: ProbabilityFactors, exponent: float) -> tuple[float, float]:
        """The ensemble filter's update of the coordinates and of any rows below them, in place.

        Returns the log evidence of the factors to this exponent, which is −∞ on failure, and its variance.
        """
        return self._run(self._kernels.assimilate, 4 * x.size, x, factors, exponent)

    def walk_deviances(self, walk: Walk, variances: Floats) -> Floats:
        """−2 log evidence for each column of variances (axes, N), up to a constant that all share."""
        return self._run(self._kernels.walk_deviances, 2 * walk.slopes.size * variances.size, walk, variances)
