"""What the tests need on other systems."""

import ctypes
import os
from concurrent.futures import process

import pytest

IS_WINE = os.name == "nt" and hasattr(ctypes.cdll.ntdll, "wine_get_version")


@pytest.fixture(scope="session", autouse=IS_WINE)
def _process_pools_under_wine():
    """A process pool wakes its own thread by an empty message. Wine's pipes can lose one, and then any pool hangs."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(process._ThreadWakeup, "wakeup", lambda self: self._closed or self._writer.send_bytes(b"."))
        yield
