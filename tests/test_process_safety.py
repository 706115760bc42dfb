"""fasttomo as a guest in someone's process: threads, forks, interrupts, kills and global settings."""

import itertools
import os
import signal
import subprocess
import sys
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import oracles
import pytest
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

import fasttomo as ft
from fasttomo import priors
from fasttomo.kernels._machine import single_blas_thread

posix = pytest.mark.skipif(os.name != "posix", reason="it needs fork and signals")


def python(script, *arguments, **environment):
    command = [sys.executable, "-c", textwrap.dedent(script), *map(str, arguments)]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, timeout=300)


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_fits_in_several_threads_at_once_give_the_serial_bits():
    rng = np.random.default_rng(0)
    data = ft.Data.from_counts(oracles.pauli_counts(rng, oracles.random_states(rng, 1, 4)[0], 100))
    together = threading.Barrier(4, timeout=120)

    def fit(seed):
        meetings = [together.wait]  # all four are inside their runs at the same time
        return ft.fit(data, rng=seed, threads=2, progress=lambda done: meetings and meetings.pop()()).states

    with threadpool_limits(2, "blas"), ThreadPoolExecutor(4) as pool:
        before = blas_threads()
        results = list(pool.map(fit, range(4)))
        assert blas_threads() == before
    np.testing.assert_array_equal(results, [ft.fit(data, rng=seed, threads=1).states for seed in range(4)])


@posix
def test_a_child_forked_after_openmp_has_run_gives_the_same_bits():
    result = python(
        """
        import os, signal
        import fasttomo as ft

        def fit():
            data = ft.Data.from_counts({"XZ": [50, 20, 20, 10], "YY": [5, 40, 40, 15]})
            return ft.fit(data, n_particles=2000, threads=2, rng=0).states

        states = fit()
        if os.fork() == 0:
            signal.alarm(120)  # a child that hangs must not outlive the test
            os._exit(0 if (fit() == states).all() else 1)
        print(os.waitstatus_to_exitcode(os.wait()[1]), (fit() == states).all())
        """
    )
    assert result.stdout.split() == ["0", "True"], result.stderr


def interrupted(action, moment):
    """Run `action`, with a KeyboardInterrupt at one of the places where Python looks for signals.

    Those are the start of each Python function and the end of each built-in one. Returns how many were passed.
    """
    passed = 0

    def hook(frame, event, argument):
        nonlocal passed
        if event in ("call", "c_return"):
            passed += 1
            if passed == moment:
                raise KeyboardInterrupt

    try:
        sys.setprofile(hook)
        action()
    except KeyboardInterrupt:
        pass
    finally:
        sys.setprofile(None)
    return passed


RATES = stats.lognorm(1, scale=0.01)
RUNS = {
    "exact": lambda: ft.Updater(priors.Ginibre(2), 64, rng=0),
    "liu-west": lambda: ft.Updater(priors.Ginibre(2), 64, method="liu-west", rng=0),
    "tracker": lambda: ft.Tracker(priors.Ginibre(2), 64, diffusion=RATES, rng=0),
}


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")  # an interrupt in a generator's clean-up
@pytest.mark.parametrize("name", RUNS)
def test_ctrl_c_in_mid_update_leaves_it_undone_or_done(name):
    def update(run, step):
        run.update("XZ"[step % 2], [20, 5], **({"time": step} if name == "tracker" else {}))

    def outcome(moment):
        """Interrupt the second update, repeat it if it was lost, and carry on."""
        run = RUNS[name]()
        update(run, 0)
        passed = interrupted(lambda: update(run, 1), moment)
        for step in range(run.n_updates, 3):
            update(run, step)
        return passed, (run.posterior.states.tobytes(), run.log_evidence, run.ess_history.tolist())

    outcome(0)  # fills the caches, so that the count of moments is steady
    last, whole = outcome(0)
    moments = itertools.chain(range(1, last - 20, last // 60), range(last - 20, last + 1))
    assert [f"{moment} of {last}" for moment in moments if outcome(moment)[1] != whole] == []


def test_ctrl_c_stops_a_fit_and_gives_blas_its_threads_back():
    def press(done):
        raise KeyboardInterrupt

    with threadpool_limits(2, "blas"):
        before = blas_threads()
        with pytest.raises(KeyboardInterrupt):
            ft.fit(ft.Data.from_counts({"Z": [900, 100]}), progress=press)
        assert blas_threads() == before


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_wherever_ctrl_c_strikes_the_next_run_gives_blas_its_threads_back():
    def hold():
        with single_blas_thread():
            pass

    with threadpool_limits(2, "blas"):
        before = blas_threads()
        hold()
        for moment in range(1, interrupted(hold, 0) + 1):
            interrupted(hold, moment)
            hold()
            assert blas_threads() == before, moment


SAVE = """
    import os, resource, signal, sys
    import fasttomo as ft

    def limit_files(on_excess):
        signal.signal(signal.SIGXFSZ, on_excess)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    def kill_at_rename():
        sys.addaudithook(lambda event, details: event == "os.rename" and os.kill(os.getpid(), signal.SIGKILL))

    updater = ft.load(sys.argv[1])
    updater.update("X", [9, 1])
    sys.dont_write_bytecode = True
    eval(sys.argv[2])
    updater.save(sys.argv[1])
"""


@posix
@pytest.mark.parametrize(
    ("mishap", "death"),
    [
        ("limit_files(signal.SIG_DFL)", "SIGXFSZ"),
        ("kill_at_rename()", "SIGKILL"),
        ("limit_files(signal.SIG_IGN)", None),
    ],
    ids=["killed in mid-write", "killed before the rename", "out of space"],
)
def test_a_save_that_never_ends_leaves_the_earlier_file_whole(mishap, death, tmp_path):
    path = tmp_path / "run.npz"
    ft.Updater(priors.Ginibre(2), 1000, rng=0).save(path)
    earlier = path.read_bytes()
    result = python(SAVE, path, mishap)
    if death:
        assert result.returncode == -getattr(signal, death), result.stderr
        (unfinished,) = tmp_path.glob("run.npz.*.tmp")
        assert unfinished.stat().st_size >= 20_000
    else:
        assert result.stderr.endswith(f"File too large: '{path}'\n")
        assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == earlier
    assert ft.load(path).n_updates == 0


def test_the_floating_point_mode_and_blas_threads_are_left_alone():
    result = python(
        """
        import os, struct, sys
        import numpy as np, scipy.linalg, threadpoolctl

        def settings():
            least, one = sys.float_info.min, float("1")
            # Flushing to zero changes the first two of these, and a rounding mode the others.
            sums = least / 4, float("5e-324") * 2**60, one + 2**-60, one - 2**-60, -one + 2**-60
            pools = [pool for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"]
            threads = sorted((pool["filepath"], pool["num_threads"]) for pool in pools)
            return struct.pack("5d", *sums), np.geterr(), threads, dict(os.environ)

        before = settings()
        import fasttomo as ft
        assert settings() == before, "by the import"
        for name in ft.kernels._machine.instruction_sets():
            os.environ["FASTTOMO_ISA"] = name
            ft.fit(ft.Data.from_counts({"Z": [90, 10]}), n_particles=200, rng=0)
            os.environ["FASTTOMO_ISA"] = ""
            assert settings() == before, name
        """,
        OPENBLAS_NUM_THREADS="2",
        FASTTOMO_ISA="",
    )
    assert result.returncode == 0, result.stderr
