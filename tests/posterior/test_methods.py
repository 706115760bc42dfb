"""The methods paragraph says what was done."""

from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

import fasttomo as ft
from fasttomo._inference import adapt
from fasttomo._model.systematics import KINDS, declared_errors
from fasttomo._posterior.posterior import result_of

pytestmark = pytest.mark.filterwarnings("ignore::fasttomo.TomographyWarning")

COUNTS = {"X": [520, 480], "Y": [490, 510], "Z": [950, 50]}
QUBIT = ft.Data.from_counts(COUNTS)


def says(posterior, *phrases):
    paragraph = posterior.methods()
    assert [phrase for phrase in phrases if phrase not in paragraph] == []


def test_a_warm_start_is_remembered_and_the_evidence_is_left_alone(three_qubits, tmp_path):
    posterior = three_qubits[1]
    chains = len(np.unique(result_of(posterior).sample.weighting.families))
    says(posterior, "5,400 shots in 27 settings", "multinomial", "PowerLaw(8)", "1,024 particles", "seed was 1.")
    says(posterior, f"{chains} Hamiltonian Monte Carlo chains that were started at a point", "18, 033024 (2016)")
    posterior.save(tmp_path / "a.npz")
    loaded = ft.load(tmp_path / "a.npz")
    assert loaded.methods() == posterior.methods()
    assert "temper" not in loaded.methods()
    with pytest.raises(ValueError, match="ask the whole posterior"):
        posterior.marginal(0).methods()


def test_asking_does_not_compute_the_evidence():
    posterior = ft.fit(ft.simulate.Apparatus(np.eye(8)[1], rng=0).data(100), n_particles=300, rng=0)
    posterior.methods()
    assert not result_of(posterior).is_evidence_known


def test_tempering_that_hands_over_to_a_few_chains_is_no_warm_start(monkeypatch):
    monkeypatch.setattr(adapt.Tuner, "mix", lambda *_: False)
    posterior = ft.fit(QUBIT, n_particles=500, rng=0)
    assert not result_of(posterior).is_evidence_known
    says(posterior, "tempering 500 particles", "running 32 Hamiltonian")


def test_samplers_and_seeds():
    says(ft.fit(QUBIT, n_particles=400, islands=2, rng=np.int64(7)), "tempering 400", "2 independent runs", "was 7.")
    says(ft.fit(QUBIT, n_particles=500, method="liu-west"), "Liu-West", "approximate", "No random seed")
    says(ft.fit(QUBIT, n_particles=10, rng=np.random.default_rng(0)), "did not pass", "No random seed")
    says(ft.fit_many([QUBIT] * 2, n_particles=100, rng=3)[1], "seed was 3", "data set 1")
    updater = ft.Updater(ft.priors.Ginibre(2), 200, rng=0)
    updater.update("X", [70, 30])
    says(updater.posterior, "100 shots in 1 setting.", "sequential Monte Carlo with Hamiltonian")
    says(ft.Tracker(ft.priors.Ginibre(2), 200, diffusion=0.1, rng=0).posterior, "change over time")


def test_errors_of_the_apparatus():
    james = ft.fit(ft.read(Path(__file__).parents[2] / "examples" / "james2001.csv"), rng=0)
    says(james, "298,488 counts in 16 projectors", "Poisson", "No state fitted the counts within shot noise")
    says(james, f"extra scatter (inferred as {james.systematics['scatter']} times", "the error bars allow for it")
    data = ft.Data.from_counts(COUNTS, calibration={"0": [98, 2], "1": [5, 95]})
    declared = ft.fit(data, n_particles=300, systematics=ft.Systematics(angles=0.02), rng=0)
    says(declared, "200 calibration shots", "included analyser tilts (prior standard deviation 0.02 rad)")


PAIR = {a + b: [25, 25, 25, 25] for a in "XYZ" for b in "XYZ"}
GATE = {(state, basis): [50, 50] for state in "01+R" for basis in "XYZ"}
PHOTONS = dict.fromkeys("HVDR", 100)
VOLTAGES = [{"observable": axis, "expectation": 0.1, "error": 0.02} for axis in "XYZ"]
PARITIES = {"XI": (0.1, 100), "ZZ": (0.5, 100)}
MATRIX = [[0.98, 0.05], [0.02, 0.95]]
KWIAT = "tomo_input=np.array([[1,0,90,1,0],[1,0,10,0,1],[1,0,50,0.7071,0.7071],[1,0,50,0.7071,0.7071j]])\n"


