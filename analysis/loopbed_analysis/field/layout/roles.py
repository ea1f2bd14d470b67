"""Gives columns their roles: as `--columns` says, and otherwise by their names and their cells."""

from __future__ import annotations

import re

import numpy as np

from loopbed_analysis.field.layout.comparing import abut, gaps, lies_under, mirrors, same_lengths
from loopbed_analysis.field.layout.joining import (
    join,
    join_dates_and_times,
    join_numbers,
    join_units,
    spell_serial_dates,
)
from loopbed_analysis.field.layout.layout import TIMES, Layout, Shape, Test
from loopbed_analysis.field.layout.marks import words_by_gap
from loopbed_analysis.field.layout.moments import (
    could_be_moment,
    find_moments,
    is_moment,
    moments_by_cells,
)
from loopbed_analysis.field.layout.splitting import split_ranges
from loopbed_analysis.field.options import FieldOptions
from loopbed_analysis.field.reading.column import Column
from loopbed_analysis.field.reading.table import Table
from loopbed_analysis.field.words import names, values
from loopbed_core.errors import InputError, quoted


def _as_given(table: Table, options: FieldOptions) -> Layout:
    parts = ([text] if table.find(text) else text.split(",") for text in options.ignore)
    ignored = [table.named(name, "ignore") for each in parts for name in each]
    layout = Layout(table, options, [c for c in table.columns if c not in ignored])
    for role, name in options.columns.items():
        if not layout.given(role):
            continue
        if "+" in name and not table.find(name):
            joined = [table.named(part, "columns") for part in name.split("+")]
            if are_lengths := role not in ("unit", "start", "end"):
                for part in (each for each in joined if each.kind == "number"):
                    part.unit = part.unit or options.time_unit
            column = join(joined, are_lengths)
        else:
            column = table.named(name, "columns")
        if column in ignored or column in layout.roles.values():
            raise table.refusal(f"the options give the column {quoted(column.name)} two roles")
        layout.assign(role, column)
    return layout


def _measures(layout: Layout) -> list[Column]:
    """The free columns that could hold lengths of time."""
    return [
        column
        for column in layout.free
        if column.kind in ("number", "length", "clock")
        and not is_moment(column)
        and not column.has(names.TRAIT, names.HANDLING, names.IDENTIFIER, names.COUNTING)
    ]


def _ordered_pair(measures: list[Column]) -> tuple[Column, Column] | None:
    """The only two columns of times, if one is never over the other; the lesser first."""
    timed = [c for c in measures if (c.unit or c.has(*names.DURATION)) and not c.is_flag]
    if (
        len(timed) != 2
        or timed[0].unit != timed[1].unit
        or any(c.has(*names.REPAIR) for c in timed)
    ):
        return None
    return next(((a, b) for a, b in (timed, timed[::-1]) if lies_under(a, b)), None)


def _bounds_by_cells(layout: Layout) -> None:
    """Inspections: one row's interval begins where another's ends, and some have no end."""
    pair = _ordered_pair(_measures(layout))
    if not pair or layout.first("lower", "upper", "entry", "duration", "repair"):
        return
    # The words of the rows that have an end.
    marks = [column for column in layout.free if column.kind == "text" and column.tally]
    words = {word for column in marks for word in words_by_gap(column, pair[1])[0]}
    may_be_periods = pair[0].has(*names.START) and words & values.UP
    if words & values.INTERVAL or (any(gaps(pair[1])) and abut(*pair) and not may_be_periods):
        layout.pick("lower", [bool], pair[:1])
        layout.pick("upper", [bool], pair[1:])


def _find_bounds(layout: Layout) -> None:
    measures = _measures(layout)
    if any(map(is_moment, layout.free)):
        measures = [column for column in measures if column.kind != "clock"]
    # Ages from and to, with a number of failures and no unit.
    if any(c.has(names.SAYS_FAILED) and c.is_whole and len(c.words) > 2 for c in layout.free):
        pair = [[c for c in measures if c.has(p)] for p in (names.PLAIN_START, names.PLAIN_END)]
        if all(pair) and not any(c.has(*names.UNIT, names.SUBJECT) for c in layout.free):
            layout.pick("lower", [bool], pair[0])
            layout.pick("upper", [bool], pair[1])
    layout.pick(
        "entry", [names.ENTRY], [c for c in measures if c.unit or not c.is_flag or c.words == {"0"}]
    )
    measures = [column for column in measures if not column.has(names.CENSORING)]
    lower = layout.roles.get("lower") or layout.best("lower", [names.LOWER], measures)
    if lower and lower.has(names.LAST_GOOD):
        others = [column for column in measures if column is not lower]
        layout.pick(
            "upper", [names.UPPER, names.BARE_END, names.INSPECTION, *names.DURATION], others
        )
    elif lower:
        layout.pick("upper", [names.UPPER], measures)
    if "upper" in layout.roles:
        layout.pick("lower", [names.LOWER], measures)
    if not any(map(is_moment, layout.free)) and not layout.options.values_only:
        _bounds_by_cells(layout)


