"""Probabilities and signals with a column of errors."""

import itertools
from functools import reduce

import numpy as np
import pytest

import fasttomo as ft
from fasttomo._data.signals import errors_of, values_of

KETS = {"H": [1, 0], "V": [0, 1], "D": [1, 1], "A": [1, -1], "R": [1, 1j], "L": [1, -1j]}
OUTCOMES = {"X": "DA", "Y": "RL", "Z": "HV"}
P1 = "basis,P1,std\nX,0.35,0.01\nY,0.75,0.02\nZ,0.25,0.01\n"


def projector(label):
    ket = reduce(np.kron, [np.array(KETS[letter]) for letter in label])
    return np.outer(ket, ket.conj()) / np.vdot(ket, ket).real


def outcome_projector(basis, outcome):
    return projector([OUTCOMES[axis][int(bit)] for axis, bit in zip(basis, outcome, strict=True)])


def labels(letters, qubits):
    return list(map("".join, itertools.product(letters, repeat=qubits)))


def state(qubits):
    factor = np.random.default_rng(qubits).normal(size=(2**qubits, 2**qubits, 2)) @ [1, 1j]
    rho = factor @ factor.conj().T
    return rho / np.trace(rho).real


def predicted(data, rho):
    layout = data._record.layout
    return values_of(layout, layout.effects.traces(layout.effects.basis.coordinates(rho[None])))[:, 0]


def measured(data):
    return values_of(data._record.layout, data._record.counts)


def bloch(data, **keywords):
    posterior = ft.fit(data, ft.priors.Ginibre(2), systematics=None, rng=0, **keywords)
    return np.transpose([(each.mean, each.std) for each in map(posterior.expectation, "XYZ")])


def test_one_probability_matches_the_closed_form(write):
    data = ft.read(write(P1))
    means, stds = bloch(data)
    np.testing.assert_allclose(means, [0.3, -0.5, 0.5], atol=0.005)
    np.testing.assert_allclose(stds, [0.02, 0.04, 0.02], rtol=0.1)
    assert data.to_rows()[0] == {"basis": "X", "outcome": "1", "probability": 0.35, "error": 0.01}
    assert "X:1: 0.35 ± 0.01" in data.summary()


@pytest.mark.parametrize(
    "text",
    [
        "basis,P0,P1,std\nX,0.65,0.35,0.01\nY,0.25,0.75,0.02\nZ,0.75,0.25,0.01",
        "basis,g,e,std\nX,0.65,0.35,0.01\nY,0.25,0.75,0.02\nZ,0.75,0.25,0.01",
        "basis,excited,std\nX,0.35,0.01\nY,0.75,0.02\nZ,0.25,0.01",
        "basis;P1 (%);error (%)\nX;35;1\nY;75;2\nZ;25;1",
        "basis,outcome,probability,error\nX,1,0.35,0.01\nX,0,0.65,0.01\nY,1,0.75,0.02\nZ,0,0.75,0.01\nZ,1,0.25,0.01",
        "basis,P1,std\nX,0.35,0.01\nY,0.73,0.04\nY,0.77,0.04\nY,0.74,0.04\nY,0.76,0.04\nZ,0.25,0.01",
    ],
)
def test_other_ways_to_write_one_probability(text, write, assert_same):
    assert_same(ft.read(write(text)), ft.read(write(P1)))


def test_outcomes_that_were_measured_apart_both_count(write):
    data = ft.read(write("basis,P0,P1\nX,0.64,0.33\nZ,1.02,0.01"), columns={"error": 0.01})
    assert [row["probability"] for row in data.to_rows()] == [0.64, 0.33, 1.02, 0.01]
    assert {row["error"] for row in data.to_rows()} == {0.01}


@pytest.mark.parametrize("p", [[0.25] * 4, [0.48, 0.01, 0.02, 0.49], [0.85, 0.05, 0.07, 0.03]])
def test_normalised_probabilities_say_as_much_as_their_shots(p):
    rows = [
        {"basis": "XZ", "outcome": outcome, "probability": each, "error": (each * (1 - each) / 1000) ** 0.5}
        for outcome, each in zip(labels("01", 2), p, strict=True)
    ]
    np.testing.assert_allclose(errors_of(ft.read(rows)._record) ** 2, np.divide(p, 1000), rtol=1e-6)


