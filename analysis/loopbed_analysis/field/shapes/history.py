"""What all logs share: their units, their window, and the way from outages to up and down times."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from loopbed_analysis.field.layout.layout import Layout
from loopbed_analysis.field.reading.column import Column
from loopbed_analysis.field.reading.times import Axis
from loopbed_analysis.field.records import Ints, Observations, Sample
from loopbed_analysis.field.words import names
from loopbed_analysis.field.words.text import listed, naming, normal, some, typed
from loopbed_core.errors import option
from loopbed_core.laws.plain import Floats
from loopbed_core.units import YEAR, format_duration


@dataclass
class Outages:
    unit: Ints
    start: Floats
    #: Infinite while it is open.
    end: Floats

    def merged(self) -> Outages:
        """Each unit's in order, with those that overlap or touch made one."""
        order = np.lexsort((self.start, self.unit))
        unit, start, end = self.unit[order], self.start[order], self.end[order]
        # The latest end so far within each unit, by ranks, which can be offset without loss.
        times, rank = np.unique(end, return_inverse=True)
        reach = times[np.maximum.accumulate(rank + unit * len(times)) - unit * len(times)]
        first = (np.diff(unit, prepend=-1) != 0) | (start > np.roll(reach, 1))
        return Outages(unit[first], start[first], reach[np.roll(first, -1)])


def number_units(column: Column) -> tuple[Ints, int]:
    """A number for each row's unit, and how many spellings were merged with others."""
    spelled = {cell: normal(cell) for cell in set(column)}
    numbered = {name: number for number, name in enumerate(sorted(set(spelled.values())))}
    numbers = np.array([numbered[spelled[cell]] for cell in column], dtype=np.int64)
    return numbers, len(spelled) - len(numbered)


def _could_name_units(column: Column) -> bool:
    measured = column.unit or column.has(names.SPAN, *names.REPAIR)
    coded = column.kind == "text" or (column.is_whole and not measured)
    return coded and (not column.has(names.ABOUT_FAULT, names.STATUS))


def read_units(layout: Layout) -> Ints:
    table = layout.table
    if not (column := layout.roles.get("unit")):
        others = [each.name for each in layout.free if _could_name_units(each)]
        if others and layout.is_open("unit"):
            ways = " or ".join(naming(unit=name) for name in others[:6])
            raise table.refusal(
                f"cannot tell which of {listed(others)} names the unit; give {ways}, "
                f"or {naming(unit='none')} if all rows are of one unit"
            )
        table.notes.append("no column names a unit, so all rows are taken to be of one")
        return np.zeros(len(table.lines), dtype=np.int64)
    if (row := next((row for row, cell in enumerate(column) if cell == ""), None)) is not None:
        way = typed("where", f"{column.name}!=")
        raise table.error(row, column, f"names no unit; fill it in, or drop such rows with {way}")
    numbers, variants = number_units(column)
    if variants:
        table.notes.append(
            f"merged {some(variants, 'name')} with others that differ only in case or spacing"
        )
    return numbers


def for_each_unit(layout: Layout, rows: Outages) -> Outages:
    """A row that lists several units, which other rows name alone, is an outage of each."""
    cells = set(layout.roles.get("unit") or ())
    if not any(re.search("[,;]", str(cell)) for cell in cells):
        return rows
    lists = {cell: set(re.split(" ?[,;] ?", normal(cell))) - {""} for cell in cells}
    alone = {name for each in lists.values() if len(each) == 1 for name in each}
    if not any(len(each) > 1 and each & alone for each in lists.values()):
        return rows
    numbers = {name: number for number, name in enumerate(sorted(set().union(*lists.values())))}
    column = layout.roles["unit"]
    row, unit = np.array([(i, numbers[n]) for i, cell in enumerate(column) for n in lists[cell]]).T
    layout.table.notes.append("took a row that lists several units as an outage of each")
    return Outages(unit, rows.start[row], rows.end[row])


