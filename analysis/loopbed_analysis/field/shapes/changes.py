"""A log of changes of state, or of checks. A row's state lasts until its unit's next row."""

from __future__ import annotations

import numpy as np

from loopbed_analysis.field.building.history import cadence
from loopbed_analysis.field.building.states import from_states, read_rows
from loopbed_analysis.field.layout.comparing import steps_within
from loopbed_analysis.field.layout.layout import MARKS, Layout, Shape
from loopbed_analysis.field.layout.marks import tells_states
from loopbed_analysis.field.reading.column import Column
from loopbed_analysis.field.records import Observations
from loopbed_analysis.field.words import names, values
from loopbed_core.units import format_duration


def _claims(layout: Layout) -> bool:
    mark, length = layout.mark, layout.length
    if not mark or "start" not in layout.roles or "end" in layout.roles:
        return False
    if length:  # a monitor may add how long the last state lasted
        switches = {"up", "down"} <= mark.words and not layout.given("duration", "repair")
        return switches and layout.units_repeat and length.has(names.LIFE, names.FORMER)
    has_both = mark.words & values.UP and mark.words & values.DOWN
    return bool(layout.options.failed or layout.given(*MARKS) or tells_states(mark) or has_both)


def _take_turns(states: Column, times: Column, units: Column | None) -> bool:
    """Whether each unit's states alternate."""
    _, codes = np.unique([values.word(cell) for cell in states.head], return_inverse=True)
    steps = steps_within(units, codes, times)
    return len(steps) >= 6 and bool(steps.all())


def _adapt(layout: Layout) -> None:
    if "start" not in layout.roles:
        layout.recast(duration="start")
    mark, start = layout.mark, layout.roles.get("start")
    if mark and start and not _take_turns(mark, start, None):
        by = [c for c in layout.free if c.kind == "text" and _take_turns(mark, start, c)]
        layout.pick("unit", [bool], by if len(by) == 1 else [])


def _records(layout: Layout) -> Observations:
    rows = read_rows(layout)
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
    return from_states(layout, rows, "down" if are_checks else "up", cut_off=bool(step))


SHAPE = Shape(
    name="changes",
    row="a change of state",
    forms=[("start", "state")],
    extras=("event",),
    claims=_claims,
    rank=10,
    records=_records,
    is_log=True,
    by_unit=True,
    takes={"start": "the time", "event": "the state"},
    adapt=_adapt,
)
