"""Tables, clean and as people save them."""

import io
import re
import zipfile

import openpyxl
import pytest

from fasttomo import Data, TomographyWarning
from fasttomo._io.read import read, read_many

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "basis,outcome,count\nXYZ,001,1200\nXYZ,110,512\nZZY,000,7\nZZY,011,34749\n"
COUNTS = {"XYZ": {"001": 1200, "110": 512}, "ZZY": {"000": 7, "011": 34749}}
ROWS = [line.split(",") for line in CLEAN.split()]


def joined(rows, delimiter=","):
    return "".join(delimiter.join(row) + "\n" for row in rows)


MESSY = {
    "clean": CLEAN,
    **{name: ("Zählraten\n" + CLEAN).encode(name) for name in ("cp1252", "mac-roman", "utf-16-le", "utf-16-be")},
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32")},
    "shift-jis": ("# 測定表\n" + CLEAN).encode("shift-jis"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": CLEAN.replace(",", "   "),
    "savetxt": "# " + CLEAN.replace(",", " "),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace("512", "512,0").replace("1200", "1,2E+03"),
    "case and spaces": CLEAN.swapcase().replace(",", " , "),
    "plurals": CLEAN.replace("basis,outcome,count", "Bases,Outcomes,Counts"),
    "reordered": joined(row[::-1] for row in ROWS),
    "extra columns": joined([str(i or "#"), *row, '"a, b\nc"' if i else "note"] for i, row in enumerate(ROWS)),
    "quoted": joined([f'"{cell}"' for cell in row] for row in ROWS),
    "title": '[Run 7], "GHZ\n\n# basis, outcome, count\n' + CLEAN,
    "gaps": CLEAN.replace("ZZY,000", '\n,,\n# realigned\n# a,"b\nZZY,000') + ",,\n",
    "header again": CLEAN.replace("ZZY,000", "basis,outcome,count\nZZY,000"),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "dropped zeros": CLEAN.replace("001", "1").replace("000", "0.0").replace("011", "1.1E+01"),
    "protected zeros": CLEAN.replace("001", '="001"').replace("011", "'011"),
    "floats": CLEAN.replace("1200", "1.2e3").replace("512", "512.0"),
    "grouped by spaces": CLEAN.replace("34749", "34\u202f749"),
    "grouped by commas": CLEAN.replace("34749", '"34,749"').replace("512", "512.0"),
    "full width": CLEAN.replace("512", "５１２"),
    "other names": CLEAN.replace("outcome", "result"),
    "totals": CLEAN + "Total,,36468\n",
    "totals without a label": CLEAN + ",,36468\n",
    "repeats": CLEAN.replace("512", "500") + "xyz,110,12\n",
}


@pytest.mark.parametrize("name", MESSY)
def test_messy_text_gives_the_clean_result(name, write, assert_same):
    assert_same(read(write(MESSY[name])), Data.from_counts(COUNTS))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("512", "-5"), "row 3: the count must be a number from 0 to 1e15, got '-5'"),
        (CLEAN.replace("512", "nan"), "row 3: the count must be"),
        (CLEAN.replace("512", ""), "row 3: the count is missing"),
        (CLEAN.replace("1200", "1,200"), "row 2: expected 3 cells"),
        ("basis,outcome,count,note\nX,0,1,200,\n", "row 2: expected 4 cells"),
        (CLEAN.replace("1200", '"1,200"'), "row 2: the count '1,200' may mean 1200 or 1.2; set the option decimal"),
        (CLEAN.replace("ZZY,000", "ZQY,000"), "row 4: the basis 'ZQY' has the unknown letter 'Q'"),
        (CLEAN.replace("ZZY,000", "#N/A,000"), "row 4: the basis '#N/A'"),
        (CLEAN.replace("ZZY,000", "ZZ,000"), "row 4: labels must all have the same length"),
        (CLEAN.replace("110", "6"), "row 3: the outcome '6' has the unknown letter"),
        (CLEAN.replace("110", "1E+02"), "row 3: the outcome '1E+02'"),
        ("basis;outcome;count\nXXXX;1.000;5\n", "row 2: the outcome '1.000'"),
        (CLEAN.replace("count", "count/s"), "no column for the exposure"),
        ("basis,count\nXY,5\n", "no column for the outcome. The columns are 'basis', 'count'"),
        (CLEAN.replace("count", "count,counts"), "2 columns named count"),
        (CLEAN + "outcome,basis,count\n", "row 6: this is a second header"),
        (CLEAN + "XXX,,36468\n", "row 6: the outcome is missing"),
        *((f"count;basis;outcome\n9;Z;0\n{e};Z;1\n", f"row 3: the count '{e}'") for e in ("#SPILL!", "#WERT!", "####")),
        ('basis,outcome,count,note\nX,0,1,"\nX,1,2,"\n', "row 2: a quotation mark"),
        ("run,basis,outcome,count\n#1,X,0,5\n", "row 2: '#1' may start a comment"),
        ("basis,outcome,count\n", "no rows under the header"),
        ("basis,outcome,count\n" + "X,0,0.4\nX,1,0.6\n" * 2, "row 2: the counts look like frequencies"),
        ("basis,outcome,count\n" + "X" * 40 + ",0,1\n", "8 qubits"),
        ("prep,basis,outcome,count\n0+,XX,0,1\n1,XX,0,1\n", "row 3: labels must all have the same length, 2, but the"),
        ("prep,projector,count\n0,H,1\n", "a process needs the columns"),
        ("basis,outcome,projector,count\nZ,0,H,1\n", "two tables"),
        ("observable,expectation,shots\nXI,1.2,100\n", "row 2: the expectation must be a number from -1 to 1"),
        ("observable,expectation,shots\nII,0.9,100\n", "row 2: the expectation of the identity"),
        ("observable,expectation,shots\nXI,1,0.5\n", "row 2: the shots for XI must be a whole number"),
        ("projector,count,exposure\nH,5,0\n", "row 2: the exposure must be a positive number"),
        ("a,b,singles,others,pairs\n0,45,9000,9100,512\n", "The columns are 'a', 'b', 'singles', 'others', 'pairs'"),
    ],
)
def test_faults_are_named(text, message, write):
    path = write(text)
    with pytest.raises(ValueError, match=re.escape(f"{path}: ") + ".*" + re.escape(message)):
        read(path)


