"""Asks about the columns that have no role, if their cells could change the answer.

No name excuses a column: only the user does, by ignoring it or by giving the role to another.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from loopbed_analysis.field import vocabulary as values
from loopbed_analysis.field.joining import could_be_times_of_day, is_day
from loopbed_analysis.field.layout import BY_UNIT, MARKS, Layout, ignoring
from loopbed_analysis.field.options import NO_COLUMN, More, naming
from loopbed_analysis.field.outcomes import may_be_survivor, tells
from loopbed_analysis.field.reading.column import BEYOND, Column, determines, listed
from loopbed_core.errors import quoted

_FEW = 4
_NAMES = "the units' names (unit)"
_NOT_DOWN = values.UP - values.CLOSED | values.OPEN - values.DOWN


class Doubt(NamedTuple):
    """What a column could hold, and the options that would say so."""

    what: str
    answers: list[More]
    #: Whether it is likelier to hold that than not to matter.
    is_likely: bool = False


def _is_numbering(column: Column) -> bool:
    """Whether it numbers the rows, from anywhere and in any order."""
    numbers = np.unique(column.numbers)
    if not column.is_whole or column.unit or column.repeats or len(numbers) < 5:
        return False
    return bool(numbers[-1] - numbers[0] < max(len(numbers), 0.1 * numbers[0]))


def _as_mark(column: Column, is_log: bool = False) -> list[More]:
    if (column.is_flag and not is_log) or column.kind == "date":
        return [naming(event=column.name), naming(censored=column.name)]
    return [naming(state=column.name)]


def _could_be_outcomes(column: Column) -> bool:
    if column.kind == "date":
        return any(column.gaps)
    if column.kind == "number" and len(column.words) > _FEW:
        return False
    hints = column.words - values.NO_VALUE if len(column.words) == 1 else column.words
    are_words = len(column.words) <= _FEW and not any(map(str.isdigit, "".join(column.words)))
    is_varied = len(column.words) > 1 and (column.repeats or are_words)
    return is_varied or column.is_flag or any(map(may_be_survivor, hints))


def _is_beside(column: Column, times: Column) -> bool:
    """Whether its numbers are never over the times or never under them, and of their size."""
    ratio = column.rough[times.rough > 0] / times.rough[times.rough > 0]
    is_ordered = not (ratio > 1).any() or not (ratio < 1).any()
    return is_ordered and bool(np.nanmax(ratio, initial=0) > 0.2)


def _fills_gaps(column: Column, times: Column) -> bool:
    pairs = set(zip(column.gaps, times.gaps, strict=True))
    return pairs == {(True, False), (False, True)}


def _in_life_data(layout: Layout, column: Column) -> Iterator[Doubt]:
    name, times = column.name, layout.first("duration", "upper", "repair")
    ends = layout.roles.get("end", times)
    if not layout.mark and ends and ends.kind == column.kind and _fills_gaps(column, ends):
        both = {"end" if "end" in layout.roles else "duration": f"{ends.name}+{name}"}
        yield Doubt("the times of survivors", [naming(**both, event=ends.name)], True)
        return
    is_marked = times and any(BEYOND.search(str(cell)) for cell in times.head)
    has_outcome = is_marked or not layout.is_open(*MARKS) or "upper" in layout.roles
    only_repairs = "repair" in layout.roles and "duration" not in layout.roles
    if not has_outcome and (
        column.words & values.OPEN if only_repairs else _could_be_outcomes(column)
    ):
        is_pair = len(column.words) == 2 and (column.kind == "text" or column.is_flag)
        is_likely = is_pair or (column.kind != "number" and any(map(may_be_survivor, column.words)))
        yield Doubt("outcomes (event, censored or state)", _as_mark(column), is_likely)
    if (
        not has_outcome
        and column.kind == "empty"
        and column.says.means("mark") in ("event", "status")
    ):
        yield Doubt("outcomes, once it is filled in", [])
    if column.is_whole and not (column.unit or column.is_flag or column.is_moment):
        if layout.shape in ("lives", "in-service") and layout.is_open("count"):
            is_likely = len(column.words) > 2 and 1 <= column.numbers.min() <= _FEW
            yield Doubt(
                "numbers of units (count)", [naming(count=name)], is_likely and len(layout.free) < 3
            )
        if (
            "event" in layout.roles
            and layout.mark
            and layout.mark.is_whole
            and len(layout.mark.words) > 2
        ):
            yield Doubt("the survivors of a life table", [naming(censored=name)])
    if layout.shape == "in-service" and column.is_moment:
        yield Doubt(
            "another date (entry or lower)", [naming(**{r: name}) for r in ("entry", "lower")]
        )
    elif layout.shape == "lives" and times and column.is_length:
        is_timed = column.unit or column.kind != "number"
        if is_timed or _is_beside(column, times) or not (has_outcome or column.is_whole):
            is_less = not (column.rough > times.rough).any()
            less, more = (name, times.name) if is_less else (times.name, name)
            pairs = [naming(entry=less, duration=more), naming(lower=less, upper=more)]
            other = naming(duration=name) if only_repairs else naming(repair=name)
            is_likely = bool(is_timed) and _is_beside(column, times)
            yield Doubt(
                "a second time (entry, lower, upper or repair)",
                [*pairs[:: 1 if layout.mark else -1], other],
                is_likely,
            )
    elif layout.shape == "lives" and column.is_moment and only_repairs:
        yield Doubt("when each outage began", [naming(start=name)], True)


def _marks_the_last_rows(layout: Layout, column: Column) -> bool:
    """Whether one of its two values stands only in rows that last until the log's end."""
    start, end, length = layout.roles["start"], layout.roles.get("end"), layout.length
    if len(column.words) != 2 or not column.repeats or start.kind != "date":
        return False
    ends = end.rough if end else start.rough
    if length:
        size = 1 if length.kind != "number" else length.unit or layout.options.time_unit or 1
        ends = ends + length.rough * size
    earlier = {
        values.word(c) for c, at in zip(column.head, ends, strict=True) if at < ends.max() - 61
    }
    return len(earlier) == 1 < len(set(column.head))


