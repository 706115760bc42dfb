"""Extreme counts and sizes, each against a closed form or quadrature."""

import math
import tracemalloc
import warnings

import numpy as np
import oracles
import pytest
from scipy import special, stats

import fasttomo as ft
from fasttomo import priors

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(params=["fit", "updater"])
def infer(request):
    """From counts to a posterior, at once or setting by setting."""

    def online(counts, prior):
        updater = ft.Updater(prior, 2000, rng=1)
        for setting, seen in counts.items():
            updater.update(setting, seen)
        return updater.posterior

    return (
        online
        if request.param == "updater"
        else lambda counts, prior: ft.fit(ft.Data.from_counts(counts), prior, rng=1)
    )


def assert_matches(estimate, mean, std, oracle_error=0.0):
    """Within five standard errors, from particles that are worth at least 200 draws."""
    assert estimate.mc_error < std / math.sqrt(200)
    assert estimate.mean == pytest.approx(mean, abs=5 * math.hypot(estimate.mc_error, oracle_error))
    squares = (estimate - estimate.mean) ** 2  # they may mix more slowly than the values, so they have their own error
    error = math.hypot(squares.mc_error, squares.std * oracle_error / std)
    assert squares.mean == pytest.approx(std**2, abs=5 * error)


def assert_evidence(posterior, right, oracle_error=0.0):
    assert posterior.log_evidence_error < 1
    assert posterior.log_evidence == pytest.approx(
        right, abs=5 * math.hypot(posterior.log_evidence_error, oracle_error)
    )


def log_beta(alphas):
    return special.gammaln(alphas).sum() - special.gammaln(np.sum(alphas))


def test_a_billion_shots_a_basis_on_a_qubit(infer):
    """Ginibre is flat in the Bloch ball, so each axis has a beta distribution. The ball fills π/6 of the cube."""
    counts = {"X": [650_000_000, 350_000_000], "Y": [250_000_000, 750_000_000], "Z": [800_000_000, 200_000_000]}
    posterior = infer(counts, priors.Ginibre(2))
    for basis, (plus, minus) in counts.items():
        exact = stats.beta(plus + 1.0, minus + 1.0, loc=-1, scale=2)
        assert_matches(posterior.expectation(basis), exact.mean(), exact.std())
    assert_evidence(posterior, sum(log_beta(np.add(seen, 1)) for seen in counts.values()) + math.log(6 / math.pi))
    assert posterior.diagnostics.warnings == []


def test_a_billion_shots_a_basis_on_two_qubits():
    """Counts at their expected values give a normal posterior around the truth, with the Fisher information."""
    ket, truth = oracles.noisy_pure_state(np.random.default_rng(0), 4, 0.1)
    effects = {basis: oracles.basis_effects(basis) for basis in oracles.words("XYZ", 2)}
    counts = {basis: np.rint(1e9 * oracles.probabilities(povm, truth)) for basis, povm in effects.items()}
    paulis = np.array([oracles.kron(oracles.PAULI[p] for p in word) for word in oracles.words("IXYZ", 2)[1:]])
    slopes = np.einsum("kij,aji->ka", np.concatenate(list(effects.values())), paulis).real
    information = slopes.T * (1e18 / np.concatenate(list(counts.values()))) @ slopes
    gradient = np.einsum("i,aij,j->a", ket.conj(), paulis, ket).real
    posterior = ft.fit(ft.Data.from_counts(counts), rng=1)
    assert_matches(posterior.fidelity(ket), 0.925, math.sqrt(gradient @ np.linalg.solve(information, gradient)))
    assert posterior.diagnostics.warnings == []


