"""The four shapes of life data: lives, ages, the counting-process form, and times in service."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from loopbed_analysis.field import vocabulary as values
from loopbed_analysis.field.history import Window, number_units, read_units, read_window
from loopbed_analysis.field.layout import MARKS, Layout, Unclear, ignoring, shaped
from loopbed_analysis.field.options import naming
from loopbed_analysis.field.outcomes import Ending, read_outcomes
from loopbed_analysis.field.reading.column import Column
from loopbed_analysis.field.reading.numbers import read_counts, read_lengths, without_plus
from loopbed_analysis.field.reading.times import read_times
from loopbed_analysis.field.records import Flags, Ints, Observations, Sample
from loopbed_core.distributions.plain import Floats
from loopbed_core.errors import quoted
from loopbed_core.units import counted

#: The lower bounds, upper bounds and counts of some records.
Records = tuple[Floats, Floats, Floats]


def _is_life_table(layout: Layout) -> bool:
    """Whether the failures and the survivors of each row are counted in a column each."""
    return all(r in layout.roles and layout.roles[r].is_whole for r in ("event", "censored"))


def _is_inspection(layout: Layout) -> bool:
    """Whether each row counts units that were looked at once, and those found to have failed."""
    count, failed = layout.roles.get("count"), layout.roles.get("event")
    is_counted = failed and failed.is_whole and not failed.is_flag and "duration" in layout.roles
    return bool(is_counted and count and count.meaning == "inspected")


def _marks(layout: Layout) -> Ints | None:
    if not layout.mark or _is_life_table(layout) or _is_inspection(layout):
        return None
    first, *others = (read_outcomes(layout, layout.roles[r]) for r in MARKS if r in layout.roles)
    for other in others:
        layout.table.refuse_cells(first != other, layout.mark, "contradicts another named column")
    if layout.is_filtered(layout.mark):
        layout.note(
            f"the rows that --where dropped by {quoted(layout.mark.name)} count for no time"
        )
    return first


def _durations(layout: Layout, column: Column) -> tuple[Floats, Flags]:
    """In seconds, and which of them the cells themselves mark as censored."""
    table = layout.table
    bare, censored = without_plus(column)
    times = read_lengths(table, bare)
    if censored.any():
        layout.note(f"took {counted(censored.sum(), 'time')} marked with +, * or > as censored")
    if (empty := np.isnan(times)).any():
        layout.note(
            f"skipped {counted(empty.sum(), 'empty cell')} in {quoted(column.name)}, "
            f"the first in row {table.lines[int(empty.argmax())]}"
        )
    return times, censored


def _with_outcomes(layout: Layout, column: Column, counts: Floats) -> tuple[Floats, Ints]:
    marks, (times, plus), mark = _marks(layout), _durations(layout, column), layout.mark
    outcomes = np.where(plus, Ending.CENSORED, Ending.FAILED if marks is None else marks)
    blank, censored = np.isnan(times), outcomes == Ending.CENSORED
    at_end = times == np.nanmax(times, initial=0)
    if not mark and not plus.any():
        layout.note("no column marks censoring, so every duration is taken to have ended")
        if max(2, 0.2 * counts.sum()) < (tied := counts[at_end].sum()) < counts.sum():
            layout.note(
                f"{counted(tied, 'unit')} share the longest time; if watching ended then, "
                f"mark their times with +, as in 500+"
            )
    # The rows with no time may be those of the survivors, whose time would count most.
    many = not mark and "repair" not in layout.roles and blank.mean() > 0.2 and blank.sum() > 1
    if ((many and not layout.options.values_only) or (blank & censored).any()) and not (
        censored & ~blank
    ).any():
        cause = (
            f"is empty in {counted(blank.sum(), 'row')}; "
            "for units that had not failed, fill in how long they ran, as in 500+"
        )
        raise layout.table.ask_to_drop(blank.argmax(), column, cause)
    # A test's survivors share its last time. Its failures do not, unless a flag is reversed.
    is_reversed = (at_end != censored).all() and counts[at_end].sum() > 2 and censored.sum() > 2
    if mark and mark.is_flag and is_reversed and not (layout.given(*MARKS) or layout.is_told):
        why = f"by {quoted(mark.name)}, all failures would be at the longest time, and no survivors"
        raise layout.unclear(why, naming(event=mark.name), naming(censored=mark.name))
    if mark and (unbounded := outcomes == Ending.INTERVAL).any():
        raise Unclear(
            layout.table.bad_cell(unbounded.argmax(), mark, "needs a lower and an upper bound")
        )
    return times, outcomes


def _bounds(layout: Layout) -> tuple[Floats, Floats]:
    table, columns = layout.table, (layout.roles["lower"], layout.roles["upper"])
    lower, upper = (read_lengths(table, c, values.NO_BOUND) for c in columns)
    table.refuse_rows(np.isnan(lower) & np.isnan(upper), columns[1], "a row needs a bound")
    cause = "is under the lower bound; leave it empty for a unit that had not failed"
    table.refuse_rows(upper < lower, columns[1], cause)
    if (outcomes := _marks(layout)) is None or not layout.mark:
        return np.nan_to_num(lower), np.nan_to_num(upper, nan=np.inf)
    latest, censored = np.fmax(lower, upper), outcomes == Ending.CENSORED
    unclear = (outcomes == Ending.INTERVAL) & np.isnan(upper)
    if (unclear := unclear | (censored & (lower > 0) & (lower < upper))).any():
        cause = "a censored row needs one bound or two equal ones, and an interval two"
        as_entry = naming(entry=columns[0].name, duration=columns[1].name)
        raise Unclear(
            table.error(unclear.argmax(), columns[1], cause), as_entry, ignoring(layout.mark)
        )
    # A failure with one time is exact, unless it is said to lie before that time.
    alone = (outcomes == Ending.FAILED) & (np.isnan(lower) | np.isnan(upper))
    before = (outcomes == Ending.LEFT) & ~(lower < upper)
    lower = np.where(censored | alone, latest, np.where(before, 0, np.nan_to_num(lower)))
    return lower, np.where(censored, np.inf, latest)


def _entries(layout: Layout, lower: Floats, upper: Floats) -> Floats:
    table, times = layout.table, layout.first("duration", "repair", "upper")
    if not (column := layout.roles.get("entry")) or not times:
        return np.zeros(len(lower))
    entry = read_lengths(table, column, values.NO_VALUE)
    if blanks := np.isnan(entry).sum():
        layout.note(f"took {counted(blanks, 'row')} with no age at entry as watched from new")
    entry, added = (
        np.nan_to_num(entry),
        naming(entry=column.name, duration=f"{column.name}+{times.name}"),
    )
    if (late := entry > np.where(np.isinf(upper), lower, upper)).any():
        raise Unclear(table.bad_cell(late.argmax(), column, "is past the row's end"), added)
    if times.meaning in (None, "length", "between") and not layout.given("duration", "upper"):
        why = f"{quoted(times.name)} could be the whole age, or the time since the entry"
        raise layout.unclear(why, naming(duration=times.name), added)
    if layout.units_repeat and not (layout.given("entry") and layout.given("duration")):
        counting = shaped("counting") + naming(start=column.name, end=times.name)
        layout.doubt_shape(
            "a unit has several rows, each with an age at entry", counting, kind=Unclear
        )
    return entry


def _inspected(layout: Layout, times: Floats, counts: Floats) -> Records:
    """Each row's failures, and after them each row's survivors."""
    table, column = layout.table, layout.roles["event"]
    failed = read_counts(table, column, blank=0)
    table.refuse_cells(failed > counts, column, "is more than the row's number of units")
    layout.note(
        f"took {quoted(column.name)} to count the units that had failed by then, "
        f"and each unit to be in one row only"
    )
    never = np.full(len(times), np.inf)
    return np.append(times * 0, times), np.append(times, never), np.append(failed, counts - failed)


def _tallied(layout: Layout, lower: Floats, upper: Floats, counts: Floats) -> Records:
    """The same, for a life table."""
    table, times, order = layout.table, layout.roles.get("duration"), np.argsort(upper)
    failed, survived = (read_counts(table, layout.roles[r], blank=0) for r in ("event", "censored"))
    are_running = (survived[order][:-1] >= (survived + failed)[order][1:]).all()
    are_totals = len(set(failed + survived)) == 1 and (np.diff(failed[order]) >= 0).all()
    if len(order) > 2 and (are_running or are_totals) and not layout.given("censored"):
        raise layout.unclear(
            "the counts seem to run on from row to row, where a life table needs the failures "
            "of each row alone, and the survivors that left at its time",
            naming(censored=layout.roles["censored"].name),
        )
    if (survived * (lower < upper) * np.isfinite(upper)).any():
        layout.note("took the units censored in an interval to have left in its middle")
    left_at = np.where(np.isinf(upper), lower, (lower + upper) / 2)
    if times and times.meaning == "inspection":
        layout.note("took each row's failures to lie since the inspection before")
        inspections = np.unique(np.append(0, upper))
        lower = lower * 0 + inspections[np.maximum(np.searchsorted(inspections, upper) - 1, 0)]
    never, each = np.full(len(upper), np.inf), np.append(failed, survived)
    return np.append(lower, left_at), np.append(upper, never), each * np.tile(counts, 2)


def _oldest_last(unit: Ints, age: Floats, censored: Flags) -> tuple[Ints, Flags]:
    """The rows in order of unit and age, and which of those is a unit's last."""
    order = np.lexsort((censored, age, unit))
    return order, np.diff(unit[order], append=-1) != 0


