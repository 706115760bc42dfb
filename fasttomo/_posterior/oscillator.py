"""What is asked of an oscillator's state."""

import math

import numpy as np

from fasttomo._checks import Complexes, Floats
from fasttomo._operators import fock
from fasttomo._posterior.phases import PhasedFidelity
from fasttomo._posterior.result import Result


def wigner_values(states: Complexes, alphas: Complexes) -> Floats:
    """W(α) of each state, (N, K)."""
    entries = fock.entries_of(states)
    levels = states.shape[1]
    parts = np.array_split(alphas, 1 + len(alphas) * levels**2 // 2**22)
    return np.hstack([entries @ fock.displaced_parities(part, levels).T for part in parts]) * (2 / math.pi)


def populations(states: Complexes) -> Floats:
    """The diagonal of each state, (N, D)."""
    return np.asarray(np.einsum("nii->ni", states).real)


def wigner_negativities(states: Complexes) -> Floats:
    """∫|W| d²α − 1 of each state, on a polar grid. Each diagonal of ρ is one harmonic of the angle."""
    levels = occupied_levels(populations(states).max(axis=0), 1e-9)
    reach = math.sqrt(levels) + 2
    step = min(0.1 / reach, 0.02)  # fringes are about 0.8/reach wide
    radii = np.arange(step / 2, reach, step)
    angles = 2 ** math.ceil(math.log2(8 * levels))
    radial = [fock.radial_parities(k, levels - k, radii) for k in range(levels)]
    result = []
    for part in np.array_split(states[:, :levels, :levels], 1 + len(states) * len(radii) * angles // 2**22):
        harmonics = np.stack([np.diagonal(part, k, 1, 2) @ radial[k] for k in range(levels)], axis=-1)
        below_zero = np.minimum(np.fft.irfft(harmonics, angles), 0)
        result.append(below_zero.sum(axis=2) @ radii)
    return np.asarray(np.concatenate(result) * (-8 * step))


def occupied_levels(shares: Floats, least: float) -> int:
    """The number of levels up to the last one that holds this share."""
    return max(int(np.flatnonzero(shares >= least).max()) + 1, 2)


def rotated_fidelity(result: Result, ket: Complexes) -> tuple[PhasedFidelity, Complexes]:
    """The fidelity with a pure target after the best rotation exp(iφn), and the rotated target."""
    orders = np.arange(len(ket))

    def harmonics(states: Complexes) -> Complexes:
        """The fidelity is the real part of Σₖ harmonicsₖ·exp(ikφ)."""
        overlaps = ket.conj()[:, None] * states * ket
        return np.stack([np.trace(overlaps, k, -2, -1) * (2 if k else 1) for k in orders], axis=-1)

    grid = np.linspace(-math.pi, math.pi, 16 * len(ket), endpoint=False)
    mean = harmonics(result.basis.matrices(result.centre))
    # Among equal maxima, as a cat has, the smallest rotation is taken.
    on_grid = (mean @ np.exp(1j * np.outer(orders, grid))).real
    start = grid[(on_grid - 1e-9 * np.abs(grid)).argmax()]
    best = _ascend(mean[None], np.array([start]))[0]
    turned = ket * np.exp(1j * best * orders)
    target = np.outer(turned, turned.conj())
    each = result.over_states(lambda states: _ascend(harmonics(states), np.full(len(states), best)))
    fidelity = result.estimate(np.clip(result.traces(target), 0, 1))
    return PhasedFidelity(fidelity, result.estimate(each[:, None])), target


def _ascend(harmonics: Complexes, phases: Floats) -> Floats:
    """To the nearest maximum, by Newton's steps where it curves down. A Fock state has none, and stays."""
    orders = np.arange(harmonics.shape[1])
    bound = np.abs(harmonics) @ orders**2 + 1e-12
    for _ in range(50):
        terms = harmonics * np.exp(1j * np.outer(phases, orders))
        phases = phases - terms.imag @ orders / np.maximum(terms.real @ orders**2, bound / 4)
    return phases
