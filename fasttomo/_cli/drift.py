"""For `track`: what may be concluded about drift."""

from dataclasses import dataclass
from typing import Any

from fasttomo._messages import collecting, message_of
from fasttomo._posterior.comparison import BayesFactor
from fasttomo._tracking.tracker import Tracker

_STRONG_EVIDENCE = 3  # a log Bayes factor, which means odds of 20 to 1
_FAR_WORSE = -10
_VERDICTS = {True: "yes", False: "no evidence of it", None: "undecided"}
_POOR_RATE = (
    "A fixed source explains the counts far better than this --diffusion or --rotation does. Leave them out to learn "
    "the rates."
)


@dataclass(frozen=True)
class Drift:
    """A tracker set against a fixed source. `factor` is None if the comparison cannot be made."""

    factor: BayesFactor | None
    warnings: list[str]
    is_fair: bool = True  # False if rates were given that fit far worse than a fixed source

    @property
    def drifting(self) -> bool | None:
        """Whether the source drifts. None if the question is left open."""
        if self.factor is None or not self.is_fair:
            return None
        margin = self.factor.log - _STRONG_EVIDENCE
        return bool(margin > 0) if abs(margin) > 2 * self.factor.error else None

    def as_object(self) -> dict[str, Any]:
        """For JSON."""
        factor = None if self.factor is None else {"log": self.factor.log, "error": self.factor.error}
        return {"drifting": self.drifting, "versus_static": factor}

    def __str__(self) -> str:
        if self.factor is None:
            return "not tested"
        return (
            f"{_VERDICTS[self.drifting]} ({self.factor} against a fixed source; above {_STRONG_EVIDENCE} means drift)"
        )


def judge_drift(tracker: Tracker, *, is_learned: bool) -> Drift:
    """Compare with an exact fit of a fixed source."""
    warnings: list[str] = []
    try:
        with collecting(warnings):
            factor = tracker.versus_static()
    except ValueError as error:
        return Drift(None, ["Whether the source drifts was not tested: " + message_of(error) + "."])
    if not is_learned and factor.log < _FAR_WORSE:
        return Drift(factor, [*warnings, _POOR_RATE], is_fair=False)
    return Drift(factor, warnings)
