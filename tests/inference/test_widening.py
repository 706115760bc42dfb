"""`systematics="auto"`: when the model is widened, and what the physicist is told."""

import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import oracles
import pytest

import fasttomo as ft
from fasttomo import priors

pytestmark = pytest.mark.filterwarnings("ignore::fasttomo.TomographyWarning")

JAMES = Path(__file__).parents[2] / "examples" / "james2001.csv"
STATE = oracles.noisy_pure_state(np.random.default_rng(0), 4, 0.1)[1]


def photons(second=(), pairs=20_000):
    """36 projectors. `second` replaces kets of the second analyser, and their length gives the efficiency."""
    kets = {letter: np.array(ket) for letter, ket in oracles.KETS.items()}
    products = {a + b: np.kron(kets[a], dict(second).get(b, kets[b])) for a, b in oracles.words(kets, 2)}
    rng = np.random.default_rng(1)
    return ft.Data.from_projectors(
        {key: rng.poisson(pairs * np.vdot(k, STATE @ k).real) for key, k in products.items()}
    )


def test_counts_that_fit_give_the_shot_noise_posterior(recwarn):
    auto, plain = ft.fit(photons(), rng=0), ft.fit(photons(), systematics=None, rng=0)
    np.testing.assert_array_equal(auto.states, plain.states)
    assert auto.systematics == {}
    assert not recwarn
    flat = ft.fit(photons(), priors.Ginibre(4), rng=0)  # under which all 15 parameters are fitted
    assert abs(flat.diagnostics.expected_deviance - (35 - 15)) < 3


@pytest.mark.parametrize(
    ("second", "pattern", "truth"),
    [
        (
            {"R": np.array([1, 1j * np.exp(0.2j)]) * oracles.S},
            r"the analyser of qubit 1 for [RL], which is tilted by \((\S+) ± (\S+)\)°",
            None,
        ),
        (
            {"0": np.array([1.1, 0])},
            r"the efficiency of qubit 1 for H, which is off by \((\S+) ± (\S+)\)%",
            200 * np.log(1.1),
        ),
    ],
)
def test_the_warning_names_the_part_at_fault(second, pattern, truth):
    with pytest.warns(ft.TomographyWarning, match=r"are \S+ times as wide as from shot noise alone") as caught:
        posterior = ft.fit(photons(second), rng=0)
    size, error = map(float, re.search(pattern, str(caught[0].message)).groups())
    assert 2 * error < size < 12 if truth is None else abs(size - truth) < 3 * error
    assert posterior.diagnostics.misfit
    assert posterior.diagnostics.converged
    assert list(posterior.systematics)[:3] == ["angles", "efficiency", "scatter"]
    assert posterior.region(0.999).contains(STATE)
    assert not ft.fit(photons(second), systematics=None, rng=0).region(0.999).contains(STATE)


def test_the_choice_does_not_depend_on_the_prior_or_the_seed():
    """One count is raised until the misfit is on the edge, where a fit's own verdict could go either way."""
    choices = []
    for extra in range(36, 60, 3):
        counts = {"H": 530 + 2 * extra, "V": 470 + 2 * extra, "D": 500, "A": 500, "R": 500, "L": 500}
        data, others = ft.Data.from_projectors(counts), (priors.PowerLaw(2), priors.Ginibre(2), priors.Coin())
        choices.append(
            {bool(ft.fit(data, prior, n_particles=200, rng=seed).systematics) for seed, prior in enumerate(others)}
        )
    assert choices[0] == {False}
    assert choices[-1] == {True}
    assert all(len(choice) == 1 for choice in choices)


def test_a_conflict_with_the_prior_is_not_taken_for_noise():
    posterior = ft.fit(photons(), priors.Haar(4), n_particles=200, rng=0)
    assert posterior.systematics == {}
    assert "the prior demands rank 1" in " ".join(posterior.diagnostics.warnings)


def test_a_prior_that_takes_over_is_caught():
    default, mixed = (ft.fit(ft.read(JAMES), prior, n_particles=500, rng=0) for prior in (None, priors.Ginibre(4)))
    assert "conflict" not in " ".join(default.diagnostics.warnings)
    assert "mistakes that difference for extra scatter" in " ".join(mixed.diagnostics.warnings)
    assert default.fidelity("phi+").mean - mixed.fidelity("phi+").mean > 0.2


def test_declared_errors_are_checked_against_the_counts():
    small, enough = (ft.fit(ft.read(JAMES), systematics=ft.Systematics(angles=size), rng=0) for size in (0.001, 0.05))
    assert "Systematics(angles=0.001) allow, so the error bars are too small" in " ".join(small.diagnostics.warnings)
    assert enough.diagnostics.warnings == []
    assert enough.diagnostics.misfit


def test_liu_west_only_warns():
    with pytest.warns(ft.TomographyWarning, match="the error bars are too small"):
        assert ft.fit(ft.read(JAMES), method="liu-west", n_particles=500, rng=0).systematics == {}


def test_executors_give_the_same_bits_and_progress_never_falls():
    data, fractions = photons({"0": np.array([1.1, 0])}, 2000), []
    serial = ft.fit(data, n_particles=600, islands=2, rng=0, progress=fractions.append)
    with ThreadPoolExecutor(2) as pool:
        np.testing.assert_array_equal(
            ft.fit(data, n_particles=600, islands=2, rng=0, executor=pool).states, serial.states
        )
        many = ft.fit_many([data, photons()], n_particles=300, rng=0, executor=pool)
    assert [bool(each.systematics) for each in (serial, *many)] == [True, True, False]
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ({"X": [55e10, 45e10], "Y": [50e10, 50e10], "Z": [1e12, 0]}, "beyond the most scatter that is learned"),
        ({"Z": [700, 300]}, "none is left to learn scatter from"),
    ],
)
def test_scatter_that_cannot_be_learned_is_said_to_be(counts, message):
    with pytest.warns(ft.TomographyWarning, match=message):
        ft.fit(ft.Data.from_counts(counts), systematics=ft.Systematics(scatter="learn"), n_particles=256, rng=0)


def test_a_bayes_factor_does_not_credit_the_prior_with_automatic_errors():
    data, prior = ft.Data.from_counts({axis: [900, 100] for axis in "XYZ"}), priors.Ginibre(2)
    widened, updater = ft.fit(data, prior, rng=0), ft.Updater(prior, 500, rng=0)
    updater.update(data)
    for other in (updater.posterior, ft.fit(data, prior, method="liu-west", rng=0)):
        for first, second in ((widened, other), (other, widened)):
            with pytest.raises(ValueError, match="credit the prior"):
                first.bayes_factor(second)
    declared = ft.fit(data, prior, systematics=ft.Systematics(scatter="learn"), rng=1)
    same = widened.bayes_factor(declared)
    assert abs(same.log) < oracles.evidence_tolerance(same.error)
    assert declared.bayes_factor(updater.posterior).log > 50


def test_mild_scatter_is_found_though_the_likeliest_state_has_more_parameters_than_the_posterior():
    """The default prior fits these counts with some 40 parameters, and the likeliest channel with 200."""
    rng, kraus = np.random.default_rng(0), [np.sqrt(0.7) * np.eye(4), *np.sqrt(0.075) * np.eye(16).reshape(-1, 4, 4)]
    exact = oracles.process_counts(rng, kraus, 10**12)
    counts = {key: rng.multinomial(2000, rng.dirichlet(row / 10**12 * 2000 / 0.7)) for key, row in exact.items()}
    assert ft.fit(ft.Data.from_counts(counts), systematics=None, n_particles=256, rng=0).diagnostics.misfit
