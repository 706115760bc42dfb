"""A prior's map from latents to coordinates, and its gradient. Here z has one particle a row.

As in automatic differentiation, a name that ends in `_bar` is the gradient of the log-likelihood by that quantity.
"""

import numpy as np

from fasttomo._checks import Complexes, Floats
from fasttomo._operators.matrices import adjoint
from fasttomo.kernels._factor import FactorMap
from fasttomo.kernels._numpy.batches import batches
from fasttomo.kernels._numpy.decoherence import QubitNoises
from fasttomo.kernels._numpy.oscillator import Envelope, OscillatorNoise
from fasttomo.kernels._numpy.whitening import Whitening


def as_matrices(flat: Floats, rows: int) -> Complexes:
    """View (N, 2·rows·columns) reals as complex matrices."""
    return flat.view(complex).reshape(len(flat), rows, -1)


def as_reals(matrices: Complexes) -> Floats:
    """The inverse of `as_matrices`."""
    return matrices.reshape(len(matrices), -1).view(float)


class Tail:
    """PowerLaw's column weights, from its two latents (N, 2)."""

    def __init__(self, factor_map: FactorMap, z: Floats) -> None:
        self._hyper = factor_map.LAW
        log_index = factor_map.log_index[:-1]
        self._gamma = np.exp(z[:, 1] * self._hyper.gamma_std + self._hyper.gamma_mean)
        powers = np.maximum(-np.outer(self._gamma, log_index), self._hyper.floor)
        shares = np.exp(powers)
        total = shares.sum(axis=1)
        self._centred_index = (shares @ log_index / total)[:, None] - log_index
        self.log_w = np.zeros((len(z), len(log_index) + 1))
        log_tau = z[:, 0] * self._hyper.tau_std + self._hyper.tau_mean
        self.log_w[:, 1:] = powers + (log_tau - np.log(total))[:, None]
        self.root = np.exp(self.log_w / 2)[:, None]

    def backward(self, b_bar: Complexes, b: Complexes) -> Floats:
        """The gradient by the two latents, from that by B = A √w."""
        columns = np.einsum("nik,nik->nk", b_bar.view(float), b.view(float))
        columns = (columns[:, 2::2] + columns[:, 3::2]) / 2
        by_gamma = np.einsum("nk,nk->n", columns, self._centred_index) * self._gamma * self._hyper.gamma_std
        return np.stack([columns.sum(axis=1) * self._hyper.tau_std, by_gamma], axis=1)


