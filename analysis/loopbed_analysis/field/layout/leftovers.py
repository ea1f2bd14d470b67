"""Refuses a table if a column that has no role could change the answer."""

from __future__ import annotations

import numpy as np

from loopbed_analysis.field.layout import comparing
from loopbed_analysis.field.layout.giveaways import Doubt, giveaway
from loopbed_analysis.field.layout.joining import is_day
from loopbed_analysis.field.layout.layout import LOGS, MARKS, Layout
from loopbed_analysis.field.layout.marks import marks_gaps, said
from loopbed_analysis.field.layout.moments import is_moment
from loopbed_analysis.field.reading.column import Column
from loopbed_analysis.field.words import names, values
from loopbed_analysis.field.words.text import listed, naming, typed

_NOT_DOWN = values.UP - values.CLOSED | values.VOID | values.OPEN - values.DOWN


def _dates(layout: Layout, column: Column) -> Doubt:
    name, start, end = column.name, layout.roles.get("start"), layout.roles.get("end")
    if column.has(names.HANDLING) or (layout.shape != "failures" and column.has(names.MADE)):
        return None
    if not start:
        if layout.mark:
            return None
        if any(comparing.gaps(column)):
            return "dates in some rows", f"if only those have ended, give {naming(event=name)}"
        length = layout.length
        if layout.options.shape or not length or layout.given("duration", "repair"):
            return None
        if length.has(names.LIFE, names.AGE, names.FAILURE_TIME, *names.REPAIR):
            return None
        return "dates", (
            f"if outages began then, give {naming(start=name)}; "
            f"if the table holds their lengths, {naming(repair=length.name)}"
        )
    unit = layout.roles.get("unit")
    if layout.shape in LOGS and unit and unit.repeats and comparing.determines(unit, column):
        return None  # it tells of the unit, and not of the row
    if comparing.same_times(column, start) or (end and comparing.same_times(column, end)):
        return None
    # The paperwork of an outage may open after its start, and close after its end.
    is_end = column.has(*names.END) and not column.has(names.START[0])
    if is_end and end and (layout.given("end") or comparing.follows(column, end)):
        return None
    is_start = column.has(names.BARE_WHEN, *names.START) and not is_end
    late = bool(end) and layout.shape in LOGS and comparing.follows(column, start)
    if (
        late
        and end
        and not is_end
        and not column.has(names.FAILURE)
        and comparing.follows(end, column)
    ):
        return None
    same_day = bool((np.abs(column.rough - start.rough) < 86_400).all()) and is_day(column)
    if is_start and ((layout.given("start") and layout.shape in LOGS) or late or same_day):
        return None
    ways = f"if rows begin or end then, give {naming(start=name)} or {naming(end=name)}"
    if layout.shape == "in-service":
        ways += f"; if units that had not failed were last seen then, {naming(censored=name)}"
        if comparing.follows(column, start):
            ways += f"; if failures lie between then and the end, {naming(lower=name)}"
            ways += f"; if watching began then, {naming(entry=name)}"
        elif comparing.follows(start, column):
            later = naming(start=name, entry=start.name)
            ways += f"; if units were new then, but only watched from later, {later}"
    return "dates", ways


def _is_length(column: Column) -> bool:
    return column.has(names.SPAN, names.DURATION[0], *names.REPAIR)


def _could_count(layout: Layout, column: Column) -> bool:
    if not column.is_whole or layout.shape == "ages":
        return False
    if counts := layout.roles.get("count"):
        return column.has(names.COUNT, names.MAYBE_COUNT) and counts.has(names.SAYS_FAILED)
    if layout.mark and column.has(names.KIND):
        return False
    if column.has(names.COUNTISH, names.MAYBE_COUNT):
        return True
    # A group has at least one unit, and some groups are small.
    numbers = column.numbers
    small = numbers.min() <= max(30, numbers.max() / 10) or column.has(names.PLURAL)
    return (numbers == 0).mean() < 0.5 and (small or not layout.mark)


def _restates(layout: Layout, column: Column, times: Column) -> bool:
    """Whether it holds the times again: in another unit, since the entry, or added up."""
    if comparing.same_lengths(times, column):
        return not (np.isnan(times.rough) & ~np.isnan(column.rough)).any()
    entry = layout.roles.get("entry")
    if entry and np.allclose(times.rough - entry.rough, column.rough, atol=1):
        return True
    return column.has(names.CUMULATIVE) and times.has(names.BETWEEN)


