"""The rising ages at which repaired units failed, and how to tell them from separate lives."""

from __future__ import annotations

import numpy as np
from scipy.special import gammaln

from loopbed_analysis.field.building.durations import signs_of_survivors, with_outcomes
from loopbed_analysis.field.building.history import number_units, read_units
from loopbed_analysis.field.building.outcomes import Outcome
from loopbed_analysis.field.building.service import read_service
from loopbed_analysis.field.layout.layout import MARKS, Layout, Shape
from loopbed_analysis.field.layout.moments import is_moment
from loopbed_analysis.field.records import Flags, Ints, Observations, Sample
from loopbed_analysis.field.words import names
from loopbed_core.errors import quoted
from loopbed_core.laws.plain import Floats
from loopbed_core.units import counted


def _by_age(unit: Ints, age: Floats, censored: Flags) -> tuple[Ints, Flags]:
    """The rows in order of unit and age, and which of those is a unit's last."""
    order = np.lexsort((censored, age, unit))
    return order, np.diff(unit[order], append=-1) != 0


def _evidence(unit: Ints, age: Floats, censored: Flags) -> tuple[float, bool] | None:
    """The chance that separate lives would look so much like ages, and whether they are in order.

    None if they cannot be ages, since a unit fails after the end of its observation.
    """
    given = ~np.isnan(age)
    unit, age, censored = unit[given], age[given], censored[given]
    order, last = _by_age(unit, age, censored)
    if censored[order][~last].any():
        return None
    rows = np.bincount(unit)
    in_file = np.argsort(unit, kind="stable")
    steps = np.diff(age[in_file])[np.diff(unit[in_file]) == 0]
    ordered = bool((steps >= 0).all() or (steps <= 0).all())
    # In a table that is sorted by its times, their order within a unit shows nothing.
    is_sorted = (np.diff(age) >= 0).all() or (np.diff(age) <= 0).all()
    surprise = gammaln(rows + 1) if ordered and not is_sorted else np.log(rows[unit[censored]])
    return float(np.exp(-surprise.sum())), ordered


def _doubt_without_units(layout: Layout, age: Floats, censored: Flags, why: str) -> None:
    for other in layout.free if layout.is_open("unit") else []:
        if other.kind in ("text", "number") and other.repeats and not other.has(names.TRAIT):
            found = _evidence(number_units(other)[0], age, censored)
            if found and found[0] < 0.05 and len(other.words) > 1:
                layout.doubt_shape(f"by {quoted(other.name)}, {why}", other)
    rising = len(age) > 2 and (np.diff(age) >= 0).all() and not censored[:-1].any()
    if rising and "unit" not in layout.roles:
        if layout.roles["duration"].has(names.CUMULATIVE):
            layout.doubt_shape(why)
        layout.note("if the times are the ages of one unit, give --shape ages")


def are_ages(layout: Layout, age: Floats, censored: Flags) -> bool:
    """For a table of durations whose shape was not given. Only their values can tell."""
    column = layout.roles["duration"]
    are_gaps = column.has(names.BETWEEN) and not column.has(names.AGE)
    why = f"{quoted(column.name)} could hold the rising ages of repaired units"
    if not layout.units_repeat:
        if not are_gaps:
            _doubt_without_units(layout, age, censored, why)
        return False
    found = _evidence(number_units(layout.roles["unit"])[0], age, censored)
    if found is None:
        could_be = column.has(names.CUMULATIVE)
    else:
        chance, ordered = found
        is_named = column.has(names.AGE) and (column.has(names.CUMULATIVE) or chance < 0.05)
        is_clear = chance < 0.001 and ordered and bool(censored.any())
        if not are_gaps and (is_named or (is_clear and not column.has(names.ONE_LIFE))):
            return True
        could_be = is_clear if are_gaps else ordered or chance < 0.05 or column.has(names.AGE)
    if could_be:
        layout.doubt_shape(why)
    return False


def from_ages(layout: Layout, age: Floats, censored: Flags) -> Observations:
    table, column, unit = layout.table, layout.first("duration", "end"), read_units(layout)
    assert column
    table.refuse_rows(np.isnan(age), column, "a row needs an age")
    evidence = _evidence(unit, age, censored)
    layout.is_odd |= not evidence or evidence[0] > 0.05
    order, last = _by_age(unit, age, censored)
    if (early := censored[order] & ~last).any():
        row = order[early][0]
        cause = "ends the unit's observation, yet another row has it older; if each row is"
        raise table.bad_cell(row, column, f"{cause} a duration of its own, give --shape lives")
    age, censored = age[order], censored[order]
    between = age - np.where(np.roll(last, 1), 0, np.roll(age, 1))
    if unclosed := (last & ~censored).sum():
        table.notes.append(
            f"no row gives the last age of {counted(unclosed, 'unit')}, "
            f"so the time after the last failure is not counted"
        )
    table.notes.append("each unit is taken to be as new at age 0, and after each failure")
    return Observations(Sample.of_times(between, censored))


def _adapt(layout: Layout) -> None:
    start = layout.roles.get("start")
    if start and not (is_moment(start) or layout.length or layout.given("end")):
        layout.recast(start="duration")
    if "duration" in layout.roles and not layout.given("start", "end"):
        layout.release("start", "end")


def _records(layout: Layout) -> Observations:
    if "duration" in layout.roles:
        age, outcomes = with_outcomes(
            layout, layout.roles["duration"], np.ones(len(layout.table.lines))
        )
        return from_ages(layout, age, outcomes == Outcome.CENSORED)
    rows = read_service(layout)
    return from_ages(
        layout, np.minimum(rows.end, rows.window[1]) - rows.dates["start"], rows.censored
    )


SHAPE = Shape(
    name="ages",
    row="an age that a repaired unit has reached",
    forms=[("duration",), ("start", "end")],
    extras=MARKS,
    claims=lambda layout: "duration" in layout.roles and "start" not in layout.roles,
    rank=80,  # so `lives` gets such a table, and hands it over once it has read the values
    records=_records,
    by_unit=True,
    takes={"duration": "the age"},
    adapt=_adapt,
    suspects=signs_of_survivors,
)
