"""Whole fits, against importance sampling, quadrature and closed forms."""

import numpy as np
import oracles as o
import pytest
from scipy import stats
from scipy.special import gammaln, logsumexp

import fasttomo as ft
from fasttomo import priors

DRAWS = 300_000
QUBIT = {"X": [17, 8], "Y": [10, 15], "Z": [22, 3]}
MEAN = np.array([[0.3, 0.2 - 0.1j], [0.2 + 0.1j, 0.7]])
DAMPING = [np.diag([1, np.sqrt(0.7)]), np.array([[0, np.sqrt(0.3)], [0, 0]])]
TWIST = np.array([[0.8, 0.6j], [0.6j, 0.8]]) @ np.diag([1, np.exp(0.7j)])
KRAUS = [TWIST @ k for k in DAMPING]  # neither unital nor real
CHANNEL = o.process_counts(np.random.default_rng(0), KRAUS, 2)


def gadfli_states(rng):
    least = np.linalg.eigvalsh(MEAN)[0]
    damping = rng.beta(1, 2 * least / (1 - 2 * least), (DRAWS, 1, 1))
    return (1 - damping) * o.random_states(rng, DRAWS, 2) + damping * (MEAN - least * np.eye(2)) / (1 - 2 * least)


def coins(rng):
    heads = rng.random((DRAWS, 1, 1))
    return heads * np.diag([1, 0]) + (1 - heads) * np.diag([0, 1])


@pytest.mark.filterwarnings("ignore::fasttomo.TomographyWarning")
@pytest.mark.parametrize(
    ("prior", "draw"),
    [
        (priors.PowerLaw(2), lambda rng: o.states_of(o.power_law_factors(rng, DRAWS, 2))),
        (priors.Ginibre(2), lambda rng: o.random_states(rng, DRAWS, 2)),
        (priors.Haar(2), lambda rng: o.random_states(rng, DRAWS, 2, 1)),
        (priors.Bures(2), lambda rng: o.states_of(o.bures_factors(rng, DRAWS, 2))),
        (priors.RealGinibre(2), lambda rng: o.states_of(rng.normal(size=(DRAWS, 2, 2)))),
        (priors.Coin(), coins),
        (priors.GADFLI(priors.Ginibre(2), MEAN), gadfli_states),
        (priors.BCSZ(2), lambda rng: o.states_of(o.ginibre(rng, DRAWS, 4, 4), 2)),
        (priors.HaarUnitary(2), lambda rng: o.states_of(o.ginibre(rng, DRAWS, 4, 1), 2)),
        (priors.PowerLawChannel(2), lambda rng: o.states_of(o.power_law_factors(rng, DRAWS, 4), 2)),
    ],
    ids=lambda value: repr(value) if isinstance(value, priors.Prior) else "",
)
def test_posterior_and_evidence_match_importance_sampling(prior, draw):
    counts, states = CHANNEL if prior.is_channel else QUBIT, draw(np.random.default_rng(0))
    posterior, log_likelihood = (
        ft.fit(ft.Data.from_counts(counts), prior, rng=0),
        o.dense_log_likelihood(counts, states),
    )
    for f in (
        lambda s: s[:, 0, 0].real,
        lambda s: s[:, 0, 1].real,
        lambda s: s[:, 0, -1].imag,
        lambda s: (abs(s) ** 2).sum((1, 2)),
    ):
        (mean, error, std, log_evidence), ours = o.importance_sample(log_likelihood, f(states)), posterior.estimate(f)
        assert abs(ours.mean - mean) <= o.tolerance(ours, error=error) + 1e-12
        assert abs(ours.std - std) <= o.tolerance(ours, error=error) + 1e-9
    assert abs(posterior.log_evidence - log_evidence) < 0.15
    assert posterior.diagnostics.converged


@pytest.mark.parametrize(("method", "backend"), [("exact", "numpy"), ("liu-west", "native"), ("liu-west", "numpy")])
def test_every_sampler_finds_a_qubit(method, backend):
    counts, states = (
        {"X": [120, 80], "Y": [70, 130], "Z": [150, 50]},
        o.random_states(np.random.default_rng(0), DRAWS, 2),
    )
    mean, error, _, log_evidence = o.importance_sample(o.dense_log_likelihood(counts, states), states[:, 0, 1].imag)
    posterior = ft.fit(ft.Data.from_counts(counts), priors.Ginibre(2), method=method, backend=backend, rng=0)
    ours = posterior.estimate(lambda s: s[:, 0, 1].imag)
    assert abs(ours.mean - mean) < o.tolerance(ours, error=error)
    assert abs(posterior.log_evidence - log_evidence) < o.evidence_tolerance(posterior.log_evidence_error)
    assert posterior.diagnostics.converged


