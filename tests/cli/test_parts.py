"""The flags that say how a table is read."""

from pathlib import Path

import pytest

import fasttomo as ft

QUICK = ("--seed", 0, "--particles", 200)


@pytest.fixture
def sweep():
    Path("sweep.csv").write_text("delay,basis,0,1\n0,X,990,10\n0,Z,500,500\n50,X,10,990\n50,Z,500,500\n")
    return "sweep.csv"


def test_by_gives_a_fit_for_each_value(run, sweep):
    results = run("fit", sweep, "--by", "delay", "--target", "+", "--json", "--out", "{}.npz", *QUICK).json["results"]
    assert [(each["file"], each["by"]) for each in results] == [(sweep, {"delay": 0}), (sweep, {"delay": 50})]
    assert [each["fidelity"]["mean"] for each in results] == pytest.approx([0.99, 0.01], abs=0.01)
    assert ft.load("sweep_50.npz").fidelity("+").mean == results[1]["fidelity"]["mean"]
    assert run("fit", sweep, "--by", "delay", "--out", "one.npz").is_refusal("must contain {}")
    assert run("fit", sweep, "--by", "dealy").is_refusal("no column is named 'dealy'")


def test_a_files_own_parts(run):
    Path("blocks.csv").write_text("basis,0,1\nX,990,10\nbasis,0,1\nX,10,990\n")
    assert "--by - gives each alone" in " ".join(run("fit", "blocks.csv", *QUICK).out.split())
    lines = run("fit", "blocks.csv", "--by", "-", "--readout", "0.01,0.01", *QUICK).out.splitlines()
    assert [line.split()[:2] for line in lines[:3]] == [["file", "part"], ["blocks.csv", "0"], ["blocks.csv", "1"]]


def test_messages_show_flags_that_work(run, sweep):
    (warning,) = [each for each in run("fit", sweep, "--json", *QUICK).json["warnings"] if "pooled" in each]
    assert "--by delay" in warning
    assert "--column ignore=delay" in warning
    assert "pooled" not in run("fit", sweep, "--column", "ignore=delay", *QUICK).out
    Path("angles.csv").write_text("alpha,beta,coincidences\n0,0,262\n0,90,1602\n45,135,619\n")
    assert run("fit", "angles.csv").is_refusal("--column projector=NAME")
    Path("rates.csv").write_text("projector,C1\nH,26.5\nV,3.5\n")
    result = run("fit", "rates.csv", "--column", "rate=C1", "--column", "exposure=20", "--json", *QUICK).json
    assert "600 counts" in result["read"]
    assert run("fit", "angles.csv", "--column", "polarizer=alpha,beta", "--json", *QUICK).json["dim"] == 4
    assert run("fit", "angles.csv", "--column", "alpha").is_refusal("ROLE=NAME")


def test_calibration_reaches_the_reader_and_is_not_overwritten(run, sweep, no_fitting):
    Path("readout.csv").write_text("prep,outcome,count\n00,00,95\n11,11,90\n")
    assert run("fit", sweep, "--calibration", "readout.csv").is_refusal("the calibration must be of 1 qubit")
    assert run("fit", sweep, "--calibration", "readout.csv", "--out", "readout.csv").is_refusal("overwrite the input")


def test_an_archive_under_another_name_gets_a_warning(run, sweep):
    assert "--out r.csv will hold a NumPy archive" in run("fit", sweep, "--out", "r.csv", *QUICK).err
    assert run("fit", sweep, "--out", "r.npz", *QUICK).err == ""
