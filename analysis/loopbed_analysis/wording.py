"""Results in words and fitting units, for the terminal and for pages."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from msgspec.structs import replace

from loopbed_analysis.result import MeasureResult, PointResult, Result
from loopbed_core.scenario import spec_class
from loopbed_core.tally import Episode, Moment, Violation
from loopbed_core.units import (
    UNITS,
    YEAR,
    fitting_unit,
    format_clock,
    format_duration,
    format_number,
)


class Row(NamedTuple):
    measure: str
    predicted: str
    measured: str
    interval: str
    off: str
    verdict: str


def label(params: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}: {written(value)}" for key, value in params.items())


def values_of(params: Mapping[str, Any]) -> str:
    return ", ".join(map(written, params.values()))


def at_point(point: PointResult) -> str:
    return f" ({label(point.params)})" if point.params else ""


def written(value: Any) -> str:
    if isinstance(value, dict | list):
        text = json.dumps(value, ensure_ascii=False).replace('"', "")
        return text if len(text) <= 80 else f"{text[:77]}..."
    return str(value)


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
        off = f"{measure.measured / measure.predicted - 1:+.1%}".replace("-0.0%", "+0.0%")
    measured = one(measure.measured, "" if low is None else "none seen")
    return Row(name, one(measure.predicted, "out of range"), measured, interval, off, "")


def _scaled_row(name: str, measure: MeasureResult) -> Row:
    typical = measure.predicted or measure.measured or measure.low or 0
    unit, size = display_unit(measure.unit, abs(typical))
    return _row(name, measure, size, unit)


def _availability_rows(name: str, down: MeasureResult) -> list[Row]:
    """An availability from its complement, which keeps the digits that 1 − x would lose."""

    def nines(value: float | None) -> str:
        if not value:
            return "" if value is None else "infinite"
        return f"{max(0, -math.log10(value)):.2f}"

    def percent(value: float | None) -> str:
        if not value:
            return "" if value is None else "100%"
        if value < 1e-8:
            return f"1 - {format_number(value, 2)}"
        return f"{1 - value:.{max(2, math.ceil(-math.log10(value)))}%}"

    interval = f"{nines(down.high)} to {nines(down.low)}" if down.measured else ""
    if down.measured is None and down.high:
        interval = f"over {nines(down.high)}"
    return [
        Row(name, percent(down.predicted), percent(down.measured), "", "", ""),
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
    wanted = {measure.name for measure in spec_class(model).measures if measure.role in roles}
    return {name: measure for name, measure in measures.items() if name in wanted}


def main_measures(model: str, measures: Mapping[str, MeasureResult]) -> dict[str, MeasureResult]:
    found = with_role(model, measures, "judged", "predicted")
    return {name: _against_yardstick(measure) for name, measure in found.items()}


def _against_yardstick(measure: MeasureResult) -> MeasureResult:
    return measure if measure.baseline is None else replace(measure, predicted=measure.baseline)


def yardstick(measures: Mapping[str, MeasureResult]) -> str:
    """The heading over what the measures are judged against."""
    return "our node" if any(m.baseline is not None for m in measures.values()) else "predicted"


def comparable(model: str, measures: Mapping[str, MeasureResult]) -> dict[str, MeasureResult]:
    """The judged measures as they are judged: an availability as its complement."""
    found = {}
    for measure in spec_class(model).measures:
        if measure.role == "judged" and (own := measures.get(measure.name)):
            own = _against_yardstick(own)
            if measure.complement:
                own = replace(_scaled(own, "1", lambda value: 1 - value), verdict=own.verdict)
            found[measure.tallied] = own
    return found


def deviation(measure: MeasureResult) -> list[float] | None:
    """How far the value and its interval's ends are from the prediction, relatively."""
    values = [v for v in (measure.measured, measure.low, measure.high) if v is not None]
    return (
        [v / measure.predicted - 1 for v in values]
        if measure.predicted and len(values) == 3
        else None
    )


def moments(point: PointResult) -> list[tuple[str, Moment]]:
    """A script's timeline, with a time beside each line at which it changes."""
    return _timed(point.timeline or [], 5 if point.lateness else 17)


def _timed(timeline: list[Moment], digits: int) -> list[tuple[str, Moment]]:
    times = [format_clock(float(f"{m.at:.{digits}g}")) for m in timeline]
    return [
        (when * (when != last), m)
        for last, when, m in zip(["", *times], times, timeline, strict=False)
    ]


def episode_moments(episode: Episode) -> list[tuple[str, Moment]]:
    return _timed(episode.timeline, 5)


def breakdowns(model: str, point: PointResult) -> dict[str, dict[str, MeasureResult]]:
    """The measures that are only shown, grouped by the first word of their names."""
    groups: dict[str, dict[str, MeasureResult]] = {}
    for name, measure in with_role(model, point.measures, "shown").items():
        group, _, member = name.partition("_")
        groups.setdefault(group, {})[member.replace("_", "-")] = measure
    return groups


