"""The four shapes of log: outages, failures, changes of state, and periods."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from loopbed_analysis.field import history
from loopbed_analysis.field import vocabulary as values
from loopbed_analysis.field.history import Outages, Window, cadence, read_units, read_window
from loopbed_analysis.field.joining import is_day
from loopbed_analysis.field.layout import Layout, ignoring, shaped
from loopbed_analysis.field.options import NO_COLUMN, More, Question, naming, typed
from loopbed_analysis.field.outcomes import read_open, read_states
from loopbed_analysis.field.reading.column import Column
from loopbed_analysis.field.reading.numbers import read_lengths, without_plus
from loopbed_analysis.field.reading.times import Axis, read_times
from loopbed_analysis.field.records import Flags, Ints, Observations
from loopbed_core.distributions.plain import Floats
from loopbed_core.errors import quoted
from loopbed_core.units import HOUR, counted, format_duration

#: Lengths are often rounded to the minute.
_ROUNDING = 61


def _spans(layout: Layout) -> tuple[Axis, Floats, Floats, Flags]:
    """Each row's start and its end, NaN if it has none; and which rows' lengths still run."""
    table, length = layout.table, layout.length
    columns = [layout.roles[role] for role in ("start", "end") if role in layout.roles]
    axis = read_times(table, columns, layout.options)
    start, *ends = axis.columns
    end = ends[0] if ends else np.full(len(start), np.nan)
    if not length or not table.lines:
        return axis, start, end, np.zeros(len(start), dtype=bool)
    bare, running = without_plus(length)
    seconds = read_lengths(table, bare, values.UNFINISHED)
    slack = np.maximum(0.05 * seconds, max(_ROUNDING, bare.unit or 0))
    if (np.abs(end - start - seconds) > slack).mean() > 0.2:
        raise table.refusal(
            f"{quoted(length.name)} disagrees with the starts and ends; "
            f"name only the length or only the end in --columns"
        )
    is_open = running | (np.isnan(end) & bool(ends))
    return axis, start, np.where(np.isnan(end), start + seconds, end), is_open


def _is_planned(text: str) -> bool:
    words = values.tokens(text)
    is_time_of_day = "pm" in words and len(words) > 1
    return bool(values.PLANNED & {*words}) and not (values.UNPLANNED & {*words} or is_time_of_day)


def _note_planned_work(layout: Layout) -> None:
    for column in layout.table.columns:
        if column in layout.roles.values() or not (column.kind == "text" or column.is_flag):
            continue
        tally = Counter(map(values.word, column))
        hits = set(filter(_is_planned, tally))
        if column.is_flag and _is_planned(" ".join(column.says.words)):
            hits = set(tally) & values.YES
        elif column.is_flag and "unplanned" in column.says.words:
            hits = set(tally) - values.YES
        rows = sum(tally[each] for each in hits)
        if len(hits) > 4 or any("," in each or len(each) > 40 for each in hits):
            stems = values.PLANNED & {part for each in hits for part in values.tokens(each)}
            hits = {pattern for stem in stems for pattern in (f"{stem}*", f"* {stem}*")}
        if 0 < rows < len(layout.table.lines):
            drop = typed((("where", f"{column.name}!={','.join(sorted(hits))}"),))
            layout.note(
                f"counted {counted(rows, 'row')} that, by {quoted(column.name)}, may be "
                f"planned maintenance; to drop such rows, give {drop}"
            )
        elif rows:
            layout.note(f"by {quoted(column.name)}, every row may be planned maintenance")


def _other_readings(layout: Layout) -> list[More]:
    """For a log of outages whose result is absurd."""
    start, end = layout.roles["start"], layout.roles.get("end")
    marks = [column for column in (*layout.free, layout.mark) if column and len(column.words) == 2]
    others = [shaped("periods") + naming(state=column.name) for column in marks]
    if end and not start.is_moment:
        others += [naming(lower=start.name, upper=end.name)]
        others += [shaped("counting") + naming(state=column.name) for column in marks]
    once = shaped("in-service" if end else "lives")
    return [*others, once] if layout.units_repeat or not start.is_moment else [once, *others]


def _doubt_downtime(layout: Layout, seen: Observations, outages: int) -> None:
    """Units that are mostly down are likelier to be a table that was read the wrong way round."""
    if (share := seen.unavailability or 0) <= 0.5:
        return
    why = f"read as {layout.shape}, the units would be down {share:.0%} of the time"
    mark = layout.mark
    if outages < 3:  # a row or two fill a window that is taken from them
        layout.note(f"{why}; check that the rows are what they were taken for")
    elif layout.shape == "outages":
        layout.doubt_shape(why, *_other_readings(layout))
    elif mark and mark.is_flag and not layout.is_told:
        raise layout.unclear(why, *((("failed", word),) for word in sorted(mark.words)))
    else:
        layout.doubt_shape(why, shaped("in-service"))


def _drop_or_keep(layout: Layout, column: Column, row: int, why: str) -> Question:
    drop = layout.table.ask_to_drop(row, column, why)
    return Question(drop, *drop.answers, (("where", f"{column.source.name}=*"),))


def _check_open(layout: Layout, rows: Outages) -> None:
    """An end that is only missing would hide all the unit's later outages."""
    opened = np.full(rows.unit.max(initial=-1) + 1, np.inf)
    is_open, column = np.isinf(rows.end), layout.mark or layout.length or layout.roles["end"]
    np.minimum.at(opened, rows.unit[is_open], rows.start[is_open])
    hidden = ~is_open & (rows.start >= opened[rows.unit])
    if hidden.sum() < 2 or layout.is_filtered(column):
        return
    row = int(np.flatnonzero(is_open & np.isin(rows.unit, rows.unit[hidden]))[0])
    why = (
        f"this outage is still open, so {counted(hidden.sum(), 'later outage')} would be part of it"
    )
    if layout.mark:
        others = [] if layout.options.shape else _other_readings(layout)
        keep = (("where", f"{column.name}=*"),)
        raise layout.unclear(why.replace("this", "an", 1), *others, ignoring(column), keep)
    raise _drop_or_keep(layout, column, row, why)


