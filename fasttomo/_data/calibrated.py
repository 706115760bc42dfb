"""Records that come with a readout calibration."""

from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from fasttomo._checks import Floats
from fasttomo._data.bits import outcome_bits, outcome_labels
from fasttomo._data.calibration import Calibration
from fasttomo._data.effects import is_paired
from fasttomo._data.pauli import outcome_counts, pairs_of
from fasttomo._data.record import MAX_FREQUENCY, Record
from fasttomo._operators.basis import count_qubits


def parse_calibration(calibration: Any, qubits: int, reverse: bool = False) -> Calibration:
    """Check a user's {prepared: counts}. With `reverse`, its labels name the last qubit first."""
    labels, counts = outcome_labels(qubits), np.zeros((2**qubits, 2**qubits))
    for prepared, outcomes in pairs_of(calibration, "calibration"):
        label = prepared.replace(" ", "") if isinstance(prepared, str) else None
        if label not in labels:
            raise ValueError(
                f"the calibration must be of {qubits} qubit(s) like the data, so a prepared state must be a string "
                f"from {labels[0]!r} to {labels[-1]!r}, got {prepared!r:.40}"
            )
        read = outcome_counts(outcomes, labels, f"the calibration of {label}")
        if (read % 1).any() and read.sum() <= MAX_FREQUENCY:
            raise ValueError(f"the calibration of {label} looks like frequencies; give the counts themselves")
        counts[:, labels.index(label)] += read
    if reverse:
        order = outcome_bits(qubits) @ (1 << np.arange(qubits))
        counts = counts[np.ix_(order, order)]
    result = Calibration(counts)
    result.require_both_states()
    return result


def with_calibration(record: Record, calibration: Any, reverse: bool = False) -> Record:
    """Counts in bases with no declared readout error, and their calibration: None, or as for `parse_calibration`."""
    if calibration is None:
        return record
    layout, qubits = record.layout, count_qubits(record.basis.dim)
    if qubits is None or layout.has_poisson or not (layout.effects.tables or layout.is_by_bit_string):
        raise ValueError("calibration describes how qubits are read, so it needs counts of bit strings, in bases")
    if not isinstance(calibration, Calibration):
        calibration = parse_calibration(calibration, qubits, reverse)
    return replace(record, calibration=calibration).noting(*calibration.notes)


def with_known_readout(record: Record, matrices: Floats) -> Record:
    """A calibrated record as if its readout were known, as matrices in the shape of the `concentrations`."""
    effects, qubits = record.layout.effects, len(matrices)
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
        effects = replace(effects, mix=sparse.csr_array(effects.mix @ confusion[back][:, back]))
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
