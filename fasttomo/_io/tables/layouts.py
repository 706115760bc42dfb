"""Which layout a table has, given its roles. Columns that the layout does not read lose their roles."""

from fasttomo._io.numerals import to_number
from fasttomo._io.options import OSCILLATOR_OPTIONS, Options, not_applicable
from fasttomo._io.tables.bases import basis_tally, group_into_bases
from fasttomo._io.tables.cells import is_number
from fasttomo._io.tables.messages import missing_column
from fasttomo._io.tables.names import ANGLES
from fasttomo._io.tables.number_columns import number_columns
from fasttomo._io.tables.observables import observable_tally
from fasttomo._io.tables.oscillators import parity_tally, quadrature_tally
from fasttomo._io.tables.projectors import analysed_kets, ket_letter, projector_tally
from fasttomo._io.tables.table import Table
from fasttomo._io.tables.tally import Tally
from fasttomo._io.tables.with_errors import signal_tally

_BACKGROUND = ("efficiency", "accidentals", "singles", "window")


def unassign_unused(table: Table) -> None:
    """Leave only the roles that the layout reads."""
    if table.is_oscillator:
        return
    is_photons = not table.has("basis", "observable", "prep")
    _take_time_for_exposure(table)
    if not is_photons:
        table.unassign(*_BACKGROUND, reason="that applies only to a state that is measured with projectors")
    if "observable" in table:
        table.unassign("exposure", "outcome", reason="that does not apply to a table of observables")
        table.unassign(
            "error" if "shots" in table else "shots", reason="an expectation has shots or an error, not both"
        )
        return
    if "projector" in table:
        table.unassign("outcome", reason="a projector has no outcomes")
    if _has_normal_noise(table):
        table.unassign(*_BACKGROUND, "exposure", "shots", reason="that does not apply to values with errors")
    else:
        _unassign_for_counts(table, is_photons)


def _unassign_for_counts(table: Table, is_photons: bool) -> None:
    table.unassign(
        "error",
        reason="the errors of counts come from shot noise; for a signal with errors, name its column as the value",
    )
    if "accidentals" in table:
        table.unassign("singles", "window", reason="the table has the accidentals too")
    for role, partner in (("singles", "window"), ("window", "singles")):
        if role in table.stated and partner not in table:
            raise missing_column(table, partner, ", which the accidentals need")
    if not ("singles" in table and "window" in table):
        table.unassign("singles", "window")
    needs_shots = "probability" in table or "shots" in table.stated
    if not needs_shots and (is_photons or not _has_usable_shots(table)):
        table.unassign("shots")
    if not (is_photons or table.has("rate", "projector") or "exposure" in table.stated):
        table.unassign("exposure")


def _has_normal_noise(table: Table) -> bool:
    """Whether the column of errors is used. Shots or an exposure are preferred, unless the user named the errors."""
    if "value" in table and "basis" in table:
        raise ValueError(
            "a column of values needs projectors or angles; with bases, give a probability or an expectation"
        )
    if "value" in table and "error" not in table:
        raise missing_column(table, "error", ", without which a value has no error bar")
    if "error" not in table:
        return False
    if "probability" in table:
        return "shots" not in table
    if "rate" in table and "basis" not in table:
        return "exposure" not in table or "error" in table.stated
    return "value" in table


def _has_usable_shots(table: Table) -> bool:
    """Whether shots, which only check the counts, are a positive number in every row."""
    if "shots" not in table or "count" not in table:
        return False
    values = table.roles["shots"][0].values
    return all(any(to_number(cell, mark) > 0 for mark in ".,") for cell in values)


def _take_time_for_exposure(table: Table) -> None:
    """A column called just "time" is the exposure if it is constant, or if rates need one and it does not increase."""
    time = table.roles["timestamp"][0] if "timestamp" in table and "timestamp" not in table.stated else None
    if time is None or time.name.rank == 0 or "exposure" in table or not time.mostly(is_number):
        return
    is_clock = len(time.values) > 1 and (time.codes[1:] >= time.codes[:-1]).all()
    if ("rate" in table and not is_clock) or ("window" in table and len(time.values) == 1):
        table.roles["exposure"] = table.roles.pop("timestamp")


def _require_applicable(table: Table, options: Options) -> None:
    for name in OSCILLATOR_OPTIONS:
        if getattr(options, name) is not None and not table.is_oscillator:
            raise not_applicable(name, "a table of qubits")
    if options.waveplates is not None and not ("qwp" in table and "hwp" in table):
        raise not_applicable("waveplates", "a table without both plates' angles")


def tally_of(table: Table, options: Options) -> Tally:
    """Check every row of the table, and return its tally."""
    numbers = number_columns(table, options.decimal)
    _require_applicable(table, options)
    if "parity" in table:
        return parity_tally(table, numbers, options)
    if table.is_oscillator:
        return quadrature_tally(table, numbers, options)
    if "observable" in table:
        return observable_tally(table, numbers, options)
    kets = analysed_kets(table, numbers, options) if table.has(*ANGLES) else []
    letters = [column.map(ket_letter) for column in kets]
    has_signal = "error" in table and "probability" not in table
    needs_projectors = (table.has(*_BACKGROUND) or has_signal) and "outcome" in table
    if kets and not any(None in column.values for column in letters) and not needs_projectors:
        table.roles["basis" if "outcome" in table else "projector"] = letters
        kets = []
    if "error" in table and "basis" not in table:
        return signal_tally(table, numbers, options, kets)
    if "prep" in table and kets:
        raise ValueError("the angles of a process must measure H, V, D, A, R or L; for others use Data.from_effects")
    if "prep" in table and "projector" in table:
        group_into_bases(table, numbers, options)
    if "basis" in table:
        return basis_tally(table, numbers, options)
    return projector_tally(table, numbers, options, kets)
