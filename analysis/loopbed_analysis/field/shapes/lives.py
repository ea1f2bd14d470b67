"""Life data: durations or bounds on them, with counts and entry ages."""

from __future__ import annotations

import numpy as np

from loopbed_analysis.field.layout.layout import MARKS, Layout
from loopbed_analysis.field.layout.marks import are_survivors, is_inspection
from loopbed_analysis.field.reading.column import Column
from loopbed_analysis.field.reading.numbers import read_counts, read_lengths, without_plus
from loopbed_analysis.field.records import Flags, Ints, Observations, Sample
from loopbed_analysis.field.shapes.ages import are_ages, from_ages
from loopbed_analysis.field.shapes.fates import Fate, read_fates
from loopbed_analysis.field.shapes.history import number_units
from loopbed_analysis.field.shapes.tallies import inspected, is_life_table, tallied
from loopbed_analysis.field.words import names, values
from loopbed_analysis.field.words.text import listed, naming, some, typed
from loopbed_core.errors import quoted
from loopbed_core.laws.plain import Floats


def holds_censored_times(layout: Layout) -> bool:
    """Whether `censored` is a list of times of its own."""
    times, other = layout.roles.get("duration"), layout.roles.get("censored")
    return bool(times and other and "event" not in layout.roles and are_survivors(other, times))


def _fates(layout: Layout) -> Ints | None:
    if is_life_table(layout) or is_inspection(layout, layout.roles.get("event")) or not layout.mark:
        return None
    first, *others = (read_fates(layout, layout.roles[r]) for r in MARKS if r in layout.roles)
    for row in np.flatnonzero(np.any([first != other for other in others], axis=0))[:1]:
        raise layout.table.bad_cell(row, layout.mark, "contradicts another column that is named")
    return first


