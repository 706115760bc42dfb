"""Random designs. Each function returns a design: call that with a generator to draw one setting.

>>> design = pauli_bases(2)
>>> design(np.random.default_rng(0))
'ZY'

`Updater.choose` takes a design as its candidates, and `simulate.study` as its experiment.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fasttomo._checks import Complexes, Floats, Seed, generator, whole_number
from fasttomo._data.povm import checked_effects
from fasttomo._operators.basis import basis_for, count_qubits
from fasttomo._operators.labels import PREPARATIONS, pauli
from fasttomo._operators.measures import partial_traces
from fasttomo._types import Measurement, Setting

__all__ = ["bloch_axes", "pauli_bases", "pauli_observables", "pauli_pairs", "stabilizer_states"]

_Design = Callable[[Seed], Setting]


def pauli_bases(qubits: int) -> _Design:
    """A design that draws a Pauli basis such as "XZ", with 2ⁿ outcomes."""
    return partial(_word, "XYZ", whole_number(qubits, "qubits", most=8))


def pauli_observables(qubits: int) -> _Design:
    """A design that draws the two effects (1 ± P)/2 of a Pauli product P other than the identity."""
    return partial(_observable, whole_number(qubits, "qubits", most=8))


def pauli_pairs(qubits: int) -> _Design:
    """A design for a channel. It draws Pauli eigenstates to prepare and a basis to measure, such as ("0L", "XZ")."""
    return partial(_pair, whole_number(qubits, "qubits", most=4))


def stabilizer_states(dim: int) -> _Design:
    """A design that draws the projector on a stabiliser state, and its complement.

    `dim` must be a prime or a power of two.
    """
    dim = basis_for(whole_number(dim, "dim", least=2)).dim
    is_prime = all(dim % factor != 0 for factor in range(2, dim))
    if not is_prime and count_qubits(dim) is None:
        raise ValueError(f"dim must be a prime or a power of two, got {dim}")
    return partial(_stabilizer, dim)


def bloch_axes(effects: Measurement) -> Floats:
    """The direction (x, y, z) of outcome 0 on each qubit, (n, 3), for the effects of `choose(product=True)`.

    >>> bloch_axes([np.diag([0, 1]), np.diag([1, 0])]).round(12) + 0
    array([[ 0.,  0., -1.]])
    """
    povm = checked_effects(effects, 3)
    qubits = count_qubits(povm.shape[-1]) or 0
    parts = np.array([partial_traces(povm[:1], [2] * qubits, [qubit])[0] for qubit in range(qubits)])
    rebuilt: Any = np.ones((1, 1, 1))
    for part in parts:
        rebuilt = np.kron(rebuilt, [part, np.eye(2) - part])
    if rebuilt.shape != povm.shape or not np.allclose(rebuilt, povm, atol=1e-6):
        raise ValueError("effects must be the products of one basis on each qubit, in the order of the bit strings")
    return basis_for(2).coordinates(parts)[1:].T * math.sqrt(2)


def _word(letters: str, length: int, rng: Seed = None) -> str:
    return "".join(letters[index] for index in generator(rng).integers(len(letters), size=length))


def _pair(qubits: int, rng: Seed = None) -> tuple[str, str]:
    rng = generator(rng)
    return _word(PREPARATIONS["pauli6"], qubits, rng), _word("XYZ", qubits, rng)


def _random_pauli(qubits: int, rng: np.random.Generator) -> Complexes:
    digits = np.base_repr(rng.integers(1, 4**qubits), 4).zfill(qubits)
    return pauli(digits.translate(str.maketrans("0123", "IXYZ")), 2**qubits)


def _with_complement(projector: Complexes) -> Complexes:
    return np.array([projector, np.eye(len(projector)) - projector])


def _observable(qubits: int, rng: Seed = None) -> Complexes:
    return _with_complement((np.eye(2**qubits) + _random_pauli(qubits, generator(rng))) / 2)


def _unbiased_ket(dim: int, rng: np.random.Generator) -> Complexes:
    """A random ket from the d + 1 mutually unbiased bases of a prime dimension d."""
    basis = rng.integers(dim + 1)
    state = rng.integers(dim)
    if basis == dim:
        return np.asarray(np.eye(dim, dtype=complex)[state])
    levels = np.arange(dim)
    exponents = (basis * levels + state) * levels % dim
    return np.asarray(np.exp(2j * np.pi * exponents / dim) / math.sqrt(dim))


def _stabilizer(dim: int, rng: Seed = None) -> Complexes:
    rng = generator(rng)
    qubits = count_qubits(dim)
    if qubits is None:
        ket = _unbiased_ket(dim, rng)
        return _with_complement(np.outer(ket, ket.conj()))
    projector = np.eye(dim, dtype=complex)
    while np.trace(projector).real > 1.5:  # add generators that commute with the earlier ones, and are new
        candidate = _random_pauli(qubits, rng) * rng.choice([1, -1])
        product = projector @ candidate
        if abs(np.trace(product)) < 0.5 and np.array_equal(product, candidate @ projector):
            projector = (projector + product) / 2
    return _with_complement(projector)
