"""What a column's header says: its role, its qubit and its unit."""

import math
import re
from functools import lru_cache
from typing import Any, NamedTuple

from fasttomo._data.labels import letters
from fasttomo._io.numerals import plain_text
from fasttomo._io.tables.cells import is_outcome

_COINCIDENCES = "([ck]oin[cz](id|idences?|idencias?|idenz|idenzen|ident)?s?|cc)"
_SPELLINGS = {  # for each role: its own names, then synonyms that are used only if no column has one of those names
    "prep": (
        "prep|preparation",
        "(prep|preparation|prepared|input|in|initial|init|sent)(state|label|pol\\w*)?|(state|psi|pol)(prep\\w*|in)",
    ),
    "prep_pulse": ("prep(aration)?(pulse|rotation)", "(input|initial|init)(pulse|rotation)|prepgate"),
    "pulse": ("pulse|prerotation", "(pre|post|meas\\w*|tomo\\w*|analysis|readout)?(pulse|rotation)|prerot"),
    "basis": (
        "basis|bases",
        "(meas\\w*|pauli|analy[sz]er|tomo\\w*)(basis|bases|axis)|basis(label|setting)|axis|axes|base",
    ),
    "outcome": (
        "outcome",
        "(meas\\w*)?(outcome|result)|bit|bitstring|eigenvalue|port|detector|detectorpair|read|readout|click",
    ),
    "projector": ("projector", "(meas\\w*)?proj(ector|ection)?(state|label)?"),
    "observable": ("observable", "operator|op|obs|pauli(string|operator|label)?|correlator"),
    "polarizer": ("polari[sz]er", "(polari[sz]er|pol|lp|analy[sz]er)(angle)?"),
    "qwp": ("qwp", "(angle|theta)?(qwp|quarter(wave)?(plate)?)(angle|pos\\w*)?"),
    "hwp": ("hwp", "(angle|theta)?(hwp|half(wave)?(plate)?)(angle|pos\\w*)?"),
    "count": (
        "count",
        f"(n|num|number|no|raw|total|measured|photon)?(of)?({_COINCIDENCES}(count)?|count|cnt|ct|event|click|hit)"
        "|occurrence|n|nc|c|[nc]?ab|[nc]12|frequency|freq",
    ),
    "rate": ("rate", f"{_COINCIDENCES}(counts?)?rate|counts?rate|cp"),
    "probability": ("probability|probabilities", "prob|p|population|pop|fraction|rel\\w*freq\\w*|percent(age)?"),
    "shots": ("shot", "(n|num|number|numberof|total)?(shot|trial|repetition|rep|sample)|n?tot(al)?|sum"),
    "expectation": ("expectation(value)?", "exp(ect)?(val(ue)?)?|ev|mean(value)?|average|avg|value|correlation"),
    "error": ("error", "(std|stat|standard)?(err(or)?|dev(iation)?)(bar)?|std|stdev|sd|se|sem|sigma|σ|unc(ertainty)?"),
    "exposure": (
        "exposure(time)?|integrationtime",
        "duration|dwell|integration|t(int|acq|meas|exp)|(int|acq|meas)t"
        "|(int|integ\\w*|acq\\w*|meas\\w*|count(ing)?|dwell|exp|collection|live)(time|duration|period)",
    ),
    "efficiency": ("efficiency|efficiencies", "(rel\\w*|det\\w*)efficiency"),
    "accidentals": ("accidental(count)?", "accidental(coinc\\w*|rate)"),
    "singles": ("single", "single(s?count|s?rate)|s"),
    "window": ("window", "(coinc\\w*|cc|time)window"),
    "timestamp": ("timestamp", "datetime|date|time|t|elapsed(time)?"),
}
_PATTERNS = [(role, rank, re.compile(f"({each[rank]})s?")) for rank in (0, 1) for role, each in _SPELLINGS.items()]
DISPLACED = ("re", "im", "parity")
HOMODYNE = ("phase", "quadrature")
ROLES = (*_SPELLINGS, "value", *DISPLACED, *HOMODYNE, "ignore")
ANGLES = ("polarizer", "qwp", "hwp")
PULSES = {"pulse": "basis", "prep_pulse": "prep"}  # each kind of pulse, and the role that it stands for
SETTINGS = ("basis", "pulse", "projector", "observable", *ANGLES)
LABELS = ("prep", "basis", "outcome", "projector", "observable", *PULSES)
CONSTANTS = ("exposure", "shots", "error", "efficiency", "accidentals", "singles", "window", *ANGLES)
AMOUNTS = ("count", "rate", "probability", "expectation", "value", "parity")
PER_QUBIT = (*SETTINGS, "prep", "prep_pulse", "outcome", "singles")

