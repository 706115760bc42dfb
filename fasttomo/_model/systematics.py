"""What may be wrong with an apparatus."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from fasttomo._checks import Floats, real_number
from fasttomo._messages import option

LEARN = "learn"
MOST_SCATTER = 1e6


class Kind(NamedTuple):
    """One argument of `Systematics`: its range, and how reports and the methods paragraph speak of it."""

    name: str  # a noun phrase that fits "the model included ..."
    meaning: str  # of a number that is given as the argument
    least: float  # the value that means no error
    most: float
    declared: str  # a template for a declared size
    unit: str  # of a learned value, after `converted`. It is empty if the error cannot be learned
    converted: Callable[[Floats], Floats] = np.asarray


def _percent(fractions: Floats) -> Floats:
    return 100 * fractions


_ANGLE = "a standard deviation in radians (1° is 0.017)"
_RELATIVE = "a relative standard deviation (2% is 0.02)"
_ANGLE_PRIOR = "prior standard deviation {} rad"
_RELATIVE_PRIOR = "relative prior standard deviation {}"
_TILT = "degrees rms on the Bloch sphere"

KINDS = {
    "angles": Kind("analyser tilts", _ANGLE, 0, 0.5, _ANGLE_PRIOR, _TILT, np.degrees),
    "preparations": Kind("preparation tilts", _ANGLE, 0, 0.5, _ANGLE_PRIOR, _TILT, np.degrees),
    "efficiency": Kind("unequal efficiencies", _RELATIVE, 0, 1, _RELATIVE_PRIOR, "% rms", _percent),
    "readout": Kind("uncertain readout errors", _RELATIVE, 0, 2, _RELATIVE_PRIOR, ""),
    "scatter": Kind(
        "extra scatter",
        "a factor on the variance of shot noise",
        1,
        MOST_SCATTER,
        "{} times the expected variance",
        "times the expected variance",
    ),
    "contrast": Kind("contrast", _RELATIVE, 0, 2, _RELATIVE_PRIOR, "times the ideal", np.exp),
    "offset": Kind(
        "offset",
        "a standard deviation in the units of the values",
        0,
        1e100,
        "prior standard deviation {}",
        "in the units of the data",
    ),
    "scale": Kind("phase-space scale", _RELATIVE, 0, 0.2, _RELATIVE_PRIOR, "times the stated one", np.exp),
}

Size = float | Literal["learn"] | None
Labels = Mapping[str, tuple[str, ...]]
NO_LABELS: Labels = {}


@dataclass(frozen=True, kw_only=True, repr=False)
class Systematics:
    """Errors of the apparatus, each unknown and fixed over the data set. They are sampled together with the state.

    A number is the standard deviation σ of an error's prior. With "learn", the σ of angles, preparations and
    efficiencies is unknown too: log σ ~ N(log 0.01, 1.5²).

    Args:
        angles: The tilt of each qubit's measured axes, or of its photon kets, in radians on the Bloch sphere and in
            each of two directions.
        preparations: The same for each qubit's prepared states, in process tomography.
        efficiency: The logarithm of the efficiency of each qubit's photon kets, or for bases of its two outcomes.
        readout: The logarithm of a factor on the odds of each flip that the data declare. It cannot be learned.
        scatter: Not a standard deviation, but the factor φ by which the counts' variance exceeds shot noise.
            With "learn", log φ is uniform from 0 to log 10⁶.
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
        for name, value in stated(self).items():
            object.__setattr__(self, name, _checked_size(name, value))

    def __repr__(self) -> str:
        return f"Systematics({', '.join(f'{name}={value!r}' for name, value in stated(self).items())})"


def _checked_size(name: str, value: Any) -> Size:
    """An argument of `Systematics` as it is kept. A size that means no error becomes None."""
    kind = KINDS[name]
    can_be_learned = bool(kind.unit)
    if can_be_learned and isinstance(value, str) and value == LEARN:
        return "learn"
    try:
        number = real_number(value, name, kind.least, kind.most)
    except ValueError:
        other = "or 'learn'" if can_be_learned else "and cannot be learned (give calibration counts for that)"
        raise ValueError(
            f"{name} must be {kind.meaning}, from {kind.least:g} to {kind.most:g}, {other}; got {value!r:.40}"
        ) from None
    return None if number == kind.least else number


def declared_errors(systematics: Systematics) -> list[str]:
    """Each error whose size was given as a number, in words."""
    sizes = {name: f"{size:g}" for name, size in stated(systematics).items() if size != LEARN}
    return [f"{KINDS[name].name} ({KINDS[name].declared.format(size)})" for name, size in sizes.items()]


def as_option(systematics: Systematics) -> str:
    """These systematics, as a message names them."""
    return option("systematics", stated(systematics), text=repr(systematics))


def learning(*names: str) -> Systematics:
    """The systematics that learn the errors with these names."""
    sizes: dict[str, Any] = dict.fromkeys(names, LEARN)
    return Systematics(**sizes)


def stated(systematics: Systematics) -> dict[str, Any]:
    """The arguments that add an error."""
    return {name: value for name, value in vars(systematics).items() if value is not None}


class ErrorModel(NamedTuple):
    """Systematics, with what else it takes to build the same likelihood from the same counts again."""

    systematics: Systematics = Systematics()
    dof: float = 0.0  # M, the mean deviance under shot noise. Only scatter needs it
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
