"""The command under the rules of Windows, which are mocked on other systems."""

import errno
import io
import json
import os
import sys
from pathlib import Path

import pytest

from fasttomo._cli import shell, terminal
from fasttomo._cli.main import main
from fasttomo._messages import option


@pytest.fixture(autouse=True)
def _windows(monkeypatch):
    monkeypatch.setattr(shell, "IS_WINDOWS", True)
    monkeypatch.setattr(shell, "IGNORES_CASE", True)


def test_wildcards_are_expanded_and_nothing_else(monkeypatch):
    for name in ("run1.csv", "run[1].csv", "run[1]b.csv", "1"):
        Path(name).touch()
    monkeypatch.setenv("HOME", "home")
    monkeypatch.setenv("USERPROFILE", "home")
    literal = ["run[1].csv", "[1,0]", "%HOME%.csv", "$HOME.csv", "~$book.xlsx", "none*.csv", r"C:\new\table.csv"]
    assert shell.expanded(literal) == literal
    assert shell.expanded(["run?.csv", "run[1]*", "~/a"]) == ["run1.csv", "run[1].csv", "run[1]b.csv", "home/a"]


def test_a_name_with_brackets_is_not_a_pattern(table, monkeypatch, capsys):
    table("1", 1, "run1.csv")
    monkeypatch.setattr(sys, "argv", ["fasttomo", "fit", table("0", 1, "run[1].csv"), "run?.csv", "--json"])
    with pytest.raises(SystemExit, match="0"):
        main()
    assert [result["file"] for result in json.loads(capsys.readouterr().out)["results"]] == ["run[1].csv", "run1.csv"]


@pytest.mark.usefixtures("no_fitting")
def test_outputs_that_differ_only_in_case_are_one_file(run, table):
    os.mkdir("other")
    files = table("0", 1, "Run.csv"), table("1", 1, "other/run.csv")
    assert run("fit", *files, "--out", "{}.npz").is_refusal("would overwrite the --out of Run.csv")


@pytest.mark.usefixtures("no_fitting")
@pytest.mark.parametrize("flag", ["--target", "--plot"])
def test_a_path_is_shown_with_its_own_backslashes(run, table, flag):
    assert run("fit", table("0", 1), flag, r"new\n_particles.txt").is_refusal(r"'new\n_particles.txt'")


def test_a_hint_is_quoted_for_cmd():
    hint = terminal.spelled("Use " + option("columns", {"count": ["ch 5"], "basis": "B"}) + ".")
    assert hint == 'Use --column "count=ch 5" --column basis=B.'


@pytest.mark.parametrize(("encoding", "text"), [("cp1252", "1 +/- 2 deg, café"), ("utf-8", "1 ± 2°, café")])
def test_signs_are_spelled_out_in_a_code_page(encoding, text):
    terminal.write("1 ± 2°, café", stream := io.TextIOWrapper(io.BytesIO(), encoding, newline="\n"))
    assert stream.buffer.getvalue().decode(encoding) == text + "\n"


def test_a_closed_pipe_is_no_error_but_a_full_disk_is():
    class Failing(io.TextIOWrapper):
        def write(self, text):
            raise OSError(self.error, os.strerror(self.error))

    with Failing(io.FileIO("out", "w")) as stream:
        stream.error = errno.ENOSPC
        with pytest.raises(OSError, match="space"):
            terminal.write("lost", stream)
        stream.error = errno.EINVAL
        terminal.write("unread", stream)
        stream.buffer.write(b"what follows goes nowhere")
    assert Path("out").read_bytes() == b""
