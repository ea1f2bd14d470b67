"""Each row is a unit's time in service, from its installation to its failure or to no failure."""

from __future__ import annotations

import numpy as np

from loopbed_analysis.field.building.durations import signs_of_survivors
from loopbed_analysis.field.building.history import number_units
from loopbed_analysis.field.building.service import read_service
from loopbed_analysis.field.layout.choosing import has_outcomes
from loopbed_analysis.field.layout.comparing import span
from loopbed_analysis.field.layout.layout import MARKS, Layout, Shape
from loopbed_analysis.field.layout.moments import is_installation, is_moment
from loopbed_analysis.field.reading.numbers import read_counts
from loopbed_analysis.field.records import Observations, Sample
from loopbed_analysis.field.words import names
from loopbed_core.errors import quoted
from loopbed_core.units import HOUR, counted

#: A time in service is seldom shorter.
_LONG = 7 * 24 * HOUR


def _claims(layout: Layout) -> bool:
    start, end = layout.roles.get("start"), layout.roles.get("end")
    if not start or not end or layout.first("entry", "lower"):
        return bool(start and end)
    if has_outcomes(layout) and not is_moment(start):  # they could be ages
        return layout.given("start") and layout.given("end") and layout.given(*MARKS)
    ends_in_failure = end.has(names.FAILURE) and not end.has(*names.END)
    if ends_in_failure or (layout.mark and is_installation(start)):
        return True
    lengths = span(start, end)
    are_long = (lengths > _LONG).sum() > (lengths <= _LONG).sum()
    return has_outcomes(layout) and not layout.units_repeat and bool(are_long)


def _records(layout: Layout) -> Observations:
    rows, table = read_service(layout), layout.table
    start, end, (since, until) = rows.dates["start"], rows.end, rows.window
    if layout.units_repeat:
        units = layout.roles["unit"]
        # They are its parts, or its failures one after another.
        if len(np.unique([number_units(units)[0], start], axis=1).T) < len(start):
            layout.doubt_shape(f"several rows of one {quoted(units.name)} have the same start")
    begin = np.fmax(rows.dates.get("entry", start), np.maximum(start, since))
    inside = (begin <= until) & (end >= since)
    if not inside.all():
        table.notes.append(f"skipped {counted((~inside).sum(), 'row')} outside the window")
    counts = read_counts(table, layout.roles.get("count")) * inside
    worked = np.where(rows.censored, end, np.fmax(rows.dates.get("lower", end), start))
    upper = np.where(rows.censored | (end > until), np.inf, end - start)
    return Observations(Sample.of(np.minimum(worked, until) - start, upper, counts, begin - start))


SHAPE = Shape(
    name="in-service",
    row="a unit's time in service",
    forms=[("start", "end")],
    extras=(*MARKS, "count", "entry", "lower"),
    claims=_claims,
    rank=50,
    records=_records,
    has_window=True,
    takes={"entry": "when watching began", "lower": "when it last worked"},
    suspects=signs_of_survivors,
)
