"""A prior for real devices, whose qubits each dephase and decay."""

from dataclasses import replace

import numpy as np

from fasttomo._checks import Floats
from fasttomo._operators.basis import Basis
from fasttomo.kernels._backend import Backend
from fasttomo.kernels._factor import Decoherence
from fasttomo.kernels._numpy.decoherence import QubitNoises
from fasttomo.priors._oscillator import Oscillator
from fasttomo.priors._power_law import PowerLaw, PowerLawChannel
from fasttomo.priors._prior import Prior, nested, prior_map_of


class Decohered(Prior):
    """A state or channel from `fiducial`, followed by weak noise on each qubit, of unknown strength.

    Each qubit is flipped by X, Y and Z, and relaxes towards |0⟩ or |1⟩. Each pair of qubits is flipped together too, as
    by a noisy two-qubit gate. The rates are log-normal. They range from far too small to see up to the loss of all
    coherence, and different qubits tend to have similar rates.

    Args:
        fiducial: Any prior on qubits. For a channel, the noise acts on the outputs.

    >>> Decohered(PowerLaw(8))
    Decohered(PowerLaw(8))
    """

    def __init__(self, fiducial: Prior) -> None:
        self.fiducial = prior_map_of(fiducial).prior
        space = fiducial._space
        factor_map = fiducial._map
        qubits = space.basis.qubits
        if qubits is None:
            raise ValueError(f"Decohered adds noise to qubits, but {fiducial} is for a {space.basis}; use it directly")
        if any(isinstance(each, Decohered) for each in nested(fiducial)):
            raise ValueError(f"fiducial must have no noise on its qubits yet, got {fiducial}; use it directly")
        # Process tomography sees a joint flip in few settings. Without its own rate, it looks like two single flips.
        rates_per_pair = 9 if fiducial.is_channel else 1
        is_damped = factor_map is not None and factor_map.damping is not None
        self._decoherence = Decoherence(qubits, per_pair=rates_per_pair, is_last=is_damped)
        super().__init__(
            replace(space, rank=space.basis.size),
            factor_map and replace(factor_map, decoherence=self._decoherence),
            fiducial=fiducial,
        )

    def _draw(self, n: int, kernels: Backend, rng: np.random.Generator) -> Floats:
        if self._map is not None:
            return super()._draw(n, kernels, rng)
        x = self.fiducial._draw(n, kernels, rng)
        latents = rng.standard_normal((n, self._decoherence.n_latents))
        return QubitNoises(self._decoherence, latents).apply(x)

    def __repr__(self) -> str:
        return f"Decohered({self.fiducial})"


def default_prior(basis: Basis) -> Prior:
    """The default prior of a fit. A single qubit's state needs no `Decohered`, since all its noise is local."""
    if basis.is_oscillator:
        return Oscillator(basis.dim)
    fiducial = PowerLawChannel(basis.dim) if basis.is_channel else PowerLaw(basis.dim)
    has_several_qubits = basis.qubits is not None and basis.size > 2
    return Decohered(fiducial) if has_several_qubits else fiducial