def test_three_qubit_evidence_matches_the_dirichlet_integral():
    counts = np.array([412, 31, 150, 7, 0, 260, 99, 41])
    exact = gammaln(64) - gammaln(64 + counts.sum()) + (gammaln(8 + counts) - gammaln(8)).sum()
    posterior = ft.fit(ft.Data.from_counts({"ZZZ": counts}), priors.Ginibre(8), n_particles=2000, rng=0)
    diagonal = posterior.estimate(lambda s: np.einsum("nii->ni", s).real)
    assert abs(posterior.log_evidence - exact) < min(0.5, 5 * posterior.log_evidence_error)
    assert (np.abs(diagonal.mean - (8 + counts) / 1064) < o.tolerance(diagonal)).all()


def laboratory(qubits, shots):
    rng = np.random.default_rng(qubits)
    ket, state = o.noisy_pure_state(rng, 2**qubits)
    return ket, state, ft.Data.from_counts(o.pauli_counts(rng, state, shots))


def test_evidence_of_all_bases_is_settled_at_2000_particles():
    data = laboratory(3, 1000)[2]
    few, many = (ft.fit(data, n_particles=count, rng=0).log_evidence for count in (2000, 32_000))
    assert abs(few - many) < 1


@pytest.mark.parametrize("qubits", [1, 2, 3])
def test_default_monte_carlo_error_is_small_and_honest(qubits):
    ket, _, data = laboratory(qubits, 300)
    estimates = [ft.fit(data, rng=seed).fidelity(ket) for seed in range(24)]
    assert all(estimate.mc_error <= estimate.std / 20 for estimate in estimates)
    ratio = np.var([e.mean for e in estimates], ddof=1) / np.mean([e.mc_error**2 for e in estimates])
    assert stats.chi2.ppf(1e-4, 23) < 23 * ratio < stats.chi2.isf(1e-4, 23)


def test_both_power_law_modes_get_their_share():
    """Either column can carry a nearly pure qubit, and the two modes differ in how pure they make it."""
    counts, states = {"Z": [400, 0]}, o.states_of(o.power_law_factors(np.random.default_rng(0), 10**6, 2))
    mean, error, _, _ = o.importance_sample(o.dense_log_likelihood(counts, states), np.linalg.det(states).real)
    ours = ft.fit(ft.Data.from_counts(counts), n_particles=20_000, rng=0).estimate(lambda s: np.linalg.det(s).real)
    assert abs(ours.mean - mean) < o.tolerance(ours, error=error)


@pytest.mark.parametrize("method", ["exact", "liu-west"])
def test_accidentals_match_quadrature(method):
    counts, background, exposure = np.array([130, 55]), np.array([30.0, 35.0]), np.array([1.0, 2.0])
    heads, rate = np.linspace(0, 1, 801)[:, None, None], np.geomspace(20, 600, 600)[:, None]
    means = rate * exposure * (heads * [1, -1] + [0, 1]) + background
    mean, _, std, _ = o.importance_sample(
        logsumexp((counts * np.log(means) - means).sum(axis=2), axis=1), heads.ravel()
    )
    data = ft.Data.from_projectors({"H": 130, "V": 55}, exposure=exposure, accidentals=background)
    ours = ft.fit(data, priors.Coin(), method=method, rng=0).fidelity("0")
    assert abs(ours.mean - mean) < o.tolerance(ours)
    assert abs(ours.std - std) < o.tolerance(ours)


@pytest.mark.filterwarnings("ignore::fasttomo.TomographyWarning")
def test_readout_model_recovers_what_is_missed_without_it():
    rng = np.random.default_rng(0)
    (ket, state), confusion = o.noisy_pure_state(rng, 4, 0.04), o.kron([np.array([[0.95, 0.05], [0.05, 0.95]])] * 2)
    counts = {
        b: rng.multinomial(3000, confusion @ o.probabilities(o.basis_effects(b), state)) for b in o.words("XYZ", 2)
    }
    modelled, naive = (ft.fit(ft.Data.from_counts(counts, r), rng=0).fidelity(ket) for r in ([(0.05, 0.05)] * 2, None))
    assert abs(modelled.mean - 0.97) < 4 * modelled.std
    assert 0.97 - naive.mean > 10 * naive.std


