"""The fidelity with a target whose qubits may each be turned about Z."""

from typing import NamedTuple

import numpy as np

from fasttomo._checks import Complexes, Floats
from fasttomo._posterior.estimate import Estimate
from fasttomo._posterior.result import Result

_STARTS = 32  # the fidelity can have several local maxima
_MOST_SWEEPS = 500
_SETTLED = 1e-6  # radians
_NEGLIGIBLE = 1e-6  # an amplitude that is only the rounding of a zero


class PhasedFidelity(NamedTuple):
    """The fidelity with a target that is followed by diag(1, exp(iφ)) on each qubit.

    Attributes:
        fidelity: For the phases that suit the posterior mean best.
        phases: Each qubit's φ in radians. Where a qubit's phase does nothing that those of earlier qubits cannot do,
            it is exactly 0: a Bell or GHZ state has one phase, which is put on qubit 0.
    """

    fidelity: Estimate
    phases: Estimate


def phased_fidelity(result: Result, ket: Complexes) -> tuple[PhasedFidelity, Complexes]:
    """The fidelity with a pure target at the best phases, and the state that those turn it into.

    A channel's ket is that of its Choi state, whose last bits belong to the output.
    """
    support = np.flatnonzero(np.abs(ket) > _NEGLIGIBLE)
    qubits = result.basis.qubits or 0
    bits = support[:, None] >> np.arange(qubits)[::-1] & 1
    bits = (bits - bits[0]).astype(float)
    amplitudes = ket[support]

    def overlaps(states: Complexes) -> Complexes:
        return np.asarray(amplitudes.conj()[:, None] * states[..., support[:, None], support] * amplitudes)

    mean = overlaps(result.basis.matrices(result.centre))
    tried = _ascend(mean, bits, np.random.default_rng(0).uniform(-np.pi, np.pi, (_STARTS, qubits)))
    turns = np.exp(1j * tried @ bits.T)
    best = tried[np.einsum("ni,ij,nj->n", turns.conj(), mean, turns).real.argmax()]
    turned = ket.copy()
    turned[support] *= np.exp(1j * bits @ best)
    target = np.outer(turned, turned.conj())
    fidelities = result.estimate(np.clip(result.traces(target), 0, 1))
    each = result.over_states(lambda states: _ascend(overlaps(states), bits, np.tile(best, (len(states), 1))))
    return PhasedFidelity(fidelities, result.estimate(_reduced(each, best, bits))), target


def _ascend(overlaps: Complexes, bits: Floats, phases: Floats) -> Floats:
    """From these phases (N, n) to the nearest maximum. In each single phase the fidelity is a sinusoid."""
    sides = {qubit: (column == column.min(), column > column.min()) for qubit, column in enumerate(bits.T)}
    blocks = {qubit: overlaps[..., low, :][..., high] for qubit, (low, high) in sides.items() if high.any()}
    turns = np.exp(1j * phases @ bits.T)
    for _ in range(_MOST_SWEEPS):
        before = phases.copy()
        for qubit, block in blocks.items():
            low, high = sides[qubit]
            change = -np.angle(turns[:, None, low].conj() @ block @ turns[:, high, None])[:, 0]
            phases[:, qubit] += change[:, 0]
            turns *= np.exp(1j * change * bits[:, qubit])
        if np.abs(phases - before).max() < _SETTLED:
            break
    return phases


def _reduced(phases: Floats, best: Floats, bits: Floats) -> Floats:
    """Phases of the same effect on the fewest and earliest qubits. They stay near `best`, so no cut divides them."""
    ranks = [0] + [np.linalg.matrix_rank(bits[:, : qubit + 1]) for qubit in range(len(best))]
    kept = np.flatnonzero(np.diff(ranks))
    reduction = np.zeros((len(best), len(best)))
    reduction[kept] = (np.linalg.pinv(bits[:, kept]) @ bits).round(12)
    centre = reduction @ best
    return np.asarray(np.angle(np.exp(1j * centre)) + np.angle(np.exp(1j * (phases @ reduction.T - centre))))
