"""A posterior that fits the counts far worse than another state does is never silent."""

import numpy as np
import oracles as o
import pytest

import fasttomo as ft
from fasttomo import priors
from fasttomo._inference import run

FAR_WORSE = "fits the counts far worse than another state"
KET, STATE = o.noisy_pure_state(np.random.default_rng(0), 16, 0.01)
COUNTS = o.pauli_counts(np.random.default_rng(1), STATE, 100)
DATA = ft.Data.from_counts(COUNTS)


@pytest.mark.parametrize("systematics", ["auto", None, ft.Systematics(angles=0.001)], ids=str)
def test_a_prior_that_holds_the_state_back_is_named(systematics):
    with pytest.warns(ft.TomographyWarning, match=rf"{FAR_WORSE}.*Ginibre\(16\)"):
        posterior = ft.fit(DATA, priors.Ginibre(16), systematics=systematics, rng=0)
    assert posterior.diagnostics.converged
    assert not posterior.diagnostics.misfit


def test_an_updater_says_so_too():
    updater = ft.Updater(priors.Ginibre(16), 128, rng=0)
    updater.update(DATA)
    assert FAR_WORSE in " ".join(updater.posterior.diagnostics.warnings)


def test_chains_that_all_miss_an_eigenvalue_are_caught(monkeypatch):
    start, rng = run.near_maximum, np.random.default_rng(0)
    truth = 0.9 * o.projector(o.ginibre(rng, 16)) + 0.1 * o.random_states(rng, 1, 16, 2)[0]

    def pure(record, model, count, kernels, rng):
        blocks = start(record, model, count, kernels, rng)
        blocks["latents"][-2] = -8  # the latent of τ
        kernels.coordinates(model.prior_map.factor_map, blocks["latents"], blocks["coordinates"])
        return blocks

    monkeypatch.setattr(run, "near_maximum", pure)
    monkeypatch.setattr(run.Tuner, "warm_up", lambda *_: True)  # the eigenvalues would grow in the end
    monkeypatch.setattr(run.Tuner, "work_harder", lambda *_: False)
    with pytest.warns(ft.TomographyWarning) as caught:
        ft.fit(ft.Data.from_counts(o.pauli_counts(rng, truth, 1000)), priors.PowerLaw(16), n_particles=64, rng=0)
    assert any(FAR_WORSE in str(each.message) for each in caught)


@pytest.mark.parametrize("shots", [1, 30, 10**5])
def test_truths_from_the_prior_draw_no_warning(shots):
    rng, prior = np.random.default_rng(shots), priors.Ginibre(4)
    datasets = [ft.Data.from_counts(o.pauli_counts(rng, truth, shots)) for truth in prior.sample(30, rng)]
    for posterior in ft.fit_many(datasets, prior, n_particles=200, systematics=None, rng=0):
        assert FAR_WORSE not in " ".join(posterior.diagnostics.warnings)
