"""The priors' maps, their gradients and the Hamiltonian move: native against NumPy, and both against calculus."""

import sys
import warnings

import numpy as np
import pytest
from oracles import pauli_counts, random_povm, random_states, words
from scipy import stats

from fasttomo import Data, Systematics, priors
from fasttomo._inference.hmc.bures import redraw_unitary
from fasttomo._inference.hmc.guide import guide_for
from fasttomo._model.model import Model
from fasttomo._model.systematics import ErrorModel
from fasttomo.kernels._backend import Backend
from fasttomo.kernels._likelihood import Target
from fasttomo.kernels._machine import native_module
from fasttomo.kernels._numpy.noise import RandomDraws
from fasttomo.priors._prior import prior_map_of

MEANS = {size: random_states(np.random.default_rng(size), 1, size)[0] for size in (2, 3, 4)}
PRIORS = [
    priors.Ginibre(2),
    priors.Ginibre(8, rank=3),
    priors.Haar(3),
    priors.RealGinibre(4),
    priors.Coin(),
    priors.Bures(3),
    priors.PowerLaw(2),
    priors.PowerLaw(5),
    priors.PowerLaw(8),
    priors.BCSZ(2),
    priors.BCSZ(3, rank=2),
    priors.HaarUnitary(2),
    priors.PowerLawChannel(2),
    priors.PowerLawChannel(4),
    priors.GADFLI(priors.PowerLaw(4), MEANS[4]),
    priors.GADFLI(priors.Bures(2), MEANS[2]),
    priors.GADFLI(priors.Coin(), np.diag([0.8, 0.2])),
    priors.GADFLI(priors.RealGinibre(3), MEANS[3].real),
    priors.GADFLI(priors.BCSZ(2), priors.BCSZ(2).sample(1, 0)[0]),
    priors.Decohered(priors.PowerLaw(8)),
    priors.Decohered(priors.Haar(2)),
    priors.Decohered(priors.RealGinibre(4, rank=2)),
    priors.Decohered(priors.PowerLawChannel(2)),
    priors.Decohered(priors.HaarUnitary(4)),
    priors.Decohered(priors.GADFLI(priors.Bures(4), MEANS[4])),
    priors.GADFLI(priors.Decohered(priors.PowerLaw(4)), MEANS[4]),
]
PHOTONS = {label: 3 + 2 * index for index, label in enumerate(words("HVDR", 2))}


def data_for(prior, rng):
    dim, qubits = prior.dim, prior.dim.bit_length() - 1
    if dim != 2**qubits:
        effects = [random_povm(rng, dim, 3) for _ in range(4)]
        return Data.from_effects(
            effects, rng.integers(0, 9, (4, 3)), random_states(rng, 4, dim) if prior.is_channel else None
        )
    if prior.is_channel:
        keys = [(prep, basis) for prep in words("01+L", qubits) for basis in words("XYZ", qubits)]
        return Data.from_counts({key: rng.integers(0, 3, dim) for key in keys})
    return Data.from_counts(pauli_counts(rng, random_states(rng, 1, dim)[0], 12), readout=[(0.02, 0.05)] * qubits)


