"""What a posterior answers, against the textbook formulas on its own particles."""

import warnings

import numpy as np
import oracles as o
import pytest
from oracles import PAULI, apply_kraus, choi_state, ginibre, kron, pauli_counts, projector, random_states
from scipy import linalg, special

import fasttomo as ft
from fasttomo import priors


def assert_samples(estimate, expected, tolerance=1e-10):
    np.testing.assert_allclose(estimate.samples[: len(expected)], expected, atol=tolerance, rtol=0)


def test_expectation_splits_the_variance(three_qubits):
    _, posterior = three_qubits
    assert_samples(
        posterior.expectation("xIY"),
        np.einsum("ij,nji->n", kron([PAULI[letter] for letter in "XIY"]), posterior.states).real,
    )
    matrix = ginibre(np.random.default_rng(0), 8, 8)
    matrix += matrix.conj().T
    means, squares = (np.einsum("ij,nji->n", m, posterior.states).real for m in (matrix, matrix @ matrix))
    found, coordinates = posterior.expectation(matrix), np.einsum("ij,aji->a", matrix, posterior.basis).real
    assert found.state_variance == pytest.approx(coordinates @ posterior.covariance @ coordinates)
    assert found.total_variance == pytest.approx(posterior.weights @ (squares - means**2) + found.state_variance)


def test_spectral_quantities(three_qubits):
    ket, posterior = three_qubits
    states = posterior.states[:20]
    assert_samples(posterior.eigenvalues(), [linalg.svdvals(state) for state in states])
    assert_samples(posterior.entropy(), [special.entr(linalg.svdvals(state)).sum() / np.log(2) for state in states])
    assert_samples(posterior.trace_distance(ket), [linalg.norm(s - projector(ket), "nuc") / 2 for s in states])
    root = linalg.sqrtm(posterior.mean).astype(complex)
    assert_samples(
        posterior.fidelity(posterior.mean),
        [linalg.norm(linalg.sqrtm(s).astype(complex) @ root, "nuc") ** 2 for s in states],
        1e-6,
    )


def test_marginals_keep_the_order_asked_for(three_qubits):
    _, posterior = three_qubits
    tensor = posterior.states.reshape(-1, *[2] * 6)
    pair = posterior.marginal([2, 0])
    np.testing.assert_allclose(pair.states, np.einsum("nabcdbf->ncafd", tensor).reshape(-1, 4, 4), atol=1e-12)
    np.testing.assert_allclose(posterior.marginal(1, dims=(2, 4)).mean, posterior.marginal([1, 2]).mean, atol=1e-12)
    assert pair.marginal(0).expectation("Y").mean == pytest.approx(posterior.expectation("IIY").mean)
    assert pair.prior.sample(3, rng=0).shape == (3, 4, 4)
    assert pair.diagnostics.warnings == []
    assert pair.region().contains(pair.mean)


def test_the_marginal_of_a_channel_feeds_noise_to_the_other_inputs(unmeasured):
    posterior, state = unmeasured(priors.BCSZ(4, 2), n_particles=100), projector("R")
    outputs = ft.channels.apply(posterior.states, np.kron(np.eye(2) / 2, state)).reshape(-1, 2, 2, 2, 2)
    found = ft.channels.apply(posterior.marginal(1).states, state)
    np.testing.assert_allclose(found, np.einsum("naiaj->nij", outputs), atol=1e-12)


def test_entanglement(three_qubits, unmeasured):
    _, posterior = three_qubits
    transposed = posterior.states[:20].reshape(-1, *[2] * 6).swapaxes(2, 5).reshape(-1, 8, 8)
    assert_samples(posterior.negativity(1), (np.linalg.norm(transposed, "nuc", axis=(1, 2)) - 1) / 2)
    assert_samples(posterior.negativity([2, 0]), posterior.negativity(1).samples)
    pair, flip = unmeasured(priors.Ginibre(4), n_particles=100), np.kron(PAULI["Y"], PAULI["Y"])
    roots = np.sort(np.sqrt(np.abs(np.linalg.eigvals(pair.states @ flip @ pair.states.conj() @ flip))))
    assert_samples(pair.concurrence(), np.maximum(roots[:, 3] - roots[:, :3].sum(axis=1), 0), 1e-7)
    pure = unmeasured(priors.Haar(4), n_particles=100)
    assert_samples(pure.concurrence(), 2 * pure.negativity().samples, 1e-7)


def test_probability_matches_the_beta_distribution_of_a_coin():
    posterior = ft.fit(ft.Data.from_counts({"Z": [7, 3]}), priors.Coin(), rng=0)
    probability = posterior.probability(lambda states: states[:, 0, 0].real < 0.6)
    assert abs(probability.mean - special.betainc(8, 4, 0.6)) < o.tolerance(probability)
    assert posterior.probability(posterior.expectation("Z").samples < 0.2).mean == probability.mean
    assert float(repr(probability).split("±")[1]) == pytest.approx(probability.mc_error, rel=0.05)


def test_principal_components_find_the_direction_with_fewest_shots():
    posterior = ft.fit(ft.Data.from_counts({"X": [500, 500], "Y": [10, 10], "Z": [5000, 5000]}), rng=0)
    variances, operators = posterior.principal_components()
    for variance, operator, letter in zip(variances, operators, "YXZ", strict=True):
        assert np.trace(operator @ PAULI[letter]).real > 0.99 * np.sqrt(2)
        assert posterior.expectation(operator).std ** 2 == pytest.approx(variance)
    assert posterior.principal_components(1).operators.shape == (1, 2, 2)
    assert posterior.basis_labels == ("I", "X", "Y", "Z")


