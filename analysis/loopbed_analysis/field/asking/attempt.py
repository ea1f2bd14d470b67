"""One attempt at reading a table, with one set of options."""

from __future__ import annotations

from loopbed_analysis.field.building.planned import note_planned_work
from loopbed_analysis.field.building.time_units import settle_units
from loopbed_analysis.field.layout.choosing import lay_out
from loopbed_analysis.field.layout.layout import Layout
from loopbed_analysis.field.layout.unused import check_unused
from loopbed_analysis.field.options import FieldOptions
from loopbed_analysis.field.reading.column import with_parts
from loopbed_analysis.field.reading.table import Table
from loopbed_analysis.field.records import Observations
from loopbed_analysis.field.shapes import all_shapes
from loopbed_analysis.field.words.text import listed, naming
from loopbed_core.errors import quoted


def _check_options(layout: Layout) -> None:
    """An option that the shape has no use for shows that the user means another."""
    table, options, shape = layout.table, layout.options, layout.shape
    has_window = shape.is_log or shape.has_window
    for name, is_of_use in (
        ("population", shape.is_log),
        ("since", has_window),
        ("until", has_window),
    ):
        if getattr(options, name) is not None and not is_of_use:
            layout.doubt_shape(f"--{name} is for a log, and this was {layout.describe()}")
            raise table.refusal(f"--{name} is for a log, and not for --shape {shape.name}")
    if (options.failed or options.censored) and not layout.mark:
        raise table.refusal(
            f"read as {shape.name}, it has no use for --failed or --censored; "
            "choose rows with --where, or give another --shape"
        )
    if not table.lines and not (shape.is_log and not shape.has_states):
        raise table.refusal("has a header, but no rows")


def _note_unused(layout: Layout) -> None:
    table, roles = layout.table, layout.roles
    used = with_parts(roles.values())
    if unused := [c.name for c in table.columns if c not in used and not layout.is_filtered(c)]:
        table.notes.append(f"ignored the column{'s' if len(unused) > 1 else ''} {listed(unused)}")
    if layout.shape.is_log:
        return
    dates = [column.name for column in layout.free if column.kind == "date"]
    if dates and "duration" not in roles and "repair" in roles:
        way = naming(start=dates[0], repair=roles["repair"].name)
        layout.note(
            f"up times need each outage's start; if {quoted(dates[0])} holds it, give {way}"
        )
    if layout.mark and layout.is_filtered(layout.mark):
        table.notes.append(
            f"the rows that --where dropped by {quoted(layout.mark.name)} count for no time; "
            "to take them as censored, use --failed"
        )


def attempt(table: Table, options: FieldOptions) -> tuple[Observations, Layout]:
    layout = lay_out(table.copy(options.decimal), options, all_shapes())
    _check_options(layout)
    if not options.values_only:
        check_unused(layout)
    settle_units(layout)
    _note_unused(layout)
    seen = layout.shape.records(layout)
    if layout.shape.is_log:
        note_planned_work(layout)
    seen.shape, seen.notes = layout.shape.name, [layout.describe(), *layout.table.notes]
    seen.columns = {role: column.name for role, column in layout.roles.items()}
    return seen, layout
