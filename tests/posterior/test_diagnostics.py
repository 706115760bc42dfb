"""The model checks speak when they should, and only then."""

import re

import numpy as np
import pytest
from oracles import (
    basis_effects,
    noisy_pure_state,
    pauli_counts,
    probabilities,
    process_counts,
    projector,
    random_povm,
    random_states,
    words,
)
from scipy import optimize, special

import fasttomo as ft
from fasttomo import priors
from fasttomo._operators.space import Space
from fasttomo._posterior.completeness import completeness_warning

pytestmark = pytest.mark.filterwarnings("ignore::fasttomo.TomographyWarning")

# James, Kwiat, Munro and White, Phys. Rev. A 64, 052312 (2001)
JAMES = {
    **{"HH": 34749, "HV": 324, "VV": 35805, "VH": 444, "RH": 16324, "RV": 17521, "DV": 13441, "DH": 16901},
    **{"DR": 17932, "DD": 32028, "RD": 15132, "HD": 17238, "VD": 13171, "VL": 17170, "HL": 16722, "RL": 33586},
}
TO_KETS = str.maketrans("HVD", "01+")


def diagnose(data, prior=None, rng=0):
    data = data if isinstance(data, ft.Data) else ft.Data.from_counts(data)
    return ft.fit(data, prior, n_particles=200, rng=rng).diagnostics


def lab_state(rng, dim):
    return noisy_pure_state(rng, dim, rng.choice([0, 0.02, 0.3, 1]))[1]


def photons(rng, labels, rate, background):
    state, levels = lab_state(rng, 4), background * rng.random(len(labels))
    signal = [rate * np.trace(projector(label.translate(TO_KETS)) @ state).real for label in labels]
    return ft.Data.from_projectors(dict(zip(labels, rng.poisson(signal + levels), strict=True)), accidentals=levels)


def single_shots(rng):
    state, povms = lab_state(rng, 2), np.array([random_povm(rng, 2, 3) for _ in range(60)])
    return ft.Data.from_effects(povms, [rng.multinomial(1, probabilities(povm, state)) for povm in povms])


SIMULATIONS = {
    "qubit": lambda rng: pauli_counts(rng, lab_state(rng, 2), 1000),
    "two qubits": lambda rng: pauli_counts(rng, lab_state(rng, 4), 300),
    "three qubits, one shot a basis": lambda rng: pauli_counts(rng, lab_state(rng, 8), 1),
    "single shots": single_shots,
    "photons": lambda rng: photons(rng, list(JAMES), 1000, 0),
    "faint photons": lambda rng: photons(rng, words("01+-RL", 2), 0.8, 0.1),
    "accidentals": lambda rng: photons(rng, words("01+-RL", 2), 100, 40),
}


@pytest.mark.parametrize("simulate", SIMULATIONS.values(), ids=SIMULATIONS)
def test_ordinary_data_raise_no_alarm(simulate):
    rng = np.random.default_rng(5)
    results = [diagnose(simulate(rng), rng=rng) for _ in range(100)]
    assert sum(result.misfit for result in results) <= 2
    assert not any("conflict" in line for result in results for line in result.warnings)


def test_james_is_a_misfit_with_the_deviance_of_the_likeliest_state():
    found, counts = diagnose(ft.Data.from_projectors(JAMES)), np.array(list(JAMES.values()))
    effects = np.array([projector(label.translate(TO_KETS)) for label in JAMES])

    def deviance(entries):
        root = 100 * entries.view(complex).reshape(4, 4)
        return 2 * special.kl_div(counts, np.einsum("kij,ji->k", effects, root @ root.conj().T).real).sum()

    assert found.misfit
    assert found.deviance == pytest.approx(optimize.minimize(deviance, np.random.default_rng(0).random(32)).fun, abs=1)
    assert found.settings == tuple(JAMES)
    assert (found.residuals**2).sum() == pytest.approx(found.deviance)
    assert found.p_value < 1e-100
    assert re.search(r"Check DV, whose count is about 1\d% below the fit", found.warnings[-1])


