"""Each error of the apparatus against importance sampling of its definition, and what is refused."""

import functools

import numpy as np
import oracles
import pytest
from oracles import evidence_tolerance, importance_sample, tolerance

import fasttomo as ft
from fasttomo import Systematics, priors
from fasttomo._data.data import record_of
from fasttomo._model.instrument import instrument_of, learnable
from fasttomo._model.systematics import ErrorModel

pytestmark = pytest.mark.filterwarnings("ignore::fasttomo.TomographyWarning")

DRAWS = 300_000
PAULIS = np.array([oracles.PAULI[axis] for axis in "XYZ"])
VECTORS = dict(zip("DARLHV", np.kron(np.eye(3), [[1], [-1]]), strict=True))
BASES = {"X": [44, 6], "Y": [36, 14], "Z": [47, 3]}  # outside the Bloch ball, so that every error shows
PHOTONS = {"D": 61, "A": 9, "R": 30, "L": 21, "H": 40, "V": 6}
FLIPS = np.array([0.04, 0.1])
CALIBRATION = {"0": [28, 2], "1": [4, 26]}


def deviation(size, rng):
    return 0.01 * np.exp(1.5 * rng.normal(size=(DRAWS, 1))) if size == "learn" else size or 0


def tilted(vector, sigma, rng):
    step = sigma * rng.normal(size=(DRAWS, 3))
    moved = vector + step - np.outer(step @ vector, vector)
    return moved / np.linalg.norm(moved, axis=1, keepdims=True)


def with_scatter(log_likelihood, counts, size, rng):
    """`counts` has a row for each setting."""
    saturated = np.sum(counts * np.log(counts / counts.sum(axis=1, keepdims=True)))
    factor = 1e6 ** rng.random(DRAWS) if size == "learn" else np.full(DRAWS, size or 1)
    return saturated + (log_likelihood - saturated) / factor - (counts.size - len(counts)) / 2 * np.log(factor)


@functools.cache
def qubits():
    states = oracles.random_states(np.random.default_rng(0), DRAWS, 2)
    return states, np.einsum("nij,aji->na", states, PAULIS).real


def bases_oracle(errors, rng, flips=None, counts=None):
    sigma, counts = deviation(errors.angles, rng), np.array(list(BASES.values())) if counts is None else counts
    gains = np.exp(deviation(errors.efficiency, rng) * rng.normal(size=(DRAWS, 2)))
    if errors.readout:
        odds = FLIPS / (1 - FLIPS) * np.exp(errors.readout * rng.normal(size=(DRAWS, 2)))
        flips = odds / (1 + odds)
    up, down = np.zeros(2) if flips is None else flips.T
    total = 0
    for axis, seen in zip(np.eye(3), counts, strict=True):
        zero = (1 + np.einsum("na,na->n", tilted(axis, sigma, rng), qubits()[1])) / 2
        zero = zero * (1 - up) + (1 - zero) * down
        probabilities = gains * np.column_stack([zero, 1 - zero])
        total += np.log(probabilities / probabilities.sum(axis=1, keepdims=True)) @ seen
    return with_scatter(total, counts, errors.scatter, rng)


def assert_matches(posterior, log_likelihood, states=None):
    states = qubits()[0] if states is None else states
    purities = np.einsum("nij,nji->n", states, states).real
    for estimate, values in (
        (posterior.purity(), purities),
        (posterior.estimate(lambda s: s[:, 0, 1].imag), states[:, 0, 1].imag),
    ):
        mean, error, std, log_evidence = importance_sample(log_likelihood, values)
        assert abs(estimate.mean - mean) < tolerance(estimate, error=error)
        assert abs(estimate.std - std) < 1.5 * tolerance(estimate, error=error)
    weights = np.exp(log_likelihood - log_likelihood.max())
    error = np.hypot(posterior.log_evidence_error, weights.std() / weights.mean() / np.sqrt(DRAWS))
    assert abs(posterior.log_evidence - log_evidence) < evidence_tolerance(error)
    assert posterior.diagnostics.converged


