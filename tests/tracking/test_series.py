"""`track`, against a grid smoother, and a quick version of the calibration study's table."""

import numpy as np
import oracles as o
import pytest
from scipy import stats

import fasttomo as ft
from fasttomo import priors
from fasttomo._tracking import replay
from fasttomo._tracking.series import finished_part
from fasttomo.simulate import Apparatus


def coin(probabilities, shots=40):
    heads = np.random.default_rng(0).binomial(shots, probabilities)
    return heads, [(time, ft.Data.from_counts({"Z": [up, shots - up]})) for time, up in enumerate(heads)]


def grid_smoother(heads, rate, shots=40):
    """The log evidence, and the smoothed density at each time. The coordinate is √2 times the probability of heads."""
    grid = np.linspace(0, 1, 401)
    kernel = stats.norm.pdf(grid[:, None], grid, rate / np.sqrt(2))
    kernel, likelihoods = kernel / kernel.sum(axis=0), stats.binom.pmf(heads[:, None], shots, grid)
    forward, backward, log_evidence = [], [np.ones(401)], 0
    for likelihood in likelihoods:
        density = likelihood * (kernel @ forward[-1] if forward else 1)
        log_evidence += np.log(density.sum())
        forward.append(density / density.sum())
    for likelihood in likelihoods[:0:-1]:
        message = kernel.T @ (likelihood * backward[-1])
        backward.append(message / message.sum())
    densities = np.array(forward) * backward[::-1]
    return log_evidence, grid, densities / densities.sum(axis=1, keepdims=True)


def test_smoothing_matches_a_grid():
    heads, series = coin(0.5 + 0.2 * np.sin(np.arange(50) / 8))
    run = ft.track(series, priors.Coin(), diffusion=0.04, n_particles=4000, rng=0)
    _, grid, densities = grid_smoother(heads, 0.04)
    for posterior, density in zip(run.posteriors[2::6], densities[2::6], strict=True):
        ours, mean = posterior.fidelity("0"), density @ grid
        std = np.sqrt(density @ (grid - mean) ** 2)
        assert max(abs(ours.mean - mean), abs(ours.std - std)) < 2 * o.tolerance(ours)  # filter and smoother


def test_smoothing_a_fixed_source_gives_every_time_the_final_posterior():
    """Sparse counts keep pushing particles out of the space, and a smoother must not undo their truncation."""
    source = Apparatus(o.noisy_pure_state(np.random.default_rng(0), 4)[1], rng=0)
    series = [(time, source.data(2, [basis])) for time, basis in enumerate(o.words("XYZ", 2) * 25)]
    run = ft.track(series, diffusion=0, rotation=0, n_particles=400, rng=0)
    first, last = run.posteriors[0], run.posteriors[-1]
    assert np.linalg.norm(first.mean - last.mean) ** 2 < np.trace(last.covariance) / 400


def test_the_width_that_the_smoother_weighs_diffusion_against_leaves_out_the_angles():
    """Local rotations move a Bell state in three of its 15 directions."""
    rng, count, noise = np.random.default_rng(0), 4000, 1e-4
    rotations = ft.Tracker(priors.PowerLaw(4), 9, diffusion=0, rotation=1)._filter.motion.rotations
    x = np.zeros((16, count))
    x[[0, 5, 10, 15]] = np.c_[[0.5, 0.5, -0.5, 0.5]]
    x = rotations.randomly_rotated(x, np.full(count, 10 * noise), rng)
    x[1:] += noise * rng.standard_normal((15, count))
    assert rotations.variance_across(x) == pytest.approx(12 * noise**2, rel=5 * np.sqrt(2 / 12 / count))


@pytest.mark.parametrize("seed", [21, 22])  # the first round is most misleading for these
def test_a_first_round_of_high_counts_is_not_mistaken_for_fast_motion(seed):
    source = Apparatus(o.noisy_pure_state(np.random.default_rng(seed), 4)[1], rotation=0.01, rng=seed)
    series = []
    for time, basis in enumerate(o.words("XYZ", 2) * 4):
        series.append((time, ft.Data.from_counts({basis: source.measure(basis, 10**5, time=time)})))
    run = ft.track(series, smooth=False, rng=0)
    assert run.jumps == []
    assert abs(run.rotation.mean - 0.01) < 4 * run.rotation.std < 0.01


def test_a_pure_state_that_diffuses_is_smoothed_within_its_space():
    prior, series, truths = priors.Haar(4), [], []
    source = Apparatus(prior.sample(1, rng=0)[0], prior, diffusion=0.02, rng=0)
    for time in range(30):
        source.measure("ZZ", 0, time=time)
        series.append((time, source.data(100)))
        truths.append(source.truth)
    run = ft.track(series, prior, n_particles=400, rng=0)
    errors = [
        np.linalg.norm(p.mean - t) ** 2 / np.trace(p.covariance) for p, t in zip(run.posteriors, truths, strict=True)
    ]
    assert np.mean(errors) == pytest.approx(1, abs=5 * np.sqrt(2 / 6 / 15))  # six directions, and every other time
    assert abs(run.diffusion.mean - 0.02) < 4 * run.diffusion.std < 0.02


