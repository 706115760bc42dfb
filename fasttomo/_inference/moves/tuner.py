"""Choose the Hamiltonian move's step size, its length, and how often to make it.

The constants are empirical: they were set on the fits of benchmarks/, and `make calibrate` checks them.
"""

import math
from typing import NamedTuple

from fasttomo._inference.moves.chains import Chains
from fasttomo._inference.smc.cloud import Tuning

_ACCEPTANCE = 0.75  # the optimum is broad, from about 0.6 to 0.9
_LEAST_SCALE, _MOST_SCALE = 1e-6, 1.5  # leapfrog steps are unstable beyond twice the width
LONGEST = 400.0  # leapfrog steps in a move
_MOST_MOVES = 24  # in one stage, after which the cloud is reported as not mixed
_PATIENCE = 6  # moves, after which each one that is not enough lengthens the next
_GROWTH = 1.25  # by this factor
_TRAJECTORY_AUTOCORRELATION = 0.2  # of the coordinates, that one accepted trajectory should leave
_LOG_LENGTH_CHANGES = -0.25, 0.5  # the limits in one stage, since that autocorrelation is noisy
_LEAP = 3  # the factor of a bold change in the length
_FULL_CIRCLE = 0.5  # the most autocorrelation that trajectories which swing round and round can leave
_LEAP_ALLOWANCE = 0.15  # how much more a trajectory may leave, for being so much shorter


class Effort(NamedTuple):
    """How thoroughly to mix."""

    autocorrelation: float  # the most that any may be afterwards
    shortest: float = 4.0  # leapfrog steps in a move
    allowance: float = math.inf  # leapfrog steps in all, after which it gives up


STAGE = Effort(0.3)  # any more after a resampling, and the evidence reads low
# The small eigenvalues' directions are soft, and mix slowly in short trajectories. That hardly shows in a mean,
# but beyond two qubits it does in the evidence.
CAREFUL = Effort(0.15, 14.0)


class Mixed(NamedTuple):
    """The tuning that mixing ended with, and the moves that it took."""

    tuning: Tuning
    moves: int


def mix(chains: Chains, effort: Effort) -> Mixed:
    """Move until every autocorrelation is below the effort's, tuning on the way.

    Three are watched. The log-likelihood governs the evidence, and the purity follows the spectrum. The
    coordinates, taken together, are ruled by the widest directions, which short steps cross last.

    Long trajectories cross a wide direction in less work than many short ones, but a fresh momentum is
    the only way to a new energy. So the length is tuned on the coordinates alone.
    """
    tuner, start = _Tuner(chains, effort), chains.snapshot()
    acceptance = tuner.move()
    left = chains.autocorrelations(start)
    per_trajectory = among_accepted(left.coordinates, acceptance)
    least, most = _LOG_LENGTH_CHANGES
    tuner.set_length(tuner.length * math.exp(min(max(per_trajectory - _TRAJECTORY_AUTOCORRELATION, least), most)))
    moves, long_enough = 1, _LEAP * tuner.length
    while max(left) >= effort.autocorrelation and moves < _MOST_MOVES and tuner.spent < effort.allowance:
        if moves == 1 and tuner.length >= _LEAP * effort.shortest:
            tuner.try_shorter(per_trajectory)
        else:
            tuner.move()
        moves += 1
        left = chains.autocorrelations(start)
        is_length_to_blame = left.coordinates >= effort.autocorrelation / 2 or tuner.length < long_enough
        if moves >= _PATIENCE and max(left) >= effort.autocorrelation and is_length_to_blame:
            tuner.set_length(_GROWTH * tuner.length)
    return Mixed(Tuning(tuner.scale, tuner.length, max(left) < effort.autocorrelation), moves)


def among_accepted(autocorrelation: float, acceptance: float) -> float:
    """The autocorrelation that one move leaves, without the particles that stayed put."""
    return 1 - (1 - autocorrelation) / max(acceptance, 0.1)


def corrected_scale(scale: float, acceptance: float) -> float:
    """The scale of the steps for the next move."""
    return min(max(scale * math.exp(acceptance - _ACCEPTANCE), _LEAST_SCALE), _MOST_SCALE)


class _Tuner:
    def __init__(self, chains: Chains, effort: Effort) -> None:
        self._chains, self._effort, tuning = chains, effort, chains.cloud.tuning
        self.scale = tuning.scale or len(chains.widths) ** -0.25  # the best step falls so with the dimension
        self.spent = 0.0
        self.set_length(tuning.length)

    def set_length(self, length: float) -> None:
        self.length = min(max(length, self._effort.shortest), LONGEST, self._effort.allowance / 2)

    def move(self) -> float:
        """Move once, and then correct the scale by the acceptance, which is returned."""
        acceptance = self._chains.advance(Tuning(self.scale, self.length))
        self.spent += self.length
        self.scale = corrected_scale(self.scale, acceptance)
        return acceptance

    def try_shorter(self, per_trajectory: float) -> None:
        """Make one move by a far shorter trajectory, and keep that length if it leaves little more autocorrelation.

        A state is quadratic in its latents, so trajectories that swing round and round leave up to a half. That
        looks as if they were too short, and small changes of the length never find the way back.
        """
        length, start = self.length, self._chains.snapshot()
        self.set_length(length / _LEAP)
        acceptance = self.move()
        left = among_accepted(self._chains.autocorrelations(start).coordinates, acceptance)
        if left > min(max(per_trajectory, _TRAJECTORY_AUTOCORRELATION), _FULL_CIRCLE) + _LEAP_ALLOWANCE:
            self.set_length(length)
