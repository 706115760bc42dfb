"""Warnings about what a reader does not use, but the file's author may have meant to count."""

import difflib
import re
from collections.abc import Collection, Iterable, Sequence

from fasttomo._operators.labels import STATE_LETTERS

MOST_VALUES = 2000  # of a column that are worth a look: more than the 6⁴ preparations of the largest channel

_HINTS = {
    "prep": r"prep|input|initial|probe|state",
    "exposure": r"expos|integr|time|durat|dwell|second|\bt\b|[(\[] ?[mμun]?s(ec)?\b| [mμun]?s(ec)?$",
    "efficiency": r"\beff|eficien|\beta\b|η",
    "accidentals": r"accid|\bacc\b|backgr|\bbk?g\b|dark|noise",
}


def hints_at(name: str, meaning: str) -> bool:
    """Whether a name suggests this column."""
    words = re.sub(r"_|(?<=[a-z])(?=[A-Z])", " ", name.strip()).casefold()
    return bool(re.search(_HINTS[meaning], words))


def column_warning(name: str, values: Collection[str], kind: str, used: Collection[str]) -> str | None:
    """What to say of an unused column with these distinct values, in a table of this kind."""
    filled = {value for value in values if value}
    is_varied = len(filled) > 1
    matters = {
        "accidentals": any(value.strip("0.,") for value in filled),  # unlike the others, a common one does not cancel
        "efficiency": is_varied,
        "exposure": is_varied and kind == "projector",
        "prep": is_varied,
    }
    hinted = [meaning for meaning in matters if hints_at(name, meaning)]
    if kind == "basis" and _are_states(filled):
        hinted.append("prep")
    meaning = next((meaning for meaning in hinted if matters[meaning] and meaning not in used), None)
    if meaning is None:
        return None
    start = f"The column {name!r:.40} was not used."
    if kind == ("basis" if meaning == "prep" else "projector"):
        return f"{start} If it gives each row's {meaning}, name it {meaning!r}."
    if meaning == "prep":
        return f"{start} If it gives prepared states, a process needs the columns prep, basis, outcome, count."
    return f"{start} Only a table of projectors takes the {meaning}."


def _are_states(values: Collection[str]) -> bool:
    """Whether these are labels of states, of one length, and not all bit strings."""
    letters = set("".join(values).upper())
    return letters <= STATE_LETTERS.keys() and not letters <= set("01") and len(set(map(len, values))) == 1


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
