"""One experiment in every layout gives one result, in text, in a workbook and in a DataFrame."""

import csv
import io
import itertools
import re
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import fasttomo as ft

pytestmark = pytest.mark.filterwarnings("error")

SHOTS = 400
KETS = {"H": [1, 0], "V": [0, 1], "D": [1, 1], "A": [1, -1], "R": [1, 1j], "L": [1, -1j]}
PAIRS = {"X": "DA", "Y": "RL", "Z": "HV"}
PULSES = {"X": "-Y90", "Y": "X90", "Z": "I"}
PLATES = {"H": (0, 0), "V": (0, 45), "D": (45, 22.5), "A": (45, -22.5), "R": (45, 0), "L": (-45, 0)}


def labels(letters, qubits=3):
    return list(map("".join, itertools.product(letters, repeat=qubits)))


def measured(basis, bits):
    return "".join(PAIRS[axis][int(bit)] for axis, bit in zip(basis, bits, strict=True))


def draw_counts(seed):
    """Counts of a random complex state of three qubits."""
    rng = np.random.default_rng(seed)
    state = rng.normal(size=(2, 2, 2)) + 1j * rng.normal(size=(2, 2, 2))
    result = {}
    for basis in labels("XYZ"):
        kets = [np.conj([KETS[letter] for letter in PAIRS[axis]]) for axis in basis]
        weights = np.abs(np.einsum("ai,bj,ck,ijk->abc", *kets, state)).ravel() ** 2
        result[basis] = dict(zip(labels("01"), rng.multinomial(SHOTS, weights / weights.sum()).tolist(), strict=True))
    return result


COUNTS = draw_counts(0)


def long(header, row):
    return lambda counts: [
        header.split(","),
        *(row(basis, bits, count) for basis, each in counts.items() for bits, count in each.items()),
    ]


def spelt(zero, one, form="{}"):
    return long("basis,outcome,count", lambda b, o, n: [b, form.format("".join((zero, one)[int(x)] for x in o)), n])


def wide(name, value=int, letters="01", axes="XYZ", **extra):
    header = ["Setting", *map(name.format, labels(letters)), *extra]
    return lambda counts: [
        header,
        *(
            [basis.translate(str.maketrans("XYZ", axes)), *map(value, each.values()), *extra.values()]
            for basis, each in counts.items()
        ),
    ]


def photons(header, row):
    return long(header, lambda basis, bits, count: row(measured(basis, bits), count))


def grid(counts):
    cells = {measured(basis, bits): n for basis, each in counts.items() for bits, n in each.items()}
    return [["", *KETS], *([pair, *(cells[pair + last] for last in KETS)] for pair in labels(KETS, 2))]


def shots(counts):
    rows = [[basis, bits] for basis, each in counts.items() for bits, n in each.items() for _ in range(n)]
    return [["basis", "result"], *(rows[at] for at in np.random.default_rng(0).permutation(len(rows)))]


