"""The ensemble filter, rotation and jumps, against grid filters, exact fits and matrix arithmetic."""

import numpy as np
import oracles as o
import pytest
from scipy import stats

import fasttomo as ft
from fasttomo import priors
from fasttomo.simulate import Apparatus

RATES = stats.loguniform(1e-5, 0.1)
KET, STATE = o.noisy_pure_state(np.random.default_rng(3), 4, noise=0.1)
BASES = o.words("XYZ", 2)
METHODS = ["condensation", "ensemble"]


def is_within(estimate, truth, stds=4):
    return np.all(np.abs(estimate.mean - truth) <= stds * estimate.std)


@pytest.mark.parametrize(
    ("prior", "kept"),
    [(priors.Ginibre(2), 2), (priors.Ginibre(3), 6), (priors.RealGinibre(2), 1), (priors.BCSZ(2), 2)],
    ids=str,
)
def test_the_apparatus_turns_at_its_rate_and_keeps_the_spectrum(prior, kept):
    """For small angles, the squared distance moved is θ²/4·Σₐ‖[σₐ, ρ]‖², summed over the generators that may act."""
    truth, rate, steps = prior.sample(1, rng=1)[0], 1e-4, 300
    source, setting = Apparatus(truth, prior, rotation=rate, rng=0), np.eye(prior.dim)[None]
    path = []
    for time in range(steps + 1):
        source.measure(("0", setting) if prior.is_channel else setting, 0, time=4 * time)
        path.append(source.truth)
    np.testing.assert_allclose(np.linalg.eigvalsh(path[-1]), np.linalg.eigvalsh(truth), atol=1e-12)
    mixed = (
        np.kron(o.input_marginals(truth[None])[0], np.eye(2) / 2) if prior.is_channel else np.eye(prior.dim) / prior.dim
    )
    per_angle = (1 if kept == 1 else prior.dim) * np.linalg.norm(truth - mixed) ** 2
    moved = np.sum(np.abs(np.diff(path, axis=0)) ** 2) / steps
    assert moved == pytest.approx(4 * rate**2 * per_angle, rel=5 * np.sqrt(2 / steps / min(kept, 2)))


@pytest.mark.parametrize("method", METHODS)
def test_a_turning_rebit_matches_a_grid_filter_on_its_angle(method):
    rate, rng, angle = 0.03, np.random.default_rng(0), 0.7
    prior = priors.RealGinibre(2, rank=1)
    tracker = ft.Tracker(prior, 4000, diffusion=0, rotation=rate, method=method, rng=0)
    grid = np.linspace(-np.pi, np.pi, 1000, endpoint=False)
    kernel, density, log_evidence = stats.norm.pdf(grid[:, None], grid, rate) * 2 * np.pi / 1000, np.full(1000, 1e-3), 0
    for time in range(40):
        angle += rate * rng.standard_normal()
        basis, mean = [("Z", np.cos), ("X", np.sin)][time % 2]
        up = rng.binomial(30, (1 + mean(angle)) / 2)
        density = (
            (kernel @ density if time else density) * (1 + mean(grid)) ** up * (1 - mean(grid)) ** (30 - up) / 2**30
        )
        log_evidence, density = log_evidence + np.log(density.sum()), density / density.sum()
        tracker.update(basis, [up, 30 - up], time=time)
    ours, mean = tracker.posterior.expectation("X"), density @ np.sin(grid)
    std = np.sqrt(density @ (np.sin(grid) - mean) ** 2)
    assert max(abs(ours.mean - mean), abs(ours.std - std)) < 2 * o.tolerance(ours)  # errors add over the steps
    if method == "condensation":  # the ensemble's evidence has an error of approximation too
        assert abs(tracker.log_evidence - log_evidence) < o.evidence_tolerance(tracker.posterior.log_evidence_error)


def tracked_and_fitted(tracker, state, bases, shots):
    """The tracker's posterior after a fixed state's counts, one basis at a time, and the fit of their totals."""
    rng, totals = np.random.default_rng(0), {}
    for time, basis in enumerate(bases):
        counts = rng.multinomial(shots, o.probabilities(o.basis_effects(basis), state))
        tracker.update(basis, counts, time=time)
        totals[basis] = totals.get(basis, 0) + counts
    return tracker.posterior, ft.fit(ft.Data.from_counts(totals), tracker.posterior.prior, systematics=None, rng=0)


def test_a_fixed_source_one_setting_at_a_time_gives_the_exact_posterior():
    ours, exact = tracked_and_fitted(ft.Tracker(priors.PowerLaw(4), 2000, diffusion=0, rng=0), STATE, BASES * 6, 200)
    for first, second in ((ours.purity(), exact.purity()), (ours.fidelity(KET), exact.fidelity(KET))):
        assert max(abs(first.mean - second.mean), abs(first.std - second.std)) < o.tolerance(first, second)
    assert ours.diagnostics.converged


