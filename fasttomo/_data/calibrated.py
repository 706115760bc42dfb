"""Records that come with a readout calibration."""

import numbers
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from fasttomo._checks import Floats, real_array
from fasttomo._data.calibration import Calibration
from fasttomo._data.counts import tallied
from fasttomo._data.effects import Effects, is_paired
from fasttomo._data.forms import Items, is_integer, pairs_of
from fasttomo._data.labels import QUBIT_0_FIRST, Order, label_text, state_parser
from fasttomo._data.outcomes import integer_bits, outcome_labels
from fasttomo._data.record import MAX_FREQUENCY, Record
from fasttomo._messages import counted, option


def parse_calibration(calibration: Any, qubits: int, order: Order = QUBIT_0_FIRST) -> Calibration:
    """Check a user's {prepared: counts}, or the square array of those counts."""
    notes: tuple[str, ...] = ()
    if _is_array(calibration):
        pairs, notes = _array_pairs(calibration, qubits)
    else:
        pairs = pairs_of(calibration, "calibration")
    if not pairs:
        raise ValueError("the calibration is empty")
    prepared = _prepared_bits([key for key, _ in pairs], qubits, order)
    names = [f"the calibration of {bits}" for bits in prepared]
    found = tallied(["Z" * qubits] * len(pairs), [read for _, read in pairs], names, order)
    if found.are_parities:
        raise ValueError("the calibration must count bit strings, but its outcomes are single signs")
    counts = np.zeros((2**qubits, 2**qubits))
    for bits, read, name in zip(prepared, found.counts, names, strict=True):
        if (read % 1).any() and read.sum() <= MAX_FREQUENCY:
            raise ValueError(
                f"{name} looks like frequencies; give the counts themselves, or give the probabilities as "
                + option("readout_matrix")
            )
        counts[:, int(bits, 2)] += read
    notes += tuple("In the calibration: " + note for note in found.notes)
    result = Calibration(counts, notes)
    result.require_both_states()
    return result


def _is_array(value: Any) -> bool:
    if isinstance(value, list | tuple) and value and all(isinstance(row, list | tuple | np.ndarray) for row in value):
        return all(isinstance(entry, numbers.Real) for row in value for entry in row)
    return isinstance(value, np.ndarray)


def _array_pairs(calibration: Any, qubits: int) -> tuple[Items, tuple[str, ...]]:
    """The pairs (prepared, counts) in an array, and any warning.

    Each row is a prepared state, as in a dict. But `readout_matrix` has the prepared states in its columns. So if only
    the columns have equal numbers of shots, the array is transposed.
    """
    array = real_array(calibration, "calibration")
    if array.shape != (2**qubits, 2**qubits):
        raise _wrong_size(qubits, f"shape {array.shape} instead of ({2**qubits}, {2**qubits})")
    equal_rows = _are_equal(array.sum(axis=1))
    equal_columns = _are_equal(array.sum(axis=0))
    if equal_columns and not equal_rows:
        array = array.T
    notes: tuple[str, ...] = ()
    if equal_rows == equal_columns and not np.array_equal(array, array.T):
        notes = (
            "The sums of the calibration array do not show which axis holds the prepared states, so each row was "
            "taken as one prepared state. If they are in the columns, the readout error is wrong. To avoid this, give "
            "a dict from each prepared state to its counts.",
        )
    return list(zip(outcome_labels(qubits), array, strict=True)), notes


def _are_equal(sums: Floats) -> bool:
    return np.allclose(sums, sums[0], rtol=1e-6)


def _prepared_bits(keys: list[Any], qubits: int, order: Order) -> list[str]:
    texts = [integer_bits(key, qubits, order, str(key)) if is_integer(key) else label_text(key) for key in keys]
    parse = state_parser(texts, "prep")
    prepared = [order.applied(parse(text)).translate(str.maketrans("HV", "01")) for text in texts]
    for key, bits in zip(keys, prepared, strict=True):
        if bits not in outcome_labels(qubits):
            expected = counted(qubits, "bit")
            raise _wrong_size(qubits, f"the prepared state {key!r:.40} instead of a string of {expected}")
    return prepared


def _wrong_size(qubits: int, found: str) -> ValueError:
    return ValueError(f"the calibration must be of {counted(qubits, 'qubit')} like the data, got {found}")


def with_calibration(record: Record, calibration: Any, order: Order = QUBIT_0_FIRST) -> Record:
    """Add a calibration to counts in bases that have no declared readout error. With None, nothing is added."""
    if calibration is None:
        return record
    layout = record.layout
    qubits = record.basis.qubits
    if qubits is None or layout.has_poisson or not (layout.effects.tables or layout.is_by_bit_string):
        raise ValueError(
            option("calibration") + " describes how qubits are read, so it needs counts of bit strings in each basis"
        )
    if not isinstance(calibration, Calibration):
        calibration = parse_calibration(calibration, qubits, order)
    if calibration.qubits != qubits:
        raise _wrong_size(qubits, f"one of {counted(calibration.qubits, 'qubit')}")
    return replace(record, calibration=calibration).noting(*calibration.notes)


def with_known_readout(record: Record, matrices: Floats) -> Record:
    """A calibrated record as if its readout error were known. `matrices` has the shape of `Calibration.means`."""
    layout = record.layout
    effects = layout.effects
    n_inputs = len(effects.tables) // 2 if record.basis.is_channel else 0
    inputs = effects.tables[:n_inputs]
    outputs = effects.tables[n_inputs:]
    is_per_qubit = len(matrices) == len(outputs) and matrices.shape[1] == 2
    if is_per_qubit and all(map(is_paired, outputs)):
        pairs = [matrix @ table.reshape(-1, 2, 4) for matrix, table in zip(matrices, outputs, strict=True)]
        tables = tuple(each.reshape(-1, 4) for each in pairs)
        effects = replace(effects, tables=inputs + tables)
    elif layout.is_by_bit_string:
        confusion = reduce(np.kron, matrices)
        effects = effects.combined(sparse.kron(sparse.identity(len(layout.settings)), confusion))
    else:
        effects = _with_correlated_readout(effects, matrices[0])
    return replace(record, layout=replace(layout, effects=effects), calibration=None)


def _with_correlated_readout(effects: Effects, matrix: Floats) -> Effects:
    """Apply one matrix of errors for all qubits to effects that are sums over bit strings."""
    shape = [size for table in effects.tables for size in (len(table) // 2, 2)]  # each table's bases, then its bit
    products = np.arange(effects.mix.shape[1]).reshape(shape)
    bits_last = products.transpose(*range(0, len(shape), 2), *range(1, len(shape), 2))
    places = np.argsort(bits_last.ravel())
    n_bases = len(places) // effects.basis.dim
    confusion = sparse.csr_array(sparse.kron(sparse.identity(n_bases), matrix))
    return effects.with_mix(sparse.csr_array(effects.mix @ confusion[places][:, places]))


def require_one_readout(calibration: object, *declared: object) -> None:
    """Refuse a calibration together with `readout` or `readout_matrix`."""
    if calibration is not None and any(each is not None for each in declared):
        measured = option("calibration") + " measures the readout error"
        stated = option("readout") + " or " + option("readout_matrix") + " states it"
        raise ValueError(measured + ", and " + stated + "; give only one of them")


def with_mean_readout(record: Record) -> Record:
    """The record with any calibration replaced by the mean readout error that it gives."""
    return record if record.calibration is None else with_known_readout(record, record.calibration.means)
