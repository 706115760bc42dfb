"""The usual alternative to a posterior: a maximum-likelihood estimate, and its parametric bootstrap."""

from functools import reduce

import numpy as np

_HALF = np.sqrt(0.5)
_KETS = {"0": [1, 0], "1": [0, 1], "+": [_HALF, _HALF], "-": [_HALF, -_HALF]}
_KETS |= {"R": [_HALF, 1j * _HALF], "L": [_HALF, -1j * _HALF]}
_EIGENSTATES = {"X": "+-", "Y": "RL", "Z": "01"}


def _projectors(letters: str) -> np.ndarray:
    return np.array([np.outer(_KETS[letter], np.conj(_KETS[letter])) for letter in letters], complex)


def effects_of(setting: str | tuple[str, str]) -> np.ndarray:
    """The effects of a Pauli basis, or on the Choi state those of a one-qubit preparation and a basis."""
    if isinstance(setting, str):
        return reduce(np.kron, (_projectors(_EIGENSTATES[axis]) for axis in setting))
    return np.kron(2 * _projectors(setting[0]).conj(), effects_of(setting[1]))


def maximum_likelihood(effects: np.ndarray, counts: np.ndarray, inputs: int, steps: int = 120) -> np.ndarray:
    """An estimate for each set of counts (B, S, K), by the RρR iteration on a factor of ρ, with momentum.

    `inputs` is 1 for a state. For a channel it is the input's dimension, and the estimate preserves the trace.
    """
    batch, size = len(counts), effects.shape[-1]
    design = effects.reshape(-1, size * size).view(float)
    shares = counts.reshape(batch, -1) / counts[0].sum()
    factor = previous = np.tile(np.eye(size, dtype=complex) / np.sqrt(size), (batch, 1, 1))
    for _ in range(steps):
        probabilities = _square(factor).reshape(batch, -1).view(float) @ design.T
        slope = (shares / np.maximum(probabilities, 1e-300) @ design).view(complex).reshape(factor.shape)
        factor, previous = _normalised(_normalised(slope @ factor, inputs) + 0.85 * (factor - previous), inputs), factor
    return _square(factor)


def _square(factor: np.ndarray) -> np.ndarray:
    return factor @ factor.conj().swapaxes(1, 2)


def _normalised(factor: np.ndarray, inputs: int) -> np.ndarray:
    """Rescale so that the trace over the output is 1 / inputs."""
    rows = factor.reshape(len(factor), inputs, -1)
    values, vectors = np.linalg.eigh(inputs * _square(rows))
    return (_square(vectors * values[:, None] ** -0.25) @ rows).reshape(factor.shape)


def bootstrap(
    effects: np.ndarray, counts: np.ndarray, inputs: int, rng: np.random.Generator, resamples: int = 200
) -> tuple[np.ndarray, np.ndarray]:
    """The estimate from counts (S, K), and those from counts simulated from it."""
    estimate = maximum_likelihood(effects, counts[None], inputs)[0]
    probabilities = np.einsum("skij,ji->sk", effects, estimate).real.clip(0)
    probabilities /= probabilities.sum(axis=1, keepdims=True)
    simulated = rng.multinomial(counts.sum(axis=1), probabilities, (resamples, len(counts)))
    return estimate, maximum_likelihood(effects, simulated, inputs)
