"""Measured against predicted: the three-way verdict, and the rule for when to stop."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from loopbed_analysis import lateness, tails
from loopbed_analysis.conduct import with_conduct
from loopbed_analysis.estimate import UNKNOWN, Estimate, estimate, quotient
from loopbed_analysis.prediction import Prediction
from loopbed_analysis.result import MeasureResult, PointResult, Stopped, Verdict, worst
from loopbed_core.spec import Measure
from loopbed_core.tally import Ratio, Tally
from loopbed_core.units import format_number

#: A ratio from fewer units is biased by too much to be averaged with other nodes' ratios.
_LEAST_PER_GROUP = 1000
_LEAST_UNITS = 20
#: A tail that even this many cycles would not reach is given up, after a first look.
_MOST_CYCLES, _ENOUGH_TO_SHOW = 1e8, 30_000


def verdict_of(found: Estimate, predicted: float, tolerance: float, free: int = 0) -> Verdict:
    """With `free` at 1, no value is too high; at -1, none is too low."""
    if found == UNKNOWN or math.isnan(predicted):
        return "inconclusive"
    if predicted in (0, math.inf):
        return "differs" if found.value and free != (-1 if predicted else 1) else "agrees"
    least = 0 if free < 0 else predicted * (1 - tolerance)
    most = math.inf if free > 0 else predicted * (1 + tolerance)
    if least <= found.low and found.high <= most:
        return "agrees"
    return "differs" if found.high < least or found.low > most else "inconclusive"


def _could_be_chance(findings: Sequence[tuple[Measure, Estimate, float, Verdict]]) -> bool:
    """Whether intervals twice as wide would hold every prediction that was missed."""
    return all(
        found.value and found.low**2 <= predicted * found.value <= found.high**2
        for _, found, predicted, verdict in findings
        if verdict == "differs"
    )


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


def _entry(
    measure: Measure, predicted: float, found: Estimate, verdict: Verdict | None
) -> MeasureResult:
    value, low, high = found.value, _finite(found.low), _finite(found.high)
    if found == UNKNOWN:
        low = None
    elif measure.complement:
        value = None if value is None else 1 - value
        low, high = max(1 - found.high, 0.0), 1 - found.low
    shown = 1 - predicted if measure.complement else predicted
    return MeasureResult(measure.unit, _finite(shown), value, low, high, verdict)


@dataclass(frozen=True)
class Judge:
    """Judges the tallies of one point."""

    measures: Sequence[Measure]
    prediction: Prediction
    precision: float = 0.02
    tolerance: float = 0.05
    #: A fixed effort, in place of the precision.
    cycles: int | None = None
    #: Whether the user turned the bias off.
    plain: bool = False
    #: Whether being better than predicted is no fault.
    one_sided: bool = False

    def _doubt(self, measure: Measure, cycles: float) -> tuple[float, str]:
        name = measure.tallied
        return tails.doubt(
            self.prediction.tails, self.prediction.sensitivities.get(name, {}), cycles
        )

    def _estimate(
        self, measure: Measure, groups: Sequence[Mapping[str, Ratio]], tally: Tally
    ) -> Estimate:
        found = _sampled(measure, groups, tally.correlated)
        if measure.role == "judged" and found.value and found.low < found.high:
            doubt, _ = self._doubt(measure, tally.cycles * len(groups) / len(tally.groups))
            if doubt > found.half_width / 5:
                return Estimate(found.value, found.low / (1 + doubt), found.high * (1 + doubt))
        return found

    def _heavy_tail(self, cycles: float) -> str:
        """The key, if any, whose tail keeps so many cycles from reaching the precision."""
        doubts = [self._doubt(each, cycles) for each in self.measures if each.role == "judged"]
        doubt, key = max(doubts)
        return key if doubt > self.precision / 2 else ""

    def _hopeless(self, tally: Tally) -> bool:
        return (
            not self.cycles
            and tally.cycles >= _ENOUGH_TO_SHOW
            and bool(self._heavy_tail(_MOST_CYCLES))
        )

    def _findings(self, tally: Tally) -> list[tuple[Measure, Estimate, float, Verdict]]:
        findings = []
        for measure in self.measures:
            if measure.role == "judged":
                found = self._estimate(measure, tally.groups, tally)
                predicted = self.prediction.values[measure.tallied]
                free = measure.better * self.one_sided
                verdict = verdict_of(found, predicted, self.tolerance, free)
                if tally.baseline:
                    ours = self._estimate(measure, tally.baseline, tally)
                    same = found.value is not None and tally.baseline == tally.groups
                    ratio = Estimate(1, 1, 1) if same else quotient(found, ours)
                    predicted = ours.value or predicted
                    verdict = verdict_of(ratio, 1, self.tolerance, free)
                elif self.prediction.approximate and (
                    found.value is not None or verdict == "agrees"
                ):
                    verdict = "approximate"
                findings.append((measure, found, predicted, verdict))
        return findings

    def wanted(self, tally: Tally) -> int:
        """The stopping rule: how many more cycles the precision and a decided verdict need."""
        if lateness.too_late(tally.lateness) or self._hopeless(tally):
            return 0
        if self.cycles:
            return max(self.cycles - tally.cycles, 0)
        findings = self._findings(tally)
        decided = any(verdict == "differs" for *_, verdict in findings)
        growth = 0.0
        for _, found, predicted, verdict in findings:
            if found.value is None or math.isnan(predicted):
                hopeless = decided or verdict != "inconclusive" or math.isnan(predicted)
                growth = max(growth, 0 if hopeless else 4)
                continue
            if found.half_width > self.precision:
                growth = max(growth, (found.half_width / self.precision) ** 2)
            if verdict == "inconclusive" and not decided:
                margin = abs(abs(found.value / predicted - 1) - self.tolerance)
                growth = max(growth, 1.25, min((found.half_width / max(margin, 1e-9)) ** 2, 4))
        if len(tally.groups) > 1 and not tally.correlated:
            growth = max(growth, _LEAST_PER_GROUP * len(tally.groups) / tally.cycles)
        growth = max([growth, *(_LEAST_UNITS / r.units for r in tally.groups[0].values())])
        return math.ceil(tally.cycles * (min(growth, 100) * 1.05 - 1)) if growth > 1 else 0

    def so_far(self, tally: Tally) -> dict[str, Any]:
        """The cycles, and each judged figure as [value, low, high]."""
        return {"cycles": tally.cycles} | {
            measure.tallied: [_finite(each) for each in (found.value, found.low, found.high)]
            for measure, found, _, _ in self._findings(tally)
        }

    def widest(self, tally: Tally) -> float:
        """The largest relative half-width among the measures that are waited for."""
        findings = self._findings(tally)
        widths = [found.half_width for _, found, value, _ in findings if 0 < value < math.inf]
        return max(widths, default=0.0)

    def _entries(
        self,
        values: Mapping[str, float],
        groups: Sequence[Mapping[str, Ratio]],
        tally: Tally,
        verdicts: Mapping[str, Verdict],
    ) -> dict[str, MeasureResult]:
        return {
            measure.name: _entry(
                measure,
                values[measure.tallied],
                self._estimate(measure, groups, tally),
                verdicts.get(measure.name),
            )
            for measure in self.measures
            if measure.tallied in values
        }

    def predicted(self, params: dict[str, Any]) -> PointResult:
        return self._point(params, Tally(), {})

    def _point(
        self, params: dict[str, Any], tally: Tally, verdicts: Mapping[str, Verdict]
    ) -> PointResult:
        prediction = self.prediction
        measures = self._entries(prediction.values, tally.groups, tally, verdicts)
        nodes = {
            str(index + 1): self._entries(values, tally.groups[index : index + 1], tally, {})
            for index, values in enumerate(prediction.nodes)
        }
        return PointResult(
            params,
            measures,
            tally.cycles,
            nodes=nodes,
            sensitivities=prediction.sensitivities,
            notes=prediction.notes[:],
        )

    def judged(self, params: dict[str, Any], tally: Tally, stopped: Stopped | None) -> PointResult:
        findings = self._findings(tally)
        verdicts = {measure.name: verdict for measure, *_, verdict in findings}
        point = self._point(params, tally, verdicts)
        point.stopped = stopped
        point.verdict = "differs" if tally.violations else worst(list(verdicts.values()))
        if stopped == "precision" and self._hopeless(tally) and self.widest(tally) > self.precision:
            point.stopped, point.verdict = "tail", worst([point.verdict, "inconclusive"])
        if point.verdict == "inconclusive" and stopped:
            point.notes.append(self._why_open(tally, stopped))
        if point.verdict == "differs" and not tally.violations and _could_be_chance(findings):
            point.notes.append(
                "with intervals this wide it may differ by chance, since one in twenty "
                "misses the true value; try more cycles"
            )
        if tally.baseline:
            for measure, *_ in findings:
                ours = self._estimate(measure, tally.baseline, tally)
                point.measures[measure.name].baseline = _entry(measure, 0, ours, None).measured
            point.notes.append(
                f"the formula assumes {self.prediction.approximate}, so these nodes are judged "
                "against loopbed's own, measured on the same failures"
            )
        elif self.prediction.approximate and tally.groups:
            point.notes.append(self._how_far(findings))
        return with_conduct(point, tally)

    def _how_far(self, findings: list[tuple[Measure, Estimate, float, Verdict]]) -> str:
        offs = [
            f"{measure.name} by {found.value / value - 1:+.1%} (±{found.half_width:.1%})"
            for measure, found, value, _ in findings
            if found.value and value and not measure.complement
        ]
        departs = f"; the measured values depart from it: {', '.join(offs)}" if offs else ""
        return f"the formula assumes {self.prediction.approximate}{departs}"

    def _why_open(self, tally: Tally, stopped: Stopped) -> str:
        """Why the verdict is open, and what would help."""
        remedy = {"cycles": "more --cycles", "interrupted": "letting it finish"}.get(
            stopped, "a longer --budget, --on sim"
        )
        if not tally.cycles:
            return f"no batch was finished; try {remedy}"
        if key := self._heavy_tail(max(tally.cycles, _ENOUGH_TO_SHOW)):
            cause = f"the law of {key} is too heavy-tailed to reach the precision"
            if self._heavy_tail(_MOST_CYCLES):
                return (
                    f"{cause}: much of its mean lies in draws that no run will meet; "
                    f"use the prediction, or a law with a lighter tail"
                )
            return f"{cause} in {tally.cycles:,} cycles; try {remedy}"
        measure, found, predicted, _ = max(
            (each for each in self._findings(tally) if each[3] == "inconclusive"),
            key=lambda each: (each[1].half_width, not each[0].complement),
        )
        if math.isnan(predicted):
            return f"{measure.name} is too small to be predicted, let alone measured"
        if found.value is None:
            cause = f"no event behind {measure.name} was seen in {tally.cycles:,} cycles"
            return f"{cause}; try {remedy}" + ", or --sampling auto" * self.plain
        off, width = found.value / predicted - 1, format_number(100 * found.half_width, 2)
        cause = (
            f"{measure.tallied} is {off:+.1%} ± {width}% from the prediction, "
            f"across the edge of the ±{100 * self.tolerance:g}% tolerance"
        )
        return f"{cause}; try {remedy}, or a wider --tolerance"


def _sampled(measure: Measure, groups: Sequence[Mapping[str, Ratio]], correlated: bool) -> Estimate:
    name = measure.tallied
    ratios = [group[name] for group in groups if name in group]
    found = estimate(ratios, correlated)
    if measure.chance and found.value:
        # That every episode came out 1 does not show that it must.
        low = 0.05 ** (1 / ratios[0].units) if found.value == 1 else found.low
        return Estimate(found.value, low, min(found.high, 1.0))
    return found
