"""Online updates, and the choice of settings."""

import numpy as np
import oracles as o
import pytest
from scipy.linalg import sqrtm
from scipy.special import betaln
from scipy.stats import entropy

import fasttomo as ft
from fasttomo import designs, priors
from fasttomo._inference import choice
from fasttomo._operators.basis import oscillator_basis
from fasttomo.kernels._backend import Backend
from fasttomo.simulate import Apparatus, study

KRAUS = [np.array([[0.8, 0.6j], [0.6j, 0.8]]) @ k for k in (np.diag([1, 0.8]), np.array([[0, 0.6], [0, 0]]))]


def fed(prior, counts, n_particles=2000, **options):
    updater = ft.Updater(prior, n_particles, rng=0, **options)
    for setting, seen in counts.items():
        updater.update(setting, seen)
    return updater


@pytest.mark.parametrize("shots", [1, 200, 20_000])
@pytest.mark.parametrize("prior", [priors.PowerLaw(2), priors.PowerLaw(4), priors.BCSZ(2)], ids=repr)
def test_setting_by_setting_matches_fit(prior, shots):
    rng = np.random.default_rng(shots)
    state = o.noisy_pure_state(rng, prior.dim)[1]
    counts = o.process_counts(rng, KRAUS, shots) if prior.is_channel else o.pauli_counts(rng, state, shots)
    online, offline = (
        fed(prior, counts, 400).posterior,
        ft.fit(ft.Data.from_counts(counts), prior, n_particles=2000, rng=1),
    )
    for f in (lambda s: (abs(s) ** 2).sum((1, 2)), lambda s: s[:, 0, 1].imag, lambda s: s[:, -1, -1].real):
        a, b = online.estimate(f), offline.estimate(f)
        assert max(abs(a.mean - b.mean), abs(a.std - b.std)) < o.tolerance(a, b)
    factor = online.bayes_factor(offline)
    assert abs(factor.log) < o.evidence_tolerance(factor.error)
    assert online.diagnostics.converged


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize("options", [{}, {"method": "liu-west"}, {"resample_below": 0}, {"resample_below": 1}])
def test_single_shots_of_a_coin_give_the_beta_posterior(options, backend):
    updater = ft.Updater(priors.Coin(), 3000, backend=backend, rng=0, **options)
    for shot in range(40):
        updater.update("Z", {"1" if shot % 4 == 0 else "0": 1})
    heads = updater.posterior.fidelity("0")
    assert abs(heads.mean - 31 / 42) < o.tolerance(heads)
    assert abs(updater.log_evidence - betaln(31, 11)) < o.evidence_tolerance(updater.posterior.log_evidence_error)
    assert (len(updater.ess_history), updater.ess_history[-1], updater.n_updates) == (40, updater.ess, 40)
    assert updater.ess_history.min() >= options.get("resample_below", 0.5) * 2999.9


@pytest.mark.parametrize("method", ["exact", "liu-west"])
def test_millions_of_shots_do_not_collapse_the_cloud(method):
    updater = fed(priors.Coin(), {"Z": [3_000_000, 1_000_000]}, method=method)
    heads, std = updater.posterior.fidelity("0"), np.sqrt(3 / 16 / 4e6)
    assert max(abs(heads.mean - 0.75), abs(heads.std - std)) < o.tolerance(heads) < std


def test_every_form_of_setting_gives_the_same_weights():
    readout, counts = [(0.02, 0.1), (0.07, 0.01)], [5, 0, 2, 9]
    prior, effects = priors.BCSZ(4), o.basis_effects("YX")
    forms = [
        (("R1", "YX"), counts),
        (["r1", "yx"], {"00": 5, "10": 2, "11": 9}),
        ((o.projector("R1"), effects), {0: 5, 2: 2, 3: 9}),
        (("R1", list(effects)), {"00": 5, "10": 2, "11": 9}),
        ((o.projector("R1"), "YX"), counts),
    ]
    whole = ft.Updater(prior, 50, resample_below=0, rng=0)
    whole.update(ft.Data.from_counts({("R1", "YX"): counts}, readout))
    for form in forms:
        updater = ft.Updater(prior, 50, resample_below=0, readout=readout, rng=0)
        updater.update(*form)
        np.testing.assert_allclose(updater.posterior.weights, whole.posterior.weights)


