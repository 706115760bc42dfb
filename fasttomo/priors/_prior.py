"""What all priors share."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fasttomo._checks import Complexes, Floats, Seed, generator, whole_number
from fasttomo._memory import require_memory
from fasttomo._operators.basis import basis_for, oscillator_basis
from fasttomo._operators.fock import MOST_LEVELS
from fasttomo._operators.space import Space
from fasttomo.kernels._backend import Backend
from fasttomo.kernels._factor import FactorMap


def space_of(dim: int, rank: int | None = None, *, channel: bool = False, entries: str = "complex") -> Space:
    """The space with a user's `dim` and `rank`, checked."""
    basis = basis_for(whole_number(dim, "dim", least=2), channel)
    rank = basis.size if rank is None else whole_number(rank, "rank", most=basis.size)
    return Space(basis, rank, entries)


class Prior:
    """A distribution over states or channels. Use one of its subclasses."""

    def __init__(self, _space: Space, _map: FactorMap | None, **arguments: Any) -> None:
        self._space = _space
        self._map = _map
        self._arguments = arguments

    @property
    def dim(self) -> int:
        """The dimension d of the system. For a channel, that is the dimension of its input."""
        return self._space.basis.dim

    @property
    def is_channel(self) -> bool:
        """Whether samples are Choi states, of size D = d²."""
        return self._space.basis.is_channel

    def sample(self, n: int, rng: Seed = None) -> Complexes:
        """Draw `n` density matrices, (n, D, D)."""
        n = whole_number(n, "n", least=0)
        basis = self._space.basis
        require_memory(n * basis.size**2 * 8 * 5, f"{n:,} samples")
        if n == 0:
            return np.empty((0, basis.size, basis.size), complex)
        return basis.matrices(self._draw(n, Backend(), generator(rng)))

    def _draw(self, n: int, kernels: Backend, rng: np.random.Generator) -> Floats:
        """The coordinates of `n` samples, (D², n)."""
        assert self._map is not None
        x = np.empty((self._space.basis.size**2, n))
        latents = kernels.normal(self._map.positions.end, n, rng)
        kernels.coordinates(self._map, latents, x)
        return x

    def __repr__(self) -> str:
        given = {name: value for name, value in self._arguments.items() if value is not None}
        shown = [str(value) if name == "dim" else f"{name}={value}" for name, value in given.items()]
        return f"{type(self).__name__}({', '.join(shown)})"


class PriorMap(NamedTuple):
    """A prior as the other packages see it."""

    prior: Prior
    space: Space
    factor_map: FactorMap | None  # None for a prior that is known only by its samples
    draw: Callable[[int, Backend, np.random.Generator], Floats]  # draws the coordinates of n samples
    arguments: dict[str, Any]  # they rebuild the prior from a saved file

    @property
    def n_latents(self) -> int:
        """The length of the normal vector that the factor map takes."""
        return 0 if self.factor_map is None else self.factor_map.positions.end


def prior_map_of(prior: object) -> PriorMap:
    """Check that this is a prior, and return its parts."""
    if not isinstance(prior, Prior):
        raise ValueError(f"prior must be made by fasttomo.priors, such as priors.PowerLaw(2), got {prior!r:.60}")
    return PriorMap(prior, prior._space, prior._map, prior._draw, prior._arguments)


def for_oscillator(prior: Prior) -> Prior:
    """The same prior on an oscillator's levels. A prior that cannot be moved there is returned unchanged."""
    basis = prior._space.basis
    factor_map = prior._map
    needs_qubits = basis.qubits is not None and len(nested(prior)) > 1
    if basis.is_oscillator or basis.is_channel or basis.dim > MOST_LEVELS or needs_qubits:
        return prior
    moved = copy.copy(prior)
    moved._space = replace(prior._space, basis=oscillator_basis(basis.dim))
    moved._map = factor_map and replace(factor_map, space=moved._space)
    return moved


def nested(prior: Prior) -> list[Prior]:
    """A prior, its fiducial, and so on."""
    fiducial = prior._arguments.get("fiducial")
    return [prior] if fiducial is None else [prior, *nested(fiducial)]