def test_the_option_decimal_settles_a_number(write):
    path = write("projector;count\nH;1.200\nV;34\n")
    assert read(path, decimal=",").total_counts == 1234
    with pytest.warns(TomographyWarning, match="not whole numbers"):
        assert read(path, decimal=".").total_counts == 35.2
    assert read(write("projector;count;exposure\nH;1.200;0,5\n")).total_counts == 1200


def test_processes(write, assert_same):
    path = write("Prep,basis,outcome,count\n+1,XY,1,5\n1,ZY,10,6\nrh,ZY,11,7\n")
    expected = {("+1", "XY"): {"01": 5}, ("01", "ZY"): {"10": 6}, ("R0", "ZY"): {"11": 7}}
    assert_same(read(path), Data.from_counts(expected))
    assert_same(read(path, qubit_order="qiskit"), Data.from_counts(expected, qubit_order="qiskit"))


def test_readout_error(write, assert_same):
    readout = [(0.01, 0.05), (0.02, 0.0), (0.1, 0.2)]
    assert_same(read(write(CLEAN), readout=readout), Data.from_counts(COUNTS, readout))
    matrix = [[0.9, 0.2], [0.1, 0.8]]
    actual = read(write("observable,expectation,shots\nY,0.5,100\n"), readout_matrix=matrix)
    assert_same(actual, Data.from_counts({"Y": [75, 25]}, readout_matrix=matrix))


def test_expectations(write, assert_same):
    path = write("observable;expectation;shots\nZI;−0,5;100\nIY;1,000;20\nXZ;0,1;40\nZI;0;50\n")
    expected = [("ZI", (-0.5, 100)), ("IY", (1, 20)), ("XZ", (0.1, 40)), ("ZI", (0, 50))]
    assert_same(read(path), Data.from_expectations(expected))


def test_projectors(write, assert_same):
    path = write("projector,count,Exposure (s),efficiency,accidentals\nHR,50,2,0.5,3\nDV,7,4,1,0\nHR,40,2,0.5,3\n")
    expected = Data.from_projectors({"HR": 90, "DV": 7}, exposure=[2, 4], accidentals=[6, 0])
    assert_same(read(path), expected)


@pytest.mark.parametrize(
    ("column", "values"),
    [
        *((name, "1 2") for name in ("time", "t (s)", "gate_ms", "eff", "η", "exopsure (min)", "run", "T (K)")),
        *((name, "7 7") for name in ("dark counts", "background", "BG", "accCounts")),
        ("probe", "0 1"),
        ("Time", "9:30 9:31"),
    ],
)
def test_a_column_beside_photon_counts_is_not_dropped_in_silence(column, values, write, assert_same):
    path = write("projector,count,{}\nH,5,{}\nV,9,{}\n".format(column, *values.split()))
    with pytest.warns(TomographyWarning, match=re.escape(f"{column!r} was not used")):
        assert_same(read(path), Data.from_projectors({"H": 5, "V": 9}))
    assert_same(read(path, columns={"ignore": column}), Data.from_projectors({"H": 5, "V": 9}))


