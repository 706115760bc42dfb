"""Calculating with estimates, and writing them."""

import numpy as np
import pytest

import fasttomo as ft


@pytest.mark.parametrize(
    "formula",
    [
        lambda f, p: 1 - f,
        lambda f, p: f**2 - p,
        lambda f, p: (2 * f + 1) / 3 * p,
        lambda f, p: abs(-f) + 1 / p + 2**f,
        lambda f, p: np.float64(1) - np.sqrt(f) + np.maximum(f, p),
    ],
)
def test_arithmetic_acts_on_each_particle(three_qubits, formula):
    ket, posterior = three_qubits
    fidelity, purity = posterior.fidelity(ket), posterior.marginal(0).purity()
    result = formula(fidelity, purity)
    assert type(result) is ft.Estimate
    assert result.samples == pytest.approx(formula(fidelity.samples, purity.samples))
    assert np.array_equal(result.weights, posterior.weights)


def test_arrays_broadcast_as_their_means_do(unmeasured):
    posterior = unmeasured(ft.priors.Ginibre(2), n_particles=100)
    values, purity, factors = posterior.eigenvalues(), posterior.purity(), np.arange(100.0)
    assert (values / purity).samples == pytest.approx(values.samples / purity.samples[:, None])
    assert (factors * purity).mean == pytest.approx(factors * purity.mean)  # as many as there are particles
    assert (values[0] + values[1]).std < 1e-12


def test_what_has_no_meaning_is_refused(three_qubits, damped_gate):
    purity = three_qubits[1].purity()
    with pytest.raises(ValueError, match="different posteriors"):
        purity - damped_gate[2].purity()
    with pytest.raises(ValueError, match="not finite"):
        np.log(purity - purity.mean)
    with pytest.raises(ValueError, match="probability"):
        1 - three_qubits[1].probability(purity.samples > purity.mean)
    with pytest.raises(ValueError, match="a constant"):
        purity * 1j


def test_formats_keep_the_rounding(three_qubits):
    posterior = three_qubits[1]
    purity = posterior.purity()
    estimate = 0.960358 + (purity - purity.mean) * (0.002861 / purity.std)
    assert f"{estimate:>18}|{estimate:*<16}|{estimate:+f}" == "   0.9604 ± 0.0029|0.9604 ± 0.0029*|+0.9604 ± 0.0029"
    assert f"{estimate:%}|{1 - estimate:e}|{estimate:.2f}" == "96.04% ± 0.29%|(3.96 ± 0.29)e-02|0.96 ± 0.00"
    assert f"{estimate * [1, -1]:%}" == "[96.04% ± 0.29%, -96.04% ± 0.29%]"
    probability = posterior.probability(purity.samples > purity.mean)
    assert f"{probability:>30}".strip() == str(probability)


@pytest.mark.parametrize(
    "formula",
    [
        np.linalg.norm,
        np.median,
        np.average,
        np.sum,
        np.max,
        np.cumsum,
        sum,
        lambda values: np.dot(np.arange(8), values),
        lambda values: np.dot(values, values),
        lambda values: np.average(values, weights=np.arange(8)),
        lambda values: np.linalg.norm(values[:3], ord=1),
        lambda values: np.clip(values, 0.01, 0.5),
        lambda values: np.clip(values[0], 0, values[0] / 2),
        lambda values: np.inner(np.arange(8), values),
        lambda values: np.mean([values[0], values[1]]),
        lambda values: np.asarray(values).sum(),
    ],
)
def test_numpys_reductions_act_on_each_particle(three_qubits, formula):
    values = three_qubits[1].eigenvalues()
    result = formula(values)
    assert type(result) is ft.Estimate
    np.testing.assert_allclose(result.samples, [formula(row) for row in values.samples], atol=1e-14)


@pytest.mark.parametrize(
    "formula",
    [
        lambda values: sum(values[0]),
        lambda values: np.median(values[0]),
        lambda values: np.mean(values[0]),
        lambda values: np.var(values[0]),
        lambda values: np.percentile(values[0], 95),
        np.std,
        np.argmax,
        np.nanmedian,
        np.histogram,
    ],
)
def test_what_could_mean_a_statistic_of_the_posterior_is_refused(three_qubits, formula):
    with pytest.raises(TypeError):
        formula(three_qubits[1].eigenvalues())


def test_estimates_of_numbers_still_go_into_arrays(three_qubits):
    purity = three_qubits[1].purity()
    assert np.array([purity, purity], float).tolist() == [purity.mean] * 2
    assert np.stack([purity, purity]).tolist() == [purity] * 2
    assert (np.shape(purity), np.shape(three_qubits[1].eigenvalues()), bool(purity)) == ((), (8,), True)
