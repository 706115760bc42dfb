"""The tuner, which chooses the size of the leapfrog steps, their number in a move, and the number of moves.

The constants are empirical. They were set on the fits of benchmarks/, and `make calibrate` checks them.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fasttomo._checks import Floats
from fasttomo._inference.assess import are_frozen, is_drifting
from fasttomo._inference.hmc.chains import Chains, Snapshot, about_mean
from fasttomo._inference.smc.cloud import Tuning
from fasttomo._operators.basis import Basis

# The size of the steps, in units of each latent's width.
_ACCEPTANCE = 0.8  # the optimum is broad, from about 0.6 to 0.9
_LEAST_SCALE = 1e-6
_MOST_SCALE = 1.5  # leapfrog steps are unstable beyond twice the width

# The number of steps in a move.
LONGEST_MOVE = 400.0
_LEARNING_RATE = 0.3  # of its logarithm
_LEAST_POWER = 0.3  # the least that `Tuner._adapt_length` aims for
_MOST_POWER = 1.2  # and the greatest

# The number of moves.
_MOST_IN_A_STAGE = 24  # of tempering
_CHECK_EVERY = 3  # in the warm-up. The widths are measured as often, but at first after every move
_FEWEST_WARM_UP = 12
_MOST_WARM_UP = 180
_FUNNEL_WARM_UP = 48  # a learned size of errors makes a funnel, whose narrow end few chains find at first
_FROZEN_WINDOW = 6  # moves. A chain that is frozen over these, or over twice as many, is restarted
_TRAPPED = 5.0  # standard deviations of log L below the other chains, at which a chain is restarted too

# The work between draws, when their effective sample size (ESS) is too small.
_MOST_ATTEMPTS = 8
_MARGIN = 1.5  # the next attempt aims for this multiple of the ESS that is wanted
_LEAST_EXTENSION = 1.25  # the factor by which a run is made longer
_MOST_EXTENSION = 4.0  # a run that needs more begins again, with a better move
_MOST_GROWTH = 4  # of the length, and of the moves between draws, from one attempt to the next
_MOST_STEPS = 8 * LONGEST_MOVE  # leapfrog steps between two draws


class Effort(NamedTuple):
    """How thoroughly to mix after each resampling."""

    autocorrelation: float  # the highest that may remain afterwards
    shortest: float  # the fewest leapfrog steps in a move
    budget: float = math.inf  # leapfrog steps in all, after which the mixing gives up

    def limited(self) -> "Effort":
        """This effort with a budget, for a cloud whose particles will go on as chains.

        Mixing that takes longer means a ridge, which a few chains can cross far more cheaply than a whole cloud.
        """
        return self._replace(budget=25 * self.shortest)


STAGE = Effort(0.3, 4.0)  # with more autocorrelation, the evidence is underestimated
# The directions of the small eigenvalues have little curvature, and mix slowly in short trajectories. That hardly shows
# in a mean, but beyond two qubits it does in the evidence.
CAREFUL = Effort(0.15, 14.0)
_SHORTEST_FOR_DRAWS = 16.0
_SHORTEST_UP_TO_TWO_QUBITS = 8.0
_SHORTEST_FOR_OSCILLATORS = 24.0  # their noise and their envelope are ridges, along which fewer steps only diffuse


def shortest_for_draws(basis: Basis) -> float:
    """The fewest leapfrog steps in a move."""
    if basis.is_oscillator:
        return _SHORTEST_FOR_OSCILLATORS
    return _SHORTEST_FOR_DRAWS if basis.size > 4 else _SHORTEST_UP_TO_TWO_QUBITS


class Tuner:
    """Moves chains, and adapts the move each time.

    Attributes:
        spacing: The moves to make between draws.
    """

    def __init__(self, chains: Chains, shortest: float) -> None:
        self._chains = chains
        self._shortest = shortest
        # The best step size falls as the fourth root of the dimension.
        self._scale = chains.cloud.tuning.scale or len(chains.widths) ** -0.25
        self._length = max(chains.cloud.tuning.length, shortest)
        self._attempts = 1
        self.spacing = 1.0

    @property
    def tuning(self) -> Tuning:
        """The present step size and length of the move."""
        return Tuning(self._scale, self._length)

    def mix(self, effort: Effort) -> bool:
        """Move a resampled cloud until the copies of each particle are nearly independent. Returns whether they are.

        Three autocorrelations are watched. The log-likelihood governs the evidence, and the purity follows the
        spectrum. The coordinates, taken together, are dominated by the widest directions, which short steps cross last.
        """
        start = self._chains.snapshot()
        spent = 0.0
        for _ in range(_MOST_IN_A_STAGE):
            self._length = min(self._length, effort.budget / 2)
            spent += self._length
            self._move()
            if max(self._chains.autocorrelations(start)) < effort.autocorrelation:
                return True
            if spent >= effort.budget:
                break
        return False

    def warm_up(self, on_move: Callable[[], object]) -> bool:
        """Move until the chains have stopped drifting. Returns whether they have."""
        chains = self._chains
        summaries = list[Floats]()
        tunings = []
        fewest = self._fewest_moves()
        # Eigenvalues that the noise hid take longer to grow in a larger system.
        most = max(_MOST_WARM_UP, 4 * math.isqrt(len(chains.cloud.x)))
        for moves in range(1, most + 1):
            self._move()
            on_move()
            summaries.append(chains.summaries())
            tunings.append((self._scale, self._length))
            if moves < _FEWEST_WARM_UP // 2 or moves % _CHECK_EVERY == 0:
                chains.measure_again()
            is_checked = moves >= fewest and moves % min(fewest, _CHECK_EVERY) == 0
            if not is_checked or _restart_frozen(chains, summaries):
                continue
            window = max(moves // 4, 1)
            if not is_drifting(np.array(summaries[-2 * window :])):
                geometric_means = np.exp(np.log(tunings[-window:]).mean(axis=0))
                self._scale, self._length = geometric_means.tolist()
                chains.choose_precision()
                return True
        return False

    def _fewest_moves(self) -> int:
        if self._attempts > 1:
            return _FEWEST_WARM_UP
        if self._chains.is_spread_out:
            return 2
        return _FUNNEL_WARM_UP if self._chains.has_funnel else _FEWEST_WARM_UP

    def extension(self, share: float) -> float | None:
        """The factor by which to extend a run that had this share of the wanted ESS, or None to begin again."""
        growth = max(_MARGIN / max(share, 1e-9), _LEAST_EXTENSION)
        is_allowed = self._attempts < _MOST_ATTEMPTS and growth * self.spacing * self._length <= _MOST_STEPS
        if growth > _MOST_EXTENSION or not is_allowed:
            return None
        self.spacing *= growth
        self._attempts += 1
        return growth

    def work_harder(self, share: float, is_ridge: bool) -> bool:
        """Prepare for new draws, after the last had this share of the wanted ESS. Returns False to give up.

        Along a ridge, twice the length goes four times as far. But only a fresh momentum changes the energy, so
        elsewhere more moves are better.
        """
        shortfall = _MARGIN / max(share, 1e-9)
        if is_ridge:
            growth = min(max(math.sqrt(shortfall), 2), LONGEST_MOVE / self._length, _MOST_GROWTH)
            self._length *= growth
            self._shortest = self._length
            shortfall /= growth**2
        self.spacing *= min(max(shortfall, 1), _MOST_GROWTH)
        self._attempts += 1
        return self._attempts <= _MOST_ATTEMPTS and self.spacing * self._length <= _MOST_STEPS

    def _move(self) -> None:
        self._chains.cross_ridges()
        before = self._chains.snapshot()
        halfway = np.empty_like(before.x)
        acceptance = self._chains.advance(self.tuning, halfway) / self._chains.best_acceptance
        self._scale = min(max(self._scale * math.exp(acceptance - _ACCEPTANCE), _LEAST_SCALE), _MOST_SCALE)
        self._adapt_length(before, halfway, self._chains.snapshot())

    def _adapt_length(self, before: Snapshot, halfway: Floats, after: Snapshot) -> None:
        """Compare how far the accepted trajectories had come at their middle, and at their end.

        The squared distance grows as a power of the length: 2 while a path is straight, and 0 once it turns back.
        More length helps while that power is about 1 or more. But where the distance is small for the cloud, some
        direction is far wider than the others. Length is then worth its cost even if it adds little distance as yet.
        """
        is_accepted = before.log_likelihood != after.log_likelihood
        if is_accepted.sum() < 4:
            return
        with np.errstate(all="ignore"):  # a rejected trajectory may have diverged
            half = _mean_square(halfway - before.x, is_accepted)
            whole = _mean_square(after.x - before.x, is_accepted)
        spread = 2 * _mean_square(about_mean(after.x))
        steps = round(self._length)
        power = math.log(whole / half, steps / (steps // 2))
        power = min(max(power, -0.5), 2)
        wanted = min(max(_MOST_POWER * whole / spread, _LEAST_POWER), _MOST_POWER)
        length = self._length * math.exp(_LEARNING_RATE * (power - wanted))
        self._length = min(max(length, self._shortest), LONGEST_MOVE)


def _mean_square(columns: Floats, which: NDArray[np.bool_] | slice = slice(None)) -> float:
    squares = np.einsum("in,in->n", columns, columns)[which]
    return float(squares.sum()) / len(squares) + 1e-300


def _restart_frozen(chains: Chains, summaries: list[Floats]) -> bool:
    """If a few chains are stuck, restart them where others are. Returns whether the warm-up must then go on."""
    if len(summaries) < _FEWEST_WARM_UP:
        return False
    log_likelihoods = np.array([each[0] for each in summaries[-_FEWEST_WARM_UP:]])
    is_frozen = are_frozen(log_likelihoods) | are_frozen(log_likelihoods[-_FROZEN_WINDOW:])
    if chains.has_traps:
        means = log_likelihoods.mean(axis=0)
        typical_std = np.median(log_likelihoods.std(axis=0))
        is_frozen |= means < np.median(means) - _TRAPPED * typical_std
    frozen = np.flatnonzero(is_frozen)
    moving = np.flatnonzero(~is_frozen)
    if not 0 < len(frozen) <= len(is_frozen) // 4:
        return False
    for array in (*chains.cloud.blocks.values(), chains.log_likelihood, *summaries):
        array[..., frozen] = array[..., moving[: len(frozen)]]
    return len(frozen) > len(is_frozen) // 64