def _question_window(layout: Layout, axis: Axis, times: Floats, since: float, until: float) -> None:
    """One wrong date can stretch a window that is taken from the log."""
    times = np.unique(np.clip(times, since, until))
    lone = len(times) > 5 and np.diff(times).max() > max(0.9 * (until - since), 5 * YEAR)
    if until - since > 150 * YEAR or lone:
        raise layout.table.refusal(
            f"its times reach from {axis.write(since)} to {axis.write(until)}, which is "
            f"{format_duration(until - since)}; correct a wrong time or a wrong --time-unit, "
            f"or give the window with --since and --until"
        )


def read_window(layout: Layout, axis: Axis, times: Floats) -> tuple[float, float]:
    """From the options, or else from the log's `times`."""
    table, options = layout.table, layout.options
    times, window = times[np.isfinite(times)], []
    for name, pick, word in ("since", np.min, "first"), ("until", np.max, "last"):
        if (value := getattr(options, name)) is not None:
            window.append(option(name, value, axis.read))
        elif len(times):
            window.append(float(pick(times)))
            if layout.shape != "in-service" or name == "until":
                table.notes.append(f"with no --{name}, the log's {word} time is taken for it")
        else:
            raise table.refusal(
                "holds no outage; with --since, --until and --population it can still give a bound"
            )
    since, until = window
    if until <= since:
        raise table.refusal(
            f"the window from {axis.write(since)} to {axis.write(until)} "
            f"is empty; see --since and --until"
        )
    if options.since is None or options.until is None:
        _question_window(layout, axis, times, since, until)
    table.notes.append(f"observed from {axis.write(since)} to {axis.write(until)}")
    return since, until


def _population(layout: Layout, named: int) -> int:
    given = layout.options.population
    if given and given < named:
        raise layout.table.refusal(f"names {named:,} units, more than --population {given}")
    if not given:
        layout.table.notes.append(
            f"counted the {some(max(named, 1), 'unit')} in the log; "
            f"if others never failed, give --population"
        )
    return given or max(named, 1)


def up_and_down(
    layout: Layout, rows: Outages, window: tuple[float, float], begin: Floats, finish: Floats
) -> Observations:
    """Each unit of the log is watched from its `begin` to its `finish`, within the window."""
    (since, until), notes = window, layout.table.notes
    begin, finish = np.clip(begin, since, until), np.clip(finish, since, until)
    unseen = _population(layout, len(begin)) - len(begin)
    low, high = begin[rows.unit], finish[rows.unit]
    inside = (rows.start <= high) & ((rows.end > low) | (rows.start >= low)) & (high > low)
    outages = Outages(rows.unit[inside], rows.start[inside], rows.end[inside]).merged()
    unit, start, end = outages.unit, outages.start, outages.end
    low, high = begin[unit], finish[unit]
    first = np.diff(unit, prepend=-1) != 0
    last, still_open, under_way = np.roll(first, -1), end > high, start < low
    # A window that opens with the first outage shows no up time before it.
    seen = ~under_way & ((start > low) | (layout.options.since is not None))
    ups = (start - np.where(first, low, np.roll(end, 1)))[seen]
    up_since = begin.copy()
    up_since[unit[last]] = np.minimum(end, high)[last]
    times = np.concatenate([ups, finish - up_since, [until - since]])
    counts = np.append(np.ones(len(times) - 1), unseen)
    up = Sample.of_times(times, np.arange(len(times)) >= len(ups), counts)
    for count, what in (
        ((~inside).sum(), "skipped {} outside the window"),
        (inside.sum() - len(start), "merged {} into others of the same unit that they overlap"),
        (still_open.sum(), "counted {} still open at the end as censored"),
        (under_way.sum(), "left {} under way at the start out of the repair times"),
    ):
        notes += [what.format(some(count, "outage"))] * bool(count)
    notes.append("each unit is taken to be as new at the start, and after each outage")
    lengths = np.minimum(end, high) - np.maximum(start, low)
    watched = np.sort(finish - begin).sum() + unseen * (until - since)
    if not watched:
        raise layout.table.refusal("no row lies in the window; see --since and --until")
    down = Sample.of_times(lengths[~under_way], still_open[~under_way])
    return Observations(up, down, float(np.sort(lengths).sum() / watched))