def _doubt_ages(layout: Layout, age: Floats, censored: Flags) -> bool:
    """Whether the durations are plainly the ages of repaired units. It asks if they may be."""
    column, mark, repair = layout.roles["duration"], layout.mark, layout.roles.get("repair")
    as_log = shaped("outages") + naming(start=column.name, repair=repair.name) if repair else ()
    if mark and layout.units_repeat and mark.words & values.UP and mark.words & values.DOWN:
        layout.doubt_shape(
            f"by {quoted(mark.name)}, units may go down and come up again", shaped("changes")
        )
    if column.meaning == "between":
        return False
    why = f"{quoted(column.name)} could hold times that rise from each failure to the next"
    labels = (c for c in layout.free if c.kind == "text" or c.is_whole)
    unnamed = [c for c in labels if 1 < len(c.words) < len(age) * 2 / 3 and layout.is_open("unit")]
    for other in [layout.roles["unit"]] if layout.units_repeat else unnamed:
        order, last = _oldest_last(number_units(other)[0], age, censored)
        is_named, are_closed = layout.units_repeat, (censored[order] == last).all()
        if is_named and are_closed and column.meaning == "age" and not repair:
            return True
        if not censored[order][~last].any() and (is_named or censored.sum() > 1):
            layout.doubt_shape(
                why, as_log or shaped("ages") + naming(unit=other.name), kind=Unclear
            )
    if len(age) > 2 and (np.diff(age) >= 0).all() and not censored[:-1].any():
        if repair or "cumulative" in column.says.words:
            layout.doubt_shape(why, as_log or shaped("ages"), kind=Unclear)
        if "unit" not in layout.roles:
            layout.note("took the times for those of separate units, and not for the ages of one")
    return False


