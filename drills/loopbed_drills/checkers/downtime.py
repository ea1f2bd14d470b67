"""Each measured outage, weighted by how often the model says that its failure happens."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

from loopbed_analysis.result import Verdict
from loopbed_core.distributions.plain import Constant
from loopbed_core.models.service import ServiceSpec
from loopbed_drills.checkers import hangs
from loopbed_drills.checkers.bounds import Span, chance_at_most
from loopbed_drills.checkers.evidence import Evidence
from loopbed_drills.checkers.series import Deploys, Failover, Series

_MOST_DRILLS = 10**7


def _chance_of_hang(failover: Failover, more: int) -> float:
    """At most, when a member is lost; after `more` clean drills, shared out as these were."""
    total = 0.0
    for each in failover.strata.values():
        added = more * len(each.drawn) // len(failover.drawn) if failover.drawn else more
        hung = len(each.drawn) - len(each.costs)
        total += each.weight * chance_at_most(hung, len(each.drawn) + added, 0.95)
    return total / len(failover.tier.members)


class DowntimeEstimate:
    def __init__(self, evidence: Evidence) -> None:
        flows = self.flows = evidence.flows
        self.failovers, self.deploys, self.series = (
            evidence.failovers,
            evidence.deploys,
            evidence.series,
        )
        #: By measure: the unavailability that failovers and deploys were measured to bring.
        self.parts = {
            f"downtime_{each.measure}": Span(*(self.weight(each) * x for x in each.found))
            for each in self.series
            if each.found
        }
        promised = ((each.promise or 0) * self.weight(each) for each in self.series if each.found)
        #: What is left as the model gives it.
        self.rest = max(flows.unavailability - sum(promised), 0.0)
        self.added = [
            each.downtime(flows)
            for each in hangs.excesses(evidence)
            if not each.drills[0].of_a_tier
        ]

    def weight(self, series: Series) -> float:
        """The unavailability that a second of its cost brings."""
        if isinstance(series, Deploys):
            return 1 / self.flows.deploys[series.tier.name].every
        own = self.flows.exposures[series.tier.name]
        return float(own.handovers + own.shares.sum()) * series.tier.coverage

    @cached_property
    def unavailability(self) -> Span | None:
        unmeasured = any(each.promise is None and not each.found for each in self.series)
        if unmeasured or not (parts := [*self.parts.values(), *self.added]):
            return None
        sums = (self.rest + sum(each[end] for each in parts) for end in range(3))
        return Span(*(min(max(each, 0.0), 1.0) for each in sums))

    @cached_property
    def as_measured(self) -> ServiceSpec:
        """The service with the measured failovers and deploys in place of its promises."""
        tiers = {each.tier.name: each.tier for each in self.series}
        for each in self.series:
            tier = tiers[each.tier.name]
            if each.found and isinstance(each, Failover):
                tier = replace(tier, failover=Constant(each.found.value), unknown=False)
            elif each.found and tier.deploys:
                deploys = replace(tier.deploys, costs=Constant(each.found.value), unknown=False)
                tier = replace(tier, deploys=deploys)
            tiers[tier.name] = tier
        return self.flows.spec.changed(*tiers.values())

    @property
    def allowed(self) -> float:
        """The prediction, with the failed probes that a promise of 0 s is allowed."""
        extra = (self.weight(each) * (each.allowed - (each.promise or 0)) for each in self.series)
        return self.flows.unavailability + sum(extra)

    @property
    def share_measured(self) -> float:
        total = self.unavailability.value if self.unavailability else None
        return max(1 - self.rest / total, 0.0) if total else 0.0

    @property
    def slo_verdict(self) -> Verdict | None:
        """Only if a promise is unknown: on the long-run mean, and with no tolerance."""
        spec, found = self.flows.spec, self.unavailability
        if not (spec.unknown_keys and spec.slo and found):
            return None
        allowed = 1 - spec.slo.availability
        return (
            "differs"
            if found.low > allowed
            else "agrees"
            if found.high <= allowed
            else "inconclusive"
        )

    def proven(self, more: int = 0) -> float | None:
        """A 95% upper bound that allows for hangs not seen, after `more` clean drills a tier."""
        if not self.unavailability:
            return None
        bound = self.rest + sum(each.high for each in self.parts.values())
        for each in self.failovers:
            tier, repairs = each.tier, self.flows.repairs
            own = self.flows.exposures[tier.name]
            assumed = (own.handovers * tier.repair.mean + own.shares @ repairs) * (
                1 - tier.coverage
            )
            always = own.losses * tier.repair.mean + own.hits @ repairs
            bound += float(always * _chance_of_hang(each, more) - assumed)
        for rounds in self.deploys:  # a deploy that hangs is taken to last as long as a repair
            tried, hung = len(rounds.drawn) + more, len(rounds.drawn) - len(rounds.timed)
            chance = chance_at_most(hung, tried, 0.95)
            bound += self.weight(rounds) * rounds.tier.repair.mean * chance
        return min(max(bound, self.unavailability.high if self.added else 0.0), 1.0)

    def more_to_prove(self, unavailability: float) -> int | None:
        """The clean drills of each tier that would; None if no number would."""
        fewest, most = 0, _MOST_DRILLS
        while fewest < most:
            middle = (fewest + most) // 2
            bound = self.proven(middle)
            enough = bound is not None and bound <= unavailability
            fewest, most = (fewest, middle) if enough else (middle + 1, most)
        return None if most == _MOST_DRILLS else most
