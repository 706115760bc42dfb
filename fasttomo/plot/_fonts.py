"""Fonts for labels in any script."""

import contextlib
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text


@cache
def _characters(path: str) -> frozenset[str]:
    with contextlib.suppress(OSError, RuntimeError):  # Matplotlib's list of fonts may be out of date
        return frozenset(map(chr, font_manager.get_font(path).get_charmap()))
    return frozenset()


def _missing(text: Text) -> set[str]:
    missing = set(text.get_text()) - {"\n"}
    font = text.get_fontproperties().copy()
    for family in text.get_fontfamily():
        font.set_family(family)
        missing -= _characters(font_manager.findfont(font))
    return missing


def with_fallback(text: Text) -> None:
    """Add installed fonts for the characters that the text's own lacks. Matplotlib warns of any that none has."""
    missing = set() if text.get_text().isascii() else _missing(text)
    for font in sorted(font_manager.fontManager.ttflist if missing else (), key=lambda font: font.name):
        is_usable = font.style == "normal" and not font.name.startswith(("Last Resort", "cm"))  # those map to others
        if is_usable and missing & _characters(font.fname):
            text.set_fontfamily([*text.get_fontfamily(), font.name])
            missing = _missing(text)


def lacking(figure: Figure) -> str:
    """The characters on a figure that its fonts cannot draw."""
    texts = (text for text in figure.findobj(Text) if not text.get_text().isascii())
    return "".join(sorted(set().union(*map(_missing, texts))))
