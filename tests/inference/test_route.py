"""Chains that begin at the maximum of the likelihood, against tempering; and the evidence that they defer."""

import numpy as np
import oracles
import pytest
from oracles import evidence_tolerance, tolerance

import fasttomo as ft
from fasttomo import priors
from fasttomo._inference import plan, run

pytestmark = pytest.mark.filterwarnings("ignore::fasttomo.TomographyWarning")

KET, STATE = oracles.noisy_pure_state(np.random.default_rng(0), 8)


def counts_of(state, shots=300, bases=None):
    return oracles.pauli_counts(np.random.default_rng(1), state, shots, bases)


def is_warm(posterior):
    return not posterior._result.is_evidence_known


DEPHASED = oracles.on_each_qubit(oracles.dephasing(0.03), oracles.projector(KET))
LOW_RANK = 0.95 * oracles.projector(KET) + 0.05 * oracles.random_states(np.random.default_rng(2), 1, 8, 2)[0]


@pytest.mark.parametrize(
    ("state", "shots", "prior"),
    [
        (STATE, 300, None),
        (LOW_RANK, 1000, None),
        (oracles.projector(KET), 1000, None),
        (np.eye(8) / 8, 300, None),
        (oracles.random_states(np.random.default_rng(3), 1, 8)[0], 20, None),
        (STATE, 100, priors.Ginibre(8)),
        (STATE, 100, priors.Decohered(priors.Ginibre(8))),
        (DEPHASED, 300, None),
    ],
    ids=["white noise", "low rank", "pure", "maximally mixed", "sparse", "Ginibre", "no tail", "dephased"],
)
def test_warm_chains_agree_with_tempering(state, shots, prior, monkeypatch):
    data = ft.Data.from_counts(counts_of(state, shots))
    warm = ft.fit(data, prior, rng=0)
    monkeypatch.setattr(plan, "_may_have_modes", lambda factor_map: True)
    tempered = ft.fit(data, prior, rng=0)
    assert is_warm(warm)
    assert warm.diagnostics.converged
    for quantity in (lambda p: p.fidelity(KET), lambda p: p.purity(), lambda p: p.eigenvalues()[1]):
        first, second = quantity(warm), quantity(tempered)
        assert abs(first.mean - second.mean) < tolerance(first, second)
        assert abs(first.std - second.std) < 1.5 * tolerance(first, second)


def test_noise_of_low_rank_is_found_from_very_many_shots():
    posterior = ft.fit(ft.Data.from_counts(counts_of(LOW_RANK, 100_000)), rng=0)
    fidelity = posterior.fidelity(KET)
    assert posterior.diagnostics.converged
    assert abs(fidelity.mean - np.vdot(KET, LOW_RANK @ KET).real) < 3.5 * fidelity.std
    assert fidelity.mc_error < fidelity.std / 20


def test_only_a_prior_that_can_make_modes_is_tempered():
    sparse = ft.Data.from_counts(counts_of(STATE, 10))
    for prior in (priors.Haar(8), priors.Decohered(priors.Haar(8)), priors.GADFLI(priors.Ginibre(8), STATE)):
        assert "tempering" in ft.fit(sparse, prior, rng=0).methods()
    assert is_warm(ft.fit(ft.Data.from_counts(counts_of(STATE, 10, oracles.words("XYZ", 3)[1:])), rng=0))


def test_chains_that_are_trapped_recover_or_say_so(monkeypatch):
    start, data = run.near_maximum, ft.Data.from_counts(counts_of(STATE))
    sound = ft.fit(data, priors.PowerLaw(8), rng=0).purity()

    def trapped(record, model, count, kernels, rng):
        blocks = start(record, model, count, kernels, rng)
        blocks["latents"][-1, ::2] = 4  # so steep a tail that the state has rank 2
        kernels.coordinates(model.prior_map.factor_map, blocks["latents"], blocks["coordinates"])
        return blocks

    monkeypatch.setattr(run, "near_maximum", trapped)
    posterior = ft.fit(data, priors.PowerLaw(8), rng=1)
    if posterior.diagnostics.converged:
        assert abs(posterior.purity().mean - sound.mean) < tolerance(posterior.purity(), sound)
    else:
        assert "mixed" in posterior.diagnostics.warnings[0]


