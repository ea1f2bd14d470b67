"""The table of outages and the downtime, which follow from a scenario and its stored result.

An outage is always told as what one drill cost. A promise is put on that scale, never the reverse.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from statistics import median
from typing import get_args

from loopbed_analysis.result import Account, Downtime, Loss, PointResult
from loopbed_core.drills import Drill, DrillKind
from loopbed_core.models.promises import promised_cost
from loopbed_core.models.service import ServiceSpec, Tier

_CAUSES = {
    "failover": "failovers of {}",
    "uncovered": "failovers of {} that hang",
    "short": "{} being down",
    "shared": "{} being down",
    "deploy": "deploys of {}",
}


def cause_in_words(measure: str) -> str:
    """For a measure such as `downtime_short.db`."""
    kind, _, name = measure.removeprefix("downtime_").partition(".")
    return _CAUSES[kind].format(name)


def _seems_to_have_led(tier: Tier, drill: Drill, point: PointResult, every: float) -> bool:
    """Losing a follower costs next to nothing: under a tenth of the failover, or one probe."""
    measure = point.measures[f"failover.{tier.name}"]
    failover = min(filter(None, [measure.measured, measure.predicted]), default=0.0)
    return drill.hang or drill.cost > max(failover / 10, 1.5 * every)


def what_was_lost(spec: ServiceSpec, drill: Drill, point: PointResult, every: float) -> str:
    if drill.kind != "single":
        return {
            "pair": "two members at once",
            "shared": drill.fail,
            "blackout": f"a blackout of {drill.fail}",
            "deploy": f"a deploy of {drill.fail}",
        }[drill.kind]
    tier = spec.tier_of[drill.fail]
    if not tier.spares:
        return f"{tier.name}, recovery"
    if drill.role:
        return f"{tier.name}, {drill.role}"
    if tier.shares_load:
        return f"{tier.name}, one of {len(tier.members)}"
    role = "leader" if _seems_to_have_led(tier, drill, point, every) else "follower"
    return f"{tier.name}, {role}?"


def _losses(spec: ServiceSpec, point: PointResult, every: float) -> Iterator[Loss]:
    """A blackout that did not hang is left out, since it lasts for as long as loopbed holds it."""
    groups: dict[tuple[int, str, bool, str, str], list[Drill]] = defaultdict(list)
    for each in point.drills or []:
        if each.kind != "blackout" or each.hang:
            lost, single = what_was_lost(spec, each, point, every), each.kind == "single"
            tier = spec.tier_of[each.fail].name if single else ""
            follows = single and lost.rstrip("?").endswith(", follower")
            rank = get_args(DrillKind).index(each.kind)
            groups[rank, tier, follows, lost, each.fault if single else ""].append(each)
    for (_, _, follows, lost, _), own in sorted(groups.items()):
        # With no spare, the outage under the fault is only as long as loopbed holds it.
        is_lone = own[0].kind == "single" and not spec.tier_of[own[0].fail].spares
        costs = [each.return_outage if is_lone else each.cost for each in own if not each.hang]
        faults = "restart" if own[0].kind == "deploy" else ", ".join(sorted({d.fault for d in own}))
        middle, worst = (round(median(costs), 9), round(max(costs), 9)) if costs else (None, None)
        serves = not follows or spec.tier_of[own[0].fail].shares_load
        promised = promised_cost(spec, own[0]) if serves else None
        yield Loss(lost, faults, len(own), middle, worst, len(own) - len(costs), promised)


def _downtime(spec: ServiceSpec, point: PointResult) -> Downtime | None:
    total, slo = point.measures["unavailability"], spec.slo.availability if spec.slo else None
    parts = {
        name: each.predicted or 0.0
        for name, each in point.measures.items()
        if name.startswith("downtime_") and each.measured is None
    }
    assumed, largest = min(sum(parts.values()), 1.0), max(parts, key=parts.__getitem__)
    mostly = cause_in_words(largest) if parts[largest] else ""
    if total.measured is None:
        return None if total.predicted is None else Downtime(None, total.predicted, mostly, slo)
    ends = (total.measured, total.low or 0.0, total.high or 0.0)
    # What is left of a difference of two nearly equal figures is rounding.
    value, low, high = (end - assumed if end > assumed * (1 + 1e-9) else 0.0 for end in ends)
    return Downtime([value, low, high], assumed, mostly, slo)


def outline(spec: ServiceSpec, point: PointResult, every: float) -> Account:
    return Account(losses=list(_losses(spec, point, every)), downtime=_downtime(spec, point))