def _find_lengths(layout: Layout) -> None:
    marks = names.CENSORING, names.SAYS_FAILED, names.SAYS_CENSORED
    measures = [c for c in _measures(layout) if c.unit or not c.has(*marks)]
    measures = [c for c in measures if not c.has(names.CENSORING)]
    if "start" in layout.roles:
        measures = [c for c in measures if not (c.is_flag and c.has(names.DURATION[1]))]
    # Where no cell holds a number, the name alone must do, and the cells get their own message.
    unread = [c for c in layout.free if c.kind in ("empty", "text") and c.has(names.DURATION[0])]
    if "start" in layout.roles or not layout.options.values_only or not layout.given("duration"):
        lengths = [c for c in measures if c.unit or not c.is_flag]
        layout.pick("repair", names.REPAIR, lengths, same_lengths)
    if "start" in layout.roles and "repair" in layout.roles:
        return
    if "entry" in layout.roles:
        layout.pick("duration", [names.EXIT], measures, same_lengths)
    measures = [column for column in measures if not column.has(*names.REPAIR)]
    measures = [
        column for column in measures if not (column.is_flag and not column.unit)
    ] or measures
    pair = None if layout.options.values_only else _ordered_pair(measures)
    named = any(c.has(names.BETWEEN, names.ONE_LIFE, names.DURATION[0]) for c in pair or ())
    if pair and not named and not (pair[0].has(names.FAILURE) and any(gaps(pair[0]))):
        layout.pick("duration", [bool], pair[1:])  # what the lesser is, will be asked
    between = [names.BETWEEN] if any(column.has(names.CUMULATIVE) for column in measures) else []
    layout.pick("duration", [*between, *names.DURATION], measures, same_lengths)
    if not layout.length:
        spelled = [lambda column: column.kind == "length" or column.unit]
        layout.pick("duration", spelled, measures, same_lengths)
    if not layout.length and any(column.has(names.CENSORING) for column in layout.free):
        layout.pick(
            "duration", [names.SAYS_FAILED], [c for c in _measures(layout) if not c.is_flag]
        )
    if not layout.length:
        layout.pick("duration", [bool], unread)


def looks_counted(column: Column) -> bool:
    """Whether its numbers could count units, and neither number rows nor count down a risk set."""
    steps, numbers = np.diff(column.numbers), column.numbers
    in_order = len(steps) > 1 and ((steps > 0).all() or (steps < 0).all())
    numbering = len(steps) > 1 and (np.diff(np.sort(numbers)) == 1).all()
    return column.is_whole and not in_order and not numbering and numbers.min() <= 100


def find_count(layout: Layout) -> None:
    numbers = [column for column in layout.free if column.kind == "number"]
    tests = names.COUNT, lambda column: column.has(names.MAYBE_COUNT) and looks_counted(column)
    layout.pick("count", tests, numbers)


def _holds_tags(column: Column) -> bool:
    """Whether its cells come again and look like `web-1` or `P101`, under no name against it."""
    against = names.TRAIT, names.HANDLING, names.ABOUT_FAULT, names.STATUS, names.KIND
    tags = all(re.fullmatch(r"[^\W\d][\w.-]*[-_ ]?[0-9][\w.-]*", word) for word in column.words)
    return tags and len(column.words) > 1 and not column.has(*against) and column.repeats


def find_unit(layout: Layout, is_log: bool) -> None:
    named = [c for c in layout.free if c.kind != "empty" or not layout.table.lines]
    named = [column for column in named if not (column.unit and column.kind == "number")]
    named = [column for column in named if is_log or not column.words & values.NO_UNIT]
    # Of `System` and `Node`, or `Equipment` and `Unit`, one may be the same in all rows.
    if any(len(column.words) > 1 and column.has(names.UNIT[0]) for column in named):
        named = [column for column in named if len(column.words) > 1]
    few = len(layout.table.lines) < 4
    # A `Name` that never comes again may be that of an incident.
    last: Test = (
        (lambda c: c.has(names.UNIT[2]) and (few or c.repeats)) if is_log else names.SUBJECT
    )
    try:
        layout.pick("unit", [*names.UNIT[:2], last], named, mirrors)
    except InputError:
        if is_log:  # in life data the unit seldom matters, and is asked for when it does
            raise
    if is_log and len(tagged := list(filter(_holds_tags, named))) == 1:
        layout.pick("unit", [bool], tagged)


def find_roles(table: Table, options: FieldOptions, shape: Shape | None) -> Layout:
    """All but the unit, the count and the mark, which mean different things in different shapes."""
    layout = _as_given(table, options)
    layout.chosen = shape
    spell_serial_dates(layout)
    join_units(layout)
    join_numbers(layout)
    join_dates_and_times(layout)
    if not layout.given("start", "end") and layout.may_have("upper"):
        if not options.values_only and not any(map(is_moment, layout.free)):
            split_ranges(layout)
        _find_bounds(layout)
    if not (age := layout.first("upper", "lower", "entry")) or is_moment(age):
        find_moments(layout)
    wants_length = "end" not in layout.roles or (shape and shape.forms[0] == ("duration",))
    if (wants_length or "start" not in layout.roles) and not layout.first("lower", "upper"):
        _find_lengths(layout)
    if not layout.first(*TIMES):
        moments_by_cells(layout, list(filter(could_be_moment, layout.free)))
    return layout
