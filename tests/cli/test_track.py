"""`fasttomo track`."""

import contextlib
import csv
import itertools
from pathlib import Path

import numpy as np
import pytest

import fasttomo as ft
from fasttomo._posterior.comparison import BayesFactor

STATE = np.array([[0.7, 0.1 - 0.2j], [0.1 + 0.2j, 0.3]])  # the Bloch vector (0.2, 0.4, 0.4)


def series(rate, stamps, truth=STATE):
    """Write series.csv, one basis a step, and return the true population of |0…0⟩ at each."""
    source, qubits = ft.simulate.Apparatus(truth, diffusion=rate, rng=0), len(truth).bit_length() - 1
    bases = itertools.cycle(map("".join, itertools.product("XYZ", repeat=qubits)))
    lines, populations = ["timestamp,basis,outcome,count"], []
    for step, (stamp, basis) in enumerate(zip(stamps, bases, strict=False)):
        lines += [f"{stamp},{basis},{k:0{qubits}b},{n}" for k, n in enumerate(source.measure(basis, 200, time=step))]
        populations.append(source.truth[0, 0].real)
    Path("series.csv").write_text("\n".join(lines))
    return np.array(populations)


@pytest.fixture
def track(run):
    return lambda *words: run("track", "series.csv", "--seed", 0, "--particles", 1500, *words)


@pytest.mark.parametrize("step", [1e-3, 3600])
def test_a_diffusing_qubit_is_followed_in_any_unit_of_time(track, step):
    truths = series(0.015, step * np.arange(150))
    result = track("--target", "0", "--json").json
    low, high = np.transpose(result["series"]["fidelity"]["interval"])
    assert np.mean((low < truths) & (truths < high)) > 0.8
    assert np.median(high - low) < 0.15
    assert result["times"] == pytest.approx(step * np.arange(150))
    assert abs(result["diffusion"]["mean"] - 0.015 / step**0.5) < 4 * result["diffusion"]["std"] < 0.015 / step**0.5
    assert (result["drifting"], result["warnings"]) == (True, [])


def test_a_fixed_qubit(track, run):
    series(0, range(60))
    result = track("--json", "--out", "run.npz").json
    assert result["drifting"] is False
    assert [result["series"][f"bloch_{axis}"]["mean"][-1] for axis in "xyz"] == pytest.approx([0.2, 0.4, 0.4], abs=0.08)
    assert ft.load("run.npz").n_updates == 60
    assert run("fit", "run.npz", "--json").json["purity"] == result["purity"]
    assert run("track", "run.npz").is_refusal("saved result")


def test_the_report_for_a_person(track):
    series(0.03, range(60))
    status, out, err = track("--diffusion", 0.03, "--target", "0", "--plot", "page.svg")
    assert (status, err) == (0, "")
    assert all(
        part in out
        for part in ("yes (log Bayes factor", "0.03 per √(unit of time), as given", "Bloch y", "20 of 60 times")
    )
    assert "Bloch y" in Path("page.svg").read_text(encoding="utf-8")


def test_a_source_that_turns_and_jumps(track):
    source, lines = ft.simulate.Apparatus(STATE, rotation=0.05, rng=0), ["timestamp,basis,outcome,count"]
    for time, basis in itertools.product(range(40), "XYZ"):
        counts = source.measure(basis, 1000, time=time)[:: 1 if time < 25 else -1]
        lines += [f"{time},{basis},{outcome},{count}" for outcome, count in enumerate(counts)]
    Path("series.csv").write_text("\n".join(lines))
    plain, smooth = track("--json").json, track("--json", "--smooth").json
    assert abs(plain["rotation"]["mean"] - 0.05) < 4 * plain["rotation"]["std"] < 0.05
    assert (plain["jumps"], plain["smoothed"], smooth["smoothed"], smooth["warnings"]) == ([25], False, True, [])
    assert np.mean(smooth["series"]["bloch_x"]["std"]) < np.mean(plain["series"]["bloch_x"]["std"])
    assert abs(plain["purity"]["mean"] - 0.68) < 4 * plain["purity"]["std"]
    rotation = track("--json", "--diffusion", 0.02).json["rotation"]
    assert (rotation["mean"], rotation["learned"]) == (0, False)
    status, out, _ = track("--rotation", 0.05, "--plot", "page.svg")
    assert (status, "0.05 radians per √(unit of time), as given" in out, "at 25" in out) == (0, True, True)
    assert "1 jump, " in Path("page.svg").read_text(encoding="utf-8")
    assert track("--rotation", -1).is_refusal("--rotation")


