"""Independent answers, in plain NumPy on dense matrices. Nothing here calls fasttomo."""

import itertools
from functools import reduce

import numpy as np
from scipy import linalg

S = np.sqrt(0.5)
PAULI = {"I": np.eye(2), "X": np.array([[0, 1], [1, 0]]), "Y": np.array([[0, -1j], [1j, 0]]), "Z": np.diag([1, -1])}
KETS = {"0": [1, 0], "1": [0, 1], "+": [S, S], "-": [S, -S], "R": [S, 1j * S], "L": [S, -1j * S]}


def kron(factors):
    return reduce(np.kron, factors)


def dagger(matrices):
    return matrices.conj().swapaxes(-1, -2)


def projector(ket):
    ket = kron([np.array(KETS[letter]) for letter in ket]) if isinstance(ket, str) else np.asarray(ket)
    return np.outer(ket, ket.conj()) / np.vdot(ket, ket).real


def words(letters, length):
    return ["".join(word) for word in itertools.product(letters, repeat=length)]


def basis_effects(basis):
    """The 2ⁿ projectors of a Pauli basis, with outcome 0 as the +1 eigenstate and qubit 0 first."""
    signs = itertools.product((1, -1), repeat=len(basis))
    return np.array([kron([(np.eye(2) + s * PAULI[b]) / 2 for s, b in zip(row, basis, strict=True)]) for row in signs])


