"""Columns of numbers, lengths and counts. What one cell leaves open, its column settles."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from functools import lru_cache

import numpy as np

from loopbed_analysis.field.options import Question
from loopbed_analysis.field.reading.column import BEYOND, Cell, Column, as_number
from loopbed_analysis.field.reading.lengths import parse_length
from loopbed_analysis.field.reading.table import Table
from loopbed_analysis.field.records import Flags
from loopbed_analysis.field.vocabulary import plain, word
from loopbed_core import limits
from loopbed_core.distributions.plain import Floats
from loopbed_core.errors import Invalid, quoted
from loopbed_core.units import DecimalMark, read_number

_MARKS: tuple[DecimalMark, ...] = (".", ",")


def _with_mark(column: Column, mark: DecimalMark, blanks: Collection[str]) -> list[float]:
    """As far as the cells can be read with this decimal mark."""
    values: list[float] = []
    for cell in column:
        value = cell if isinstance(cell, float) else read_number(plain(cell), mark)
        if value is None and (not cell or word(cell) in blanks):
            value = np.nan
        if value is None or abs(value) > 1e30:
            break
        values.append(value)
    return values


def _question_mark(table: Table, column: Column, with_point: Floats, with_comma: Floats) -> None:
    differ = np.abs(with_point - with_comma) > 0
    row = int(differ.argmax()) if differ.any() else None
    # Where commas part the cells, a point is a decimal point.
    if row is not None and (table.separator != "," or "," in str(column[row])):
        cause = f"could be {with_point[row]:g} or {with_comma[row]:g}, and no other cell settles it"
        marks = ((("decimal", each),) for each in ("point", "comma"))
        raise Question(table.bad_cell(row, column, cause), *marks)


def read_numbers(
    table: Table, columns: Sequence[Column], blanks: Collection[str] = ()
) -> list[Floats]:
    """Columns that share one decimal mark. An empty cell, or one of `blanks`, gives NaN."""
    read: dict[DecimalMark, list[Floats]] = {}
    stuck: list[tuple[int, int]] = []
    for each in [table.decimal] if table.decimal else _MARKS:
        read[each] = []
        for which, column in enumerate(columns):
            if len(values := _with_mark(column, each, blanks)) < len(table.lines):
                stuck.append((which, len(values)))
                del read[each]
                break
            read[each].append(np.array(values))
    if not read:
        which, row = max(stuck)
        cell = columns[which][row]
        if not re.search("[0-9]", str(cell)):
            raise table.ask_to_drop(row, columns[which], f"{quoted(cell)} is no number")
        cause = "does not have the decimal mark of the rest; see --decimal"
        # A number with a remark may be a survivor, and to drop those would bias the fit.
        if as_number(cell) is None or "e" in str(cell).lower():
            cause = "is no usable number; correct it, with any remark in a column of its own"
        raise table.bad_cell(row, columns[which], cause)
    if len(read) == 2:
        for column, with_point, with_comma in zip(columns, *read.values(), strict=True):
            _question_mark(table, column, with_point, with_comma)
    return next(iter(read.values()))


def without_plus(column: Column) -> tuple[Column, Flags]:
    """The column without the signs of `365+` and `>365`, and the rows that had one."""
    marked = np.array([isinstance(c, str) and bool(BEYOND.search(c)) for c in column], dtype=bool)
    if not marked.any():
        return column, marked
    cells = [BEYOND.sub("", cell) if isinstance(cell, str) else cell for cell in column]
    return Column(column.name, cells, column.unit), marked


def _spelled(table: Table, column: Column, blanks: Collection[str]) -> Floats:
    lower_case = any(re.search(r"[0-9] ?[dhms]\b", str(cell)) for cell in column.sample)

    @lru_cache(maxsize=65_536)
    def read(cell: Cell) -> float:
        if cell == "" or word(cell) in blanks:
            return np.nan
        return parse_length(plain(str(cell)), column.unit, lower_case)

    seconds = np.empty(len(table.lines))
    for row, cell in enumerate(column):
        try:
            seconds[row] = read(cell)
        except Invalid as problem:
            raise table.error(row, column, str(problem)) from None
    return seconds


def read_lengths(table: Table, column: Column, blanks: Collection[str] = ()) -> Floats:
    """In seconds: numbers of the column's unit, or cells such as `90 min` and `1:30:00`."""
    if column.kind == "number" and column.unit:
        seconds = read_numbers(table, [column], blanks)[0] * column.unit
    else:
        seconds = _spelled(table, column, blanks)
    tiny = (seconds < limits.SHORTEST_DURATION) & (seconds != 0)
    huge = seconds > limits.LONGEST_DURATION
    table.refuse_cells(tiny | huge, column, "is negative, or out of range")
    return seconds


def read_counts(table: Table, column: Column | None, blank: float = np.nan) -> Floats:
    """How many units each row stands for."""
    if not column:
        return np.ones(len(table.lines))
    counts = np.nan_to_num(read_numbers(table, [column], {"-"})[0], nan=blank)
    if (wrong := ~(counts >= 0) | (counts != np.round(counts))).any():
        refusal = table.bad_cell(wrong.argmax(), column, "is no number of units")
        raise Question(refusal, (("ignore", column.name),))
    most = limits.TABLE_ROWS
    table.refuse_rows(counts.cumsum() > most, column, f"passes the limit of {most:,} units")
    return counts
