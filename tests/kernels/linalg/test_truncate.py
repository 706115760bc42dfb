"""Truncation, against one `eigh` at a time."""

import numpy as np
import pytest
from oracles import dagger, ginibre, input_marginals, normalised, random_states

from fasttomo import kernels, priors
from fasttomo.kernels._backend import Backend


def cut(matrices, rank=None):
    values, vectors = np.linalg.eigh(matrices)
    values[:, : -(rank or values.shape[1])] = 0
    return normalised((vectors * np.maximum(values, 0)[:, None]) @ dagger(vectors))


@pytest.mark.parametrize("count", [1, 7, 9, 33])
@pytest.mark.parametrize("dim", [1, 2, 3, 4, 8, 16])
@pytest.mark.parametrize("noise", [0, 0.003, 0.1])
def test_matches_eigh(dim, count, noise, backend):
    rng = np.random.default_rng(dim)
    kick = noise * ginibre(rng, count, dim, dim)
    matrices = random_states(rng, count, dim) + kick + dagger(kick)
    given = matrices.copy()
    np.testing.assert_allclose(kernels.truncate(given, backend=backend), cut(matrices), atol=1e-13)
    np.testing.assert_array_equal(given, matrices)


@pytest.mark.parametrize(
    "spectrum",
    [[1, 1, 1, 1], [1, 1, -1, -1], [1, 0, 0, 0], [1, -1, -1, -1], [1, 1e-16, -1e-16, 0], [1, 1 + 1e-15, 1, -3]],
)
@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
def test_degenerate_spectra_at_any_scale(spectrum, scale, backend):
    unitaries = np.linalg.qr(ginibre(np.random.default_rng(0), 11, 4, 4))[0]
    unitaries[0] = np.eye(4)
    matrices, expected = ((unitaries * values) @ dagger(unitaries) for values in (spectrum, np.maximum(spectrum, 0)))
    np.testing.assert_allclose(kernels.truncate(matrices * scale, backend=backend), normalised(expected), atol=1e-13)


@pytest.mark.parametrize(
    "prior",
    [priors.Ginibre(8), priors.Ginibre(4, 2), priors.RealGinibre(3), priors.Coin(), priors.BCSZ(2), priors.BCSZ(3, 2)],
    ids=repr,
)
def test_projection_restores_the_space(prior, backend):
    space, basis, native = prior._space, prior._space.basis, Backend(backend)
    x = basis.coordinates(prior.sample(21, 0))
    native.diffuse(x, space.free, np.full(21, 0.1), np.random.default_rng(0))
    expected = cut(basis.matrices(x), space.rank)
    if prior.is_channel:
        values, vectors = np.linalg.eigh(input_marginals(expected))
        roots = np.array(
            [np.kron(root, np.eye(prior.dim)) for root in (vectors / np.sqrt(values)[:, None]) @ dagger(vectors)]
        )
        expected = normalised(roots @ expected @ roots)
    native.project(space, x)
    np.testing.assert_allclose(basis.matrices(x), expected, atol=1e-12)
    np.testing.assert_allclose(x[1:][~space.is_free[1:]], 0, atol=1e-13)
