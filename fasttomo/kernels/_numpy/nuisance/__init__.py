"""The twins of csrc/likelihood/nuisance/. Each module has `forward` and `backward`, and latents are (rows, N)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fasttomo._checks import Blocks, Floats
from fasttomo.kernels._likelihood import Step
from fasttomo.kernels._numpy.nuisance import ceiling, confusion, efficiency, normal, quadrature, response, signal, tilt

_KERNELS: dict[str, Any] = {
    "ceiling": ceiling,
    "confusion": confusion,
    "efficiency": efficiency,
    "normal": normal,
    "quadrature": quadrature,
    "response": response,
    "signal": signal,
    "tilt": tilt,
}


class Steps:
    """One forward pass through some steps. It gives `values`, and a `term` to add to log L."""

    def __init__(self, steps: Sequence[Step], blocks: Blocks, counts: Floats, values: Floats) -> None:
        self._blocks = blocks
        self._counts = counts
        self._tape = []
        self.term: Floats | float = 0.0
        for step in steps:
            self._tape.append((step, values))
            values, term = _KERNELS[step.kernel].forward(step, self._latents(step), counts, values)
            self.term = self.term + term
        self.values = values

    def backward(self, bar: Floats, blocks_bar: Blocks) -> Floats:
        """The gradient by the input, from that by `values`, which is overwritten. The latents' go in `blocks_bar`."""
        for step, values in reversed(self._tape):
            kernel = _KERNELS[step.kernel]
            if len(bar) < len(values):  # the step's output is only the first part of its vector
                bar = np.vstack([bar, np.zeros((len(values) - len(bar), bar.shape[1]))])
            blocks_bar[step.block] = kernel.backward(step, self._latents(step), self._counts, values, bar)
        return bar

    def _latents(self, step: Step) -> Floats | None:
        return self._blocks[step.block] if step.n_latents else None
