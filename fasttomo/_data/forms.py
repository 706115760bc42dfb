"""The counts of one setting, in the forms in which control software returns them."""

import numbers
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from fasttomo._checks import Floats, labelled_items, real_array, whole_number
from fasttomo._data.labels import Order
from fasttomo._data.record import checked_count
from fasttomo._messages import counted, option

LAST_BIT = 9999  # the highest number that a classical bit, or a qubit of a device, may have

Items = list[tuple[Any, Any]]
"""Outcomes with their counts. Neither has been checked."""

Selection = Mapping[int, int | None]
"""For each extra bit, the value that a shot must have to be kept. With None it may have either."""


def pairs_of(items: Any, name: str) -> Items:
    """The items of a mapping, or of a sequence of (key, value) pairs, in which keys may repeat."""
    try:
        if not isinstance(items, str | bytes):
            return [(key, value) for key, value in labelled_items(items) or items]
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name} must be a dict or a list of (key, value) pairs, got {items!r:.60}")


def is_bit_array(value: Any) -> bool:
    """Whether this is a Qiskit `BitArray`."""
    return hasattr(value, "get_counts") and hasattr(value, "num_bits")


def counts_by_outcome(counts: Any, order: Order, setting: str) -> Items | None:
    """The items of a dict, of a `BitArray`, or of single shots that are labels or rows of bits. Otherwise None."""
    items = labelled_items(counts)
    if items is not None:
        return items
    if is_bit_array(counts):
        if counts.size != 1:
            raise ValueError(f"the BitArray of {setting} has the shape {counts.shape}; give one of its entries")
        return [(bits if order.reverse else bits[::-1], count) for bits, count in counts.get_counts().items()]
    if isinstance(counts, str | bytes) or not isinstance(counts, Iterable) or np.ma.isMaskedArray(counts):
        return None
    shots = counts.tolist() if hasattr(counts, "tolist") else list(counts)
    if not isinstance(shots, list) or not shots:
        return None
    if all(isinstance(shot, str) for shot in shots):
        return list(Counter(shots).items())
    if all(isinstance(shot, tuple | list | np.ndarray) and all(map(np.isscalar, shot)) for shot in shots):
        return list(Counter(map(tuple, shots)).items())
    return None


def unlabelled_counts(counts: Any, outcomes: int, setting: str) -> Floats | Items:
    """One count for each outcome, in order. A longer list is read as single shots, if each number is an outcome."""
    array = real_array(counts, f"the counts of {setting}", finite=False)
    if array.shape == (outcomes,):
        bits = outcomes.bit_length() - 1
        for place, count in enumerate(array.tolist()):
            checked_count(count, f"outcome {place:0{bits}b} of {setting}")
        return array.copy()
    possible_shots = range(-1, max(outcomes, 3))  # also the eigenvalue −1, and the third level 2
    if array.ndim == 1 and len(array) > outcomes + 1 and np.isin(array, possible_shots).all():
        return list(Counter(array.astype(np.intp).tolist()).items())
    raise ValueError(
        f"the counts of {setting} must be a dict, single shots, or {outcomes} numbers, got shape {array.shape}"
    )


def is_integer(outcome: Any) -> bool:
    """Whether an outcome is given by its number."""
    return isinstance(outcome, numbers.Integral)


def selection(select: Any) -> Selection:
    """Check the option select."""
    if select is None:
        return {}
    name = option("select")
    pairs = _selection_pairs(select)
    if not pairs or len(dict(pairs)) < len(pairs):
        raise ValueError(name + f" must give one value to each classical bit, as in '2=1,3=0', got {select!r:.40}")
    checked: dict[int, int | None] = {}
    for bit, value in pairs:
        wanted = None if value is None else whole_number(value, "a value in " + name, 0, 1)
        checked[whole_number(bit, "a bit in " + name, 0, LAST_BIT)] = wanted
    return checked


def _selection_pairs(select: Any) -> Items:
    """The pairs (bit, value) of a dict, or of a text such as "2=1,3=*". Anything else has none."""
    if isinstance(select, Mapping):
        return list(select.items())
    text = select.replace(" ", "") if isinstance(select, str) else ""
    if not re.fullmatch(r"\d{1,4}=[01*](,\d{1,4}=[01*])*", text):
        return []
    return [(int(bit), None if value == "*" else int(value)) for bit, value in re.findall(r"(\d+)=(.)", text)]


def selected_bits(bits: str, wanted: Selection, order: Order) -> str | None:
    """An outcome without the selected bits, or None if they have other values."""
    by_bit = order.applied(bits)
    if max(wanted) >= len(by_bit) or not re.fullmatch("[012]+", bits):
        expected = f"strings of more than {counted(max(wanted), 'bit')}"
        raise ValueError("the option " + option("select") + f" needs outcomes that are {expected}, got {bits!r:.40}")
    if any(value is not None and by_bit[bit] != str(value) for bit, value in wanted.items()):
        return None
    return order.applied("".join(value for bit, value in enumerate(by_bit) if bit not in wanted))
