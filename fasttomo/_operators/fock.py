"""An oscillator's operators and phase-space functions, on its lowest Fock levels.

A Hermitian matrix M has D² real *entries*, which keep all inner products: for m < n, √2 Re Mₘₙ stands at (m, n) and
√2 Im Mₘₙ at (n, m). Rotations of phase space, loss and scaling each act within one diagonal of them.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import sparse

from fasttomo._checks import Complexes, Floats, Indices
from fasttomo._operators.basis import Basis
from fasttomo._operators.linear import Matrix

MOST_LEVELS = 64
_ROOT_TWO = math.sqrt(2)


def diagonal(levels: int, offset: int) -> Indices:
    """The places of the entries (n, n + offset), or for a negative offset (n − offset, n), in order of n."""
    first = offset if offset >= 0 else -offset * levels
    return first + (levels + 1) * np.arange(levels - abs(offset))


def entries_of(matrices: Complexes) -> Floats:
    """The entries (N, D²) of Hermitian matrices (N, D, D)."""
    upper = np.triu(matrices, 1) * _ROOT_TWO
    entries = upper.real + upper.imag.swapaxes(1, 2) + matrices.real * np.eye(matrices.shape[1])
    return np.asarray(entries.reshape(len(matrices), -1))


@lru_cache(maxsize=8)
def to_entries(basis: Basis) -> Matrix:
    """The orthogonal matrix from a state's coordinates to its entries."""
    size = basis.size
    if len(basis.sites) == 1:
        packed = basis.from_packed.steps[0][0].T
    else:
        packed = sparse.csr_array(basis.from_packed.transposed(np.eye(size**2)))
    rows, columns = np.divmod(np.arange(size**2), size)
    own = np.where(rows == columns, 1, np.where(rows < columns, 1, -1) / _ROOT_TWO)
    off_diagonal = np.where(rows == columns, 0, 1 / _ROOT_TWO)
    mirrored = sparse.csr_array((off_diagonal, (rows * size + columns, columns * size + rows)))
    result = sparse.csr_array((sparse.diags(own) + mirrored) @ packed)
    result.data[np.abs(result.data) < 1e-14] = 0
    result.eliminate_zeros()
    return result


def by_diagonals(blocks: list[Floats], levels_out: int, levels_in: int) -> Matrix:
    """The map on entries that acts on the diagonals ±k by the matrix blocks[k]."""
    rows = []
    columns = []
    values = []
    for k, block in enumerate(blocks):
        row, column = np.nonzero(block)
        for offset in {k, -k}:
            rows.append(diagonal(levels_out, offset)[row])
            columns.append(diagonal(levels_in, offset)[column])
            values.append(block[row, column])
    places = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(values), places), (levels_out**2, levels_in**2))


def laguerre_functions(offset: int, count: int, t: Floats) -> Floats:
    """|⟨n + offset|D(β)|n⟩| with its sign, for t = |β|² and each n below `count`: (count, ...)."""
    result = np.empty((count, *t.shape))
    log_first = offset / 2 * np.log(np.maximum(t, 1e-300)) - t / 2 - math.lgamma(offset + 1) / 2
    current = np.exp(log_first)
    previous = np.zeros(t.shape)
    for n in range(count):
        result[n] = current
        following = (2 * n + offset + 1 - t) * current - math.sqrt(n * (n + offset)) * previous
        current, previous = following / math.sqrt((n + 1) * (n + 1 + offset)), current
    return result


def radial_parities(offset: int, count: int, radii: Floats) -> Floats:
    """⟨n|D(r) P D(r)†|n + offset⟩ for real r, and each n below `count`: (count, R)."""
    return np.asarray(laguerre_functions(offset, count, 4 * radii**2) * (-1.0) ** np.arange(count)[:, None])


def displaced_parities(alphas: Complexes, levels: int) -> Floats:
    """The entries (K, D²) of D(α) P D(α)†. They are exact, since the displacement is not truncated first."""
    result = np.empty((levels**2, len(alphas)))
    for k in range(levels):
        radial = radial_parities(k, levels - k, np.abs(alphas))
        phases = np.exp(-1j * k * np.angle(alphas)) * (_ROOT_TWO if k else 1)
        result[diagonal(levels, -k)] = radial * phases.imag
        result[diagonal(levels, k)] = radial * phases.real
    return result.T


def displaced_level(alphas: Complexes, level: int, levels: int) -> Complexes:
    """The amplitudes (K, D) of D(α)|level⟩."""
    result = np.empty((len(alphas), levels), complex)
    phases = np.exp(1j * np.angle(alphas))
    for n in range(levels):
        offset = abs(n - level)
        radial = laguerre_functions(offset, min(n, level) + 1, np.abs(alphas) ** 2)[-1]
        phase = phases if n >= level else -phases.conj()
        result[:, n] = radial * phase**offset
    return result


def level_as_parity(level: int, levels: int) -> Matrix:
    """The map M into `levels + level` levels, for which ⟨level|D(α)† ρ D(α)|level⟩ is the parity of Mρ at α/√2.

    Both are the same Gaussian times a polynomial, so a fit along a radius is exact.
    """
    wider = levels + level
    radii = np.linspace(0, 2 * math.sqrt(wider) + 4, 8 * wider + 16)[1:]
    amplitudes = displaced_level(radii.astype(complex), level, levels).real
    weights = np.sqrt(radii)[:, None]
    blocks: list[Floats] = []
    for k in range(levels):
        parities = radial_parities(k, wider - k, radii / _ROOT_TWO).T
        wanted = amplitudes[:, : levels - k] * amplitudes[:, k:]
        block = np.linalg.lstsq(weights * parities, weights * wanted, rcond=None)[0]
        blocks.append(block.astype(float))
    return by_diagonals(blocks, wider, levels)


def padding(levels: int, wider: int) -> Matrix:
    """The map that adds empty levels."""
    return by_diagonals([np.eye(wider - k, levels - k) for k in range(levels)], wider, levels)


def dilation(levels: int) -> Matrix:
    """The map a ρ a† − a† ρ a − ρ, whose Wigner function is d/dε W(exp(ε) α). It is exact if the top level is empty."""
    blocks = []
    for k in range(levels):
        steps = np.sqrt(np.arange(1, levels - k) * np.arange(1 + k, levels))
        blocks.append(np.diag(steps, 1) - np.diag(steps, -1) - np.eye(levels - k))
    return by_diagonals(blocks, levels, levels)


def loss(levels: int, efficiency: float) -> Matrix:
    """The map that keeps each photon with this probability."""
    amplitudes = np.zeros((levels, levels))  # of keeping m photons out of n
    for n in range(levels):
        for m in range(n + 1):
            amplitudes[m, n] = math.sqrt(math.comb(n, m) * efficiency**m * (1 - efficiency) ** (n - m))
    blocks = [amplitudes[: levels - k, : levels - k] * amplitudes[k:, k:] for k in range(levels)]
    return by_diagonals(blocks, levels, levels)


def hermite_functions(x: Floats, count: int) -> Floats:
    """The wave functions ψₙ(x) of the first `count` levels, (count, ...), for a vacuum variance of ½."""
    result = np.empty((count, *x.shape))
    current = np.exp(np.maximum(-(x**2) / 2, -600)) / math.pi**0.25
    previous = np.zeros(x.shape)
    for n in range(count):
        result[n] = current
        following = _ROOT_TWO * x * current - math.sqrt(n) * previous
        current, previous = following / math.sqrt(n + 1), current
    return result
