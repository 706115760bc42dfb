"""What `fasttomo fit` reports, and how its options reach the library."""

import json
import os
import re
from pathlib import Path

import numpy as np
import pytest

import fasttomo as ft
from fasttomo._cli.main import cli

JAMES = Path(__file__).parents[2] / "examples" / "james2001.csv"
KET = np.array([0.6, 0.8j])
MATRIX = np.outer(KET, KET.conj())


def test_json_is_the_library_s_answer(run, table):
    path = table("0+R", 3)
    result = run("fit", path, "--target", "0+r", "--seed", 3, "--level", 0.9, "--json").json
    posterior = ft.fit(ft.read(path), rng=3)
    for name, value in ("fidelity", posterior.fidelity("0+R")), ("purity", posterior.purity()):
        assert result[name].pop("interval") == pytest.approx(value.interval(0.9), rel=1e-12)
        assert result[name] == pytest.approx({"mean": value.mean, "std": value.std, "mc_error": value.mc_error})
    assert np.array_equal(result["mean"]["real"] + 1j * np.array(result["mean"]["imag"]), posterior.mean)
    assert (result["level"], result["warnings"], result["converged"], result["misfit"]) == (0.9, [], True, False)


def test_a_person_gets_estimates_the_mean_and_each_warning_once(run):
    status, out, err = run("fit", JAMES, "--target", "phi+", "--seed", 0)
    opening, results, matrix, facts, note = out.split("\n\n")
    assert all(part in opening for part in ("16 projectors", "'count': count", "qubit 0 first", "DD: 32,028 counts"))
    mean, std = re.search(r"fidelity with phi\+ +(\S+) ± (\S+)", results).groups()
    assert (round(float(mean), 2), round(float(std), 2)) == (0.98, 0.01)
    assert all(part in results for part in ("95% interval", "concurrence", "negativity", "entropy"))
    rows = [line for line in results.splitlines()[1:] if "±" in line]
    assert len({(line.index("±"), line.index(" to ")) for line in rows}) == 1
    assert re.search(r"extra scatter +\d+ ± \d+ .* times the expected variance", results)
    assert matrix.splitlines()[1].split() == ["HH", "HV", "VH", "VV"]
    assert all(part in facts for part in ("Monte Carlo error", "seed", "version"))
    assert note.startswith("Note: The counts scatter more than shot noise allows")
    assert len(note.splitlines()) <= 3
    assert (status, err, out.count("Warning:")) == (0, "", 0)
    assert max(map(len, out.splitlines()[1:])) <= 100

    status, out, err = run("fit", JAMES, "--target", "phi+", "--seed", 0, "--systematics", "none")
    assert (status, err) == (0, "")
    mean, low = re.search(r"fidelity with phi\+ +(\S+) ± \S+ +(\S+) to", out).groups()
    assert (float(mean), float(low)) == pytest.approx((0.960, 0.955), abs=0.002)
    assert out.count("Warning:") == out.count("scatter more than shot noise") == 1


def test_the_json_keeps_its_keys(run):
    keys = """file kind dim oscillator read prior particles seed version level fidelity purity concurrence negativity
        entropy mean log_evidence log_evidence_error ess converged misfit deviance expected_deviance systematics
        warnings"""
    result = run("fit", JAMES, "--target", "phi+", "--seed", 0, "--json", "--no-evidence").json
    assert set(keys.split()) <= set(result)
    assert len(result["warnings"]) == 1  # a note is among them


def test_angles_are_rounded(run):
    Path("plates.csv").write_text("polariser,count\n10.123456,90\n50.654321,40\n")
    out = run("fit", "plates.csv", "--seed", 0).out
    assert "10.123456 as (20.2°,0°)" in out


@pytest.mark.parametrize("command", ["fit", "track"])
def test_help_starts_with_an_example_and_has_every_option_in_a_group(run, command):
    text = run(command, "--help").out
    assert text.split("\n\n")[1].split()[1:3] == ["fasttomo", command]
    assert {"What to report:", "How to read the data:", "The prior:"} <= set(text.splitlines())
    flags = {flag for option in cli.commands[command].params for flag in option.opts if flag.startswith("--")}
    assert set(re.findall(r"^  (--[\w-]+)", text, re.MULTILINE)) == flags


