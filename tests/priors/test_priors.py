"""The priors' samples, against closed forms and against samplers written independently."""

import numpy as np
import pytest
from oracles import PAULI, bures_factors, input_marginals, power_law_factors, random_states, states_of
from scipy import stats

from fasttomo import priors

COUNT = 20_000


def assert_mean(samples, expected):
    error = samples.std(axis=0) / np.sqrt(len(samples))
    assert (np.abs(samples.mean(axis=0) - expected) <= 5 * error + 1e-12).all()


def purities(states):
    return np.einsum("nij,nji->n", states, states).real


def bcsz_purity(d, k):
    """From the second moments of a Haar isometry from d to d·k levels."""
    n = d * k
    return (d**2 * k**2 + d**4 * k - d**3 * (k * k + k) / n) / (n * n - 1) / d**2


@pytest.mark.parametrize(
    ("prior", "purity"),
    [
        (priors.Ginibre(2), 4 / 5),
        (priors.Ginibre(8), 16 / 65),
        (priors.Ginibre(5, rank=2), 7 / 11),
        (priors.Haar(3), 1),
        (priors.Bures(2), 7 / 8),
        (priors.Bures(4), 81 / 144),  # (5d² + 1) / 2d(d² + 2)
        (priors.RealGinibre(2), 5 / 6),  # (d + k + 1) / (dk + 2)
        (priors.RealGinibre(4, rank=3), 8 / 14),
        (priors.Coin(), 2 / 3),
        (priors.BCSZ(2), bcsz_purity(2, 4)),
        (priors.BCSZ(3, rank=2), bcsz_purity(3, 2)),
        (priors.HaarUnitary(3), 1),
    ],
    ids=repr,
)
def test_closed_form_moments(prior, purity):
    states = prior.sample(COUNT, rng=0)
    assert_mean(states, np.eye(states.shape[1]) / states.shape[1])
    assert_mean(purities(states), purity)
    assert np.linalg.eigvalsh(states).min() > -1e-14
    if prior.is_channel:
        assert np.abs(input_marginals(states) - np.eye(prior.dim) / prior.dim).max() < 1e-9


@pytest.mark.parametrize(
    ("prior", "factors", "inputs"),
    [
        (priors.PowerLaw(2), power_law_factors, 1),
        (priors.PowerLaw(5), power_law_factors, 1),
        (priors.PowerLawChannel(2), power_law_factors, 2),
        (priors.Bures(3), bures_factors, 1),
    ],
)
def test_spectra_match_the_formula(prior, factors, inputs):
    ours = prior.sample(COUNT, rng=0)
    theirs = states_of(factors(np.random.default_rng(1), COUNT, ours.shape[1]), inputs)
    assert_mean(ours, np.eye(ours.shape[1]) / ours.shape[1])
    for a, b in zip(np.linalg.eigvalsh(ours).T, np.linalg.eigvalsh(theirs).T, strict=True):
        assert stats.ks_2samp(a.round(12), b.round(12)).pvalue > 1e-4


def test_coin_is_uniform_and_rebits_are_real():
    coins = priors.Coin().sample(COUNT, rng=0)
    assert stats.kstest(coins[:, 0, 0].real, "uniform").pvalue > 1e-4
    assert np.abs(coins[:, 0, 1]).max() < 1e-15
    assert np.abs(priors.RealGinibre(4).sample(100, rng=0).imag).max() < 1e-15


@pytest.mark.parametrize(
    ("fiducial", "mean"),
    [
        (priors.Ginibre(3), random_states(np.random.default_rng(0), 1, 3)[0]),
        (priors.Haar(2), random_states(np.random.default_rng(1), 1, 2)[0]),
        (priors.PowerLaw(8), random_states(np.random.default_rng(2), 1, 8, 20)[0]),
        (priors.RealGinibre(2), (np.eye(2) + 2 / 3 * PAULI["Z"] + PAULI["X"] / 3) / 2),
        (priors.Coin(), np.diag([1 / 16, 15 / 16])),
        (priors.BCSZ(2), priors.BCSZ(2).sample(1, rng=3)[0]),
        (priors.FromSampler(lambda n, rng: random_states(rng, n, 2)), np.diag([0.8, 0.2])),
    ],
)
def test_gadfli_has_the_mean_asked_for(fiducial, mean):
    prior = priors.GADFLI(fiducial, mean)
    assert_mean(prior.sample(COUNT, rng=0), mean)
    least = np.linalg.eigvalsh(mean)[0]
    size = len(mean)
    assert (prior.alpha, prior.beta) == pytest.approx((1, size * least / (1 - size * least)))
    np.testing.assert_allclose(prior.fixed_point, (mean - least * np.eye(size)) / (1 - size * least), atol=1e-12)


def test_gadfli_with_a_maximally_mixed_mean_is_its_fiducial():
    prior = priors.GADFLI(priors.Haar(3), np.eye(3) / 3)
    assert prior.beta == np.inf
    np.testing.assert_array_equal(prior.sample(5, rng=0), priors.Haar(3).sample(5, rng=0))


def constant(matrix):
    return lambda n, rng: np.tile(matrix, (n, 1, 1))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: priors.Ginibre(1), "dim"),
        (lambda: priors.Ginibre(2.5), "dim"),
        (lambda: priors.Ginibre(2**20), "dimension"),
        (lambda: priors.Ginibre(2, rank=3), "rank"),
        (lambda: priors.BCSZ(2, rank=0), "rank"),
        (lambda: priors.Haar(2).sample(-1), "n must"),
        (lambda: priors.Haar(2).sample(1, rng="seed"), "rng"),
        (lambda: priors.GADFLI(priors.Ginibre(2), [1, 0]), "mix in some noise"),
        (lambda: priors.GADFLI(priors.BCSZ(2), np.eye(2)), "mix in some noise"),
        (lambda: priors.GADFLI(priors.Ginibre(2), np.eye(3) / 3), "dimension 2"),
        (lambda: priors.GADFLI(priors.Ginibre(2), "00"), "'00' is a state of 2 qubits, but the prior is of 1 qubit$"),
        (lambda: priors.GADFLI(priors.Coin(), [[0.5, 0.1], [0.1, 0.5]]), "keep only its diagonal"),
        (lambda: priors.GADFLI(priors.RealGinibre(2), [[0.5, 0.1j], [-0.1j, 0.5]]), "keep only its real part"),
        (lambda: priors.GADFLI(priors.BCSZ(2), np.diag([0.4, 0.3, 0.2, 0.1])), "preserve the trace"),
        (lambda: priors.GADFLI(priors.GADFLI(priors.Coin(), np.eye(2) / 2), np.eye(2) / 2), "another GADFLI"),
        (lambda: priors.GADFLI(priors.FromSampler(constant(np.diag([0.6, 0.4]))), np.eye(2) / 2).sample(100), "mixed"),
        (lambda: priors.FromSampler(3), "function"),
        (lambda: priors.FromSampler(constant(np.eye(2))), "trace 1"),
        (lambda: priors.FromSampler(constant(np.diag([1.5, -0.5]))), "positive"),
        (lambda: priors.FromSampler(lambda n, rng: np.eye(2)), "shape"),
        (lambda: priors.FromSampler(constant(np.full((2, 2), 0.5)), "diagonal"), "must be diagonal"),
        (lambda: priors.FromSampler(constant(np.diag([1.0, 0, 0, 0])), "channel"), "preserves the trace"),
    ],
)
def test_bad_arguments_are_named(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
