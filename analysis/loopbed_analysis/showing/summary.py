"""A sweep side by side: one row for each point."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from loopbed_analysis.result import MeasureResult, PointResult, Result
from loopbed_analysis.showing import tabular, wording
from loopbed_core.units import YEAR, format_duration, format_number

_MOST_MEASURES = 3
Spell = Callable[[float], str]


class Summary(NamedTuple):
    #: What the two figures in a cell are; nothing if there is one.
    legend: str
    columns: list[str]
    rows: list[list[str]]


def _spelled(measure: MeasureResult) -> Spell:
    unit, size = tabular.display_unit(measure.unit, abs(measure.predicted or measure.measured or 0))
    return lambda value: f"{format_number(value / size, 3)} {unit}".strip()


def _figures(model: str, point: PointResult) -> dict[str, tuple[MeasureResult, Spell]]:
    """Availability, downtime and MTTF, where a model has them; then its other measures."""
    measures = tabular.comparable(model, point.measures)
    found: dict[str, tuple[MeasureResult, Spell]] = {}
    if down := measures.pop("unavailability", None):
        found["availability"] = down, tabular.percent_up
        found["downtime a year"] = down, lambda share: format_duration(share * YEAR, 3)
    for name in sorted(measures, key=lambda name: name != "mttf"):
        label = tabular.label(model, name)
        found["MTTF" if label == "mttf" else label] = measures[name], _spelled(measures[name])
    return dict(list(found.items())[:_MOST_MEASURES])


def setting(point: PointResult) -> dict[str, str]:
    """The cells that say which point a row is."""
    cells = {key: wording.written(value) for key, value in point.params.items()}
    if point.reached is not None:
        cells["solution"] = point.notes[0].partition(" the target")[0]
    return cells


def summary(result: Result) -> Summary:
    measured, lines = result.status != "predicted", []
    for point in result.points:
        cells = setting(point)
        for name, (measure, spell) in _figures(result.model, point).items():
            values = [measure.predicted, measure.measured] if measured else [measure.predicted]
            cells[name] = " / ".join("-" if value is None else spell(value) for value in values)
        lines.append(cells)
    columns = list(dict.fromkeys(column for cells in lines for column in cells))
    rows = [[cells.get(column, "") for column in columns] for cells in lines]
    if not measured:
        return Summary("", columns, rows)
    for row, point in zip(rows, result.points, strict=True):
        row.append(point.verdict or "")
    against = tabular.reference_heading(result.points[0].measures)
    legend = f"{against} / measured" if any(point.measures for point in result.points) else ""
    return Summary(legend, [*columns, "verdict"], rows)
