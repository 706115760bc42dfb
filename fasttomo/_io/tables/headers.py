"""Recognise a table's header, however its names are spelled."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

REQUIRED = {
    "basis": ("basis", "outcome", "count"),
    "observable": ("observable", "expectation", "shots"),
    "projector": ("projector", "count"),
}
_OPTIONAL = {
    "basis": ("prep", "timestamp"),
    "observable": ("timestamp",),
    "projector": ("exposure", "efficiency", "accidentals", "timestamp"),
}
EXPECTED = "basis, outcome, count (and prep for a process); observable, expectation, shots; or projector, count"

_SPELLINGS = {
    "prep": "prep preparation",
    "basis": "basis bases",
    "outcome": "outcome",
    "count": "count",
    "observable": "observable",
    "expectation": "expectation expectationvalue",
    "shots": "shot",
    "projector": "projector",
    "exposure": "exposure exposuretime integrationtime",
    "efficiency": "efficiency efficiencies",
    "accidentals": "accidental accidentalcount",
    "timestamp": "timestamp",
}
_NAMES = {word + end: name for name, words in _SPELLINGS.items() for word in words.split() for end in ("", "s")}
_TAKE_ANY_UNIT = ("exposure", "efficiency", "timestamp")  # but "count (Hz)" and "count/s" are no counts


def _letters(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell.casefold())


def _without_unit(cell: str) -> str:
    return _letters(re.split(r"[(\[/]|_[mun]?s\s*$", cell)[0])


def column_name(cell: Any) -> str | None:
    """The column that a header cell names, if it is one of ours."""
    if not isinstance(cell, str) or len(cell) > 80:
        return None
    bare = _NAMES.get(_without_unit(cell))
    return bare if bare in _TAKE_ANY_UNIT else _NAMES.get(_letters(cell.replace("/s", "per second")))


def kinds_of(cells: Sequence[Any]) -> list[str]:
    """The kinds of table whose columns are all among these cells. A header has one."""
    names = set(map(column_name, cells))
    return [kind for kind, required in REQUIRED.items() if names.issuperset(required)]


@dataclass(frozen=True)
class Header:
    """Where each column is."""

    kind: str
    places: dict[str, int]

    @classmethod
    def parse(cls, cells: Sequence[Any], where: str) -> "Header":
        """Read cells for which `kinds_of` finds something."""
        kind, *others = kinds_of(cells)
        if others:
            raise ValueError(f"{where}: the header has the columns of two tables, {kind} and {others[0]}; keep one set")
        names = [column_name(cell) for cell in cells]
        if "prep" in names and kind != "basis":
            raise ValueError(f"{where}: a process needs the columns prep, basis, outcome, count, got prep with {kind}")
        places = {name: names.index(name) for name in REQUIRED[kind] + _OPTIONAL[kind] if name in names}
        for name in places:
            if names.count(name) > 1:
                raise ValueError(f"{where}: the header has {names.count(name)} columns named {name}; expected one")
        return cls(kind, places)
