"""Cells that give a column away as one that matters, however harmless its name."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np

from loopbed_analysis.field.layout.comparing import gaps
from loopbed_analysis.field.layout.layout import Layout
from loopbed_analysis.field.reading.column import Column
from loopbed_analysis.field.words import names, values
from loopbed_analysis.field.words.text import listed, naming, normal, typed

#: What a column holds, and what the user can do about it.
Doubt = tuple[str, str] | None


def _shown(column: Column) -> str:
    return listed(sorted(column.words), 6)


def _remarks(column: Column, pattern: re.Pattern[str]) -> set[str]:
    cells = set(column) if column.tally is None and column.kind == "text" else column.tally or ()
    return {values.word(cell) for cell in cells if pattern.search(normal(cell).replace("_", " "))}


def _alternates(layout: Layout, column: Column) -> bool:
    """Whether one kind of cell is in every other row of each unit, as `down` would be."""
    unit, times = layout.roles.get("unit"), layout.roles["start"].rough
    units = list(map(normal, unit.head)) if unit else [""] * len(times)
    kinds = [normal(cell) for cell in column.head]
    if column.kind == "text":
        kinds = [re.sub(r"[\d.]+", "", k.replace(u, "")) for k, u in zip(kinds, units, strict=True)]
    order = np.lexsort((times, np.array(units)))
    same_unit = np.array(units)[order][1:] == np.array(units)[order][:-1]
    for kind, _ in Counter(kinds).most_common(2):
        changes = np.diff(np.array(kinds)[order] == kind)[same_unit]
        if len(changes) >= 6 and changes.mean() >= 0.9:
            return True
    return False


def _in_failures(layout: Layout, column: Column) -> Doubt:
    """Rows of recoveries, or lengths, in what seemed to be times of failure alone."""
    timed = (
        column.unit or column.kind == "length" or (column.kind != "text" and column.has(names.SPAN))
    )
    if timed and not column.has(names.HANDLING, names.BETWEEN):
        way = naming(start=layout.roles["start"].name, repair=column.name)
        return "lengths", f"if they are those of the outages, give {way}"
    up = [word for word in column.words if values.RECOVERY.search(word)]
    mixed = 0 < len(up) < len(column.words) and not column.has(*names.UNIT)
    if mixed and column.has(names.HANDLING):  # a note may tell of the repair in passing
        mixed = bool(0.3 < np.mean([values.word(cell) in up for cell in column.head]) < 0.7)
    answered = "200" in column.words and len(column.words) < 12
    if mixed or answered or _alternates(layout, column):
        way = f"{naming(state=column.name)} --failed VALUES, in which * is any text"
        return f"states ({_shown(column)})", f"if it says when a unit is down, give {way}"
    return None


def _only_at_the_end(layout: Layout, column: Column) -> set[str]:
    """Of a column's two words, one that stands only in rows that last until the log's end."""
    ends, length = layout.roles.get("end"), layout.length
    if len(column.words) != 2 or column.kind != "text" or column.is_flag:
        return set()
    if column.has(names.TRAIT, names.ABOUT_FAULT, names.HANDLING, names.KIND, *names.UNIT):
        return set()
    if ends:
        end = ends.rough
    elif length and layout.roles["start"].kind == "date":
        size = 1 if length.kind != "number" else length.unit or layout.options.time_unit or 1
        end = layout.roles["start"].rough + length.rough * size
    else:
        return set()
    if np.isnan(end).any() or column.words != set(map(values.word, column.head)):
        return set()
    earlier = {
        values.word(c) for c, at in zip(column.head, end, strict=True) if at < end.max() - 61
    }
    return set(column.words - earlier) if earlier else set()


def _in_outages(layout: Layout, column: Column) -> Doubt:
    """Signs that some outages go on, though they have a length or an end."""
    found = set() if "end" in layout.roles else _remarks(column, values.GOES_ON)
    if not (found := found or _only_at_the_end(layout, column)):
        return None
    way = f"{naming(state=column.name)} {typed('censored', *sorted(found)[:8])}"
    return f"remarks ({listed(sorted(found), 4)})", f"if such outages are still open, give {way}"


def _in_lives(layout: Layout, column: Column) -> Doubt:
    """Signs that only some units had failed."""
    event = naming(event=column.name)
    found = sorted(_remarks(column, values.SURVIVAL))
    if found and (column.words & values.NO_UNIT or not column.has(*names.UNIT)):
        way = f"{event} {typed('censored', *found if len(found) < 5 else ['VALUES'])}"
        way += ", with any others that mean so" * (len(found) < min(5, len(column.words) - 1))
        return f"remarks ({_shown(column)})", f"if some had not failed, give {way}"
    if len(column.words) > 1 and column.words & values.FAILED - values.vague(column.words) - {"f"}:
        return (
            f"states ({_shown(column)})",
            f"if it says which failed, give {event} --failed VALUES",
        )
    if column.has(names.FAILURE, *names.REPAIR) and any(gaps(column)) and column.kind != "date":
        if column is layout.length or column.unit:
            return None
        way = f"{event} {typed('censored', *sorted(column.words & values.UNFINISHED))}"
        return "values in some rows", f"if only those had failed, give {way}"
    return None


def giveaway(layout: Layout, column: Column) -> Doubt:
    """Only where no column says what became of the rows."""
    if layout.mark:
        return None
    if layout.shape == "failures":
        return _in_failures(layout, column)
    if layout.shape == "outages":
        return _in_outages(layout, column)
    return _in_lives(layout, column) if "duration" in layout.roles else None
