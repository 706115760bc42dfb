"""What a task of `fit_many` costs, and what that implies for a large cluster: python -m benchmarks.cluster"""

import pickle
import time
from concurrent.futures import Executor, Future

import fasttomo as ft
from benchmarks.problems import duration, pauli_data, print_table

TASKS = 10
CORES = 100 * 8
LINK = 10e9 / 8  # bytes a second


class Meter(Executor):
    """Runs each task at once, through pickles as a cluster would, and adds up its time and traffic."""

    seconds = sent = returned = 0

    def submit(self, function, /, *arguments):
        task, began = pickle.dumps((function, arguments)), time.process_time()
        function, arguments = pickle.loads(task)
        result = pickle.dumps(function(*arguments))
        self.seconds += time.process_time() - began
        self.sent += len(task)
        self.returned += len(result)
        future = Future()
        future.set_result(pickle.loads(result))
        return future


def costs(qubits):
    """For one task: the worker's seconds, the caller's, and the bytes sent and returned."""
    ft.fit(pauli_data(qubits), threads=1, rng=0)  # loads what is loaded lazily
    datasets, meter = [pauli_data(qubits) for _ in range(TASKS)], Meter()
    began = time.process_time()
    ft.fit_many(datasets, rng=0, executor=meter)
    caller = time.process_time() - began - meter.seconds
    return [total / TASKS for total in (meter.seconds, caller, meter.sent, meter.returned)]


if __name__ == "__main__":
    measured, implied = [], []
    for qubits in (2, 3, 4):
        worker, caller, sent, returned = costs(qubits)
        measured.append(
            [qubits, duration(worker), duration(caller), f"{sent / 1e3:.0f} kB", f"{returned / 1e6:.2f} MB"]
        )
        rates = CORES / worker, LINK / returned, 1 / caller
        implied.append([qubits, *(f"{float(f'{value:.2g}'):,.0f}" for value in (*rates, min(rates) * worker))])
    print_table(["Qubits", "Worker's time", "Caller's time", "Sent", "Returned"], measured)
    print_table(["Qubits", "The workers", "The link", "The caller", "Speed-up over one core"], implied)
