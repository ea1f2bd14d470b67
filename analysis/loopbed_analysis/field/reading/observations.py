"""From a table to samples of up times and down times."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from loopbed_analysis.field.reading import numbers
from loopbed_analysis.field.reading.columns import is_log, normal
from loopbed_analysis.field.reading.table import Table, read_table
from loopbed_analysis.field.reading.times import FieldOptions, read_times
from loopbed_core.errors import InputError, option, quoted
from loopbed_core.laws.plain import Floats

_NO_VALUE = {"", "-", "n/a", "na", "null", "none", "nan", "nat"}
_STILL_OPEN = _NO_VALUE | {"open", "ongoing", "still open", "active"}


@dataclass
class Sample:
    """Durations in seconds: those that ended, and those that had not yet, each with a count."""

    ended: Floats = field(default_factory=lambda: np.empty(0))
    censored: Floats = field(default_factory=lambda: np.empty(0))
    counts: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, ended: Floats, censored: Floats, counts: Floats | None = None) -> Sample:
        """Sorted, so that the order of the rows cannot matter. A censored 0 tells nothing."""
        counts = np.ones(len(censored)) if counts is None else counts
        keep = (censored > 0) & (counts > 0)
        values, index = np.unique(censored[keep], return_inverse=True)
        return cls(np.sort(ended), values, np.bincount(index, counts[keep]).astype(float))

    @property
    def total(self) -> float:
        return float(self.ended.sum() + (self.censored * self.counts).sum())


@dataclass
class Observations:
    up: Sample
    down: Sample
    unavailability: float | None
    notes: list[str]


def _some(count: float, one: str, many: str = "") -> str:
    return f"{int(count):,} {one if count == 1 else many or one + 's'}"


def _from_durations(table: Table, options: FieldOptions) -> Observations:
    for name in ("since", "until", "population"):
        if getattr(options, name) is not None:
            raise InputError(f"--{name} is for an outage log, and {table.name} holds durations")
    censored, samples = numbers.read_censoring(table), {}
    counts = numbers.read_counts(table, options.decimal)
    roles = [role for role in ("duration", "repair") if role in table.columns]
    for role in roles:
        column = table.columns[role]
        seconds = numbers.read_durations(table, column, options.time_unit, options.decimal)
        given = ~np.isnan(seconds)
        cut = censored if censored is not None and role == roles[0] else ~given
        ended = np.repeat(seconds[given & ~cut], counts[given & ~cut].astype(int))
        samples[role] = Sample.of(ended, seconds[given & cut], counts[given & cut])
        what = "up times" if role == "duration" else "repair times"
        table.notes.append(f"took the column {quoted(column.name)} as {what}")
        if not given.all():
            first = table.lines[int(given.argmin())]
            table.notes.append(
                f"skipped {_some((~given).sum(), 'empty cell')} in it, the first in row {first}"
            )
    if censored is None:
        table.notes.append("no column marks censoring, so every duration is taken to have ended")
    return Observations(
        samples.get("duration", Sample()), samples.get("repair", Sample()), None, table.notes
    )


def _units(table: Table, options: FieldOptions) -> NDArray[np.int64]:
    if not (column := table.columns.get("unit")):
        if table.ignored and "unit" not in options.columns:
            raise InputError(
                f"{table.name}: cannot tell which of "
                f"{', '.join(map(quoted, table.ignored[:12]))} names "
                "the unit; give --columns unit=…, or --columns unit=none for a log of one unit"
            )
        table.notes.append("no column names a unit, so all outages are taken to be of one")
        return np.zeros(len(table.lines), dtype=np.int64)
    names = {
        cell: normal(f"{cell:.15g}" if isinstance(cell, float) else cell)
        for cell in set(column.cells)
    }
    if "" in names:
        raise table.error(column.cells.index(""), column, "names no unit")
    numbered = {name: number for number, name in enumerate(sorted(set(names.values())))}
    if variants := len(names) - len(numbered):
        table.notes.append(
            f"merged {_some(variants, 'name')} with others that differ only in case or spacing"
        )
    return np.array([numbered[names[cell]] for cell in column.cells], dtype=np.int64)


def _outages(table: Table, options: FieldOptions) -> tuple[Floats, Floats, float, float]:
    """Starts, ends (infinite while open), and the window of observation."""
    starts = table.columns["start"]
    if "" in starts.cells:
        raise table.error(starts.cells.index(""), starts, "an outage needs a start")
    last = next(
        table.columns[role] for role in ("end", "repair", "duration") if role in table.columns
    )
    unfinished = {
        cell for cell in set(last.cells) if len(str(cell)) <= 10 and normal(cell) in _STILL_OPEN
    }
    last.cells = ["" if cell in unfinished else cell for cell in last.cells]
    if "end" in table.columns:
        axis = read_times(table, [starts, last], options)
        start, end = axis.columns
    else:
        axis = read_times(table, [starts], options)
        start = axis.columns[0]
        end = start + numbers.read_durations(table, last, options.time_unit, options.decimal)
        table.notes.append(f"took the column {quoted(last.name)} as each outage's length")
    for row in np.flatnonzero(end < start)[:1]:
        raise table.error(
            row, last, f"{quoted(last.cells[row])} is before the start, {quoted(starts.cells[row])}"
        )
    times, window = np.append(start, end[~np.isnan(end)]), []
    for name, pick, word in ("since", np.min, "first"), ("until", np.max, "last"):
        if (value := getattr(options, name)) is not None:
            window.append(option(name, value, axis.read))
        elif len(times):
            window.append(float(pick(times)))
            table.notes.append(f"with no --{name}, the log's {word} time is taken for it")
        else:
            raise InputError(
                f"{table.name}: holds no outage; with --since, "
                f"--until and --population it can still give a bound"
            )
    since, until = window
    if until <= since:
        raise InputError(
            f"{table.name}: the window from {axis.write(since)} to {axis.write(until)} "
            f"is empty; see --since and --until"
        )
    table.notes.append(f"observed from {axis.write(since)} to {axis.write(until)}")
    return start, np.where(np.isnan(end), np.inf, end), since, until


def _merged(
    unit: NDArray[np.int64], start: Floats, end: Floats
) -> tuple[NDArray[np.int64], Floats, Floats]:
    """Each unit's outages in order, with those that overlap or touch made one."""
    order = np.lexsort((start, unit))
    rows: list[list[float]] = []
    for row in zip(unit[order].tolist(), start[order].tolist(), end[order].tolist(), strict=True):
        if rows and rows[-1][0] == row[0] and row[1] <= rows[-1][2]:
            rows[-1][2] = max(rows[-1][2], row[2])
        else:
            rows.append(list(row))
    merged = np.array(rows).reshape(-1, 3)
    return merged[:, 0].astype(np.int64), merged[:, 1], merged[:, 2]


