"""Pooled rows, unused columns, and the parts of a file."""

import numpy as np
import pytest

import fasttomo as ft

pytestmark = pytest.mark.filterwarnings("error")

PLUS, MINUS = "X,0,990\nX,1,10\nZ,0,495\nZ,1,505\n", "X,0,10\nX,1,990\nZ,0,495\nZ,1,505\n"
HEADER = "basis,outcome,count\n"
RATES = {"H": 900, "V": 100, "D": 700, "A": 300, "R": 450, "L": 550}


def sweep(name, first=PLUS, second=MINUS, values=(0, 50)):
    blocks = zip(values, (first, second), strict=True)
    return f"{name},{HEADER}" + "".join(f"{value},{line}\n" for value, block in blocks for line in block.split())


def photons(header, row):
    return header + "\n" + "".join(f"{label},{row(at, rate)}\n" for at, (label, rate) in enumerate(RATES.items()))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (sweep("delay"), 'read_many with by="delay"'),
        (sweep("run", PLUS, PLUS), 'read_many with by="run"'),
        (sweep("timestamp"), "fasttomo track"),
        (sweep("delay", "X,0,990 Z,0,500 Z,1,500 Y,0,9", "X,1,990 Z,0,500 Z,1,500 Y,1,9"), 'by="delay"'),
        (HEADER + PLUS + MINUS, "repeat a setting disagree"),
        ("delay,basis,0,1\n0,X,990,10\n50,X,10,990\n", 'by="delay"'),
        ("observable,expectation,error\nX,0.5,0.01\nX,0.6,0.01\n", "repeat a setting disagree"),
        ("projector,count\nH,900\nV,100\nH,500\n", "repeat a setting disagree"),
        (HEADER + PLUS + HEADER + MINUS, "blocks.*read_many"),
        (HEADER + PLUS + "\nRun 2\n" + MINUS, "blocks.*read_many"),
        (HEADER + PLUS + "Total,,3000\n", "not the sum"),
        ("X,0,7\n" + HEADER + PLUS, "Row 1 holds numbers"),
        ("basis,outcome,count,shots\nX,0,60,100\nX,1,10,100\n", "do not add up to the shots"),
        ("basis,00,01,10,both\nXX,1,2,3,4\nXY,5,6,7,8\n", "'both' was not used"),
        ("projector,count,a1,a2,window\nHH,500,9000,9000,4\n", "'window' was not used"),
        ("projector,count,S1,S2,tau (ns)\nHH,500,9000,9000,4\n", "'S1', 'S2' were not used"),
        ("basis,T,R,singles,window\nX,5,6,9000,4\n", "'singles', 'window' were not used.*only if the settings"),
        ("input,H,V\nH,900,100\nV,10,90\n", "lossy process"),
        ("projector,count,other\nH,90,H\nV,10,D\nD,5,R\n", "'other' was not used"),
        (photons("projector,count,k", lambda at, n: f"{n * (1 + at % 3)},{1 + at % 3}"), "'k' was not used"),
        (photons("projector,counts,coincidences", lambda at, n: f"{40_000 + at},{n}"), "'coincidences' was not"),
        (photons("projector,counts (net)", lambda at, n: n), "'net' was not understood"),
        (photons("projector,counts\n-,(kilo)", lambda at, n: n), "'kilo' was not understood"),
        (photons("State,C1,C1 uncertainty", lambda at, n: f"{n},{at + 9}"), "'C1' was taken as the count"),
        (photons("projector,0,1", lambda at, n: f"{n},{n + 1}"), "'projector' was taken as the basis"),
        ("rotation axis,0,1\nX,5,6\nZ,7,8\n", "'rotation axis' was taken as the basis"),
        ("Bob\\pump,H,D\nH,5,6\nV,7,8\n", "In the corner of the table, 'pump' was not understood"),
        ("A\\B,H,D\nH,5,6\nV,,8\n", "not measured; the first is in row 3, under 'H'"),
        ("exposure,10\n" + HEADER + PLUS, "Row 1 holds numbers"),
        (HEADER + PLUS + "# Y,0,5\n", "Row 6 holds numbers"),
        ("basis,0,1,T\nX,5,6,4\n,,,300\nZ,7,8,4\n", "Row 3 holds numbers"),
        ("basis,00,01,10,11\nIX,1,2,3,4\nXY,1,2,3,4\n", "name them I, X90 and Y90"),
    ],
    ids=range(32),
)
def test_what_matters_is_named(text, message, write):
    with pytest.warns(ft.TomographyWarning, match=message):
        ft.read(write(text))


