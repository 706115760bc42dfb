"""Oscillators: the conventions against QuTiP, the sampler against importance sampling, and bad input."""

import warnings
from functools import cache

import numpy as np
import oracles
import pytest
from scipy import linalg, stats
from threadpoolctl import threadpool_limits

import fasttomo as ft
from benchmarks.calibration import oscillators as truths
from fasttomo import interop, priors
from fasttomo._data import quadratures
from fasttomo._inference.hmc.chains import Chains
from fasttomo._inference.smc.cloud import Cloud
from fasttomo._model.model import Model, draw_states
from fasttomo._model.systematics import ErrorModel
from fasttomo._posterior.oscillator import wigner_negativities, wigner_values
from fasttomo.kernels._backend import Backend
from fasttomo.priors._prior import prior_map_of

KET = np.array([0.6, 0.5j, 0.4 + 0.3j, -0.3 + 0.2j]) / np.sqrt(0.99)
WHOLE = truths.lost(oracles.projector(np.pad(KET, (0, truths.LEVELS - 4))), 0.05)
STATE, PHOTONS = WHOLE[:4, :4], WHOLE.diagonal().real @ truths.NUMBERS
GRID = truths.GRID[::2]
QUICK = {"n_particles": 256, "rng": 0}


def parities(state=WHOLE, alphas=GRID, noise=0.02):
    exact = wigner_values(state[None, :12, :12], alphas)[0] * np.pi / 2
    return exact + noise * np.random.default_rng(0).normal(size=len(alphas))


def homodyne(state=STATE, phases=6, count=2000):
    angles = np.pi * np.arange(phases) / phases
    return np.repeat(angles, count), truths.homodyne_samples(state, angles, count, np.random.default_rng(0)).ravel()


def probabilities(data, state):
    return data._record.layout.effects.traces(data._record.basis.coordinates(state[None]))[:, 0]


def warnings_of(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ft.TomographyWarning)
        return " ".join(ft.fit(*arguments, **QUICK | options).diagnostics.warnings)


@cache
def fitted(levels=8):
    return ft.fit(ft.Data.from_displacements(GRID, parities(), errors=0.02, levels=levels), systematics=None, rng=0)


def test_the_wigner_function_is_qutips():
    qutip = pytest.importorskip("qutip")
    x, y, posterior = np.linspace(-2, 3, 7), np.linspace(-1.5, 2, 5), fitted()
    expected = qutip.wigner(qutip.Qobj(posterior.mean), x, y, g=2)
    np.testing.assert_allclose(posterior.wigner(x + 1j * y[:, None]).mean, expected, atol=1e-10)


@pytest.mark.parametrize("observable", ["parity", 0, 3])
def test_displaced_observables_are_qutips(observable):
    qutip = pytest.importorskip("qutip")
    alphas, is_parity = np.array([0, 0.3 - 0.8j, -1.2 + 0.4j]), observable == "parity"
    operator = (1j * np.pi * qutip.num(60)).expm() if is_parity else qutip.fock_dm(60, observable)
    shifts = [qutip.displace(60, alpha) for alpha in alphas]
    expected = np.real([qutip.expect(shift * operator * shift.dag(), qutip.Qobj(WHOLE)) for shift in shifts])
    found = probabilities(
        ft.Data.from_displacements(alphas, [0, 0, 0], observable=observable, shots=2, levels=4), STATE
    )
    np.testing.assert_allclose(found[::2] - is_parity * found[1::2], expected, atol=1e-10)


def test_quadratures_are_distributed_as_the_marginals_of_qutips_wigner_function():
    qutip = pytest.importorskip("qutip")
    phases, samples = homodyne(phases=3, count=100)
    data = ft.Data.from_quadratures(phases, 3 * samples, vacuum_variance=4.5, efficiency=0.7, levels=4)
    probe, across = data._record.layout.probe, np.linspace(-7, 7, 141)
    nodes, weights = np.polynomial.legendre.leggauss(3)
    x = (probe.centres[:, None] + probe.width / 2 * nodes).ravel()
    for phase, found in zip(np.unique(phases), probabilities(data, STATE).reshape(3, -1), strict=True):
        turn = (-1j * phase * qutip.num(4)).expm()
        density = qutip.wigner(turn * qutip.Qobj(truths.lost(WHOLE, 0.3)[:4, :4]) * turn.dag(), x, across).sum(0) * 0.1
        np.testing.assert_allclose(found, density.reshape(-1, 3) @ weights * probe.width / 2, atol=2e-6)