def _lives(layout: Layout) -> Observations:
    table, roles, options = layout.table, layout.roles, layout.options
    counts = read_counts(table, roles.get("count"))
    role = next(role for role in ("upper", "duration", "repair") if role in roles)
    if layout.first("lower", "upper"):
        if not {"lower", "upper"} <= set(roles) or "duration" in roles:
            raise layout.unclear("life data has either a duration or both of its bounds")
        lower, upper = _bounds(layout)
    else:
        times, outcomes = _with_outcomes(layout, roles[role], counts)
        censored = outcomes == Ending.CENSORED
        is_plain = (
            role == "duration" and not layout.first("count", "entry") and not _is_life_table(layout)
        )
        if (
            is_plain
            and not (options.shape or options.values_only)
            and _doubt_ages(layout, times, censored)
        ):
            layout.shape = "ages"
            return _from_ages(layout, times, censored)
        lower = np.where(outcomes == Ending.LEFT, times * 0, times)
        upper = np.where(censored, np.inf, times)
    entry, each = _entries(layout, lower, upper), counts
    if _is_life_table(layout):
        lower, upper, each = _tallied(layout, lower, upper, counts)
    elif _is_inspection(layout):
        lower, upper, each = _inspected(layout, upper, counts)
    given = ~np.isnan(lower)
    sample = Sample.of(lower[given], upper[given], each[given], np.resize(entry, len(given))[given])
    if role == "repair" or "repair" not in roles:
        return Observations(down=sample) if role == "repair" else Observations(sample)
    times, censored = _durations(layout, roles["repair"])
    given = ~np.isnan(times)
    down = Sample.of_times(times[given], censored[given], counts[given])
    if down.total > sample.total and not layout.given("repair"):
        as_log = naming(start=roles[role].name, end=roles["repair"].name)
        layout.doubt_shape("the repairs would take longer than the lives", as_log)
    return Observations(sample, down)


def _service(layout: Layout) -> tuple[dict[str, Floats], Flags, Window]:
    """By role, the dates of rows that run from an installation; and which of them are censored."""
    table, roles = layout.table, layout.roles
    dated: list[str] = [role for role in ("start", "end", "entry", "lower") if role in roles]
    axis = read_times(table, [roles[role] for role in dated], layout.options)
    dates = dict(zip(dated, axis.columns, strict=True))
    endless = np.isnan(dates["end"])
    end = np.where(endless, dates.get("lower", np.nan), dates["end"])
    for role in dated[2:]:
        table.refuse_cells(dates[role] > end, roles[role], "is past the row's end")
    window = read_window(layout, axis, np.append(dates["start"], end))
    if (outcomes := _marks(layout)) is not None and layout.mark:
        censored = outcomes == Ending.CENSORED
        if "lower" not in dates:
            cause = "needs the last date of working, in a column with the role lower"
            table.refuse_cells(outcomes > Ending.CENSORED, layout.mark, cause)
        table.refuse_cells(
            endless & ~censored, layout.mark, "says that the unit failed, but the row has no end"
        )
    else:
        layout.note("took each row with an end as a failure, and the others as censored")
        censored, cut = endless, end == window.until
        if len(dates) == 2 and cut.sum() > 1 and layout.units_repeat:
            layout.note(f"took {counted(cut.sum(), 'row')} that end with the log as censored")
            censored = endless | cut
    if unended := np.isnan(end).sum():
        layout.note(f"took {counted(unended, 'row')} with no end to be in service until then")
    return dates | {"end": np.where(np.isnan(end), np.inf, end)}, censored, window


