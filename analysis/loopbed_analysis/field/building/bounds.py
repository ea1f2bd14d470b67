"""What a row of life data says of its duration: the bounds, and the age at entry."""

from __future__ import annotations

import numpy as np

from loopbed_analysis.field.building.history import number_units
from loopbed_analysis.field.building.outcomes import Outcome
from loopbed_analysis.field.layout.layout import Layout, Unclear
from loopbed_analysis.field.reading.numbers import read_lengths
from loopbed_analysis.field.records import Ints
from loopbed_analysis.field.words import names, values
from loopbed_analysis.field.words.text import naming
from loopbed_core.errors import quoted
from loopbed_core.laws.plain import Floats
from loopbed_core.units import counted


def read_bounds(layout: Layout, outcomes: Ints | None) -> tuple[Floats, Floats]:
    table, columns = layout.table, (layout.roles["lower"], layout.roles["upper"])
    lower, upper = (read_lengths(table, c, values.NO_BOUND) for c in columns)
    table.refuse_rows(
        np.isnan(lower) & np.isnan(upper), columns[1], "a row needs at least one bound"
    )
    cause = "is under the lower bound; leave it empty for a unit that had not failed"
    table.refuse_rows(upper < lower, columns[1], cause)
    if outcomes is None:
        return np.nan_to_num(lower), np.nan_to_num(upper, nan=np.inf)
    latest, censored = np.fmax(lower, upper), outcomes == Outcome.CENSORED
    unclear = (outcomes == Outcome.INTERVAL) & np.isnan(upper)
    if not columns[0].has(names.LAST_GOOD):
        unclear |= censored & (lower > 0) & (lower < upper)
    if layout.mark and unclear.any():
        cause = "a censored row needs one bound or two equal ones, and an interval two"
        refusal = table.error(unclear.argmax(), columns[1], cause)
        raise Unclear(refusal, layout, [*columns, layout.mark])
    # A failure with one time is exact, unless it is said to lie before that time.
    alone = (outcomes == Outcome.FAILED) & (np.isnan(lower) | np.isnan(upper))
    before = (outcomes == Outcome.LEFT) & ~(lower < upper)
    lower = np.where(censored | alone, latest, np.where(before, 0, np.nan_to_num(lower)))
    return lower, np.where(censored, np.inf, latest)


def read_entries(layout: Layout, lower: Floats, upper: Floats) -> Floats:
    table, times = layout.table, layout.first("duration", "repair", "upper")
    if not (column := layout.roles.get("entry")) or not times:
        return np.zeros(len(lower))
    entry = read_lengths(table, column, values.NO_VALUE)
    if blanks := np.isnan(entry).sum():
        table.notes.append(
            f"took {counted(blanks, 'row')} with no age at entry as watched from new"
        )
    entry = np.nan_to_num(entry)
    added = naming(entry=column.name, duration=f"{column.name}+{times.name}")
    ways = f"if {quoted(times.name)} is the time since the entry, give {added}"
    end = np.where(np.isinf(upper), lower, upper)
    table.refuse_cells(entry > end, column, f"is past the row's end; {ways}")
    if times.has(names.FOLLOW_UP) and not layout.given("duration"):
        sure = naming(duration=times.name)
        raise table.refusal(f"{ways}; if it is the whole age at the end, give {sure}")
    if layout.units_repeat and not (layout.given("entry") and layout.given("duration")):
        unit, oldest = number_units(layout.roles["unit"])[0], np.zeros(len(lower))
        np.maximum.at(oldest, unit, entry)
        if (upper <= oldest[unit]).any():
            layout.doubt_shape("a unit runs on after a failure")
    return entry
