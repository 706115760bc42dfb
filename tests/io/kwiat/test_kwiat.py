"""Kwiat's files, against the model written out by labels."""

import json
import re

import numpy as np
import pytest

from fasttomo import Data, TomographyWarning
from fasttomo._io.kwiat.text_file import is_bare
from fasttomo._io.read import read

pytestmark = pytest.mark.filterwarnings("error")

ONE = "[[2,1000,2000,50,1,0,0.7071,0.7071j],\n [2,3000,4000,60,0.7071,-0.7071,0,1]]"
TWO = "[[2,1000,2000,3000,4000,5,6,7,8,1,0,0.7071,(0+0.7071j)]]"
PORTS = {"HR": 5, "HL": 6, "VR": 7, "VL": 8}
KETS = {"H": [1, 0], "V": [0, 1], "R": [1, "1j"], "L": [0.5, "-0.5j"]}
LEAKS = [[[0.9, 0.1], [0.2, 0.8]], [[1, 0], [0.3, 0.7]]]


@pytest.mark.parametrize(
    "text",
    [
        f"tomo_input={ONE}",
        f"import numpy as np\n# run 7\ntomo_input = np.array({ONE}, dtype=complex);\nintensity=np.array([1. 1.])",
        f"conf[ 'NQubits']=2\nconf['Crosstalk'] = -1\nconf['Method'] = MLE\nconf['Efficiency'] = 0\ntomo_input={ONE}",
        "2+0i,1000+0i,2000+0i,50+0i,1+0i,0+0i,0.7071+0i,0+0.7071i\n2,3000,4000,60,0.7071,-0.7071,0,1\n",
        "Run 7\n2;1000;2000;50;1;0;0,7071;0,7071i\n\n2;3000;4000;60;0,7071;-0,7071;0;1\n",
        "2 1000 2000 50  1 0 .7071 .7071j\n2 3000 4000 60  .7071 -.7071 0 1\n",
    ],
)
def test_one_detector(text, write, assert_same):
    assert_same(read(write(text)), Data.from_projectors({"HR": 50, "AV": 60}))


@pytest.mark.parametrize(
    "text",
    [
        "1,2,3,4\n5,6,7,8\n",
        "0,45,1200,1300,17\n0,90,1250,1280,3\n",
        "0.1 0.2 0.3 0.25 0.15\n0.5 0.1 0.1 0.2 0.1\n",
        "1,0,5,1,0,1\n1,0,5,0,1,1\n",
        "1,10,500,1,0\n2,20,480,1,0\n3,30,470,1,0\n",
        "1;1,234;5;7;9\n1;2,345;5;7;9\n",
        "a,b,c,d,e\n" + "1,2,3,0,0\n" * 5 + "1,2,3,1,0\n",
    ],
)
def test_other_tables_of_numbers_are_not_kwiats(text):
    assert not is_bare(text)


@pytest.mark.parametrize(
    ("row", "message"),
    [("1,0,5,1", "measurement 2 has 4 columns"), ("1,0,5,70,1", "are not amplitudes"), ("1,0,5,x,1", "only numbers")],
)
def test_damaged_bare_columns_are_explained_as_kwiats(row, message, write):
    with pytest.raises(ValueError, match=message):
        read(write(f"1,0,5,1,0\n{row}\n1,0,5,1,-1i\n"))


def test_intensity_and_accidentals(write, assert_same):
    path = write(f"tomo_input={ONE}\nintensity=[1, 0.5]\nconf['Window'] = 5")
    expected = Data.from_projectors({"HR": 50, "AV": 60}, exposure=[2, 1], accidentals=[0.005, 0.03])
    assert_same(read(path), expected)
    for switch in ("conf['DoAccidentalCorrection'] = 'no'", 'do_accidental_correction = false\nmethod = "MLE"'):
        assert read(path, conf=write(switch))._record.accidentals is None


BRIGHT = "tomo_input=[[1,5e5,5e5,250,1,0,0,1],[1,5e5,4e5,4000,1,0,1,0]]\n"


@pytest.mark.parametrize("window", ["conf['window'] = [1]", "conf['Window'] = np.array([1.0])", "conf.window=1;"])
def test_the_placeholder_window_is_none(window, write, assert_same):
    counts = {"HV": 250, "HH": 4000}
    for arguments in ({"source": write(BRIGHT + window)}, {"source": write(BRIGHT), "conf": write(window)}):
        with pytest.warns(TomographyWarning, match="placeholder"):
            assert_same(read(**arguments), Data.from_projectors(counts))
    path = write(BRIGHT + window)
    assert_same(read(path, conf=write("do_accidental_correction = 0")), Data.from_projectors(counts))
    with_window = Data.from_projectors(counts, accidentals=[250, 200])
    assert_same(read(path, conf=write("do_accidental_correction = true")), with_window)
    assert_same(read(write(f"{BRIGHT}{window}\nconf['DoAccidentalCorrection'] = 1")), with_window)