def test_probabilities_of_three_qubits_with_readout_error(assert_same):
    rho, readout = state(3), [(0.01, 0.05), (0.02, 0.1), (0.03, 0.0)]
    confusion = reduce(np.kron, [[[1 - a, b], [a, 1 - b]] for a, b in readout])
    rows = []
    for basis in labels("XYZ", 3):
        p = confusion @ [np.trace(outcome_projector(basis, bits) @ rho).real for bits in labels("01", 3)]
        rows.append({"basis": basis, "error": 0.01} | {f"P{k:03b}": p[k] for k in (0, 3, 6)})
    for options in ({"readout": readout}, {"readout_matrix": confusion}):
        data = ft.read(rows, **options)
        np.testing.assert_allclose(predicted(data, rho), measured(data), atol=1e-12)
        assert_same(ft.read(data.to_rows(), **options), data)


def test_probabilities_of_a_process(assert_same):
    kraus = [np.diag([1, 0.8j]), np.array([[0, 0.6], [0, 0]])]
    choi = sum(np.outer(each.T.ravel(), each.T.ravel().conj()) for each in kraus) / 2
    rows = []
    for prep, basis in itertools.product("HVDR", "XYZ"):
        output = sum(each @ projector(prep) @ each.conj().T for each in kraus)
        rows.append({"prep": prep, "basis": basis, "P1": np.trace(outcome_projector(basis, "1") @ output).real})
    data = ft.read(rows, columns={"error": 0.01})
    np.testing.assert_allclose(predicted(data, choi), measured(data), atol=1e-12)
    assert_same(ft.read(data.to_rows()), data)


def test_a_calibration_acts_as_its_readout_error(write):
    calibration = {"0": [98_000, 2_000], "1": [10_000, 90_000]}
    means, _ = bloch(ft.read(write(P1), calibration=calibration))
    np.testing.assert_allclose(means, 1 - 2 * (np.array([0.35, 0.75, 0.25]) - 0.02) / 0.88, atol=0.006)


@pytest.mark.parametrize("text", ["XZ,+1,0.3,0.01\nZZ,-1,0.2,0.01", "XI,1,0.3,0.01\nZY,10,0.2,0.01"])
def test_parities_and_idle_qubits_are_taken_back(text, write, assert_same):
    data = ft.read(write(f"basis,outcome,probability,error\n{text}"))
    assert_same(ft.read(data.to_rows()), data)


@pytest.mark.parametrize(
    ("text", "total"),
    [
        ("basis,P1,shots,error\nX,0.35,100,0.01\nZ,0.25,100,0.02", 200),
        ("basis,0,1,error\nX,65,35,\nZ,75,25,4", 200),
        ("projector,count,error\nH,100,10\nV,49,7", 149),
        ("projector,intensity,error\nH,100,10\nV,49,7", 149),
        ("projector,rate,exposure,error\nH,10.5,2,2\nV,4.5,2,1", 30),
    ],
)
def test_counts_come_before_errors(text, total, write):
    with pytest.warns(ft.TomographyWarning, match="'error' was not used"):
        data = ft.read(write(text))
    assert data._record.layout.normal is None
    assert data.total_counts == total


def test_an_error_of_zero_at_the_end_of_the_range(write):
    with pytest.warns(ft.TomographyWarning, match="0 or 1 with an error of 0, as in row 3"):
        data = ft.read(write("basis,P1,error\nX,0.5,0.05\nZ,0,0"))
    assert data.to_rows()[1]["error"] == pytest.approx(0.01)


@pytest.mark.parametrize("header", ["basis,P1,error", "observable,expectation,error"])
def test_repeats_are_judged_by_their_errors(header, write):
    ft.read(write(f"{header}\nZ,1.01,0.01\nZ,0.99,0.01\nZ,1.0,0.01"))
    with pytest.warns(ft.TomographyWarning, match="disagree by more than their errors"):
        ft.read(write(f"{header}\nZ,1.01,0.01\nZ,0.9,0.01"))


def test_signals_of_three_qubits(assert_same):
    rho = state(3)
    rows = [
        {"projector": label, "voltage (mV)": 4e4 * np.trace(projector(label) @ rho).real, "error (mV)": 2e3}
        for label in labels("HVDR", 3)
    ]
    data = ft.read(rows)
    np.testing.assert_allclose(predicted(data, rho), measured(data), rtol=1e-6)
    assert_same(ft.read(data.to_rows()), data)


def test_the_gain_is_learned_with_its_uncertainty(write):
    """For H, V, D and R alone, the gain is H + V and ⟨X⟩ = 2D/(H + V) − 1."""
    means, stds = bloch(
        ft.read(write("projector,power (W),error (W)\nH,7e-4,1e-5\nV,3e-4,1e-5\nD,7e-4,1e-5\nR,3e-4,1e-5"))
    )
    np.testing.assert_allclose(means, [0.4, -0.4, 0.4], atol=0.005)
    np.testing.assert_allclose(stds, 0.02 * np.sqrt([1 + 2 * 0.7**2, 1 + 2 * 0.3**2, 0.7**2 + 0.3**2]), rtol=0.1)


