"""A service's promises as they bear on one drill."""

from __future__ import annotations

from loopbed_core.drills import Drill, DrillKind
from loopbed_core.models.service import ServiceSpec, Tier


def is_of(spec: ServiceSpec, drill: Drill) -> bool:
    """Whether the service has all that the drill broke."""
    units = spec.shared if drill.kind == "shared" else spec.tiers
    names = spec.tier_of if drill.kind in ("single", "pair") else [each.name for each in units]
    return drill.fail in names and all(member in spec.tier_of for member in drill.down)


def tier_of(spec: ServiceSpec, drill: Drill) -> Tier | None:
    """None for a shared cause."""
    if drill.kind == "shared":
        return None
    if drill.of_a_tier:
        return next(tier for tier in spec.tiers if tier.name == drill.fail)
    return spec.tier_of[drill.fail]


def promised_cost(spec: ServiceSpec, drill: Drill) -> float | None:
    """What such a drill may cost on average; None where nothing is promised."""
    tier = tier_of(spec, drill)
    if tier and drill.kind == "deploy" and tier.deploys and not tier.deploys.unknown:
        return tier.deploys.costs.mean
    if tier and drill.kind == "single" and tier.spares and not tier.unknown:
        return tier.failover.mean * tier.share
    return None


def share_of(spec: ServiceSpec, drill: Drill) -> float:
    """Of the requests: those that the lost member took, if it was one of several that serve."""
    tier = tier_of(spec, drill)
    return tier.share if tier and drill.kind == "single" and tier.spares else 1.0


def is_recovery(spec: ServiceSpec, kind: DrillKind, fail: str) -> bool:
    """Whether the model does not survive this loss, so that only the return is judged."""
    if kind == "shared":
        return any(each.name == fail and not spec.survives(each.members) for each in spec.shared)
    return kind == "single" and not spec.tier_of[fail].spares


def timed_cost(spec: ServiceSpec, drill: Drill) -> float:
    """Before a recovery, the outage is only as long as loopbed holds the fault."""
    return drill.return_outage if is_recovery(spec, drill.kind, drill.fail) else drill.cost


def broke_promise(spec: ServiceSpec, drill: Drill, every: float) -> bool:
    """Whether it went wrong, or cost more than is promised by over one probe."""
    promised = promised_cost(spec, drill)
    if promised is not None and drill.cost > promised + (1.5 if promised else 0.5) * every:
        return True
    tier = tier_of(spec, drill)
    if tier and drill.two_leaders > tier.two_leaders_allowed:
        return True
    return drill.went_wrong or bool(
        tier and drill.staleness and drill.staleness > (tier.staleness or 0)
    )
