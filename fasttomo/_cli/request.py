"""The options that `fit` and `track` share, and what they mean for one file."""

import csv
import os
import re
import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import click
import numpy as np

from fasttomo._checks import Complexes, credible_level
from fasttomo._cli import arrays, terminal
from fasttomo._cli.prior_names import CHANNEL_PRIORS, STATE_PRIORS, chosen_prior, names_oscillator
from fasttomo._data.data import Data, record_of
from fasttomo._operators.basis import Basis, oscillator_basis
from fasttomo.priors import Prior

Command = TypeVar("Command", bound=Callable[..., Any])

_SHARED = (
    click.option(
        "--target",
        metavar="T",
        help="What to give the fidelity with: a name (phi+, ghz, w, 0+R, cnot), amplitudes (1,0,0,1j) or a file. "
        "For an oscillator, a number is a Fock state.",
    ),
    click.option(
        "--prior",
        metavar="P",
        help=f"For a state {', '.join(STATE_PRIORS)}; for a channel {', '.join(CHANNEL_PRIORS)}. "
        "A rank is written ginibre:2, and decohered-haar adds noise on each qubit to haar. The default is decohered, "
        "which adds it to the first; a single qubit's state, and systems that are not qubits, go without it. "
        "An oscillator's default is oscillator.",
    ),
    click.option("--prior-mean", metavar="T", help="Use GADFLI over --prior, with this mean, given as a target is."),
    click.option("--prior-noise", type=click.FloatRange(0, 1), metavar="X", help="White noise to mix into that mean."),
    click.option("--seed", type=click.IntRange(0), metavar="N", help="By default a fresh one, which is reported."),
    click.option("--particles", type=click.IntRange(1), metavar="N", help="The size of the cloud."),
    click.option(
        "--backend", type=click.Choice(["auto", "native", "numpy"], False), help="By default native, if it was built."
    ),
    click.option("--threads", type=click.IntRange(1, 1024), metavar="N", help="By default all that may be used."),
    click.option("--level", type=float, default=0.95, metavar="X", help="The level of intervals. By default 0.95."),
    click.option("--json", "as_json", is_flag=True, help="Print one JSON object."),
    click.option("--out", metavar="FILE", help="Save the result as .npz, for fasttomo.load or fasttomo fit."),
    click.option("--plot", metavar="FILE", help="Draw a one-page summary as .png, .pdf or .svg."),
    click.option(
        "--readout",
        multiple=True,
        metavar="P10,P01",
        help="P(read 1 | 0),P(read 0 | 1). Give it once for all qubits, or once for each, from qubit 0.",
    ),
    click.option("--readout-matrix", metavar="FILE", help="Correlated errors: P(read i | j) in row i and column j."),
    click.option(
        "--qubit-order", type=click.Choice(["fasttomo", "qiskit"], False), help="qiskit if labels name qubit 0 last."
    ),
    click.option("--sheet", metavar="NAME", help="The worksheet, if several hold a table."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark, if 1,234 leaves it open."),
    click.option(
        "--column",
        multiple=True,
        metavar="ROLE=NAME[,NAME]",
        help="The column that has a role, as in count=ch5 or ignore=run, or a constant, as in exposure=20. "
        "It may be given several times.",
    ),
    click.option(
        "--waveplates", type=click.Choice(["qwp-hwp", "hwp-qwp"], False), help="The order in which light meets them."
    ),
    click.option("--calibration", metavar="FILE", help="The counts that measured the readout: prep, outcome, count."),
)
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


def shared_options(command: Command) -> Command:
    """Give a command the options that `Request` reads."""
    for option in reversed(_SHARED):
        command = option(command)
    return command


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
    return float(name) if re.fullmatch(r"-?\d*\.?\d+(e-?\d+)?", name) and not name.isdigit() else name


def _header_names(text: str) -> list[str]:
    """The names in NAME[,NAME]."""
    return [name.strip() for name in next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True), [])]


@dataclass
class Request:
    """The options of a command by name. One that was not given is None."""

    options: dict[str, Any]
    seed: int = field(init=False)

    def __post_init__(self) -> None:
        credible_level(self["level"])
        self.options["readout"] = arrays.readout_pairs(self["readout"]) if self["readout"] else None
        self.options["column"] = _column_roles(self["column"]) if self["column"] else None
        self.options["by"] = self["by"] or None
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
        if names := self.given(*(name for name in self.options if name not in _REPORTING)):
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

    def target(self, basis: Basis) -> Complexes | None:
        """The target on this system, if there is one."""
        return None if self["target"] is None else arrays.point(self["target"], basis, "--target")
