"""The objects in JSON from Qiskit's `ExperimentEncoder`. No class that it names is imported or run."""

import base64
import io
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fasttomo._archive.arrays import blaming_damage

_MAX_ARRAY_BYTES = 4 << 20  # a state of eight qubits takes a quarter of this


class Saved(NamedTuple):
    """An object's class, and the settings that would rebuild it."""

    name: str
    settings: Mapping[str, Any]

    @classmethod
    def of(cls, value: Any) -> "Saved":
        """Open an encoded object. Anything else has no name, and no settings unless it is a dict."""
        names = []
        while entry(value, "__type__") in ("object", "qiskit.quantum_info"):  # an experiment wraps its configuration
            kind = entry(value, "__value__", "class")
            names.append(kind if isinstance(kind, str) else str(entry(kind, "__value__", "name")))
            value = entry(value, "__value__", "settings")
        return cls(names[0] if names else "", value if isinstance(value, Mapping) else {})


def entry(value: Any, *keys: str) -> Any:
    """What nested dicts hold under these keys, or None."""
    for key in keys:
        value = value.get(key) if isinstance(value, Mapping) else None
    return value


def decoded(value: Any) -> Any:
    """An encoded array as an array, and a list of them as a list. Anything else passes through."""
    return [_array(each) for each in value] if isinstance(value, list) else _array(value)


def _array(value: Any) -> Any:
    if entry(value, "__type__") != "ndarray":
        return value
    with blaming_damage("export of Qiskit's"):
        packed = value["__value__"]["__value__"]
        content = base64.b64decode(packed["encoded"])
        if packed["compressed"]:
            content = zlib.decompressobj().decompress(content, _MAX_ARRAY_BYTES)
        return np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)
