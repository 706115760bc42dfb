"""An estimate says when it depends on the prior, and only then."""

from functools import cache

import numpy as np
import oracles as o
import pytest
from scipy import linalg

import fasttomo as ft
from fasttomo._data.data import record_of
from fasttomo._operators.space import Space
from fasttomo._posterior.unmeasured import Directions

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*not mixed:fasttomo.TomographyWarning")


def pauli(word):
    return o.kron([o.PAULI[letter] for letter in word])


def cat(index, sign):
    return o.projector(np.eye(8)[index] + sign * np.eye(8)[7 - index])


@cache
def two_settings():
    """ZZZ and XXX bound this GHZ fidelity only between 0.45 and 0.70."""
    truth = 0.45 * cat(0, 1) + 0.25 * cat(0, -1) + 0.1 * (cat(1, 1) + cat(2, 1) + cat(4, 1))
    return ft.fit(ft.Data.from_counts(o.pauli_counts(np.random.default_rng(0), truth, 2000, ["ZZZ", "XXX"])), rng=0)


def rests_on_the_prior(name):
    return pytest.warns(ft.TomographyWarning, match=f"The {name} depends on the prior")


@pytest.mark.parametrize(
    ("name", "ask"),
    [
        ("fidelity", lambda posterior: posterior.fidelity("ghz")),
        ("fidelity", lambda posterior: posterior.fidelity_up_to_phases("ghz")),
        ("purity", lambda posterior: posterior.purity()),
        ("entropy", lambda posterior: posterior.entropy()),
        ("negativity", lambda posterior: posterior.negativity()),
        ("expectation value", lambda posterior: posterior.expectation("XYY")),
        ("estimate", lambda posterior: posterior.estimate(lambda states: states[:, 0, 7].real)),
        ("probability", lambda posterior: posterior.probability(lambda states: states[:, 0, 7].imag > 0)),
        ("expectation value", lambda posterior: posterior.marginal([2, 0]).expectation("YY")),
    ],
)
def test_what_is_not_measured_warns(name, ask):
    with rests_on_the_prior(name) as caught:
        ask(two_settings())
    assert caught[-1].filename == __file__


def test_what_is_measured_does_not():
    posterior = two_settings()
    witness = posterior.expectation(pauli("XXX") + pauli("ZZI") + pauli("IZZ"))
    assert abs(witness.mean - (0.5 + 0.6 + 0.6)) < 4 * witness.std
    posterior.fidelity("000")
    posterior.estimate(lambda states: states[:, 0, 0].real ** 2)
    posterior.marginal([2, 0]).expectation("XX")
    posterior.marginal([0, 1]).chsh()  # its settings avoid what is unknown
    repr(posterior)


def test_a_saved_marginal_still_knows(tmp_path):
    two_settings().marginal(1).save(tmp_path / "part.npz")
    part = ft.load(tmp_path / "part.npz")
    part.expectation("Z")
    with rests_on_the_prior("expectation value"):
        part.expectation("Y")


def test_one_missing_basis_of_many_is_no_cause_for_a_warning():
    rng = np.random.default_rng(0)
    ket, state = o.noisy_pure_state(rng, 8)
    posterior = ft.fit(ft.Data.from_counts(o.pauli_counts(rng, state, 500, o.words("XYZ", 3)[1:])), rng=0)
    fidelity = posterior.fidelity(ket)
    assert abs(fidelity.mean - np.vdot(ket, state @ ket).real) < 4 * fidelity.std


def test_a_channel_warns_of_an_input_that_was_never_sent():
    counts = o.process_counts(
        np.random.default_rng(0), [np.sqrt(0.8) * np.eye(2), np.sqrt(0.2) * pauli("X")], 500, "01"
    )
    posterior = ft.fit(ft.Data.from_counts(counts), rng=0)
    with rests_on_the_prior("fidelity"):
        posterior.average_gate_fidelity("identity")
    with rests_on_the_prior("diamond distance"):
        posterior.diamond_distance("identity")
    posterior.expectation("ZZ")


def test_a_function_of_exactly_these_particles_still_works():
    posterior = two_settings()
    scales = np.ones(len(posterior.weights))
    assert posterior.estimate(lambda states: scales * states[:, 0, 0].real).std > 0


def test_a_function_that_needs_positive_states_is_judged_too():
    def population(states):
        return np.abs(np.linalg.cholesky(states + 1e-14 * np.eye(8))[:, 0, 0]) ** 2

    def entropy(states):
        values = np.linalg.eigvalsh(states) + 1e-14
        return -(values * np.log(values)).sum(axis=1)

    two_settings().estimate(population)
    with rests_on_the_prior("estimate"):
        two_settings().estimate(entropy)


def test_the_projection_matches_the_null_space_of_the_probabilities():
    """Photon counts measure only ratios, and the unmeasured directions here lie along no coordinate."""
    rng = np.random.default_rng(0)
    kets = o.ginibre(rng, 9, 4)
    data = ft.Data.from_projectors([(ket / np.linalg.norm(ket), 10) for ket in kets], exposure=rng.uniform(1, 50, 9))
    record = record_of(data)
    centre = record.basis.coordinates(o.random_states(rng, 1, 4)[0])
    up, down = (record.layout.probabilities(centre[:, None] + step * np.eye(16)[:, 1:]) for step in (1e-6, -1e-6))
    null = linalg.null_space((up - down) / 2e-6, rcond=1e-7)
    found = Directions(record, Space(record.basis, 4), centre).unmeasured_part(np.eye(16)[:, 1:])
    assert null.shape[1] == 15 - 8
    np.testing.assert_allclose(found[1:], null @ null.T, atol=1e-6)
