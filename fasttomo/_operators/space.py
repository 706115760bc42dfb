"""The set of matrices that a prior's particles must stay in."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from fasttomo._checks import Indices
from fasttomo._operators.basis import Basis


@dataclass(frozen=True)
class Space:
    """States or channels (as `basis` says) of at most this rank, with entries of one kind."""

    basis: Basis
    rank: int
    entries: str = "complex"  # or "real", "diagonal"

    @cached_property
    def is_free(self) -> NDArray[np.bool_]:
        """Which coordinates can vary. The others equal those of the maximally mixed state."""
        free = ~self.basis.is_fixed
        if self.entries != "complex":
            free &= self.basis.is_real if self.entries == "real" else self.basis.is_diagonal
        return free

    @cached_property
    def free(self) -> Indices:
        """The indices of the coordinates that can vary."""
        return np.flatnonzero(self.is_free)
