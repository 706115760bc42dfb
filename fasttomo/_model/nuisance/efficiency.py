"""Detection that favours some photon kets, or one outcome of a basis: each has a factor exp(error)."""

import math

import numpy as np

from fasttomo._model.cells import Cells, directions
from fasttomo._model.nuisance.errors import Errors, Rows
from fasttomo.kernels._likelihood import Vector

EFFICIENCY = "efficiency"


def efficiencies(cells: Cells, rows: Rows) -> Errors:
    """The block. A setting's total is given, so the likelihood must divide by the sum of its outcomes."""
    parts: list[tuple[int, ...]] = []
    for qubit, axis in enumerate(cells.bits or range(cells.inputs, len(cells.tables))):
        names = [(0, "0"), (1, "1")] if cells.bits else [(each.row, each.name) for each in directions(cells, axis)]
        length = math.prod(cells.shape[axis + 1 :])
        count = math.prod(cells.shape[:axis])
        for index, name in names:
            latent = rows[f"{EFFICIENCY}[{qubit},{name}]"]
            parts.append((latent, index * length, length, cells.shape[axis] * length, count))
    if not parts:
        raise ValueError("efficiency cannot be modelled, since none of these projectors has an axis on any qubit")
    return rows.errors("efficiency", Vector.CELLS, np.empty(0), parts)