def _check_zeros(layout: Layout, rows: Outages) -> None:
    """A row for each day or shift says 0 where there was no outage."""
    zeros, length = rows.end == rows.start, layout.length
    if not length or layout.is_filtered(length) or zeros.sum() < 2:
        return
    if zeros.mean() > 0.4 or cadence(rows.unit, rows.start):
        why = f"{counted(zeros.sum(), 'row')} of {len(zeros):,} have a length of 0"
        raise _drop_or_keep(layout, length, int(zeros.argmax()), why)


def _outages(layout: Layout) -> Observations:
    unit, (axis, start, end, is_open) = read_units(layout), _spans(layout)
    is_open = is_open | np.isnan(end)
    if layout.mark:
        is_open = read_open(layout, layout.mark, is_open)
        if (unended := np.isnan(end) & ~is_open).any():
            last = layout.length or layout.roles["end"]
            raise layout.table.ask_to_drop(
                unended.argmax(), last, "the outage is over, but has no end"
            )
    window = read_window(layout, axis, np.append(start, end))
    rows = Outages(unit, start, np.where(is_open, np.inf, end))
    _check_open(layout, rows)
    _check_zeros(layout, rows)
    rows = history.for_each_unit(layout, rows)
    seen, lengths = history.over_whole_window(layout, rows, window), rows.end - rows.start
    _doubt_downtime(layout, seen, len(lengths))
    once = "unit" in layout.roles and len(np.unique(rows.unit)) == len(lengths) >= 4
    if once and np.median(lengths) > 7 * 24 * HOUR:
        why = "each unit would have one outage, and most would last over a week"
        layout.doubt_shape(why, *_other_readings(layout))
    _note_planned_work(layout)
    return seen


def _failures(layout: Layout) -> Observations:
    unit, (axis, start, _, _) = read_units(layout), _spans(layout)
    if usual := cadence(unit, start):
        why = f"the rows come every {format_duration(usual)}, so they seem to be checks"
        if not layout.options.shape:
            raise layout.unclear(f"{why}; keep only those of failures, or give them a state")
        layout.note(why)
    is_tied = is_day(layout.roles["start"]) and len(np.unique(start)) < len(start)
    if is_tied and layout.is_open("unit") and not layout.options.population:
        why = (
            "several failures share a day, and no column names a unit; "
            "if there are several units, --population gives their number"
        )
        raise Question(layout.table.refusal(why), naming(unit=NO_COLUMN))
    rows = history.for_each_unit(layout, Outages(unit, start, start))
    seen = history.over_whole_window(layout, rows, read_window(layout, axis, start))
    layout.note("no column gives an end or a length, so repairs take no time")
    _note_planned_work(layout)
    return Observations(seen.up)


@dataclass
class States:
    """In order of unit and time. A row with no end lasts until its unit's next."""

    unit: Ints
    start: Floats
    end: Floats
    down: Flags
    #: Which rows are their unit's first, and which its last.
    first: Flags
    last: Flags
    window: Window