@pytest.mark.parametrize(
    ("setting", "counts", "cause"),
    [
        ("ZZ", [1, 1, 1, 1], "2-qubit"),
        ("Q", [1, 1], "unknown letter"),
        (("0", "Z"), [1, 1], "channel"),
        ("Z", [1, -1], "not negative"),
        ("Z", [0.5, 0.5], "frequencies"),
        ("Z", None, "counts must be given"),
        (np.eye(3)[None], [1], "dimension 2"),
        ([np.eye(2), np.zeros((2, 2))], [500, 1], "impossible"),
        (ft.Data.from_projectors({"H": 3}, accidentals=1), None, "single projector"),
    ],
)
def test_a_refused_update_changes_nothing(setting, counts, cause):
    disturbed, calm = (fed(priors.Ginibre(2), {"X": [30, 10]}, 300) for _ in range(2))
    with pytest.raises(ValueError, match=cause):
        disturbed.update(setting, counts)
    for updater in (disturbed, calm):
        updater.update("Z", [90, 10])
    np.testing.assert_array_equal(disturbed.posterior.states, calm.posterior.states)
    np.testing.assert_array_equal(disturbed.ess_history, calm.ess_history)


def test_each_round_of_photon_counts_spends_a_direction_on_its_rate():
    updater = ft.Updater(priors.Ginibre(2), 500, rng=0)
    with pytest.raises(ValueError, match="single projector"):
        updater.update(ft.Data.from_projectors({"H": 9}))
    for missing, counts in ((2, {"H": 9, "V": 5}), (1, {"D": 7, "R": 7}), (0, {"D": 7, "A": 7})):
        updater.update(ft.Data.from_projectors(counts))
        text = " ".join(updater.posterior.diagnostics.warnings)
        assert f"{missing} of 3 directions" in text if missing else not text


def test_a_snapshot_is_left_alone():
    updater = fed(priors.Ginibre(2), {"X": [3, 1]})
    snapshot, twin = updater.posterior, fed(priors.Ginibre(2), {"X": [3, 1]}).posterior
    updater.update("X", [900, 100])
    np.testing.assert_array_equal(snapshot.states, twin.states)
    np.testing.assert_array_equal(snapshot.weights, twin.weights)
    assert snapshot.diagnostics.deviance == twin.diagnostics.deviance


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_scores_match_their_definitions(backend):
    updater = fed(priors.Ginibre(4), {"XY": [9, 1, 4, 0], "ZZ": [3, 3, 0, 7]}, 501)
    posterior, bases = updater.posterior, o.words("XYZ", 2)
    p, w = (
        np.array([np.einsum("kij,nji->kn", o.basis_effects(b), posterior.states).real for b in bases]),
        posterior.weights,
    )
    expected = {
        "information": entropy(p @ w, axis=1) - entropy(p, axis=1) @ w,
        "variance": (p**2 @ w - (p @ w) ** 2).sum(axis=1),
    }
    for rule, values in expected.items():
        ours = choice.scores(updater._settings.stacked(bases), posterior._x, w, rule, 1, Backend(backend))
        np.testing.assert_allclose(ours, values, rtol=1e-9)
        assert updater.choose(bases, rule) == bases[values.argmax()]
        as_effects = [o.basis_effects(basis) for basis in bases]
        assert updater.choose([*as_effects, np.eye(4)[None]], rule) is as_effects[values.argmax()]


@pytest.mark.parametrize("levels", [4, 5, 8])  # a power of two must not be taken for qubits
def test_proposals_for_an_oscillator_get_their_true_scores(levels, monkeypatch):
    rng = np.random.default_rng(0)
    state = o.noisy_pure_state(rng, levels)[1]
    updater = ft.Updater(priors.Oscillator(levels), 200, rng=0)
    for _ in range(3):
        effects = updater.choose()
        updater.update(effects, rng.multinomial(50, o.probabilities(effects, state)))
    scores = choice.scores
    calls = []

    def recorded(layout, x, *others):
        calls.append((x, scores(layout, x, *others)))
        return calls[-1][1]

    monkeypatch.setattr(choice, "scores", recorded)
    effects = updater.choose()
    ((x, found),) = calls
    p = np.einsum("kij,nji->kn", effects, oscillator_basis(levels).matrices(x)).real
    assert found.max() == pytest.approx(entropy(p.mean(axis=1)) - entropy(p).mean(), rel=1e-9)


