"""Life data: each row is a duration of its own, or bounds on one."""

from __future__ import annotations

import numpy as np

from loopbed_analysis.field.building.bounds import read_bounds, read_entries
from loopbed_analysis.field.building.durations import (
    read_durations,
    read_marks,
    signs_of_survivors,
    with_outcomes,
)
from loopbed_analysis.field.building.life_tables import inspected, is_life_table, tallied
from loopbed_analysis.field.building.outcomes import Outcome
from loopbed_analysis.field.layout.choosing import has_outcomes, is_life
from loopbed_analysis.field.layout.comparing import follows, steps_within
from loopbed_analysis.field.layout.layout import MARKS, Layout, Shape
from loopbed_analysis.field.layout.marks import holds_censored_times, is_inspection
from loopbed_analysis.field.layout.moments import is_installation, is_moment
from loopbed_analysis.field.reading.column import Column
from loopbed_analysis.field.reading.numbers import read_counts, read_lengths
from loopbed_analysis.field.records import Ints, Observations, Sample
from loopbed_analysis.field.shapes import ages
from loopbed_analysis.field.words import names, values
from loopbed_analysis.field.words.text import listed
from loopbed_core.errors import quoted
from loopbed_core.laws.plain import Floats
from loopbed_core.units import HOUR


def _roles_of_numbers(layout: Layout) -> dict[str, str]:
    """A start and an end that are plain numbers may be ages, and not times of a calendar."""
    start, mark = layout.roles.get("start"), layout.mark
    if not start or "end" not in layout.roles or is_moment(start) or layout.first("entry", "lower"):
        return {}
    counted = "count" in layout.roles and "unit" not in layout.roles
    bounded = mark and mark.words & (values.INTERVAL | values.LEFT)
    if bounded or (counted and not has_outcomes(layout)) or (layout.options.shape and not mark):
        return {"start": "lower", "end": "upper"}
    is_age = has_outcomes(layout) and start.has(names.AGE) and not counted
    return {"start": "entry", "end": "duration"} if is_age else {}


def _claims(layout: Layout) -> bool:
    start, length = layout.roles.get("start"), layout.length
    if not start or "end" in layout.roles:
        return not start or bool(_roles_of_numbers(layout))
    if not length or layout.roles.get("repair") is length:
        return False
    lived = is_life(length) or length.has(names.FAILURE_TIME)
    if is_installation(start) or (has_outcomes(layout) and (lived or not layout.units_repeat)):
        return True
    # The age of a ticket is the length of an outage.
    brief = length.kind != "number" or (length.unit or HOUR) < HOUR
    return is_life(length) and not layout.given("start") and not (brief and length.has(names.AGE))


def _adapt(layout: Layout) -> None:
    if not layout.length:
        layout.recast(**_roles_of_numbers(layout))


def _go_to_and_fro(layout: Layout, mark: Column) -> bool:
    """A unit of life data has one outcome, and does not go to and fro."""
    unit = layout.roles.get("unit")
    if mark.kind != "text" or (unit and not unit.repeats):
        return False
    changes = steps_within(unit, np.array([values.word(c) for c in mark.head]) == min(mark.words))
    alternate = unit and len(changes) >= max(4, len(unit.words) + 1) and changes.all()
    return bool(alternate) or {"up", "down"} <= mark.words


def _take_turns(layout: Layout, start: Column, end: Column) -> bool:
    """Whether each row's two times are close together, and mostly before the unit's next row."""
    if end.kind != "number" or end.unit != start.unit or not follows(end, start):
        return False
    steps, lengths = steps_within(layout.roles.get("unit"), start.rough), end.rough - start.rough
    return bool(len(steps) >= 2 and (steps > 0).all() and 0 < lengths.sum() < 0.5 * steps.sum())


def _doubt_a_log(layout: Layout) -> None:
    """A log whose times are plain numbers would pass for life data."""
    times, repair = layout.first("duration", "repair"), layout.roles.get("repair")
    if not times or times.kind != "number" or any(map(is_moment, layout.free)):
        return
    if layout.mark and _go_to_and_fro(layout, layout.mark):
        layout.doubt_shape(f"by {quoted(layout.mark.name)}, units go down and come up again")
    if layout.given("duration", "repair") or layout.first("entry", "count"):
        return
    if not repair or repair is times:
        return
    if _take_turns(layout, times, repair) or _take_turns(layout, repair, times):
        layout.doubt_shape(f"{listed([times.name, repair.name])} could be times on one clock")
    steps = steps_within(layout.roles.get("unit"), times.rough)
    if len(steps) > 2 and (steps > 0).all() and not times.has(names.ONE_LIFE, names.BETWEEN):
        layout.doubt_shape(f"{quoted(times.name)} rises from row to row")