@pytest.mark.parametrize(
    "errors",
    [
        Systematics(angles=0.3),
        Systematics(efficiency=0.4),
        Systematics(readout=1.0),
        Systematics(scatter=4),
        Systematics(scatter="learn"),
        Systematics(angles="learn", efficiency="learn", readout=0.5, scatter="learn"),
    ],
    ids=repr,
)
def test_bases_match_importance_sampling(errors):
    counts = np.array(list(BASES.values())) * (4 if errors.scatter else 1)  # then none is sparse
    data = ft.Data.from_counts(dict(zip(BASES, counts, strict=True)), [FLIPS] if errors.readout else None)
    expected = bases_oracle(errors, np.random.default_rng(1), counts=counts)
    assert_matches(ft.fit(data, priors.Ginibre(2), systematics=errors, rng=0), expected)


@pytest.mark.parametrize("online", [False, True])
def test_a_calibration_matches_importance_sampling(online):
    rng = np.random.default_rng(1)
    flips = np.column_stack([rng.beta(3, 29, DRAWS), rng.beta(5, 27, DRAWS)])
    if online:
        updater = ft.Updater(priors.Ginibre(2), 4000, calibration=CALIBRATION, rng=0)
        for basis, counts in BASES.items():
            updater.update(basis, counts)
        posterior = updater.posterior
    else:
        posterior = ft.fit(ft.Data.from_counts(BASES, calibration=CALIBRATION), priors.Ginibre(2), rng=0)
    expected = bases_oracle(Systematics(), rng, flips)
    assert_matches(posterior, expected)
    for name, values in zip(("readout[0,1|0]", "readout[0,0|1]"), flips.T, strict=True):
        mean, error, *_ = importance_sample(expected, values)
        assert abs(posterior.systematics[name].mean - mean) < tolerance(posterior.systematics[name], error=error)


@pytest.mark.parametrize("background", [0, 4])
@pytest.mark.parametrize("size", [0.25, "learn"])
def test_photons_match_importance_sampling(size, background):
    rng, counts = np.random.default_rng(1), np.array(list(PHOTONS.values()))
    sigma, spread = deviation(size, rng), deviation(size, rng)
    errors = spread * rng.normal(size=(DRAWS, 6))
    probabilities = np.exp(errors) * np.transpose(
        [1 + np.einsum("na,na->n", tilted(n, sigma, rng), qubits()[1]) for n in VECTORS.values()]
    )
    probabilities /= probabilities.sum(axis=1, keepdims=True)
    expected = np.log(probabilities) @ counts
    if background:  # the signal's prior is log-normal, but it is drawn from a narrower one
        z, total = rng.normal(size=DRAWS) * 0.05, counts.sum()
        signal = (1 - 6 * background / total) * np.exp(3 * z)
        expected = np.log(signal[:, None] * probabilities + background / total) @ counts - total * (signal - 1)
        expected += z**2 / 2 * (400 - 1) + np.log(0.05)
    data = ft.Data.from_projectors(PHOTONS, accidentals=background)
    posterior = ft.fit(data, priors.Ginibre(2), systematics=Systematics(angles=size, efficiency=size), rng=0)
    assert_matches(posterior, expected)
    mean, error, *_ = importance_sample(expected, errors[:, 0])
    estimate = posterior.systematics["efficiency[0,D]"]
    assert abs(estimate.mean - mean) < tolerance(estimate, error=error)


