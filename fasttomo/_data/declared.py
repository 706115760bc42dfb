"""Errors of the apparatus that the user declares. The effects include them, and reports list them."""

from typing import NamedTuple

import numpy as np

from fasttomo._checks import Floats

# For each option: its name in a report, and what each qubit's pair of probabilities means.
DECLARATIONS = {
    "readout": ("readout error", "probabilities of misreading 0 and 1"),
    "readout_matrix": ("readout matrix", ""),
    "crosstalk": ("crosstalk", "loss of the wanted state and leak of the orthogonal one"),
    "crosstalk_matrix": ("crosstalk matrix", ""),
    "exposure": ("relative exposures and efficiencies of the projectors", ""),
    "repeats": ("how often each projector was measured", ""),  # no option, but the rows of a table
}


class Declaration(NamedTuple):
    """One of the options in `DECLARATIONS`, with a pair of probabilities for each qubit if it takes them."""

    name: str
    pairs: tuple[tuple[float, float], ...] = ()

    def __str__(self) -> str:
        what, meaning = DECLARATIONS[self.name]
        if not self.pairs:
            return what
        pairs = [f"{100 * first:.3g}% and {100 * second:.3g}%" for first, second in self.pairs]
        if len(pairs) == 1:
            values = pairs[0]
        elif len(set(pairs)) == 1:
            values = f"{pairs[0]} on every qubit"
        else:
            values = "; ".join(f"{pair} on qubit {qubit}" for qubit, pair in enumerate(pairs))
        return f"{what} ({meaning}: {values})"


def declared_pairs(name: str, pairs: Floats) -> tuple[Declaration, ...]:
    """The declaration of these probabilities, (qubits, 2). There is none if all are zero."""
    if not np.any(pairs):
        return ()
    return (Declaration(name, tuple((first, second) for first, second in pairs.tolist())),)
