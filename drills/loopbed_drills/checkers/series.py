"""What a tier's failover, or its deploy, costs: a stratified estimate from its drills."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from loopbed_analysis.result import Verdict
from loopbed_core.drills import Background, Drill, DrillKind, Role
from loopbed_core.models.service import Tier
from loopbed_drills.checkers import bounds
from loopbed_drills.checkers.bounds import DrillCount, Span, beyond_chance, bootstrap_means
from loopbed_drills.checkers.lingering import FALSE_ACCUSATION, Lingering
from loopbed_drills.settings import Settings


@dataclass(frozen=True)
class Stratum:
    """The drawn drills on members of one role, or of none that is known."""

    role: Role | None
    #: How many members it stands for.
    weight: float
    drawn: list[Drill]
    lingering: Lingering
    #: Of those that did not hang: the share of requests that go on failing until the mend.
    errors: list[float]
    #: Their costs, without the background and with those errors.
    costs: list[float]
    #: Drills that were chosen count here too.
    dearest: float

    @property
    def mean(self) -> float:
        return fmean(self.costs) if self.costs else 0.0


@dataclass(frozen=True)
class Series(ABC):
    tier: Tier
    drills: Sequence[Drill]
    background: Background
    settings: Settings
    #: How many such series the run has.
    tiers: int

    kind: ClassVar[DrillKind]
    #: What it measures.
    name: ClassVar[str]

    @property
    @abstractmethod
    def promise(self) -> float | None: ...

    @property
    def members(self) -> int:
        """How many drills make up the whole cost."""
        return 1

    @property
    def share(self) -> float:
        """Of the whole cost: what one drill on a member that serves takes."""
        return 1.0

    @property
    @abstractmethod
    def allowed(self) -> float:
        """The promise; for one of 0 s, what is overlooked."""

    @abstractmethod
    def _verdict_on_zero(self, by_interval: Verdict) -> Verdict: ...

    @property
    def measure(self) -> str:
        return f"{self.name}.{self.tier.name}"

    @cached_property
    def drawn(self) -> list[Drill]:
        return [each for each in self.drills if not (each.repeat or each.not_back)]

    @cached_property
    def timed(self) -> list[Drill]:
        return [each for each in self.drawn if not each.hang]

    def _errors(self, drill: Drill, lingering: Lingering, recurring: Counter[str]) -> float:
        """Outages that come again and again count once a second drill has confirmed them."""
        if drill.recurring and recurring[drill.fault] > 1:
            return drill.recurring - self.background.share
        if lingering.is_clear:
            return drill.held_failed / max(drill.held, 1) - self.background.share
        return 0.0

    def _stratum(self, role: Role | None, weight: float, level: float) -> Stratum:
        settings, own = self.settings, [each for each in self.drills if each.role == role]
        timed = [each for each in self.timed if each.role == role]
        # Errors that go on with no fault made too are no fault's doing.
        stray = max(settings.background, self.background.share)
        lingering = Lingering(timed, settings.count(settings.settle), stray, level)
        recurring = Counter(each.fault for each in own if each.recurring)
        errors = [self._errors(each, lingering, recurring) for each in timed]
        usual = min(self.background.share, settings.background)
        costs = [
            (each.cost - usual * each.probes * settings.every) / (1 - usual)
            + share * self.tier.repair.mean
            for each, share in zip(timed, errors, strict=True)
        ]
        chosen = [each.cost for each in own if each.repeat and not each.hang]
        drawn = [each for each in self.drawn if each.role == role]
        return Stratum(role, weight, drawn, lingering, errors, costs, max([0.0, *costs, *chosen]))

    @cached_property
    def strata(self) -> dict[Role | None, Stratum]:
        known = sum(each.role is not None for each in self.drawn) / max(len(self.drawn), 1)
        weights: dict[Role | None, float] = {
            "leader": known,
            "follower": known * (self.members - 1),
            None: (1 - known) * self.members,
        }
        weights = {role: weight for role, weight in weights.items() if weight}
        level = FALSE_ACCUSATION / (self.tiers * len(weights))
        return {role: self._stratum(role, weight, level) for role, weight in weights.items()}

    @property
    def dearest(self) -> float:
        return max(each.dearest for each in self.strata.values())

    def _unseen(self, stratum: Stratum, promise: float) -> float:
        """The observation that is added for the upper bound."""
        if stratum.role == "follower" and stratum.costs and not self.tier.shares_load:
            return 2 * stratum.dearest
        return 2 * max(self.dearest, promise * self.share or self.settings.every)

    def _resampled(self, stratum: Stratum, added: float) -> NDArray[np.float64]:
        seed = list(self.strata).index(stratum.role)
        return stratum.weight * bootstrap_means(stratum.costs, added, seed)

    def _high(self, promise: float) -> float:
        parts = [self._resampled(s, self._unseen(s, promise)) for s in self.strata.values()]
        return float(np.quantile(np.sum(parts, axis=0), 0.975))

    def doubt(self, stratum: Stratum) -> float:
        """How far this stratum alone lifts the upper bound."""
        resampled = self._resampled(stratum, self._unseen(stratum, self.promise or 0.0))
        return max(float(np.quantile(resampled, 0.975)) - stratum.weight * stratum.mean, 0.0)

    @cached_property
    def found(self) -> Span | None:
        """None while the drills on some member or role have all hung, which the rest would hide."""
        timed, drawn = (
            {each.role or each.fail for each in own} for own in (self.timed, self.drawn)
        )
        if not timed or timed != drawn:
            return None
        strata = self.strata.values()
        mean = max(sum(each.weight * each.mean for each in strata), 0.0)
        low = np.quantile(np.sum([self._resampled(each, 0) for each in strata], axis=0), 0.025)
        high = self._high(self.promise or 0.0)
        return Span(mean, min(max(float(low), 0.0), mean), max(high, mean))

    @cached_property
    def verdict(self) -> Verdict:
        """By the costs alone. One that is unknown need only be bounded."""
        if not self.found:
            return "inconclusive"
        if self.promise is None:
            return "inconclusive" if self.supported is None else "agrees"
        limit, (_, low, high) = self.allowed * (1 + self.settings.tolerance), self.found
        verdict: Verdict = (
            "differs" if low > limit else "agrees" if high <= limit else "inconclusive"
        )
        return verdict if self.promise else self._verdict_on_zero(verdict)

    @cached_property
    def supported(self) -> float | None:
        """The least promise that these drills would agree with, rounded up to two digits."""
        if self.found and self._verdict_on_zero("inconclusive") == "agrees":
            return 0.0
        promise = 0.0
        for _ in range(12 if self.found else 0):  # the bound grows with the promise
            high = self._high(promise)
            if high <= promise * (1 + self.settings.tolerance):
                step = 10.0 ** (math.floor(math.log10(high)) - 1)
                return float(f"{math.ceil(max(high, promise) / step) * step:.6g}")
            promise = high
        return None

    @property
    def roles(self) -> list[Role | None]:
        """Those that may be the one that serves."""
        return [None]

    def _draws(self, role: Role | None) -> DrillCount:
        among = {"leader": 1, "follower": self.members - 1, None: self.members}[role]
        drills = sum(each.role == role for each in self.drawn)
        return DrillCount(drills, 1 if self.tier.shares_load else among)

    def _bearing_on(self, role: Role | None) -> list[DrillCount]:
        return [self._draws(each) for each in dict.fromkeys([role, None])]

    @property
    def resolution(self) -> float:
        return max(bounds.resolution(self._bearing_on(role)) for role in self.roles)

    @property
    def shortfall(self) -> Counter[Role | None]:
        """The drills that the resolution still needs."""
        rarest = self.settings.rarest
        return +Counter(
            {
                role: bounds.more_drills(self._bearing_on(role), rarest, self._draws(role).among)
                for role in self.roles
            }
        )


class Failover(Series):
    kind, name = "single", "failover"

    @property
    def promise(self) -> float | None:
        return None if self.tier.unknown else self.tier.failover.mean

    @property
    def members(self) -> int:
        return len(self.tier.members)

    @property
    def share(self) -> float:
        return self.tier.share

    @property
    def allowed(self) -> float:
        return self.promise or self.members * self.settings.every

    def _verdict_on_zero(self, by_interval: Verdict) -> Verdict:
        """It agrees if ten drills or more cost one probe at most."""
        is_instant = len(self.timed) >= 10 and self.dearest < 1.5 * self.settings.every
        return "agrees" if is_instant else by_interval

    @property
    def roles(self) -> list[Role | None]:
        """If followers cost much more than the leader, `leader` may name the wrong member."""
        if self.tier.name not in self.settings.led:
            return [None]
        leader, follower = self.strata.get("leader"), self.strata.get("follower")
        if not (leader and follower and leader.costs) or self.tier.shares_load:
            return ["leader"]
        is_misaimed = follower.mean > 2 * leader.mean + self.settings.every
        return ["leader", "follower"] if is_misaimed else ["leader"]

    @property
    def chances(self) -> list[float]:
        """Of a hang in each drawn drill. Only a member that serves has a failover that can hang."""
        serves = (self.tier.shares_load or each.role == "leader" for each in self.drawn)
        return [(1 - self.tier.coverage) / (1 if each else self.members) for each in serves]

    @property
    def hangs_too_often(self) -> bool:
        """Though that may be chance."""
        return len(self.drawn) - len(self.timed) > sum(self.chances) + 1e-9


class Deploys(Series):
    kind, name = "deploy", "deploy"

    @property
    def promise(self) -> float | None:
        assert self.tier.deploys
        return None if self.tier.deploys.unknown else self.tier.deploys.costs.mean

    @property
    def allowed(self) -> float:
        probes = fmean([each.probes for each in self.timed] or [0])
        return self.promise or self.settings.background * probes * self.settings.every

    @cached_property
    def failed(self) -> list[int]:
        """The probes that failed, in each round."""
        return [round(each.cost / self.settings.every) for each in self.timed]

    @property
    def costs_something(self) -> bool:
        """Beyond the allowed background, and clearly. This may be asked after every round."""
        stray = max(self.settings.background, self.background.share)
        expected = [max(each.probes, 1) * stray for each in self.timed]
        return (
            any(self.failed)
            and bounds.excess_evidence(self.failed, expected) >= 1 / FALSE_ACCUSATION
        )

    @property
    def _is_background(self) -> bool:
        """Whether its failed probes are like those of quiet times, or rarer than `--rarest`."""
        quiet, failed, showing = self.background, sum(self.failed), sum(map(bool, self.failed))
        probes = max(sum(each.probes for each in self.timed), 1)
        if beyond_chance(failed, probes, self.settings.background, 0.95):
            return False
        if showing and not quiet.failed:
            return bounds.chance_at_most(showing, len(self.timed), 0.95) <= self.settings.rarest
        return not beyond_chance(
            failed, failed + quiet.failed, probes / (probes + quiet.probes), 0.95
        )

    def _verdict_on_zero(self, by_interval: Verdict) -> Verdict:
        return (
            "differs"
            if self.costs_something
            else "agrees"
            if self._is_background
            else "inconclusive"
        )