def kwiat(path, crosstalk):
    path.write_text(f"conf['NQubits']=1\nconf['NDetectors']=1\nconf['Crosstalk']={crosstalk}\n{KWIAT}")
    return ft.read(path)


@pytest.mark.parametrize(
    ("make", "phrase"),
    [
        (
            lambda _: ft.Data.from_counts(COUNTS, [(0.02, 0.05)]),
            "error (probabilities of misreading 0 and 1: 2% and 5%)",
        ),
        (lambda _: ft.Data.from_counts(PAIR, [(0.02, 0.05)] * 2), "2% and 5% on every qubit"),
        (lambda _: ft.Data.from_counts(PAIR, [(0, 0), (0.6, 0.001)]), "0% on qubit 0; 60% and 0.1% on qubit 1"),
        (lambda _: ft.Data.from_counts(GATE, [(0.02, 0)]), ": 2% and 0%)"),
        (lambda _: ft.Data.from_counts(COUNTS, readout_matrix=MATRIX), "readout matrix"),
        (lambda _: ft.Data.from_expectations(PARITIES, [(0.02, 0.05)] * 2), "2% and 5% on every qubit"),
        (lambda _: ft.Data.from_expectations(PARITIES, readout_matrix=np.kron(MATRIX, MATRIX)), "readout matrix"),
        (lambda _: ft.read(VOLTAGES, readout_matrix=MATRIX), "readout matrix"),
        (lambda _: ft.Data.from_projectors(PHOTONS, crosstalk=[(0.01, 0.03)]), "orthogonal one: 1% and 3%)"),
        (lambda _: ft.Data.from_projectors(PHOTONS, efficiency=[1, 0.9, 1, 1]), "exposures and efficiencies"),
        (lambda _: ft.Data.from_projectors(PHOTONS, accidentals=2), "accidental counts"),
        (lambda path: kwiat(path, [[0.98, 0.02], [0.02, 0.98]]), "crosstalk matrix"),
        (lambda _: ft.Data.from_effects([[np.diag(row) for row in MATRIX]], [[60, 40]]), "non-projective"),
    ],
)
def test_what_was_declared_with_the_counts(make, phrase, tmp_path):
    posterior = ft.fit(make(tmp_path / "counts.txt"), n_particles=100, systematics=None, rng=0)
    says(posterior, phrase, "No other systematic errors")
    assert ", and the" not in posterior.methods()  # nothing else is claimed
    posterior.save(tmp_path / "a.npz")
    assert ft.load(tmp_path / "a.npz").methods() == posterior.methods()


@pytest.mark.parametrize(
    "make",
    [
        lambda _: ft.Data.from_counts(PAIR, [(0, 0)] * 2),
        lambda _: ft.Data.from_counts(COUNTS, readout_matrix=np.eye(2)),
        lambda _: ft.Data.from_counts(GATE),
        lambda _: ft.Data.from_expectations(PARITIES),
        lambda _: ft.read(VOLTAGES),
        lambda _: ft.Data.from_projectors(PHOTONS, exposure=10),
        lambda _: ft.Data.from_projectors([([1, 0, 0], 50), ([1, 1j, 1], 20)]),
        lambda path: kwiat(path, [[1, 0], [0, 1]]),
        lambda _: ft.Data.from_effects([[np.diag([1, 1, 0]), np.diag([0, 0, 1]), np.zeros((3, 3))]], [[6, 4, 0]]),
        lambda _: ft.Data.from_effects([[np.diag([1, 0]), np.diag([0, 1])]], [[6, 4]], ["+"]),
    ],
)
def test_an_ideal_apparatus_has_nothing_declared(make, tmp_path):
    posterior = ft.fit(make(tmp_path / "counts.txt"), n_particles=100, systematics=None, rng=0)
    says(posterior, "No systematic errors")
    assert "It allowed for" not in posterior.methods()


def test_the_readout_error_of_an_online_run():
    updater = ft.Updater(ft.priors.Ginibre(2), 100, readout=[(0.02, 0.05)], rng=0)
    for basis in "XZ":
        updater.update(basis, [7, 3])
    says(updater.posterior, "2% and 5%")
    updater.update(np.array([np.diag([1.0, 0]), np.diag([0, 1.0])]), [7, 3])
    says(updater.posterior, "2% and 5%")