def test_a_faulty_setting_is_named():
    rng = np.random.default_rng(0)
    state = noisy_pure_state(rng, 8)[1]
    counts = pauli_counts(rng, state, 1000)
    counts["XYZ"] = rng.multinomial(1000, probabilities(basis_effects("XYZ"), 0.3 * state + 0.7 * np.eye(8) / 8))
    found = diagnose(counts)
    assert found.misfit
    assert found.settings[found.residuals.argmax()] == "XYZ"
    assert "Check XYZ, which gave outcome" in found.warnings[-1]
    unexplained = ft.fit(ft.Data.from_counts(counts), systematics=None, n_particles=200, rng=0)
    assert "worst settings are XYZ" in unexplained.diagnostics.warnings[-1]


def test_channels_are_checked_too(damped_gate):
    _, kraus, posterior = damped_gate
    assert posterior.diagnostics.warnings == []
    counts = process_counts(np.random.default_rng(0), kraus, 1000, "01+-RL")
    assert not diagnose(counts, priors.BCSZ(2)).misfit
    assert "demands rank 1" in diagnose(counts, priors.HaarUnitary(2)).warnings[-1]
    counts["R", "X"] = counts["R", "X"][::-1] + np.array([0, 400])
    assert "Check R,X, which gave" in diagnose(counts).warnings[-1]


def test_checks_are_repeatable():
    counts = pauli_counts(np.random.default_rng(0), projector("0R"), 5)
    assert diagnose(counts).p_value == diagnose(counts).p_value


@pytest.mark.parametrize(
    ("prior", "noise", "message", "misfit"),
    [
        (priors.Haar(8), 0.3, "demands rank 1", True),
        (priors.RealGinibre(4), 0.1, "demands real matrices", True),
        (priors.Ginibre(8), 0.01, "indicate a purer state", False),
    ],
)
def test_a_prior_that_does_not_suit_the_data(prior, noise, message, misfit):
    rng = np.random.default_rng(0)
    found = diagnose(pauli_counts(rng, noisy_pure_state(rng, prior.dim, noise)[1], 1000), prior)
    assert found.misfit == misfit
    assert message in found.warnings[-1]


def test_bias_within_a_limited_space_is_no_misfit():
    counts = pauli_counts(np.random.default_rng(0), projector(np.arange(8.0)), 10_000)
    assert not diagnose(counts, priors.RealGinibre(8)).misfit


def test_a_wrong_guess_is_a_conflict_and_a_right_one_is_not():
    rng, truth = np.random.default_rng(0), np.diag([0.9, 0.05, 0.05])
    povms = np.array([random_povm(rng, 3, 3) for _ in range(100)])
    data = ft.Data.from_effects(povms, [rng.multinomial(200, probabilities(povm, truth)) for povm in povms])
    wrong, right = (priors.GADFLI(priors.Ginibre(3), mean) for mean in (np.diag([0.065, 0.065, 0.87]), truth))
    assert "far from the prior's mean" in diagnose(data, wrong).warnings[-1]
    assert not any("conflict" in line for line in diagnose(data, right).warnings)


@pytest.mark.parametrize("shots", [2, 200])
def test_truths_from_the_prior_seldom_conflict_with_it(shots):
    rng = np.random.default_rng(0)
    results = [
        diagnose(pauli_counts(rng, truth, shots), priors.Ginibre(4), rng) for truth in random_states(rng, 100, 4)
    ]
    assert sum(any("conflict" in line for line in result.warnings) for result in results) <= 2


def one_count_each(settings, **options):
    qubits = len(settings[0] if isinstance(settings[0], str) else settings[0][1])
    return ft.Data.from_counts({setting: {"0" * qubits: 1} for setting in settings}, **options)


def gates(preparations, qubits):
    return one_count_each([(prep, basis) for prep in words(preparations, qubits) for basis in words("XYZ", qubits)])


