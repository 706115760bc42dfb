"""Rates by axis, series that leave a direction unmeasured, and the check against a posterior's own counts."""

import numpy as np
import oracles as o
import pytest
from scipy import stats

import fasttomo as ft
from fasttomo import priors
from fasttomo._tracking import jumps
from fasttomo._tracking.axes import learn_axis_rates
from fasttomo._tracking.rates import RatePrior
from fasttomo._tracking.series import drifting_axes
from fasttomo.kernels._backend import Backend
from fasttomo.kernels._tracking import Walk
from fasttomo.simulate import Apparatus

STATE = o.noisy_pure_state(np.random.default_rng(3), 4, noise=0.1)[1]
BELL = 0.9 * o.projector(np.array([1, 0, 0, 1]) / np.sqrt(2)) + 0.025 * np.eye(4)


def turning(state, rates, steps=50):
    source, series = Apparatus(state, rotation=rates, rng=0), []
    for time in range(steps):
        source.measure("ZZ", 0, time=time)
        series.append((time, source.data(500)))
    return series


def test_the_axis_that_turns_is_found():
    run = ft.track(turning(STATE, [[0, 0, 0], [0.05, 0, 0]], steps=100), n_particles=400, rng=0)
    assert run.rotations.mean.shape == (2, 3)
    assert abs(run.rotations[1, 0].mean - 0.05) < 4 * run.rotations[1, 0].std < 0.03
    assert np.delete(run.rotations.mean.ravel(), 3).max() < 0.005
    assert drifting_axes(run) == "X of qubit 1"


def test_axes_that_turn_a_state_alike_are_left_open():
    run = ft.track(turning(BELL, [[0, 0, 0.05], [0, 0, 0]]), n_particles=400, rng=0)
    rates = run.rotations.samples[:, :, 2]
    total = np.hypot(*rates.T)
    assert abs(total.mean() - 0.05) < 4 * total.std() < 0.05
    assert 0.2 < np.mean(rates[:, 0] > rates[:, 1]) < 0.8
    assert drifting_axes(run) == "Z of qubit 0 or Z of qubit 1 (the counts do not say which)"


def test_a_single_rate_is_that_of_every_axis():
    run = ft.track(turning(STATE, 0.03, 5), rotation=0.03, n_particles=200, rng=0)
    np.testing.assert_allclose(run.rotations.mean, np.full((2, 3), 0.03))
    assert drifting_axes(run) == "every axis, as the model assumes"


def test_the_rates_posterior_matches_quadrature():
    """A walk that only the first of two axes moves, so the evidence depends on the sum of two squares."""
    rng, steps, prior = np.random.default_rng(0), 12, RatePrior.vague(0.01, 10)
    values, ones = np.cumsum(rng.normal(0, 0.8, steps)) + rng.normal(size=steps), np.ones((steps, 1))
    tangents = np.tile([[1.0], [0]], (steps, 1, 1))
    walk = Walk(ones[:, 0].copy(), 0 * ones, 0 * ones[..., None], tangents, ones[..., None], values[:, None], ones)
    grid, own = np.r_[0, np.geomspace(0.01, 10, 121)[1::2]], 1 - np.sqrt(2 / 3)
    masses = np.outer(*(np.r_[1 - present, np.full(60, present / 60)] for present in (1 / 4, own)))
    rates, times = np.hypot.outer(grid, grid), np.minimum.outer(*2 * [np.arange(1, steps + 1)])
    spectrum, axes = np.linalg.eigh(times)
    masses *= stats.norm.pdf(values @ axes, 0, np.sqrt(1 + rates[..., None] ** 2 * spectrum)).prod(axis=-1)
    runs = [learn_axis_rates(walk, prior, np.ones(2), 1, Backend(), np.random.default_rng(seed)) for seed in range(20)]
    found = np.array([[run.samples[:, 0].mean(), np.mean(run.samples[:, 1] == 0)] for run in runs])
    exact = np.array([np.sum(masses * rates), masses[0].sum() * (1 - own)]) / masses.sum()
    assert (np.abs(found.mean(axis=0) - exact) < 4 * found.std(axis=0, ddof=1) / np.sqrt(20)).all()


@pytest.mark.parametrize("method", ["condensation", "ensemble"])
def test_a_tracker_takes_known_rates_by_axis(method, tmp_path):
    tracker = ft.Tracker(priors.PowerLaw(2), 4000, diffusion=0, rotation=[[0, 0, 0.1]], method=method, rng=0)
    tracker.update(ft.Data.from_counts({"X": [8000, 2000], "Y": [5000, 5000], "Z": [7000, 3000]}), time=0)
    tracker.save(tmp_path / "run.npz")
    now, later = tracker.posterior, ft.load(tmp_path / "run.npz").forecast(25)
    np.testing.assert_allclose(later.expectation("Z").samples, now.expectation("Z").samples, atol=1e-12)
    turned = later.expectation("X")
    assert abs(turned.mean - now.expectation("X").mean * np.exp(-0.25 / 2)) < 4 * turned.std / np.sqrt(1000)


