"""What the Hamiltonian move is tuned on: how wide a cloud is, and how strongly it correlates with where it began."""

import numpy as np

from fasttomo._checks import Floats, Indices


def widths(forces: Floats, groups: Indices) -> Floats:
    """For each latent, the inverse root mean square of the forces over its group, without the largest tenth."""
    members = groups == np.arange(groups.max() + 1)[:, None]
    count = forces.shape[1]
    with np.errstate(all="ignore"):
        curvatures = (members / members.sum(axis=1, keepdims=True)) @ np.fmin(forces**2, 1e290)
    kept = np.sort(curvatures)[:, : count - count // 10]
    return np.asarray(np.maximum(kept.mean(axis=1), 1) ** -0.5)[groups]


def _correlation(a: Floats, b: Floats) -> float:
    a = a - a.mean(axis=-1, keepdims=True)
    b = b - b.mean(axis=-1, keepdims=True)
    return float(np.vdot(a, b) / (np.sqrt(np.vdot(a, a) * np.vdot(b, b)) + 1e-24 * a.shape[-1]))


def autocorrelations(x0: Floats, log_l0: Floats, x: Floats, log_l: Floats) -> list[float]:
    """The correlations between two times of the log-likelihood, of the purity, and of the coordinates together."""
    purities = np.einsum("in,in->n", x0, x0), np.einsum("in,in->n", x, x)
    return [_correlation(log_l0, log_l), _correlation(*purities), _correlation(x0, x)]