def test_an_error_does_not_name_its_flag_twice(run, table):
    assert run("fit", table("0", 1), "--target", "phi+").err.count("--target") == 1


def test_words_in_the_data_are_not_taken_for_options(run):
    Path("counts.csv").write_text("basis,0,1,n_particles\nX,50,50,a\nY,50,50,b\nZ,90,10,c\n")
    (warning,) = run("fit", "counts.csv", "--json").json["warnings"]
    assert "'n_particles'" in warning
    assert "--column ignore=n_particles" in warning


def test_the_reported_seed_repeats_a_run(run, table):
    first = run("fit", table(KET, 1), "--json").json
    assert first["fidelity"] is None
    assert run("fit", "counts.csv", "--json", "--seed", first["seed"]).json == first


def test_a_channel(run, table):
    result = run("fit", table("s", 1, gate=True), "--target", "1,0; 0,1j", "--seed", 0, "--json").json
    assert min(result["fidelity"]["mean"], result["unitarity"]["mean"]) > 0.97
    assert result["average_gate_fidelity"]["mean"] == pytest.approx((2 * result["fidelity"]["mean"] + 1) / 3)
    lines = filter(None, run("fit", "counts.csv", "--seed", 0).out.splitlines())
    rows = {line.split()[0]: line.split()[1:] for line in lines}
    assert list(map(float, rows["Y"])) == pytest.approx([0, 1, 0, 0], abs=0.1)  # S takes X to Y
    np.save("noise.npy", np.eye(4) / 4)
    assert "average_gate_fidelity" not in run("fit", "counts.csv", "--target", "noise.npy", "--json").json


def test_a_large_state_is_not_printed_whole(run, table):
    out = run("fit", table("ghz", 4, shots=5), "--method", "liu-west", "--particles", 200, "--seed", 0).out
    assert "too large to print" in out
    assert "eigenvalues" in out


def test_a_reversed_target_gets_one_hint_that_names_the_flag(run, table):
    words = "fit", table("01", 2), "--target", "10", "--seed", 0, "--json"
    (hint,) = run(*words).json["warnings"]
    assert "--qubit-order qiskit" in hint
    assert run(*words, "--qubit-order", "qiskit").json["fidelity"]["mean"] > 0.98


@pytest.mark.parametrize(
    ("truth", "target"),
    [("01", "01"), ("-+", "-+"), ("--", "--"), ("1", "0,1")]
    + [(KET, text) for text in ("-3,-4j", "[0.6, 0 + 0.8i]", "3 4j", '[3, "4j"]', '{"real": [3, 0], "imag": [0, 4]}')],
)
def test_typed_targets(run, table, truth, target):
    path = table(truth, len(truth) if isinstance(truth, str) else 1)
    Path("01").write_text("1 0 0 0")  # a name wins over a file
    assert run("fit", path, "--target", target, "--seed", 0, "--json").json["fidelity"]["mean"] > 0.98


def test_targets_in_files(run, table):
    Path("report.json").write_text(run("fit", table(KET, 1), "--seed", 0, "--out", "saved.npz", "--json").out)
    np.save("ket.npy", KET)
    np.savetxt("column.txt", KET, header="a comment")
    np.savetxt("matrix.csv", MATRIX, delimiter=",")
    Path("strings.json").write_text(json.dumps(MATRIX.astype(str).tolist(), indent=1))
    Path("parts.json").write_text(json.dumps({"real": MATRIX.real.tolist(), "imag": MATRIX.imag.tolist()}))
    posterior = ft.load("saved.npz")
    pure, mean = ["ket.npy", "column.txt", "matrix.csv", "strings.json", "parts.json"], ["saved.npz", "report.json"]
    for names, target in (pure, KET), (mean, posterior.mean):
        for name in names:
            result = run("fit", "saved.npz", "--target", name, "--json").json
            assert result["fidelity"]["mean"] == pytest.approx(posterior.fidelity(target).mean), name


