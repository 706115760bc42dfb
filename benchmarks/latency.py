"""The latency of an adaptive experiment, and of the import: python -m benchmarks.latency"""

import subprocess
import sys
import time
from collections import defaultdict

import numpy as np

import fasttomo as ft
from benchmarks.problems import duration, laboratory_state, print_table, timed

PARTICLES, STEPS, SHOTS = 2000, 600, 10
IMPORTS = {
    "`import numpy`": "import numpy",
    "`import fasttomo`": "import fasttomo",
    "and the first use of `fit` and `Data`": "from fasttomo import Data, fit",
}


def plain_reweighting(rows, counts, x, log_weights):
    log_weights = log_weights + counts @ np.log(rows @ x)
    weights = np.exp(log_weights - log_weights.max())
    return weights.sum() ** 2 / (weights @ weights)


def adaptive_run(qubits):
    """The times of each kind of call."""
    truth, rng, times = laboratory_state(qubits)[1], np.random.default_rng(0), defaultdict(list)
    updater = ft.Updater(ft.priors.PowerLaw(2**qubits), PARTICLES, rng=0)
    rows, x = rng.random((2**qubits, 4**qubits)), rng.random((4**qubits, PARTICLES))

    def call(name, function, *arguments, **options):
        began = time.perf_counter()
        result = function(*arguments, **options)
        times[name].append(time.perf_counter() - began)
        return result

    for _ in range(STEPS):
        effects = call("choose", updater.choose, product=True)
        counts = rng.multinomial(SHOTS, np.einsum("kij,ji->k", effects, truth).real)
        call("update", updater.update, effects, counts)
        call("plain", plain_reweighting, rows, counts, x, np.zeros(PARTICLES))
    assert np.linalg.norm(updater.posterior.mean - truth) < 0.15
    return times


def import_time(code):
    return timed(lambda seed: subprocess.run([sys.executable, "-c", code], check=True), 9)[0]


if __name__ == "__main__":
    table = []
    for qubits in (1, 2, 3):
        times = adaptive_run(qubits)
        medians = [np.median(times[name]) for name in ("choose", "update", "plain")]
        whole = sum(times["choose"] + times["update"])
        table.append([qubits, *map(duration, [*medians, np.percentile(times["update"], 99), whole])])
    print_table(["Qubits", "`choose`", "`update`", "Plain NumPy", "`update`, 99th percentile", "The whole run"], table)
    print_table(
        ["A fresh interpreter", "Time"], [[name, duration(import_time(code))] for name, code in IMPORTS.items()]
    )
