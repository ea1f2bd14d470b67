"""Periods in service: each row runs from a unit's installation to its failure, or to no failure."""

from __future__ import annotations

import numpy as np

from loopbed_analysis.field.layout.layout import MARKS, Layout
from loopbed_analysis.field.reading.numbers import read_counts
from loopbed_analysis.field.reading.times import read_times
from loopbed_analysis.field.records import Flags, Observations, Sample
from loopbed_analysis.field.shapes.ages import from_ages
from loopbed_analysis.field.shapes.fates import Fate, read_fates
from loopbed_analysis.field.shapes.history import number_units, read_window
from loopbed_analysis.field.words.text import some
from loopbed_core.errors import quoted
from loopbed_core.laws.plain import Floats


def _question_shared_starts(layout: Layout, start: Floats) -> None:
    """Rows of one unit with one start are its parts, or its failures one after another."""
    units = layout.roles.get("unit")
    if layout.options.shape or not units or not units.repeats:
        return
    if len(np.unique([number_units(units)[0], start], axis=1).T) < len(start):
        why = f"several rows of one {quoted(units.name)} have the same start"
        raise layout.ask_shape(why, "ages", "in-service")


def _censored(layout: Layout, dates: dict[str, Floats], end: Floats, until: float) -> Flags:
    table, roles = layout.table, layout.roles
    if mark := next((roles[r] for r in MARKS if r in roles and r not in dates), None):
        fates = read_fates(layout, mark)
        for row in np.flatnonzero(fates > Fate.CENSORED)[: "lower" not in dates]:
            raise table.bad_cell(row, mark, "needs the last date of working in --columns lower=…")
        for row in np.flatnonzero(np.isnan(dates["end"]) & (fates != Fate.CENSORED))[:1]:
            raise table.bad_cell(row, mark, "says that the unit failed, but the row has no end")
        return np.asarray(fates == Fate.CENSORED)
    table.notes.append("took each row with an end as a failure, and the others as censored")
    cut, units = end == until, roles.get("unit")
    if len(dates) == 2 and cut.sum() > 1 and units and units.repeats:
        table.notes.append(f"took {some(cut.sum(), 'row')} that end with the log as censored")
        return np.asarray(cut | np.isnan(end))
    return np.isnan(dates["end"])


def from_service(layout: Layout) -> Observations:
    """Further dates may say when watching began, and when a unit was last seen to work."""
    table, options, roles = layout.table, layout.options, layout.roles
    dated: list[str] = [role for role in ("start", "end", "entry", "lower") if role in roles]
    dated += ["censored"] * ("censored" in roles and roles["censored"].kind == "date")
    axis = read_times(table, [roles[role] for role in dated], options)
    dates = dict(zip(dated, axis.columns, strict=True))
    start, end = dates["start"], dates["end"]
    _question_shared_starts(layout, start)
    for role in "censored", "lower":
        end = np.where(np.isnan(end), dates.get(role, end), end)
    for role in "entry", "lower":
        for row in np.flatnonzero(dates.get(role, end) > end)[:1]:
            raise table.bad_cell(row, roles[role], "is past the row's end")
    since, until = read_window(layout, axis, np.append(start, end))
    censored = _censored(layout, dates, end, until)
    if unended := np.isnan(end).sum():
        table.notes.append(f"took {some(unended, 'row')} with no end to be in service until then")
    end = np.where(np.isnan(end), np.inf, end)
    if layout.shape == "ages":
        return from_ages(layout, np.minimum(end, until) - start, censored)
    begin = np.fmax(dates.get("entry", start), np.maximum(start, since))
    inside = (begin <= until) & (end >= since)
    if not inside.all():
        table.notes.append(f"skipped {some((~inside).sum(), 'row')} outside the window")
    counts = read_counts(table, roles.get("count"), options.decimal) * inside
    worked = np.where(censored, end, np.fmax(dates.get("lower", end), start))
    upper = np.where(censored | (end > until), np.inf, end - start)
    return Observations(Sample.of(np.minimum(worked, until) - start, upper, counts, begin - start))
