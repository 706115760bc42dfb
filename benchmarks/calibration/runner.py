"""Seeded trials on any number of processes, and the command line and tables that the studies share."""

import argparse
import multiprocessing
import warnings
import zlib
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import fasttomo as ft

Trial = Callable[[np.random.Generator], object]


def repeat(trial: Trial, name: str, count: int, mapper: Callable = map) -> np.ndarray:
    """The results of `count` trials, stacked. Each one's seed depends only on `name` and on its number."""
    seeds = [(zlib.crc32(name.encode()), number) for number in range(count)]
    return np.array(list(mapper(partial(_quietly, trial), seeds)), float)


def _quietly(trial: Trial, seed: tuple[int, int]) -> object:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ft.TomographyWarning)  # the trials read the diagnostics instead
        return trial(np.random.default_rng(seed))


@contextmanager
def workers(count: int) -> Iterator[Callable]:
    """A `map` on this many processes, each with one thread."""
    if count == 1:
        with threadpool_limits(1):
            yield map
    else:
        with ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _one_thread) as pool:
            yield pool.map


def _one_thread() -> None:
    threadpool_limits(1)


def command_line(description: str, parts: Iterable[str]) -> argparse.ArgumentParser:
    """A parser with `--parts` and `--workers`."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--parts", nargs="+", choices=list(parts), default=list(parts), help="default: all")
    parser.add_argument("--workers", type=int, default=1, help="processes; the results do not depend on it")
    return parser


def print_row(*cells: object) -> None:
    """A row of a Markdown table, at once."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*titles: str) -> None:
    """The top of a Markdown table."""
    print()
    print_row(*titles)
    print("|" + "---|" * len(titles))


def mean_and_error(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean over trials, and its standard error."""
    return values.mean(axis=0), values.std(axis=0, ddof=1) / np.sqrt(len(values))


def ratio_and_error(above: np.ndarray, below: np.ndarray) -> tuple[float, float]:
    """The ratio of two means over the same trials, and its standard error."""
    ratio = above.mean() / below.mean()
    return ratio, mean_and_error(above - ratio * below)[1] / below.mean()
