"""What the way that a run went does to a point's verdict."""

from __future__ import annotations

from loopbed_analysis import lateness
from loopbed_analysis.result import PointResult
from loopbed_core.tally import Tally


def with_conduct(point: PointResult, tally: Tally) -> PointResult:
    """Add how the run went. If it could not be measured fairly, only a violation still counts."""
    late = lateness.too_late(tally.lateness)
    if (late or tally.halted) and not tally.violations:
        point.verdict, point.stopped = "inconclusive", "lateness" if late else "events"
        point.notes = [note for note in point.notes if "; try " not in note]
        for measure in point.measures.values():
            measure.verdict = measure.verdict and "inconclusive"
    point.notes += tally.notes
    if tally.halted:
        point.notes.append(f"{tally.halted}, so only the prediction can be relied on here")
    if tally.lateness:
        point.lateness = lateness.summary(tally.lateness)
        point.notes.append(lateness.describe(point.lateness))
    return point