BASES = {
    "long": spelt("0", "1"),
    "signs": spelt("+", "-"),
    "eigenvalues": spelt("+1 ", "-1 "),
    "levels": spelt("g", "e"),
    "spins": spelt("up ", "down "),
    "arrows": spelt("↑", "↓"),
    "ports": spelt("T", "R"),
    "kets": spelt("0", "1", "|{}⟩"),
    "tuples": long("basis,outcome,count", lambda b, o, n: [str(tuple(b)), str(tuple(map(int, o))), n]),
    "measured kets": long("Basis,Result,Frequency", lambda b, o, n: [b, measured(b, o), n]),
    "eigenstates": long(
        "basis,outcome,count", lambda b, o, n: [b, "".join("+-"[int(x)] + a for a, x in zip(b, o, strict=True)), n]
    ),
    "pairs of kets": long("basis,outcome,N", lambda b, o, n: [" ".join(PAIRS[axis] for axis in b), o, n]),
    "analysers at V": long("basis,port,counts", lambda b, o, n: [measured(b, "100"), str(1 - int(o[0])) + o[1:], n]),
    "a column a qubit": long("basis q2,basis q1,basis q0,bit 0,bit 1,bit 2,counts", lambda b, o, n: [*b[::-1], *o, n]),
    "filled down": long("basis,outcome,count", lambda b, o, n: [b * (o == "000"), o, n]),
    "probabilities": long("basis,outcome,prob,shots", lambda b, o, n: [b, o, round(n / SHOTS, 3), SHOTS]),
    "percent": long("basis,outcome,P (%),N", lambda b, o, n: [b, o, n / 4, SHOTS]),
    "pulses": long("pre-rotation,outcome,count", lambda b, o, n: [" ".join(PULSES[axis] for axis in b), o, n]),
    "a pulse a qubit": long("q0,q1,q2,outcome,count", lambda b, o, n: [*(PULSES[axis] for axis in b), o, n]),
    "signed axes": long("basis,outcome,count", lambda b, o, n: ["-{}+{}+{}".format(*b), str(1 - int(o[0])) + o[1:], n]),
    "no header": lambda counts: spelt("0", "1")(counts)[1:],
    "totals": lambda counts: [*spelt("0", "1")(counts), ["Total", "", 27 * SHOTS]],
    "wide": wide("{}"),
    "wide with a total": wide("N_{}", Total=SHOTS),
    "wide probabilities": wide("P({})", lambda n: n / SHOTS, shots=SHOTS),
    "ports of a beam splitter": wide("counts ({})", letters="HV"),
    "dashes for units": lambda counts: [(rows := wide("{}")(counts))[0], ["", *"-" * 8], *rows[1:]],
    "detectors": wide("{}", letters="TR", axes="DRH"),
    "shots": shots,
}
PHOTONS = {
    "projectors": photons("projector,count", lambda label, n: [label, n]),
    "other names": photons("State,Coincidences", lambda label, n: [f"|{label.lower()}>", n]),
    "plus and minus": photons("setting,cc", lambda label, n: [label.replace("D", "P").replace("A", "M"), n]),
    "a column a photon": photons("Alice,Bob,Charlie,Counts", lambda label, n: [*label, n]),
    "bare": lambda counts: photons("", lambda label, n: [label, n])(counts)[1:],
    "rates": photons("projector,rate (kHz),duration (ms)", lambda label, n: [label, n / 200, 200]),
    "units": lambda counts: [
        ["projector", "counts", "duration"],
        ["-", "[1/s]", "[min]"],
        *photons("", lambda label, n: [label, n / 120, 2])(counts)[1:],
    ],
    "waveplates": photons(
        "QWP1,HWP1,QWP2,HWP2,QWP3,HWP3,counts", lambda label, n: [*(x for at in label for x in PLATES[at]), n]
    ),
    "grid": grid,
}
LAYOUTS = BASES | PHOTONS


def expected(name, counts):
    if name in BASES:
        return ft.Data.from_counts(counts)
    return ft.Data.from_projectors({measured(b, o): n for b, each in counts.items() for o, n in each.items()})


def as_text(rows, delimiter=","):
    csv.writer(file := io.StringIO(), delimiter=delimiter).writerows(rows)
    return file.getvalue()


@pytest.mark.parametrize("name", LAYOUTS)
def test_text(name, write, assert_same):
    for delimiter in ",\t":
        path = write(as_text(LAYOUTS[name](COUNTS), delimiter))
        assert_same(ft.read(path, decimal="."), expected(name, COUNTS))


@pytest.mark.parametrize("name", sorted(set(LAYOUTS) - {"shots"}))
def test_workbooks_and_frames(name, write, assert_same):
    rows, book = LAYOUTS[name](COUNTS), openpyxl.Workbook()
    for row in [["Run 7"], [], *rows]:
        book.active.append([None, *(int(cell) if str(cell).isdigit() else cell for cell in row)])
    book.save(file := io.BytesIO())
    assert_same(ft.read(write(file.getvalue())), expected(name, COUNTS))
    pandas = pytest.importorskip("pandas")
    frame = pandas.read_csv(io.StringIO(as_text(rows)), header=None if name in ("bare", "no header") else 0)
    assert_same(ft.read(frame), expected(name, COUNTS))


HEADED = sorted(set(LAYOUTS) - {"bare", "no header", "totals", "units", "dashes for units"})


