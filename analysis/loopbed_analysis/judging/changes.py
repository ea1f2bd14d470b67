"""By how much a figure differs between two runs. docs/compare.md has the method."""

from __future__ import annotations

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from loopbed_analysis.result import MeasureResult

_PERMUTATIONS = 20_000
#: So many drills of one row are enough, and bound the memory.
_MOST_DRILLS = 300


def of_means(before: Sequence[float], after: Sequence[float], level: float) -> tuple[float, float]:
    """The shifts that a permutation test accepts. Each end errs with a chance of `level`.

    A permutation swaps some drills between the runs, and the test's decision turns at the shift
    that equals the difference of their means.
    """
    rng = np.random.default_rng(0)
    old, new = (rng.permutation(each)[:_MOST_DRILLS] for each in (before, after))
    values, is_new = np.concatenate([old, new]), np.arange(len(old) + len(new)) >= len(old)
    drawn = rng.permuted(np.tile(is_new, (_PERMUTATIONS, 1)), axis=1)
    left, came = is_new & ~drawn, ~is_new & drawn
    swaps = left.sum(axis=1)
    shifts = np.sort((left @ values - came @ values)[swaps > 0] / swaps[swaps > 0])
    # One that swaps nothing accepts every shift.
    place = math.floor(level * _PERMUTATIONS) - (_PERMUTATIONS - len(shifts)) - 1
    if place < 0:
        return -math.inf, math.inf
    return float(shifts[place]), float(shifts[-1 - place])


def of_measures(before: MeasureResult, after: MeasureResult, level: float) -> tuple[float, float]:
    """From their own 95% intervals, by the method of variance estimates recovery."""
    (old_low, old_high), (new_low, new_high) = (
        (each.low or 0.0, math.inf if each.high is None else each.high) for each in (before, after)
    )
    old, new = before.measured, after.measured
    if old is None or new is None:  # no event was seen, so there is only a bound
        return new_low - old_high, new_high - old_low
    widening = max(NormalDist().inv_cdf(1 - level) / NormalDist().inv_cdf(0.975), 1)
    down = math.hypot(new - new_low, old_high - old)
    up = math.hypot(new_high - new, old - old_low)
    return new - old - widening * down, new - old + widening * up
