"""Qiskit Experiments' records, written out here. tests/test_interop.py has runs of the real package."""

import json

import pytest

from fasttomo import Data
from fasttomo._io.read import read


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
