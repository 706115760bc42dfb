"""Mix cells by an uncertain matrix of readout errors."""

import numpy as np

from fasttomo._checks import Floats
from fasttomo.kernels._likelihood import Step


def matrices(step: Step, z: Floats) -> tuple[Floats, Floats]:
    """Each particle's matrix (size, size, N), and the slopes of its log weights, which are cubic Hermite splines."""
    count, first_knot, spacing = step.numbers[:3]
    knots = step.numbers[3:].reshape(len(z), -1, 2)
    size = step.indices.shape[1]
    place = (z - first_knot) / spacing
    inside = np.fmin(np.fmax(place, 1e-9), count - 1)
    left = np.ceil(inside).astype(np.intp) - 1
    latents = np.arange(len(z))[:, None]
    (start, first), (end, last) = (np.moveaxis(knots[latents, at], -1, 0) for at in (left, left + 1))
    t = inside - left
    square = 3 * (end - start) - 2 * first - last
    cube = first + last - 2 * (end - start)
    per_spacing = first + t * (2 * square + 3 * t * cube)
    weights = np.exp(start + t * (first + t * (square + t * cube)) + (place - inside) * per_spacing)
    weights = weights.reshape(size, size, -1)
    return weights / weights.sum(axis=0), per_spacing.reshape(weights.shape) / spacing


def forward(step: Step, z: Floats, counts: Floats, cells: Floats) -> tuple[Floats, float]:
    """The mixed cells."""
    mixed = cells.copy()
    mixed[step.indices] = np.einsum("ijn,pjn->pin", matrices(step, z)[0], cells[step.indices])
    return mixed, 0.0


def backward(step: Step, z: Floats, counts: Floats, cells: Floats, bar: Floats) -> Floats:
    """Backpropagate `bar` in place, and return the gradient by the latents."""
    matrix, slopes = matrices(step, z)
    after = bar[step.indices]
    matrix_bar = np.einsum("pin,pjn->ijn", after, cells[step.indices])
    bar[step.indices] = np.einsum("ijn,pin->pjn", matrix, after)
    return np.asarray((matrix_bar - (matrix_bar * matrix).sum(axis=0)) * matrix * slopes).reshape(z.shape)