@pytest.mark.parametrize("name", sorted(set(HEADED) - {"shots"}))
def test_series(name, write, assert_same):
    later = draw_counts(1)
    (header, *first), (_, *second) = LAYOUTS[name](COUNTS), LAYOUTS[name](later)
    rows = [[*header, "timestamp"], *([*row, 0] for row in first), *([*row, 5] for row in second)]
    (start, _), (end, data) = ft.read_series(write(as_text(rows)))
    assert (start, end) == (0, 5)
    assert_same(data, expected(name, later))


@pytest.mark.parametrize("name", ["levels", "wide probabilities", "detectors", "waveplates", "a column a photon"])
def test_processes(name, write, assert_same):
    by_input = {"0+R": COUNTS, "1+0": draw_counts(1)}
    rows = [["input", *LAYOUTS[name](COUNTS)[0]]]
    rows += [[prep, *row] for prep, counts in by_input.items() for row in LAYOUTS[name](counts)[1:]]
    clean = {(prep, basis): each for prep, counts in by_input.items() for basis, each in counts.items()}
    assert_same(ft.read(write(as_text(rows))), ft.Data.from_counts(clean))


HARMLESS = {
    "#": lambda rng, rows: range(1, rows + 1),
    "operator": lambda rng, rows: ["Ada Lovelace"] * rows,
    "T (K)": lambda rng, rows: rng.normal(4.2, 0.01, rows).round(4),
    "pump power (mW)": lambda rng, rows: rng.normal(30, 0.5, rows).round(2),
    "logged": lambda rng, rows: [f"2025-03-01 10:{row // 60 % 60:02}:{row % 60:02}" for row in range(rows)],
    "ch1": lambda rng, rows: rng.poisson(50_000, rows),
    "remark": lambda rng, rows: rng.choice(["", "", "realigned", "ok"], rows),
    "wavelength": lambda rng, rows: [810] * rows,
}


@pytest.mark.parametrize("seed", range(40))
def test_random_layouts_with_random_columns(seed, write, assert_same):
    """Ignored columns change nothing and draw no warning. One that tells two experiments apart is named."""
    rng = np.random.default_rng(seed)
    name, is_sweep = rng.choice(HEADED), rng.random() < 0.4
    experiments = [draw_counts(seed), draw_counts(seed + 100)][: 1 + is_sweep]
    tables = [LAYOUTS[name](counts) for counts in experiments]
    columns = list(zip(tables[0][0], *(row for table in tables for row in table[1:]), strict=True))
    extras = [(extra, *HARMLESS[extra](rng, len(columns[0]) - 1)) for extra in rng.choice(list(HARMLESS), 3, False)]
    parameter = str(rng.choice(["delay", "theta", "knob"]))
    if is_sweep:
        extras.append((parameter, *(50 * at for at, table in enumerate(tables) for _ in table[1:])))
    for extra in extras:
        columns.insert(0 if extra[0] == "#" else rng.integers(1, len(columns) + 1), extra)
    title = [["Tomography, second attempt"], []] * rng.integers(2)
    path = write(as_text([*title, *zip(*columns, strict=True)], rng.choice([",", ";", "\t"])))
    options = {"decimal": ".", "columns": {"ignore": [name for name, *_ in extras[:3]]}}
    if not is_sweep:
        assert_same(ft.read(path, **options), expected(name, experiments[0]))
        return
    with pytest.warns(ft.TomographyWarning, match=f'read_many with by="{parameter}"'):
        ft.read(path, **options)
    parts = ft.read_many(path, by=parameter, **options)
    assert list(parts) == [0, 50]
    for data, counts in zip(parts.values(), experiments, strict=True):
        assert_same(data, expected(name, counts))


def with_column(rng, header, rows):
    name = str(rng.choice(EXTRA_HEADERS))
    draw = EXTRA_VALUES[rng.integers(len(EXTRA_VALUES))]
    place = rng.integers(len(header) + 1)
    for row, cell in zip([header, *rows], [name, *draw(rng, len(rows))], strict=True):
        row.insert(place, cell)
    return [name], True


def with_row(rng, header, rows):
    cells = [rng.choice(["dark", "blocked", "mean", ""]), *rng.integers(20, 99, len(header) - 1)]
    place = rng.integers(len(rows) + 1)
    rows.insert(place, cells)
    return [f"row {place + 2}", f"rows {place + 2}"], True


