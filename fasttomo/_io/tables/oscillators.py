"""Tables of an oscillator: one row for each displaced parity, or one row for each homodyne sample."""

import math
from dataclasses import replace

import numpy as np

from fasttomo._checks import Floats, Indices
from fasttomo._data.displacements import displacement_record
from fasttomo._data.quadratures import quadrature_record
from fasttomo._data.record import Record
from fasttomo._io.options import Options
from fasttomo._io.tables.cells import is_axes, is_label, is_number, is_state
from fasttomo._io.tables.messages import ColumnError, columns_option, missing_column
from fasttomo._io.tables.names import (
    AMOUNTS,
    DEGREES,
    DISPLACED,
    HOMODYNE,
    SETTINGS,
    oscillator_name,
    outcome_named,
)
from fasttomo._io.tables.number_columns import Numbers, unit_size
from fasttomo._io.tables.table import Column, Table, combined
from fasttomo._io.tables.tally import Tally
from fasttomo._io.tables.with_errors import require_valid

_OPTIONS = ("sheet", "decimal", "columns", "levels")
_ANY_LAYOUT = ("by", "ignore", "timestamp")


def oscillator_roles(table: Table) -> tuple[str, ...]:
    """The roles that an oscillator's table needs, or () for qubits. Call it before any role is detected."""
    for roles in (DISPLACED, HOMODYNE):
        if table.has(*roles):
            return roles
    named = {oscillator_name(column.header).role for column in table.unassigned}
    if named & {"parity", "wigner"} or named >= {"re", "im"}:
        roles = HOMODYNE if named >= set(HOMODYNE) and not named >= {"re", "im"} else DISPLACED
    elif "quadrature" in named:
        roles = HOMODYNE
    else:
        return ()
    has_outcomes = sum(outcome_named(column.header) is not None for column in table.unassigned) > 1
    is_of_qubits = (
        table.has(*SETTINGS, *AMOUNTS, "outcome") or has_outcomes or any(map(_holds_settings, table.unassigned))
    )
    return () if is_of_qubits else roles


def _holds_settings(column: Column) -> bool:
    name = column.name
    if name.role in SETTINGS or column.mostly(lambda cell: is_label(cell) and not is_number(cell)):
        return True
    if oscillator_name(column.header).role or name.role not in (None, "outcome"):
        return False
    return column.varies and column.mostly(lambda cell: is_state(cell) or is_axes(cell)) and name.is_generic


def find_oscillator_roles(table: Table, roles: tuple[str, ...]) -> None:
    """Find the columns of these roles, and remove the roles that the layout does not read."""
    is_homodyne = roles == HOMODYNE
    if is_homodyne:
        _refuse_histogram(table)
    optional = ("efficiency",) if is_homodyne else ("shots", "error")
    table.unassign(*sorted(set(table.roles) - {*roles, *optional, *_ANY_LAYOUT}))
    for role in roles:
        if role not in table:
            _take_named(table, role)
    if "shots" in table and "shots" not in table.stated and table.roles["shots"][0].counts_up:
        table.unassign("shots")
    if "shots" in table:
        table.unassign("error", reason="a parity has shots or an error, not both")


def _refuse_histogram(table: Table) -> None:
    for role in ("count", "rate", "probability"):
        if role in table and role not in table.stated and not table.roles[role][0].numbers_the_rows:
            header = table.roles[role][0].header
            raise ColumnError(
                f"the column {header!r:.40} suggests a histogram, but each row must be one sample of the quadrature; "
                "if the rows are single samples, set " + columns_option({"ignore": [header]})
            )