def test_preparations_match_importance_sampling():
    rng = np.random.default_rng(1)
    counts = oracles.process_counts(rng, [np.diag([1, 1j])], 4, "01+R")
    chois = oracles.states_of(oracles.ginibre(rng, DRAWS, 4, 4), inputs=2)
    expected = np.zeros(DRAWS)
    for letter, name in zip("01+R", "HVDR", strict=True):
        sent = np.eye(2) + np.tensordot(tilted(VECTORS[name], 0.5, rng), PAULIS, 1)
        output = np.einsum("nij,niajb->nab", sent, chois.reshape(-1, 2, 2, 2, 2))
        expected += oracles.dense_log_likelihood({basis: counts[letter, basis] for basis in "XYZ"}, output)
    posterior = ft.fit(ft.Data.from_counts(counts), priors.BCSZ(2), systematics=Systematics(preparations=0.5), rng=0)
    assert_matches(posterior, expected, chois)


def test_an_updater_ends_where_the_definition_does():
    errors = Systematics(angles=0.3, efficiency=0.2, scatter=2)
    updater = ft.Updater(priors.Ginibre(2), 4000, systematics=errors, rng=0)
    for share in (lambda n: n // 2, lambda n: n - n // 2):
        for basis in "ZXY":
            updater.update(basis, share(np.array(BASES[basis])))
    expected = bases_oracle(errors, np.random.default_rng(1))
    # The oracle counts three degrees of freedom, and counts this sparse have a little more.
    expected -= (updater.posterior._result.errors.dof - 3) / 2 * np.log(2)
    assert_matches(updater.posterior, expected)
    assert updater.log_evidence == updater.posterior.log_evidence


def test_an_exact_updater_gives_each_round_with_accidentals_its_own_rate():
    rng, expected = np.random.default_rng(1), 0
    updater, probabilities = (
        ft.Updater(priors.Ginibre(2), 4000, rng=0),
        1 + qubits()[1] @ np.transpose(list(VECTORS.values())),
    )
    for counts, background in (([30, 7, 16, 11, 22, 5], 3), ([9, 2, 4, 5, 6, 1], 0), ([61, 19, 40, 31, 50, 16], 10)):
        updater.update(ft.Data.from_projectors(dict(zip(VECTORS, counts, strict=True)), accidentals=background))
        total, z = sum(counts), rng.normal(size=DRAWS) * 0.07 * bool(background)
        signal = (1 - 6 * background / total) * np.exp(3 * z)
        expected += np.log(signal[:, None] * probabilities / 6 + background / total) @ counts - total * (signal - 1)
        expected += (z**2 / 2 * (0.07**-2 - 1) + np.log(0.07)) * bool(background)
    assert_matches(updater.posterior, expected)


def two_qubit_counts(shots=50):
    rng = np.random.default_rng(3)
    return oracles.pauli_counts(rng, oracles.noisy_pure_state(rng, 4, 0.2)[1], shots)


def test_errors_act_on_the_qubit_and_direction_that_they_name():
    state = oracles.random_states(np.random.default_rng(0), 1, 4)[0]
    record = record_of(ft.Data.from_projectors(dict.fromkeys(oracles.words("HVDR", 2), 1)))
    instrument = instrument_of(record, ErrorModel(Systematics(angles=0.5, efficiency=1)))
    blocks = {part.step.block: np.zeros((len(part.labels), 1)) for part in instrument.parts}
    for part, label in zip(instrument.parts, ("tilt[1,D,azimuth]", "efficiency[0,V]"), strict=True):
        blocks[part.step.block][part.labels.index(label)] = 0.4
    kets = {letter: np.array(oracles.KETS[name]) for letter, name in zip("HVDR", "01+R", strict=True)}
    first, second = kets | {"V": kets["V"] * np.exp(0.2)}, kets | {"D": kets["D"] * [1, np.exp(1j * np.arctan(0.2))]}
    products = np.array([np.kron(first[a], second[b]) for a, b in record.layout.outcomes])
    found = instrument.traces(record.basis.coordinates(state)[:, None], blocks)[:, 0]
    np.testing.assert_allclose(found, np.einsum("ki,ij,kj->k", products.conj(), state, products).real)


@pytest.mark.parametrize("kind", ["photons", "bases"])
def test_products_given_as_arrays_are_the_same_model_as_labels(kind):
    counts = two_qubit_counts()
    by_label = ft.Data.from_counts(counts)
    by_array = ft.Data.from_effects([oracles.basis_effects(basis) for basis in counts], list(counts.values()))
    if kind == "photons":
        labels = oracles.words("01+R", 2)
        by_label = ft.Data.from_projectors({label: 9 + number for number, label in enumerate(labels)})
        by_array = ft.Data.from_projectors(
            [(oracles.projector(label), 9 + number) for number, label in enumerate(labels)]
        )
    x, found = record_of(by_label).basis.coordinates(oracles.random_states(np.random.default_rng(0), 3, 4)), []
    for data in (by_label, by_array):
        instrument = instrument_of(record_of(data), ErrorModel(Systematics(angles=0.1, efficiency=0.1)))
        ranks = {part.step.block: np.argsort(np.argsort(part.labels)) for part in instrument.parts}
        found.append(instrument.traces(x, {name: np.sin(np.outer(rank, [1, 2, 3])) for name, rank in ranks.items()}))
    np.testing.assert_allclose(*found, atol=1e-12)


@pytest.mark.parametrize("as_expectations", [False, True])
def test_a_correlated_calibration_gives_the_whole_matrix(as_expectations):
    matrix, counts = 0.9 * np.eye(4) + 0.08 * np.eye(4)[::-1] + 0.005, two_qubit_counts(200)
    calibration = dict(zip(oracles.words("01", 2), np.rint(1e7 * matrix.T), strict=True))
    make = functools.partial(ft.Data.from_counts, counts)
    if as_expectations:
        make = functools.partial(ft.Data.from_expectations, dict.fromkeys(["XI", "IZ", "ZZ", "YX"], (0.4, 200)))
    whole, known = (ft.fit(data, rng=0) for data in (make(calibration=calibration), make(readout_matrix=matrix)))
    assert "not read independently, so the whole matrix" in " ".join(whole.diagnostics.warnings)
    assert whole.systematics["readout[11|00]"].mean == pytest.approx(0.085, abs=5e-4)
    first, second = whole.expectation("XI"), known.expectation("XI")
    assert abs(first.mean - second.mean) < tolerance(first, second)
    assert whole.diagnostics.deviance == pytest.approx(known.diagnostics.deviance, abs=1)
    with pytest.warns(ft.TomographyWarning, match="modelled as if they were"):
        make(calibration={key: calibration[key] for key in ("00", "11")})


def test_only_errors_that_the_design_reveals_are_learned():
    def learned(data):
        return repr(learnable(record_of(data))).replace("='learn'", "")

    def process(letters):
        return ft.Data.from_counts({(letter, basis): [1, 1] for letter in letters for basis in "XYZ"})

    assert learned(ft.Data.from_projectors(PHOTONS)) == "Systematics(angles, efficiency, scatter)"
    assert learned(process("01+-RL")) == "Systematics(preparations, scatter)"
    minimal = ft.Data.from_projectors(dict.fromkeys(oracles.words("HVDR", 2), 1))
    qutrit = ft.Data.from_effects([oracles.random_povm(np.random.default_rng(0), 3, 12)], [np.ones(12)])
    for data in (ft.Data.from_counts(BASES), process("01+R"), minimal, qutrit):
        assert learned(data) == "Systematics(scatter)"


@pytest.mark.parametrize(
    "sizes",
    [
        {"angles": -0.1},
        {"angles": 2},
        {"efficiency": np.nan},
        {"readout": "learn"},
        {"scatter": 0.5},
        {"preparations": "auto"},
        {"angles": True},
    ],
    ids=str,
)
def test_absurd_sizes_are_refused(sizes):
    with pytest.raises(ValueError, match=f"{next(iter(sizes))} must be"):
        Systematics(**sizes)


BELL_BASIS = [[oracles.projector(ket) for ket in ([1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, 1, -1, 0])]]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (ft.Data.from_counts(BASES), {"systematics": Systematics(preparations=0.1)}, "these counts are of a state"),
        (ft.Data.from_counts(BASES), {"systematics": Systematics(readout=0.1)}, "declare none"),
        (ft.Data.from_projectors(PHOTONS), {"systematics": Systematics(readout=0.1)}, "declare none"),
        (
            ft.Data.from_effects(BELL_BASIS, [[5, 1, 1, 1]]),
            {"systematics": Systematics(angles=0.1)},
            "not of that form",
        ),
        (
            ft.Data.from_projectors([([1, 0, 0], 4), ([0, 1, 0], 4)]),
            {"systematics": Systematics(efficiency=0.1)},
            "describes qubits",
        ),
        (ft.Data.from_counts(BASES), {"systematics": "learn"}, "must be 'auto', None"),
        (ft.Data.from_counts(BASES), {"systematics": Systematics(scatter=2), "method": "liu-west"}, 'method="exact"'),
    ],
)
def test_an_error_that_cannot_apply_is_refused(data, options, message):
    with pytest.raises(ValueError, match=message):
        ft.fit(data, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"calibration": {"00": [5, 0, 0, 0], "11": [0, 0, 0, 5]}}, "must be of 1 qubit"),
        ({"calibration": {"0": [50, 1]}}, "both 0 and 1"),
        ({"calibration": {"0": [0.9, 0.1], "1": [0.1, 0.9]}}, "frequencies"),
        ({"calibration": {"0": [1, 50], "1": [50, 1]}}, "wrongly at least half of the time"),
        ({"calibration": CALIBRATION, "readout": [FLIPS]}, "only one of them"),
    ],
)
def test_a_calibration_that_cannot_be_right_is_refused(options, message):
    for make in (functools.partial(ft.Data.from_counts, BASES), functools.partial(ft.Updater, priors.Ginibre(2), 10)):
        with pytest.raises(ValueError, match=message):
            make(**options)