@pytest.mark.parametrize("cells", ["30 s,1 min,500 ms", "0:00:30,00:01:00,0:00:00.5", "30,1 min,0.5", "30s,60s,0.5s"])
def test_durations_with_units_of_their_own(cells, write, assert_same):
    path = write("projector,rate,duration\nH,2,{}\nV,3,{}\nD,4,{}\n".format(*cells.split(",")))
    assert_same(read(path), Data.from_projectors({"H": 60, "V": 180, "D": 2}, exposure=[30, 60, 0.5]))


def test_a_cells_unit_counts_before_its_headers(write):
    assert read(write("projector,rate,duration (ms)\nH,2,30 s\nV,3,10 s\n")).total_counts == 90


def test_a_column_with_a_role_must_be_read(write):
    with pytest.raises(ValueError, match=r"row 4: the exposure must be a positive number, got '3O' under 'duration'"):
        read(write("projector,count,duration\nH,5,30\nV,6,60\nD,7,3O\nR,8,30\n"))


@pytest.mark.parametrize(("header", "factor"), [("integrated_acc", 1), ("calibrated acc", 1), ("acc_rate", 2)])
def test_only_the_word_rate_makes_a_rate(header, factor, assert_same):
    data = read([{"projector": "H", "count": 900, "exposure": 2, header: 50}], columns={"accidentals": header})
    assert_same(data, Data.from_projectors({"H": 900}, accidentals=50 * factor))


def test_corrected_counts_are_refused_with_the_remedy(write):
    with pytest.raises(ValueError, match="raw counts, with the option readout"):
        read(write(CLEAN.replace("512", "-4.2")))


@pytest.mark.parametrize("column", ["acquisition time", "int_time", "t_int", "dwell", "detector efficiency"])
def test_other_names_of_the_exposure(column, write, assert_same):
    data = read(write(f"projector,count,{column}\nH,5,1\nV,9,2\n"))
    assert_same(data, Data.from_projectors({"H": 5, "V": 9}, exposure=[1, 2]))


def test_a_column_named_as_an_input_warns_even_if_no_rows_are_pooled(write):
    with pytest.warns(TomographyWarning, match="was not used"):
        read(write("probe,basis,outcome,count\n0,Z,0,5\n1,Z,1,5\n"))


