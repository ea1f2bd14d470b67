"""How far-fetched a part of a reading is. These costs only put the readings in order.

A cost grows where a role goes against a column's name or suits its cells badly, and where a column
that is in doubt gets no role.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from loopbed_analysis.field.layout.comparing import follows, gaps
from loopbed_analysis.field.layout.layout import MARKS, TIMES, Shape
from loopbed_analysis.field.layout.moments import could_be_moment
from loopbed_analysis.field.layout.unused import is_numbering, is_running_count
from loopbed_analysis.field.options import More
from loopbed_analysis.field.reading.column import Column
from loopbed_analysis.field.words import values
from loopbed_core.laws.plain import Floats

_MOST_VALUES = 6
#: The cost of going against a column's name, and of leaving out one that is in doubt.
AGAINST_NAME, LEFT_OUT = 3.5, 1.0
#: Roles that life data seldom has.
RARE = {"entry": 0.9, "lower": 0.3, "repair": 1.2, "count": 0.5}


def has_few_values(column: Column) -> bool:
    is_coded = column.kind == "text" or column.is_whole
    return is_coded and not column.unit and len(column.words) <= _MOST_VALUES


def _cost_of_time(column: Column, role: str, shape: Shape, has_dates: bool) -> float | None:
    if role in ("start", "end") or (shape.has_window and has_dates):
        if has_dates:
            return 0.0 if could_be_moment(column) else None
        is_time, cost = column.kind == "number", 0.5
    else:
        is_time, cost = (
            column.kind in ("number", "length", "clock") and not could_be_moment(column),
            0.0,
        )
    if not is_time or column.is_flag or is_numbering(column):
        return None
    is_coarse = len(column.words) < min(len(column.head) / 2, 8)
    return cost + (0.0 if column.unit or column.kind != "number" else 1.5 if is_coarse else 0.3)


def by_cells(column: Column, role: str, shape: Shape, has_dates: bool) -> float | None:
    """None if its cells rule the role out."""
    if role in TIMES:
        return _cost_of_time(column, role, shape, has_dates)
    if role in MARKS:
        if column.kind == "date":
            return 0.5 if any(gaps(column)) and not shape.is_log else None
        is_short = len(column.head) <= 3 and (len(column.words) > 1 or column.is_flag)
        fits = has_few_values(column) and (column.repeats or is_short)
        return (0.0 if len(column.words) == 2 else 0.7) if fits else None
    if role == "count":
        fits = column.is_whole and not (column.unit or column.is_flag or is_numbering(column))
        if not fits or is_running_count(column):
            return None
        is_odd = np.median(column.numbers) > 100 or len(column.words) < 3
        return 1.5 if is_odd else 0.6 if column.numbers.min() > 4 else -0.1
    is_name = (column.kind == "text" or column.is_whole) and not (
        column.unit or could_be_moment(column)
    )
    if not is_name or len(column.words) < 2 <= len(column.head):
        return None
    cost = 2.0 if column.is_flag else 0.5 if column.is_whole else 0.0
    return cost if column.repeats else cost + 1.5


def splits(mark: Column) -> Iterator[tuple[float, More]]:
    """Ways to part its values into those that mean a failure and the rest, each with its cost."""
    words = sorted(mark.words)
    if len(words) <= 2:
        yield from ((0.1, (("failed", word),)) for word in words)
        return
    calm = values.NO_VALUE | values.SURVIVED | values.UP | {"0"}
    if likely := [word for word in words if word in calm or values.NO_MODE.search(word)]:
        yield 0.0, tuple(("censored", word) for word in likely)
    cost = 1.6 if likely else 1.0
    for word in words:
        yield cost, (("censored", word),)
        yield cost + 0.3, (("failed", word),)
    for pair in itertools.combinations(words, 2) if len(words) > 3 else ():
        yield cost + 1.0, tuple(("failed", word) for word in pair)


def _are_plain(*columns: Column) -> bool:
    return all(each.kind == "number" and not could_be_moment(each) for each in columns)


def _median(numbers: Floats) -> float:
    known = numbers[~np.isnan(numbers)]
    return float(np.median(known)) if len(known) else np.nan


def of_repairs(roles: dict[str, Column], shape: Shape) -> float:
    """Negative if the repairs would be brief, as they mostly are."""
    if {"duration", "repair", "count"} <= set(roles):
        return LEFT_OUT  # several units seldom share both an up time and a repair time
    start, end = roles.get("start"), roles.get("end")
    if shape.is_log and start and end and _are_plain(start, end) and follows(end, start):
        down, whole = _median(end.rough - start.rough), float(np.ptp(start.numbers))
    elif "duration" in roles and "repair" in roles:
        down, whole = (_median(roles[role].rough) for role in ("repair", "duration"))
    else:
        return 0.0
    return -LEFT_OUT if down < 0.1 * whole else 0.0
