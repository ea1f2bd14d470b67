"""Results in words and fitting units, for the terminal and for pages."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

from loopbed_analysis.result import PointResult, Result
from loopbed_analysis.showing import account
from loopbed_analysis.showing.tabular import (
    against_baseline,
    breakdowns,
    comparable,
    reference_heading,
    rows,
)
from loopbed_core.models import MODELS
from loopbed_core.models.loop.wire import CUT_SHARES
from loopbed_core.scenarios.scenario import spec_class
from loopbed_core.tally import Episode, Moment, Violation
from loopbed_core.units import counted, format_clock, format_duration, format_number

_MOST_CAUSES = 6


def label(params: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}: {written(value)}" for key, value in params.items())


def effort(point: PointResult) -> str:
    """How much was measured, and why no more."""
    count = counted(point.cycles, "cycle")
    return f"{count}, stopped by {point.stopped}" if point.stopped else count


def values_of(params: Mapping[str, Any]) -> str:
    return ", ".join(map(written, params.values()))


def at_point(point: PointResult) -> str:
    return f" ({label(point.params)})" if point.params else ""


def written(value: Any) -> str:
    if isinstance(value, dict | list):
        text = json.dumps(value, ensure_ascii=False).replace('"', "")
        return text if len(text) <= 80 else f"{text[:77]}..."
    return str(value)


def moments(point: PointResult) -> list[tuple[str, Moment]]:
    """A script's timeline, with a time beside each line at which it changes."""
    return _timed(point.timeline or [], 5 if point.lateness else 17)


def _timed(timeline: list[Moment], digits: int) -> list[tuple[str, Moment]]:
    times = [format_clock(float(f"{m.at:.{digits}g}")) for m in timeline]
    return [
        ("" if when == last else when, m)
        for last, when, m in zip(["", *times], times, timeline, strict=False)
    ]


def episode_moments(episode: Episode) -> list[tuple[str, Moment]]:
    return _timed(episode.timeline, 5)


def _by_cuts(point: PointResult, source: str, total: float) -> str:
    if "cuts_alone" not in point.measures:
        return ""
    alone, parted = ((getattr(point.measures[name], source) or 0) / total for name in CUT_SHARES)
    return f"of that, cut cables: no peer left {alone:.1%}, parted from the helper {parted:.1%}"


def insights(model: str, point: PointResult) -> list[str]:
    """What the downtime is made of, and which keys matter most."""
    lines = []
    causes = breakdowns(model, point).get("downtime", {})
    for source in ("measured", "predicted"):
        values = {name: getattr(each, source) or 0 for name, each in causes.items()}
        if total := sum(values.values()):
            if len(values) > _MOST_CAUSES:
                ranked = sorted(values.items(), key=lambda item: -item[1])
                values = dict(ranked[: _MOST_CAUSES - 1])
                values["the rest"] = max(total - sum(values.values()), 0)
            parts = ", ".join(f"{name} {value / total:.1%}" for name, value in values.items())
            lines.append(f"downtime by cause, {source}: {parts}")
        if total and (cuts := _by_cuts(point, source, total)):
            lines.append(cuts)
    if MODELS[model].drilled:  # most of its keys cannot grow by 1%
        helps = account.would_help(point.improvements)
        return [*lines, f"would help most: {helps}"] if helps else lines
    for name, slopes in list(telling_sensitivities(model, point).items())[:1]:
        # A slope beyond -100 holds only for a far smaller step than 1%.
        steps = [(key, slope) for key, slope in slopes.items() if slope > -100]
        ranked = sorted(steps, key=lambda item: -abs(item[1]))[:4]
        parts = ", ".join(
            f"{key} {'+' if slope > 0 else ''}{format_number(slope, 2)}%"
            for key, slope in ranked
            if abs(slope) >= 0.005
        )
        if parts:
            lines.append(f"1% more of a key changes {name} by: {parts}")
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


def ages(result: Result) -> str:
    """How old a user's nodes grew; nothing for the built-in one."""
    if not result.oldest:
        return ""
    least, most = min(result.oldest), max(result.oldest)
    text = f"the oldest node lived through {most:,} cycle{'' if most == 1 else 's'}"
    if least < most:
        return f"{text}, but only {least:,}{at_point(result.points[result.oldest.index(least)])}"
    return f"{text}, at each point" if len(result.points) > 1 else text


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
                if (seen > expected) == (signs[name] > 0):
                    better.append(name)
                else:
                    worse = True
    return list(dict.fromkeys(better)), worse


def _unfinished(result: Result) -> str:
    states = {"failed": f"Failed: {result.error}.", "running": "Still running."}
    opening = f"{states.get(result.status, 'Interrupted.')} This result is partial"
    if result.points[0].drills is not None:
        return f"{opening}."
    done = sum(point.stopped not in (None, "interrupted") for point in result.points)
    return f"{opening}: {done} of {len(result.points)} points finished."


def headline(result: Result) -> str:
    """The verdict in a sentence."""
    if result.status != "finished":
        return _unfinished(result)
    if result.points[0].drills is not None:
        return account.headline(result)
    total = len(result.points)
    counts = Counter(point.verdict for point in result.points)
    tolerance = f"±{100 * result.options.get('tolerance', 0):g}%"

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
    ours = any(reference_heading(point.measures) != "predicted" for point in result.points)
    against = "that of the built-in node" if ours else "its prediction"
    better, worse = _departures(result)
    than = f"better than {'the built-in node' if ours else 'predicted'} in {', '.join(better)}"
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
        f"{row.measure}: {reference_heading(point.measures)} {row.predicted}, "
        f"measured {row.measured or 'nothing'} "
        + (f"({row.interval})" if row.interval else "")
        + f": {row.verdict}"
        for row in rows({name: against_baseline(m) for name, m in point.measures.items()})
        if row.verdict
    ] + [f"{e.text}: {'agrees' if e.ok else 'differs'}" for e in point.expectations or []]
