"""Islands, batches and studies on thread pools, process pools and a Dask cluster."""

import math
import multiprocessing
import os
import signal
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import oracles
import pytest
from scipy import special

import fasttomo as ft
from fasttomo import priors
from fasttomo.kernels._backend import Backend
from fasttomo.kernels._machine import thread_count


def data_sets():
    rng = np.random.default_rng(0)
    return [
        ft.Data.from_counts(oracles.pauli_counts(rng, oracles.random_states(rng, 1, 4)[0], 100), [(0.02, 0.04)] * 2),
        ft.Data.from_counts(oracles.process_counts(rng, [np.diag([1, 0.8]), np.array([[0, 0.6], [0, 0]])], 50)),
        ft.Data.from_projectors({"H": 700, "V": 330, "D": 610, "R": 690}, accidentals=10),
    ]


def bits(posterior):
    figures = posterior.log_evidence, posterior.purity().mc_error, posterior.diagnostics.p_value
    return posterior.states, posterior.weights, figures


def islands(executor):
    return bits(ft.fit(data_sets()[0], n_particles=901, islands=3, rng=1, executor=executor))


def batch(executor):
    return [bits(posterior) for posterior in ft.fit_many(data_sets() * 2, n_particles=300, rng=1, executor=executor)]


def trials(executor, **options):
    sizes = {"steps": 5, "shots": 20, "trials": 6, "n_particles": 200}
    return ft.simulate.study(
        priors.Bures(2), ft.designs.pauli_bases(1), rng=1, executor=executor, **sizes, **options
    ).losses


@pytest.fixture(scope="module")
def wide_environment():
    """Workers inherit a setting under which each would take all the cores."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OMP_NUM_THREADS", "8")
        yield


@pytest.fixture(scope="module")
def client(wide_environment, tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    dask = pytest.importorskip("dask")
    settings = {
        "distributed.nanny.pre-spawn-environ.OMP_NUM_THREADS": 8,  # Dask's own limit would hide a lack of ours
        "temporary-directory": str(tmp_path_factory.mktemp("dask")),
    }
    # Without a dashboard Dask still serves health checks, by default on every interface.
    private = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        dask.config.set(settings),
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **private) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module", params=["threads", "spawn", "fork", "dask"])
def executor(request, wide_environment):
    if request.param == "dask":
        yield request.getfixturevalue("client").get_executor()
    elif request.param == "threads":
        with ThreadPoolExecutor(3) as pool:
            yield pool
    elif request.param not in multiprocessing.get_all_start_methods():
        pytest.skip(f"this system cannot {request.param}")
    else:
        with ProcessPoolExecutor(2, multiprocessing.get_context(request.param)) as pool:
            yield pool


@pytest.mark.filterwarnings("ignore:.*use of fork.*:DeprecationWarning")
@pytest.mark.parametrize("job", [islands, batch, trials])
def test_an_executor_gives_the_serial_bits(executor, job):
    np.testing.assert_equal(job(executor), job(None))


@pytest.mark.parametrize("executor", ["spawn", "fork", "dask"], indirect=True)
def test_a_worker_process_takes_one_thread(executor):
    assert executor.submit(thread_count).result() == 1


@pytest.mark.parametrize("job", [islands, batch, trials])
def test_a_task_in_a_thread_pool_asks_for_one_thread(job, monkeypatch):
    asked, decide = set(), Backend._threads
    monkeypatch.setattr(Backend, "_threads", lambda self, work: asked.add(self.threads) or decide(self, work))
    with ThreadPoolExecutor(2, initializer=asked.clear) as pool:
        job(pool)
    assert asked == {1}


def test_a_worker_killed_in_mid_run_loses_nothing(client, tmp_path):
    marker, parent = tmp_path / "killed", os.getpid()

    def fatal_once(estimate, truth):
        """A loss which, once the first counts are in, kills the first worker to ask for it."""
        if os.getpid() != parent and np.linalg.norm(estimate - np.eye(2) / 2) > 0.3:
            try:
                marker.touch(exist_ok=False)
                os.kill(os.getpid(), signal.SIGKILL)
            except FileExistsError:
                pass
        return float(np.linalg.norm(estimate - truth))

    np.testing.assert_equal(trials(client.get_executor(), loss=fatal_once), trials(None, loss=fatal_once))
    assert marker.exists()


def test_an_island_killed_in_mid_run_is_run_again(client, tmp_path):
    marker, parent = tmp_path / "killed", os.getpid()

    def sample(count, rng):
        factors = rng.normal(size=(count, 2, 2))  # the generator has moved on, and must start afresh
        if os.getpid() != parent:
            try:
                marker.touch(exist_ok=False)
                os.kill(os.getpid(), signal.SIGKILL)
            except FileExistsError:
                pass
        return factors @ factors.swapaxes(1, 2) / (factors**2).sum(axis=(1, 2), keepdims=True)

    def fit(executor):
        data, prior = ft.Data.from_counts({"X": [30, 10], "Z": [15, 25]}), priors.FromSampler(sample, "real")
        return bits(ft.fit(data, prior, method="liu-west", n_particles=4000, islands=4, rng=1, executor=executor))

    np.testing.assert_equal(fit(client.get_executor()), fit(None))
    assert marker.exists()


def test_a_client_in_place_of_its_executor_is_refused(client):
    with pytest.raises(ValueError, match=r"client\.get_executor\(\)"):
        islands(client)


def test_a_batch_is_checked_on_the_workers(client, monkeypatch):
    monkeypatch.setattr("fasttomo._posterior.misfit.goodness_of_fit", None)  # here, but not there
    posteriors = ft.fit_many(data_sets(), n_particles=300, rng=1, executor=client.get_executor())
    assert all(0.002 < posterior.diagnostics.p_value <= 1 for posterior in posteriors)


def test_a_warning_names_its_data_set_and_its_caller():
    impossible = ft.Data.from_counts({"X": [1000, 0], "Y": [1000, 0], "Z": [1000, 0]})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ft.fit_many([data_sets()[2], impossible], n_particles=500, rng=0)
    assert {(str(warning.message).partition(":")[0], warning.filename) for warning in caught} == {
        ("Data set 1", __file__)
    }


@pytest.mark.parametrize("count", [2, 8])
def test_pooled_islands_report_their_real_errors(count):
    """Under Ginibre the diagonal is Dirichlet, which gives the mean and the evidence exactly."""
    seen, runs = np.array([50, 30, 15, 5]), 320 // count
    data, alphas = ft.Data.from_counts({"ZZ": seen}), seen + 4
    evidence = special.gammaln(alphas).sum() - special.gammaln(alphas.sum()) - 4 * math.lgamma(4) + math.lgamma(16)
    errors, claims = np.empty((2, runs, 2))
    for seed in range(runs):
        posterior = ft.fit(data, priors.Ginibre(4), n_particles=128 * count, islands=count, rng=seed)
        fidelity = posterior.fidelity("00")
        errors[seed] = fidelity.mean - alphas[0] / alphas.sum(), posterior.log_evidence - evidence
        claims[seed] = fidelity.mc_error, posterior.log_evidence_error
    ratios = np.sqrt(np.mean(errors**2, axis=0) / np.mean(claims**2, axis=0))
    np.testing.assert_allclose(np.log(ratios), 0, atol=4 / math.sqrt(2 * runs))
    assert (np.abs(errors.mean(axis=0)) < 4 * errors.std(axis=0) / math.sqrt(runs)).all()
