"""The names of the Bloch vectors in a site's table, and the directions in which they can tilt."""

import math
from typing import NamedTuple

import numpy as np

from fasttomo._checks import Floats
from fasttomo._model.cells import Cells

_POLES = np.kron(np.eye(3), [[1], [-1]])


class Direction(NamedTuple):
    """What one row of a table measures or prepares. Rows with one name are one setting of the apparatus."""

    row: int
    name: str
    tangents: Floats  # (2, 3): the change of the row's vector with the polar angle, and along the azimuth


def directions(cells: Cells, site: int) -> list[Direction]:
    """Those of the rows that have one. The two outcomes of a basis share their axis."""
    is_input = site < cells.inputs
    is_axis = bool(cells.bits) and site >= cells.inputs
    letters = "XXYYZZ" if is_axis else "+-RL01" if cells.bits else "DARLHV"
    mirror = np.array([1, -1 if is_input else 1, 1])  # a Choi state holds the transposes of the preparations
    found = []
    for row, vector in enumerate(cells.tables[site][:, 1:] * mirror):
        if (length := math.hypot(*vector)) < 1e-9:
            continue
        if is_axis and next(vector[k] for k in (2, 0, 1) if abs(vector[k]) > 1e-6 * length) < 0:
            length = -length
        x, y, z = unit = vector / length
        polar = math.atan2(math.hypot(x, y), z)
        azimuth = math.atan2(round(y, 9) + 0.0, round(x, 9) + 0.0)
        pole = int((_POLES @ unit).argmax())
        is_pole = _POLES[pole] @ unit > 1 - 1e-8
        name = letters[pole] if is_pole else f"{math.degrees(polar):.2f}°/{math.degrees(azimuth):.2f}°"
        across = np.array([-math.sin(azimuth), math.cos(azimuth), 0])
        down = [math.cos(polar) * math.cos(azimuth), math.cos(polar) * math.sin(azimuth), -math.sin(polar)]
        found.append(Direction(row, name, length * mirror * np.array([down, across])))
    return found