@pytest.mark.parametrize("qubits", [1, 2])
def test_a_first_round_of_high_counts_is_not_a_jump_though_the_source_may_turn(qubits):
    _, state = o.noisy_pure_state(np.random.default_rng(0), 2**qubits, noise=0.1)
    tracker = ft.Tracker(priors.PowerLaw(2**qubits), 1000, diffusion=0, rotation=1e-6, rng=0)
    ours, exact = (each.purity() for each in tracked_and_fitted(tracker, state, o.words("XYZ", qubits) * 2, 10**5))
    assert tracker.jumps == []
    assert is_within(ours, np.vdot(state, state).real)
    assert ours.std < 1.5 * exact.std


def test_after_a_long_pause_the_tracker_resets_to_the_prior():
    source, tracker = (
        Apparatus(STATE, rotation=0.02, rng=0),
        ft.Tracker(priors.PowerLaw(4), 1000, diffusion=2e-4, rotation=0.02, rng=0),
    )
    for time in (0, 1, 2, 10**5):
        source.measure("ZZ", 0, time=time)
        tracker.update(data := source.data(200), time=time)
    ours, exact = tracker.posterior.purity(), ft.fit(data, systematics=None, rng=0).purity()
    assert abs(ours.mean - exact.mean) < 2 * o.tolerance(ours, exact)
    assert tracker.jumps == []


def over_rotated_gate(**rates):
    rng, tracker = np.random.default_rng(0), ft.Tracker(priors.PowerLawChannel(2), 1000, rng=0, **rates)
    for time, angle in enumerate(np.pi / 2 + np.linspace(0, 0.3, 60)):
        gate = np.cos(angle / 2) * np.eye(2) - 1j * np.sin(angle / 2) * o.PAULI["X"]
        kraus = [np.sqrt(0.985) * gate, *(np.sqrt(0.005) * o.PAULI[axis] @ gate for axis in "XYZ")]
        tracker.update(ft.Data.from_counts(o.process_counts(rng, kraus, 200)), time=time)
    return tracker


def test_a_gate_that_over_rotates_keeps_its_unitarity():
    tracker = over_rotated_gate(diffusion=0, rotation=RATES)
    unitarity = tracker.posterior.unitarity()
    assert is_within(unitarity, 0.98**2)
    assert unitarity.std < 0.005
    assert is_within(tracker.posterior.fidelity("sx"), 0.98 * np.cos(0.15) ** 2 + 0.005)
    assert tracker.posterior.diagnostics.warnings == []


def test_a_rotation_that_is_taken_for_diffusion_is_reported():
    diagnostics = over_rotated_gate(diffusion=0.005).posterior.diagnostics
    assert not diagnostics.converged
    assert "keep showing a purer source" in " ".join(diagnostics.warnings)


def test_decoherence_that_the_rates_forbid_is_reported():
    rng, tracker = np.random.default_rng(0), ft.Tracker(priors.PowerLaw(4), 500, diffusion=0, rotation=0.01, rng=0)
    for time, noise in enumerate(np.linspace(0, 0.25, 60)):
        counts = o.pauli_counts(rng, (1 - noise) * STATE + noise * np.eye(4) / 4, 200)
        tracker.update(ft.Data.from_counts(counts), time=time)
    assert tracker.jumps == []
    assert "keep showing a less pure source" in " ".join(tracker.posterior.diagnostics.warnings)


def test_a_rate_that_starts_so_high_that_each_step_forgets_is_still_learned():
    source = Apparatus(STATE, rotation=0.02, rng=0)
    tracker = ft.Tracker(priors.PowerLaw(4), 500, diffusion=0, rotation=stats.loguniform(1e-3, 1e4), rng=0)
    for time in range(40):
        source.measure("ZZ", 0, time=time)
        tracker.update(source.data(500), time=time)
    assert is_within(tracker.rotation, 0.02)
    assert tracker.rotation.std < 0.01


@pytest.mark.parametrize("kind", ["readout", "photons", "accidentals"])
def test_other_kinds_of_counts(kind):
    source, rng = Apparatus(STATE, rotation=0.03, rng=0), np.random.default_rng(0)
    readout = [(0.03, 0.1), (0.08, 0.02)] if kind == "readout" else None
    tracker = ft.Tracker(priors.PowerLaw(4), 1000, diffusion=0, rotation=0.03, readout=readout, rng=0)
    kets = dict(zip("HVDR", np.array([[1, 0], [0, 1], [0.5**0.5] * 2, [0.5**0.5, 0.5**0.5 * 1j]]), strict=True))
    effects = {word: o.projector(np.kron(*map(kets.get, word))) for word in o.words("HVDR", 2)}
    for time in range(30):
        source.measure("ZZ", 0, time=time)
        if readout:
            for basis in BASES:
                tracker.update(basis, Apparatus(source.truth, readout=readout, rng=rng).measure(basis, 300), time=time)
        else:
            level, rate = 150 * (kind == "accidentals"), rng.uniform(1500, 3000)
            counts = {
                word: rng.poisson(rate * np.vdot(each, source.truth).real + level) for word, each in effects.items()
            }
            tracker.update(ft.Data.from_projectors(counts, accidentals=level or None), time=time)
    posterior = tracker.posterior
    assert is_within(posterior.purity(), np.linalg.norm(STATE) ** 2)
    assert np.linalg.norm(posterior.mean - source.truth) < 2 * np.sqrt(np.trace(posterior.covariance)) < 0.12
    assert (tracker.jumps, posterior.diagnostics.warnings) == ([], [])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shots", [200, 10**7])
