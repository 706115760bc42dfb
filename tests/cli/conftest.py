import itertools
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

import fasttomo as ft
from fasttomo._cli.main import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))

    def is_refusal(self, cause):
        return (self.status, self.out) == (2, "") and cause in self.err


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    """Run the command in this process."""

    def run(*words):
        with pytest.raises(SystemExit) as stop:
            main([str(word) for word in words])
        return Outcome(stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def spawn():
    """Start the command as a process of its own."""

    def spawn(*words, env=(), **streams):
        env = {**os.environ, "PYTHONPATH": str(Path(ft.__file__).parents[1]), **dict(env)}
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **streams}
        return subprocess.Popen([sys.executable, "-m", "fasttomo", *words], env=env, **streams)

    return spawn


@pytest.fixture
def table():
    """Write the counts of a state, or of a gate, in every Pauli setting."""

    def table(truth, qubits, name="counts.csv", *, gate=False, readout=None, shots=500):
        prior = (ft.priors.BCSZ if gate else ft.priors.Ginibre)(2**qubits)
        apparatus = ft.simulate.Apparatus(truth, prior, readout=readout, rng=0)
        inputs, bases = (list(map("".join, itertools.product(s, repeat=qubits))) for s in ("01+R", "XYZ"))
        lines = ["prep," * gate + "basis,outcome,count"]
        for setting in itertools.product(inputs, bases) if gate else bases:
            label = ",".join(setting) if gate else setting
            lines += [f"{label},{k:0{qubits}b},{n}" for k, n in enumerate(apparatus.measure(setting, shots))]
        Path(name).write_text("\n".join(lines))
        return name

    return table


@pytest.fixture
def no_fitting(monkeypatch):
    monkeypatch.setattr(ft, "fit", lambda *args, **keywords: pytest.fail("a fit was started"))