def _times(layout: Layout, column: Column) -> tuple[Floats, Flags]:
    """In seconds, and which of them the cells themselves mark as censored."""
    table, decimal = layout.table, layout.options.decimal
    bare, censored = without_plus(column)
    times = read_lengths(table, bare, decimal)
    if censored.any():
        table.notes.append(f"took {some(censored.sum(), 'time')} marked with +, * or > as censored")
    if (empty := np.isnan(times)).any():
        table.notes.append(
            f"skipped {some(empty.sum(), 'empty cell')} in {quoted(column.name)}, "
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
            f"is empty, as in {some(blank.sum(), 'row')} in all; for units that had not failed, "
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
        raise layout.table.refusal(
            f"by {quoted(mark.name)}, all failures would be at the longest time, and all survivors "
            f"before it; give {naming(event=mark.name)} if yes or 1 is a failure, "
            f"or {naming(censored=mark.name)} if that is a survivor"
        )


def _note_no_censoring(layout: Layout, times: Floats, counts: Floats) -> None:
    notes = layout.table.notes
    notes.append("no column marks censoring, so every duration is taken to have ended")
    tied = counts[times == np.nanmax(times, initial=0)].sum()
    if max(2, 0.2 * counts.sum()) < tied < counts.sum():
        notes.append(
            f"{some(tied, 'unit')} share the longest time; if watching ended then, "
            f"mark their times with +, as in 500+"
        )


def _from_times(layout: Layout, times: Floats, fates: Ints) -> tuple[Floats, Floats]:
    for row in np.flatnonzero(fates == Fate.INTERVAL)[:1]:
        assert layout.mark
        raise layout.table.bad_cell(row, layout.mark, "needs --columns lower=…,upper=…")
    return np.where(fates == Fate.LEFT, times * 0, times), np.where(
        fates == Fate.CENSORED, np.inf, times
    )


def _from_bounds(layout: Layout, fates: Ints | None) -> tuple[Floats, Floats]:
    table, columns = layout.table, (layout.roles["lower"], layout.roles["upper"])
    lower, upper = (
        read_lengths(table, c, layout.options.decimal, values.NO_BOUND) for c in columns
    )
    for wrong, cause in (
        (np.isnan(lower) & np.isnan(upper), "a row needs at least one bound"),
        (upper < lower, "is under the lower bound; leave it empty for a unit that had not failed"),
    ):
        for row in np.flatnonzero(wrong)[:1]:
            raise table.error(row, columns[1], cause)
    if fates is None:
        return np.nan_to_num(lower), np.nan_to_num(upper, nan=np.inf)
    latest, censored = np.fmax(lower, upper), fates == Fate.CENSORED
    unclear = (censored & (lower > 0) & (lower < upper) & (not columns[0].has(names.LAST_GOOD))) | (
        (fates == Fate.INTERVAL) & np.isnan(upper)
    )
    for row in np.flatnonzero(unclear)[:1]:
        assert layout.mark
        cause = (
            f"a censored row needs one bound or two equal ones, and an interval two; give "
            f"{naming(entry=columns[0].name, duration=columns[1].name)} if they are the ages at "
            f"entry and exit, or {typed('ignore', layout.mark.name)} if the bounds say it all"
        )
        raise table.error(row, columns[1], cause)
    # A failure with one time is exact, unless it is said to lie before that time.
    alone = (fates == Fate.FAILED) & (np.isnan(lower) | np.isnan(upper))
    before = (fates == Fate.LEFT) & ~(lower < upper)
    lower = np.where(censored | alone, latest, np.where(before, 0, np.nan_to_num(lower)))
    return lower, np.where(censored, np.inf, latest)


def _entries(layout: Layout, lower: Floats, upper: Floats) -> Floats:
    table, times = layout.table, layout.first("duration", "repair", "upper")
    if not (column := layout.roles.get("entry")) or not times:
        return np.zeros(len(lower))
    entry = read_lengths(table, column, layout.options.decimal, values.NO_VALUE)
    if blanks := np.isnan(entry).sum():
        table.notes.append(f"took {some(blanks, 'row')} with no age at entry as watched from new")
    entry = np.nan_to_num(entry)
    added = naming(entry=column.name, duration=f"{column.name}+{times.name}")
    ways = f"if {quoted(times.name)} is the time since the entry, give {added}"
    for row in np.flatnonzero(entry > np.where(np.isinf(upper), lower, upper))[:1]:
        raise table.bad_cell(row, column, f"is past the row's end; {ways}")
    if times.has(names.FOLLOW_UP) and not layout.given("duration"):
        sure = naming(duration=times.name)
        raise table.refusal(f"{ways}; if it is the whole age at the end, give {sure}")
    units = layout.roles.get("unit")
    if units and units.repeats and not layout.options.shape:
        unit, oldest = number_units(units)[0], np.zeros(len(lower))
        np.maximum.at(oldest, unit, entry)
        if (upper <= oldest[unit]).any():
            way = (
                f"--shape in-service {naming(start=column.name, end=times.name)} to take it as new"
            )
            raise layout.ask_shape("a unit runs on after a failure", "lives", other=way)
    return entry


def _sample(layout: Layout, lower: Floats, upper: Floats, counts: Floats) -> Sample:
    entry = _entries(layout, lower, upper)
    if is_life_table(layout):
        lower, upper, each = tallied(layout, lower, upper)
        counts, entry = each * np.tile(counts, 2), np.tile(entry, 2)
    elif is_inspection(layout, layout.roles.get("event")):
        (lower, upper, counts), entry = inspected(layout, upper, counts), np.tile(entry, 2)
    given = ~np.isnan(lower)
    return Sample.of(lower[given], upper[given], counts[given], entry[given])


def _side_by_side(layout: Layout) -> Observations:
    """Times of failure in one column, and censored times in another."""
    table, decimal, roles = layout.table, layout.options.decimal, layout.roles
    if other := layout.first("entry", "repair"):
        raise table.refusal(f"beside {quoted(other.name)}, the times must stand in one column")
    columns = roles["duration"], roles["censored"]
    failed, others = (read_lengths(table, each, decimal, values.NO_VALUE) for each in columns)
    if (units := roles.get("unit")) and units.repeats and not layout.options.shape:
        way = "each unit's last age a row of its own, marked with +, if these are rising ages"
        raise layout.ask_shape(f"a {quoted(units.name)} has several rows", "lives", other=way)
    # Two lists start at the top and name no units. Otherwise a row is one unit.
    at_top = all((np.diff(np.isnan(each).astype(int)) >= 0).all() for each in (failed, others))
    are_lists = at_top and "unit" not in roles and columns[1].has(names.CENSORING)
    if are_lists and (~np.isnan(failed + others)).any():
        table.notes.append(f"took {listed(each.name for each in columns)} as two separate lists")
    else:
        others[~np.isnan(failed)] = np.nan
    times = np.append(failed, others)
    counts, given = np.tile(read_counts(table, roles.get("count"), decimal), 2), ~np.isnan(times)
    censored = np.arange(len(times)) >= len(table.lines)
    return Observations(Sample.of_times(times[given], censored[given], counts[given]))


def from_lives(layout: Layout) -> Observations:
    """Also for rising ages, which only the values themselves give away."""
    if holds_censored_times(layout):
        return _side_by_side(layout)
    table, roles, fates = layout.table, layout.roles, _fates(layout)
    counts = read_counts(table, roles.get("count"), layout.options.decimal)
    role = next(role for role in ("lower", "duration", "repair") if role in roles)
    if role == "lower":
        if layout.given("duration") and "duration" in roles:
            raise table.refusal("give either a duration or its bounds in --columns, not both")
        lower, upper = _from_bounds(layout, fates)
    else:
        times, censored = _times(layout, roles[role])
        if fates is None and not censored.any() and not layout.mark:
            _note_no_censoring(layout, times, counts)
        fates = np.where(censored, Fate.CENSORED, Fate.FAILED if fates is None else fates)
        _question_blanks(layout, roles[role], np.isnan(times), fates == Fate.CENSORED)
        _question_flag(layout, times, fates == Fate.CENSORED, counts)
        lower, upper = _from_times(layout, times, fates)
        plain = role == "duration" and not layout.first("count", "entry", "repair")
        plain = plain and not is_life_table(layout) and not (fates == Fate.LEFT).any()
        guess = plain and not layout.options.shape and not layout.options.values_only
        if guess and not np.isnan(times).all() and are_ages(layout, times, fates == Fate.CENSORED):
            layout.shape = "ages"
        if layout.shape == "ages":
            return from_ages(layout, times, fates == Fate.CENSORED)
    sample = _sample(layout, lower, upper, counts)
    if role == "repair":
        return Observations(down=sample)
    if "repair" not in roles:
        return Observations(sample)
    times, censored = _times(layout, roles["repair"])
    given = ~np.isnan(times)
    return Observations(sample, Sample.of_times(times[given], censored[given], counts[given]))
