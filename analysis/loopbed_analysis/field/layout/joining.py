"""One column from several: a date with its time of day, or a unit with a name in parts."""

from __future__ import annotations

import re
from collections.abc import Sequence

from loopbed_analysis.field.layout.layout import Layout
from loopbed_analysis.field.reading.column import Cell, Column
from loopbed_analysis.field.words import names
from loopbed_analysis.field.words.text import normal
from loopbed_analysis.field.words.values import UNFINISHED, word

# A spreadsheet gives a date a time of day, and a time of day a date.
_MIDNIGHT = re.compile(r"[ T]0?0:00(:00)?$")
_DAY_ZERO = re.compile(r"^1899-12-3[01] ")


def is_day(column: Column) -> bool:
    """Whether it holds dates with no time of day."""
    bare = (":" not in _MIDNIGHT.sub("", str(cell)) for cell in column.sample)
    return (column.kind == "date" and all(bare)) or column.is_compact_dates


def _moment(day: Cell, time: Cell) -> str:
    if word(day) in UNFINISHED or word(time) in UNFINISHED:
        return ""
    date = _MIDNIGHT.sub("", day if isinstance(day, str) else normal(day))
    return f"{date} {_DAY_ZERO.sub('', str(time))}"


def join(parts: Sequence[Column]) -> Column:
    days = [part for part in parts if is_day(part)]
    if len(parts) == 2 and len(days) == 1 and "text" not in (part.kind for part in parts):
        parts = sorted(parts, key=lambda part: part is not days[0])
        cells = list(map(_moment, *parts))
    else:
        cells = [" ".join(map(normal, row)).strip() for row in zip(*parts, strict=True)]
    joined = Column("+".join(part.name for part in parts), cells)
    joined.parts = parts
    return joined


def _stem(column: Column) -> str:
    return re.sub(r"\b(date|day|time|of|hour|at|on)\b| ", "", column.says.words)


def join_dates_and_times(layout: Layout) -> None:
    """Put `Start date+Start time` in place of the two, and so `Date+From` and `Date+To`."""
    days = [column for column in layout.free if is_day(column)]
    clocks = [
        column
        for column in layout.free
        if column.kind == "clock"
        and not column.has(names.SPAN)
        and column.name.lower() != "downtime"
    ]
    pairs = [(day, clock) for day in days for clock in clocks if _stem(day) == _stem(clock)]
    days = [day for day in days if all(day is not each for each, _ in pairs)]
    clocks = [clock for clock in clocks if all(clock is not each for _, each in pairs)]
    for clock in clocks:
        if not clock.has(names.WHEN, *names.START, *names.END) or clock.has(*names.REPAIR):
            continue
        at = layout.table.columns.index
        before = [day for day in days if at(day) < at(clock)] or days
        # A bare `Date` also serves the time at which its row ends.
        before = before or [day for day, _ in pairs if clock.has(*names.END) and not _stem(day)]
        pairs += [(before[-1], clock)] if before else []
    used = [column for pair in pairs for column in pair]
    layout.free = [column for column in layout.free if column not in used] + list(map(join, pairs))
