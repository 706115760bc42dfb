"""Tracking, against a grid filter and against filters that are told the truth."""

import numpy as np
import oracles as o
import pytest
from scipy import stats

import fasttomo as ft
from fasttomo import designs, priors
from fasttomo.simulate import Apparatus

RATES = stats.lognorm(1, scale=0.006)


def follow(trackers, apparatus, steps, shots=25):
    """Each tracker's mean squared error."""
    rng, design, errors = np.random.default_rng(0), designs.pauli_bases(1), np.zeros(len(trackers))
    for step in range(steps):
        setting = design(rng)
        counts = apparatus.measure(setting, shots, time=step)
        for index, tracker in enumerate(trackers):
            tracker.update(setting, counts, time=step)
            if step % 10 == 0:
                errors[index] += np.linalg.norm(tracker.posterior.mean - apparatus.truth) ** 2
    return errors / (steps / 10)


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize("method", ["condensation", "ensemble"])
def test_coin_at_uneven_times_matches_a_grid_filter(backend, method):
    rate, speed, rng = 0.03, 0.004, np.random.default_rng(0)
    tracker = ft.Tracker(
        priors.Coin(), 8000, diffusion=rate, drift=speed * o.PAULI["Z"], method=method, backend=backend, rng=0
    )
    grid = np.linspace(0, 1, 801)
    density, log_evidence, times = np.full(801, 1 / 801), 0.0, np.cumsum(rng.uniform(0.2, 3, 30))
    for time, elapsed in zip(times, np.diff(times, prepend=times[0]), strict=True):
        heads = rng.binomial(20, 0.45)
        if elapsed:  # the coordinate is √2 times the probability of heads
            density = stats.norm.pdf(grid[:, None], grid + speed * elapsed, rate * np.sqrt(elapsed / 2)) @ density / 800
        density *= grid**heads * (1 - grid) ** (20 - heads)
        log_evidence += np.log(density.sum())
        density /= density.sum()
        tracker.update("Z", [heads, 20 - heads], time=time)
    ours, mean = tracker.posterior.fidelity("0"), density @ grid
    assert max(abs(ours.mean - mean), abs(ours.std - np.sqrt(density @ (grid - mean) ** 2))) < o.tolerance(ours)
    assert abs(tracker.log_evidence - log_evidence) < o.evidence_tolerance(tracker.posterior.log_evidence_error)


def test_learning_the_rate_costs_little_and_the_rate_does_not_freeze():
    prior = priors.Ginibre(2)
    learner, told = (ft.Tracker(prior, 3000, diffusion=diffusion, rng=0) for diffusion in (RATES, 0.0045))
    errors = follow([learner, told], Apparatus(np.eye(2) / 2, diffusion=0.0045, rng=0), 4000)
    assert errors[0] < 1.15 * errors[1]
    assert learner.diffusion.mean == pytest.approx(0.0045, rel=0.25)
    assert learner.posterior.diagnostics.converged
    assert learner.diffusion.std > 0.03 * learner.diffusion.mean
    assert (told.diffusion.mean, told.diffusion.std) == pytest.approx((0.0045, 0))


@pytest.mark.parametrize("method", ["condensation", "ensemble"])
def test_drift_is_learned(method):
    drift = 4e-4 * o.PAULI["Y"]
    tracker = ft.Tracker(priors.Ginibre(2), 4000, diffusion=0.001, drift=stats.norm(0, 1e-3), method=method, rng=0)
    follow([tracker], Apparatus(np.eye(2) / 2 - 300 * drift, drift=drift, rng=0), 600)
    assert (np.abs(tracker.drift.mean - [0, 0, 4e-4 * np.sqrt(2), 0]) <= 4 * tracker.drift.std).all()
    assert tracker.drift.std.max() < 2e-4


@pytest.mark.parametrize(("rate", "sign"), [(0.0, -1), (0.01, 1)])
def test_evidence_tells_a_static_source_from_a_diffusing_one(rate, sign):
    tracker = ft.Tracker(priors.Ginibre(2), 2000, diffusion=RATES, rng=0)
    follow([tracker], Apparatus(np.diag([0.7, 0.3]), diffusion=rate, rng=0), 600)
    factor = tracker.versus_static()
    assert sign * factor.log > 2 * factor.error


def test_two_tone_coin_is_followed():
    times, rng = np.arange(1200), np.random.default_rng(0)
    heads = (2 + np.cos(2 * np.pi * times / 80) + np.cos(2 * np.pi * times / 294)) / 4
    tracker, means = ft.Tracker(priors.Coin(), 1000, diffusion=stats.lognorm(1, scale=0.05), rng=0), []
    for time, probability in zip(times, heads, strict=True):
        tracker.update("Z", rng.multinomial(1, [probability, 1 - probability]), time=time)
        means.append(tracker.posterior.mean[0, 0].real)
    assert np.mean((means - heads) ** 2) < heads.var() / 2  # which no constant estimate can beat