def test_a_saved_channel_is_no_target_for_a_state_of_its_size(run, table):
    Path("gate.json").write_text(run("fit", table("h", 1, "gate.csv", gate=True), "--out", "gate.npz", "--json").out)
    assert run("fit", table("00", 2), "--target", "gate.json").is_refusal("holds a channel of dimension 2")
    assert run("fit", table("00", 2), "--target", "gate.npz").is_refusal("holds a 1-qubit channel")


@pytest.mark.parametrize(
    ("words", "prior"),
    [
        ("--prior PowerLaw", "PowerLaw(2)"),
        ("--prior GINIBRE:1", "Ginibre(2, rank=1)"),
        ("--prior real_ginibre", "RealGinibre(2)"),
        ("--prior haar", "Haar(2)"),
        ("--prior coin", "Coin()"),
        ("--prior bures --prior-mean 0 --prior-noise 0.2", "GADFLI(Bures(2), beta=0.25)"),
        ("--prior-mean 0.9,0;0,0.1", "GADFLI(PowerLaw(2), beta=0.25)"),
        ("--prior bcsz:2", "BCSZ(2, rank=2)"),
        ("--prior Haar-Unitary", "HaarUnitary(2)"),
        ("--prior powerlawchannel", "PowerLawChannel(2)"),
        ("", "Decohered(PowerLawChannel(2))"),
        ("--prior decohered", "Decohered(PowerLaw(2))"),
        ("--prior Decohered-BCSZ:2", "Decohered(BCSZ(2, rank=2))"),
    ],
)
def test_priors(run, table, words, prior):
    gate = any(part in prior for part in ("BCSZ", "Unitary", "Channel"))
    path = table("h" if gate else "0", 1, gate=gate, shots=20)
    result = run("fit", path, *words.split(), "--particles", 200, "--seed", 0, "--json").json
    assert (result["prior"], result["particles"]) == (prior, 200)


def test_sampler_options_reach_the_fit(run, table):
    words = "--method liu-west --backend numpy --threads 1 --particles 300 --seed 1 --json"
    result = run("fit", table(KET, 1), *words.split()).json
    expected = ft.fit(ft.read("counts.csv"), n_particles=300, method="liu-west", backend="numpy", rng=1)
    assert result["log_evidence"] == expected.log_evidence


@pytest.mark.parametrize(
    ("words", "pairs"),
    [
        ("--readout 0.02,0.1", [(0.02, 0.1)] * 2),
        ("--readout 0.02,0.1 --readout 0.07,0.01", [(0.02, 0.1), (0.07, 0.01)]),
        ("--readout-matrix confusion.txt", [(0.02, 0.1), (0.07, 0.01)]),
    ],
)
def test_readout(run, table, words, pairs):
    np.savetxt("confusion.txt", np.kron(*([[1 - up, down], [up, 1 - down]] for up, down in pairs)))
    path = table("10", 2, readout=pairs, shots=2000)
    result = run("fit", path, *words.split(), "--target", "10", "--seed", 0, "--json").json
    assert result["fidelity"]["mean"] > 0.98  # it is 0.85 or so without the model
    assert not result["misfit"]


@pytest.mark.usefixtures("no_fitting")
@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--target 001", "3 qubits, but the data are of 2"),
        ("--target bell", "unknown state"),
        ("--target 1,0,0", "dimension 4"),
        ("--target 1,nan,0,0", "finite"),
        ("--target 1,0;1", "equal length"),
        ("--target missing.npy", "not a known name, an existing file"),
        ("--target counts.csv", "expected a number"),
        ("--prior bcsz", "power-law, ginibre"),
        ("--prior coin", "1-qubit state"),
        ("--prior haar:2", "takes no rank"),
        ("--prior ginibre:x", "whole number"),
        ("--prior ginibre:5", "from 1 to 4"),
        ("--prior gadfli", "--prior-mean"),
        ("--prior-mean phi+", "--prior-noise"),
        ("--prior-mean phi+ --prior-noise nan", "--prior-noise must be"),
        ("--prior-noise 0.1", "--prior-mean"),
        ("--readout 0.02", "0.02,0.05"),
        ("--readout 0.02 --readout 0.05", "0.02,0.05"),
        ("--readout 2,5", "probabilities"),
        ("--level 95", "between 0 and 1"),
        ("--seed -1", "--seed"),
        ("--sheet Run", "--sheet does not apply"),
        ("--select 2=1", "--select does not apply"),
        ("--conf counts.csv", "--conf does not apply"),
        ("--preparation-basis pauli6", "--preparation-basis does not apply"),
        ("--plot page.jpg", ".png, .pdf, .svg"),
        ("--out nowhere/x.npz", "no directory"),
        ("--out .", "ordinary file"),
        ("--out ./counts.csv", "overwrite the input"),
        ("--plot link.png", "overwrite the input"),
        ("--target ket.npy --out ket.npy", "overwrite the input"),
        ("--out ket.npy", "not a saved result"),
        ("--out x.png --plot x.png", "overwrite the --out"),
    ],
)
def test_bad_input_is_refused_before_the_fit(run, table, words, cause):
    (os.link if os.name == "nt" else os.symlink)(table("00", 2), "link.png")  # there a symbolic one needs a privilege
    np.save("ket.npy", np.ones(4))
    assert run("fit", "counts.csv", "--json", *words.split()).is_refusal(cause)