def _sample(layout: Layout, lower: Floats, upper: Floats, counts: Floats) -> Sample:
    entry = read_entries(layout, lower, upper)
    if is_life_table(layout):
        lower, upper, each = tallied(layout, lower, upper)
        counts, entry = each * np.tile(counts, 2), np.tile(entry, 2)
    elif is_inspection(layout, layout.roles.get("event")):
        (lower, upper, counts), entry = inspected(layout, upper, counts), np.tile(entry, 2)
    given = ~np.isnan(lower)
    return Sample.of(lower[given], upper[given], counts[given], entry[given])


def _side_by_side(layout: Layout) -> Observations:
    """Times of failure in one column, and censored times in another."""
    table, roles = layout.table, layout.roles
    if other := layout.first("entry", "repair"):
        raise table.refusal(f"beside {quoted(other.name)}, the times must stand in one column")
    columns = roles["duration"], roles["censored"]
    failed, others = (read_lengths(table, each, values.NO_VALUE) for each in columns)
    if layout.units_repeat:
        layout.doubt_shape(f"a {quoted(roles['unit'].name)} has several rows, as with rising ages")
    # Two lists start at the top and name no units. Otherwise a row is one unit.
    at_top = all((np.diff(np.isnan(each).astype(int)) >= 0).all() for each in (failed, others))
    are_lists = at_top and "unit" not in roles and columns[1].has(names.CENSORING)
    if are_lists and (~np.isnan(failed + others)).any():
        table.notes.append(f"took {listed(each.name for each in columns)} as two separate lists")
    else:
        others[~np.isnan(failed)] = np.nan
    times = np.append(failed, others)
    counts, given = np.tile(read_counts(table, roles.get("count")), 2), ~np.isnan(times)
    censored = np.arange(len(times)) >= len(table.lines)
    return Observations(Sample.of_times(times[given], censored[given], counts[given]))


def _may_be_ages(layout: Layout, times: Floats, outcomes: Ints) -> bool:
    is_plain = "duration" in layout.roles and not layout.first("count", "entry", "repair")
    is_open = not (layout.options.shape or layout.options.values_only or is_life_table(layout))
    return is_plain and is_open and not ((outcomes == Outcome.LEFT).any() or np.isnan(times).all())


def _records(layout: Layout) -> Observations:
    if not layout.options.values_only:
        _doubt_a_log(layout)
    if holds_censored_times(layout):
        return _side_by_side(layout)
    table, roles = layout.table, layout.roles
    counts = read_counts(table, roles.get("count"))
    role = next(role for role in ("lower", "duration", "repair") if role in roles)
    if layout.first("lower", "upper"):
        if not {"lower", "upper"} <= set(roles) or (
            layout.given("duration") and "duration" in roles
        ):
            raise table.refusal("give either a duration or both of its bounds in --columns")
        lower, upper = read_bounds(layout, read_marks(layout))
    else:
        times, outcomes = with_outcomes(layout, roles[role], counts)
        censored = outcomes == Outcome.CENSORED
        if _may_be_ages(layout, times, outcomes) and ages.are_ages(layout, times, censored):
            layout.chosen = ages.SHAPE
            return ages.from_ages(layout, times, censored)
        lower = np.where(outcomes == Outcome.LEFT, times * 0, times)
        upper = np.where(censored, np.inf, times)
    sample = _sample(layout, lower, upper, counts)
    if role == "repair":
        return Observations(down=sample)
    if "repair" not in roles:
        return Observations(sample)
    times, censored = read_durations(layout, roles["repair"])
    given = ~np.isnan(times)
    return Observations(sample, Sample.of_times(times[given], censored[given], counts[given]))


SHAPE = Shape(
    name="lives",
    row="a duration of its own",
    forms=[
        ("duration",),
        ("repair",),
        ("lower", "upper"),
        ("duration", "repair"),
        ("duration", "event", "censored"),
        ("lower", "upper", "event", "censored"),
    ],
    extras=(*MARKS, "count", "entry"),
    claims=_claims,
    rank=40,
    records=_records,
    adapt=_adapt,
    suspects=signs_of_survivors,
)
