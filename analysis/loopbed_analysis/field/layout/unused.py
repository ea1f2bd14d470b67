"""The columns that have no role, and what they hold if that could change the answer.

The cells come first: where they look like outcomes, states or times, no name excuses the column.
Where they could be anything, a name that describes the unit or the ticket does.
"""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np

from loopbed_analysis.field.layout import comparing
from loopbed_analysis.field.layout.joining import could_be_times_of_day, is_day
from loopbed_analysis.field.layout.layout import MARKS, Layout
from loopbed_analysis.field.layout.marks import marks_gaps, said
from loopbed_analysis.field.layout.moments import could_be_moment, is_moment
from loopbed_analysis.field.reading.column import Column
from loopbed_analysis.field.words import names, values
from loopbed_analysis.field.words.text import listed, normal

_NOT_DOWN = values.UP - values.CLOSED | values.VOID | values.OPEN - values.DOWN


def few_values(column: Column) -> str:
    return f"{'flags' if column.is_flag else 'the values'} {listed(sorted(column.words), 6)}"


def remarks(column: Column, pattern: re.Pattern[str]) -> set[str]:
    """Its cells that say something of this kind."""
    cells = set(column) if column.tally is None and column.kind == "text" else column.tally or ()
    return {values.word(cell) for cell in cells if pattern.search(normal(cell).replace("_", " "))}


def is_length(column: Column) -> bool:
    return column.has(names.SPAN, names.DURATION[0], *names.REPAIR)


def _other_dates_matter(layout: Layout, column: Column, start: Column) -> bool:
    end, unit, is_log = layout.roles.get("end"), layout.roles.get("unit"), layout.shape.is_log
    if is_log and unit and unit.repeats and comparing.determines(unit, column):
        return False  # it tells of the unit, and not of the row
    if comparing.same_times(column, start) or (end and comparing.same_times(column, end)):
        return False
    # The paperwork of an outage may open after its start, and close after its end.
    if column.has(*names.END) and not column.has(names.START[0]):
        return not (end and (layout.given("end") or comparing.follows(column, end)))
    late = bool(end) and is_log and comparing.follows(column, start)
    if late and end and not column.has(names.FAILURE) and comparing.follows(end, column):
        return False
    same_day = bool((np.abs(column.rough - start.rough) < 86_400).all()) and is_day(column)
    is_start = column.has(names.BARE_WHEN, *names.START)
    return not (is_start and ((layout.given("start") and is_log) or late or same_day))


def _dates(layout: Layout, column: Column) -> str:
    start, length = layout.roles.get("start"), layout.length
    is_all = layout.shape.is_log and not (layout.first("end") or length or layout.mark)
    if column.has(names.HANDLING) or (column.has(names.MADE) and not is_all):
        return ""
    if start:
        return "dates" if _other_dates_matter(layout, column, start) else ""
    if layout.mark:
        return ""
    if any(comparing.gaps(column)):
        return "dates in some rows"
    is_clear = length and length.has(names.LIFE, names.AGE, names.FAILURE_TIME, *names.REPAIR)
    return "dates" if length and not (is_clear or layout.options.shape) else ""


def _are_times_of_day(layout: Layout, column: Column) -> bool:
    start, end = layout.roles["start"], layout.roles.get("end")
    if column.kind == "clock":
        beside_days = start.is_whole and column.has(*names.START, *names.END)
        return beside_days or (is_day(start) and not column.has(names.SPAN))
    if not is_day(start) or column.kind != "number" or column.unit:
        return False
    # Where most rows end on the day of their start, the dates alone give them no length.
    has_no_lengths = end is not None and (end.rough == start.rough).mean() >= 0.5
    if column.has(names.TIME_OF_DAY, names.PLAIN_START, names.PLAIN_END):
        return True
    return has_no_lengths and could_be_times_of_day(column) and not column.is_whole


def _numbers_in_log(layout: Layout, column: Column) -> str:
    if column.has(names.COUNT, names.MAYBE_COUNT, names.SAYS_FAILED) and column.is_whole:
        counts = column.numbers.min() <= 1 and len(set(column.numbers)) < len(column.numbers)
        if counts or column.has(names.COUNT):
            return "counts, where a log needs a row for each outage or failure"
    is_detail = column.has(names.ABOUT_FAULT) and not is_length(column)
    if column.has(names.BETWEEN) or (is_detail and not is_running_count(column)):
        return ""
    start, end, length = layout.roles["start"], layout.roles.get("end"), layout.length
    if layout.shape.has_states or layout.given("end", "repair", "duration"):
        return ""
    if not (end or length):
        return "numbers"
    if end:
        agrees = comparing.is_length_of(column, comparing.span(start, end))
    else:
        agrees = bool(length and comparing.same_lengths(length, column))
    return "other lengths" if is_length(column) and not agrees else ""


def could_count(layout: Layout, column: Column) -> bool:
    if not column.is_whole or not layout.may_have("count"):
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


