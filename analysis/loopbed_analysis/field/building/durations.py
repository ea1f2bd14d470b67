"""A column of durations, with what became of each."""

from __future__ import annotations

import numpy as np

from loopbed_analysis.field.building.life_tables import is_life_table
from loopbed_analysis.field.building.outcomes import Outcome, read_outcomes
from loopbed_analysis.field.layout.comparing import determines, gaps
from loopbed_analysis.field.layout.layout import MARKS, Layout, Unclear
from loopbed_analysis.field.layout.marks import is_inspection
from loopbed_analysis.field.layout.unused import few_values, remarks
from loopbed_analysis.field.reading.column import Column
from loopbed_analysis.field.reading.numbers import read_lengths, without_plus
from loopbed_analysis.field.records import Flags, Ints
from loopbed_analysis.field.words import names, values
from loopbed_analysis.field.words.text import typed
from loopbed_core.errors import quoted
from loopbed_core.laws.plain import Floats
from loopbed_core.units import counted


def read_marks(layout: Layout) -> Ints | None:
    if is_life_table(layout) or is_inspection(layout, layout.roles.get("event")) or not layout.mark:
        return None
    first, *others = (read_outcomes(layout, layout.roles[r]) for r in MARKS if r in layout.roles)
    for other in others:
        cause = "contradicts another column that is named"
        layout.table.refuse_cells(first != other, layout.mark, cause)
    return first


def read_durations(layout: Layout, column: Column) -> tuple[Floats, Flags]:
    """In seconds, and which of them the cells themselves mark as censored."""
    table = layout.table
    bare, censored = without_plus(column)
    times = read_lengths(table, bare)
    if censored.any():
        table.notes.append(
            f"took {counted(censored.sum(), 'time')} marked with +, * or > as censored"
        )
    if (empty := np.isnan(times)).any():
        table.notes.append(
            f"skipped {counted(empty.sum(), 'empty cell')} in {quoted(column.name)}, "
            f"the first in row {table.lines[int(empty.argmax())]}"
        )
    return times, censored


def _question_blanks(layout: Layout, column: Column, blank: Flags, censored: Flags) -> None:
    """The rows with no time may be those of the survivors, whose time would count most."""
    unmarked = not layout.mark and "repair" not in layout.roles and blank.mean() > 0.2
    many = unmarked and blank.sum() > 1 and not layout.options.values_only
    if (many or (blank & censored).any()) and not (censored & ~blank).any():
        drop = typed("where", f"{column.name}!=")
        cause = (
            f"is empty, as in {counted(blank.sum(), 'row')} in all; for units that had not failed, "
            f"fill in how long they ran, as in 500+; drop any other rows with {drop}"
        )
        raise layout.table.error(int(blank.argmax()), column, cause)


def _question_flag(layout: Layout, times: Floats, censored: Flags, counts: Floats) -> None:
    """A test's survivors share its last time. Its failures do not, unless a flag is reversed."""
    mark, options = layout.mark, layout.options
    if not mark or not mark.is_flag or layout.given(*MARKS) or options.failed or options.censored:
        return
    at_end = times == np.nanmax(times, initial=0)
    if (at_end != censored).all() and counts[at_end].sum() > 2 and censored.sum() > 2:
        why = "all failures would be at the longest time, and all survivors before it"
        raise layout.unclear(f"by {quoted(mark.name)}, {why}", mark)


def _note_no_censoring(layout: Layout, times: Floats, counts: Floats) -> None:
    notes = layout.table.notes
    notes.append("no column marks censoring, so every duration is taken to have ended")
    tied = counts[times == np.nanmax(times, initial=0)].sum()
    if max(2, 0.2 * counts.sum()) < tied < counts.sum():
        notes.append(
            f"{counted(tied, 'unit')} share the longest time; if watching ended then, "
            f"mark their times with +, as in 500+"
        )


def with_outcomes(layout: Layout, column: Column, counts: Floats) -> tuple[Floats, Ints]:
    outcomes, (times, censored) = read_marks(layout), read_durations(layout, column)
    if outcomes is None and not censored.any() and not layout.mark:
        _note_no_censoring(layout, times, counts)
    outcomes = np.where(
        censored, Outcome.CENSORED, Outcome.FAILED if outcomes is None else outcomes
    )
    _question_blanks(layout, column, np.isnan(times), outcomes == Outcome.CENSORED)
    _question_flag(layout, times, outcomes == Outcome.CENSORED, counts)
    if layout.mark and (unbounded := outcomes == Outcome.INTERVAL).any():
        cause = "needs a lower and an upper bound"
        refusal = layout.table.bad_cell(unbounded.argmax(), layout.mark, cause)
        raise Unclear(refusal, layout, [column, *layout.free])
    return times, outcomes


def _has_the_longest_times(layout: Layout, column: Column) -> bool:
    """Whether one of its two values stands in just the rows that share the longest time."""
    if len(column.words) != 2 or not (times := layout.roles.get("duration")):
        return False
    at_end = times.rough == np.nanmax(times.rough, initial=0)
    return at_end.sum() > 1 and not at_end.all() and determines(column.head, at_end)


def signs_of_survivors(layout: Layout, column: Column) -> str:
    """For life data in which no column says what became of the rows."""
    is_flag = column.is_flag and len(column.words) > 1 and layout.first("duration", "end")
    if is_flag or _has_the_longest_times(layout, column):
        return few_values(column)
    if "duration" not in layout.roles:
        return ""
    may_be_remarks = column.words & values.NO_UNIT or not column.has(*names.UNIT)
    says_failed = column.words & values.FAILED - values.vague(column.words) - {"f"}
    says_both = column.words & values.UP and column.words & values.DOWN
    says_survived = may_be_remarks and remarks(column, values.SURVIVAL)
    if says_survived or says_both or (says_failed and len(column.words) > 1):
        return few_values(column)
    of_failures = column.has(names.FAILURE, *names.REPAIR) and not column.unit
    return "values in some rows" if of_failures and any(gaps(column)) else ""