def with_suffix(rng, header, rows):
    place = rng.choice([at for at, name in enumerate(header) if name])
    suffix = str(rng.choice(["net", "x1000", "corrected", "furlong", "old"]))
    header[place] += str(rng.choice([" {}", "_{}", " ({})", " [{}]"])).format(suffix)
    return [suffix], False


def with_damage(rng, header, rows):
    row, place = rng.integers(len(rows)), rng.integers(len(header))
    cell = str(rows[row][place])
    rows[row][place] = str(rng.choice([cell + "q", "?", "#REF!", "nan", "O" + cell, cell + " 1 ?", ""]))
    return [f"row {row + 2}", f"row {row + 3}"][: 1 + (rows[row][place] == "")], False


EXTRA_HEADERS = ["leak", "f", "T", "N", "A", "X", "2", "std", "net", "raw", "wait", "total", "state", "C2", "P"]
EXTRA_HEADERS += ["rate", "counts 2", "time", "phase", "prep", "result", "pulse", "mean", "singles", "0", "dark", "id"]
EXTRA_VALUES = [
    lambda rng, rows: rng.poisson(40, rows),
    lambda rng, rows: rng.uniform(0.1, 0.9, rows).round(2),
    lambda rng, rows: rng.integers(2, size=rows),
    lambda rng, rows: rng.choice(["H", "V", "D"], rows),
    lambda rng, rows: rng.choice(["X", "Y", "Z"], rows),
    lambda rng, rows: rng.choice(["good", "bad", ""], rows),
]


def outcome_of_a_change(name, change, seed, write):
    """The data or None, all that was said, the words that name the change, and whether it adds something."""
    header, *rows = map(list, LAYOUTS[name](COUNTS))
    words, is_addition = change(np.random.default_rng([seed, sorted(LAYOUTS).index(name)]), header, rows)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            data = ft.read(write(as_text([header, *rows])), decimal=".")
        except ValueError as error:
            return None, str(error), words, is_addition
    return data, " ".join(str(each.message) for each in caught), words, is_addition


@pytest.mark.parametrize("change", [with_column, with_row, with_suffix, with_damage])
@pytest.mark.parametrize("name", sorted(set(HEADED) - {"shots"}))
def test_a_change_is_harmless_or_named(name, change, write, assert_same):
    for seed in range(3):
        data, said, words, is_addition = outcome_of_a_change(name, change, seed, write)
        if any(re.search(rf"(?i)(?<![a-z]){re.escape(word)}(?![a-z\d])", said) for word in words):
            continue
        assert data is not None, (seed, words, said)
        assert not is_addition, (seed, words, said, data.summary())
        assert_same(data, expected(name, COUNTS))


def test_a_refusal_lists_the_columns_and_proposes_none(write):
    path = write("alpha,beta,coincidences\n0,0,262\n0,90,1602\n45,135,619\n")
    with pytest.raises(ValueError, match="'alpha', 'beta', 'coincidences'") as refusal:
        ft.read(path)
    assert 'columns={"projector": "NAME"}' in str(refusal.value)
    assert "Kwiat" not in str(refusal.value)
    assert ft.read(path, columns={"polarizer": ["alpha", "beta"]})._record.layout.outcomes == ("DA", "HH", "HV")


def test_stated_columns(write, assert_same):
    path = write('n (#),period (ms),ch1,ch5 (#/s),note\n4,500,900,26.5,"h,r"\n2,500,950,7,"d,v"\n')
    data = ft.read(path, columns={"projector": "note", "rate": "CH5", "exposure": ["n", "period"], "ignore": "ch1"})
    assert_same(data, ft.Data.from_projectors({"HR": 53, "DV": 7}, exposure=[2, 1]))
    data = ft.read(write("basis,a1,a2,a3,a4\nXY,1,2,3,4\n"), columns={"count": ["a1", "a3", "a2", "a4"]})
    assert_same(data, ft.Data.from_counts({"XY": [1, 3, 2, 4]}))
    data = ft.read(write("HV,5,900\nDR,6,950\n"), columns={"count": "column 2", "ignore": "column 3"})
    assert_same(data, ft.Data.from_projectors({"HV": 5, "DR": 6}))


