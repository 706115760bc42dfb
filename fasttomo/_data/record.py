"""Checked counts together with their effects: what every constructor and reader produces."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fasttomo._checks import Floats, Indices
from fasttomo._data.calibration import Calibration
from fasttomo._data.declared import Declaration
from fasttomo._data.effects import Born, Effects
from fasttomo._messages import option
from fasttomo._operators.basis import Basis
from fasttomo._operators.linear import Matrix

MAX_COUNT = 1e15  # a float holds every whole number up to this exactly
MAX_FREQUENCY = 1.05  # fractional counts that all stay below this are assumed to be frequencies
RAW_COUNTS_ADVICE = (  # the end of an error about a negative count
    ". If the counts were corrected, do not clip them. Give the raw counts, with the option "
    + option("readout")
    + " or "
    + option("calibration")
    + " for readout error, or with the accidentals for a background"
)


class Probe(Protocol):
    """How an oscillator was measured, whatever its cutoff."""

    def layout(self, basis: Basis, is_normal: bool) -> "Layout":
        """The layout on the levels of this basis."""

    def scaled(self, scale: float, offset: float) -> "Probe":
        """The same measurement, corrected for this scale and offset."""


@dataclass(frozen=True)
class Layout:
    """What was measured: outcomes grouped into settings. It is shared by all counts taken that way."""

    effects: Effects
    starts: Indices  # setting s has the outcomes starts[s]:starts[s + 1]
    settings: tuple[str, ...]  # a label for each setting
    outcomes: tuple[str, ...]  # a label for each outcome
    poisson: NDArray[np.bool_]  # for each setting: its effects have any sum, and its rate is unknown
    declared: tuple[Declaration, ...] = ()  # the known errors of the apparatus, which the effects include
    exposures: Floats | None = None  # of photon counts as they were given, times any efficiencies
    normal: NDArray[np.bool_] | None = None  # for each setting: it holds a value with normal noise (see signals.py)
    ranges: Floats | None = None  # (S, 2): the least and greatest eigenvalue of each observable, unless they are ±1
    unknown: tuple[str, ...] = ()  # what every fit must learn about those values: their NOISE or their GAIN
    probe: Probe | None = None

    @classmethod
    def stack(cls, parts: Sequence["Layout"]) -> "Layout":
        """All the settings of `parts`, in order."""
        if len(parts) == 1:
            return parts[0]
        normal = np.concatenate([part.is_normal[part.starts[:-1]] for part in parts])
        has_ranges = any(part.ranges is not None for part in parts)
        sizes = np.concatenate([np.diff(part.starts) for part in parts])
        return cls(
            Effects.stack([part.effects for part in parts]),
            np.r_[0, np.cumsum(sizes)],
            tuple(label for part in parts for label in part.settings),
            tuple(label for part in parts for label in part.outcomes),
            np.concatenate([part.poisson for part in parts]),
            tuple(dict.fromkeys(each for part in parts for each in part.declared)),
            normal=normal if normal.any() else None,
            ranges=np.vstack([part.eigenvalue_ranges for part in parts]) if has_ranges else None,
        )

    def numbered(self) -> "Layout":
        """The same layout, with each unnamed setting labelled by its position."""
        names = (f"setting {at}" if name.startswith("setting ") else name for at, name in enumerate(self.settings))
        return replace(self, settings=tuple(names))

    @cached_property
    def setting_of(self) -> Indices:
        """The setting that each outcome belongs to."""
        return np.repeat(np.arange(len(self.settings)), np.diff(self.starts))

    @cached_property
    def is_normal(self) -> NDArray[np.bool_]:
        """For each outcome, whether its setting holds a value with normal noise."""
        return np.zeros(len(self.outcomes), bool) if self.normal is None else self.normal[self.setting_of]

    @property
    def eigenvalue_ranges(self) -> Floats:
        """The least and greatest eigenvalue of each observable, (S, 2)."""
        return np.tile([-1.0, 1.0], (len(self.settings), 1)) if self.ranges is None else self.ranges

    def totals(self, values: Floats) -> Floats:
        """Sum the first axis, which runs over outcomes, within each setting."""
        return np.add.reduceat(values, self.starts[:-1], axis=0)

    def probabilities(self, coordinates: Floats) -> Floats:
        """The probability (K, N) of each outcome within its setting, before any background."""
        return self.shares(self.effects.traces(coordinates))

    def shares(self, traces: Floats) -> Floats:
        """The probability of each outcome within its setting, from the traces Tr(Eₖρ)."""
        least: Any = 0
        if self.normal is not None:  # the outcomes of a value with normal noise may be negative
            least = np.where(self.is_normal, -np.inf, 0)[:, None]
        traces = np.maximum(traces, least)
        totals = np.maximum(self.totals(traces), 1e-300)
        return np.asarray(traces / totals[self.setting_of])

    @property
    def has_poisson(self) -> bool:
        """Whether any setting has an unknown rate."""
        return bool(np.count_nonzero(self.poisson))

    @cached_property
    def is_by_bit_string(self) -> bool:
        """Whether every setting is multinomial, with an outcome for each level of the system."""
        return not self.has_poisson and bool((np.diff(self.starts) == self.effects.basis.dim).all())

    @property
    def born(self) -> Born:
        """`Effects.born` of the effects, followed by the summed effect of each Poisson setting."""
        return self._born_with_sums if self.has_poisson else self.effects.born

    @cached_property
    def _born_with_sums(self) -> Born:
        return self.effects.combined(self.with_sums(self.poisson)).born

    def with_sums(self, is_summed: NDArray[np.bool_]) -> Matrix:
        """The matrix that keeps the outcomes, and adds the sum of each of these settings."""
        count = len(self.effects)
        sums = sparse.csr_array((np.ones(count), np.arange(count), self.starts))[np.flatnonzero(is_summed)]
        return sparse.csr_array(sparse.vstack([sparse.identity(count), sums]))


Fact = tuple[str, str]
"""A heading, and a line of text."""


class Origin(NamedTuple):
    """How the counts were given."""

    facts: tuple[Fact, ...] = ()
    labels: Mapping[str, str] = {}  # the user's own label for each setting or projector of the layout


def order_fact(reverse: bool) -> Fact:
    """The order in which the user's labels name the qubits."""
    return "qubit order", "the given labels name qubit 0 last" if reverse else "qubit 0 first"