def test_expectations_with_errors_are_not_called_shots():
    posterior = ft.fit(ft.read(VOLTAGES), n_particles=100, rng=0)
    says(posterior, "The data were the expectation values of 3 settings", "likelihood was normal")
    assert "multinomial" not in posterior.methods()


def test_the_version_is_that_of_the_fit(tmp_path, monkeypatch):
    monkeypatch.setattr("fasttomo._posterior.provenance.release", lambda: "0.0.7")
    ft.fit(QUBIT, n_particles=100, rng=2**70).save(tmp_path / "a.npz")
    monkeypatch.undo()
    says(ft.load(tmp_path / "a.npz"), "fasttomo 0.0.7", str(2**70))


def test_errors_that_do_not_explain_a_misfit_are_not_said_to():
    impossible = ft.Data.from_counts({axis: [9000, 1000] for axis in "XYZ"})
    for systematics in (ft.Systematics(angles=0.001), None):
        posterior = ft.fit(impossible, systematics=systematics, rng=0)
        says(posterior, "does not account for the scatter of the data, so the error bars are too small")
        assert "allow for it" not in posterior.methods()
    excused = ft.fit(impossible, rng=0)  # scatter explains anything, but the fit warns of wrong labels
    says(excused, "the error bars may not hold")
    assert "allow for it" not in excused.methods()


def test_a_prior_that_is_at_fault_is_not_blamed_on_the_counts():
    mixed = ft.simulate.Apparatus(np.diag([0.8, 0.2]), rng=0).data(1000)
    posterior = ft.fit(mixed, ft.priors.Ginibre(2, rank=1), rng=0)
    says(posterior, "Some states fitted the counts within shot noise, but none that the prior allows", "may not hold")


@pytest.mark.parametrize(
    ("counts", "is_tested"),
    [({"Z": [70, 30]}, False), (COUNTS, False), ({"ZZ": [40, 30, 20, 10]}, False), (PAIR, True)],
)
def test_consistency_is_claimed_only_if_it_could_be_tested(counts, is_tested):
    paragraph = ft.fit(ft.Data.from_counts(counts), rng=0).methods()
    assert ("consistent with shot noise" in paragraph) == is_tested
    assert ("too little redundancy" in paragraph) != is_tested
    assert ("not informationally complete" in paragraph) == (len(counts) == 1)


@pytest.mark.parametrize("method", ["exact", "liu-west"])
def test_an_updater_that_only_reweighted_made_no_moves(method, tmp_path):
    updater = ft.Updater(ft.priors.Ginibre(2), 2000, method=method, rng=0)
    updater.update("Z", [2, 1])
    updater.posterior.save(tmp_path / "a.npz")
    says(ft.load(tmp_path / "a.npz"), "sampled by reweighting samples from the prior")
    updater.update("Z", [700, 300])
    says(updater.posterior, "sampled by sequential Monte Carlo")


def test_a_repeated_row_is_not_a_declared_exposure():
    rows = [{"projector": label, "count": count} for label, count in zip("HVDRH", [90, 10, 55, 45, 85], strict=True)]
    paragraph = ft.fit(ft.read(rows), n_particles=100, rng=0).methods()
    assert "declared" not in paragraph
    assert "how often each projector was measured" in paragraph
    timed = [row | {"exposure": 1 + at} for at, row in enumerate(rows)]
    says(ft.fit(ft.read(timed), n_particles=100, rng=0), "declared relative exposures")


@pytest.mark.parametrize("name", [field.name for field in fields(ft.Systematics)])
def test_every_kind_of_error_has_its_words(name):
    (words,) = declared_errors(ft.Systematics(**{name: KINDS[name].most}))
    assert words.startswith(KINDS[name].name)
    assert f"{KINDS[name].most:g}" in words


def test_a_pooled_sweep_is_not_said_to_be_consistent_row_by_row():
    posterior = ft.fit(ft.read(Path(__file__).parents[2] / "examples" / "data" / "sweep.csv"), n_particles=200, rng=0)
    says(posterior, "The counts, pooled by setting, were consistent", "Reading the data gave")
