"""Samplers broken on purpose, to show that the study can fail. Each patches the library while a fit runs."""

from contextlib import AbstractContextManager
from unittest.mock import patch

from fasttomo._inference.hamiltonian import Hamiltonian
from fasttomo.kernels._backend import Backend


def too_cold() -> AbstractContextManager:
    """The moves aim at the likelihood to the power 1.5. They mix well, so no diagnostic can tell."""
    set_up = Hamiltonian.__init__

    def set_up_colder(sampler, factor_map, likelihood, cloud, kernels, rng, known=None) -> None:
        set_up(sampler, factor_map, likelihood.power(1.5), cloud, kernels, rng)

    return patch.object(Hamiltonian, "__init__", set_up_colder)


def stuck() -> AbstractContextManager:
    """Every move is rejected, so resampling wears the cloud down."""
    return patch.object(Backend, "move", lambda *_, **__: 0.0)
