"""Vectors and matrices, typed as an argument or kept in a file."""

import io
import json
import os
import re
from typing import Any

import numpy as np

from fasttomo._archive.arrays import reporting_damage
from fasttomo._archive.container import is_archive
from fasttomo._checks import Complexes, Floats, complex_array, real_array
from fasttomo._io import files
from fasttomo._io.numerals import to_complex
from fasttomo._load import load
from fasttomo._operators.basis import Basis
from fasttomo._operators.matrices import as_point, as_state
from fasttomo._posterior.posterior import Posterior, result_of

_NAME = re.compile(r"\s*[A-Za-z0-9+-]*\s*")


def is_saved(path: str) -> bool:
    """Whether this is a saved posterior or a checkpoint. A pipe is not looked into, since that would drain it."""
    return os.path.isfile(path) and is_archive(path)


def saved_posterior(path: str) -> Posterior:
    """A saved posterior, or the latest one of a checkpoint."""
    saved = load(path)
    return saved if isinstance(saved, Posterior) else saved.posterior


def point(text: str, basis: Basis, flag: str) -> Complexes:
    """The density matrix or Choi state that an argument means: a name, or else a file, or else a list of numbers.

    An oscillator's state keeps its own cutoff if it reaches beyond that of `basis`.
    """
    if _NAME.fullmatch(text):
        try:
            return as_point(text, basis, flag)
        except ValueError as error:
            if not os.path.isfile(text):
                raise ValueError(f"{flag}: {error}") from None
    if is_saved(text):
        posterior = saved_posterior(text)
        own = result_of(posterior).basis
        if own.is_oscillator and basis.is_oscillator:
            return _checked(posterior.mean, basis, flag)
        if own is not basis:
            raise ValueError(f"{flag}: {text} holds a {own}, but the data are on a {basis}")
        return posterior.mean
    if os.path.exists(text):
        return _checked(_file_array(text, flag, basis), basis, flag)
    try:
        array = _text_array(text, basis)
    except ValueError as error:
        raise ValueError(
            f"{flag}: '{text:.200}' is not a known name, an existing file or a list of numbers ({error})"
        ) from None
    return _checked(array, basis, flag)


def _checked(array: Complexes, basis: Basis, flag: str) -> Complexes:
    state = as_point(array, basis, flag)
    is_cut_off = basis.is_oscillator and np.trace(state).real < 1 - 1e-12
    return as_state(array, len(array), flag) if is_cut_off else state


def readout_pairs(texts: tuple[str, ...]) -> Floats:
    """The pairs (P(read 1 | 0), P(read 0 | 1)) in every --readout."""
    try:
        rows = parse_array(";".join(texts))
    except ValueError:
        rows = np.empty(1, complex)
    if rows.shape[-1] % 2 or rows.imag.any():
        raise ValueError(
            f"--readout must be P(read 1 | 0),P(read 0 | 1), such as 0.02,0.05, got {' '.join(texts)!r:.80}"
        )
    return rows.real.reshape(-1, 2)


def readout_matrix(path: str) -> Floats:
    """The real matrix in a file."""
    matrix = _file_array(path, "--readout-matrix")
    if matrix.imag.any():
        raise ValueError(f"--readout-matrix: {path}: expected probabilities, got complex numbers")
    return matrix.real


def parse_array(text: str) -> Complexes:
    """Numbers between commas or spaces. A row ends at a semicolon, and at a closing bracket or else with its line.

    >>> parse_array("[1, 1 - 0.5i]").tolist()
    [(1+0j), (1-0.5j)]
    >>> parse_array("0 1; 1 0").real.tolist()
    [[0.0, 1.0], [1.0, 0.0]]
    """
    text = re.sub(r'#.*|"', "", text)
    row_end = r"[;\]]" if "[" in text else r"[;\n]"
    lines = [line.strip("[ \t\n,") for line in re.split(row_end, text)]
    cells = [line.split("," if "," in line else None) for line in lines if line]
    rows = [list(map(_number, row)) for row in cells]
    if len({len(row) for row in rows}) != 1:
        raise ValueError(f"expected rows of equal length, got lengths {[len(row) for row in rows]!s:.60}")
    return complex_array(rows[0] if len(rows) == 1 else rows, "the numbers")


def _number(cell: str) -> complex:
    number = to_complex(cell)
    if number is None:
        raise ValueError(f"expected a number such as 0.5 or 0.5-0.5j, got {cell.strip()!r:.40}")
    return number


def _file_array(path: str, flag: str, basis: Basis | None = None) -> Complexes:
    try:
        content = files.read_bytes(path)
        if content.startswith(b"\x93NUMPY"):
            with reporting_damage(".npy array"):
                array = np.load(io.BytesIO(content), allow_pickle=False)
            return complex_array(array, "the array")
        return _text_array(files.decode(content), basis)
    except ValueError as error:
        raise ValueError(f"{flag}: {path}: {error}") from None


def _text_array(text: str, basis: Basis | None) -> Complexes:
    """Plain numbers or a JSON object. The output of --json must be about the same system as `basis`."""
    if not text.lstrip().startswith("{"):
        return parse_array(text)
    with reporting_damage("JSON object"):
        value = json.loads(text)
    if basis is not None and "kind" in value:
        found = value["kind"], value.get("dim")
        are_oscillators = basis.is_oscillator and value.get("oscillator") is True
        if found != (basis.kind, basis.dim) and not are_oscillators:
            raise ValueError(
                f"it holds a {found[0]!s:.20} of dimension {found[1]!s:.20}, but the data are on a {basis}"
            )
    return _from_parts(value.get("mean", value))


def _from_parts(value: Any) -> Complexes:
    if not isinstance(value, dict) or set(value) != {"real", "imag"}:
        raise ValueError('a JSON object must have the keys "real" and "imag", or be the output of --json')
    real = real_array(value["real"], "real")
    imag = real_array(value["imag"], "imag")
    if real.shape != imag.shape:
        raise ValueError(f"real and imag must have one shape, got {real.shape} and {imag.shape}")
    return np.asarray(real + 1j * imag)
