"""Tells outages from the failures that a background brings by chance."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

#: With so many outages under one fault, errors come again and again.
RECURRING = 3


@cache
def most_by_chance(expected: float, confidence: float) -> int:
    """A quantile of the Poisson distribution, which is wider than the binomial of the same mean."""
    count, covered = 0, math.exp(-expected)
    while covered < confidence:
        count += 1
        covered += math.exp(count * math.log(expected) - expected - math.lgamma(count + 1))
    return count


def outages(failed: Sequence[int], settle: int, background: float) -> list[range]:
    """Where more probes fail than chance explains. A pause of `settle` probes ends an outage."""
    found: list[range] = []
    usual = most_by_chance(settle * background, 0.9999)
    for first, last in zip(failed, failed[usual:], strict=False):
        if last - first < settle:
            goes_on = found and first - found[-1].stop < settle
            found.append(range(found.pop().start if goes_on else first, last + 1))
    return found
