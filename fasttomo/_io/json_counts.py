"""JSON, and the plain dictionaries of counts in it."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from fasttomo._data.counts import basis_record
from fasttomo._data.forms import is_bit_array
from fasttomo._data.labels import BASIS_STATES, label_text
from fasttomo._data.photons import projector_record
from fasttomo._data.record import Record
from fasttomo._io.numerals import to_number
from fasttomo._io.options import PAULI_OPTIONS, Options
from fasttomo._io.tables.cells import is_axes, is_outcome, is_state, qubits_in


def is_json(text: str) -> bool:
    """Whether the text begins as an object or a list of objects does, and not as a title such as [Run 1]."""
    return bool(re.match(r"""\s*((//|/\*|#|```).*\n\s*){0,20}(\{\s*["'}/]|\[\s*[{\]])""", text))


def parse(text: str) -> Any:
    """Parse JSON text. A key that occurs twice in one object is an error."""
    try:
        return json.loads(text, object_pairs_hook=_without_repeats, parse_int=_integer)
    except json.JSONDecodeError as error:
        raise ValueError(f"line {error.lineno}, column {error.colno}: invalid JSON: {error.msg}") from None
    except RecursionError:
        raise ValueError("the JSON is nested too deeply") from None


def _integer(digits: str) -> float:
    """Very long integers become floats, so that converting them later cannot overflow."""
    return int(digits) if len(digits) < 20 else float(digits)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result = dict(pairs)
    if len(result) < len(pairs):
        [(key, times)] = Counter(key for key, _ in pairs).most_common(1)
        raise ValueError(f"the key {key!r:.40} occurs {times} times in one JSON object; expected it once")
    return result


def counts_record(counts: Mapping[Any, Any], options: Options) -> Record:
    """The record of {basis: counts}, {preparation: {basis: counts}} or {projector: count}."""
    words = [key for key in counts if isinstance(key, str) and not _may_be_label(key)]
    if words or not counts:
        expected = 'expected counts by basis, as in {"XZ": {"01": 512}}, by preparation and basis, or by projector'
        if not counts:
            raise ValueError(f"{expected}, got none")
        raise ValueError(
            f"{expected}, got the key {words[0]!r:.40}; "
            "if the counts are nested deeper, open the file with json.load and read only that part"
        )
    counts = {key: _with_numbers(value, key) for key, value in counts.items()}
    if all(map(_is_scalar, counts.values())):
        return _projector_counts(counts, options)
    options.allow("counts by basis", *PAULI_OPTIONS, "select")
    pairs: list[tuple[Any, Any]] = []
    for key, value in counts.items():
        if isinstance(value, Mapping) and not all(map(_is_scalar, value.values())):
            pairs += [((key, basis), _with_numbers(outcomes, basis)) for basis, outcomes in value.items()]
        else:
            pairs.append((key, value))
    return basis_record(pairs, options.readout, options.readout_matrix, options.order, options.select)


def _may_be_label(key: str) -> bool:
    return is_axes(key) or is_state(key) or set(key.upper()) <= {" ", *BASIS_STATES} or key.upper() in ("ID", "IDLE")


def _with_numbers(counts: Any, setting: Any) -> Any:
    """Convert counts that were written as text to numbers. A list of bit strings holds single shots, and is kept."""
    if isinstance(counts, Mapping):
        return {outcome: _number(count) for outcome, count in counts.items()}
    if not isinstance(counts, list):
        return _number(counts)
    are_shots = len(counts) != 2 ** qubits_in(label_text(setting)) or all(map(is_outcome, counts))
    return counts if are_shots else list(map(_number, counts))


def _number(value: Any) -> Any:
    """Convert text to a number. Ambiguous text such as "1.234" is returned as it is, and rejected later."""
    if not isinstance(value, str):
        return value
    candidates = {to_number(value.strip(), mark) for mark in ".,"}
    valid = [number for number in candidates if number >= 0]
    return valid[0] if len(valid) == 1 else value


def _is_scalar(value: Any) -> bool:
    return isinstance(value, str) or not (isinstance(value, Iterable) or is_bit_array(value))


def _projector_counts(counts: Mapping[Any, Any], options: Options) -> Record:
    if all(re.fullmatch(r"[\d ,]+|0x\w+", label_text(key)) for key in counts):
        raise ValueError(f'these counts do not say which basis was measured; write {{"ZZ": {counts!r:.30}...}}')
    options.allow("counts by projector", "qubit_order")
    return projector_record(counts, None, None, None, None, options.order)
