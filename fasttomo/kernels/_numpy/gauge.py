"""Updates of the latents that hold the state fixed. csrc/prior/gauge.pxi explains them."""

import numpy as np

from fasttomo._checks import Complexes, Floats
from fasttomo._operators.matrices import adjoint
from fasttomo.kernels._factor import FactorMap
from fasttomo.kernels._numpy.decoherence import resample_rates
from fasttomo.kernels._numpy.factor import Tail, as_matrices, as_reals
from fasttomo.kernels._numpy.noise import RandomDraws
from fasttomo.kernels._numpy.whitening import Whitening

_WIDEST_GAP = 2


def _shuffle_pair(first: Complexes, second: Complexes, contrast: Floats, random: RandomDraws) -> None:
    """Gibbs-sample the unitary that mixes two columns, each (D, N), in place."""
    gap = (second.real**2 + second.imag**2 - first.real**2 - first.imag**2).sum(axis=0) / 2
    overlap = (first * second.conj()).sum(axis=0)
    sign = np.where(gap < 0, -1.0, 1.0)
    radius = np.sqrt(gap**2 + np.abs(overlap) ** 2 + 1e-300)
    side = np.abs(gap) + radius
    norm = 1 / np.hypot(side, np.abs(overlap))
    upright_cosine = side * norm
    upright_sine = overlap * (sign * norm)
    kappa = -sign * radius * contrast
    width = np.maximum(np.abs(kappa), 1e-6)
    u = random.uniform()
    near = np.minimum(np.abs(np.log(u + (1 - u) * np.exp(-width))) / width, 1)
    cosine = np.sqrt(np.where(kappa < 0, near, 1 - near))
    sine = random.phase() * np.sqrt(np.where(kappa < 0, 1 - near, near))
    diagonal = cosine * upright_cosine - sine * upright_sine.conj()
    off = cosine * upright_sine + sine * upright_cosine
    first[:], second[:] = diagonal * first - off * second, off.conj() * first + diagonal.conj() * second


def _tail_density(factor_map: FactorMap, log_w: Floats, z_tau: Floats, norms: Floats) -> Floats:
    """The log density of τ and γ, without γ's prior."""
    energy = (norms * np.exp(-log_w)).sum(axis=1)
    return np.asarray(
        -factor_map.space.basis.size * (log_w.sum(axis=1) + norms.shape[1] * np.log(energy)) - z_tau**2 / 2
    )


def _resample_tail(factor_map: FactorMap, z: Floats, b: Complexes, random: RandomDraws) -> None:
    """A Metropolis step on τ, one on γ, and a jump that swaps the first two columns."""
    size = factor_map.space.basis.size
    draws = random.normal(4)
    norms = (b.real**2 + b.imag**2).sum(axis=1)
    log_w = Tail(factor_map, z).log_w
    density = _tail_density(factor_map, log_w, z[:, 0], norms)
    for step in np.diag([size**-0.5, 2.5 / size]):
        moved = z + draws[:, :2] * step
        moved_log_w = Tail(factor_map, moved).log_w
        proposed = _tail_density(factor_map, moved_log_w, moved[:, 0], norms)
        accepted = np.log(random.uniform()) < proposed - density + (z[:, 1] ** 2 - moved[:, 1] ** 2) / 2
        z[accepted] = moved[accepted]
        density[accepted] = proposed[accepted]
        log_w[accepted] = moved_log_w[accepted]
    jumped = draws[:, [3, 2]]
    jumped_log_w = Tail(factor_map, jumped).log_w
    shift = log_w[:, 1] + jumped_log_w[:, 1]
    jumped[:, 0] -= shift / factor_map.LAW.tau_std
    jumped_log_w[:, 1:] -= shift[:, None]
    norms[:, :2] = norms[:, 1::-1]
    accepted = np.log(random.uniform()) < _tail_density(factor_map, jumped_log_w, jumped[:, 0], norms) - density
    z[accepted] = jumped[accepted]
    b[accepted, :, :2] = b[accepted, :, 1::-1] * [-1, 1]


def _resample_scale(a: Complexes, b: Complexes, inputs: int, random: RandomDraws) -> Complexes:
    """A after a Gibbs step on Y = Tr_out B B†, which is Wishart distributed. For a state, that is the norm of B."""
    if inputs == 1:
        drawn_norm = 2 * random.gamma(a[0].size)
        norm = np.einsum("np,np->n", as_reals(a), as_reals(a))
        return np.asarray(a * np.sqrt(drawn_norm / norm)[:, None, None])
    unit = Whitening(b, inputs).apply(a).reshape(len(a), inputs, -1)
    drawn = Whitening(unit, inputs).apply(as_matrices(random.normal(2 * a[0].size), inputs))
    return np.asarray(Whitening(drawn, inputs).result @ adjoint(drawn) @ unit)


def _resample_power_law(factor_map: FactorMap, z: Floats, random: RandomDraws) -> None:
    basis = factor_map.space.basis
    rank = factor_map.space.rank
    at = factor_map.positions.tail
    root = Tail(factor_map, z[:, at : at + 2]).root
    columns = (as_matrices(z[:, :at], basis.size) * root).T.copy()
    precision = root[:, 0].T ** -2
    for gap in range(1, _WIDEST_GAP + 1):
        for k in range(gap, rank):
            _shuffle_pair(columns[k - gap], columns[k], precision[k] - precision[k - gap], random)
    b = columns.T.copy()
    _resample_tail(factor_map, z[:, at : at + 2], b, random)
    a = b / Tail(factor_map, z[:, at : at + 2]).root
    z[:, :at] = as_reals(_resample_scale(a, b, basis.inputs, random))


def _resample_stretch(z: Floats, rows: int, random: RandomDraws) -> None:
    """Gibbs-sample the part of a normal matrix that whitening removes, in place."""
    drawn = as_matrices(random.normal(z.shape[1]), rows)
    stretch = Whitening(drawn, rows).result @ adjoint(drawn)
    z[:] = as_reals(stretch @ Whitening(as_matrices(z, rows), rows).result)


def resample_gauge(factor_map: FactorMap, z: Floats, random: RandomDraws) -> None:
    """Update the latents (N, P) in place."""
    basis = factor_map.space.basis
    at = factor_map.positions
    if at.tail:
        _resample_power_law(factor_map, z, random)
    elif at.unitary:
        _resample_stretch(z[:, at.unitary : at.unitary + 2 * basis.size**2], basis.size, random)
    elif basis.is_channel:
        _resample_stretch(z[:, : len(factor_map.slots)], basis.inputs, random)
    if factor_map.decoherence is not None:
        resample_rates(factor_map.decoherence, z[:, at.rates : at.end], random)
