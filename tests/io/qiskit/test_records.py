"""Qiskit Experiments' records, written out here. test_runs.py has runs of the real package."""

import json
from types import SimpleNamespace

import numpy as np
import pytest

from fasttomo import Data, TomographyWarning, Updater, priors
from fasttomo._data.calibrated import parse_calibration
from fasttomo._io.options import Options
from fasttomo._io.qiskit import qiskit_parts, qiskit_record
from fasttomo._io.read import read

pytestmark = pytest.mark.filterwarnings("error")


def record(counts, m_idx, **metadata):
    return {"counts": counts, "metadata": {"clbits": list(range(len(m_idx))), "m_idx": m_idx, **metadata}}


def test_qubit_0_comes_first(write, assert_same):
    path = write(json.dumps([record({"001": 5, "0x6": 6}, [0, 1, 2])]))
    readout = [(0.1, 0), (0, 0.2), (0, 0)]
    assert_same(read(path, readout=readout), Data.from_counts({"ZXY": {"100": 5, "011": 6}}, readout))


def test_further_bits(assert_same):
    records = [record({"01 0": 1, "01 1": 2, "10 1": 4}, [1, 2], clbits=[1, 2])]
    assert_same(read(records), Data.from_counts({"XY": {"10": 3, "01": 4}}))
    for select in ("0=1", {0: 1}):
        assert_same(read(records, select=select), Data.from_counts({"XY": {"10": 2, "01": 4}}))


def test_preparation_bases(assert_same):
    records = [record({"01": 5}, [0, 1], p_idx=[3, 1])]
    assert_same(read(records), Data.from_counts({("R1", "ZX"): {"10": 5}}))
    assert_same(read(records, preparation_basis="pauli6"), Data.from_counts({("-1", "ZX"): {"10": 5}}))
    records.append(record({"00": 6}, [0, 1], p_idx=[4, 5]))
    assert_same(read(records), Data.from_counts({("-1", "ZX"): {"10": 5}, ("RL", "ZX"): {"00": 6}}))
    with pytest.raises(ValueError, match=r"record 1: p_idx.*from 0 to 3, got 4"):
        read(records, preparation_basis="pauli")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"qubit_order": "qiskit"}, "qubit_order does not apply"),
        ({"preparation_basis": "pauli"}, "preparation_basis does not apply"),
        ({"select": "0=1"}, "an outcome of the tomography itself"),
        ({"select": "2=1"}, "at least 3 bits"),
        ({"select": "1=1"}, "no shot"),
        ({"select": "1"}, "select must give"),
    ],
)
def test_faulty_options(options, message):
    with pytest.raises(ValueError, match=message):
        read([record({"01": 5}, [0])], **options)


def test_a_batch_of_tomographies_is_not_pooled():
    inner = [record({}, [0])["metadata"]]
    batch = [{"counts": {"0": 5}, "metadata": {"composite_metadata": inner, "composite_index": [i]}} for i in (0, 1)]
    assert read(batch[:1]).total_counts == 5
    with pytest.raises(ValueError, match="one tomography, got 2"):
        read(batch)


def batched(records, index, kind="BatchExperiment"):
    wrapper = {"experiment_type": kind, "composite_index": [index]}
    return [each | {"metadata": wrapper | {"composite_metadata": [each["metadata"]]}} for each in records]


def parallel(counts, *parts):
    metadata = {"composite_metadata": [part for part, _ in parts], "composite_clbits": [bits for _, bits in parts]}
    return {"counts": counts, "metadata": metadata | {"composite_index": list(range(len(parts)))}}


def test_nested_parallel_experiments(assert_same):
    inner = parallel({}, ({"m_idx": [1]}, [0]), ({"m_idx": [2, 0], "clbits": [1, 2]}, [1, 2, 3]))["metadata"]
    records = [parallel({"101 0 1": 3, "010 1 1": 5}, ({"m_idx": [0]}, [0]), (inner, [1, 2, 3, 4]))]
    expected = {0: {"Z": {"1": 8}}, (1, 0): {"X": {"0": 3, "1": 5}}, (1, 1): {"YZ": {"01": 3, "10": 5}}}
    parts = qiskit_parts(records, Options())
    assert list(parts) == list(expected)
    for key, counts in expected.items():
        assert_same(Data(parts[key]), Data.from_counts(counts))
    with pytest.raises(ValueError, match="got 3; read_many"):
        read(records)


