"""Counts from faults that are built from their physics, and that `Systematics` only approximates."""

import itertools
from collections.abc import Callable
from functools import reduce

import numpy as np

import fasttomo as ft

from .bootstrap import effects_of

# The quarter-wave and half-wave plates' angles, in degrees, that measure each ket.
PLATES = {"H": (0, 0), "V": (0, 45), "D": (45, 22.5), "A": (45, -22.5), "R": (45, 0), "L": (-45, 0)}
PAIRS = 20_000  # a second, for each projector or basis

Counts = tuple[ft.Data, np.ndarray]  # with the state that the source gave on average
Fault = Callable[[np.ndarray, float, np.random.Generator], Counts]


def _plate(degrees: float, retardance: float) -> np.ndarray:
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    turn = np.array([[cosine, sine], [-sine, cosine]])
    return turn.T @ np.diag([1, np.exp(1j * retardance)]) @ turn


def _kets(zeros: np.ndarray, retardances: np.ndarray) -> dict[str, np.ndarray]:
    """What an analyser passes, if its two plates' zeros (in degrees) and retardances are off by so much."""
    return {
        letter: (
            _plate(half + zeros[1], np.pi + retardances[1]) @ _plate(quarter + zeros[0], np.pi / 2 + retardances[0])
        )[0].conj()
        for letter, (quarter, half) in PLATES.items()
    }


def _photon_counts(state: np.ndarray, analysers: list[dict], pump: np.ndarray, rng: np.random.Generator) -> ft.Data:
    labels = list(map("".join, itertools.product(PLATES, repeat=len(analysers))))
    kets = np.array([reduce(np.kron, map(dict.get, analysers, label)) for label in labels])
    means = PAIRS * pump * np.einsum("ki,...ij,kj->...k", kets.conj(), state, kets).real
    counts = rng.poisson(np.maximum(means if means.ndim == 1 else means.diagonal(), 0))
    return ft.Data.from_projectors(dict(zip(labels, counts, strict=True)))


def _qubits(state: np.ndarray) -> int:
    return len(state).bit_length() - 1


def _perfect(state: np.ndarray) -> list[dict]:
    return [_kets(np.zeros(2), np.zeros(2))] * _qubits(state)


def waveplates(state: np.ndarray, size: float, rng: np.random.Generator) -> Counts:
    """Each plate's zero is off by about `size` radians over 2, and its retardance by `size`."""
    errors = rng.normal(size=(_qubits(state), 2, 2)) * size
    return _photon_counts(state, [_kets(np.degrees(zeros / 2), late) for zeros, late in errors], 1, rng), state


def flickering_pump(state: np.ndarray, size: float, rng: np.random.Generator) -> Counts:
    """The rate differs by `size` from one projector to the next."""
    return _photon_counts(state, _perfect(state), np.exp(size * rng.normal(size=6 ** _qubits(state))), rng), state


def drifting_pump(state: np.ndarray, size: float, rng: np.random.Generator) -> Counts:
    """The rate walks by about 3·`size` while the projectors are measured in order."""
    steps = rng.normal(size=6 ** _qubits(state))
    return _photon_counts(state, _perfect(state), np.exp(3 * size * steps.cumsum() / len(steps) ** 0.5), rng), state


def _wandering(state: np.ndarray, steps: int, size: float, rng: np.random.Generator) -> np.ndarray:
    """The state at each step, while the first qubit's phase walks by about 6·`size`."""
    phases = 6 * size * rng.normal(size=steps).cumsum() / steps**0.5
    turns = np.exp(1j * phases[:, None] * (np.arange(len(state)) >= len(state) // 2))
    return turns[:, :, None] * state * turns[:, None].conj()


def wandering_phase(state: np.ndarray, size: float, rng: np.random.Generator) -> Counts:
    """Photon counts of a source whose phase wanders."""
    states = _wandering(state, 6 ** _qubits(state), size, rng)
    return _photon_counts(states, _perfect(state), 1, rng), states.mean(axis=0)


def wandering_phase_in_bases(state: np.ndarray, size: float, rng: np.random.Generator) -> Counts:
    """The same in Pauli bases, where only scatter can be learned."""
    bases = list(map("".join, itertools.product("XYZ", repeat=_qubits(state))))
    states = _wandering(state, len(bases), size, rng)
    probabilities = np.einsum("skij,sji->sk", list(map(effects_of, bases)), states).real.clip(0)
    counts = rng.multinomial(PAIRS, probabilities / probabilities.sum(axis=1, keepdims=True))
    return ft.Data.from_counts(dict(zip(bases, counts, strict=True))), states.mean(axis=0)


FAULTS: tuple[Fault, ...] = (waveplates, flickering_pump, drifting_pump, wandering_phase, wandering_phase_in_bases)
