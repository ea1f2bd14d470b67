"""A log of outages, each with a start and an end or a length."""

from __future__ import annotations

import numpy as np

from loopbed_analysis.field.building.history import (
    Outages,
    cadence,
    doubt_downtime,
    for_each_unit,
    over_whole_window,
    read_units,
    read_window,
)
from loopbed_analysis.field.building.outcomes import read_open
from loopbed_analysis.field.building.spans import read_spans
from loopbed_analysis.field.layout.choosing import has_outcomes, is_life
from loopbed_analysis.field.layout.layout import MARKS, Layout, Shape
from loopbed_analysis.field.layout.marks import tells_tickets
from loopbed_analysis.field.layout.moments import is_installation, is_moment
from loopbed_analysis.field.layout.unused import few_values, remarks
from loopbed_analysis.field.reading.column import Column
from loopbed_analysis.field.reading.table import Unsettled
from loopbed_analysis.field.records import Observations
from loopbed_analysis.field.words import names, values
from loopbed_analysis.field.words.text import typed
from loopbed_core.laws.plain import Floats
from loopbed_core.units import HOUR, counted


def _claims(layout: Layout) -> bool:
    start, end, length = layout.roles.get("start"), layout.roles.get("end"), layout.length
    if start and end:
        if is_installation(start) or (not layout.mark and end.has(names.RETIRED)):
            return False
        says_open = layout.options.censored and layout.units_repeat and is_moment(start)
        return bool(says_open) or not has_outcomes(layout)
    if not start or not length or layout.roles.get("repair") is length:
        return bool(start and length)
    brief = length.kind != "number" or (length.unit or HOUR) < HOUR
    begun = start.has(*names.START) and not start.has(names.FAILURE)
    return not (has_outcomes(layout) or is_life(length)) and (
        length.has(names.SPAN) or brief or begun
    )


def _adapt(layout: Layout) -> None:
    """Here a mark is of use only if it says which outages are still open."""
    is_told = layout.given(*MARKS) or layout.options.censored or "censored" in layout.roles
    if layout.mark and not is_told and not tells_tickets(layout.mark):
        layout.release(*MARKS)


def _ends(layout: Layout) -> Floats:
    """Of the first rows; NaN where they cannot be told."""
    start, end, length = layout.roles["start"], layout.roles.get("end"), layout.length
    if end or not length or start.kind != "date":
        return end.rough if end else start.rough * np.nan
    size = 1 if length.kind != "number" else length.unit or layout.options.time_unit or 1
    return start.rough + length.rough * size


def _only_at_the_end(layout: Layout, column: Column) -> bool:
    """Whether one of its two words stands only in rows that last until the log's end."""
    if len(column.words) != 2 or column.kind != "text" or column.is_flag:
        return False
    if column.has(names.TRAIT, names.ABOUT_FAULT, names.HANDLING, names.KIND, *names.UNIT):
        return False
    if np.isnan(ends := _ends(layout)).any() or column.words != set(map(values.word, column.head)):
        return False
    rows = zip(column.head, ends, strict=True)
    return len({values.word(cell) for cell, at in rows if at < ends.max() - 61}) == 1


def _suspects(layout: Layout, column: Column) -> str:
    """Signs that some outages go on, though they have a length or an end."""
    goes_on = "end" not in layout.roles and remarks(column, values.GOES_ON)
    return few_values(column) if goes_on or _only_at_the_end(layout, column) else ""


def _ask_to_drop(layout: Layout, column: Column, row: int, why: str) -> Unsettled:
    name = column.source.name
    drop, keep = f"{name}!={column[row]}", f"{name}=*"
    ways = f"give {typed('where', drop)} to drop such rows, or {typed('where', keep)} to keep all"
    refusal = layout.table.error(row, column, f"{why}; {ways}")
    return Unsettled(refusal, (("where", drop),), (("where", keep),))


def _check_open(layout: Layout, rows: Outages) -> None:
    """An end that is only missing would hide all the unit's later outages."""
    opened = np.full(rows.unit.max(initial=-1) + 1, np.inf)
    is_open, column = np.isinf(rows.end), layout.mark or layout.length or layout.roles["end"]
    np.minimum.at(opened, rows.unit[is_open], rows.start[is_open])
    hidden = ~is_open & (rows.start >= opened[rows.unit])
    if hidden.sum() < 2:
        return
    why = (
        f"this outage is still open, so {counted(hidden.sum(), 'later outage')} would be part of it"
    )
    if layout.is_filtered(column):
        layout.is_odd = True
    elif layout.mark:
        raise layout.unclear(why.replace("this", "an", 1), *layout.roles.values())
    else:
        row = int(np.flatnonzero(is_open & np.isin(rows.unit, rows.unit[hidden]))[0])
        raise _ask_to_drop(layout, column, row, why)


def _check_zeros(layout: Layout, rows: Outages) -> None:
    """A row for each day or shift says 0 where there was no outage."""
    zeros, length = rows.end == rows.start, layout.length
    if not length or layout.is_filtered(length) or zeros.sum() < 2:
        return
    why = f"{counted(zeros.sum(), 'row')} of {len(zeros):,} have a length of 0"
    are_many = zeros.mean() > 0.4
    if cadence(rows.unit, rows.start) or (are_many and not layout.options.shape):
        raise _ask_to_drop(layout, length, int(zeros.argmax()), why)
    if are_many:  # they may be short outages that were rounded down
        layout.is_odd = True
        layout.note(f"{why}; if those are no outages, drop them with --where")


def _records(layout: Layout) -> Observations:
    unit, (axis, start, end, is_open) = read_units(layout), read_spans(layout)
    is_open = is_open | np.isnan(end)
    if mark := layout.mark:
        is_open = read_open(layout, mark, is_open)
        if (unended := np.isnan(end) & ~is_open).any():
            row, last = unended.argmax(), layout.length or layout.roles["end"]
            way = typed("where", f"{last.source.name}!={last[row]}")
            cause = f"is over, but has no end; fill it in, or drop such rows with {way}"
            raise layout.table.bad_cell(row, mark, cause)
    window = read_window(layout, axis, np.append(start, end))
    rows = Outages(unit, start, np.where(is_open, np.inf, end))
    _check_open(layout, rows)
    _check_zeros(layout, rows)
    rows = for_each_unit(layout, rows)
    seen, lengths = over_whole_window(layout, rows, window), rows.end - rows.start
    doubt_downtime(layout, seen, len(lengths))
    once = "unit" in layout.roles and len(np.unique(rows.unit)) == len(lengths) >= 4
    if once and np.median(lengths) > 7 * 24 * HOUR:
        layout.doubt_shape("each unit would have one outage, and most would last over a week")
    return seen


SHAPE = Shape(
    name="outages",
    row="an outage",
    forms=[("start", "end"), ("start", "repair")],
    extras=("duration", *MARKS),
    claims=_claims,
    rank=60,
    records=_records,
    is_log=True,
    by_unit=True,
    takes={"duration": "the length", "repair": "the length"},
    adapt=_adapt,
    suspects=_suspects,
)
