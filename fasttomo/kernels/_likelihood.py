"""The likelihood, in the form that the kernels evaluate."""

from dataclasses import dataclass

from fasttomo._checks import Floats, Indices
from fasttomo._operators.linear import LinearMap


@dataclass(frozen=True)
class Background:
    """Accidental counts, which make the total signal s = signal·exp(spread·z) one more latent.

    Counts and signal are in units of the total count n. With the last row of the design as the sum P of
    the others, log L = Σₖ cₖ log(s·pₖ/P + levelsₖ) − n·(s − 1), which is the plain form if s = 1 and no level is set.
    """

    levels: Floats
    signal: float
    spread: float = 3.0


@dataclass(frozen=True)
class Likelihood:
    """log L = Σₖ countsₖ log pₖ, where p = design(x[reads]) for the coordinates x.

    With a background, the signal's latent z follows the coordinates as one more row of x,
    and the last count is −n.
    """

    design: LinearMap
    reads: Indices
    counts: Floats
    background: Background | None = None

    def power(self, exponent: float) -> "Likelihood":
        """This likelihood raised to a power."""
        return Likelihood(self.design, self.reads, self.counts * exponent, self.background)
