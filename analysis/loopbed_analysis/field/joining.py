"""One column from several: a date with its time of day, or a unit with a name in parts."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise

from loopbed_analysis.field.layout import Layout
from loopbed_analysis.field.reading.column import Cell, Column, as_number
from loopbed_analysis.field.vocabulary import UNFINISHED, normal, word
from loopbed_core.errors import quoted
from loopbed_core.units import HOUR, UNITS, fitting_unit

# A spreadsheet gives a date a time of day, and a time of day a date.
_MIDNIGHT = re.compile(r"[ T]0?0:00(:00)?$")
#: A time of day that is typed as a number, such as 8.15 or 0815.
_TYPED_TIME = re.compile(r"^([01]?[0-9]|2[0-4])[.,]?([0-5][0-9])$")
_DAY_ZERO = re.compile(r"^1899-12-3[01] ")


def is_day(column: Column) -> bool:
    """Whether it holds dates with no time of day."""
    bare = (":" not in _MIDNIGHT.sub("", str(cell)) for cell in column.sample)
    compact = column.is_compact_dates and column.numbers.max() < 1e8
    return (column.kind == "date" and all(bare)) or compact


def could_be_times_of_day(column: Column) -> bool:
    is_plain = column.kind == "number" and not column.unit and not column.is_flag
    return column.kind == "clock" or (is_plain and column.numbers.max() <= 2400)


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
    joined.parts = [each for part in parts for each in part.parts or [part]]
    return joined


def join_units(layout: Layout) -> None:
    """Give numbers the unit of time that stands beside each, in a column of its own."""
    for numbers, units in pairwise(layout.table.columns):
        if numbers.kind != "number" or numbers.unit or units not in layout.free:
            continue
        # Single letters may as well be sizes or states.
        is_spelled = any(len(each) > 1 for each in units.said) or units.says.means("label")
        if not (units.said and units.said <= set(UNITS) and is_spelled):
            continue
        if len(sizes := {UNITS[each] for each in units.said}) == 1:
            joined = Column(numbers.name, list(numbers), sizes.pop())
        else:
            cells = zip(numbers, units, strict=True)
            joined = Column(numbers.name, ["" if n == "" else f"{normal(n)} {u}" for n, u in cells])
        layout.note(f"took {quoted(units.name)} as the unit of {quoted(joined.name)}")
        layout.replace(joined, numbers, units)


def spell_serial_dates(layout: Layout) -> None:
    """A spreadsheet's dates may be saved as days since 1899."""
    for column in layout.table.columns if layout.options.time_unit != 24 * HOUR else []:
        if (
            column.kind != "number"
            or column.unit
            or not {"date", "datetime"} & {*column.says.words}
        ):
            continue
        if 20_000 < column.numbers.min() <= column.numbers.max() < 70_000:
            layout.note(f"took {quoted(column.name)} as a spreadsheet's dates")
            layout.replace(Column(column.name, list(map(_from_serial, column))), column)


def join_dates_and_times(layout: Layout) -> None:
    """Put `Start date+Start time` in place of the two, and so `Date+From` and `Date+To`."""
    days = [(c.says.means("moment"), c) for c in layout.free if is_day(c)]
    pairs = []
    for clock in (column for column in layout.free if column.kind == "clock"):
        meaning = clock.says.means("moment")
        # `Downtime` may be a length.
        if not meaning or clock.says.means("length") in ("repair", "life"):
            continue
        for wanted in meaning, "when", "start":
            if len(fitting := [day for means, day in days if means == wanted]) == 1:
                pairs.append((fitting[0], clock, meaning if meaning != "when" else wanted))
                break
    for day, clock, meaning in pairs:
        joined = join([day, clock])
        joined.meaning = meaning
        layout.free = [each for each in layout.free if each not in joined.parts] + [joined]