@pytest.mark.parametrize("rows", [ONE, "[[0,-1,-1,50,1,0,0.7071,0.7071j],[0,-1,-1,60,0.7071,-0.7071,0,1]]"])
def test_a_placeholder_that_cannot_matter_draws_no_warning(rows, write, assert_same):
    assert_same(read(write(f"tomo_input={rows}\nconf['window'] = [1]")), Data.from_projectors({"HR": 50, "AV": 60}))


@pytest.mark.parametrize(
    "text",
    [
        "tomo_input=[[1,0,7,0.707,i0.707],[1,0,74,0.707,-i0.707],[1,0,9,0.5 + i0.5,.5 + i5e-1]];\nintensity=[1,1,1];",
        "% run 7\nconf.NQubits=1; conf.window=None; tomo_input=[[1,0,7,1,i1],[1,0,74,1,-i1],[1,0,9,i1,i1]];",
        "1,0,7,0.707,i0.707\n1,0,74,0.707,-i0.707\n1,0,9,0.5 - i0.5,0.5 - i0.5\n",
    ],
)
def test_the_web_interfaces_data(text, write, assert_same):
    assert_same(read(write(text)), Data.from_projectors({"R": 7, "L": 74, "D": 9}))


@pytest.mark.parametrize(
    "conf",
    [
        "conf.NQubits=2;\nconf.NDetectors=2;\nconf.rhostart=];\nconf.Window=[2,4,6,8];\nconf.Efficiency=[4,3,2,1];\n",
        "conf['window'] = [2,4,6,8]\nconf['efficiency'] = [np.float64(4.0), np.float64(3.0), np.int64(2), 1]",
        'window = [2,4,6,8]\n"efficiency" = [4,3,2,1]\nsolver.steps = 9\n\n[minimizer_kwargs]\nftol = 1e-8\n',
    ],
)
def test_every_form_of_conf(conf, write, assert_same):
    expected = Data.from_projectors(PORTS, efficiency=[4, 3, 2, 1], accidentals=[0.002, 0.008, 0.018, 0.048])
    assert_same(read(write(f"tomo_input={TWO}"), conf=write(conf)), expected)


def test_a_setting_under_a_toml_table_is_not_the_models(write):
    with pytest.warns(TomographyWarning, match="'minimizer_kwargs.window' was not used"):
        assert read(write(BRIGHT), conf=write("[minimizer_kwargs]\nwindow = 2"))._record.accidentals is None


def test_a_ket_is_taken_as_written(write, assert_same):
    """Kwiat's code conjugates the first amplitude, and would take these for L and R."""
    assert_same(read(write("tomo_input=[[1,0,9,-1j,1],[1,0,2,1j,1]]")), Data.from_projectors({"R": 9, "L": 2}))


def test_the_singles_of_three_qubits_run_port_by_port(write):
    path = write(f"tomo_input={[[1, 2e6, 3e6, 5e6, 7e6, 11e6, 13e6, *[9] * 8, *[1, 0] * 3]]}\nconf['Window']={[1] * 8}")
    np.testing.assert_allclose(read(path)._record.accidentals, np.kron(np.kron([2, 7], [3, 11]), [5, 13]))


def test_three_qubits(write, assert_same):
    path = write("tomo_input=[[2,1e6,2e6,3e6,9,1,0,0,1,1,-1j]]\nconf['Window']=[10]")
    assert_same(read(path), Data.from_projectors({"HVL": 9}, accidentals=6e18 * (1e-8 / 2) ** 2))


def test_two_detectors(write, assert_same):
    path = write(f"tomo_input={TWO}")
    assert_same(read(path), Data.from_projectors(PORTS))
    conf = write("conf['NDetectors'] = 2\nconf['Efficiency'] = [1,0.9,0.8,0.7]\nconf['Window'] = [2,4,6,8]")
    expected = Data.from_projectors(PORTS, efficiency=[1, 0.9, 0.8, 0.7], accidentals=[0.002, 0.008, 0.018, 0.048])
    assert_same(read(path, conf=conf), expected)


def test_singles_that_run_qubit_by_qubit(write):
    rows = [[1, a, 9000 - a, b, 8000 - b, 5, 6, 7, 8, 1, 0, 1, 0] for a in (1000, 5000) for b in (2000, 4000)]
    with pytest.warns(TomographyWarning, match="qubit by qubit"):
        data = read(write(f"tomo_input={rows}\nconf['Window']=[1,1,1,1]"))
    np.testing.assert_allclose(data._record.accidentals[:4], [0.002, 0.006, 0.016, 0.048])


def kwiat_json(**fields):
    used = [[0, 1], [0, 3], [2, 1], [2, 3]]
    data = [
        {"basis": list(label), "integration_time": 2, "counts": [1000, 3000, count], "detectors_used": detectors}
        for (label, count), detectors in zip(PORTS.items(), used, strict=True)
    ]
    return {"n_qubits": 2, "n_detectors_per_qubit": 2, "measurement_states": KETS, "data": data[::-1], **fields}