def _from_log(table: Table, options: FieldOptions) -> Observations:
    unit, (start, end, since, until) = _units(table, options), _outages(table, options)
    table.columns.clear()
    notes, named = table.notes, len(np.unique(unit))
    population = options.population or max(named, 1)
    if population < named:
        raise InputError(
            f"{table.name}: names {named:,} units, more than --population {population}"
        )
    if not options.population:
        notes.append(
            f"counted the {_some(population, 'unit')} in the log; "
            f"if others never failed, give --population"
        )
    inside = (start <= until) & ((end > since) | (start >= since))
    unit, start, end = _merged(unit[inside], start[inside], end[inside])
    first = np.diff(unit, prepend=-1) != 0
    last, still_open = np.roll(first, -1), end > until
    # A window that opens with the first outage shows no up time before it.
    under_way = start < since
    ups = (start - np.where(first, since, np.roll(end, 1)))[
        ~under_way & ((start > since) | (options.since is not None))
    ]
    cut = np.append(until - end[last & ~still_open], until - since)
    counts = np.append(np.ones(len(cut) - 1), population - first.sum())
    lengths = np.minimum(end, until) - np.maximum(start, since)
    for count, what in (
        ((~inside).sum(), "skipped {} outside the window"),
        (inside.sum() - len(start), "merged {} into others of the same unit that they overlap"),
        (still_open.sum(), "counted {} still open at the end as censored"),
        (under_way.sum(), "left {} under way at the start out of the repair times"),
    ):
        notes += [what.format(_some(count, "outage"))] * bool(count)
    notes.append("each unit is taken to be as new at the start, and after each outage")
    down = Sample.of(lengths[~under_way & ~still_open], lengths[~under_way & still_open])
    share = float(np.sort(lengths).sum() / (population * (until - since)))
    return Observations(Sample.of(ups, cut, counts), down, share, notes)


def observe(path: Path, options: FieldOptions) -> Observations:
    table = read_table(path, options.columns, options.encoding, options.sheet)
    if table.ignored:
        table.notes.append(
            f"ignored the column{'s' * (len(table.ignored) > 1)} "
            f"{', '.join(map(quoted, table.ignored[:12]))}"
        )
    if is_log(table.columns):
        return _from_log(table, options)
    if not table.lines:
        raise InputError(f"{table.name}: has a header, but no rows")
    return _from_durations(table, options)
