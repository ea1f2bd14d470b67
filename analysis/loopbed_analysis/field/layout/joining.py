"""One column from several: a date with its time of day, or a unit with a name in parts."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise

from loopbed_analysis.field.layout.layout import Layout
from loopbed_analysis.field.reading.column import Cell, Column, as_number
from loopbed_analysis.field.words import names
from loopbed_analysis.field.words.text import normal
from loopbed_analysis.field.words.values import NO_VALUE, UNFINISHED, word
from loopbed_core.errors import quoted
from loopbed_core.units import HOUR, UNITS, fitting_unit

# A spreadsheet gives a date a time of day, and a time of day a date.
_MIDNIGHT = re.compile(r"[ T]0?0:00(:00)?$")
#: A time of day that is typed as a number, such as 8.15 or 0815.
_TYPED_TIME = re.compile(r"^([01]?[0-9]|2[0-4])[.,]?([0-5][0-9])$")
_YEAR = re.compile("^year$")
_DAY_ZERO = re.compile(r"^1899-12-3[01] ")


def is_day(column: Column) -> bool:
    """Whether it holds dates with no time of day."""
    bare = (":" not in _MIDNIGHT.sub("", str(cell)) for cell in column.sample)
    compact = column.is_compact_dates and column.numbers.max() < 1e8
    return (column.kind == "date" and all(bare)) or compact


def could_be_times_of_day(column: Column) -> bool:
    typed = column.kind == "number" and not column.unit and column.numbers.max() < 2401
    return column.kind == "clock" or (typed and all(map(_is_typed_time, column.sample)))


def _is_typed_time(cell: Cell) -> bool:
    """Whether its minutes are under 60, written as 8.15 or as 815."""
    number = as_number(cell) or 0.0
    return (
        (number < 1 or number % 1 < 0.6) if number < 25 else number % 1 == 0 and number % 100 < 60
    )


def _moment(day: Cell, time: Cell) -> str:
    if word(day) in UNFINISHED or word(time) in UNFINISHED:
        return ""
    date = _MIDNIGHT.sub("", day if isinstance(day, str) else normal(day))
    time = _TYPED_TIME.sub(r"\1:\2", f"{time:.2f}" if isinstance(time, float) else time)
    return f"{date} {_DAY_ZERO.sub('', time)}"


def _from_serial(cell: Cell) -> Cell:
    if (days := as_number(cell)) is None or not 0 <= days < 2_958_466:
        return cell
    return str(datetime(1899, 12, 30) + timedelta(seconds=round(days * 24 * HOUR)))


def _sums(parts: Sequence[Column]) -> list[str]:
    """Lengths as their parts one after another, as in `3 h 10 min`."""
    sizes = [fitting_unit(3 * part.unit) if part.unit else "" for part in parts]
    rows = (zip(row, sizes, strict=True) for row in zip(*parts, strict=True))
    return [" ".join(f"{normal(n)} {size}" for n, size in row if n != "") for row in rows]


def join(parts: Sequence[Column], are_lengths: bool = False) -> Column:
    days = [part for part in parts if is_day(part)]
    if are_lengths or all(part.unit and part.kind == "number" for part in parts):
        cells = _sums(parts)
    elif len(parts) == 2 and len(days) == 1 and "text" not in (part.kind for part in parts):
        parts = sorted(parts, key=lambda part: part is not days[0])
        cells = list(map(_moment, *parts))
    else:
        cells = [" ".join(map(normal, row)).strip() for row in zip(*parts, strict=True)]
    joined = Column("+".join(part.name for part in parts), cells)
    if parts[0].source.has(_YEAR):
        joined.says, joined.unit = names.split_name("date"), None
    joined.parts = [each for part in parts for each in part.parts or [part]]
    return joined


def _stem(column: Column) -> set[str]:
    return set(column.says.words.split()) - {"date", "day", "time", "of", "hour", "at", "on"}


def _put_joined(layout: Layout, groups: Sequence[Sequence[Column]]) -> None:
    used = [column for group in groups for column in group]
    layout.free = [column for column in layout.free if column not in used] + list(map(join, groups))


def join_numbers(layout: Layout) -> None:
    """Make a date of `Year`, `Month` and `Day`, and a length of `Hours` and `Minutes`."""
    whole = {column.says.words: column for column in layout.free if column.is_whole}
    if {"year", "month", "day"} <= set(whole):
        _put_joined(layout, [[whole["year"], whole["month"], whole["day"]]])
    for large, small in pairwise(layout.free):
        if large.is_whole and small.is_whole and (large.unit, small.unit) == (HOUR, 60):
            rest = small.numbers.max() < 60 and large.numbers.any()
            if rest and large.says.words == small.says.words:
                _put_joined(layout, [[large, small]])


def _holds_units_of_time(column: Column) -> bool:
    words = column.words - NO_VALUE
    spelled = column.has(names.MEASURE) or any(len(each) > 1 for each in words)
    return bool(words) and spelled and words <= set(UNITS) and not column.has(names.TRAIT)


def join_units(layout: Layout) -> None:
    """Give numbers the unit of time that stands beside each, in a column of its own."""
    for numbers, units in pairwise(layout.table.columns):
        if numbers.kind != "number" or numbers.unit or units not in layout.free:
            continue
        if not _holds_units_of_time(units):
            continue
        if len(sizes := {UNITS[each] for each in units.words - NO_VALUE}) == 1:
            joined = Column(numbers.name, list(numbers), sizes.pop())
        else:
            cells = zip(numbers, units, strict=True)
            joined = Column(numbers.name, ["" if n == "" else f"{normal(n)} {u}" for n, u in cells])
        layout.note(f"took {quoted(units.name)} as the unit of {quoted(joined.name)}")
        layout.replace(joined, numbers, units)


def spell_serial_dates(layout: Layout) -> None:
    """A spreadsheet's dates may be saved as days since 1899."""
    for column in layout.table.columns if layout.options.time_unit != 24 * HOUR else []:
        if column.kind != "number" or column.unit or not column.has(names.DATE):
            continue
        if 20_000 < column.numbers.min() <= column.numbers.max() < 70_000:
            layout.note(f"took {quoted(column.name)} as a spreadsheet's dates")
            layout.replace(Column(column.name, list(map(_from_serial, column))), column)


