"""Periods in service: each row runs from a unit's installation to its failure, or to no failure."""

from __future__ import annotations

import numpy as np

from loopbed_analysis.field.layout.layout import MARKS, Layout
from loopbed_analysis.field.reading.numbers import read_counts
from loopbed_analysis.field.reading.times import read_times
from loopbed_analysis.field.records import Observations, Sample
from loopbed_analysis.field.shapes.fates import Fate, read_fates
from loopbed_analysis.field.shapes.history import read_window
from loopbed_analysis.field.words.text import some


def from_service(layout: Layout) -> Observations:
    table, options, roles = layout.table, layout.options, layout.roles
    columns = [roles["start"], roles["end"]]
    left = roles.get("censored")
    if left and left.kind == "date":  # a second end, for the units that did not fail
        columns.append(left)
    axis = read_times(table, columns, options)
    start, end = axis.columns[:2]
    censored = np.isnan(end)
    if len(columns) > 2:
        end = np.where(censored, axis.columns[2], end)
    if mark := next((roles[r] for r in MARKS if r in roles and roles[r] not in columns), None):
        fates = read_fates(layout, mark)
        for row in np.flatnonzero(fates > Fate.CENSORED)[:1]:
            raise table.bad_cell(row, mark, "needs ages in --columns lower=…,upper=…, not dates")
        censored = fates == Fate.CENSORED
        for row in np.flatnonzero(np.isnan(end) & ~censored)[:1]:
            raise table.bad_cell(row, mark, "says that the unit failed, but the row has no end")
    else:
        table.notes.append("took each row with an end as a failure, and the others as censored")
    since, until = read_window(layout, axis, np.append(start, end))
    cut = end == until
    if not mark and len(columns) == 2 and cut.sum() > 1 and (u := roles.get("unit")) and u.repeats:
        table.notes.append(f"took {some(cut.sum(), 'row')} that end with the log as censored")
        censored |= cut
    if unended := np.isnan(end).sum():
        table.notes.append(f"took {some(unended, 'row')} with no end to be in service until then")
    end = np.where(np.isnan(end), np.inf, end)
    inside = (start <= until) & (end >= since)
    if not inside.all():
        table.notes.append(f"skipped {some((~inside).sum(), 'row')} outside the window")
    counts = read_counts(table, roles.get("count"), options.decimal) * inside
    age, entry = np.minimum(end, until) - start, np.maximum(since - start, 0)
    return Observations(Sample.of_times(age, censored | (end > until), counts, entry))