@pytest.mark.parametrize(
    ("make", "entries", "message"),
    [
        (lambda: one_count_each(["X", "Z"]), "complex", "1 of 3 directions unmeasured (Y)"),
        (lambda: one_count_each(["X", "Z"]), "real", None),
        (lambda: ft.Data.from_counts({"X": [1, 1], "Y": [0, 0], "Z": [1, 1]}), "complex", "1 of 3"),
        (lambda: one_count_each(["XX", "YY", "ZZ"], readout=[(0.1, 0.02)] * 2), "complex", "6 of 15"),
        (lambda: ft.Data.from_expectations({"XX": (0.5, 100), "ZI": (0, 100)}), "complex", "13 of 15"),
        (lambda: ft.Data.from_projectors(JAMES), "complex", None),
        (lambda: ft.Data.from_projectors({"H": 5, "D": 5, "R": 5}), "complex", "1 of 3"),  # the rate takes one
        (lambda: gates("01+R", 2), "complex", None),
        (lambda: gates("0+R", 1), "complex", "3 of 12"),
        (lambda: gates("0+R", 3), "complex", "at least"),
        (lambda: one_count_each(words("XYZ", 6), readout=[(0.1, 0.02)] * 6), "complex", None),
        (lambda: one_count_each(words("XYZ", 6)[1:]), "complex", "1 of 4,095 directions unmeasured (XXXXXX)"),
    ],
)
def test_unmeasured_directions_are_counted(make, entries, message):
    record = make()._record
    warning = completeness_warning(Space(record.basis, record.basis.size, entries), record)
    assert warning is None if message is None else message in warning


@pytest.mark.parametrize(
    "data", [ft.Data.from_counts({"XZ": {}}), ft.Data.from_projectors({"H": 0, "V": 0}, accidentals=1)]
)
def test_no_counts_at_all(data):
    found = diagnose(data, priors.Ginibre(data.dim))
    assert not found.misfit
    assert found.deviance == pytest.approx(4 if data.dim == 2 else 0)  # twice the background that failed to come
    assert found.warnings == ["There are no counts, so every direction is unmeasured and the posterior is the prior."]
    assert 100 < found.ess < 200.001


def test_a_sampler_that_goes_bad_does_not_pass_the_check_for_conflict():
    scale = [1]
    prior = priors.FromSampler(lambda n, rng: scale[0] * random_states(rng, n, 2))
    posterior = ft.fit(ft.Data.from_counts({"Z": [6, 4]}), prior, method="liu-west", n_particles=500, rng=0)
    scale[0] = 3
    with pytest.raises(ValueError, match="must have trace 1"):
        print(posterior.diagnostics)


@pytest.mark.filterwarnings("ignore::fasttomo.TomographyWarning")
def test_a_diagonal_prior_of_low_rank_can_conflict():
    def bits(n, rng):
        return np.array([np.diag(row) for row in np.eye(2)])[rng.integers(2, size=n)]

    data = ft.Data.from_counts({"Z": [85, 15]}, readout=[(0.02, 0.02)])
    posterior = ft.fit(data, priors.FromSampler(bits, "diagonal"), method="liu-west", n_particles=1000, rng=0)
    assert "demands rank 1 and diagonal matrices" in " ".join(posterior.diagnostics.warnings)


@pytest.mark.filterwarnings("ignore::fasttomo.TomographyWarning")
@pytest.mark.parametrize("noise", [{"error": 0.02}, {"shots": 2500}])
def test_a_misfit_of_expectation_values_quotes_them_and_no_internal_shots(noise):
    rows = [
        {"observable": axis, "expectation": value} | noise for axis, value in zip("XYZ", [0.8, 0.1, 0.9], strict=True)
    ]
    note = ft.fit(ft.read(rows), rng=0).diagnostics.warnings[-1]
    assert re.search(r"Check (X, whose value is 0\.8|Z, whose value is 0\.9) where the fit gives 0\.\d+\.$", note)
    assert ("the given errors" in note) == ("error" in noise)
