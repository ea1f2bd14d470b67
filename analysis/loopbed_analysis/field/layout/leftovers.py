"""Refuses a table if a column that has no role could change the answer."""

from __future__ import annotations

import re

import numpy as np

from loopbed_analysis.field.layout import comparing
from loopbed_analysis.field.layout.joining import is_day
from loopbed_analysis.field.layout.layout import LOGS, MARKS, Layout
from loopbed_analysis.field.layout.marks import said
from loopbed_analysis.field.layout.moments import is_moment
from loopbed_analysis.field.reading.column import Column
from loopbed_analysis.field.words import names, values
from loopbed_analysis.field.words.text import listed, naming, typed

#: What a column holds, and what the user can do about it.
Doubt = tuple[str, str] | None
_NOT_DOWN = values.UP - values.CLOSED | values.VOID | values.OPEN - values.DOWN


def _dates(layout: Layout, column: Column) -> Doubt:
    name, start, end = column.name, layout.roles.get("start"), layout.roles.get("end")
    if column.has(names.HANDLING):
        return None
    if not start:
        if layout.mark:
            return None
        if any(comparing.gaps(column)):
            return "dates in some rows", f"if only those have ended, give {naming(event=name)}"
        length = layout.length
        if layout.options.shape or not length or layout.given("duration", "repair"):
            return None
        if length.has(names.LIFE, names.AGE, *names.REPAIR):
            return None
        return "dates", (
            f"if outages began then, give {naming(start=name)}; "
            f"if the table holds their lengths, {naming(repair=length.name)}"
        )
    # The paperwork of an outage may open after its start, and close after its end.
    is_end = column.has(*names.END)
    if is_end and end and (layout.given("end") or comparing.follows(column, end)):
        return None
    is_start = column.has(names.BARE_WHEN, *names.START) and not is_end
    late = bool(end) and layout.shape in LOGS and comparing.follows(column, start)
    same_day = bool((np.abs(column.rough - start.rough) < 86_400).all()) and is_day(column)
    if is_start and (layout.given("start") or late or same_day):
        return None
    ways = f"if rows begin or end then, give {naming(start=name)} or {naming(end=name)}"
    if layout.shape == "in-service":
        ways += f"; if units were still working then, {naming(censored=name)}"
    return "dates", ways


def _numbers_in_log(layout: Layout, column: Column) -> Doubt:
    name, start, end = column.name, layout.roles["start"], layout.roles.get("end")
    if column.kind == "clock" and is_day(start) and not column.has(names.SPAN):
        role = "end" if end and column.has(*names.END) else "start"
        joined = f"{layout.roles[role].name}+{name}"
        return "times of day", f"to join them to the dates, give {naming(**{role: joined})}"
    if column.has(names.COUNT, names.MAYBE_COUNT, names.SAYS_FAILED) and column.is_whole:
        counts = column.numbers.min() <= 1 and len(set(column.numbers)) < len(column.numbers)
        if counts or column.has(names.COUNT):
            return "counts", "a log needs a row for each outage or failure"
    if layout.shape == "failures":
        return "numbers", f"if they are the outages' lengths, give {naming(repair=name)}"
    is_length = column.has(names.SPAN, names.DURATION[0], *names.REPAIR)
    if layout.shape != "outages" or not is_length or layout.given("end", "repair", "duration"):
        return None
    if end and not comparing.is_length_of(column, comparing.span(start, end)):
        way = naming(start=start.name, repair=name)
        return "other lengths than the starts and ends give", f"to use them, give {way}"
    if not end and layout.length and not comparing.same_lengths(layout.length, column):
        return "other lengths", f"to use them, give {naming(start=start.name, repair=name)}"
    return None


def _numbers_in_lives(layout: Layout, column: Column) -> Doubt:
    name, roles = column.name, layout.roles
    times = layout.first("duration", "repair", "upper")
    timed = column.kind != "number" or bool(column.unit) or column.has(names.AGE, names.WHEN)
    if column.has(names.COUNT, names.MAYBE_COUNT) and "count" in layout.options.columns:
        return None
    if column.has(names.AT_RISK) and not {"event", "censored"} <= set(roles):
        return "the units at risk", "the table needs rows, or a column, for those that survived"
    if layout.shape == "in-service" and timed:
        if comparing.is_length_of(column, comparing.span(roles["start"], roles["end"])):
            return None
        return "other lengths than the dates give", (
            f"if they are the times that units ran, give {naming(duration=name)} --shape lives"
        )
    if times and comparing.same_lengths(times, column):
        return None
    ways = []
    if column.is_whole and not timed and "count" not in roles and layout.shape != "ages":
        ways.append(f"if they are numbers of units, give {naming(count=name)}")
    if times and layout.shape == "lives":
        ratio = column.rough[times.rough > 0] / times.rough[times.rough > 0]
        close = timed or np.nanmax(ratio, initial=0) > 0.2
        if close and (timed or not (ratio > 1).any()) and "entry" not in roles:
            ways.append(f"if they are ages at which watching began, give {naming(entry=name)}")
        ordered = not (ratio > 1).any() or not (ratio < 1).any()
        if close and ordered and "upper" not in roles:
            low, high = (times.name, name) if (ratio > 1).any() else (name, times.name)
            ways.append(f"if failures lie between the two, {naming(lower=low, upper=high)}")
        if timed and not layout.given("duration", "lower"):
            ways.append(f"if they are the up times, {naming(duration=name)}")
        if timed and "repair" not in roles:
            ways.append(f"if they are repair times, {naming(repair=name)}")
    if not layout.mark and column.is_whole and len(column.words) <= 4 and column.repeats:
        ways.append(f"if they say which failed, {naming(event=name)} --failed VALUES")
    return ("numbers", "; ".join(ways)) if ways else None


