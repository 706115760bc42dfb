"""What all pictures share: axes, colours, labels, and fonts for labels in any script."""

import contextlib
import math
from collections.abc import Sequence
from functools import cache
from typing import Any, TypeVar

from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.text import Text

from fasttomo._messages import printable

BLUE = "#2166ac"
RED = "#b2182b"
GREY = "#8c8c8c"
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
MOST_LABELS = 32

Kind = TypeVar("Kind")


def checked(value: object, kind: type[Kind], name: str) -> Kind:
    """Return `value` if it is of this kind."""
    if not isinstance(value, kind):
        raise ValueError(f"{name} must be of type {kind.__name__}, got {value!r:.60}")
    return value


def axes(ax: Axes | None) -> Axes:
    """The given axes, or those of a new figure."""
    if ax is not None:
        return checked(ax, Axes, "ax")
    from matplotlib import pyplot  # only here, since it chooses a backend

    return pyplot.subplots(figsize=(4.8, 3.8), layout="constrained")[1]


def axes_3d(ax: Axes | None) -> Any:
    """The same in three dimensions."""
    if ax is None:
        from matplotlib import pyplot

        return pyplot.figure(figsize=(5.2, 4.6), layout="constrained").add_subplot(projection="3d")
    if checked(ax, Axes, "ax").name != "3d":
        raise ValueError('ax must have three dimensions, as from figure.add_subplot(projection="3d")')
    return ax


def open_frame(ax: Axes, xlabel: str, ylabel: str) -> Axes:
    """Name both axes, and drop the frame's top and right."""
    with_fallback(ax.set_xlabel(printable(xlabel), **AS_TEXT))
    with_fallback(ax.set_ylabel(printable(ylabel), **AS_TEXT))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend(ax: Axes, **options: Any) -> None:
    """A plain legend."""
    for text in ax.legend(frameon=False, fontsize="small", **options).get_texts():
        text.set(text=printable(text.get_text()), **AS_TEXT)
        with_fallback(text)


def signed_scale(limit: float) -> dict[str, Any]:
    """Colours that are white at zero, blue up to `limit` and red down to its negative."""
    limit = max(limit, 1e-12)
    return {"cmap": "RdBu", "vmin": -limit, "vmax": limit}


def colour_bar(ax: Axes, colours: ScalarMappable, **options: Any) -> None:
    """A narrow one, as high as the axes."""
    ax.figure.colorbar(colours, cax=ax.inset_axes((1.04, 0, 0.04, 1)), **options).ax.tick_params(labelsize=8)


def side(ax: Axes) -> float:
    """About the shorter side of the axes, in points."""
    return float(min(ax.bbox.size) * 72 / ax.figure.dpi)


def shortened(label: str) -> str:
    """A label that fits beside an axis."""
    return printable(label if len(label) <= 16 else f"{label[:15]}…")


def name_ticks(ax: Axes, which: str, labels: Sequence[str], length: float | None = None) -> None:
    """Label the positions 0, 1, ... on the "x" or "y" axis, which is `length` points long. Of many, label only some."""
    step = 1 if len(labels) <= MOST_LABELS else math.ceil(len(labels) / 16)
    shown = [shortened(label) for label in labels[::step]]
    room = (length or side(ax)) / max(len(shown), 1)
    size = min(9, 0.8 * room)
    is_crowded = which == "x" and 0.7 * size * max(map(len, shown)) > room
    rotation = 90 if is_crowded else 0
    getattr(ax, f"set_{which}ticks")(range(0, len(labels), step), shown, size=size, rotation=rotation, **AS_TEXT)
    for label in getattr(ax, f"get_{which}ticklabels")():
        with_fallback(label)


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
