"""Analysers and preparations that point a little off: a Bloch vector n becomes (n + t)/‖n + t‖."""

import numpy as np

from fasttomo._model.cells import Cells, directions
from fasttomo._model.nuisance.errors import Errors, Rows
from fasttomo.kernels._likelihood import Vector

ANGLES = "angles"
PREPARATIONS = "preparations"
PREFIXES = {ANGLES: "tilt", PREPARATIONS: "preparation_tilt"}


def tilts(cells: Cells, rows: Rows) -> Errors:
    """The block that `rows` names. Each direction has two latents: along the polar angle, and along the azimuth."""
    sites = range(cells.inputs) if rows.block == PREPARATIONS else range(cells.inputs, len(cells.tables))
    if not sites:
        raise ValueError("preparations are the states sent into a process, but these counts are of a state; use angles")
    parts: list[tuple[int, ...]] = []
    tangents = []
    for qubit, site in enumerate(sites):
        start = sum(table.size for table in cells.tables[:site])
        for direction in directions(cells, site):
            label = f"{PREFIXES[rows.block]}[{qubit},{direction.name}"
            latents = [rows[f"{label},{way}]"] for way in ("polar", "azimuth")]  # they are neighbours
            parts.append((start + 4 * direction.row + 1, latents[0]))
            tangents.append(direction.tangents)
    if not parts:
        raise ValueError(f"{rows.block} cannot be modelled, since none of these operators has an axis to tilt")
    return rows.errors("tilt", Vector.TABLES, np.ravel(tangents), parts)