@pytest.mark.parametrize(
    ("prior", "rates"),
    [
        (priors.PowerLaw(4), [0, 0, 0.1]),
        (priors.PowerLaw(2), [[0, -1, 0]]),
        (priors.PowerLaw(2), [[0, np.nan, 0]]),
        (priors.RealGinibre(2), [[0, 0, 0.1]]),
    ],
)
def test_bad_rates_by_axis(prior, rates):
    with pytest.raises(ValueError, match="rotation must"):
        ft.Tracker(prior, 9, diffusion=0, rotation=rates)


def ramsey(shots):
    """A phase that diffuses and jumps once, and a contrast that varies. Only X and Y are measured."""
    rng = np.random.default_rng(0)
    phases = np.cumsum(rng.normal(0, 0.08, 40) + 2 * (np.arange(40) == 20))
    means = rng.normal(0.75, 0.04, (40, 1)) * np.column_stack([np.cos(phases), np.sin(phases)])
    zeros = rng.binomial(shots, (1 + means) / 2)
    counts = [{"X": [x, shots - x], "Y": [y, shots - y]} for x, y in zeros]
    return list(enumerate(map(ft.Data.from_counts, counts))), 2 * zeros / shots - 1


def followed_live(series):
    rates = stats.loguniform(1e-3, 0.3)
    tracker = ft.Tracker(priors.PowerLaw(2), 1000, diffusion=rates, rotation=rates, rng=0)
    return [tracker.update(data, time=time) or tracker.posterior for time, data in series]


@pytest.mark.parametrize("shots", [1000, 100_000])
@pytest.mark.parametrize("way", ["smoothed", "filtered", "live"])
def test_an_unmeasured_direction_does_no_harm_to_the_measured_ones(way, shots):
    series, seen = ramsey(shots)
    posteriors = (
        followed_live(series) if way == "live" else ft.track(series, smooth=way == "smoothed", rng=0).posteriors
    )
    found = np.array([[(each.mean, each.std) for each in map(p.expectation, "XY")] for p in posteriors])
    noise = np.sqrt((1 - seen**2) / shots)
    assert (np.abs(found[..., 0] - seen) / noise).max() < 4
    assert (found[..., 1] / noise).max() < 1.5
    assert posteriors[-1].diagnostics.warnings == ft.fit(series[-1][1], rng=0).diagnostics.warnings
    with pytest.warns(ft.TomographyWarning, match="depends on the prior"):
        posteriors[-1].expectation("Z")


def test_a_saved_time_keeps_its_warnings_and_its_methods(tmp_path):
    posterior = ft.track(ramsey(1000)[0][:5], rng=7).posteriors[2]
    posterior.save(tmp_path / "time.npz")
    loaded = ft.load(tmp_path / "time.npz")
    assert (loaded.methods(), loaded.diagnostics.warnings) == (posterior.methods(), posterior.diagnostics.warnings)
    assert all(part in loaded.methods() for part in ("10,000 shots in 2 settings", "5 updates", "seed was 7"))


@pytest.mark.parametrize("smooth", [False, True])
def test_a_posterior_that_disagrees_with_its_counts_has_not_converged(smooth):
    """One time lies 5.4 standard deviations from a fixed source, which is too little for a jump."""
    zeros = np.where(np.arange(40) == 25, 586, 500)
    series = [(time, ft.Data.from_counts({"Z": [each, 1000 - each]})) for time, each in enumerate(zeros)]
    run = ft.track(series, priors.Coin(), diffusion=0, smooth=smooth, rng=0)
    assert run.jumps == []
    assert [time for time, each in enumerate(run.posteriors) if not each.diagnostics.converged] == [25]
    assert "does not fit the counts" in run.posteriors[25].diagnostics.warnings[0]


def test_a_few_real_jumps_leave_a_series_converged():
    series = [(time, ft.Data.from_counts({"Z": [900, 100][:: (-1) ** (time // 8)]})) for time in range(32)]
    run = ft.track(series, priors.Coin(), rng=0)
    assert run.jumps == [8, 16, 24]
    assert all(each.diagnostics.converged for each in run.posteriors)


@pytest.mark.parametrize(("counts", "expected"), [([450, 450, 50, 50], []), ([50, 50, 450, 450], [1])])
def test_a_surprise_in_a_first_round_is_a_jump_only_if_no_state_fits_all(counts, expected, monkeypatch):
    monkeypatch.setattr(jumps, "are_improbable_together", lambda recent: True)
    tracker = ft.Tracker(priors.PowerLaw(4), 300, diffusion=1e-3, rng=0)
    tracker.update("ZZ", [450, 450, 50, 50], time=0)
    tracker.update("ZX", counts, time=1)
    assert tracker.jumps == expected
