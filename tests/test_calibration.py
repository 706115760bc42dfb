"""A quick, seeded version of `python -m benchmarks.calibration`. Every tolerance comes from the sampling error."""

from functools import partial

import numpy as np
import oracles
import pytest

from benchmarks.calibration import apparatus, faults, laboratory, methods, noise, optics
from benchmarks.calibration.bootstrap import effects_of, maximum_likelihood
from benchmarks.calibration.cells import Cell
from benchmarks.calibration.runner import repeat
from benchmarks.calibration.sbc import Calibration
from fasttomo import priors

SIGMAS = 3.5
TRIALS = 150  # a 90% interval then fails below 81%


def is_calibrated(result):
    scores = [*result.coverage_scores().values(), (result.ratio - 1) / result.ratio_error]
    return np.abs(scores).max() < SIGMAS and result.p_value > 1e-4


@pytest.mark.parametrize(
    "cell",
    [
        Cell("2 qubits", priors.PowerLaw(4), shots=30, trials=TRIALS),
        Cell("3 qubits", priors.Decohered(priors.PowerLaw(8)), shots=20, trials=TRIALS),  # the default route
        Cell("qutrit", priors.GADFLI(priors.Ginibre(3), np.diag([0.6, 0.3, 0.1])), shots=10, trials=TRIALS),
        Cell("1-qubit channel", priors.BCSZ(2), shots=30, trials=TRIALS),
    ],
    ids=lambda cell: cell.name,
)
def test_the_exact_sampler_is_calibrated(cell):
    result = Calibration(cell)
    assert is_calibrated(result), result.row()
    assert result.flagged == 0


def test_a_broken_sampler_is_caught_though_its_diagnostics_pass():
    result = Calibration(Cell("1-qubit channel", priors.BCSZ(2), shots=30, trials=50), fault=faults.too_cold)
    assert not is_calibrated(result), result.row()
    assert result.misses()
    assert result.flagged == 0


def test_the_default_prior_covers_physical_noise():
    """Three qubits with 8% of each kind. Over 80 runs, 78% is three and a half standard errors below the level."""
    runs = [repeat(partial(laboratory.trial, family, 3, 1000, 0.08), family.name, 8) for family in noise.STATES]
    found = laboratory.Outcomes(*np.vstack(runs).T)
    assert found.fidelity_held.mean() >= 0.78
    assert found.converged.all()


@pytest.mark.parametrize("family", noise.STATES + noise.GATES, ids=lambda family: family.name)
def test_physical_noise_gives_a_state_of_the_asked_infidelity(family):
    ideal, truth = family.draw(2 if family.is_gate else 3, 0.3, np.random.default_rng(0))
    assert np.vdot(ideal, ideal).real == pytest.approx(1)
    assert np.vdot(ideal, truth).real == pytest.approx(0.7, abs=1e-3)
    assert np.linalg.eigvalsh(truth)[0] > -1e-12
    marginal = oracles.input_marginals(truth)[0] if family.is_gate else np.trace(truth) * np.eye(4) / 4
    np.testing.assert_allclose(marginal, np.eye(4) / 4, atol=1e-12)


def test_the_default_prior_covers_laboratory_states():
    """The study finds 88%. Over 200 runs, 80% is three and a half standard errors below that."""
    runs = [methods.fidelity_errors(source, 25, (methods.DEFAULT,))[0] for source in methods.STATES]
    errors = np.vstack(runs)
    assert methods.coverage(errors) >= 0.8


@pytest.mark.parametrize("source", [methods.STATES[-2], methods.GATES[-2]], ids=lambda source: source.name)
def test_the_bootstrap_estimator_finds_the_truth_from_exact_frequencies(source):
    ideal = source.ideals()[1]
    truth = 0.8 * source.noisy(ideal) + 0.2 * np.eye(len(ideal)) / len(ideal)
    effects = np.array([effects_of(setting) for setting in source.settings()])
    probabilities = np.einsum("skij,ji->sk", effects, truth).real
    np.testing.assert_allclose(maximum_likelihood(effects, probabilities[None], source.inputs)[0], truth, atol=1e-4)


@pytest.mark.parametrize(
    "case",
    [
        apparatus.Case(1, "bases", {"angles": 0.03, "efficiency": 0.05}),
        apparatus.Case(2, "bases", calibration=200),
    ],
    ids=lambda case: case.name,
)
def test_errors_of_the_apparatus_are_covered(case):
    *coverages, flagged = apparatus.modelled(case, 80)
    assert max(abs(apparatus.score(coverage, 80)) for coverage in coverages) < 3
    assert flagged < 0.05


def test_the_default_covers_a_flickering_pump_and_shot_noise_does_not():
    """Over 30 runs, 70% is three and a half standard errors below the level."""
    held, under_shot_noise, ratio = apparatus.physical(optics.flickering_pump, "random 2-qubit", 30)
    assert under_shot_noise < 0.7 <= held
    assert ratio < 2.5
