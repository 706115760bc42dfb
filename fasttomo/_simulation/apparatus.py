"""A simulated source and detector."""

import itertools
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fasttomo._checks import Complexes, Seed, complex_array, real_number, whole_number
from fasttomo._data.data import Data
from fasttomo._data.record import MAX_COUNT, Layout, Record
from fasttomo._data.settings import Settings
from fasttomo._inference.checks import own_generator
from fasttomo._model.blocks import COORDINATES
from fasttomo._operators.basis import Basis, basis_for
from fasttomo._operators.foreign import unwrap
from fasttomo._operators.labels import PREPARATIONS
from fasttomo._operators.matrices import as_point
from fasttomo._operators.space import Space
from fasttomo._tracking.motion import Motion, by_axis, checked_rates
from fasttomo._tracking.rotation import Rotations
from fasttomo._types import OperatorLike, Readout, Setting, TargetLike
from fasttomo.kernels._backend import Backend
from fasttomo.priors._prior import Prior, prior_map_of


class Apparatus:
    """A simulated experiment, which draws random counts from a true state or channel.

    Args:
        truth: The true state, as a ket or a density matrix. With `prior`, it may be any target, such as a name or a
            channel.
        prior: Gives the dimension of the truth, whether it is a channel, and the space that it diffuses in.
        diffusion: The rate at which the truth diffuses, as for `Tracker`.
        rotation: The rate at which the truth rotates, or a rate for each axis, as for `Tracker`.
        drift: The drift of the truth, a traceless Hermitian matrix.
        readout: (P(read 1 | 0), P(read 0 | 1)) for each qubit.
        rng: A seed or a generator.

    >>> Apparatus([1, 0], rng=0).measure("Z", 100).tolist()
    [100, 0]
    """

    def __init__(
        self,
        truth: TargetLike,
        prior: Prior | None = None,
        *,
        diffusion: float = 0.0,
        rotation: float | ArrayLike = 0.0,
        drift: OperatorLike | None = None,
        readout: Readout | None = None,
        rng: Seed = None,
    ) -> None:
        space = _state_space(truth) if prior is None else prior_map_of(prior).space
        basis = space.basis
        self._rng = own_generator(rng)
        self._settings = Settings(basis, readout)
        rotations = Rotations(space, Backend())
        rotation, rotations = by_axis(rotation, rotations)
        rates = checked_rates(diffusion, rotation, rotations)
        self._motion, learned = Motion.start(rotations, rates, drift, 1, self._rng)
        state = as_point(truth, basis, "truth", "the prior is")
        self._blocks = {COORDINATES: basis.coordinates(state)[:, None], **learned}
        self._time: float | None = None

    @property
    def truth(self) -> Complexes:
        """The current true state, or the Choi state of the true channel."""
        return self._settings.basis.matrices(self._blocks[COORDINATES][:, 0])

    def measure(self, setting: Setting, shots: int, *, time: float | None = None) -> NDArray[np.int64]:
        """Draw the count of each outcome of a setting. With `time`, the truth first evolves to that time."""
        layout = self._settings.layout(setting)[1]
        shots = whole_number(shots, "shots", 0, MAX_COUNT)
        if time is not None:
            time = real_number(time, "time")
            if self._time is not None:
                if time < self._time:
                    raise ValueError(f"time must not run backwards: it was {self._time!r}, got {time!r}")
                self._blocks = self._motion.advance(self._blocks, time - self._time, self._rng)
            self._time = time
        return self._counts(layout, shots)

    def data(self, shots: int, settings: Iterable[Setting] | None = None) -> Data:
        """Measure each setting with this number of shots.

        The default settings are all Pauli bases. For a channel, each qubit is prepared in 0, 1, + and R.
        """
        shots = whole_number(shots, "shots", 0, MAX_COUNT)
        if settings is None:
            settings = _pauli_settings(self._settings.basis)
        listed = list(settings) if isinstance(settings, Iterable) and not isinstance(settings, str) else []
        if not listed:
            raise ValueError(f"settings must be a list of at least one setting, got {settings!r:.60}")
        layout = self._settings.stacked(listed)
        return Data(Record(layout, self._counts(layout, shots).astype(float)))

    def _counts(self, layout: Layout, shots: int) -> NDArray[np.int64]:
        probabilities = layout.probabilities(self._blocks[COORDINATES]).reshape(len(layout.settings), -1)
        return self._rng.multinomial(shots, np.where(probabilities > 1e-15, probabilities, 0)).ravel()


def _pauli_settings(basis: Basis) -> Iterable[Setting]:
    if basis.qubits is None:
        raise ValueError(f"a {basis} has no Pauli bases, so give the settings")
    bases = _all_labels("XYZ", basis.qubits)
    if not basis.is_channel:
        return bases
    return itertools.product(_all_labels(PREPARATIONS["pauli"], basis.qubits), bases)


def _all_labels(letters: str, qubits: int) -> list[str]:
    return ["".join(label) for label in itertools.product(letters, repeat=qubits)]


def _state_space(truth: object) -> Space:
    if isinstance(truth, str):
        raise ValueError(f"a name such as {truth!r:.20} does not fix the dimension, so give prior too")
    array = complex_array(unwrap(truth, "state", "truth"), "truth")
    basis = basis_for(len(np.atleast_1d(array)))
    return Space(basis, basis.size)
