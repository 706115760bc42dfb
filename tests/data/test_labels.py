"""Labels and counts in the forms that control software gives, against the matrices that they stand for."""

import itertools

import numpy as np
import pytest
from oracles import PAULI, kron, random_states
from scipy.linalg import expm

import fasttomo as ft
from fasttomo import Data
from fasttomo._model.likelihood import likelihood_of
from fasttomo.kernels._backend import Backend

pytestmark = pytest.mark.filterwarnings("error")

READOUT = [(0.01, 0.15), (0.05, 0.0), (0.02, 0.11)]
CONFUSION = kron([np.array([[1 - up, down], [up, 1 - down]]) for up, down in READOUT])
SPELLINGS = {
    ("Z", 0): ["I", "id", "Z", "Z90"],
    ("X", 90): ["X90", "x/2", "Rx(pi/2)", "rx90", "+X90", "X90p", "Rx(π/2)", "X_90"],
    ("X", -90): ["Xm90", "-X90", "mX90", "X90m", "-X/2", "Rx(-pi/2)", "X270", "X-90", "rxm90"],
    ("Y", 90): ["Y90", "Y/2", "Ry(90)"],
    ("Y", -90): ["Ym90", "-y90", "Ry(-pi / 2)"],
    ("X", 180): ["X180", "Rx(pi)"],
    ("Y", 180): ["Y180", "-Y180"],
}


def rotation(axis, degrees):
    return expm(-0.5j * np.radians(degrees) * PAULI[axis])


def effects_after(unitary):
    return np.einsum("ka,kb->kab", unitary.conj(), unitary)


def assert_same(actual, expected):
    basis = expected._record.basis
    states = (
        ft.priors.BCSZ(basis.dim).sample(4, rng=0)
        if basis.is_channel
        else random_states(np.random.default_rng(0), 4, basis.dim)
    )
    first, second = (
        Backend().log_likelihood(likelihood_of(each._record), basis.coordinates(states)) for each in (actual, expected)
    )
    np.testing.assert_allclose(first, second, rtol=1e-10)


@pytest.mark.parametrize(("pulse", "label"), [(pulse, label) for pulse, each in SPELLINGS.items() for label in each])
def test_a_pulse_measures_and_prepares_as_its_unitary_does(pulse, label):
    unitary = rotation(*pulse)
    other = rotation("X", 90)
    effects = [effects_after(unitary), effects_after(other)]
    assert_same(Data.from_counts([(label, [7, 3]), ("X90", [1, 2])]), Data.from_effects(effects, [[7, 3], [1, 2]]))
    pairs = [((label, "X90"), [7, 3]), (("X90", "X90"), [1, 2])]
    assert_same(
        Data.from_counts(pairs), Data.from_effects(effects[1:] * 2, [[7, 3], [1, 2]], [unitary[:, 0], other[:, 0]])
    )


@pytest.mark.parametrize("join", [",".join, " ".join, "_".join, "-".join, tuple])
@pytest.mark.parametrize("options", [{"readout": READOUT}, {"readout_matrix": CONFUSION}])
def test_readout_error_acts_on_the_detectors_bits(join, options):
    pulses = {"I": ("Z", 0), "X180": ("X", 180), "Y90": ("Y", 90), "-Y90": ("Y", -90), "Xm90": ("X", -90)}
    settings = list(itertools.product(pulses, repeat=3))[::3]
    counts = np.random.default_rng(0).integers(0, 9, (len(settings), 8))
    ideal = [effects_after(kron([rotation(*pulses[name]) for name in setting])) for setting in settings]
    expected = Data.from_effects(np.einsum("ij,sjab->siab", CONFUSION, ideal), counts)
    assert_same(Data.from_counts(dict(zip(map(join, settings), counts, strict=True)), **options), expected)
    assert_same(Data.from_effects(ideal, counts, **options), expected)


@pytest.mark.parametrize("basis", ["-X+Y-Z", "-XY-Z", "X-Y+Z-", "XmYpZm", "ARV", ("-X", "Y", "-Z"), "Y90,X90,X180"])
def test_signed_axes_in_dicts_tables_and_updates(basis):
    counts = np.arange(1, 9)
    ideal = effects_after(kron([rotation("Y", 90), rotation("X", 90), rotation("X", 180)]))
    expected = Data.from_effects([np.einsum("ij,jab->iab", CONFUSION, ideal)], [counts])
    assert_same(Data.from_counts({basis: counts}, READOUT), expected)
    rows = [{"basis": basis, "outcome": f"{outcome:03b}", "count": count} for outcome, count in enumerate(counts)]
    assert_same(ft.read(rows, readout=READOUT), expected)
    if isinstance(basis, str):
        first, second = (
            ft.Updater(ft.priors.Ginibre(8), 20, readout=each, resample_below=0, rng=0) for each in (READOUT, None)
        )
        first.update(basis, counts)
        second.update(expected)
        assert first.log_evidence == pytest.approx(second.log_evidence)


