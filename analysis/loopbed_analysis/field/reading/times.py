"""The start and end columns of a log, as seconds on one axis: numbers of a unit, or dates."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any

import numpy as np

from loopbed_analysis.field.reading import numbers
from loopbed_analysis.field.reading.columns import parse_columns
from loopbed_analysis.field.reading.dates import ORDERS, Calendar, parse_zone
from loopbed_analysis.field.reading.table import Column, Table
from loopbed_core import units
from loopbed_core.errors import InputError, Invalid, option, quoted
from loopbed_core.laws.plain import Floats

_MARKS: dict[str, units.DecimalMark] = {"point": ".", ".": ".", "comma": ",", ",": ","}


@dataclass(frozen=True)
class FieldOptions:
    columns: dict[str, str]
    time_unit: float | None = None
    since: object = None
    until: object = None
    population: int | None = None
    decimal: units.DecimalMark | None = None
    date_order: str | None = None
    timezone: tzinfo | None = None
    encoding: str | None = None
    sheet: str | None = None

    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> FieldOptions:
        parsers: dict[str, Callable[[Any], Any]] = {
            "time_unit": units.parse_unit,
            "population": lambda value: units.parse_whole(value, 1, 10**9),
            "decimal": lambda value: _MARKS[units.parse_choice(value, _MARKS)],
            "date_order": lambda value: units.parse_choice(value, ORDERS),
            "timezone": parse_zone,
        }
        values: dict[str, Any] = {
            name: option(name, value, parsers[name]) if name in parsers else value
            for name, value in given.items()
            if value is not None
        }
        return cls(parse_columns(values.pop("columns", None)), **values)


@dataclass
class Axis:
    #: NaN where a cell is empty.
    columns: list[Floats]
    #: Reads `--since` and `--until`, and writes a time, as the file does.
    read: Callable[[object], float]
    write: Callable[[float], str]


def _numeric(table: Table, columns: Sequence[Column], options: FieldOptions) -> Axis:
    named = next((column.unit for column in columns if column.unit), None)
    sizes = [
        numbers.unit_of(table, column, options.time_unit or (None if column.unit else named))
        for column in columns
    ]
    values = numbers.read_numbers(table, columns, options.decimal)

    def read(value: object) -> float:
        if isinstance(value, str) and re.search(r"[a-df-z]", value.lower()):
            return units.parse_duration(value)
        return units.parse_number(value) * sizes[0]

    seconds = [each * size for each, size in zip(values, sizes, strict=True)]
    return Axis(seconds, read, lambda at: f"{at / sizes[0]:.10g}")


def _in_order(columns: Sequence[Column], calendar: Calendar) -> list[Floats]:
    """Raises `Invalid`, with the column's number and the row as its path."""
    read = []
    for which, column in enumerate(columns):
        values = np.full(len(column.cells), np.nan)
        for row, cell in enumerate(column.cells):
            try:
                if cell != "":
                    values[row] = calendar.read(numbers.plain(str(cell)))
            except Invalid as problem:
                raise problem.under(which, row) from None
        read.append(values)
    return read


def _orders(columns: Sequence[Column], given: str | None) -> Sequence[str]:
    """The orders worth trying: one, unless some date leaves it open."""
    texts = (numbers.plain(str(cell)) for column in columns for cell in column.cells)
    open_to_doubt = re.compile(r"(?:[^\W\d]+\W+)?\d\d?([-/. ]) ?\d\d?\1").match
    marks = {found[1] for text in texts if (found := open_to_doubt(text))}
    # Nobody writes month.day.year with points.
    return [given] if given else ["dmy"] if marks <= {"."} else ORDERS


def _dated(table: Table, columns: Sequence[Column], options: FieldOptions) -> Axis:
    found, problems = [], []
    for order in _orders(columns, options.date_order):
        calendar = Calendar(order, options.timezone)
        try:
            found.append((calendar, _in_order(columns, calendar)))
        except Invalid as problem:
            problems.append(problem)
    if not found:
        furthest = max(problems, key=lambda problem: problem.path)
        which, row = map(int, furthest.path)
        raise table.error(row, columns[which], str(furthest))
    (calendar, values), *rivals = found
    for rival, others in rivals:
        for column, ours, theirs in zip(columns, values, others, strict=True):
            for row in np.flatnonzero(np.abs(ours - theirs) > 0)[:1]:
                cause = (
                    f"{quoted(column.cells[row])} can be read in two ways, "
                    f"and no other date settles it"
                )
                ways = f"--date-order {calendar.order} or --date-order {rival.order}"
                raise table.error(row, column, f"{cause}; give {ways}")
    zoned = True in calendar.first
    if False in calendar.first and not options.timezone:
        if zoned:
            bare = quoted(calendar.first[False])
            raise InputError(
                f"{table.name}: {bare} has no time zone, though other times have; "
                f"give it with --timezone"
            )
        table.notes.append(
            "the times have no zone, so no change of the clocks is allowed for; see --timezone"
        )
    if calendar.twofold:
        table.notes.append(
            f"{calendar.twofold} times fall in a change of the clocks, "
            f"and were read with the earlier offset"
        )

    def write(at: float) -> str:
        moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=min(max(at, -6e10), 2.5e11))
        local = moment.astimezone(options.timezone or UTC).isoformat(" ", "seconds")
        return local if zoned or options.timezone else local.removesuffix("+00:00")

    return Axis(values, lambda value: calendar.read(str(value).strip()), write)


def read_times(table: Table, columns: Sequence[Column], options: FieldOptions) -> Axis:
    sample = [cell for cell in columns[0].cells[:200] if cell != ""]
    if not sample:
        return Axis([np.empty(0)] * len(columns), _either(options), "{:.10g} s".format)
    compact = all(re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", str(cell)) for cell in sample)
    if 2 * sum(map(numbers.is_number, sample)) > len(sample) and (options.time_unit or not compact):
        return _numeric(table, columns, options)
    return _dated(table, columns, options)


def _either(options: FieldOptions) -> Callable[[object], float]:
    """For a log with no rows, which cannot show whether its times are dates."""
    if unit := options.time_unit:
        return lambda value: units.parse_number(value) * unit
    return lambda value: Calendar(options.date_order or "ymd", options.timezone).read(str(value))
