"""Life data: durations or bounds on them, with counts and entry ages."""

from __future__ import annotations

import numpy as np

from loopbed_analysis.field.layout.comparing import gaps
from loopbed_analysis.field.layout.layout import MARKS, Layout
from loopbed_analysis.field.reading.column import Column
from loopbed_analysis.field.reading.numbers import read_counts, read_lengths, without_plus
from loopbed_analysis.field.records import Flags, Ints, Observations, Sample
from loopbed_analysis.field.shapes.ages import are_ages, from_ages
from loopbed_analysis.field.shapes.fates import Fate, read_fates
from loopbed_analysis.field.shapes.history import number_units
from loopbed_analysis.field.words import names, values
from loopbed_analysis.field.words.text import naming, some, typed
from loopbed_core.errors import quoted
from loopbed_core.laws.plain import Floats

_UNBOUNDED = values.NO_VALUE | {"inf", "+inf", "-inf", "infinity", "∞"}


def holds_censored_times(layout: Layout) -> bool:
    """Whether `censored` holds a time in each row that has no time of failure."""
    times, other = layout.roles.get("duration"), layout.roles.get("censored")
    if not times or not other or other.is_flag or other.kind not in ("number", "length"):
        return False
    return all(ours != theirs for ours, theirs in zip(gaps(times), gaps(other), strict=True))


def _is_life_table(layout: Layout) -> bool:
    """Whether failures and survivors are counted in a column each."""
    return all(role in layout.roles and layout.roles[role].is_whole for role in MARKS[:2])


def _fates(layout: Layout) -> Ints | None:
    if _is_life_table(layout) or holds_censored_times(layout) or not layout.mark:
        return None
    first, *others = (read_fates(layout, layout.roles[r]) for r in MARKS if r in layout.roles)
    for row in np.flatnonzero(np.any([first != other for other in others], axis=0))[:1]:
        raise layout.table.bad_cell(row, layout.mark, "contradicts another column that is named")
    return first


def _times(layout: Layout, column: Column) -> tuple[Floats, Flags]:
    """In seconds, and which of them the cells themselves mark as censored."""
    table, decimal = layout.table, layout.options.decimal
    bare, censored = without_plus(column)
    if column is layout.roles.get("duration") and holds_censored_times(layout):
        times, others = (
            read_lengths(table, each, decimal, values.NO_VALUE)
            for each in (bare, layout.roles["censored"])
        )
        return np.where(np.isnan(times), others, times), np.isnan(times)
    times = read_lengths(table, bare, decimal)
    if censored.any():
        table.notes.append(f"took {some(censored.sum(), 'time')} with a + or a > as censored")
    if (empty := np.isnan(times)).any():
        table.notes.append(
            f"skipped {some(empty.sum(), 'empty cell')} in {quoted(column.name)}, "
            f"the first in row {table.lines[int(empty.argmax())]}"
        )
    return times, censored


def _from_times(layout: Layout, times: Floats, fates: Ints) -> tuple[Floats, Floats]:
    for row in np.flatnonzero(fates == Fate.INTERVAL)[:1]:
        assert layout.mark
        raise layout.table.bad_cell(row, layout.mark, "needs --columns lower=…,upper=…")
    return np.where(fates == Fate.LEFT, times * 0, times), np.where(
        fates == Fate.CENSORED, np.inf, times
    )


def _from_bounds(layout: Layout, fates: Ints | None) -> tuple[Floats, Floats]:
    table, columns = layout.table, (layout.roles["lower"], layout.roles["upper"])
    lower, upper = (read_lengths(table, c, layout.options.decimal, _UNBOUNDED) for c in columns)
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
        cause = "a censored row needs one bound or two equal ones, and an interval two"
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
    entry = np.nan_to_num(read_lengths(table, column, layout.options.decimal, values.NO_VALUE))
    ways = (
        f"{quoted(times.name)} must hold each unit's whole age at the end, not the time since; "
        f"to count from the entry, give {typed('ignore', column.name)}"
    )
    for row in np.flatnonzero(entry > np.where(np.isinf(upper), lower, upper))[:1]:
        raise table.bad_cell(row, column, f"is past the row's end. {ways}")
    if times.has(names.FOLLOW_UP) and not layout.given("duration"):
        sure = naming(duration=times.name)
        raise table.refusal(f"with an entry age, {ways}; if it does hold ages, give {sure}")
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
    table, entry = layout.table, _entries(layout, lower, upper)
    if _is_life_table(layout):
        failed, survived = (
            read_counts(table, layout.roles[role], layout.options.decimal) * counts
            for role in ("event", "censored")
        )
        if (survived * (lower < upper) * np.isfinite(upper)).any():
            table.notes.append("took the units censored in an interval to have left in its middle")
        left_at = np.where(np.isinf(upper), lower, (lower + upper) / 2)
        lower, upper = np.append(lower, left_at), np.append(upper, np.full(len(upper), np.inf))
        counts, entry = np.append(failed, survived), np.tile(entry, 2)
    given = ~np.isnan(lower)
    return Sample.of(lower[given], upper[given], counts[given], entry[given])


def from_lives(layout: Layout) -> Observations:
    """Also for rising ages, which only the values themselves give away."""
    table, roles, fates = layout.table, layout.roles, _fates(layout)
    counts = read_counts(table, roles.get("count"), layout.options.decimal)
    role = next(role for role in ("lower", "duration", "repair") if role in roles)
    if role == "lower":
        if layout.given("duration"):
            raise table.refusal("give either a duration or its bounds in --columns, not both")
        lower, upper = _from_bounds(layout, fates)
    else:
        times, censored = _times(layout, roles[role])
        if fates is None and not censored.any() and not layout.mark:
            table.notes.append(
                "no column marks censoring, so every duration is taken to have ended"
            )
        fates = np.where(censored, Fate.CENSORED, Fate.FAILED if fates is None else fates)
        lower, upper = _from_times(layout, times, fates)
        plain = role == "duration" and not layout.first("count", "entry", "repair")
        plain = plain and not _is_life_table(layout) and not (fates == Fate.LEFT).any()
        guess = plain and not layout.options.shape and not layout.options.values_only
        given = ~np.isnan(times)
        if guess and given.all() and are_ages(layout, times, fates == Fate.CENSORED):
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