def test_select_counts_a_components_own_bits(assert_same):
    records = [parallel({"11 0": 3, "00 1": 5}, ({"xval": 0.1}, [0]), ({"m_idx": [1], "clbits": [1]}, [1, 2]))]
    with pytest.warns(TomographyWarning, match="Component 0 is not a tomography"):
        assert_same(read(records, select="0=1"), Data.from_counts({"X": {"1": 3}}))
    with pytest.raises(ValueError, match="so there is no bit 2"):
        read(records, select="2=1")


CALIBRATION = [
    {"counts": {"00": 90, "01": 10}, "metadata": {"state_label": "00"}},
    {"counts": {"11": 70, "01": 30}, "metadata": {"state_label": "11"}},
]
TOMOGRAPHY = [record({"01": 5}, [0, 1])]
MITIGATED = batched(CALIBRATION, 0, "MitigatedStateTomography") + batched(TOMOGRAPHY, 1, "MitigatedStateTomography")
COUNTS = {"ZX": {"10": 5}}


def test_calibration_circuits_are_the_calibration_unless_overridden(assert_same):
    expected = parse_calibration({"00": {"00": 90, "10": 10}, "11": {"11": 70, "10": 30}}, 2)
    with pytest.warns(TomographyWarning, match="qubits of the calibration were taken in the circuit's order"):
        data = read(MITIGATED)
    np.testing.assert_array_equal(data._record.calibration.counts, expected.counts)
    assert_same(data, Data.from_counts(COUNTS))
    other = {"00": {"00": 9}, "11": {"11": 8}}
    assert qiskit_record(MITIGATED, Options(calibration=other)).calibration.counts.sum() == 17
    declared = read(MITIGATED, readout=[(0.1, 0), (0, 0.2)])
    assert declared._record.calibration is None
    assert_same(declared, Data.from_counts(COUNTS, [(0.1, 0), (0, 0.2)]))
    with pytest.raises(ValueError, match="only one of them"):
        read(MITIGATED, readout=[(0, 0)] * 2, calibration=other)


def test_a_calibration_serves_only_its_own_tomography():
    parts = qiskit_parts(batched(MITIGATED, 0) + batched(TOMOGRAPHY, 1), Options())
    assert [(key, part.calibration is None, part.notes) for key, part in parts.items()] == [
        (0, False, qiskit_record(MITIGATED, Options()).notes),
        (1, True, ()),
    ]
    with pytest.warns(TomographyWarning, match="nothing shows that it is of the measured qubits"):
        assert read(batched(CALIBRATION, 0) + batched(TOMOGRAPHY, 1))._record.calibration is None


def test_the_order_of_a_bare_readout_matrix(assert_same):
    first, second = np.array([[0.9, 0], [0.1, 1]]), np.array([[1, 0.3], [0, 0.7]])
    expected = Data.from_counts(COUNTS, [(0.1, 0), (0, 0.3)])
    assert_same(read(MITIGATED, readout_matrix=np.kron(first, second)), expected)
    with pytest.warns(TomographyWarning, match="so it was reordered"):
        assert_same(read(MITIGATED, readout_matrix=np.kron(second, first)), expected)
    with pytest.warns(TomographyWarning, match="was taken with qubit 0 as its highest bit"):
        assert_same(read(TOMOGRAPHY, readout_matrix=np.kron(first, second)), expected)


def test_qubit_order_settles_the_order_of_a_bare_readout_matrix(assert_same):
    first, second = np.array([[0.9, 0], [0.1, 1]]), np.array([[1, 0.3], [0, 0.7]])
    expected = Data.from_counts(COUNTS, [(0.1, 0), (0, 0.3)])
    for records in (TOMOGRAPHY, MITIGATED):
        assert_same(read(records, readout_matrix=np.kron(first, second), qubit_order="fasttomo"), expected)
        assert_same(read(records, readout_matrix=np.kron(second, first), qubit_order="qiskit"), expected)
    with pytest.warns(TomographyWarning, match="as its highest bit, unlike in Qiskit, so it was reordered"):
        assert_same(read(MITIGATED, readout_matrix=np.kron(first, second), qubit_order="qiskit"), expected)
    assert_same(read(TOMOGRAPHY, qubit_order="fasttomo"), Data.from_counts(COUNTS))
    with pytest.raises(ValueError, match="qubit_order does not apply"):
        read(TOMOGRAPHY, readout=[(0.1, 0), (0, 0.3)], qubit_order="qiskit")


