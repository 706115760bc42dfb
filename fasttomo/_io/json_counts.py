"""JSON, and the plain dictionaries of counts in it."""

import json
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from fasttomo._data.pauli import basis_record
from fasttomo._data.photons import projector_record
from fasttomo._data.record import Record
from fasttomo._io.numerals import to_number
from fasttomo._io.options import PAULI_OPTIONS, Options
from fasttomo._operators.labels import BASIS_LETTERS, STATE_LETTERS

_LABEL_LETTERS = {" ", *BASIS_LETTERS, *STATE_LETTERS}


def is_json(text: str) -> bool:
    """Whether the text begins as an object or a list of objects does, and not as a title such as [Run 1]."""
    return bool(re.match(r"""\s*((//|/\*|#|```).*\n\s*){0,20}(\{\s*["'}/]|\[\s*[{\]])""", text))


def parse(text: str) -> Any:
    """The value of JSON text."""
    try:
        return json.loads(text, object_pairs_hook=_without_repeats, parse_int=_integer)
    except json.JSONDecodeError as error:
        raise ValueError(f"line {error.lineno}, column {error.colno}: invalid JSON: {error.msg}") from None
    except RecursionError:
        raise ValueError("the JSON is nested too deeply") from None


def _integer(digits: str) -> float:
    """Absurdly long integers become floats, so that converting them later cannot overflow."""
    return int(digits) if len(digits) < 20 else float(digits)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result = dict(pairs)
    if len(result) < len(pairs):
        [(key, times)] = Counter(key for key, _ in pairs).most_common(1)
        raise ValueError(f"the key {key!r:.40} occurs {times} times in one JSON object; expected it once")
    return result


def counts_record(counts: Mapping[Any, Any], options: Options) -> Record:
    """The record of {basis: counts}, {preparation: {basis: counts}} or {projector: count}."""
    words = [key for key in counts if isinstance(key, str) and not set(key.upper()) <= _LABEL_LETTERS]
    if words or not counts:
        raise ValueError(
            'expected counts by basis, as in {"XZ": {"01": 512}}, by preparation and basis, or by projector, '
            + (f"got the key {words[0]!r:.40}" if words else "got none")
        )
    counts = _with_numbers(counts)
    if all(map(_is_scalar, counts.values())):
        return _projector_counts(counts, options)
    options.allow("counts by basis", *PAULI_OPTIONS)
    pairs: list[tuple[Any, Any]] = []
    for key, value in counts.items():
        if isinstance(value, Mapping) and not all(map(_is_scalar, value.values())):
            pairs += [((key, basis), outcomes) for basis, outcomes in value.items()]
        else:
            pairs.append((key, value))
    return basis_record(pairs, options.readout, options.readout_matrix, options.reverse)


def _with_numbers(value: Any, depth: int = 3) -> Any:
    """The counts, with those that were written as text made numbers. One such as "1.234" is left to be refused."""
    if isinstance(value, Mapping) and depth:
        return {key: _with_numbers(entry, depth - 1) for key, entry in value.items()}
    if isinstance(value, list) and depth:
        return [_with_numbers(entry, depth - 1) for entry in value]
    if not isinstance(value, str):
        return value
    readings = {number for mark in ".," if (number := to_number(value.strip(), mark)) >= 0}
    return readings.pop() if len(readings) == 1 else value


def _is_scalar(value: Any) -> bool:
    return not isinstance(value, Mapping | list | tuple | np.ndarray)


def _projector_counts(counts: Mapping[Any, Any], options: Options) -> Record:
    if all(re.fullmatch("[01 ]+", str(key)) for key in counts):
        raise ValueError(f'these counts do not say which basis was measured; write {{"ZZ": {counts!r:.30}...}}')
    options.allow("counts by projector", "qubit_order")
    pairs = [(str(label)[::-1] if options.reverse else str(label), count) for label, count in counts.items()]
    return projector_record(pairs, None, None, None, None)
