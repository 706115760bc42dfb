"""Text that is on its way to a person, in a terminal or on a page."""

import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from fasttomo._checks import TomographyWarning


def printable(text: str) -> str:
    r"""Text in which control characters, but for the line feed, are spelled out.

    >>> print(printable("\x1b[2Jρ"))
    \x1b[2Jρ
    """
    return "".join(ascii(c)[1:-1] if c != "\n" and unicodedata.category(c)[0] == "C" else c for c in text)


@contextmanager
def collecting(sentences: list[str]) -> Iterator[None]:
    """Add each `TomographyWarning` to `sentences` in place of showing it."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", TomographyWarning)
        show = warnings.showwarning

        def keep(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
            if issubclass(category, TomographyWarning):
                sentences.append(str(message))
            else:
                show(message, category, *place, **more)

        warnings.showwarning = keep
        yield
