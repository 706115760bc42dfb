"""What the readers' tests share."""

import itertools

import numpy as np
import pytest


@pytest.fixture(scope="session")
def write(tmp_path_factory):
    """Write text or bytes to a new file, whose name says nothing of its format."""
    folder, numbers = tmp_path_factory.mktemp("files"), itertools.count()

    def write(content, encoding="utf-8"):
        path = folder / f"file{next(numbers)}"
        path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture(scope="session")
def assert_same():
    """Assert that two `Data` have the same counts of the same effects, in any order."""

    def rows(data):
        record = data._record
        point = np.random.default_rng(0).normal(size=(record.basis.size**2, 1))
        traces = record.layout.effects.traces(point)[:, 0]
        accidentals = 0 * traces if record.accidentals is None else record.accidentals
        poisson = record.layout.poisson[record.layout.setting_of]
        return np.c_[traces, record.counts, accidentals, poisson][np.lexsort([record.counts, traces.round(9)])]

    def assert_same(actual, expected):
        assert (actual.dim, actual.is_channel) == (expected.dim, expected.is_channel)
        np.testing.assert_allclose(rows(actual), rows(expected), atol=1e-9)

    return assert_same