def test_a_rate_far_too_high_is_pointed_out(track):
    series(0, range(60))
    result = track("--diffusion", 0.2, "--json", "--methods").json
    assert "than this --diffusion" in result["warnings"][0]
    assert result["drifting"] is None  # so poor a model says nothing of drift
    assert "The rate of diffusion was fixed at 0.2" in result["methods"]


@pytest.mark.parametrize(("truth", "conflicts"), [(STATE, 1), (np.diag([0.7, 0.3]), 0)])
def test_counts_that_a_coin_cannot_give(track, truth, conflicts):
    series(0, range(30), truth)
    sentences = track("--prior", "coin", "--json").json["warnings"]
    assert sum("demands diagonal matrices" in sentence for sentence in sentences) == conflicts


def test_the_verdict_is_the_librarys(track, monkeypatch):
    series(0, range(18), np.diag([0.7, 0.1, 0.1, 0.1]))
    monkeypatch.setattr(ft.Tracker, "versus_static", lambda self: BayesFactor(-200, 2))
    for particles in (100, 400):
        run = ft.track(ft.read_series("series.csv"), smooth=False, n_particles=particles, rng=0)
        result = track("--json", "--particles", particles).json
        assert result["converged_by_time"] == [each.diagnostics.converged for each in run.posteriors]
        assert result["converged"] is run.posteriors[-1].diagnostics.converged is (particles == 400)


def test_a_ramsey_series_as_a_table_a_page_and_a_paragraph(track):
    rng, lines = np.random.default_rng(0), ["timestamp,basis,outcome,count"]
    for time, phase in enumerate(np.cumsum(rng.normal(0, 0.1, 30))):
        for basis, mean in zip("XY", 0.8 * np.array([np.cos(phase), np.sin(phase)]), strict=True):
            zeros = rng.binomial(1000, (1 + mean) / 2)
            lines += [f"{time},{basis},0,{zeros}", f"{time},{basis},1,{1000 - zeros}"]
    Path("series.csv").write_text("\n".join(lines))
    readout = "--readout", "0.01,0.02"
    status, out, _ = track(*readout, "--csv", "rows.csv", "--plot", "page.svg", "--methods")
    words, result = " ".join(out.split()), track(*readout, "--json", "--csv", "rows.csv").json
    assert status == 0
    for part in ("rotates about Z of qubit 0", "unmeasured (Z)", "60,000 shots in 2 settings", "readout", "seed was 0"):
        assert part in words
    assert "rotates about: Z of qubit 0" in Path("page.svg").read_text(encoding="utf-8")
    assert np.shape(result["rotations"]["mean"]) == (1, 3)
    with open("rows.csv", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["time"]) for row in rows] == result["times"]
    assert [float(row["bloch_x_std"]) for row in rows] == result["series"]["bloch_x"]["std"]
    assert {row["converged"] for row in rows} == {"True"}
    assert track("--csv", "series.csv").is_refusal("overwrite")


def test_dates(track):
    series(0, ["01/02/2024 12:00", "01/03/2024 12:00"])
    assert track().is_refusal("--dayfirst")
    assert track("--dayfirst", "--json").json["times"] == [0, 29 * 86400]
    assert track("--no-dayfirst", "--json").json["times"] == [0, 86400]


def test_bad_input(track, table):
    series(0, [5, 5, 5])
    assert track().is_refusal("nothing to track")
    series(0, range(3))
    assert track("--diffusion", "nan").is_refusal("--diffusion")
    assert track("--out", "series.csv").is_refusal("overwrite")
    table("0", 1, "series.csv")
    assert track().is_refusal("timestamp")


@pytest.mark.parametrize("fraction", [0.3, 0.9])
def test_ctrl_c_saves_what_has_been_tracked(track, monkeypatch, fraction):
    """The first 70% of the work is the tracking, and the rest the estimates."""

    def progress(done):
        if done > fraction:
            raise KeyboardInterrupt

    series(0.01, range(60))
    monkeypatch.setattr("fasttomo._cli.terminal.progress_bar", lambda name: contextlib.nullcontext(progress))
    status, out, err = track("--diffusion", 0.01, "--out", "run.npz")
    tracker = ft.load("run.npz")
    assert (status, out) == (130, "")
    assert f"holds the tracker after {tracker.n_updates} of 60 times" in err
    assert 0 < tracker.n_updates < 60 if fraction < 0.7 else tracker.n_updates == 60
    tracker.update("Z", [140, 60], time=60)
    assert tracker.posterior.expectation("Z").mean == pytest.approx(0.4, abs=0.25)
