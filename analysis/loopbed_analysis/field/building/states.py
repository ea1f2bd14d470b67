"""From rows that each tell a unit's state to its outages."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from loopbed_analysis.field.building.history import (
    Outages,
    doubt_downtime,
    read_units,
    read_window,
    up_and_down,
)
from loopbed_analysis.field.building.outcomes import read_states
from loopbed_analysis.field.building.spans import read_spans
from loopbed_analysis.field.layout.comparing import determines
from loopbed_analysis.field.layout.layout import Layout
from loopbed_analysis.field.records import Flags, Ints, Observations
from loopbed_analysis.field.words import names
from loopbed_analysis.field.words.text import naming
from loopbed_core.errors import quoted
from loopbed_core.laws.plain import Floats
from loopbed_core.units import counted

#: Lengths are often rounded to the minute.
_ROUNDING = 61


def _one_state_at_a_time(layout: Layout) -> None:
    """The states of a host's several services would be mixed up."""
    unit = layout.roles.get("unit")
    for other in [] if layout.given("unit") else layout.free:
        if unit and other.has(*names.UNIT[:2]) and not determines(unit, other):
            raise layout.table.refusal(
                f"one {quoted(unit.name)} has rows of several {quoted(other.name)}; give "
                f"{naming(unit=f'{unit.name}+{other.name}')} if each has a state of its own, "
                f"or else {naming(unit=unit.name)}"
            )


def _at_edge(times: Floats, edge: float, is_given: bool) -> Flags:
    """Which of the units' first or last times are where the report was cut."""
    at = times == edge
    return np.asarray(at & (is_given or at.sum() > 1))


def _in_order(unit: Ints, start: Floats, end: Floats) -> Ints:
    """Rows of one instant keep their order, or its reverse in a log that has the latest first."""
    steps = np.diff(start)[np.diff(unit) == 0] if (np.diff(unit) == 0).any() else np.diff(start)
    rows = np.arange(len(start)) * (-1 if (steps < 0).sum() > (steps > 0).sum() else 1)
    return np.lexsort((rows, np.nan_to_num(end, nan=np.inf), start, unit))


@dataclass
class States:
    """In order of unit and time. A row with no end lasts until its unit's next."""

    unit: Ints
    start: Floats
    end: Floats
    down: Flags
    #: Which rows are their unit's first, and which its last.
    first: Flags
    last: Flags
    window: tuple[float, float]


def read_rows(layout: Layout) -> States:
    _one_state_at_a_time(layout)
    unit, (axis, start, end, running) = read_units(layout), read_spans(layout)
    assert layout.mark
    down, window = (
        read_states(layout, layout.mark),
        read_window(layout, axis, np.append(start, end)),
    )
    order = _in_order(unit, start, end)
    unit, start, down, end = unit[order], start[order], down[order], end[order]
    first = np.diff(unit, prepend=-1) != 0
    last = np.roll(first, -1)
    following = np.where(last, np.inf, np.roll(start, -1))
    rounded = np.abs(end - following) <= (_ROUNDING if layout.length else 1)
    end = np.where(np.isnan(end) | running[order] | rounded, following, end)
    return States(unit, start, end, down, first, last, window)


def from_states(
    layout: Layout, rows: States, before: Literal["up", "down", "unwatched"], *, cut_off: bool
) -> Observations:
    """`before` is what a unit whose first row is down had been until then.

    With `cut_off`, each unit's last state had not ended when its row did.
    """
    (since, until), options = rows.window, layout.options
    start, end, down, first, last = rows.start, rows.end, rows.down, rows.first, rows.last
    at_edge = _at_edge(start[first], since, options.since is not None)
    began_down = down[first] & (at_edge | (before == "down"))
    begin, finish = np.where(down[first] & (before == "up"), since, start[first]), end[last]
    if assumed := (begin < start[first]).sum():
        some_units = counted(assumed, "unit")
        layout.note(f"took {some_units} whose first row is down to be up until then")
    start[np.flatnonzero(first)[began_down]] = -np.inf
    end[np.flatnonzero(last)[cut_off | _at_edge(finish, until, options.until is not None)]] = np.inf
    # Rows of a state that goes on are one outage, and no overlap to be told of.
    outages = Outages(rows.unit[down], start[down], end[down]).merged()
    seen = up_and_down(layout, outages, rows.window, begin, finish)
    doubt_downtime(layout, seen, len(outages.unit))
    return seen
