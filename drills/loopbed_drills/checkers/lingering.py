"""Sparse errors that go on for as long as a member is down, as seen while its fault is held."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from scipy import special

from loopbed_core.drills import Drill
from loopbed_drills.checkers.bounds import martingale

#: The chance of accusing a service that stays at its background, over all tests of a run.
FALSE_ACCUSATION = 0.01


@dataclass(frozen=True)
class Lingering:
    """Stray failures come in bursts, so the test counts stretches of time and not probes."""

    drills: Sequence[Drill]
    #: The probes of one stretch.
    stretch: int
    background: float
    #: This test's part of the chance of a false accusation.
    level: float

    @cached_property
    def _stretches(self) -> int:
        return round(sum(each.held for each in self.drills) / self.stretch)

    @property
    def _enough(self) -> int:
        """The failures with which a stretch shows errors: twice those expected, or one."""
        return min(max(math.ceil(2 * self.stretch * self.background), 1), self.stretch)

    def _evidence(self, showing: int) -> float:
        # By Markov's inequality, this bounds the chance of showing however the failures cluster.
        chance = min(self.stretch * self.background / self._enough, 1)
        count = max(self._stretches, showing)
        return martingale([index < showing for index in range(count)], [chance] * count)

    @cached_property
    def evidence(self) -> float:
        """Errors that come only once in a drill are the cost of its failover, however late."""
        enough = self._enough
        showing = [sum(n >= enough for n in each.held_errors) for each in self.drills]
        return self._evidence(sum(showing)) if max(showing, default=0) > 1 else 0.0

    @property
    def is_clear(self) -> bool:
        return self.evidence >= 1 / self.level

    @property
    def is_suspected(self) -> bool:
        return self.evidence > 1 and not self.is_clear

    def least_seen(self) -> float | None:
        """The least share that these drills would make clear in 95% of runs."""
        count = self._stretches
        needed = bisect_left(range(count + 1), 1 / self.level, key=self._evidence) if count else 1
        if needed > count:
            return None
        showing = special.betaincinv(needed, count - needed + 1, 0.95)
        return float(special.betaincinv(self._enough, self.stretch - self._enough + 1, showing))
