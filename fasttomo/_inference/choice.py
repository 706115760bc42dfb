"""How much a setting is expected to teach."""

import numpy as np

from fasttomo._checks import Floats
from fasttomo._data.record import Layout
from fasttomo.kernels._backend import Backend

RULES = ("information", "variance")


def scores(layout: Layout, x: Floats, weights: Floats, rule: str, shots: int, kernels: Backend) -> Floats:
    """How much each setting of a layout is expected to teach. All have equally many outcomes.

    "variance" is the rule of the paper's Section VI, Σₖ ⟨⟨Eₖ|Σ|Eₖ⟩⟩. "information" is the mutual information between
    one outcome and the state. For more shots it saturates, as it does for a Gaussian: ½ log det(1 + shots·C), where C
    is the covariance of pₖ/√p̄ₖ, scaled so that one shot's information is right.
    """
    born, reads, places = layout.effects.born
    moments = kernels.outcome_moments(born, reads, x, weights)
    mean, square, p_log_p = moments if places is None else moments[:, places]
    if rule == "variance":
        return layout.totals(square - mean**2)
    information = np.maximum(layout.totals(p_log_p - mean * np.log(mean)), 0)
    if shots == 1:
        return information
    rows = (layout.effects.dense_rows / np.sqrt(mean + 1e-15)[:, None]).reshape(len(information), -1, len(x))
    offsets = (x - (x @ weights)[:, None]) * np.sqrt(weights)
    spectra = np.maximum(np.linalg.eigvalsh(rows @ (offsets @ offsets.T) @ rows.swapaxes(1, 2)), 0)
    spectra *= (2 * information / np.maximum(spectra.sum(axis=1), 1e-300))[:, None]
    return np.asarray(np.log1p(shots * spectra).sum(axis=1) / 2)