def test_gate_figures(damped_gate):
    unitary, kraus, posterior = damped_gate
    design = np.array([projector(letter) for letter in "01+-RL"])  # it averages quadratic forms as Haar's measure does
    chois = posterior.states[:20].reshape(-1, 2, 2, 2, 2)
    outputs = 2 * np.einsum("niajb,kij->nkab", chois, design)
    ideal = apply_kraus([unitary], design)
    assert_samples(posterior.average_gate_fidelity(unitary), np.einsum("nkab,kba->n", outputs, ideal).real / 6)
    shifted = outputs - outputs.mean(axis=1, keepdims=True)
    assert_samples(posterior.unitarity(), 2 * np.einsum("nkab,nkba->n", shifted, shifted).real / 6)
    transfer = posterior.estimate(ft.channels.to_ptm)
    assert (np.abs(transfer.mean - ft.channels.to_ptm(choi_state(kraus))) < 5 * transfer.std + 1e-9).all()
    with pytest.raises(ValueError, match="must be a unitary gate"):
        posterior.average_gate_fidelity(choi_state(kraus))


def test_bayes_factor_matches_the_closed_form():
    counts = {"Z": [30, 3], "X": [0, 0]}
    full = ft.fit(ft.Data.from_counts(counts), priors.Ginibre(2), rng=0)
    pure = ft.fit(ft.Data.from_counts({"Z": counts["Z"]}), priors.Haar(2), rng=1)
    factor = pure.bayes_factor(full)
    assert abs(
        factor.log - (special.betaln(31, 4) - special.betaln(32, 5) + special.betaln(2, 2))
    ) < o.evidence_tolerance(factor.error)
    assert factor.error < 0.1
    for other in ({"Z": [3, 30]}, {"X": [30, 3]}, {"ZZ": [30, 3, 0, 0]}):
        with pytest.raises(ValueError, match="same data"):
            pure.bayes_factor(ft.fit(ft.Data.from_counts(other), rng=0))
    with pytest.raises(ValueError, match="same data"):
        pure.bayes_factor(ft.fit(ft.Data.from_counts(counts, [(0.01, 0.01)]), rng=0))


def test_fidelity_names_a_mixed_up_convention(three_qubits, damped_gate):
    ket, posterior = three_qubits
    mirrored = ket.reshape(2, 2, 2).T.ravel()
    for target, message in [
        (mirrored, 'qubits reversed:.*qubit_order="qiskit"'),
        (ket.conj(), "complex conjugated:.*sign of Y"),
        (mirrored.conj(), 'reversed and conjugated:.*qubit_order="qiskit".*sign of Y'),
    ]:
        with pytest.warns(ft.TomographyWarning, match=message) as caught:
            posterior.fidelity(target)
        assert caught[0].filename == __file__
    with pytest.warns(ft.TomographyWarning, match="conjugated"):
        damped_gate[2].average_gate_fidelity(damped_gate[0].conj())
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert posterior.fidelity(ket).mean > 0.9
        for unrelated in random_states(np.random.default_rng(0), 20, 8, 1):
            assert posterior.fidelity(unrelated).mean < 0.6
    assert posterior.diagnostics.warnings == []


def test_printing_rounds_and_escapes():
    class Labelled(priors.Ginibre):
        def __repr__(self):
            return "<script>"

    counts = pauli_counts(np.random.default_rng(0), projector("R"), 100, ["Y", "Z"])
    posterior = ft.fit(ft.Data.from_counts(counts), Labelled(2), rng=0)
    assert "Warning: The settings leave 1 of 3 directions" in repr(posterior)
    assert 0.01 < posterior.estimate(lambda states: states[:, 0, 0]).std < 0.1
    assert f"{posterior.mean[0, 0].real:.3f}+0.000i" in repr(posterior)
    assert "&lt;script&gt;" in posterior._repr_html_()
    assert "<script>" not in posterior._repr_html_()
    assert "unmeasured" in posterior.diagnostics._repr_html_()
    assert posterior.eigenvalues()._repr_html_().count("±") == 2
    purity = posterior.purity()
    assert repr(purity) in purity._repr_html_()
    assert f"{purity:.1f}" == f"{purity.mean:.1f} ± {purity.std:.1f}"


@pytest.mark.parametrize(
    ("dim", "call", "message"),
    [
        (3, lambda p: p.concurrence(), "two qubits"),
        (3, lambda p: p.negativity(), "two or more parts"),
        (6, lambda p: p.negativity(), "give dims"),
        (4, lambda p: p.negativity([0, 1]), "leave out"),
        (4, lambda p: p.marginal(2), "from 0 to 1"),
        (4, lambda p: p.marginal([0, 0]), "none twice"),
        (6, lambda p: p.marginal(0, dims=(2, 2)), "multiply to the dimension 6"),
        (4, lambda p: p.unitarity(), "needs a channel"),
        (4, lambda p: p.average_gate_fidelity("cnot"), "needs a channel"),
        (4, lambda p: p.expectation("X"), "1 qubit"),
        (2, lambda p: p.expectation([[0, 1], [0, 0]]), "Hermitian"),
        (2, lambda p: p.probability(lambda states: states[:, 0, 0].real), "True or False"),
        (2, lambda p: p.principal_components(4), "from 1 to 3"),
        (2, lambda p: p.bayes_factor(1.0), "must be a Posterior"),
        (4, lambda p: p.bayes_factor(p.marginal(0)), "hold their counts"),
    ],
)
def test_what_does_not_apply_is_refused(unmeasured, dim, call, message):
    with pytest.raises(ValueError, match=message):
        call(unmeasured(priors.Ginibre(dim), n_particles=100))