def _in_service(layout: Layout) -> Observations:
    dates, censored, window = _service(layout)
    start, end, since, until = dates["start"], dates["end"], window.since, window.until
    if layout.units_repeat:
        units = layout.roles["unit"]
        # They are its parts, or its failures one after another.
        if len(np.unique([number_units(units)[0], start], axis=1).T) < len(start):
            why = f"several rows of one {quoted(units.name)} have the same start"
            layout.doubt_shape(why, shaped("ages"), kind=Unclear)
    begin = np.fmax(dates.get("entry", start), np.maximum(start, since))
    inside = (begin <= until) & (end >= since)
    if not inside.all():
        layout.note(f"skipped {counted((~inside).sum(), 'row')} outside the window")
    counts = read_counts(layout.table, layout.roles.get("count")) * inside
    worked = np.where(censored, end, np.fmax(dates.get("lower", end), start))
    upper = np.where(censored | (end > until), np.inf, end - start)
    return Observations(Sample.of(np.minimum(worked, until) - start, upper, counts, begin - start))


def _from_ages(layout: Layout, age: Floats, censored: Flags) -> Observations:
    table, column = layout.table, layout.first("duration", "end")
    assert column
    table.refuse_rows(np.isnan(age), column, "a row needs an age")
    order, last = _oldest_last(read_units(layout), age, censored)
    if (early := censored[order] & ~last).any():
        cause = "ends the unit's observation, yet another row has it older, so these are no ages"
        raise table.bad_cell(order[early][0], column, cause)
    age, censored = age[order], censored[order]
    if unclosed := (last & ~censored).sum():
        layout.note(
            f"no row gives the last age of {counted(unclosed, 'unit')}, "
            f"so the time after the last failure is not counted"
        )
    layout.note("each unit is taken to be as new at age 0, and after each failure")
    between = age - np.where(np.roll(last, 1), 0, np.roll(age, 1))
    return Observations(Sample.of_times(between, censored))


def _ages(layout: Layout) -> Observations:
    if column := layout.roles.get("duration"):
        age, outcomes = _with_outcomes(layout, column, np.ones(len(layout.table.lines)))
        return _from_ages(layout, age, outcomes == Ending.CENSORED)
    dates, censored, window = _service(layout)
    return _from_ages(layout, np.minimum(dates["end"], window.until) - dates["start"], censored)


def _counting(layout: Layout) -> Observations:
    """As in R's `Surv(tstart, tstop, status)`: a unit is watched from one age to another."""
    table, roles, outcomes = layout.table, layout.roles, _marks(layout)
    assert outcomes is not None
    start, end = (read_lengths(table, roles[r]) for r in ("start", "end"))
    cause = "needs a time that is not before the row's start"
    table.refuse_rows(~(start <= end), roles["end"], cause)
    unit = read_units(layout) if "unit" in roles else np.arange(len(start))
    order = np.lexsort((end, start, unit))
    censored = outcomes[order] == Ending.CENSORED
    unit, start, end = unit[order], start[order], end[order]
    first = np.diff(unit, prepend=-1) != 0
    if (overlaps := ~first & (start < np.roll(end, 1))).any():
        cause = f"is before the end of another row of its {quoted(roles['unit'].name)}"
        raise table.bad_cell(order[overlaps][0], roles["start"], cause)
    # A unit's age counts from 0, and anew from each failure.
    renewed = first | ~np.roll(censored, 1)
    latest = np.maximum.accumulate(np.where(renewed, np.arange(len(unit)), 0))
    zero = np.where(first, 0, np.roll(end, 1))[latest]
    layout.note("each unit is taken to be as new at time 0, and after each failure")
    return Observations(Sample.of_times(end - zero, censored, entry=start - zero))


RECORDS: dict[str, Callable[[Layout], Observations]] = {
    "in-service": _in_service,
    "ages": _ages,
    "counting": _counting,
    "lives": _lives,
}
