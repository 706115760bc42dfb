"""Renormalisation and systematic resampling."""

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from fasttomo import kernels
from fasttomo.kernels._backend import Backend

SIZES = [1, 2, 7, 9, 1023, 1025, 50_001]


@pytest.mark.parametrize("count", SIZES)
@pytest.mark.parametrize("shift", [0, -1e12, 800])
def test_normalize(count, shift, backend):
    rng = np.random.default_rng(count)
    log_weights = rng.normal(size=count) * 30 + shift
    log_weights[1:][rng.random(count - 1) < 0.3] = -np.inf
    log_weights[1024:3000] = -np.inf  # whole chunks without weight
    weights, log_total, ess = kernels.normalize(log_weights, backend=backend)
    expected = softmax(log_weights)
    np.testing.assert_allclose(weights, expected, rtol=1e-13, atol=1e-300)
    assert log_total == pytest.approx(logsumexp(log_weights), rel=1e-14)
    assert ess == pytest.approx(1 / (expected @ expected), rel=1e-12)
    assert not weights[log_weights == -np.inf].any()


@pytest.mark.parametrize("count", SIZES)
def test_reweight(count, backend):
    log_weights, log_likelihood = np.random.default_rng(0).normal(size=(2, count))
    log_likelihood[1::3], out = -np.inf, np.empty(count)
    log_total, ess = Backend(backend).reweight(log_weights, log_likelihood, 0.3, out)
    np.testing.assert_allclose(out, log_weights + 0.3 * log_likelihood, atol=1e-15)
    assert (log_total, ess) == pytest.approx((logsumexp(out), 1 / (softmax(out) ** 2).sum()))
    assert Backend(backend).reweight(log_weights, np.full(count, -np.inf), 0.3, out) == (-np.inf, 0)


@pytest.mark.parametrize("count", SIZES)
@pytest.mark.parametrize("spread", [0.1, 3, 100])
def test_systematic_matches_a_search(count, spread, backend):
    rng = np.random.default_rng(count)
    weights, offset = softmax(rng.normal(size=count) * spread), rng.random()
    weights[1:][rng.random(count - 1) < 0.2] = 0
    weights[2000:5000] = 0
    points = (np.arange(count) + offset) / count
    expected = np.searchsorted(np.cumsum(weights) / weights.sum(), points, side="right")
    np.testing.assert_array_equal(kernels.systematic(weights, offset, backend=backend), expected)


@pytest.mark.parametrize("count", [3, 10, 1000, 300_001])
@pytest.mark.parametrize("offset", [0, 0.5, np.nextafter(1, 0)])
def test_equal_weights_keep_every_particle(count, offset, backend):
    np.testing.assert_array_equal(
        kernels.systematic(np.full(count, 1 / count), offset, backend=backend), np.arange(count)
    )


@pytest.mark.parametrize("scale", [1, 1e-320, 1e308])
def test_ties_go_right_and_zero_weights_are_never_chosen(scale, backend):
    weights = np.array([0, 1, 0, 1, 0, 0]) * scale
    for offset in (0, np.nextafter(1, 0)):
        assert kernels.systematic(weights, offset, backend=backend).tolist() == [1, 1, 1, 3, 3, 3]


def test_copies(backend):
    x, ancestors = np.arange(21.0).reshape(3, 7), np.array([0, 0, 3, 6, 6], np.intp)
    np.testing.assert_array_equal(Backend(backend).copies(x, ancestors), x[:, ancestors])