@pytest.mark.parametrize(("column", "second"), [("state", "1"), ("probe", "1"), ("ψ", "+")])
def test_preparations_are_not_pooled_in_silence(column, second, write):
    with pytest.warns(TomographyWarning, match=f"'{column}' was not used"):
        read(write(f"{column},basis,outcome,count\n0,Z,0,5\n{second},Z,1,5\n{second},Z,0,2\n"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("column", "values"),
    [
        ("time", "2 2"),
        ("dark", "0 0"),
        ("noise_model", "none none"),
    ],
)
def test_columns_that_cannot_matter_pass(column, values, write, assert_same):
    fill = column, *values.split()
    assert_same(read(write("projector,count,{}\nH,5,{}\nV,9,{}".format(*fill))), Data.from_projectors({"H": 5, "V": 9}))
    assert_same(
        read(write("basis,outcome,count,{}\nZ,0,5,{}\nZ,1,9,{}".format(*fill))), Data.from_counts({"Z": [5, 9]})
    )


@pytest.mark.parametrize("option", [{"sheet": "a"}, {"conf": "a"}, {"select": "2=1"}, {"readout": [(0, 0)]}])
def test_options_are_never_ignored(option, write):
    with pytest.raises(ValueError, match=f"the option {min(option)} does not apply"):
        read(write("projector,count\nH,5\n"), **option)


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


CELLS = [["Run 7"], [], [None, *ROWS[0]], *([None, basis, int(bits), float(n)] for basis, bits, n in ROWS[1:])]


def test_workbooks(write, assert_same):
    assert_same(read(write(workbook(notes=[["cold day"]], data=CELLS))), Data.from_counts(COUNTS))
    path = write(workbook(first=CELLS, second=CELLS[:4]))
    assert read(path, sheet="second").total_counts == 1200
    with pytest.raises(ValueError, match=r"'first', 'second' each hold a table.*option sheet"):
        read(path)
    with pytest.raises(ValueError, match="sheet must be one of"):
        read(path, sheet="third")
    with pytest.raises(ValueError, match="row 8: the count is missing"):
        read(write(workbook(data=[*CELLS, [None, "XXX", 0, "=1+1"]])))  # a formula that was never computed


def test_a_workbook_that_understates_its_size(write, assert_same):
    understated = b'<dimension ref="A1:D5"'
    content = rewritten(workbook(data=CELLS), lambda xml: re.sub(rb'<dimension ref="[^"]*"', understated, xml))
    assert_same(read(write(content)), Data.from_counts(COUNTS))


def rewritten(content, change):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(file, "w") as copy:
        for name in source.namelist():
            copy.writestr(name, change(source.read(name)))
    return file.getvalue()


def test_formulas_count_only_once_they_are_computed(write):
    def stored(value, row=("Z", 1, "=60+40")):
        content = workbook(data=[ROWS[0], ["Z", 0, 900], row])
        return rewritten(content, lambda xml: re.sub(rb"<v ?/>|<v></v>", b"<v>%b</v>" % value, xml))

    assert read(write(stored(b"100"))).total_counts == 1000
    for content in (stored(b"0"), stored(b"", ["=A2", "=1", "=60+40"])):
        with pytest.raises(ValueError, match=r"row 3: .*never computed"):
            read(write(content))
    recalculated = rewritten(stored(b"0"), lambda xml: xml.replace(b'fullCalcOnLoad="1"', b""))
    assert read(write(recalculated)).total_counts == 900


@pytest.mark.parametrize(
    "pair", [rb'(<row r="5".*?</row>)(<row r="6".*?</row>)', rb'(<c r="C5".*?</c>)(<c r="D5".*?</c>)']
)
def test_cells_that_are_stored_out_of_order(pair, write, assert_same):
    content = rewritten(workbook(data=CELLS), lambda xml: re.sub(pair, rb"\2\1", xml))
    assert_same(read(write(content)), Data.from_counts(COUNTS))


def test_read_many_gives_each_sheet(write):
    parts = read_many(write(workbook(first=CELLS, notes=[["cold day"]], second=CELLS[:4])))
    assert {name: data.total_counts for name, data in parts.items()} == {"first": 36468, "second": 1200}
    with pytest.warns(TomographyWarning, match="sheet 'second' was not used.*row 4: the count must be"):
        read(write(workbook(first=CELLS, second=[*CELLS[:3], [None, "XYZ", 1, -5]])))


def test_data_frames(assert_same):
    pandas = pytest.importorskip("pandas")
    frame = pandas.read_csv(io.StringIO(CLEAN))
    for form in (frame, frame.set_index(["basis", "outcome"]), frame.convert_dtypes(), frame.to_dict("records")):
        assert_same(read(form), Data.from_counts(COUNTS))
    with pytest.raises(ValueError, match="row 2: the count is missing"):
        read(frame.replace(7, float("nan")))
    with pytest.raises(ValueError, match="found no column for the count"):
        read(frame.drop(columns="count"))


@pytest.mark.parametrize("header", ["expectation (%)", "expectation"])
def test_cells_in_a_percent_format(header, write, assert_same):
    book = openpyxl.Workbook()
    for row in (["observable", header, "shots"], ["X", 0.8, 1000], ["Y", 0, 1000], ["Z", -0.126, 1000]):
        book.active.append(row)
    book.active["B2"].number_format, book.active["B4"].number_format = "0%", "0.0%"
    book.save(file := io.BytesIO())
    expected = Data.from_expectations({"X": (0.8, 1000), "Y": (0, 1000), "Z": (-0.126, 1000)})
    for decimal in (None, ","):
        assert_same(read(write(file.getvalue()), decimal=decimal), expected)


def test_a_sheet_of_numbers_is_named(write):
    with pytest.warns(TomographyWarning, match="sheet 'darks' was not used"):
        read(write(workbook(data=CELLS, darks=[["rate", 40]])))


def test_the_names_of_a_pivots_axes_say_what_runs_across(write, assert_same):
    pandas = pytest.importorskip("pandas")
    counts = {a + b: 100 + 7 * at for at, (a, b) in enumerate((a, b) for a in "HVDR" for b in "HVDR")}
    long = pandas.DataFrame([{"Bob": b, "Alice": a, "count": n} for (a, b), n in counts.items()])
    by_bob = long.pivot(index="Bob", columns="Alice", values="count")
    for form in (long, by_bob, by_bob.T, long.pivot(index="Bob", columns="Alice"), write(by_bob.to_csv())):
        assert_same(read(form), Data.from_projectors(counts))
    rows = [{"prep": a, "projector": b, "count": 50 + ord(a) % 7 * (b == "R")} for a in "01+R" for b in "HVRL"]
    process = pandas.DataFrame(rows)
    for index, columns in (("prep", "projector"), ("projector", "prep")):
        assert_same(read(process.pivot(index=index, columns=columns, values="count")), read(rows))