def test_complex_non_unital_channel_is_recovered():
    posterior = ft.fit(ft.Data.from_counts(o.process_counts(np.random.default_rng(1), KRAUS, 5000, "0+RL")), rng=0)
    truth = o.choi_state(KRAUS)
    assert np.linalg.norm(posterior.mean - truth) < 3 * np.sqrt(np.trace(posterior.covariance)) < 0.06
    assert np.linalg.norm(posterior.mean - truth.conj()) > 0.3


@pytest.mark.filterwarnings("ignore::fasttomo.TomographyWarning")
@pytest.mark.parametrize("method", ["exact", "liu-west"])
@pytest.mark.parametrize(
    ("prior", "rank"), [(priors.PowerLawChannel(2), 4), (priors.BCSZ(2, 2), 2), (priors.HaarUnitary(2), 1)]
)
def test_every_particle_is_a_channel(prior, rank, method):
    data = ft.Data.from_counts(o.process_counts(np.random.default_rng(1), [TWIST], 100))
    states = ft.fit(data, prior, n_particles=1000, method=method, rng=0).states
    spectra = np.linalg.eigvalsh(states)
    assert spectra.min() > -1e-9
    assert np.abs(spectra[:, :-rank]).max(initial=0) < 1e-9
    assert np.abs(o.input_marginals(states) - np.eye(2) / 2).max() < 1e-9


def test_wrong_prior_is_overruled():
    truth, guess = ((np.eye(2) + sign * 0.9 * o.PAULI["X"]) / 2 for sign in (1, -1))
    data = ft.Data.from_counts(o.pauli_counts(np.random.default_rng(0), truth, 100))
    posterior = ft.fit(data, priors.GADFLI(priors.RealGinibre(2), guess), rng=0)
    assert posterior.region(scale=3).contains(truth)
    assert posterior.fidelity(truth).mean > 0.97


@pytest.mark.filterwarnings("ignore::fasttomo.TomographyWarning")
@pytest.mark.parametrize("method", ["exact", "liu-west"])
def test_one_seed_gives_the_same_bits_on_any_number_of_threads(method):
    data = laboratory(3, 20)[2]
    one, two, other = (
        ft.fit(data, n_particles=999, method=method, threads=t, rng=s) for t, s in ((1, 0), (2, 0), (1, 1))
    )
    np.testing.assert_array_equal(one.states, two.states)
    assert one.log_evidence == two.log_evidence != other.log_evidence


def test_collapse_and_poor_mixing_are_reported():
    with pytest.warns(ft.TomographyWarning, match='Use method="exact"'):
        assert not ft.fit(laboratory(2, 100)[2], method="liu-west", n_particles=2000, rng=0).diagnostics.converged
    lopsided = ft.Data.from_counts({"Z": [7 * 10**11, 3 * 10**11]})
    with pytest.warns(ft.TomographyWarning, match="has not converged|has not moved between them"):
        assert not ft.fit(lopsided, priors.Ginibre(2), n_particles=128, rng=0).diagnostics.converged


def test_progress_rises_to_one():
    seen = []
    ft.fit(laboratory(2, 100)[2], rng=0, progress=seen.append)
    assert seen == sorted(seen)
    assert (seen[0], seen[-1]) == (0, 1)


def test_sampler_priors_run_with_liu_west_only():
    prior, data = priors.FromSampler(lambda n, rng: o.random_states(rng, n, 2, 1)), ft.Data.from_counts(QUBIT)
    with pytest.raises(ValueError, match="known only by its samples"):
        ft.fit(data, prior)
    posterior = ft.fit(data, prior, method="liu-west", rng=0)
    assert posterior.purity().samples.min() > 1 - 1e-9
    assert np.abs(posterior.mean - ft.fit(data, priors.Haar(2), rng=0).mean).max() < 0.02


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"prior": priors.Ginibre(4)}, "2-qubit state .* but the data are on a 1-qubit state"),
        ({"prior": priors.BCSZ(2)}, "channel"),
        ({"prior": priors.Ginibre}, "prior must be made"),
        ({"prior": priors.FromSampler(lambda n, rng: [np.diag([1, 0])] * n), "method": "liu-west"}, "impossible"),
        ({"n_particles": 0}, "n_particles"),
        ({"method": "nuts"}, "method"),
        ({"backend": "gpu"}, "backend"),
        ({"rng": -1}, "rng"),
    ],
)
def test_bad_arguments_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        ft.fit(ft.Data.from_counts(QUBIT), **options)
