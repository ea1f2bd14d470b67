"""What a reader should know about a point's verdict, and what would help."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from loopbed_analysis.judging import lateness
from loopbed_analysis.judging.stopping import ENOUGH_TO_SHOW, MOST_CYCLES, heavy_tail
from loopbed_analysis.judging.verdict import Comparison, Judge
from loopbed_analysis.result import PointResult, Stopped
from loopbed_core.tally import Tally
from loopbed_core.units import format_number


def advice(judge: Judge, tally: Tally, point: PointResult) -> Iterator[str]:
    findings, assumed = judge.findings(tally), judge.prediction.approximate
    cut_short = point.stopped == "budget" or (
        findings and point.stopped not in (None, "lateness", "events")
    )
    if refusal := judge.prediction.refusal:
        yield f"there is no prediction to judge by; {'.'.join(map(str, refusal.path))}: {refusal}"
    elif point.verdict == "inconclusive" and cut_short:
        yield _why_open(judge, tally, point.stopped)
    if point.verdict == "differs" and findings and not tally.violations and _by_chance(findings):
        yield (
            "with intervals this wide it may differ by chance, since one in twenty "
            "misses the true value; try more cycles"
        )
    if tally.baseline:
        yield (
            f"the formula assumes {assumed}, so these nodes are judged against loopbed's own, "
            "measured on the same failures"
        )
    elif assumed and tally.groups:
        yield f"the formula assumes {assumed}{_how_far(findings)}"
    yield from tally.notes
    if tally.halted:
        yield tally.halted + ", so only the prediction can be relied on here" * (not refusal)
    if point.lateness:
        yield lateness.describe(point.lateness)


def _by_chance(findings: Sequence[Comparison]) -> bool:
    """Whether intervals twice as wide would hold every prediction that was missed."""
    return all(
        found.value and found.low**2 <= predicted * found.value <= found.high**2
        for _, found, predicted, verdict in findings
        if verdict == "differs"
    )


def _how_far(findings: list[Comparison]) -> str:
    offs = [
        f"{measure.name} by {found.value / value - 1:+.1%} (±{found.half_width:.1%})"
        for measure, found, value, _ in findings
        if found.value and value and not measure.complement
    ]
    return f"; the measured values depart from it: {', '.join(offs)}" if offs else ""


def _why_open(judge: Judge, tally: Tally, stopped: Stopped | None) -> str:
    """Why the verdict is open, and what would help."""
    if not judge.measures:
        return "the script did not reach its end; try a longer --budget or a higher --speed"
    remedy = {"cycles": "more --cycles", "interrupted": "letting it finish"}.get(
        stopped or "", "a longer --budget, --on sim"
    )
    if not tally.cycles:
        return f"no batch was finished; try {remedy}"
    if key := heavy_tail(judge, max(tally.cycles, ENOUGH_TO_SHOW)):
        cause = f"the distribution of {key} is too heavy-tailed to reach the precision"
        never = ": much of its mean lies in draws that no run will meet; "
        never += "use the prediction, or a distribution with a lighter tail"
        if any(tail.is_state and tail.key == key for tail in judge.prediction.tails):
            cause = f"the state {key} is entered too seldom to reach the precision"
            never = " in any run; use the prediction"
        if heavy_tail(judge, MOST_CYCLES):
            return cause + never
        return f"{cause} in {tally.cycles:,} cycles; try {remedy}"
    measure, found, predicted, _ = max(
        (each for each in judge.findings(tally) if each.verdict == "inconclusive"),
        key=lambda each: (each.found.half_width, not each.measure.complement),
    )
    if math.isnan(predicted):
        return f"{measure.name} could not be predicted to enough digits, so it is not judged"
    if found.value is None:
        cause = f"no event behind {measure.name} was seen in {tally.cycles:,} cycles"
        other = ", or --sampling auto" if judge.plain else ""
        return f"{cause}; try {remedy}{other}"
    off, width = found.value / predicted - 1, format_number(100 * found.half_width, 2)
    cause = (
        f"{measure.tallied} is {off:+.1%} ± {width}% from the prediction, "
        f"across the edge of the ±{100 * judge.tolerance:g}% tolerance"
    )
    return f"{cause}; try {remedy}, or a wider --tolerance"
