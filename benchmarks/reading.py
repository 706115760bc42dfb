"""The time and memory that `read` takes as a table grows: `python -m benchmarks.reading [ROWS ...]`.

Each file is read in a fresh process, whose CPU time and growth in peak memory are reported.
"""

import itertools
import resource
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import fasttomo as ft


def _labels(letters: str, qubits: int) -> list[str]:
    return list(map("".join, itertools.product(letters, repeat=qubits)))


def _rounds(rows: int, cells: list[str]) -> Iterator[tuple[int, int, str, int]]:
    """Each row's number, round, labels and count."""
    counts = np.random.default_rng(0).poisson(500, rows).tolist()
    return ((row, row // len(cells), cells[row % len(cells)], count) for row, count in enumerate(counts))


_BASES = [f"{basis},{outcome}" for basis in _labels("XYZ", 3) for outcome in _labels("01", 3)]
TABLES: dict[str, tuple[str, list[str], Callable[[int, int, str, int], str]]] = {
    "bases": ("basis,outcome,count", _BASES, lambda row, turn, cell, count: f"{cell},{count}"),
    "extra columns": (
        "row,timestamp,basis,outcome,count,temperature",
        _BASES,
        lambda row, turn, cell, count: f"{row},{turn},{cell},{count},{20 + row * 7919 % 1000 / 1000:.3f}",
    ),
    "projectors": (
        "projector,count,exposure",
        _labels("HVDARL", 2),
        lambda row, turn, cell, count: f"{cell},{count},1.5",
    ),
    "observables": (
        "observable,expectation,shots",
        _labels("XYZ", 2),
        lambda row, turn, cell, count: f"{cell},{count / 500 - 1:.3f},1000",
    ),
}


def measure(path: Path) -> tuple[float, float]:
    """CPU seconds, and megabytes added to the peak."""
    warnings.simplefilter("ignore", ft.TomographyWarning)
    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    ft.read(path)
    seconds, after = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, (after - before) / (1 << 20 if sys.platform == "darwin" else 1 << 10)


def main(sizes: list[int]) -> None:
    """Print a line for each kind of table and each size."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for (name, (header, cells, line)), rows in itertools.product(TABLES.items(), sizes):
            with path.open("w") as file:
                file.write(header + "\n")
                file.writelines(line(*each) + "\n" for each in _rounds(rows, cells))
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                seconds, megabytes = pool.submit(measure, path).result()
            print(f"{name:14} {rows:>10,} rows {seconds:6.2f} s {megabytes:6.0f} MB", flush=True)


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]] or [250_000, 1_000_000])
