"""Which layout a table has, given its roles. The roles that the layout has no use for become spare."""

from fasttomo._io.numerals import to_number
from fasttomo._io.options import OSCILLATOR_OPTIONS, Options
from fasttomo._io.tables.angles import analysed_kets, ket_letter
from fasttomo._io.tables.bases import basis_tally
from fasttomo._io.tables.cells import is_number
from fasttomo._io.tables.names import ANGLES
from fasttomo._io.tables.number_columns import number_columns
from fasttomo._io.tables.observables import observable_tally
from fasttomo._io.tables.oscillators import parity_tally, quadrature_tally
from fasttomo._io.tables.processes import group_into_bases
from fasttomo._io.tables.projectors import projector_tally
from fasttomo._io.tables.refusals import refusal
from fasttomo._io.tables.signals import signal_tally
from fasttomo._io.tables.table import Table
from fasttomo._io.tables.tally import Tally

_BACKGROUND = ("efficiency", "accidentals", "singles", "window")


def release_unused(table: Table) -> None:
    """Leave only the roles that the layout reads."""
    if table.is_oscillator:
        return
    is_photons = not table.has("basis", "observable", "prep")
    _take_time_for_exposure(table)
    if not is_photons:
        table.release(*_BACKGROUND, reason="only a table of a state's projectors takes that")
    if "observable" in table:
        table.release("exposure", "outcome", reason="a table of observables takes none")
        table.release("error" if "shots" in table else "shots", reason="an expectation has shots or an error, not both")
        return
    if "projector" in table:
        table.release("outcome", reason="a projector has no outcomes")
    if _has_normal_noise(table):
        table.release(*_BACKGROUND, "exposure", "shots", reason="values with errors take none")
    else:
        _release_from_counts(table, is_photons)


def _release_from_counts(table: Table, is_photons: bool) -> None:
    table.release("error", reason="counts have shot noise; for a signal with errors, name its column as the value")
    if "accidentals" in table:
        table.release("singles", "window", reason="the table has the accidentals too")
    for role, partner in (("singles", "window"), ("window", "singles")):
        if role in table.stated and partner not in table:
            raise refusal(table, partner, ", which the accidentals need")
    if not ("singles" in table and "window" in table):
        table.release("singles", "window")
    if not (table.has("probability") or "shots" in table.stated) and (is_photons or not _has_usable_shots(table)):
        table.release("shots")
    if not (is_photons or table.has("rate", "projector") or "exposure" in table.stated):
        table.release("exposure")


def _has_normal_noise(table: Table) -> bool:
    """Whether the errors are used. Whatever gives counts comes first, unless the errors were stated."""
    if "value" in table and "basis" in table:
        raise ValueError("a value needs projectors or angles; in bases, give a probability or an expectation")
    if "value" in table and "error" not in table:
        raise refusal(table, "error", ", without which a value has no error bar")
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
    """A column called just "time" is the exposure if it is constant, or if rates need one and it is no clock."""
    time = table.roles["timestamp"][0] if "timestamp" in table and "timestamp" not in table.stated else None
    if time is None or time.name.rank == 0 or "exposure" in table or not time.mostly(is_number):
        return
    is_clock = len(time.values) > 1 and (time.codes[1:] >= time.codes[:-1]).all()
    if ("rate" in table and not is_clock) or ("window" in table and len(time.values) == 1):
        table.roles["exposure"] = table.roles.pop("timestamp")


def _require_applicable(table: Table, options: Options) -> None:
    for name in OSCILLATOR_OPTIONS:
        if getattr(options, name) is not None and not table.is_oscillator:
            raise ValueError(f"the option {name} does not apply to a table of qubits; leave it out")
    if options.waveplates is not None and not ("qwp" in table and "hwp" in table):
        raise ValueError("the option waveplates does not apply to a table without both plates' angles; leave it out")


def tally_of(table: Table, options: Options) -> Tally:
    """Check every row of the table, and return its tally."""
    numbers = number_columns(table, options.decimal)
    _require_applicable(table, options)
    if table.is_oscillator:
        return (parity_tally if "parity" in table else quadrature_tally)(table, numbers, options)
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