def test_stated_columns_are_obeyed_in_their_order(write, assert_same):
    with pytest.warns(ft.TomographyWarning, match="lists them in that order. Their headers say otherwise"):
        data = ft.read(write("basis,TT,TR,RT,RR\nXY,1,2,3,4\n"), columns={"count": ["TT", "RT", "TR", "RR"]})
    assert_same(data, ft.Data.from_counts({"XY": [1, 3, 2, 4]}))
    data = ft.read(write("basis,TT,TR,RT,RR\nD,1,2,3,4\n"), columns={"count": ["RT", "RR"], "ignore": ["TT", "TR"]})
    assert_same(data, ft.Data.from_counts({"X": [3, 4]}))
    for names in (["C1", "C2"], ["N0", "N1", "N2", "N3"]):
        basis, counts = "X" * (len(names) // 2), list(range(5, 5 + len(names)))
        data = ft.read([{"basis": basis, **dict(zip(names, counts, strict=True))}], columns={"count": names})
        assert_same(data, ft.Data.from_counts({basis: counts}))
    data = ft.read(write("basis,N00,N11\nXY,1,2\n"), columns={"count": ["N11", "N00"]})
    assert_same(data, ft.Data.from_counts({"XY": [1, 0, 0, 2]}))


def test_a_number_is_a_constant(write, assert_same):
    data = ft.read(write("projector,C1\nH,2.5\nV,4\n"), columns={"rate": "C1", "exposure": [4, 0.5]})
    assert_same(data, ft.Data.from_projectors({"H": 5, "V": 8}))
    data = ft.read(write("basis,000,100\nXYZ,0.25,0.75\n"), columns={"shots": 100})
    assert_same(data, ft.Data.from_counts({"XYZ": {"000": 25, "100": 75}}))
    rows = [{"projector": "H", 5: 10, 7: 1}, {"projector": "V", 5: 30, 7: 2}]
    data = ft.read(rows, columns={"count": 5, "exposure": 7})
    assert_same(data, ft.Data.from_projectors({"H": 10, "V": 30}, exposure=[1, 2]))


@pytest.mark.parametrize("name", LAYOUTS)
def test_rows_are_read_back(name, write, assert_same):
    data = ft.read(write(as_text(LAYOUTS[name](COUNTS))), decimal=".")
    assert_same(ft.read(data.to_rows()), expected(name, COUNTS))


def test_the_summary_shows_the_work(write):
    text = "Run 7\n#,pre-rotation,g,e,T (K)\n1,I,90,10,4.2\n# cold\n2,X90,45,55,4.2\n3,Y90,40,60,4.2\nTotal,,175,125,\n"
    assert ft.read(write(text), readout=[(0.01, 0.05)]).summary().splitlines() == [
        "Data on a 1-qubit state (dimension 2): 3 settings, 300 counts",
        "  layout        one column for each outcome",
        "  columns       '#': row number",
        "                'pre-rotation': pulse",
        "                'g': count of G",
        "                'e': count of E",
        "                'T (K)': not used",
        "  skipped rows  row 4 (comment)",
        "                row 1 (above the table)",
        "                row 7 (total)",
        "  qubit order   qubit 0 first",
        "  declared      readout error (probabilities of misreading 0 and 1: 1% and 5%)",
        "  settings      Y90 as -X: 100 counts",
        "                X90 as Y: 100 counts",
        "                I as Z: 100 counts",
    ]


@pytest.mark.parametrize(
    "text",
    [
        "basis,gg,ge,eg,ee,gf,fe\nXY,10,20,30,30,4,6\n",
        "basis,n00,n01,n10,n11,leaked\nXY,10,20,30,30,10\n",
        "basis,P00,P01,P10,P11,P02,shots\nXY,0.1,0.2,0.3,0.3,0.1,100\n",
        "basis,outcome,count\nXY,0,10\nXY,1,20\nXY,10,30\nXY,11,30\nXY,2,3\nXY,20,7\n",
        "basis,outcome,count\nXY,TT,10\nXY,TR,20\nXY,RT,30\nXY,RR,30\nXY,lost,10\n",
    ],
)
def test_leakage_is_left_out_with_its_share(text, write, assert_same):
    with pytest.warns(ft.TomographyWarning, match="10% of the counts.*conditional on no leakage") as caught:
        assert_same(ft.read(write(text)), ft.Data.from_counts({"XY": [10, 20, 30, 30]}))
    assert len(caught) == 1


@pytest.mark.parametrize(
    "text",
    [
        "basis,0,1,2,3\nXY,1,2,3,4\n",
        "basis,0x0,0x1,0x2,0x3\nXY,1,2,3,4\n",
        "basis,outcome,count\nXY,0,1\nXY,1,2\nXY,2,3\nXY,3,4\n",
    ],
)
def test_numbered_outcomes_need_the_qubit_order(text, write, assert_same):
    with pytest.raises(ValueError, match="qubit_order"):
        ft.read(write(text))
    assert_same(ft.read(write(text), qubit_order="fasttomo"), ft.Data.from_counts({"XY": [1, 2, 3, 4]}))
    assert_same(ft.read(write(text), qubit_order="qiskit"), ft.Data.from_counts({"YX": [1, 3, 2, 4]}))


def test_pulses_of_a_process(write, assert_same):
    path = write("prep pulse,pulse,0,1\nI,I,9,1\nX90,Y90,3,7\nY90,X180,4,6\n")
    assert_same(ft.read(path), ft.Data.from_counts({("0", "Z"): [9, 1], ("L", "X"): [7, 3], ("+", "Z"): [6, 4]}))
    with pytest.raises(ValueError, match="row 3: the pulse 'X' has an X or a Y without an angle"):
        ft.read(write("pulse,0,1\nI,9,1\nX,3,7\n"))


def test_an_error_of_zero_is_that_of_as_many_shots_as_the_others_had():
    rows = [
        {"observable": axis, "expectation": y, "error": 0.02 * (1 - y)}
        for axis, y in zip("XYZ", (0, 0, 1), strict=True)
    ]
    with pytest.warns(ft.TomographyWarning, match="error of 0"):
        assert ft.read(rows).to_rows()[2] == {"observable": "Z", "expectation": 1, "error": pytest.approx(2 / 2500)}


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"cout": "count"}, "a role in columns must be one of"),
        ({"count": "ch9"}, "no column is named 'ch9'; the columns are 'basis', 'outcome', 'count', 'x'"),
        ({"count": "x", "ignore": "x"}, "two roles"),
        ({"accidentals": "x"}, "only to a state that is measured with projectors"),
        ({"shots": ["x", "count"]}, "one header"),
        ({"rate": "x"}, "no column for the exposure"),
        ({"probability": "x"}, "no column for the shots"),
        ("count", "columns must be a dict"),
    ],
)
def test_faulty_columns(columns, message, write):
    with pytest.raises(ValueError, match=re.escape(message)):
        ft.read(write("basis,outcome,count,x\nX,0,5,0.5\n"), columns=columns)


