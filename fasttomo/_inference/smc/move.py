"""What the loop asks of a move."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from fasttomo._checks import Floats
from fasttomo._inference.smc.cloud import Cloud
from fasttomo._model.model import Model


class Stage(NamedTuple):
    """How far new counts have been tempered in: the cloud stands for its past × their likelihood^exponent."""

    model: Model  # of the new counts
    exponent: float
    log_likelihood: Floats | None = None  # each particle's, of the new counts and without the exponent, if it is known
    with_past: Callable[[float], Model] | None = None  # that whole product by exponent; None without a past


class Moved(NamedTuple):
    """The cloud after a move."""

    cloud: Cloud
    log_likelihood: Floats | None = None  # as in `Stage`


class Move(Protocol):
    """Spreads the copies in a freshly resampled cloud out again."""

    def __call__(self, cloud: Cloud, stage: Stage) -> Moved:
        """Move the particles. It may write to their arrays."""