def test_the_negativity_of_one_photon_and_of_the_vacuum():
    found = wigner_negativities(np.array([np.diag([0, 1, 0]), np.diag([1, 0, 0])], complex))
    np.testing.assert_allclose(found, [4 * np.exp(-0.5) - 2, 0], atol=5e-4)


def test_the_negativity_of_an_asymmetric_state():
    axis, step = np.linspace(-4, 4, 401, retstep=True)
    expected = np.abs(wigner_values(STATE[None], (axis + 1j * axis[:, None]).ravel())).sum() * step**2 - 1
    assert wigner_negativities(STATE[None])[0] == pytest.approx(expected, abs=1e-3)


def test_the_prior_is_its_description():
    """Loss and heating follow Lindblad's equation in many levels, of which the lowest are kept."""
    prior, wide = priors.Oscillator(4), 16
    z = np.random.default_rng(0).normal(size=(prior_map_of(prior).n_latents, 1))
    z[-5:, 0] = -0.3, 0.4, 1.5, 3.0, 2.0
    x = np.empty((16, 1))
    Backend().coordinates(prior._map, z, x)
    tau, gamma, width, shape, loss, heating, dephasing = np.exp(
        np.array([-1.5, *np.log([2, 4, 1.5, 3e-3, 3e-5, 3e-4])]) + [2.5, 0.8, 1.2, 0.5, 2.5, 2.5, 2.5] * z[-7:, 0]
    )
    tail, levels = np.arange(1, 4) ** -gamma, np.arange(4)
    factor = z[:32, 0].view(complex).reshape(4, 4) * np.sqrt(np.r_[1, tau * tail / tail.sum()])
    factor *= np.exp(-(((levels[:, None] + 0.5) / width) ** shape) / 2)
    state = factor @ factor.conj().T * np.exp(-dephasing * np.subtract.outer(levels, levels) ** 2 / 2)
    lowering, flat = truths.LOWERING[:wide, :wide], np.pad(state, (0, wide - 4)).ravel()
    down, up = oracles.dissipator(lowering), oracles.dissipator(lowering.T)
    state = (linalg.expm(np.expm1(heating) * (down + up)) @ linalg.expm(loss * down) @ flat).reshape(wide, wide)[:4, :4]
    np.testing.assert_allclose(prior_map_of(prior).space.basis.matrices(x)[0], state / np.trace(state), atol=1e-8)


@cache
def prior_states():
    return priors.Oscillator(4).sample(200_000, rng=1)


def assert_agrees(estimate, log_likelihood, values):
    mean, error, std, _ = oracles.importance_sample(log_likelihood, values)
    assert (estimate.mean, estimate.std) == pytest.approx((mean, std), abs=oracles.tolerance(estimate, error=error))


@pytest.mark.filterwarnings("ignore::fasttomo.TomographyWarning")
def test_parities_with_an_unknown_calibration_against_importance_sampling():
    rng, states = np.random.default_rng(0), prior_states()
    alphas, values = np.array([0, 0.5, 0.7j, -0.9]), np.array([0.3, 0.5, -0.1, 0.2])
    contrast, offset = np.exp(rng.normal(0, 0.2, (len(states), 1))), rng.normal(0, 0.05, (len(states), 1))
    scales = 0.1 * stats.norm.ppf((np.arange(200) + 0.5) / 200)
    parts = zip(np.split(states, 200), np.exp(scales), strict=True)
    means = np.vstack([wigner_values(part, scale * alphas) for part, scale in parts]) * np.pi / 2
    log_likelihood = -((contrast * means + offset - values) ** 2).sum(axis=1) / (2 * 0.15**2)
    data = ft.Data.from_displacements(alphas, values, errors=0.15, levels=4)
    posterior = ft.fit(data, systematics=ft.Systematics(contrast="learn", offset="learn", scale=0.1), rng=0)
    assert_agrees(posterior.photon_number(), log_likelihood, np.einsum("nii,i->n", states, np.arange(4)).real)
    assert_agrees(posterior.systematics["scale"], log_likelihood, np.repeat(scales, 1000))