CASES = [pytest.param(prior, data_for(prior, np.random.default_rng(0)), id=repr(prior)) for prior in PRIORS] + [
    pytest.param(priors.PowerLaw(4), Data.from_projectors(PHOTONS), id="photons"),
    pytest.param(priors.PowerLaw(4), Data.from_projectors(PHOTONS, accidentals=2.0), id="accidentals"),
    pytest.param(priors.Ginibre(8), Data.from_counts({"XYZ": np.arange(8)}), id="one basis"),
    pytest.param(
        priors.Decohered(priors.BCSZ(8, rank=2)),
        Data.from_counts({(prep, basis): np.arange(8) for prep in ("0+R", "R1+") for basis in ("XYZ", "YZY", "ZXX")}),
        id="three pairs",
    ),
    *(
        pytest.param(prior, data_for(prior, np.random.default_rng(0)), id=repr(prior))
        for prior in (priors.Ginibre(16, rank=7), priors.Ginibre(35, rank=34))  # deep products, and ragged tiles
    ),
]
RNG = np.random.default_rng(0)
BASES = pauli_counts(RNG, MEANS[4], 12)
CORRELATED = dict(zip(words("01", 2), 400 * np.eye(4) + 60 * np.eye(4)[::-1] + 1, strict=True))
with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # of the correlation
    APPARATUS = {
        "photon errors": (Data.from_projectors(PHOTONS, accidentals=2.0), {"angles": "learn", "efficiency": 0.1}),
        "basis errors": (Data.from_counts(BASES, [(0.02, 0), (0.1, 0.05)]), {"efficiency": "learn", "readout": 0.5}),
        "tilts": (data_for(priors.BCSZ(2), RNG), {"angles": 0.1, "preparations": "learn"}),
        "calibration": (Data.from_counts(BASES, calibration={"00": [90, 5, 5, 0], "11": [0, 4, 6, 90]}), {}),
        "whole matrix": (Data.from_counts(BASES, calibration=CORRELATED), {"angles": 0.1}),
    }
ALPHAS, SIGNALS = RNG.normal(size=60).view(complex), RNG.uniform(0, 0.5, 30)
QUADRATURES = Data.from_quadratures(RNG.integers(3, size=60), RNG.normal(size=60), efficiency=0.8, levels=5)
RESPONSE = {"contrast": 0.2, "offset": 0.05, "scale": 0.1}
APPARATUS |= {
    "values": (Data.from_observables(words("XYZ", 2), SIGNALS[:9], 0.3), {"contrast": 0.2, "offset": 0.1}),
    "unknown noise": (Data.from_observables(["XX", "ZI", "YZ"] * 10, SIGNALS), {}),
    "parities": (Data.from_displacements(ALPHAS, SIGNALS, errors=0.3, levels=6), {}),
    "parities of unknown noise": (Data.from_displacements(ALPHAS, SIGNALS, levels=4), RESPONSE),
    "populations": (Data.from_displacements(ALPHAS, SIGNALS, observable=1, errors=0.3, levels=3), RESPONSE),
    "single shots": (Data.from_displacements(ALPHAS, np.round(SIGNALS, 1), shots=20, levels=5), RESPONSE),
    "quadratures": (QUADRATURES, {"offset": 0.3, "scale": 0.1}),
}


def prior_for(data):
    if data._record.basis.is_oscillator:
        return priors.Oscillator(data.dim)
    return priors.BCSZ(2) if data.is_channel else priors.PowerLaw(4)


ERRORS = {data: ErrorModel(Systematics(**sizes)) for data, sizes in APPARATUS.values()}
CASES += [pytest.param(prior_for(data), data, id=name) for name, (data, _) in APPARATUS.items()]


def start(prior, data, count, shared_rate=2.5):
    """A target at some exponent, and all its latents: the prior's, then the nuisances'."""
    model = Model.of(prior_map_of(prior), data._record, ERRORS.get(data, ErrorModel()))
    z = np.random.default_rng(1).normal(size=(model.prior_map.n_latents + sum(model.nuisances.values()), count))
    z[model.prior_map.n_latents :] *= 0.1
    if rates := prior._map.positions.rates:
        z[rates] += shared_rate  # the typical noise is too weak to show a wrong gradient
    if own := prior._map.positions.oscillator:
        z[own + 2 : own + 5] = z[own + 2 : own + 5] / 2 + [[1], [3], [2]]
    return Target(prior._map, model.likelihood, 0.7), z


def parts(target, z):
    """Views of the prior's latents, and of each block."""
    steps = target.likelihood.steps
    latents, *blocks = np.split(z, np.cumsum([target.factor_map.positions.end, *(step.n_latents for step in steps)]))
    return latents, dict(zip((step.block for step in steps), blocks, strict=False))


def log_likelihood_at(kernels, target, z):
    (latents, blocks), x = parts(target, z), np.empty((target.factor_map.space.basis.size**2, z.shape[1]))
    kernels.coordinates(target.factor_map, latents, x)
    return x, kernels.log_likelihood(target.likelihood, x, blocks)


