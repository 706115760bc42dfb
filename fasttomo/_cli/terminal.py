"""All that reaches the terminal: safe text, strict JSON, errors and progress."""

import csv
import io
import json
import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Protocol, TextIO

import numpy as np

from fasttomo._cli import shell
from fasttomo._messages import Message, Note, Option, message_of, printable

BAD_INPUT = 2
INTERRUPTED = 130
FAILURES = (ValueError, OSError, MemoryError)
"""What is reported as bad input. Anything else is a fault of ours, and keeps its traceback."""

_ASCII = {"±": "+/-", "√": "sqrt ", "σ": " sigma", "×": "x", "−": "-", "†": "^H", "ρ": "rho", "²": "^2"}
_ASCII |= {"°": " deg", "…": "...", "→": "->", "π": "pi", "·": "*"}
_BARS: list[Any] = []  # the progress bars that are being shown
_FLAGS = {"n_particles": "--particles", "columns": "--column", "track": "fasttomo track"}


def spelled(text: str) -> str:
    """A message with its options written as flags.

    >>> from fasttomo._messages import option
    >>> spelled("Use " + option("qubit_order", "qiskit") + " or " + option("n_particles") + ".")
    'Use --qubit-order qiskit or --particles.'
    """
    parts = text.parts if isinstance(text, Message) else (text,)
    typed = "".join(_typed(part.name, part.value) if isinstance(part, Option) else part for part in parts)
    return Note(typed) if isinstance(text, Note) else typed


def _typed(name: str, value: Any) -> str:
    """An option as it is typed in a shell."""
    if value is None:
        return flag(name)
    if name == "columns":
        return " ".join(f"{flag(name)} {shell.quoted(_assignment(*pair))}" for pair in value.items())
    if isinstance(value, dict):
        value = ",".join(_assignment(*pair) for pair in value.items())
    return f"{flag(name)} {shell.quoted(str(value))}"


def _assignment(key: str, value: Any) -> str:
    values = value if isinstance(value, list) else [value]
    row = io.StringIO()
    csv.writer(row, lineterminator="").writerow(values)  # it quotes a name that holds a comma
    return f"{key}={row.getvalue()}"


def flag(keyword: str) -> str:
    """The flag for a keyword argument."""
    return _FLAGS.get(keyword, "--" + keyword.replace("_", "-"))


def write(text: str, stream: TextIO | None) -> None:
    """Print a line, whatever the stream's encoding, and even if nobody reads it any more."""
    if stream is None:
        return
    text = printable(text)
    encoding = stream.encoding or "utf-8"
    for sign, spelling in _ASCII.items():
        if shell.is_garbled(stream) or not sign.encode(encoding, "ignore"):
            text = text.replace(sign, spelling)
    for bar in _BARS:  # a line must not begin behind one
        bar.clear()
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except OSError as error:
        if not shell.is_closed_pipe(error):
            raise
        with open(os.devnull, "wb") as nowhere:  # the reader has seen enough, but there may be files still to write
            os.dup2(nowhere.fileno(), stream.fileno())


def say(text: str) -> None:
    """Print on standard output."""
    write(text, sys.stdout)


def say_json(value: dict[str, Any]) -> None:
    """Print one object. What is not finite becomes null."""
    say(json.dumps(_plain(value), allow_nan=False))


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def cause(error: BaseException) -> str:
    """One of `FAILURES` in words."""
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return spelled(message_of(error)) or type(error).__name__


def complain(message: str) -> None:
    """Print an error on standard error."""
    write(f"Error: {message}", sys.stderr)


def caution(message: str) -> None:
    """Print a warning about the command itself on standard error."""
    write(f"Warning: {message}", sys.stderr)


class Progress(Protocol):
    """Takes the fraction that is done, and perhaps a new name for the work."""

    def __call__(self, fraction: float, name: str | None = None) -> None: ...


@contextmanager
def progress_bar(name: str) -> Iterator[Progress]:
    """After a second this draws a bar, if standard error is a terminal."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield lambda fraction, name=None: None
        return
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}, about {remaining} left"
    bar = tqdm(desc=printable(name), total=1.0, bar_format=layout, delay=1, leave=False, miniters=0, smoothing=0.1)

    def show(fraction: float, name: str | None = None) -> None:
        if name is not None:
            bar.set_description_str(printable(name), refresh=False)
        bar.update(max(min(fraction, 1 - 1e-9) - bar.n, 0))

    _BARS.append(bar)
    try:
        yield show
    finally:
        _BARS.pop().close()
