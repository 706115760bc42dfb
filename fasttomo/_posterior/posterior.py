"""The result of a fit."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from fasttomo._checks import Complexes, Floats, read_only, real_array
from fasttomo._data.record import Record
from fasttomo._operators.matrices import as_point
from fasttomo._posterior.diagnostics import Diagnostics, diagnose
from fasttomo._posterior.estimate import Estimate
from fasttomo._posterior.sample import Sample
from fasttomo.priors._prior import Prior


class Posterior:
    """A posterior over states, or over channels held as Choi states, as N weighted particles.

    It comes from `fit`, `load`, an `Updater` or a `Tracker`, and never changes.
    """

    def __init__(self, _sample: Sample, _prior: Prior, _counts: Record | Callable[[], Record | None] | None) -> None:
        self._sample = _sample
        self._prior = _prior
        self._counts = _counts  # an online run merges its counts only if they are asked for
        self._basis = _prior._space.basis
        self._x = _sample.x

    @cached_property
    def _record(self) -> Record | None:
        return self._counts() if callable(self._counts) else self._counts

    def _estimate(self, samples: Floats) -> Estimate:
        return Estimate(samples, self._sample.weighting)

    @property
    def prior(self) -> Prior:
        """The prior that it was drawn under."""
        return self._prior

    @property
    def dim(self) -> int:
        """The dimension d of the system, for a channel too."""
        return self._basis.dim

    @property
    def is_channel(self) -> bool:
        """Whether the particles are Choi states, of size D = d²."""
        return self._basis.is_channel

    @property
    def basis(self) -> Complexes:
        """The orthonormal Hermitian basis of `covariance`, (D², D, D)."""
        return self._basis.elements

    @property
    def weights(self) -> Floats:
        """The particles' weights, (N,). They sum to 1."""
        return read_only(self._sample.weighting.weights)

    @cached_property
    def states(self) -> Complexes:
        """The particles, (N, D, D)."""
        return read_only(self._basis.matrices(self._x))

    @cached_property
    def _centre(self) -> Floats:
        return np.asarray(np.einsum("in,n->i", self._x, self.weights))

    @cached_property
    def mean(self) -> Complexes:
        """The Bayesian mean estimate, (D, D)."""
        return read_only(self._basis.matrices(self._centre))

    @cached_property
    def covariance(self) -> Floats:
        """The covariance of the coordinates in `basis`, (D², D²)."""
        spread = self._x - self._centre[:, None]
        spread *= np.sqrt(self.weights)
        return read_only(spread @ spread.T)

    @property
    def log_evidence(self) -> float:
        """log ∫ L dπ, without multinomial coefficients. Only its differences on the same data matter."""
        return self._sample.log_evidence

    @property
    def log_evidence_error(self) -> float:
        """The Monte Carlo standard error of `log_evidence`."""
        return self._sample.log_evidence_error

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """Whether the sampler converged and the model fits, with warnings in plain words."""
        return diagnose(self._sample, self._prior, self._record)

    def estimate(self, f: Callable[[Complexes], Any]) -> Estimate:
        """The posterior of any real quantity. `f` maps states (N, D, D) to (N,) or (N, ...)."""
        if not callable(f):
            raise ValueError(f"f must be a function of the states (N, D, D), got {f!r:.60}")
        values = np.asarray(f(self.states))
        if values.dtype.kind == "c":
            if np.abs(values.imag).max(initial=0) > 1e-9 * max(np.abs(values).max(initial=0), 1):
                raise ValueError("f must return real numbers, got complex ones; estimate .real and .imag apart")
            values = values.real
        values = real_array(values, "the values of f")
        if values.shape[:1] != self.weights.shape or not values.size:
            raise ValueError(
                f"f must return one value or array for each of {len(self.weights)} states, got {values.shape}"
            )
        return self._estimate(values.copy())

    def fidelity(self, target: Any) -> Estimate:
        """The squared fidelity with a target. For a channel it is the process fidelity.

        The target is a name such as "phi+", "0+R" or "cnot", a ket or a density matrix, or for a channel a unitary
        or a Choi matrix. QuTiP and Qiskit objects will do.
        """
        point = as_point(target, self._basis, "target")
        values, vectors = np.linalg.eigh(point)
        root = (vectors * np.sqrt(np.abs(values)))[:, values > 1e-14]
        if root.shape[1] == 1:
            return self._estimate(np.clip(np.einsum("i,in->n", self._basis.coordinates(point), self._x), 0, 1))
        overlaps = np.linalg.eigvalsh(root.conj().T @ self.states @ root)
        return self._estimate(np.minimum(np.sqrt(np.where(overlaps > 1e-15, overlaps, 0)).sum(axis=1) ** 2, 1))

    def purity(self) -> Estimate:
        """Tr ρ². For a channel, that of its Choi state."""
        return self._estimate(np.minimum(np.einsum("in,in->n", self._x, self._x), 1))
