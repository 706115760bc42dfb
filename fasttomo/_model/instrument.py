"""The blocks that stand between a state and the probabilities of its outcomes."""

from typing import NamedTuple

import numpy as np

from fasttomo._checks import Blocks, Floats
from fasttomo._data.record import Record
from fasttomo._data.signals import GAIN, NOISE
from fasttomo._model.cells import Cells, cells_of, directions
from fasttomo._model.nuisance import readout
from fasttomo._model.nuisance.efficiency import EFFICIENCY, efficiencies
from fasttomo._model.nuisance.errors import Errors, Rows
from fasttomo._model.nuisance.response import NAMES, Response, learnable_response, response_of
from fasttomo._model.nuisance.scatter import SCATTER
from fasttomo._model.nuisance.tilts import ANGLES, PREPARATIONS, tilts
from fasttomo._model.systematics import ErrorModel, Systematics, learning, stated
from fasttomo._operators.linear import LinearMap, Matrix
from fasttomo.kernels._likelihood import Likelihood, Step, Vector
from fasttomo.kernels._numpy.likelihood import Evaluation

_MOST_CELLS_AN_OUTCOME = 16  # with more, few settings share a ket, and its errors are only more scatter
_MOST_DIRECTIONS = 64  # on one qubit. Each adds latents to every draw, and the errors of more are left to scatter


class Instrument(NamedTuple):
    """Cells, and the blocks that change them, in the order in which they act."""

    cells: Cells
    parts: tuple[Errors | readout.Confusion | Response, ...]

    @property
    def response(self) -> Response | None:
        """The block of contrast, offset and scale."""
        return next((part for part in self.parts if isinstance(part, Response)), None)

    @property
    def changes_totals(self) -> bool:
        """Whether a setting's outcomes may no longer sum to 1, so that the likelihood must divide by their sum."""
        return any(isinstance(part, Errors) and part.step.stage == Vector.CELLS for part in self.parts)

    def likelihood(self, mix: Matrix | None, counts: Floats, *later: Step) -> Likelihood:
        """The likelihood of counts for the rows of `mix`, or without one for the cells."""
        born = self.cells.born
        steps = (*(part.step for part in self.parts), *later)
        tables = np.concatenate(self.cells.tables).ravel() if steps[0].stage == Vector.TABLES else None
        reads = np.arange(born.n_inputs, dtype=np.intp)
        return Likelihood(born, reads, counts, steps, None if mix is None else LinearMap([mix]), tables)

    def traces(self, x: Floats, blocks: Blocks) -> Floats:
        """Tr(Eₖρ) of each outcome, (K, N), with each particle's own errors."""
        return Evaluation(self.likelihood(self.cells.mix, np.empty(0)), x, blocks).p


def instrument_of(record: Record, errors: ErrorModel) -> Instrument | None:
    """None if the effects are known exactly. An error that cannot apply to these counts is refused."""
    sizes = {name: size for name, size in stated(errors.systematics).items() if name != SCATTER}
    if errors.systematics.scatter is not None and NOISE in record.layout.unknown:
        raise ValueError("the noise of these values is learned, which covers any scatter; leave scatter out")
    if sizes.keys() & NAMES or GAIN in record.layout.unknown:
        if record.calibration is not None or sizes.keys() - NAMES:
            raise ValueError(
                "contrast, offset and scale describe the whole detector, so they cannot be combined with a "
                "calibration, or with any other systematics than scatter"
            )
        cells, response = response_of(record.layout, sizes)
        return Instrument(cells, (response,))
    if not sizes and record.calibration is None:
        return None
    of_products = [name for name in sizes if name in (ANGLES, PREPARATIONS, readout.READOUT)]
    culprit = [*of_products, *sizes, "calibration"][0]  # what is named if the effects do not allow it
    cells = cells_of(record.layout, culprit, as_products=bool(of_products))
    confusions = [] if record.calibration is None else readout.calibrated(cells, record.calibration)
    if readout.READOUT in sizes:
        cells, confusions = readout.declared(cells, sizes[readout.READOUT])
    rows = {name: Rows(name, errors.labels, size) for name, size in sizes.items()}
    parts = [tilts(cells, rows[name]) for name in (PREPARATIONS, ANGLES) if name in rows]
    last = [efficiencies(cells, rows[EFFICIENCY])] if EFFICIENCY in rows else []
    unbuilt = sizes.keys() - {readout.READOUT} - {part.step.block for part in (*parts, *last)}
    assert not unbuilt, f"no block was built for {unbuilt}"
    return Instrument(cells, (*parts, *confusions, *last))


def learnable(record: Record) -> Systematics:
    """Scatter, and the errors that the design can tell from a change of the state.

    That takes more counts than the state has parameters, and more directions on a qubit than it takes to span them.
    """
    layout = record.layout
    basis = record.basis
    if layout.probe is not None or layout.unknown:
        return learning(SCATTER, *learnable_response(layout))
    try:
        cells = cells_of(layout, ANGLES, as_products=True)
    except ValueError:
        return learning(SCATTER)
    has_spare_counts = len(record.counts) - len(layout.settings) > np.count_nonzero(~basis.is_fixed)
    is_shared = cells.mix.shape[1] <= _MOST_CELLS_AN_OUTCOME * len(record.counts)
    if not has_spare_counts or not is_shared:
        return learning(SCATTER)
    counts = [len({direction.name for direction in directions(cells, site)}) for site in range(len(cells.tables))]
    if max(counts) > _MOST_DIRECTIONS:
        return learning(SCATTER)
    names = [SCATTER]
    for site, table in enumerate(cells.tables):
        is_input = site < cells.inputs
        needed = np.linalg.matrix_rank(table, 1e-3)
        if cells.bits and not is_input:
            needed -= 1  # a basis measures the identity as well as its axis
        if counts[site] <= needed:
            continue
        if is_input:
            names.append(PREPARATIONS)
        elif cells.bits:
            names.append(ANGLES)
        else:
            names += [ANGLES, EFFICIENCY]
    return learning(*names)