def _numbers_in_log(layout: Layout, column: Column) -> Doubt:
    name, start, end = column.name, layout.roles["start"], layout.roles.get("end")
    if column.kind == "clock" and is_day(start) and not column.has(names.SPAN):
        role = "end" if end and column.has(*names.END) else "start"
        joined = f"{layout.roles[role].name}+{name}"
        return "times of day", f"to join them to the dates, give {naming(**{role: joined})}"
    if column.kind == "clock" and start.is_whole and column.has(*names.START, *names.END):
        return "times of day", "to join them to the days, write those as in 2025-01-31"
    if column.is_whole and is_day(start) and column.has(names.TIME_OF_DAY):
        return "numbers", "if they are times of day, write them as in 14:05"
    if column.has(names.COUNT, names.MAYBE_COUNT, names.SAYS_FAILED) and column.is_whole:
        counts = column.numbers.min() <= 1 and len(set(column.numbers)) < len(column.numbers)
        if counts or column.has(names.COUNT):
            return "counts", "a log needs a row for each outage or failure"
    if column.has(names.BETWEEN) or (column.has(names.ABOUT_FAULT) and not _is_length(column)):
        return None
    if layout.shape == "failures":
        way = naming(start=start.name, repair=name)
        return "numbers", f"if they are the outages' lengths, give {way}"
    if layout.shape != "outages" or not _is_length(column):
        return None
    if layout.given("end", "repair", "duration"):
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
    timed = timed or (column.has(*names.DURATION) and not column.has(names.COUNTING))
    if column.has(names.COUNT, names.MAYBE_COUNT) and "count" in layout.options.columns:
        return None
    if column.has(names.AT_RISK) and column.is_whole:
        counted = sum(np.nansum(roles[r].rough) for r in ("event", "censored") if r in roles)
        if {"event", "censored"} <= set(roles) and counted >= column.numbers.max():
            return None
        return "the units at risk", "the table needs rows, or a column, for all that survived"
    if not column.is_whole and np.isclose(column.numbers.sum(), 1, atol=0.005):
        return "shares", f"the table needs numbers of units, for {naming(count='NAME')}"
    steps = np.diff(column.numbers)
    in_order = len(steps) > 1 and ((steps >= 0).all() or (steps <= 0).all())
    of_time = column.unit or (times and times.has(names.BETWEEN))
    if in_order and column.has(names.RUNNING_TOTAL) and not layout.mark and not of_time:
        return "a running total", "the table needs each row's own failures, and the survivors"
    if layout.shape == "in-service" and timed:
        if comparing.is_length_of(column, comparing.span(roles["start"], roles["end"])):
            return None
        return "other lengths than the dates give", (
            f"if they are the times that units ran, give {naming(duration=name)} --shape lives"
        )
    if times and _restates(layout, column, times):
        return None
    ways = []
    if not timed and _could_count(layout, column):
        ways.append(f"if they are numbers of units, give {naming(count=name)}")
    if times and layout.shape == "lives":
        ratio = column.rough[times.rough > 0] / times.rough[times.rough > 0]
        ordered = not (ratio > 1).any() or not (ratio < 1).any()
        if column.says.words == "age" and not column.unit and not ordered:
            return None  # of a patient, say, and on another scale
        close = timed or np.nanmax(ratio, initial=0) > 0.2
        if "duration" in roles and not layout.mark and np.isnan(times.rough).any():
            ways.append(f"if they are the times of those that ran on, {naming(censored=name)}")
        if close and (timed or not (ratio > 1).any()) and "entry" not in roles:
            ways.append(f"if they are ages at which watching began, give {naming(entry=name)}")
        if close and ordered and (ratio > 1).any() and not layout.given("duration", "entry"):
            ages = naming(entry=times.name, duration=name)
            ways.append(f"if units were watched from the one age to the other, {ages}")
        if close and ordered and "upper" not in roles:
            low, high = (times.name, name) if (ratio > 1).any() else (name, times.name)
            ways.append(f"if failures lie between the two, {naming(lower=low, upper=high)}")
        if timed and not layout.given("duration", "lower"):
            ways.append(f"if they are the up times, {naming(duration=name)}")
        if timed and "repair" not in roles:
            ways.append(f"if they are repair times, {naming(repair=name)}")
    if not layout.mark and len(column.words) <= 4 and column.repeats:
        ways.append(f"if they say which failed, {naming(event=name)} --failed VALUES")
    return ("numbers", "; ".join(ways)) if ways else None


