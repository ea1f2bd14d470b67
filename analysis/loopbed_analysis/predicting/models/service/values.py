"""The measures of a service."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from functools import cached_property

from loopbed_analysis.predicting.models.service.flows import Flows
from loopbed_analysis.predicting.models.service.objective import slo_miss
from loopbed_analysis.predicting.prediction import Prediction
from loopbed_core.models.service import ServiceSpec


class _Values(Mapping[str, float]):
    """The dear ones are worked out when asked for, which a sensitivity never does."""

    def __init__(self, flows: Flows) -> None:
        self.flows, rate = flows, flows.failure_rate
        self.totals = {
            "unavailability": flows.unavailability,
            "failure_rate": rate,
            "mttf": flows.availability / rate if rate else math.inf,
        }

    @cached_property
    def _parts(self) -> dict[str, float]:
        promises = {f"failover.{t.name}": t.failover.mean for t in self.flows.spec.tiers}
        promises |= {f"deploy.{name}": each.costs.mean for name, each in self.flows.deploys.items()}
        return promises | self.flows.downtime()

    def __getitem__(self, name: str) -> float:
        if name == "slo_miss" and name not in self.totals and self.flows.spec.slo:
            self.totals[name] = slo_miss(self.flows, self.flows.spec.slo)
        return self.totals[name] if name in self.totals else self._parts[name]

    def __iter__(self) -> Iterator[str]:
        return (each.name for each in self.flows.spec.own_measures if not each.complement)

    def __len__(self) -> int:
        return sum(1 for _ in self)


def predict(spec: ServiceSpec) -> Prediction:
    notes = [
        f"the failover of {tier.name} is over a tenth of its repair; outages that overlap are "
        "counted twice, so the unavailability errs on the high side"
        for tier in spec.tiers
        if tier.spares and tier.failover.mean > tier.repair.mean / 10
    ]
    return Prediction(_Values(Flows(spec)), notes=notes)
