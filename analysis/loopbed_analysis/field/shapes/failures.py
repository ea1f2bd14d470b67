"""A log of the times at which units failed, with no word of their repairs."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np

from loopbed_analysis.field.building.history import (
    Outages,
    cadence,
    for_each_unit,
    over_whole_window,
    read_units,
    read_window,
)
from loopbed_analysis.field.building.spans import read_spans
from loopbed_analysis.field.layout.comparing import steps_within
from loopbed_analysis.field.layout.joining import is_day
from loopbed_analysis.field.layout.layout import Layout, Shape
from loopbed_analysis.field.layout.moments import is_installation, is_moment
from loopbed_analysis.field.layout.unused import few_values, is_length
from loopbed_analysis.field.reading.column import Column
from loopbed_analysis.field.records import Observations
from loopbed_analysis.field.words import names, values
from loopbed_analysis.field.words.text import normal
from loopbed_core.units import format_duration


def _claims(layout: Layout) -> bool:
    start, is_alone = layout.roles.get("start"), not (layout.first("end") or layout.length)
    return bool(start and is_alone and is_moment(start) and not is_installation(start))


def _adapt(layout: Layout) -> None:
    if "start" not in layout.roles:
        layout.recast(duration="start")


def _alternates(layout: Layout, column: Column) -> bool:
    """Whether one kind of cell is in every other row of each unit, as `down` would be."""
    unit, times = layout.roles.get("unit"), layout.roles["start"]
    units = list(map(normal, unit.head)) if unit else [""] * len(times.head)
    kinds = [normal(cell) for cell in column.head]
    if column.kind == "text":
        kinds = [re.sub(r"[\d.]+", "", k.replace(u, "")) for k, u in zip(kinds, units, strict=True)]
    for kind, _ in Counter(kinds).most_common(2):
        changes = steps_within(unit, np.array(kinds) == kind, times)
        if len(changes) >= 6 and changes.mean() >= 0.9:
            return True
    return False


def _suspects(layout: Layout, column: Column) -> str:
    """Lengths, or rows of recoveries."""
    timed = (
        column.unit or column.kind == "length" or (column.kind != "text" and column.has(names.SPAN))
    )
    if timed and not column.has(names.HANDLING, names.BETWEEN):
        return "lengths"
    up = [word for word in column.words if values.RECOVERY.search(word)]
    mixed = 0 < len(up) < len(column.words) and not column.has(*names.UNIT)
    if mixed and column.has(names.HANDLING):  # a note may tell of the repair in passing
        mixed = bool(0.3 < np.mean([values.word(cell) in up for cell in column.head]) < 0.7)
    answered = "200" in column.words and len(column.words) < 12
    unread = column.kind == "text" and is_length(column)
    is_flag = column.is_flag and len(column.words) > 1 and not column.has(names.HANDLING)
    found = mixed or answered or unread or is_flag or _alternates(layout, column)
    return few_values(column) if found else ""


def _records(layout: Layout) -> Observations:
    unit, (axis, start, _, _) = read_units(layout), read_spans(layout)
    if usual := cadence(unit, start):
        layout.doubt_shape(
            f"the rows come every {format_duration(usual)}, as checks do", *layout.free
        )
    is_tied = is_day(layout.roles["start"]) and len(np.unique(start)) < len(start)
    if is_tied and layout.is_open("unit") and not layout.options.population:
        raise layout.table.refusal(
            "several failures share a day, and no column names a unit; give the number of units "
            "with --population N, or --columns unit=none if such rows are one failure of one unit"
        )
    rows = for_each_unit(layout, Outages(unit, start, start))
    seen = over_whole_window(layout, rows, read_window(layout, axis, start))
    layout.note("no column gives an end or a length, so repairs take no time")
    return Observations(seen.up)


SHAPE = Shape(
    name="failures",
    row="the time of a failure",
    forms=[("start",)],
    extras=(),
    claims=_claims,
    rank=70,
    records=_records,
    is_log=True,
    by_unit=True,
    takes={"start": "the time"},
    adapt=_adapt,
    suspects=_suspects,
)
