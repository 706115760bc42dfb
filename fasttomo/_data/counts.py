"""Counts in Pauli bases, from dicts and arrays."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from fasttomo._checks import Floats, real_array
from fasttomo._data.forms import (
    Items,
    Selection,
    counts_by_outcome,
    is_integer,
    pairs_of,
    selected_bits,
    selection,
    unlabelled_counts,
)
from fasttomo._data.labels import QUBIT_0_FIRST, Order, label_text, letters
from fasttomo._data.outcomes import LEAKED, Outcomes, are_integers, integer_bits, leakage_note, outcome_speller
from fasttomo._data.pauli import PauliSetting, idle_notes, marginal_layout, parity_layout, parse_settings
from fasttomo._data.record import Origin, Record, checked_count, checked_record, order_fact
from fasttomo._messages import counted, option
from fasttomo._operators.basis import basis_for
from fasttomo._operators.labels import PREPARATIONS

SELECTED_PROCESS_NOTE = (
    "Only the selected shots were used, but a channel must preserve the trace. So the result is valid only if the "
    "selected bits do not depend on the input state."
)


class Tallied(NamedTuple):
    """The counts of each of several settings, by the number of the outcome."""

    counts: list[Floats]
    are_parities: bool
    notes: tuple[str, ...]


def tallied(
    bases: Sequence[str], given: Sequence[Any], names: Sequence[str], order: Order, wanted: Selection | None = None
) -> Tallied:
    """Count the outcomes that are given for each basis, which has letters from qubit 0. `names` are for errors."""
    entries = [_entry(*each, order) for each in zip(bases, given, names, strict=True)]
    labelled = [(basis, entry) for basis, entry in zip(bases, entries, strict=True) if isinstance(entry, list)]
    labels = _outcome_labels([entry for _, entry in labelled], bases, order, wanted or {})
    kept = {label for label in labels.values() if label is not None}
    outcomes = Outcomes(kept, bases, order, may_lack_zeros=False)
    with_idle = {(basis, labels[key] or "") for basis, entry in labelled if "I" in basis for key, _ in entry}
    includes_idle = outcomes.includes_idle_qubits(with_idle)
    are_plain = set("".join(kept)) <= set("01GE+-")  # then an outcome has the same number in every basis
    number = cache(outcomes.number)
    result = []
    leaked = dict[str, float]()
    for basis, entry, name in zip(bases, entries, names, strict=True):
        if not isinstance(entry, list):
            if wanted or outcomes.are_parities:
                raise ValueError(f"the counts of {name} must name their outcomes, as in a dict")
            qubits = len(entry).bit_length() - 1
            result.append(entry.reshape((2,) * qubits).T.ravel() if order.reverse else entry)
            continue
        counts = np.zeros(2 if outcomes.are_parities else 2 ** len(basis.replace("I", "")))
        axes = "Z" * len(basis) if are_plain and "I" not in basis else basis
        for key, value in entry:
            count = checked_count(value, f"outcome {key} of {name}")
            label = labels[key]
            if label is None:
                continue
            place = number(axes, label, includes_idle, key)
            if place == LEAKED:
                leaked[label_text(key)] = leaked.get(label_text(key), 0) + count
            else:
                counts[place] += count
        result.append(counts)
    lost = sum(leaked.values())
    total = sum(counts.sum() for counts in result)
    if wanted and not total:
        raise ValueError("no shot has the bits that the option " + option("select") + " asks for")
    notes = [leakage_note(leaked, lost, lost + total)] if lost else []
    return Tallied(result, outcomes.are_parities, (*notes, *idle_notes(bases, includes_idle)))


def _entry(basis: str, counts: Any, name: str, order: Order) -> Floats | Items:
    items = counts_by_outcome(counts, order, name)
    if items is not None:
        return items
    qubits_read = len(basis.replace("I", ""))
    return unlabelled_counts(counts, 2**qubits_read, name)


def _outcome_labels(
    entries: Sequence[Items], bases: Sequence[str], order: Order, wanted: Selection
) -> dict[Any, str | None]:
    """For each outcome that occurs, its label with one letter for each qubit, or None if it is not selected."""
    keys = dict.fromkeys(key for entry in entries for key, _ in entry)
    labels = {key: letters(label_text(key)) for key in keys}
    bits = len(bases[0]) + len(wanted)
    are_all_integers = are_integers(list(labels.values()), bits)
    integers_are_indices = bits > 1 and -1 not in labels  # otherwise they are single bits, or eigenvalues ±1
    for key, label in labels.items():
        if (integers_are_indices and is_integer(key)) or (are_all_integers and label[:1].isdigit()):
            labels[key] = integer_bits(int(label, 0), bits, order, f"{key!r:.40}")
    has_idle_qubits = any("I" in basis for basis in bases)
    spell = outcome_speller(list(labels.values()), has_idle_qubits)
    if not wanted:
        return {key: spell(label) for key, label in labels.items()}
    return {key: selected_bits(spell(label), wanted, order) for key, label in labels.items()}


def basis_record(
    counts: Any, readout: Any, readout_matrix: Any, order: Order = QUBIT_0_FIRST, select: Any = None
) -> Record:
    """The record behind `Data.from_counts`."""
    pairs = pairs_of(counts, "counts")
    wanted = selection(select)
    keys = [key for key, _ in pairs]
    given = [each for _, each in pairs]
    settings = parse_settings(keys, order, lambda: _most_bits(given, order) - len(wanted))
    basis_for(2 ** len(settings[0].axes), bool(settings[0].preparation))  # check the size before building anything
    found = tallied([each.basis for each in settings], given, list(map(str, settings)), order, wanted)
    build = parity_layout if found.are_parities else marginal_layout
    merged: dict[PauliSetting, Floats] = {}
    for setting, values in zip(settings, found.counts, strict=True):
        if setting in merged:  # check for frequencies now, since the sum would hide them
            for part in (values, merged[setting]):
                if (part != np.rint(part)).any():
                    checked_record(build([setting], None, None), part)
        merged[setting] = merged.get(setting, 0) + values
    ordered = sorted(merged)
    layout = build(ordered, readout, readout_matrix)
    record = checked_record(layout, np.concatenate([merged[each] for each in ordered]))
    facts = [order_fact(order.reverse)]
    if wanted:
        facts.append(("selected", f"the shots with the extra bits {select}"))
    if record.basis.is_channel and any(value is not None for value in wanted.values()):
        record = record.noting(SELECTED_PROCESS_NOTE)
    labels = {str(setting): label_text(key) for setting, key in zip(settings, keys, strict=True)}
    return replace(record, origin=Origin(tuple(facts), labels)).noting(*found.notes)


def _most_bits(given: Sequence[Any], order: Order) -> int:
    """How many qubits the outcomes name, at most."""
    most = 0
    for counts in given:
        items = counts_by_outcome(counts, order, "a setting")
        if items is None:
            most = max(most, np.size(counts).bit_length() - 1)
            continue
        labels = [letters(label_text(key)) for key, _ in items]
        spell = outcome_speller(labels, False)
        for (key, _), label in zip(items, labels, strict=True):
            if is_integer(key) or label.startswith("0X"):
                most = max(most, int(label, 0).bit_length())
            elif set(spell(label)) <= set("012GEF+-"):
                most = max(most, len(spell(label)))
    return most


def array_pairs(counts: Any, axes: Any, shots: Any, preparations: Any) -> Items:
    """Convert the arguments of `Data.from_array` to the pairs (setting, counts) that `basis_record` takes."""
    array = real_array(counts, "counts")
    names = _one_qubit_labels(axes, "axes")
    if isinstance(axes, str) and sorted(axes.upper()) != ["X", "Y", "Z"]:
        raise ValueError(
            f"axes must be X, Y and Z in the order of the rows, such as 'ZXY', or a list of labels, got {axes!r:.40}"
        )
    qubits = array.shape[-1].bit_length() - 1 if array.ndim in (2, 3) else 0
    if qubits < 1 or array.shape[-2:] != (len(names) ** qubits, 2**qubits):
        is_transposed = any(array.shape[::-1][-2:] == (len(names) ** n, 2**n) for n in range(1, 9))
        hint = "; transpose it" if is_transposed else ""
        raise ValueError(
            f"counts must have shape ({len(names)}ⁿ, 2ⁿ), a row for each basis and a column for each outcome, or for "
            f"a process one such table for each preparation, got {array.shape}{hint}"
        )
    keys: list[Any] = [",".join(each) for each in itertools.product(names, repeat=qubits)]
    if array.ndim == 3:
        inputs = itertools.product(_inputs(preparations, len(array), qubits), repeat=qubits)
        keys = list(itertools.product(map(",".join, inputs), keys))
    elif preparations is not None:
        raise ValueError(f"with preparations, counts must have shape (inputs, bases, outcomes), got {array.shape}")
    rows = array.reshape(-1, 2**qubits)
    if shots is not None:
        rows = _times_shots(rows, real_array(shots, "shots"))
    return list(zip(keys, rows, strict=True))


def _one_qubit_labels(labels: Any, name: str) -> list[str]:
    if not isinstance(labels, str | tuple | list) or not labels or not all(isinstance(each, str) for each in labels):
        raise ValueError(f"{name} must be a string of letters or a list of labels, got {labels!r:.40}")
    return list(labels)


def _inputs(preparations: Any, count: int, qubits: int) -> list[str]:
    """The states that each qubit is prepared in."""
    if preparations is None:
        preparations = PREPARATIONS["pauli6" if count == 6**qubits else "pauli"]
    labels = _one_qubit_labels(preparations, "preparations")
    if len(labels) ** qubits != count:
        raise ValueError(
            f"the preparations {preparations!r:.60} make {counted(len(labels) ** qubits, 'input')} for "
            f"{counted(qubits, 'qubit')}, but the first axis of counts has length {count}; "
            "list the states that each qubit is prepared in"
        )
    return labels


def _times_shots(probabilities: Floats, shots: Floats) -> Floats:
    if shots.size not in (1, len(probabilities)) or (shots < 1).any() or (shots % 1).any():
        raise ValueError(f"shots must be a whole number of at least 1, or one for each of {len(probabilities)} bases")
    totals = probabilities.sum(axis=1)
    shots = shots.reshape(-1, 1)
    if (totals == shots[:, 0]).all():  # they are counts already
        return probabilities
    worst = int(np.abs(totals - 1).argmax())
    if abs(totals[worst] - 1) > 0.02:
        raise ValueError(
            f"with shots, each row must hold probabilities that sum to 1, but row {worst} sums to {totals[worst]:g}"
        )
    counts = probabilities * shots
    rounded = np.rint(counts)
    return rounded if np.abs(counts - rounded).max() < 0.01 else counts
