"""A log of periods, in each of which a unit was in one state."""

from __future__ import annotations

import numpy as np

from loopbed_analysis.field.building.states import from_states, read_rows
from loopbed_analysis.field.layout.choosing import has_outcomes, is_life
from loopbed_analysis.field.layout.comparing import abut
from loopbed_analysis.field.layout.layout import Layout, Shape
from loopbed_analysis.field.layout.marks import tells_states
from loopbed_analysis.field.layout.moments import is_installation
from loopbed_analysis.field.records import Observations
from loopbed_analysis.field.words import names, values
from loopbed_core.units import format_duration


def _claims(layout: Layout) -> bool:
    start, end, length = layout.roles.get("start"), layout.roles.get("end"), layout.length
    mark = layout.mark
    if not start or not mark or is_installation(start) or layout.first("entry", "lower"):
        return False
    if end:
        has_both = mark.words & values.UP and mark.words & values.DOWN
        several = layout.units_repeat if "unit" in layout.roles else abut(start, end)
        if tells_states(mark) or layout.options.failed:
            return several or not has_outcomes(layout) or bool(mark.words & {"up", "down"})
        return bool(has_both) and layout.units_repeat and abut(start, end)
    if not length or is_life(length):
        return False
    if tells_states(mark):
        return not mark.words <= values.OUTCOMES or (layout.units_repeat and length.has(names.SPAN))
    return bool(layout.options.failed) and length.has(names.SPAN)


def _records(layout: Layout) -> Observations:
    rows = read_rows(layout)
    start, end, following = (a[~rows.last] for a in (rows.start, rows.end, np.roll(rows.start, -1)))
    whole = (following - start).sum()
    gaps, overlaps = np.maximum(following - end, 0).sum(), np.maximum(end - following, 0).sum()
    if gaps > 0.2 * whole or overlaps > 0.05 * whole:
        layout.doubt_shape("read as periods, a unit's rows leave gaps, or overlap")
    if gaps:
        layout.note(f"took {format_duration(gaps)} that no period covers as up")
    return from_states(layout, rows, "up" if layout.length else "unwatched", cut_off=False)


SHAPE = Shape(
    name="periods",
    row="a period in one state",
    forms=[("start", "end", "state"), ("start", "repair", "state")],
    extras=("duration", "event"),
    claims=_claims,
    rank=30,
    records=_records,
    is_log=True,
    by_unit=True,
    takes={"duration": "the length", "repair": "the length", "event": "the state"},
)
