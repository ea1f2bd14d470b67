"""Life tables, which count the failures and the survivors of each row in a column each."""

from __future__ import annotations

import numpy as np

from loopbed_analysis.field.layout.layout import Layout
from loopbed_analysis.field.reading.numbers import read_counts
from loopbed_analysis.field.words import names
from loopbed_core.errors import quoted
from loopbed_core.laws.plain import Floats

_PAIR = ("event", "censored")


def is_life_table(layout: Layout) -> bool:
    return all(role in layout.roles and layout.roles[role].is_whole for role in _PAIR)


def inspected(layout: Layout, times: Floats, counts: Floats) -> tuple[Floats, Floats, Floats]:
    """As `tallied`, where units were looked at once, and some were found to have failed."""
    table, column = layout.table, layout.roles["event"]
    failed = read_counts(table, column, blank=0)
    table.refuse_cells(failed > counts, column, "is more than the row's number of units")
    table.notes.append(
        f"took {quoted(column.name)} to count the units that had failed by then, "
        f"and each unit to be in one row only"
    )
    never = np.full(len(times), np.inf)
    return np.append(times * 0, times), np.append(times, never), np.append(failed, counts - failed)


def _withdrawn(layout: Layout, times: Floats, failed: Floats, survived: Floats) -> Floats:
    """Those that left at each time, where the table may count all that were still working."""
    column, order = layout.roles["censored"], np.argsort(times, kind="stable")
    failed, working = failed[order], survived[order]
    if len(order) < 3:
        return survived
    if len(set(failed + working)) == 1 and (np.diff(failed) >= 0).all():
        raise layout.table.refusal(
            f"{quoted(layout.roles['event'].name)} looks like a running total; "
            f"the table needs the failures of each row alone"
        )
    left = working - np.append(working[1:] + failed[1:], 0)
    if (left < 0).any() or (left[:-1].any() and not column.has(names.REMAINING)):
        return survived
    layout.note(f"took {quoted(column.name)} to count all that were still working")
    return np.asarray(left[np.argsort(order)])


def tallied(layout: Layout, lower: Floats, upper: Floats) -> tuple[Floats, Floats, Floats]:
    """The bounds and counts of each row's failures, and after them of each row's survivors."""
    table, times = layout.table, layout.roles.get("duration")
    failed, survived = (read_counts(table, layout.roles[role], blank=0) for role in _PAIR)
    survived = _withdrawn(layout, upper, failed, survived)
    left_at = np.where(np.isinf(upper), lower, (lower + upper) / 2)
    if layout.roles["censored"].has(names.REMAINING):
        left_at = np.where(np.isinf(upper), lower, upper)
    elif (survived * (lower < upper) * np.isfinite(upper)).any():
        table.notes.append("took the units censored in an interval to have left in its middle")
    if times and times.has(names.INSPECTION):
        table.notes.append("took each row's failures to lie since the inspection before")
        inspections = np.unique(np.append(0, upper))
        lower = inspections[np.maximum(np.searchsorted(inspections, upper) - 1, 0)]
        lower[np.isnan(upper)] = np.nan
    never = np.full(len(upper), np.inf)
    return np.append(lower, left_at), np.append(upper, never), np.append(failed, survived)
