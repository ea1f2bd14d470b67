"""Columns of numbers, durations and flags. What one cell leaves open, its column settles."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from loopbed_analysis.field.reading.columns import FAILED, SURVIVED, normal
from loopbed_analysis.field.reading.sheets import Cell
from loopbed_analysis.field.reading.table import Column, Table
from loopbed_core import limits
from loopbed_core.errors import Invalid, quoted
from loopbed_core.laws.plain import Floats
from loopbed_core.units import DecimalMark, parse_duration, read_number

_MARKS: tuple[DecimalMark, ...] = (".", ",")
_CLOCK = re.compile(
    r"(?:([0-9]{1,6}) days?,? )?([0-9]{1,7}):([0-5][0-9]):([0-5][0-9](?:\.[0-9]+)?)"
)
_YES, _NO = {"1", "1.0", "true", "yes", "y", "t"}, {"0", "0.0", "false", "no", "n"}


def plain(text: str) -> str:
    return text if text.isascii() else unicodedata.normalize("NFKC", text)


def is_number(cell: Cell) -> bool:
    return isinstance(cell, float) or any(read_number(plain(cell), m) is not None for m in _MARKS)


def read_numbers(table: Table, columns: Sequence[Column], mark: DecimalMark | None) -> list[Floats]:
    """Columns that share one decimal mark. An empty cell gives NaN."""
    read: dict[DecimalMark, list[Floats]] = {}
    stuck: list[tuple[int, int]] = []
    for each in [mark] if mark else _MARKS:
        read[each] = []
        for which, column in enumerate(columns):
            values: list[float] = []
            for cell in column.cells:
                value = (
                    cell
                    if isinstance(cell, float)
                    else read_number(plain(cell), each)
                    if cell
                    else np.nan
                )
                if value is None or abs(value) > 1e30:
                    stuck.append((which, len(values)))
                    break
                values.append(value)
            if len(values) < len(column.cells):
                del read[each]
                break
            read[each].append(np.array(values))
    if not read:
        which, row = max(stuck)
        cell = columns[which].cells[row]
        other = "does not have the decimal mark of the rest; see --decimal"
        cause = other if is_number(cell) and "e" not in str(cell).lower() else "is no usable number"
        raise table.error(row, columns[which], f"{quoted(cell)} {cause}")
    for column, *both in zip(columns, *read.values(), strict=True) if len(read) == 2 else []:
        for row in np.flatnonzero(np.abs(both[0] - both[1]) > 0)[:1]:
            # Where commas part the cells, a point is a decimal point.
            if table.separator != "," or "," in str(column.cells[row]):
                readings = f"{both[0][row]:g} or {both[1][row]:g}"
                cause = (
                    f"{quoted(column.cells[row])} could be {readings}, and no other cell settles it"
                )
                raise table.error(row, column, f"{cause}; give --decimal point or --decimal comma")
    return next(iter(read.values()))


def unit_of(table: Table, column: Column, given: float | None) -> float:
    if given and column.unit and given != column.unit:
        raise table.error(0, column, "the file names another unit than --time-unit does")
    if not (unit := given or column.unit):
        cause = "these numbers have no unit; give one, as in --time-unit h"
        raise table.error(0, column, f"{cause} (d for a spreadsheet's dates, s for Unix times)")
    return unit


def _duration(cell: Cell) -> float:
    if cell == "":
        return np.nan
    text = plain(str(cell))
    if clock := _CLOCK.fullmatch(text):
        return float(
            sum(
                float(part or 0) * size
                for part, size in zip(clock.groups(), (86400, 3600, 60, 1), strict=True)
            )
        )
    if ":" in text:
        raise Invalid(
            f"{quoted(cell)} is no clear duration; write h:mm:ss, or a number with a unit"
        )
    return parse_duration(text)


def read_durations(
    table: Table, column: Column, unit: float | None, mark: DecimalMark | None
) -> Floats:
    """In seconds: numbers of one unit, or cells such as `90 min` and `1:30:00`."""
    filled = [cell for cell in column.cells[:200] if cell not in ("", "0")]
    if filled and 2 * sum(map(is_number, filled)) >= len(filled):
        seconds = read_numbers(table, [column], mark)[0] * unit_of(table, column, unit)
    else:
        seconds = np.empty(len(column.cells))
        for row, cell in enumerate(column.cells):
            try:
                seconds[row] = _duration(cell)
            except Invalid as problem:
                raise table.error(row, column, str(problem)) from None
    tiny = (seconds < limits.SHORTEST_DURATION) & (seconds != 0)
    for row in np.flatnonzero(tiny | (seconds > limits.LONGEST_DURATION))[:1]:
        raise table.error(row, column, f"{quoted(column.cells[row])} is negative, or out of range")
    return seconds


def read_counts(table: Table, mark: DecimalMark | None) -> Floats:
    """How many units each row stands for."""
    if not (column := table.columns.get("count")):
        return np.ones(len(table.lines))
    [counts] = read_numbers(table, [column], mark)
    for row in np.flatnonzero(~(counts >= 0) | (counts != np.round(counts)))[:1]:
        cause = "is no number of units; if the column means something else, give"
        raise table.error(row, column, f"{quoted(column.cells[row])} {cause} --columns count=none")
    for row in np.flatnonzero(counts.cumsum() > limits.TABLE_ROWS)[:1]:
        raise table.error(row, column, f"passes the limit of {limits.TABLE_ROWS:,} units")
    table.notes.append(f"took the column {quoted(column.name)} as the number of units in each row")
    return counts


def read_censoring(table: Table) -> NDArray[np.bool_] | None:
    """Which rows had not yet ended; None if no column says."""
    role = next((role for role in ("censored", "event", "status") if role in table.columns), None)
    if role is None:
        return None
    column = table.columns[role]
    words = {cell: normal(cell) for cell in dict.fromkeys(column.cells)}
    meaning = dict.fromkeys(FAILED, False) | dict.fromkeys(SURVIVED, True)
    if role != "status":
        no = _NO | ({"f"} if "t" in words.values() else set())
        meaning |= dict.fromkeys(_YES, role == "censored") | dict.fromkeys(no, role != "censored")
    for cell, word in words.items():
        if word not in meaning:
            cause = (
                "does not say whether the row is censored; use yes and no, or failed and censored"
            )
            if word in _YES | _NO:
                ways = f"--columns event={column.name} or --columns censored={column.name}"
                cause = f"could mean a failure or a censored time; say what 1 marks with {ways}"
            raise table.error(column.cells.index(cell), column, f"{quoted(cell)} {cause}")
    table.notes.append(f"took the column {quoted(column.name)} as saying which had ended")
    return np.array([meaning[words[cell]] for cell in column.cells], dtype=bool)
