"""What the options of a command mean for one file."""

import contextlib
import csv
import os
import re
import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fasttomo._checks import Complexes, credible_level
from fasttomo._cli import arrays, terminal
from fasttomo._cli.prior_names import chosen_prior, names_oscillator
from fasttomo._data.data import Data, record_of
from fasttomo._messages import option
from fasttomo._model.systematics import KINDS, Systematics, stated
from fasttomo._operators.basis import Basis, oscillator_basis
from fasttomo.priors import Prior

_LONGEST_NAME = 24
_READING = (
    "qubit_order",
    "sheet",
    "decimal",
    "conf",
    "preparation_basis",
    "select",
    "dayfirst",
    "waveplates",
    "calibration",
    "levels",
    "vacuum_variance",
)
_REPORTING = ("target", "level", "as_json", "out", "plot", "no_evidence", "csv", "methods")


def _column_roles(arguments: Sequence[str]) -> dict[str, list[str | float]]:
    """The option `columns`, from each ROLE=NAME[,NAME]. A name that holds a comma is quoted, as in a CSV file."""
    roles: dict[str, list[str | float]] = {}
    for argument in arguments:
        role, _, names = argument.partition("=")
        if not names.strip():
            raise ValueError(f"--column must be ROLE=NAME or ROLE=NAME,NAME, such as count=ch5, got {argument!r:.60}")
        roles.setdefault(role.strip().lower(), []).extend(map(_number_or_name, _header_names(names)))
    return roles


def _number_or_name(name: str) -> str | float:
    """A plain number may be a constant. One that it would not spell again, such as 01, is a name."""
    if re.fullmatch(r"0|[1-9]\d{0,14}", name):
        return int(name)
    is_fraction = re.fullmatch(r"-?\d*\.?\d+(e-?\d+)?", name) and not name.isdigit()
    return float(name) if is_fraction else name


def _header_names(text: str) -> list[str]:
    """The names in NAME[,NAME]."""
    return [name.strip() for name in next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True), [])]


@dataclass
class Request:
    """The options of a command by name. One that was not given is None."""

    options: dict[str, Any]
    seed: int = field(init=False)

    def __post_init__(self) -> None:
        credible_level(self["level"], option("level"))
        self.options["readout"] = arrays.readout_pairs(self["readout"]) if self["readout"] else None
        self.options["column"] = _column_roles(self["column"]) if self["column"] else None
        self.options["by"] = self["by"] or None
        self.options["systematics"] = self["systematics"] or None
        self.seed = secrets.randbits(32) if self["seed"] is None else self["seed"]

    def __getitem__(self, name: str) -> Any:
        return self.options.get(name)

    def given(self, *names: str) -> dict[str, Any]:
        """Those of the named options that were given, so that the library's defaults hold for the rest."""
        return {name: self[name] for name in names if self[name] is not None}

    def side_files(self) -> list[str]:
        """The files that options may name as input."""
        return list(self.given("target", "prior_mean", "readout_matrix", "conf", "calibration").values())

    def refuse_fitting_options(self, path: str) -> None:
        """Refuse every option that would change a result, for a file that is one already."""
        names = self.given(*(name for name in self.options if name not in _REPORTING))
        if names:
            raise ValueError(
                f"{path}: this is a saved result, which is not fitted again; "
                f"leave out {', '.join(map(terminal.flag, names))}"
            )

    def read(self, reader: Callable[..., Any], path: str) -> Any:
        """Call `read`, `read_many` or `read_series`."""
        keywords = self.given(*_READING)
        pairs = self["readout"]
        if self["column"] is not None:
            keywords["columns"] = self["column"]
        if self["readout_matrix"] is not None:
            keywords["readout_matrix"] = arrays.readout_matrix(self["readout_matrix"])
        if pairs is not None and len(pairs) == 1 and os.path.isfile(path):  # a pipe cannot be read twice
            found = reader(path, **keywords)
            data = found if isinstance(found, Data) else next(iter(dict(found).values()))
            pairs = np.repeat(pairs, record_of(data).basis.qubits or 1, axis=0)
        return reader(path, readout=pairs, **keywords)

    def basis(self, data: Data) -> Basis:
        """The system that is fitted. With --prior oscillator, the rows of effects given as matrices are Fock levels."""
        record = record_of(data)
        are_matrices = not record.layout.effects.tables and not data.is_channel
        return oscillator_basis(data.dim) if are_matrices and names_oscillator(self["prior"]) else record.basis

    def prior(self, basis: Basis) -> Prior:
        """The prior for data on this system."""
        return chosen_prior(self["prior"], self["prior_mean"], self["prior_noise"], basis)

    @property
    def target_name(self) -> str | None:
        """The target as it was typed, or cut short."""
        if self["target"] is None:
            return None
        name = " ".join(self["target"].split())
        if os.path.isfile(name):
            name = os.path.basename(name)
        return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"

    def target(self, basis: Basis) -> Complexes | None:
        """The target on this system, if there is one."""
        return None if self["target"] is None else arrays.point(self["target"], basis, "--target")


def chosen_systematics(texts: Sequence[str] | None) -> Systematics | str | None:
    """Every --systematics, as `fit` takes them. Lists of sizes add up, and otherwise the last one counts.

    >>> chosen_systematics(["angles=0.02, efficiency=learn", "scatter=2"])
    Systematics(angles=0.02, efficiency='learn', scatter=2.0)
    """
    chosen: Systematics | str | None = "auto"
    for text in texts or ():
        text = text.strip().lower()
        if text in ("auto", "none"):
            chosen = None if text == "none" else text
            continue
        earlier = stated(chosen) if isinstance(chosen, Systematics) else {}
        sizes = earlier | _sizes(text)
        try:
            chosen = Systematics(**sizes)
        except ValueError as error:
            raise ValueError(f"--systematics: {error}") from None
    return chosen


def _sizes(text: str) -> dict[str, Any]:
    sizes: dict[str, Any] = {}
    for part in text.split(","):
        name, _, size = map(str.strip, part.partition("="))
        if name not in KINDS or name in sizes or not size:
            raise ValueError(
                "--systematics must be none, auto, or sizes such as angles=0.02,efficiency=learn, with each of "
                f"{', '.join(KINDS)} at most once; got {text!r:.60}"
            )
        sizes[name] = size
        with contextlib.suppress(ValueError):
            sizes[name] = float(size)
    return sizes
