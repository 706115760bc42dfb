"""Priors, in the form that the kernels evaluate: a smooth map from a standard normal vector z."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from fasttomo._checks import Floats, Indices
from fasttomo._operators.space import Space


class TailHyperparameters(NamedTuple):
    """The normal distributions of log τ and log γ, and a floor on log w that keeps 1/w² finite."""

    tau_mean: float
    tau_std: float
    gamma_mean: float
    gamma_std: float
    floor: float


class Damping(NamedTuple):
    """Eq. (17) of the paper: ρ becomes (1 − ε) ρ + ε·fixed_point, with ε ~ Beta(1, beta)."""

    beta: float
    fixed_point: Floats  # its coordinates


class RateHyperparameters(NamedTuple):
    """Each log rate is log_median + shared_std·a + kind_std·b + own_std·c, for standard normal latents.

    There is one a in all, one b for each kind of rate, and one c for each kind and qubit.
    """

    log_median: float
    shared_std: float
    kind_std: float
    own_std: float
    steepness: float  # a qubit relaxes to the polarisation tanh(steepness·d), for a latent d of its own
    pair_std: float  # own_std for the flips of pairs, which share one b


@dataclass(frozen=True)
class Decoherence:
    """Each of the last `qubits` is flipped by X, Y and Z at the rates x, y and z, and relaxes at the rate g.

    Its Pauli coordinates are multiplied by exp(−2(y + z) − g), exp(−2(x + z) − g) and λ = exp(−2(x + y + g)).
    Z also gains (1 − λ)·p·g/(x + y + g) times the identity's coordinate, for the polarisation p that it relaxes to.
    The sign of p is independent between qubits, so on average the noise leaves the maximally mixed state as it is.

    Before that, each pair is flipped by one of XX, XY, …, ZZ, with the rates as the odds against none.
    """

    LAW: ClassVar[RateHyperparameters] = RateHyperparameters(math.log(3e-5), 3.0, 1.2, 0.7, 2.0, 1.2)
    KINDS: ClassVar[int] = 4
    SHARED: ClassVar[int] = 2 + KINDS  # latents: a, and the b of each kind and of the pairs

    qubits: int
    per_pair: int  # latents: 9 if each flip of a pair has a rate of its own, or 1 if they share one
    is_last: bool = False  # whether it follows the damping

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """All pairs of qubits."""
        return list(itertools.combinations(range(self.qubits), 2))

    @property
    def pair_log_median(self) -> float:
        """The log median of a pair's rate. It falls with the number of pairs, so that a qubit's total does not grow."""
        return self.LAW.log_median - math.log(2 * max(self.qubits - 1, 1))

    @property
    def pairs_at(self) -> int:
        """The number of latents before those of single pairs."""
        return self.SHARED + (1 + self.KINDS) * self.qubits

    @property
    def n_latents(self) -> int:
        """The number of latents. Those of the pairs come last."""
        return self.pairs_at + self.per_pair * len(self.pairs)

    @cached_property
    def log_rates(self) -> tuple[Floats, Floats]:
        """A matrix and a vector. Where z[0] = 0, the logarithms of all the rates are z[1:] @ matrix + vector."""
        hyper = self.LAW
        pairs = np.arange(self.pairs_at, self.n_latents)
        qubits, kinds = np.divmod(np.arange(self.KINDS * self.qubits), self.KINDS)
        owners = np.r_[self.SHARED + (1 + self.KINDS) * qubits + kinds, pairs]
        is_pair = owners >= self.pairs_at
        rates = np.arange(len(owners))
        weights = np.zeros((self.n_latents, len(rates)))
        weights[owners, rates] = np.where(is_pair, hyper.pair_std, hyper.own_std)
        kind_latents = np.r_[1 + kinds, np.full(len(pairs), 1 + self.KINDS)]
        weights[kind_latents, rates] = hyper.kind_std
        pair_log_median = self.pair_log_median + math.log(9 / self.per_pair)
        return weights[1:], np.where(is_pair, pair_log_median, hyper.log_median)

    def equal_rate_latents(self, infidelity: float) -> Floats:
        """The latents for equal rates on every qubit, which together cost about this much fidelity."""
        z = np.zeros(self.n_latents)
        z[0] = (math.log(infidelity / (3 * self.qubits)) - self.LAW.log_median) / self.LAW.shared_std
        return z


class OscillatorHyperparameters(NamedTuple):
    """Row n of an oscillator's factor is multiplied by exp(−½((n + ½)/ν)^κ), for normal log ν and log κ.

    The state then dephases, by exp(−φ(m − n)²/2), keeps the share exp(−γ) of its photons, and is heated by random
    displacements that add exp(h) − 1 photons. The logarithms of γ, h and φ are normal.
    """

    width_mean: float
    width_std: float
    shape_mean: float
    shape_std: float
    ceiling: float  # of twice the exponent, relative to row 0. It keeps the inverse of the envelope finite
    log_medians: tuple[float, float, float]  # of γ, h and φ
    rate_std: float


_OSCILLATOR_RATES = math.log(3e-3), math.log(3e-5), math.log(3e-4)  # the bath holds about 0.01 photons
OSCILLATOR_LATENTS = 5


class Positions(NamedTuple):
    """The first latent of each optional part, or 0 if it is absent, and the length of z."""

    unitary: int
    tail: int
    damping: int
    rates: int
    oscillator: int
    end: int


@dataclass(frozen=True, eq=False)
class FactorMap:
    """The steps from z to a state. A prior chooses among them, and both backends know each one's gradient.

    1. z fills a D×K matrix A: complex, real or diagonal, as `space` says (the paper's Algorithm 1).
    2. `shape` makes B of it. "plain": B = A. "power-law": B = A √w, with weights from two more latents.
       "bures": B = (1 + U) A, where U is the unitary part of another normal matrix (Algorithms 2 and 4).
    3. For a channel, B becomes (Y^−½ ⊗ 1) B with Y = Tr_out B B† (Algorithm 5).
       Then ρ = B B† / Tr B B† (Algorithm 3).
    4. `decoherence` adds noise to each qubit, or to each output of a channel.
    5. `damping` takes 1 − ε = exp(−(z₁² + z₂²) / 2β) from two more latents.

    An oscillator has a power law of full rank. Its envelope follows step 2, and its noise precedes the division of 3.
    """

    LAW: ClassVar[TailHyperparameters] = TailHyperparameters(-1.5, 2.5, math.log(2), 0.8, -200.0)
    OSCILLATOR: ClassVar[OscillatorHyperparameters] = OscillatorHyperparameters(
        math.log(4), 1.2, math.log(1.5), 0.5, 200.0, _OSCILLATOR_RATES, 2.5
    )

    space: Space
    shape: str = "plain"
    damping: Damping | None = None
    decoherence: Decoherence | None = None
    is_oscillator: bool = False

    @cached_property
    def slots(self) -> Indices:
        """Where each latent goes in A, flattened with real and imaginary parts in turn."""
        places = np.arange(2 * self.space.basis.size * self.space.rank, dtype=np.intp).reshape(-1, self.space.rank, 2)
        if self.space.entries == "diagonal":
            return np.einsum("iip->ip", places).flatten()
        return (places[..., 0] if self.space.entries == "real" else places).flatten()

    @cached_property
    def positions(self) -> Positions:
        """How z is laid out after A's latents."""
        lengths = {
            "unitary": 2 * self.space.basis.size**2 if self.shape == "bures" else 0,
            "tail": 2 if self.shape == "power-law" else 0,
            "damping": 0 if self.damping is None else 2,
            "rates": 0 if self.decoherence is None else self.decoherence.n_latents,
            "oscillator": OSCILLATOR_LATENTS if self.is_oscillator else 0,
        }
        starts = {}
        end = len(self.slots)
        for name, length in lengths.items():
            starts[name] = end if length else 0
            end += length
        return Positions(**starts, end=end)

    @cached_property
    def log_index(self) -> Floats:
        """log 1, log 2, …, for the power law."""
        return np.log(np.arange(1.0, self.space.rank + 1))

    @cached_property
    def level_tables(self) -> Floats:
        """log(n + ½), √n! and √n for each level of an oscillator."""
        levels = np.arange(self.space.basis.size, dtype=float)
        return np.array([np.log(levels + 0.5), np.cumprod(np.sqrt(np.maximum(levels, 1))), np.sqrt(levels)])

    @cached_property
    def groups(self) -> Indices:
        """A number for each latent. Those with the same number are alike by symmetry, and so can share a step size."""
        rank = self.space.rank
        unitary, tail, damping, rates, oscillator, end = self.positions
        groups = np.zeros(end, np.intp)
        if tail or self.space.entries == "diagonal":
            groups[: len(self.slots)] = self.slots // 2 % rank
        if unitary:
            groups[unitary:] = rank
        if tail:
            groups[tail : tail + 2] = rank, rank + 1
        if damping:
            groups[damping:] = rank + 2
        if rates:
            groups[rates:] = rank + 3 + np.arange(end - rates)
        if oscillator:  # its rows differ too
            groups[oscillator:] = rank + 3 + np.arange(OSCILLATOR_LATENTS)
            groups[: len(self.slots)] = -1 - self.slots // 2
        return np.unique(groups, return_inverse=True)[1]
