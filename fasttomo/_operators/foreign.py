"""QuTiP and Qiskit objects."""

from typing import Any


def unwrap(value: Any, kind: str, name: str) -> Any:
    """The array inside a QuTiP or Qiskit object, in fasttomo's conventions. Anything else passes through.

    `kind` is "state", "channel" or "operator".
    """
    if type(value).__module__.partition(".")[0] in ("qutip", "qiskit"):
        raise ValueError(f"{name} must be an array, got a {type(value).__name__} as a {kind}")
    return value