def move(kernels, target, z, x, values, **options):
    latents, blocks = parts(target, z)
    return kernels.move(target, latents, x, blocks, values, **options)


@pytest.mark.parametrize(("prior", "data"), CASES)
def test_gradient_matches_finite_differences(prior, data, backend):
    kernels, (target, z) = Backend(backend), start(prior, data, 11)
    gradient, groups = kernels.gradient(target, z) / target.exponent, prior._map.groups
    groups = np.r_[groups, groups.max() + 1 + np.arange(len(z) - len(groups))]
    for group in range(groups.max() + 1):  # each kind of latent in turn, so that none can hide
        direction = np.random.default_rng(group).normal(size=z.shape) * (groups == group)[:, None]
        up, down = (log_likelihood_at(kernels, target, z + h * direction)[1] for h in (1e-5, -1e-5))
        np.testing.assert_allclose((gradient * direction).sum(axis=0), (up - down) / 2e-5, rtol=2e-5, atol=1e-5)


class Replay(RandomDraws):
    """Gives a NumPy twin the very draws that the native kernel makes."""

    def __init__(self, key, particles):
        self._draws = iter(native_module().uniforms(key, 3000, particles.stop)[:, particles])

    def uniform(self):
        return next(self._draws)

    def normal(self, length):
        pairs = [np.sqrt(-2 * np.log(self.uniform())) * self.phase() for _ in range(0, length, 2)]
        return np.stack(pairs, axis=1).view(float)[:, :length].copy()

    def gamma(self, shape):
        return -sum(np.log(self.uniform()) for _ in range(shape))


def assert_twins_move_alike(target, first, steps, monkeypatch):
    monkeypatch.setattr(sys.modules["fasttomo.kernels._numpy.move"], "RandomDraws", Replay)
    results = []
    for name in ("native", "numpy"):
        kernels, z = Backend(name), first.copy()
        x, values = log_likelihood_at(kernels, target, z)
        options = {"steps": steps, "scale": 0.2, "length": 4, "step_jitter": 0.3, "rng": np.random.default_rng(5)}
        halfway = np.empty((len(x), min(z.shape[1], 13)))
        acceptance = move(kernels, target, z, x, values, halfway=halfway, **options)
        for kept, recomputed in zip((x, values), log_likelihood_at(kernels, target, z), strict=True):
            np.testing.assert_allclose(kept, recomputed, atol=1e-9)
        results.append((z, x, values, acceptance, halfway))
    assert results[0][3] > 0.3
    for native, twin in zip(*results, strict=True):
        np.testing.assert_allclose(native, twin, atol=2e-6)


@pytest.mark.parametrize("count", [1, 19])
@pytest.mark.parametrize(("prior", "data"), CASES)
def test_move_matches_its_twin(prior, data, count, isa, monkeypatch):
    target, z = start(prior, data, count)
    assert_twins_move_alike(target, z, np.full(len(z), 0.01), monkeypatch)


@pytest.mark.parametrize(("prior", "data"), CASES)
def test_single_precision_changes_only_the_last_digits_of_a_path(prior, data, isa):
    kernels, (target, first), results = Backend(), start(prior, data, 37), []
    for each in (target, target._replace(is_single=True)):
        z, gradient = first.copy(), kernels.gradient(each, first)
        x, values = log_likelihood_at(kernels, each, z)
        options = {"steps": np.full(len(z), 0.003), "length": 4, "step_jitter": 0.3, "rng": np.random.default_rng(5)}
        move(kernels, each, z, x, values, **options)
        for kept, recomputed in zip((x, values), log_likelihood_at(kernels, each, z), strict=True):
            np.testing.assert_allclose(kept, recomputed, atol=1e-9)  # the Metropolis test is in double precision
        results.append((gradient, z))
    for double, single in zip(*results, strict=True):
        errors = np.abs(single - double).max(axis=0) / np.abs(double).max(axis=0)
        assert 0 < np.median(errors) < 1e-4
    assert np.float64(1e-300) * 1e-10 > 0  # the kernels flush tiny numbers to zero, and must undo that