def test_counts_with_an_array_named_header_are_no_saved_result(run):
    np.savez("counts.npz", effects=[[np.diag([1, 0]), np.diag([0, 1])]], counts=[[70, 30]], header="run 7")
    assert run("fit", "counts.npz", "--json").json["mean"]["real"][0][0] == pytest.approx(0.7, abs=0.03)
    assert run("fit", JAMES, "--out", "counts.npz").is_refusal("not a saved result")


def test_every_keyword_of_the_readers_is_an_option(run):
    for command, reader in ("fit", ft.read), ("track", ft.read_series):
        usage = run(command, "--help").out
        flags = ["--column" if name == "columns" else f"--{name.replace('_', '-')}" for name in reader.__kwdefaults__]
        assert [flag for flag in flags if f"{flag} " not in usage] == []


def test_a_saved_result_is_reported_without_a_fit(run, request):
    first = run("fit", JAMES, "--target", "phi+", "--seed", 0, "--out", "saved.npz", "--json").json
    request.getfixturevalue("no_fitting")
    again = run("fit", "saved.npz", "--target", "phi+", "--json").json
    assert again == first | {"file": "saved.npz", "seed": None}
    assert run("fit", "saved.npz", "--seed", 0, "--method", "exact").is_refusal("leave out --seed, --method")


@pytest.mark.parametrize(("name", "start"), [("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF"), ("a.svg", b"<?xml")])
def test_plot(run, table, name, start):
    status, _, err = run("fit", table(KET, 1, "$^bad{$ é.csv"), "--target", "R", "--plot", name)
    assert (status, err) == (0, "")
    assert Path(name).read_bytes().startswith(start)


def test_several_lists_of_systematics_add_up(run, table):
    words = "fit", table("0", 1), "--seed", 0, "--particles", 100, "--json", "--no-evidence", "--systematics"
    assert (
        run(*words, "angles=0.05", "--systematics", "efficiency=0.02").json
        == run(*words, "angles=0.05,efficiency=0.02").json
    )
    assert run(*words, "angles=0.05", "--systematics", "none").json["systematics"] == {}


def test_one_warning_names_all_that_depends_on_the_prior(run):
    Path("counts.csv").write_text("basis,00,01,10,11\nZZ,400,100,100,400\nXX,400,100,100,400\n")
    warnings = run("fit", "counts.csv", "--target", "phi+", "--seed", 0, "--json").json["warnings"]
    (warning,) = [each for each in warnings if "depend" in each]
    assert warning.startswith("The fidelity, purity, ")


def test_a_calibration_s_readout_errors_are_reported(run, table):
    Path("readout.csv").write_text("prep,0,1\n0,9800,200\n1,500,9500\n")
    out = run("fit", table("+", 1, readout=[(0.02, 0.05)]), "--calibration", "readout.csv", "--seed", 0).out
    rates = [float(re.search(rf"qubit 0 reads {flip} +(\S+) ± .* %", out)[1]) for flip in ("1 for 0", "0 for 1")]
    assert rates == pytest.approx([2, 5], abs=0.5)
