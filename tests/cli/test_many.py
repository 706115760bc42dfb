"""Several files, here or on a cluster."""

import contextlib
import csv
import itertools
import sys
from pathlib import Path

import pytest

import fasttomo as ft


@pytest.fixture
def files(table):
    Path("bad.csv").write_text("basis,outcome,count\nZ,0,-1\n")
    return table("0R", 2, "a.csv"), "bad.csv", table("+1", 2, "b.csv")


def test_a_bad_file_does_not_lose_the_others(run, files):
    outcome = run("fit", *files, "--seed", 0, "--json", "--out", "{}.npz")
    first, bad, last = outcome.json["results"]
    assert outcome.status == 2
    assert outcome.err == f"Error: {bad['error']}\n"
    assert bad["error"].startswith("bad.csv: row 2: the count")
    assert [first, last] == [run("fit", name, "--seed", 0, "--json").json for name in files[::2]]
    assert ft.load("b.npz").purity().mean == last["purity"]["mean"]


def test_each_file_has_a_row(run, files):
    header, *rows = run("fit", *files, "--seed", 0).out.split("\n\n")[0].splitlines()
    assert header.split()[:3] == ["file", "purity", "concurrence"]
    assert [row.split()[0] for row in rows] == list(files)
    assert rows[1].split() == ["bad.csv", "failed"]
    assert str(ft.fit(ft.read("b.csv"), rng=0).purity()) in rows[2]


def test_outputs_must_differ(run, files):
    assert run("fit", *files, "--out", "all.npz").is_refusal("must contain {}")
    assert run("fit", "a.csv", "other/a.csv", "--out", "{}.npz").is_refusal("overwrite the --out of a.csv")


def test_a_cluster_gives_the_same_bits(run, files, monkeypatch, request):
    distributed = pytest.importorskip("distributed")
    monkeypatch.syspath_prepend(Path(ft.__file__).parents[1])
    words = "fit", *files, "--target", "0R", "--seed", 5, "--json"
    serial = run(*words)
    request.getfixturevalue("no_fitting")  # in this process
    layout = {"n_workers": 2, "threads_per_worker": 1, "processes": True}
    # There is no dashboard, but the scheduler still serves its health checks, which must stay on this machine too.
    quiet = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(**layout, **quiet) as cluster:
        remote = run(*words, "--scheduler", cluster.scheduler_address)
    assert (remote.status, remote.out) == (2, serial.out)


def test_without_dask_the_message_names_the_extra(run, files, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert run("fit", *files, "--scheduler", "unused").is_refusal("fasttomo[dask]")


@pytest.fixture
def sweep(monkeypatch):
    """A sweep of five fits, of which the third meets Ctrl-C."""
    rows = [f"{delay},{basis},{60 + delay},40" for delay in range(5) for basis in "XYZ"]
    Path("sweep.csv").write_text("\n".join(["delay,basis,0,1", *rows]))
    calls, fit = itertools.count(), ft.fit

    def interrupted(*arguments, **keywords):
        if next(calls) % 3 == 2:
            raise KeyboardInterrupt
        return fit(*arguments, **keywords)

    monkeypatch.setattr(ft, "fit", interrupted)
    return "fit", "sweep.csv", "--by", "delay", "--seed", 0


def test_ctrl_c_keeps_the_finished_rows(run, sweep):
    status, out, err = run(*sweep, "--csv", "rows.csv", "--plot", "sweep.svg", "--out", "{}.npz")
    assert status == 130
    assert [line.split()[1] for line in out.split("\n\n")[0].splitlines()] == ["delay", "0", "1"]
    assert "The table is partial: stopped after 2 of 5 fits" in err
    with open("rows.csv", encoding="utf-8") as file:
        purities = [float(row["purity"]) for row in csv.DictReader(file)]
    assert purities == [ft.load(f"sweep_{delay}.npz").purity().mean for delay in (0, 1)]
    assert "partial" in Path("sweep.svg").read_text(encoding="utf-8")
    result = run(*sweep, "--json").json
    assert (result["partial"], [each["purity"]["mean"] for each in result["results"]]) == (True, purities)


def test_a_sweep_shows_its_progress(run, sweep, monkeypatch):
    shown = []
    bar = contextlib.nullcontext(lambda fraction, name=None: shown.append((fraction, name)))
    monkeypatch.setattr("fasttomo._cli.terminal.progress_bar", lambda name: bar)
    run(*sweep)
    fractions, names = zip(*shown, strict=True)
    assert list(filter(None, names)) == ["fit 1 of 5", "fit 2 of 5", "fit 3 of 5"]
    assert list(fractions) == sorted(fractions)
    assert fractions[-1] == 2 / 5