SECONDS = {"ps": 1e-12, "ns": 1e-9, "us": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
SECONDS |= {"sec": 1.0, "secs": 1.0, "second": 1.0, "seconds": 1.0, "msec": 1e-3, "nsec": 1e-9, "minutes": 60.0}
HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "cps": 1.0, "kcps": 1e3, "s^-1": 1.0, "s-1": 1.0, "s⁻¹": 1.0}
HERTZ |= {
    f"{what}/{unit}": 1 / size
    for what in ("", "1", "#", "count", "counts", "cts", "c")
    for unit, size in SECONDS.items()
}
DEGREES = {"deg": 1.0, "degree": 1.0, "degrees": 1.0, "°": 1.0, "rad": 180 / math.pi, "radians": 180 / math.pi}
PERCENT = {"": 1.0, "%": 0.01}
UNITS = {*SECONDS, *HERTZ, *DEGREES, "%"}
UNITS_OF = {  # for each role that has a unit: the allowed units, and the default
    **dict.fromkeys(("exposure", "timestamp"), (SECONDS, "s")),
    **dict.fromkeys(("rate", "accidentals", "singles"), (HERTZ, "hz")),
    **dict.fromkeys(ANGLES, (DEGREES, "deg")),
    **dict.fromkeys(("count", "probability", "expectation", "parity", "error", "efficiency"), (PERCENT, "")),
    "phase": (DEGREES, "rad"),
    "window": (SECONDS, "ns"),
}
_NO_UNIT = re.compile("#|-+|counts?|cts")

_PARTIES = {"alice": 0, "bob": 1, "charlie": 2, "signal": 0, "idler": 1, "a": 0, "b": 1, "c": 2, "d": 3}
_FILLERS = ("det", "detector", "q", "qubit", "photon", "arm", "mode", "ion", "ch", "channel", "of")
_GENERIC = re.compile(
    "((meas\\w*|analy[sz]er|detect\\w*)?(setting|state|label|pol|polari[sz]ation|ket)?|out(put)?|index)s?"
)
_BLANK = re.compile(r"(column|unnamed:?) \d+|", re.IGNORECASE)
_ERROR_WORDS = {"err", "error", "std", "stdev", "sd", "se", "sem", "sigma", "σ", "unc", "uncertainty", "deviation"}
_BACKGROUND = re.compile("dark(count)?s?|back?g?round|bk?g|acc|accid\\w*|noise|singles?|window")
_RATE = re.compile("(singles?|accidentals?|acc|dark|counts?)?rates?")
_OUTCOME_PREFIX = r"alice|bob|signal|idler|counts?|coinc[a-z]*|prob[a-z]*|pop[a-z]*|freq[a-z]*|rate|outcome|cc|[ncp]"

