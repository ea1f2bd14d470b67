"""What would help a service most: changes that an operator could make, each tried on the model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from loopbed_analysis.predicting.models.service.flows import Flows
from loopbed_analysis.result import Improvement
from loopbed_core.distributions.plain import Constant, Distribution
from loopbed_core.models.service import ServiceSpec, Tier, Unit

_MOST = 6
#: A change must leave at most this share of the downtime, which gains 0.01 nines.
_WORTH_IT = 0.977


def _half(distribution: Distribution) -> Distribution:
    """Only a distribution's mean bears on the unavailability."""
    return Constant(distribution.mean / 2)


def _changes_of(tier: Tier) -> Iterator[tuple[str, Unit]]:
    name = tier.name
    # No cause can take a member with an empty name, so the new one stands apart from all.
    grown = replace(tier, members=(*tier.members, ""))
    is_free = not (tier.spares or tier.failover.mean)
    yield f"one more member of {name}" + (" with an instant failover" if is_free else ""), grown
    yield f"half the repair time of {name}", replace(tier, repair=_half(tier.repair))
    if tier.spares and tier.failover.mean:
        yield f"half the failover time of {name}", replace(tier, failover=_half(tier.failover))
    if tier.spares and tier.coverage < 1:
        yield f"half as many hangs of {name}", replace(tier, coverage=(1 + tier.coverage) / 2)
    if tier.deploys:
        cheaper = replace(tier.deploys, costs=_half(tier.deploys.costs))
        yield f"half the cost of a deploy of {name}", replace(tier, deploys=cheaper)


def _changes(spec: ServiceSpec) -> Iterator[tuple[str, Unit]]:
    for tier in spec.tiers:
        yield from _changes_of(tier)
    for cause in spec.shared:
        yield f"half the repair time of {cause.name}", replace(cause, repair=_half(cause.repair))


def improvements(spec: ServiceSpec) -> list[Improvement]:
    now = Flows(spec).unavailability
    tried = (
        Improvement(change, Flows(spec.changed(unit)).unavailability)
        for change, unit in _changes(spec)
    )
    helpful = [each for each in tried if each.unavailability < _WORTH_IT * now]
    return sorted(helpful, key=lambda each: each.unavailability)[:_MOST]