def ginibre(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def normalised(matrices):
    return matrices / np.einsum("...ii->...", matrices).real[..., None, None]


def random_states(rng, count, dim, rank=None):
    factors = ginibre(rng, count, dim, rank or dim)
    return normalised(factors @ dagger(factors))


def noisy_pure_state(rng, dim, noise=0.05):
    """A random ket, and its state under white noise."""
    ket = ginibre(rng, dim)
    return ket / np.linalg.norm(ket), (1 - noise) * projector(ket) + noise * np.eye(dim) / dim


def random_povm(rng, dim, outcomes):
    parts = random_states(rng, outcomes, dim)
    root = inverse_root(parts.sum(axis=0))
    return root @ parts @ root


def inverse_root(matrices):
    values, vectors = np.linalg.eigh(matrices)
    return (vectors / np.sqrt(values)[..., None, :]) @ dagger(vectors)


def probabilities(effects, state):
    p = np.maximum(np.einsum("kij,ji->k", effects, state).real, 0)
    return p / p.sum()


def pauli_counts(rng, state, shots, bases=None):
    bases = bases or words("XYZ", len(state).bit_length() - 1)
    return {basis: rng.multinomial(shots, probabilities(basis_effects(basis), state)) for basis in bases}


def apply_kraus(kraus, state):
    return sum(k @ state @ dagger(k) for k in kraus)


def dephasing(probability):
    return [np.sqrt(1 - probability) * PAULI["I"], np.sqrt(probability) * PAULI["Z"]]


def on_each_qubit(kraus, state):
    return apply_kraus([kron(each) for each in itertools.product(kraus, repeat=len(state).bit_length() - 1)], state)


def decohered(rng, states, inputs=1):
    """The noise of `priors.Decohered`, from the exponential of each qubit's Lindblad generator."""
    count, size = states.shape[:2]
    qubits, letters = (size // inputs).bit_length() - 1, "XYZ"
    scale = np.log(3e-5) + 3 * rng.normal(size=(count, 1))
    if qubits > 1:
        pair_scale = scale + 1.2 * rng.normal(size=(count, 1)) - np.log(2 * (qubits - 1))
        for pair in itertools.combinations(range(qubits), 2):
            odds = np.exp(pair_scale + 1.2 * rng.normal(size=(count, 9 if inputs > 1 else 1))) * np.ones(9)
            flipped = states
            for weight, word in zip(odds.T, words(letters, 2), strict=True):
                on_qubits = dict(zip(pair, word, strict=True))
                flip = kron([np.eye(inputs), *(PAULI[on_qubits.get(qubit, "I")] for qubit in range(qubits))])
                flipped = flipped + weight[:, None, None] * (flip @ states @ flip)
            states = normalised(flipped)
    lowering, kinds = np.array([[0, 1], [0, 0]]), scale + 1.2 * rng.normal(size=(count, 4))
    generators = np.array([dissipator(jump) for jump in (*(PAULI[each] for each in letters), lowering, lowering.T)])
    for qubit in range(qubits):
        rates, polarisation = np.exp(kinds + 0.7 * rng.normal(size=(count, 4))), np.tanh(2 * rng.normal(size=count))
        rates = np.column_stack([rates[:, :3], rates[:, 3] * (1 + polarisation), rates[:, 3] * (1 - polarisation)])
        transfer = linalg.expm(np.tensordot(rates, generators, 1)).reshape(count, 2, 2, 2, 2)
        parts = states.reshape(count, *2 * (inputs * 2**qubit, 2, 2 ** (qubits - 1 - qubit)))
        states = np.einsum("nabij,npirqjs->nparqbs", transfer, parts).reshape(count, size, size)
    return states


def dissipator(jump):
    square, one = dagger(jump) @ jump, np.eye(len(jump))
    return (np.kron(jump, jump.conj()) - (np.kron(square, one) + np.kron(one, square.T)) / 2).real


def choi_state(kraus):
    """Σ |i><j| ⊗ Λ(|i><j|) / d."""
    dim = len(kraus[0])
    units = np.eye(dim * dim).reshape(-1, dim, dim)
    return sum(np.kron(unit, apply_kraus(kraus, unit)) for unit in units) / dim


def process_counts(rng, kraus, shots, letters="01+R"):
    qubits = len(kraus[0]).bit_length() - 1
    return {
        (prep, basis): counts
        for prep in words(letters, qubits)
        for basis, counts in pauli_counts(rng, apply_kraus(kraus, projector(prep)), shots).items()
    }


def dense_log_likelihood(counts, states):
    """log L of states or Choi states (N, D, D), for counts keyed by basis or by (preparation, basis)."""
    total = np.zeros(len(states))
    for key, seen in counts.items():
        effects = basis_effects(key if isinstance(key, str) else key[1])
        if not isinstance(key, str):
            effects = np.array([len(effect) * np.kron(projector(key[0]).T, effect) for effect in effects])
        p = (states.reshape(len(states), -1) @ effects.swapaxes(1, 2).reshape(len(effects), -1).T).real
        total += np.log(np.maximum(p, 1e-300)) @ np.asarray(seen, float)
    return total


def importance_sample(log_likelihood, values):
    """The posterior mean of `values` under prior draws, its standard error, their deviation, and the log evidence."""
    weights = np.exp(log_likelihood - log_likelihood.max())
    log_evidence = log_likelihood.max() + np.log(weights.mean())
    weights /= weights.sum()
    mean = weights @ values
    return mean, np.sqrt(weights**2 @ (values - mean) ** 2), np.sqrt(weights @ (values - mean) ** 2), log_evidence


def power_law_factors(rng, count, size):
    tau, gamma = np.exp(rng.normal(-1.5, 2.5, (count, 1))), np.exp(rng.normal(np.log(2), 0.8, (count, 1)))
    tail = np.arange(1, size) ** -gamma
    weights = np.hstack([np.ones((count, 1)), tau * tail / tail.sum(axis=1, keepdims=True)])
    return ginibre(rng, count, size, size) * np.sqrt(weights)[:, None]


def bures_factors(rng, count, dim):
    q, r = np.linalg.qr(ginibre(rng, count, dim, dim))
    diagonal = np.einsum("nii->ni", r)
    return (np.eye(dim) + q * (diagonal / np.abs(diagonal))[:, None]) @ ginibre(rng, count, dim, dim)


def states_of(factors, inputs=1):
    """B B† with trace 1, after (Y^−½ ⊗ 1) if it is a channel's."""
    rows = factors.reshape(len(factors), inputs, -1)
    if inputs > 1:
        factors = (inverse_root(rows @ dagger(rows)) @ rows).reshape(factors.shape)
    return normalised(factors @ dagger(factors)).astype(complex)


def input_marginals(chois):
    dim = round(chois.shape[-1] ** 0.5)
    return np.einsum("niaja->nij", chois.reshape(-1, dim, dim, dim, dim))


def tolerance(*estimates, error=0.0):
    """Five standard errors of a difference, from the estimates' Monte Carlo errors and an oracle's own.

    A collapsed cloud has a huge or infinite error, which would pass anything. So each must be worth 50 draws.
    """
    for estimate in estimates:
        assert np.all(estimate.mc_error <= estimate.std / np.sqrt(50) + 1e-15), "the Monte Carlo error is too large"
    return 5 * np.sqrt(error**2 + sum(estimate.mc_error**2 for estimate in estimates))


def evidence_tolerance(error):
    """Five standard errors of a log evidence, which must be known to a nat."""
    assert error < 1, "the evidence's error is too large"
    return 5 * error
