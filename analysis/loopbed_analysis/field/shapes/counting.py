"""The counting-process form of survival analysis, as in R's `Surv(tstart, tstop, status)`.

A unit is watched from one of its ages to another, and may have several rows: where it entered
late, where a covariate changed, or where it failed and was repaired.
"""

from __future__ import annotations

import re

import numpy as np

from loopbed_analysis.field.building.history import read_units
from loopbed_analysis.field.building.outcomes import Outcome, read_outcomes
from loopbed_analysis.field.layout.choosing import has_outcomes
from loopbed_analysis.field.layout.layout import Layout, Shape
from loopbed_analysis.field.layout.moments import is_moment
from loopbed_analysis.field.reading.numbers import read_lengths
from loopbed_analysis.field.records import Observations, Sample
from loopbed_analysis.field.words import names
from loopbed_core.errors import quoted

_AS_IN_R = re.compile("^t ?start$|^(t ?)?stop$|^time ?[12]$")


def _claims(layout: Layout) -> bool:
    start, end = layout.roles.get("start"), layout.roles.get("end")
    if not start or not end or is_moment(start) or layout.options.failed:
        return False
    is_named = start.has(_AS_IN_R) or end.has(_AS_IN_R)
    is_given = layout.given("start", "end", "event", "censored") and "count" not in layout.roles
    return is_named and is_given and has_outcomes(layout)


def _adapt(layout: Layout) -> None:
    layout.pick("unit", [names.SUBJECT], layout.free)


def _records(layout: Layout) -> Observations:
    table, roles, mark = layout.table, layout.roles, layout.mark
    assert mark
    start, end = (read_lengths(table, roles[r]) for r in ("start", "end"))
    cause = "needs a time that is not before the row's start"
    table.refuse_rows(~(start <= end), roles["end"], cause)
    unit = read_units(layout) if "unit" in roles else np.arange(len(start))
    order = np.lexsort((end, start, unit))
    censored = read_outcomes(layout, mark)[order] == Outcome.CENSORED
    unit, start, end = unit[order], start[order], end[order]
    first = np.diff(unit, prepend=-1) != 0
    if (overlaps := ~first & (start < np.roll(end, 1))).any():
        cause = f"is before the end of another row of its {quoted(roles['unit'].name)}"
        raise table.bad_cell(order[overlaps][0], roles["start"], cause)
    # A unit's age counts from 0, and anew from each failure.
    renewed = first | ~np.roll(censored, 1)
    latest = np.maximum.accumulate(np.where(renewed, np.arange(len(unit)), 0))
    zero = np.where(first, 0, np.roll(end, 1))[latest]
    table.notes.append("each unit is taken to be as new at time 0, and after each failure")
    return Observations(Sample.of_times(end - zero, censored, entry=start - zero))


SHAPE = Shape(
    name="counting",
    row="a time for which a unit was watched",
    forms=[("start", "end", "event"), ("start", "end", "censored"), ("start", "end", "state")],
    extras=(),
    claims=_claims,
    rank=20,
    records=_records,
    by_unit=True,
    takes={"start": "the age when it began", "end": "the age when it ended"},
    adapt=_adapt,
)
