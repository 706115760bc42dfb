"""Designs in which few effects share a ket take memory by their effects, and not by all products of their kets."""

import tracemalloc

import numpy as np
import pytest
from oracles import ginibre, kron, noisy_pure_state, probabilities, random_states, words
from scipy import sparse

import fasttomo as ft
from fasttomo._data.effects import Effects
from fasttomo._data.photons import photon_record
from fasttomo._inference.hmc import guide
from fasttomo._model.instrument import learnable
from fasttomo._model.likelihood import likelihood_of
from fasttomo._model.systematics import stated
from fasttomo._operators.space import Space
from fasttomo._posterior.completeness import completeness_warning

pytestmark = pytest.mark.filterwarnings("ignore::fasttomo.TomographyWarning")


def random_projectors(rng, rows, photons):
    kets = ginibre(rng, rows, photons, 2)
    kets /= np.linalg.norm(kets, axis=-1, keepdims=True)
    return kets[..., :, None] * kets[..., None, :].conj()


def record_of(rng, projectors, state):
    rows = len(projectors)
    counts = rng.poisson(200 * rows * probabilities(np.array([kron(row) for row in projectors]), state)).astype(float)
    effects = Effects.from_qubit_operators(projectors)
    return photon_record(effects, counts, np.ones(rows), np.zeros(rows), [f"#{row}" for row in range(rows)])


@pytest.mark.parametrize(("photons", "rows"), [(2, 2000), (3, 150), (4, 45)])
def test_a_fit_never_builds_the_grid(photons, rows, tmp_path):
    rng = np.random.default_rng(photons)
    projectors = random_projectors(rng, rows, photons)
    state = noisy_pure_state(rng, 2**photons)[1]
    tracemalloc.start()
    try:
        record = record_of(rng, projectors, state)
        posterior = ft.fit(ft.Data(record), n_particles=256, rng=0)
        posterior.save(tmp_path / "fit.npz")
        str(ft.load(tmp_path / "fit.npz").diagnostics)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * rows**photons  # one number for each product


@pytest.mark.parametrize(("photons", "rows"), [(1, 50), (2, 40), (3, 20), (5, 30)])
def test_traces_and_their_combinations_follow_the_born_rule(photons, rows):
    rng = np.random.default_rng(photons)
    projectors = random_projectors(rng, rows, photons)
    states = random_states(rng, 3, 2**photons)
    expected = np.einsum("kab,nba->kn", [kron(row) for row in projectors], states).real
    effects = Effects.from_qubit_operators(projectors)
    x = effects.basis.coordinates(states)
    np.testing.assert_allclose(effects.traces(x), expected, atol=1e-14)
    weights = rng.random((4, rows))
    np.testing.assert_allclose(effects.combined(sparse.csr_array(weights)).traces(x), weights @ expected, atol=1e-13)


@pytest.mark.parametrize("bases", [["XYZX"], words("XYZ", 4)])
def test_pauli_bases_stay_factorised(bases):
    effects = ft.Data.from_counts({basis: {"0000": 1} for basis in bases})._record.layout.effects
    assert len(effects.traces.steps[0]) == 4


@pytest.mark.parametrize(("rows", "expected"), [(12, {"scatter", "angles", "efficiency"}), (300, {"scatter"})])
def test_the_errors_of_very_many_kets_are_left_to_scatter(rows, expected):
    rng = np.random.default_rng(0)
    record = record_of(rng, random_projectors(rng, rows, 1), noisy_pure_state(rng, 2)[1])
    assert set(stated(learnable(record))) == expected


def test_a_guide_is_the_same_in_parts(monkeypatch):
    rng = np.random.default_rng(0)
    state = noisy_pure_state(rng, 2, noise=0.3)[1]
    record = record_of(rng, random_projectors(rng, 100, 1), state)
    x = record.basis.coordinates(0.99 * state + 0.01 * random_states(rng, 64, 2))
    whole = guide.guide_for(likelihood_of(record), x, 1.0).slopes
    monkeypatch.setattr(guide, "_OUTCOMES_AT_ONCE", 7)
    np.testing.assert_allclose(guide.guide_for(likelihood_of(record), x, 1.0).slopes(x), whole(x), atol=1e-6)


def test_the_last_of_very_many_rows_counts_towards_completeness():
    rng = np.random.default_rng(0)
    projectors = random_projectors(rng, 9000, 1)
    projectors[:-1] = projectors[:-1].real
    record = record_of(rng, projectors, np.eye(2) / 2)
    assert completeness_warning(Space(record.basis, 2), record) is None