class Factor:
    """One forward pass, whose result is `x`, (D², N)."""

    def __init__(self, factor_map: FactorMap, z: Floats) -> None:
        self._map = factor_map
        self._z = z
        basis = factor_map.space.basis
        slots = factor_map.slots
        at = factor_map.positions
        flat = z[:, : len(slots)]
        if factor_map.space.entries != "complex":
            flat = np.zeros((len(z), 2 * basis.size * factor_map.space.rank))
            flat[:, slots] = z[:, : len(slots)]
        self._a = as_matrices(flat, basis.size)
        self._b = self._a
        if at.tail:
            self._tail = Tail(factor_map, z[:, at.tail : at.tail + 2])
            self._b = self._a * self._tail.root
        elif at.unitary:
            self._haar = Whitening(as_matrices(z[:, self._unitary_latents], basis.size), basis.size)
            self._b = self._a + self._haar.result @ self._a
        gram = self._gram().reshape(len(z), -1)
        self.x = basis.from_packed((gram.real + gram.imag).T)
        self._inverse_trace = 1 / (self.x[0] * np.sqrt(basis.size))
        self.x *= self._inverse_trace
        self._noises = factor_map.decoherence and QubitNoises(factor_map.decoherence, z[:, at.rates : at.end])
        self._decoheres_last = factor_map.decoherence is not None and factor_map.decoherence.is_last
        if self._noises and not self._decoheres_last:
            self.x = self._noises.apply(self.x)
        self._fiducial = self.x
        self._kept = np.ones(1)
        if factor_map.damping is not None:
            beta, fixed_point = factor_map.damping
            self._kept = np.exp((z[:, at.damping : at.damping + 2] ** 2).sum(axis=1) / (-2 * beta))
            self.x = (self.x - fixed_point[:, None]) * self._kept + fixed_point[:, None]
        if self._noises and self._decoheres_last:
            self.x = self._noises.apply(self.x)

    def _gram(self) -> Complexes:
        """From B to the state, before it is divided by its trace."""
        basis = self._map.space.basis
        at = self._map.positions
        self._q = self._b
        if basis.is_channel:
            self._channel = Whitening(self._b, basis.inputs)
            self._q = self._channel.result
        if not at.oscillator:
            return self._q @ adjoint(self._q)
        latents = self._z[:, at.oscillator : at.end]
        self._envelope = Envelope(self._map, latents)
        self._oscillator_noise = OscillatorNoise(self._map, latents)
        self._q = self._b * self._envelope.values
        return self._oscillator_noise.apply(self._q @ adjoint(self._q))

    def _gram_backward(self, g: Complexes, z_bar: Floats) -> Complexes:
        """The gradient by B, from twice that by the result of `_gram`. An oscillator's own goes in `z_bar`."""
        at = self._map.positions
        if not at.oscillator:
            return self._channel.backward(g @ self._q) if self._map.space.basis.is_channel else g @ self._q
        g, z_bar[:, at.oscillator + 2 : at.end] = self._oscillator_noise.backward(g)
        bar = g @ self._q
        z_bar[:, at.oscillator : at.oscillator + 2] = self._envelope.backward(bar, self._q)
        return np.asarray(bar * self._envelope.values)

    @property
    def _unitary_latents(self) -> slice:
        start = self._map.positions.unitary
        return slice(start, start + 2 * self._map.space.basis.size**2)

    def backward(self, x_bar: Floats) -> Floats:
        """The gradient by z, from that by x, which it overwrites. Nuisances' latents are left unset."""
        basis = self._map.space.basis
        slots = self._map.slots
        at = self._map.positions
        z_bar = np.empty_like(self._z)
        if self._noises and self._decoheres_last:
            x_bar, z_bar[:, at.rates : at.end] = self._noises.backward(self.x, x_bar)
        mean = np.einsum("in,in->n", x_bar, self._fiducial)
        if self._map.damping is not None:
            beta, fixed_point = self._map.damping
            latents = slice(at.damping, at.damping + 2)
            z_bar[:, latents] = ((mean - fixed_point @ x_bar) * self._kept / -beta)[:, None] * self._z[:, latents]
        if self._noises and not self._decoheres_last:
            x_bar, by_rates = self._noises.backward(self._fiducial, x_bar)
            z_bar[:, at.rates : at.end] = by_rates * self._kept[:, None]
        x_bar[0] -= mean * np.sqrt(basis.size)
        x_bar *= 2 * self._inverse_trace * self._kept
        bar = self._gram_backward(basis.matrices(x_bar), z_bar)
        if at.tail:
            z_bar[:, at.tail : at.tail + 2] = self._tail.backward(bar, self._b)
            bar *= self._tail.root
        elif at.unitary:
            z_bar[:, self._unitary_latents] = as_reals(self._haar.backward(bar @ adjoint(self._a)))
            bar += adjoint(self._haar.result) @ bar
        z_bar[:, : len(slots)] = as_reals(bar) if self._map.space.entries == "complex" else as_reals(bar)[:, slots]
        return z_bar


def coordinates(factor_map: FactorMap, z: Floats, x: Floats, threads: int) -> None:
    """Set `x` to the coordinates of the latents `z`, (P, N)."""
    for part in batches(z.shape[1], len(z)):
        x[:, part] = Factor(factor_map, z[:, part].T.copy()).x
