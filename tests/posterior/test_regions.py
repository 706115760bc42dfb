"""Regions hold what they say."""

import numpy as np
import pytest
from oracles import PAULI, pauli_counts, projector, random_states
from scipy import optimize, stats

import fasttomo as ft
from fasttomo import priors
from fasttomo._posterior.regions import _least_ellipsoid


def bloch_state(x, y, z):
    return (np.eye(2) + x * PAULI["X"] + y * PAULI["Y"] + z * PAULI["Z"]) / 2


@pytest.mark.parametrize(("dim", "runs"), [(2, 300), (4, 200), (8, 100)])
def test_ellipsoids_hold_truths_from_the_prior(dim, runs):
    rng, held = np.random.default_rng(dim), np.zeros(2, int)
    for truth in random_states(rng, runs, dim):
        data = ft.Data.from_counts(pauli_counts(rng, truth, 10))
        posterior = ft.fit(data, priors.Ginibre(dim), n_particles=400, rng=rng)
        held += [posterior.region(level).contains(truth) for level in (0.95, 0.5)]
    assert stats.binomtest(held[0], runs, 0.95).pvalue > 0.001
    assert stats.binomtest(held[1], runs, 0.5).pvalue > 0.001


def test_the_radius_is_not_flattered_by_few_particles(unmeasured):
    region = unmeasured(priors.Ginibre(8), n_particles=400).region()
    # A radius from the particles themselves would hold about half. The quantile of 400 draws is good to 0.011.
    assert region.contains(random_states(np.random.default_rng(0), 4000, 8)).mean() == pytest.approx(0.95, abs=0.04)


def test_scale_is_the_mahalanobis_radius(three_qubits):
    _, posterior = three_qubits
    region, (variances, operators) = posterior.region(scale=3), posterior.principal_components()
    steps = 3 * np.sqrt(variances)[:, None, None] * operators
    assert region.contains(posterior.mean + 0.999 * steps).all()
    assert not region.contains(posterior.mean - 1.001 * steps).any()
    assert region.level < 0.01
    assert posterior.region(scale=posterior.region(0.8).scale).level == pytest.approx(0.8, abs=0.002)


def test_a_hull_is_the_hull_of_the_nearest_particles(unmeasured):
    posterior = unmeasured(priors.Ginibre(2), n_particles=200)
    probes = random_states(np.random.default_rng(0), 100, 2)
    x, points = (np.einsum("aij,nji->an", posterior.basis, states).real for states in (posterior.states, probes))
    offsets = x[1:] - x[1:].mean(axis=1, keepdims=True)
    nearest = np.argsort((offsets * np.linalg.solve(np.cov(offsets), offsets)).sum(axis=0))[:160]
    is_mixture = [optimize.nnls(x[:, nearest], point)[1] < 1e-9 for point in points.T]
    hull, mvee = (posterior.region(0.799, shape) for shape in ("hull", "mvee"))
    assert hull.contains(probes).tolist() == is_mixture
    assert hull.contains(posterior.states[nearest]).all()
    assert mvee.contains(posterior.states[nearest]).all()


def test_the_least_ellipsoid_around_a_box_is_the_known_one():
    rng = np.random.default_rng(0)
    corners = np.array(np.meshgrid(*[[-1.0, 1.0]] * 3)).reshape(3, -1)
    shear, directions = rng.normal(size=(3, 3)), rng.normal(size=(3, 200))
    inside = _least_ellipsoid(shear @ np.hstack([corners, rng.uniform(0, 1, (3, 500))]) + 5)
    sphere = np.sqrt(3) * directions / np.linalg.norm(directions, axis=0)
    assert inside(shear @ (0.99 * sphere) + 5).all()
    assert not inside(shear @ (1.01 * sphere) + 5).any()


@pytest.mark.parametrize("shape", ["ellipsoid", "hull", "mvee"])
def test_regions_stay_in_the_space_of_the_prior(unmeasured, shape):
    rebit, coin = (unmeasured(prior).region(shape=shape) for prior in (priors.RealGinibre(2), priors.Coin()))
    assert rebit.contains(bloch_state(0.2, 0, 0.1)) is True
    assert rebit.contains(bloch_state(0.2, 0.001, 0.1)) is False
    states = [bloch_state(0, 0, 0.9), bloch_state(0, 0, -0.9), projector("0"), bloch_state(0.001, 0, 0)]
    assert coin.contains(states).tolist() == [True, True, False, False]
    assert "0" not in coin


def test_regions_of_channels(damped_gate, unmeasured):
    unitary, kraus, posterior = damped_gate
    region, truth = posterior.region(0.999), ft.channels.from_kraus(kraus)
    assert region.contains([truth, 2 * truth]).all()
    assert not region.contains(unitary)
    assert posterior.region(shape="mvee").contains(posterior.mean)
    unitaries = unmeasured(priors.HaarUnitary(2)).region()
    assert unitaries.contains([np.eye(4) / 4, truth]).tolist() == [True, False]  # damping is not unital


@pytest.mark.parametrize(
    ("dim", "call", "message"),
    [
        (4, lambda p: p.region(shape="hull"), "out of reach in 15 dimensions"),
        (8, lambda p: p.region(shape="mvee"), "out of reach in 63 dimensions"),
        (16, lambda p: p.region(), "needs more particles"),
        (2, lambda p: p.region(95), "level"),
        (2, lambda p: p.region(0.01, "hull"), "too few particles"),
        (2, lambda p: p.region(shape="box"), "shape"),
        (2, lambda p: p.region(0.9, scale=3), "in place of level"),
        (2, lambda p: p.region(scale=-1), "scale"),
        (2, lambda p: p.region().contains(np.eye(2)), "trace 1"),
        (2, lambda p: p.region().contains(np.eye(3) / 3), "dimension 2"),
    ],
)
def test_bad_input(unmeasured, dim, call, message):
    with pytest.raises(ValueError, match=message):
        call(unmeasured(priors.Ginibre(dim), n_particles=100))
