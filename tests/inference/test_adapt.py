"""How the Hamiltonian move tunes itself."""

import numpy as np
import oracles
import pytest

from fasttomo import Data, Updater, fit, priors, simulate
from fasttomo._inference.assess import Verdict, assess_draws
from fasttomo._inference.draws import draw, extend
from fasttomo._inference.hmc.chains import Chains
from fasttomo._inference.smc.cloud import Cloud, Tuning
from fasttomo._inference.smc.hamiltonian import Hamiltonian
from fasttomo._inference.smc.loop import Stage
from fasttomo._model.blocks import COORDINATES, LATENTS
from fasttomo._model.model import Model, draw_states
from fasttomo.kernels._backend import Backend
from fasttomo.priors._prior import prior_map_of


def test_a_trajectory_that_swings_full_circle_is_shortened():
    """Under the prior alone every latent has the period 2π, so a longer trajectory is wasted."""
    prior_map, kernels, rng = prior_map_of(priors.Ginibre(16)), Backend(), np.random.default_rng(0)
    flat = Stage(Model.of(prior_map, Data.from_counts({"ZZZZ": np.ones(16)})._record), exponent=1e-9)
    cloud = Cloud.uniform(draw_states(prior_map, 256, kernels, rng, with_latents=True))._replace(
        tuning=Tuning(0.4, 100.0)
    )
    times = []
    for _ in range(20):
        cloud = Hamiltonian(kernels, rng)(cloud, flat).cloud
        times.append(cloud.tuning.scale * cloud.tuning.length)
    assert cloud.tuning.mixed
    assert np.mean(times[10:]) < 2 * np.pi


def test_rejections_that_a_guide_causes_do_not_shrink_the_steps():
    """No step is short enough to remove them, so the steps would shrink, and trajectories grow, without end."""
    state = oracles.noisy_pure_state(np.random.default_rng(0), 8)[1]
    updater, apparatus = Updater(priors.PowerLaw(8), 300, rng=0), simulate.Apparatus(state, rng=0)
    for _ in range(150):
        setting = updater.choose(product=True)
        updater.update(setting, apparatus.measure(setting, 10))
    tuning = updater._state.cloud.tuning
    assert tuning.scale > 0.2
    assert tuning.length < 20


@pytest.mark.parametrize(("shots", "is_single"), [(1000, True), (10**14, False)])
def test_extreme_counts_fall_back_to_double_precision(shots, is_single, monkeypatch):
    state, move, used = oracles.noisy_pure_state(np.random.default_rng(0), 4)[1], Backend.move, set()

    def watched(kernels, target, *arguments, **options):
        used.add(target.is_single)
        return move(kernels, target, *arguments, **options)

    monkeypatch.setattr(Backend, "move", watched)
    posterior = fit(simulate.Apparatus(state, rng=0).data(shots), rng=0)
    assert used == {is_single}
    assert posterior.diagnostics.converged
    assert np.linalg.norm(posterior.mean - state) ** 2 < 3 * np.trace(posterior.covariance)


def test_a_tiny_probability_with_a_count_falls_back_to_double_precision():
    prior_map, kernels, rng = prior_map_of(priors.Coin()), Backend(), np.random.default_rng(0)
    model, choices = Model.of(prior_map, Data.from_counts({"Z": [1000, 1]})._record), []
    for amplitude in (0.03, 1e-5):
        z, x = np.repeat([[1.0], [0], [amplitude], [0]], 8, axis=1), np.empty((4, 8))
        kernels.coordinates(prior_map.factor_map, z, x)
        choices.append(
            Chains(Cloud.uniform({COORDINATES: x, LATENTS: z}), model, 1.0, kernels, rng)._common_target.is_single
        )
    assert choices == [True, False]


def test_an_extended_run_keeps_evenly_spaced_draws_of_its_first_part():
    prior_map, kernels, rng = prior_map_of(priors.Ginibre(2)), Backend(), np.random.default_rng(0)
    model, tuning = Model.of(prior_map, Data.from_counts({"Z": [3, 1]})._record), Tuning(0.3, 4.0)
    chains = Chains(
        Cloud.uniform(draw_states(prior_map, 16, kernels, rng, with_latents=True)), model, 1.0, kernels, rng
    )
    draws, moves = draw(chains, tuning, 1, 16 * 12, lambda left: None), []
    before = draws.blocks[COORDINATES].reshape(4, 12, 16).copy()
    extend(draws, 3, chains, tuning, 3, moves.append)
    np.testing.assert_array_equal(draws.blocks[COORDINATES].reshape(4, 12, 16)[:, :4], before[:, 2::3])
    np.testing.assert_allclose(draws.slow[0], kernels.log_likelihood(model.likelihood, draws.blocks[COORDINATES]))
    assert len(moves) == 24


def test_a_longer_run_with_a_smaller_ess_is_not_extended_again():
    prior_map, kernels, rng = prior_map_of(priors.Ginibre(2)), Backend(), np.random.default_rng(0)
    model = Model.of(prior_map, Data.from_counts({"Z": [1e-6, 1e-6]})._record)
    chains = Chains(
        Cloud.uniform(draw_states(prior_map, 128, kernels, rng, with_latents=True)), model, 1.0, kernels, rng
    )
    draws = draw(chains, Tuning(0.01, 2.0), 1, 1024, lambda left: None)  # such short moves give too few draws
    first = assess_draws(draws, 1024, True, 0.0, None)
    assert first.share < 1
    assert first.is_extendable
    assert assess_draws(draws, 1024, True, 0.0, Verdict((), False, first.share / 2)).is_extendable
    assert not assess_draws(draws, 1024, True, 0.0, Verdict((), False, first.share * 2)).is_extendable


@pytest.mark.parametrize(("levels", "is_single"), [(24, True), (28, False)])
def test_many_levels_take_double_precision_before_any_force_overflows(levels, is_single):
    prior_map, kernels, rng = prior_map_of(priors.Oscillator(levels)), Backend(), np.random.default_rng(0)
    data = Data.from_displacements([0, 0.5, 1j], [0.5, 0.3, 0.1], errors=0.3, levels=levels)
    cloud = Cloud.uniform(draw_states(prior_map, 8, kernels, rng, with_latents=True))
    chains = Chains(cloud, Model.of(prior_map, data._record), 1.0, kernels, rng, is_spread_out=False)
    assert chains._common_target.is_single == is_single
