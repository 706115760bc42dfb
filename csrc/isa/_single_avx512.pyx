"""The leapfrog steps in single precision, compiled for one instruction set (see setup.py)."""

include "../gradients.pxi"
