"""A tier's failover, from its single drills."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from loopbed_analysis.judging.drills.bounds import Span, gaffke
from loopbed_analysis.result import Verdict
from loopbed_core.drills import Drill
from loopbed_core.models.service import Tier


@dataclass(frozen=True)
class Failover:
    tier: Tier
    #: The single drills that were drawn at random, with their hangs.
    drawn: Sequence[Drill]
    every: float
    tolerance: float

    @classmethod
    def of(cls, tier: Tier, drills: Sequence[Drill], every: float, tolerance: float) -> Failover:
        singles = (each for each in drills if each.kind == "single" and not each.repeat)
        return cls(tier, [each for each in singles if each.fail in tier.members], every, tolerance)

    @cached_property
    def timed(self) -> list[Drill]:
        return [each for each in self.drawn if not each.hang]

    @property
    def hangs(self) -> int:
        return len(self.drawn) - len(self.timed)

    @property
    def allowed(self) -> float:
        """The promise; for one of 0 s, a failed probe in each drill."""
        return self.tier.failover.mean or len(self.tier.members) * self.every

    def _high(self, promise: float) -> float:
        count, costs = len(self.tier.members), [each.cost for each in self.timed]
        serving = promise / count if self.tier.shares_load else promise
        return count * gaffke(costs, 2 * max(*costs, serving or self.every), 0.975)

    @cached_property
    def found(self) -> Span | None:
        if not (costs := [each.cost for each in self.timed]):
            return None
        count = len(self.tier.members)
        mean, low = count * sum(costs) / len(costs), count * gaffke(costs, 0, 0.025)
        return Span(mean, min(low, mean), self._high(self.tier.failover.mean))

    @property
    def verdict(self) -> Verdict:
        if not self.found:
            return "inconclusive"
        limit = self.allowed * (1 + self.tolerance)
        if self.found.low > limit:
            return "differs"
        within_a_probe = (
            len(self.timed) >= 10 and max(d.cost for d in self.timed) < 1.5 * self.every
        )
        if self.found.high <= limit or (within_a_probe and not self.tier.failover.mean):
            return "agrees"
        return "inconclusive"

    def supported(self) -> float | None:
        """The least promise that these drills would agree with; None if they are too few."""
        promise = 0.0
        for _ in range(12 if self.timed else 0):  # the bound grows with the promise
            high = self._high(promise)
            if high <= promise * (1 + self.tolerance):
                return promise
            promise = high
        return None
