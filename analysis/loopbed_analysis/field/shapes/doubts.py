"""Questions a log whose reading is absurd, and tells of rows that may be no failures."""

from __future__ import annotations

from collections import Counter

import numpy as np

from loopbed_analysis.field.layout.layout import Layout
from loopbed_analysis.field.layout.marks import marks_gaps
from loopbed_analysis.field.reading.column import Column
from loopbed_analysis.field.records import Ints, Observations
from loopbed_analysis.field.shapes.history import Outages
from loopbed_analysis.field.words import values
from loopbed_analysis.field.words.text import naming, some, typed
from loopbed_core.errors import quoted
from loopbed_core.laws.plain import Floats
from loopbed_core.units import HOUR, format_duration


def question_downtime(layout: Layout, rows: Outages, seen: Observations) -> None:
    share, lengths = seen.unavailability or 0, rows.end - rows.start
    once = len(np.unique(rows.unit)) == len(lengths) >= 4 and layout.shape == "outages"
    if share > 0.5:
        why = f"the units would be down {share:.0%} of the time"
    elif once and np.median(lengths) > 7 * 24 * HOUR:
        why = "each unit would have one outage, and most would last over a week"
    else:
        return
    mark, told = layout.mark, layout.options.failed or layout.options.censored
    if mark and mark.is_flag and layout.shape != "outages" and not told and len(lengths) > 2:
        ways = [typed("failed", word) for word in sorted(mark.words)]
        raise layout.table.refusal(
            f"{layout.describe()}. But {why}; say which value means down, with {' or '.join(ways)}"
        )
    # A row or two fill a window that is taken from them.
    if (
        layout.options.shape
        or (len(lengths) < 4 and not layout.options.time_unit)
        or len(lengths) < 3
    ):
        layout.table.notes.append(f"{why}; check that the rows are what they were taken for")
        return
    start, end, length = layout.roles["start"], layout.roles.get("end"), layout.length
    ways = [f"if so, give --shape {layout.shape}"]
    if layout.shape != "outages":
        ways.append("if other states mean down, name them with --failed VALUES")
    elif end:
        ways.append("if each row is a time in service that ended in a failure, --shape in-service")
        ways.append(f"if a column says up or down, {naming(state='NAME')} --failed VALUES")
        if start.kind == "number" and not start.unix_unit:
            bounds = naming(lower=start.name, upper=end.name)
            ways.append(f"if failures lie between the two ages, {bounds}")
    elif length:
        ways.append(f"if {quoted(length.name)} holds lifetimes, {_as_lives(length)}")
    raise layout.table.refusal(f"{layout.describe()}. But {why}; {'; '.join(ways)}")


def _as_lives(length: Column) -> str:
    return f"{naming(duration=length.name)} --shape lives"


def question_open_outages(layout: Layout, rows: Outages) -> None:
    """An end that is only missing would hide all the unit's later outages."""
    opened = np.full(rows.unit.max(initial=-1) + 1, np.inf)
    is_open = np.isinf(rows.end)
    np.minimum.at(opened, rows.unit[is_open], rows.start[is_open])
    hidden = ~is_open & (rows.start >= opened[rows.unit])
    if hidden.sum() < 2 or layout.options.shape:
        return
    row = np.flatnonzero(is_open & np.isin(rows.unit, rows.unit[hidden]))[0]
    column = layout.mark or layout.length or layout.roles["end"]
    drop = typed("where", f"{(column.parts or [column])[0].name}!={column[row]}")
    changes = "; if rows tell states, --shape periods or --shape changes" * bool(layout.mark)
    raise layout.table.error(
        row,
        column,
        f"this outage is still open, so {some(hidden.sum(), 'later outage')} would count as part "
        f"of open ones; if so, give --shape outages; to drop the open rows, {drop}{changes}",
    )


