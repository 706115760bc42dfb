"""The likelihood kernels, against dense traces."""

import numpy as np
import pytest
from oracles import basis_effects, dense_log_likelihood, kron, pauli_counts, random_povm, random_states

from fasttomo import Data, kernels
from fasttomo._model.likelihood import likelihood_of
from fasttomo._operators.basis import basis_for
from fasttomo.kernels._backend import Backend

SIZES = [1, 7, 8, 9, 1031]


def dense(states, effects, counts):
    return np.log(np.einsum("kij,nji->nk", effects, states).real) @ counts


@pytest.mark.parametrize("count", SIZES)
@pytest.mark.parametrize("dim", [2, 3, 8])
def test_any_povm(dim, count, backend):
    rng = np.random.default_rng(dim)
    states, effects, counts = random_states(rng, count, dim), random_povm(rng, dim, 5), rng.integers(0, 900, 5)
    result = kernels.log_likelihood(states, effects, counts, backend=backend)
    np.testing.assert_allclose(result, dense(states, effects, counts), rtol=1e-13)


@pytest.mark.parametrize("dims", [(2, 2, 2), (4, 2), (2,)])
def test_products(dims, backend):
    rng = np.random.default_rng(0)
    factors = [random_povm(rng, dim, 3 + index) for index, dim in enumerate(dims)]
    states, counts = random_states(rng, 13, np.prod(dims)), rng.integers(0, 50, [len(f) for f in factors])
    result = kernels.product_log_likelihood(states, factors, counts, backend=backend)
    np.testing.assert_allclose(result, dense(states, kron(factors), counts.ravel()), rtol=1e-13)


@pytest.mark.parametrize("count", SIZES)
def test_observe_and_moments_on_pauli_bases(count, backend):
    rng = np.random.default_rng(1)
    states, log_weights = random_states(rng, count, 8), rng.normal(size=count)
    counts, x = pauli_counts(rng, states[0], 1), basis_for(8).coordinates(states)
    record, out = Data.from_counts(counts)._record, np.empty(count)
    log_total, ess = Backend(backend).observe(likelihood_of(record), x, {}, log_weights, out)
    expected = log_weights + dense_log_likelihood(counts, states)
    weights = np.exp(expected - log_total)
    np.testing.assert_allclose(out, expected, rtol=1e-13)
    np.testing.assert_allclose([weights.sum(), ess], [1, 1 / (weights @ weights)], rtol=1e-11)

    p = np.einsum("kij,nji->kn", np.concatenate([basis_effects(basis) for basis in counts]), states).real
    born, reads, places = record.layout.born
    moments = Backend(backend).outcome_moments(born, reads, x, weights)[:, places]
    np.testing.assert_allclose(moments, [p @ weights, p**2 @ weights, (p * np.log(p)) @ weights], rtol=1e-11)


def test_logarithm_is_accurate_over_its_whole_range(backend):
    scales = 10.0 ** np.random.default_rng(0).uniform(-300, 300, 2000)
    scales[:1000] = np.linspace(0.5, 2, 1000)
    result = kernels.log_likelihood(scales[:, None, None] * np.eye(2) / 2, [np.eye(2)], [1], backend=backend)
    np.testing.assert_allclose(result, np.log(scales), rtol=1e-15, atol=1e-15)


def test_impossible_outcomes(backend):
    states, effects = [np.diag([1.5, -0.5]), np.eye(2) / 2], [np.diag([1, 0]), np.diag([0, 1]), np.zeros((2, 2))]
    np.testing.assert_allclose(
        kernels.log_likelihood(states, effects, [2, 0, 0], backend=backend), 2 * np.log([1.5, 0.5])
    )
    np.testing.assert_allclose(
        kernels.log_likelihood(states, effects, [0, 1, 0], backend=backend), [-np.inf, np.log(0.5)]
    )
    assert (kernels.log_likelihood(states, effects, [0, 0, 1], backend=backend) == -np.inf).all()
