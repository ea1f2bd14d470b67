"""Chooses a table's shape from what its columns hold, or asks for it."""

from __future__ import annotations

from loopbed_analysis.field.layout import marks
from loopbed_analysis.field.layout.comparing import abut, span
from loopbed_analysis.field.layout.disguises import question_plain_log
from loopbed_analysis.field.layout.layout import LOGS, MARKS, Layout
from loopbed_analysis.field.layout.moments import is_installation, is_moment
from loopbed_analysis.field.layout.roles import find_count, find_roles, find_unit
from loopbed_analysis.field.options import FieldOptions
from loopbed_analysis.field.reading.column import Column
from loopbed_analysis.field.reading.table import Table
from loopbed_analysis.field.words import names, values
from loopbed_analysis.field.words.text import listed, naming
from loopbed_core.errors import InputError, quoted
from loopbed_core.units import HOUR

_STOPS = ("end", "repair", "duration")
#: For each shape: the roles of which it needs one of each group, and those that it may also have.
_ROLES: dict[str, tuple[list[tuple[str, ...]], tuple[str, ...]]] = {
    "outages": ([("start",), _STOPS], MARKS),
    "changes": ([("start",), ("state", "event")], ()),
    "periods": ([("start",), _STOPS, ("state", "event")], ()),
    "in-service": ([("start",), ("end",)], (*MARKS, "count", "entry", "lower")),
    "failures": ([("start",)], ()),
    "ages": ([("duration",)], MARKS),
    "lives": ([("duration", "repair", "lower")], (*MARKS, "count", "entry", "upper")),
}
#: A time in service is seldom shorter.
_LONG = 7 * 24 * HOUR


def _units_repeat(layout: Layout) -> bool:
    return "unit" in layout.roles and layout.roles["unit"].repeats


def _is_life(column: Column) -> bool:
    return column.has(names.LIFE, names.AGE)


def _without_stop(layout: Layout, start: Column) -> str:
    mark = layout.mark
    if mark and (layout.options.failed or layout.given(*MARKS) or marks.tells_states(mark)):
        return "changes"
    if mark and mark.words & values.UP and mark.words & values.DOWN:
        return "changes"
    if is_installation(start):
        return "in-service"
    if not is_moment(start):
        why = f"{quoted(start.name)} is the only column of times"
        raise layout.ask_shape(why, "failures", "ages", other=_as_lives(start))
    return "failures"


def _as_lives(column: Column) -> str:
    return f"{naming(duration=column.name)} --shape lives if it holds lifetimes"


def _with_length(layout: Layout, start: Column, length: Column) -> str:
    mark, options = layout.mark, layout.options
    switches = mark and {"up", "down"} <= mark.words and not layout.given("duration", "repair")
    if switches and _units_repeat(layout) and length.has(names.LIFE, names.FORMER):
        return "changes"
    if mark and marks.tells_states(mark) and not _is_life(length) and not is_installation(start):
        if not mark.words <= values.FATES or (_units_repeat(layout) and length.has(names.SPAN)):
            return "periods"
    elif mark and options.failed and not _is_life(length) and length.has(names.SPAN):
        return "periods"
    if layout.roles.get("repair") is length:
        return "outages"
    fated = mark is not None and marks.tells_fates(mark)
    lived = _is_life(length) or length.has(names.FAILURE_TIME)
    if is_installation(start) or (fated and (lived or not _units_repeat(layout))):
        return "lives"
    brief = length.kind != "number" or (length.unit or HOUR) < HOUR
    # The age of a ticket is the length of an outage.
    if _is_life(length) and not layout.given("start") and not (brief and length.has(names.AGE)):
        return "lives"
    begun = start.has(*names.START) and not start.has(names.FAILURE)
    if not fated and not _is_life(length) and (length.has(names.SPAN) or brief or begun):
        return "outages"
    why = f"{quoted(length.name)} could hold how long units were down, or how long they ran"
    ages = f", or {naming(duration=length.name)} --shape ages if it adds up over a unit's rows"
    other = _as_lives(length) + ages * _units_repeat(layout)
    raise layout.ask_shape(why, "outages", *["periods"] * fated, other=other)


def _between_numbers(layout: Layout, start: Column, end: Column, fated: bool) -> str | None:
    """A start and an end that are plain numbers may be ages, and not times of a calendar."""
    bounded = bool(layout.mark and layout.mark.words & (values.INTERVAL | values.LEFT))
    counted = "count" in layout.roles and "unit" not in layout.roles
    if bounded or (counted and not fated):
        layout.recast(start="lower", end="upper")
        return "lives"
    if not fated:
        return None
    if start.has(names.AGE) and not counted:
        layout.recast(start="entry", end="duration")
        return "lives"
    ways = (
        f"{naming(entry=start.name, duration=end.name)} if they are its ages at entry and exit, "
        f"or {naming(lower=start.name, upper=end.name)} if a failure lies between them"
    )
    why = f"{quoted(start.name)} and {quoted(end.name)} could be times or ages"
    raise layout.ask_shape(why, "in-service", other=ways)


def _only_marks_open_rows(layout: Layout, end: Column) -> bool:
    """Whether the rows that have an end say that all is well again, and the others do not."""
    mark = layout.mark
    if not mark or layout.given(*MARKS) or layout.options.failed or layout.options.censored:
        return False
    recovered = marks.words_by_gap(mark, end)[0] <= values.UP | values.CLOSED
    return recovered and marks.tells_states(mark) and marks.marks_gaps(mark, end)


