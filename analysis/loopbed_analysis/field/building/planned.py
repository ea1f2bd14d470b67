"""Tells of the rows of a log that may be planned work, and no failures."""

from __future__ import annotations

from collections import Counter

from loopbed_analysis.field.layout.layout import Layout
from loopbed_analysis.field.reading.column import Column
from loopbed_analysis.field.words import values
from loopbed_analysis.field.words.text import typed
from loopbed_core.errors import quoted
from loopbed_core.units import counted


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
                layout.note(
                    f"counted {counted(count, 'row')} that, by {quoted(column.name)}, may be "
                    f"planned maintenance; to drop such rows, give {drop}"
                )