def insights(model: str, point: PointResult) -> list[str]:
    """What the downtime is made of, and which keys matter most."""
    lines = []
    causes = breakdowns(model, point).get("downtime", {})
    for source in ("measured", "predicted"):
        values = {name: getattr(each, source) or 0 for name, each in causes.items()}
        if total := sum(values.values()):
            parts = ", ".join(f"{name} {value / total:.1%}" for name, value in values.items())
            lines.append(f"downtime by cause, {source}: {parts}")
    for name, slopes in list(telling_sensitivities(model, point).items())[:1]:
        ranked = sorted(slopes.items(), key=lambda item: -abs(item[1]))[:4]
        parts = ", ".join(
            f"{key} {'+' * (slope > 0)}{format_number(slope, 2)}%"
            for key, slope in ranked
            if abs(slope) >= 0.005
        )
        lines += [f"1% more of a key changes {name} by: {parts}"] * bool(parts)
    return lines


def telling_sensitivities(model: str, point: PointResult) -> dict[str, dict[str, float]]:
    """With an availability's, which are all near 0, turned into those of its complement."""
    found = {}
    for measure in spec_class(model).measures:
        if not (slopes := point.sensitivities.get(measure.name)):
            continue
        if not measure.complement:
            found[measure.name] = slopes
        elif measure.tallied not in point.measures:
            up = point.measures[measure.name].predicted
            if up and up < 1:
                found[measure.tallied] = {key: s * up / (up - 1) for key, s in slopes.items()}
    return found


def _is_availability(name: str) -> bool:
    return name.rpartition("_")[2] == "availability"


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


def shown_violation(result: Result) -> Violation | None:
    """The one whose episode is shown."""
    ranked = sorted(result.violations, key=lambda each: (not each.replay, not each.episode))
    return ranked[0] if ranked else None


def describe_violation(violation: Violation) -> str:
    when = None if violation.at is None else format_duration(violation.at, 7)
    places = {"batch": violation.batch, "lane": violation.lane, "at": when}
    where = ", ".join(f"{key} {value}" for key, value in places.items() if value is not None)
    return f"{violation.message} ({where})" if where else violation.message


def _departures(result: Result) -> tuple[list[str], bool]:
    """The measures that are better by more than the tolerance, and whether any may be worse."""
    signs = {measure.tallied: measure.better for measure in spec_class(result.model).measures}
    better, worse = [], False
    for point in result.points:
        for name, each in comparable(result.model, point.measures).items():
            seen = each.measured if each.measured is not None else each.high or each.low
            expected = math.inf if each.predicted is None else each.predicted
            tolerance = result.options.get("tolerance", 0)
            if seen is None or (each.measured is None and each.verdict != "differs"):
                continue
            if not expected * (1 - tolerance) <= seen <= expected * (1 + tolerance):
                good = (seen > expected) == (signs[name] > 0)
                better += [name] * good
                worse |= not good
    return list(dict.fromkeys(better)), worse


def headline(result: Result) -> str:
    """The verdict in a sentence."""
    total = len(result.points)
    counts = Counter(point.verdict for point in result.points)
    tolerance = f"±{100 * result.options.get('tolerance', 0):g}%"
    if result.status != "finished":
        done = sum(point.stopped not in (None, "interrupted") for point in result.points)
        what = {"failed": f"Failed: {result.error}.", "running": "Still running."}
        partial = f"This result is partial: {done} of {total} points finished."
        return f"{what.get(result.status, 'Interrupted.')} {partial}"

    def some(count: int) -> str:
        return (
            "" if total == 1 else f" at {'all' if count == total else f'{count} of'} {total} points"
        )

    if result.violations:
        return f"Differs: {describe_violation(result.violations[0])}."
    checks = [each for point in result.points for each in point.expectations or []]
    if result.verdict != "inconclusive" and all(p.timeline is not None for p in result.points):
        if unmet := [each for each in checks if not each.ok]:
            return f"Differs: {len(unmet)} of {len(checks)} expectations unmet; {unmet[0].text}."
        held = f"all {len(checks)} expectations" if len(checks) > 1 else "its expectation"
        return f"Agrees: the script ran, and {held if checks else 'the invariants'} held."
    ours = any(yardstick(point.measures) != "predicted" for point in result.points)
    against = "that of our own node" if ours else "its prediction"
    better, worse = _departures(result)
    than = f"better than {'our own node' if ours else 'predicted'} in {', '.join(better)}"
    if result.verdict == "differs":
        where = some(counts["differs"])
        if better and not worse:
            return f"Differs{where}, but only by being {than}; --one-sided lets that pass."
        return f"Differs: a measure is more than {tolerance} from {against}{where}."
    if result.verdict == "inconclusive":
        return f"Inconclusive: the verdict is open{some(counts['inconclusive'])}."
    if result.verdict == "approximate":
        return f"Approximate: the formula is known to be inexact{some(counts['approximate'])}."
    if result.options.get("one_sided"):
        bound = f"Agrees: no measure is over {tolerance[1:]} worse than {against}{some(total)}"
        return f"{bound}, and the run is {than}." if better else f"{bound}."
    return f"Agrees: every measure is within {tolerance} of {against}{some(total)}."


def findings(point: PointResult) -> list[str]:
    """A line of text for each thing that was judged, ending in its verdict."""
    return [
        f"{row.measure}: {yardstick(point.measures)} {row.predicted}, "
        f"measured {row.measured or 'nothing'} "
        + (f"({row.interval})" if row.interval else "")
        + f": {row.verdict}"
        for row in rows({name: _against_yardstick(m) for name, m in point.measures.items()})
        if row.verdict
    ] + [f"{e.text}: {'agrees' if e.ok else 'differs'}" for e in point.expectations or []]
