"""Chains that begin at a point estimate, against tempering from the prior; and the evidence that they defer."""

import numpy as np
import oracles
import pytest
from oracles import evidence_tolerance, tolerance

import fasttomo as ft
from fasttomo import priors
from fasttomo._data.data import record_of
from fasttomo._inference import offline
from fasttomo._inference.warm.inversion import linear_inversion
from fasttomo._inference.warm.start import _column_norms

pytestmark = pytest.mark.filterwarnings("ignore::fasttomo.TomographyWarning")

KET, STATE = oracles.noisy_pure_state(np.random.default_rng(0), 8)


def counts_of(state, shots=300, bases=None):
    return oracles.pauli_counts(np.random.default_rng(1), state, shots, bases)


def is_warm(posterior):
    return not posterior._result.is_evidence_known


def test_inversion_finds_the_state_from_exact_frequencies():
    truth = oracles.random_states(np.random.default_rng(0), 1, 4)[0]
    flips, labels = [(0.02, 0.1), (0.05, 0)], oracles.words("01+R", 2)
    confusion = oracles.kron([[[1 - up, down], [up, 1 - down]] for up, down in flips])
    bases = {
        basis: 1e9 * confusion @ oracles.chances(oracles.basis_effects(basis), truth)
        for basis in oracles.words("XYZ", 2)
    }
    photons = {label: 1e9 * np.vdot(oracles.projector(label), truth).real + 1e7 for label in labels}
    for data in (ft.Data.from_counts(bases, flips), ft.Data.from_projectors(photons, accidentals=1e7)):
        np.testing.assert_allclose(linear_inversion(record_of(data)).matrix, truth, atol=1e-7)


def test_inversion_knows_its_noise_and_what_is_not_measured():
    found = linear_inversion(record_of(ft.Data.from_counts(counts_of(STATE))))
    assert found.noise == pytest.approx(np.linalg.norm(found.matrix - STATE) / np.sqrt(8), rel=0.45)  # 63 terms each
    rng = np.random.default_rng(0)
    two_bases = ft.Data.from_effects([oracles.random_povm(rng, 3, 3) for _ in range(2)], np.full((2, 3), 100))
    for data in (ft.Data.from_counts(counts_of(STATE, bases=oracles.words("XYZ", 3)[1:])), two_bases):
        assert linear_inversion(record_of(data)) is None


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
    ],
    ids=["white noise", "low rank", "pure", "maximally mixed", "sparse", "Ginibre"],
)
def test_warm_chains_agree_with_tempering(state, shots, prior, monkeypatch):
    data = ft.Data.from_counts(counts_of(state, shots))
    warm = ft.fit(data, prior, rng=0)
    monkeypatch.setattr(offline, "warm_start", lambda *_: None)
    tempered = ft.fit(data, prior, rng=0)
    assert is_warm(warm)
    assert warm.diagnostics.converged
    for quantity in (lambda p: p.fidelity(KET), lambda p: p.purity(), lambda p: p.eigenvalues()[1]):
        first, second = quantity(warm), quantity(tempered)
        assert abs(first.mean - second.mean) < tolerance(first, second)
        assert abs(first.std - second.std) < 1.5 * tolerance(first, second)


def test_noise_of_low_rank_is_found_from_very_many_shots():
    """Chains stray into a stiff minor mode here, and the fit may have to temper. It must be right either way."""
    posterior = ft.fit(ft.Data.from_counts(counts_of(LOW_RANK, 100_000)), rng=0)
    fidelity = posterior.fidelity(KET)
    assert posterior.diagnostics.converged
    assert abs(fidelity.mean - np.vdot(KET, LOW_RANK @ KET).real) < 3.5 * fidelity.std
    assert fidelity.mc_error < fidelity.std / 20


def test_what_may_have_several_modes_is_tempered():
    assert not is_warm(ft.fit(ft.Data.from_counts(counts_of(STATE, 30)), priors.Haar(8), rng=0))
    assert not is_warm(ft.fit(ft.Data.from_counts(counts_of(STATE, 10, oracles.words("XYZ", 3)[1:])), rng=0))


def test_chains_that_are_trapped_give_way_to_tempering(monkeypatch):
    start, data = offline.warm_start, ft.Data.from_counts(counts_of(STATE))
    sound = ft.fit(data, rng=0).purity()

    def trapped(model, record, count, kernels, rng):
        blocks = start(model, record, count, kernels, rng)
        blocks["latents"][-1, ::2] = 4  # so steep a tail that the state has rank 2
        kernels.coordinates(model.law.factor_map, blocks["latents"], blocks["coordinates"])
        return blocks

    monkeypatch.setattr(offline, "warm_start", trapped)
    posterior = ft.fit(data, rng=1)
    assert posterior.diagnostics.converged
    assert abs(posterior.purity().mean - sound.mean) < tolerance(posterior.purity(), sound)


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


def test_directions_with_far_fewer_shots_count_as_missing():
    """The others fix this pure state but for the sign of its phase, and a point estimate would pick one."""
    state = oracles.projector(np.eye(8)[0] + np.exp(0.3j) * np.eye(8)[7])
    counts = counts_of(state, 10**5) | counts_of(state, 3, [b for b in oracles.words("XYZ", 3) if b.count("Y") % 2])
    assert linear_inversion(record_of(ft.Data.from_counts(counts))) is None
    photons = ft.Data.from_projectors({"H": 9000, "V": 10, "D": 4000, "R": 4}, exposure=[1, 1, 1, 0.001])
    assert linear_inversion(record_of(photons)) is None


def test_a_tail_that_the_counts_leave_open_starts_flat():
    """Under so much noise, a single second eigenvalue fits the spectrum almost as well as a flat tail does."""
    factor_map, z = priors.PowerLaw(256)._map, np.zeros((2 * 256**2 + 2, 32))
    spectrum = np.r_[0.95, np.random.default_rng(0).normal(2e-4, 3e-3, 255)]
    _column_norms(factor_map, spectrum, 3e-3, z, np.random.default_rng(0))
    assert z[-1].max() < -1