def _is_numbering(column: Column) -> bool:
    """Whether it numbers the rows, from anywhere and in any order."""
    numbers = np.sort(column.numbers) if len(column.numbers) > 7 else column.numbers
    if len(numbers) < 5 and column.has(names.COUNTISH, names.MAYBE_COUNT, names.PLURAL):
        return False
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
    if not mark and (upper := layout.roles.get("upper")) and marks_gaps(column, upper):
        return None
    if layout.shape in LOGS:
        if values.PLANNED.search(column.says.words.removeprefix("un")):
            return None  # it gets a note
        end = layout.first("end")
        if end and any(gaps := comparing.gaps(end)) and comparing.determines(column, gaps):
            return None
        named = column.has(names.STATUS) and not words <= values.DOWN | values.CLOSED
        if column.has(names.EVENT_TYPE) and len(words) > 2 and layout.shape == "outages":
            named = False
        alternate = layout.shape == "failures" and 1 < len(words) < 5 and column.repeats
        alternate &= not column.has(names.ABOUT_FAULT, names.MODE)
        if len(column.words) == 1 and not words & _NOT_DOWN:
            return None
        if mark:
            return (what, keep) if is_flag and not layout.given(*MARKS) else None
        if not (is_flag or named or alternate or words & _NOT_DOWN):
            return None
        ways = [f"if it says when a unit is down, give {naming(state=name)} --failed VALUES"]
        if layout.shape == "outages":
            ways.append(f"if which outages are still open, {naming(state=name)} --censored VALUES")
            if end:
                failed = f"{naming(event=name)}{' --failed VALUES' * (not column.is_flag)}"
                ways.append(f"if each row is a unit's service, and this its failure, {failed}")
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
    times = layout.first("duration")
    if not times and not layout.first("upper", "end"):  # repairs, of which some may be open
        open_ = column.words & values.OPEN or column.has(names.STATUS)
        return (what, f"give {naming(event=name)} --censored VALUES") if open_ else None
    all_modes = words == column.words and not any(map(values.NO_MODE.search, words))
    if times and times.has(names.TO_FAILURE) and column.has(names.MODE) and all_modes:
        return None
    known = words & (values.FATES | values.OPEN) or column.has(names.MODE)
    known = known or (words != column.words and column.has(names.ABOUT_FAULT))
    few = len(column.words) > 1 and (column.repeats or len(column.words) == 2)
    if known or few:
        way = f"{naming(event=name)} with --failed VALUES or --censored VALUES"
        return what, f"if it says which failed, give {way}"
    return None


def _is_harmless(layout: Layout, column: Column) -> bool:
    """By its name: a trait of the unit, the handling of a ticket, or an identifier."""
    if column.has(names.STATUS) and column.is_whole and column.numbers.min() >= 400:
        return True  # errors of HTTP
    if column.has(names.STATUS, names.MODE) or column.words & values.VOID:
        return False
    if layout.shape not in LOGS:
        if column.has(names.COUNTISH, names.MAYBE_COUNT, names.CENSORING):
            return False
        fated = column.has(names.FAILURE) or (column.is_flag and not column.has(names.TRAIT))
        if fated and not layout.mark and len(column.words) < 5:
            return False
        rows = len(column.head)
        if column.has(names.GROUP) and column.is_whole:
            uneven = column.numbers.max() > 10 * np.median(column.numbers)
            return not ((uneven or 2 * len(column.words) > rows) and _could_count(layout, column))
        varied = column.has(names.REMARKS, names.IDENTIFIER) and not column.has(names.TRAIT)
        if varied and not layout.mark and column.kind == "text" and not column.has(*names.UNIT):
            return 3 * len(column.words) > 2 * rows  # remarks that come again are states
    return column.has(names.TRAIT, names.HANDLING, names.IDENTIFIER, *names.UNIT)


def _doubt(layout: Layout, column: Column) -> Doubt:
    if column.kind == "empty":
        unmarked = layout.shape == "lives" and not layout.mark and column.has(names.SAYS_FAILED)
        return ("nothing", "if no unit failed, fill it with 0") if unmarked else None
    if not column.sample and len(column.words) < 2:
        return giveaway(layout, column) if said(column) else None
    if is_moment(column):
        return _dates(layout, column)
    if (found := giveaway(layout, column)) or _is_harmless(layout, column):
        return found
    if layout.shape == "failures" and column.kind == "text" and _is_length(column):
        return _numbers_in_log(layout, column)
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
