"""The kernels, compiled for one instruction set (see setup.py)."""

include "../kernels.pxi"
