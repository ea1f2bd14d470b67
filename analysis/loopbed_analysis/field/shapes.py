"""Finds the shape that a table's roles show, or asks which it is."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice, permutations

import numpy as np

from loopbed_analysis.field import vocabulary as values
from loopbed_analysis.field.layout import LOGS, MARKS, TIMES, Layout, Unknown, ignoring, shaped
from loopbed_analysis.field.options import More, naming
from loopbed_analysis.field.outcomes import tells
from loopbed_analysis.field.reading.column import Column
from loopbed_core.units import HOUR

#: The sets of roles that are enough for each shape, and the others that it can use.
_FORMS = {
    "outages": (["start end", "start repair", "start duration"], "censored event state"),
    "changes": (["start state", "start event"], ""),
    "periods": (
        [
            f"start {last} {mark}"
            for last in ("end", "repair", "duration")
            for mark in ("state", "event")
        ],
        "",
    ),
    "failures": (["start"], ""),
    "in-service": (["start end"], "censored event state count entry lower"),
    "ages": (["duration", "start end"], "censored event state"),
    "counting": ([f"start end {mark}" for mark in MARKS], ""),
    "lives": (["duration", "repair", "lower upper"], "censored event state count entry"),
}


def _shapes_from_start_to_end(layout: Layout, start: Column, end: Column) -> list[str]:
    mark, repeats = layout.mark, layout.units_repeat
    kind = tells(mark) if mark else None
    if start.meaning == "tstart" and mark:
        return ["counting"]
    if layout.first("entry", "lower") or (
        start.meaning == "installed" and (mark or end.meaning == "when")
    ):
        return ["in-service"]
    if start.meaning == "installed" or end.meaning == "removed":
        return ["in-service", "outages"]
    if mark and layout.options.censored and kind != "states" and repeats and start.is_moment:
        return ["outages"]
    if (
        mark
        and (kind == "states" or layout.options.failed)
        and (repeats or mark.words & {"up", "down"})
    ):
        return ["periods"]
    if not mark or kind == "tickets" or not (kind or layout.is_told):
        return ["outages"]
    if not start.is_moment:
        return ["counting", "in-service", "periods"]
    are_long = start.kind == "date" and np.mean(end.rough - start.rough < 7 * 24 * HOUR) < 0.5
    return ["in-service"] if are_long and not repeats else ["periods", "in-service", "outages"]


def _shapes_from_start(layout: Layout, start: Column) -> list[str]:
    mark, length = layout.mark, layout.length
    kind = tells(mark) if mark else None
    if not length:
        has_both = mark and mark.words & values.UP and mark.words & values.DOWN
        if mark and (has_both or mark.is_flag or layout.is_told or layout.given(*MARKS)):
            return ["changes"]
        return ["failures"] if start.is_moment or layout.given("start") else []
    is_life = length.meaning in ("life", "age", "between", "failure") and not layout.given("start")
    if (
        layout.given("duration", "repair")
        and not layout.given("start")
        and not layout.options.since
    ):
        return ["lives"] if is_life or not start.is_moment else ["outages", "lives"]
    if "repair" not in layout.roles and (is_life or start.meaning == "installed"):
        return ["lives"] if length.unit != 60 and length.kind == "number" else ["lives", "outages"]
    if kind == "states" or (mark and layout.options.failed):
        return ["periods"] if layout.units_repeat else ["periods", "lives"]
    if kind == "outcomes" and not layout.options.censored:
        return ["lives", "periods", "outages"]
    is_clear = "repair" in layout.roles or layout.given("duration") or length.meaning == "length"
    is_brief = length.kind != "number" or (length.unit or HOUR) < HOUR
    return ["outages"] if is_clear or is_brief or start.meaning == "start" else ["outages", "lives"]


def _shapes(layout: Layout) -> list[str]:
    """Those that the roles could show, the likeliest first."""
    start, end = layout.roles.get("start"), layout.roles.get("end")
    if (options := layout.options).values_only and layout.length:
        return ["lives"]
    if start:
        return (
            _shapes_from_start_to_end(layout, start, end)
            if end
            else _shapes_from_start(layout, start)
        )
    wants_log = any(each is not None for each in (options.since, options.until, options.population))
    return ["lives"] if layout.first("duration", "repair", "upper") and not wants_log else []


def _guesses(layout: Layout) -> Iterator[More]:
    """Roles by the cells alone, as a line for the user to edit."""
    columns = [*(c for role, c in layout.roles.items() if role in TIMES), *layout.free]
    dates = [c for c in columns if c.kind == "date"] or [c for c in columns if c.is_moment]
    lengths = [column for column in columns if column.is_length]
    lengths.sort(key=lambda column: (not column.unit, -len(column.words)))
    for times in dates, lengths[:2]:
        pairs = ((a, b) for a, b in permutations(times[:6], 2) if not (b.rough < a.rough).any())
        for first, last in islice(pairs, 1):
            if times is not dates:
                if first.numbers.sum() < 0.1 * last.numbers.sum():
                    break
                yield naming(entry=first.name, duration=last.name) if layout.mark else ()
                yield naming(lower=first.name, upper=last.name)
            yield naming(start=first.name, end=last.name)
    yield from (naming(start=column.name) for column in dates[:1])
    for role in "duration", "repair", "start":
        yield from (naming(**{role: column.name}) for column in lengths[:1])


def _fit_to_shape(layout: Layout) -> None:
    """Free the columns whose roles the shape cannot use, and see that it has all that it needs."""
    shape, roles = layout.shape, layout.roles
    forms, extras = _FORMS[shape]
    if (
        shape in LOGS
        and "start" not in roles
        and "duration" in roles
        and not layout.given("duration")
    ):
        roles["start"] = roles.pop("duration")
    if shape == "outages" and layout.mark and tells(layout.mark) in ("states", "outcomes"):
        layout.release(*([] if layout.is_told else ["state", "event"]))
    if shape in LOGS and layout.length:
        keeps = (
            "end"
            if "end" in roles and (layout.given("end") or not layout.given("repair", "duration"))
            else ""
        )
        keeps = keeps or next(role for role in roles if roles[role] is layout.length)
        layout.release(*(role for role in ("end", "repair", "duration") if role != keeps))
    if shape == "ages" and "duration" in roles:
        layout.release("start", "end")
    usable = {"unit", *extras.split(), *" ".join(forms).split()}
    layout.release(*(role for role in list(roles) if role not in usable))
    if useless := set(roles) - usable:
        why = f"read as {shape}, it has no use for the role {min(useless)}"
        raise layout.unclear(why, *([] if layout.options.shape else map(shaped, _FORMS)))
    if not any(set(form.split()) <= set(roles) for form in forms):
        needs = " or ".join(form.replace(" ", "+") for form in forms[:3])
        marks = (naming(state=c.name) for c in layout.free if len(c.words) == 2 and not layout.mark)
        answers = marks if "start" in roles else _guesses(layout)
        why = f"cannot find the columns for {needs}, which {shape} needs"
        raise Unknown(layout.table.refusal(why), *answers)


def find_shape(layout: Layout) -> None:
    shapes = [layout.options.shape] if layout.options.shape else _shapes(layout)
    if not shapes:
        why = "cannot find a start or a duration"
        if layout.length:
            why = "--since, --until and --population are for a log, which needs a start"
        raise Unknown(layout.table.refusal(why), *_guesses(layout))
    if len(shapes) > 1:
        answers = [*map(shaped, shapes)]
        if layout.mark and not layout.given(*MARKS) and "outages" in shapes:
            answers[shapes.index("outages")] += ignoring(layout.mark)
        raise layout.unclear("cannot tell from its columns what a row is", *answers)
    layout.shape = shapes[0]
    _fit_to_shape(layout)