@pytest.mark.filterwarnings("ignore::fasttomo.TomographyWarning")
def test_binned_quadratures_against_importance_sampling_of_the_samples():
    (phases, samples), states = homodyne(phases=3, count=6), prior_states()
    hermites = np.polynomial.hermite.hermvander(samples, 3) / np.sqrt([1, 2, 8, 48])
    kets = hermites * np.exp(1j * np.outer(phases, np.arange(4)))
    log_likelihood = np.log(np.einsum("ki,nij,kj->nk", kets.conj(), states, kets, optimize=True).real).sum(axis=1)
    posterior = ft.fit(ft.Data.from_quadratures(phases, samples, levels=4), systematics=None, rng=0)
    assert_agrees(posterior.fidelity(KET), log_likelihood, np.einsum("i,nij,j->n", KET.conj(), states, KET).real)


def test_the_moves_along_ridges_keep_the_prior():
    prior_map, kernels, rng, count = prior_map_of(priors.Oscillator(4)), Backend(), np.random.default_rng(0), 4000
    data = ft.Data.from_displacements(GRID, parities(), errors=0.02, levels=4)
    model = Model.of(prior_map, data._record, ErrorModel(ft.Systematics(contrast=0.2, scale=0.03)))
    blocks = model.with_nuisances(draw_states(prior_map, count, kernels, rng, with_latents=True), kernels, rng)
    first = blocks["latents"].copy()
    chains = Chains(Cloud.uniform(blocks), model, 1e-12, kernels, rng, is_spread_out=False)
    chains.widths[:16] = 0.1  # as if the data knew the lowest levels
    for _ in range(30):
        chains.cross_ridges()
    z = np.vstack([chains.cloud.blocks["latents"], chains.cloud.blocks["response"]])
    assert np.abs(chains.cloud.blocks["latents"] - first).mean(axis=1)[[0, -5, -4, -2]].min() > 0.05
    assert np.abs(z.mean(axis=1)).max() < 5 / np.sqrt(count)
    assert np.abs(z.var(axis=1) - 1).max() < 5 * np.sqrt(2 / count)


def test_the_answer_does_not_depend_on_the_cutoff():
    few, many = (fitted(levels).photon_number() for levels in (8, 16))
    assert few.mean == pytest.approx(PHOTONS, abs=3 * few.std)
    assert many.mean == pytest.approx(few.mean, abs=few.std / 2)


@pytest.mark.parametrize("levels", [8, 16])
def test_levels_are_never_qubits(levels):
    posterior = fitted(levels)
    assert "qubit" not in f"{posterior} {posterior.methods()} {posterior.diagnostics}".lower()
    with pytest.raises(ValueError, match="oscillator"):
        posterior.marginal(0)
    with pytest.raises(ValueError, match=r"use priors\.Oscillator"):
        ft.Updater(priors.Ginibre(levels), 50).update(ft.Data.from_displacements([0], [1], shots=5, levels=levels))
    pytest.importorskip("qutip")
    assert interop.to_qutip(posterior).dims == [[levels], [levels]]


def test_a_target_may_have_another_cutoff():
    qutip = pytest.importorskip("qutip")
    posterior, padded = fitted(), np.pad(KET, (0, 4))
    coherent = qutip.coherent(40, 2.5)  # a quarter of it lies beyond the posterior's levels
    for target, kept in ((KET, padded), (coherent, coherent.full()[:8, 0])):
        assert posterior.fidelity(target).mean == pytest.approx((kept.conj() @ posterior.mean @ kept).real)


def test_the_best_rotation_of_phase_space_is_found():
    found = fitted().fidelity_up_to_phases(KET * np.exp(-0.7j * np.arange(4)))
    assert found.phases.mean[0] == pytest.approx(0.7, abs=4 * found.phases.std[0])
    assert found.fidelity.mean == pytest.approx(fitted().fidelity(KET).mean, abs=1e-3)


