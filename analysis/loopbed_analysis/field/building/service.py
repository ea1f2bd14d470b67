"""Rows that run from a unit's installation to its failure, or to no failure."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from loopbed_analysis.field.building.history import read_window
from loopbed_analysis.field.building.outcomes import Outcome, read_outcomes
from loopbed_analysis.field.layout.layout import MARKS, Layout
from loopbed_analysis.field.reading.times import read_times
from loopbed_analysis.field.records import Flags
from loopbed_core.laws.plain import Floats
from loopbed_core.units import counted


@dataclass
class Service:
    #: By role.
    dates: dict[str, Floats]
    #: Infinite for a unit that is still in service.
    end: Floats
    censored: Flags
    window: tuple[float, float]


def _censored(layout: Layout, dates: dict[str, Floats], end: Floats, until: float) -> Flags:
    table, roles = layout.table, layout.roles
    if mark := next((roles[r] for r in MARKS if r in roles and r not in dates), None):
        outcomes = read_outcomes(layout, mark)
        if "lower" not in dates:
            cause = "needs the last date of working in --columns lower=…"
            table.refuse_cells(outcomes > Outcome.CENSORED, mark, cause)
        unended = np.isnan(dates["end"]) & (outcomes != Outcome.CENSORED)
        table.refuse_cells(unended, mark, "says that the unit failed, but the row has no end")
        return np.asarray(outcomes == Outcome.CENSORED)
    table.notes.append("took each row with an end as a failure, and the others as censored")
    cut, units = end == until, roles.get("unit")
    if len(dates) == 2 and cut.sum() > 1 and units and units.repeats:
        table.notes.append(f"took {counted(cut.sum(), 'row')} that end with the log as censored")
        return np.asarray(cut | np.isnan(end))
    return np.isnan(dates["end"])


def read_service(layout: Layout) -> Service:
    """Further dates may say when watching began, and when a unit was last seen to work."""
    table, roles = layout.table, layout.roles
    dated: list[str] = [role for role in ("start", "end", "entry", "lower") if role in roles]
    if "censored" in roles and roles["censored"].kind == "date":
        dated.append("censored")
    axis = read_times(table, [roles[role] for role in dated], layout.options)
    dates = dict(zip(dated, axis.columns, strict=True))
    end = dates["end"]
    for role in "censored", "lower":
        end = np.where(np.isnan(end), dates.get(role, end), end)
    for role in "entry", "lower":
        if role in dates:
            table.refuse_cells(dates[role] > end, roles[role], "is past the row's end")
    window = read_window(layout, axis, np.append(dates["start"], end))
    censored = _censored(layout, dates, end, window[1])
    if unended := np.isnan(end).sum():
        table.notes.append(
            f"took {counted(unended, 'row')} with no end to be in service until then"
        )
    return Service(dates, np.where(np.isnan(end), np.inf, end), censored, window)