def _disagrees(layout: Layout, length: Column) -> bool:
    """Whether a column with the name of a length holds others than the log's own."""
    start, end, own = layout.roles["start"], layout.roles.get("end"), layout.length
    size = length.unit if length.kind == "number" else 1
    if (
        length.meaning not in ("length", "repair")
        or not size
        or layout.given("end", "repair", "duration")
    ):
        return False
    if end and start.kind == "date":
        seconds = end.rough - start.rough
    elif own and (own.unit or own.kind != "number"):
        seconds = own.rough * (own.unit if own.kind == "number" and own.unit else 1)
    else:
        return False
    is_off = np.abs(length.rough * size - seconds) > np.maximum(0.05 * seconds, max(size, 61))
    return bool(is_off.mean() > 0.2)


def _in_log(layout: Layout, column: Column) -> Iterator[Doubt]:
    name, start, end = column.name, layout.roles["start"], layout.roles.get("end")
    is_settled = layout.options.shape or layout.given("repair", "duration")
    if column.is_moment and layout.is_open("end") and not is_settled:
        both = naming(end=name), naming(start=name, end=start.name)
        yield Doubt("when each row ended (end)", [*both], True)
    is_timed = bool(column.unit) or column.kind != "number"
    if (
        layout.shape == "changes"
        and layout.mark
        and tells(layout.mark) == "outcomes"
        and column.is_length
        and not is_settled
    ):
        yield Doubt("lifetimes", [naming(duration=name)], is_timed)
    if layout.shape == "failures" and not is_settled:
        if column.is_length:
            yield Doubt("lengths or numbers of failures", [naming(repair=name)], is_timed)
        recovers = [not values.UP.isdisjoint(values.tokens(each)) for each in column.words]
        if (1 < len(column.words) <= _FEW and column.repeats) or any(recovers):
            yield Doubt("states", _as_mark(column, True), len(column.words) == 2)
    elif layout.shape == "outages":
        tells_gaps = end and any(end.gaps) and determines(column, end.gaps)
        is_marked = tells_gaps or not layout.is_open(*MARKS)
        if not is_marked and (column.words & _NOT_DOWN or _marks_the_last_rows(layout, column)):
            drops = [(("where", f"{name}!={','.join(sorted(column.words & _NOT_DOWN))}"),)]
            yield Doubt(
                "which rows are outages, or are over",
                [*_as_mark(column), *drops],
                bool(column.words & _NOT_DOWN),
            )
        if _disagrees(layout, column):
            yield Doubt("other lengths", [naming(repair=name)])
    if is_day(start) and could_be_times_of_day(column) and (end or column.kind == "clock"):
        days = {role: day for role, day in (("start", start), ("end", end)) if day and is_day(day)}
        joins = [naming(**{role: f"{day.name}+{name}"}) for role, day in days.items()]
        yield Doubt("times of day", [*joins, naming(repair=name)], column.kind == "clock")
    elif end and is_day(end) and not is_day(start) and could_be_times_of_day(column):
        yield Doubt("times of day", [naming(end=f"{end.name}+{name}")], True)


