"""The time and memory of tracking, in CPU time on one thread."""

import argparse
import resource
import sys
import time

import numpy as np
from scipy.stats import lognorm
from threadpoolctl import threadpool_limits

import fasttomo as ft

from .calibration.runner import print_header, print_row

BELL = 0.9 * np.outer([1, 0, 0, 1], [1, 0, 0, 1]) / 2 + 0.1 * np.eye(4) / 4
WARM_UP, TIMED, BATCH = 130, 360, 20


def series_of(steps: int, qubits: int = 2, shots: int = 100, *, whole: bool = False, **motion: float) -> list:
    """Each step has every Pauli basis, or the next one."""
    source = ft.simulate.Apparatus(BELL if qubits == 2 else np.diag([0.8, 0.2]), rng=0, **motion)
    bases, series = [first + second for first in "XYZ" for second in ("XYZ" if qubits == 2 else [""])], []
    for step in range(steps):
        basis = bases[step % len(bases)]
        counts = source.measure(basis, shots, time=step)
        series.append((step, source.data(shots)) if whole else (step, basis, counts))
    return series


def step_times(trackers: list[ft.Tracker], series: list) -> np.ndarray:
    """The mean microseconds of an update. The trackers take turns, so that a change of load meets them all."""
    seconds = np.zeros(len(trackers))
    for first in range(0, len(series), BATCH):
        for index, tracker in enumerate(trackers):
            start = time.process_time()
            for moment, *counts in series[first : first + BATCH]:
                tracker.update(*counts, time=moment)
            seconds[index] += (time.process_time() - start) * (first >= WARM_UP)
    return 1e6 * seconds / len(series[-(-WARM_UP // BATCH) * BATCH :])


def steps() -> None:
    """The paper's filter, which was the only one, beside the ensemble."""
    learned = lognorm(1.5, scale=0.002)
    columns = {
        "condensation": {"diffusion": 0.001, "method": "condensation"},
        "ensemble": {"diffusion": 0.001},
        "with rotation": {"diffusion": 0.001, "rotation": 0.01},
        "both learned": {"diffusion": learned, "rotation": learned},
    }
    print_header("Two qubits, µs a step", "Particles", *columns)
    for whole in (False, True):
        series = series_of(WARM_UP + TIMED, whole=whole, diffusion=0.001)
        for count in (1000, 4000):
            trackers = [ft.Tracker(ft.priors.PowerLaw(4), count, threads=1, rng=0, **each) for each in columns.values()]
            times = (f"{each:,.0f}" for each in step_times(trackers, series))
            print_row("a whole round" if whole else "one setting", f"{count:,}", *times)
    qubit = ft.Tracker(ft.priors.Ginibre(2), 3000, diffusion=lognorm(1, scale=0.006), threads=1, rng=0)
    print(f"\nThe paper's qubit: {step_times([qubit], series_of(3000, 1, 25, diffusion=0.0045))[0]:.0f} µs a step")


def lengths(longest: int) -> None:
    """`track` with both rates learned, smoothing, and then reading every posterior's purity."""
    print_header("Times", "`track`, s", "ms a time", "Reading them all, s", "Peak memory so far, MiB")
    counted = series_of(longest, diffusion=0.0003, rotation=0.01)
    whole = [(moment, ft.Data.from_counts({basis: counts})) for moment, basis, counts in counted]
    for count in (longest // 4, longest):
        start = time.process_time()
        run = ft.track(whole[:count], threads=1, rng=0)
        middle = time.process_time()
        for posterior in run.posteriors:
            posterior.purity()
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        cells = middle - start, 1e3 * (middle - start) / count, time.process_time() - middle
        print_row(f"{count:,}", *(f"{cell:.1f}" for cell in cells), f"{peak:.0f}")
        del run


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=["steps", "lengths"], default=["steps", "lengths"])
    parser.add_argument("--times", type=int, default=10_000, help="in the longest series")
    arguments = parser.parse_args()
    with threadpool_limits(1):
        if "steps" in arguments.parts:
            steps()
        if "lengths" in arguments.parts:
            lengths(arguments.times)


if __name__ == "__main__":
    main()
