"""What is fitted once: a file, or with --by one of the experiments in it."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import fasttomo as ft
from fasttomo._cli import terminal
from fasttomo._cli.request import Request
from fasttomo._messages import collecting

_OWN_PARTS = ("-",)


@dataclass(frozen=True)
class Part:
    """`key` has the value of each column of --by, or else the name of one of the file's own parts."""

    file: str
    read: Callable[[], ft.Data]
    key: dict[str, Any] | None = None

    @property
    def title(self) -> str:
        """The path and the key, for a report."""
        pairs = ", ".join(f"{name} = {value}" for name, value in (self.key or {}).items())
        return f"{self.file} ({pairs})" if pairs else self.file

    @property
    def name(self) -> str:
        """The title without the folder."""
        return Path(self.file).name + self.title.removeprefix(self.file)

    @property
    def stem(self) -> str:
        """What stands for {} in --out and --plot."""
        values = (re.sub(r"[^\w.+-]+", "_", str(value)).strip("_") for value in (self.key or {}).values())
        return "_".join([Path(self.file).stem, *values])

    def as_object(self) -> dict[str, Any]:
        """The keys of --json that say which part this is."""
        key = {name: each if isinstance(each, int | float) else str(each) for name, each in (self.key or {}).items()}
        return {"file": self.file} | ({"by": key} if key else {})


def parts_of(file: str, request: Request) -> list[Part]:
    """The parts of a file. If it cannot be read, there is one, whose `read` says why."""
    by = request["by"]
    if by is None:
        return [Part(file, partial(request.read, ft.read, file))]
    try:
        with collecting([]):  # each posterior repeats the warnings about its own counts
            found = request.read(partial(ft.read_many, by=None if by == _OWN_PARTS else list(by)), file)
    except terminal.FAILURES as error:
        return [Part(file, partial(_fail, error))]
    keys = [{"part": key} if by == _OWN_PARTS else dict(zip(by, key, strict=True)) for key in found]
    return [Part(file, partial(found.pop, each), key) for each, key in zip(found, keys, strict=True)]


def _fail(error: BaseException) -> NoReturn:
    raise error