def _with_end(layout: Layout, start: Column, end: Column) -> str:
    if not abut(start, end) and _only_marks_open_rows(layout, end):
        layout.release(*MARKS)
        return "outages"
    mark, options = layout.mark, layout.options
    switches = mark and mark.words & values.UP and mark.words & values.DOWN
    if switches and _units_repeat(layout) and abut(start, end) and not is_installation(start):
        return "periods"
    fated = mark is not None and (marks.tells_fates(mark) or bool(options.failed))
    if mark and (marks.tells_states(mark) or options.failed) and not is_installation(start):
        several = _units_repeat(layout) if "unit" in layout.roles else abut(start, end)
        if several or not fated or mark.words & {"up", "down"}:
            return "periods"
    if not is_moment(start) and (shape := _between_numbers(layout, start, end, fated)):
        return shape
    if end.has(names.FAILURE) and not end.has(*names.END):
        return "in-service"
    if not mark and (is_installation(start) or end.has(names.RETIRED)):
        why = f"cannot tell whether a row's {quoted(end.name)} was a failure"
        flags = [naming(event=column.name) for column in layout.free if column.is_flag]
        way = " or ".join([*flags[:3], f"{naming(event='NAME')} --failed VALUES"])
        way += " for a column that does, or --shape in-service if each was one"
        raise layout.ask_shape(why, *["outages"] * (not is_installation(start)), other=way)
    if is_installation(start):
        return "in-service"
    if not fated or not mark or (options.censored and _units_repeat(layout)):
        return "outages"
    lengths = span(start, end)
    if not _units_repeat(layout) and (lengths > _LONG).sum() > (lengths <= _LONG).sum():
        return "in-service"
    why = f"with {quoted(mark.name)} beside a start and an end, the rows could be of two kinds"
    raise layout.ask_shape(why, "in-service", "outages", "periods")


def _wants_durations(layout: Layout) -> bool:
    """Whether the options ask for a column's values as they stand, whatever dates there are."""
    options, start = layout.options, layout.roles["start"]
    if layout.given("start", "end") or options.since or options.until or options.population:
        return False
    if options.values_only:
        return layout.given("duration") or not start.has(names.PLAIN_START)
    return layout.given("repair") or (
        layout.given("duration")
        and (_is_life(layout.roles["duration"]) or not is_moment(start) or bool(layout.mark))
    )


def _guess(layout: Layout) -> str:
    start, end, length = layout.roles.get("start"), layout.roles.get("end"), layout.length
    if not start:
        question_plain_log(layout)
    if not start or _wants_durations(layout):
        return "lives"
    if end and layout.first("entry", "lower"):
        return "in-service"
    if end and length and layout.given("duration") and not layout.given("start", "end"):
        why = f"{quoted(length.name)} stands beside a start and an end"
        raise layout.ask_shape(why, "outages", other=_as_lives(length))
    if end:
        return _with_end(layout, start, end)
    return _with_length(layout, start, length) if length else _without_stop(layout, start)


def _adapt(layout: Layout) -> None:
    """What `--shape` says of columns that were taken for something else."""
    roles, start = layout.roles, layout.roles.get("start")
    plain = start and not is_moment(start) and not layout.length
    if layout.shape in ("failures", "changes") and not start:
        layout.recast(duration="start")
    elif layout.shape == "ages" and plain:
        layout.recast(start="duration")
    elif layout.shape == "lives" and plain and not layout.mark:
        layout.recast(**{"start": "lower", "end": "upper"} if "end" in roles else {})


def _missing(layout: Layout, roles: tuple[str, ...]) -> InputError:
    table = layout.table
    seen = listed((column.name for column in table.columns), 30)
    if layout.shape == "lives" and not layout.options.shape:
        what = "a start and an end, or a duration,"
        way = (
            "start=…,end=… for outages, --columns start=… for a log with one time to a row, "
            "--columns duration=… for up times or --columns repair=… for repairs"
        )
    else:
        what, way = f"the {' or '.join(roles)}", " or ".join(f"{role}=…" for role in roles)
    return InputError(
        f"{table.place} {table.line}: cannot find {what} among {seen}; give --columns {way}"
    )


def _fit_roles(layout: Layout) -> None:
    """Check that the shape has the roles that it needs, and free the columns of the others."""
    needed, optional = _ROLES[layout.shape]
    if layout.shape == "ages" and "duration" not in layout.roles and "end" in layout.roles:
        needed = [("start",), ("end",)]
    allowed = {"unit", *optional, *(role for group in needed for role in group)}
    if layout.shape == "outages" and (mark := layout.mark) and not layout.given(*MARKS):
        is_open = layout.options.censored or layout.roles.get("censored") is mark
        allowed -= set() if is_open or marks.tells_tickets(mark) else set(MARKS)
    for role in set(layout.roles) - allowed:
        if layout.given(role):
            raise layout.table.refusal(
                f"read as {layout.shape}, it has no use for --columns {role}=…; "
                f"leave that out, or give another --shape"
            )
        layout.release(role)
    if layout.shape == "lives" and layout.first("lower", "upper"):
        needed = [("lower",), ("upper",)]
    for group in needed:
        if not layout.first(*group):
            raise _missing(layout, group)


def lay_out(table: Table, options: FieldOptions) -> Layout:
    layout = find_roles(table, options)
    is_log = options.shape in LOGS or ("start" in layout.roles and options.shape != "lives")
    find_count(layout)
    find_unit(layout, is_log)
    marks.find_mark(layout, is_log)
    layout.shape = options.shape or _guess(layout)
    _adapt(layout)
    if is_log and layout.shape in ("lives", "ages", "in-service") and not layout.mark:
        marks.find_mark(layout, is_log=False)
    _fit_roles(layout)
    return layout
