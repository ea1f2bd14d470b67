"""From a file to samples of up times and down times, whatever its shape."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from loopbed_analysis.field.layout.choosing import lay_out
from loopbed_analysis.field.layout.layout import LOGS, Layout
from loopbed_analysis.field.layout.leftovers import check_leftovers
from loopbed_analysis.field.options import FieldOptions
from loopbed_analysis.field.reading.table import read_table
from loopbed_analysis.field.records import Observations
from loopbed_analysis.field.shapes import logs
from loopbed_analysis.field.shapes.doubts import note_planned_work
from loopbed_analysis.field.shapes.lives import from_lives
from loopbed_analysis.field.shapes.scales import settle_units
from loopbed_analysis.field.shapes.service import from_service
from loopbed_analysis.field.words.text import listed, naming
from loopbed_core.errors import InputError, quoted

_READERS: dict[str, Callable[[Layout], Observations]] = {
    "outages": logs.from_outages,
    "changes": logs.from_states,
    "periods": logs.from_states,
    "failures": logs.from_failures,
    "in-service": from_service,
    "ages": from_lives,
    "lives": from_lives,
}


def _check_options(layout: Layout) -> None:
    """An option that the shape has no use for shows that the user means another."""
    table, options, shape = layout.table, layout.options, layout.shape
    unused = [] if shape in LOGS else ["population"] + ["since", "until"] * (shape != "in-service")
    for name in unused:
        if getattr(options, name) is not None:
            raise InputError(
                f"{table.name}: --{name} is for a log, and this was {layout.describe()}; "
                f"leave it out, or give another --shape"
            )
    if (options.failed or options.censored) and not layout.mark:
        raise table.refusal(
            f"read as {shape}, it has no use for --failed or --censored; "
            f"choose rows with --where, or give another --shape"
        )
    if not table.lines and shape not in ("outages", "failures"):
        raise table.refusal("has a header, but no rows")


def _note_unused(layout: Layout) -> None:
    table = layout.table
    used = [part for column in layout.roles.values() for part in (column, *column.parts)]
    filtered = [table.find(condition.column) for condition in layout.options.where]
    if unused := [column.name for column in table.columns if column not in used + filtered]:
        table.notes.append(f"ignored the column{'s' * (len(unused) > 1)} {listed(unused)}")
    if layout.shape == "lives" and "duration" not in layout.roles and "repair" in layout.roles:
        for column in [each for each in layout.free if each.kind == "date"][:1]:
            table.notes.append(
                f"up times need each outage's start; if {quoted(column.name)} holds it, give "
                f"{naming(start=column.name, repair=layout.roles['repair'].name)}"
            )
    if layout.shape == "lives" and layout.mark and layout.mark in filtered:
        table.notes.append(
            f"the rows that --where dropped by {quoted(layout.mark.name)} count for no time; "
            f"to take them as censored, use --failed"
        )


def observe(path: Path, options: FieldOptions) -> Observations:
    layout = lay_out(read_table(path, options), options)
    _check_options(layout)
    if not options.values_only:
        check_leftovers(layout)
    settle_units(layout)
    _note_unused(layout)
    dated_ages = layout.shape == "ages" and "start" in layout.roles
    seen = _READERS["in-service" if dated_ages else layout.shape](layout)
    if layout.shape in LOGS:
        note_planned_work(layout)
    seen.shape, seen.notes = layout.shape, [layout.describe(), *layout.table.notes]
    seen.columns = {role: column.name for role, column in layout.roles.items()}
    return seen
