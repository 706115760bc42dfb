"""Readout error that is known only roughly: from calibration counts, or as declared flips with an uncertainty.

Each entry of a matrix P(read | prepared) has a latent, which a spline turns into the logarithm of a weight. Each column
of weights is then scaled to sum to 1.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fasttomo._checks import Floats
from fasttomo._data.calibration import Calibration
from fasttomo._data.outcomes import outcome_labels
from fasttomo._messages import option
from fasttomo._model.cells import Cells
from fasttomo._operators.linear import LinearMap
from fasttomo.kernels._likelihood import Step, Vector
from fasttomo.kernels._numpy.nuisance.confusion import matrices

READOUT = "readout"
_KNOTS = np.arange(-32, 32.1, 0.5)  # beyond them a normal tail underflows
_NEVER = -600.0  # the log weight of a flip that is declared not to happen


class Confusion(NamedTuple):
    """The matrix of one qubit, or of all."""

    step: Step
    qubit: int | None

    def matrices(self, z: Floats) -> Floats:
        """P(read | prepared) in each particle, (m, m, N)."""
        return matrices(self.step, z)[0]

    def values(self, z: Floats) -> dict[str, Floats]:
        """The probability of each error, by label."""
        matrix = self.matrices(z)
        whose = "" if self.qubit is None else f"{self.qubit},"
        bits = list(enumerate(outcome_labels(len(matrix).bit_length() - 1)))
        return {f"{READOUT}[{whose}{read}|{sent}]": matrix[i, j] for j, sent in bits for i, read in bits if i != j}


def _confusion(cells: Cells, qubit: int | None, numbers: Floats) -> Confusion:
    groups = cells.along(*cells.bits) if qubit is None else cells.along(cells.bits[qubit])
    block = READOUT if qubit is None else f"{READOUT}_{qubit}"
    return Confusion(Step("confusion", Vector.CELLS, block, groups.shape[1] ** 2, numbers, groups), qubit)


def calibrated(cells: Cells, calibration: Calibration) -> list[Confusion]:
    """Given the calibration alone each column is Dirichlet, which is a column of gamma variables over their sum."""
    if any(flips.any() for flips in _declared_flips(cells)):
        raise ValueError("calibration measures the readout error that these counts declare; give only one of them")
    splines = _gamma_splines(calibration)
    return [_confusion(cells, None if calibration.is_whole else qubit, each) for qubit, each in enumerate(splines)]


@lru_cache(maxsize=4)
def _gamma_splines(calibration: Calibration) -> list[Floats]:
    """The logarithm of the gamma variable that has each knot's quantile."""
    from scipy.special import gammainccinv, gammaincinv, ndtr

    shapes = calibration.concentrations[..., None]
    tails = ndtr(-np.abs(_KNOTS))
    gammas = np.where(_KNOTS < 0, gammaincinv(shapes, tails), gammainccinv(shapes, tails))
    values = np.log(gammas / shapes.sum(axis=1, keepdims=True))
    knots = np.stack([values, np.gradient(values, axis=-1)], axis=-1)
    return [np.r_[len(_KNOTS), _KNOTS[0], _KNOTS[1] - _KNOTS[0], matrix.ravel()] for matrix in knots]


def _declared_flips(cells: Cells) -> list[Floats]:
    """For each qubit, P(read 1 | 0) and P(read 0 | 1) along each of its axes: the least eigenvalues of its effects."""
    outputs = [table.reshape(-1, 2, 4)[:, ::-1] for table in cells.tables[cells.inputs :]]
    flips = [(pairs[..., 0] - np.linalg.norm(pairs[..., 1:], axis=-1)) / math.sqrt(2) for pairs in outputs]
    return [np.where(each > 1e-7, each, 0) for each in flips]


def declared(cells: Cells, std: float) -> tuple[Cells, list[Confusion]]:
    """The cells without their declared flips, and those flips with odds that are uncertain by exp N(0, std²)."""
    by_qubit = _declared_flips(cells) if cells.bits else []
    if not any(flips.any() for flips in by_qubit) or any(np.ptp(flips, axis=0).max() > 1e-6 for flips in by_qubit):
        raise ValueError(
            "readout in the systematics is the uncertainty of each qubit's declared readout error, but these counts "
            "declare none; give P(read 1 | 0) and P(read 0 | 1) with the option "
            + option("readout")
            + ", or use "
            + option("calibration")
        )
    tables = list(cells.tables)
    confusions = []
    for qubit, (up, down) in enumerate(flips[0] for flips in by_qubit):
        ideal = tables[cells.inputs + qubit] / (1 - up - down)
        ideal[:, 0] = math.sqrt(0.5)
        tables[cells.inputs + qubit] = ideal
        knots = np.zeros((2, 2, 2, 2))  # two knots make a straight line
        for (read, sent), flip in (((1, 0), up), ((0, 1), down)):
            log_odds = math.log(flip / (1 - flip)) if flip else _NEVER
            knots[read, sent] = (log_odds, std), (log_odds + std, std)
        confusions.append(_confusion(cells, qubit, np.r_[2, 0, 1, knots.ravel()]))
    return cells._replace(born=LinearMap(tables), tables=tuple(tables)), confusions