def cadence(unit: Ints, times: Floats) -> float:
    """The time between a unit's rows, if they come like clockwork; otherwise 0."""
    order = np.lexsort((times, unit))
    steps = np.diff(times[order])[np.diff(unit[order]) == 0]
    usual = float(np.median(steps)) if len(steps) >= 3 else 0
    return usual if usual and (np.abs(steps / usual - 1) < 0.02).mean() > 0.8 else 0


def question_zeros(layout: Layout, rows: Outages) -> None:
    """A row for each day or shift says 0 where there was no outage."""
    zeros, length = rows.end == rows.start, layout.length
    if not length or layout.options.shape or zeros.sum() < 2:
        return
    if zeros.mean() > 0.4 or cadence(rows.unit, rows.start):
        drop = typed("where", f"{(length.parts or [length])[0].name}!={length[zeros.argmax()]}")
        why = f"{some(zeros.sum(), 'row')} of {len(zeros):,} have a length of 0"
        raise layout.ask_shape(why, "outages", other=f"{drop} if those are no outages")


def question_failures(layout: Layout, unit: Ints, times: Floats) -> None:
    """Failures do not come like clockwork, as checks and readings do."""
    if not layout.options.shape and (usual := cadence(unit, times)):
        way = f"{naming(state='NAME')} --failed VALUES if a column says when a unit is down"
        why = f"{layout.describe()}. But its rows come every {format_duration(usual)}"
        raise layout.ask_shape(why, "failures", other=way)


def question_periods(layout: Layout, start: Floats, end: Floats, following: Floats) -> None:
    """A unit's periods should each end where the `following` one begins."""
    whole = (following - start).sum()
    gaps, overlaps = np.maximum(following - end, 0), np.maximum(end - following, 0)
    if not layout.options.shape and (gaps.sum() > 0.2 * whole or overlaps.sum() > 0.05 * whole):
        assert layout.mark
        keep = typed("where", f"{layout.mark.name}=VALUES")
        only_open = "end" in layout.roles and marks_gaps(layout.mark, layout.roles["end"])
        raise layout.ask_shape(
            f"{layout.describe()}. But a unit's periods leave gaps, or overlap",
            *["outages"] * only_open,
            *["changes"] * bool(layout.length),
            *["in-service"] * ("end" in layout.roles),
            other=f"--shape outages {keep} in place of any --failed if some rows are outages, "
            f"or --shape periods to take the gaps as up",
        )
    if gaps.any():
        layout.table.notes.append(f"took {format_duration(gaps.sum())} that no period covers as up")


def _planned(column: Column) -> tuple[int, str]:
    """How many rows look planned, and the values to drop."""
    tally = column.tally or Counter(cell for cell in column if len(str(cell)) > 1)
    name = column.says.words
    if column.is_flag:
        if not values.PLANNED.search(name.removeprefix("un")):
            return 0, ""
        yes = {cell: values.word(cell) in values.YES | {"x"} for cell in tally}
        hits = [cell for cell in tally if yes[cell] != name.startswith("un")]
    else:
        hits = [cell for cell in tally if values.PLANNED.search(values.word(cell))]
    words = sorted(set(map(values.word, hits)))
    if len(words) > 4 or any("," in word or len(word) > 40 for word in words):
        found = filter(None, map(values.PLANNED.search, words))
        stems = {each[1] for each in found}
        words = sorted({part for stem in stems for part in (f"{stem}*", f"* {stem}*")})
    return sum(tally[cell] for cell in hits), ",".join(words)


def note_planned_work(layout: Layout) -> None:
    for column in layout.table.columns:
        if column not in layout.roles.values() and (column.kind == "text" or column.is_flag):
            count, words = _planned(column)
            if count:
                drop = typed("where", f"{column.name}!={words}")
                layout.table.notes.append(
                    f"counted {some(count, 'row')} that, by {quoted(column.name)}, may be planned "
                    f"maintenance; to drop such rows, give {drop}"
                )
