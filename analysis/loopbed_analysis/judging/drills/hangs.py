"""Hangs that the model does not allow for, and what they would cost."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from loopbed_analysis.judging.drills.bounds import Span, chance_at_least, chance_at_most, too_many
from loopbed_analysis.judging.drills.failover import Failover
from loopbed_analysis.predicting.models.service.flows import Flows
from loopbed_core.drills import Drill
from loopbed_core.models.service import ServiceSpec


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
    if drill.kind == "blackout":
        return 0.0
    if drill.kind != "shared":
        return 1 - spec.tier_of[drill.fail].coverage
    [cause] = (each for each in spec.shared if each.name == drill.fail)
    tiers = {spec.tier_of[member].name: spec.tier_of[member] for member in cause.members}
    return 1 - math.prod(tier.coverage for tier in tiers.values())


def too_often(failover: Failover) -> bool:
    """Whether a tier's drawn drills hang more than its coverage allows. Only a leader's can."""
    tier = failover.tier
    chance = (1 - tier.coverage) / (1 if tier.shares_load else len(tier.members))
    return too_many(failover.hangs, len(failover.drawn), chance)


def excesses(
    spec: ServiceSpec, drills: Sequence[Drill], failovers: Sequence[Failover] = ()
) -> Iterator[Excess]:
    """With `failovers`, the members of a tier that hangs too often count too."""
    groups: dict[tuple[str, ...], list[Drill]] = defaultdict(list)
    for each in drills:
        groups[each.kind, *each.down, each.fail].append(each)
    suspects = {name for each in failovers if too_often(each) for name in each.tier.members}
    for own in groups.values():
        if any(each.hang for each in own):
            allowed = _allowed(spec, own[0])
            repeats = [each.hang for each in own if each.repeat]
            suspect = own[0].kind == "single" and own[0].fail in suspects
            if not allowed or suspect or too_many(sum(repeats), len(repeats), allowed):
                yield Excess(own, allowed)