def test_information_for_many_shots_is_that_of_a_gaussian():
    updater = fed(priors.Coin(), {"Z": [600, 400]}, 8000)
    posterior = updater.posterior
    (score,) = choice.scores(
        updater._settings.stacked(["Z"]), posterior._x, posterior.weights, "information", 3000, Backend()
    )
    assert score == pytest.approx(np.log(1 + 3000 / 1000) / 2, abs=5 * 0.375 * np.sqrt(2 / posterior.diagnostics.ess))


@pytest.mark.parametrize("prior", [priors.PowerLaw(8), priors.BCSZ(4)], ids=repr)
def test_proposals_can_be_held_to_products(prior):
    setting = ft.Updater(prior, 100, rng=0).choose(product=True)
    effects = setting[1] if prior.is_channel else setting
    halves = [
        [(np.eye(2) + s * np.tensordot(axis, [o.PAULI[p] for p in "XYZ"], 1)) / 2 for s in (1, -1)]
        for axis in designs.bloch_axes(effects)
    ]
    np.testing.assert_allclose(o.kron([np.array(pair) for pair in halves]), effects, atol=1e-12)
    if prior.is_channel:
        assert np.linalg.matrix_rank(setting[0].reshape(2, 2, 2, 2).swapaxes(1, 2).reshape(4, 4), 1e-9) == 1
    with pytest.raises(ValueError, match="products"):
        designs.bloch_axes(ft.Updater(priors.Haar(4), 100, rng=0).choose())


def test_exploring_mixes_random_steps_in():
    updater = fed(priors.Ginibre(2), {"X": [50, 50], "Y": [50, 50]}, 200)
    strays = sum(updater.choose(["X", "Y", "Z"], explore=0.3) != "Z" for _ in range(400))
    assert abs(strays - 80) < 5 * 8


def infidelity(estimate, truth):
    return 1 - np.vdot(estimate, truth).real


def test_adaptive_settings_beat_cycling_on_pure_qubits():
    options = {
        "steps": 100,
        "shots": 100,
        "trials": 24,
        "truths": priors.Haar(2),
        "loss": infidelity,
        "n_particles": 500,
    }
    cycling = study(priors.PowerLaw(2), ["X", "Y", "Z"], rng=0, **options)
    adaptive = study(priors.PowerLaw(2), None, choose={}, rng=0, **options)
    assert adaptive.risk[-1] < cycling.risk[-1] / 4


def test_adaptive_settings_beat_random_pauli_pairs_on_a_good_gate():
    def loss(estimate, truth):
        root = sqrtm(truth).astype(complex)
        return 1 - np.sqrt(np.linalg.eigvalsh(root @ estimate @ root).clip(0)).sum() ** 2

    truths = 0.999 * priors.HaarUnitary(2).sample(5, rng=0) + 0.001 * np.eye(4) / 4
    options = {"steps": 120, "shots": 60, "trials": 5, "truths": truths, "loss": loss, "n_particles": 300, "rng": 0}
    at_random = study(priors.PowerLawChannel(2), designs.pauli_pairs(1), **options)
    assert study(priors.PowerLawChannel(2), None, choose={}, **options).risk[-1] < 0.4 * at_random.risk[-1]


def test_adaptive_process_run_learns_the_channel():
    prior, truth = priors.BCSZ(2), o.choi_state(KRAUS)
    updater, apparatus = ft.Updater(prior, 1000, rng=0), Apparatus(truth, prior, rng=1)
    for step in range(40):
        setting = updater.choose(designs.pauli_pairs(1) if step % 2 else None, "variance", explore=0.2)
        updater.update(setting, apparatus.measure(setting, 200))
    posterior = updater.posterior
    assert np.linalg.norm(posterior.mean - truth) < 3 * np.sqrt(np.trace(posterior.covariance)) < 0.2
