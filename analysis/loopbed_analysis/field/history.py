"""What all logs share: their units, their window, and the way from outages to up and down times."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from loopbed_analysis.field.layout import Layout
from loopbed_analysis.field.options import Question
from loopbed_analysis.field.reading.column import Column
from loopbed_analysis.field.reading.times import Axis
from loopbed_analysis.field.records import Ints, Observations, Sample
from loopbed_analysis.field.vocabulary import normal
from loopbed_core.distributions.plain import Floats
from loopbed_core.errors import option, quoted
from loopbed_core.units import YEAR, counted, format_duration

#: The values of `--since` and `--until` by which each unit is watched from and to its own rows.
_OWN = {"since": "first", "until": "last"}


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


@dataclass
class Window:
    since: float
    until: float
    axis: Axis


def number_units(column: Column) -> tuple[Ints, int]:
    """A number for each row's unit, and how many spellings were merged with others."""
    spelled = {cell: normal(cell) for cell in set(column)}
    numbered = {name: number for number, name in enumerate(sorted(set(spelled.values())))}
    numbers = np.array([numbered[spelled[cell]] for cell in column], dtype=np.int64)
    return numbers, len(spelled) - len(numbered)


def read_units(layout: Layout) -> Ints:
    table = layout.table
    if not (column := layout.roles.get("unit")):
        if (layout.options.population or 1) == 1 or not layout.is_open("unit"):
            table.notes.append("no column names a unit, so all rows are taken to be of one")
        return np.zeros(len(table.lines), dtype=np.int64)
    if (row := next((row for row, cell in enumerate(column) if cell == ""), None)) is not None:
        raise table.ask_to_drop(row, column, "names no unit")
    numbers, variants = number_units(column)
    if variants:
        table.notes.append(
            f"merged {counted(variants, 'name')} with others that differ only in case or spacing"
        )
    return numbers


def _dealt_out(layout: Layout, rows: Outages, population: int) -> Outages:
    """Rows that name no unit are not all of one, if there are many."""
    layout.note(
        "the rows are dealt out to the units in turn, so only an exponential fit can be trusted"
    )
    return Outages(
        np.argsort(np.lexsort((rows.end, rows.start))) % population, rows.start, rows.end
    )


def for_each_unit(layout: Layout, rows: Outages) -> Outages:
    """A row that lists several units, which other rows name alone, is an outage of each."""
    if layout.is_open("unit") and (population := layout.options.population or 1) > 1:
        return _dealt_out(layout, rows, population)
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
    layout.note("took a row that lists several units as an outage of each")
    return Outages(unit, rows.start[row], rows.end[row])


def cadence(unit: Ints, times: Floats) -> float:
    """The time between a unit's rows, if they come like clockwork; otherwise 0."""
    order = np.lexsort((times, unit))
    steps = np.diff(times[order])[np.diff(unit[order]) == 0]
    usual = float(np.median(steps)) if len(steps) >= 3 else 0
    return usual if usual and (np.abs(steps / usual - 1) < 0.02).mean() > 0.8 else 0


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


def _is_own(layout: Layout, name: str) -> bool:
    return normal(getattr(layout.options, name)) == _OWN[name]


def read_window(layout: Layout, axis: Axis, times: Floats) -> Window:
    """From the options, or else from the log's `times`."""
    table, options = layout.table, layout.options
    times, window = times[np.isfinite(times)], []
    for name, pick in ("since", np.min), ("until", np.max):
        if (value := getattr(options, name)) is not None and not _is_own(layout, name):
            window.append(option(name, value, axis.read))
        elif len(times):
            window.append(float(pick(times)))
            if value is not None:
                table.notes.append(f"each unit is watched {name} its own {_OWN[name]} row")
            elif layout.is_log or name == "until":
                table.notes.append(f"with no --{name}, the log's {_OWN[name]} time is taken for it")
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
    return Window(since, until, axis)


def _population(layout: Layout, named: int) -> int:
    given = layout.options.population
    if given and given < named:
        raise layout.table.refusal(f"names {named:,} units, more than --population {given}")
    if not given:
        layout.note(
            f"counted the {counted(max(named, 1), 'unit')} in the log; "
            f"if others never failed, give --population"
        )
    return given or max(named, 1)