@pytest.mark.parametrize("how", ["calibration", "parities"])
def test_a_fit_with_negative_axes_and_uneven_readout(how):
    bloch = np.array([0.75, 0.3, 0.5])
    confusion = np.array([[0.99, 0.15], [0.01, 0.85]])
    axes = {"-X": -bloch[0], "X": bloch[0], "-Y": -bloch[1], "-Z": -bloch[2]}
    counts = {axis: np.rint(20_000 * confusion @ [1 + mean, 1 - mean] / 2) for axis, mean in axes.items()}
    if how == "calibration":
        data = Data.from_counts(counts, calibration=100_000 * confusion.T)
    else:
        data = Data.from_expectations(
            {axis: ((a - b) / (a + b), a + b) for axis, (a, b) in counts.items()}, [(0.01, 0.15)]
        )
    posterior = ft.fit(data, ft.priors.Ginibre(2), rng=0)
    for axis, mean in zip("XYZ", bloch, strict=True):  # the counts have no noise
        assert posterior.expectation(axis).mean == pytest.approx(mean, abs=posterior.expectation(axis).std / 2)


SHOTS = [(0, 0, 1)] * 5 + [(1, 1, 0)] * 3 + [(0, 1, 1)] * 2
EXPECTED = {"001": 5, "110": 3, "011": 2}


@pytest.mark.parametrize(
    "counts",
    [
        {(0, 0, 1): 5, (1, 1, 0): 3, (False, True, True): 2},
        {"gge": 5, "eeg": 3, "g,e,e": 2},
        {(1, 1, -1): 5, (-1, -1, 1): 3, (1, -1, -1): 2},
        {"DRV": 5, "ALH": 3, "DLV": 2},
        SHOTS,
        list(map(list, SHOTS)),
        np.array(SHOTS, np.int8),
        np.array(SHOTS, bool),
        ["".join(map(str, shot)) for shot in SHOTS],
    ],
    ids=range(9),
)
def test_forms_of_outcomes(counts):
    for make in (Data.from_counts, ft.read):
        assert_same(make({"XYZ": counts}), Data.from_counts({"XYZ": EXPECTED}))
        assert_same(make({("X", "Y", "Z"): counts}), Data.from_counts({"XYZ": EXPECTED}))


@pytest.mark.parametrize("counts", [{1: 5, 6: 3, 3: 2}, {"0x1": 5, "0x6": 3, "0x3": 2}, [1] * 5 + [6] * 3 + [3] * 2])
def test_numbered_outcomes_need_the_qubit_order(counts):
    for make in (Data.from_counts, ft.read):
        with pytest.raises(ValueError, match="qubit_order"):
            make({"XYZ": counts})
        for order in ("fasttomo", "qiskit"):
            assert_same(make({"XYZ": counts}, qubit_order=order), make({"XYZ": EXPECTED}, qubit_order=order))


def test_a_bit_array_knows_its_order():
    primitives = pytest.importorskip("qiskit.primitives")
    shots = primitives.BitArray.from_counts({bits[::-1]: count for bits, count in EXPECTED.items()})
    assert_same(ft.read({"XYZ": shots}), Data.from_counts({"XYZ": EXPECTED}))
    assert_same(Data.from_counts({"ZYX": shots}, qubit_order="qiskit"), Data.from_counts({"XYZ": EXPECTED}))


def test_select_drops_further_bits():
    counts = {"ZX": {"01 00": 4, "01 10": 2, "11 01": 9}}
    for select in ("0=0,1=*", {0: 0, 1: None}):
        assert_same(ft.read(counts, qubit_order="qiskit", select=select), Data.from_counts({"XZ": {"10": 6}}))
    assert_same(Data.from_counts(counts, select={2: 0, 3: 1}), Data.from_counts({"ZX": {"11": 9}}))
    with pytest.raises(ValueError, match="option select"):
        Data.from_counts(counts)
    with pytest.raises(ValueError, match="no shot has the bits"):
        Data.from_counts(counts, select="2=1,3=1")


def test_a_pair_of_pulses_is_a_basis_or_a_process_as_the_outcomes_show():
    assert not Data.from_counts({("I", "X90"): {"01": 5}}).is_channel
    assert Data.from_counts({("I", "X90"): {"1": 5}}).is_channel


def test_leakage_in_a_dict_and_in_an_update():
    with pytest.warns(ft.TomographyWarning, match="'gf', 'fe'.*20% of the counts"):
        assert_same(Data.from_counts({"XY": {"ge": 8, "gf": 1, "fe": 1}}), Data.from_counts({"XY": {"01": 8}}))
    updater = ft.Updater(ft.priors.Ginibre(2), 100, rng=0)
    updater.update("X90", {"g": 5, "e": 3, "f": 1})
    assert "conditional on no leakage" in " ".join(updater.posterior.diagnostics.warnings)
    with pytest.raises(ValueError, match="must be a string"):  # a later {1: 9} alone would mean the other outcome
        updater.update("X", {1: 5, -1: 3})