def test_the_learned_rate_matches_the_evidence_on_a_grid():
    heads, series = coin(0.5 + np.cumsum(np.random.default_rng(1).normal(0, 0.014, 150)))
    run, rates = (
        ft.track(series, priors.Coin(), diffusion=stats.loguniform(0.003, 0.1), rng=0),
        np.geomspace(0.003, 0.1, 30),
    )
    logs = np.array([grid_smoother(heads, rate)[0] for rate in rates])
    masses = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    std = np.sqrt(masses @ (rates - masses @ rates) ** 2)
    # The rate grid's error comes from its Gaussian approximation. It must be small beside the rate's uncertainty.
    assert max(abs(run.diffusion.mean - masses @ rates), abs(run.diffusion.std - std)) < std / 4
    assert run.rotation.mean == 0


@pytest.mark.parametrize("smooth", [False, True])
def test_segments_that_are_computed_again_have_the_same_bits(smooth, monkeypatch):
    source = Apparatus(np.diag([0.9, 0.1]), diffusion=0.01, rotation=0.05, rng=0)
    series = [(time, source.measure("Z", 0, time=time) is None or source.data(100)) for time in range(17)]
    series += [(time, Apparatus([0, 1], rng=time).data(100)) for time in range(17, 23)]
    whole = ft.track(series, smooth=smooth, n_particles=100, rng=0)
    monkeypatch.setattr(replay, "_KEPT_BYTES", 0)
    pieces = ft.track(series, smooth=smooth, n_particles=100, rng=0)
    pieces.tracker.update("Z", [5, 5], time=30)  # which must not disturb them
    for at in [22, 0, 14, -9, 15, 16, 4, 5, 20]:
        np.testing.assert_array_equal(pieces.posteriors[at].states, whole.posteriors[at].states)
    assert (whole.jumps, len(list(pieces.posteriors))) == ([17], 23)
    assert whole.posteriors[16].fidelity("0").mean > 0.7  # nothing is smoothed across the jump
    np.testing.assert_array_equal(whole.posteriors[-1].states, whole.tracker.posterior.states)


@pytest.mark.parametrize(
    ("dim", "is_channel", "diffusion", "rotation"), [(4, False, 0.004, 0), (4, False, 0, 0.03), (2, True, 0.004, 0.03)]
)
def test_intervals_hold_the_truth_and_the_rates_are_told_apart(dim, is_channel, diffusion, rotation):
    prior, scores, rates = (priors.PowerLawChannel if is_channel else priors.PowerLaw)(dim), [], []
    # Without diffusion the purity never changes, so a run holds it always or never. That takes more runs.
    for seed in range(8 if diffusion else 40):
        target = (priors.HaarUnitary if is_channel else priors.Haar)(dim).sample(1, seed)[0]
        source = Apparatus(0.8 * target + 0.05 * np.eye(4), prior, diffusion=diffusion, rotation=rotation, rng=seed)
        series, truths = [], []
        for time in range(50):
            source.measure(("0", "Z") if is_channel else "ZZ", 0, time=time)
            series.append((time, source.data(500)))
            truths.append(source.truth)
        run = ft.track(series, prior, n_particles=500, rng=seed)
        rows = []
        for posterior, truth in zip(run.posteriors, truths, strict=True):
            pairs = (posterior.fidelity(target), np.vdot(target, truth)), (posterior.purity(), np.vdot(truth, truth))
            ranks = np.array([np.mean(each.samples < value.real) for each, value in pairs])
            holds = [np.mean(np.abs(ranks - 0.5) < level / 2) for level in (0.9, 0.65)]
            rows.append([*holds, np.linalg.norm(posterior.mean - truth) ** 2 / np.trace(posterior.covariance)])
        scores.append(np.mean(rows, axis=0))
        rates.append([run.diffusion.mean, run.rotation.mean])
        assert (run.jumps, run.posteriors[-1].diagnostics.warnings) == ([], [])
    errors = np.std(scores, axis=0, ddof=1) / np.sqrt(len(scores))
    (held, narrow, ratio), tolerance = np.mean(scores, axis=0), 3.5 * errors[0]
    assert abs(held - 0.9) < tolerance < 0.15
    assert abs(narrow - 0.9) > tolerance  # so intervals that held 65% would fail
    assert abs(ratio - 1) < 5 * errors[2] < 0.4
    assert (np.abs(np.median(rates, axis=0) - [diffusion, rotation]) < 0.3 * np.array([0.004, 0.03])).all()


