"""The value of --systematics."""

import contextlib
from dataclasses import fields
from typing import Any

from fasttomo._model.systematics import Systematics

_NAMES = [field.name for field in fields(Systematics)]


def chosen_systematics(text: str | None) -> Systematics | str | None:
    """What `fit` takes.

    >>> chosen_systematics("angles=0.02, efficiency=learn")
    Systematics(angles=0.02, efficiency='learn')
    """
    text = "auto" if text is None else text.strip().lower()
    if text in ("auto", "none"):
        return None if text == "none" else text
    sizes: dict[str, Any] = {}
    for part in text.split(","):
        name, _, size = map(str.strip, part.partition("="))
        if name not in _NAMES or name in sizes or not size:
            raise ValueError(
                "--systematics must be none, auto, or sizes such as angles=0.02,efficiency=learn, with each of "
                f"{', '.join(_NAMES)} at most once; got {text!r:.60}"
            )
        sizes[name] = size
        with contextlib.suppress(ValueError):
            sizes[name] = float(size)
    try:
        return Systematics(**sizes)
    except ValueError as error:
        raise ValueError(f"--systematics: {error}") from None
