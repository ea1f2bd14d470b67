"""How often a service fails, and for how long, as sums over the states of its shared causes."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from loopbed_analysis.predicting.models.service.states import Chances, ratio, states
from loopbed_core.distributions.plain import Floats
from loopbed_core.models.service import ServiceSpec, Tier

_CACHE_BYTES = 256 << 20
#: A tier, and for each member a bit for each cause that takes it.
_Placed = tuple[Tier, tuple[int, ...]]


def _chances(placed: _Placed, causes: int) -> Chances:
    tier, takers = placed
    return Chances(tier.need, tier.up, tier.down, takers, causes)


class _Sums(NamedTuple):
    """Figures that add up over tiers."""

    #: By state: the log of the chance that none is short; then, given that, the downtime in
    #: failovers and the rate of outages that members' own failures bring.
    by_state: Floats
    #: By step: the log of the chance that none falls short; then, given that, the time in failovers
    #: that work, the share of requests in those that do not, and the number of outages.
    by_step: Floats


@lru_cache(maxsize=1)
def _summer(count: int, causes: int) -> Callable[[tuple[_Placed, ...]], _Sums]:
    """Adds by halves, with a cache, so that changing one tier of many repeats little work."""
    entry_bytes = 8 * (3 + 2 * causes) << causes

    @lru_cache(maxsize=min(3 * count, _CACHE_BYTES // entry_bytes))
    def sums(tiers: tuple[_Placed, ...]) -> _Sums:
        if not (half := len(tiers) // 2):
            return _own_sums(tiers[0], causes)
        first, second = sums(tiers[:half]), sums(tiers[half:])
        return _Sums(first.by_state + second.by_state, first.by_step + second.by_step)

    return sums


def _own_sums(placed: _Placed, causes: int) -> _Sums:
    tier, chances = placed[0], _chances(placed, causes)
    j, share = chances.running, chances.step_share
    worked, failed = tier.coverage * tier.failover.mean, 1 - tier.coverage
    felt = 1.0 if tier.failover.mean else failed
    downtime = chances.given_good(j > tier.need) * (worked + failed * tier.repair.mean)
    losses = (j > tier.need) * (j if tier.shares_load else 1)
    outages = chances.given_good(felt * losses + (j == tier.need) * j)
    hit = chances.step_hit if tier.shares_load else share
    return _Sums(
        np.array([chances.log_good, downtime / tier.mttf, outages / tier.mttf]),
        np.array([chances.log_survival, worked * share, failed * share, felt * hit]),
    )


class Exposure(NamedTuple):
    """How often one tier loses members while the service stays up, per second."""

    #: By their own failures: all such losses, and each weighted by its share of the requests.
    losses: float
    handovers: float
    #: The same, by shared cause.
    hits: Floats
    shares: Floats


class Flows:
    def __init__(self, spec: ServiceSpec) -> None:
        self.spec, causes = spec, spec.shared
        self.states = states(len(causes))
        takers: dict[str, int] = {}
        for bit, cause in enumerate(causes):
            takers |= {member: takers.get(member, 0) | 1 << bit for member in cause.members}
        self._placed = tuple(
            (tier, tuple(takers.get(member, 0) for member in tier.members)) for tier in spec.tiers
        )
        sums = _summer(len(self._placed), len(causes))(self._placed)
        log_good, failover_time, outages = sums.by_state
        log_survival, worked, failed, felt = sums.by_step
        self.repairs: Floats = np.array([cause.repair.mean for cause in causes])
        chances = np.where(self.states.down, [c.down for c in causes], [c.up for c in causes])
        #: By state: its chance; that some tier is short in it; and that it holds, with none short.
        self.chance: Floats = chances.prod(axis=1)
        self.bad: Floats = -np.expm1(log_good)
        self.good: Floats = self.chance * np.exp(log_good)
        mttfs = np.array([cause.mttf for cause in causes])
        steps = self.good[self.states.before] / mttfs[self.states.cause]
        #: By step: how often the service lives through it, and how often it does not.
        self.survived: Floats = steps * np.exp(log_survival)
        self.fatal: Floats = steps * -np.expm1(log_survival)
        lost = worked + failed * self.repairs[self.states.cause]
        in_failovers = float(self.good @ failover_time + self.survived @ lost)
        #: By tier.
        self.deploys = {tier.name: tier.deploys for tier in spec.tiers if tier.deploys}
        brief = in_failovers + sum(each.downtime for each in self.deploys.values())
        self.unavailability = min(float(self.chance @ self.bad) + brief, 1.0)
        self.availability = max(float(self.good.sum()) - brief, 0.0)
        self.failure_rate = float(self.good @ outages + self.survived @ felt + self.fatal.sum())
        self.failure_rate += sum(each.outage_rate for each in self.deploys.values())

    @cached_property
    def chances(self) -> dict[str, Chances]:
        """By tier."""
        return {each[0].name: _chances(each, len(self.spec.shared)) for each in self._placed}

    def by_cause(self, by_step: Floats) -> Floats:
        return np.bincount(self.states.cause, by_step, len(self.spec.shared)).astype(float)

    @cached_property
    def exposures(self) -> dict[str, Exposure]:
        """By tier."""
        found = {}
        for tier in self.spec.tiers:
            chances = self.chances[tier.name]
            spared = chances.running > tier.need
            found[tier.name] = Exposure(
                float(self.good @ chances.given_good(spared * chances.running)) / tier.mttf,
                float(self.good @ chances.given_good(spared)) / tier.mttf,
                self.by_cause(self.survived * chances.step_hit),
                self.by_cause(self.survived * chances.step_share),
            )
        return found

    def downtime(self) -> dict[str, float]:
        """By cause, in parts that add up to the unavailability.

        Tiers are charged with what their members would bring alone, and causes with the rest.
        """
        parts = {f"downtime_deploy.{name}": each.downtime for name, each in self.deploys.items()}
        short = np.array([each.short[0] for each in self.chances.values()])
        for tier, part in zip(self.spec.tiers, ratio(short, short.sum()), strict=True):
            _, handovers, _, shares = self.exposures[tier.name]
            worked = (handovers + shares.sum()) * tier.coverage * tier.failover.mean
            failed = (handovers * tier.repair.mean + shares @ self.repairs) * (1 - tier.coverage)
            parts[f"downtime_failover.{tier.name}"] = float(worked)
            parts[f"downtime_uncovered.{tier.name}"] = float(failed)
            parts[f"downtime_short.{tier.name}"] = float(part * self.bad[0])
        # Causes that are down together share the blame by what each adds to the others, and alone.
        _, before, after, cause = self.states
        added = self.bad[after] - self.bad[before] + self.bad[1 << cause] - self.bad[0]
        blame = np.maximum(added, 0) + 1e-300
        blame /= np.bincount(after, blame, len(self.bad))[after]
        excess = self.chance * np.maximum(self.bad - self.bad[0], 0)
        for unit, part in zip(self.spec.shared, self.by_cause(excess[after] * blame), strict=True):
            parts[f"downtime_shared.{unit.name}"] = float(part)
        return parts