def join_dates_and_times(layout: Layout) -> None:
    """Put `Start date+Start time` in place of the two, and so `Date+From` and `Date+To`."""
    days = [column for column in layout.free if is_day(column)]
    clocks = [
        column
        for column in layout.free
        if column.kind == "clock"
        and not column.has(names.SPAN, names.SPENT)
        and (column.has(names.UP_TIME) or not column.has(names.LIFE))
        and column.name.lower() != "downtime"
    ]
    pairs = [(day, clock) for day in days for clock in clocks if _stem(day) == _stem(clock)]
    beside = [(a, b) for a, b in pairwise(layout.free) if a in days and b in clocks]
    if not pairs and len(beside) == 2 and not any(c.has(*names.REPAIR) for _, c in beside):
        pairs = beside
    days = [day for day in days if all(day is not each for each, _ in pairs)]
    clocks = [clock for clock in clocks if all(clock is not each for _, each in pairs)]
    # `Down time` is a length, unless it stands beside an `Up time`.
    paired = any(clock.has(names.SAYS_UP, names.UP_TIME) for clock in clocks)
    for clock in clocks:
        is_length = clock.has(*names.REPAIR) and not paired
        if is_length or not clock.has(names.WHEN, *names.START, *names.END):
            continue
        at = layout.table.columns.index
        before = [day for day in days if at(day.source) < at(clock)] or days
        # A bare `Date` also serves the time at which its row ends.
        before = before or [day for day, _ in pairs if clock.has(*names.END) and not _stem(day)]
        pairs += [(before[-1], clock)] if before else []
    _put_joined(layout, pairs)
