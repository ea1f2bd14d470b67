"""The table of outages and the downtime, which follow from a scenario and its stored result.

A row holds what its drills cost. It is shown as a failover, which is the figure that is promised.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from statistics import fmean, median
from typing import NamedTuple, get_args

from loopbed_analysis.result import Account, Downtime, Loss, PointResult
from loopbed_core.drills import Drill, DrillKind, Role
from loopbed_core.models.promises import is_recovery, promised_cost, share_of, tier_of, timed_cost
from loopbed_core.models.service import ServiceSpec, Tier

#: By tier.
Faults = Mapping[str, Collection[str]]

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
            "shared": drill.fail + ", recovery" * is_recovery(spec, drill.kind, drill.fail),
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


class Row(NamedTuple):
    """In the table's order."""

    rank: int
    tier: str
    follows: bool
    lost: str
    #: Nothing, where the row takes in all faults.
    fault: str


def rows(spec: ServiceSpec, point: PointResult, every: float) -> dict[Row, dict[int, Drill]]:
    """Each with its drills by number. A blackout lasts as long as it is held, unless it hangs."""
    found: dict[Row, dict[int, Drill]] = defaultdict(dict)
    for number, each in enumerate(point.drills or [], 1):
        if each.kind != "blackout" or each.hang:
            lost, single = what_was_lost(spec, each, point, every), each.kind == "single"
            tier = spec.tier_of[each.fail].name if single else ""
            follows = single and lost.rstrip("?").endswith(", follower")
            rank = get_args(DrillKind).index(each.kind)
            by_fault = single or is_recovery(spec, each.kind, each.fail)
            found[Row(rank, tier, follows, lost, each.fault * by_fault)][number] = each
    return dict(found)


def _differs(
    spec: ServiceSpec, point: PointResult, own: Mapping[int, Drill], is_slow: bool
) -> bool:
    """Whether a finding names one of them, or they are too slow in a tier that is."""
    first = next(iter(own.values()))
    tier = tier_of(spec, first)
    measure = f"{'deploy' if first.kind == 'deploy' else 'failover'}.{tier.name if tier else ''}"
    differing = (each for each in point.findings if each.verdict == "differs")
    return any(each.drill in own or (is_slow and each.of == measure) for each in differing)


def _loss(spec: ServiceSpec, point: PointResult, row: Row, own: Mapping[int, Drill]) -> Loss:
    drills = first, *_ = list(own.values())
    costs = [timed_cost(spec, each) for each in drills if not each.hang]
    faults = "restart" if first.kind == "deploy" else ", ".join(sorted({d.fault for d in drills}))
    middle, worst = (round(median(costs), 9), round(max(costs), 9)) if costs else (None, None)
    serves = not row.follows or spec.tier_of[first.fail].shares_load
    promised = promised_cost(spec, first) if serves else None
    lost = [each.lost for each in drills if each.lost is not None]
    return Loss(
        *(row.lost, faults, len(drills), middle, worst, len(drills) - len(costs), promised),
        share=share_of(spec, first),
        slowest=max(filter(None, (each.slowest for each in drills)), default=None),
        lost_writes=sum(lost) if lost else None,
        drill=max(own, key=lambda n: (own[n].hang, timed_cost(spec, own[n]), own[n].lost or 0)),
        differs=_differs(spec, point, own, promised is not None and fmean(costs or [0]) > promised),
    )


def _untried(
    spec: ServiceSpec, tried: Collection[Row], faults: Faults, led: Collection[str]
) -> Iterator[Row]:
    for tier in spec.tiers:
        own, name = [each for each in tried if each.tier == tier.name], tier.name
        for fault in faults.get(name) or ["any"]:
            if name in led:
                roles = (
                    Row(0, name, r == "follower", f"{name}, {r}", fault) for r in get_args(Role)
                )
                yield from (each for each in roles if each not in own)
            elif all(each.fault != fault for each in own):
                labels = [each.lost for each in own if not each.lost.endswith("?")]
                yield Row(0, name, False, min(labels, default=name), fault)
        deploys = Row(get_args(DrillKind).index("deploy"), "", False, f"a deploy of {name}", "")
        if tier.deploys and deploys not in tried:
            yield deploys._replace(fault="restart")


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


def outline(
    spec: ServiceSpec,
    point: PointResult,
    every: float,
    faults: Faults | None = None,
    led: Collection[str] = (),
) -> Account:
    """Given the `faults` and the tiers that are `led`, it has rows for what was not tried."""
    tried = rows(spec, point, every)
    losses = {row: _loss(spec, point, row, own) for row, own in tried.items()}
    for row in _untried(spec, tried, faults, led) if faults and tried else ():
        losses[row] = Loss(row.lost, row.fault, 0, None, None, 0, None)
    return Account([losses[row] for row in sorted(losses)], downtime=_downtime(spec, point))
