"""The types of the public functions' arguments. The functions also check their arguments when they run."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray


class QutipObject(Protocol):
    """A `qutip.Qobj`."""

    def full(self) -> Any: ...


class QiskitObject(Protocol):
    """A Qiskit state, operator, channel or circuit."""

    @property
    def num_qubits(self) -> int | None: ...


class Distribution(Protocol):
    """A frozen distribution of `scipy.stats`."""

    def rvs(self, *args: Any, **kwargs: Any) -> Any: ...

    def support(self) -> Any: ...


class Frame(Protocol):
    """A pandas DataFrame or Series."""

    def items(self) -> Iterable[tuple[Any, Any]]: ...


class ExperimentData(Protocol):
    """The results of a run of Qiskit Experiments."""

    def block_for_results(self) -> Any: ...


class BitArray(Protocol):
    """The shots that a Qiskit sampler returns."""

    def get_counts(self) -> Mapping[str, int]: ...


PathLike: TypeAlias = str | os.PathLike[str]

Source: TypeAlias = PathLike | Frame | ExperimentData | Mapping[Any, Any] | Sequence[Mapping[str, Any]]
"""Where counts are read from."""

Columns: TypeAlias = Mapping[str, str | float | Sequence[str | float]]
"""For each role in a table, the header of its column, or a list of headers. A number is a constant value."""

Select: TypeAlias = str | Mapping[int, int | None]
"""The values that extra classical bits must have: "2=1,3=0", or {2: 1, 3: 0}."""

OperatorLike: TypeAlias = ArrayLike | QutipObject | QiskitObject
"""A matrix. An observable may also be a Pauli label."""

StateLike: TypeAlias = str | OperatorLike
"""A name such as "phi+" or "0+R", a ket, or a density matrix."""

ChannelLike: TypeAlias = str | OperatorLike | Sequence[QutipObject]
"""A name such as "cnot", a unitary, or a Choi matrix of trace 1 or d."""

TargetLike: TypeAlias = StateLike | ChannelLike
"""A state or a channel, whichever is being estimated."""

Measurement: TypeAlias = str | ArrayLike | Sequence[OperatorLike]
"""A Pauli basis such as "XZ", or effects (K, d, d)."""

Setting: TypeAlias = Measurement | tuple[StateLike, Measurement]
"""A measurement, or for a channel a pair (preparation, measurement)."""

Design: TypeAlias = Callable[[np.random.Generator], Setting]
"""A function that draws one setting at random."""

Counts: TypeAlias = Mapping[Any, float] | Frame | ArrayLike | BitArray
"""The counts of one setting: by outcome, or one number for each outcome in order, or single shots."""

CountsBySetting: TypeAlias = Mapping[Any, Counts] | Frame | Iterable[tuple[Any, Counts]]
"""Counts for each setting, as a dict or as pairs."""

CalibrationCounts: TypeAlias = CountsBySetting | ArrayLike
"""For each prepared bit string, the counts of what was read: a dict, or a square array."""

PerProjector: TypeAlias = Mapping[str, float] | Frame | ArrayLike
"""One number for all projectors, a list in their order, or a dict by label."""

Readout: TypeAlias = Sequence[tuple[float, float]] | ArrayLike
"""(P(read 1 | 0), P(read 0 | 1)) for each qubit, from qubit 0. A Qiskit readout mitigator is also accepted."""

Statement: TypeAlias = Callable[[NDArray[np.complex128]], ArrayLike] | ArrayLike
"""A function from states (N, D, D) to N booleans, or those booleans."""

Value: TypeAlias = Any
"""A Python number for one quantity, or an array for an array of quantities. As in NumPy, it depends on the input."""
