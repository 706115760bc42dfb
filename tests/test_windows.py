"""What Windows does otherwise. Each test runs on every system, with a mock where it needs one."""

import ast
import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import fasttomo as ft
from fasttomo._archive import container

PACKAGE = Path(ft.__file__).parent
NARROW = """
import itertools, sys
import numpy as np

def narrowed(function):
    def call(*arguments, **keywords):
        result = function(*arguments, **keywords)
        is_ours = sys._getframe(1).f_globals["__name__"].startswith("fasttomo")
        is_typed = "dtype" in keywords or any(argument is np.intp for argument in arguments)
        fits = is_ours and not is_typed and result.dtype == np.int64 and (abs(result) < 2**31).all()
        return result.astype(np.int32) if fits else result
    return call

np.arange, np.array, np.full, np.cumsum = map(narrowed, (np.arange, np.array, np.full, np.cumsum))
import fasttomo as ft

counts = {"".join(basis): range(5, 13) for basis in itertools.product("XYZ", repeat=3)}
ft.fit(ft.Data.from_counts({basis: list(row) for basis, row in counts.items()}), n_particles=64, rng=0)
data = ft.Data.from_counts({basis: [30, 10] for basis in "XYZ"}, [(0.02, 0.05)])
ft.fit(data, n_particles=64, systematics=ft.Systematics(angles=0.01, efficiency=0.01, readout=0.1), rng=0)
ft.fit(ft.Data.from_projectors(dict.fromkeys("HVDARL", 50), accidentals=2), n_particles=64, rng=0)
values = [dict(observable=axis, expectation=0.3, error=0.02) for axis in "XYZ"]
parities = [dict(re=x / 4, im=y / 4, parity=np.exp(-(x * x + y * y) / 8)) for x in range(-6, 7) for y in range(-6, 7)]
samples = [dict(phase=k % 6 / 2, quadrature=x) for k, x in enumerate(np.random.default_rng(0).normal(0, 0.7, 600))]
for data in (ft.read(values), ft.read(parities, levels=4), ft.read(samples, levels=4)):
    ft.fit(data, n_particles=64, rng=0)
data = ft.Data.from_counts({basis: [30, 10] for basis in "XYZ"}, calibration={"0": [98, 2], "1": [5, 95]})
ft.fit(data, n_particles=64, rng=0)
ft.track([(time, ft.Data.from_counts({basis: [30, 10] for basis in "XYZ"})) for time in range(4)], rng=0)
ft.kernels.log_likelihood([np.eye(2) / 2], [np.eye(2)], [1])
for prior in (ft.priors.Ginibre(4), ft.priors.BCSZ(2)):
    setting, seen = (("+", "X"), [9, 1]) if prior.is_channel else ("XZ", [9, 1, 4, 2])
    tracker = ft.Tracker(prior, 64, diffusion=0.01, rng=0)
    updaters = [ft.Updater(prior, 64, method=method, rng=0) for method in ("exact", "liu-west")]
    for time in range(3):
        tracker.update(setting, seen, time=time)
        for updater in updaters:
            updater.update(setting, seen)
            updater.choose(proposals=2)
"""


def test_the_kernels_get_wide_indices_where_numpys_integers_have_32_bits():
    """As in NumPy 1.26 on Windows. An array of indices for a kernel must be made with dtype=np.intp."""
    environment = os.environ | {"PYTHONPATH": str(PACKAGE.parent)}
    done = subprocess.run([sys.executable, "-c", NARROW], env=environment, capture_output=True, errors="replace")
    assert done.returncode == 0, done.stderr


def test_no_count_is_cast_to_an_integer_that_may_have_32_bits():
    assert [path.name for path in PACKAGE.rglob("*.py") if b".astype(int)" in path.read_bytes()] == []


def test_counts_beyond_32_bits():
    counts = {"X": [9 * 10**9, 10**9], "Y": [5 * 10**9] * 2, "Z": [4 * 10**9, 6 * 10**9]}
    posterior = ft.fit(ft.Data.from_counts(counts), n_particles=500, rng=0)
    assert posterior.fidelity("+").mean == pytest.approx(0.9, abs=5 * (0.9 * 0.1 / 1e10) ** 0.5)
    assert not [sentence for sentence in posterior.diagnostics.warnings if "scatter" in sentence]


def test_what_a_result_says_can_be_printed_into_a_file():
    """Python writes redirected output in the system's code page, and raises at a character that it lacks."""
    paths = [*PACKAGE.glob("_posterior/**/*.py"), *PACKAGE.glob("_inference/**/*.py")]
    sources = [source for path in paths if not (source := path.read_bytes()).isascii()]
    found = [node for source in sources for node in ast.walk(ast.parse(source))]
    docstrings = {node.value for node in found if isinstance(node, ast.Expr)}
    texts = [node.value for node in found if isinstance(node, ast.Constant) and node not in docstrings]
    assert [text for text in map(str, texts) if text.encode("cp1252", "ignore").decode("cp1252") != text] == []


@pytest.fixture
def held(tmp_path, monkeypatch):
    """A saved run, which a reader holds open under the rules of Windows."""
    path, replace = tmp_path / "run.npz", os.replace
    ft.Updater(ft.priors.Coin(), 7).save(path)
    with path.open("rb") as reader:

        def replace_unless_open(*paths):
            if not reader.closed:
                raise PermissionError(13, "Access is denied")
            replace(*paths)

        if os.name != "nt":
            monkeypatch.setattr(os, "replace", replace_unless_open)
            monkeypatch.setattr(container, "_LOCKS_OPEN_FILES", True)
        yield path, reader


def test_a_save_waits_for_a_reader(held, monkeypatch):
    path, reader = held
    monkeypatch.setattr(container, "time", type("Clock", (), {"sleep": lambda seconds: reader.close()}))
    ft.Updater(ft.priors.Coin(), 9).save(path)
    assert reader.closed
    assert len(ft.load(path).posterior.weights) == 9


def test_a_file_that_stays_open_is_left_whole(held, monkeypatch):
    path, _ = held
    monkeypatch.setattr(container, "_PAUSES", (0, 0))
    with pytest.raises(PermissionError, match=r"open in another program.*run\.npz"):
        ft.Updater(ft.priors.Coin(), 9).save(path)
    assert list(path.parent.iterdir()) == [path]
    assert len(ft.load(path).posterior.weights) == 7


def test_a_checkpoint_can_be_watched_while_it_is_saved(tmp_path):
    updater, path, sizes = ft.Updater(ft.priors.Coin(), 7), tmp_path / "run.npz", []
    updater.save(path)
    watcher = threading.Thread(target=lambda: sizes.extend(len(ft.load(path).posterior.weights) for _ in range(20)))
    watcher.start()
    for _ in range(20):
        updater.save(path)
    watcher.join()
    assert sizes == [7] * 20