@pytest.mark.parametrize("prior", [priors.Coin(), priors.RealGinibre(2), priors.Haar(2), priors.BCSZ(2)], ids=repr)
@pytest.mark.parametrize("method", ["condensation", "ensemble"])
def test_particles_stay_in_the_space(prior, method):
    rotation = 0 if isinstance(prior, priors.Coin) else 0.1
    tracker = ft.Tracker(
        prior, 300, diffusion=0.2, rotation=rotation, drift=stats.uniform(-0.1, 0.2), method=method, rng=0
    )
    for time in range(20):
        tracker.update(("R", "Y") if prior.is_channel else "Z", [9, 1], time=time)
    for states in (tracker.posterior.states, tracker.forecast(1e4).states):
        spectra = np.linalg.eigvalsh(states)
        assert spectra.min() > -1e-9
        assert np.abs(spectra.sum(axis=1) - 1).max() < 1e-9
        departure = {
            "Coin": lambda s: s[:, 0, 1],
            "RealGinibre": np.imag,
            "Haar": np.linalg.det,
            "BCSZ": lambda s: o.input_marginals(s) - np.eye(2) / 2,
        }[type(prior).__name__](states)
        assert np.abs(departure).max() < 1e-9
    assert np.abs(tracker.drift.samples).max() <= 0.1


def test_forecast_spreads_and_changes_nothing_and_time_cannot_run_backwards():
    asked, calm = (ft.Tracker(priors.Coin(), 20_000, diffusion=0.01, rng=0) for _ in range(2))
    for tracker in (asked, calm):
        tracker.update("Z", [500, 500], time=-3)
    growth = asked.forecast(97).covariance[3, 3] - asked.posterior.covariance[3, 3]
    assert growth == pytest.approx(0.01**2 * 100, rel=5 * np.sqrt(2 / 10_000))
    asked.versus_static()
    with pytest.raises(ValueError, match="backwards"):
        asked.update("Z", [1, 0], time=-4)
    with pytest.raises(ValueError, match="time must be a finite number"):
        asked.update("Z", [1, 0], time=np.timedelta64(3, "s"))
    for tracker in (asked, calm):
        tracker.update("Z", [5, 1], time=np.float32(0))
    np.testing.assert_array_equal(asked.posterior.states, calm.posterior.states)


def test_a_collapsed_cloud_is_reported_and_an_exact_start_is_right():
    apparatus = Apparatus(o.noisy_pure_state(np.random.default_rng(0), 4)[1], rng=0)
    piecemeal, whole = (
        ft.Tracker(priors.Ginibre(4), 2000, diffusion=1e-4, method="condensation", rng=0) for _ in range(2)
    )
    for time, basis in enumerate(o.words("XYZ", 2)):
        piecemeal.update(basis, apparatus.measure(basis, 200), time=time)
    assert "collapsed" in piecemeal.posterior.diagnostics.warnings[0]
    whole.update(data := apparatus.data(200), time=0)
    ours, exact = whole.posterior.purity(), ft.fit(data, priors.Ginibre(4), rng=1).purity()
    assert abs(ours.mean - exact.mean) < o.tolerance(ours, exact)
    assert whole.posterior.diagnostics.converged


def test_a_steady_source_that_depletes_the_cloud_is_reported():
    def final(seed):
        tracker = ft.Tracker(priors.PowerLaw(2), 300, diffusion=1e-6, rng=seed)
        apparatus = Apparatus(o.noisy_pure_state(np.random.default_rng(0), 2)[1], rng=seed)
        for time, basis in enumerate("XYZ" * 20):
            tracker.update(basis, apparatus.measure(basis, 200), time=time)
        return tracker.posterior.diagnostics

    checks = [final(seed) for seed in range(8)]
    assert any("method='ensemble'" in " ".join(each.warnings) for each in checks)
    assert [each.ess for each in checks if each.converged and each.ess < 50] == []


def test_too_few_particles_are_not_taken_for_a_failure_to_mix():
    tracker = ft.Tracker(priors.Ginibre(4), 40, diffusion=1e-4, rng=0)
    tracker.update("ZZ", [3, 1, 0, 1], time=0)
    warnings = " ".join(tracker.posterior.diagnostics.warnings)
    assert "too few for error bars" in warnings
    assert "not mixed" not in warnings


def test_photon_counts_with_accidentals_can_be_tracked():
    data = ft.Data.from_projectors({"H": 130, "V": 55}, accidentals=30)
    tracker = ft.Tracker(priors.Coin(), 8000, diffusion=RATES, rng=0)
    tracker.update(data, time=0)
    ours, exact = tracker.posterior.fidelity("0"), ft.fit(data, priors.Coin(), rng=0).fidelity("0")
    assert abs(ours.mean - exact.mean) < o.tolerance(ours, exact)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"diffusion": -1}, "diffusion"),
        ({"diffusion": stats.norm(0, 1)}, "positive"),
        ({"diffusion": stats.lognorm}, "frozen"),
        ({"diffusion": 0, "drift": np.eye(2)}, "traceless"),
        ({"diffusion": 0, "drift": o.PAULI["Y"]}, "real"),
        ({"diffusion": 0, "drift": 0.1}, "2×2"),
        ({"diffusion": 0, "rotation": -0.1}, "rotation"),
        ({"diffusion": 0, "rotation": stats.norm(0, 1)}, "rotation must be a distribution of positive"),
        ({"diffusion": 0, "method": "kalman"}, "method"),
    ],
)
def test_bad_arguments_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        ft.Tracker(priors.RealGinibre(2), 10, **options)


def test_bandwidth():
    assert ft.trackable_bandwidth(0.5, 0.1) == pytest.approx(1 / (2 * (1.959964 / 0.2) ** 2 * 0.5))
