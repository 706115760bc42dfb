"""The likelihood of values with normal noise: −χ²/2, less n·log σ if the noise σ is unknown."""

import numpy as np
from scipy import sparse

from fasttomo._checks import Floats, Indices
from fasttomo._data.record import Layout
from fasttomo._data.signals import NOISE
from fasttomo._operators.linear import Matrix
from fasttomo.kernels._likelihood import Step, Vector

NOISE_LOG_STD = 1.0  # of an unknown noise's prior, about the first guess that the record holds
_NEGLIGIBLE = 1e-12  # a correlation between two columns, or an eigenvalue beside the largest


def normal_step(layout: Layout, counts: Floats, places: Indices | None = None) -> Step:
    """The step for the normal settings. `places` has the position of each outcome among the traces."""
    first = layout.starts[:-1][layout.is_normal[layout.starts[:-1]]]
    pairs = np.c_[first, first + 1]
    return _step(layout, pairs if places is None else places[pairs], *_readings(counts[pairs]), len(first))


def _readings(pairs: Floats) -> tuple[Floats, Floats]:
    """The precision and the mean of each pair of counts."""
    weights = pairs.sum(axis=1)
    return weights, (pairs[:, 0] - pairs[:, 1]) / np.maximum(weights, 1e-300)


def _step(layout: Layout, pairs: Indices, weights: Floats, means: Floats, count: int) -> Step:
    numbers = np.r_[NOISE_LOG_STD, count, 0, np.c_[weights, means].ravel()]
    n_latents = int(NOISE in layout.unknown)
    return Step("normal", Vector.OUTCOMES, NOISE, n_latents, numbers, np.ascontiguousarray(pairs, np.intp))


def compressed(layout: Layout, counts: Floats, means: Floats, is_last_fixed: bool) -> tuple[Matrix, Step]:
    """A triangular matrix R, and a step with the same χ² on R u as all settings have on `means` u.

    R has no more rows than columns, however many values there are. Columns that do not overlap, as on a symmetric
    grid, fall into blocks of their own. With `is_last_fixed`, the last two columns are left out of that search.
    """
    weights, given = _readings(counts.reshape(-1, 2))
    gram = np.zeros((means.shape[1] + 1,) * 2)
    for start in range(0, len(means), 2048):
        part = slice(start, start + 2048)
        rows = np.c_[means[part], given[part]] * np.sqrt(weights[part, None])
        gram += rows.T @ rows
    shared = np.arange(len(gram) - (3 if is_last_fixed else 1), len(gram))
    roots = [_root(gram, block, shared) for block in _blocks(gram[: shared[0], : shared[0]])]
    explained = np.vstack(roots)[:, shared]
    values, vectors = np.linalg.eigh(gram[np.ix_(shared, shared)] - explained.T @ explained)
    rest = np.zeros((len(shared), len(gram)))
    rest[:, shared] = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T
    root = np.vstack([*roots, rest])
    pairs = np.c_[np.arange(len(root)), np.full(len(root), -1)]
    return sparse.csr_array(root[:, :-1]), _step(layout, pairs, np.ones(len(root)), root[:, -1], len(means))


def _blocks(gram: Floats) -> list[Indices]:
    from scipy.sparse.csgraph import connected_components

    lengths = np.sqrt(gram.diagonal())
    used = np.flatnonzero(lengths > _NEGLIGIBLE * lengths.max())
    overlaps = np.abs(gram[np.ix_(used, used)]) > _NEGLIGIBLE * np.outer(lengths[used], lengths[used])
    count, labels = connected_components(sparse.csr_array(overlaps), directed=False)
    return [used[labels == label] for label in range(count)]


def _root(gram: Floats, block: Indices, shared: Indices) -> Floats:
    """The rows of R for one block of columns, with what they explain of the shared ones."""
    values, vectors = np.linalg.eigh(gram[np.ix_(block, block)])
    is_kept = values > _NEGLIGIBLE * values[-1]
    lengths = np.sqrt(values[is_kept])[:, None]
    vectors = vectors[:, is_kept].T
    rows = np.hstack([lengths * vectors, vectors @ gram[np.ix_(block, shared)] / lengths])
    root = np.zeros((len(rows), len(gram)))
    root[:, np.r_[block, shared]] = np.linalg.qr(rows, mode="r")
    return root