def _take_named(table: Table, role: str) -> None:
    named = [column for column in table.unassigned if oscillator_name(column.header).role == role]
    wigner = [column.header for column in table.unassigned if oscillator_name(column.header).role == "wigner"]
    if role == "parity" and wigner and not named:
        raise ColumnError(
            f"the column {wigner[0]!r:.40} is named for the Wigner function, whose normalisation varies; give the "
            "parity, which is (π/2)·W if W integrates to 1 over re and im. If the column holds parities already, "
            "set " + columns_option({"parity": wigner[:1]})
        )
    if len(named) != 1:
        raise missing_column(table, role, f" (there are {len(named)} with such a name)" if named else "")
    column = named[0]
    name = oscillator_name(column.header)
    if column.name.unit and not column.header.endswith((")", "]")):  # from a row of units, or from the cells
        name = name._replace(unit=column.name.unit)
    table.unassigned.remove(column)
    table.roles[role] = [replace(column, name=name)]


def parity_tally(table: Table, numbers: Numbers, options: Options) -> Tally:
    """The tally of a table of displaced parities. With neither shots nor errors, the noise is learned."""
    options.allow("a table of an oscillator's parities", *_OPTIONS)
    alphas = numbers["re"][0] + 1j * numbers["im"][0]
    values = numbers["parity"][0]
    errors = numbers["error"][0] if "error" in numbers else None
    shots = numbers["shots"][0] if "shots" in numbers else None
    noise = np.full(len(table), np.inf)
    if errors is not None:
        require_valid(table, values, errors, (-1.0, 1.0), "parity")
        noise = errors
    elif shots is not None:
        is_wrong = (shots < 1) | (shots % 1 != 0)
        if is_wrong.any():
            raise table.error(int(is_wrong.argmax()), "the shots must be a whole number of at least 1")
        noise = shots**-0.5
    elif (np.abs(values) == 1).all() or np.isin(values, (0, 1)).all():
        raise ValueError("the parities look like single shots; write them as +1 and -1, and give the shots as 1")

    def add(rows: Indices) -> Record:
        own_errors = None if errors is None else errors[rows]
        own_shots = None if shots is None else shots[rows]
        return displacement_record(alphas[rows], values[rows], "parity", own_errors, own_shots, options.levels)

    points = combined(table.roles["re"][0].codes, table.roles["im"][0].codes)
    return Tally(np.arange(len(table)), points, points, values, add, str, errors=noise)


def quadrature_tally(table: Table, numbers: Numbers, options: Options) -> Tally:
    """The tally of a table of homodyne samples."""
    options.allow("a table of an oscillator's quadratures", *_OPTIONS, "vacuum_variance")
    phases = _radians(table.roles["phase"][0], numbers["phase"][0])
    samples = numbers["quadrature"][0]
    efficiencies = numbers.get("efficiency", [np.ones(len(table))])[0]
    variance = 0.5 if options.vacuum_variance is None else options.vacuum_variance

    def add(rows: Indices) -> Record:
        efficiency = float(efficiencies[rows[0]])
        differs = efficiencies[rows] != efficiency
        if differs.any():
            raise table.error(rows[differs.argmax()], "the efficiency must be the same for all samples")
        return quadrature_record(phases[rows], samples[rows], variance, efficiency, options.levels)

    settings = table.roles["phase"][0].codes
    return Tally(np.arange(len(table)), settings, settings, np.ones(len(table)), add, str)


def _radians(column: Column, values: Floats) -> Floats:
    """The phases in radians.

    If the column has a unit, phases up to 720 are wrapped into one turn. A larger one may mark a missing value,
    so it is left for `quadrature_record` to warn about.
    """
    if not column.name.unit and oscillator_name(column.header).unit in DEGREES:
        column = replace(column, name=oscillator_name(column.header))
    largest = np.abs(values).max()
    if not column.name.unit and 2.02 * math.pi < largest <= 720 and not (values % 0.25).any():
        raise ValueError(
            f"the phases in {column.header!r:.40} look like degrees (they reach {largest:g}); "
            "add the unit, (deg) or (rad), to the end of the header"
        )
    radians = values * (unit_size(column, "phase") / DEGREES["rad"])
    return radians % (2 * math.pi) if column.name.unit and largest <= 720 else radians