@dataclass(frozen=True)
class Record:
    """Counts for each outcome of a layout."""

    layout: Layout
    counts: Floats
    accidentals: Floats | None = None  # mean background counts, which only Poisson settings have
    notes: tuple[str, ...] = ()  # warnings about the counts, which every posterior repeats
    calibration: Calibration | None = None  # of the readout error, which the layout then leaves out
    origin: Origin = Origin()  # noqa: RUF009

    @property
    def basis(self) -> Basis:
        """The basis of the state or channel that was measured."""
        return self.layout.effects.basis

    @property
    def is_plain(self) -> bool:
        """Whether these are multinomial counts of known effects, and nothing else."""
        layout = self.layout
        return self.calibration is None and layout.normal is None and not (layout.unknown or layout.has_poisson)

    def noting(self, *notes: str) -> "Record":
        """The same counts, with these warnings added."""
        return replace(self, notes=tuple(dict.fromkeys(self.notes + notes)))


def checked_record(layout: Layout, counts: Floats, accidentals: Floats | None = None) -> Record:
    """A record of these counts. It raises for numbers that cannot be counts, and adds a warning for fractions."""
    valid = (counts >= 0) & (counts <= MAX_COUNT)
    if not valid.all():
        index = int(valid.argmin())
        setting = layout.settings[layout.setting_of[index]]
        raise _bad_count(f"outcome {layout.outcomes[index]} of {setting}", counts[index])
    fractional = np.abs(counts - np.rint(counts)) > 1e-6
    if not fractional.any():
        return Record(layout, counts, accidentals)
    _refuse_frequencies(layout, counts, fractional)
    note = (
        "Some counts are not whole numbers. They were used as given, so the error bars are correct only if they "
        "vary like raw counts. Give total counts rather than averages, rates or corrected counts."
    )
    return Record(layout, counts, accidentals, (note,))


def checked_count(value: Any, name: str) -> float:
    """One count, checked before it is added to others, where a negative one could hide."""
    try:
        if not isinstance(value, str | bytes) and 0 <= value <= MAX_COUNT:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise _bad_count(name, value)


def _bad_count(name: str, value: object) -> ValueError:
    shown = float(value) if isinstance(value, np.number) and np.isrealobj(value) else value
    remedy = RAW_COUNTS_ADVICE if isinstance(shown, int | float) and shown < 0 else ""
    return ValueError(
        f"the count of {name} must be a finite number, not negative and at most 1e15, got {shown!r:.40}" + remedy
    )


def _refuse_frequencies(layout: Layout, counts: Floats, fractional: NDArray[np.bool_]) -> None:
    totals = layout.totals(counts)
    # Photon counts do not come in complete settings, so they look like frequencies if none exceeds 1.
    are_small = np.maximum.reduceat(counts, layout.starts[:-1]) <= MAX_FREQUENCY
    sum_to_one = np.abs(totals - 1) <= 0.05
    has_fractions = layout.totals(fractional.astype(float)) > 0
    suspects = np.flatnonzero(np.where(layout.poisson, are_small, sum_to_one) & has_fractions)
    if len(suspects):
        raise ValueError(
            f"the counts of {layout.settings[suspects[0]]} look like frequencies (fractions that sum to "
            f"{totals[suspects[0]]:.3g}); the error bars need the counts themselves, so multiply by the number of shots"
        )
