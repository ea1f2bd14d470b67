"""When each row of a log begins and ends."""

from __future__ import annotations

import numpy as np

from loopbed_analysis.field.layout.comparing import is_length_of
from loopbed_analysis.field.layout.layout import Layout
from loopbed_analysis.field.reading.numbers import read_lengths, without_plus
from loopbed_analysis.field.reading.times import Axis, read_times
from loopbed_analysis.field.records import Flags
from loopbed_analysis.field.words.values import UNFINISHED
from loopbed_core.errors import quoted
from loopbed_core.laws.plain import Floats


def read_spans(layout: Layout) -> tuple[Axis, Floats, Floats, Flags]:
    """Each row's start and its end, NaN if it has none; and which rows' lengths still run."""
    table, length = layout.table, layout.length
    columns = [layout.roles[role] for role in ("start", "end") if role in layout.roles]
    axis = read_times(table, columns, layout.options)
    start, *ends = axis.columns
    end = ends[0] if ends else np.full(len(start), np.nan)
    if not length or not table.lines:
        return axis, start, end, np.zeros(len(start), dtype=bool)
    bare, running = without_plus(length)
    seconds = read_lengths(table, bare, UNFINISHED)
    if layout.given("end") and not is_length_of(bare, (end - start)[: len(bare.head)]):
        raise table.refusal(
            f"{quoted(length.name)} disagrees with the starts and ends; "
            f"name only the length or only the end in --columns"
        )
    known = (
        np.where(np.isnan(end), start + seconds, end) if layout.given("end") else start + seconds
    )
    return axis, start, known, running | (np.isnan(end) & bool(ends))