def _is_numbering(column: Column) -> bool:
    """Whether it numbers the rows, from anywhere and in any order."""
    numbers = np.sort(column.numbers)
    steps = np.diff(numbers)
    return len(steps) > 1 and column.is_whole and bool((steps == 1).all() or (
        (steps > 0).all() and numbers[-1] < 1.1 * numbers[0]
    ))  # fmt: skip


def _values(layout: Layout, column: Column, is_flag: bool) -> Doubt:
    name, words, mark = column.name, said(column), layout.mark
    what = f"{'flags' if is_flag else 'states'} ({listed(sorted(column.words), 6)})"
    keep = f"to keep some rows, give {typed('where', f'{name}=VALUES')}"
    if layout.shape in LOGS and words & values.VOID:
        return (
            what,
            f"to drop rows, give {typed('where', f'{name}!=' + ','.join(words & values.VOID))}",
        )
    if mark and column.repeats and comparing.determines(column, mark):
        return None
    if layout.shape in LOGS:
        if values.PLANNED.search(column.says.words.removeprefix("un")):
            return None  # it gets a note
        end = layout.first("end")
        if end and any(gaps := comparing.gaps(end)) and comparing.determines(column, gaps):
            return None
        named = column.has(names.STATUS) and not words <= values.DOWN | values.CLOSED
        alternate = layout.shape == "failures" and len(words) == 2
        if len(column.words) == 1 and not words & _NOT_DOWN:
            return None
        if mark:
            return (what, keep) if is_flag and not layout.given(*MARKS) else None
        if not (is_flag or named or alternate or words & _NOT_DOWN):
            return None
        ways = [f"if it says when a unit is down, give {naming(state=name)} --failed VALUES"]
        if layout.shape == "outages":
            ways.append(f"if which outages are still open, {naming(state=name)} --censored VALUES")
        return what, "; ".join([*ways, keep])
    if mark:
        marked = is_flag or column.has(names.STATUS) or words & (values.FATES - {"left", "right"})
        settled = layout.given(*MARKS) and not column.has(names.QUALIFIES)
        if not marked or settled or len(column.words) == 1:
            return None
        return what, f"if it says which failed, give {naming(event=name)} --failed VALUES; {keep}"
    if column.is_flag:
        ways = [f"{naming(event=name)} if yes or 1 is a failure"]
        return what, f"give {ways[0]}, or {naming(censored=name)} if that is a survivor"
    known = words & (values.FATES | values.OPEN) or column.has(names.MODE)
    few = len(column.words) > 1 and (column.repeats or len(column.words) == 2)
    if known or few:
        return what, f"if it says which failed, give {naming(event=name)} --failed VALUES"
    return None


def _hints_at_survivors(layout: Layout, column: Column) -> bool:
    """Whether remarks say that some units had not failed, and no other column does."""
    hint = re.compile(r"\b(censor|suspen|surviv|still |no fail|not fail|did not|run.?out|ongoing)")
    in_lives = not layout.mark and layout.shape in ("lives", "ages")
    return in_lives and any(hint.search(word) for word in column.words)


def _doubt(layout: Layout, column: Column) -> Doubt:
    if not column.sample and len(column.words) < 2:
        return None
    if is_moment(column):
        return _dates(layout, column)
    remarks = _hints_at_survivors(layout, column)
    plain = column.has(names.TRAIT, names.HANDLING, names.IDENTIFIER, *names.UNIT)
    if plain and not remarks and not column.has(names.STATUS, names.MODE):
        return None
    if remarks:
        return "remarks on survivors", f"give {naming(event=column.name)} --censored VALUES"
    coded = column.is_whole and (
        column.has(names.STATUS) or (layout.shape in LOGS and said(column) <= {"0", "1", "2"})
    )
    if column.kind == "text" or column.is_flag or coded:
        return _values(layout, column, column.is_flag or coded)
    if _is_numbering(column) and not column.unit:
        return None
    if layout.shape in LOGS:
        return _numbers_in_log(layout, column)
    return _numbers_in_lives(layout, column)


def check_leftovers(layout: Layout) -> None:
    table = layout.table
    filtered = [table.find(condition.column) for condition in layout.options.where]
    doubts = {
        column: doubt
        for column in layout.free
        if column not in filtered and (doubt := _doubt(layout, column))
    }
    if not doubts:
        return
    lines = [
        f"the column {listed([c.name])} holds {what}: {way}" for c, (what, way) in doubts.items()
    ]
    ignore = typed("ignore", *(part.name for c in doubts for part in c.parts or [c]))
    raise table.refusal(
        f"{layout.describe()}. What is left could change the answer:\n  "
        + "\n  ".join(lines)
        + f"\n  if {'it does' if len(lines) == 1 else 'they do'} not matter, give {ignore}"
    )