def test_qubit_order_applies_to_a_calibration_and_not_to_the_records(assert_same):
    records = [record({"001": 5}, [0, 1, 2])]
    ours = {"000": {"000": 90, "100": 10}, "111": {"111": 70, "101": 30}}
    theirs = {"000": {"000": 90, "001": 10}, "111": {"111": 70, "101": 30}}
    with pytest.warns(TomographyWarning, match="calibration was taken with qubit 0 first"):
        assumed = read(records, calibration=ours)
    first = read(records, calibration=ours, qubit_order="fasttomo")
    last = read(records, calibration=theirs, qubit_order="qiskit")
    for data in (assumed, first, last):
        np.testing.assert_allclose(data._record.calibration.flips, [(0.1, 0), (0, 0.3), (0, 0)])
        assert_same(data, Data.from_counts({"ZXY": {"100": 5}}))


def test_errors_whose_order_cannot_matter_get_no_warning():
    read(TOMOGRAPHY, calibration={"00": {"00": 90, "01": 5, "10": 5}, "11": {"11": 100}})
    read([record({"0": 5}, [0])], calibration={"0": {"0": 9, "1": 1}, "1": {"1": 9}})
    good, poor = np.eye(2), np.array([[0.9, 0], [0.1, 1]])
    records = [record({"001": 5}, [0, 1, 2])]
    read(records, readout=SimpleNamespace(settings={"assignment_matrices": [poor] * 3}))
    read(records, readout=SimpleNamespace(settings={"assignment_matrix": np.kron(np.kron(poor, poor), poor)}))
    with pytest.warns(TomographyWarning, match="in the circuit's order"):
        read(records, readout=SimpleNamespace(settings={"assignment_matrix": np.kron(np.kron(good, poor), good)}))


def test_a_mitigator_serves_wherever_readout_does(assert_same):
    pairs = [(0.1, 0.02), (0.03, 0.3)]
    first, second = (np.array([[1 - up, down], [up, 1 - down]]) for up, down in pairs)
    local = SimpleNamespace(settings={"assignment_matrices": [first, second], "qubits": [7, 4]})
    whole = SimpleNamespace(settings={"assignment_matrix": np.kron(second, first), "qubits": range(2)})
    expected = Data.from_counts(COUNTS, pairs)
    for options in ({"readout": local}, {"readout_matrix": local}, {"readout_matrix": whole}):
        assert_same(Data.from_counts(COUNTS, **options), expected)
        with pytest.warns(TomographyWarning, match="qubits of the mitigator were taken in the circuit's order"):
            assert_same(read(TOMOGRAPHY, **options), expected)
    with pytest.warns(TomographyWarning, match="qubits of the mitigator were taken in the circuit's order"):
        assert_same(read(TOMOGRAPHY, readout=whole), expected)
    updaters = [Updater(priors.Ginibre(4), 50, readout=readout, rng=0) for readout in (local, pairs)]
    for updater in updaters:
        updater.update("ZX", {"10": 1})
    assert updaters[0].log_evidence == pytest.approx(updaters[1].log_evidence)
    with pytest.raises(ValueError, match=r"mitigator of 2 qubits, but the counts are of 1"):
        Data.from_counts({"Z": [1, 2]}, local)
    with pytest.raises(ValueError, match="the mitigator is correlated"):
        Updater(priors.Ginibre(4), 50, readout=whole)


def test_unequal_sizes_are_named():
    with pytest.raises(ValueError, match=r"prepares 1 qubit and measures 2, but .* systems of unequal sizes"):
        read([record({"01": 5}, [0, 1], p_idx=[3])])
