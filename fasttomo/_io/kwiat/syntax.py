"""The Python-like assignments in Kwiat's text and configuration files. They are parsed, and never executed."""

import ast
import re
import warnings
from collections.abc import Iterator
from typing import Any

from fasttomo._io.files import decode, read_bytes
from fasttomo._io.kwiat.misspellings import name_warnings
from fasttomo._types import PathLike

MAX_CHARACTERS = 4 << 20  # a syntax tree takes some hundred times the memory of its text

_NAMES = [
    "tomo_input",
    "intensity",
    "NQubits",
    "NDetectors",
    "Crosstalk",
    "Window",
    "Efficiency",
    "DoAccidentalCorrection",
]
_USED = {name.lower().replace("_", "") for name in _NAMES}
_SWITCH = "doaccidentalcorrection"
_SWITCH_WORDS = dict.fromkeys(["1", "yes", "true", "y", "t"], True) | dict.fromkeys(
    ["0", "no", "false", "n", "f"], False
)
_ASSIGNMENT = re.compile(
    r"""(?:conf\s*\[\s*['"]\s*(\w+)\s*['"]\s*\]|(?:conf\.)?['"]?([\w.]+)['"]?)\s*=(?!=)(.*)""",
    re.DOTALL | re.IGNORECASE,
)
_TOML_TABLE = re.compile(r"\[\s*([A-Za-z_][\w.-]*)\s*\]")
_ARRAY_CALL = re.compile(r"\b(?:np\.|numpy\.)?(?:array|(?:int|float|complex)\d+)(?=\s*\()|,\s*dtype\s*=\s*[\w.'\"]+")
_UNIT_FIRST = re.compile(r"(?<![\w.])[ij]\*?((?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)")
_OF_ESTIMATOR = re.compile(
    r"conf\s*[\[.]|minimizer_kwargs|\b(do_\w+|method|get_bell_settings|beta|[fgx]tol|maxfev)\s*="
)
_QUOTES = str.maketrans("\u2018\u2019\u201c\u201d\u2212\u00a0", "''\"\"- ")


def assignments(text: str) -> dict[str, Any]:
    """The values that bear on the likelihood, by name in lower case without underscores. Others are None."""
    if len(text) > MAX_CHARACTERS:
        raise ValueError(f"a text file of Kwiat's may have at most {MAX_CHARACTERS >> 20} MiB")
    values: dict[str, Any] = {}
    table = ""  # of TOML: what follows its header is not at the top level
    for number, statement in _statements(text.translate(_QUOTES)):
        match = _ASSIGNMENT.fullmatch(statement)
        if match is None:
            if header := _TOML_TABLE.fullmatch(statement):
                table = f"{header[1]}."
                continue
            if re.fullmatch(r"import numpy( as np)?|from numpy import [\w*, ]+", statement):
                continue
            raise ValueError(
                f"line {number}: expected an assignment such as conf['NQubits'] = 2, got {statement!r:.60}"
            )
        written = table + (match[1] or match[2])
        value = match[3].strip()
        name = written.lower().replace("_", "").replace("intensities", "intensity")
        if name not in _USED:
            values[written] = None
        elif name in values:
            raise ValueError(f"line {number}: {written} is assigned a second time; expected one data set")
        else:
            values[name] = (_switch if name == _SWITCH else _literal)(value, f"line {number}: {written}")
    return values


def unused_warnings(values: dict[str, Any]) -> list[str]:
    """What to say of assignments that look like a misspelling of one that bears on the likelihood."""
    return name_warnings([name for name in values if name not in _USED], _NAMES)


def with_conf(values: dict[str, Any], conf: PathLike | None) -> dict[str, Any]:
    """`values`, and those of the configuration file, in text or TOML, if there is one."""
    if conf is None:
        return values
    try:
        text = decode(read_bytes(conf))
        settings = assignments(text)
        is_conf = settings.keys() & _USED or _OF_ESTIMATOR.search(text)
        if "tomoinput" in settings or not is_conf:
            raise ValueError("expected only a configuration, with lines such as conf['NQubits'] = 2")
        for name in settings.keys() & values.keys():
            if settings[name] != values[name]:
                raise ValueError(f"{name} is {settings[name]!r:.40} here, but {values[name]!r:.40} in the data file")
    except ValueError as error:
        raise ValueError(f"conf {conf}: {error}") from None
    return values | settings


def wants_accidentals(values: dict[str, Any]) -> bool:
    """A window brings accidentals into the model, unless the correction is switched off."""
    return bool(values.get(_SWITCH, True))


def has_placeholder_window(values: dict[str, Any]) -> bool:
    """Whether the window is Kwiat's default, a lone 1, with no switch. Their exports write it, but never the switch."""
    return _SWITCH not in values and values.get("window") in (1, [1], (1,), [[1]])


def unit_last(text: str) -> str:
    """Move the imaginary unit, which Kwiat's web interface writes first.

    >>> unit_last("0.5 - i0.5, i7e-1")
    '0.5 - 0.5j, 7e-1j'
    """
    return _UNIT_FIRST.sub(r"\1j", text)


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each statement without comments, and its first line. Brackets continue it over several."""
    lines: list[str] = []
    depth = 0
    for number, code in _pieces(text):
        if not code and not lines:
            continue
        if not lines:
            first = number
        lines.append(code)
        depth += sum(map(code.count, "([{")) - sum(map(code.count, ")]}"))
        if depth <= 0 and not code.endswith("="):
            yield first, " ".join(lines).rstrip("; ")
            lines = []
            depth = 0
    if lines:
        raise ValueError(f"line {first}: the statement is never finished; is the file cut short?")


def _pieces(text: str) -> Iterator[tuple[int, str]]:
    """The code of each line, cut where a semicolon is followed by another of Kwiat's assignments."""
    for number, line in enumerate(text.split("\n"), 1):
        code = "" if line.lstrip().startswith("%") else line.partition("#")[0]
        for piece in re.split(r"(?i);(?=\s*(?:conf\s*[\[.]|tomo_input|intensit))", code):
            yield number, piece.strip().removesuffix("\\")


def _switch(text: str, where: str) -> bool:
    word = text.strip("'\"").lower()
    if word not in _SWITCH_WORDS:
        raise ValueError(f"{where} must be one of {', '.join(_SWITCH_WORDS)}, got {text!r:.40}")
    return _SWITCH_WORDS[word]


def _literal(text: str, where: str) -> Any:
    plain = re.sub(r"(?<=[\d.])i\b", "j", unit_last(_ARRAY_CALL.sub("", text)))
    if "," not in plain:  # as NumPy prints an array
        plain = re.sub(r"(?<=[\d.j\]])\s+(?=-?[\d\[])", ",", plain)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.literal_eval(plain)
    except (ValueError, SyntaxError, TypeError, OverflowError, RecursionError, MemoryError):
        raise ValueError(
            f"{where} must be a number or lists of numbers, with nothing to compute, got {text!r:.60}"
        ) from None
