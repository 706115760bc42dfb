"""The prior with noise on each qubit, against Lindblad's equation and importance sampling."""

import numpy as np
import oracles as o
import pytest
from scipy import stats

import fasttomo as ft
from fasttomo import priors

COUNT = 20_000
KET, NOISY = o.noisy_pure_state(np.random.default_rng(0), 4, 0.3)


def purities(states):
    return np.einsum("nij,nji->n", states, states).real


def fixed(state, space="state"):
    return priors.FromSampler(lambda n, rng: np.tile(state, (n, 1, 1)), space)


@pytest.mark.parametrize(
    ("state", "inputs"),
    [
        (o.projector(o.ginibre(np.random.default_rng(1), 8)), 1),
        (o.choi_state([stats.unitary_group.rvs(4, random_state=1)]), 4),
    ],
    ids=["state", "gate"],
)
def test_the_noise_follows_lindblads_equation(state, inputs):
    ours = priors.Decohered(fixed(state, "channel" if inputs > 1 else "state")).sample(4000, rng=0)
    theirs = o.decohered(np.random.default_rng(0), np.tile(state, (4000, 1, 1)), inputs)
    for probe in (state, *o.random_states(np.random.default_rng(2), 3, len(state))):
        changes = [np.einsum("ij,nji->n", probe, each - state).real for each in (ours, theirs)]
        assert stats.ks_2samp(*changes).pvalue > 1e-4


@pytest.mark.parametrize(
    "fiducial",
    [priors.Haar(4), priors.PowerLaw(8), priors.HaarUnitary(4), priors.RealGinibre(4), priors.Coin()],
    ids=str,
)
def test_samples_are_physical_and_their_mean_is_maximally_mixed(fiducial):
    states = priors.Decohered(fiducial).sample(COUNT, rng=0)
    size = states.shape[1]
    assert np.linalg.eigvalsh(states).min() > -1e-12
    assert (np.abs(states.mean(axis=0) - np.eye(size) / size) <= 5 * states.std(axis=0) / np.sqrt(COUNT)).all()
    if fiducial.is_channel:
        assert np.abs(o.input_marginals(states) - np.eye(4) / 4).max() < 1e-9
    if isinstance(fiducial, priors.RealGinibre | priors.Coin):
        assert np.abs(states.imag).max() < 1e-15


def test_qubits_do_not_relax_to_the_same_side_on_average():
    """GADFLI's mean would otherwise have a term ZZ that the user did not ask for."""
    states = priors.Decohered(fixed(np.eye(4) / 4)).sample(10 * COUNT, rng=0)
    parities = np.einsum("nii,i->n", states, [1, -1, -1, 1]).real
    assert abs(parities.mean()) < 4 * parities.std() / np.sqrt(len(parities))
    assert parities.std() > 1e-3


def guessed(rng, states):
    least = np.linalg.eigvalsh(NOISY)[0]
    damping = rng.beta(1, 4 * least / (1 - 4 * least), (len(states), 1, 1))
    return (1 - damping) * states + damping * (NOISY - least * np.eye(4)) / (1 - 4 * least)


@pytest.mark.filterwarnings("ignore::fasttomo.TomographyWarning")
@pytest.mark.parametrize(
    ("prior", "steps"),
    [
        (priors.Decohered(priors.PowerLaw(4)), [o.decohered]),
        (priors.GADFLI(priors.Decohered(priors.PowerLaw(4)), NOISY), [o.decohered, guessed]),
        (priors.Decohered(priors.GADFLI(priors.PowerLaw(4), NOISY)), [guessed, o.decohered]),
    ],
    ids=lambda value: repr(value) if isinstance(value, priors.Prior) else "",
)
def test_a_fit_and_an_updater_match_importance_sampling(prior, steps):
    rng = np.random.default_rng(0)
    states = o.states_of(o.power_law_factors(rng, 60_000, 4))
    for step in steps:
        states = step(rng, states)
    counts = o.pauli_counts(rng, NOISY, 2)
    log_likelihood = o.dense_log_likelihood(counts, states)
    updater = ft.Updater(prior, 4000, rng=0)
    for setting, seen in counts.items():
        updater.update(setting, seen)
    for posterior in (ft.fit(ft.Data.from_counts(counts), prior, rng=0), updater.posterior):
        for f in (purities, lambda each: each[:, 0, 3].imag, lambda each: each[:, 1, 1].real):
            mean, error, std, log_evidence = o.importance_sample(log_likelihood, f(states))
            ours = posterior.estimate(f)
            assert max(abs(ours.mean - mean), abs(ours.std - std)) < o.tolerance(ours, error=error)
        assert abs(posterior.log_evidence - log_evidence) < o.evidence_tolerance(posterior.log_evidence_error + 0.02)


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_the_noise_is_learned_where_only_it_can_explain_the_counts(backend):
    """A pure qubit cannot give these counts, so the rates must leave their median far behind."""
    rng = np.random.default_rng(0)
    counts = {"X": [28, 12], "Y": [20, 20], "Z": [27, 13]}
    states = o.decohered(rng, o.random_states(rng, 300_000, 2, 1))
    mean, error, _, _ = o.importance_sample(o.dense_log_likelihood(counts, states), purities(states))
    prior = priors.Decohered(priors.Haar(2))
    ours = ft.fit(ft.Data.from_counts(counts), prior, backend=backend, rng=0).purity()
    assert mean < 0.9
    assert abs(ours.mean - mean) < o.tolerance(ours, error=error)


@pytest.mark.parametrize(
    ("data", "name"),
    [
        (ft.Data.from_counts({"Z": [1, 0]}), "PowerLaw(2)"),
        (ft.Data.from_counts({"ZZ": [1, 0, 0, 0]}), "Decohered(PowerLaw(4))"),
        (ft.Data.from_counts({("0", "Z"): [1, 0]}), "Decohered(PowerLawChannel(2))"),
        (ft.Data.from_effects([[np.diag(row) for row in np.eye(3)]], [[1, 0, 0]]), "PowerLaw(3)"),
    ],
)
def test_the_default(data, name):
    assert repr(ft.fit(data, rng=0).prior) == name


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: priors.Decohered(priors.PowerLaw(3)), "adds noise to qubits"),
        (lambda: priors.Decohered(4), "prior must be made"),
        (lambda: priors.Decohered(priors.GADFLI(priors.Decohered(priors.Haar(4)), NOISY)), "no noise on its qubits"),
        (lambda: priors.GADFLI(priors.Decohered(priors.GADFLI(priors.Haar(4), NOISY)), NOISY), "another GADFLI"),
    ],
)
def test_bad_arguments_are_named(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