def test_repeats_that_agree_draw_no_warning():
    rng = np.random.default_rng(0)
    for _ in range(30):
        rows = [
            {"row": 6 * turn + at, "projector": label, "count": rng.poisson(rate * brightness), "T (K)": 4.2}
            for turn, brightness in enumerate([1, 0.5, 2])
            for at, (label, rate) in enumerate(RATES.items())
        ]
        assert ft.read(rows).total_counts == sum(row["count"] for row in rows)
        draws = rng.multinomial(50, [0.9, 0.07, 0.02, 0.01], 4).tolist()
        rows = [dict(zip(["basis", "00", "01", "10", "11"], ["XY", *draw], strict=True)) for draw in draws]
        assert ft.read(rows).total_counts == 200


def test_an_ignored_column_is_pooled_without_a_word(write):
    assert ft.read(write(sweep("delay")), columns={"ignore": "delay"}).total_counts == 4000


def test_a_constant_input_leaves_a_state(write):
    assert not ft.read(write(sweep("input", PLUS, "Y,0,5", "HH"))).is_channel


def test_read_many_by_columns(write, assert_same):
    parts = ft.read_many(write(sweep("delay", values=("2.5", "-1"))), by="delay")
    assert list(parts) == [2.5, -1]
    assert_same(parts[-1], ft.Data.from_counts({"X": [10, 990], "Z": [495, 505]}))
    assert list(ft.read_many(write(sweep("a,b", values=("01,x", "10,y"))), by=["b", "a"])) == [("x", "01"), ("y", "10")]
    states = ft.read_many(write(sweep("prep", values="+-")), by="prep")
    assert [data.is_channel for data in states.values()] == [False, False]
    with pytest.raises(ValueError, match="no column is named 'dealy'"):
        ft.read_many(write(sweep("delay")), by="dealy")
    with pytest.raises(ValueError, match="the source is not a table"):
        ft.read_many({"X": [1, 2]}, by="delay")
    with pytest.raises(TypeError, match="dayfirst"):
        ft.read_many({"X": [1, 2]}, dayfirst=True)


@pytest.mark.parametrize("between", [HEADER, "\n", "\nRun 2\n", "Run 2\n" + HEADER, "# again\n"])
def test_read_many_by_blocks(between, write, assert_same):
    parts = ft.read_many(write(HEADER + PLUS.replace("Z,0", "\nZ,0") + between + MINUS))
    assert list(parts) == [0, 1]
    assert_same(parts[1], ft.Data.from_counts({"X": [10, 990], "Z": [495, 505]}))


CALIBRATION = {"00": {"00": 950, "01": 30, "10": 20}, "11": {"11": 900, "01": 70, "10": 30}}
LONG = "prep,outcome,count\n" + "".join(f"{p},{o},{n}\n" for p, each in CALIBRATION.items() for o, n in each.items())


@pytest.mark.parametrize("order", ["fasttomo", "qiskit"])
@pytest.mark.parametrize("form", [CALIBRATION, LONG, "prepared,00,01,10,11\n0,950,30,20,0\n11,0,70,30,900\n"])
def test_calibration(form, order, write):
    expected = np.array([[950, 30, 20, 0], [0] * 4, [0] * 4, [0, 70, 30, 900]]).T
    expected = expected[[0, 2, 1, 3]] if order == "qiskit" else expected
    options = {"calibration": write(form) if isinstance(form, str) else form, "qubit_order": order}
    path = write("timestamp,basis,outcome,count\n0,XY,01,5\n")
    found = ft.read(path, **options), ft.read_many(path, **options)[0], ft.read_series(path, **options)[0][1]
    for data in (*found, ft.read({"XY": {"01": 5}}, **options)):
        np.testing.assert_array_equal(data._record.calibration.counts, expected)


def test_faulty_calibrations(write):
    with pytest.raises(ValueError, match="give only one"):
        ft.read({"XY": {"01": 5}}, calibration=CALIBRATION, readout=[(0, 0)] * 2)
    with pytest.raises(ValueError, match="needs counts of bit strings"):
        ft.read({"HV": 5}, calibration=CALIBRATION)
    with pytest.raises(ValueError, match="must be of 1 qubit"):
        ft.read({"X": [1, 2]}, calibration=write(LONG))
    with pytest.raises(ValueError, match=r"the calibration .*expected the columns prep, outcome and count"):
        ft.read({"X": [1, 2]}, calibration=write(HEADER + PLUS))


