"""A signal's calibration: value = contrast·Tr(Oρ) + offset, at displacements or quadratures that have a scale.

For quadratures, the true one is scale·(sample − offset). The contrast and the scale are held as logarithms.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fasttomo._checks import Floats
from fasttomo._data.displacements import Displacements, scale_series
from fasttomo._data.quadratures import Quadratures, term_count
from fasttomo._data.record import Layout
from fasttomo._data.signals import GAIN
from fasttomo._messages import option
from fasttomo._model.cells import Cells
from fasttomo._model.systematics import LEARN, Size
from fasttomo._operators.linear import LinearMap, Matrix
from fasttomo.kernels._likelihood import Step, Vector

RESPONSE = "response"
CONTRAST = "contrast"
OFFSET = "offset"
SCALE = "scale"
NAMES = (CONTRAST, OFFSET, SCALE)

# The prior standard deviations for "learn". An offset's is in units of the largest eigenvalue,
# or of √(2·vacuum variance).
_OF_VALUES = {CONTRAST: 0.2, OFFSET: 0.05, SCALE: 0.03}
_OF_QUADRATURES = {OFFSET: 0.3, SCALE: 0.05}
_GAIN_STD = 1.0


def series_order(levels: int) -> int:
    """The order k in the log scale ε of displacements. For n photons, the error is below (2nε)ᵏ⁺¹/(k + 1)!."""
    return 4 + 2 * (levels // 24)


class Response(NamedTuple):
    """The block, with the prior standard deviation of each of its rows."""

    step: Step
    stds: Mapping[str, float]
    blur: float = 0.0  # the variance that the detector adds to each quadrature of the Wigner function

    def values(self, z: Floats) -> dict[str, Floats]:
        """Each error in each particle, by name."""
        return {name: std * row for (name, std), row in zip(self.stds.items(), z, strict=True)}


def learnable_response(layout: Layout) -> tuple[str, ...]:
    """The errors that an oscillator's data can tell from a change of its state."""
    if isinstance(layout.probe, Quadratures):
        return tuple(_OF_QUADRATURES)
    return NAMES if isinstance(layout.probe, Displacements) else ()


def response_of(layout: Layout, sizes: Mapping[str, Size]) -> tuple[Cells, Response]:
    """The cells and the block for these errors, and for an unknown gain."""
    probe = layout.probe
    if isinstance(probe, Quadratures):
        if CONTRAST in sizes:
            raise ValueError("quadratures have no contrast; use scale, or give the efficiency with the data")
        return _of_quadratures(layout, probe, _stds(sizes, _OF_QUADRATURES, probe.unit))
    if set(layout.outcomes) != {"+1", "-1"}:
        raise ValueError(
            f"{next(iter(sizes))} is an error of mean values or of quadratures, and these are counts of outcomes; "
            "for those, use " + option("readout") + " or " + option("calibration")
        )
    if SCALE in sizes and not isinstance(probe, Displacements):
        raise ValueError("scale multiplies an oscillator's displacements or quadratures, and these values have none")
    stds = _stds(sizes, _OF_VALUES, float(np.abs(layout.eigenvalue_ranges).max()))
    if GAIN in layout.unknown:
        stds[CONTRAST] = _GAIN_STD
    return _of_values(layout, stds)


def _stds(sizes: Mapping[str, Size], usual: Mapping[str, float], unit: float) -> dict[str, float]:
    stds = {name: usual[name] * (unit if name == OFFSET else 1) for name in NAMES if name in sizes}
    return {name: std if sizes[name] == LEARN else float(sizes[name] or 0) for name, std in stds.items()}


def _block(kernel: str, stds: dict[str, float], unit: float, shape: list[int], numbers: Floats) -> Response:
    latents = [list(stds).index(name) if name in stds else -1 for name in NAMES]
    sizes = [stds.get(CONTRAST, 0), stds.get(OFFSET, 0) / unit, stds.get(SCALE, 0)]
    indices = np.array([[*shape, *latents]], np.intp)
    return Response(Step(kernel, Vector.CELLS, RESPONSE, len(stds), np.r_[sizes, numbers], indices), stds)


def _of_values(layout: Layout, stds: dict[str, float]) -> tuple[Cells, Response]:
    """The cells are a series of states, of which the step makes [contrast·state, offset, 1]."""
    basis = layout.effects.basis
    low, high = layout.eigenvalue_ranges.T[..., None]
    maps: list[Matrix]
    if isinstance(layout.probe, Displacements):
        maps, observables = scale_series(layout.probe, basis, series_order(basis.dim) if SCALE in stds else 0)
    else:
        rows = layout.effects.rows
        maps = [sparse.identity(basis.size**2)]
        observables = high * rows[::2].toarray() + low * rows[1::2].toarray()
    length = observables.shape[1]
    mix = np.empty((len(observables), 2, length + 2))
    plus, minus = mix.swapaxes(0, 1)
    plus[:, :length] = observables
    plus[:, length] = 1
    plus[:, -1:] = -low
    plus /= high - low
    np.negative(plus, out=minus)
    minus[:, -1] += 1
    born = sparse.csr_array(sparse.vstack([maps[0], sparse.csr_array((2, basis.size**2)), *maps[1:]]))
    cells = Cells(LinearMap([born]), (), 0, mix.reshape(-1, length + 2), (), ())
    block = _block("response", stds, 1, [length, len(maps) - 1], np.empty(0))
    is_projector = isinstance(layout.probe, Displacements) and layout.probe.level is not None
    return cells, block._replace(blur=0.5 if is_projector else 0.0)


def _of_quadratures(layout: Layout, probe: Quadratures, stds: dict[str, float]) -> tuple[Cells, Response]:
    """The cells are each phase's series, and then room for the probabilities that the step makes of them."""
    basis = layout.effects.basis
    products, by_phase = probe.series(basis)
    terms = term_count(basis.dim)
    count = len(layout.outcomes)
    padded = sparse.csr_array(sparse.vstack([by_phase, sparse.csr_array((count, by_phase.shape[1]))]))
    mix = sparse.csr_array(sparse.identity(padded.shape[0], format="csr")[-count:])
    numbers = np.r_[probe.first, probe.width, np.sqrt(np.arange(terms)) / math.sqrt(2)]
    block = _block("quadrature", stds, probe.unit, [len(probe.harmonics), terms, probe.bins], numbers)
    cells = Cells(LinearMap([products], [padded]), (), 0, mix, (), ())
    return cells, block._replace(blur=(1 / probe.efficiency - 1) / 2)
