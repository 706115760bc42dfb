"""Text that is on its way to a person, in a terminal or on a page."""

import json
import textwrap
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from fasttomo._checks import TomographyWarning

WIDTH = 100  # of the lines of a report


class Option(NamedTuple):
    """An argument that a message names. `text` is how Python spells it; the command line has its own spelling."""

    name: str
    value: Any
    text: str


class Message(str):
    """Text that keeps the options that it names as `parts`. Join it to other text with +, since an f-string loses them.

    >>> message = "Choose one with " + option("sheet", "run 2") + "."
    >>> message
    'Choose one with sheet="run 2".'
    >>> message.parts[1].name
    'sheet'
    """

    parts: tuple[str | Option, ...]

    def __new__(cls, *pieces: str | Option) -> "Message":
        parts = tuple(part for piece in pieces for part in (piece.parts if isinstance(piece, Message) else [piece]))
        message = super().__new__(cls, "".join(part.text if isinstance(part, Option) else part for part in parts))
        message.parts = parts
        return message

    def __add__(self, other: str) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)


class Note(Message):
    """A warning about something that the result already allows for. Reports show it without alarm."""


def headed(warning: str, where: str = "") -> str:
    """A warning as a report shows it. `where` names the rows of a table that it is about."""
    heading = "Note" if isinstance(warning, Note) else "Warning"
    return f"{heading}, {where}: {warning}" if where else f"{heading}: {warning}"


def option(name: str, value: Any = None, *, text: str | None = None) -> Message:
    """The name of a keyword argument, with any value. `text` replaces Python's usual spelling of the two."""
    if text is None:
        text = name if value is None else f"{name}={json.dumps(value, ensure_ascii=False)}"
    return Message(Option(name, value, text))


def joined(separator: str, texts: Iterable[str]) -> Message:
    """`separator.join(texts)`, with their options."""
    pieces = [piece for text in texts for piece in (separator, text)]
    return Message(*pieces[1:])


def message_of(problem: BaseException) -> str:
    """The text of an error or a warning, with its options."""
    is_message = len(problem.args) == 1 and isinstance(problem.args[0], Message)
    return problem.args[0] if is_message else str(problem)


def counted(number: float, noun: str, plural: str | None = None) -> str:
    """A number with its noun.

    >>> counted(1, "row"), counted(1200, "row"), counted(2, "basis", "bases")
    ('1 row', '1,200 rows', '2 bases')
    """
    if round(number) == 1:
        return f"1 {noun}"
    return f"{number:,.0f} {plural or noun + 's'}"


def listed(items: Iterable[str], conjunction: str = "and") -> str:
    """Items as a phrase.

    >>> listed(["X", "Y", "Z"], "or")
    'X, Y or Z'
    """
    *others, last = items
    return joined(", ", others) + f" {conjunction} " + last if others else last


def facts_text(title: str, facts: Sequence[Sequence[str]]) -> str:
    """Pairs of a heading and a text, in two columns under a title. A heading that repeats is left out."""
    width = max(len(heading) for heading, _ in facts)
    lines = [title]
    last = None
    for heading, text in facts:
        start = f"  {'' if heading == last else heading:{width}}  "
        lines.append(wrapped(text, start, " " * (width + 6)) or start.rstrip())
        last = heading
    return "\n".join(lines)


def wrapped(text: str, start: str = "", indent: str = "  ") -> str:
    """Text in lines that fit a terminal. Paths and flags stay whole."""
    return textwrap.fill(
        text, WIDTH, initial_indent=start, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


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
                sentences.append(message_of(message))
            else:
                show(message, category, *place, **more)

        warnings.showwarning = keep
        yield
