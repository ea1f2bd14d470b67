"""Logs of outages, of failures alone, and of states."""

from __future__ import annotations

import numpy as np

from loopbed_analysis.field.layout.comparing import determines, is_length_of
from loopbed_analysis.field.layout.layout import Layout
from loopbed_analysis.field.reading.numbers import read_lengths, without_plus
from loopbed_analysis.field.reading.times import Axis, read_times
from loopbed_analysis.field.records import Flags, Ints, Observations
from loopbed_analysis.field.shapes import doubts, fates
from loopbed_analysis.field.shapes.history import (
    Outages,
    for_each_unit,
    read_units,
    read_window,
    up_and_down,
)
from loopbed_analysis.field.words import names
from loopbed_analysis.field.words.text import naming, typed
from loopbed_analysis.field.words.values import UNFINISHED
from loopbed_core.errors import quoted
from loopbed_core.laws.plain import Floats
from loopbed_core.units import format_duration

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
    seconds = read_lengths(table, bare, layout.options.decimal, UNFINISHED)
    if layout.given("end") and not is_length_of(bare, (end - start)[: len(bare.head)]):
        raise table.refusal(
            f"{quoted(length.name)} disagrees with the starts and ends; "
            f"name only the length or only the end in --columns"
        )
    known = (
        np.where(np.isnan(end), start + seconds, end) if layout.given("end") else start + seconds
    )
    return axis, start, known, running | (np.isnan(end) & bool(ends))


def _whole_window(layout: Layout, rows: Outages, window: tuple[float, float]) -> Observations:
    always = np.full(rows.unit.max(initial=-1) + 1, np.inf)
    return up_and_down(layout, rows, window, -always, always)


def from_outages(layout: Layout) -> Observations:
    unit, (axis, start, end, is_open) = read_units(layout), _spans(layout)
    is_open = is_open | np.isnan(end)
    if mark := layout.mark:
        is_open = fates.read_open(layout, mark, is_open)
        for row in np.flatnonzero(np.isnan(end) & ~is_open)[:1]:
            last = layout.length or layout.roles["end"]
            way = typed("where", f"{(last.parts or [last])[0].name}!={last[row]}")
            raise layout.table.bad_cell(
                row, mark, f"is over, but has no end; fill it in, or drop such rows with {way}"
            )
    window = read_window(layout, axis, np.append(start, end))
    rows = Outages(unit, start, np.where(is_open, np.inf, end))
    doubts.question_open_outages(layout, rows)
    doubts.question_zeros(layout, rows)
    rows = for_each_unit(layout, rows)
    seen = _whole_window(layout, rows, window)
    doubts.question_downtime(layout, rows, seen)
    return seen


def from_failures(layout: Layout) -> Observations:
    unit, (axis, start, _, _) = read_units(layout), _spans(layout)
    doubts.question_failures(layout, unit, start)
    rows = for_each_unit(layout, Outages(unit, start, start))
    seen = _whole_window(layout, rows, read_window(layout, axis, start))
    layout.table.notes.append("no column gives an end or a length, so repairs take no time")
    return Observations(seen.up)


def _one_state_at_a_time(layout: Layout) -> None:
    """The states of a host's several services would be mixed up."""
    unit = layout.roles.get("unit")
    for other in [] if layout.given("unit") else layout.free:
        if unit and other.has(*names.UNIT[:2]) and not determines(unit, other):
            raise layout.table.refusal(
                f"one {quoted(unit.name)} has rows of several {quoted(other.name)}; give "
                f"{naming(unit=f'{unit.name}+{other.name}')} if each has a state of its own, "
                f"or else {naming(unit=unit.name)}"
            )


def _at_edge(times: Floats, edge: float, is_given: bool) -> Flags:
    """Which of the units' first or last times are where the report was cut."""
    at = times == edge
    return np.asarray(at & (is_given or at.sum() > 1))


def _in_order(unit: Ints, start: Floats, end: Floats) -> Ints:
    """Rows of one instant keep their order, or its reverse in a log that has the latest first."""
    steps = np.diff(start)[np.diff(unit) == 0] if (np.diff(unit) == 0).any() else np.diff(start)
    rows = np.arange(len(start)) * (-1 if (steps < 0).sum() > (steps > 0).sum() else 1)
    return np.lexsort((rows, np.nan_to_num(end, nan=np.inf), start, unit))


def from_states(layout: Layout) -> Observations:
    """A change of state is a period that lasts until the unit's next row."""
    _one_state_at_a_time(layout)
    unit, (axis, start, end, running) = read_units(layout), _spans(layout)
    assert layout.mark
    down = fates.read_states(layout, layout.mark)
    window = since, until = read_window(layout, axis, np.append(start, end))
    order = _in_order(unit, start, end)
    unit, start, down, end = unit[order], start[order], down[order], end[order]
    first = np.diff(unit, prepend=-1) != 0
    last = np.roll(first, -1)
    following = np.where(last, np.inf, np.roll(start, -1))
    rounded = np.abs(end - following) <= (_ROUNDING if layout.length else 1)
    end = np.where(np.isnan(end) | running[order] | rounded, following, end)
    if layout.shape == "periods":
        doubts.question_periods(layout, start[~last], end[~last], following[~last])
    options = layout.options
    # Unlike a change, a check says nothing of the time beyond the next one that was due.
    step = doubts.cadence(unit, start) if layout.shape == "changes" else 0
    if checked := step and (down[1:] == down[:-1]).mean() > 0.5:
        end[last] = start[last] + step
        layout.table.notes.append(
            f"took the rows for checks every {format_duration(step)}, "
            f"and each unit to be watched from its first to its last"
        )
    began_down = down[first] & _at_edge(start[first], since, options.since is not None)
    # A log of changes may well begin with a unit's first failure.
    from_since = down[first] & (layout.shape == "changes" or bool(layout.length)) & (not checked)
    begin, finish = np.where(from_since, since, start[first]), end[last]
    start[np.flatnonzero(first)[began_down]] = -np.inf
    end[np.flatnonzero(last)[_at_edge(finish, until, options.until is not None)]] = np.inf
    if checked:
        end[last] = np.inf
    # Rows of a state that goes on are one outage, and no overlap to be told of.
    rows = Outages(unit[down], start[down], end[down]).merged()
    seen = up_and_down(layout, rows, window, begin, finish)
    doubts.question_downtime(layout, rows, seen)
    return seen