def test_observables_with_numbered_qubits():
    expected = Data.from_expectations({"XIY": (0.5, 40), "IZI": (0.2, 10)})
    numbered = {"X0Y2": (0.5, 40), "Z_1": (0.2, 10)}
    rows = [{"observable": label, "expectation": y, "shots": n} for label, (y, n) in numbered.items()]
    for order in ("fasttomo", "qiskit"):
        assert_same(Data.from_expectations(numbered, qubit_order=order), expected)
        assert_same(ft.read(rows, qubit_order=order), expected)
    assert_same(Data.from_expectations({"YIX": (0.5, 40), "IZI": (0.2, 10)}, qubit_order="qiskit"), expected)
    assert_same(ft.read(expected.to_rows()), expected)


def test_an_array_of_a_process():
    counts = np.random.default_rng(0).integers(0, 9, (16, 9, 4))
    keys = list(itertools.product(itertools.product("01+R", repeat=2), itertools.product("XYZ", repeat=2)))
    expected = Data.from_counts(zip(keys, counts.reshape(-1, 4), strict=True), READOUT[:2])
    assert_same(Data.from_array(counts, readout=READOUT[:2]), expected)
    pulses = {"axes": ["-Y90", "X90", "I"], "preparations": ["I", "X180", "Y90", "-X90"]}
    assert_same(Data.from_array(counts, readout=READOUT[:2], **pulses), expected)
    assert_same(ft.read(expected.to_rows(), readout=READOUT[:2]), expected)


def test_a_calibration_array_is_oriented_by_its_shots():
    by_prepared = np.array([[95, 5], [20, 80]])
    for array in (by_prepared, by_prepared.T, by_prepared.tolist()):
        data = Data.from_array([[5, 5]] * 3, calibration=array)
        np.testing.assert_array_equal(data._record.calibration.counts, by_prepared.T)
    with pytest.warns(ft.TomographyWarning, match="each row was taken"):
        Data.from_counts({"X": [5, 5]}, calibration=[[95, 5], [20, 180]])


def test_projectors_in_qiskits_order_and_their_rows():
    data = Data.from_projectors({"HR": 5, ("+x", "-z"): 9}, exposure=[2, 4], accidentals=1, qubit_order="qiskit")
    assert data.to_rows() == [
        {"projector": "RH", "count": 5, "exposure": 2, "accidentals": 1},
        {"projector": "1+", "count": 9, "exposure": 4, "accidentals": 1},
    ]


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ({"X90": [1, 2], "Y": [1, 2]}, "without an angle"),
        ({"X90-Y90": [1, 2, 3, 4]}, "sign that is ambiguous"),
        ({"X90mY90": [1, 2, 3, 4]}, "sign that is ambiguous"),
        ({"X90": [1, 2], "X45": [1, 2]}, "from_effects"),
        ({"X0X0": [1, 2]}, "each of its qubits once"),
        ({"Z": {"0": 5, "1": -0.3}}, "raw counts"),
    ],
)
def test_what_is_ambiguous_is_refused(counts, message):
    with pytest.raises(ValueError, match=message):
        Data.from_counts(counts)


def test_swapped_ports_are_blamed_on_the_labels_and_a_small_fault_is_not():
    ket = np.kron([1, 0], [1, 1j]) / 2**0.5
    settings = itertools.product([("Y", -90), ("X", 90), ("Z", 0)], repeat=2)
    probabilities = np.array([np.abs(kron([rotation(*each) for each in pair]) @ ket) ** 2 for pair in settings])
    counts = np.rint(20_000 * (0.01 + probabilities))
    uneven = counts.copy()
    uneven[0, 0] = np.rint(1.25 * uneven[0, 0])
    for array, is_gross in ((counts[:, [0, 2, 1, 3]], True), (uneven, False)):
        with pytest.warns(ft.TomographyWarning):
            diagnostics = ft.fit(Data.from_array(array), n_particles=200, systematics=None, rng=0).diagnostics
        assert diagnostics.misfit
        assert ("wrong labels" in diagnostics.warnings[0]) == is_gross


def test_what_was_declared_and_read_is_saved(tmp_path):
    data = Data.from_counts({"I": [9, 1], "X90": [5, 5], "Y90": [4, 6]}, [(0.01, 0.05)])
    ft.fit(data, n_particles=100, rng=0).save(tmp_path / "a.npz")
    assert Data(ft.load(tmp_path / "a.npz")._result.record).summary() == data.summary()
