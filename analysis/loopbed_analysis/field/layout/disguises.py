"""Logs whose times are plain numbers, which would pass for life data."""

from __future__ import annotations

import numpy as np

from loopbed_analysis.field.layout.comparing import follows, steps_within
from loopbed_analysis.field.layout.layout import Layout
from loopbed_analysis.field.reading.column import Column
from loopbed_analysis.field.words import names, values
from loopbed_analysis.field.words.text import naming, typed
from loopbed_core.errors import quoted


def _question_states(layout: Layout, mark: Column, times: Column) -> None:
    """A unit of life data has one fate, and does not go from one to the other and back."""
    unit = layout.roles.get("unit")
    if unit and not unit.repeats:
        return
    changes = steps_within(unit, np.array([values.word(c) for c in mark.head]) == min(mark.words))
    to_and_fro = unit and len(changes) >= max(4, len(unit.words) + 1) and changes.all()
    if not to_and_fro and not {"up", "down"} <= mark.words:
        return
    rows = f"{typed('where', f'{mark.name}=VALUES')} {typed('ignore', mark.name)}"
    way = (
        f"{rows} to fit the rows of one state if each is a length of time in it, "
        f"with {naming(repair=times.name)} for those that are down"
    )
    why = f"by {quoted(mark.name)}, units go down and come up again"
    raise layout.ask_shape(why, "changes", "lives", other=way)


def _take_turns(layout: Layout, start: Column, end: Column) -> bool:
    """Whether each row's two times are close together, and mostly before the unit's next row."""
    if end.kind != "number" or end.unit != start.unit or not follows(end, start):
        return False
    unit, lengths = layout.roles.get("unit"), end.rough - start.rough
    steps = steps_within(unit, start.rough)
    return bool(len(steps) >= 2 and (steps > 0).all() and 0 < lengths.sum() < 0.5 * steps.sum())


def question_plain_log(layout: Layout) -> None:
    """For a table with no start, whose shape was not given."""
    times, repair = layout.first("duration", "repair"), layout.roles.get("repair")
    if not times or times.kind != "number" or layout.options.values_only:
        return
    if layout.mark and layout.mark.kind == "text":
        _question_states(layout, layout.mark, times)
    if layout.given("duration", "repair") or layout.first("entry", "count"):
        return
    others = [c for c in [*layout.free, repair] if c and c is not times and c.kind == "number"]
    for other in others:
        for start, end in (times, other), (other, times):
            if times.unit and _take_turns(layout, start, end):
                why = f"{quoted(start.name)} and {quoted(end.name)} could be times on one clock"
                way = f"{naming(start=start.name, end=end.name)} if outages lie between them"
                raise layout.ask_shape(why, "lives", other=way)
    steps = steps_within(layout.roles.get("unit"), times.rough)
    rising = len(steps) > 2 and (steps > 0).all()
    if repair and repair is not times and rising and not times.has(names.ONE_LIFE, names.BETWEEN):
        way = f"{naming(start=times.name, repair=repair.name)} if outages began at those times"
        raise layout.ask_shape(f"{quoted(times.name)} rises from row to row", "lives", other=way)
