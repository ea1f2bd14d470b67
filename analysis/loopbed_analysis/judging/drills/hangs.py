"""Hangs that the model does not allow for, and what they would cost."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from loopbed_analysis.judging.drills.bounds import Span, chance_at_least, chance_at_most, martingale
from loopbed_analysis.judging.drills.failover import Failover
from loopbed_analysis.predicting.models.service.flows import Flows
from loopbed_core.drills import Drill
from loopbed_core.models.service import ServiceSpec

#: The chance of a false `differs`, 5% in all: for the tiers' drawn drills, and for repeats.
_LEVEL_OF_TIERS, _LEVEL_OF_REPEATS = 0.03, 0.02


class Excess(NamedTuple):
    """A member, a pair, a shared cause or a blackout whose hangs differ."""

    #: All of its drills.
    drills: list[Drill]
    #: The chance of a hang that the model gives it. If that is 0, a hang is a violation.
    allowed: float

    @property
    def hung(self) -> list[Drill]:
        return [each for each in self.drills if each.hang]

    def downtime(self, flows: Flows) -> Span:
        """The unavailability that it adds to the prediction."""
        always, predicted = _stakes(flows, self.drills[0])
        seen, tried = len(self.hung), len(self.drills)
        shares = (
            seen / tried,
            chance_at_least(seen, tried, 0.975),
            chance_at_most(seen, tried, 0.975),
        )
        return Span(*(always * share - predicted for share in shares))


def _stakes(flows: Flows, drill: Drill) -> tuple[float, float]:
    """The unavailability if this drill always hung, and the part of that which is predicted."""
    spec = flows.spec
    if drill.kind == "single":
        tier = spec.tier_of[drill.fail]
        own, each = flows.exposures[tier.name], tier.repair.mean / len(tier.members)
        return own.losses * each, own.handovers * each * (1 - tier.coverage)
    if drill.kind == "pair":
        return math.prod(spec.tier_of[name].down for name in (*drill.down, drill.fail)), 0.0
    if drill.kind == "shared":
        index = [cause.name for cause in spec.shared].index(drill.fail)
        shares = (flows.exposures[t.name].shares[index] * (1 - t.coverage) for t in spec.tiers)
        repair = flows.repairs[index]
        return float(flows.by_cause(flows.survived)[index] * repair), float(sum(shares) * repair)
    return 0.0, 0.0


def _allowed(spec: ServiceSpec, drill: Drill) -> float:
    if drill.of_a_tier:
        return 0.0
    if drill.kind != "shared":
        return 1 - spec.tier_of[drill.fail].coverage
    [cause] = (each for each in spec.shared if each.name == drill.fail)
    tiers = {spec.tier_of[member].name: spec.tier_of[member] for member in cause.members}
    return 1 - math.prod(tier.coverage for tier in tiers.values())


def _chances(failover: Failover) -> list[float]:
    """Of a hang in each drawn drill. Only a member that serves has a failover that can hang."""
    tier = failover.tier
    if tier.shares_load:
        return [1 - tier.coverage] * len(failover.drawn)
    return [
        (1 - tier.coverage) / (1 if each.role == "leader" else len(tier.members))
        for each in failover.drawn
    ]


def above_coverage(failover: Failover) -> bool:
    return len(failover.drawn) - len(failover.timed) > sum(_chances(failover)) + 1e-9


def _too_often(failover: Failover) -> bool:
    hung = [each.hang for each in failover.drawn]
    return any(hung) and martingale(hung, _chances(failover)) >= failover.tiers / _LEVEL_OF_TIERS


def _repeat_offences(spec: ServiceSpec, drills: Sequence[Drill]) -> Iterator[Drill]:
    """The hangs of each drill that, once it had hung, went on hanging too often.

    The first hang only chooses what is tested. The n-th test gets 1/(n(n+1)) of the level, and
    those shares add up to 1.
    """
    since_hang: dict[tuple[str, ...], list[Drill]] = {}
    for each in drills:
        who = ("leader", spec.tier_of[each.fail].name) if each.role == "leader" else (each.fail,)
        key = each.kind, each.fault, *each.down, *who
        if each.hang or key in since_hang:
            since_hang.setdefault(key, []).append(each)
    for n, (first, *later) in enumerate(since_hang.values(), 1):
        evidence = martingale([each.hang for each in later], [_allowed(spec, first)] * len(later))
        if evidence >= n * (n + 1) / _LEVEL_OF_REPEATS:
            yield from (each for each in (first, *later) if each.hang)


def _loss(drill: Drill) -> tuple[str, ...]:
    return drill.kind, *drill.down, drill.fail


def excesses(
    spec: ServiceSpec, drills: Sequence[Drill], failovers: Sequence[Failover]
) -> Iterator[Excess]:
    if not any(each.hang for each in drills):
        return
    guilty = {_loss(each) for each in _repeat_offences(spec, drills)}
    guilty |= {_loss(each) for tier in filter(_too_often, failovers) for each in tier.drawn}
    groups: dict[tuple[str, ...], list[Drill]] = defaultdict(list)
    for each in drills:
        groups[_loss(each)].append(each)
    for loss, own in groups.items():
        allowed = _allowed(spec, own[0])
        if any(each.hang for each in own) and (not allowed or loss in guilty):
            yield Excess(own, allowed)