def test_products_in_several_blocks_match_their_twin(isa):
    prior, rng = priors.Ginibre(128, rank=70), np.random.default_rng(0)
    target, z = start(prior, Data.from_counts({"XYZXYZX": rng.integers(9, size=128)}), 3)
    np.testing.assert_allclose(Backend().gradient(target, z), Backend("numpy").gradient(target, z), atol=1e-9)


@pytest.mark.parametrize("is_single", [False, True])
@pytest.mark.parametrize("prior", [priors.Decohered(priors.PowerLaw(4)), priors.Decohered(priors.Haar(2))], ids=repr)
def test_trajectories_in_the_total_noise_keep_the_prior(prior, is_single):
    kernels, count, rng = Backend(), 6000, np.random.default_rng(2)
    target, z = start(prior, data_for(prior, np.random.default_rng(0)), count, shared_rate=0)
    target, first = target._replace(exponent=0.0, is_single=is_single), z.copy()
    x, values = log_likelihood_at(kernels, target, z)
    options = {"steps": np.full(len(z), 0.3), "scale": 0.3, "length": 5, "step_jitter": 0.4, "rng": rng}
    assert min(move(kernels, target, z, x, values, **options) for _ in range(12)) > 0.5
    assert np.abs(z - first).mean(axis=1).min() > 0.8
    assert np.abs(z.mean(axis=1)).max() < 4.5 / np.sqrt(count)
    assert np.abs(np.cov(z) - np.eye(len(z))).max() < 4.5 * np.sqrt(2 / count)


def test_particles_may_have_their_own_exponents_and_steps(isa, monkeypatch):
    (target, z), rng = start(priors.PowerLaw(4), APPARATUS["photon errors"][0], 19), np.random.default_rng(0)
    exponents = rng.random(19)
    own, shared = (Backend().gradient(target._replace(exponent=each), z) for each in (exponents, 1.0))
    np.testing.assert_allclose(own, shared * exponents)
    assert_twins_move_alike(target._replace(exponent=exponents), z, rng.uniform(0, 0.02, z.shape), monkeypatch)


def test_a_guide_is_near_the_gradient_but_leaves_the_likelihood_exact(isa, monkeypatch):
    rng = np.random.default_rng(0)
    data = Data.from_effects([random_povm(rng, 2, 3) for _ in range(30)], rng.integers(5, 9, (30, 3)))
    target, z = start(priors.Ginibre(2), data, 19)
    z = z[:, :1] + 0.02 * z
    guided = target._replace(guide=guide_for(target.likelihood, log_likelihood_at(Backend(), target, z)[0], 1).slopes)
    exact, near = Backend().gradient(target, z), Backend().gradient(guided, z)
    assert 1e-9 < np.abs(near - exact).max() < 0.02 * np.abs(exact).max()
    assert_twins_move_alike(guided, z, np.full(len(z), 0.01), monkeypatch)


@pytest.mark.parametrize(
    "prior",
    [
        priors.PowerLaw(2),
        priors.PowerLaw(4),
        priors.PowerLawChannel(2),
        priors.BCSZ(2, rank=1),
        priors.Bures(3),
        priors.Decohered(priors.PowerLaw(4)),
    ],
    ids=repr,
)
def test_gauge_updates_keep_the_state_and_the_prior(prior, backend):
    kernels, count = Backend(backend), 3000
    target, z = start(prior, data_for(prior, np.random.default_rng(0)), count, shared_rate=0)
    (before, values), first = log_likelihood_at(kernels, target, z), z.copy()
    x, rng = np.empty_like(before), np.random.default_rng(2)
    for _ in range(12):
        move(kernels, target, z, x, values, steps=np.zeros(len(z)), length=1, step_jitter=0, rng=rng)
    np.testing.assert_allclose(x, before, atol=1e-9)
    changes = np.abs(z - first).mean(axis=1)
    if rates := prior._map.positions.rates:
        changes = np.delete(changes, [rates + 10, rates + 15])  # the polarisations show in the state, so they stay
    assert changes[prior._map.positions.unitary :].min() > 0.1
    assert np.abs(z.mean(axis=1)).max() < 5 / np.sqrt(count)
    assert np.abs(z.var(axis=1) - 1).max() < 5 * np.sqrt(2 / count)