# These words are roles only in a table that lacks the usual ones, so `name_of` does not know them.
_SIGNAL = re.compile("(mean|measured|optical)?(value|signal|power|intensity|voltage)s?")
_ALPHA = "(alpha|α|beta|β|disp|displacement)"
_OF_OSCILLATORS = {
    "re": f"(re|real){_ALPHA}?|{_ALPHA}(re|real)",
    "im": f"(im|imag|imaginary){_ALPHA}?|{_ALPHA}(im|imag|imaginary)",
    "parity": "(mean|displaced|photon(number)?)?parit(y|ies)",
    "wigner": "w|wigner(function|value)?",
    "phase": "(lo)?(phase|theta|θ|phi|φ|angle)s?|deg|degrees|rad|radians",
    "quadrature": "(quad|quadrature)(value|sample)?s?|x(theta|θ|phi|φ)",
}
_CALIBRATION = {"vacuum", "variance", "eta", "η", "efficiency", "contrast", "offset", "scale", "gain"}


class Name(NamedTuple):
    """A parsed header."""

    role: str | None = None
    rank: int = 0  # 0 for the role's own name, 1 for a synonym, and more for a weaker match
    qubit: int | None = None  # orders the columns of one role
    is_numbered: bool = False  # whether the qubit is given by a number, and not by a name such as Alice
    unit: str = ""  # or any other words in brackets
    words: tuple[str, ...] = ()
    is_generic: bool = False  # whether it would suit any labels, as State, Alice and q0 do
    is_blank: bool = False

    @property
    def is_error(self) -> bool:
        """Whether the header names an uncertainty. Such a column never holds counts."""
        return bool(_ERROR_WORDS & set(self.words))

    @property
    def is_background(self) -> bool:
        """Whether the header names a background, or something from which accidentals are computed."""
        has_role = self.role in ("accidentals", "singles", "window") and self.rank < 2
        return has_role or any(map(_BACKGROUND.fullmatch, self.words))

    @property
    def is_signal(self) -> bool:
        """Whether the header names an analogue signal, such as a power or a voltage."""
        return bool(_SIGNAL.fullmatch("".join(self.words)))

    @property
    def is_calibration(self) -> bool:
        """Whether the header names something that scales an oscillator's signal."""
        return bool(_CALIBRATION & set(self.words))

    @property
    def is_coincidences(self) -> bool:
        """Whether the header names coincidence counts."""
        return any(re.fullmatch(f"n?{_COINCIDENCES}(counts?)?", word) for word in self.words)

    @property
    def is_rate(self) -> bool:
        """Whether the header says that the values are per unit of time."""
        return self.unit in HERTZ or any(map(_RATE.fullmatch, self.words))


def split_unit(header: str) -> tuple[str, str]:
    """The header without its unit, and the unit in lower case.

    >>> split_unit("rate (kHz)"), split_unit("window_ns"), split_unit("counts/s")
    (('rate', 'khz'), ('window', 'ns'), ('counts', '/s'))
    """
    if match := re.fullmatch(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]", header):
        return match[1], match[2].casefold().replace(" ", "")
    if match := re.fullmatch(r"(?i)(.+?)(?:\s*(/|[ _]per[ _])\s*|[ _]in[ _]|[ _]+)([^\s_/]+)", header):
        unit = match[3].casefold()
        if unit in UNITS and unit != "h":
            is_per_time = match[2] and unit in SECONDS
            return match[1], f"/{unit}" if is_per_time else unit
    return header, ""


