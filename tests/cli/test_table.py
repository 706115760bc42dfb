"""What goes into a paper: the quantities, the table of many fits, the picture of a sweep and the methods."""

import csv
from pathlib import Path

import numpy as np
import pytest

import fasttomo as ft
from fasttomo._cli import report
from fasttomo._cli.destinations import Destination

QUICK = ("--seed", 0, "--particles", 200)


def sweep(values, column="delay"):
    rows = [
        f"{value},{basis},{zeros},{1000 - zeros}"
        for at, value in enumerate(values)
        for basis, zeros in (("X", 900 - 200 * at), ("Y", 500), ("Z", 600))
    ]
    Path("sweep.csv").write_text("\n".join([f"{column},basis,0,1", *rows]))
    return "sweep.csv"


def written(path="out.csv"):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("qubits", "names"),
    [(1, {"entropy"}), (2, {"entropy", "negativity", "concurrence"}), (3, {"entropy", "negativity"})],
)
def test_the_quantities_that_apply(run, table, qubits, names):
    result = run("fit", table("w", qubits), "--json", "--no-evidence", "--out", "a.npz", *QUICK).json
    assert set(result) & {"entropy", "negativity", "concurrence"} == names
    for name in names:
        assert result[name]["mean"] == getattr(ft.load("a.npz"), name)().mean
    assert result["version"] is None or result["version"] in run("--version").out


def test_a_large_state_says_what_is_left_out(run, table, monkeypatch):
    monkeypatch.setattr(report, "_LARGEST_SPECTRUM", 8)
    monkeypatch.setattr(ft.Posterior, "_spectra", property(lambda _: pytest.fail("the particles were diagonalised")))
    out = run("fit", table("ghz", 4), *QUICK).out
    assert "slow at this size" in out
    assert "its largest eigenvalues" in out


def test_the_csv_holds_the_numbers_of_the_json(run):
    words = "fit", sweep([-5, 2.5]), "--by", "delay", "--target", "+", "--csv", "out.csv", *QUICK
    results = run(*words, "--json").json["results"]
    first = written()
    assert list(first[0])[:6] == ["file", "delay", "fidelity", "fidelity_std", "fidelity_low", "fidelity_high"]
    assert [float(row["delay"]) for row in first] == [-5, 2.5]
    for row, result in zip(first, results, strict=True):
        for name in ("fidelity", "purity", "entropy"):
            cells = [float(row[name + ending]) for ending in ("", "_std", "_low", "_high")]
            assert cells == [result[name]["mean"], result[name]["std"], *result[name]["interval"]]
    assert run(*words).status == 0  # an earlier table is replaced
    assert written() == first


def test_unlike_and_failed_files_keep_their_columns(run, table):
    files = table("0", 1, "a.csv"), "missing.csv", table("phi+", 2, "b.csv")
    assert run("fit", *files, "--csv", "out.csv", *QUICK).status == 2
    one, missing, two = written()
    assert (one["concurrence"], missing["purity"], two["error"]) == ("", "", "")
    assert "missing.csv" in missing["error"]
    assert float(two["concurrence"]) > 0.9


def test_no_label_becomes_a_formula(run):
    labels = ["=1+1", "+A1", "-A1", "@SUM(A1)"]
    Path(sweep(labels, "=who")).rename("=file.csv")
    assert run("fit", "=file.csv", "--by", "=who", "--csv", "out.csv", *QUICK).status == 0
    assert [(row["file"], row["'=who"]) for row in written()] == [("'=file.csv", f"'{label}") for label in labels]


def test_a_swept_column_does_not_hide_a_quantity(run):
    run("fit", sweep([7], "purity"), "--by", "purity", "--csv", "out.csv", *QUICK)
    (row,) = written()
    assert float(row["by_purity"]) == 7 > float(row["purity"])


def test_the_csv_overwrites_no_counts(run, table, no_fitting):
    assert run("fit", table("0", 1), "--csv", "counts.csv").is_refusal("overwrite the input")
    assert run("fit", "counts.csv", "--csv", table("1", 1, "other.csv")).is_refusal("not a table of results")
    assert run("fit", "counts.csv", "--csv", "a", "--out", "a").is_refusal("overwrite the --csv")


@pytest.mark.parametrize(("values", "places"), [([-5, 20, 2.5], [-5, 20, 2.5]), (["cold", "warm"], [0, 1])])
def test_a_sweep_is_drawn_against_its_value(run, monkeypatch, values, places):
    pages = []
    monkeypatch.setattr(Destination, "draw", lambda _, page: pages.append(page))
    outcome = run("fit", sweep(values), "--by", "delay", "--target", "+", "--plot", "a.png", "--json", *QUICK)
    (page,) = pages
    found = {each["by"]["delay"]: each["fidelity"] for each in outcome.json["results"]}
    expected = sorted(
        [place, found[value]["mean"], *found[value]["interval"]] for place, value in zip(places, values, strict=True)
    )
    ends = np.array(page.axes[0].collections[0].get_segments())[:, :, 1]
    assert sorted(np.c_[page.axes[0].lines[0].get_xydata(), ends].tolist()) == expected
    assert (page.axes[0].get_ylabel(), page.axes[-1].get_xlabel()) == ("fidelity", "delay")


def test_series_stand_side_by_side_under_a_name(run, monkeypatch):
    pages = []
    monkeypatch.setattr(Destination, "draw", lambda _, page: pages.append(page))
    rows = [f"{crystal},{power},{basis},60,40" for crystal in ("BBO", "KTP") for power in (1, 2) for basis in "XYZ"]
    Path("two.csv").write_text("\n".join(["crystal,power,basis,0,1", *rows]))
    run("fit", "two.csv", "--by", "crystal", "--by", "power", "--plot", "a.png", *QUICK)
    first, second = (line.get_xdata() for line in pages[0].axes[0].lines[::2])
    assert (first < second).all()
    assert np.rint([first, second]).tolist() == [[0, 1], [0, 1]]


def test_characters_that_no_font_has_get_one_warning(run, table, monkeypatch):
    from matplotlib.font_manager import fontManager

    monkeypatch.setattr(fontManager, "ttflist", [font for font in fontManager.ttflist if font.name == "DejaVu Sans"])
    status, _, err = run("fit", table("0", 1, "量子.csv"), "--plot", "a.svg", *QUICK)
    assert (status, err) == (0, "Warning: a.svg: no installed font has 子量, so boxes are drawn in their place.\n")


def test_methods_are_the_posterior_s_even_from_a_saved_file(run, table):
    paragraph = run("fit", table("0", 1), "--methods", "--json", "--out", "a.npz", *QUICK).json["methods"]
    assert paragraph == ft.fit(ft.read("counts.csv"), n_particles=200, rng=0).methods()
    assert paragraph in " ".join(run("fit", "a.npz", "--methods").out.split())
