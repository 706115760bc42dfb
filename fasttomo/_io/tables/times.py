"""The timestamp column: numbers, dates, or times of day."""

import math
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from typing import Any

import numpy as np

from fasttomo._checks import Floats, TomographyWarning
from fasttomo._io.numerals import plain_text, to_number
from fasttomo._io.options import Options, not_applicable
from fasttomo._io.tables.number_columns import any_numbers
from fasttomo._io.tables.table import Column, Table
from fasttomo._messages import option

_NUMERIC_DATE = re.compile(r"(?<![\d:./-])(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4}|\d{2})(?![\d:])")
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d{4}|\d{6})?")
_YEAR_FIRST = re.compile(r"\d{4}[./-]\d\d?[./-]\d\d?(?!\d)")
_TIME_OF_DAY = re.compile(r"\d{1,2}:\d\d(:\d\d([.,]\d+)?\s*([AP]M)?|\s*[AP]M)", re.IGNORECASE)  # 12:30 may be mm:ss
_WHOLE_HOUR = re.compile(r"(?<![^\sT])(\d\d?)\s*([AP]M)\b", re.IGNORECASE)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+", re.IGNORECASE)
_ZONE = r"\s*(Z|UTC|GMT)?([+-]\d\d?(:?\d\d)?)?"
_CLOCK = re.compile(rf"(?<![\d.:+])\d\d?:\d\d(:\d\d([.,]\d+)?)?(\s*[AP]M)?{_ZONE}", re.IGNORECASE)
_DAY_IN_DIGITS = re.compile(rf"({_YEAR_FIRST.pattern}|\d{{8}})([ T-]?\d{{4}}(\d\d(\.\d+)?)?{_ZONE})?")
_DAY_IN_WORDS = re.compile(r"(?=.*[A-Za-z]{3})\D*\d+\D+\d+\D*")
_ORDERS = {None: ("dmy", "mdy", "ymd"), True: ("dmy",), False: ("mdy",)}
_NO_DAY = date(1, 1, 1)


def timestamps(table: Table, options: Options) -> Floats:
    """The time of each row. Numbers stay as they are, and dates become seconds since the earliest."""
    column = table.roles["timestamp"][0]
    cells = column.values
    is_number = any(not math.isnan(to_number(cells[0], mark)) for mark in ".,")
    if is_number and not all(_COMPACT_DATE.fullmatch(str(cell)) for cell in cells):
        if options.dayfirst is not None:
            raise not_applicable("dayfirst", "timestamps that are numbers")
        times = any_numbers(table, "timestamp", column, options.decimal)
        if times.min() > 40_000 and times.max() < 50_000:  # as serial dates, the years 2009 to 2036
            warnings.warn(
                "The timestamps are numbers, so they were not converted. If they are a spreadsheet's serial dates, "
                "the unit of time is the day, not the second.",
                TomographyWarning,
                stacklevel=4,
            )
        return times
    return _unambiguous_seconds(table, column, options.dayfirst)


def _unambiguous_seconds(table: Table, column: Column, dayfirst: bool | None) -> Floats:
    """Try each order of day, month and year. Those that fit every row must give the same times."""
    cells = column.values
    numeric = next(filter(None, (_numeric_date(cell) for cell in cells if isinstance(cell, str))), None)
    orders = _ORDERS[dayfirst]
    if numeric is None or (dayfirst is None and numeric[2] == "." and len(numeric[4]) == 4):
        orders = orders[:1]  # there is no order to choose, or it is 31.12.2024, which nobody writes month first
    attempts = [_datetimes_in(cells, order) for order in orders]
    complete = [_seconds(table, column, moments) for moments in attempts if len(moments) == len(cells)]
    if not complete:
        index = max(map(len, attempts))
        hint = " (see the option " + option("dayfirst") + ")" if numeric else ""
        raise table.error(
            column.first_row(index),
            "the timestamp must be a number in every row, or in every row a date such as 2024-12-31 23:59:59 or "
            "2024-12-31T23:59:59+01:00" + hint + f", got {cells[index]!r:.60}",
        )
    if numeric and any((other != complete[0]).any() for other in complete):
        remedy = "say which with the option " + option("dayfirst")
        if len(numeric[4]) == 2:
            remedy += ", or if the year is first, write it with four digits"
        raise table.error(
            column.first_row(cells.index(numeric.string)),
            f"the date {numeric.string!r} may have its day or its month first; " + remedy,
        )
    return complete[0]