def test_separate_modes_are_named():
    """Without Y, a state and its conjugate give the same counts."""
    posterior = ft.fit(ft.Data.from_counts(counts_of(STATE, 2000, oracles.words("XZ", 3))), rng=0)
    assert not posterior.diagnostics.converged
    assert "separate modes" in posterior.diagnostics.warnings[0]


def test_the_deferred_evidence_is_right_and_survives_saving(tmp_path):
    counts = counts_of(np.eye(8) / 8, 5)  # few enough for importance sampling
    posterior = ft.fit(ft.Data.from_counts(counts), priors.Ginibre(8), rng=0)
    assert "evidence" not in repr(posterior)
    for name, each in (("whole", posterior), ("part", posterior.marginal(0))):
        each.save(tmp_path / name)
    assert is_warm(posterior)
    assert ft.load(tmp_path / "whole").log_evidence == ft.load(tmp_path / "part").log_evidence == posterior.log_evidence
    assert "evidence" in repr(posterior)
    states = oracles.random_states(np.random.default_rng(0), 40_000, 8)
    weights = np.exp((log_l := oracles.dense_log_likelihood(counts, states)) - log_l.max())
    assert weights.sum() ** 2 / (weights @ weights) > 20
    error = np.hypot(posterior.log_evidence_error, weights.std() / weights.mean() / np.sqrt(len(weights)))
    assert abs(posterior.log_evidence - np.log(weights.mean()) - log_l.max()) < evidence_tolerance(error)


def test_directions_with_far_fewer_shots_keep_both_signs():
    """The others fix this pure state but for the sign of its phase, and a point estimate would pick one."""
    state = oracles.projector(np.eye(8)[0] + np.exp(0.3j) * np.eye(8)[7])
    odd = [basis for basis in oracles.words("XYZ", 3) if basis.count("Y") % 2]
    posterior = ft.fit(ft.Data.from_counts(counts_of(state, 10**5) | counts_of(state, 3, odd)), rng=0)
    low, high = posterior.expectation("XXY").interval(0.999)
    assert low < np.sin(0.3) < high or not posterior.diagnostics.converged


@pytest.mark.parametrize("n_particles", [100, 250])
def test_a_small_cloud_of_stuck_chains_has_not_converged(n_particles):
    """So many shots make the steps far too short to cross the unmeasured directions."""
    counts = np.array([4, 1, 1, 4], np.int64) * 10**9
    posterior = ft.fit(ft.Data.from_counts({"XX": counts, "ZZ": counts}), n_particles=n_particles, rng=0)
    assert len(posterior.weights) == n_particles
    assert not posterior.diagnostics.converged


def ghz(qubits):
    return oracles.projector(np.eye(2**qubits)[0] + np.eye(2**qubits)[-1])


def score(estimate, truth):
    return (estimate.mean - truth) / estimate.std


def test_a_dephased_ghz_state_is_not_taken_for_a_bent_pure_one():
    """Over five runs, the mean score has a standard error of 0.45."""
    truth, rng = oracles.on_each_qubit(oracles.dephasing(0.023), ghz(4)), np.random.default_rng(0)
    fidelity = np.vdot(ghz(4), truth).real
    datasets = [ft.Data.from_counts(oracles.pauli_counts(rng, truth, 100)) for _ in range(5)]
    default = ft.fit_many(datasets, rng=0)
    isotropic = ft.fit_many(datasets, priors.PowerLaw(16), n_particles=160, rng=0)
    assert all(posterior.diagnostics.warnings == [] for posterior in default)
    assert abs(np.mean([score(posterior.fidelity("ghz"), fidelity) for posterior in default])) < 3.5 * 0.45
    is_sound = [abs(score(each.fidelity("ghz"), fidelity)) < 4 or bool(each.diagnostics.warnings) for each in isotropic]
    assert sum(is_sound) >= 4


def test_a_joint_phase_error_of_a_gate_is_not_taken_for_two_single_ones():
    """Few settings tell the two apart, and two single errors cost twice the fidelity."""
    gate, flip = np.diag([1, 1, 1, -1]), np.diag([1, -1, -1, 1])
    counts = oracles.process_counts(np.random.default_rng(0), [np.sqrt(0.92) * gate, np.sqrt(0.08) * flip @ gate], 100)
    posterior = ft.fit(ft.Data.from_counts(counts), rng=0)
    assert posterior.diagnostics.warnings == []
    assert abs(score(posterior.fidelity("cz"), 0.92)) < 3.5