def jones(degrees, retardance):
    angle = np.radians(degrees)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    return turn @ np.diag([1, np.exp(1j * retardance)]) @ turn.T


@pytest.mark.parametrize("order", ["qwp-hwp", "hwp-qwp"])
def test_any_angles_against_jones_matrices(order, write, assert_same):
    angles = np.random.default_rng(0).uniform(-90, 90, (5, 3, 2)).round(1)

    def ket(quarter, half):
        plates = jones(half, np.pi), jones(quarter, np.pi / 2)
        return np.matmul(*plates[:: 1 if order == "qwp-hwp" else -1])[0].conj()

    rows = [[*each.ravel(), count] for count, each in enumerate(angles, 7)]
    path = write(as_text([[*(f"{plate} {at}" for at in "ABC" for plate in ("QWP", "HWP")), "counts"], *rows]))
    kets = [np.kron(np.kron(ket(*a), ket(*b)), ket(*c)) for a, b, c in angles]
    assert_same(ft.read(path, waveplates=order), ft.Data.from_projectors(list(zip(kets, range(7, 12), strict=True))))


def test_polarisers_with_two_ports_and_in_radians(write, assert_same):
    c, s = np.cos(0.5), np.sin(0.5)
    clean = ft.Data.from_projectors([([c, s], 5), ([-s, c], 8)])
    assert_same(ft.read(write("polarizer (rad),T,R\n0.5,5,8\n")), clean)
    with pytest.raises(ValueError, match="look like radians"):
        ft.read(write("polarizer,counts\n0,5\n0.785,8\n"))