def test_json(write, assert_same):
    by_pair = np.arange(1, 17).reshape(4, 4).tolist()
    path = write(json.dumps(kwiat_json(relative_efficiency=by_pair, coincidence_window=by_pair)))
    used = np.array([2, 4, 10, 12])
    assert_same(read(path), Data.from_projectors(PORTS, efficiency=used, accidentals=0.0015 * used))


def test_json_without_singles(assert_same):
    data = [{"basis": list(label), "counts": [count]} for label, count in PORTS.items()]
    assert_same(read(kwiat_json(data=data)), Data.from_projectors(PORTS))
    with pytest.raises(ValueError, match="the singles of HR must be given"):
        read(kwiat_json(data=data, coincidence_window=[1]))


def test_crosstalk(write, assert_same):
    text = read(write(f"tomo_input={TWO}\nconf['Crosstalk'] = {(0.9 * np.kron(*LEAKS)).tolist()}"))
    assert_same(read(kwiat_json(crosstalk=LEAKS)), text)
    record = text._record
    state = record.basis.coordinates(np.kron(np.diag([0, 1]), [[0.5, -0.5j], [0.5j, 0.5]]))  # V and R
    np.testing.assert_allclose(record.layout.effects.traces(state[:, None])[:, 0], [0.1, 0.03, 0.8, 0.24])


def test_unequal_times_get_a_warning(write):
    with pytest.warns(TomographyWarning, match="time does not scale"):
        read(write("tomo_input=[[1,0,5,1,0],[2,0,5,0,1]]"))


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        (f"tomo_input={ONE}\nconf['Windw'] = 2", "Window"),
        (f"tomo_input={ONE}\ncoincidence_window = 2", "Window"),
        (json.dumps(kwiat_json(window=2)), "coincidence_window"),
        (json.dumps(kwiat_json()).replace("integration_time", "integration_tme"), "integration_time"),
    ],
    ids=range(4),
)
def test_a_misspelt_name_gets_a_warning(text, meant, write):
    with pytest.warns(TomographyWarning, match=f"If you meant '{meant}'"):
        read(write(text))


def test_a_toml_conf(write, assert_same):
    data = f"tomo_input={ONE}\nconf['DoDriftCorrection'] = 'no'\n"
    assert_same(read(write(data), conf=write("window = 2")), read(write(data + "conf['Window'] = 2")))


def test_nothing_is_executed(write, tmp_path):
    with pytest.raises(ValueError, match=r"line 1: tomo_input must be a number or lists"):
        read(write(f"tomo_input = open({str(tmp_path / 'made')!r}, 'w')"))
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"tomo_input={ONE}\ntomo_input[:, 3] *= 2", "line 3: expected an assignment"),
        (f"tomo_input={ONE}\ntomo_input={ONE}", "line 3: tomo_input is assigned a second time"),
        (f"tomo_input={ONE}\nwindow=None\nwindow=2", "line 4: window is assigned a second time"),
        (f"tomo_input={ONE[:-1]}", "line 1: the statement is never finished"),
        (f"tomo_input={ONE}\nconf['NQubits'] = 3", "conf['NQubits'] is 3, but rows of 8 columns"),
        (f"tomo_input={ONE}\nintensity=[1,1,1]", "intensity must hold 2 numbers"),
        (f"tomo_input={ONE}\nintensity=[1,0]", "the intensity of row 2 must be positive"),
        (f"tomo_input={ONE}\nconf['Crosstalk']=[[0.9,0.1],[0.1,0.9]]", "crosstalk must have shape (4, 4)"),
        (f"tomo_input={ONE}\nconf['Crosstalk']=0.05", "crosstalk must have shape (4, 4)"),
        (json.dumps(kwiat_json(measurement_states={"H": ["1 2", 0]})), "must be a ket"),
        ("tomo_input=[[1,0,5,1,0],[1,0,5,1]]", "measurement 2 has 4 columns"),
        ("tomo_input=[[1,0,5,0,0]]", "measurement 1 has a ket that is zero"),
        ("conf['NQubits'] = 2", "give this file as the option conf"),
        ("1,0,n/a,1,0\n1,0,5,0,1\n", "row 1: expected only numbers"),
        (json.dumps(kwiat_json(n_qubits=3)), "data[0]: basis must list 3"),
        (json.dumps(kwiat_json(relative_efficiency=[1, 2])), "relative_efficiency must be one number, or have shape"),
    ],
    ids=range(16),
)
def test_faults_are_named(text, message, write):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(write(text))


@pytest.mark.parametrize(
    ("conf", "message"), [("conf['Window'] = 2", "1 in the data file"), ("a = 1", "expected only")]
)
def test_a_conf_that_does_not_belong(conf, message, write):
    with pytest.raises(ValueError, match=message):
        read(write(f"tomo_input={ONE}\nconf['Window'] = 1"), conf=write(conf))
