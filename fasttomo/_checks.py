"""Checks on simple arguments, and the warning category.

Each error joins `name` to its text with +, so that a name made by `_messages.option` stays an option.
"""

import math
import numbers
from collections.abc import Collection, Mapping
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.intp]
Blocks = dict[str, Floats]
"""The parameters of N particles by name, each (rows, N). fasttomo/_model/blocks.py has the names."""
Seed = int | np.random.Generator | np.random.SeedSequence | None
_NOT_NUMBERS = bool, np.timedelta64


class TomographyWarning(UserWarning):
    """A result was produced, but there is a reason to doubt it."""


def _is_number(value: Any) -> TypeGuard[float]:
    is_built_in = type(value) in (int, float)  # the usual case, which is faster to test
    if not is_built_in and (not isinstance(value, numbers.Real) or isinstance(value, _NOT_NUMBERS)):
        return False
    try:
        return math.isfinite(value)
    except OverflowError:
        return False


def labelled_items(value: Any) -> list[tuple[Any, Any]] | None:
    """The items of a mapping, or of a pandas Series whose index is not just 0, 1, 2, ... Otherwise None."""
    if type(value) in (np.ndarray, list):  # the usual cases, which are faster to test
        return None
    if isinstance(value, Mapping):
        return list(value.items())
    is_series = getattr(value, "ndim", None) == 1 and hasattr(value, "items")
    if is_series and list(value.index) != list(range(len(value))):
        return list(value.items())
    return None


def whole_number(value: object, name: str, least: int = 1, most: float = math.inf) -> int:
    """Return `value` as an int in [least, most]. A float such as 1e6 is accepted."""
    if _is_number(value):
        number = float(value)
        if number.is_integer() and least <= number <= most:
            return int(number)
    limits = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
    raise ValueError(name + f" must be a whole number {limits}, got {value!r}")


def real_number(value: object, name: str, least: float = -math.inf, most: float = math.inf) -> float:
    """Return `value` as a finite float in [least, most]."""
    if _is_number(value):
        number = float(value)
        if least <= number <= most:
            return number
    limits = "" if least == -math.inf else f" of at least {least:g}"
    if most != math.inf:
        limits = f" from {least:g} to {most:g}"
    raise ValueError(name + f" must be a finite number{limits}, got {value!r}")


def credible_level(level: object, name: str = "level") -> float:
    """Return a probability strictly between 0 and 1."""
    if _is_number(level) and 0 < float(level) < 1:
        return float(level)
    raise ValueError(name + f" must lie strictly between 0 and 1, such as 0.95, got {level!r}")


def one_of(value: object, name: str, choices: Collection[str]) -> str:
    """Return `value` if it is among `choices`."""
    if isinstance(value, str) and value in choices:
        return value
    raise ValueError(name + f" must be one of {', '.join(map(repr, choices))}, got {value!r}")


def _numeric(value: Any, name: str, kinds: str, what: str) -> NDArray[Any]:
    if type(value).__name__ == "MaskedArray" and value.mask.any():
        raise ValueError(name + " must have no masked entries; fill them, or leave them out")
    try:
        array = np.asarray(value)
        if array.dtype == object and all(isinstance(v, numbers.Real) for v in array.flat):
            array = array.astype(float)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(name + f" must be a rectangular array of {what}: {error}") from None
    if array.dtype.kind not in kinds:
        raise ValueError(name + f" must hold {what}, got {value!r:.60}")
    return array


def _require_finite(array: NDArray[Any], name: str) -> None:
    if np.count_nonzero(np.isfinite(array)) < array.size:
        raise ValueError(name + f" must be finite, got {array[~np.isfinite(array)][0]}")


def real_array(value: Any, name: str, *, finite: bool = True) -> Floats:
    """Return `value` as a C-ordered float array. It may share memory with `value`."""
    array = np.asarray(_numeric(value, name, "biuf", "real numbers"), dtype=float, order="C")
    if finite:
        _require_finite(array, name)
    return array


def complex_array(value: Any, name: str, *, finite: bool = True) -> Complexes:
    """Return `value` as a C-ordered complex array. It may share memory with `value`."""
    array = np.asarray(_numeric(value, name, "biufc", "numbers"), dtype=complex, order="C")
    if finite:
        _require_finite(array, name)
    return array


def generator(rng: Seed) -> np.random.Generator:
    """Return `numpy.random.default_rng(rng)`, with an error that names the argument."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ValueError(f"rng must be None, a seed of at least 0 or a numpy Generator, got {rng!r}") from None


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Make a shared or cached array read-only, and return it."""
    array.setflags(write=False)
    return array
