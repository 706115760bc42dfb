"""Fits that are not the usual case, each beside the usual one: python -m benchmarks.cliffs"""

import _thread
import itertools
import signal
import subprocess
import sys
import threading
import time
import warnings
from functools import partial

import numpy as np

import fasttomo as ft
from benchmarks.calibration import optics
from benchmarks.calibration.noise import Family
from benchmarks.problems import duration, experiment, laboratory_state, pauli_counts, pauli_data, print_table, timed

FLIPS = 0.01, 0.02


def fit(data, prior=None, **options):
    return lambda seed: ft.fit(data, prior, rng=seed, **options)


def incomplete():
    for qubits, letters, is_kept in (
        (3, "XXX and ZZZ", lambda basis: basis in ("XXX", "ZZZ")),
        (4, "XXXX and ZZZZ", lambda basis: basis in ("XXXX", "ZZZZ")),
        (4, "no Y", lambda basis: "Y" not in basis),
    ):
        counts = pauli_counts(laboratory_state(qubits)[1], 8192)
        some = {basis: row for basis, row in counts.items() if is_kept(basis)}
        yield (
            f"{qubits} qubits, {letters}",
            "all bases",
            fit(ft.Data.from_counts(some)),
            fit(ft.Data.from_counts(counts)),
        )
    for qubits in (3, 4):
        data = pauli_data(qubits)
        yield f"{qubits} qubits under Bures", "the default prior", fit(data, ft.priors.Bures(2**qubits)), fit(data)


def polarisers():
    """The settings of a Bell test, on a Bell state."""
    state, rng = 0.95 * np.outer([1, 0, 0, 1], [0.5, 0, 0, 0.5]) + 0.05 * np.eye(4) / 4, np.random.default_rng(0)
    angles = itertools.product(np.radians([0, 45, 90, 135]), np.radians([22.5, 67.5, 112.5, 157.5]))
    kets = [np.kron([np.cos(a), np.sin(a)], [np.cos(b), np.sin(b)]) for a, b in angles]
    fits = [
        fit(ft.Data.from_projectors([(k, rng.poisson(3000 * (k @ state @ k).real + b)) for k in kets], accidentals=b))
        for b in (30, 0)
    ]
    yield "16 linear polarisers, with accidentals", "none", *fits


def readout():
    counts = pauli_counts(experiment(Family("random", "admixture"), 4)[1], 4000, readout=[FLIPS] * 4)
    fits = [fit(ft.Data.from_counts(counts, [np.multiply(FLIPS, times)] * 4)) for times in (2, 1)]
    yield "4 qubits, readout error declared twice too large", "the right one", *fits
    truth = 0.98 * ft.channels.to_choi("cnot") + 0.02 * np.eye(16) / 4
    apparatus = ft.simulate.Apparatus(truth, ft.priors.BCSZ(4), readout=[FLIPS] * 2, rng=0)
    inputs, bases = (map("".join, itertools.product(letters, repeat=2)) for letters in ("01+R", "XYZ"))
    counts = {key: apparatus.measure(key, 4000) for key in itertools.product(inputs, bases)}
    fits = [fit(ft.Data.from_counts(counts, [np.multiply(FLIPS, times)] * 2)) for times in (2, 1)]
    yield "2-qubit process, the same", "the right one", *fits


def systematics():
    for fault, size in (
        (optics.waveplates, 0.06),
        (optics.flickering_pump, 0.05),
        (optics.wandering_phase_in_bases, 0.2),
    ):
        data = fault(laboratory_state(2)[1], size, np.random.default_rng(0))[0]
        yield (
            f"2 qubits, {fault.__name__.replace('_', ' ')}",
            "`systematics=None`",
            fit(data),
            fit(data, systematics=None),
        )
    for qubits in (2, 3, 4):
        flips, states = [FLIPS] * qubits, {bit * qubits: np.eye(2**qubits)[-int(bit)] for bit in "01"}
        counts = pauli_counts(laboratory_state(qubits)[1], readout=flips)
        measured = {
            key: ft.simulate.Apparatus(ket, readout=flips, rng=1).measure("Z" * qubits, 1000)
            for key, ket in states.items()
        }
        fits = fit(ft.Data.from_counts(counts, calibration=measured)), fit(ft.Data.from_counts(counts, flips))
        yield f"{qubits} qubits, a calibration of 1,000 shots", "`readout`", *fits


def adaptive_run(threads, seed):
    updater = ft.Updater(ft.priors.PowerLaw(4), 2000, threads=threads, rng=seed)
    apparatus = ft.simulate.Apparatus(laboratory_state(2)[1], rng=seed)
    for _ in range(100):
        setting = updater.choose()
        updater.update(setting, apparatus.measure(setting, 10))
    return updater.posterior


def crowded():
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as busy:
        try:
            data = pauli_data(3)
            yield "3 qubits, beside a busy process", "`threads=1`", fit(data), fit(data, threads=1)
            yield "an adaptive run, the same", "`threads=1`", partial(adaptive_run, None), partial(adaptive_run, 1)
        finally:
            busy.kill()


def row(name, other, unusual, usual):
    base = timed(usual, 9 if timed(usual, 1)[0] < 0.1 else 1)[0]
    seconds, posteriors = timed(unusual, 9 if timed(unusual, 1)[0] < 0.3 else 1)
    checks = posteriors[0].diagnostics
    verdict = "yes" if checks.converged else "separate modes" if "separate modes" in checks.warnings[0] else "no"
    return [name, duration(seconds), f"{seconds / base:.1f}× {other}", verdict]


def time_to_stop(data, after):
    """From Ctrl-C, this many seconds into a fit, until the fit has given way."""
    began = time.perf_counter()
    threading.Timer(after, _thread.interrupt_main).start()
    try:
        ft.fit(data)
    except KeyboardInterrupt:
        return time.perf_counter() - began - after
    raise RuntimeError("the fit ended first")


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits none
    warnings.simplefilter("ignore", ft.TomographyWarning)
    rows = [row(*case) for cases in (incomplete, polarisers, readout, systematics, crowded) for case in cases()]
    print_table(["Fit", "Time", "Beside", "Converged"], rows)
    data = pauli_data(8)
    print("Ctrl-C stops an eight-qubit fit within", duration(max(time_to_stop(data, after) for after in (1, 3, 6))))
