"""Which columns hold each row's start and end."""

from __future__ import annotations

import re

from loopbed_analysis.field.layout.comparing import follows, is_length_of, same_times, span
from loopbed_analysis.field.layout.layout import Layout
from loopbed_analysis.field.reading.column import Column
from loopbed_analysis.field.words import names


def could_be_moment(column: Column) -> bool:
    """Whether it holds dates, or numbers that spell them: Unix times, or `20250131`."""
    if column.kind != "number":
        return column.kind == "date"
    is_coded = bool(column.unix_unit) or column.is_compact_dates
    return is_coded and not column.has(names.IDENTIFIER, names.SPAN)


def is_moment(column: Column) -> bool:
    """Such numbers could be anything, so they need a name that agrees."""
    named = column.has(names.WHEN, names.INSTALLED, *names.START, *names.END)
    return could_be_moment(column) and (named or column.kind == "date")


def is_installation(column: Column) -> bool:
    return column.has(names.INSTALLED) and not _is_end(column)


def _is_end(column: Column) -> bool:
    return column.has(names.UP_SINCE) or (column.has(*names.END) and not column.has(names.START[0]))


def _starts_trouble(column: Column) -> bool:
    return column.has(names.START[0]) and column.has(names.TROUBLE)


def _stop_comes_first(layout: Layout) -> None:
    """In a log of machines, the stop may be the outage's start, and the start its end."""
    start, end = layout.roles.get("start"), layout.roles.get("end")
    if not start or not end or layout.given("start", "end") or not end.has(names.STOPPED):
        return
    if (end.rough < start.rough).mean() > 0.5:
        layout.recast(start="end", end="start")


def _in_service(dates: list[Column]) -> bool:
    """Whether a date of installation starts each row, and is not just told of its unit."""
    others = [column for column in dates if not is_installation(column)]
    mended = any(_is_end(c) and not c.has(names.RETIRED, names.BARE_END) for c in others)
    starts = names.START if mended else names.START[:1]
    began = any(c.has(*starts) and not _is_end(c) for c in others)
    return len(others) < len(dates) and not began


def moments_by_cells(layout: Layout, dates: list[Column]) -> None:
    """Of dates with unknown names, one is a start, and a later one is an end."""
    left = [c for c in dates if c in layout.free and not c.has(names.INSTALLED, *names.END)]
    if layout.is_open("start") and len(left) <= (1 if "end" in layout.roles else 2):
        first = [column for column in left if all(follows(other, column) for other in left)]
        if len(first) == 1:
            layout.assign("start", first[0])
    left = [c for c in left if c in layout.free and not c.has(*names.START)]
    start = layout.roles.get("start")
    lengths = [c for c in layout.free if c.kind == "length" or c.unit or c.has(names.SPAN)]
    if not start or len(left) != 1 or layout.length:
        return
    if all(is_length_of(each, span(start, left[0])) for each in lengths):
        layout.pick("end", [lambda column: follows(column, start)], left)


def find_moments(layout: Layout) -> None:
    dates = [c for c in layout.free if is_moment(c) and not c.has(names.HANDLING)]
    if len(dates) > 2 and any(map(is_installation, dates)):
        watched = [c for c in dates if c.has(names.WATCHED) and not c.has(*names.END)]
        layout.pick("entry", [bool], watched)
        layout.pick("lower", [names.LAST_GOOD], dates)
        dates = [column for column in dates if column in layout.free]
    starts = [c for c in dates if not _is_end(c) and not is_installation(c)]
    if _in_service(dates):
        layout.pick("start", [is_installation], dates)
    layout.pick("start", [_starts_trouble, *names.START, names.BARE_WHEN], starts, same_times)
    # While every row is open, the column of ends is empty.
    dates += [
        column
        for column in layout.free
        if not column.sample
        and (column.has(names.PLAIN_END) or column.has(names.WHEN))
        and column.has(names.FAILURE, *names.END)
        and not column.has(names.HANDLING, names.STATUS)
        and not any(map(_is_end, dates))
    ]
    start = layout.roles.get("start")
    if start and (is_moment(start) or layout.given("start")) and not start.has(names.FAILURE):
        later = [column for column in dates if follows(column, start)]
        if is_installation(start) or not any(map(_is_end, dates)):
            layout.pick("end", [names.FAILURE], later)
        if (end := layout.roles.get("end")) and end.has(names.FAILURE):
            layout.pick("censored", [names.RETIRED, names.BARE_END], later)
    if dates or start:
        layout.pick("end", names.END, list(filter(_is_end, dates)), same_times)
    if start:
        layout.pick("end", [names.RETIRED], dates)
    moments_by_cells(layout, [column for column in dates if column.sample])
    _stop_comes_first(layout)
    # Plain numbers are times only under the plainest names. So are dates that cannot be read.
    plain = [c for c in layout.free if not c.sample or re.search("[0-9]", str(c.sample[0]))]
    layout.pick("start", [names.PLAIN_START], [c for c in plain if c.kind != "clock"])
    if start := layout.roles.get("start"):
        kinds = (start.kind, "empty", "text")
        layout.pick("end", [names.PLAIN_END], [c for c in plain if c.kind in kinds])