@pytest.mark.parametrize(
    ("prior", "alpha", "seen"),
    [
        pytest.param(priors.Coin(), 1, [10**6, 0], id="a coin never shows tails"),
        pytest.param(priors.Ginibre(2), 2, [10**6, 0], id="a qubit never reads 1"),
        pytest.param(priors.Haar(2), 1, [10**6, 0], id="a pure qubit never reads 1"),
        pytest.param(priors.Ginibre(4), 4, [500, 300, 150, 50], id="one basis of nine"),
        pytest.param(priors.Ginibre(8, rank=2), 2, [90, 3, 0, 40, 7, 0, 11, 25], id="one basis of 27"),
    ],
)
def test_one_basis_only_even_with_an_outcome_never_seen(infer, prior, alpha, seen):
    """The diagonal of a Ginibre state of rank K is Dirichlet(K, …, K)."""
    qubits, alphas = prior.dim.bit_length() - 1, np.add(seen, alpha, dtype=float)
    posterior = infer({"Z" * qubits: seen}, prior)
    diagonal = posterior.estimate(lambda states: np.einsum("nii->ni", states))
    for index, weight in enumerate(alphas):
        exact = stats.beta(weight, alphas.sum() - weight)
        assert_matches(diagonal[index], exact.mean(), exact.std())
    assert_evidence(posterior, log_beta(alphas) - log_beta(np.full(prior.dim, alpha)))
    assert posterior.diagnostics.converged
    if not isinstance(prior, priors.Coin):  # the coherences keep the prior's spread, E|ρ₀₁|² = E[ρ₀₀ρ₁₁] / K
        variance = alphas[0] * alphas[1] / (alphas.sum() * (alphas.sum() + 1)) / alpha / 2
        with pytest.warns(ft.TomographyWarning, match="depends on the prior"):
            assert_matches(posterior.estimate(lambda states: states[:, 0, 1].real), 0, math.sqrt(variance))
        assert posterior.diagnostics.warnings


def test_no_data_at_all_gives_the_prior(infer):
    untouched = ft.Updater(priors.Ginibre(4), 2000, rng=2).posterior
    for posterior in (untouched, infer({"XY": [0, 0, 0, 0], "ZZ": {}}, priors.Ginibre(4))):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The .* depends on the prior")
            exact, purity, fidelity = stats.beta(4, 12), posterior.purity(), posterior.fidelity("0R")
        assert_matches(fidelity, exact.mean(), exact.std())
        assert purity.mean == pytest.approx(8 / 17, abs=5 * purity.mc_error)
        assert posterior.log_evidence == pytest.approx(0, abs=1e-12)
        assert posterior.diagnostics.converged


def infidelity_by_quadrature(radii, shots):
    """Moments 0, 1 and 2 of 1 − F under the likelihood of |0>'s expected counts, on spheres of these radii."""
    nodes, weights = np.polynomial.legendre.leggauss(60)
    theta, phi = 0.25 * (nodes[:, None] + 1), np.linspace(0, np.pi / 2, 12, endpoint=False)
    r = radii[:, None, None]
    x, y, z = r * np.sin(theta) * np.cos(phi), r * np.sin(theta) * np.sin(phi), r * np.cos(theta)
    likelihood = (((1 - x**2) * (1 - y**2)) ** 0.5 * (1 + z) / 2) ** shots  # over its peak, 4^−shots
    return [
        (likelihood * ((1 - z) / 2) ** power).mean(axis=2) @ (weights * np.sin(theta[:, 0]) / 8) for power in range(3)
    ]


@pytest.mark.parametrize(
    ("prior", "factors"),
    [
        (priors.Haar(2), lambda rng, count: oracles.ginibre(rng, count, 2, 1)),
        (priors.Ginibre(2), lambda rng, count: oracles.ginibre(rng, count, 2, 2)),
        (priors.PowerLaw(2), lambda rng, count: oracles.power_law_factors(rng, count, 2)),
    ],
    ids=["Haar", "Ginibre", "PowerLaw"],
)
def test_a_pure_truth(infer, prior, factors):
    """These priors are isotropic, so directions are integrated by quadrature, and the radius over prior draws."""
    shots, grid = 1000, np.linspace(0.95, 1, 1001)
    states = oracles.states_of(factors(np.random.default_rng(0), 200_000))
    radii = np.sqrt(2 * np.einsum("nij,nji->n", states, states).real - 1)
    mass, first, second = (np.interp(radii, grid, moment, left=0) for moment in infidelity_by_quadrature(grid, shots))
    mean, square = first.sum() / mass.sum(), second.sum() / mass.sum()
    posterior = infer({"X": [500, 500], "Y": [500, 500], "Z": [shots, 0]}, prior)
    error = np.linalg.norm(first - mean * mass) / mass.sum()
    assert_matches(posterior.fidelity("0"), 1 - mean, math.sqrt(square - mean**2), error)
    assert_evidence(posterior, math.log(mass.mean()) - shots * math.log(4), np.linalg.norm(mass) / mass.sum())
    assert np.linalg.eigvalsh(posterior.states).min() > -1e-14


