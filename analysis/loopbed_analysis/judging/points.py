"""Builds the result of one point."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from loopbed_analysis.judging import lateness
from loopbed_analysis.judging.advice import advice
from loopbed_analysis.judging.estimate import UNKNOWN, Estimate
from loopbed_analysis.judging.stopping import hopeless, widest
from loopbed_analysis.judging.verdict import Judge
from loopbed_analysis.result import MeasureResult, PointResult, Stopped, worst
from loopbed_core.models.spec import Measure
from loopbed_core.tally import Tally


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


def _entry(measure: Measure, predicted: float, found: Estimate) -> MeasureResult:
    value, low, high = found.value, _finite(found.low), _finite(found.high)
    if high and (measure.chance or measure.tallied == "unavailability"):
        high = min(high, 1.0)
    if found == UNKNOWN:
        low = None
    elif measure.complement:
        value = None if value is None else 1 - value
        low, high = max(1 - found.high, 0.0), 1 - found.low
    shown = 1 - predicted if measure.complement else predicted
    return MeasureResult(measure.unit, _finite(shown), value, low, high)


def so_far(judge: Judge, tally: Tally) -> dict[str, Any]:
    """The cycles, and each judged figure as [value, low, high]."""
    return {"cycles": tally.cycles} | {
        measure.tallied: [_finite(each) for each in (found.value, found.low, found.high)]
        for measure, found, _, _ in judge.findings(tally)
    }


def unjudged(judge: Judge, params: dict[str, Any], tally: Tally | None = None) -> PointResult:
    """The prediction, beside the estimates if there is a tally."""
    prediction, sums = judge.prediction, tally or Tally()

    def entries(values: Mapping[str, float], groups: slice) -> dict[str, MeasureResult]:
        return {
            m.name: _entry(m, values[m.tallied], judge.estimate(m, sums.groups[groups], sums))
            for m in judge.measures
            if m.tallied in values
        }

    point = PointResult(params, entries(prediction.values, slice(None)), sums.cycles)
    if judge.measures:
        own = enumerate(prediction.nodes)
        point.nodes = {str(i + 1): entries(values, slice(i, i + 1)) for i, values in own}
    point.sensitivities, point.notes = prediction.sensitivities, prediction.notes[:]
    return point


def judged(
    judge: Judge, params: dict[str, Any], tally: Tally, stopped: Stopped | None
) -> PointResult:
    """With no measures, it is a script's point, which is judged by its expectations."""
    point = unjudged(judge, params, tally)
    for measure, _, _, verdict in judge.findings(tally):
        point.measures[measure.name].verdict = verdict
        ours = judge.estimate(measure, tally.baseline, tally)
        point.measures[measure.name].baseline = _entry(measure, 0, ours).measured
    verdicts = [each.verdict for each in point.measures.values()]
    if not judge.measures:
        point.expectations, point.timeline = tally.expectations, tally.timeline
        stopped = "cycles" if stopped == "precision" else stopped
        verdicts = ["agrees" if stopped == "cycles" else "inconclusive"]
        verdicts += ["differs" for each in tally.expectations if not each.ok]
    elif (
        stopped == "precision" and hopeless(judge, tally) and widest(judge, tally) > judge.precision
    ):
        stopped, verdicts = "tail", [*verdicts, "inconclusive"]
    late = lateness.too_late(tally.lateness)
    if tally.violations:
        stopped, verdicts = "violation", ["differs"]
    elif late or tally.halted:  # it could not be measured fairly
        stopped, verdicts = "lateness" if late else "events", ["inconclusive"]
        for each in point.measures.values():
            each.verdict = each.verdict and "inconclusive"
    point.stopped, point.verdict = stopped, worst(verdicts)
    point.lateness = lateness.summary(tally.lateness) if tally.lateness else {}
    point.notes += advice(judge, tally, point)
    return point