def test_contrast_offset_and_scale_are_found():
    values = 0.9 * parities(alphas=1.04 * GRID) + 0.03
    posterior = ft.fit(ft.Data.from_displacements(GRID, values, levels=7), **QUICK)
    expected = {"contrast": np.log(0.9), "offset": 0.03, "scale": np.log(1.04), "noise": 0.018}
    for name, value in expected.items():
        assert posterior.systematics[name].mean == pytest.approx(value, abs=4 * posterior.systematics[name].std)
    assert posterior.photon_number().mean == pytest.approx(PHOTONS, abs=4 * posterior.photon_number().std)


def test_an_offset_of_the_quadratures_is_found_on_a_misfit():
    phases, samples = homodyne(count=5000)
    with pytest.warns(ft.TomographyWarning, match="Check the offset, which is 0.3"):
        posterior = ft.fit(ft.Data.from_quadratures(phases, samples + 0.35, levels=8), **QUICK)
    assert posterior.systematics["offset"].mean == pytest.approx(0.35, abs=4 * posterior.systematics["offset"].std)


def test_an_offset_gains_nothing_from_probabilities_beyond_one():
    """Far from the vacuum no shot finds it, which any offset below zero explains equally well."""
    values = np.random.default_rng(0).binomial(100, np.exp(-(np.abs(GRID) ** 2))) / 100
    data = ft.Data.from_displacements(GRID, values, observable=0, shots=100, levels=3)
    posterior = ft.fit(data, systematics=ft.Systematics(offset="learn"), **QUICK)
    assert posterior.systematics["offset"].mean == pytest.approx(0, abs=4 * posterior.systematics["offset"].std)


def test_digitised_samples_at_phases_that_all_differ():
    rng = np.random.default_rng(0)
    phases = rng.uniform(0, 2 * np.pi, 300)
    samples = np.round(7 * truths.homodyne_samples(truths.lost(WHOLE, 0.2)[:4, :4], phases, 20, rng))
    data = ft.Data.from_quadratures(phases.repeat(20), samples.ravel(), vacuum_variance=24.5, efficiency=0.8, levels=7)
    posterior = ft.fit(data, **QUICK)
    fidelity = posterior.fidelity(KET)
    assert fidelity.mean == pytest.approx((KET.conj() @ STATE @ KET).real, abs=4 * fidelity.std)
    assert not posterior.diagnostics.misfit


def test_an_updater_takes_both_kinds_of_data():
    updater, values = ft.Updater(priors.Oscillator(7), 200, rng=0), parities()
    for first in range(2):
        updater.update(ft.Data.from_displacements(GRID[first::2], values[first::2], errors=0.02, levels=6))
    updater.update(ft.Data.from_quadratures(*homodyne(count=50), levels=7))
    photons = updater.posterior.photon_number()
    assert photons.mean == pytest.approx(PHOTONS, abs=4 * photons.std)
    assert photons.std < 0.03


def test_effects_of_an_oscillator_draw_a_warning_until_they_get_its_prior():
    operators = truths.displaced_parities(truths.GRID[::3], 8)
    effects = np.stack([np.eye(8) + operators, np.eye(8) - operators], axis=1) / 2
    evens = np.random.default_rng(0).binomial(500, np.einsum("kij,ji->k", effects[:, 0], WHOLE[:8, :8]).real)
    data = ft.Data.from_effects(effects, np.c_[evens, 500 - evens])
    assert "look like an oscillator's" in warnings_of(data, priors.PowerLaw(8))
    photons = ft.fit(data, priors.Oscillator(8), **QUICK).photon_number()
    assert photons.mean == pytest.approx(PHOTONS, abs=4 * photons.std)


def test_effects_of_a_spin_are_not_taken_for_an_oscillators():
    rng, raising = np.random.default_rng(0), np.diag(np.sqrt(np.arange(1, 8) * np.arange(7, 0, -1)), -1)
    turns = [linalg.expm(z * raising - np.conj(z) * raising.T) for z in rng.normal(size=40).view(complex)]
    effects = np.einsum("sik,sjk->skij", turns, np.conj(turns))
    assert "oscillator" not in warnings_of(ft.Data.from_effects(effects, np.full((20, 8), 9)), priors.Ginibre(8))


