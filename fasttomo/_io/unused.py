"""Warnings about what a reader does not use, but the file's author may have meant to count."""

import difflib
import re
from collections.abc import Iterable, Sequence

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
