"""Errors that go on for as long as a member is down, as seen while its fault is held."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from scipy import special

from loopbed_analysis.judging.drills.bounds import martingale
from loopbed_core.drills import Drill

#: The chance of accusing a service that stays at its background, over all tests of a run.
FALSE_ACCUSATION = 0.01


@dataclass(frozen=True)
class Lingering:
    """Stray failures come in bursts, so the test counts drills and not probes."""

    #: Each was held for the same number of probes.
    drills: Sequence[Drill]
    background: float
    #: This test's part of the chance of a false accusation.
    level: float

    @property
    def _held(self) -> int:
        return self.drills[0].held

    @property
    def _enough(self) -> int:
        """The failures with which a drill shows errors: twice those expected, and at least one."""
        return min(max(math.ceil(2 * self._held * self.background), 1), self._held)

    def _evidence(self, showing: int) -> float:
        # By Markov's inequality, this bounds the chance of showing however the failures cluster.
        chance, count = min(self._held * self.background / self._enough, 1), len(self.drills)
        return martingale([index < showing for index in range(count)], [chance] * count)

    @cached_property
    def showing(self) -> int:
        return sum(each.held_failed >= self._enough for each in self.drills)

    @cached_property
    def evidence(self) -> float:
        return self._evidence(self.showing) if self.showing else 0.0

    @property
    def is_clear(self) -> bool:
        return self.evidence >= 1 / self.level

    @property
    def is_suspected(self) -> bool:
        return self.evidence > 1 and not self.is_clear

    @property
    def share(self) -> float:
        return sum(each.held_failed for each in self.drills) / (self._held * len(self.drills))

    def least_seen(self) -> float | None:
        """The least share that these drills would make clear in 95% of runs."""
        count = len(self.drills)
        needed = bisect_left(range(count + 1), 1 / self.level, key=self._evidence) if count else 1
        if needed > count:
            return None
        showing = special.betaincinv(needed, count - needed + 1, 0.95)
        return float(special.betaincinv(self._enough, self._held - self._enough + 1, showing))
