"""Records that come with a readout calibration."""

import numbers
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from fasttomo._checks import Floats, real_array
from fasttomo._data.bits import outcome_labels
from fasttomo._data.calibration import Calibration
from fasttomo._data.counts import tallied
from fasttomo._data.effects import is_paired
from fasttomo._data.forms import Items, is_integer, pairs_of
from fasttomo._data.labels import QUBIT_0_FIRST, Order, label_text, state_parser
from fasttomo._data.outcomes import integer_bits
from fasttomo._data.record import MAX_FREQUENCY, Record


def parse_calibration(calibration: Any, qubits: int, order: Order = QUBIT_0_FIRST) -> Calibration:
    """Check a user's {prepared: counts}, or the square array of those counts."""
    pairs, notes = (
        _array_pairs(calibration, qubits) if _is_array(calibration) else (pairs_of(calibration, "calibration"), ())
    )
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
                f"{name} looks like frequencies; give the counts themselves, or probabilities as readout_matrix"
            )
        counts[:, int(bits, 2)] += read
    result = Calibration(counts, (*notes, *(f"In the calibration: {note}" for note in found.notes)))
    result.require_both_states()
    return result


def _is_array(value: Any) -> bool:
    if isinstance(value, list | tuple) and value and all(isinstance(row, list | tuple | np.ndarray) for row in value):
        return all(isinstance(entry, numbers.Real) for row in value for entry in row)
    return isinstance(value, np.ndarray)


def _array_pairs(calibration: Any, qubits: int) -> tuple[Items, tuple[str, ...]]:
    """A row is a prepared state, as in a dict. But `readout_matrix` has them by column, so equal shots decide."""
    array = real_array(calibration, "calibration")
    if array.shape != (2**qubits, 2**qubits):
        raise _other_size(qubits, f"shape {array.shape} for ({2**qubits}, {2**qubits})")
    even_rows, even_columns = (np.allclose(sums, sums[0], rtol=1e-6) for sums in (array.sum(axis=1), array.sum(axis=0)))
    if even_columns and not even_rows:
        array = array.T
    notes: tuple[str, ...] = ()
    if even_rows == even_columns and not np.array_equal(array, array.T):
        notes = (
            "The sums of the calibration array do not show which axis is the prepared state, so each row was taken "
            "as one. If each column is, the readout error is wrong. Give a dict by prepared state to settle it.",
        )
    return list(zip(outcome_labels(qubits), array, strict=True)), notes


def _prepared_bits(keys: list[Any], qubits: int, order: Order) -> list[str]:
    texts = [integer_bits(key, qubits, order, str(key)) if is_integer(key) else label_text(key) for key in keys]
    parse = state_parser(texts, "prep")
    prepared = [order.applied(parse(text)).translate(str.maketrans("HV", "01")) for text in texts]
    for key, bits in zip(keys, prepared, strict=True):
        if bits not in outcome_labels(qubits):
            raise _other_size(qubits, f"the prepared state {key!r:.40} for a string of {qubits} bit(s)")
    return prepared


def _other_size(qubits: int, found: str) -> ValueError:
    return ValueError(f"the calibration must be of {qubits} qubit(s) like the data, got {found}")


def with_calibration(record: Record, calibration: Any, order: Order = QUBIT_0_FIRST) -> Record:
    """Counts in bases with no declared readout error, and their calibration: None, or as for `parse_calibration`."""
    if calibration is None:
        return record
    layout = record.layout
    qubits = record.basis.qubits
    if qubits is None or layout.has_poisson or not (layout.effects.tables or layout.is_by_bit_string):
        raise ValueError("calibration describes how qubits are read, so it needs counts of bit strings, in bases")
    if not isinstance(calibration, Calibration):
        calibration = parse_calibration(calibration, qubits, order)
    if calibration.qubits != qubits:
        raise _other_size(qubits, f"one of {calibration.qubits}")
    return replace(record, calibration=calibration).noting(*calibration.notes)


def with_known_readout(record: Record, matrices: Floats) -> Record:
    """A calibrated record as if its readout were known, as matrices in the shape of the `concentrations`."""
    effects = record.layout.effects
    qubits = len(matrices)
    inputs = len(effects.tables) // 2 * record.basis.is_channel
    if (
        len(effects.tables) - inputs == qubits
        and matrices.shape[1] == 2
        and all(map(is_paired, effects.tables[inputs:]))
    ):
        pairs = [
            matrix @ table.reshape(-1, 2, 4) for matrix, table in zip(matrices, effects.tables[inputs:], strict=True)
        ]
        effects = replace(effects, tables=(*effects.tables[:inputs], *(each.reshape(-1, 4) for each in pairs)))
    elif record.layout.is_by_bit_string:
        effects = effects.combined(sparse.kron(sparse.identity(len(record.layout.settings)), reduce(np.kron, matrices)))
    else:  # outcomes that are sums of bit strings, under a whole matrix
        shape = [size for table in effects.tables for size in (len(table) // 2, 2)]
        strings = (
            np.arange(effects.mix.shape[1]).reshape(shape).transpose(*range(0, len(shape), 2), *range(1, len(shape), 2))
        )
        back = np.argsort(strings.ravel())
        confusion = sparse.csr_array(sparse.kron(sparse.identity(len(back) // record.basis.dim), matrices[0]))
        effects = effects.with_mix(sparse.csr_array(effects.mix @ confusion[back][:, back]))
    return replace(record, layout=replace(record.layout, effects=effects), calibration=None)


def require_one_readout(calibration: object, *declared: object) -> None:
    """Refuse a calibration beside `readout` or `readout_matrix`."""
    if calibration is not None and any(each is not None for each in declared):
        raise ValueError(
            "calibration measures the readout error that readout or readout_matrix would declare; give only one of them"
        )


def with_mean_readout(record: Record) -> Record:
    """The record with any calibration replaced by the mean readout error that it gives."""
    return record if record.calibration is None else with_known_readout(record, record.calibration.means)
