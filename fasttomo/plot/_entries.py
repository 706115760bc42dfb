"""The matrices that are drawn: each entry's mean and standard deviation, and the names of the rows."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fasttomo._checks import Complexes, Floats, one_of
from fasttomo._operators.basis import basis_for
from fasttomo._posterior.formatting import ket_labels
from fasttomo._posterior.posterior import Posterior, result_of
from fasttomo.channels import to_chi, to_ptm

PARTS: dict[str, Callable[[Any], Floats]] = {"real": np.real, "imag": np.imag}


class Entries(NamedTuple):
    """A real matrix. `limit` is the largest size of an entry, in this part or the other."""

    mean: Floats
    std: Floats
    labels: Sequence[str]
    name: str
    limit: float


def state_entries(posterior: Posterior, part: str) -> Entries:
    """A part of the density matrix, or of the Choi state."""
    result = result_of(posterior)
    labels = ket_labels(result.basis, result.record)
    return _entries(posterior, np.asarray, part, labels, "Choi state" if posterior.is_channel else "ρ")


def chi_entries(posterior: Posterior, part: str) -> Entries:
    """A part of the process matrix."""
    result_of(posterior).require(posterior.is_channel, "the matrix χ", "a channel")
    return _entries(posterior, partial(to_chi, dim=posterior.dim), part, basis_for(posterior.dim).labels, "χ")


def transfer_entries(posterior: Posterior) -> Entries:
    """The transfer matrix. Its entries are the coordinates, transposed and scaled, with some signs changed."""
    result = result_of(posterior)
    dim = posterior.dim
    result.require(posterior.is_channel, "transfer_matrix", "a channel")
    std = dim * np.sqrt(result.variances).reshape(dim * dim, -1).T
    return Entries(to_ptm(posterior.mean, dim=dim), std, basis_for(dim).labels, "transfer matrix", 1)


def _entries(
    posterior: Posterior, form: Callable[[Complexes], Complexes], part: str, labels: Sequence[str], symbol: str
) -> Entries:
    take = PARTS[one_of(part, "part", PARTS)]
    mean = form(posterior.mean)
    batches = result_of(posterior).batches()
    variance = sum(np.tensordot(weights, (take(form(states)) - take(mean)) ** 2, 1) for states, weights in batches)
    name = f"{'Re' if part == 'real' else 'Im'} {symbol}"
    return Entries(take(mean), np.sqrt(variance), labels, name, np.abs(mean).max())