def _ask_about_edge(
    layout: Layout, name: str, edge: str, outer: Floats, unit: Ints, gaps: Floats
) -> None:
    """A unit that was added late, or retired early, would be credited with time that it never ran.

    `outer` is each unit's up time at this edge of the window, and `gaps` are those between outages.
    """
    count, total = (np.bincount(unit, each, len(outer)) for each in (None, gaps))
    if getattr(layout.options, name) is not None or "unit" not in layout.roles or not total.any():
        return
    # The chance that an exponential time is so long, given the others of its unit.
    chance = np.where(
        (count > 2) & (total > 0), (1 + outer / np.where(total > 0, total, 1)) ** -count, 1
    )
    worst = int(chance.argmin())
    if chance[worst] * len(outer) < 0.01:
        column, which = (
            layout.roles["unit"],
            "before its first" if name == "since" else "after its last",
        )
        why = (
            f"a {quoted(column.name)} would be up for {format_duration(outer[worst], 3)} {which} "
            f"outage, but for {format_duration(total[worst] / count[worst], 3)} between outages; "
            f"it may have been {'added late' if name == 'since' else 'retired early'}"
        )
        raise Question(layout.table.refusal(why), ((name, _OWN[name]),), ((name, edge),))


def up_and_down(
    layout: Layout, rows: Outages, window: Window, watched: Outages, recorded: Outages
) -> Observations:
    """`watched` has a row for each unit, and `recorded` one from its first row to its last."""
    since, until, notes = window.since, window.until, layout.table.notes
    begin = np.clip((recorded if _is_own(layout, "since") else watched).start, since, until)
    finish = np.clip((recorded if _is_own(layout, "until") else watched).end, since, until)
    unseen = _population(layout, len(begin)) - len(begin)
    low, high = begin[rows.unit], finish[rows.unit]
    inside = (rows.start <= high) & ((rows.end > low) | (rows.start >= low)) & (high > low)
    outages = Outages(rows.unit[inside], rows.start[inside], rows.end[inside]).merged()
    unit, start, end = outages.unit, outages.start, outages.end
    low, high = begin[unit], finish[unit]
    first = np.diff(unit, prepend=-1) != 0
    last, still_open, under_way = np.roll(first, -1), end > high, start < low
    # A window that opens with the first outage shows no up time before it.
    is_fixed = layout.options.since is not None and not _is_own(layout, "since")
    seen = ~under_way & ((start > low) | is_fixed)
    ups = (start - np.where(first, low, np.roll(end, 1)))[seen]
    up_since = begin.copy()
    up_since[unit[last]] = np.minimum(end, high)[last]
    gaps = (start - np.roll(end, 1))[~first]
    for name, edge, outer in (
        ("since", since, recorded.start - begin),
        ("until", until, finish - recorded.end),
    ):
        _ask_about_edge(
            layout, name, window.axis.write(edge), np.fmax(outer, 0), unit[~first], gaps
        )
    times = np.concatenate([ups, finish - up_since, [until - since]])
    counts = np.append(np.ones(len(times) - 1), unseen)
    up = Sample.of_times(times, np.arange(len(times)) >= len(ups), counts)
    for count, what in (
        ((~inside).sum(), "skipped {} outside the window"),
        (inside.sum() - len(start), "merged {} into others of the same unit that they overlap"),
        (still_open.sum(), "counted {} still open at the end as censored"),
        (under_way.sum(), "left {} under way at the start out of the repair times"),
    ):
        if count:
            notes.append(what.format(counted(count, "outage")))
    notes.append("each unit is taken to be as new at the start, and after each outage")
    lengths = np.minimum(end, high) - np.maximum(start, low)
    whole = np.sort(finish - begin).sum() + unseen * (until - since)
    if not whole:
        raise layout.table.refusal("no row lies in the window; see --since and --until")
    down = Sample.of_times(lengths[~under_way], still_open[~under_way])
    return Observations(up, down, float(np.sort(lengths).sum() / whole))


def over_whole_window(layout: Layout, rows: Outages, window: Window) -> Observations:
    units = np.arange(rows.unit.max(initial=-1) + 1)
    first, last = np.full(len(units), np.inf), np.full(len(units), -np.inf)
    always = Outages(units, -first, -last)
    np.minimum.at(first, rows.unit, rows.start)
    np.maximum.at(last, rows.unit, rows.end)
    return up_and_down(layout, rows, window, always, Outages(units, first, last))