def test_one_particle_is_one_draw_from_the_posterior_and_says_so():
    data, exact = ft.Data.from_counts({"Z": [30, 10]}), stats.beta(31, 11)
    with pytest.warns(ft.TomographyWarning, match="only 1 independent sample"):
        posteriors = ft.fit_many([data] * 100, priors.Coin(), n_particles=1, rng=0)
    assert stats.kstest([posterior.mean[0, 0].real for posterior in posteriors], exact.cdf).pvalue > 1e-4
    fidelity = posteriors[0].fidelity("0")
    assert (fidelity.std, fidelity.mc_error, fidelity.interval()) == (0, math.inf, (fidelity.mean, fidelity.mean))
    assert not posteriors[0].diagnostics.converged
    assert "too few for error bars" in " ".join(repr(posteriors[0]).split())


@pytest.mark.parametrize("method", ["exact", "liu-west"])
def test_one_particle_online_has_its_own_likelihood_as_evidence(method):
    counts = {"X": [700, 300], "Y": [2, 9]}
    updater = ft.Updater(priors.Ginibre(2), 1, method=method, rng=0)
    state = updater.posterior.states
    for setting, seen in counts.items():
        updater.update(setting, seen)
    assert updater.log_evidence == pytest.approx(oracles.dense_log_likelihood(counts, state)[0], rel=1e-12)
    assert not updater.posterior.diagnostics.converged


QUBIT = ft.Data.from_counts({"Z": [3, 1]})
TOO_MUCH = {
    "fit": lambda: ft.fit(QUBIT, n_particles=10**13),
    "liu-west": lambda: ft.fit(QUBIT, n_particles=10**13, method="liu-west"),
    "islands": lambda: ft.fit(QUBIT, n_particles=10**13, islands=100),
    "fit_many": lambda: ft.fit_many([QUBIT] * 2, n_particles=10**13),
    "Updater": lambda: ft.Updater(priors.Ginibre(2), 10**13),
    "Tracker": lambda: ft.Tracker(priors.Ginibre(2), 10**13, diffusion=0.1),
    "sample": lambda: priors.Ginibre(2).sample(10**13),
}


@pytest.mark.parametrize("name", TOO_MUCH)
def test_a_request_beyond_memory_is_refused_with_its_size(name):
    tracemalloc.start()
    try:
        with pytest.raises(
            ValueError, match=r"would need about [\d,.]+ GiB of memory, and this machine has"
        ) as refusal:
            TOO_MUCH[name]()
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()
    needed = float(str(refusal.value).split("about ")[1].split()[0].replace(",", ""))
    assert needed * 2**30 > 10**13 * 4 * 8  # the coordinates alone


@pytest.mark.parametrize("method", ["exact", "liu-west"])
def test_the_size_that_is_quoted_is_near_the_real_peak(method, monkeypatch):
    data, quoted = ft.Data.from_counts({"ZZ": [5, 3, 1, 1], "XX": [4, 4, 1, 1]}), []
    monkeypatch.setattr("fasttomo._inference.fit.require_memory", lambda size, what: quoted.append(size))
    tracemalloc.start()
    try:
        ft.fit(data, priors.Ginibre(4), n_particles=100_000, method=method, rng=0)
        assert 0.5 < tracemalloc.get_traced_memory()[1] / quoted[0] < 1.5
    finally:
        tracemalloc.stop()
