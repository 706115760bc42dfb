"""Random designs, the simulated apparatus and the study runner."""

from collections import Counter

import numpy as np
import oracles as o
import pytest
from scipy import stats

from fasttomo import designs, priors
from fasttomo.simulate import Apparatus, study


@pytest.mark.parametrize(
    ("design", "size"),
    [
        (designs.pauli_bases(2), 9),
        (designs.pauli_observables(2), 15),
        (designs.pauli_pairs(1), 18),
        (designs.stabilizer_states(2), 6),
        (designs.stabilizer_states(3), 12),
        (designs.stabilizer_states(4), 60),
    ],
)
def test_designs_are_uniform_on_their_sets(design, size):
    rng = np.random.default_rng(0)
    draws = [design(rng) for _ in range(15 * size)]
    seen = Counter((d.round(9) + 0j).tobytes() if isinstance(d, np.ndarray) else d for d in draws)
    assert len(seen) == size
    assert stats.chisquare(list(seen.values())).pvalue > 1e-4


def test_qutrit_stabilisers_are_mutually_unbiased():
    rng = np.random.default_rng(0)
    projectors = np.array([designs.stabilizer_states(3)(rng)[0] for _ in range(60)])
    overlaps = np.einsum("aij,bji->ab", projectors, projectors).real
    assert set((3 * overlaps).round(9).ravel()) == {0, 1, 3}
    with pytest.raises(ValueError, match="prime"):
        designs.stabilizer_states(6)


def test_counts_follow_the_born_rule_and_the_readout():
    state = o.random_states(np.random.default_rng(0), 1, 8)[0]
    confusion = o.kron([np.array([[0.9, 0.2], [0.1, 0.8]]), np.eye(4)])
    counts = Apparatus(state, readout=[(0.1, 0.2), (0, 0), (0, 0)], rng=0).measure("YXZ", 10**6)
    assert stats.chisquare(counts, 1e6 * confusion @ o.probabilities(o.basis_effects("YXZ"), state)).pvalue > 1e-4


def test_channel_counts():
    apparatus = Apparatus("s", priors.BCSZ(2), rng=0)
    assert apparatus.measure(("+", "Y"), 50).tolist() == [50, 0]
    assert apparatus.measure(("R", "X"), 50).tolist() == [0, 50]
    assert (apparatus.data(10).total_counts, apparatus.data(10).is_channel) == (120, True)


def test_truth_diffuses_at_its_rate():
    apparatus = Apparatus(np.eye(2) / 2, diffusion=1e-4, rng=0)
    path = []
    for time in range(0, 4000, 4):
        apparatus.measure("Z", 1, time=time)
        path.append(apparatus.truth)
    squares = (np.abs(np.diff(path, axis=0)) ** 2).sum(axis=(1, 2))
    assert squares.mean() == pytest.approx(3 * 4e-8, rel=5 * np.sqrt(2 / 3000))
    with pytest.raises(ValueError, match="backwards"):
        apparatus.measure("Z", 1, time=0)


def test_risk_of_a_coin_has_its_closed_form():
    result = study(priors.Coin(), ["Z"], steps=3, shots=4, trials=300, n_particles=500, rng=0)
    assert result.losses.shape == (300, 4)
    assert (np.abs(result.risk - 1 / (3 * (np.arange(4) * 4 + 2))) < 5 * result.risk_error).all()


def test_the_apparatus_of_a_study_has_the_calibrated_readout_error():
    calibration = {"0": [9e5, 1e5], "1": [3e5, 7e5]}
    means = []

    def loss(estimate, truth):
        means.append(estimate[0, 0].real)
        return 0.0

    options = {"steps": 1, "shots": 10_000, "trials": 1, "truths": [np.diag([0.9, 0.1])], "n_particles": 500}
    study(priors.Coin(), ["Z"], calibration=calibration, loss=loss, rng=0, **options)
    assert means[-1] == pytest.approx(0.9, abs=5 * np.sqrt(0.84 * 0.16 / 10_000) / 0.6)


@pytest.mark.parametrize("options", [{"choose": True}, {"loss": "infidelity"}, {"executor": 2}, {"truths": [[1, 0]]}])
def test_bad_arguments_of_a_study_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        study(priors.Coin(), ["Z"], steps=1, shots=1, trials=2, **options)


def test_sx_is_one_gate_or_two_as_the_dimension_demands():
    root = Apparatus("sx", priors.BCSZ(2), rng=0).measure(("0", "Y"), 9)
    product = Apparatus("SX", priors.BCSZ(4), rng=0).measure(("+0", "YZ"), 9)
    assert (root.tolist(), product.tolist()) == ([0, 9], [0, 9, 0, 0])