def _totals(layout: Layout, column: Column, times: Column | None) -> str:
    """Figures that are worked out from the units, and cannot stand in for them."""
    if not column.is_whole and np.isclose(column.numbers.sum(), 1, atol=0.005):
        return "shares, where the table needs numbers of units"
    steps = np.diff(column.numbers)
    in_order = len(steps) > 1 and ((steps >= 0).all() or (steps <= 0).all())
    of_time = column.unit or (times and times.has(names.BETWEEN))
    if in_order and column.has(names.RUNNING_TOTAL) and not layout.mark and not of_time:
        return "a running total, where the table needs each row's own failures and survivors"
    return ""


def _could_be_ages(layout: Layout, column: Column, times: Column) -> bool:
    """Whether plain numbers could be ages at entry, other bounds, or the survivors' times."""
    ratio = column.rough[times.rough > 0] / times.rough[times.rough > 0]
    ordered = not (ratio > 1).any() or not (ratio < 1).any()
    fills_gaps = "duration" in layout.roles and not layout.mark and np.isnan(times.rough).any()
    return bool(fills_gaps or (ordered and np.nanmax(ratio, initial=0) > 0.2))


def _numbers_in_lives(layout: Layout, column: Column) -> str:
    roles, times = layout.roles, layout.first("duration", "repair", "upper")
    timed = column.kind != "number" or bool(column.unit) or column.has(names.AGE, names.WHEN)
    timed = timed or (column.has(*names.DURATION) and not column.has(names.COUNTING))
    if column.has(names.COUNT, names.MAYBE_COUNT) and "count" in layout.options.columns:
        return ""
    if column.has(names.AT_RISK) and column.is_whole:
        counted = sum(np.nansum(roles[r].rough) for r in ("event", "censored") if r in roles)
        has_all = {"event", "censored"} <= set(roles) and counted >= column.numbers.max()
        return "" if has_all else "the units at risk, where the table needs all that survived"
    if totals := _totals(layout, column, times):
        return totals
    if "end" in roles and timed and layout.may_have("count"):
        agrees = comparing.is_length_of(column, comparing.span(roles["start"], roles["end"]))
        return "" if agrees else "other lengths than the dates give"
    if times and _restates(layout, column, times):
        return ""
    if times and layout.may_have("entry"):
        could_be_ages = _could_be_ages(layout, column, times)
        if column.says.words == "age" and not column.unit and not could_be_ages:
            return ""  # of a patient, say, and on another scale
        if timed or could_be_ages:
            return "times" if timed else "numbers that could be times"
    if not timed and could_count(layout, column):
        return "numbers that could count units"
    few = not layout.mark and len(column.words) <= 4 and column.repeats
    return few_values(column) if few else ""


def is_numbering(column: Column) -> bool:
    """Whether it numbers the rows, from anywhere and in any order."""
    numbers = np.sort(column.numbers) if len(column.numbers) > 7 else column.numbers
    if len(numbers) < 5 and column.has(names.COUNTISH, names.MAYBE_COUNT, names.PLURAL):
        return False
    steps = np.diff(numbers)
    if len(steps) < 2 or not column.is_whole or column.unit:
        return False
    has_gaps = (steps > 0).all() and numbers[-1] < 1.1 * numbers[0] and not could_be_moment(column)
    return bool((steps == 1).all() or has_gaps)


def _could_be_states(layout: Layout, column: Column, is_coded: bool) -> bool:
    words, end = said(column), layout.roles.get("end")
    if values.PLANNED.search(column.says.words.removeprefix("un")):
        return False  # it gets a note
    if end and any(gaps := comparing.gaps(end)) and comparing.determines(column, gaps):
        return False
    if len(column.words) == 1 and not words & _NOT_DOWN:
        return False
    if layout.mark:
        return is_coded and not layout.given(*MARKS)
    named = column.has(names.STATUS) and not words <= values.DOWN | values.CLOSED
    if end or layout.length:
        named &= not (column.has(names.EVENT_TYPE) and len(words) > 2)
    elif 1 < len(words) < 5 and column.repeats:
        named |= not column.has(names.ABOUT_FAULT, names.MODE)
    return is_coded or named or bool(words & _NOT_DOWN)


def _could_be_outcomes(layout: Layout, column: Column, is_coded: bool) -> bool:
    words, times = said(column), layout.roles.get("duration")
    if layout.mark:
        says = column.has(names.STATUS) or words & (values.OUTCOMES - {"left", "right"})
        return bool(is_coded or says) and len(column.words) > 1
    if column.is_flag:
        return True
    if not times and not layout.first("upper", "end"):  # repairs, of which some may be open
        return bool(column.words & values.OPEN) or column.has(names.STATUS)
    all_modes = words == column.words and not any(map(values.NO_MODE.search, words))
    if times and times.has(names.TO_FAILURE) and column.has(names.MODE) and all_modes:
        return False
    known = words & (values.OUTCOMES | values.OPEN) or column.has(names.MODE)
    known = known or (words != column.words and column.has(names.ABOUT_FAULT))
    return bool(known) or (len(column.words) > 1 and (column.repeats or len(column.words) == 2))


