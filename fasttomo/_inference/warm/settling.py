"""Run chains until they have forgotten their start, and tune their move on the way."""

import math
from collections.abc import Callable

import numpy as np

from fasttomo._checks import Floats
from fasttomo._inference.moves.chains import Chains
from fasttomo._inference.moves.tuner import LONGEST, among_accepted, corrected_scale
from fasttomo._inference.smc.cloud import Tuning

_FEWEST_MOVES, _MOST_MOVES, _CHECK_EVERY = 12, 180, 6
_MOST_MOVES_A_ROW = 4  # of the state's matrix, if that allows more
_WINDOW = 14  # moves: a little more than the spectrum's tail takes to forget itself
_LEAST_DRIFT = 0.1  # in posterior deviations, from one window of moves to the next; less does not matter
_NOISE = 2.5  # standard errors that a drift must exceed as well
_STRETCH = math.sqrt(2)  # trajectories are longer and shorter by this factor in turn
_SHORTEST_PATH = 3.0  # in widths: about half a swing
_SHORTEST, _LONGEST_FLOOR = 6.0, 16.0  # leapfrog steps
_FUNNEL_PATIENCE = 4  # times the fewest moves, and the shortest trajectory
_FROZEN = 0.25  # the share of its moves below which a chain is left behind; the others take three in four
_LEARNING_RATE = 0.5  # of the length's logarithm


def settle(chains: Chains, has_funnel: bool, on_move: Callable[[], object]) -> Tuning:
    """The tuning to go on with. It is not `mixed` if the chains never stopped drifting.

    A learned size of errors makes a funnel, whose narrow end few chains find at first. They get longer to look.
    """
    patience = _FUNNEL_PATIENCE if has_funnel else 1
    scale, trace, scales = chains.cloud.tuning.scale or 1.5 * len(chains.widths) ** -0.25, list[Floats](), list[float]()
    length = _within_limits(chains.cloud.tuning.length, scale, patience)
    # Eigenvalues that the noise hid from the estimate take longer to grow in a larger system.
    while len(trace) < max(_MOST_MOVES, _MOST_MOVES_A_ROW * math.isqrt(len(chains.cloud.x))):
        jumps, left = [], 0.0
        for stretch in (1 / _STRETCH, _STRETCH):
            before = chains.snapshot()
            acceptance = chains.advance(Tuning(scale, length * stretch))
            jumps.append(np.sum((chains.snapshot().x - before.x) ** 2) + 1e-300)
            left += among_accepted(chains.autocorrelations(before).coordinates, acceptance) / 2
            trace.append(chains.summaries())
            scales.append(scale := corrected_scale(scale, acceptance))
            on_move()
        if len(trace) > _CHECK_EVERY:  # from a point, every path is straight
            length *= _length_change(jumps[1] / jumps[0], left)
        length = _within_limits(length, scale, patience)
        chains.measure_again()
        window = max(min(len(trace) // 3, _WINDOW), len(trace) // 5)
        if len(trace) < _FEWEST_MOVES or len(trace) % _CHECK_EVERY or _revived(chains, trace):
            continue
        if len(trace) >= patience * _FEWEST_MOVES and not _is_drifting(trace, window):
            return Tuning(float(np.exp(np.mean(np.log(scales[-window:])))), length, True)
    return Tuning(scale, length, False)


def _revived(chains: Chains, trace: list[Floats]) -> bool:
    """Let chains that hardly ever move begin again where others are, if they are few. Their start was too stiff."""
    recent = np.array([summaries[0] for summaries in trace[-_FEWEST_MOVES:]])
    is_frozen = (np.diff(recent, axis=0) != 0).mean(axis=0) < _FROZEN
    frozen, moving = np.flatnonzero(is_frozen), np.flatnonzero(~is_frozen)
    if not 0 < len(frozen) <= len(is_frozen) // 4:
        return False
    for array in (*chains.cloud.blocks.values(), chains.log_likelihood, *trace):
        array[..., frozen] = array[..., moving[: len(frozen)]]
    return len(frozen) > len(is_frozen) // 64


def _within_limits(length: float, scale: float, patience: int) -> float:
    return min(max(length, patience * _SHORTEST, min(_SHORTEST_PATH / scale, _LONGEST_FLOOR)), LONGEST)


def _length_change(gain: float, autocorrelation: float) -> float:
    """Twice the length gave `gain` times the squared distance: 4 while a path is straight, and 1 once it swings round.

    Where a trajectory leaves much autocorrelation, some direction is far wider than the others. Length is then worth
    its cost even if it adds little distance as yet.
    """
    power, wanted = min(max(math.log2(gain), -0.5), 2), min(max(1 - autocorrelation, 0.2), 0.9)
    return math.exp(_LEARNING_RATE * (power - wanted))


def _is_drifting(trace: list[Floats], window: int) -> bool:
    """From the summaries (quantities, chains) after each move."""
    earlier, later = np.array(trace[-2 * window : -window]), np.array(trace[-window:])
    changes = later.mean(axis=0) - earlier.mean(axis=0)
    allowed = _LEAST_DRIFT * later.std(axis=(0, 2)) + _NOISE * changes.std(axis=1) / math.sqrt(changes.shape[1])
    return bool((np.abs(changes.mean(axis=1)) > allowed).any())