@pytest.mark.parametrize("prior", [priors.Ginibre(4), priors.BCSZ(2)], ids=repr)
def test_diverging_trajectories_are_rejected(prior, backend):
    kernels, (target, z) = Backend(backend), start(prior, data_for(prior, np.random.default_rng(0)), 9)
    x, values = log_likelihood_at(kernels, target, z)
    first = x.copy()
    options = {"steps": np.full(len(z), 1e80), "length": 5, "step_jitter": 0, "rng": np.random.default_rng(0)}
    acceptance = move(kernels, target, z, x, values, **options)
    np.testing.assert_allclose(x, first, atol=1e-12)
    np.testing.assert_allclose(log_likelihood_at(kernels, target, z)[0], first, atol=1e-12)
    assert np.isfinite(values).all()
    assert acceptance == 0


def test_a_huge_scale_of_the_quadratures_is_unlikely(backend):
    kernels, (target, z) = Backend(backend), start(priors.Oscillator(5), QUADRATURES, 4)
    z = np.repeat(z[:, :1], 4, axis=1)
    z[-1] = 0, 50, 400, 2000
    with np.errstate(all="ignore"):
        values = log_likelihood_at(kernels, target, z)[1]
    assert not (values[1:] > values[0] - 100).any()


def test_widths_leave_out_the_tenth_with_the_largest_forces(backend):
    forces = np.repeat([[3.0], [0.5], [-4.0], [10.0]], 20, axis=1)
    forces[0, 5], forces[2, 7], forces[3, 0] = np.nan, 1e200, -np.inf
    widths = Backend(backend).widths(forces, np.array([0, 1, 0, 2], np.intp))
    np.testing.assert_allclose(widths, [12.5**-0.5, 1, 12.5**-0.5, 0.1])


def test_correlations(backend):
    x0, x = np.random.default_rng(0).normal(size=(2, 5, 37)) + 3
    x += x0
    expected = [
        np.corrcoef(x0[0], x[1])[0, 1],
        np.corrcoef((x0**2).sum(axis=0), (x**2).sum(axis=0))[0, 1],
        np.trace(np.cov(x0, x), 5) / np.sqrt(np.trace(np.cov(x0)) * np.trace(np.cov(x))),
    ]
    np.testing.assert_allclose(Backend(backend).autocorrelations(x0, x0[0], x, x[1]), expected)


def test_normal_draws_are_normal_and_independent(backend):
    draws = Backend(backend).normal(5, 100_003, np.random.default_rng(0))
    assert stats.kstest(draws.ravel(), "norm").pvalue > 1e-4
    neighbours = np.vstack([draws[:, 1:], draws[:, :-1]])
    for values in (neighbours, neighbours**2):
        assert np.abs(np.corrcoef(values) - np.eye(10)).max() < 5 / np.sqrt(100_003)


def test_a_unitary_that_is_fixed_is_not_computed_again(isa, monkeypatch):
    prior = priors.Bures(3)
    target, z = start(prior, data_for(prior, np.random.default_rng(0)), 19)
    assert_twins_move_alike(target, z, np.repeat([0.01, 0], 18), monkeypatch)


def test_redrawing_the_unitary_keeps_the_state_and_the_prior():
    prior, rng = priors.Bures(3), np.random.default_rng(0)
    target, z = start(prior, data_for(prior, rng), 4000)
    before, first = log_likelihood_at(Backend(), target, z)[0], z.copy()
    for _ in range(3):
        redraw_unitary(prior._map, z, rng)
    np.testing.assert_allclose(log_likelihood_at(Backend(), target, z)[0], before, atol=1e-9)
    assert np.abs(z[:18] - first[:18]).mean() > 0.3
    assert stats.kstest((z[:18] ** 2).sum(axis=0), "chi2", (18,)).pvalue > 1e-3
    assert stats.kstest(z[18] ** 2 + z[19] ** 2, "beta", (1, 2)).pvalue > 1e-3  # an entry of a Haar unitary