def _values_matter(layout: Layout, column: Column, is_coded: bool) -> bool:
    mark, upper = layout.mark, layout.roles.get("upper")
    if layout.shape.is_log and said(column) & values.VOID:
        return True
    if mark and column.repeats and comparing.determines(column, mark):
        return False
    if not mark and upper and marks_gaps(column, upper):
        return False
    could_mark = _could_be_states if layout.shape.is_log else _could_be_outcomes
    return could_mark(layout, column, is_coded)


def is_described(column: Column) -> bool:
    """Whether its name says that it is a trait of the unit, an identifier, or paperwork."""
    return column.has(names.TRAIT, names.HANDLING, names.IDENTIFIER, *names.UNIT)


def _has_two_codes(column: Column) -> bool:
    """Two words, or two numbers that are no measurements."""
    is_code = column.kind == "text" or (column.is_whole and column.numbers.max() <= 2)
    return is_code and len(column.words) == 2 and column.repeats


def _runs_up(column: Column) -> bool:
    """Whether it could be a running count of failures."""
    steps = np.diff(column.numbers)
    is_rising = len(steps) > 2 and (steps >= 0).all() and (steps > 0).mean() > 0.5
    return column.is_whole and bool(is_rising)


def is_running_count(column: Column) -> bool:
    """Whether its name says so too, and gives no unit of time."""
    return column.has(names.CUMULATIVE, names.SPENT) and not column.unit and _runs_up(column)


def _is_excused(layout: Layout, column: Column) -> bool:
    if column.has(names.STATUS) and column.is_whole and column.numbers.min() >= 400:
        return True  # errors of HTTP
    if column.has(names.STATUS, names.MODE) or column.words & values.VOID:
        return False
    if layout.shape.is_log:
        return is_described(column)
    if column.has(names.COUNTISH, names.MAYBE_COUNT, names.CENSORING):
        return False
    if column.unit and not column.has(names.TRAIT, names.HANDLING):
        return False
    if not layout.mark and len(column.words) < 5 and column.has(names.FAILURE):
        return False
    could_mark = not layout.mark and (_has_two_codes(column) or _runs_up(column))
    if could_mark and not column.has(names.ENDS_IN_TRAIT, *names.UNIT):
        return False
    rows = len(column.head)
    if column.has(names.GROUP) and column.is_whole:
        uneven = column.numbers.max() > 10 * np.median(column.numbers)
        return not ((uneven or 2 * len(column.words) > rows) and could_count(layout, column))
    varied = column.has(names.REMARKS, names.IDENTIFIER) and not column.has(names.TRAIT)
    if varied and not layout.mark and column.kind == "text" and not column.has(*names.UNIT):
        return 3 * len(column.words) > 2 * rows  # remarks that come again are states
    return is_described(column)


def _holds(layout: Layout, column: Column) -> str:
    is_log = layout.shape.is_log
    if column.kind == "empty":
        unmarked = not (is_log or layout.mark) and column.has(names.SAYS_FAILED)
        return "nothing; if no unit failed, fill it with 0" if unmarked else ""
    if is_moment(column):
        return _dates(layout, column)
    if not layout.mark and said(column) and (found := layout.shape.suspects(layout, column)):
        return found
    if is_log and not column.has(names.HANDLING) and _are_times_of_day(layout, column):
        return "times of day"
    if (not column.sample and len(column.words) < 2) or _is_excused(layout, column):
        return ""
    is_coded = column.is_flag or (
        column.is_whole and (column.has(names.STATUS) or (is_log and said(column) <= set("012")))
    )
    if column.kind == "text" or is_coded:
        return few_values(column) if _values_matter(layout, column, is_coded) else ""
    if is_numbering(column):
        return ""
    return (_numbers_in_log if is_log else _numbers_in_lives)(layout, column)


def _has_roles(layout: Layout, doubted: Iterable[Column]) -> bool:
    """Whether the user has given the roles. A duration is not all, beside a likely outcome."""
    if not layout.shape.is_log and layout.given(*MARKS):
        return True
    if not any(all(map(layout.given, form)) for form in layout.shape.forms):
        return False
    if layout.shape.is_log or layout.mark or not all(map(layout.is_open, MARKS)):
        return True
    return not any(layout.shape.suspects(layout, c) and not is_described(c) for c in doubted)


def check_unused(layout: Layout) -> None:
    """Once the user has given the roles, the other columns get no more than a note."""
    held = ((c, _holds(layout, c)) for c in layout.free if not layout.is_filtered(c))
    doubts = {column: f"{listed([column.name])} holds {what}" for column, what in held if what}
    if _has_roles(layout, doubts):
        layout.table.notes += [f"a column was given no role, though {d}" for d in doubts.values()]
    elif doubts:
        why = f"a column that has no role could change the answer: {'; '.join(doubts.values())}"
        raise layout.unclear(why, *doubts)
