"""The ensemble filter's kernels, against matrix exponentials, quadrature and their twins."""

import numpy as np
import oracles as o
import pytest
from scipy import stats
from scipy.linalg import expm

import fasttomo as ft
from fasttomo._data.data import record_of
from fasttomo._operators.basis import basis_for
from fasttomo._tracking.observation import Observation
from fasttomo.kernels._backend import Backend


def seen(data):
    return Observation("", record_of(data))


@pytest.mark.parametrize(("dim", "is_channel"), [(2, False), (8, False), (2, True), (4, True)])
@pytest.mark.parametrize("size", [1e-3, 1, 300])
def test_each_output_qubit_turns_by_its_own_angles(backend, dim, is_channel, size):
    rng, basis, qubits = np.random.default_rng(0), basis_for(dim, is_channel), dim.bit_length() - 1
    states, angles = o.random_states(rng, 11, basis.size), size * rng.standard_normal((3 * qubits, 11))
    turned = basis.matrices(Backend(backend).rotate_qubits(basis.coordinates(states), angles))
    for state, ours, thetas in zip(states, turned, angles.T.reshape(11, qubits, 3), strict=True):
        turns = [expm(-0.5j * sum(t * o.PAULI[axis] for t, axis in zip(theta, "XYZ", strict=True))) for theta in thetas]
        unitary = o.kron([np.eye(basis.inputs), *turns])
        np.testing.assert_allclose(ours, unitary @ state @ o.dagger(unitary), atol=1e-11)


@pytest.mark.parametrize("counts", [[1, 0], [7, 3], [5700, 4300], [5.7e12, 4.3e12]])
def test_a_normal_cloud_gets_the_moments_and_the_evidence_of_quadrature(backend, counts):
    """A second row, which is correlated with the measured one, must follow by that correlation."""
    count, rng = 20_003, np.random.default_rng(0)
    normals = rng.standard_normal((2, count))
    probabilities, other = 0.5 + 0.05 * normals[0], 0.6 * normals[0] + 0.8 * normals[1]
    x = np.array([np.full(count, 0.5**0.5), 0 * other, 0 * other, (2 * probabilities - 1) * 0.5**0.5, other])
    log_evidence, variance = Backend(backend).assimilate(x, seen(ft.Data.from_counts({"Z": counts})).factors(), 1.0)
    frequency, width = counts[0] / sum(counts), min(4 / np.sqrt(sum(counts)), 0.45)
    grid = (frequency if width < 0.45 else 0.5) + width * np.linspace(-1, 1, 4001)
    shares = zip(counts, (grid, 1 - grid), (frequency, 1 - frequency), strict=True)
    density = stats.norm.pdf(grid, 0.5, 0.05) * np.exp(sum(n * np.log(p / f) for n, p, f in shares if n))
    mean = density @ grid / density.sum()
    deviation = np.sqrt(density @ (grid - mean) ** 2 / density.sum())
    ours, error = 0.5 + x[3] * 0.5**0.5, 5 * np.sqrt(variance + 1 / count)
    assert abs(ours.mean() - mean) < error * deviation
    assert abs(ours.std() / deviation - 1) < error
    assert abs(x[4].mean() - 0.6 * (mean - 0.5) / 0.05) < error
    assert abs(log_evidence - np.log(density.sum() * (grid[1] - grid[0]))) < 2 * error
    assert (x[0] == 0.5**0.5).all()


@pytest.mark.parametrize("count", [1, 37, 203])
@pytest.mark.parametrize("kind", ["bases", "photons"])
def test_the_update_matches_its_twin_on_any_threads(isa, count, kind):
    rng = np.random.default_rng(0)
    states = 0.7 * o.random_states(rng, 1, 8) + 0.3 * o.random_states(rng, count, 8)
    if kind == "bases":
        data = ft.Data.from_counts(o.pauli_counts(rng, states[0], 30) | {"XYZ": [0, 0, 1, 0, 0, 0, 0, 0]})
    else:
        data = ft.Data.from_projectors({word: rng.poisson(9) for word in o.words("HVDR", 3)}, accidentals=2)
    factors, x = seen(data).factors(), np.vstack([basis_for(8).coordinates(states), rng.standard_normal((2, count))])
    ours, twin, threaded = x.copy(), x.copy(), x.copy()
    results = Backend("native", 1).assimilate(ours, factors, 0.5), Backend("numpy").assimilate(twin, factors, 0.5)
    np.testing.assert_allclose(*results, rtol=1e-7, atol=1e-12)
    np.testing.assert_allclose(ours, twin, atol=1e-8)
    assert Backend("native")._kernels.assimilate(threaded, factors, 0.5, 3) == results[0]
    np.testing.assert_array_equal(threaded, ours)
