"""Warnings about what a reader does not use, but the file's author may have meant to count."""

import difflib
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from fasttomo._io.numerals import to_number
from fasttomo._operators.labels import STATE_LETTERS

MOST_VALUES = 2000  # of a column that are worth a look: more than the 6⁴ preparations of the largest channel

_HINTS = {
    "prep": r"prep|input|initial|probe|state",
    "exposure": r"expos|integr|time|durat|dwell|seconds|^t$|^t/|[(\[] ?[mμu]?s(ec)?\b| [mμu]?s(ec)?$",
    "efficiency": r"\beff|eficien|\beta\b|η",
    "accidentals": r"accid|\bacc\b|backgr|\bbk?g\b|dark|noise",
}
_FULL_NAMES = {  # to catch their misspellings
    "prep": "prep preparation input inputstate initialstate preparedstate prepstate",
    "exposure": "exposure time duration seconds",
    "efficiency": "efficiency",
    "accidentals": "accidentals background",
}
_OTHER_QUANTITIES = r"\b(date|start|stop|end|elapsed|delay|window|power|freq\w*|t[12])\b"


def hints_at(name: str, meaning: str) -> bool:
    """Whether a name suggests this column."""
    words = re.sub(r"_|(?<=[a-z])(?=[A-Z])", " ", name.strip()).casefold()
    is_other = meaning in ("exposure", "prep") and re.search(_OTHER_QUANTITIES, words)
    is_near = difflib.get_close_matches(re.sub(r"[(\[/].*|\W", "", words), _FULL_NAMES[meaning].split(), cutoff=0.85)
    return bool(is_near or re.search(_HINTS[meaning], words)) and not is_other


def column_warning(name: str, values: Collection[str], kind: str, used: Mapping[str, Sequence[Any]]) -> str | None:
    """What to say of an unused column with these distinct values, in a table of this kind with the columns `used`."""
    filled = {value for value in values if value}
    has_numbers = any(to_number(value, mark) > 0 for value in filled for mark in ".,")
    is_varied = len(filled) > 1
    matters = {
        "accidentals": has_numbers,  # unlike the others, a common one does not cancel
        "efficiency": is_varied and has_numbers,
        "exposure": is_varied and has_numbers and kind == "projector",
        "prep": is_varied,
    }
    hinted = [meaning for meaning in matters if hints_at(name, meaning)]
    if kind == "basis" and _are_states(filled) and _has_repeats(used["basis"], used["outcome"]):
        hinted.append("prep")
    meaning = next((meaning for meaning in hinted if matters[meaning] and meaning not in used), None)
    if meaning is None:
        return None
    start = f"The column {name!r:.40} was not used."
    if kind == ("basis" if meaning == "prep" else "projector"):
        what = "how long each row was counted" if meaning == "exposure" else f"each row's {meaning}"
        return f"{start} If it gives {what}, name it {meaning!r}."
    if meaning == "prep":
        return f"{start} If it gives prepared states, a process needs the columns prep, basis, outcome, count."
    return f"{start} Only a table of projectors takes the {meaning}."


def _are_states(values: Collection[str]) -> bool:
    """Whether these are labels of states, of one length, and not all bit strings."""
    letters = set("".join(values).upper())
    return letters <= STATE_LETTERS.keys() and not letters <= set("01") and len(set(map(len, values))) == 1


def _has_repeats(bases: Sequence[Any], outcomes: Sequence[Any]) -> bool:
    """Whether any rows are pooled. If none is, labels of states may only restate the outcomes."""
    return len(set(zip(bases, outcomes, strict=True))) < len(bases)


def name_warnings(names: Iterable[object], known: Sequence[str]) -> list[str]:
    """What to say of the unused names that resemble a known one."""
    sentences = []
    for name in names:
        if isinstance(name, str) and name not in known:
            meant = next((other for other in known if _resemble(name[:80], other)), None)
            if meant:
                sentences.append(f"{name!r:.40} was not used. If {meant!r} was meant, name it so.")
    return sentences


def _resemble(*names: str) -> bool:
    first, second = sorted((re.sub(r"[\W_]", "", name.casefold()) for name in names), key=len)
    return (len(first) > 4 and first in second) or difflib.SequenceMatcher(None, first, second).ratio() > 0.8
