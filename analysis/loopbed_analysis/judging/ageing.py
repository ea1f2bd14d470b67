"""Whether old nodes do worse than young ones may: from their excess over the built-in node."""

from __future__ import annotations

import math
from typing import NamedTuple

from scipy import special

from loopbed_analysis.judging.verdict import Judge
from loopbed_core.tally import OLD_AGE, Ratio, Tally
from loopbed_core.units import format_number

#: Each test blames a sound node this seldom, at most.
_RISK = 1e-4
_GROUPS = "over a long life", f"after {OLD_AGE:,} cycles", "in the cycle after a cut"


class Decline(NamedTuple):
    #: Whether it is beyond doubt. If not, more lives may settle it.
    certain: bool
    text: str


def decline(judge: Judge, young: Tally, old: Tally) -> Decline | None:
    """`old` has the excess in each of `_GROUPS`. None if none stands out."""
    expected = {each.measure.tallied: each.expected for each in judge.findings(young)}
    found = []
    for when, group in zip(_GROUPS, old.groups, strict=True):
        for name, excess in group.items():
            if excess.y <= 0 or excess.x <= 0 or math.isnan(expected[name]):
                continue
            value, allowed = excess.y / excess.x, judge.tolerance * expected[name]
            error = math.sqrt(excess.rr) / excess.x
            certain = _at_least(excess, expected[name]) > allowed
            if certain or value > max(2 * allowed, min(3 * error, 3 * expected[name])):
                found.append(
                    Decline(
                        certain, f"{when}, the nodes' {name} is {_above(value, expected[name])}"
                    )
                )
    return max(found, key=lambda each: each.certain, default=None)


def _at_least(excess: Ratio, expected: float) -> float:
    """The better of two lower bounds.

    Student's needs many cycles with an excess. Markov's holds for a single one, since an estimate
    of what cannot be negative is k times its mean in at most one run of k.
    """
    value, error = excess.y / excess.x, math.sqrt(excess.rr) / excess.x
    events = excess.y * (excess.y / excess.yy) if excess.yy else 1.0
    reach = float(special.stdtrit(max(events - 1, 1), 1 - _RISK))
    return max(value - reach * error, value * _RISK - expected)


def _above(excess: float, expected: float) -> str:
    if not expected:
        return "above 0"
    if excess < expected:
        return f"{excess / expected:.0%} too high"
    return f"{format_number(1 + excess / expected, 2)} times what it should be"
