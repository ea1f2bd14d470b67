"""Estimates with 95% intervals, from the sums that the nodes' cycles gave."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from scipy import special

from loopbed_core.tally import Ratio

#: With none seen, 95% confidence allows a mean of up to this many events.
_UNSEEN = -math.log(0.05)


@dataclass(frozen=True)
class Estimate:
    #: None if no event was seen; one bound is then 0 or infinite.
    value: float | None
    low: float
    high: float

    @property
    def half_width(self) -> float:
        """Relative to the value."""
        if self.low == self.high:
            return 0.0
        return (self.high - self.low) / 2 / self.value if self.value else math.inf


UNKNOWN = Estimate(None, 0.0, math.inf)


def quotient(one: Estimate, other: Estimate) -> Estimate:
    """The errors are added as if independent, which is too wide if both rise and fall together."""
    if not one.value or not other.value:
        high = one.high / other.low if other.low else math.inf
        return Estimate(None, one.low / other.high if other.high else 0, high)
    value = one.value / other.value
    reach = math.hypot(*(math.log(each.high / (each.value or 1)) for each in (one, other)))
    return Estimate(value, value * math.exp(-reach), value * math.exp(reach))


def _effective(total: float, squares: float) -> float:
    """How many equal events would carry as much information as these unequal ones."""
    return total * (total / squares) if squares else 1.0


def _spread(ratio: Ratio) -> tuple[float, float]:
    """The standard error of Σy / Σx by the delta method, and its degrees of freedom."""
    if ratio.constant is not None and ratio.units > 1:
        return 0.0, math.inf
    error = math.sqrt(ratio.rr * ratio.units / max(ratio.units - 1, 1)) / ratio.x
    error = max(error, 1e-15 * ratio.y / ratio.x)  # what rounding leaves open
    events = min(_effective(ratio.y, ratio.yy), _effective(ratio.x, ratio.xx))
    return error, max(events - 1, 1)


def estimate(groups: Sequence[Ratio], correlated: bool = False) -> Estimate:
    """The mean of the groups' ratios."""
    count = len(groups)
    if not count or any(ratio.x < 0 or ratio.y < 0 for ratio in groups):
        return UNKNOWN
    if any(not ratio.x for ratio in groups):
        least = sum(ratio.y / (ratio.x + _UNSEEN * ratio.step) for ratio in groups) / count
        return Estimate(None, least, math.inf)
    if not any(ratio.y for ratio in groups):
        return Estimate(None, 0.0, max(_UNSEEN * r.step / r.x for r in groups) / count)
    value = sum(r.y / r.x if r.constant is None else r.constant for r in groups) / count
    errors, freedoms = zip(*map(_spread, groups), strict=True)
    variance = sum(error**2 for error in errors)
    if not variance:
        return Estimate(value, value, value)
    # Errors that may go together add up whole; independent ones, in squares.
    error = (sum(errors) if correlated else math.sqrt(variance)) / count
    shares = (error**2 / variance for error in errors)
    freedom = 1 / sum(share**2 / own for share, own in zip(shares, freedoms, strict=True))
    # On the log scale, since a ratio of rare events is positive and skewed.
    reach = min(float(special.stdtrit(freedom, 0.975)) * error / value, 50)
    return Estimate(value, value * math.exp(-reach), value * math.exp(reach))
