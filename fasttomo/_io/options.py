"""The readers' options, and the rule that none is ever ignored."""

import os
from dataclasses import dataclass, fields
from typing import Any

from fasttomo._checks import one_of
from fasttomo._types import PathLike

PAULI_OPTIONS = ("readout", "readout_matrix", "qubit_order")


@dataclass(frozen=True)
class Options:
    """The keywords of `read` and `read_series`."""

    readout: Any = None
    readout_matrix: Any = None
    qubit_order: str = "fasttomo"
    sheet: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    conf: PathLike | None = None
    preparation_basis: str | None = None
    select: Any = None
    calibration: Any = None  # {prepared: counts}, with qubit 0 first

    def __post_init__(self) -> None:
        one_of(self.qubit_order, "qubit_order", ("fasttomo", "qiskit"))
        if self.decimal is not None:
            one_of(self.decimal, "decimal", (".", ","))
        if self.preparation_basis is not None:
            one_of(self.preparation_basis, "preparation_basis", ("pauli", "pauli6"))
        for name, kind, expected in (
            ("sheet", str, "the name of a worksheet"),
            ("dayfirst", bool, "True or False"),
            ("conf", (str, os.PathLike), "the path of a file"),
        ):
            value = getattr(self, name)
            if value is not None and not isinstance(value, kind):
                raise ValueError(f"{name} must be {expected}, got {value!r:.40}")

    @property
    def reverse(self) -> bool:
        """Whether labels name qubit 0 last."""
        return self.qubit_order == "qiskit"

    def allow(self, source: str, *names: str) -> None:
        """Refuse every option that was given and is not among `names`. `source` says what is being read."""
        for field in fields(self):
            value = getattr(self, field.name)
            if (
                field.name not in names
                and value is not None
                and not (isinstance(value, str) and value == field.default)
            ):
                raise ValueError(f"the option {field.name} does not apply to {source}; leave it out")
