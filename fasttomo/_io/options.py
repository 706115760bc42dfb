"""The readers' options, and the rule that none is ever ignored."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from fasttomo._checks import one_of
from fasttomo._data.labels import DEFAULT_ORDER, Order
from fasttomo._io.tables.cells import quoted_list
from fasttomo._io.tables.names import CONSTANTS, PER_QUBIT, ROLES
from fasttomo._messages import option
from fasttomo._types import PathLike

PAULI_OPTIONS = ("readout", "readout_matrix", "qubit_order")
OSCILLATOR_OPTIONS = ("levels", "vacuum_variance")
EACH_PART = option("by", "-", text="read_many")
"""How a message names the way to read each block, worksheet or child experiment separately."""

_MULTI_COLUMN_ROLES = (*PER_QUBIT, "count", "rate", "probability", "exposure", "ignore")


@dataclass(frozen=True)
class Options:
    """The keywords of `read`, `read_many` and `read_series`."""

    readout: Any = None
    readout_matrix: Any = None
    qubit_order: str = DEFAULT_ORDER
    sheet: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    conf: PathLike | None = None
    preparation_basis: str | None = None
    select: Any = None
    calibration: Any = None
    columns: Mapping[str, Any] | None = None
    waveplates: str | None = None
    levels: int | None = None
    vacuum_variance: float | None = None

    def __post_init__(self) -> None:
        Order.of(self.qubit_order)
        if self.decimal is not None:
            one_of(self.decimal, "decimal", (".", ","))
        if self.preparation_basis is not None:
            one_of(self.preparation_basis, "preparation_basis", ("pauli", "pauli6"))
        if self.waveplates is not None:
            one_of(self.waveplates, "waveplates", ("qwp-hwp", "hwp-qwp"))
        for name, kind, expected in (
            ("columns", Mapping, 'a dict from a role to a header, such as {"count": "ch5"}'),
            ("sheet", str, "the name of a worksheet"),
            ("dayfirst", bool, "True or False"),
            ("conf", (str, os.PathLike), "the path of a file"),
        ):
            value = getattr(self, name)
            if value is not None and not isinstance(value, kind):
                raise ValueError(option(name) + f" must be {expected}, got {value!r:.40}")
        for role, headers in self.roles.items():
            if role not in ROLES:
                raise ValueError(
                    "a role in " + option("columns") + f" must be one of {quoted_list(ROLES)}, got {role!r}"
                )
            if len(headers) > 1 and role not in _MULTI_COLUMN_ROLES:
                raise ValueError(option("columns") + f" must give one header for the {role}, got {headers!r:.80}")

    @property
    def roles(self) -> dict[str, list[str | float]]:
        """The headers and constants that `columns` gives each role."""
        return {
            role: header_list(headers, option("columns", text=f"columns[{role!r:.40}]"))
            for role, headers in (self.columns or {}).items()
        }

    @property
    def headers(self) -> list[str]:
        """All the headers that `columns` names."""
        given = [(role, header) for role, headers in self.roles.items() for header in headers]
        return [str(header) for role, header in given if isinstance(header, str) or role not in CONSTANTS]

    @property
    def order(self) -> Order:
        """The parsed option `qubit_order`."""
        return Order.of(self.qubit_order)

    @property
    def reverse(self) -> bool:
        """Whether labels name qubit 0 last."""
        return self.qubit_order == "qiskit"

    def allow(self, source: str, *names: str) -> None:
        """Refuse every option that was given and is not among `names`. `source` says what is being read."""
        for field in fields(self):
            value = getattr(self, field.name)
            is_default = value is None or (isinstance(value, str) and value == field.default)
            if field.name not in names and not is_default:
                raise not_applicable(field.name, source)


def not_applicable(name: str, source: str) -> ValueError:
    """The error for an option that has no meaning for this source."""
    return ValueError("the option " + option(name) + f" does not apply to {source}; leave it out")


def read_many_by(header: str) -> str:
    """How a message names the way to read one experiment for each value of a column."""
    return option("by", header[:80], text=f'read_many with by="{header:.80}"')


def header_list(value: Any, name: str) -> list[str | float]:
    """One header or several, as a list. Numbers stay as they are."""
    headers = list(value) if isinstance(value, list | tuple) else [value]
    if not headers or not all(isinstance(header, str | Real) and not isinstance(header, bool) for header in headers):
        raise ValueError(name + f" must be a column's header or a list of headers, got {value!r:.60}")
    return list(map(_builtin, headers))


def _builtin(header: Any) -> str | float:
    """A header as a str, an int or a float, and not as one of NumPy's types."""
    if isinstance(header, str):
        return header
    return int(header) if isinstance(header, Integral) else float(header)
