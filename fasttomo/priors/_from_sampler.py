"""Priors known only by their samples."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from fasttomo._checks import Complexes, Floats, complex_array, one_of
from fasttomo._operators.foreign import unwrap
from fasttomo._operators.matrices import TOLERANCE, normalised, positive, tolerance_of
from fasttomo._operators.space import Space
from fasttomo._operators.stacks import checked_choi_states, with_unit_trace
from fasttomo.kernels._backend import Backend
from fasttomo.priors._prior import Prior, space_of

_FIRST_SAMPLES = 256  # drawn when the prior is made, to find the dimension and the rank


class FromSampler(Prior):
    """A prior given by a function that draws from it. It works with method="liu-west" and with `Tracker`.

    Args:
        sample: sample(n, rng) returns n density matrices, (n, D, D). It is called once when the prior is made, with a
            separate generator. The highest rank among those samples limits the rank of all particles.
        space: "state", "channel" (Choi matrices of trace 1 or d), "real" or "diagonal".
    """

    def __init__(self, sample: Callable[[int, np.random.Generator], ArrayLike], space: str = "state") -> None:
        if not callable(sample):
            raise ValueError(f"sample must be a function of (n, rng), got {sample!r:.60}")
        one_of(space, "space", ("state", "channel", "real", "diagonal"))
        self._sample = sample
        self._kind = "channel" if space == "channel" else "state"
        samples = self._samples(_FIRST_SAMPLES, np.random.default_rng(0))
        size = samples.shape[1]
        is_channel = space == "channel"
        dim = math.isqrt(size) if is_channel else size
        if is_channel and dim * dim != size:
            raise ValueError(f"a channel's samples must be Choi matrices of size d², got size {size}")
        entries = space if space in ("real", "diagonal") else "complex"
        full = space_of(dim, channel=is_channel, entries=entries)
        _coordinates(samples, full)  # raises if they are not in that space
        ranks = (np.linalg.eigvalsh(samples) > 1e-12).sum(axis=1)
        rank = int(ranks.max())
        super().__init__(replace(full, rank=rank), None, space=space)

    def _samples(self, n: int, rng: np.random.Generator) -> Complexes:
        name = "the prior's samples"
        samples = complex_array(unwrap(self._sample(n, rng), self._kind, name), name)
        if samples.ndim != 3 or samples.shape != (n, samples.shape[1], samples.shape[1]) or not samples.size:
            raise ValueError(f"sample({n}, rng) must return shape ({n}, D, D), got {samples.shape}")
        tolerance = tolerance_of(samples)
        checked = positive(samples, name)
        if tolerance <= TOLERANCE:
            return checked
        if self._kind == "channel":
            return checked_choi_states(samples, name)
        return normalised(with_unit_trace(checked, {1}, name, tolerance), 1, tolerance)

    def _draw(self, n: int, kernels: Backend, rng: np.random.Generator) -> Floats:
        return _coordinates(self._samples(n, rng), self._space)


class LostSamplerError(ValueError):
    """Raised on an attempt to draw from a `LostSampler`."""


class LostSampler(Prior):
    """What a saved file keeps of a `FromSampler`: its space, but not its function."""

    def __init__(self, space: Space) -> None:
        super().__init__(space, None)

    def _draw(self, n: int, kernels: Backend, rng: np.random.Generator) -> Floats:
        raise LostSamplerError(
            "this prior was loaded from a file, which cannot hold its function; make a new FromSampler"
        )

    def __repr__(self) -> str:
        return "FromSampler(...)"


def _coordinates(samples: Complexes, space: Space) -> Floats:
    """The coordinates of samples, which must lie in `space`."""
    basis = space.basis
    if samples.shape[1] != basis.size:
        raise ValueError(f"the prior's samples must always have the size {basis.size}, got {samples.shape[1]}")
    traces = np.einsum("nii->n", samples).real
    wrong = np.minimum(np.abs(traces - 1), np.abs(traces / basis.inputs - 1)) > TOLERANCE
    if wrong.any():
        raise ValueError(f"the prior's samples must have trace 1, got {traces[wrong][0]:.7g}")
    x = basis.coordinates(samples) / traces
    must_be_zero = np.flatnonzero(~space.is_free)[1:]
    error = np.abs(x[must_be_zero]).max(initial=0)
    if error > TOLERANCE:
        expected = "trace preserving, with the input factor first" if basis.is_channel else space.entries
        raise ValueError(f"the prior's samples must be {expected}, but are off by {error:.3g}")
    x[must_be_zero] = 0
    return x