@lru_cache(maxsize=4096)
def name_of(header: Any) -> Name:
    """What the header says. A role's own name is known in any case and with any punctuation."""
    if not isinstance(header, str) or len(header) > 80:
        return Name()
    if _BLANK.fullmatch(header):
        return Name(is_generic=True, is_blank=True)
    words, unit = _words(header)
    role, rank = _role("".join(words))
    marks = [] if role else [word for word in words if word.isdecimal() or word in _PARTIES]
    mark = marks[-1] if marks else ""  # the word that names the qubit, such as 2 or Bob
    rest = [word for word in words if word != mark]
    bare = "".join(word for word in rest if word not in _FILLERS)
    if mark:
        role, rank = _role(bare or "".join(rest))
    if _NO_UNIT.fullmatch(unit) and role != "rate":
        unit = ""
    if role == "count" and mark:
        role = "singles"
        rank = 2
    elif role == "count" and unit in HERTZ:
        role = "rate"
    elif (mark and role not in PER_QUBIT) or (words == ["s"] and not mark):
        role = None
    if role in ("exposure", "window", "timestamp"):
        unit = unit.removeprefix("/")  # as in t/s
    elif unit == "h" or (unit and unit not in UNITS):  # an outcome, as in counts (H), or a remark
        rank += 1
    qubit = int(mark) if mark.isdecimal() else _PARTIES.get(mark)
    is_numbered = mark.isdecimal() and "." not in header
    is_generic = bool(_GENERIC.fullmatch(bare) or (mark and bare == "pol"))
    return Name(role, rank, qubit, is_numbered, unit, tuple(words), is_generic)


@lru_cache(maxsize=4096)
def oscillator_name(header: Any) -> Name:
    """What the header says in an oscillator's table. The role "wigner" exists only to give a clear error.

    >>> oscillator_name("Re(alpha)").role, oscillator_name("theta_deg").role, oscillator_name("degrees").unit
    ('re', 'phase', 'degrees')
    """
    name = name_of(header)
    word = "".join(name.words)
    role = next((role for role, pattern in _OF_OSCILLATORS.items() if re.fullmatch(pattern, word)), None)
    unit = name.unit
    if word in DEGREES:
        unit = word
    elif re.fullmatch(_ALPHA, unit):  # the brackets of Re(alpha) hold no unit
        unit = ""
    return Name(role, unit=unit, words=name.words)


def _words(header: str) -> tuple[list[str], str]:
    """The words and numbers of a header in lower case, and its unit."""
    text, unit = split_unit(plain_text(header))
    text = re.sub(r"(?i)(λ|lambda) ?/ ?([24])", lambda match: " hwp " if match[2] == "2" else " qwp ", text)
    words = [word.casefold() for word in re.findall(r"^S(?=[AB]$)|[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+|\d+", text)]
    if re.fullmatch(r"(q|qubit|photon)?(\d|alice|bob|[ab])", unit):
        words = [*words, *re.findall(r"\d|[a-z]+", unit)]
        unit = ""
    if not unit and {"percent", "percentage"} & set(words):
        unit = "%"
    return words, unit


def unknown_words(name: Name, role: str) -> str:
    """The header's unit, if it does not suit this role, or else "". The role may be a phrase such as "count of 01"."""
    units, _ = UNITS_OF.get(role.split()[0], ({}, ""))
    return "" if name.unit in units else name.unit


def _role(word: str) -> tuple[str | None, int]:
    return next(((role, rank) for role, rank, pattern in _PATTERNS if pattern.fullmatch(word)), (None, 0))


@lru_cache(maxsize=4096)
def label_in(header: Any) -> tuple[str, str]:
    """Split a header such as N01, P(+-) or HV into the quantity (which may be "") and the letters of the label."""
    text = plain_text(str(header)).removesuffix(".0")[:80]
    bare, unit = split_unit(text)
    text = bare if unit in UNITS and unit != "h" else text
    if match := re.fullmatch(rf"(?i)({_OUTCOME_PREFIX})([ _(\[|].*|[\d+-]+|[gef]+)", text):
        quantity = match[1]
        text = match[2]
    elif match := re.fullmatch(rf"(?i)(.+)[ _]({_OUTCOME_PREFIX})", text):
        text = match[1]
        quantity = match[2]
    elif match := re.fullmatch(r"(CC|[NnCcp])([A-Z]+)", text):
        quantity = match[1]
        text = match[2]
    else:
        quantity = ""
    return quantity.casefold(), letters(text)


def outcome_named(header: Any) -> tuple[str, str] | None:
    """The result of `label_in`, if the header names an outcome."""
    return label_in(header) if is_outcome(label_in(header)[1]) else None