def _in_order(unit: Ints, start: Floats, end: Floats) -> Ints:
    """Rows of one instant keep their order, or its reverse in a log that has the latest first."""
    steps = np.diff(start)[np.diff(unit) == 0] if (np.diff(unit) == 0).any() else np.diff(start)
    rows = np.arange(len(start)) * (-1 if (steps < 0).sum() > (steps > 0).sum() else 1)
    return np.lexsort((rows, np.nan_to_num(end, nan=np.inf), start, unit))


def _states(layout: Layout) -> States:
    assert layout.mark
    unit, (axis, start, end, running) = read_units(layout), _spans(layout)
    down = read_states(layout, layout.mark)
    window = read_window(layout, axis, np.append(start, end))
    order = _in_order(unit, start, end)
    unit, start, down, end = unit[order], start[order], down[order], end[order]
    first = np.diff(unit, prepend=-1) != 0
    last = np.roll(first, -1)
    following = np.where(last, np.inf, np.roll(start, -1))
    rounded = np.abs(end - following) <= (_ROUNDING if layout.length else 1)
    end = np.where(np.isnan(end) | running[order] | rounded, following, end)
    return States(unit, start, end, down, first, last, window)


def _at_edge(times: Floats, edge: float, given: object) -> Flags:
    """Which of the units' first or last times are where the report was cut."""
    at = times == edge
    return np.asarray(at & (given not in (None, "first", "last") or at.sum() > 1))


def _from_states(
    layout: Layout, rows: States, before: Literal["up", "down", "unwatched"], *, cut_off: bool
) -> Observations:
    """`before` is what a unit whose first row is down had been until then.

    With `cut_off`, each unit's last state had not ended when its row did.
    """
    window, options = rows.window, layout.options
    start, end, down, first, last = rows.start, rows.end, rows.down, rows.first, rows.last
    began_down = down[first] & (
        _at_edge(start[first], window.since, options.since) | (before == "down")
    )
    units, finish = rows.unit[first], end[last]
    recorded = Outages(units, start[first], np.where(np.isinf(finish), start[last], finish))
    begin = np.where(down[first] & (before == "up"), window.since, start[first])
    if (assumed := (begin < start[first]).sum()) and options.since != "first":
        layout.note(f"took {counted(assumed, 'unit')} whose first row is down to be up until then")
    start[np.flatnonzero(first)[began_down]] = -np.inf
    end[np.flatnonzero(last)[cut_off | _at_edge(finish, window.until, options.until)]] = np.inf
    # Rows of a state that goes on are one outage, and no overlap to be told of.
    outages = Outages(rows.unit[down], start[down], end[down]).merged()
    seen = history.up_and_down(layout, outages, window, Outages(units, begin, finish), recorded)
    _doubt_downtime(layout, seen, len(outages.unit))
    _note_planned_work(layout)
    return seen


def _changes(layout: Layout) -> Observations:
    rows = _states(layout)
    again = (rows.down == np.roll(rows.down, 1))[~rows.first]
    step = cadence(rows.unit, rows.start) if again.sum() > len(again) / 2 else 0
    if step:
        # Unlike a change, a check says nothing of the time beyond the next one that was due.
        rows.end[rows.last] = rows.start[rows.last] + step
        layout.note(
            f"took the rows for checks every {format_duration(step)}, "
            "and each unit to be watched from its first to its last"
        )
    # A log of changes may begin with a unit's first failure. One that finds a unit up twice
    # running is a log of checks, in which a unit that is watched would have shown before.
    are_checks = bool(step) or (again & ~rows.down[~rows.first]).sum() > max(1, 0.1 * len(again))
    return _from_states(layout, rows, "down" if are_checks else "up", cut_off=bool(step))


def _periods(layout: Layout) -> Observations:
    rows = _states(layout)
    start, end, following = (a[~rows.last] for a in (rows.start, rows.end, np.roll(rows.start, -1)))
    whole = (following - start).sum()
    gaps, overlaps = np.maximum(following - end, 0).sum(), np.maximum(end - following, 0).sum()
    if gaps > 0.2 * whole or overlaps > 0.05 * whole:
        other = shaped("changes" if layout.length else "in-service")
        layout.doubt_shape(
            "read as periods, a unit's rows leave gaps, or overlap", shaped("outages"), other
        )
    if gaps:
        layout.note(f"took {format_duration(gaps)} that no period covers as up")
    return _from_states(layout, rows, "up" if layout.length else "unwatched", cut_off=False)


RECORDS: dict[str, Callable[[Layout], Observations]] = {
    "outages": _outages,
    "changes": _changes,
    "periods": _periods,
    "failures": _failures,
}