def test_accidentals_from_singles(write, assert_same):
    header = "projector,count,singles A,singles B (kHz),singles C,exposure (ms),window (us)\n"
    data = ft.read(write(header + "HVR,50,40000,10,30000,2000,4\nDDL,70,20000,10,30000,1000,4\n"))
    accidentals = [4e4 * 2e4 * 3e4 * (4e-6 / 2) ** 2, 2e4 * 1e4 * 3e4 * 4e-6**2]
    assert_same(data, ft.Data.from_projectors({"HVR": 50, "DDL": 70}, exposure=[2, 1], accidentals=accidentals))
    with pytest.raises(ValueError, match="no column for the exposure"):
        ft.read(write("projector,count,singles A,singles B,window\nHV,5,900,800,4\n"))


@pytest.mark.parametrize("outcomes", [("0", "1"), ("000", "010"), ("+1", "-1")])
def test_bases_with_idle_qubits(outcomes, write, assert_same):
    readout = [(0.01, 0.02), (0.03, 0.1), (0.05, 0.0)]
    data = ft.read(write("basis,outcome,count\nIYI,{},75\nIYI,{},25\n".format(*outcomes)), readout=readout)
    assert_same(data, ft.Data.from_expectations({"IYI": (0.5, 100)}, readout))


def test_the_outcomes_of_an_idle_qubit_are_summed(write):
    record = ft.read(write("basis,outcome,count\nXIY,01,7\nXIY,10,2\n"))._record
    full = ft.Data.from_counts({"XZY": [1] * 8})._record.layout.effects.rows.toarray().reshape(2, 2, 2, -1)
    assert record.counts.tolist() == [0, 7, 2, 0]
    np.testing.assert_allclose(record.layout.effects.rows.toarray(), full.sum(axis=1).reshape(4, -1), atol=1e-12)


def test_the_corner_of_a_grid(write, assert_same):
    def read(corner):
        return ft.read(write(corner + ",R,L\nH,60,40\nV,45,55\n"))

    assert_same(read("Bob\\Alice"), ft.Data.from_projectors({"RH": 60, "LH": 40, "RV": 45, "LV": 55}))
    assert_same(read("in/out"), ft.Data.from_counts({("0", "Y"): [60, 40], ("1", "Y"): [45, 55]}))
    assert_same(read("measured\\sent"), ft.Data.from_counts({("R", "Z"): [60, 45], ("L", "Z"): [40, 55]}))


def test_counts_beside_probabilities(write, assert_same):
    with pytest.warns(ft.TomographyWarning, match="'P0', 'P1' were not used"):
        data = ft.read(write("basis,N0,N1,P0,P1\nX,90,10,0.9,0.1\nZ,50,50,0.5,0.5\n"))
    assert_same(data, ft.Data.from_counts({"X": [90, 10], "Z": [50, 50]}))


def test_parities(write, assert_same):
    data = ft.read(write("basis,outcome,count\nXYZ,+1,75\nXYZ,-1,25\n"))
    assert_same(data, ft.Data.from_expectations({"XYZ": (0.5, 100)}))
    with pytest.warns(ft.TomographyWarning, match="leading zeros.*parities"):
        ft.read(write("basis,outcome,count\nXY,0,75\nXY,1,25\n"))


@pytest.mark.parametrize("text", ["basis,outcome,count,shots\nY,1,10,1000\n", "axis,P_e,shots\nY,0.01,1000\n"])
def test_the_other_outcome_has_the_rest_of_the_shots(text, write, assert_same):
    assert_same(ft.read(write(text)), ft.Data.from_counts({"Y": [990, 10]}))