def _numeric_date(text: str) -> re.Match[str] | None:
    """Find a date in digits in which the order of day, month and year is ambiguous."""
    return None if _YEAR_FIRST.match(text) else _NUMERIC_DATE.search(text)


def _datetimes_in(cells: Sequence[Any], order: str) -> list[datetime]:
    """The date and time in each cell, up to the first cell that cannot be parsed."""
    moments = []
    with suppress(ValueError, ArithmeticError):
        for cell in cells:
            moments.append(_datetime_in(cell, order))
    return moments


def _datetime_in(cell: Any, order: str) -> datetime:
    if isinstance(cell, datetime):
        return cell
    if isinstance(cell, date):
        return datetime.combine(cell, time())
    if isinstance(cell, time):
        return datetime.combine(_NO_DAY, cell)
    if isinstance(cell, timedelta):
        return datetime(2000, 1, 1) + cell
    text = plain_text(str(cell)).replace("_", " ")
    text = _WEEKDAY.sub("", text)
    text = re.sub(r"([AaPp])\. ?[Mm]\.?", r"\1M", text)
    text = _WHOLE_HOUR.sub(r"\1:00 \2", text)
    if match := _numeric_date(text):
        text = text[: match.start()] + _iso_date(match, order) + text[match.end() :]
    # Parsers guess at any other form: the 30 of 12.30 becomes a part of a second, and that of 12-30 a time zone.
    day = _CLOCK.sub(" ", text, count=1).strip(" ,T-")
    if day and not _DAY_IN_DIGITS.fullmatch(day) and not _DAY_IN_WORDS.fullmatch(day):
        raise ValueError("the form is unknown")
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        return _parsed_by_dateutil(text)


def _iso_date(match: re.Match[str], order: str) -> str:
    parts = dict(zip(order, map(int, match.group(1, 3, 4)), strict=True))
    year = parts["y"]
    if year < 70:
        year += 2000
    elif year < 100:
        year += 1900
    return date(year, parts["m"], parts["d"]).isoformat()


def _parsed_by_dateutil(text: str) -> datetime:
    """Parse any other form with dateutil. Two different defaults reveal whether it filled in part of the date."""
    from dateutil import parser

    text = re.sub(r"(GMT|UTC)(?=[+-])", "", text)  # dateutil would read GMT+1 as one hour behind
    first, second = (
        parser.parse(text, default=default, tzinfos=_known_offset)
        for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
    )
    if _TIME_OF_DAY.fullmatch(text):
        return datetime.combine(_NO_DAY, first.time())
    if first != second:
        raise ValueError("the date is incomplete")
    return first


def _known_offset(name: str | None, offset: int | None) -> Any:
    if name and offset is None:
        raise ValueError("the names of time zones are ambiguous")
    if abs(offset or 0) >= 86_400:
        raise ValueError("the offset of a time zone must be less than a day")
    return offset


def _seconds(table: Table, column: Column, moments: Sequence[datetime]) -> Floats:
    """The time of each row, in seconds since the earliest."""
    forms = [(moment.tzinfo is None, moment.date() == _NO_DAY) for moment in moments]
    odd = next((index for index, form in enumerate(forms) if form != forms[0]), None)
    if odd is not None:
        cells = column.values
        raise table.error(
            column.first_row(odd),
            f"all timestamps or none must have a date, and likewise a time zone, got {cells[0]!s} and {cells[odd]!s}",
        )
    # Python subtracts the wall clocks of moments that share a zone, which is wrong across a change to summer time.
    origin = moments[0].replace(tzinfo=None)
    spans = [moment.replace(tzinfo=None) - origin - (moment.utcoffset() or timedelta()) for moment in moments]
    earliest = min(spans)
    seconds = np.array([(span - earliest).total_seconds() for span in spans])[column.codes]
    backwards = np.flatnonzero(np.diff(seconds) < 0)
    has_no_dates = moments[0].date() == _NO_DAY
    if has_no_dates and len(backwards):
        raise table.error(backwards[0] + 1, "the time of day runs backwards, perhaps past midnight; add the dates")
    return seconds
