"""What may be wrong with an apparatus."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from fasttomo._checks import real_number

LEARN = "learn"
MOST_SCATTER = 1e6

# For each argument: the value that means no error, the greatest that makes sense, and what it is.
_RANGES = {
    "angles": (0, 0.5, "a deviation in radians (1° is 0.017)"),
    "preparations": (0, 0.5, "a deviation in radians (1° is 0.017)"),
    "efficiency": (0, 1, "a relative deviation (2% is 0.02)"),
    "readout": (0, 2, "a relative deviation (20% is 0.2)"),
    "scatter": (1, MOST_SCATTER, "a factor on the variance of shot noise"),
    "contrast": (0, 2, "a relative standard deviation (20% is 0.2)"),
    "offset": (0, 1e100, "a standard deviation in the units of the values"),
    "scale": (0, 0.2, "a relative standard deviation (3% is 0.03)"),
}

Size = float | Literal["learn"] | None
Labels = Mapping[str, tuple[str, ...]]
NO_LABELS: Labels = {}


@dataclass(frozen=True, kw_only=True, repr=False)
class Systematics:
    """Errors of the apparatus, each unknown and fixed over the data set. They are sampled together with the state.

    A number is an error's prior deviation σ. With "learn", the σ of angles, preparations and efficiencies is unknown
    too: log σ ~ N(log 0.01, 1.5²).

    Args:
        angles: The tilt of each qubit's measured axes, or of its photon kets, in radians on the Bloch sphere and in
            each of two directions.
        preparations: The same for each qubit's prepared states, in process tomography.
        efficiency: The logarithm of the efficiency of each qubit's photon kets, or for bases of its two outcomes.
        readout: The logarithm of a factor on the odds of each flip that the data declare. It cannot be learned.
        scatter: Not a deviation, but the factor φ by which the counts' variance exceeds shot noise. With "learn",
            log φ is uniform from 0 to log 10⁶.
        contrast: The logarithm of a factor on all mean values. With "learn", its standard deviation is 0.2.
        offset: A constant that is added to all mean values, or to all quadratures, in their units. With "learn",
            its standard deviation is 5% of the largest eigenvalue, or 0.3·√(2·vacuum_variance).
        scale: The logarithm of a factor on all of an oscillator's displacements or quadratures. With "learn", its
            standard deviation is 0.03 for displacements and 0.05 for quadratures.

    >>> Systematics(angles=0.02, efficiency="learn")
    Systematics(angles=0.02, efficiency='learn')
    """

    angles: Size = None
    preparations: Size = None
    efficiency: Size = None
    readout: float | None = None
    scatter: Size = None
    contrast: Size = None
    offset: Size = None
    scale: Size = None

    def __post_init__(self) -> None:
        for name, (least, most, meaning) in _RANGES.items():
            value = getattr(self, name)
            can_learn = name != "readout"
            if value is None or (can_learn and isinstance(value, str) and value == LEARN):
                continue
            try:
                number = real_number(value, name, least, most)
            except ValueError:
                other = "or 'learn'" if can_learn else "and cannot be learned (give calibration counts for that)"
                raise ValueError(
                    f"{name} must be {meaning}, from {least:g} to {most:g}, {other}; got {value!r:.40}"
                ) from None
            object.__setattr__(self, name, None if number == least else number)

    def __repr__(self) -> str:
        return f"Systematics({', '.join(f'{name}={value!r}' for name, value in stated(self).items())})"


def stated(systematics: Systematics) -> dict[str, Any]:
    """The arguments that add an error."""
    return {name: value for name, value in vars(systematics).items() if value is not None}


class ErrorModel(NamedTuple):
    """Systematics, with what else it takes to build the same likelihood from the same counts again."""

    systematics: Systematics = Systematics()
    dof: float = 0.0  # M, the deviance that shot noise gives. Only scatter needs it
    labels: Labels = NO_LABELS  # the rows that each block has already. An online run adds to them
    is_automatic: bool = False

    @property
    def is_shot_noise(self) -> bool:
        """Whether there is no error."""
        return not stated(self.systematics)

    def tree(self) -> dict[str, Any]:
        """For a saved file."""
        return {
            "systematics": stated(self.systematics),
            "freedom": self.dof,
            "labels": dict(self.labels),
            "is_automatic": self.is_automatic,
        }

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "ErrorModel":
        """The inverse of `tree`."""
        labels = {name: tuple(map(str, rows)) for name, rows in tree["labels"].items()}
        return cls(Systematics(**tree["systematics"]), float(tree["freedom"]), labels, bool(tree["is_automatic"]))


SHOT_NOISE = ErrorModel()
