"""The stopping rule."""

from __future__ import annotations

import math

from loopbed_analysis.judging import lateness
from loopbed_analysis.judging.verdict import Judge
from loopbed_core.tally import Tally

#: A ratio from fewer units is biased by too much to be averaged with other nodes' ratios.
_LEAST_PER_GROUP = 1000
_LEAST_UNITS = 20
#: A tail that even this many cycles would not reach is given up, after a first look.
MOST_CYCLES, ENOUGH_TO_SHOW = 1e8, 30_000


def heavy_tail(judge: Judge, cycles: float) -> str:
    """The key, if any, whose tail keeps so many cycles from reaching the precision."""
    doubts = [judge.doubt(each, cycles) for each in judge.measures if each.role == "judged"]
    doubt, key = max(doubts)
    return key if doubt > judge.precision / 2 else ""


def hopeless(judge: Judge, tally: Tally) -> bool:
    return (
        not judge.cycles and tally.cycles >= ENOUGH_TO_SHOW and bool(heavy_tail(judge, MOST_CYCLES))
    )


def wanted(judge: Judge, tally: Tally) -> int:
    """How many more cycles the precision and a decided verdict need. A script runs once."""
    if not judge.measures or lateness.too_late(tally.lateness) or hopeless(judge, tally):
        return 0
    if judge.cycles:
        return max(judge.cycles - tally.cycles, 0)
    findings = judge.findings(tally)
    decided = any(verdict == "differs" for *_, verdict in findings)
    growth = 0.0
    for _, found, predicted, verdict in findings:
        if judge.prediction.refusal:  # only the precision counts
            growth = max(
                growth, 4 if found.value is None else (found.half_width / judge.precision) ** 2
            )
            continue
        if found.value is None or math.isnan(predicted):
            pointless = decided or verdict != "inconclusive" or math.isnan(predicted)
            growth = max(growth, 0 if pointless else 4)
            continue
        if found.half_width > judge.precision:
            growth = max(growth, (found.half_width / judge.precision) ** 2)
        if verdict == "inconclusive" and not decided:
            margin = abs(abs(found.value / predicted - 1) - judge.tolerance)
            growth = max(growth, 1.25, min((found.half_width / max(margin, 1e-9)) ** 2, 4))
    if len(tally.groups) > 1 and not tally.correlated:
        growth = max(growth, _LEAST_PER_GROUP * len(tally.groups) / tally.cycles)
    growth = max([growth, *(_LEAST_UNITS / r.units for r in tally.groups[0].values())])
    return math.ceil(tally.cycles * (min(growth, 100) * 1.05 - 1)) if growth > 1 else 0


def widest(judge: Judge, tally: Tally) -> float:
    """The largest relative half-width among the measures that are waited for."""
    findings = judge.findings(tally)
    widths = [
        found.half_width
        for _, found, value, _ in findings
        if 0 < value < math.inf or judge.prediction.refusal
    ]
    return max(widths, default=0.0)
