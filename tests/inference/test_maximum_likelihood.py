"""The maximum of the likelihood, against exact frequencies and a certificate of optimality."""

import numpy as np
import oracles as o
import pytest
from scipy import optimize

import fasttomo as ft

pytestmark = pytest.mark.filterwarnings("error")


def exactly(probabilities):
    return np.rint(1e9 * probabilities)


RNG = np.random.default_rng(0)
TRUTH = o.random_states(RNG, 1, 4)[0]
FLIPS = [(0.02, 0.1), (0.05, 0)]
CONFUSION = o.kron([[[1 - up, down], [up, 1 - down]] for up, down in FLIPS])
BASES = {basis: exactly(CONFUSION @ o.probabilities(o.basis_effects(basis), TRUTH)) for basis in o.words("XYZ", 2)}
PHOTONS = {label: exactly(np.vdot(o.projector(label), TRUTH).real) for label in o.words("01+R", 2)}
EXPOSURES = RNG.uniform(0.5, 2, 16)
QUTRIT, POVMS = o.random_states(RNG, 1, 3)[0], [o.random_povm(RNG, 3, 4) for _ in range(4)]
KRAUS = np.linalg.qr(o.ginibre(RNG, 8, 2))[0].reshape(4, 2, 2)  # neither unital nor real
PROCESS = {
    (prep, basis): exactly(o.probabilities(o.basis_effects(basis), o.apply_kraus(KRAUS, o.projector(prep))))
    for prep in "01+R"
    for basis in "XYZ"
}
EXPECTATIONS = {
    word: (np.vdot(o.kron([o.PAULI[letter] for letter in word]), TRUTH).real, 1e9) for word in o.words("IXYZ", 2)[1:]
}
CALIBRATION = dict(zip(o.words("01", 2), exactly(CONFUSION.T), strict=True))
EXACT = {
    "readout": (ft.Data.from_counts(BASES, FLIPS), TRUTH),
    "calibration": (ft.Data.from_counts(BASES, calibration=CALIBRATION), TRUTH),
    "photons": (ft.Data.from_projectors(PHOTONS), TRUTH),
    "accidentals": (
        ft.Data.from_projectors(
            {label: round(count * time + 1e7) for (label, count), time in zip(PHOTONS.items(), EXPOSURES, strict=True)},
            exposure=EXPOSURES,
            accidentals=1e7,
        ),
        TRUTH,
    ),
    "expectations": (ft.Data.from_expectations(EXPECTATIONS), TRUTH),
    "qutrit": (ft.Data.from_effects(POVMS, [exactly(o.probabilities(povm, QUTRIT)) for povm in POVMS]), QUTRIT),
    "process": (ft.Data.from_counts(PROCESS), o.choi_state(KRAUS)),
}


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize("name", EXACT)
def test_exact_frequencies_give_the_truth(name, backend):
    data, truth = EXACT[name]
    np.testing.assert_allclose(ft.maximum_likelihood(data, backend=backend), truth, atol=2e-6)


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize(("qubits", "shots"), [(1, 3), (3, 1), (3, 200), (3, 10**6), (4, 100)])
def test_no_state_is_likelier(qubits, shots, backend):
    """log L is concave, so no state gains more than the top eigenvalue of its gradient, less the number of counts."""
    rng = np.random.default_rng(qubits)
    counts = o.pauli_counts(rng, o.noisy_pure_state(rng, 2**qubits, 0.01)[1], shots)
    state = ft.maximum_likelihood(ft.Data.from_counts(counts), backend=backend)
    effects, seen = np.concatenate([o.basis_effects(basis) for basis in counts]), np.concatenate(list(counts.values()))
    probabilities = np.einsum("kij,ji->k", effects[seen > 0], state).real
    gradient = np.tensordot(seen[seen > 0] / probabilities, effects[seen > 0], 1)
    assert np.linalg.eigvalsh(gradient)[-1] - seen.sum() < 1e-3 * np.sqrt(seen.sum())
    assert np.linalg.eigvalsh(state)[0] > -1e-14
    assert np.trace(state) == pytest.approx(1)


def test_a_channel_on_the_boundary_is_as_likely_as_another_search_finds():
    counts = o.process_counts(np.random.default_rng(1), [np.array([[0.8, 0.6j], [0.6j, 0.8]])], 50)
    choi = ft.maximum_likelihood(ft.Data.from_counts(counts))

    def loss(entries):
        return -o.dense_log_likelihood(counts, o.states_of(entries.view(complex).reshape(1, 4, 4), 2))[0]

    other = optimize.minimize(loss, np.random.default_rng(0).normal(size=32), method="L-BFGS-B", tol=1e-11)
    assert o.dense_log_likelihood(counts, choi[None])[0] == pytest.approx(-other.fun, abs=1e-3)
    np.testing.assert_allclose(o.input_marginals(choi)[0], np.eye(2) / 2, atol=1e-9)


@pytest.mark.parametrize("counts", [[70, 30], [0, 0]])
def test_a_maximum_that_is_not_unique_says_so(counts):
    with pytest.warns(ft.TomographyWarning, match="may be just as likely"):
        state = ft.maximum_likelihood(ft.Data.from_counts({"Z": counts}))
    np.testing.assert_allclose(state, np.diag([0.7, 0.3]) if counts[0] else np.eye(2) / 2, atol=1e-6)


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="data must come from"):
        ft.maximum_likelihood({"Z": [1, 2]})
    with pytest.raises(ValueError, match="backend"):
        ft.maximum_likelihood(EXACT["photons"][0], backend="gpu")
