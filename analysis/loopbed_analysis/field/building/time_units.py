"""Settles the unit of each column of times that are plain numbers."""

from __future__ import annotations

import re

from loopbed_analysis.field.layout.layout import TIMES, Layout
from loopbed_analysis.field.layout.marks import holds_censored_times
from loopbed_analysis.field.reading.column import Column
from loopbed_analysis.field.reading.table import Unsettled
from loopbed_core.errors import quoted
from loopbed_core.units import HOUR, YEAR, positive_duration

#: It stands in for the unit that only the user knows, where no more than counts are wanted.
UNIT_UNKNOWN = ("time_unit", "1.5s")
_DAY = 24 * HOUR
_MONTHS = re.compile(r"\b(months?|mos?|mths?)\b")


def _unix_times(layout: Layout, moments: list[Column], others: list[Column]) -> None:
    table, given, start = layout.table, layout.options.time_unit, moments[0]
    if not start.unix_unit:
        return
    size = positive_duration(
        start.unix_unit if start.unix_unit[0] == "0" else f"1 {start.unix_unit}"
    )
    unit = start.unit or given
    if unit and start.numbers.max() * unit < 300 * YEAR:
        return
    if unit and (start.unit or all(column.unit for column in others)):
        raise table.bad_cell(
            0, start, f"looks like a Unix time in another unit; give --time-unit {start.unix_unit}"
        )
    table.notes.append(f"took {quoted(start.name)} as Unix times in {start.unix_unit}")
    for column in moments:
        column.unit = size


def _ask(layout: Layout, column: Column) -> str:
    if column.has(_MONTHS):
        return "a month has no fixed length; for one of 30.44 days, give --time-unit 30.44d"
    if column is layout.roles.get("start"):
        return "these numbers have no unit; give one, as in --time-unit h (d for Excel's dates)"
    return (
        "these numbers have no unit of time; say how long 1 is, as in --time-unit h, "
        "or --time-unit 1000h for thousands of hours"
    )


def settle_units(layout: Layout) -> None:
    """A header's unit holds, and `--time-unit` is for the columns that name none."""
    table, given = layout.table, layout.options.time_unit
    roles = {role: layout.roles[role] for role in TIMES if role in layout.roles}
    if holds_censored_times(layout):
        roles["censored"] = layout.roles["censored"]
    for column in roles.values():
        column.unit = (column.unit or given) if column.kind == "clock" else column.unit
    roles = {role: column for role, column in roles.items() if column.kind == "number"}
    for pair in ("start", "end"), ("lower", "upper"), ("duration", "censored"):
        both = [roles[role] for role in pair if role in roles]
        for column in both:
            column.unit = column.unit or next((each.unit for each in both if each.unit), None)
    moments = [roles.pop(role) for role in ("start", "end") if role in roles]
    others = list(roles.values())
    if moments and moments[0].is_compact_dates and (not given or others):
        moments = []
    if given and (moments or others) and all(column.unit for column in moments + others):
        for column in (each for each in moments + others if each.unit != given):
            raise table.error(0, column, "the file names another unit than --time-unit does")
    if moments:
        _unix_times(layout, moments, others)
        start = moments[0]
        serial = 30_000 < start.numbers.min() <= start.numbers.max() < 60_000
        if serial and not start.unit and not all(column.unit for column in others):
            cause = "may be a spreadsheet's date; add each column's unit to its name, as in (d)"
            raise table.bad_cell(0, start, cause)
    for column in (each for each in moments + others if not each.unit):
        if not given or (column.has(_MONTHS) and not 28 * _DAY <= given <= 31 * _DAY):
            remedy = ("time_unit", "30.44d") if column.has(_MONTHS) else UNIT_UNKNOWN
            raise Unsettled(table.error(0, column, _ask(layout, column)), (remedy,))
        column.unit = given