def _doubts(layout: Layout, column: Column) -> Iterator[Doubt]:
    if layout.is_filtered(column) or _is_numbering(column):
        return
    is_label = column.kind == "text" or (column.is_whole and not (column.unit or column.is_moment))
    is_constant = len(column.words) == 1 < len(column.head)
    if layout.shape in BY_UNIT and layout.is_open("unit") and is_label and not is_constant:
        is_likely = column.kind == "text" and column.repeats
        yield Doubt(_NAMES, [naming(unit=column.name)], is_likely)
    yield from (_in_log if layout.is_log else _in_life_data)(layout, column)


def _ask_about_void_rows(layout: Layout) -> None:
    for column in (each for each in layout.table.columns if each in (*layout.free, layout.mark)):
        if (void := sorted(column.words & values.VOID)) and not layout.is_filtered(column):
            answers = ((("where", column.name + each),) for each in (f"!={','.join(void)}", "=*"))
            why = f"the rows whose {quoted(column.name)} is {listed(void)} may be no outages"
            raise layout.unclear(why, *answers)


def ask_about_the_rest(layout: Layout) -> None:
    if layout.is_log:
        _ask_about_void_rows(layout)
    # Where the units' names are of no use, `Component` may as well hold `seal` and `none`.
    unit = layout.roles.get("unit") if layout.shape not in BY_UNIT else None
    is_mixed = unit and not layout.given("unit") and any(map(may_be_survivor, unit.words))
    others = [unit] if unit and is_mixed else []
    doubted = {column: list(_doubts(layout, column)) for column in (*layout.free, *others)}
    doubted = {column: doubts for column, doubts in doubted.items() if doubts}
    if not doubted:
        return
    every = [doubt for doubts in doubted.values() for doubt in doubts]
    neither = ignoring(*doubted)
    if all(doubt.what == _NAMES for doubt in every):
        neither = naming(unit=NO_COLUMN)
    likely, unlikely = (
        [answer for doubt in every if doubt.is_likely is side for answer in doubt.answers]
        for side in (True, False)
    )
    by_what: dict[str, list[str]] = {}
    for column, doubts in doubted.items():
        by_what.setdefault(" or ".join(doubt.what for doubt in doubts), []).append(column.name)
    held = "; ".join(f"{listed(names)} may hold {what}" for what, names in by_what.items())
    why = f"a column with no role could change the answer: {held}"
    raise layout.unclear(why, *likely, neither, *unlikely)
