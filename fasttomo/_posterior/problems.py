"""The reasons not to trust a sampler. A posterior has converged if it has none."""

from dataclasses import dataclass

from fasttomo._messages import counted, option


@dataclass(frozen=True)
class Problem:
    """One such reason."""

    @property
    def message(self) -> str:
        """What is wrong, what that means for the result, and what to do."""
        raise NotImplementedError

    def __str__(self) -> str:
        return self.message


@dataclass(frozen=True)
class TooFewDraws(Problem):
    """There are too few particles, or too few of them have any weight."""

    effective: float

    @property
    def message(self) -> str:
        return (
            f"The particles are worth only {counted(self.effective, 'independent sample')}, too few for error bars. "
            "Raise " + option("n_particles") + "."
        )


@dataclass(frozen=True)
class NotMixed(Problem):
    """The chains are still drifting, or their draws are too strongly correlated."""

    @property
    def message(self) -> str:
        return (
            "The sampler has not converged, so the error bars may be too small. This happens when some parameters are "
            "measured far better than others. Add any missing settings, raise "
            + option("n_particles")
            + ", and compare runs with different seeds."
        )


@dataclass(frozen=True)
class SeparateModes(Problem):
    """The chains form groups that none of them leaves."""

    @property
    def message(self) -> str:
        return (
            "The posterior has separate modes: several distinct answers are about equally probable. The sampler has "
            "not moved between them, so their relative weights are only rough. Add any missing settings, or more "
            "shots."
        )


@dataclass(frozen=True)
class Collapsed(Problem):
    """Resampling has thinned out a cloud that no exact move restores."""

    is_tracked: bool

    @property
    def message(self) -> str:
        remedy: str = "Use " + option("method", "exact") + ", or many more particles."
        if self.is_tracked:
            remedy = "Use many more particles, or split the counts by time and use fit on each part."
        return (
            "The particles have collapsed into copies of a few, so the estimate may be off by more than its error "
            "bars. " + remedy
        )


@dataclass(frozen=True)
class Described(Problem):
    """One that is known only in words: from a saved file, or from a tracker's checks on its model of the motion."""

    sentence: str

    @property
    def message(self) -> str:
        return self.sentence
