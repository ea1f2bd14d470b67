"""The start and end columns of a log, as seconds on one axis: numbers of a unit, or dates."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from loopbed_analysis.field.options import DATE_ORDERS, FieldOptions, Question, naming
from loopbed_analysis.field.reading.column import Column
from loopbed_analysis.field.reading.dates import Calendar, is_date
from loopbed_analysis.field.reading.numbers import read_numbers
from loopbed_analysis.field.reading.table import Table
from loopbed_analysis.field.vocabulary import UNFINISHED, normal, plain, word
from loopbed_core import units
from loopbed_core.distributions.plain import Floats
from loopbed_core.errors import InputError, Invalid, quoted

#: The dates that databases write where there is none.
_NO_DATE = re.compile(
    r"(?:9999|0000|0001|1753|1899)\D|99991231|(?:\w+[-/., ]+){2}(?:9999|0000|0001|1753|1899)\b|"
    r"(?:1900|1970|2100|3000|4000)\D01\D01|(?:2099|2999|4712)\D12\D31|2038\D01\D19|"
    r"0?1\D0?1\D(?:1900|1970|2100|3000)|(?:31\D12|12\D31)\D(?:2099|2999)"
)


@dataclass
class Axis:
    #: NaN where a cell holds no time.
    columns: list[Floats]
    #: Reads `--since` and `--until`, and writes a time, as the file does.
    read: Callable[[object], float]
    write: Callable[[float], str]


def _numeric(table: Table, columns: Sequence[Column], options: FieldOptions) -> Axis:
    sizes = [column.unit or 1 for column in columns]
    values = read_numbers(table, columns, UNFINISHED)
    if is_unix := columns[0].unix_unit is not None:
        for column, each in zip(columns[1:], values[1:], strict=True):
            none = (each <= 0) | (each * sizes[0] > 2.5e11) | (each == 2**31 - 1)
            if none.any():
                _say_no_end(table, column, column[none.argmax()])
            each[none] = np.nan

    def read(value: object) -> float:
        if is_unix and not str(value).isdigit() and is_date(str(value)):
            return Calendar(options.date_order or "ymd", options.timezone).read(str(value))
        if isinstance(value, str) and re.search(r"[a-df-z]", value.lower()):
            return units.parse_duration(value)
        return units.parse_number(value) * sizes[0]

    seconds = [each * size for each, size in zip(values, sizes, strict=True)]
    return Axis(seconds, read, lambda at: f"{at / sizes[0]:.{15 if is_unix else 10}g}")


def _say_no_end(table: Table, column: Column, cell: object) -> None:
    table.notes.append(f"took {quoted(cell)} in {quoted(column.name)} to mean no end")


def _texts(table: Table, column: Column, is_end: bool) -> list[str]:
    """Empty where a cell holds no time."""
    texts = [plain(cell) if isinstance(cell, str) else normal(cell) for cell in column]
    none = ""
    for row, text in enumerate(texts):
        if not text[:1].isdigit() and word(text) in UNFINISHED:
            texts[row] = ""
        elif is_end and _NO_DATE.match(text):
            none, texts[row] = text, ""
    if none:
        _say_no_end(table, column, none)
    return texts


def _in_order(columns: Sequence[list[str]], calendar: Calendar) -> list[Floats]:
    """Raises `Invalid`, with the column's number and the row as its path."""
    read = []
    for which, column in enumerate(columns):
        values = np.full(len(column), np.nan)
        for row, text in enumerate(column):
            try:
                if text:
                    values[row] = calendar.read(text)
            except Invalid as problem:
                raise problem.under(which, row) from None
        read.append(values)
    return read


def _orders(columns: Sequence[list[str]], given: str | None) -> Sequence[str]:
    """The orders worth trying: one, unless some date leaves it open."""
    open_to_doubt = re.compile(r"(?:[^\W\d]+\W+)?\d\d?([-/. ]) ?\d\d?\1").match
    marks = {found[1] for texts in columns for text in texts if (found := open_to_doubt(text))}
    # Nobody writes month.day.year with points.
    return [given] if given else ["dmy"] if marks <= {"."} else DATE_ORDERS


def _dated(table: Table, columns: Sequence[Column], options: FieldOptions) -> Axis:
    found, problems = [], []
    # A log may count its times from such a date.
    usual = not any(_NO_DATE.match(str(cell)) for cell in columns[0].sample)
    texts = [_texts(table, column, usual and column is not columns[0]) for column in columns]
    for order in _orders(texts, options.date_order):
        calendar = Calendar(order, options.timezone)
        try:
            found.append((calendar, _in_order(texts, calendar)))
        except Invalid as problem:
            problems.append(problem)
    if not found:
        furthest = max(problems, key=lambda problem: problem.path)
        which, row = map(int, furthest.path)
        raise table.error(row, columns[which], str(furthest))
    (calendar, values), *rivals = found
    for _, others in rivals:
        for column, ours, theirs in zip(columns, values, others, strict=True):
            if (differ := np.abs(ours - theirs) > 0).any():
                cause = "can be read in two ways, and no other date settles it"
                orders = ((("date_order", each.order),) for each, _ in found)
                raise Question(table.bad_cell(differ.argmax(), column, cause), *orders)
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
    """The first column holds starts, and any others ends."""
    if not table.lines:
        return Axis([np.empty(0)] * len(columns), _either(options), "{:.10g} s".format)
    numeric = columns[0].kind == "number" and columns[0].unit
    axis = (_numeric if numeric else _dated)(table, columns, options)
    if (missing := np.isnan(axis.columns[0])).any():
        raise table.ask_to_drop(missing.argmax(), columns[0], "a row needs a time here")
    for column, end in zip(columns[1:], axis.columns[1:], strict=True):
        early = end < axis.columns[0]
        same_day = column.parts and columns[0].parts[:1] == column.parts[:1]
        if early.mean() > 0.5 and early.sum() > 2:
            swapped = naming(start=column.name, end=columns[0].name)
            raise Question(table.refusal("most rows end before they start"), swapped)
        if same_day and early.any():
            table.notes.append(
                "an end that is earlier in the day than its start is on the next day"
            )
            end[early] += 24 * units.HOUR
        if (early := end < axis.columns[0]).any():
            row = early.argmax()
            raise table.bad_cell(row, column, f"is before the start, {quoted(columns[0][row])}")
    return axis


def _either(options: FieldOptions) -> Callable[[object], float]:
    """For a log with no rows, which cannot show whether its times are dates."""
    if unit := options.time_unit:
        return lambda value: units.parse_number(value) * unit
    return lambda value: Calendar(options.date_order or "ymd", options.timezone).read(str(value))
