"""How the cells of two columns relate."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from loopbed_analysis.field.reading.column import Column
from loopbed_analysis.field.words.values import UNFINISHED, word
from loopbed_core.laws.plain import Floats
from loopbed_core.units import UNITS


def determines(first: Iterable[object], second: Iterable[object]) -> bool:
    """Whether rows that are alike in the first are alike in the second."""
    pairs = set(zip(first, second, strict=True))
    return len(pairs) == len({cell for cell, _ in pairs})


def mirrors(first: Column, second: Column) -> bool:
    """Whether two columns say the same in other words."""
    return determines(first, second) and determines(second, first)


def gaps(column: Column) -> list[bool]:
    """Which rows hold no value."""
    return [not str(cell)[:1].isdigit() and word(cell) in UNFINISHED for cell in column]


def follows(later: Column, earlier: Column) -> bool:
    """Whether its times are never before the other's."""
    return not (later.rough < earlier.rough).any()


def lies_under(lesser: Column, greater: Column) -> bool:
    """Whether its values are never over the other's, and mostly well under them."""
    both = ~np.isnan(lesser.rough + greater.rough)
    under = (lesser.rough < 0.98 * greater.rough)[both]
    return follows(greater, lesser) and 2 * under.sum() > both.sum()


def abut(start: Column, end: Column) -> bool:
    """Whether most rows end where another starts."""
    ends = end.rough[~np.isnan(end.rough)]
    return bool(len(ends) and np.isin(ends, start.rough).mean() >= 0.5)


def steps_within(
    unit: Column | None, series: NDArray[Any], times: Column | None = None
) -> NDArray[Any]:
    """From each of the first rows to its unit's next: by `times`, or in the order of the file."""
    units = np.array([word(cell) for cell in unit.head] if unit else [""] * len(series))
    order = np.lexsort((times.rough, units)) if times else np.argsort(units, kind="stable")
    return np.asarray(np.diff(series[order])[units[order][1:] == units[order][:-1]])


def same_times(first: Column, second: Column) -> bool:
    """Whether they are the same moments, such as Unix times and their dates."""
    ours, theirs = (c.rough * UNITS.get(c.unix_unit or "s", 1e-9) for c in (first, second))
    apart = (ours - theirs)[~np.isnan(ours) | ~np.isnan(theirs)]
    return bool(len(apart) > 2 and (np.abs(apart) < 1).all())


def span(start: Column, end: Column) -> Floats:
    """The first rows' lengths, in seconds if the columns have a unit."""
    unix = UNITS.get(start.unix_unit or "")
    return (end.rough - start.rough) * (1 if start.kind == "date" else start.unit or unix or 1)


def is_length_of(column: Column, seconds: Floats) -> bool:
    """Whether it holds these lengths, rounded, in its own unit or in any if it names none."""
    both = (column.rough > 0) & (seconds >= 0)
    sizes = [column.unit] if column.unit else set(UNITS.values())
    for size in sizes if column.kind == "number" else [1]:
        slack = np.maximum(0.05 * seconds[both], 61 if size < 60 else size if column.unit else 61)
        if (np.abs(column.rough[both] * size - seconds[both]) <= slack).sum() >= 0.8 * both.sum():
            return True
    return False


def same_lengths(first: Column, second: Column) -> bool:
    size = first.unit if first.kind == "number" else 1
    return size is not None and is_length_of(second, first.rough * size)