def rotating_qubit(steps=8):
    source = Apparatus(np.array([[0.7, 0.2 - 0.3j], [0.2 + 0.3j, 0.3]]), rotation=0.05, rng=0)
    series = []
    for time in range(steps):
        source.measure("Z", 0, time=time)
        series.append((time, source.data(300)))
    return series


def interrupted(series, at_fraction, **options):
    """The finished part of a run that gets Ctrl-C once this fraction is done."""

    def progress(fraction):
        if fraction >= at_fraction:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        ft.track(series, n_particles=100, rng=0, progress=progress, **options)
    assert caught.type is KeyboardInterrupt
    return finished_part(caught.value)


KNOWN = {"diffusion": 0.001, "rotation": 0.05}


@pytest.mark.parametrize("kept_bytes", [0, 1e9], ids=["in segments", "whole"])
@pytest.mark.parametrize(
    ("rates", "at_fraction", "count"),
    [({}, 1 / 16, 1), ({}, 5 / 16, 5), ({}, 8 / 16, 8), ({}, 11 / 16, 8), ({}, 1, 8), (KNOWN, 3 / 8, 3), (KNOWN, 1, 8)],
)
def test_an_interrupted_run_keeps_its_finished_part(rates, at_fraction, count, kept_bytes, tmp_path, monkeypatch):
    monkeypatch.setattr(replay, "_KEPT_BYTES", kept_bytes)
    series = rotating_qubit()
    part = interrupted(series, at_fraction, **rates)
    tracker = part.tracker
    assert part.times.tolist() == list(range(count))
    assert len(part.posteriors) == tracker.n_updates == len(tracker.ess_history) == count
    assert f"{900 * count:,} shots" in tracker.posterior.methods()
    np.testing.assert_array_equal(part.posteriors[-1].states, tracker.posterior.states)
    tracker.save(tmp_path / "part.npz")
    resumed = ft.load(tmp_path / "part.npz")
    for each in (tracker, resumed):
        each.update(series[-1][1], time=9)
    np.testing.assert_array_equal(resumed.posterior.states, tracker.posterior.states)


@pytest.mark.parametrize(("rates", "at_fraction"), [({}, 1), (KNOWN, 3 / 8)])
def test_the_finished_part_of_the_last_pass_matches_an_unsmoothed_run(rates, at_fraction):
    part = interrupted(rotating_qubit(), at_fraction, **rates)
    whole = ft.track(rotating_qubit(), smooth=False, n_particles=100, rng=0, **rates)
    for ours, theirs in zip(part.posteriors, whole.posteriors[: len(part.times)], strict=True):
        np.testing.assert_array_equal(ours.states, theirs.states)
    np.testing.assert_array_equal(part.rotations.samples, whole.rotations.samples)


def test_an_interrupt_before_the_first_time_is_done_leaves_nothing(monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(replay.Ensemble, "advance", interrupt)
    assert interrupted(rotating_qubit(), 1) is None
    assert interrupted(rotating_qubit(), 1, **KNOWN) is None
    assert finished_part(KeyboardInterrupt()) is None


ROUND = ft.Data.from_counts({"Z": [3, 4]})


@pytest.mark.parametrize(
    ("series", "options", "cause"),
    [
        ("series.csv", {}, "read_series"),
        ([], {}, "pairs"),
        ([ROUND, ROUND], {}, "pairs"),
        ([(0, ROUND), (np.nan, ROUND)], {}, "finite"),
        ([(1, ROUND), (0, ROUND)], {}, "backwards"),
        ([(1, ROUND), (1, ROUND)], {}, "only one time"),
        ([(0, ROUND), (1, ft.Data.from_counts({"ZZ": [1, 2, 3, 4]}))], {}, "at time 1.*2-qubit"),
        ([(0, ROUND), (1, ROUND)], {"rotation": "auto"}, "rotation must be 'learn'"),
        ([(0, ROUND), (1, ROUND)], {"diffusion": -1}, "diffusion"),
        ([(0, ROUND), (1, ROUND)], {"smooth": "no"}, "smooth"),
        ([(0, ROUND), (1, ROUND)], {"progress": True}, "progress"),
    ],
)
def test_bad_input(series, options, cause):
    with pytest.raises(ValueError, match=cause):
        ft.track(series, **options)


def test_a_two_qubit_gate_is_smoothed_only_on_demand():
    prior = priors.BCSZ(4)
    source = Apparatus(ft.channels.to_choi("cnot"), prior, rng=0)
    series = [(time, source.data(5, [("00", "ZZ")])) for time in range(3)]
    runs = [
        ft.track(series, prior, diffusion=1e-3, rotation=0, smooth=smooth, n_particles=300, rng=0)
        for smooth in (False, True, "always")
    ]
    plain, default, forced = (run.posteriors[0].mean for run in runs)
    np.testing.assert_array_equal(default, plain)
    assert np.abs(forced - plain).max() > 1e-3
