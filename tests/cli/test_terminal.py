"""The command as a process: its streams, its signals and what it loads."""

import os
import signal
import struct
import subprocess
import sys
from pathlib import Path

import pytest

import fasttomo as ft
from fasttomo.kernels import _machine

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX terminals and pipes")


def test_info(run, monkeypatch):
    out = run("info").out
    assert out.startswith(run("--version").out)
    assert f"instruction set  {_machine.instruction_set()}" in out
    assert out.split()[-2:] == ["threads", str(_machine.thread_count())]
    monkeypatch.setattr(_machine, "has_openmp", lambda: False)
    assert "this build is serial" in run("info").out
    monkeypatch.setenv("FASTTOMO_ISA", "abacus")
    assert run("info").is_refusal("FASTTOMO_ISA")


def test_info_without_the_kernels(run, monkeypatch):
    monkeypatch.setattr(_machine, "without_kernels", lambda: "It is slower.")
    assert run("info").out.split()[-6:] == ["backend", "numpy", "Warning:", "It", "is", "slower."]


def test_matplotlib_is_loaded_only_for_a_picture():
    code = (
        "import sys, fasttomo as ft, fasttomo._cli.main; print('matplotlib' in sys.modules);"
        "print(ft.plot.summary.__name__, 'matplotlib.pyplot' in sys.modules, hasattr(ft, 'plots'))"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, cwd=Path(ft.__file__).parents[1]
    )
    assert done.stdout.split() == ["False", "summary", "False", "False"]


@pytest.mark.skipif(os.name == "nt", reason="a name on Windows cannot hold a control character")
def test_control_characters_are_spelled_out(run, table):
    Path("bad\x1b[2J.csv").write_text("basis,outcome,count\nZ\x1b]0;x\x07\x9b,0,5\n", encoding="utf-8")
    status, out, err = run("fit", table("0", 1, "good\x1b[2J.csv"), "bad\x1b[2J.csv")
    assert status == 2
    assert (out + err).replace("\n", "").isprintable()
    assert "good\\x1b[2J.csv" in out


def test_what_is_not_finite_is_null(run, table):
    result = run("fit", table("0", 1, shots=1), "--particles", 1, "--seed", 0, "--json").json
    assert (result["purity"]["mc_error"], result["converged"]) == (None, False)


@posix
def test_a_pipe_in_and_ascii_out(spawn, table):
    process = spawn("fit", "/dev/stdin", "--readout", "0,0", env={"PYTHONIOENCODING": "ascii"}, stdin=subprocess.PIPE)
    out, err = process.communicate(Path(table("0", 1)).read_bytes())
    assert (process.returncode, err) == (0, b"")
    assert "+/-" in out.decode("ascii")


def test_a_closed_pipe_loses_no_file(spawn, table):
    reader, writer = os.pipe()
    os.close(reader)
    process = spawn("fit", table("0", 1), "--out", "saved.npz", stdout=writer)
    os.close(writer)
    assert (process.communicate()[1], process.returncode) == (b"", 0)
    assert ft.load("saved.npz").fidelity("0").mean > 0.98


@posix
def test_a_long_fit_shows_a_bar_and_stops_at_ctrl_c(spawn, table):
    import fcntl
    import termios

    screen, terminal = os.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    words = "fit", table("ghz", 4), "--particles", "400000", "--out", "saved.npz"
    process = spawn(*words, stderr=terminal, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    try:
        os.close(terminal)
        seen = b""
        while b"%|" not in seen:
            seen += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        while b"Stopped." not in seen:
            seen += os.read(screen, 4096)
        assert (process.communicate()[0], process.returncode) == (b"", 130)
    finally:
        process.kill()
        os.close(screen)
    assert b"Traceback" not in seen
    assert not Path("saved.npz").exists()
