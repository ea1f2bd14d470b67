"""The verdict on a script."""

from __future__ import annotations

from typing import Any

from loopbed_analysis.conduct import with_conduct
from loopbed_analysis.judge import Judge
from loopbed_analysis.result import PointResult, Stopped
from loopbed_core.tally import Tally


class ScriptJudge(Judge):
    """A script runs once, and is judged by its expectations."""

    def wanted(self, tally: Tally) -> int:
        return 0

    def judged(self, params: dict[str, Any], tally: Tally, stopped: Stopped | None) -> PointResult:
        point = PointResult(params, {}, tally.cycles, notes=self.prediction.notes[:])
        point.expectations, point.timeline = tally.expectations, tally.timeline
        point.stopped = "cycles" if stopped == "precision" else stopped
        unmet = tally.violations or not all(each.ok for each in tally.expectations)
        point.verdict = (
            "differs" if unmet else "agrees" if point.stopped == "cycles" else "inconclusive"
        )
        if stopped == "budget":
            point.notes.append(
                "the script did not reach its end; try a longer --budget or a higher --speed"
            )
        return with_conduct(point, tally)