@pytest.mark.parametrize("diffusion", [0, 1e-4, RATES], ids=["fixed", "known", "learned"])
def test_after_a_jump_the_posterior_is_that_of_the_new_counts(method, shots, diffusion):
    tracker = ft.Tracker(priors.Coin(), 2000, diffusion=diffusion, method=method, rng=0)
    rng = np.random.default_rng(0)
    for time in range(41):
        counts = rng.multinomial(shots, [0.92, 0.08] if time < 40 else [0.43, 0.57])
        tracker.update("Z", counts, time=time)
    ours, exact = tracker.posterior.fidelity("0"), stats.beta(*counts + 1.0)
    assert max(abs(ours.mean - exact.mean()), abs(ours.std - exact.std())) < 2 * o.tolerance(ours)
    assert tracker.jumps == [40]


@pytest.mark.parametrize("method", METHODS)
def test_a_jump_shows_in_single_shots(method):
    tracker, rng = ft.Tracker(priors.Coin(), 500, diffusion=1e-4, method=method, rng=0), np.random.default_rng(0)
    for time in range(900):
        tracker.update("Z", rng.multinomial(1, [0.9, 0.1] if time < 600 else [0.3, 0.7]), time=time)
    assert len(tracker.jumps) == 1
    assert 600 < tracker.jumps[0] < 700
    assert is_within(tracker.posterior.fidelity("0"), 0.3)


@pytest.mark.parametrize("method", METHODS)
def test_rates_that_are_far_too_low_are_reported(method):
    source, tracker = (
        Apparatus(np.eye(2) / 2, diffusion=0.05, rng=0),
        ft.Tracker(priors.Ginibre(2), 500, diffusion=1e-5, method=method, rng=0),
    )
    for time, basis in enumerate("XYZ" * 12):
        tracker.update(basis, source.measure(basis, 2000, time=time), time=time)
    assert not tracker.posterior.diagnostics.converged
    assert "keeps jumping" in " ".join(tracker.posterior.diagnostics.warnings)


def test_scatter_beyond_shot_noise_is_reported_and_is_no_jump():
    tracker, rng = ft.Tracker(priors.PowerLaw(4), 500, diffusion=0, rng=0), np.random.default_rng(0)
    for time in range(8):
        counts = {basis: 8 * values for basis, values in o.pauli_counts(rng, STATE, 200).items()}
        tracker.update(ft.Data.from_counts(counts), time=time)
    assert tracker.jumps == []
    assert "scatter beyond shot noise" in " ".join(tracker.posterior.diagnostics.warnings)


def test_a_rate_beyond_its_prior_and_too_few_particles_are_reported():
    source = Apparatus(STATE, rotation=0.02, rng=0)
    tracker = ft.Tracker(priors.PowerLaw(4), 100, diffusion=0, rotation=stats.loguniform(1e-5, 0.008), rng=0)
    for time, basis in enumerate(BASES * 15):
        tracker.update(basis, source.measure(basis, 500, time=time), time=time)
    said = " ".join(tracker.posterior.diagnostics.warnings)
    assert "faster rotation" in said
    assert "too few to follow 15 parameters" in said


def test_a_diagonal_state_cannot_turn():
    for make in (
        lambda: ft.Tracker(priors.Coin(), 9, diffusion=0, rotation=RATES),
        lambda: Apparatus([1, 0], priors.Coin(), rotation=1),
    ):
        with pytest.raises(ValueError, match="rotation must be 0"):
            make()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rates", [(0.002, 0.01), (RATES, RATES)], ids=["known", "learned"])
def test_a_checkpoint_resumes_with_the_same_bits_through_jumps_and_sparse_counts(method, rates, tmp_path):
    kept = ft.Tracker(priors.PowerLaw(2), 200, diffusion=rates[0], rotation=rates[1], method=method, rng=0)
    rng, resumed = np.random.default_rng(0), None
    for time in range(110):
        if time in (0, 3, 25, 45, 90):
            (resumed or kept).save(tmp_path / "run.npz")
            resumed = ft.load(tmp_path / "run.npz", threads=2)
        counts = rng.multinomial(300 if time < 35 else 2, [0.3, 0.7] if 30 <= time < 70 else [0.78, 0.22])
        for tracker in (kept, resumed):
            tracker.update("XYZ"[time % 3], counts, time=time)

    def facts(tracker):
        state = tracker._state
        recent = [(update.key, update.record.counts, update.log_evidence) for update in state.recent]
        return (
            tracker.posterior.states,
            tracker.rotation.samples,
            tracker.log_evidence,
            tracker.jumps,
            state.jump_updates,
            state.earlier_fit,
            tracker.posterior.diagnostics.warnings,
            recent,
        )

    assert kept.jumps[0] == 30
    np.testing.assert_equal(facts(resumed), facts(kept))
