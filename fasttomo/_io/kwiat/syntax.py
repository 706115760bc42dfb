"""The Python-like assignments in Kwiat's text and configuration files. They are parsed, and never executed."""

import ast
import difflib
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from fasttomo._io.files import decode, read_bytes
from fasttomo._messages import message_of, option
from fasttomo._types import PathLike

MAX_CHARACTERS = 4 << 20  # a syntax tree takes a few hundred times the memory of its text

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
_TRUE_WORDS = ("1", "yes", "true", "y", "t")
_FALSE_WORDS = ("0", "no", "false", "n", "f")
_ASSIGNMENT = re.compile(
    r"""(?:conf\s*\[\s*['"]\s*(\w+)\s*['"]\s*\]|(?:conf\.)?['"]?([\w.]+)['"]?)\s*=(?!=)(.*)""",
    re.DOTALL | re.IGNORECASE,
)
_TOML_TABLE = re.compile(r"\[\s*([A-Za-z_][\w.-]*)\s*\]")
_ARRAY_CALL = re.compile(r"\b(?:np\.|numpy\.)?(?:array|(?:int|float|complex)\d+)(?=\s*\()|,\s*dtype\s*=\s*[\w.'\"]+")
_UNIT_FIRST = re.compile(r"(?<![\w.])[ij]\*?((?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)")
_ESTIMATOR_SETTING = re.compile(
    r"conf\s*[\[.]|minimizer_kwargs|\b(do_\w+|method|get_bell_settings|beta|[fgx]tol|maxfev)\s*="
)
_QUOTES = str.maketrans("\u2018\u2019\u201c\u201d\u2212\u00a0", "''\"\"- ")


def assignments(text: str) -> dict[str, Any]:
    """The values that affect the likelihood, by their names in lower case without underscores.

    Any other name is kept as it was written, with the value None.
    """
    if len(text) > MAX_CHARACTERS:
        raise ValueError(f"a Kwiat text file must be no larger than {MAX_CHARACTERS >> 20} MiB")
    values: dict[str, Any] = {}
    table = ""  # the current TOML table, which is a prefix of the names under it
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
            parse = _switch if name == _SWITCH else _literal
            values[name] = parse(value, f"line {number}: {written}")
    return values


def unused_warnings(values: dict[str, Any]) -> list[str]:
    """Warnings about assignments that look like a misspelling of one that affects the likelihood."""
    return name_warnings([name for name in values if name not in _USED], _NAMES)


def with_conf(values: dict[str, Any], conf: PathLike | None) -> dict[str, Any]:
    """`values` together with those in the configuration file (text or TOML), if there is one."""
    if conf is None:
        return values
    try:
        text = decode(read_bytes(conf))
        settings = assignments(text)
        is_conf = settings.keys() & _USED or _ESTIMATOR_SETTING.search(text)
        if "tomoinput" in settings or not is_conf:
            raise ValueError("expected only a configuration, with lines such as conf['NQubits'] = 2")
        for name in settings.keys() & values.keys():
            if settings[name] != values[name]:
                raise ValueError(f"{name} is {settings[name]!r:.40} here, but {values[name]!r:.40} in the data file")
    except ValueError as error:
        raise ValueError(option("conf") + f" {conf}: " + message_of(error)) from None
    return values | settings


def wants_accidentals(values: dict[str, Any]) -> bool:
    """Whether a window adds accidentals to the model. It does unless DoAccidentalCorrection is switched off."""
    return bool(values.get(_SWITCH, True))


def has_placeholder_window(values: dict[str, Any]) -> bool:
    """Whether the window is a single 1 and DoAccidentalCorrection is absent, as Kwiat's exports have by default."""
    return _SWITCH not in values and values.get("window") in (1, [1], (1,), [[1]])


def unit_last(text: str) -> str:
    """Move the imaginary unit, which Kwiat's web interface writes first.

    >>> unit_last("0.5 - i0.5, i7e-1")
    '0.5 - 0.5j, 7e-1j'
    """
    return _UNIT_FIRST.sub(r"\1j", text)


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """The number of each statement's first line, and its text without comments. Open brackets continue a line."""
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
        raise ValueError(f"line {first}: the statement is never finished; the file may be incomplete")


def _pieces(text: str) -> Iterator[tuple[int, str]]:
    """The code of each line, cut where a semicolon is followed by another of Kwiat's assignments."""
    for number, line in enumerate(text.split("\n"), 1):
        code = "" if line.lstrip().startswith("%") else line.partition("#")[0]
        for piece in re.split(r"(?i);(?=\s*(?:conf\s*[\[.]|tomo_input|intensit))", code):
            yield number, piece.strip().removesuffix("\\")


def _switch(text: str, where: str) -> bool:
    word = text.strip("'\"").lower()
    choices = _TRUE_WORDS + _FALSE_WORDS
    if word not in choices:
        raise ValueError(f"{where} must be one of {', '.join(choices)}, got {text!r:.40}")
    return word in _TRUE_WORDS


def _literal(text: str, where: str) -> Any:
    plain = unit_last(_ARRAY_CALL.sub("", text))
    plain = re.sub(r"(?<=[\d.])i\b", "j", plain)
    if "," not in plain:  # as NumPy prints an array
        plain = re.sub(r"(?<=[\d.j\]])\s+(?=-?[\d\[])", ",", plain)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.literal_eval(plain)
    except (ValueError, SyntaxError, TypeError, OverflowError, RecursionError, MemoryError):
        raise ValueError(
            f"{where} must be a number or lists of numbers, without arithmetic or variables, got {text!r:.60}"
        ) from None


def name_warnings(names: Iterable[object], known: Sequence[str]) -> list[str]:
    """A warning for each unused name that looks like a misspelling of a known one."""
    sentences = []
    for name in names:
        if isinstance(name, str) and name not in known:
            meant = next((other for other in known if _resemble(name[:80], other)), None)
            if meant:
                sentences.append(f"{name!r:.40} was not used. If you meant {meant!r}, correct the name.")
    return sentences


def _resemble(*names: str) -> bool:
    shorter, longer = sorted((re.sub(r"[\W_]", "", name.casefold()) for name in names), key=len)
    is_contained = len(shorter) > 4 and shorter in longer
    return is_contained or difflib.SequenceMatcher(None, shorter, longer).ratio() > 0.8