def test_normal_errors_give_a_normal_likelihood():
    values, errors = np.array([0.3, -0.2, 1.04]), np.array([0.05, 0.3, 0.02])
    rows = [{"observable": p, "expectation": y, "error": s} for p, y, s in zip("XYZ", values, errors, strict=True)]
    rng = np.random.default_rng(0)
    points = rng.uniform([0, -0.6, 0.8], [0.5, 0.6, 1], (400_000, 3))  # Ginibre(2) is uniform in the Bloch ball
    points = points[(points**2).sum(axis=1) < 1]
    weights = np.exp(-0.5 * (((points - values) / errors) ** 2).sum(axis=1))
    mean = np.average(points, 0, weights)
    std = np.sqrt(np.average((points - mean) ** 2, 0, weights))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ft.TomographyWarning)
        posterior = ft.fit(ft.read(rows), ft.priors.Ginibre(2), n_particles=4000, rng=0)
    for axis, pauli in enumerate("XYZ"):
        assert posterior.expectation(pauli).mean == pytest.approx(mean[axis], abs=5 * std[axis] / 2000**0.5)
        assert posterior.expectation(pauli).std == pytest.approx(std[axis], rel=5 / 4000**0.5)


def test_normal_errors_match_the_closed_form():
    data = ft.read([{"observable": "Z", "expectation": 1.01, "error": 0.02}])
    z = np.linspace(0.8, 1, 2001)
    density = (1 - z**2) * np.exp(-0.5 * ((z - 1.01) / 0.02) ** 2)  # the prior is uniform in the Bloch ball
    found = ft.fit(data, ft.priors.Ginibre(2), systematics=None, rng=0).expectation("Z")
    assert found.mean == pytest.approx(np.average(z, weights=density), abs=5 * found.mc_error)
    assert data.total_counts == 1
    with pytest.raises(ValueError, match="scale the signal"):
        ft.read([{"observable": "Z", "expectation": 3.3, "error": 0.02}])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("## Columns = 0 count, 1 count\n{}  98  2\nGx  47  53\n", "pyGSTi"),
        ("{}@(0)  98  2\nGxpi2:0Gypi2:0@(0)  47  53\n", "pyGSTi"),
        ("prep,basis,outcome,count\n0,ZZ,00,100\n+,ZZ,10,50\n", "unequal sizes"),
        ("prep,basis,outcome,count\n0+,Z,0,100\n", "unequal sizes"),
        ("basis,00,01,10,11,0\nXX,1,2,3,4,5\n", "two columns are named for one outcome"),
        ("basis,TT,TR,RT,RR\nH,1,2,3,4\n", "the outcome 'TT' names 2 qubit"),
        ("input,projector,count\nH,H,100\nV,D,50\n", "lossy process"),
        (
            "basis,outcome,count\nXZ,DR,100\n",
            "row 2: the outcome 'DR' has the ket R, which does not belong to the basis Z",
        ),
        ("a note\n" * 1000 + "basis,outcome,count\nX,0,5\n", "first 1,000 rows"),
        ("X,0,5\n" * 1000 + "basis,outcome,count\nX,0,5\n", "row 1001: the header is past the limit"),
        ("projector,count\nHH,5\n,6\nVV,7\n", "row 3: the projector is missing"),
        ("A,B,count\nH,H,5\nH,,6\nV,H,7\nV,V,8\nD,D,9\n", "row 3: the projector is missing"),
    ],
    ids=range(12),
)
def test_what_cannot_be_read_is_named(text, message, write):
    with pytest.raises(ValueError, match=message):
        ft.read(write(text))


def manuals_layouts():
    """The tables that stand side by side in the manual, under their titles."""
    page = (Path(__file__).parents[3] / "docs" / "data-formats.md").read_text(encoding="utf-8")
    for block in "\n".join(re.findall(r"(?s)```text\n(.*?)```", page)).strip().split("\n\n"):
        titles, *rows = (re.split(" {2,}", line) for line in block.split("\n"))
        yield from zip(titles, map("\n".join, zip(*rows, strict=True)), strict=True)


@pytest.mark.parametrize(("title", "text"), list(manuals_layouts()), ids=lambda value: value[:12])
def test_the_manuals_layouts_are_read_without_a_warning(title, text, write):
    assert ft.read(write(text)).is_channel == (title == "A process")
