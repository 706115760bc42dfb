"""Expectation values of Pauli observables."""

from typing import Any

import numpy as np

from fasttomo._checks import Floats, real_number
from fasttomo._data.forms import pairs_of
from fasttomo._data.labels import Order, label_text
from fasttomo._data.pauli import PauliSetting, parity_layout, parse_settings
from fasttomo._data.record import Origin, Record, checked_count, order_fact


def sign_counts(label: str, expectation: Any, shots: Any) -> tuple[float, float]:
    """How often an observable gave +1 and −1."""
    value = real_number(expectation, f"the expectation of {label}", -1, 1)
    total = checked_count(shots, f"shots for {label}")
    if abs(total - round(total)) > 1e-6:
        raise ValueError(
            f"the shots for {label} must be a whole number, got {total:g}; if you have standard errors instead, "
            "use Data.from_observables, or a table with the columns observable, expectation, error"
        )
    if value != 1 and set(label.strip().upper()) == {"I"}:
        raise ValueError(f"the expectation of the identity {label} must be 1, got {value}")
    return total * (1 + value) / 2, total * (1 - value) / 2


def expectation_record(expectations: Any, readout: Any, readout_matrix: Any, order: Order) -> Record:
    """The record behind `Data.from_expectations`."""
    pairs = pairs_of(expectations, "expectations")
    settings = parse_settings([key for key, _ in pairs], order, what="observable")
    merged: dict[PauliSetting, Floats] = {}
    labels = {}
    for setting, (key, entry) in zip(settings, pairs, strict=True):
        is_sized = isinstance(entry, tuple | list) or (isinstance(entry, np.ndarray) and entry.ndim > 0)
        if not is_sized or len(entry) != 2:
            raise ValueError(f"observable {key} needs a pair (expectation, shots), got {entry!r:.40}")
        observable = str(setting._replace(preparation=()))
        merged[setting] = merged.get(setting, 0) + np.array(sign_counts(observable, *entry))
        labels[str(setting)] = label_text(key)
    ordered = sorted(merged)
    layout = parity_layout(ordered, readout, readout_matrix)
    # Expectations are often printed to a few digits, so fractional counts need no warning here.
    counts = np.concatenate([merged[setting] for setting in ordered])
    return Record(layout, counts, origin=Origin((order_fact(order.reverse),), labels))
