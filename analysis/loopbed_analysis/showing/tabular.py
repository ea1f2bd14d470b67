"""Measures as the rows of a table, in fitting units."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from msgspec.structs import replace

from loopbed_analysis.result import MeasureResult, PointResult
from loopbed_core.scenarios.scenario import spec_class
from loopbed_core.units import UNITS, YEAR, fitting_unit, format_number


class Row(NamedTuple):
    measure: str
    predicted: str
    measured: str
    interval: str
    off: str
    verdict: str


def display_unit(unit: str, typical: float) -> tuple[str, float]:
    """A unit in which values near `typical` read well, and its size in the result's unit."""
    if unit == "s":
        name = fitting_unit(typical) if typical >= 1e-9 else "s"
        return name, UNITS[name]
    if unit == "1/s":
        name = next((name for name in ("y", "h") if typical * UNITS[name] < 1000), "s")
        return f"per {name}", 1 / UNITS[name]
    return "", 1.0


def _row(name: str, measure: MeasureResult, size: float, unit: str) -> Row:
    def one(value: float | None, missing: str) -> str:
        return missing if value is None else f"{format_number(value / size, digits)} {unit}".strip()

    low, high, interval, off, digits = measure.low, measure.high, "", "", 4
    if measure.measured is None and low is not None:
        interval = f"over {one(low, '')}" if high is None else f"under {one(high, '')}"
    elif low is not None and high is not None:
        digits = 6 if 0 < high - low < 1e-3 * high else 4
        ends = [format_number(end / size, digits) for end in (low, high)]
        tiny = "never varied" if low == high else f"±{format_number((high - low) / 2 / size, 2)}"
        interval = " to ".join(ends) if ends[0] != ends[1] else tiny
    if measure.measured is not None and measure.predicted:
        ratio = measure.measured / measure.predicted
        off = f"{ratio - 1:+.1%}".replace("-0.0%", "+0.0%")
        if ratio >= 10:
            off = f"{format_number(ratio, 2)} times"
    measured = one(measure.measured, "" if low is None else "none seen")
    bound_only = measure.measured is not None and low is None and high is None
    predicted = one(measure.predicted, "" if bound_only else "out of range")
    return Row(name, predicted, measured, interval, off, "")


def _scaled_row(name: str, measure: MeasureResult) -> Row:
    typical = measure.predicted or measure.measured or measure.low or 0
    unit, size = display_unit(measure.unit, abs(typical))
    return _row(name, measure, size, unit)


def percent_up(down: float | None) -> str:
    if not down:
        return "" if down is None else "100%"
    if down < 1e-8:
        return f"1 - {format_number(down, 2)}"
    return f"{1 - down:.{max(2, math.ceil(-math.log10(down)))}%}"


def _availability_rows(name: str, down: MeasureResult) -> list[Row]:
    """An availability from its complement, which keeps the digits that 1 − x would lose."""

    def nines(value: float | None) -> str:
        if not value:
            return "" if value is None else "infinite"
        return f"{max(0, -math.log10(value)):.2f}"

    interval = f"{nines(down.high)} to {nines(down.low)}" if down.measured else ""
    if down.measured is None and down.high:
        interval = f"over {nines(down.high)}"
    return [
        Row(name, percent_up(down.predicted), percent_up(down.measured), "", "", ""),
        Row("  in nines", nines(down.predicted), nines(down.measured), interval, "", ""),
    ]


def _scaled(measure: MeasureResult, unit: str, change: Callable[[float], float]) -> MeasureResult:
    values = measure.predicted, measure.measured, measure.low, measure.high
    predicted, measured, low, high = (None if v is None else change(v) for v in values)
    if low is not None and high is not None and low > high:
        low, high = high, low
    return MeasureResult(unit, predicted, measured, low, high)


def with_role(
    model: str, measures: Mapping[str, MeasureResult], *roles: str
) -> dict[str, MeasureResult]:
    kinds = {name: spec_class(model).measure(name) for name in measures}
    return {name: measures[name] for name, kind in kinds.items() if kind and kind.role in roles}


def main_measures(model: str, measures: Mapping[str, MeasureResult]) -> dict[str, MeasureResult]:
    found = with_role(model, measures, "judged", "predicted")
    proven = found.get("proven_unavailability")
    if proven and proven.measured is None:  # drills prove nothing unless they agree
        del found["proven_unavailability"]
    return {label(model, name): against_baseline(measure) for name, measure in found.items()}


def label(model: str, name: str) -> str:
    kind = spec_class(model).measure(name)
    return kind.label or name if kind else name


def against_baseline(measure: MeasureResult) -> MeasureResult:
    return measure if measure.baseline is None else replace(measure, predicted=measure.baseline)


def reference_heading(measures: Mapping[str, MeasureResult]) -> str:
    """The heading over what the measures are judged against."""
    return "our node" if any(m.baseline is not None for m in measures.values()) else "predicted"


def comparable(model: str, measures: Mapping[str, MeasureResult]) -> dict[str, MeasureResult]:
    """The judged measures as they are judged: an availability as its complement."""
    found = {}
    for name, own in with_role(model, measures, "judged").items():
        own, kind = against_baseline(own), spec_class(model).measure(name)
        if kind and kind.complement:
            own = replace(_scaled(own, "1", lambda value: 1 - value), verdict=own.verdict)
            name = kind.complement
        found[name] = own
    return found


def deviation(measure: MeasureResult) -> list[float] | None:
    """How far the value and its interval's ends are from the prediction, relatively."""
    values = [v for v in (measure.measured, measure.low, measure.high) if v is not None]
    return (
        [v / measure.predicted - 1 for v in values]
        if measure.predicted and len(values) == 3
        else None
    )


def breakdowns(model: str, point: PointResult) -> dict[str, dict[str, MeasureResult]]:
    """The measures that are only shown, grouped by the first word of their names."""
    groups: dict[str, dict[str, MeasureResult]] = {}
    for name, measure in with_role(model, point.measures, "shown").items():
        group, _, member = name.partition("_")
        kind, _, own = member.partition(".")
        kind = "below quorum" if kind == "short" else kind.replace("_", "-")
        groups.setdefault(group, {})[f"{kind} {own}".strip()] = measure
    return groups


def _is_availability(name: str) -> bool:
    return name.partition(".")[0].partition(" ")[0].rpartition("_")[2] == "availability"


def rows(measures: Mapping[str, MeasureResult]) -> list[Row]:
    """A table of the measures, with availability in nines and downtime per year."""
    table = []
    for name, measure in measures.items():
        if _is_availability(name):
            down = measures.get(f"un{name}") or _scaled(measure, "1", lambda value: 1 - value)
            row, *more = _availability_rows(name, down)
        else:
            row, more = _scaled_row(name, measure), []
        table += [row._replace(verdict=measure.verdict or ""), *more]
        if name == "unavailability":
            yearly = _scaled(measure, "s", lambda value: value * YEAR)
            table.append(_scaled_row("downtime per year", yearly)._replace(off=""))
    return table
