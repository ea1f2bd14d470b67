"""Measured against predicted: the three-way verdict on each measure."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from loopbed_analysis.judging.estimate import UNKNOWN, Estimate, estimate, quotient
from loopbed_analysis.predicting import tails
from loopbed_analysis.predicting.prediction import Prediction
from loopbed_analysis.result import Verdict
from loopbed_core.models.spec import Measure
from loopbed_core.tally import Ratio, Tally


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


class Comparison(NamedTuple):
    measure: Measure
    found: Estimate
    #: What it is judged against.
    expected: float
    verdict: Verdict


@dataclass(frozen=True)
class Judge:
    """What the tallies of one point are judged by."""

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

    def doubt(self, measure: Measure, cycles: float) -> tuple[float, str]:
        slopes = self.prediction.sensitivities.get(measure.tallied, {})
        return tails.doubt(self.prediction.tails, slopes, cycles)

    def estimate(
        self, measure: Measure, groups: Sequence[Mapping[str, Ratio]], tally: Tally
    ) -> Estimate:
        ratios = [group[measure.tallied] for group in groups if measure.tallied in group]
        found = estimate(ratios, tally.correlated)
        if measure.chance and found.value:
            # That every episode came out 1 does not show that it must.
            low = 0.05 ** (1 / ratios[0].units) if found.value == 1 else found.low
            found = Estimate(found.value, low, min(found.high, 1.0))
        if measure.role == "judged" and found.value and found.low < found.high:
            doubt, _ = self.doubt(measure, tally.cycles * len(groups) / len(tally.groups))
            if doubt > found.half_width / 5:
                return Estimate(found.value, found.low / (1 + doubt), found.high * (1 + doubt))
        return found

    def findings(self, tally: Tally) -> list[Comparison]:
        return [self._finding(each, tally) for each in self.measures if each.role == "judged"]

    def _finding(self, measure: Measure, tally: Tally) -> Comparison:
        found = self.estimate(measure, tally.groups, tally)
        free = measure.better if self.one_sided else 0
        expected = self.prediction.values[measure.tallied]
        verdict = verdict_of(found, expected, self.tolerance, free)
        if tally.baseline:
            ours = self.estimate(measure, tally.baseline, tally)
            same = found.value is not None and tally.baseline == tally.groups
            ratio = Estimate(1, 1, 1) if same else quotient(found, ours)
            expected, verdict = ours.value or expected, verdict_of(ratio, 1, self.tolerance, free)
        elif self.prediction.approximate and (found.value is not None or verdict == "agrees"):
            verdict = "approximate"
        return Comparison(measure, found, expected, verdict)
