"""Two columns of bounds from one of ranges, such as `200-500`, `<200` and `2000+`."""

from __future__ import annotations

import re

from loopbed_analysis.field.layout.layout import Layout
from loopbed_analysis.field.reading.column import Cell, Column
from loopbed_analysis.field.words import names
from loopbed_analysis.field.words.text import normal

_NUMBER = r"([0-9][0-9.,]*)"
_RANGE = re.compile(rf"[(\[]?{_NUMBER} ?(?:[-–~]|to|< ?t ?(?:<=?|≤)) ?{_NUMBER}[)\]]?")
_UNDER = re.compile(rf"(?:<=?|≤|under|before) ?{_NUMBER}")
_OVER = re.compile(rf"(?:>=?|≥|over|after) ?{_NUMBER}|{_NUMBER} ?[-+–]")


def _bounds(cell: Cell) -> tuple[Cell, Cell]:
    text = normal(cell)
    if found := _RANGE.fullmatch(text):
        return found[1], found[2]
    if found := _UNDER.fullmatch(text):
        return "", found[1]
    if found := _OVER.fullmatch(text):
        return found[1] or found[2], ""
    return cell, cell


def _holds_ranges(column: Column) -> bool:
    return any(_RANGE.fullmatch(word) or _UNDER.fullmatch(word) for word in column.words)


def split_ranges(layout: Layout) -> None:
    column = layout.roles.get("duration")
    if not column and not layout.first("lower", "upper", "repair", "start"):
        timed = [c for c in layout.free if c.unit or c.has(*names.DURATION, names.INSPECTION)]
        column = timed[0] if len(timed) == 1 else None
    if not column or not _holds_ranges(column):
        return
    layout.roles.pop("duration", None)
    for role, cells in zip(
        ("lower", "upper"), zip(*map(_bounds, column), strict=True), strict=True
    ):
        bound = Column(column.name, cells, column.unit)
        bound.parts = [column]
        layout.assign(role, bound)
