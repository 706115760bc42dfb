"""Samplers broken on purpose, to show that the study can fail. Each patches the library while a fit runs."""

from contextlib import AbstractContextManager
from unittest.mock import patch

from fasttomo._inference.hmc.chains import Chains
from fasttomo.kernels._backend import Backend


def too_cold() -> AbstractContextManager:
    """The moves aim at the likelihood to the power 1.5. They mix well, so no diagnostic can tell."""
    set_up = Chains.__init__

    def set_up_colder(chains, cloud, model, exponent, *others, **options) -> None:
        set_up(chains, cloud, model, 1.5 * exponent, *others, **options)

    return patch.object(Chains, "__init__", set_up_colder)


def stuck() -> AbstractContextManager:
    """Every move is rejected, so resampling wears the cloud down."""
    return patch.object(Backend, "move", lambda *_, **__: 0.0)
