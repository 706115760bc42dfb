"""Every kernel. Where plain NumPy is simpler and no slower than the twin, plain NumPy is the baseline."""

import numpy as np
import pytest

import fasttomo as ft
from benchmarks.problems import pauli_data, random_bases
from fasttomo._model.likelihood import likelihood_of
from fasttomo.kernels._backend import Backend
from fasttomo.kernels._likelihood import Target

MILLION = 10**6


def backend_of(options):
    return Backend(options.get("backend", "native"), options.get("threads"))


@pytest.mark.parametrize("qubits", [1, 2, 3])
def test_update(qubits, options, measure):
    pauli = np.diag([(-1.0) ** index.bit_count() for index in range(2**qubits)])
    effects = np.array([np.eye(2**qubits) + pauli, np.eye(2**qubits) - pauli]) / 2
    updater = ft.Updater(ft.priors.Ginibre(2**qubits), MILLION, resample_below=0, threads=options.get("threads"), rng=0)
    posterior = updater.posterior
    effect, log_weights = np.einsum("aij,ji->a", posterior.basis, effects[0]).real, np.zeros(MILLION)

    def ours():
        updater.update(effects, [3, 2])
        return updater.ess

    def plain():
        p = effect @ posterior._x
        log_weights[:] += 3 * np.log(p) + 2 * np.log(1 - p)
        weights = np.exp(log_weights - log_weights.max())
        weights /= weights.sum()
        return 1 / (weights @ weights)

    name = f"update and ESS, 10⁶ particles, {qubits}q"
    assert 1 < measure(name, plain if "backend" in options else ours, traffic=24 * MILLION) < MILLION


def test_normalize(options, measure):
    log_weights = np.random.default_rng(0).normal(size=MILLION)
    weights = measure(
        "normalize, 10⁶ weights", lambda: ft.kernels.normalize(log_weights, **options), traffic=24 * MILLION
    )[0]
    assert weights.sum() == pytest.approx(1)


def test_systematic(options, measure):
    weights = np.random.default_rng(0).exponential(size=MILLION)
    weights /= weights.sum()

    def plain():
        edges = np.ceil(np.cumsum(weights) * MILLION - 0.3).astype(np.intp)
        return np.cumsum(np.bincount(edges, minlength=MILLION)[:MILLION])

    function = plain if "backend" in options else lambda: ft.kernels.systematic(weights, 0.3, **options)
    assert (measure("systematic, 10⁶ weights", function, traffic=24 * MILLION) == plain()).mean() > 0.9999


@pytest.mark.parametrize("dim", [2, 4, 8, 16])
def test_truncate(dim, options, measure):
    count, rng = 2**19 // dim**2, np.random.default_rng(0)
    noise = rng.normal(size=(count, dim, 2 * dim)).view(complex) * 0.1 / dim
    states = ft.priors.Haar(dim).sample(count, rng) + noise + noise.conj().swapaxes(1, 2)  # nearly all need cutting

    def plain():
        values, vectors = np.linalg.eigh(states)
        values = np.maximum(values, 0)
        return (vectors * (values / values.sum(axis=1, keepdims=True))[:, None]) @ vectors.conj().swapaxes(1, 2)

    function = plain if "backend" in options else lambda: ft.kernels.truncate(states, **options)
    # Above a qubit, about 6 sweeps of D²/2 rotations, each of 40·D operations.
    work = {"traffic": 2 * states.nbytes} if dim == 2 else {"flops": 120 * dim**3 * count}
    result = measure(f"truncate, {count:,} matrices, D = {dim}", function, **work)
    np.testing.assert_allclose(result, plain(), atol=1e-12)


@pytest.mark.parametrize("kind", ["Pauli bases", "a dense POVM"])
def test_likelihood(kind, options, measure):
    data = pauli_data(3) if kind == "Pauli bases" else random_bases(3, 27)
    prior, kernels = ft.priors.Ginibre(8), backend_of(options)
    likelihood, x = likelihood_of(data._record), prior._draw(20_000, Backend(), np.random.default_rng(0))
    flops = 20_000 * (2 * likelihood.born.cost + 35 * 216)
    name = f"likelihood, 20,000 particles, 3q, {kind}"
    assert (measure(name, lambda: kernels.log_likelihood(likelihood, x), flops=flops) < 0).all()


@pytest.mark.parametrize("qubits", [2, 3, 4])
def test_move(qubits, options, measure):
    dim, kernels, rng = 2**qubits, backend_of(options), np.random.default_rng(0)
    factor_map, likelihood = ft.priors.Ginibre(dim)._map, likelihood_of(pauli_data(qubits)._record)
    target, count = Target(factor_map, likelihood, is_single=True), 2**16 // dim**2
    z, x = kernels.normal(2 * dim * dim, count, rng), np.empty((dim * dim, count))
    kernels.coordinates(factor_map, z, x)
    values, steps = kernels.log_likelihood(likelihood, x), np.full(len(z), 1e-3)

    def move():
        return kernels.move(target, z, x, {}, values, steps=steps, length=10, step_jitter=0.25, rng=rng)

    assert measure(f"move of 10 steps, {count:,} particles, {qubits}q", move) > 0.5


def test_outcome_moments(options, measure):
    prior, kernels = ft.priors.Ginibre(4), backend_of(options)
    born, reads, _ = random_bases(2, 50)._record.layout.born
    x, weights = prior._draw(20_000, Backend(), np.random.default_rng(0)), np.full(20_000, 1 / 20_000)
    name = "outcome moments, 20,000 particles, 2q, 50 bases"
    moments = measure(name, lambda: kernels.outcome_moments(born, reads, x, weights), flops=20_000 * 200 * 75)
    assert moments[0].sum() == pytest.approx(50)


def test_scoring(options, measure):
    updater = ft.Updater(ft.priors.Ginibre(4), 20_000, rng=0, **options)
    assert measure("choose among 50, 20,000 particles, 2q", updater.choose).shape == (4, 4, 4)