def test_the_outcomes_of_a_setting_must_share_their_shots():
    def rows(*entries):
        return [dict(zip(("basis", "outcome", "probability", "shots"), entry, strict=True)) for entry in entries]

    rounds = rows(("X", "0", 0.5, 100), ("X", "1", 0.5, 100), ("X", "0", 1, 40))
    assert (
        ft.read([row | {"run": at // 2} for at, row in enumerate(rounds)], columns={"ignore": "run"}).total_counts
        == 140
    )
    with pytest.warns(ft.TomographyWarning, match="counts of Z do not add up to the shots"):
        ft.read(rounds[:2] + rows(("Z", "0", 0.5, 2000), ("Z", "1", 0.5, 1000)))


def test_an_exposure_does_not_hide_uneven_shots_of_projectors():
    rows = [{"projector": ket, "probability": 0.5, "shots": n, "exposure": 1} for ket, n in (("H", 4000), ("V", 2000))]
    with pytest.raises(ValueError, match=r'shots vary.*"ignore": "exposure"'):
        ft.read(rows)
    for data in ft.read(rows, columns={"ignore": "exposure"}), ft.read([r | {"exposure": r["shots"]} for r in rows]):
        share = ft.fit(data, ft.priors.Coin(), rng=0).fidelity("H")
        assert share.mean == pytest.approx(0.5, abs=0.005)


def test_columns_of_outcomes_have_one_unit():
    assert ft.read([{"basis": "Z", "N0 (kHz)": 2, "N1 (kcps)": 0.5, "exposure": 1}]).total_counts == 2500
    with pytest.raises(ValueError, match="one unit, got hz and khz"):
        ft.read([{"basis": "Z", "N0 (kHz)": 2, "N1 (Hz)": 500, "exposure": 1}])


def test_a_single_column_of_numbers_is_the_count_but_never_an_uncertainty(write):
    with pytest.warns(ft.TomographyWarning):
        assert ft.read(write("State,C1,C1 uncertainty\nH,900,30\nV,100,10\n")).total_counts == 1000
    for text in ("State,C1_SEM\nH,30\nV,10\n", "State,one,other\nH,900,30\nV,100,10\n"):
        with pytest.raises(ValueError, match='"count": "NAME"'):
            ft.read(write(text))


def test_a_column_of_detectors_is_not_proposed_for_read_many(write):
    rows = "".join(
        f"{label},{rate},{9000 + 7 * at + turn}\n" for turn in (0, 3) for at, (label, rate) in enumerate(RATES.items())
    )
    with pytest.warns(ft.TomographyWarning, match="'CountsB' was not used") as caught:
        ft.read(write("projector,count,CountsB\n" + rows))
    assert "by=" not in str(caught[0].message)


@pytest.mark.parametrize(
    "text",
    [
        "outcome,X,Y,Z\n0,5,6,7\n1,8,9,3\n",
        "projector,H,V,D\ncount,50,60,70\n",
    ],
)
def test_a_transposed_table_is_called_so(text, write):
    with pytest.raises(ValueError, match="transpose the table"):
        ft.read(write(text))


def test_numbered_columns_of_a_calibration_are_not_reversed(write):
    rows = [f"{p[0]},{p[1]},{o[0]},{o[1]},{n}" for p, each in CALIBRATION.items() for o, n in each.items()]
    path = write("\n".join(["prep0,prep1,outcome0,outcome1,count", *rows]))
    found = ft.read({"XY": {"01": 5}}, calibration=path, qubit_order="qiskit")._record.calibration.counts
    np.testing.assert_array_equal(found[:, 0], [950, 30, 20, 0])


def test_a_calibration_accounts_for_its_columns_and_leakage(write):
    with pytest.warns(ft.TomographyWarning) as caught:
        data = ft.read({"X": [1, 2]}, calibration=write("prep,g,e,f,T (mK)\ng,95,4,1,20\ne,8,89,3,21\n"))
    unused, leakage = (str(each.message) for each in caught)
    assert "'T (mK)' was not used" in unused
    assert "columns=" not in unused
    assert "2% of the counts" in leakage
    np.testing.assert_array_equal(data._record.calibration.counts, [[95, 8], [4, 89]])
