"""Where the shells and the files of Windows differ from those of Unix."""

import errno
import glob
import os
import re
import shlex
import sys
from collections.abc import Iterable
from typing import TextIO

IS_WINDOWS = sys.platform == "win32"
IGNORES_CASE = sys.platform in ("win32", "darwin")  # as their disks do by default


def expanded(words: Iterable[str]) -> list[str]:
    """Do what the shells of Windows leave undone: expand a leading ~, and * and ?, which no name there can hold.

    Click's own expansion would take run[1].csv for run1.csv, and a part of a name between % signs for a variable.
    """
    if not IS_WINDOWS:
        return list(words)
    result = []
    for word in words:
        path = os.path.expanduser(word) if word.startswith(("~/", "~\\")) else word
        matches = glob.glob(path.replace("[", "[[]")) if "*" in path or "?" in path else []
        result += sorted(matches) or [path]
    return result


def quoted(word: str) -> str:
    """A word as it must be typed. To cmd.exe a single quote is an ordinary character."""
    if not IS_WINDOWS:
        return shlex.quote(word)
    return word if re.fullmatch(r"[\w=.,+-]+", word) else '"' + word.replace('"', '""') + '"'


def is_garbled(stream: TextIO) -> bool:
    """Whether only ASCII is safe. Windows writes a pipe or a file in one code page, and its shells read another."""
    return IS_WINDOWS and not (stream.encoding or "utf-8").lower().startswith("utf")


def is_closed_pipe(error: OSError) -> bool:
    """Whether a write failed since nobody reads any more. Windows calls that an invalid argument."""
    return isinstance(error, BrokenPipeError) or (IS_WINDOWS and error.errno == errno.EINVAL)