def test_an_online_run_never_drops_a_calibration_in_silence():
    data = ft.Data.from_counts(BASES, calibration=CALIBRATION)
    updater, known = ft.Updater(priors.Ginibre(2), 200, rng=0), ft.Updater(priors.Ginibre(2), 200, rng=0)
    with pytest.warns(ft.TomographyWarning, match="taken as exact"):
        updater.update(data)
    known.update(ft.Data.from_counts(BASES, [(3 / 32, 5 / 32)]))
    np.testing.assert_allclose(updater.posterior.mean, known.posterior.mean, atol=1e-6)
    with pytest.raises(ValueError, match="another calibration"):
        ft.Updater(priors.Ginibre(2), 10, calibration={"0": [9, 1], "1": [1, 9]}).update(data)
    with pytest.raises(ValueError, match="only one of them"):
        ft.Updater(priors.Ginibre(2), 10, calibration=CALIBRATION).update(ft.Data.from_counts(BASES, [FLIPS]))
    with pytest.raises(ValueError, match="only one of them"):
        ft.Updater(priors.Ginibre(2), 10, calibration=CALIBRATION).update(
            ft.Data.from_counts(BASES, readout_matrix=0.8 * np.eye(2) + 0.1)
        )
    mixed = ft.Updater(priors.Ginibre(4), 50, calibration={"00": [90, 5, 5, 0], "11": [0, 5, 5, 90]}, rng=0)
    mixed.update(ft.Data.from_expectations({"XI": (0.1, 20)}))
    with pytest.raises(ValueError, match="counts of bit strings"):
        mixed.update(oracles.basis_effects("ZZ"), [1, 1, 1, 1])
    assert (mixed.n_updates, len(mixed.posterior.systematics)) == (1, 4)
    for systematics in ("auto", Systematics(angles="learn")):
        with pytest.raises(ValueError, match="only declared systematics"):
            ft.Updater(priors.Ginibre(2), 10, systematics=systematics)
