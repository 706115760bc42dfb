"""The reasons not to trust a sampler. A posterior has converged if it has none."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Problem:
    """As text, it says what is wrong and what to do."""


@dataclass(frozen=True)
class TooFewDraws(Problem):
    """There are too few particles, or too few of them have any weight."""

    effective: float

    def __str__(self) -> str:
        return (
            f"The particles are worth only {self.effective:.0f} independent draw(s), too few for error bars. "
            "Use more particles, and leave resampling on."
        )


@dataclass(frozen=True)
class NotMixed(Problem):
    """The chains are still drifting, or their draws are too strongly correlated."""

    def __str__(self) -> str:
        return (
            "The sampler has not mixed, so the error bars may be too small. This happens when some directions are "
            "measured far better than others. Use more particles, and compare runs with different seeds. If any "
            "settings are missing, add them."
        )


@dataclass(frozen=True)
class SeparateModes(Problem):
    """The chains form groups that none of them leaves."""

    def __str__(self) -> str:
        return (
            "The posterior has separate modes, and the sampler has not mixed between them, so their shares are rough. "
            "The counts leave several distinct answers open. Add any missing settings, or more shots."
        )


@dataclass(frozen=True)
class Collapsed(Problem):
    """Resampling has thinned out a cloud that no exact move restores."""

    is_tracked: bool

    def __str__(self) -> str:
        remedy = "Use method='exact', or many more particles."
        if self.is_tracked:
            remedy = "Use many more particles, or split the counts by time and use fit on each part."
        return (
            "The cloud has collapsed onto a few lines of descent, so its mean may be off by more than its error bars. "
            + remedy
        )


@dataclass(frozen=True)
class Described(Problem):
    """One that is known only in words: from a saved file, or from a tracker's checks on its model of the motion."""

    sentence: str

    def __str__(self) -> str:
        return self.sentence
