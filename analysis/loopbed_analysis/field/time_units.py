"""Settles the unit of each column of times that are plain numbers."""

from __future__ import annotations

from loopbed_analysis.field.layout import TIMES, Layout
from loopbed_analysis.field.options import Question
from loopbed_analysis.field.reading.column import Column
from loopbed_core.errors import quoted
from loopbed_core.units import HOUR, YEAR, positive_duration

_DAY = 24 * HOUR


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
        refusal = table.bad_cell(0, start, "looks like a Unix time in another unit")
        raise Question(refusal, (("time_unit", start.unix_unit),))
    table.notes.append(f"took {quoted(start.name)} as Unix times in {start.unix_unit}")
    for column in moments:
        column.unit = size


def _take_given_unit(layout: Layout, column: Column) -> None:
    table, given = layout.table, layout.options.time_unit or 0
    if {"month", "months", "mos"} & {*column.says.words} and not 28 * _DAY <= given <= 31 * _DAY:
        refusal = table.error(0, column, "a month has no fixed length")
        raise Question(refusal, (("time_unit", "30.44d"),))
    if not given:
        cause = (
            "these numbers have no unit of time; put theirs after --time-unit, such as d or 1000h"
        )
        examples = ((("time_unit", unit),) for unit in ("h", "min", "s"))
        raise Question(table.error(0, column, cause), *examples, are_examples=True)
    column.unit = given


def settle_units(layout: Layout) -> None:
    """A header's unit holds, and `--time-unit` is for the columns that name none."""
    table, given = layout.table, layout.options.time_unit
    roles = {role: layout.roles[role] for role in TIMES if role in layout.roles}
    for column in roles.values():
        column.unit = (column.unit or given) if column.kind == "clock" else column.unit
    roles = {role: column for role, column in roles.items() if column.kind == "number"}
    for pair in ("start", "end"), ("lower", "upper"):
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
        _take_given_unit(layout, column)