@pytest.mark.parametrize(
    ("alphas", "factor", "levels", "message"),
    [
        (GRID, 2 / np.pi, 7, "Wigner function"),
        (GRID, np.pi / 2, 7, "times the contrast"),
        (GRID * np.sqrt(2), 1, 7, "units are probably not"),
        (GRID, 1, 3, "Give more levels"),
    ],
    ids=["W", "too large", "x and p", "few levels"],
)
def test_a_mistake_in_the_parities_draws_a_warning(alphas, factor, levels, message):
    data = ft.Data.from_displacements(alphas, factor * parities(), errors=0.02, levels=levels)
    assert message in warnings_of(data, n_particles=64)


def test_a_grid_that_misses_the_state_draws_a_warning():
    is_left = GRID.real < 0.1
    data = ft.Data.from_displacements(GRID[is_left], parities()[is_left], errors=0.02, levels=7)
    assert "miss the state" in warnings_of(data, systematics=None)
    assert not fitted().diagnostics.warnings


def test_heating_that_passes_for_a_scale_draws_a_warning():
    lowering, ket = truths.LOWERING[:12, :12], np.pad(KET, (0, 8))
    shaking = oracles.dissipator(lowering) + oracles.dissipator(lowering.T)
    heated = (linalg.expm(0.025 * shaking) @ oracles.projector(ket).ravel()).reshape(12, 12)
    data = ft.Data.from_displacements(GRID, parities(heated, noise=0.004), errors=0.004, levels=8)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ft.TomographyWarning)
        default = ft.fit(data, **QUICK)
    truth, known = heated.diagonal().real @ np.arange(12), ft.Systematics(contrast="learn", offset="learn")
    is_held = abs(default.photon_number().mean - truth) < 3 * default.photon_number().std
    assert is_held or "such as a heated one" in " ".join(default.diagnostics.warnings)
    photons = ft.fit(data, systematics=known, **QUICK).photon_number()
    assert photons.mean == pytest.approx(truth, abs=4 * photons.std)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"values": 100 * parities()}, "no state could give"),
        ({"values": np.nan * parities()}, "finite"),
        ({"values": parities()[1:]}, "one shape"),
        ({"errors": 0.1, "shots": 10}, "not both"),
        ({"observable": "wigner"}, "observable must be"),
        ({"levels": 65}, "levels"),
        ({"alphas": [0, 1], "values": [1, 0]}, "give errors or shots"),
    ],
)
def test_bad_parities_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        ft.Data.from_displacements(**{"alphas": GRID, "values": parities()} | options)


def test_bad_quadratures_are_refused():
    phases, samples = homodyne(count=10)
    for options, message in (
        ({"phases": np.round(np.degrees(phases))}, "degrees"),
        ({"vacuum_variance": 900}, "less than any state gives"),
        ({"samples": 1000 * samples}, "check vacuum_variance"),
        ({"samples": np.r_[np.nan, samples[1:]]}, "finite"),
        ({"phases": phases[:6]}, "one angle for each"),
        ({"efficiency": 70}, "efficiency"),
    ):
        with pytest.raises(ValueError, match=message):
            ft.Data.from_quadratures(**{"phases": phases, "samples": samples} | options)
    with pytest.warns(ft.TomographyWarning, match="taken as radians"):
        ft.Data.from_quadratures(np.degrees(phases) + 0.1, samples)


def test_the_threads_of_blas_do_not_change_the_effects_of_quadratures():
    phases, samples = homodyne(count=2000)
    traces = []
    for threads in (1, 2):
        quadratures._diagonal_series.cache_clear()
        with threadpool_limits(threads):
            effects = ft.Data.from_quadratures(phases, samples, levels=48)._record.layout.effects
        traces.append(effects.traces(np.cos(np.arange(48**2))[:, None]))
    np.testing.assert_array_equal(*traces)
