"""Subsystems, and their marginal priors."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from fasttomo._checks import Floats, whole_number
from fasttomo._operators.basis import Basis, basis_for
from fasttomo._operators.measures import partial_traces
from fasttomo._operators.space import Space
from fasttomo.kernels._backend import Backend
from fasttomo.priors._prior import Prior


def checked_parts(subsystem: Any, dims: Any, basis: Basis) -> tuple[list[int], list[int]]:
    """The numbers of the sites in a subsystem, and the dimension of every site."""
    dim = basis.dim
    qubits = basis.qubits
    if dims is None:
        if qubits is None:
            raise ValueError(f"a {basis} is not made of qubits, so give dims, the dimension of each part")
        dims = [2] * qubits
    sizes = [whole_number(size, "each of dims", least=2) for size in _as_list(dims)]
    if math.prod(sizes) != dim:
        raise ValueError(f"dims must multiply to the dimension {dim}, got {sizes}")
    sites = [whole_number(site, "each part of subsystem", 0, len(sizes) - 1) for site in _as_list(subsystem)]
    if not sites or len(set(sites)) < len(sites):
        raise ValueError(f"subsystem must name at least one part, and none twice, got {sites}")
    return sites, sizes


def _as_list(value: Any) -> list[Any]:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    return list(value) if isinstance(value, Iterable) else [value]


class Marginal(Prior):
    """The marginal of a prior on a subsystem. For a channel, the other inputs are maximally mixed."""

    def __init__(self, whole: Prior, subsystem: Any, dims: Any) -> None:
        space = whole._space
        sites, sizes = checked_parts(subsystem, dims, space.basis)
        basis = basis_for(math.prod(sizes[site] for site in sites), whole.is_channel)
        rank = min(basis.size, space.rank * space.basis.size // basis.size)
        super().__init__(Space(basis, rank, space.entries), None, whole=whole, subsystem=sites, dims=sizes)
        self._whole = whole
        self._dims = sizes
        self._keep = sites
        if whole.is_channel:  # a Choi state has each site twice, as an input and as an output
            self._dims = sizes + sizes
            self._keep = sites + [site + len(sizes) for site in sites]

    def reduce(self, x: Floats) -> Floats:
        """The subsystem's coordinates, from those of the whole."""
        states = partial_traces(self._whole._space.basis.matrices(x), self._dims, self._keep)
        return self._space.basis.coordinates(states)

    def _draw(self, n: int, kernels: Backend, rng: np.random.Generator) -> Floats:
        return self.reduce(self._whole._draw(n, kernels, rng))
