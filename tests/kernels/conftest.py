import pytest

from fasttomo.kernels._machine import instruction_sets


@pytest.fixture(params=instruction_sets())
def isa(request, monkeypatch):
    """Run the test on each instruction set that this processor has."""
    monkeypatch.setenv("FASTTOMO_ISA", request.param)
    return request.param


@pytest.fixture(params=[*instruction_sets(), "numpy"])
def backend(request, monkeypatch):
    """Run the test on each instruction set, and on NumPy."""
    if request.param == "numpy":
        return "numpy"
    monkeypatch.setenv("FASTTOMO_ISA", request.param)
    return "native"
