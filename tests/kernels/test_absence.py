"""An installation that lacks some or all of the compiled modules."""

import warnings
from types import SimpleNamespace

import pytest

import fasttomo as ft
from fasttomo.kernels import _machine
from fasttomo.kernels._backend import Backend

COUNTS = {"X": [93, 7], "Y": [48, 52], "Z": [56, 44]}


@pytest.fixture
def install(monkeypatch):
    """Stand in a new process, whose compiled modules are those given. An exception is raised at the import."""

    def forget():
        _machine._import_problem.cache_clear()
        _machine.instruction_sets.cache_clear()

    def install(**modules):
        def module(name):
            found = modules.get(name, ModuleNotFoundError(name))
            if isinstance(found, Exception):
                raise found
            return found

        monkeypatch.setattr(_machine, "_module", module)
        monkeypatch.setattr(_machine, "_numpy_notice_given", _machine.threading.Event())
        monkeypatch.delenv("FASTTOMO_ISA", raising=False)
        forget()

    yield install
    forget()


def test_the_default_is_numpy_and_says_so_once(install, tmp_path):
    data = ft.Data.from_counts(COUNTS)
    expected = ft.fit(data, n_particles=200, backend="numpy", rng=0)
    ft.Updater(ft.priors.Ginibre(2), 200, backend="native", rng=0).save(tmp_path / "native.npz")
    install()
    with pytest.warns(RuntimeWarning, match="without its compiled kernels.*slower.*install a wheel") as caught:
        posterior = ft.fit(data, n_particles=200, rng=0)
    assert [warning.category for warning in caught].count(RuntimeWarning) == 1
    assert (posterior.states == expected.states).all()
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        ft.load(tmp_path / "native.npz").update("Z", [3, 1])
        ft.Tracker(ft.priors.Ginibre(2), 200, diffusion=0.01, rng=0).update("Z", [3, 1], time=0)
        assert ft.kernels.normalize([0.0, 0.0], threads=2)[2] == 2


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_one_who_asks_for_numpy_is_not_warned(install):
    install()
    posterior = ft.fit(ft.Data.from_counts(COUNTS), n_particles=200, backend="numpy", rng=0)
    assert posterior.prior.sample(3, rng=0).shape == (3, 2, 2)


def test_a_request_for_the_kernels_is_refused(install, monkeypatch):
    install()
    with pytest.raises(ValueError, match=r"without its compiled kernels.*install a wheel"):
        Backend("native")
    monkeypatch.setenv("FASTTOMO_ISA", "avx2")
    with pytest.raises(ValueError, match="without its compiled kernels; unset FASTTOMO_ISA"):
        Backend()
    assert Backend("numpy").name == "numpy"


def test_kernels_that_do_not_load_are_told_from_none(install):
    install(baseline=ImportError("libgomp.so.1: cannot open shared object file"))
    with pytest.warns(RuntimeWarning, match=r"cannot be loaded \(libgomp"):
        assert Backend().name == "numpy"


def test_only_a_module_that_was_built_and_that_runs_is_chosen(install, monkeypatch):
    baseline = SimpleNamespace(cpu_supports=lambda: {"avx512": False, "avx2": True, "baseline": True})
    install(baseline=baseline, avx512=AssertionError("its import could crash this processor"))
    assert _machine.native_module() is baseline
    monkeypatch.setenv("FASTTOMO_ISA", "avx2")
    with pytest.raises(ValueError, match="must be one of baseline on"):
        _machine.native_module()
