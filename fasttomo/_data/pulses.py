"""Settings that are named by their pulses. X90 is exp(−iπX/4). It acts before a readout in Z, or on |0⟩."""

import re
from collections.abc import Callable, Collection

_SEPARATOR = re.compile(r"""[\s,;:_|⊗*'"()\[\]]+""")
_PULSE = re.compile(
    r"""
    IDENTITY|IDLE|ID|I|NONE
    | (?:(?<![A-Z\d])(?P<before>[-+M]))?  # in X90-Y90 the hyphen may be a sign or a separator
      R?(?P<axis>[XYZ])[\s_(]*(?P<inside>[-+MP](?!I))?
      (?P<angle>90|180|270|PI\s*/\s*2|PI|/2)(?:\s*(?:DEG|°))?(?!\d)
      (?P<after>[MP](?![A-Z]))?
    | Z
    """,
    re.VERBOSE,
)
_HAS_ANGLE = re.compile(r"(?<![A-HJ-LNOQ-W])R?[XYZ][\s_(]*[-+MP]?(90|180|270|PI|/2)")
_QUARTER_TURNS = {"90": 1, "PI/2": 1, "/2": 1, "180": 2, "PI": 2, "270": 3}
# For each axis, the basis that is measured after 0, 1, 2 or 3 quarter turns.
_MEASURED = {"X": "ZYVL", "Y": "ZAVX", "Z": "ZZZZ"}
# For each axis, the state that |0⟩ becomes after 0, 1, 2 or 3 quarter turns.
_PREPARED = {"X": "0L1R", "Y": "0+1-", "Z": "0000"}


def _capitals(label: str) -> str:
    return label.replace("π", "PI").replace("−", "-").upper()


def is_pulse(label: str) -> bool:
    """Whether the label names a rotation with its angle."""
    return bool(_HAS_ANGLE.search(_capitals(label)))


def without_hyphens(labels: Collection[str]) -> Callable[[str], str]:
    """The function that drops hyphens between qubits. If any comes before an I, they cannot be minus signs."""
    if any("-I" in _capitals(label) for label in labels):
        return lambda label: re.sub(r"(?<=[\w)])-", " ", label)
    return str


def measured_by(label: str) -> str:
    """The basis that these pulses measure.

    >>> measured_by("I, X90, Y90, X180"), measured_by("Rx(-pi/2) -Y/2")
    ('ZYAV', 'LX')
    """
    return "".join(_MEASURED[axis][turns] for axis, turns in _rotations(label))


def prepared_by(label: str) -> str:
    """The state that these pulses prepare from |0…0⟩.

    >>> prepared_by("I, X90, Y90, X180")
    '0L+1'
    """
    return "".join(_PREPARED[axis][turns] for axis, turns in _rotations(label))


def _rotations(label: str) -> list[tuple[str, int]]:
    """The axis of each qubit's pulse, and its number of quarter turns."""
    text = _capitals(label)
    rest = _SEPARATOR.sub("", _PULSE.sub(" ", text))
    if rest or not _PULSE.search(text):
        raise _unknown(label, rest)
    rotations = []
    for match in _PULSE.finditer(text):
        if match["axis"] is None:
            rotations.append(("Z", 0))
            continue
        turns = _QUARTER_TURNS["".join(match["angle"].split())]
        for sign in match.group("before", "inside", "after"):
            if sign in ("-", "M"):
                turns = -turns
        rotations.append((match["axis"], turns % 4))
    return rotations


def _unknown(label: str, rest: str) -> ValueError:
    if rest and set(rest) <= set("XY+-") and set(rest) & set("XY"):
        return ValueError(
            f"the pulse {label!r:.40} has an X or a Y without an angle, which is ambiguous; write X90 or X180 for a "
            "pulse, or name every setting by the axes that it measures, as a basis"
        )
    if rest and set(rest) <= set("+-MP"):
        return ValueError(
            f"the pulse {label!r:.40} has a sign that is ambiguous; separate the qubits by commas, as in 'X90,-Y90'"
        )
    return ValueError(
        f"the pulse {label!r:.40} is unknown; expected one for each qubit, such as I, X90, -Y90, X180, X/2 or "
        "Rx(pi/2). For other angles use Data.from_effects"
    )