@pytest.mark.parametrize("by_angles", [False, True])
def test_signals_of_a_process(by_angles):
    turn = np.array([[0.8, 0.6j], [0.6j, 0.8]]) @ np.diag([1, np.exp(0.7j)])
    kraus = [turn @ np.diag([1, 0.8]), turn @ np.array([[0, 0.6], [0, 0]])]
    choi = sum(np.outer(each.T.ravel(), each.T.ravel().conj()) for each in kraus) / 2
    settings = [({"projector": label}, projector(label)) for label in "HVDR"]
    if by_angles:
        settings = [({"qwp": 45, "polarizer": 0}, projector("R"))]
        for angle in (0, 50, 100):
            ket = [np.cos(np.radians(angle)), np.sin(np.radians(angle))]
            settings.append(({"qwp": angle, "polarizer": angle}, np.outer(ket, ket)))
    rng, rows = np.random.default_rng(0), []
    for prep, (cells, effect) in itertools.product("HVDR", settings):
        p = sum(np.trace(effect @ each @ projector(prep) @ each.conj().T).real for each in kraus)
        rows.append({"prep": prep, **cells, "signal": 3 * p + rng.normal(0, 0.005), "std": 0.005})
    posterior = ft.fit(ft.read(rows), ft.priors.BCSZ(2), systematics=None, rng=0)
    assert np.abs(posterior.mean - choi).max() < 0.01


def test_rates_with_errors(write):
    path = write("dwell,tag,C1,C1_SEM\n2,H,1452.5,13.5\n2,V,31.3,1.7")
    rows = ft.read(path, columns={"rate": "C1", "error": "C1_SEM", "projector": "tag"}).to_rows()
    assert [(row["value"], row["error"]) for row in rows] == [(1452.5, 13.5), (31.3, 1.7)]
    assert ft.read(write("projector,rate (Hz),error\nH,1452.5,13.5\nV,31.3,1.7")).to_rows() == rows


def test_the_only_candidate_for_a_signal_is_a_guess(write):
    with pytest.warns(ft.TomographyWarning, match="'ch5' was taken as the value"):
        ft.read(write("projector,ch5,error\nH,0.7,0.01\nV,0.3,0.01"))


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("basis,P1,error\nX,0.3,0.01\nZ,35,0.01", {}, "row 3: the probability is 35"),
        ("basis,P1,error\nX,0.3,0.01\nZ,0.5,0", {}, "row 3: the error must be positive"),
        ("basis,P1,error\nX,0.3,0.01\nY,0.3,0.01\nZ,0.5,", {}, "row 4: the error must be"),
        ("basis,P1 (%),error\nX,30,1\nZ,35,1", {}, "both in %"),
        ("basis,P0,P1,P2,error\nX,0.6,0.3,0.1,0.01", {}, "leakage"),
        ("basis,N1,error\nX,30,5\nZ,35,6", {}, "found no column"),
        ("projector,power (mW),error (uW)\nH,0.7,5\nV,0.3,5", {}, "same unit"),
        ("projector,power_mW,error_uW\nH,0.7,5\nV,0.3,5", {"columns": {"error": "error_uW"}}, "same unit"),
        ("projector,power (dBm),error\nH,7.5,0.1\nV,3.5,0.1", {}, "decibels"),
        ("projector,voltage,error\nH,-0.7,0.01\nV,-0.3,0.01", {}, "row 2: .* positive"),
        ("projector,voltage,power,error\nH,0.7,0.6,0.01\nV,0.3,0.2,0.01", {}, "the value that the error"),
        ("projector,ch5\nH,0.7\nV,0.3", {"columns": {"value": "ch5"}}, "no column for the error"),
        ("projector,power,error\nH,0.7,0.01\nV,0.3,0.01", {"readout": [(0.1, 0.1)]}, "readout does not apply"),
        ("projector,power,error\nH,0.7,0.01", {"calibration": {"0": [9, 1], "1": [1, 9]}}, "does not apply"),
        (
            "projector,count,sem\nH,7,1\nV,3,1",
            {"columns": {"error": "sem"}},
            "the errors of counts come from shot noise",
        ),
    ],
)
def test_refusals(text, options, cause, write):
    with pytest.raises(ValueError, match=cause):
        ft.read(write(text), **options)
